"""``[[sources]]`` and ``[[guidance]]``: the kinds of each, told apart by ``kind``."""

from functools import partial
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field

from fdcore.errors import unknown

from .fields import Section
from .files import FilesSource
from .guidance import FilesGuidance
from .open_meteo import OpenMeteoGuidance
from .web import ErddapSource, NdbcSource, OpenAqSource, SensorThingsSource

_AnySource = FilesSource | OpenAqSource | NdbcSource | ErddapSource | SensorThingsSource
_AnyGuidance = FilesGuidance | OpenMeteoGuidance
KINDS = {
    key: [get_args(model.model_fields["kind"].annotation)[0] for model in get_args(union)]
    for key, union in {"sources": _AnySource, "guidance": _AnyGuidance}.items()
}


def _has_a_kind(key: str, table: Any) -> Any:
    if isinstance(table, Section):
        return table
    if not isinstance(table, dict):
        raise ValueError(f"a source is a table; begin each with the line [[{key}]]")
    if "kind" not in table:
        raise ValueError(f"kind is missing; add one of: {', '.join(KINDS[key])}")
    if table["kind"] not in KINDS[key]:
        raise ValueError(unknown("kind", str(table["kind"]), KINDS[key]))
    return table


_BY_KIND = Field(discriminator="kind")
Source = Annotated[_AnySource, _BY_KIND, BeforeValidator(partial(_has_a_kind, "sources"))]
GuidanceSource = Annotated[
    _AnyGuidance, _BY_KIND, BeforeValidator(partial(_has_a_kind, "guidance"))
]
