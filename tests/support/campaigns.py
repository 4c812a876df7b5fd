"""Small scenarios, and ways to run the command on them."""

import json
import subprocess
import sys
import time

from harqflow.analysis.engine.measurement import Measurement
from harqflow.analysis.frontend.scenario import load_scenario
from harqflow.blocks import LDPCCode, MinSumDecoder, PolarCode, SCLDecoder
from harqflow.chains import HarqController, StopAndWait, standard_link

COMMAND = [sys.executable, "-m", "harqflow.analysis.cli"]

SMALL = """\
seed = 1

[code]
type = "ldpc"
k = 200
rate = "1/2"

[decoder]
type = "min-sum"
iterations = 8

[harq]
policy = "stop-and-wait"
rv_order = [0, 2]

[sweep]
ebn0_db = [-2, -1]
max_frames = 1000
"""

SLOW_PLUGIN = """\
import os
import time

from harqflow.blocks import Map


def wait(symbols):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return symbols


Slow = Map(wait, "symbols")
"""
"""A channel that draws out a run by $PAUSE seconds a call, at no cost in processor time."""


def small_harq(iterations=8):
    """The controller that SMALL describes. A chunk has 748 frames."""
    code = LDPCCode(k=200, rate=1 / 2)
    return HarqController(standard_link(code, MinSumDecoder(code, iterations)), StopAndWait((0, 2)))


def leaky_harq():
    """A controller whose short CRC lets many wrong frames through. A chunk has 2048 frames."""
    code = PolarCode(k=20, lengths=(64,), crc="6")
    return HarqController(standard_link(code, SCLDecoder(code, 2)), StopAndWait((0,)))


def write(folder, text=SMALL, name="scenario.toml"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def load(folder, text=SMALL, plugins=()):
    return load_scenario(write(folder, text), plugins)


def contents(folder):
    """Every file's bytes, to show that nothing was changed."""
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def saved_frames(folder):
    """The frames that a campaign's folder has on disk now."""
    if not (folder / "campaign.json").exists():
        return 0
    variants = json.loads((folder / "campaign.json").read_text())["variants"]
    return sum(point["full_chunks"]["frames"] for v in variants for point in v["points"])


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **pipes, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def results_of(pool, jobs):
    """What each of `jobs` gives on the workers of `pool`."""
    return Measurement(jobs, [], add=lambda found, result: [*found, result]).run(pool)
