"""Reading format version 1, which named each class by its module of the time."""

from typing import Any

from . import format_1_d, format_1_f

KEYS = {
    "fdcore.blend.calibration.Calibration": "calibration",
    "fdcore.blend.members.Part": "fitted_member",
    "fdcore.blend.model.Blend": "model:blend",
    "fdcore.blend.recalibration.Tally": "coverage_counts",
    "fdcore.blend.spread.Spread": "error_model",
    "fdcore.blend.spread.Terms": "error_terms",
    "fdcore.curves.arh.Autoregression": "arh_operator",
    "fdcore.curves.boxplot.Boxplot": "boxplot",
    "fdcore.curves.fpca.Fpca": "fpca",
    "fdcore.curves.kernel.KernelRegression": "kernel_regression",
    "fdcore.forecaster.Forecaster": "forecaster",
    "fdcore.models.arh.Arh": "model:arh",
    "fdcore.models.arh._Linear": "__linear",
    "fdcore.models.boosted.Boosted": "model:boosted",
    "fdcore.models.boosted_inputs.View": "feature_encoder",
    "fdcore.models.climatology.Climatology": "model:climatology",
    "fdcore.models.curve_model.Predictor": "curve_predictor",
    "fdcore.models.cycle_arima.CycleArima": "model:cycle_arima",
    "fdcore.models.kernel.Kernel": "model:kernel",
    "fdcore.models.kernel._Adjusted": "__adjusted",
    "fdcore.models.kernel._Plain": "__plain",
    "fdcore.models.persistence.Persistence": "model:persistence",
    "fdcore.models.published.PublishedArh": "model:arh_published",
    "fdcore.models.published.PublishedCycleArima": "model:cycle_arima_published",
    "fdcore.models.published.PublishedKernel": "model:kernel_published",
    "fdcore.models.published.PublishedSarh": "model:sarh_published",
    "fdcore.models.published.PublishedSarima": "model:sarima_published",
    "fdcore.models.sarh.Sarh": "model:sarh",
    "fdcore.models.sarima.Sarima": "model:sarima",
    "fdcore.models.seasonal_naive.SeasonalNaive": "model:seasonal_naive",
    "fdcore.series.arima.Arima": "arima",
    "fdcore.series.arima_lags.Factor": "lag_factor",
    "fdcore.series.cycles.Cycles": "cycles",
    "fdcore.series.neighbours.Neighbours": "neighbours",
    "fdcore.series.onset.Onset": "first_lead_correction",
    "fdcore.series.profile.Profile": "running_climatology",
    "fdcore.series.sarh_kalman.StateSpace": "state_space",
    "fdcore.series.scale.Scale": "transform",
    "fdcore.spatial.field.Field": "field",
    "fdcore.spatial.variogram.Variogram": "variogram",
    "fdcore.target.Target": "target",
    "fdcore.target.Threshold": "threshold",
    "fdcore.verify.live.Scorecard": "scorecard",
    "fdcore.watch.contract.Event": "watch_event",
    "fdcore.watch.live.Vigil": "watch_state",
    "fdcore.watch.night.NightBoxplot": "night_boxplot",
    "fdcore.watch.peers.Peers": "watch_peers",
    "fdcore.watch.steps.detector.Steps": "glr_detector",
    "fdflows.state.Fit": "stored_fit",
}

# By key, the fields that have since been renamed, or dropped (None).
FIELDS: dict[str, dict[str, str | None]] = {**format_1_d.FIELDS, **format_1_f.FIELDS}


def upgraded(kind: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Today's key and fields of an object that was stored as ``kind``."""
    key = KEYS.get(kind, kind)
    renamed = FIELDS.get(key, {})
    return key, {new: item for name, item in fields.items() if (new := renamed.get(name, name))}
