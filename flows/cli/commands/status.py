"""Show how fresh the readings and forecasts are, and how good; exit 1 if forecasts are stale."""

import argparse

from fdflows.cli.options import add_network, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    parser.add_argument("--json", action="store_true", help="for a program to read")


def run(arguments: argparse.Namespace) -> int:
    import pandas as pd

    from fdcore.text.strict_json import json_text
    from fdflows.cli.status_text import status_text
    from fdflows.jobs.status import status_of

    with open_workspace(arguments) as workspace:
        status = status_of(workspace, pd.Timestamp.now("UTC").tz_localize(None))
    print(json_text(status) if arguments.json else status_text(status, workspace.network))
    return int(status["stale"])
