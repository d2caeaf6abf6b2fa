"""Watched events (leaks, rises, falls) in the form of ``alerts.json``, and as notices."""

from contextlib import suppress
from typing import Any

import numpy as np

from fdcore.analyses.watch import Event
from fdcore.errors import InputError
from fdcore.settings import Network
from fdcore.text.formats import amount_text, local_text, number_text, utc_text, zoned_text
from fdcore.units import convert

from .ledger import Notice


def rise_is_leak(network: Network, variable: str) -> bool:
    """In a water network, of a flow: a variable whose units, if it has any, are those of one."""
    if network.preset != "water-flow" or variable == (network.watch.pressure or "pressure"):
        return False
    return network.variables[variable].units is None or _cubic_metres(network, variable) is not None


def alertable(events: list[Event], network: Network) -> list[Event]:
    """Where a rise is a leak, a fall is a repair or a closed valve, and raises no alert."""
    flows = {name for name in network.variables if rise_is_leak(network, name)}
    return [event for event in events if event.size > 0 or event.variable not in flows]


def as_alert(event: Event, network: Network) -> dict[str, Any]:
    kind, volume = _kind(event, network), _volume(event, network)
    return {
        "station": event.station,
        "variable": event.variable,
        "kind": kind,
        "raised": utc_text(event.raised),
        "start": utc_text(event.start),
        "end": event.end and utc_text(event.end),
        "cleared": event.cleared and utc_text(event.cleared),
        "status": "open" if event.end is None else "accepted" if event.accepted else "ended",
        "size": float(f"{event.size:.4g}"),
        "units": network.variables[event.variable].units,
        "volume": volume and float(f"{volume:.4g}"),
        "volume_units": volume and "m3",
        "pressure_fell": event.pressure_fell,
        "simulated": network.simulated,
        "message": ("SIMULATED: " if network.simulated else "") + _message(event, network),
    }


def as_notice(key: str, event: Event, network: Network) -> Notice:
    """An event may be over before it is first sent, so both sentences are always there."""
    over = event.end is not None
    cleared = _message(event, network) if over else f"{_subject(event, network)} is withdrawn."
    raised, extent = _raised_message(event, network), {"size": abs(float(event.size))}
    return Notice(key, _kind(event, network), raised, cleared, over, extent=extent)


def _message(event: Event, network: Network) -> str:
    if event.end is None:
        return _raised_message(event, network)
    outcome = "has not ended, and counts as normal from" if event.accepted else "ended"
    end = local_text(event.end, network.timezone)
    return f"{_subject(event, network)} {outcome} {end}: {_amounts(event, network, 'in all')}."


def _raised_message(event: Event, network: Network) -> str:
    pressure = " The pressure fell with it." if event.pressure_fell else ""
    return f"{_subject(event, network)}: {_amounts(event, network, 'so far')}.{pressure}"


def _subject(event: Event, network: Network) -> str:
    kind = _kind(event, network)
    label = network.variables[event.variable].long_name or event.variable
    what = "Suspected leak" if kind == "leak" else f"A {kind} in {label}"
    return f"{what} at {event.station} from {zoned_text(event.start, network.timezone, year=True)}"


def _amounts(event: Event, network: Network, span: str) -> str:
    size = amount_text(abs(event.size), network.variables[event.variable].units)
    text = f"{size} {'above' if event.size > 0 else 'below'} the expected"
    volume = _volume(event, network)
    return text if volume is None else f"{text}, {number_text(volume)} m³ {span}"


def _kind(event: Event, network: Network) -> str:
    if event.size < 0:
        return "fall"
    return "leak" if rise_is_leak(network, event.variable) else "rise"


def _volume(event: Event, network: Network) -> float | None:
    each = _cubic_metres(network, event.variable) if _kind(event, network) == "leak" else None
    return None if each is None else each * event.total


def _cubic_metres(network: Network, variable: str) -> float | None:
    """How much water one unit of the variable is in one step."""
    if units := network.variables[variable].units:
        for wanted, factor in (("m3 s-1", network.step.total_seconds()), ("m3", 1.0)):
            with suppress(InputError):
                return float(convert(np.ones(1), units, wanted)[0]) * factor
    return None
