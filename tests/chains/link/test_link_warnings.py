"""Each doubtful link gets one LinkWarning, which its results keep, and sound links get none."""

import re

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import make_dataset, one_shot_table, simulate
from harqflow.predictors import FeaturePredictor, SNRPredictor, load_predictor, load_table

from support.altered_links import (
    CODE,
    FADING,
    LINK,
    LOWER,
    STEADY,
    Backwards,
    Scripted,
    harq,
    in_a_graph,
    predicting,
)
from support.graphs import two_antennas, two_decoders
from support.link_warnings import shown
from support.tables import one_shot, two_shot

QAM16 = b.LDPCCode(k=200, rate=1 / 2, bits_per_symbol=4)
DEMAP, RECOVER, COMBINE, *DECODE = LINK.rx
TWO_SHOT = c.TwoShot(two_shot(LINK, {0: 200}, rv=2))
ONE_SHOT = c.OneShot(one_shot({0: LINK}, {0: {0: 600}}))


@attrs.frozen
class OwnFading(b.Block):
    only_phase: bool = False
    input = output = b.Port("symbols")
    writes = ("gain",)

    def work(self, symbols, rng):
        gain = rng.normal(size=(len(symbols), 2)).view(complex) / np.sqrt(2)
        gain = gain / abs(gain) if self.only_phase else gain
        return b.Signal(symbols * gain, {"gain": gain})


@attrs.frozen
class OwnCombiner(b.Block):
    input = output = b.Port("llrs")
    writes = carries = ("memory",)

    def work(self, llrs, memory=0):
        return b.Signal(llrs + memory, {"memory": llrs + memory})


@attrs.frozen
class Series(b.Block):
    blocks: list
    input = output = b.Port("any")
    reads = property(lambda self: b.Chain(self.blocks).reads)
    writes = property(lambda self: b.Chain(self.blocks).writes)
    carries = property(lambda self: b.Chain(self.blocks).carries)

    def work(self, data, **tags):
        return b.Chain(self.blocks).work(data, **tags)


def hidden(block):
    return b.Map(
        lambda data, rng, esn0_db: block.work(data, rng=rng, esn0_db=esn0_db), writes=block.writes
    )


def rare_blockage(symbols, rng):
    gain = np.where(rng.random(len(symbols)) < 0.02, 0.01, 1)
    return b.Signal(symbols * gain[:, None], {"gain": gain})


def with_idle_combiner():
    rest, idle = b.Chain(DECODE), COMBINE >> c.Probe("idle")
    graph = c.Flowgraph(front=DEMAP >> RECOVER, rest=rest, idle=idle)
    return graph.connect("front", "idle").connect("input", "front", "rest", "output")


def early(link, **options):
    return c.HarqController(link, c.EarlyFeedback(**options))


def standard(code):
    return c.HarqController(c.standard_link(code))


def mapped(code, mapper, demapper):
    tx, rx = c.encoding_chain(code) >> mapper, demapper >> c.decoding_chain(code)
    return c.HarqController(c.Link(code.k, tx, b.AWGN(), rx))


def fitted(channel):
    data = make_dataset(c.standard_link(CODE, channel=channel), range(-12, 6), per_class=10)
    return SNRPredictor.fit(data)


def with_max_log(link):
    return attrs.evolve(link, rx=attrs.evolve(link.rx[0], method="maxlog") >> link.rx[1:])


def scaled(factor):
    return b.Map(lambda symbols: symbols * factor, "symbols")


BLOCKAGE = b.Map(rare_blockage, "symbols", writes=("gain",)) >> b.AWGN()
ZERO_THEN_TWO = Scripted((c.Request([0]), c.Request([2])))
RICIAN_LINK = c.standard_link(LOWER, channel=b.RicianFading(3) >> b.AWGN())


def own_fading_with_predictor():
    return {"rx": predicting().rx, "channel": OwnFading() >> b.AWGN()}


