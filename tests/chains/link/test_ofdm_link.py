"""HARQ over multipath and in time, against a separate prototype and srsRAN's receiver."""

import attrs
import numpy as np
import pytest

from harqflow import analysis as a
from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis.cli import main
from harqflow.analysis.results.counts import Counts, Round
from harqflow.analysis.studies.reproduce import conformance_cases, conformance_study
from harqflow.predictors import FeaturePredictor, load_table

from support.campaigns import load, write
from support.link_warnings import shown
from support.signals import SIGMAS, assert_rate
from support.tables import one_shot, two_shot

GRID, CODE = b.ResourceGrid(), b.LDPCCode(k=200, rate=1 / 2)
FADING = b.TDLChannel(GRID, "TDLC300", doppler_hz=100, antennas=2)
LINK = c.ofdm_link(CODE, FADING)
TOML = """
code = { type = "ldpc", k = 200, rate = 0.5 }
sweep = { esn0_db = [-4], max_frames = 50 }
[channel]
type = "tdl"
profile = "TDLC300"
doppler_hz = 100
antennas = 2
"""
HARQ = "\n[harq]\nrtt_ms = 4\n"


@pytest.mark.parametrize(
    ("mcs", "prbs", "channel", "esn0_db", "failing"),
    [
        (2, 25, ("TDLB100", 400, 2), -6, (0.510, 0.018, 0, 0)),
        (16, 25, ("TDLC300", 100, 2), 7.5, (0.490, 0, 0, 0)),
        (20, 25, ("TDLA30", 10, 2), 10.5, (0.442, 0.043, 0.009, 0.001)),
        (4, 10, ("TDLA30", 0, 1), -2, (0.707, 0.435, 0.310, 0.243)),
    ],
)
def test_each_round_fails_as_often_as_in_a_separate_prototype(mcs, prbs, channel, esn0_db, failing):
    code, frames = b.LDPCCode.from_mcs(mcs, prbs, 144), 500
    link = c.ofdm_link(code, b.TDLChannel(GRID, *channel), estimation="perfect")
    (point,) = a.simulate(
        c.HarqController(link, rtt_ms=4), esn0_db=esn0_db, max_frames=frames
    ).points
    delivered = np.cumsum([entry.delivered for entry in (*point.rounds, *[Round()] * 3)])
    for done, expected in zip(delivered, failing, strict=False):
        assert_rate(frames - done, frames, max(expected, 1 / 8000), 8000)


@pytest.mark.parametrize(
    ("mcs", "profile", "esn0_db", "srsran"),
    [(2, "TDLB100", -4.5, 0.38), (16, "TDLC300", 8, 0.43), (20, "TDLA30", 10.7, 0.42)],
)
def test_the_estimator_is_as_good_as_srsrans_and_no_better_than_knowing(
    mcs, profile, esn0_db, srsran
):
    code, fading = (
        b.LDPCCode.from_mcs(mcs, 24, 144),
        b.TDLChannel(b.ResourceGrid(30), profile, 0, 2),
    )

    def bler(estimation):
        link = c.ofdm_link(code, fading, b.MinSumDecoder(code), estimation=estimation)
        harq = c.HarqController(link, c.StopAndWait((0,)))
        return a.simulate(harq, esn0_db=esn0_db, max_frames=500).points[0].bler

    spread = np.sqrt(srsran * (1 - srsran) * (1 / 500 + 1 / 3000))
    assert bler("perfect") <= bler("dmrs") < srsran + SIGMAS * spread


def test_blocks_are_told_when_each_transmission_starts():
    times = []
    spy = b.Map(lambda symbols, time_ms: times.append(time_ms) or symbols, "symbols")
    link = c.standard_link(CODE, channel=spy >> b.AWGN())
    with pytest.raises(ValueError, match="give rtt_ms"):
        c.HarqController(link)

    class Uneven(c.Policy):
        def request(self, feedback):
            return [c.Request([0, 2]), c.Request([0], keep_state=False), None][feedback.round]

    (point,) = a.simulate(
        c.HarqController(link, Uneven(), rtt_ms=2.5), esn0_db=-30, max_frames=1
    ).points
    assert (times, point.latency) == ([0, 0, 2.5], 5)


@pytest.mark.parametrize("channel", [FADING, b.RayleighFading(doppler_hz=1)])
def test_doppler_needs_the_time_between_rounds(channel):
    graph = c.Flowgraph(fading=channel, noise=b.AWGN()).connect(
        "input", "fading", "noise", "output"
    )
    link = attrs.evolve(LINK if channel is FADING else c.standard_link(CODE), channel=graph)
    with pytest.raises(ValueError, match="give rtt_ms"):
        c.HarqController(link, rtt=4)
    with pytest.raises(ValueError, match="not both"):
        c.HarqController(link, rtt=3, rtt_ms=4)


