"""``[compute] scheduler``, with workers that are processes of their own."""

import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest
import xarray as xr
from distributed import LocalCluster

from benchmarks.service import eventually, free_port
from fdcore import parallel
from fdflows.jobs import cluster as compute
from tests.flows.dropping import Town

pytestmark = pytest.mark.usefixtures("lean")

# To a worker, the network's folder does not exist.
WORKER = """
import sys
from distributed.cli.dask_worker import main
hidden, address = sys.argv[1:]
def hide(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and hidden in str(arguments[0]):
        raise FileNotFoundError(arguments[0])
sys.addaudithook(hide)
main([address, *"--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-nanny --nthreads 1".split()])
"""
MODELS = '"persistence", "climatology", "sarh", "cycle_arima", "kernel", "boosted"'


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, silence_logs=50, **options) as cluster:
        yield cluster


def town_on(address, folder, models='"persistence", "climatology"'):
    town = Town(folder, days=40, more=f'[compute]\nscheduler = "{address}"' if address else "")
    town.config.write_text(town.config.read_text().replace('"persistence", "climatology"', models))
    return town


def kill_mid_job(scheduler, worker):
    def is_busy():
        states = [s for s in [*scheduler.workers.values()] if s.pid == worker.pid]
        return any(state.processing for state in states)

    thread = threading.Thread(target=lambda: eventually(is_busy, 120, 0.002) and worker.kill())
    thread.start()
    return thread


def test_workers_that_share_no_disk_give_the_same_forecast_also_as_they_die(
    tmp_path, cluster, monkeypatch
):
    alone = town_on(None, tmp_path / "alone", MODELS)
    alone.run()
    town = town_on(cluster.scheduler_address, tmp_path / "spread", MODELS)
    command = [sys.executable, "-c", WORKER, str(town.config.parent), cluster.scheduler_address]
    with ExitStack() as stack:
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        for worker in workers:
            stack.enter_context(worker)
            stack.callback(worker.kill)
        eventually(lambda: len(cluster.scheduler.workers) == 2)

        killer = kill_mid_job(cluster.scheduler, workers[0])
        assert not any("dask" in warning for warning in town.run()["warnings"])
        killer.join()
        assert workers[0].wait(10) == -9 and cluster.scheduler.n_tasks > 12
        xr.testing.assert_equal(town.forecast(), alone.forecast())

        monkeypatch.setattr(parallel, "PATIENCE", 1)
        killer = kill_mid_job(cluster.scheduler, workers[1])
        assert any("left work undone" in warning for warning in town.run("--refit")["warnings"])
        killer.join()
        xr.testing.assert_equal(town.forecast(), alone.forecast())


@pytest.mark.parametrize("complaint", ["has no workers", "no dask scheduler answers"])
def test_an_unusable_cluster_stops_a_person_but_not_the_service(
    tmp_path, cluster, complaint, monkeypatch, capsys
):
    monkeypatch.setattr(compute, "TIMEOUT", 1)
    town = town_on(None, tmp_path)
    address = cluster.scheduler_address if "workers" in complaint else f"127.0.0.1:{free_port()}"
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", address)
    assert town.command("run") == 2 and complaint in capsys.readouterr().err
    assert complaint in town.run_on_schedule()["warnings"][0]
