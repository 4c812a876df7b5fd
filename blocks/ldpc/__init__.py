"""NR LDPC codes, their encoder and their decoders."""
