"""OFDM in the frequency domain: slots, multipath fading and its estimation. There is no FFT."""
