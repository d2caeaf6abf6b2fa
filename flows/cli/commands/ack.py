"""Acknowledge an open alert, or mark it false."""

import argparse

from fdflows.cli.options import add_network, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument("id", metavar="ID", help="the alert's id, from its message or from status")
    parser.add_argument("--note", metavar="TEXT", help="shown beside the alert, also in the report")
    parser.add_argument("--false", action="store_true", help="mark it as a false alarm")


def run(arguments: argparse.Namespace) -> None:
    from fdflows.jobs.ack import run_ack
    from fdflows.text.alerts import alert_line

    with open_workspace(arguments) as workspace:
        alert = run_ack(workspace, arguments.id, arguments.note, arguments.false)
    print(alert_line(alert, workspace.network.timezone))
