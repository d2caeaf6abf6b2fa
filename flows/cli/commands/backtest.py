"""Replay what would have been published, and print its scores."""

import argparse
from pathlib import Path

from fdflows.arguments import add_network, open_network


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument("--start", required=True, metavar="T", help="the first issue time")
    parser.add_argument("--end", required=True, metavar="T", help="the latest issue time")
    parser.add_argument("--every", required=True, metavar="D", help="between issue times, as 13h")
    parser.add_argument(
        "--refit", metavar="D", help="between fits, as 30d (default: fit once, at --start)"
    )
    parser.add_argument(
        "--models", metavar="A,B", help="the models to try and blend (default: the network's)"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="F.nc",
        help="the forecasts, as NetCDF; their page goes beside them, as F.html",
    )


def run(arguments: argparse.Namespace) -> None:
    from fdflows.jobs.backtest import as_text, run_backtest

    network, workdir = open_network(arguments.config, arguments.workdir)
    tables = run_backtest(
        network,
        workdir,
        start=arguments.start,
        end=arguments.end,
        every=arguments.every,
        refit=arguments.refit,
        models=arguments.models,
        output=arguments.output,
    )
    print(as_text(tables))
