"""Blocks, ports, tags and chains, as a user who writes blocks meets them."""

import attrs
import numpy as np
import pytest

from harqflow.blocks import (
    AWGN,
    QPSK,
    Block,
    Chain,
    CRCAttach,
    CRCCheck,
    Demapper,
    LDPCCode,
    LDPCEncoder,
    Map,
    PolarCode,
    Port,
    Profile,
    RateMatcher,
    Signal,
    SPADecoder,
    as_column,
)
from harqflow.chains import standard_link

CODE = LDPCCode(k=40, rate=1 / 2)


@attrs.frozen
class Repeat(Block):
    times: int = 3
    input = output = Port("bits")

    def work(self, bits):
        return np.repeat(bits, self.times, axis=1)


@attrs.frozen
class Erase(Block):
    input, output = Port("bits"), Port("llrs")

    def work(self, bits, rng, erasure_rate=0.5):
        erased = rng.random(bits.shape) < as_column(erasure_rate)
        return np.where(erased, 0, np.where(bits, -np.inf, np.inf))


@attrs.frozen
class Power(Block):
    input = output = Port("symbols")
    writes = ("power",)

    def work(self, symbols):
        return Signal(symbols, {"power": np.mean(abs(symbols) ** 2, axis=1)})


def test_users_blocks_connect_and_keep_the_batch_shape():
    out = (Repeat(2) >> QPSK() >> Power()).process(np.ones((2, 3, 5)))
    assert out.data.shape == (2, 3, 5)
    np.testing.assert_allclose(out.tags["power"], np.ones((2, 3)), rtol=1e-6)


def test_a_tag_can_differ_from_frame_to_frame():
    llrs = Erase()(np.zeros((2, 2, 4)), rng=np.random.default_rng(0), erasure_rate=[[0], [1]])
    assert llrs.dtype == np.float32
    assert llrs[..., 0].tolist() == [[np.inf, np.inf], [0, 0]]


def test_an_output_that_was_passed_through_is_the_callers_own():
    symbols = np.ones(4, np.complex64)
    Power()(symbols)[:] = 0
    assert symbols.all()


def test_a_block_cannot_change_its_input():
    def clear(bits):
        bits[:] = 0

    with pytest.raises(ValueError, match="read-only"):
        Map(clear)(np.ones(4, np.uint8))


def test_a_signals_tags_flow_on_and_keywords_override_them():
    signal = Signal(np.ones(1), {"noise_var": 1.0, "note": "kept"})
    out = Demapper(QPSK()).process(signal, noise_var=np.sqrt(8))
    assert out.tags["note"] == "kept"
    np.testing.assert_allclose(out.data, [1, 0], atol=1e-6)


def test_chains_flatten_index_and_slice():
    chain = Repeat() >> (Repeat(2) >> QPSK()) >> Power()
    assert len(chain) == 4
    assert chain[1] == Repeat(2)
    assert chain[-2:] == Chain(QPSK(), Power())
    assert list(chain[:1]) == [Repeat()]


def test_a_chain_prints_its_blocks_and_sizes():
    assert str(CRCAttach("16") >> LDPCEncoder(CODE)).splitlines() == [
        "bits",
        "  >> CRCAttach('16')                        bits",
        "  >> LDPCEncoder(LDPCCode(k=40, rate=0.5))  500 bits",
    ]


def test_map_gets_tags_by_its_functions_parameters():
    scaled = Map(lambda x, scale, offset=0: x * scale + offset, "llrs", reads=("offset",))
    assert scaled([1, 2], scale=2, offset=1).tolist() == [3, 5]
    assert (Map(np.negative, "llrs") >> Map(np.tanh))([0.0]).tolist() == [0]


def test_profiles_count_each_block():
    profile = (Repeat(2) >> QPSK()).profile(np.ones((7, 4)))
    assert profile.frames == {"Repeat": 7, "QPSK": 7}
    assert "Repeat" in str(profile)
    with Profile() as idle:
        pass
    QPSK()([0, 0])
    assert not idle.frames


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
