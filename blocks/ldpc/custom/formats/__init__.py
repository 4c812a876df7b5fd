"""The forms in which people store parity-check matrices."""
