"""The kind of quantity that a column's name, units and readings suggest."""

import re

from fdcore.kinds import Counter
from fdcore.settings.preset import folded
from fdcore.settings.variables import Variable
from fdcore.target import Kind
from fdcore.units import amount_of

from .survey import VariableStats

_RAIN = re.compile(r"^(rain|prcp)|rainfall|precip|lluvia|chuva|niederschlag")
_DIRECTION = re.compile(r"direction|direccion|direcao|winddir")
_ENERGY = re.compile(r"[kMG]?W h")


def guess_kind(
    name: str, measured: list[VariableStats], units: str | None
) -> tuple[Kind, str | None]:
    """The kind, and the variable's units: for a counter, those of its rate."""
    if Counter().only_rises(sum(m.rises for m in measured), sum(m.falls for m in measured)):
        if units is None or amount_of(units):
            return "counter", units
        hourly = units.removesuffix(" h") if _ENERGY.fullmatch(units) else f"{units} h-1"
        if units != "1" and amount_of(hourly):
            return "counter", hourly
    label = folded(measured[0].label)
    if Variable(units=units).is_circular(name) or (units is None and _DIRECTION.search(label)):
        return "direction", units
    rain = _RAIN.search(label) and units in (None, "mm", "cm", "inch", "kg m-2")
    return "sum" if rain or _ENERGY.fullmatch(units or "") or units == "count" else "mean", units
