"""What guidance gives: the blend beside itself without guidance, and beside each raw model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fdcore.guidance.runs import WITHOUT_GUIDANCE
from fdcore.products.report.charts.axes import Leads
from fdcore.products.report.charts.colours import INK, ORANGE
from fdcore.products.report.charts.figures import with_units
from fdcore.settings import Network
from fdcore.text.formats import units_text
from fdcore.text.formatter import Formatter
from fdcore.verify.references import Comparisons, comparison_rows, gain_sentences


@dataclass(frozen=True)
class Gain:
    sentences: list[str]
    rows: list[tuple[str, bool, Mapping[str, Any]]]  # a label, whether it is the blend, its scores
    chart: str
    colours: dict[str, str]  # by label


def gain(pairs: Comparisons, units: str | None, network: Network) -> Gain | None:
    """The chart leaves out the raw models, which may be on other cells and on another scale."""
    if WITHOUT_GUIDANCE not in pairs:
        return None
    fmt, by_lead = network.formatter(), pairs[WITHOUT_GUIDANCE]["by_lead"]
    errors = {WITHOUT_GUIDANCE: by_lead["crps"], "blend": by_lead["blend"]["crps"]}
    colours = {"blend": INK, WITHOUT_GUIDANCE: ORANGE}
    scored, rows = list(comparison_rows(pairs)), []
    for number, (name, scores) in enumerate(scored):
        label = _label(name, fmt)
        if name == "blend" and number:
            label = fmt("The forecast, where {name} has a value", name=scored[number + 1][0])
        rows.append((label, name == "blend", scores))
    return Gain(
        gain_sentences(pairs, units, fmt),
        rows,
        Leads(network, fmt).errors(with_units("CRPS", units_text(units)), errors, colours),
        {_label(name, fmt): colour for name, colour in colours.items()},
    )


def _label(name: str, fmt: Formatter) -> str:
    if name == "blend":
        return fmt("The forecast")
    if name == WITHOUT_GUIDANCE:
        return fmt("The same without guidance")
    return fmt("{name} (raw model)", name=name)