def test_a_channel_that_ignores_the_time_warns_under_rtt_ms():
    def anew(symbols, rng):
        gain = rng.rayleigh(np.sqrt(0.5), (len(symbols), 1))
        return b.Signal(symbols * gain, {"gain": gain})

    link = c.standard_link(CODE, channel=b.Map(anew, "symbols", writes=("gain",)) >> b.AWGN())
    c.HarqController(link)
    c.HarqController(c.standard_link(CODE, channel=b.RayleighFading() >> b.AWGN()), rtt_ms=4)
    with pytest.warns(c.LinkWarning, match="draws its fading anew"):
        c.HarqController(link, rtt_ms=4)


def test_the_receiver_estimates_and_never_sees_the_channels_state():
    harq, rng = c.HarqController(LINK, rtt_ms=4), np.random.default_rng(0)
    assert not {"gain", "noise_var"} & LINK.rx.reads
    with pytest.raises(ValueError, match="cannot keep 'tdl_weights'"):
        harq.run(np.ones(200), esn0_db=0, rng=rng, keep=["tdl_weights"])


def test_counts_are_the_same_on_any_workers_and_after_a_resume(tmp_path):
    errors = c.FeedbackErrors(0.1, 0.1)
    harq = c.HarqController(LINK, rtt_ms=4, feedback_errors=errors)
    whole = a.simulate(harq, esn0_db=-5, max_frames=1600, workers=1)
    a.simulate(harq, esn0_db=-5, max_frames=800, workers=3, out=tmp_path)
    assert a.simulate(harq, esn0_db=-5, max_frames=1600, workers=2, out=tmp_path) == whole
    assert a.Results.load(tmp_path / "results.json").points[0].false_acks > 0
    for name, change in ("rtt_ms", 8), ("feedback_errors", None):
        with pytest.raises(ValueError, match=f"differs in {name}"):
            a.simulate(
                attrs.evolve(harq, **{name: change}), esn0_db=-5, max_frames=1600, out=tmp_path
            )


def test_any_code_and_policy_runs_on_the_grid():
    polar, still = b.PolarCode(20, (64,)), attrs.evolve(FADING, doppler_hz=0)
    with shown() as texts:
        two = c.HarqController(
            c.ofdm_link(polar, still), c.TwoShot(two_shot(c.standard_link(polar), {0: 300}))
        )
        table = one_shot({0: c.standard_link(CODE)}, {0: {-40: 1000, 10: 400}})
        one = c.HarqController(
            c.ofdm_link(CODE, still, estimation="perfect", sounding=True), c.OneShot(table)
        )
    assert all("The table was made for another" in text for text in texts)
    for harq, bits, elements in (two, [64, 364], [168, 504]), (one, [400, 1000], [336, 672]):
        record = harq.run(
            np.ones((2, harq.link.k)), esn0_db=[30, -25], rng=np.random.default_rng(0)
        )
        assert (record.coded_bits.tolist(), record.symbols.tolist()) == (bits, elements)
        assert record.delivered.tolist() == [True, False]


def test_a_predictor_is_trained_in_time_and_knows_its_round_trip():
    data = a.make_dataset(LINK, range(-12, 5, 2), per_class=30, rv_order=(0, 2), rtt_ms=4)
    link = c.ofdm_link(CODE, FADING, predictor=FeaturePredictor.fit(data))
    early, plain = (
        a.simulate(
            c.HarqController(link, policy((0, 2)), rtt_ms=4), esn0_db=-5, max_frames=300
        ).points[0]
        for policy in (c.EarlyFeedback, c.StopAndWait)
    )
    assert early.decoder_runs < plain.decoder_runs
    with pytest.warns(c.LinkWarning, match="made for 4 ms"):
        c.HarqController(link, c.EarlyFeedback((0, 2)), rtt_ms=1)


LISTS = """
[link]
tx = ["CRCAttach", "LDPCEncoder", "RateMatcher", "QPSK", "SlotMapper"]
rx = ["DMRSEstimator", "SlotDemapper", "AntennaCombiner", "Demapper", "RateRecover",
      "HarqCombiner", "DecodeGate", "SPADecoder", "CRCCheck"]
"""


