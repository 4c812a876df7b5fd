"""A trial run finds LLRs that do not say what was sent, and lets sound links pass."""

import re

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c

from support.altered_links import CODE, LINK, Scripted, in_a_graph
from support.link_warnings import shown

QAM16 = b.LDPCCode(k=200, rate=1 / 2, bits_per_symbol=4)
POLAR = b.PolarCode(k=40, lengths=(128,))
FADING = b.RayleighFading(coherence=10) >> b.AWGN()
FADED = c.standard_link(CODE, channel=FADING)
ORDER = np.random.default_rng(0).permutation(200)
SHUFFLE = b.Map(lambda symbols: symbols[:, ORDER], "symbols")
GRID = b.ResourceGrid()
MILDLY_FADED = c.standard_link(CODE, channel=b.RicianFading(4, coherence=10) >> b.AWGN())
UNSHUFFLE = b.Map(lambda symbols: symbols[:, np.argsort(ORDER)], "symbols")
SAME = b.Map(np.copy, "llrs")


def rx_with(block, index=1, link=LINK):
    return attrs.evolve(link, rx=b.Chain(link.rx.blocks[:index], block, link.rx.blocks[index:]))


def on_llrs(function, index=1, link=LINK):
    return rx_with(b.Map(function, "llrs"), index, link)


def zero_forcing(sets_noise, link=FADED):
    def work(symbols, gain, noise_var):
        variance = noise_var / abs(gain) ** 2 if sets_noise else noise_var
        return b.Signal(symbols / gain, {"gain": None, "noise_var": variance})

    return rx_with(b.Map(work, "symbols", writes=("gain", "noise_var")), 0, link)


def matched_filter(sets_noise):
    def work(samples, noise_var):
        variance = noise_var / 4 if sets_noise else noise_var
        return b.Signal(samples.reshape(len(samples), -1, 4).mean(axis=2), {"noise_var": variance})

    tx = LINK.tx >> b.Map(lambda symbols: symbols.repeat(4, axis=1), "symbols")
    return attrs.evolve(LINK, tx=tx, rx=b.Map(work, "symbols", writes=("noise_var",)) >> LINK.rx)


def symbol_interleaver(moves_gain):
    def work(symbols, gain):
        back = np.argsort(ORDER)
        return b.Signal(symbols[:, back], {"gain": gain[:, back] if moves_gain else gain})

    rx = b.Map(work, "symbols", writes=("gain",)) >> FADED.rx
    return attrs.evolve(FADED, tx=FADED.tx >> SHUFFLE, rx=rx)


def scrambled(*descrambler):
    tx = LINK.tx[:-1] >> b.Scrambler(1) >> b.QPSK()
    return attrs.evolve(LINK, tx=tx, rx=b.Chain(LINK.rx[:1], descrambler, LINK.rx[1:]))


def estimated(pilots, **options):
    link = c.standard_link(QAM16, channel=b.RayleighFading() >> b.AWGN())
    rx = b.SNREstimator(pilots, **options) >> link.rx[:1] >> SAME >> link.rx[1:]
    return attrs.evolve(link, tx=link.tx >> b.PilotInserter(pilots), rx=rx)


def over_multipath(code, doppler_hz=300, antennas=1):
    return c.ofdm_link(code, b.TDLChannel(GRID, "TDLC300", doppler_hz, antennas))


def uncoded(*blocks):
    rx = b.Chain(b.Demapper(b.QPSK()), blocks, b.CRCCheck("16"))
    return c.Link(84, b.CRCAttach("16") >> b.QPSK(), b.AWGN(), rx)


def behind_a_loop(function):
    loop = b.IterativeDemapper(b.Demapper(b.QAM(4)), b.SPADecoder(QAM16, 3, soft="extrinsic"), 3)
    link = c.standard_link(QAM16)
    return attrs.evolve(link, rx=loop >> b.Map(function, "llrs") >> link.rx[1:])


def shifted_by_round(is_undone):
    shift = b.Map(lambda bits, round: np.roll(bits, round, axis=1), "bits")
    back = b.Map(lambda llrs, round: np.roll(llrs, -round * is_undone, axis=1), "llrs")
    return attrs.evolve(rx_with(back), tx=LINK.tx[:-1] >> shift >> b.QPSK())


