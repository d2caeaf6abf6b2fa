"""Bring the archive up to date from the network's sources."""

import argparse

from fdflows.arguments import add_network, open_network


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network(parser)


def run(arguments: argparse.Namespace) -> None:
    from fdcore.errors import InputError
    from fdcore.readings.dataset import span
    from fdcore.text.formats import count_text, local_text
    from fdflows.checks import pull_first

    network, workdir = open_network(arguments.config, arguments.workdir)
    read = pull_first(network, workdir)
    try:
        ends = span(network, workdir)
    except InputError:
        if any(source["status"] == "failed" for source in read["sources"]):
            raise ConnectionError("the archive is still empty, as a source failed") from None
        raise
    first, newest = (local_text(time, network.timezone, year=True) for time in ends)
    print(
        f"{network.name}: {count_text(read['new'], 'new reading')}, {read['corrected']:,} "
        f"corrected, {read['bad']:,} flagged bad. The archive in {workdir / 'archive'} runs from "
        f"{first} to {newest}."
    )
