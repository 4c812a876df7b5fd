"""The vector functions against NumPy, and the kernels on a CPU without SIMD."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from harqflow.blocks.simd.elementary import exp, log, log_of_ratio, power_of_two
from harqflow.blocks.simd.memory import load, store
from harqflow.blocks.simd.tails import load_inside, store_inside
from harqflow.blocks.simd.vector import lanes

LANES = lanes(16)


def apply(function, values):
    @numba.njit
    def loop(values):
        for at in range(0, len(values), 16):
            store(values, at, function(load(values, at, LANES)))
        return values

    return loop(values.copy())


def test_exp_and_log_are_good_to_the_last_places():
    x = np.linspace(-87, 87, 160_000, dtype=np.float32)
    np.testing.assert_allclose(apply(exp, x), np.exp(x, dtype=float), rtol=3e-7)
    np.testing.assert_allclose(apply(log, np.exp(x)), np.log(np.exp(x), dtype=float), rtol=5e-7)
    assert (apply(exp, np.zeros(16, np.float32)) == 1).all()  # no evidence must stay exactly that


def test_the_quicker_functions_are_good_to_the_last_places():
    x = np.linspace(-125, 125, 160_000, dtype=np.float32)
    np.testing.assert_allclose(apply(power_of_two, x), np.exp2(x, dtype=float), rtol=3e-7)
    of_a_and_more = numba.njit(lambda a: log_of_ratio(a, a * a + 1))
    a = np.exp2(x / 8)
    expected = np.log(a.astype(float) / (a * a + 1))
    np.testing.assert_allclose(apply(of_a_and_more, a), expected, rtol=3e-7, atol=3e-7)
    assert (apply(numba.njit(lambda a: log_of_ratio(a, a)), a) == 0).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_vector_at_an_arrays_end_stays_inside_it(dtype):
    @numba.njit
    def move(source, target, whole):
        store(whole, 0, load_inside(source, 2, LANES))
        store_inside(target, 2, load(whole, 0, LANES))

    for length in range(2, 21):
        source, target, whole = (
            np.arange(7, 47, dtype=dtype),
            np.zeros(40, dtype),
            np.zeros(16, dtype),
        )
        move(source[:length], target[:length], whole)
        inside = np.arange(2, 18) < length
        np.testing.assert_array_equal(whole, np.where(inside, source[2:18], 7))
        np.testing.assert_array_equal(target, np.pad(whole * inside, (2, 22)))


@pytest.mark.slow
def test_kernels_give_the_same_bits_on_a_generic_cpu():
    def digests(**settings):
        script = Path(__file__).parents[2] / "support" / "kernel_digests.py"
        run = subprocess.run(
            [sys.executable, script], env=os.environ | settings, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        return run.stdout.splitlines()

    native, generic = digests(), digests(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert generic[0] == "generic"
    assert len(native) > 5
    assert generic[1:] == native[1:]