def with_own_fading(gain_of):
    def fade(symbols, rng):
        gain = gain_of(rng.normal(size=(len(symbols), 2)).view(complex))
        return b.Signal(symbols * gain, {"gain": gain})

    return c.standard_link(CODE, channel=b.Map(fade, "symbols", writes=("gain",)) >> b.AWGN())


@attrs.frozen
class FixedPointDecoder(b.Decoder):
    code: b.Code

    def decode(self, llrs):
        return b.MinSumDecoder(self.code)(llrs / 4)


FIXED_POINT = c.standard_link(CODE, FixedPointDecoder(CODE))
WRONG = {
    "are inverted": lambda: behind_a_loop(np.negative),
    "SPADecoder are 4 times too weak": lambda: behind_a_loop(lambda llrs: llrs / 4),
    "with round = 1.*unrelated": lambda: shifted_by_round(False),
    "too strong. A block that equalises": lambda: zero_forcing(False, MILDLY_FADED),
    "too strong.*reorders": lambda: attrs.evolve(
        MILDLY_FADED, tx=LINK.tx >> SHUFFLE, rx=UNSHUFFLE >> LINK.rx
    ),
    "FixedPointDecoder are 8 times": lambda: on_llrs(lambda llrs: 8 * llrs, 1, FIXED_POINT),
    r"mean power.*off by \+3 dB": lambda: with_own_fading(lambda gain: gain),
    "mean power.*off by -3 dB": lambda: with_own_fading(lambda gain: gain / 2),
    "inverted": lambda: on_llrs(np.negative),
    "SCLDecoder are inverted": lambda: on_llrs(np.negative, 1, c.standard_link(POLAR)),
    r"Map\(signbit\) are inverted": lambda: uncoded(
        b.Map(np.negative, "llrs"), b.Map(np.signbit, "llrs", "bits")
    ),
    "unrelated": lambda: symbol_interleaver(False),
    "unrelated to the bits": lambda: c.standard_link(
        CODE, channel=b.Map(lambda x, rng: x * rng.choice([1, -1], x.shape), "symbols") >> b.AWGN()
    ),
    "unrelated to the bits sent": lambda: c.standard_link(
        CODE, channel=SHUFFLE >> FADING >> b.Map(lambda x: x[:, np.argsort(ORDER)], "symbols")
    ),
    "unrelated to": lambda: scrambled(),
    "unrelated to the": lambda: scrambled(b.Descrambler(2)),
    "times too strong": lambda: zero_forcing(False),
    "4 times too weak": lambda: matched_filter(False),
    "4 times too strong": lambda: on_llrs(lambda llrs: np.round(4 * llrs).clip(-32, 31), 3),
    r"(1\.9|2\.0|2\.1) times too weak": lambda: on_llrs(lambda x: x / 2, 1, c.standard_link(QAM16)),
    "8 times too strong": lambda: rx_with(in_a_graph(b.Map(lambda llrs: 8 * llrs, "llrs"))),
    "too weak": lambda: on_llrs(lambda llrs: llrs / 8, 4, over_multipath(CODE, antennas=8)),
    "too strong": lambda: on_llrs(lambda x: 8 * x, 1, c.standard_link(CODE, channel=b.AWGN(-3))),
}
SOUND = {
    "behind a loop": lambda: behind_a_loop(np.copy),
    "another order in each round": lambda: shifted_by_round(True),
    "zero forcing on mild fading": lambda: zero_forcing(True, MILDLY_FADED),
    "a converter before the equaliser": lambda: rx_with(
        b.Map(lambda symbols: np.round(symbols), "symbols"), 0, zero_forcing(True)
    ),
    "a fixed-point decoder": lambda: on_llrs(lambda llrs: np.rint(4 * llrs), 1, FIXED_POINT),
    "own Rayleigh fading": lambda: with_own_fading(lambda gain: gain / np.sqrt(2)),
    "shadowing": lambda: with_own_fading(lambda gain: 10 ** (8 * gain.real / 20)),
    "zero forcing": lambda: zero_forcing(True),
    "matched filter": lambda: matched_filter(True),
    "symbol interleaver": lambda: symbol_interleaver(True),
    "a clipper in the channel": lambda: c.standard_link(
        QAM16, channel=b.Map(lambda x: x / np.maximum(2 * abs(x), 1), "symbols") >> FADING
    ),
    "scrambler": lambda: scrambled(b.Descrambler(1)),
    "hard clipping": lambda: on_llrs(lambda llrs: llrs.clip(-0.5, 0.5)),
    "clipping": lambda: on_llrs(lambda llrs: llrs.clip(-2, 2), 3),
    "soft clipping": lambda: on_llrs(lambda llrs: 2 * np.tanh(llrs / 2)),
    "fixed point": lambda: on_llrs(lambda llrs: np.round(llrs).clip(-4, 3)),
    "one bit": lambda: on_llrs(np.sign),
    "max-log": lambda: attrs.evolve(
        link := c.standard_link(b.LDPCCode(k=240, rate=1 / 2, bits_per_symbol=8)),
        rx=b.Demapper(b.QAM(8), "maxlog") >> SAME >> link.rx[1:],
    ),
    "SNRError": lambda: rx_with(b.SNRError(-10, 3), 0, rx_with(SAME)),
    **{f"{n} pilots": lambda n=n: estimated(n, estimate_gain=True) for n in (2, 8, 64)},
    "DM-RS on one PRB": lambda: rx_with(SAME, 4, over_multipath(b.LDPCCode(k=100, rate=1 / 2))),
    "a fixed low SNR": lambda: rx_with(SAME, 1, c.standard_link(CODE, channel=b.AWGN(-20))),
    "repetition": lambda: rx_with(SAME, 1, c.standard_link(b.LDPCCode(k=40, rate=1 / 40))),
    "a decoder with the other sign": lambda: uncoded(
        b.Map(np.negative, "llrs"), b.Map(lambda llrs: llrs > 0, "llrs", "bits")
    ),
    "a decoder that ignores the scale": lambda: uncoded(
        b.Map(lambda llrs: 9 * llrs, "llrs"), b.Map(np.signbit, "llrs", "bits")
    ),
}


