"""Find each station's unusual days, and print them as CSV."""

import argparse

from fdflows.cli.options import add_network, add_output, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument(
        "--method",
        default="vote",
        metavar="M",
        help="boxplot, lrt, depth_trim, depth_weighted, robust_fpca or archetypes "
        "(default: vote, of all six)",
    )
    parser.add_argument(
        "--window",
        metavar="HH:MM-HH:MM",
        help="the local hours to compare, such as 00:00-06:00 (default: the whole day)",
    )
    parser.add_argument(
        "--variable", metavar="V", help="what to judge (default: the first that is forecast)"
    )
    add_output(
        parser,
        "F.csv",
        "a copy of the CSV, with F.html beside it (default: outliers/V.csv in the workdir)",
        required=False,
    )


def run(arguments: argparse.Namespace) -> None:
    from fdcore.analyses.days.day_curves import Window
    from fdcore.products.csv import outliers_csv
    from fdflows.jobs.outliers import run_outliers

    window = None if arguments.window is None else Window.parse(arguments.window)
    with open_workspace(arguments) as workspace:
        choices = arguments.method, window, arguments.variable
        print(outliers_csv(run_outliers(workspace, arguments.output, *choices).results), end="")
