"""Workers that are processes: the same counts as threads, and nothing left behind."""

import functools
import importlib
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from harqflow.analysis import compare_policies, simulate
from harqflow.analysis.engine.measurement import Measurement
from harqflow.analysis.engine.workers import pool as workers
from harqflow.analysis.engine.workers.pool import Workers
from harqflow.analysis.engine.workers.processes import Processes, _skip_leak_checks
from harqflow.analysis.engine.workers.trial_chunk import Timing, same_counts
from harqflow.blocks import AWGN, LDPCCode, Map, MinSumDecoder, RayleighFading
from harqflow.chains import HarqController, standard_link

from support.campaigns import results_of, wait_until

CODE = LDPCCode(k=2000, rate=1 / 2)
SWEEP = {"esn0_db": [3, 6], "max_frames": 1500, "seed": 4}
SCRIPT = """
import os, pathlib
from harqflow.analysis import simulate
from harqflow.blocks import AWGN, LDPCCode, Map, MinSumDecoder
from harqflow.chains import HarqController, standard_link

print("started", flush=True)
code, scale = LDPCCode(k=2000, rate=1 / 2), 0.9
block = Map(lambda x: pathlib.Path(f"{os.getpid()}.pid").touch() or scale * x, "symbols")
harq = HarqController(standard_link(code, MinSumDecoder(code), channel=block >> AWGN()))
simulate(harq, esn0_db=3, max_frames=10**9, workers=2)
"""
MODULE = """
import functools

SCALE = 1.0

@functools.cache
def cached_scale():
    return SCALE

def through_a_cache(symbols, esn0_db):  # neither matters at the first SNR
    return symbols * (cached_scale() if esn0_db > 5 else 1)

def through_an_import(symbols, esn0_db):
    if esn0_db < 5:
        return symbols
    import own_settings
    return symbols * own_settings.SCALE
"""


@pytest.fixture
def processes(monkeypatch):
    monkeypatch.setenv("HARQFLOW_WORKERS", "processes")


def harq_with(function):
    channel = Map(function, "symbols") >> RayleighFading() >> AWGN()
    return HarqController(standard_link(CODE, MinSumDecoder(CODE), channel=channel))


def counts_of(harq, workers, **options):
    return [point.counts for point in simulate(harq, **SWEEP, workers=workers, **options).points]


def worker_ids(folder):
    return {int(file.stem) for file in folder.glob("*.pid")} - {os.getpid()}


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_lambdas_give_the_same_counts_in_processes(processes, tmp_path):
    harq = harq_with(lambda x: (tmp_path / f"{os.getpid()}.pid").touch() or 0.9 * x)
    metrics = {"sent": lambda record: record.parts}
    assert counts_of(harq, 2, metrics=metrics) == counts_of(harq, 1, metrics=metrics)
    assert worker_ids(tmp_path)
    assert not any(map(is_running, worker_ids(tmp_path)))


def test_only_the_trial_chunk_runs_here_too(processes, tmp_path):
    def job(number):
        (tmp_path / f"{number}-{os.getpid()}").touch()
        return number

    with Workers(2) as pool:
        assert results_of(pool, [functools.partial(job, n) for n in range(40)]) == list(range(40))
    assert [file.name for file in tmp_path.glob(f"*-{os.getpid()}")] == [f"0-{os.getpid()}"]
    assert len(list(tmp_path.iterdir())) == 41


@pytest.mark.parametrize("mode", ["threads", "processes"])
@pytest.mark.parametrize("share", [lambda done: done / 600, lambda done: 1 - (600 - done) / 1e9])
def test_few_jobs_run_past_the_expected_end(monkeypatch, mode, share):
    monkeypatch.setenv("HARQFLOW_WORKERS", mode)
    numbers = itertools.count()
    jobs = (functools.partial(list, [number]) for number in numbers)
    with Workers(2) as pool:
        found = Measurement(jobs, [], lambda found: share(len(found))).run(pool)
    assert found == list(range(600))
    assert next(numbers) <= 600 + pool.count


def test_an_error_in_the_trial_job_is_raised(processes):
    with Workers(2) as pool, pytest.raises(ValueError, match="invalid literal"):
        results_of(pool, [functools.partial(int, "x")] * 10)


