"""From the configs to a running service. Whatever is wrong with them is found before it starts."""

import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

from fdcore.alerts.channels import Audience
from fdcore.errors import InputError
from fdcore.settings import Network
from fdflows.arguments import open_network
from fdflows.checks import check_network
from fdflows.deployed import FLOWS

from .address import Address
from .own_server import OwnServer
from .prefect_setup import check_health, leave_the_terminal_to_us, use_our_defaults

log = logging.getLogger(__name__)

Served = tuple[Path, Network, Path]  # the config, its settings and its workdir


def serve(configs: Sequence[Path], workdir: Path | None, address: Address) -> None:
    networks = _open(configs, workdir)
    with ExitStack() as stack:
        for _, network, folder in networks:
            _claim(network, folder, stack)
        use_our_defaults()
        server = None
        if not (url := os.environ.get("PREFECT_API_URL")):
            server = OwnServer(address, home=networks[0][2] / ".prefect")
            stack.callback(server.stop)
            server.keep_running()

        # Prefect reads its settings as it is imported.
        from prefect.client.orchestration import get_client

        from .deployments import Deployment
        from .dispatch import Dispatcher

        leave_the_terminal_to_us()
        if url:
            check_health(url)
        client = stack.enter_context(get_client(sync_client=True))
        deployments = [Deployment.register(flow, *served) for served in networks for flow in FLOWS]
        for deployment in deployments:
            deployment.close_stranded_runs(client)
            when = f'"{deployment.cron}" in {deployment.network.timezone}'
            print(f"{deployment.name}: {when if deployment.cron else 'when triggered'}")
        where = f"Serving on {url}" if url else f"Prefect's UI is at {address.url}"
        print(f"{where} (Ctrl-C stops the service)", flush=True)
        Dispatcher(client, deployments).serve(server.keep_running if server else lambda: None)


def _open(configs: Sequence[Path], workdir: Path | None) -> list[Served]:
    networks: dict[str, Served] = {}
    for config in configs:
        network, folder = open_network(config, workdir)
        if workdir is not None and len(configs) > 1:
            folder /= network.name
        if network.name in networks:
            raise InputError(
                f"{networks[network.name][0]} and {config} are both named {network.name!r}; "
                "give each network a `name` of its own"
            )
        check_network(network, folder)
        audience = Audience.of(network, folder)
        if faults := audience.faulty_addresses():
            raise InputError("\n".join(faults))
        if not audience.urls:
            variable = network.alerts.urls_from
            log.warning("%s: alerts reach nobody, since %s is not set", network.name, variable)
        networks[network.name] = config.resolve(), network, folder
    return list(networks.values())


def _claim(network: Network, workdir: Path, stack: ExitStack) -> None:
    workdir.mkdir(parents=True, exist_ok=True)
    try:
        stack.enter_context(FileLock(workdir / ".serve.lock", timeout=2))
    except Timeout:
        raise InputError(
            f"{network.name} is being served already, from {workdir}; stop that service first"
        ) from None
