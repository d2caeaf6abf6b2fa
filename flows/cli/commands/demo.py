"""Make a simulated city and forecast it, to see what fdcast does."""

import argparse
import logging
from pathlib import Path

from fdflows.arguments import add_direct

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("fdcast-demo"),
        metavar="DIR",
        help="where the city's files and forecasts go (default: %(default)s)",
    )
    add_direct(parser)


def run(arguments: argparse.Namespace) -> None:
    log.info("Making a simulated city in %s", arguments.folder)
    from fdflows.cli.demo_files import write_demo
    from fdflows.cli.run import launch

    launch(write_demo(arguments.folder), workdir=None, at=None, direct=arguments.direct)
