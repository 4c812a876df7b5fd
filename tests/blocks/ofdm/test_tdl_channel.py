"""The tapped-delay-line channel, against the formulas for its statistics."""

import numpy as np
import pytest
from scipy.special import j0

from harqflow import blocks as b
from harqflow.chains import LinkWarning

from support.channels import GRID, TINY, assert_correlation, gains
from support.signals import assert_mean, assert_rate, gaussian
from support.vectors import cases

RNG = np.random.default_rng
PROFILES = {case["profile"]: case for case in cases("tdl")}


@pytest.mark.parametrize("profile", PROFILES)
def test_the_correlation_in_frequency_is_the_profiles(profile):
    spread = 300 if "-" in profile and profile != "TDL-E" else 200 if "-" in profile else None
    delays = np.array(PROFILES[profile]["delays"]) * (spread or 1) * 1e-9
    powers = 10 ** (np.array(PROFILES[profile]["powers_db"]) / 10)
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


def test_a_line_of_sight_turns_at_seven_tenths_of_the_doppler():
    channel = b.TDLChannel(GRID, "TDLD30", doppler_hz=500)
    h, direct = gains(channel, 2000)[0][:, 0, :, 0], 10**-0.02
    share = direct / sum(10 ** (power_db / 10) for power_db in PROFILES["TDLD30"]["powers_db"])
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


def test_a_short_slot_is_the_start_of_a_whole_one():
    short, whole = (gains(b.TDLChannel(grid, "TDLA30", 500), 3)[0] for grid in (TINY, GRID))
    np.testing.assert_allclose(short, whole[:, :, :2], atol=1e-5)


@pytest.mark.parametrize("shape", [(), (3, 168)])
def test_an_earlier_gain_is_scaled_by_h_and_earlier_noise_by_its_power(shape):
    channel, slots = b.TDLChannel(GRID, "TDLC300", 100, antennas=2), gaussian(RNG(1), 3, 168)
    noise_var = RNG(2).uniform(0.1, 2, shape)
    gain = (1 + 2j) * RNG(3).uniform(0.1, 2, shape)
    out = channel.process(slots, rng=RNG(0), gain=gain, noise_var=noise_var)
    for antenna, data in enumerate(np.split(out.data, 2, axis=1)):
        h, own = data / slots, slice(168 * antenna, 168 * (antenna + 1))
        np.testing.assert_allclose(out.tags["gain"][:, own], h * gain, rtol=1e-5)
        np.testing.assert_allclose(out.tags["noise_var"][:, own], abs(h) ** 2 * noise_var, 1e-5)


@pytest.mark.parametrize(
    ("profile", "spread", "cause"),
    [
        ([(0, 0), (0.2, -3), (2.5, -9)], None, "not in microseconds"),
        ([(0, -2.5), (0.3, 0), (20, -16)], None, "not in microseconds"),
        ([(0, 0), (2e-7, -3)], None, "not in seconds"),
        ("TDL-E", 1, "delay spread is 1 ns.*not in microseconds"),
        ("TDL-A", 3e-7, "not in seconds"),
        ([[0, 200], [0, -3]], None, "a row of delays"),
        ([[0, 0.2], [0, -3]], None, "a row of delays"),
        ([[10, 200], [1, 0.5]], None, "a row of delays"),
        ([(0, 0), (0, -3), (0, -6)], None, "all have the delay 0"),
        ([(0, 1), (100, 0.5), (300, 0.1)], None, "10 log10"),
        ([(0, 0), (100, 3), (300, 10)], None, "minus sign"),
    ],
)
def test_taps_in_another_unit_or_layout_get_one_warning(profile, spread, cause):
    with pytest.warns(LinkWarning, match=cause):
        channel = b.TDLChannel(GRID, profile, delay_spread_ns=spread)
    assert len(channel.link_warnings()) == 1


@pytest.mark.parametrize(
    ("profile", "spread"),
    [
        *(("TDL-D", spread) for spread in (0, 10)),
        ([(0, 0)], None),
        ([(0, 0), (10, 0)], None),
        ([(0, 20), (200, 17)], None),
        ([(0, 1), (200, 1)], None),
        ([(0, -3), (0.5, 0), (50, -2)], None),
    ],
)
def test_sound_taps_get_no_warning(profile, spread):
    assert not b.TDLChannel(GRID, profile, delay_spread_ns=spread).link_warnings()
