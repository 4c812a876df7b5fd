"""OFDM in the frequency domain: slots, their fading and its estimation. There is no FFT."""
