"""Dask on loopback: a real scheduler and two worker processes."""

import functools
import importlib
import itertools
import json
import os
import pickle
import platform
import re
import sys
import threading
import time
import uuid
import warnings

import attrs
import numpy as np
import pytest

from harqflow.analysis import design_feedback, make_dataset, simulate, two_shot_table
from harqflow.analysis.cli import main
from harqflow.analysis.engine.measurement import Measurement
from harqflow.analysis.engine.workers import packing
from harqflow.analysis.engine.workers.cluster import required_software, run_packed
from harqflow.analysis.engine.workers.packing import Packer
from harqflow.analysis.engine.workers.pool import Workers
from harqflow.blocks import Map, PolarCode
from harqflow.chains import HarqController, standard_link

from support.campaigns import (
    SLOW_PLUGIN,
    SMALL,
    load,
    results_of,
    saved_frames,
    small_harq,
    wait_until,
    write,
)
from support.link_warnings import shown
from support.slot_campaigns import adapting

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
OWN_MODULE = """
from harqflow.blocks import Block, Port

SCALE = 1

class Scaler:
    def apply(self, x):
        return SCALE * x

class Scaled(Block):
    input = output = Port("llrs")

    def work(self, llrs):
        return SCALE * llrs

class OwnError(Exception):
    pass
"""
SETTINGS = """
import functools, os, attrs

GAIN = 1.0

def imported():
    import own_gain
    return own_gain.GAIN

@functools.cache
def cached():
    return GAIN

def from_environment():
    return float(os.environ.get("OWN_GAIN", 1))

def from_package():
    return getattr(attrs, "OWN_GAIN", 1)
"""


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def plugin(tmp_path):
    """A file that the workers cannot import, whose channel takes 20 ms."""
    yield write(tmp_path, SLOW_PLUGIN.replace('"PAUSE", 0', '"PAUSE", 0.02'), "lone_file.py")
    sys.modules.pop("lone_file", None)


def test_the_counts_equal_the_local_runs(client):
    sweep = {"ebn0_db": [-2, -1, 3], "max_frames": 15_000, "min_errors": 300, "seed": 4}
    local = simulate(small_harq(), **sweep)
    assert [point.stop_reason for point in local.points] == [*["min_errors"] * 2, "max_frames"]
    assert simulate(small_harq(), **sweep, client=client) == local
    assert client.status == "running"


def test_a_plan_equals_the_local_one(client):
    goal = {"esn0_db": [-3, 0], "target_bler": 0.1, "frames": 1000}
    assert design_feedback(small_harq(), **goal, client=client) == design_feedback(
        small_harq(), **goal, workers=1
    )


def test_metrics_with_lambdas_equal_the_local_runs(client):
    scale = 0.1  # no binary fraction, so that the order of the sums matters
    metrics = {"work": lambda record: scale * record.receiver_tag("iterations", 2, fill=0)}
    sweep = {"ebn0_db": -1, "max_frames": 3000, "metrics": metrics}
    remote = simulate(small_harq(), **sweep, client=client)
    assert remote == simulate(small_harq(), **sweep)
    assert remote.points[0].metrics["work"] > 0
    with pytest.raises(ValueError, match="'bad' gave NaN"):
        simulate(
            small_harq(), **sweep | {"metrics": {"bad": lambda r: r.parts * np.nan}}, client=client
        )


def test_tables_and_data_sets_equal_the_local_ones(client):
    table = functools.partial(two_shot_table, PolarCode(20, (64,), "6"), [-4, -2], precision=0.3)
    assert table(client=client) == table()
    dataset = functools.partial(make_dataset, small_harq().link, range(-8, 6), per_class=20)
    remote, local = dataset(client=client), dataset()
    assert (remote.llr == local.llr).all()
    assert (remote.rvs_needed == local.rvs_needed).all()


def test_jobs_run_on_both_workers_and_come_back_in_order(client, tmp_path):
    def job(index):
        time.sleep(0.002)
        (tmp_path / str(os.getpid())).touch()
        return [index]

    endless = (functools.partial(job, index) for index in itertools.count())
    with Workers(client=client) as pool:
        assert Measurement(endless, [], lambda found: len(found) == 300).run(pool) == [*range(300)]
    processes = {int(file.name) for file in tmp_path.iterdir()}
    assert processes == {os.getpid(), *client.run(os.getpid).values()}  # here for the trial chunk
    wait_until(lambda: not client.cluster.scheduler.tasks)


def test_the_command_takes_an_address_and_sends_its_plugin(client, tmp_path, plugin, capsys):
    file = write(tmp_path, f'channel = "Slow"\n{SMALL}')
    command = ["simulate", str(file), "--json", "--plugin", str(plugin)]
    assert main(command) == 0
    local = capsys.readouterr().out
    assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert capsys.readouterr().out == local


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    """A module that the workers cannot import, with a value that differs from its file's."""
    monkeypatch.syspath_prepend(write(tmp_path, OWN_MODULE, "own_scale.py").parent)
    module = importlib.import_module("own_scale")
    module.SCALE = 3
    yield module
    del sys.modules["own_scale"]


