"""What a field is of, and the names that it goes by."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from fdcore.units import is_unit, standard_spelling

MEAN, SPREAD = "mean", "spread"  # in place of a member, where the file has summed them up
STEP_TYPES = {"point": "instant", "mean": "avg", "sum": "accum", "maximum": "max", "minimum": "min"}

_MAIN_LEVELS = ("", "surface", "entireAtmosphere", "atmosphere")
_SPELLINGS = {
    "(0 - 1)": "1",
    "proportion": "1",
    "numeric": "1",
    "gpm": "m",  # geopotential metres, not gallons a minute
    "m of water equivalent": "m",
    "degree_true": "degree",
    "degrees_true": "degree",
}
_WATER = re.compile(r"precip|rain|snow|runoff|evapo")
_DEPTHS = {"kg m-2": "mm", "kg m-2 s-1": "mm s-1"}
_COMPONENTS = {
    "u": r"eastward.wind|\bx_wind|\bu.(wind.)?component|\bu.wind|\bzonal.wind|^u10m?\b|^ugrd",
    "v": r"northward.wind|\by_wind|\bv.(wind.)?component|\bv.wind|meridional.wind|^v10m?\b|^vgrd",
}
_NOT_WIND = re.compile(r"stress|shear|storm|current|drift|flux|tendency")
_COMPONENT_WORDS = re.compile(
    r"(east|north)ward_wind|[uv].component_of_wind|[uvxy]_?wind|[uv]grd", re.IGNORECASE
)


class Key(NamedTuple):
    """What tells one variable of a model from another."""

    name: str
    level: str = ""
    method: str = "point"

    @property
    def aliases(self) -> list[str]:
        step = STEP_TYPES[self.method]
        ends = ("", self.level, step, f"{self.level}_{step}".lstrip("_"))
        return [f"{self.name}_{end}" if end else self.name for end in ends]

    def part(self, role: str, member: str = "") -> str:
        return "|".join([*(text.replace("|", "_") for text in self), member, role])


@dataclass(frozen=True, eq=False)
class Quantity:
    """A field's key and CF attributes, and how to sample it."""

    key: Key
    attrs: dict[str, str]
    categorical: bool = False
    grid_relative: bool = False

    @classmethod
    def of(
        cls,
        key: Key,
        units: str,
        long_name: str,
        standard_name: str = "",
        categorical: bool = False,
        grid_relative: bool = False,
    ) -> Self:
        words = f"{key.name} {long_name} {standard_name}".lower()
        categorical = categorical or "code table" in units.lower()
        units = "1" if categorical else _SPELLINGS.get(units.lower(), units)
        units = standard_spelling(units) if is_unit(units) else units.replace("**", "")
        if _WATER.search(words):
            units = _DEPTHS.get(units, units)
        attrs = {"units": units, "long_name": long_name, "standard_name": standard_name}
        for component, pattern in _COMPONENTS.items():
            if re.search(pattern, words) and not _NOT_WIND.search(words):
                attrs |= {"component": component} | _wind_names(key.name)
        attrs = {name: text for name, text in attrs.items() if text}
        return cls(key, attrs, categorical, grid_relative and "component" in attrs)

    @property
    def is_direction(self) -> bool:
        return self.attrs.get("units") == "degree"

    @property
    def gives(self) -> list[Key]:
        """Its own key, and those of what is made from it."""
        made = [self.attrs[name] for name in ("speed", "direction") if name in self.attrs]
        return [self.key, *(self.key._replace(name=name) for name in made)]

    def is_among(self, names: Collection[str]) -> bool:
        aliases = (alias for key in self.gives for alias in key.aliases)
        return any(alias in names or f"{alias}_{SPREAD}" in names for alias in aliases)


def names_of(keys: Iterable[Key], wanted: Collection[str] = ()) -> dict[str, Key]:
    """Short names, with the level or the step type added where one repeats, or is ``wanted`` so.

    >>> list(names_of([Key("t", "surface"), Key("t", "850hPa"), Key("t", "surface", "mean")]))
    ['t_850hPa', 't', 't_avg']
    """
    by_name: dict[str, list[Key]] = {}
    for key in sorted(set(keys), key=lambda key: (*key[:2], key.method != "point", key.method)):
        by_name.setdefault(key.name, []).append(key)
    names = {}
    for alike in by_name.values():
        levels = {key.level for key in alike}
        main = next((level for level in _MAIN_LEVELS if level in levels), None)
        for key in alike:
            by_level = len(levels) > 1 and key.level != main
            by_step = key.method != "point" and sum(k.level == key.level for k in alike) > 1
            names[key.aliases[by_level + 2 * by_step]] = key
    for name in set(wanted) - set(names):
        meant = [key for alike in by_name.values() for key in alike if name in key.aliases]
        meant = [key for key in meant if key.method == "point"] or meant
        if len(meant) == 1:
            names[name] = meant[0]
    return names


def _wind_names(component: str) -> dict[str, str]:
    """As ecCodes names them, for a component that has such a name."""
    if match := re.fullmatch(r"(\d*)[uv](\d*)", component):
        speed, direction = (match.expand(rf"\1{word}\2") for word in ("si", "wdir"))
        return {"speed": "ws" if speed == "si" else speed, "direction": direction}
    pattern, found = _COMPONENT_WORDS.subn("wind_\0", component, count=1)
    if not found:
        pattern = "wind_\0_" + re.sub("[uvUV]", "", component, count=1).strip("_")
    return {word: pattern.replace("\0", word).rstrip("_") for word in ("speed", "direction")}
