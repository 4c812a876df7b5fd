"""A campaign's folder notices edits to the user's modules."""

import importlib
import sys

import pytest

from harqflow.analysis import simulate
from harqflow.analysis.engine.campaign.fingerprint import fingerprint
from harqflow.blocks import AWGN, Map
from harqflow.chains import HarqController, standard_link

from support.campaigns import small_harq, write

HELPER = "GAIN = 1.0\n\ndef f(x):\n    return x * GAIN\n\ndef unused():\n    return 5\n"
USES = [
    "import own_helper\ndef g(x):\n    return own_helper.f(x)",
    "import own_helper as h\ndef g(x):\n    return x * h.GAIN",
    "import own_helper\ndef g(x):\n    return getattr(own_helper, 'f')(x)",
    "import own_package.inner\ndef g(x):\n    return own_package.inner.f(x)",
    "def g(x):\n    import own_helper\n    return own_helper.f(x)",
    "def g(x):\n    from own_package.inner import f\n    return f(x)",
    "def g(x):\n    from own_package import inner\n    return inner.f(x)",
]


@pytest.fixture
def rebuilt(tmp_path, monkeypatch):
    """The controller of a script that is run afresh, beside a helper with the given text."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "own_package").mkdir()

    def forget():
        for name in [name for name in sys.modules if name.startswith("own_")]:
            del sys.modules[name]

    def build(script, helper):
        for name, text in (
            ("own_script", script),
            ("own_helper", helper),
            ("own_package/inner", helper),
        ):
            write(tmp_path, text, f"{name}.py")
        forget()
        importlib.invalidate_caches()
        channel = Map(importlib.import_module("own_script").g, "symbols") >> AWGN()
        return HarqController(standard_link(small_harq().link.code, channel=channel))

    yield build
    forget()


@pytest.mark.parametrize("script", USES)
def test_an_edit_in_a_helper_module_is_refused_if_the_block_can_reach_it(script, rebuilt, tmp_path):
    def run(helper):
        return simulate(rebuilt(script, helper), esn0_db=0, max_frames=5, out=tmp_path / "run")

    first = run(HELPER)
    assert run(HELPER.replace("5", "6")) == first
    with pytest.raises(ValueError, match="differs in channel's imported code"):
        run(HELPER.replace("1.0", "0.1"))


def test_running_a_block_that_imports_does_not_change_its_fingerprint(rebuilt):
    harq = rebuilt(USES[-1], HELPER)
    before = fingerprint(harq)
    simulate(harq, esn0_db=0, max_frames=5)
    assert fingerprint(harq) == before
