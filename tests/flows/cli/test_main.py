import os
import subprocess
import sys
from importlib.metadata import version

import pytest

from fdcore.errors import ArgumentError, InputError
from fdflows.cli import main
from fdflows.cli.commands import demo
from tests.flows.towns import python

# Runs the command with `demo` doing something else.
WITH_DEMO = """
import os, signal, sys
from fdflows import cli
from fdflows.cli.commands import demo
def run(arguments):
    {}
demo.run = run
sys.exit(cli.main(["demo"]))
"""


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "fdflows", "--help")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "demo" in done.stdout and "argparse" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "prefect", "dask", "importlib.metadata"}


def test_the_version_is_the_installed_one(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"fdcast {version('fdcast')}\n"


def test_no_command_shows_the_help(capsys):
    assert main([]) == 2
    assert "fdcast demo" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("a.csv: no such file"), 2, "fdcast: a.csv: no such file"),
        (ArgumentError("{a}: no {start}, {output}", a="{end}"), 2, "fdcast: {end}: no --start, -o"),
        (OSError(28, "No space left on device"), 1, "No space left on device"),
        (ZeroDivisionError("oops"), 1, "ZeroDivisionError: oops"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
@pytest.mark.parametrize("verbose", [[], ["--verbose"]])
def test_a_failure_has_its_status_and_a_traceback_only_on_request(
    error, status, message, verbose, monkeypatch, capsys
):
    def run(arguments):
        raise error

    monkeypatch.setattr(demo, "run", run)
    assert main(["demo", *verbose]) == status
    out, err = capsys.readouterr()
    assert not out and message in err and ("Traceback" in err) == bool(verbose)


def test_a_reader_that_has_gone_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-c", WITH_DEMO.format("print('row')")]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=60)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_sigterm_lets_the_command_clean_up():
    body = "try: signal.raise_signal(signal.SIGTERM)\n    finally: print('cleaned')"
    done = python("-c", WITH_DEMO.format(body))
    assert (done.returncode, done.stdout, done.stderr) == (143, "cleaned\n", "")
