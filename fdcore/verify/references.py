"""The blend against its references: itself without guidance, and each raw model.

A reference may lack cells that the blend has, so each pair is scored on the cells that both have.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fdcore.guidance.runs import WITHOUT_GUIDANCE
from fdcore.text.formatter import Formatter

from .scores import from_sums, score_terms

_TERMS = ("count", "medians", "bands", "loss", "error", "absolute", "squared", "inside")
_NO_DIFFERENCE = 0.005

Comparisons = Mapping[str, Mapping[str, Any]]  # each reference's ``comparison``


def references_of(result: xr.Dataset) -> list[str]:
    """Those of a backtest's models that are references. They lie between members and blend."""
    models = [str(model) for model in result["model"].values]
    return models[models.index(WITHOUT_GUIDANCE) : -1] if WITHOUT_GUIDANCE in models else []


def compare(result: xr.Dataset) -> Comparisons:
    """Each reference of a backtest; none without guidance."""
    quantiles, observed = result["quantiles"], result["observed"]
    blend = quantiles.sel(model="blend", drop=True)
    return {
        name: comparison(paired_sums(quantiles.sel(model=name, drop=True), blend, observed))
        for name in references_of(result)
    }


def paired_sums(reference: xr.DataArray, blend: xr.DataArray, observed: xr.DataArray) -> np.ndarray:
    """The terms of both forecasts' scores, ``(reference and blend, term, lead)``."""
    observed = observed.where((reference + blend).notnull().all("quantile"))
    over = [dim for dim in observed.dims if dim != "lead"]
    sums = [score_terms(quantiles, observed).sum(over) for quantiles in (reference, blend)]
    return np.array([[side[term] for term in _TERMS] for side in sums], dtype=float)


def comparison(sums: np.ndarray) -> dict[str, Any]:
    """From ``paired_sums``: the reference's scores, the ``blend``'s, and the same ``by_lead``.

    ``gain`` is the share of the reference's CRPS that the blend saves.
    """
    return _paired_scores(sums.sum(axis=-1)) | {"by_lead": _paired_scores(sums)}


def _paired_scores(sums: np.ndarray) -> dict[str, Any]:
    reference, blend = (from_sums(dict(zip(_TERMS, side, strict=True))) for side in sums)
    with np.errstate(divide="ignore", invalid="ignore"):
        return reference | {"gain": 1 - blend["crps"] / reference["crps"], "blend": blend}


def comparison_rows(pairs: Comparisons) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each reference's scores under the blend's, which are repeated where the cells differ."""
    above = None
    for name, pair in pairs.items():
        cells = pair["count"], pair["blend"]["crps"]
        if pair["count"] and cells != above:
            above = cells
            yield "blend", pair["blend"]
        yield name, pair


def gain_sentences(pairs: Comparisons, units: str | None, fmt: Formatter) -> list[str]:
    """A raw model is compared by MAE, since CRPS would credit the blend for having a range."""
    sentences: list[str] = []
    for name, pair in pairs.items():
        if name == WITHOUT_GUIDANCE:
            sentences += _gain(pair["gain"], fmt)
        elif pair["count"]:
            sentences.append(
                fmt(
                    "The raw model {name} was off by {raw} on average, and the forecast by "
                    "{blend} on the same readings.",
                    name=name,
                    raw=fmt.amount(pair["mae"], units),
                    blend=fmt.amount(pair["blend"]["mae"], units),
                )
            )
        else:
            sentences.append(fmt("The raw model {name} had no value to score.", name=name))
    return sentences


def _gain(gain: float, fmt: Formatter) -> Iterator[str]:
    if abs(gain) < _NO_DIFFERENCE:
        yield fmt("Guidance made no difference to the forecast's error (CRPS).")
    elif np.isfinite(gain):
        yield fmt(
            "Guidance lowered the forecast's error (CRPS) by {share}."
            if gain > 0
            else "Guidance raised the forecast's error (CRPS) by {share}.",
            share=fmt.percent(abs(gain)),
        )
