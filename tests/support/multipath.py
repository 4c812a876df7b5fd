"""A small link over a multipath channel."""

from harqflow import blocks as b
from harqflow import chains as c

GRID, CODE = b.ResourceGrid(), b.LDPCCode(k=200, rate=1 / 2)
FADING = b.TDLChannel(GRID, "TDLC300", doppler_hz=100, antennas=2)
LINK = c.ofdm_link(CODE, FADING)
