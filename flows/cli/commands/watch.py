"""Raise leaks and other events, judging each reading from its past alone."""

import argparse

from fdflows.cli.options import add_network, add_output, open_workspace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)
    replay = parser.add_argument_group("a replay, which keeps no state and sends no alert")
    replay.add_argument("--start", metavar="T", help="list the events raised from this time on")
    replay.add_argument("--end", metavar="T", help="judge the readings up to this time")
    replay.add_argument("--method", metavar="M", help="steps or night_boxplot")
    add_output(parser, "F.json", "the events; F.html is their page")


def run(arguments: argparse.Namespace) -> None:
    from fdflows.jobs.watch import run_watch
    from fdflows.text.summaries import watch_text

    with open_workspace(arguments) as workspace:
        start, end = workspace.utc(arguments.start), workspace.utc(arguments.end)
        analysis = run_watch(workspace, arguments.output, start, end, arguments.method)
        print(watch_text(analysis.results, workspace.network))