def test_workers_see_a_value_changed_in_a_users_module(client, own_module):
    with Workers(client=client) as pool:
        assert results_of(pool, [lambda: own_module.Scaler().apply(2)]) == [6]


@pytest.mark.parametrize("knows_cloudpickles_recipe", [True, False])
def test_a_value_that_returns_to_an_earlier_one_reaches_the_workers(
    client, own_module, monkeypatch, knows_cloudpickles_recipe
):
    if not knows_cloudpickles_recipe:
        monkeypatch.setattr(packing, "_UUID", re.compile("some other identity"))
    block = own_module.Scaled()  # workers keep a block that they have unpickled
    for own_module.SCALE in 3, 5, 3:
        with Workers(client=client) as pool:
            found = set(results_of(pool, [lambda: block([1.0])[0]] * 12))
        assert found == {own_module.SCALE}


def test_a_run_keeps_its_values_when_a_worker_gets_those_of_another(own_module):
    first = Packer(copy_modules=True).pack([own_module.Scaled()]).data
    own_module.SCALE = 5
    second = Packer(copy_modules=True).pack([own_module.Scaled()]).data
    own_module.SCALE = 7
    copies = [pickle.loads(packed)[0] for packed in (first, second)]
    assert [block([1.0])[0] for block in (*copies, own_module.Scaled())] == [3, 5, 7]


def test_a_users_own_error_from_a_worker_can_be_caught(client, own_module):
    def job():
        raise own_module.OwnError

    with Workers(client=client) as pool, pytest.raises(own_module.OwnError):
        results_of(pool, [job])


def test_a_module_that_cannot_be_copied_gets_a_warning(client, own_module):
    own_module.lock, folder = threading.Lock(), os.path.dirname(own_module.__file__)
    client.run(exec, f"import sys; sys.path.append({folder!r})")
    with Workers(client=client) as pool, pytest.warns(UserWarning, match="import your modules"):
        assert results_of(pool, [lambda: own_module.Scaler.__name__]) == ["Scaler"]
    with (
        Workers(client=client) as pool,
        pytest.warns(UserWarning, match="import your modules"),
        pytest.raises(ValueError, match="other counts on a Dask worker"),
    ):
        results_of(pool, [lambda: own_module.SCALE])


def scaled_above_5_db(gain):
    link = small_harq().link
    scaled = Map(lambda x, esn0_db: x * (gain() if esn0_db > 5 else 1), "symbols")
    return HarqController(attrs.evolve(link, channel=scaled >> link.channel))


@pytest.fixture
def settings(client, tmp_path, monkeypatch):
    """A module that the workers can import, and have imported."""
    monkeypatch.syspath_prepend(write(tmp_path, SETTINGS, "own_gain.py").parent)
    client.run(exec, f"import sys; sys.path.append({str(tmp_path)!r}); import own_gain")
    yield importlib.import_module("own_gain")
    del sys.modules["own_gain"]


@pytest.mark.parametrize("way", ["imported", "cached", "from_environment", "from_package"])
def test_a_value_that_the_workers_lack_is_an_error(client, settings, monkeypatch, way):
    settings.GAIN = 0.1
    monkeypatch.setenv("OWN_GAIN", "0.1")
    monkeypatch.setattr(attrs, "OWN_GAIN", 0.1, raising=False)
    harq = scaled_above_5_db(getattr(settings, way))
    with warnings.catch_warnings(), pytest.raises(ValueError, match="other counts on a Dask"):  # noqa: PT012
        warnings.filterwarnings("ignore", "The Dask workers may import")
        simulate(harq, esn0_db=[0, 6], max_frames=1000, client=client)


@pytest.mark.parametrize("way", ["imported", "cached"])
def test_a_module_that_workers_read_from_its_file_gets_one_warning(client, settings, way):
    harq, sweep = scaled_above_5_db(getattr(settings, way)), {"esn0_db": [0, 6], "max_frames": 1000}
    with pytest.warns(UserWarning, match="may import own_gain anew") as caught:
        assert simulate(harq, **sweep, client=client) == simulate(harq, **sweep, workers=1)
    assert sum("own_gain" in str(each.message) for each in caught) == 1


def test_a_worker_with_an_environment_of_its_own_has_its_own_trial_chunk(client):
    def job():
        return int("OWN_GAIN" in os.environ)

    for worker in client.nthreads():  # one of the two does not get the first task
        client.run(exec, "import os; os.environ['OWN_GAIN'] = '2'", workers=[worker])
        with Workers(client=client) as pool, pytest.raises(ValueError, match="other counts"):
            Measurement(itertools.repeat(job), 0, lambda total: total).run(pool)
        client.run(exec, "import os; del os.environ['OWN_GAIN']", workers=[worker])


