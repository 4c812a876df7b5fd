"""The slot, the fading processes and the estimator, against formulas."""

import csv
import importlib.resources

import numpy as np
import pytest
from scipy.special import comb, j0

from harqflow import blocks as b
from harqflow.blocks.simd.products import batch_product
from harqflow.chains import Flowgraph, LinkWarning, MaxRatioCombiner, Split

from support.signals import assert_mean, assert_rate

RNG = np.random.default_rng
GRID, TINY = b.ResourceGrid(), b.ResourceGrid(symbols=2, dmrs_symbols=(0,))
with importlib.resources.files("harqflow.blocks.ofdm").joinpath("data/tdl.csv").open() as file:
    TAPS = list(csv.DictReader(file))
PROFILES = list(dict.fromkeys(tap["profile"] for tap in TAPS))


def gains(channel, frames, prbs=1, **tags):
    """(frames, antennas, symbols, subcarriers), and the channel's state."""
    slots = np.ones((frames, prbs * channel.grid.elements_per_prb))
    out = channel.process(slots, **{"rng": RNG(0), **tags})
    np.testing.assert_array_equal(out.data, out.tags["gain"])
    shape = (frames, channel.antennas, channel.grid.symbols, 12 * prbs)
    return out.data.reshape(shape), {name: out.tags[name] for name in channel.carries}


def assert_correlation(first, second, expected):
    products = second * first.conj()
    assert_mean(products.real, np.real(expected))
    assert_mean(products.imag, np.imag(expected))


@pytest.mark.parametrize("batch", [1, 3])
@pytest.mark.parametrize("columns", [1, 16, 37])
def test_the_product_is_numpys(batch, columns):
    left, right = (
        RNG(0).normal(size=(*s, 2)).view(complex)[..., 0] for s in ((3, 4, 5), (batch, 5, columns))
    )
    np.testing.assert_allclose(batch_product(left, right), left @ right, atol=1e-5)


def test_data_fill_the_slot_frequency_first_around_boosted_pilots():
    slot = b.SlotMapper(GRID)(np.arange(1, 289) * 10).reshape(14, 24)
    assert np.delete(slot, [2, 11], axis=0).ravel().tolist() == list(range(10, 2890, 10))
    np.testing.assert_allclose(abs(slot[[2, 11]]) ** 2, np.tile([2, 0], (2, 12)), rtol=1e-6)


def test_data_between_pilots_leave_132_elements_and_no_boost():
    grid = b.ResourceGrid(15, 12, (0, 9), data_between_pilots=True)
    slot = b.SlotMapper(grid)(np.zeros(132)).reshape(12, 12)
    assert np.argwhere(slot).tolist() == [[s, f] for s in (0, 9) for f in range(0, 12, 2)]
    np.testing.assert_allclose(abs(slot[slot != 0]), 1, rtol=1e-6)


@pytest.mark.parametrize("length", [1, 144, 145])
def test_a_slot_has_energy_one_and_gives_its_data_back(length):
    data = b.QPSK()(RNG(0).integers(0, 2, (2, 2 * length)))
    assert np.mean(abs(b.SlotMapper(GRID)(data)) ** 2) == pytest.approx(1)
    assert ((b.SlotMapper(GRID) >> b.SlotDemapper(GRID, 1))(data) == data).all()


@pytest.mark.parametrize("profile", PROFILES)
def test_the_correlation_in_frequency_is_the_profiles(profile):
    taps = [tap for tap in TAPS if tap["profile"] == profile]
    spread = 300 if "-" in profile and profile != "TDL-E" else 200 if "-" in profile else None
    delays = np.array([float(tap["delay"]) for tap in taps]) * (spread or 1) * 1e-9
    powers = np.array([10 ** (float(tap["power_db"]) / 10) for tap in taps])
    h = gains(b.TDLChannel(TINY, profile, delay_spread_ns=spread), 3000, prbs=20)[0][:, 0, 0]
    assert_mean(abs(h[:, 7]) ** 2, 1)
    for lag in 10, 60, 230:
        expected = powers @ np.exp(-2j * np.pi * 15e3 * lag * delays) / powers.sum()
        assert_correlation(h[:, 5], h[:, 5 + lag], expected)


