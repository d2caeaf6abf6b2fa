"""The ``fdcast`` command. Each file in ``commands/`` adds one subcommand."""

import argparse
import importlib
import io
import logging
import os
import pkgutil
import signal
import sys
from types import FrameType
from typing import Any, NoReturn

from fdcore.errors import ArgumentError, InputError
from fdflows.text.logs import showing_progress

from . import commands

log = logging.getLogger(__name__)

DONE, FAILED, BAD_INPUT = 0, 1, 2
_EPILOG = """\
Start with "fdcast demo". For a command's options: fdcast COMMAND --help

Data goes to standard output; progress and warnings go to standard error.
Exit status: 0 done, also with warnings; 1 failed; 2 bad input or settings."""


def main(argv: list[str] | None = None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if "run" not in arguments:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    on_terminate = signal.signal(signal.SIGTERM, _exit_on_signal)
    try:
        with showing_progress(arguments.verbose):
            return _exit_status(arguments)
    finally:
        signal.signal(signal.SIGTERM, on_terminate)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fdcast",
        description="Forecasts, maps and alerts for networks of measuring stations.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for found in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{found.name}")
        subparser = subparsers.add_parser(
            found.name, help=command.__doc__, description=command.__doc__
        )
        command.add_arguments(subparser)
        subparser.add_argument(
            "--verbose", action="store_true", help="show details, and the traceback of any failure"
        )
        subparser.set_defaults(run=command.run)
    return parser


def _exit_status(arguments: argparse.Namespace) -> int:
    try:
        status = arguments.run(arguments) or DONE
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python's last flush must not complain either.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except KeyboardInterrupt:
        return _fail("interrupted", 128 + signal.SIGINT)
    except ArgumentError as error:
        return _fail(error.worded(_flag), BAD_INPUT)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except OSError as error:
        return _fail(str(error), FAILED)
    except Exception as error:
        hint = "" if arguments.verbose else "\nRun it again with --verbose to see where."
        return _fail(f"{type(error).__name__}: {error}{hint}", FAILED)
    return status


def _flag(parameter: str) -> str:
    return "-o" if parameter == "output" else f"--{parameter}"


def _fail(message: str, status: int) -> int:
    log.debug("The command stopped here", exc_info=True)
    print(f"fdcast: {message}", file=sys.stderr)
    return status


def _exit_on_signal(number: int, frame: FrameType | None) -> NoReturn:
    """Leave by an exception, so that temporary files go and the embedded server stops."""
    raise SystemExit(128 + number)


class _Version(argparse.Action):
    """Looks the version up only when it is asked for, since that takes longer than the help."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print(f"fdcast {version('fdcast')}")
        parser.exit()
