"""The standard delay profiles, against their published taps and their nominal figures."""

import numpy as np
import pytest

from harqflow.blocks import ResourceGrid, TDLChannel

from support.vectors import cases

# TR 38.901 7.7.2 and TS 38.101-4 B.2.1: taps, RMS delay spread in ns, first tap's K-factor in dB.
NOMINAL = {
    "TDL-A": (23, 100, None),
    "TDL-B": (23, 100, None),
    "TDL-C": (24, 100, None),
    "TDL-D": (13, 100, 13.3),
    "TDL-E": (14, 100, 22),
    "TDLA30": (12, 30, None),
    "TDLB100": (12, 100, None),
    "TDLC300": (12, 300, None),
    "TDLC60": (12, 60, None),
    "TDLD30": (10, 30, 12.2),
}


def taps_of(profile):
    """With a delay spread of 100 ns, where there is a choice."""
    spread = 100 if "-" in profile else None
    return TDLChannel(ResourceGrid(), profile, delay_spread_ns=spread).taps


@pytest.mark.parametrize("case", cases("tdl"), ids=lambda case: case["profile"])
def test_every_tap_is_the_published_one(case):
    taps, powers = taps_of(case["profile"]), 10 ** (np.array(case["powers_db"]) / 10)
    unit_ns = 100 if "-" in case["profile"] else 1
    np.testing.assert_allclose(taps.delays_ns, unit_ns * np.array(case["delays"]), rtol=1e-9)
    np.testing.assert_allclose(taps.powers, powers / powers.sum(), rtol=1e-9)
    assert np.flatnonzero(taps.is_direct).tolist() == ([0] if case["line_of_sight"] else [])


@pytest.mark.parametrize("profile", NOMINAL)
def test_a_profile_has_its_nominal_taps_delay_spread_and_k_factor(profile):
    taps, (count, spread_ns, k_factor_db) = taps_of(profile), NOMINAL[profile]
    assert np.sum(~taps.is_direct) == count  # a line of sight belongs to the first Rayleigh tap
    variance = taps.powers @ (taps.delays_ns - taps.powers @ taps.delays_ns) ** 2
    assert np.sqrt(variance) == pytest.approx(spread_ns, rel=0.007)  # TDL-D's table gives 0.9937
    if k_factor_db is None:
        assert not taps.is_direct.any()
    else:
        direct, scattered = taps.powers[taps.delays_ns == 0]
        assert 10 * np.log10(direct / scattered) == pytest.approx(k_factor_db)


def test_no_profile_is_left_unchecked():
    assert [case["profile"] for case in cases("tdl")] == list(NOMINAL)
    with pytest.raises(ValueError, match=f"one of {', '.join(NOMINAL)}, got"):
        taps_of("unknown")
