"""Map a past time, each step of a period, or a period's mean."""

import argparse

from fdflows.analysis_command import add_output, findings_of
from fdflows.arguments import add_network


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

    options = ("at", "start", "end", "mean", "variable", "method")
    print(findings_of(run_grid, arguments, *options))
