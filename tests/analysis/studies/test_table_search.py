"""Building tables. What they promise is checked by `simulate`, on frames of its own."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from harqflow.analysis import IncompleteTableError, one_shot_table, simulate, two_shot_table
from harqflow.analysis.engine.chunks import Chunk
from harqflow.analysis.engine.streams import Stream, chunk_rng
from harqflow.analysis.studies.tables import search
from harqflow.analysis.studies.tables.common_noise import (
    ChunkRows,
    FixedRequests,
    SearchJob,
    SearchParts,
)
from harqflow.blocks import (
    AWGN,
    LDPCCode,
    Map,
    MinSumDecoder,
    NRPolarCode,
    PilotInserter,
    PolarCode,
    RateRecover,
    RayleighFading,
    SCLDecoder,
    SNREstimator,
)
from harqflow.chains import HarqController, OneShot, Request, StopAndWait, TwoShot, standard_link
from harqflow.chains.harq.resizing import sized_request
from harqflow.chains.link.request import Part

POLAR, LDPC = PolarCode(20, (64,), crc="6"), LDPCCode(100, 1 / 2)
MIN_SUM = standard_link(LDPC, MinSumDecoder(LDPC))
FRAMES = 20_000


@pytest.fixture(scope="module")
def table():
    return two_shot_table(POLAR, [-2, -5])


def measure(link, policy, esn0_db):
    harq = HarqController(link, policy)
    return simulate(harq, esn0_db=esn0_db, max_frames=FRAMES, seed=99).points[0]


def deviations(first, first_frames, second, second_frames):
    """How many standard deviations the rate `first` is above `second`."""
    variance = first * (1 - first) / first_frames + second * (1 - second) / second_frames
    return (first - second) / np.sqrt(variance)


def test_a_row_reaches_the_floor_and_a_shorter_length_does_not(table):
    for row in table.rows:
        # The extra errors, 0.2 of the row's undetected ones, are known to 1 / √their number.
        slack = 4 * 0.2 / np.sqrt(0.2 * row.floor * row.frames)
        ratios = []
        for length in (row.length, row.length // 4 * 2):
            link = standard_link(POLAR.extended(length))
            point = measure(link, StopAndWait((0, 1)), row.esn0_db)
            ratios.append(point.block_errors / point.rounds[0].undetected)
        assert ratios[0] < 1.2 + slack < ratios[1]


def test_a_rows_figures_are_those_of_its_policy(table):
    assert [row.esn0_db for row in table.rows] == [-5, -2]
    for row in table.rows:
        point = measure(standard_link(POLAR), TwoShot(table), row.esn0_db)
        floor, second = point.rounds[0].undetected / FRAMES, row.mean_transmissions - 1
        pairs = (row.bler, point.bler), (row.floor, floor), (second, point.mean_transmissions - 1)
        assert all(abs(deviations(a, row.frames, b, FRAMES)) < 4 for a, b in pairs)
        assert row.floor <= row.bler <= 1.2 * row.floor
        assert row.throughput == pytest.approx(20 * (1 - row.bler) / (64 + second * row.length))
        assert row.saving == 1 - row.length / 64
        exact = stats.binomtest(round(row.bler * row.frames), row.frames).proportion_ci()
        assert row.bler_interval == pytest.approx(tuple(exact))


@pytest.mark.parametrize("precision", [0.5, 0.07])
def test_the_floor_is_known_to_the_stated_precision(precision):
    (row,) = two_shot_table(POLAR, 0, precision=precision).rows
    assert np.abs(np.array(row.floor_interval) / row.floor - 1).max() <= precision


def test_a_row_depends_on_its_seed_but_not_on_threads_or_other_rows(table):
    assert two_shot_table(POLAR, -2, workers=1).rows == table.rows[1:]
    assert two_shot_table(POLAR, [-2, -2.0], workers=3).rows == table.rows[1:]
    assert two_shot_table(POLAR, -2, seed=1).rows != table.rows[1:]


def test_a_second_increment_is_only_what_the_saving_is_measured_against(table):
    longer = two_shot_table(POLAR.extended(500), -2)
    assert longer.conditions == table.conditions
    assert longer.rows[0] == attrs.evolve(table.rows[1], saving=1 - table.rows[1].length / 500)


def test_the_table_is_for_the_decoder_given(table):
    (row,) = two_shot_table(POLAR, -5, decoder=SCLDecoder(POLAR, 1)).rows
    # A lone path of noise passes a 6-bit CRC once in 64, and the first round can also succeed.
    assert row.floor_interval[0] < 1 / 64 < table.rows[0].floor_interval[0]


def test_a_length_that_fresh_frames_refute_is_not_returned(table, monkeypatch):
    monkeypatch.setattr(search, "smallest_passing", lambda *_: 1)
    (row,) = two_shot_table(POLAR, -5).rows
    assert row.bler <= 1.2 * row.floor
    assert row.length > 0.8 * table.rows[0].length


def test_ldpc_needs_a_target_because_its_floor_is_too_low():
    with pytest.raises(IncompleteTableError, match=r"too low to measure.*target_bler") as caught:
        two_shot_table(MIN_SUM, -2, max_frames=1e5)
    assert caught.value.table is None
    built = two_shot_table(MIN_SUM, [-2, 6], target_bler=0.05)
    row = built.rows[0]
    assert (built.beta, built.rv, built.lookup(6)) == (None, 2, 0)
    assert row.bler <= 0.05
    assert deviations(measure(MIN_SUM, TwoShot(built), -2).bler, FRAMES, 0.05, row.frames) < 4
    shorter = FixedRequests((Request([0]), Request([(2, row.length - 20)])))
    assert measure(MIN_SUM, shorter, -2).bler_interval[0] > 0.05


def test_an_snr_that_no_length_serves_is_named_and_the_others_are_kept(table):
    with pytest.raises(IncompleteTableError, match=r"at -20 dB no length up to .*512") as caught:
        two_shot_table(POLAR, [-20, -2])
    assert caught.value.table.rows == table.rows[1:]


def test_a_target_below_the_floor_is_refused():
    with pytest.raises(IncompleteTableError, match=r"the floor, .* is above the target"):
        two_shot_table(POLAR, -5, target_bler=0.01, precision=0.5)


def test_a_link_with_pilots_and_an_estimator_gets_a_table():
    link = standard_link(POLAR)
    link = attrs.evolve(link, tx=link.tx >> PilotInserter(8), rx=SNREstimator(8) >> link.rx)
    (row,) = two_shot_table(link, -2).rows
    assert row.floor < row.bler <= 1.2 * row.floor


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"beta": 0.9}, "beta must be .*at least 1"),
        ({"beta": float("nan")}, "beta"),
        ({"esn0_db": []}, "esn0_db must not be empty"),
        ({"target_bler": 10}, "target_bler must be above 0 and below 1"),
        ({"target_bler": 1e-3, "max_frames": 100}, "takes 423,000 frames"),
        ({"precision": 0}, "precision"),
        ({"step": 3}, "multiple of 2"),
        ({"rv": 2}, r"rv = 2 cannot be the second .* RVs \(0, 1\)"),
        ({"seed": -1}, "seed"),
        ({"code": "polar"}, "code must be an instance"),
        ({"code": NRPolarCode(20, 64, "uplink")}, "needs a PolarCode or an LDPCCode"),
        ({"decoder": MinSumDecoder(LDPC)}, "is built for"),
        ({"code": MIN_SUM, "decoder": MinSumDecoder(LDPC)}, "has its own decoder"),
        ({"code": standard_link(POLAR, channel=RayleighFading() >> AWGN())}, "measured on AWGN"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        two_shot_table(**{"code": POLAR, "esn0_db": [0]} | arguments)


def signed_llrs(code, rv, n):
    """What a trial receives for each code bit after both parts, positive where it is right."""
    sent, received = [], []

    def tap(store):
        return Map(lambda data: store.append(data) or data)

    request = sized_request(standard_link(code), Part(rv, n), [Request([0])])
    link = request.link or standard_link(code)
    link = attrs.evolve(
        link,
        tx=link.tx[:2] >> tap(sent) >> link.tx[2:],
        rx=link.rx[:3] >> tap(received) >> link.rx[3:],
    )
    SearchJob(
        SearchParts(link, Part(0), Part(rv, n)), 0, 0.0, [ChunkRows(3, 900, np.arange(1, 900, 3))]
    )()
    ones = RateRecover(link.code)(np.ones(n), rv=rv, n=n)
    return (received[-1] * (1 - 2.0 * sent[-1]))[:, ::-1], ones[::-1]


@pytest.mark.parametrize(("code", "rv"), [(POLAR, 1), (LDPC, 2)])
def test_every_length_meets_the_same_noise_on_the_same_code_bit(code, rv):
    (short, in_short), (long, _) = signed_llrs(code, rv, 50), signed_llrs(code, rv, 150)
    shared = np.flatnonzero(in_short)
    np.testing.assert_allclose(short[:, shared], long[:, shared], atol=1e-5)
    assert len(shared) == 50


def test_repeated_bits_get_independent_noise_of_the_right_power():
    llrs, copies = signed_llrs(LDPC, 2, 3000)
    copies = copies + RateRecover(LDPC)(np.ones(LDPC.n))[::-1]
    assert copies.max() > 2
    # At 0 dB each copy's LLR has the mean 2 and the variance 4.
    standard = (llrs - 2 * copies)[:, copies > 0] / np.sqrt(4 * copies[copies > 0])
    assert stats.kstest(standard.ravel(), "norm").pvalue > 1e-4


@given(st.integers(0, 300), st.integers(0, 300))
def test_the_search_finds_a_threshold_from_any_start(threshold, start):
    lengths = range(4, 260, 4)
    expected = sum(length < threshold for length in lengths)
    assert search.smallest_passing(lengths, start, lambda n: n >= threshold) == expected


@pytest.mark.parametrize("code", [LDPCCode(100, 1 / 2, bits_per_symbol=4), PolarCode(40, (128,))])
def test_a_single_transmission_meets_its_target_and_a_shorter_one_does_not(code):
    built = one_shot_table(code, [3, -20])
    missing, row = built.rows
    assert (missing.length, missing.bler) == (None, None)
    assert row.bler <= 0.1
    link = standard_link(code, sounding=AWGN())
    assert deviations(measure(link, OneShot(built), 3).bler, FRAMES, 0.1, row.frames) < 4
    shorter = attrs.evolve(row, length=int(0.9 * row.length) // 4 * 4)
    assert measure(link, OneShot(attrs.evolve(built, rows=[shorter])), 3).bler_interval[0] > 0.1


def test_the_best_mcs_meets_the_target_and_the_next_one_does_not():
    codes = {mcs: LDPCCode.from_mcs(mcs, 1, 144) for mcs in (1, 5, 9, 14)}
    built = one_shot_table(codes, [2, 6], decoder=MinSumDecoder, precision=0.4)
    for snr in (2, 6):
        links = {mcs: standard_link(code, MinSumDecoder(code)) for mcs, code in codes.items()}
        blers = {mcs: measure(link, StopAndWait((0,)), snr).bler for mcs, link in links.items()}
        assert built.best_mcs(snr) == max(mcs for mcs in codes if blers[mcs] <= 0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"codes": {}}, "codes must not be empty"),
        ({"codes": [LDPC]}, "must be an instance of Code or Link"),
        ({"esn0_db": ()}, "must not be empty"),
        ({"target_bler": 0}, "target_bler"),
        ({"max_length": 50}, "cannot hold the 116 bits"),
        ({"decoder": "min-sum"}, "decoder must be"),
    ],
)
def test_a_bad_one_shot_argument_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        one_shot_table(**{"codes": LDPC, "esn0_db": 0} | arguments)


def test_each_confirmation_of_a_length_has_frames_of_its_own(monkeypatch):
    streams = {}

    class Watched(Chunk):
        def __call__(self):
            length = self.controller.policy.requests[-1].parts[0].n
            streams.setdefault(length, set()).add(
                chunk_rng(self.seed, self.esn0_db, self.index).random()
            )
            return super().__call__()

    monkeypatch.setattr(search, "Chunk", Watched)
    monkeypatch.setattr(search, "smallest_passing", lambda *given: 1)  # far too short, so refuted
    two_shot_table(POLAR, [-4], precision=0.5, seed=7, workers=1)
    searched = {chunk_rng(7, -4, 0, stream).random() for stream in (None, *Stream)}
    sets = [searched, *streams.values()]
    assert len(streams) > 2
    assert len(set.union(*sets)) == sum(map(len, sets))


@pytest.mark.parametrize("goal", [{"target_bler": 0.3}, {"beta": 2}])
def test_a_table_keeps_to_max_frames(goal):
    (row,) = two_shot_table(POLAR, [-4], **goal, precision=1, max_frames=300).rows
    assert row.frames == 300


def test_the_saving_is_over_the_codes_own_second_length():
    (row,) = two_shot_table(POLAR.extended(200), [-2], precision=1).rows
    assert row.saving == 1 - row.length / 200