@pytest.mark.parametrize(
    ("text", "link"),
    [
        ("", LINK),
        (LISTS, LINK),
        ('estimation = "perfect"', c.ofdm_link(CODE, FADING, estimation="perfect")),
        (
            "dmrs_symbols = [3]",
            c.ofdm_link(CODE, attrs.evolve(FADING, grid=b.ResourceGrid(dmrs_symbols=[3]))),
        ),
    ],
)
def test_a_scenario_gives_the_same_link(text, link, tmp_path):
    (variant,) = load(tmp_path, TOML + text + HARQ).variants
    assert variant.controller == c.HarqController(link, rtt_ms=4)


def test_a_scenario_takes_own_taps_errors_groups_and_another_channel(tmp_path):
    text = TOML.replace('"TDLC300"', "[[0, 0], [100.5, -3]]") + 'estimation = "perfect"' + HARQ
    text += "code_block_groups = 4\nfeedback_errors.nack_to_ack = 1e-3\n"
    text += '[compare]\nchannel = ["tdl", "awgn"]'
    multipath, flat = (variant.controller for variant in load(tmp_path, text).variants)
    assert multipath.link.channel[0] == attrs.evolve(FADING, profile=[(0, 0), (100.5, -3)])
    policy, errors = c.StopAndWait(code_block_groups=4), c.FeedbackErrors(nack_to_ack=1e-3)
    assert flat == c.HarqController(c.standard_link(CODE), policy, rtt_ms=4, feedback_errors=errors)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "give rtt_ms"),
        ('estimation = "ideal"' + HARQ, "line 9.*estimation"),
        ('estimation = "dmrs"' + HARQ + LISTS, "not used"),
    ],
)
def test_a_scenarios_mistake_is_named(text, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, TOML + text)


def test_the_commands_make_a_table_and_a_data_set_for_a_multipath_scenario(tmp_path, recwarn):
    file, table = str(write(tmp_path, TOML + HARQ)), str(tmp_path / "table.json")
    assert main(["table", "one-shot", file, "--precision", "1", "--out", table]) == 0
    assert load_table(table) == a.one_shot_table(CODE, [-4], precision=1)
    assert (
        main(
            [
                "dataset",
                file,
                "--per-class",
                "2",
                "--max-frames",
                "50",
                "--out",
                str(tmp_path / "d.npz"),
            ]
        )
        == 0
    )


def test_the_throughputs_interval_is_that_of_a_ratio():
    counts = Counts(100, rounds=(Round(100, 50, 50), Round(50, 30, 20)))
    delivered, sent = np.repeat([1, 1, 0], [50, 30, 20]), np.repeat([1, 2, 2], [50, 30, 20])
    spread = 1.96 * np.std(delivered - 80 / 150 * sent) / np.sqrt(100) / sent.mean()
    assert conformance_study.Throughput.of(counts) == pytest.approx((80 / 150, spread))


@pytest.mark.parametrize(("index", "prototype_db"), [(0, -4.4), (3, -7.1), (1, 7.7), (2, 10.9)])
def test_pusch_cases_need_no_more_than_a_plain_wiener_estimator(index, prototype_db):
    case = conformance_cases.pusch_cases()[index]
    (point,) = a.simulate(case.controller, esn0_db=prototype_db + 0.5, max_frames=400).points
    assert conformance_study.Throughput.of(point.counts).value > 0.7


@pytest.mark.parametrize(("antennas", "comnum_db"), [(2, -3.88), (4, -7.40)])
def test_the_pdsch_case_with_a_known_channel_is_near_comnums(antennas, comnum_db):
    case = conformance_cases.pdsch_case(antennas, is_known=True)._replace(
        required_db=comnum_db - 0.3
    )
    needed_db, spread = conformance_study.measure(case, 1500).needed_db
    assert abs(needed_db - comnum_db) < 0.4 + spread


def test_the_command_reports_each_case_and_fails_with_one(tmp_path, monkeypatch, capsys):
    cases = conformance_cases.pusch_cases()
    assert len(cases) == 42
    chosen = [cases[0], cases[0]._replace(name="impossible", required_db=-8)]
    monkeypatch.setattr(conformance_study, "pusch_cases", lambda: chosen)
    monkeypatch.setattr(conformance_study, "QUICK", conformance_study.Effort(0, 40, 40))
    assert main(["reproduce", "conformance", "--quick", "--out", str(tmp_path)]) == 1
    page, printed = (tmp_path / "report.html").read_text("utf-8"), capsys.readouterr().out
    for text in "1 of 2 cases pass", "FAIL", "no certification", "-2.33 to -1.84":
        assert text in page
        assert text in printed