DOUBTFUL = [
    ("another channel.*RayleighFading", lambda: early(predicting(channel=FADING))),
    ("another channel.*OwnFading", lambda: harq(**own_fading_with_predictor())),
    ("another decoder.*iterations=50", lambda: early(predicting(CODE, b.SPADecoder(CODE, 50)))),
    (
        "another decoder.*MinSum",
        lambda: early(predicting(), step_down=predicting(LOWER, b.MinSumDecoder(LOWER))),
    ),
    ("another receiver.*maxlog", lambda: early(with_max_log(predicting(QAM16)))),
    ("another class of code.*Backwards", lambda: early(predicting(Backwards(200, 1 / 2)))),
    ("another channel.*has AWGN", lambda: early(c.standard_link(CODE, None, fitted(FADING)))),
    ("fade differently", lambda: early(c.standard_link(CODE, None, fitted(FADING), FADING))),
    ("table was made for another channel", lambda: harq(TWO_SHOT, channel=FADING)),
    ("sounding finds another", lambda: harq(ONE_SHOT, channel=FADING, sounding=FADING)),
    ("sounding finds another", lambda: harq(ONE_SHOT, channel=STEADY, sounding=b.AWGN())),
    ("sounding finds another", lambda: harq(ONE_SHOT, sounding=STEADY)),
    ("sounding finds another", lambda: harq(ONE_SHOT, sounding=b.AWGN(10))),
    ("sounding finds another", lambda: harq(ONE_SHOT, sounding=b.AWGN() >> b.SNRError(3))),
    ("sounding finds another", lambda: harq(ONE_SHOT, channel=STEADY, sounding=STEADY[::-1])),
    ("sounding finds another", lambda: harq(ONE_SHOT, channel=BLOCKAGE, sounding=b.AWGN())),
    ("after the noise", lambda: harq(channel=b.AWGN() >> b.RayleighFading())),
    ("after the noise", lambda: harq(channel=Series([b.AWGN(), FADING[0]]))),
    ("after the noise", lambda: harq(channel=hidden(FADING[::-1]))),
    ("after the noise", lambda: harq(channel=FADING[::-1] >> b.AWGN(60))),
    ("before RateRecover", lambda: harq(rx=b.Chain(DEMAP, Series([COMBINE, RECOVER]), DECODE))),
    ("before RateRecover", lambda: harq(rx=b.Chain(DEMAP, OwnCombiner(), RECOVER, DECODE))),
    ("decodes each alone", lambda: harq(rx=with_idle_combiner())),
    ("receiver's has bits_per_symbol = 4", lambda: harq(rx=DEMAP >> c.decoding_chain(QAM16))),
    ("energy of 2", lambda: harq(tx=LINK.tx[:-1], channel=b.QPSK() >> scaled(2**0.5) >> b.AWGN())),
    ("fading that changes", lambda: harq(TWO_SHOT, tx=LINK.tx >> FADING[0])),
    ("after the noise", lambda: harq(channel=b.AWGN(3) >> b.AWGN() >> OwnFading())),
    ("after the noise", lambda: harq(channel=in_a_graph(b.AWGN()) >> in_a_graph(FADING[0]))),
    ("before RateRecover", lambda: harq(rx=b.Chain(DEMAP, COMBINE, RECOVER, DECODE))),
    (
        "before RateRecover",
        lambda: harq(ZERO_THEN_TWO, rx=b.Chain(DEMAP, COMBINE, RECOVER, DECODE)),
    ),
    ("decodes each alone", lambda: harq(rx=b.Chain(DEMAP, RECOVER, DECODE))),
    (
        "decodes each alone",
        lambda: harq(ZERO_THEN_TWO, rx=in_a_graph(b.Chain(DEMAP, RECOVER, DECODE))),
    ),
    ("interleaved for 2 .* sends 8", lambda: mapped(CODE, b.QAM(8), b.Demapper(b.QAM(8)))),
    (r"energy of 2, .* \+3.0 dB", lambda: harq(tx=LINK.tx >> scaled(np.sqrt(2)))),
    ("energy of 0.25, .* -6.0 dB", lambda: harq(tx=in_a_graph(LINK.tx >> scaled(0.5)))),
    (
        "layers = 5 .* two transport blocks",
        lambda: standard(b.LDPCCode.from_mcs(0, 1, 24, layers=5)),
    ),
    ("prbs = 276", lambda: standard(b.LDPCCode.from_mcs(0, 276, 1))),
    ("n_ref = 150", lambda: standard(b.LDPCCode(k=200, rate=1 / 2, n_ref=150))),
    ("stay on their channel", lambda: early(predicting(channel=STEADY), step_down=RICIAN_LINK)),
    (
        "stay on their channel",
        lambda: harq(
            Scripted((c.Request([0], c.standard_link(LOWER, channel=b.AWGN())),)), channel=FADING
        ),
    ),
    ("look like bits", lambda: harq(rx=hard_receiver())),
]
SOUND = [
    lambda: harq(channel=FADING),
    lambda: harq(tx=LINK.tx >> FADING[0]),
    lambda: harq(
        channel=Series(list(FADING)), rx=b.Chain(DEMAP, Series([RECOVER, COMBINE]), DECODE)
    ),
    lambda: harq(channel=b.AWGN() >> OwnFading(only_phase=True)),
    lambda: harq(channel=b.AWGN(30) >> FADING),
    lambda: harq(channel=two_antennas(c.MaxRatioCombiner())),
    lambda: harq(rx=two_decoders(b.SPADecoder(CODE), b.MinSumDecoder(CODE))),
    lambda: harq(rx=b.Chain(DEMAP, RECOVER, OwnCombiner(), DECODE)),
    lambda: harq(c.StopAndWait((0, 0)), rx=b.Chain(DEMAP, COMBINE, RECOVER, DECODE)),
    lambda: harq(c.StopAndWait((0,)), rx=b.Chain(DEMAP, RECOVER, DECODE)),
    lambda: harq(
        Scripted((c.Request([0]), c.Request([3], keep_state=False))),
        rx=b.Chain(DEMAP, RECOVER, DECODE),
    ),
    lambda: harq(TWO_SHOT, channel=STEADY),
    lambda: harq(ONE_SHOT, channel=STEADY, sounding=STEADY),
    lambda: harq(ONE_SHOT, sounding=b.PilotInserter() >> b.AWGN() >> b.SNREstimator(64, True)),
    lambda: early(predicting(channel=STEADY), step_down=predicting(LOWER)),
    lambda: early(predicting(CODE, b.SPADecoder(CODE, early_stop=False))),
    lambda: early(with_max_log(predicting())),
    lambda: early(c.standard_link(CODE, None, fitted(STEADY), STEADY)),
    lambda: mapped(CODE, b.BPSK(), b.Demapper(b.BPSK())),
    lambda: mapped(b.PolarCode(20, (64,)), b.QAM(4), b.Demapper(b.QAM(4))),
    lambda: standard(b.LDPCCode(k=24, rate=1 / 2, bits_per_symbol=10)),
    lambda: standard(b.LDPCCode.from_mcs(0, 275, 1, layers=4)),
    lambda: standard(b.LDPCCode(k=200, rate=1 / 2, n_ref=500)),
]