def test_a_block_that_keeps_state_stays_in_threads(processes):
    seen = []
    harq = harq_with(lambda x: seen.append(len(x)) or x)
    counts_of(harq, 1)
    seen.clear()
    counts_of(harq, 1)
    frames_seen = sum(seen)
    seen.clear()
    with pytest.warns(UserWarning, match="uses threads, since .* changes as it runs"):
        counts_of(harq, 2)
    assert sum(seen) == frames_seen


def test_a_block_that_cannot_be_pickled_stays_in_threads(processes):
    lock = threading.Lock()
    harq = harq_with(lambda x: x * (not lock.locked()))
    with pytest.warns(UserWarning, match="uses threads, since its jobs cannot be sent"):
        assert counts_of(harq, 2) == counts_of(harq, 1)


def test_a_block_that_differs_in_a_process_stays_in_threads(processes):
    here = os.getpid()
    harq = harq_with(lambda x: x * (os.getpid() == here))
    with pytest.warns(UserWarning, match="another result in a process"):
        assert counts_of(harq, 2) == counts_of(harq, 1)


@pytest.mark.parametrize("function", ["through_a_cache", "through_an_import"])
def test_a_changed_module_is_never_read_afresh(processes, tmp_path, monkeypatch, function):
    (tmp_path / "own_settings.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "own_settings", raising=False)
    module = importlib.import_module("own_settings")
    module.SCALE = 0.1
    harq = harq_with(getattr(module, function))
    with pytest.warns(UserWarning, match="had to import own_settings anew"):
        assert counts_of(harq, 2) == counts_of(harq, 1)


@pytest.mark.parametrize(
    "setting",
    [
        lambda: globals().get("CODE"),
        lambda: getattr(sys.modules.get(__name__), "CODE", None),
        lambda: next(globals().get(name) for name in ["CODE"]),
    ],
)
def test_a_lookup_by_name_stays_in_threads(processes, setting):
    harq = harq_with(lambda x, esn0_db: x * (esn0_db < 5 or setting() is not None))
    with pytest.warns(UserWarning, match="looks up values through"):
        assert counts_of(harq, 2) == counts_of(harq, 1)


def test_timings_do_not_keep_a_comparison_in_threads(processes):
    def compared(workers):
        return compare_policies(600, code=LDPCCode(400, 1 / 2), ebn0_db=[0, 2, 4], workers=workers)

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The run uses threads")
        assert compared(2) == compared(1)


def test_closing_with_tasks_in_line_leaves_no_error_in_a_thread(monkeypatch):
    errors, job = [], functools.partial(time.sleep, 0.02)
    monkeypatch.setattr(threading, "excepthook", errors.append)
    with closing(Processes(1)) as pool:
        tasks = [pool.submit(pool.packer.pack([job])) for _ in range(12)]
        tasks[0].result()
    assert not errors
    assert all(task.done() for task in tasks)


def test_a_setting_that_matters_only_at_a_later_point_is_noticed(processes, monkeypatch):
    monkeypatch.setattr(psutil, "OWN_GAIN", 0.1, raising=False)
    harq = harq_with(lambda x, esn0_db: x * (getattr(psutil, "OWN_GAIN", 1) if esn0_db > 5 else 1))
    with pytest.warns(UserWarning, match="another result in a process"):
        assert counts_of(harq, 2) == counts_of(harq, 1)


def test_a_process_that_dies_costs_no_frame(processes):
    here = os.getpid()
    harq = harq_with(lambda x, esn0_db: x if os.getpid() == here or esn0_db < 5 else os._exit(1))
    with pytest.warns(UserWarning, match="The run uses threads"):
        assert counts_of(harq, 2) == counts_of(harq, 1)


def test_processes_run_without_lokys_private_names(processes, monkeypatch):
    from joblib.externals import loky

    def public_only(*arguments, real=loky.ProcessPoolExecutor, **options):
        executor = real(*arguments, **options)
        return SimpleNamespace(submit=executor.submit, shutdown=executor.shutdown)

    monkeypatch.setattr(loky, "ProcessPoolExecutor", public_only)
    monkeypatch.setattr(loky.backend, "resource_tracker", SimpleNamespace(), raising=False)
    with warnings.catch_warnings(), Workers(2) as pool:
        warnings.filterwarnings("error", "The run uses threads")
        assert results_of(pool, [int] * 5) == [0] * 5
    monkeypatch.delattr(loky, "process_executor")
    monkeypatch.setitem(sys.modules, "joblib.externals.loky.process_executor", None)
    _skip_leak_checks()


def test_an_error_in_a_process_is_raised_here_and_ends_them_all(processes, tmp_path):
    def fails_at_a_high_snr(symbols, esn0_db):
        (tmp_path / f"{os.getpid()}.pid").touch()
        if np.max(esn0_db) > 5:
            raise ArithmeticError("too good")
        return symbols

    with pytest.raises(ArithmeticError, match="too good"):
        counts_of(harq_with(fails_at_a_high_snr), 2)
    assert worker_ids(tmp_path)
    assert not any(map(is_running, worker_ids(tmp_path)))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_script_without_a_main_guard_runs_once_and_leaves_no_process(processes, tmp_path, stop):
    (tmp_path / "script.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "script.py"]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as run:
        try:
            wait_until(lambda: len(worker_ids(tmp_path)) == 3 or run.poll() is not None)
            children = [child.pid for child in psutil.Process(run.pid).children(recursive=True)]
            (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)  # Ctrl-C reaches all
            output, errors = run.communicate(timeout=120)
        finally:
            run.kill()
    wait_until(lambda: not any(map(is_running, children)))
    assert output.count("started") == 1
    assert errors.count("Traceback") <= 1


@pytest.mark.parametrize(
    ("reports", "seconds_left"),
    [
        ([], 0),
        ([(9, 0.01), (9.1, 0.02)], 0),
        ([(9, 0.1), (10, 0.2)], 8),  # the time until the first report does not count
        ([(0, 0), (1, 0.75)], 1),
        ([(0, 0), (19, 0.95)], 1),
        ([(0, 0), (5, 0)], 5),
        ([(0, 0.5), (1, 1), (2, 0), (3, 0.2)], 4),
    ],
)
def test_the_time_left_follows_from_the_reports(monkeypatch, reports, seconds_left):
    length, clock = workers._RunLength(), SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(workers, "time", clock)
    for now, share in reports:
        clock.monotonic = lambda now=now: now
        length.note(share)
    assert length.seconds_left() == pytest.approx(seconds_left)


@pytest.mark.parametrize(
    ("mode", "left", "moves"), [("auto", 3.9, False), ("auto", 4.1, True), ("threads", 99, False)]
)
def test_only_a_long_run_moves_to_processes(monkeypatch, mode, left, moves):
    monkeypatch.setenv("HARQFLOW_WORKERS", mode)
    monkeypatch.setattr(workers._RunLength, "seconds_left", lambda _: left)
    with Workers(2) as pool:
        assert results_of(pool, [int]) == [0]  # in a thread, while any processes start
        assert bool(multiprocessing.active_children()) == moves
        wait_until(lambda: pool.is_isolated == moves)
        assert results_of(pool, [int] * 5) == [0] * 5
        assert pool.is_isolated == moves


@pytest.mark.parametrize(
    ("other", "is_same"),
    [
        ((3, np.float32([1.0000001, np.nan]), np.array([1, 2]), Timing(9)), True),
        ((4, np.float32([1, np.nan]), np.array([1, 2]), Timing(1)), False),
        ((3, np.float32([1.001, np.nan]), np.array([1, 2]), Timing(1)), False),
        ((3, np.float32([1, np.nan, 0]), np.array([1, 2]), Timing(1)), False),
        ((3, np.float32([1, np.nan]), np.array([1, 3]), Timing(1)), False),
    ],
)
def test_a_trial_chunk_allows_only_for_rounding_and_timings(other, is_same):
    assert same_counts((3, np.float32([1, np.nan]), np.array([1, 2]), Timing(1)), other) == is_same


def test_an_unknown_mode_is_refused(monkeypatch):
    monkeypatch.setenv("HARQFLOW_WORKERS", "fork")
    with pytest.raises(ValueError, match=r"HARQFLOW_WORKERS.*'threads'"):
        counts_of(harq_with(lambda x: x), 2)
