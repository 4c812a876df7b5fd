"""Users' own metrics, and the receiver's tags that they can read."""

import gc
import weakref

import attrs
import numpy as np
import pytest

from harqflow.analysis import Results, simulate
from harqflow.blocks import AWGN, RayleighFading
from harqflow.blocks.core.errors import TagError
from harqflow.chains import FeedbackErrors, Flowgraph, HarqController, Policy, Probe, Request

from support.campaigns import contents, small_harq

CHUNK = 748
THIRDS = {"thirds": lambda record: record.iterations / 3}


class OddAndEven(Policy):
    """Sends odd frames 100 more bits, and even ones 200."""

    def request(self, feedback):
        if feedback.round != 1:
            return None if feedback.round else Request([0])
        return [Request([(2, 100 if frame % 2 else 200)]) for frame in feedback.frames]


def recorded(harq, esn0_db):
    bits = np.ones((*np.shape(esn0_db), harq.link.k))
    return harq.run(bits, esn0_db=esn0_db, rng=np.random.default_rng(0), keep_rounds=True)


def run(metrics, frames=10, **options):
    return simulate(small_harq(), ebn0_db=-1, max_frames=frames, metrics=metrics, **options)


def test_means_agree_with_the_built_in_counts_and_change_no_draw():
    metrics = {
        "bler": lambda record: ~record.delivered,
        "rounds": lambda r: sum(r.receiver_tag("iterations", n, fill=0) for n in (1, 2, 3)),
        "noise": lambda record: record.receiver_tag("noise_var"),
    }
    (point,), (plain,) = run(metrics, 1000).points, run(None, 1000).points
    assert point.metrics == {
        "bler": plain.bler,
        "rounds": plain.counts.iterations / 1000,
        "noise": pytest.approx(10 ** (-point.esn0_db / 10)),
    }
    assert attrs.evolve(point.counts, metric_sums={}) == plain.counts


def test_tags_of_groups_return_to_their_frames():
    snrs = np.array([[-20, -19, 10], [-18, 10, -17]])
    record = recorded(HarqController(small_harq().link, OddAndEven()), snrs)
    assert record.receiver_tag("n", 2, fill=-1).tolist() == [[200, 100, -1], [100, -1, 100]]
    assert record.receiver_tag("noise_var") == pytest.approx(10 ** (-snrs / 10))
    assert record.receiver_tag("rv").tolist() == [[2, 2, 0], [2, 0, 2]]
    assert (~record.receiver_tag("crc_ok", 2, fill=False)).all()
    unreached = record.receiver_tag("soft_buffer", 3, fill=np.nan)
    assert unreached.shape == record.receiver_tag("soft_buffer", 1).shape
    assert np.isnan(unreached).all()


def test_a_tag_whose_size_differs_between_groups_needs_reducing():
    link = attrs.evolve(small_harq().link, channel=RayleighFading(coherence=1) >> AWGN())
    record = recorded(HarqController(link, OddAndEven()), [-20, -20])
    with pytest.raises(TagError, match=r"shape \(50,\) for some frames and \(100,\).*reduce="):
        record.receiver_tag("gain")
    symbols = record.receiver_tag("gain", reduce=lambda gain: (gain != 0).sum(axis=1))
    assert symbols.tolist() == [100, 50]
    with pytest.raises(TagError, match="keep the first axis"):
        record.receiver_tag("gain", reduce=np.mean)


def test_a_needless_transmission_is_not_a_frames_last():
    harq = HarqController(small_harq().link, feedback_errors=FeedbackErrors(ack_to_nack=1))
    record = recorded(harq, [10])
    assert (record.transmissions[0], record.receiver_tag("crc_ok")[0]) == (4, True)
    assert record.receiver_tag("noise_var", 2, fill=0)[0] == 0


