"""Measure what a period changed, against what would have been expected."""

import argparse

from fdflows.analysis_command import add_output, findings_of
from fdflows.arguments import add_network


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument("--start", required=True, metavar="T", help="when the period began")
    parser.add_argument("--end", required=True, metavar="T", help="when it ended")
    parser.add_argument(
        "--covariates",
        metavar="A,B",
        help='variables that the event cannot have changed, or "none" (default: the covariates '
        "that are not in the variable's own units)",
    )
    add_output(parser, "F.nc", "the result; F.html is its page")


def run(arguments: argparse.Namespace) -> None:
    from fdflows.jobs.impact import run_impact

    print(findings_of(run_impact, arguments, "start", "end", "covariates"))
