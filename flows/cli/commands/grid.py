"""Map a past time, each step of a period, or a period's mean."""

import argparse

from fdflows.cli.options import add_network, add_output, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument("--at", metavar="T", help="one step (default: that of the newest reading)")
    parser.add_argument("--start", metavar="T", help="when a period began")
    parser.add_argument("--end", metavar="T", help="when it ended")
    parser.add_argument("--mean", action="store_true", help="the period's mean, and not each step")
    parser.add_argument(
        "--variable", metavar="V", help="default: all that are forecast; for a .tif, the first"
    )
    parser.add_argument(
        "--method", default="auto", metavar="M", help="how gaps are filled, as in `fdcast impute`"
    )
    add_output(parser, "F", "a .nc or a .tif file")


def run(arguments: argparse.Namespace) -> None:
    from fdflows.jobs.grid import run_grid
    from fdflows.text.summaries import grid_text

    with open_workspace(arguments) as workspace:
        at, start, end = map(workspace.utc, (arguments.at, arguments.start, arguments.end))
        choices = arguments.mean, arguments.variable, arguments.method
        print(grid_text(run_grid(workspace, arguments.output, at, start, end, *choices)))
