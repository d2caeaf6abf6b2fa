"""Which of the files' variables go in the config, with which names, units and roles."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from fdcore.errors import InputError
from fdcore.settings import Network
from fdcore.settings.files import FileFormat
from fdcore.settings.preset import read_preset
from fdcore.settings.variables import RESERVED_NAMES
from fdcore.sources.files.contents import UNNAMED
from fdcore.sources.files.layout import words
from fdcore.sources.files.matching import VariableMatcher
from fdcore.target import Kind
from fdcore.units import amount_of, convert, is_unit, standard_spelling

from .kinds import guess_kind
from .survey import FileGroup, VariableStats

_HOUR = pd.Timedelta(hours=1)
_MAX_UNKNOWN = 4  # with more unknown columns than this, only one is forecast


@dataclass
class Choice:
    name: str
    in_preset: bool
    measured: list[VariableStats] = field(default_factory=list)
    role: Literal["forecast", "covariate", "unused"] = "unused"
    units: str | None = None
    kind: Kind = "mean"
    columns: list[str] = field(default_factory=list)  # labels that the preset does not know

    @property
    def stations(self) -> list[str]:
        return list(dict.fromkeys(name for m in self.measured for name in m.counts))

    @property
    def read_in(self) -> str | None:
        """The units that the files' numbers are taken in, unless they give their own."""
        return amount_of(self.units) if self.kind == "counter" and self.units else self.units

    @property
    def given_units(self) -> list[str]:
        return sorted({units for m in self.measured for units in m.units})


def choose(groups: list[FileGroup], preset: str, options: FileFormat) -> list[Choice]:
    """The preset's own variable is forecast, and so is one that it knows at more stations.

    Others that it knows are covariates, as is all of a file that would otherwise go unused. The
    groups' ``variable`` is changed to the name chosen.
    """
    preset_table = read_preset(preset)
    defaults, main = preset_table.get("variables", {}), preset_table.get("forecast", [UNNAMED])[0]
    variables: dict[str, dict] = {name: {} for name in defaults or [main]}
    settings = {"name": "n", "preset": preset, "variables": variables}
    matcher = VariableMatcher(Network.model_validate(settings))
    choices: dict[str, Choice] = {}
    spellings = words.preset_spellings(preset)
    labels = {m.label for group in groups for m in group.measured.values() if m.counts}
    for group in groups:
        for measured in filter(lambda m: m.counts, group.measured.values()):
            label = measured.label
            match = matcher.match(label, measured.synonym)
            lone = defaults and len(labels) == 1 and not words.is_measure(label, spellings)
            is_main = lone or words.key_of(label) in words.VALUE
            name = match[1] if match else main if is_main else _name(label, choices)
            choice = choices.setdefault(name, Choice(name, name in defaults))
            choice.measured.append(measured)
            if units := options.units_of(name):
                measured.units = {units}
            if group.settings.get("variable") == label:
                group.settings["variable"] = name
            elif (not match or match[0] == matcher.FALLBACK_RANK) and label not in choice.columns:
                choice.columns.append(label)
    usable = [c for c in choices.values() if _resolve_units(c, defaults.get(c.name, {}))]
    for choice in usable:
        choice.kind, choice.units = guess_kind(choice.name, choice.measured, choice.units)
        if choice.kind == "mean":
            choice.kind = defaults.get(choice.name, {}).get("kind", "mean")
    order = [main, *defaults]
    usable.sort(key=lambda choice: order.index(choice.name) if choice.in_preset else len(order))
    _assign_roles(usable, groups, main)
    return sorted(choices.values(), key=lambda c: ("forecast", "covariate", "unused").index(c.role))


def _assign_roles(usable: list[Choice], groups: list[FileGroup], main: str) -> None:
    if not usable:
        raise InputError("the files' units are unknown or at odds; give them as --set units=…")
    known = sorted((c for c in usable if c.in_preset), key=lambda c: -len(c.stations))
    for choice in known:
        choice.role = "covariate"
    forecast = [c for c in known if c.name == main]
    if known and (not forecast or len(known[0].stations) > 1.5 * len(forecast[0].stations)):
        forecast.append(known[0])
    first = [c for c in usable if any(m in c.measured for m in groups[0].measured.values())]
    first = first or usable
    if len(first) > _MAX_UNKNOWN:
        first = [max(first, key=_priority)]
    for choice in forecast or first:
        choice.role = "forecast"
    for group in groups:
        own = [choice for choice in usable if group.has_any(choice.measured)]
        if all(choice.role == "unused" for choice in own):
            for choice in own[:_MAX_UNKNOWN]:
                choice.role = "covariate"


def _priority(choice: Choice) -> tuple[bool, int]:
    readings = sum(count for m in choice.measured for count in m.counts.values())
    return words.is_measure(choice.measured[0].label, ()), readings


def _resolve_units(choice: Choice, defaults: dict) -> bool:
    """Take the preset's units if the files' convert, else their own. False if neither do."""
    file_units = choice.given_units
    own = [standard_spelling(units) for units in file_units if is_unit(units)][:1]
    for wanted in ([defaults["units"]] if defaults else []) + own:
        try:
            for units in file_units:
                convert(np.ones(1), units, wanted, defaults.get("molar_mass"), _HOUR)
        except InputError:
            continue
        choice.units = wanted
        return True
    return not choice.in_preset and len(file_units) <= 1


def _name(label: str, taken: dict[str, Choice]) -> str:
    """A name that the outputs can use, the same for labels that differ only in their units."""
    plain = unicodedata.normalize("NFKD", words.split_units(label)[0]).encode("ascii", "ignore")
    name = "_".join(re.findall(r"[a-z0-9]+", re.sub(r"\.(?=\d)", "", plain.decode().lower())))[:48]
    name = name if name[:1].isalpha() else f"v{name}"
    if name in RESERVED_NAMES or re.search(r"_(flag|sd|p\d\d|lower|upper|change|observed)$", name):
        name += "_value"

    def is_another(choice: Choice) -> bool:
        spellings = words.spellings_of(choice.measured[0].label)
        return not set(spellings[:2]) & set(words.spellings_of(label)[:2])

    numbered = (name if n == 1 else f"{name}_{n}" for n in range(1, len(taken) + 2))
    return next(name for name in numbered if name not in taken or not is_another(taken[name]))
