"""A real Dask cluster on loopback: a scheduler here, and two worker processes."""

import json
import operator
import os
import signal
from functools import partial

import pytest

from bmsgen.errors import BmsgenError
from bmsgen.logs.writing import write_log
from bmsgen.outputs import write_file
from bmsgen.simulation import simulate
from bmsgen.workers import cluster as cluster_module
from bmsgen.workers import run_tasks

distributed = pytest.importorskip("distributed")


def local_cluster(workers):
    return distributed.LocalCluster(
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        n_workers=workers,
        threads_per_worker=1,
        scheduler_kwargs={"allowed_failures": 1, "dashboard": False},
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


class KillMidway(distributed.SchedulerPlugin):
    """Once a task has finished, kills a worker that has another in hand."""

    def __init__(self, cluster):
        self.cluster, self.is_midway, self.killed = cluster, False, False

    def transition(self, key, start, finish, *arguments, **keywords):
        self.is_midway |= finish == "memory"
        busy = [worker for worker in self.cluster.scheduler.workers.values() if worker.processing]
        if self.is_midway and busy and not self.killed:
            os.kill(self.cluster.workers[busy[0].name].pid, signal.SIGKILL)
            self.killed = True


@pytest.fixture
def killer(cluster):
    cluster.wait_for_workers(2)
    plugin = KillMidway(cluster)
    cluster.scheduler.add_plugin(plugin, name="killer")
    yield plugin
    cluster.scheduler.remove_plugin("killer")


def test_fleet_gives_the_same_models_and_ranking_with_a_worker_killed(
    cli, cluster, killer, tmp_path
):
    for seed in range(5):
        pack = simulate(2, groups=1, pack_seed=seed)
        write_log(pack, tmp_path / "fleet" / f"pack{seed}" / "log.parquet")

    def run(models, *where):
        # Relative paths, which the workers cannot resolve by themselves.
        training = "train", "fleet", "-o", models, "--method", "pca", "--until", "50%"
        assert cli("fleet", *training, *where, cwd=tmp_path).returncode == 0
        scan = cli("fleet", "scan", models, "fleet", "--json", *where, cwd=tmp_path)
        saved = [path.read_bytes() for path in sorted(tmp_path.glob(f"{models}/*/model.json"))]
        return json.loads(scan.stdout), saved

    ranking, saved = run("on-cluster", "--scheduler", cluster.scheduler_address)
    assert killer.killed
    assert [pack["samples"] for pack in ranking["packs"]] == [7200] * 5
    assert (ranking, saved) == run("local", "--workers", 1)


def test_evaluate_gives_the_same_figures_with_a_worker_killed(cli, cluster, killer):
    campaign = "evaluate", "--method", "pca", "--groups", 3, "--sensors", "coarse", "--json"
    campaign += "--fault", "internal-short", "--magnitude", 0.9
    on_cluster = cli(*campaign, "--scheduler", cluster.scheduler_address)
    assert killer.killed
    assert json.loads(on_cluster.stdout) == json.loads(cli(*campaign, "--workers", 1).stdout)


def test_an_error_comes_back(cluster, tmp_path):
    task = partial(write_file, tmp_path, "")
    with pytest.raises(BmsgenError, match="not a regular file"):
        run_tasks(operator.call, [task], scheduler=cluster.scheduler_address)


def test_workers_of_another_version_are_refused(cluster, monkeypatch):
    monkeypatch.setattr("bmsgen.workers.cluster.__version__", "0.0.0")
    with pytest.raises(BmsgenError, match="same version"):
        run_tasks(abs, [1], scheduler=cluster.scheduler_address)


def test_a_task_that_always_kills_its_worker_is_given_up(cluster):
    tasks = [partial(os._exit, 9)]
    address = cluster.scheduler_address
    assert run_tasks(operator.call, tasks, scheduler=address, on_crash=lambda task: 7) == [7]


def test_a_cluster_without_workers_or_scheduler_is_an_error_not_a_hang(monkeypatch):
    for patience in ("WITHOUT_WORKERS", "BETWEEN_CHECKS"):
        monkeypatch.setattr(cluster_module, f"_SECONDS_{patience}", 0.1)
    with local_cluster(0) as empty:
        address = empty.scheduler_address
        with pytest.raises(BmsgenError, match="no worker"):
            run_tasks(abs, [1], scheduler=address)
    monkeypatch.setattr(cluster_module, "_SECONDS_TO_CONNECT", 0.2)
    with pytest.raises(BmsgenError, match="cannot reach"):
        run_tasks(abs, [1], scheduler=address)