@pytest.mark.parametrize("spacing", [15, 30])
def test_the_correlation_in_time_is_j0_within_a_slot_and_across_slots(spacing):
    channel = b.TDLChannel(b.ResourceGrid(spacing), [(0, 0), (500, -3)], doppler_hz=600, antennas=2)
    first, state = gains(channel, 4000)
    assert_correlation(first[:, 0, 0, 0], first[:, 1, 0, 0], 0)
    for time_ms in 0, 1, 2.5, 50:
        later, state = gains(channel, 4000, time_ms=time_ms, rng=RNG(1), **state)
        for symbol in 5, 13:
            lag = 1e-3 * (time_ms + symbol / 14 * 15 / spacing)
            assert_correlation(first[:, 0, 0, 3], later[:, 0, symbol, 3], j0(2 * np.pi * 600 * lag))


@pytest.mark.parametrize("k_factor", [0, 3])
def test_flat_fading_follows_jakes_at_every_lag(k_factor):
    fading, state, rounds = b.RicianFading(k_factor, doppler_hz=50), {}, []
    for time_ms in 0, 4, 8, 12:
        tags = fading.process(np.ones((20_000, 1)), time_ms=time_ms, rng=RNG(time_ms), **state).tags
        state = {name: tags[name] for name in fading.carries}
        rounds.append(tags["gain"])
    for index in 1, 2, 3:
        turn = 2 * np.pi * 50 * 4e-3 * index
        expected = (j0(turn) + k_factor * np.exp(0.7j * turn)) / (1 + k_factor)
        assert_correlation(rounds[0], rounds[index], expected)


def test_a_line_of_sight_turns_at_seven_tenths_of_the_doppler():
    channel = b.TDLChannel(GRID, "TDLD30", doppler_hz=500)
    h, direct = gains(channel, 2000)[0][:, 0, :, 0], 10**-0.02
    share = direct / sum(
        10 ** (float(t["power_db"]) / 10) for t in TAPS if t["profile"] == "TDLD30"
    )
    turn = 2 * np.pi * 500 * 13 / 14e3
    assert_correlation(h[:, 0], h[:, 13], share * np.exp(0.7j * turn) + (1 - share) * j0(turn))
    assert_mean(abs(h[:, 0]) ** 4, 2 - share**2)


def test_without_doppler_a_frame_keeps_its_channel_and_parts_take_the_next_prbs():
    channel = b.TDLChannel(GRID, "TDLC300")
    whole, _ = gains(channel, 3, prbs=5)
    first, state = gains(channel, 3, prbs=2)
    second, state = gains(channel, 3, prbs=3, part=1, rng=RNG(1), **state)
    np.testing.assert_array_equal(np.concatenate([first, second], axis=3), whole)
    np.testing.assert_array_equal(gains(channel, 3, 5, time_ms=1e6, rng=RNG(2), **state)[0], whole)


def test_deep_fades_are_as_common_as_rayleighs():
    channel, rng = b.TDLChannel(TINY, [(0, 0)], 100, antennas=8), RNG(0)
    power = np.concatenate(
        [abs(gains(channel, 12_500, rng=rng)[0][:, :, 1, 0]) ** 2 for _ in range(10)]
    )
    for level in 1, 1e-2, 1e-3, 1e-4:
        assert_rate((power < level).sum(), power.size, -np.expm1(-level))


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_combining_has_the_closed_form_ber(antennas):
    back = b.SlotDemapper(TINY, antennas) >> b.AntennaCombiner(antennas) >> b.Demapper(b.QPSK())
    chain = (
        b.QPSK()
        >> b.SlotMapper(TINY)
        >> b.TDLChannel(TINY, "TDLB100", 70, antennas)
        >> b.AWGN(2)
        >> back
    )
    bits = RNG(1).integers(0, 2, (8000, 24))
    mu = np.sqrt(1 / (1 + 2 / 10**0.2))
    terms = (comb(antennas - 1 + n, n) * ((1 + mu) / 2) ** n for n in range(antennas))
    assert_mean(
        ((chain(bits, rng=RNG(0)) < 0) != bits).mean(axis=1),
        ((1 - mu) / 2) ** antennas * sum(terms),
    )


def test_the_combiner_equals_the_flowgraphs():
    graph = Flowgraph(split=Split(), add=MaxRatioCombiner()).connect(
        "input", "split.out0", "add.in0", "output"
    )
    graph.connect("split.out1", "add.in1")
    symbols, gain = RNG(0).normal(size=(2, 3, 8, 2)).view(complex)[..., 0]
    tags = {"gain": gain, "noise_var": RNG(1).uniform(0.1, 2, (3, 8))}
    ours, theirs = (each >> b.Demapper(b.QAM(4)) for each in (b.AntennaCombiner(2), graph))
    np.testing.assert_allclose(ours(symbols, **tags), theirs(symbols, **tags), rtol=1e-4, atol=1e-4)


