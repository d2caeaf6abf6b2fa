"""Acknowledging an open alert, or marking it false."""

from typing import Any

from fdcore.alerts.ledger import acknowledge

from .common import Workspace, check_workdir


def run_ack(workspace: Workspace, id: str, note: str | None, false: bool) -> dict[str, Any]:
    """Returns the alert as ``status`` lists it. The products show it from the next run."""
    check_workdir(workspace.workdir)
    return acknowledge(workspace.workdir, id, note, false)
