"""Users' own blocks and policies reach a scenario only through a plugin or an entry point."""

import math
import sys

import pytest

from harqflow.analysis.cli import main
from harqflow.analysis.results.statistics import binomial_interval

from support.campaigns import SMALL, load, write

PLUGIN = '''
import attrs
import numpy as np

from harqflow.blocks import Block, Map, Port
from harqflow.chains import Policy, Request

open(__file__ + ".ran", "w").close()
Slicer = Map(np.signbit, "llrs", "bits")


@attrs.frozen
class Attenuator(Block):
    """Weakens the signal."""

    loss_dB: float = 0.0
    input = output = Port("symbols")

    def work(self, symbols):
        return symbols * 10 ** (-self.loss_dB / 20)


class Repeat(Policy):
    def __init__(self, times: int):
        self.times = times

    def request(self, feedback):
        return Request([0]) if feedback.round < self.times else None
'''
UNCODED = """
[link]
k = 8
tx = [{ type = "CRCAttach", crc = "none" }, "QPSK"]
channel = [{ type = "attenuator", LOSS_DB = 3 }, "AWGN"]
rx = ["Demapper", "Slicer", { type = "CRCCheck", crc = "none" }]

[harq]
policy = "repeat"
times = 1e0

[sweep]
esn0_db = 7
max_frames = 4000
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield write(tmp_path, PLUGIN, "my_blocks.py")
    sys.modules.pop("my_blocks", None)


@pytest.fixture
def installed(tmp_path, plugin, monkeypatch):
    """The plugin as pip would install it, beside an entry point that is broken."""
    record = tmp_path / "my_blocks-1.0.dist-info"
    record.mkdir()
    write(record, "Metadata-Version: 2.1\nName: my-blocks\nVersion: 1.0\n", "METADATA")
    points = [f"{name} = my_blocks:{name}" for name in ("Attenuator", "Slicer", "Repeat", "Gone")]
    write(record, "\n".join(["[harqflow.blocks]", *points]), "entry_points.txt")
    monkeypatch.syspath_prepend(tmp_path)


def assert_is_uncoded_qpsk_at_4_db(scenario):
    (point,) = scenario.run(workers=1)[0].points
    low, high = binomial_interval(point.counts.bit_errors, 8 * point.frames, 0.9999)
    assert low < math.erfc(math.sqrt(10**0.4 / 2)) / 2 < high


@pytest.mark.parametrize("name", ["my_blocks", "my_blocks.py"])
def test_a_plugin_gives_blocks_and_policies(tmp_path, plugin, name):
    path = list(sys.path)
    assert_is_uncoded_qpsk_at_4_db(load(tmp_path, UNCODED, [name]))
    assert sys.path == path


def test_an_entry_point_is_imported_only_when_named(tmp_path, installed):
    load(tmp_path, SMALL)
    assert "my_blocks" not in sys.modules
    assert_is_uncoded_qpsk_at_4_db(load(tmp_path, UNCODED))


@pytest.mark.parametrize(
    "text",
    [
        'channel = "Attenuator"',
        'channel = "my_blocks.Attenuator"',
        'channel = "my_blocks:Attenuator"',
        'channel = { type = "Map", function = "my_blocks.Slicer" }',
        'plugin = "my_blocks"',
    ],
)
def test_a_file_alone_runs_no_code(tmp_path, plugin, monkeypatch, text):
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match="line 1: unknown"):
        load(tmp_path, f"{text}\n{SMALL}")
    assert not (tmp_path / "my_blocks.py.ran").exists()


def test_a_plugins_parameters_are_checked_by_their_annotations(tmp_path, plugin):
    with pytest.raises(ValueError, match=r"line 5: link\.channel\.loss_db must be a finite number"):
        load(tmp_path, UNCODED.replace("= 3", '= "much"'), [plugin])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("1 / 0", "Cannot import the plugin .* ZeroDivisionError"),
        ("def f(:", "SyntaxError"),
        ("from harqflow.blocks import AWGN", "defines no block"),
        (PLUGIN.replace("Attenuator", "Awgn"), "both have a block called 'Awgn'"),
    ],
    ids=range(4),
)
def test_a_faulty_plugin_is_named(tmp_path, plugin, source, message):
    plugin.write_text(source)
    with pytest.raises((ImportError, ValueError), match=message):
        load(tmp_path, SMALL, [plugin])


def test_the_listing_has_installed_blocks_despite_a_broken_one(installed, capsys):
    assert main(["blocks"]) == 0
    out, err = capsys.readouterr()
    assert "Attenuator: symbols -> symbols  (from my-blocks)\n    Weakens the signal.\n" in out
    assert "parameters: loss_db = 0.0" in out
    assert err.startswith("harqflow: warning: Cannot import the entry point Gone")