def estimated(profile, doppler_hz, esn0_db, prbs, scale=1):
    channel = b.SlotMapper(GRID) >> b.TDLChannel(GRID, profile, doppler_hz, 2) >> b.AWGN(esn0_db)
    true = channel.process(np.ones((60, 144 * prbs)), rng=RNG(0))
    found = b.DMRSEstimator(GRID, 2, doppler_hz).process(scale * true.data).tags
    errors = np.mean(abs(found["gain"] / scale - true.tags["gain"]) ** 2, axis=1)
    return errors, found["noise_var"].mean(axis=1) / scale**2


@pytest.mark.parametrize("esn0_db", [-5, 10, 30])
@pytest.mark.parametrize(
    ("profile", "prbs"), [("TDLA30", 4), ("TDLC300", 53), ([(0, 0), (4600, 0)], 10)]
)
def test_the_estimate_beats_a_filter_for_the_whole_prefix_and_knows_the_noise(
    profile, prbs, esn0_db
):
    (errors, claimed), noise = estimated(profile, 10, esn0_db, prbs), 10 ** (-esn0_db / 10)
    # Projecting on the prefix keeps 2 * 144 / 2048 of the noise, and up to four modes more. Two
    # symbols of pilots with twice the power then leave a quarter, or a half where they differ.
    assert errors.mean() < noise * (2 * 144 / 2048 + 4 / (6 * min(prbs, 18))) / 2
    assert claimed.mean() == pytest.approx(noise + errors.mean(), rel=0.1)


def test_the_estimator_does_not_care_for_scale_and_follows_a_fast_channel():
    plain, scaled = (estimated("TDLB100", 400, 10, 8, scale) for scale in (1, 1e-6))
    np.testing.assert_allclose(plain, scaled, rtol=1e-2)
    assert plain[0].mean() < (1 - j0(2 * np.pi * 400 * 9 / 14e3)) / 10


def test_bundles_with_their_own_precoding_are_estimated_apart():
    slot = b.SlotMapper(GRID)(np.ones(5 * 144)).reshape(14, 60) * (
        turns := np.repeat([1, -1, 1j], 24)[:60]
    )
    gain = b.DMRSEstimator(GRID, 1, 0, bundle_prbs=2).process(slot.ravel()).tags["gain"]
    np.testing.assert_allclose(gain.reshape(14, 60), np.tile(turns, (14, 1)), atol=0.02)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: b.TDLChannel(GRID, "TDLC301"), "one of TDL-A.*TDLC300.*'TDLC301'"),
        (lambda: b.TDLChannel(GRID, "TDL-A"), "needs a delay_spread_ns"),
        (lambda: b.TDLChannel(GRID, "tdlc300", delay_spread_ns=300), "TDLC300 has fixed delays"),
        (lambda: b.TDLChannel(GRID, [(0, 0)], delay_spread_ns=300), "fixed delays"),
        (lambda: b.TDLChannel(GRID, [0, 100, 200]), "pair of delay in ns and power in dB"),
        (lambda: b.TDLChannel(GRID, [(-1, 0)]), "delay in ns"),
        (lambda: b.TDLChannel(GRID, "TDLA30", antennas=9), "antennas must be from 1 to 8"),
        (lambda: b.ResourceGrid(symbols=11), "inside the slot's symbols 0 to 10"),
        (lambda: b.ResourceGrid(symbols=1, dmrs_symbols=[0]), "no symbol for data"),
        (lambda: b.RayleighFading(correlation=0.5, doppler_hz=5), "not both"),
        (
            lambda: gains(
                b.TDLChannel(GRID, "TDLA30", 5), 1, **gains(b.TDLChannel(GRID, "TDLA30", 5), 1)[1]
            ),
            "time_ms",
        ),
    ],
)
def test_a_mistake_is_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@pytest.mark.parametrize(
    ("spacing", "doppler_hz", "cause"),
    [(60, 0, "2595 ns, past the cyclic prefix of 1172"), (15, 800, "interfere")],
)
def test_what_the_model_leaves_out_is_warned_of(spacing, doppler_hz, cause):
    with pytest.warns(LinkWarning, match=cause):
        b.TDLChannel(b.ResourceGrid(spacing), "TDLC300", doppler_hz)


def test_a_strong_tap_just_past_the_prefix_is_warned_of_and_a_weak_one_is_not():
    b.TDLChannel(GRID, [(0, 0), (4800, -21)])
    with pytest.warns(LinkWarning, match="4800 ns"):
        b.TDLChannel(GRID, [(0, 0), (4800, -19)])
