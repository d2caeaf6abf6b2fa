"""Make one forecast, and publish its maps, tables, alerts and report."""

import argparse

from fdflows.cli.options import add_direct, add_network, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument(
        "--at",
        metavar="TIME",
        help="the issue time, like 2024-01-31T06:00; in the network's zone unless it has an "
        "offset. No later reading is used (default: the newest reading's time)",
    )
    parser.add_argument(
        "--refit", action="store_true", help="fit the models again, even if good ones are stored"
    )
    add_direct(parser)


def run(arguments: argparse.Namespace) -> None:
    from fdflows.cli.run import launch

    with open_workspace(arguments) as workspace:
        at = workspace.utc(arguments.at)
        launch(workspace, arguments.config, arguments.direct, at, arguments.refit)
