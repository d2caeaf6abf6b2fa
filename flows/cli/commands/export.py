"""Write the archive to standard output, as CSV with QARTOD flags."""

import argparse
import sys

from fdflows.cli.options import add_network, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument(
        "--raw",
        action="store_true",
        help="each reading at its own time, instead of the means over the network's steps",
    )


def run(arguments: argparse.Namespace) -> None:
    from fdcore.products.csv import raw_tables, step_tables, write_csv

    with open_workspace(arguments) as workspace:
        tables = (raw_tables if arguments.raw else step_tables)(
            workspace.network, workspace.workdir
        )
        write_csv(tables, ["station", "time", "variable", "value", "flag"], sys.stdout)
