"""Overhead, scaling and transform precoding. tests/interop compares many more cases with Sionna."""

import numpy as np
import pytest

from harqflow.blocks import LDPCCode, PolarCode, RateMatcher

from support.campaigns import load


@pytest.mark.parametrize(
    ("options", "k"), [({}, 1224), ({"overhead": 6}, 1160), ({"scaling": 0.5}, 608)]
)
def test_overhead_and_scaling_change_k_and_not_n(options, k):
    code = LDPCCode.from_mcs(0, 48, 108, **options)
    assert (code.k, code.n, code.rate) == (k, 2 * 48 * 108, 120 / 1024)


def test_the_overhead_comes_off_before_the_limit_of_156():
    assert LDPCCode.from_mcs(9, 50, 168, overhead=12).k == LDPCCode.from_mcs(9, 50, 156).k


@pytest.mark.parametrize(
    ("table", "mcs", "bits", "rate"),
    [(1, 0, 2, 120), (1, 17, 6, 466), (2, 0, 2, 30), (2, 23, 4, 772)],
)
def test_transform_precoding_has_its_own_tables(table, mcs, bits, rate):
    code = LDPCCode.from_mcs(mcs, 10, 144, table, transform_precoding=True)
    assert (code.bits_per_symbol, code.rate * 1024) == (bits, rate)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"overhead": 5}, "0, 6, 12, 18"),
        ({"overhead": 18, "res_per_prb": 18}, "res_per_prb must be from 19"),
        ({"scaling": 2}, "1, 0.5, 0.25"),
        ({"transform_precoding": True, "table": 3}, "table must be 1"),
        ({"transform_precoding": True, "mcs": 28}, "from 0 to 27"),
    ],
)
def test_what_the_standard_lacks_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        LDPCCode.from_mcs(**{"mcs": 0, "prbs": 4, "res_per_prb": 144, **options})


def test_a_scenario_takes_all_three(tmp_path):
    options = {"overhead": 6, "scaling": 0.25, "transform_precoding": True}
    keys = "".join(f"{name} = {value}\n" for name, value in options.items())
    text = 'sweep = { esn0_db = 0, max_frames = 1 }\n[code]\ntype = "ldpc"\nmcs = 17\nprbs = 8\n'
    (variant,) = load(tmp_path, f"{text}res_per_prb = 144\n{keys}").variants
    assert variant.code == LDPCCode.from_mcs(17, 8, 144, **options)


def test_whole_floats_count_as_whole_numbers():
    code = LDPCCode(k=552.0, n=np.float32(1200), bits_per_symbol=4.0)
    assert repr(code) == "LDPCCode(k=552, n=1200, bits_per_symbol=4)"
    assert RateMatcher(code)(np.zeros(code.codeword_length), rv=2.0, n=8.0).shape == (8,)
    assert PolarCode(20.0, np.array([64.0])) == PolarCode(20, (64,))
    for k in 552.5, np.nan, np.inf:
        with pytest.raises(TypeError, match="k must be a whole number"):
            LDPCCode(k=k, rate=0.5)
