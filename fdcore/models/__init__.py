"""The models by name. A new one is a file in this folder and a line in ``MODELS``."""

from contextlib import suppress
from importlib.metadata import entry_points
from pkgutil import resolve_name

from fdcore.errors import InputError, unknown

from .base.contract import Model

MODELS = {
    "persistence": "fdcore.models.persistence:Persistence",
    "seasonal_naive": "fdcore.models.seasonal_naive:SeasonalNaive",
    "climatology": "fdcore.models.climatology:Climatology",
    "sarh": "fdcore.models.sarh:Sarh",
    "sarima": "fdcore.models.sarima:Sarima",
    "cycle_arima": "fdcore.models.cycle_arima:CycleArima",
    "arh": "fdcore.models.arh:Arh",
    "kernel": "fdcore.models.kernel:Kernel",
    "boosted": "fdcore.models.boosted:Boosted",
    "pretrained": "fdcore.models.pretrained:Pretrained",
    "sarh_published": "fdcore.models.published:PublishedSarh",
    "sarima_published": "fdcore.models.published:PublishedSarima",
    "cycle_arima_published": "fdcore.models.published:PublishedCycleArima",
    "arh_published": "fdcore.models.published:PublishedArh",
    "kernel_published": "fdcore.models.published:PublishedKernel",
}
ENTRY_POINT_GROUP = "fdcast.models"


def model_named(name: str) -> type[Model]:
    """One of our models, or one that an installed package offers by an entry point.

    Parameters
    ----------
    name
        A key of ``MODELS``, or an entry point of the group ``fdcast.models``.
    """
    if name in MODELS:
        return resolve_name(MODELS[name])
    offered = entry_points(group=ENTRY_POINT_GROUP)
    if name not in offered.names:
        raise InputError(unknown("model", name, [*MODELS, *sorted(offered.names)]))
    return offered[name].load()


def import_models() -> None:
    """Import every installed model, so that its saved state can be loaded."""
    for name in (*MODELS, *entry_points(group=ENTRY_POINT_GROUP).names):
        with suppress(Exception):  # one that is broken matters only to a file that holds it
            model_named(name)
