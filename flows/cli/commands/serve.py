"""Keep forecasting: Prefect's server and UI, and each network's schedules."""

import argparse
import logging
from pathlib import Path

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("configs", nargs="+", type=Path, metavar="CONFIG", help="a network.toml")
    parser.add_argument(
        "--workdir",
        type=Path,
        metavar="DIR",
        help="where readings and runs are kept; with several networks, in a folder for each "
        "(default: the network's name, beside CONFIG)",
    )
    parser.add_argument(
        "--port", type=int, default=4200, metavar="N", help="of the UI (default: %(default)s)"
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        metavar="IP",
        help="the address to listen on (default: %(default)s); beyond this machine it needs "
        "PREFECT_SERVER_API_AUTH_STRING",
    )
    parser.epilog = "With PREFECT_API_URL set, it joins that server and starts none."


def run(arguments: argparse.Namespace) -> None:
    from fdflows.service.signals import until_stopped
    from fdflows.text.logs import use_timestamps

    use_timestamps()
    with until_stopped():
        from fdflows.service.serve import serve
        from fdflows.service.server import Address

        serve(arguments.configs, arguments.workdir, Address.checked(arguments.host, arguments.port))
    log.info("Stopped")
