"""Write the archive to standard output, as CSV with QARTOD flags; or a model's runs."""

import argparse
import sys

from fdflows.cli.options import add_network, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--guidance", metavar="NAME", help="the stored runs of this [[guidance]], in its own units"
    )
    what.add_argument(
        "--raw",
        action="store_true",
        help="each reading at its own time, instead of the means over the network's steps",
    )


def run(arguments: argparse.Namespace) -> None:
    from fdcore.products.csv import raw_tables, run_tables, step_tables, write_csv

    with open_workspace(arguments) as workspace:
        network, workdir = workspace.network, workspace.workdir
        if arguments.guidance is not None:
            tables = run_tables(network, workdir, arguments.guidance)
            write_csv(tables, ["station", "run", "time", "variable", "value"], sys.stdout)
        else:
            tables = (raw_tables if arguments.raw else step_tables)(network, workdir)
            dated = ["date"] if network.formatter().daily and not arguments.raw else []
            write_csv(tables, ["station", "time", "variable", "value", "flag", *dated], sys.stdout)
