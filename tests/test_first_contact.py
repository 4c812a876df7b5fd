"""What a new user meets first: the bare import, and the commonest slips."""

import subprocess
import sys

import pytest

import harqflow
from harqflow.analysis.engine.runtime import harqflow_version
from harqflow.blocks import AWGN, QAM, QPSK


def test_the_bare_import_loads_a_subpackage_only_when_it_is_used(tmp_path):
    code = (
        "import sys, harqflow; assert 'numpy' not in sys.modules; "
        "harqflow.blocks.QPSK; assert 'harqflow.analysis' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


def test_the_package_describes_itself():
    assert harqflow.__version__ == harqflow_version()
    public = [name for name in dir(harqflow) if not name.startswith("_")]
    assert public == ["analysis", "blocks", "chains", "predictors"]
    assert all(name in harqflow.__doc__ for name in public)
    with pytest.raises(AttributeError, match="in the subpackages analysis, blocks"):
        _ = harqflow.simulate


@pytest.mark.parametrize(("points", "bits"), [(16, 4), (64, 6), (256, 8), (1024, 10)])
def test_qam_recognises_a_number_of_points(points, bits):
    with pytest.raises(ValueError, match=rf"for {points}-QAM, write QAM\({bits}\)"):
        QAM(points)


def test_qam_suggests_nothing_that_it_lacks():
    with pytest.raises(ValueError, match=r"got 32$"):
        QAM(32)


def test_a_class_in_a_chain_is_told_of_its_brackets():
    with pytest.raises(TypeError, match=r"brackets are missing, as in QPSK\(\)"):
        QPSK >> AWGN()
    with pytest.raises(TypeError, match=r"brackets are missing, as in AWGN\(\)"):
        QPSK() >> AWGN
    with pytest.raises(TypeError, match="unsupported operand"):
        3 >> AWGN()
