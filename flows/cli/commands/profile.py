"""Predict next month's mean day curve, with 95 and 99 per cent bands."""

import argparse

from fdflows.cli.options import add_network, add_output, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument(
        "--at",
        metavar="T",
        help="use readings up to T, and predict the month after T's (default: the newest reading)",
    )
    parser.add_argument(
        "--method",
        default="seasonal",
        metavar="M",
        help="seasonal (the default), or paper: the published curve and its far too narrow bands",
    )
    add_output(parser, "F.nc", "the profile as NetCDF, with F.html beside it")


def run(arguments: argparse.Namespace) -> None:
    from fdflows.jobs.profile import run_profile
    from fdflows.text.summaries import profile_text

    with open_workspace(arguments) as workspace:
        at = workspace.utc(arguments.at)
        analysis = run_profile(workspace, arguments.output, at, arguments.method)
        print(profile_text(analysis.results, workspace.network))
