"""Write the whole record with its gaps filled."""

import argparse

from fdflows.cli.options import add_network, add_output, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument(
        "--method",
        default="auto",
        metavar="M",
        help="auto (the default), linear, knn, missforest, arima, sarh or learned",
    )
    add_output(parser, "F.nc", "the record as NetCDF; F.html is its page")


def run(arguments: argparse.Namespace) -> None:
    from fdflows.jobs.impute import run_impute
    from fdflows.text.summaries import impute_text

    with open_workspace(arguments) as workspace:
        results = run_impute(workspace, arguments.output, arguments.method)
        print(impute_text(results, workspace.network))