def test_a_probe_in_a_flowgraph_is_seen_in_every_round():
    link = small_harq().link
    rx = Flowgraph(front=link.rx[:1], rest=link.rx[1:], tap=Probe("llrs"))
    rx.connect("input", "front", "rest", "output").connect("front", "tap")
    harq = HarqController(attrs.evolve(link, rx=rx), small_harq().policy)
    metrics = {"power": lambda r: (r.receiver_tag("probe.llrs", 2, fill=0) ** 2).mean(axis=1)}
    (point,) = simulate(harq, esn0_db=-10, max_frames=100, metrics=metrics).points
    # QPSK's LLRs have mean 2 Es/N0 and twice that variance. There are 40,000: 5 sigma is 3.5 %.
    assert point.metrics["power"] == pytest.approx(0.2**2 + 0.4, rel=0.035)


def test_mistakes_in_asking_for_a_tag_are_named():
    record = recorded(small_harq(), [10])
    with pytest.raises(TagError, match="did you mean 'noise_var'"):
        record.receiver_tag("noise_va")
    with pytest.raises(TagError, match="no tag 'esn0_db'"):
        record.receiver_tag("esn0_db")
    with pytest.raises(TagError, match="needs fill="):
        record.receiver_tag("noise_var", 2)
    with pytest.raises(ValueError, match="at least 1"):
        record.receiver_tag("noise_var", 0)
    with pytest.raises(TagError, match="keep_rounds=True"):
        attrs.evolve(record, round_tags=None).receiver_tag("noise_var")


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda r: r.iterations.mean(), "a single number"),
        (lambda r: r.bits, r"gave shape \(10, 200\)"),
        (lambda r: r.iterations[:3], r"gave shape \(3,\)"),
        (lambda r: None, "gave None"),
        (lambda r: r.iterations * 1j, "complex"),
        (lambda r: np.where(np.arange(10) < 2, np.nan, 1), "NaN.* for 2 of 10 frames"),
        (lambda r: np.full(10, -np.inf), "-inf"),
        (lambda r: np.ma.masked_less(np.arange(10), 3), "masked value for 3"),
        (3, "must be a function"),
    ],
)
def test_values_without_a_mean_are_refused(metric, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=f"'mine'.*{message}"):
        run({"mine": metric}, out=tmp_path)
    run(THIRDS, out=tmp_path)  # the folder is still free


def test_a_metric_cannot_change_the_record():
    def meddling(record):
        record.iterations[:] = 0

    with pytest.raises(ValueError, match="read-only") as caught:
        run({"mine": meddling})
    assert "the metric 'mine'" in caught.value.__notes__[0]


def test_means_are_the_same_on_any_workers_and_after_a_resume(tmp_path):
    whole = run(THIRDS, 3 * CHUNK + 5, workers=1)
    assert run(THIRDS, 3 * CHUNK + 5, workers=3) == whole
    run(THIRDS, CHUNK + 9, out=tmp_path)
    assert run(THIRDS, 3 * CHUNK + 5, out=tmp_path) == whole
    assert Results.load(tmp_path / "results.json") == whole


def test_a_folder_resumes_only_with_its_own_metrics(tmp_path):
    def above(limit):
        return {"slow": lambda record: record.iterations > limit}

    run(above(3), out=tmp_path)
    before = contents(tmp_path)
    for metrics, cause in (
        (above(4), "differs in the metric 'slow'"),
        (above(3) | THIRDS, "run without the metric 'thirds'"),
        (None, "has the metric 'slow', which this run lacks"),
    ):
        with pytest.raises(ValueError, match=cause):
            run(metrics, 20, out=tmp_path)
    assert contents(tmp_path) == before


def test_a_chunks_tags_are_freed_before_the_next_chunk():
    earlier = []

    def watching(record):
        assert all(reference() is None for reference in earlier)
        earlier.append(weakref.ref(record.round_tags))
        return record.parts

    gc.disable()  # so that only the counting of references frees them
    try:
        run({"parts": watching}, 2 * CHUNK + 1, workers=1)
    finally:
        gc.enable()
    assert len(earlier) == 3
