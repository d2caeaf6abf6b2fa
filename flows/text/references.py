"""The blend beside its references, for a backtest and for the live scores."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fdcore.guidance.runs import WITHOUT_GUIDANCE
from fdcore.settings import Network
from fdcore.text.formats import format_duration
from fdcore.verify.references import Comparisons, comparison_rows, gain_sentences

_LEADS_SHOWN = 5
_SCORES = ("crps", "mae", "rmse", "bias", "coverage", "count")


def leads_shown(horizon: int) -> np.ndarray:
    return np.unique(np.geomspace(1, horizon, _LEADS_SHOWN).round().astype(int))


def table_text(table: pd.DataFrame) -> str:
    shares = dict.fromkeys(
        ("coverage", "skill", "hit_rate", "false_alarms", "chance given", "crossed"),
        "{:.1%}".format,
    )
    style: dict[str, Any] = {"formatters": shares, "float_format": "{:#.4g}".format, "na_rep": "-"}
    return table.to_string(index=False, **style)


def reference_table(pairs: Comparisons, network: Network) -> pd.DataFrame:
    """Each reference stands under the blend's scores on the same cells."""
    horizon = len(next(iter(pairs.values()))["by_lead"]["count"])
    by_lead = {"all": pairs} | {
        format_duration(lead * network.step): {
            name: _at(pair["by_lead"], lead - 1) for name, pair in pairs.items()
        }
        for lead in leads_shown(horizon)
    }
    rows = [
        [lead, _label(name, number), *(scores[key] for key in _SCORES)]
        for lead, each in by_lead.items()
        for number, (name, scores) in enumerate(comparison_rows(each))
    ]
    table = pd.DataFrame(rows, columns=["lead", "model", *_SCORES])
    return table.astype(dict.fromkeys(_SCORES[:-1], float))  # run.json has None for NaN


def reference_title(pairs: Comparisons, units: str | None, network: Network) -> str:
    return " ".join(gain_sentences(pairs, units, network.formatter("en")))


def reference_lines(pairs: Comparisons, units: str | None, network: Network) -> Iterator[str]:
    """For ``fdcast status``, over all leads; none without guidance."""
    if pairs:
        yield f"\n  {reference_title(pairs, units, network)}"
        table = reference_table(pairs, network)
        overall = table[table.pop("lead") == "all"]
        yield from (f"  {line}" for line in table_text(overall).splitlines())


def _label(name: str, row: int) -> str:
    if name == "blend":
        return "blend (where raw is)" if row else name
    return name if name == WITHOUT_GUIDANCE else f"{name} (raw)"


def _at(scores: Mapping[str, Any], index: int) -> dict[str, Any]:
    return {k: _at(v, index) if k == "blend" else v[index] for k, v in scores.items()}
