"""A block that is wrongly built, connected or called names the mistake."""

import numpy as np
import pytest

from harqflow.blocks import (
    AWGN,
    QPSK,
    Block,
    CRCAttach,
    CRCCheck,
    Demapper,
    LDPCCode,
    LDPCEncoder,
    Map,
    PolarCode,
    RateMatcher,
    Signal,
    SPADecoder,
)
from harqflow.chains import standard_link

from support.user_blocks import CODE

RNG = np.random.default_rng(0)
LINK = standard_link(CODE)


class FaultyDemapper(Demapper):
    def work(self, symbols, noise_var):
        return super().work(symbols, noise_var) * np.nan


LARGE = LDPCCode(k=20_000, rate=1 / 2)
MISTAKES = {
    "3 code blocks, so it needs a Segmenter": lambda: CRCAttach("24A") >> LDPCEncoder(LARGE),
    "several code blocks, so it needs a Desegmenter": lambda: SPADecoder(LARGE) >> CRCCheck("24A"),
    "RateRecover got NaN": lambda: (FaultyDemapper(QPSK()) >> LINK.rx[1:])(
        np.ones(40), noise_var=1
    ),
    "'ports' would hide Block.ports": lambda: type(
        "Array", (Block,), {"__annotations__": {"ports": int}}
    ),
    "Demapper needs symbols, but CRCAttach gives bits": lambda: CRCAttach("6") >> Demapper(QPSK()),
    "RateMatcher needs 64 bits per frame, got 500 from LDPCEncoder": lambda: (
        LDPCEncoder(CODE) >> RateMatcher(PolarCode(8, (64,)))
    ),
    "LDPCEncoder needs 56 bits per frame, got 57 from CRCAttach, for 41": lambda: LINK.tx([0] * 41),
    "QPSK needs a multiple of 2 bits": lambda: QPSK()([0, 1, 0]),
    "reads no tag 'RV'; did you mean 'rv'": lambda: LINK.tx(np.ones(40), RV=2),
    "AWGN reads no tag 'esn0_db'": lambda: AWGN(3)([1j], esn0_db=0, rng=RNG),
    "AWGN needs the tag 'rng'": lambda: AWGN()([1j], esn0_db=0),
    "AWGN needs the tag 'esn0_db'": lambda: AWGN()([1j], rng=RNG),
    "AWGN: tag 'rng' must be a Generator": lambda: AWGN(0)([1j], rng=1),
    "tag 'esn0_db' has shape .3,.": lambda: AWGN()(np.ones((2, 3)), esn0_db=[0, 1, 2], rng=RNG),
    "tag 'esn0_db' must be one number per frame": lambda: AWGN()([1, 1], esn0_db=[0, 1], rng=RNG),
    "'esn0_db' must be within .* got NaN": lambda: AWGN()([1j], esn0_db=np.nan, rng=RNG),
    "'noise_var' must be positive": lambda: Demapper(QPSK())([1j], noise_var=0),
    "tag 'rv' must be one number": lambda: LINK.tx(np.ones((2, 40)), rv=[0, 1]),
    "tag 'rv' must be a whole number": lambda: LINK.tx(np.ones(40), rv=1.5),
    "SPADecoder needs LLRs, .* look like bits": lambda: SPADecoder(CODE)(np.ones(500, np.uint8)),
    "QPSK needs bits, .* look like symbols": lambda: QPSK()([1j, 1j]),
    "QPSK needs an array with frames of equal length": lambda: QPSK()([[0, 1], [0]]),
    "QPSK needs an array of bits": lambda: QPSK()(1),
    "SPADecoder: iterations must be from 1": lambda: SPADecoder(CODE, iterations=0),
    "SPADecoder: early_stop must be True or False": lambda: SPADecoder(CODE, early_stop="no"),
    "Demapper: modulation .* the class QPSK itself": lambda: Demapper(QPSK),
    "Demapper: method must be one of": lambda: Demapper(QPSK(), "max-log"),
    "wrap a function in Map": lambda: QPSK() >> np.conj,
    "must return an array of shape": lambda: Map(np.ravel)(np.ones((2, 2))),
    "does not list it in writes": lambda: Map(lambda x: Signal(x, {"a": 1}))([1.0]),
    "with 3 entries for 1 frames": lambda: Map(lambda x: Signal(x, {"a": x[0]}), writes=("a",))(
        [1.0] * 3
    ),
    "both carry the tag 'soft_buffer'": lambda: LINK.rx[:3] >> LINK.rx[2],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()


def test_a_class_in_a_chain_is_told_of_its_brackets():
    with pytest.raises(TypeError, match=r"brackets are missing, as in QPSK\(\)"):
        QPSK >> AWGN()
    with pytest.raises(TypeError, match=r"brackets are missing, as in AWGN\(\)"):
        QPSK() >> AWGN
    with pytest.raises(TypeError, match="unsupported operand"):
        3 >> AWGN()
