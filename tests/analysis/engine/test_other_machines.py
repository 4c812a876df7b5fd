"""Folders that move between CPUs, and what differs on Windows, for which mocks stand in."""

import json
import os
import subprocess
import sys
import threading
from types import FunctionType, SimpleNamespace

import attrs
import numpy as np
import pytest

from harqflow.analysis import simulate
from harqflow.analysis.cli import main
from harqflow.analysis.engine.campaign.fingerprint import sketches
from harqflow.analysis.engine.workers import processes
from harqflow.blocks import Constellation, LDPCCode, Map, SPADecoder
from harqflow.chains import EarlyFeedback, HarqController, Link, LinkWarning, standard_link
from harqflow.predictors import FeaturePredictor, load_predictor

from support.campaigns import SMALL, load, small_harq, write
from support.released_programs_0_2 import DATA

CODE = LDPCCode(k=200, rate=1 / 2)
RUN = {"esn0_db": 0, "max_frames": 20, "workers": 1}
PLANNED = """
code = { type = "ldpc", k = 200, rate = "1/3" }
decoder = "min-sum"
harq = { policy = "plan", target_bler = 0.2, feedback_bits = 2, frames = 300 }
sweep = { ebn0_db = [0.1, 2.3], max_frames = 20 }
"""
COPY = {"co_qualname": "copy"}  # to stand for the function in another version of NumPy
WAVE = np.sin(np.linspace(0, 2 * np.pi, 5001))


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("harqflow.analysis.engine.campaign.folder.Folder.save_results", lambda _: 0)


def pretrained(shift_db=0.0):
    predictor = FeaturePredictor.pretrained(CODE)
    model = attrs.evolve(predictor.model, thresholds_db=predictor.model.thresholds_db + shift_db)
    return attrs.evolve(predictor, model=model)


def early(predictor, iterations=12, risk=0.01):
    link = standard_link(CODE, SPADecoder(CODE, iterations), predictor)
    return HarqController(link, EarlyFeedback(risk=risk))


def drop_sketches(folder):
    """Leave what releases 0.1 and 0.2 stored."""
    state = json.loads((folder / "campaign.json").read_text())
    del state["variants"][0]["sketches"]
    write(folder, json.dumps(state), "campaign.json")


def test_a_predictor_may_differ_by_rounding_and_no_more(tmp_path):
    first = simulate(early(pretrained(1e-14)), **RUN, out=tmp_path)
    with pytest.warns(UserWarning, match="last digits of numbers in rx"):
        resumed = simulate(early(pretrained()), **RUN, out=tmp_path)
    assert (resumed.points, resumed.warnings) == (first.points, ())
    assert resumed.chain != first.chain
    with pytest.raises(ValueError, match="differs in rx, in real numbers"):
        simulate(early(pretrained(1e-5)), **RUN, out=tmp_path)


def test_a_masked_arrays_mask_is_no_matter_of_rounding(tmp_path):
    def erasing(count):
        scales = np.ma.array(np.ones(400), mask=np.arange(400) < count)
        link = standard_link(CODE)
        erase = Map(lambda llrs: llrs * scales.filled(0), "llrs")
        return HarqController(attrs.evolve(link, rx=link.rx[:1] >> erase >> link.rx[1:]))

    simulate(erasing(1), **RUN, out=tmp_path)
    with pytest.raises(ValueError, match=r"differs in rx\."):
        simulate(erasing(80), **RUN, out=tmp_path)


def test_an_earlier_releases_predictor_is_taken_on_trust(tmp_path):
    simulate(early(pretrained(1e-14)), **RUN, out=tmp_path)
    drop_sketches(tmp_path)
    fitted = load_predictor(DATA / "model.json")
    with pytest.warns(LinkWarning, match="another decoder"):
        hasty = early(pretrained(), 9)
    for other in hasty, early(pretrained(), risk=0.1), early(fitted):
        with pytest.raises(ValueError, match="different scenario"):
            simulate(other, **RUN, out=tmp_path)
    with pytest.warns(UserWarning, match="taken to be the same"):
        simulate(early(pretrained()), **RUN, out=tmp_path)
    (kept,) = simulate(early(pretrained()), **RUN, out=tmp_path).warnings
    assert "taken to be the same" in kept


def test_a_predictor_from_a_file_is_not_taken_for_the_pretrained_one(tmp_path):
    text = (
        'code = { type = "ldpc", k = 200, rate = "1/2" }\nharq.policy = "early-feedback"\n'
        "sweep = { esn0_db = [0], max_frames = 20 }\n"
    )
    load(tmp_path, f"{text}predictor.file = '{DATA / 'model.json'}'").run(out=tmp_path / "run")
    drop_sketches(tmp_path / "run")
    with pytest.raises(ValueError, match="differs in rx"):
        load(tmp_path, text).run(out=tmp_path / "run")


def test_the_same_predictor_excuses_no_other_change(tmp_path):
    def clipping(limit):
        return early(Map(lambda llrs: llrs.clip(-limit, limit), "llrs") >> pretrained())

    simulate(clipping(20), **RUN, out=tmp_path)
    drop_sketches(tmp_path)
    with pytest.raises(ValueError, match="differs in rx"):
        simulate(clipping(21), **RUN, out=tmp_path)


