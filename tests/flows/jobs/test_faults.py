"""The faults that a run must survive. Those of the whole service are in test_serve.py."""

import errno
import itertools
import json
import os
import resource
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
import xarray as xr

from fdcore.sources.web import client
from fdcore.text.formats import utc_text
from fdcore.workdir.runs import latest_issue, published_runs, read_record
from tests.flows.dropping import Town, band, forecast_on_schedule
from tests.flows.towns import contents
from tests.sources.web import services
from tests.sources.web.pulling import Puller
from tests.synthetic import HOUR, city

pytestmark = [
    pytest.mark.usefixtures("lean"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]


@pytest.fixture
def town(tmp_path):
    """It has one run, and an hour's readings that it has not pulled."""
    town = Town(tmp_path, days=8)
    town.run()
    town.advance()
    return town


def status_of_child(town, prepare, *options):
    """Run in a forked process, after ``prepare`` has set the fault up there."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    status = 99
    try:
        dask.config.set(scheduler="synchronous")  # the pool's threads were not forked
        prepare()
        status = town.command("run", *options)
    finally:
        os._exit(status)


def at_change(number, town, act):
    """Have ``act`` come before the ``number``-th rename in the workdir, which commits a change."""
    changes = itertools.count()

    def hook(event, arguments):
        if event == "os.rename" and str(town.workdir) in str(arguments[0]):  # noqa: SIM102
            if next(changes) == number:
                act()

    return lambda: sys.addaudithook(hook)


def check_that_nothing_is_lost_and_the_next_run_succeeds(town):
    record = read_record(town.workdir / "latest")
    assert set(record["products"].values()) == {"written"}
    assert f"{town.forecast()['forecast_reference_time'].values}"[:19] == record["issued"][:19]
    assert town.holds(town.now - HOUR)
    record = town.run()
    assert (record["issued"], record["warnings"]) == (utc_text(town.now), [])
    assert town.holds(town.now)
    assert not [*town.workdir.rglob(".partial-*"), *town.workdir.glob(".publishing-*")]


def restorer(town):
    copy = shutil.copytree(town.workdir, town.workdir.with_name("copy"), symlinks=True)

    def restore():
        shutil.rmtree(town.workdir)
        shutil.copytree(copy, town.workdir, symlinks=True)

    return restore


def test_kill_9_at_each_step_of_a_pull_refit_and_publish(town):
    restore, survivors = restorer(town), set()
    for number in itertools.count():
        kill = at_change(number, town, lambda: os.kill(os.getpid(), signal.SIGKILL))
        if (status := status_of_child(town, kill, "--refit")) == 0:
            break
        assert status == -signal.SIGKILL
        survivors.add(latest_issue(town.workdir))
        check_that_nothing_is_lost_and_the_next_run_succeeds(town)
        restore()
    assert number >= 8 and town.now - HOUR in survivors


@pytest.mark.parametrize("room", [0, 5_000, 25_000])
def test_a_disk_that_takes_only_small_files_stops_the_run_and_loses_nothing(town, room):
    def limit():
        sys.stderr = sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    if room > 5_000:  # so that the run gets as far as its products
        assert town.command("pull") == 0
    assert status_of_child(town, limit) == 1
    assert latest_issue(town.workdir) == town.now - HOUR
    check_that_nothing_is_lost_and_the_next_run_succeeds(town)


def test_a_full_disk_is_named_even_when_hdf5_hides_it(town, monkeypatch, capsys, webhook):
    def hdf_error(*_, **__):
        raise RuntimeError("NetCDF: HDF error")

    def full(size):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as disk:
        disk.setattr(xr.Dataset, "to_netcdf", hdf_error)
        disk.setattr(os, "urandom", lambda n, real=os.urandom: full(n) if n > 10**6 else real(n))
        assert town.command("run") == 1
    assert "No space left on device: stations.nc" in capsys.readouterr().err
    assert "No space left on device" in webhook.take()[0]
    check_that_nothing_is_lost_and_the_next_run_succeeds(town)


@pytest.mark.parametrize("kept", [0, 9, 25, -9])
def test_a_half_written_file_stops_no_forecast_and_is_read_whole_next_time(town, kept):
    path = town.deliver(town.now, town.now)
    whole = path.read_bytes()
    path.write_bytes(whole[:kept])
    record = town.run_on_schedule()
    assert record["issued"] == utc_text(town.now)
    assert any(path.name in warning for warning in record["warnings"])
    path.write_bytes(whole)
    check_that_nothing_is_lost_and_the_next_run_succeeds(town)


def test_runs_at_once_take_turns(town):
    hours = [town.now, town.now - 2 * HOUR, town.now]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(forecast_on_schedule, [town.network] * 3, [town.workdir] * 3, hours))
    assert latest_issue(town.workdir) == town.now and len(published_runs(town.workdir)) == 3
    check_that_nothing_is_lost_and_the_next_run_succeeds(town)


def test_a_damaged_archive_file_is_named_and_set_aside_as_it_is(town, webhook):
    (path,) = town.workdir.glob("archive/pm25/*.nc")
    damaged = path.read_bytes()[:3000]
    path.write_bytes(damaged)
    record = town.run_on_schedule()
    (kept,) = town.workdir.glob("archive/set-aside/*.nc")
    was, now = (str(file.relative_to(town.workdir)) for file in (path, kept))
    (warning,) = (warning for warning in record["warnings"] if now in warning)
    assert was in warning and str(town.workdir) not in warning
    (line,) = webhook.take()
    assert now in line and town.holds(town.now)
    assert kept.name in town.run()["warnings"][0] and kept.read_bytes() == damaged


def test_damage_that_a_pull_cannot_see_reaches_the_record(tmp_path):
    town = Town(tmp_path, days=75)
    town.run()
    path = town.workdir / "archive/pm25/2024-02.nc"
    before = path.stat()
    path.write_bytes(bytes(before.st_size))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert any(
        "town/archive/pm25/2024-02.nc is damaged" in warning for warning in town.run()["warnings"]
    )


def test_a_backup_of_the_archive_alone_restores_the_service(town):
    backup = shutil.copytree(town.workdir / "archive", town.workdir.with_name("backup"))
    town.run("--refit")
    expected = town.forecast()
    shutil.rmtree(town.workdir)
    min(town.drop.iterdir()).unlink()  # the source has only what is new
    shutil.copytree(backup, town.workdir / "archive")
    assert town.run()["warnings"] == [] and town.holds(town.now)
    xr.testing.assert_equal(town.forecast(), expected)


@pytest.mark.parametrize("file", ["archive/archive.json", "latest/run.json"])
@pytest.mark.parametrize("command", ["run", "status", "serve"])
def test_a_workdir_of_a_newer_format_is_refused_untouched(town, file, command, capsys, webhook):
    path = town.workdir / file
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"format_version": 99}))
    before = contents(town.workdir)
    options = ["--port", str(webhook.server_port)] * (command == "serve")
    assert town.command(command, *options) == 2
    assert "format version 99" in capsys.readouterr().err and contents(town.workdir) == before


@pytest.mark.parametrize(
    "fault",
    [(503, b"down"), (200, b"<html>garbage"), services.hang, services.flood],
    ids=["down", "garbage", "slow", "endless"],
)
def test_a_failing_web_source_is_named_and_the_forecast_goes_out_with_wider_bands(
    fault,
    serve,
    tmp_path,
    monkeypatch,
    webhook,
):
    monkeypatch.setenv("OPENAQ_API_KEY", "the-test-key")
    monkeypatch.setattr(client, "BACK_OFF", (0.01,))
    service, stopped = serve(services.OpenAq()), services.NOW - 8 * HOUR
    table = city(days=14, stations=2, gaps=0)["pm25"].to_pandas()
    table.index += stopped - table.index[-1]
    for id, name in enumerate(table, 1):
        service.add(id, name, (None, None), pm25=(id, "µg/m³", table[name]))
    keys = 'stations = [1, 2]\ntimeout = "1s"\ntime_limit = "3s"'
    net = Puller(tmp_path, service, "openaq", keys, more='[alerts]\nmute = ["threshold", "silent"]')
    healthy = forecast_on_schedule(net.network, net.workdir, stopped)
    service.fail("", fault)
    folder = forecast_on_schedule(net.network, net.workdir, services.NOW)
    record = read_record(net.workdir / "latest")
    assert record["issued"] == utc_text(services.NOW)
    assert any(service.url in warning for warning in record["warnings"])
    assert service.url in webhook.take()[0]
    normal, wide = (xr.load_dataset(f / "stations.nc").isel(time=[0]) for f in (healthy, folder))
    assert band(wide) > 1.3 * band(normal)
