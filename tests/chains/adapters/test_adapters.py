"""What the adapters do without their peers. The real packages are tested in tests/interop."""

import subprocess
import sys

import numpy as np
import pytest

from harqflow.blocks import QPSK, Map
from harqflow.chains import to_gnuradio, to_sionna


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        ("to_gnuradio(QPSK(), 2)", "apt-get install gnuradio"),
        ("to_sionna(QPSK())", "pip install sionna-no-rt"),
        ("SionnaChannel(print)", "pip install sionna-no-rt"),
    ],
)
def test_a_missing_peer_is_named(call, advice):
    script = (
        "import sys; sys.modules.update(gnuradio=None, sionna=None); "
        f"from harqflow.blocks import *; from harqflow.chains import *; {call}"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert advice in result.stderr.splitlines()[-1]


@pytest.mark.parametrize("adapt", [to_gnuradio, to_sionna])
def test_kinds_and_tags_are_checked_first(adapt):
    with pytest.raises(TypeError, match="convert their sign"):
        adapt(Map(np.copy))
    with pytest.raises(ValueError, match="QPSK reads no tag 'rv'"):
        adapt(QPSK(), rv=2)
    with pytest.raises(ValueError, match="QPSK sets no tag 'crc_ok'"):
        adapt(QPSK(), tag_outputs=["crc_ok"])
