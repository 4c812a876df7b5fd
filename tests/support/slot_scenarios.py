"""Small scenario files for a SlotController, and their links as Python builds them."""

import functools

from harqflow.blocks import LDPCCode, MinSumDecoder, ResourceGrid, TDLChannel
from harqflow.chains import mcs_links, standard_link

FIXED = """\
code = { type = "ldpc", k = 100, rate = 0.5 }
decoder = "min-sum"
sweep = { esn0_db = -1, max_frames = 100 }
"""
_CODE = LDPCCode(k=100, rate=0.5)
LINK = standard_link(_CODE, MinSumDecoder(_CODE))

ADAPTIVE = """\
code = { type = "ldpc", prbs = 2, res_per_prb = 144 }
decoder = "min-sum"
channel = { type = "tdl", profile = "TDLC300", doppler_hz = 100, antennas = 2 }
sweep = { esn0_db = -4, max_frames = 100 }
[adaptation]
max_mcs = 2
"""
"""It ends inside [adaptation]."""
FADING = TDLChannel(ResourceGrid(), "TDLC300", doppler_hz=100, antennas=2)


@functools.cache
def adaptive_links():
    return tuple(mcs_links(FADING, 2)[:3])
