"""Workers that are processes: the same counts as threads, and nothing left behind."""

import functools
import importlib
import itertools
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import closing

import numpy as np
import psutil
import pytest

from harqflow.analysis import compare_policies, simulate
from harqflow.analysis.engine.workers import local
from harqflow.analysis.engine.workers.pool import Workers
from harqflow.analysis.engine.workers.processes import Processes
from harqflow.blocks import AWGN, LDPCCode, Map, MinSumDecoder, RayleighFading
from harqflow.chains import HarqController, standard_link

from support.campaigns import wait_until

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

def through_a_cache(symbols, esn0_db):  # neither matters at the first SNR, where the trial runs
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


def test_after_the_first_jobs_all_run_in_processes(processes):
    here = os.getpid()

    def job(number):  # the first runs in both places, and must give the same there
        return number, number > 0 and os.getpid() != here

    with Workers(2) as pool:
        jobs = [functools.partial(job, number) for number in range(40)]
        assert list(pool.in_order(jobs)) == [(i, i > 0) for i in range(40)]


@pytest.mark.parametrize("mode", ["threads", "processes"])
@pytest.mark.parametrize("expected", [0, 600])
def test_few_jobs_run_past_the_expected_end(monkeypatch, mode, expected):
    monkeypatch.setenv("HARQFLOW_WORKERS", mode)
    numbers, found = itertools.count(), []
    jobs = (functools.partial(abs, number) for number in numbers)
    with Workers(2) as pool, closing(pool.in_order(jobs, lambda: expected - len(found))) as results:
        while len(found) < 600:
            found.append(next(results))
    assert found == list(range(600))
    assert next(numbers) <= 600 + pool.count


def test_an_error_in_the_trial_job_is_raised(processes):
    with Workers(2) as pool, pytest.raises(ValueError, match="invalid literal"):
        list(pool.in_order([functools.partial(int, "x")] * 10))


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
    errors, job = [], functools.partial(time.sleep, 0.2)
    monkeypatch.setattr(threading, "excepthook", errors.append)
    with closing(Processes(1)) as pool:
        threading.Thread(target=pool.audition(job)).start()  # it blocks SIGINT in its thread
        wait_until(lambda: not pool.has_auditions)
        tasks = [pool.submit([job]) for _ in range(12)]
        tasks[0].result()
        pool._executor._call_queue.full = lambda: not pool._is_closed  # as if one had just ended
    assert not errors
    assert tasks[-1].exception(timeout=0)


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
    ("waiting", "elapsed", "share_done", "pays"),
    [(0.5, 1, 0.01, True), (0.001, 1, 0.01, False), (0.5, 1, 0.6, False), (0.5, 0.1, 0.001, False)],
)
def test_processes_start_only_if_waiting_would_cost_more(
    monkeypatch, waiting, elapsed, share_done, pays
):
    monkeypatch.delenv("HARQFLOW_WORKERS", raising=False)
    monkeypatch.setattr(local.time, "monotonic", lambda: 0.0)
    pool = local.LocalPool(2)
    monkeypatch.setattr(local.time, "monotonic", lambda: elapsed)
    pool.share_done = share_done
    pool._waiting_shares.extend([waiting] * 8)
    assert pool._processes_would_pay() == pays


def test_a_point_that_ends_before_the_trial_does_not_keep_the_run_in_threads(monkeypatch):
    monkeypatch.delenv("HARQFLOW_WORKERS", raising=False)
    answers = iter([False] * 3)
    monkeypatch.setattr(local.LocalPool, "_processes_would_pay", lambda _: next(answers, True))
    jobs = [functools.partial(time.sleep, seconds) for seconds in (0, 0.5, 0.5, 0)]
    with closing(local.LocalPool(2)) as pool:
        with closing(pool.in_order(jobs)) as results:
            next(results)  # the fourth job is the trial, and both threads are busy
        wait_until(lambda: not pool._processes.has_auditions)
        assert pool._processes.submit(jobs[:1]).result().results == [None]


def test_an_unknown_mode_is_refused(monkeypatch):
    monkeypatch.setenv("HARQFLOW_WORKERS", "fork")
    with pytest.raises(ValueError, match=r"HARQFLOW_WORKERS.*'threads'"):
        counts_of(harq_with(lambda x: x), 2)
