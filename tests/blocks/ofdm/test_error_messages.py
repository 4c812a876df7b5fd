"""A grid, channel or estimator that is wrongly built or called names the mistake."""

import numpy as np
import pytest

from harqflow import blocks as b

from support.channels import GRID, gains

RNG = np.random.default_rng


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