def test_a_job_that_cannot_be_repeated_runs_with_a_warning(client):
    with Workers(client=client) as pool, pytest.warns(UserWarning, match="each time that it runs"):
        assert len(results_of(pool, [uuid.uuid4] * 3)) == 3


def test_workers_in_this_process_leave_a_users_classes_alone(own_module):
    with (
        distributed.LocalCluster(
            n_workers=1, processes=False, protocol="tcp", **LOOPBACK
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        Workers(client=client) as pool,
    ):
        assert results_of(pool, [functools.partial(own_module.Scaler().apply, 2)]) == [6]
    own_module.SCALE = 4
    assert own_module.Scaler().apply(2) == 8


def test_an_error_on_a_worker_is_raised_here(client):
    with Workers(client=client) as pool, pytest.raises(ValueError, match="invalid literal"):
        results_of(pool, [functools.partial(int, "x")])


def test_the_counts_survive_a_worker_killed_midway(client, tmp_path, plugin):
    import psutil

    text = SMALL.replace("1000", "15000")
    scenario = load(tmp_path, f'channel = "Slow"\n{text}', [plugin])
    address, victim = next(iter(client.run(os.getpid).items()))
    worker, lost_tasks = client.cluster.scheduler.workers[address], []

    def kill_when_busy():
        wait_until(lambda: (tmp_path / "run").exists() and worker.processing)
        time.sleep(0.2)
        wait_until(lambda: worker.processing)
        lost_tasks.extend(worker.processing)
        psutil.Process(victim).kill()

    killer = threading.Thread(target=kill_when_busy, daemon=True)
    killer.start()
    (results,) = scenario.run(client=client, out=tmp_path / "run")
    assert lost_tasks
    assert address not in client.nthreads()
    assert results.points == load(tmp_path, text).run()[0].points


def test_a_scheduler_without_workers_is_reported_and_so_is_its_loss():
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        threading.Timer(1.5, cluster.close).start()
        with (
            pytest.warns(UserWarning, match="no workers yet"),
            pytest.raises(ConnectionError, match="scheduler was lost"),
            dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        ):
            simulate(small_harq(), ebn0_db=0, max_frames=10, client=cluster.scheduler_address)


def test_a_worker_with_another_version_refuses_its_jobs():
    with pytest.raises(ValueError, match="install the same version"):
        run_packed(b"", "0.0.0")


def test_a_worker_with_another_python_refuses_before_it_unpickles(monkeypatch):
    required = required_software()
    assert run_packed(pickle.dumps([int]), required)[0].outcomes[0].counts == 0
    monkeypatch.setattr(sys, "version_info", (3, 99, 0))
    with pytest.raises(ValueError, match=r"on Python 3\.99, but this machine has"):
        run_packed(b"not a pickle", required)


def test_a_folder_keeps_the_workers_versions_and_their_warnings(client, tmp_path):
    code = small_harq().link.code
    hard = Map(lambda llrs: (llrs < 0).astype(float), "llrs") >> code.decoder()
    harq = HarqController(standard_link(code, hard))
    with shown() as texts:
        results = simulate(harq, esn0_db=0, max_frames=2000, client=client, out=tmp_path)
    assert len(texts) == 1
    assert results.warnings == tuple(texts)
    (worker,) = json.loads((tmp_path / "campaign.json").read_text())["worker_versions"]
    assert (worker["python"], worker["numpy"]) == (platform.python_version(), np.__version__)


def test_losing_the_last_worker_is_reported_and_max_seconds_still_holds(tmp_path):
    def leave():
        wait_until(lambda: saved_frames(tmp_path))
        cluster.scale(0)

    sweep = {"ebn0_db": [0, 1], "max_frames": 1e12, "max_seconds": 3, "out": tmp_path}
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", **LOOPBACK
    ) as cluster:
        threading.Thread(target=leave, daemon=True).start()
        with pytest.warns(UserWarning, match="worker") as caught:
            results = simulate(small_harq(), **sweep, client=cluster.scheduler_address)
    assert results.points[0].stop_reason == "max_seconds"
    assert sum("lost its last worker" in str(each.message) for each in caught) == 1


def test_max_seconds_ends_a_run_that_never_had_a_worker():
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        pytest.warns(UserWarning, match="no workers yet"),
        pytest.raises(TimeoutError, match="no workers when max_seconds ran out"),
    ):
        simulate(
            small_harq(), ebn0_db=0, max_frames=9, max_seconds=0.1, client=cluster.scheduler_address
        )


def test_threads_and_a_cluster_exclude_each_other():
    with pytest.raises(ValueError, match="not both"):
        Workers(2, "unused")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r'pip install ".\[cluster\]"'):
        simulate(small_harq(), ebn0_db=0, max_frames=10, client="unused")


def test_a_slot_controller_gives_the_same_counts_on_a_cluster(client):
    sweep = {"esn0_db": [0, 2], "max_frames": 300, "metrics": {"mcs": lambda record: record.mcs}}
    assert simulate(adapting(), client=client, **sweep) == simulate(adapting(), workers=1, **sweep)