def hard_receiver():
    return DEMAP >> b.Map(lambda llrs: (llrs < 0).astype(np.int64), "llrs") >> LINK.rx[1:]


@pytest.mark.parametrize(("cause", "build"), DOUBTFUL, ids=[cause for cause, _ in DOUBTFUL])
def test_a_warning_is_given_once_and_kept(cause, build):
    with shown() as texts:
        results = simulate(build(), esn0_db=[-9, -8], max_frames=8, workers=2)
    assert len(texts) == 1, texts
    assert re.search(cause, texts[0])
    assert results.warnings == tuple(texts)


@pytest.mark.parametrize("build", SOUND)
def test_a_sound_link_is_silent(build):
    assert simulate(build(), esn0_db=[-9, 9], max_frames=8).warnings == ()


def test_a_warning_points_at_the_users_line():
    link = c.standard_link(CODE, channel=b.AWGN() >> b.RayleighFading())
    with pytest.warns(c.LinkWarning) as caught:
        c.HarqController(link)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("make", [lambda: fitted(None), lambda: FeaturePredictor.pretrained(CODE)])
def test_a_models_file_remembers_its_link(make, tmp_path):
    make().save(tmp_path / "model.json")
    with pytest.warns(c.LinkWarning, match="another channel"):
        early(c.standard_link(CODE, None, load_predictor(tmp_path / "model.json"), FADING))


def test_a_table_repeats_the_warning_of_the_link_that_it_was_made_on(tmp_path):
    with pytest.warns(c.LinkWarning, match="energy of 2"):
        table = one_shot_table(attrs.evolve(LINK, tx=LINK.tx >> scaled(2**0.5)), [0], precision=1)
    table.save(tmp_path / "loud.json")
    with pytest.warns(c.LinkWarning, match=r"table was made on a link with a warning.*energy of 2"):
        harq(c.OneShot(load_table(tmp_path / "loud.json")), sounding=b.AWGN())
