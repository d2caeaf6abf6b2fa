"""Make a simulated city and forecast it, to see what fdcast does."""

import argparse
import logging
from pathlib import Path

from fdflows.cli.options import add_direct, open_workspace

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

    arguments.config, arguments.workdir = write_demo(arguments.folder), None
    with open_workspace(arguments) as workspace:
        launch(workspace, arguments.config, arguments.direct)
