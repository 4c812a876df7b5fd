"""Plots of chosen metrics, onto given axes, of several results, and with bounds."""

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure

from harqflow.analysis import Results, normal_approximation, rcu_bound, simulate
from harqflow.analysis.cli import main
from harqflow.analysis.results.bound_curves import BoundCurves
from harqflow.analysis.results.curve import SPECIAL_PLOTS
from harqflow.analysis.results.metrics import METRICS
from harqflow.blocks import AWGN, PSK, QPSK
from harqflow.chains import HarqController, Policy, Request

from support.campaigns import SMALL, load, small_harq

WITH_BOUNDS = SMALL.replace("1000", "100") + '[report]\nbounds = ["Normal_Approximation", "rcu"]\n'


@pytest.fixture(scope="module")
def results():
    metrics = {"$loss": lambda record: -record.iterations}
    return simulate(small_harq(), ebn0_db=[-9, -1.5, 1.5, 9], max_frames=200, metrics=metrics)


@pytest.fixture
def ax():
    return Figure().subplots()


def legend_of(figure):
    legend = figure.legends[0] if figure.legends else figure.axes[0].get_legend()
    return [text.get_text() for text in legend.get_texts()]


def broad_lines(figure):
    return [x for x in figure.axes[0].lines if x.get_linewidth() > 2 and len(x.get_xdata())]


def test_every_number_can_be_drawn_even_if_it_is_zero_or_infinite(results, ax):
    for points in results.points[:1], results.points[-1:]:
        known = (name for name, metric in METRICS.items() if not metric.needs_slots)
        for metric in {*known, *SPECIAL_PLOTS} - {"bler_interval", "stop_reason"}:
            attrs.evolve(results, points=points).plot(ax=ax.clear() or ax, metric=metric)
            assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()


def test_each_round_has_a_line(results):
    figure = results.plot(metric="bler_by_round")
    first, _, second = figure.axes[0].lines[:3]
    noisy = results.points[1]
    assert first.get_ydata()[1] == noisy.rounds[0].detected / 200
    assert second.get_ydata()[1] == noisy.block_errors / 200
    assert legend_of(figure)[:2] == ["after round 1", "after round 2"]


def test_a_time_that_is_never_reached_is_marked_and_not_drawn(results):
    figure = results.plot(metric="delivery_p50")
    times, never = figure.axes[0].lines[:2]
    np.testing.assert_equal(times.get_ydata()[[0, 3]], [np.nan, 1])
    assert never.get_xdata()[0] == -9


def test_the_histogram_has_each_numbers_share_of_the_frames(results):
    (line,) = (
        attrs.evolve(results, points=results.points[:1])
        .plot(metric="iteration_histogram")
        .axes[0]
        .lines
    )
    assert line.get_xydata().tolist() == [[15.5, 0], [15.5, 1], [16.5, 0]]  # twice 8 iterations


def test_results_share_given_axes(results, ax):
    other = simulate(small_harq(), esn0_db=[0], max_frames=10)
    assert results.plot(ax=ax, label="one") is other.plot(ax=ax, label="two") is ax.figure
    one, two = (line for line in ax.lines if line.get_label() in ("one", "two"))
    assert one.get_color() != two.get_color()
    assert (ax.get_xlabel(), two.get_xdata()[0]) == ("Eb/N0 (dB)", other.points[0].ebn0_db)
    assert sorted(legend_of(ax.figure)) == ["none seen: upper bound", "one", "two"]


def test_given_axes_grow_for_later_curves_and_own_up_to_their_units(results, ax):
    results.plot(ax=ax, metric="latency")
    slow = simulate(attrs.evolve(small_harq(), rtt_ms=50), ebn0_db=9, max_frames=2)
    slow.plot(ax=ax, metric="latency")
    assert ax.get_ylim()[0] == 0 < 50 < ax.get_ylim()[1]
    assert ax.get_ylabel() == "Latency (round trips)\nLatency (ms)"


def test_a_users_metric_may_be_negative_and_its_name_stays_text(results):
    (panel,) = results.plot(metric="$loss").axes
    assert (panel.get_ylabel(), panel.get_ylim()[0] < -16) == (r"\$loss", True)


def test_results_with_one_label_are_all_drawn(results):
    assert legend_of(Results.plot_all([results, results], metric="ber")) == [
        "results 1",
        "results 2",
    ]
    assert legend_of(Results.plot_all({4: results}, metric="ber")) == ["4"]


def test_mistakes_are_named(results, ax):
    with pytest.raises(ValueError, match="did you mean 'throughput'"):
        results.plot(metric="thruput")
    with pytest.raises(ValueError, match="takes one metric"):
        results.plot(ax=ax, metric=["bler", "ber"])
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        results.plot(ax=np.array([ax, ax]))


def test_bounds_lie_beside_the_first_round_and_in_the_report(tmp_path, monkeypatch):
    load(tmp_path, WITH_BOUNDS.replace("k = 200", "k = 100").replace("1/2", "1/4")).run(
        out=tmp_path
    )
    results = Results.load(tmp_path / "results.json")
    lines = broad_lines(results.plot(metric="bler_by_round"))
    for line, bound in zip(lines, (normal_approximation, rcu_bound), strict=True):
        ebn0_db, bler = line.get_data()
        assert bler == pytest.approx(bound(100, 200, ebn0_db - 10 * np.log10(2), QPSK()), rel=1e-4)
        assert bler[[0, -1]] == pytest.approx([0.9, 0.01], rel=0.05)
    assert broad_lines(results.plot(metric="bler")) == []  # which is after two rounds

    monkeypatch.setattr(Figure, "savefig", lambda figure, file, **options: None)
    assert main(["report", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "RCU bound for 100 bits in 200 symbols" in page
    assert all(f"{point.bler_after(1):.2e} (" in page for point in results.points)
    assert page.index("Delivery time") < page.index("latency")


def test_a_bound_keeps_its_constellation(tmp_path):
    text = WITH_BOUNDS.replace(', "rcu"', "").replace("[0, 2]", "[0]")
    text = 'modulation = "PSK"\n' + text.replace('rate = "1/2"', "n = 402\nbits_per_symbol = 3")
    load(tmp_path, text.replace("ebn0", "esn0")).run()[0].save_json(tmp_path / "r.json")
    (line,) = broad_lines(Results.load(tmp_path / "r.json").plot(metric="bler"))
    assert line.get_ydata() == pytest.approx(
        normal_approximation(200, 134, line.get_xdata(), PSK(3)), rel=1e-4
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"rcu"', '"rcus"', "line 20: .*did you mean 'rcu'"),
        ("bounds", "bound", "line 20: .*did you mean 'bounds'"),
        ("k = 200", "k = 200\nbits_per_symbol = 4", "for BPSK and QPSK only"),
    ],
)
def test_a_bound_that_cannot_be_drawn_is_refused_before_the_run(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, WITH_BOUNDS.replace(old, new))


def test_bounds_go_by_what_the_policy_sends_first():
    class Doubling(Policy):
        def request(self, feedback):
            return None if feedback.round else Request([0, (2, 100)])

    class BySnr(Policy):
        def request(self, feedback):
            return [Request([0]) for _ in feedback.esn0_db]

    link = attrs.evolve(small_harq().link, sounding=AWGN())
    assert BoundCurves.of(["rcu"], HarqController(link, Doubling())).symbols == 250
    with pytest.raises(ValueError, match="BySnr chooses that frame by frame"):
        BoundCurves.of(["rcu"], HarqController(link, BySnr()))