def warnings_of(link):
    with shown() as texts:
        c.Round(link)
    return texts


@pytest.mark.parametrize("cause", WRONG)
def test_wrong_llrs_are_named(cause):
    (text,) = warnings_of(WRONG[cause]())
    assert re.search(cause, text)


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_link_is_silent(name):
    assert warnings_of(SOUND[name]()) == []


def test_the_trial_run_is_not_in_the_users_profile():
    link = on_llrs(np.copy)
    with b.Profile() as profile:
        c.Round(link)
    assert "Demapper" not in profile.frames


@attrs.frozen
class OwnFading(b.Block):
    per_symbol: bool = False
    input = output = b.Port("symbols")
    writes = ("gain",)

    def work(self, symbols, rng):
        shape = symbols.shape if self.per_symbol else (len(symbols), 1)
        gain = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
        return b.Signal(symbols * gain, {"gain": gain})


class ForgetfulFading(OwnFading):
    def work(self, symbols, rng, part=0):
        return super().work(symbols, rng)


@pytest.mark.parametrize(
    ("fading", "parts", "warned"),
    [
        (OwnFading(), [0, 2, 3, 1], True),
        (in_a_graph(OwnFading()), [0, 2], True),
        (ForgetfulFading(), [0, 2], True),
        (OwnFading(), [0], False),
        (OwnFading(per_symbol=True), [0, 2], False),
        (b.RayleighFading(coherence=200), [0, 2], False),
    ],
)
def test_a_new_fade_for_each_part_is_warned_of(fading, parts, warned):
    link = c.standard_link(CODE, channel=fading >> b.AWGN())
    harq = c.HarqController(link, Scripted((c.Request(parts),)))
    with shown() as texts:
        harq.run(np.ones((2, CODE.k)), esn0_db=0, rng=np.random.default_rng(0))
    assert ["for each part" in text for text in texts] == [True] * warned


def test_layers_are_warned_of_in_a_slot_alone():
    code = b.LDPCCode.from_mcs(4, prbs=2, res_per_prb=144, layers=2)
    assert warnings_of(c.standard_link(code)) == []
    (text,) = warnings_of(over_multipath(code))
    assert "2 layers, but a slot has only one" in text


@pytest.mark.parametrize(("prbs", "warned"), [((275,), False), ((276,), True), ((138, 138), True)])
def test_a_transmission_wider_than_any_slot_is_warned_of(prbs, warned):
    request = c.Request([(0, 2 * GRID.data_per_prb * each) for each in prbs])
    send, tags = c.Round(over_multipath(CODE, 0)), {"esn0_db": 0, "rng": np.random.default_rng(0)}
    with shown() as texts:
        send.run(np.ones((1, CODE.k)), request, **tags)
    assert ["275 PRBs" in text for text in texts] == [True] * warned
