"""Write the whole record with its gaps filled."""

import argparse

from fdflows.analysis_command import add_output, findings_of
from fdflows.arguments import add_network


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

    print(findings_of(run_impute, arguments, "method"))
