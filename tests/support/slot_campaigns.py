"""Small SlotControllers for `simulate`."""

import functools

import numpy as np

from harqflow.blocks import AWGN, BPSK, CRCAttach, CRCCheck, Demapper, LDPCCode, Map, MinSumDecoder
from harqflow.chains import Link, OuterLoop, SlotController, StopAndWait, standard_link


def uncoded_link(channel=None):
    """40 bits in BPSK, of which 16 are the CRC. Its error rates have closed forms."""
    rx = Demapper(BPSK()) >> Map(np.signbit, "llrs", "bits") >> CRCCheck("16")
    return Link(k=24, tx=CRCAttach("16") >> BPSK(), channel=channel or AWGN(), rx=rx)


def sends_once(channel=None, **settings):
    return SlotController(uncoded_link(channel), StopAndWait((0,)), **{"slot_ms": 1} | settings)


@functools.cache
def two_links(iterations=8):
    """Payloads of 64 and 160 bits, each in 160 symbols."""
    codes = [LDPCCode(k=k, rate=k / 320) for k in (64, 160)]
    return [standard_link(code, MinSumDecoder(code, iterations)) for code in codes]


def adapting(links=None, **settings):
    defaults = {"adaptation": OuterLoop(), "slot_ms": 0.5, "settling_blocks": 8}
    return SlotController(links or two_links(), **defaults | settings)
