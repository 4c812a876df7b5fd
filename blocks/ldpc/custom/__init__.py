"""LDPC codes from a parity-check matrix of your own."""
