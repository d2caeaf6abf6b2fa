"""``[[sources]]``: where readings come from."""

from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field

from fdcore.errors import unknown

from .fields import Section
from .files import FilesSource
from .web import ErddapSource, NdbcSource, OpenAqSource, SensorThingsSource

_AnySource = FilesSource | OpenAqSource | NdbcSource | ErddapSource | SensorThingsSource
KINDS = [get_args(model.model_fields["kind"].annotation)[0] for model in get_args(_AnySource)]


def _has_a_kind(table: Any) -> Any:
    if isinstance(table, Section):
        return table
    if not isinstance(table, dict):
        raise ValueError("a source is a table; begin each with the line [[sources]]")
    if "kind" not in table:
        raise ValueError(f"kind is missing; add one of: {', '.join(KINDS)}")
    if table["kind"] not in KINDS:
        raise ValueError(unknown("kind", str(table["kind"]), KINDS))
    return table


Source = Annotated[_AnySource, Field(discriminator="kind"), BeforeValidator(_has_a_kind)]
