"""Measure what a period changed, against what would have been expected."""

import argparse

from fdflows.cli.options import add_network, add_output, open_workspace, split_names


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
    from fdflows.text.summaries import impact_text

    with open_workspace(arguments) as workspace:
        start, end = workspace.utc(arguments.start), workspace.utc(arguments.end)
        names = split_names(arguments.covariates)
        covariates = names and [name for name in names if name != "none"]
        analysis = run_impact(workspace, arguments.output, start, end, covariates)
        print(impact_text(analysis.results, workspace.network))