@pytest.mark.filterwarnings("ignore::harqflow.chains.LinkWarning")  # too few frames for the plan
@pytest.mark.filterwarnings("ignore:.*in the last digits of numbers in policy")
def test_a_plan_for_a_sweep_of_ebn0_resumes_with_another_logarithm(tmp_path, monkeypatch):
    with monkeypatch.context() as other_cpu:
        exact = Link.esn0_db
        other_cpu.setattr(Link, "esn0_db", lambda link, db: db + (exact(link, 0.0) + 4e-16))
        load(tmp_path, PLANNED).run(out=tmp_path / "run", workers=1)
    stored = (tmp_path / "run/campaign.json").read_text()
    for change in id, drop_sketches:
        write(tmp_path / "run", stored, "campaign.json")
        change(tmp_path / "run")
        with pytest.raises(ValueError, match="differs in policy"):
            load(tmp_path, PLANNED.replace("2.3", "2.301")).run(out=tmp_path / "run")
        load(tmp_path, PLANNED).run(out=tmp_path / "run")


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        (0.3, 3 * 0.1, True),
        (0.67, 0.670001, False),
        (4e-21, 5e-21, False),
        (0.0, 1e-30, False),
        (1.0, -1.0, False),
        (np.inf, np.nan, False),
        ((1.0, 2.0), (2.0, 1.0), False),
        (np.array([1e30, 0.01]), np.array([1e30, 0.02]), False),
        (WAVE, WAVE + 2e-16, True),
        (WAVE, WAVE + 1e-5 * (np.arange(5001) == 1000), False),
        (np.float32(WAVE), np.nextafter(np.float32(WAVE), np.float32(2)), True),
        (np.float32(WAVE), np.float32(WAVE + 0.01 * (np.arange(5001) == 1000)), False),
        (np.arange(3, dtype=np.int32), np.arange(3, dtype=np.int64), True),
        (np.copy, FunctionType(np.flip.__wrapped__.__code__.replace(**COPY), vars(np)), True),
        (np.copy, np.flip, False),
        (10**12, 10**12 + 1, False),
        (Constellation([1, 1j, -1, -1j]), Constellation(1j ** np.arange(4.0) + 1e-7), True),
        (Constellation([1, 1j, -1, -1j]), Constellation([1, 1j, -1j, -1]), False),
    ],
)
def test_sketches_allow_only_for_rounding(one, other, is_same):
    first, second = (
        sketches(small_harq(), {"m": lambda record, held=held: 0})["the metric 'm'"]
        for held in (one, other)
    )
    assert first.matches(second) == is_same


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*was made for another decoder")
def test_a_folder_resumes_with_other_instructions(tmp_path):
    file = write(tmp_path, SMALL.replace("stop-and-wait", "early-feedback"))
    command = ["simulate", str(file), "--out", str(tmp_path / "run")]
    features = "X86_V3 X86_V4 AVX512_ICL AVX512_SPR AVX2 FMA3 AVX512F AVX512_SKX"
    older = os.environ | {"NPY_DISABLE_CPU_FEATURES": features, "OPENBLAS_CORETYPE": "Nehalem"}
    subprocess.run([sys.executable, "-m", "harqflow.analysis.cli", *command], env=older, check=True)
    assert main(command) == 0


def test_a_worker_on_windows_ends_with_its_parent(monkeypatch):
    ended = threading.Event()
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        windows = SimpleNamespace(getppid=lambda: parent.pid, _exit=lambda status: ended.set())
        monkeypatch.setattr(processes, "os", windows)
        monkeypatch.setattr(processes, "_IS_WINDOWS", True)
        threading.Thread(target=processes._end_with_parent, args=[parent.pid], daemon=True).start()
        assert not ended.wait(0.1)
        parent.kill()
    assert ended.wait(60)
    ended.clear()
    processes._end_with_parent(parent.pid)  # it died before the worker had started
    assert ended.is_set()


def test_without_psutil_a_run_stays_in_threads(monkeypatch):
    monkeypatch.setitem(sys.modules, "psutil", None)
    monkeypatch.setenv("HARQFLOW_WORKERS", "processes")
    with pytest.warns(UserWarning, match="uses threads.*psutil"):
        simulate(small_harq(), esn0_db=0, max_frames=20, workers=2)


def test_a_program_without_a_console_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", None)
    assert simulate(small_harq(), **RUN) == simulate(small_harq(), **RUN, progress=True)
    assert main(["check", str(tmp_path / "missing.toml")]) == 1
    assert capsys.readouterr().out == ""
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["check", str(write(tmp_path))]) == 0


def test_ctrl_c_during_the_imports_gives_one_line():
    code = (
        "import runpy, signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def press(event, arguments):\n"
        "    if event == 'import' and arguments[0] == 'numpy':\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(press)\n"
        "runpy.run_module('harqflow.analysis.cli', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "harqflow: interrupted\n")
