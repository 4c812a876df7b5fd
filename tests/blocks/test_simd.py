"""The vector functions against NumPy, and the kernels on a CPU without SIMD."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from harqflow.blocks.simd.elementary import exp, log
from harqflow.blocks.simd.memory import load, store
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


@pytest.mark.slow
def test_kernels_give_the_same_bits_on_a_generic_cpu():
    def digests(**settings):
        script = Path(__file__).parent.parent / "support" / "kernel_digests.py"
        run = subprocess.run(
            [sys.executable, script], env=os.environ | settings, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        return run.stdout.splitlines()

    native, generic = digests(), digests(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert generic[0] == "generic"
    assert len(native) > 5
    assert generic[1:] == native[1:]
