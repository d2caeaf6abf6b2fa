"""Reading format version 1, which named each class by its module of the time."""

from typing import Any

from numpy.lib.recfunctions import rename_fields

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
    "fdcore.models.arh._Linear": "arh_predictor",
    "fdcore.models.boosted.Boosted": "model:boosted",
    "fdcore.models.boosted_inputs.View": "feature_encoder",
    "fdcore.models.climatology.Climatology": "model:climatology",
    "fdcore.models.curve_model.Predictor": "curve_predictor",
    "fdcore.models.cycle_arima.CycleArima": "model:cycle_arima",
    "fdcore.models.kernel.Kernel": "model:kernel",
    "fdcore.models.kernel._Adjusted": "kernel_corrected_arh",
    "fdcore.models.kernel._Plain": "nadaraya_watson",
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

# By key, the fields that have since been renamed, or dropped (None). Subclasses inherit them.
_STATION_MODEL: dict[str, str | None] = {"scale": "transform", "onset": "first_leads"}
FIELDS: dict[str, dict[str, str | None]] = {
    "calibration": {"usual": "climatology", "unit": "anomaly_scale", "spread": "error_model"},
    "coverage_counts": {"checked": "n_verified", "missed": "n_outside"},
    "error_model": {
        "size_terms": "scale_terms",
        "size_weights": "scale_coefficients",
        "lean_terms": "skew_terms",
        "shape_weights": "shape_coefficients",
    },
    "feature_encoder": {
        "scale": "transform",
        "profile": "climatology",
        "unit": "anomaly_scale",
        "covariate_levels": "covariate_quantiles",
        "knows_the_year": "uses_season",
    },
    "field": {
        "scale": "transform",
        "of_means": "mean_variogram",
        "of_anomalies": "anomaly_variogram",
    },
    "first_lead_correction": {"extra": "coefficients"},
    "model:arh": _STATION_MODEL | {"profile": "climatology"},
    "model:blend": {
        "parts": "members",
        "trust": "shrinkage",
        "tally": "coverage_counts",
        "held_out_mae": "calibration_mae",
        "held_out_coverage": "calibration_coverage",
    },
    "model:boosted": {"view": "encoder", "lead_size": "lead_mae"},
    "model:climatology": {"scale": "transform", "profile": "running"},
    "model:cycle_arima": _STATION_MODEL,
    "model:kernel": _STATION_MODEL | {"profile": "climatology"},
    "model:sarh": {"scale": "transform", "profile": "climatology"},
    "model:sarima": {"scale": "transform"},
    "neighbours": {"likeness": "weights"},
    "boxplot": {"reach": "whisker"},
    "glr_detector": {"tuning": "params", "memory": "state", "rows": "n_rows"},
    "scorecard": {"marks": "checksums"},
    "stored_fit": {"marks": "fingerprints"},
    "watch_state": {"basis": "fingerprint", "settled": "checkpoint", "told": "notified"},
}

# Inside the GLR detector: the keys of its two dicts, and the fields of its record arrays.
_GLR_KEYS = {
    "relief": "false_alarm_decay",
    "together": "common_mode",
    "spread_gain": "scale_gain",
    "habit": "recurrence",
    "least_spread": "min_scale",
    "holiday_spread": "holiday_inflation",
    "gap_spread": "gap_inflation",
    "shared_limit": "common_mode_limit",
    "tails": "t_dof",
    "smallest": "min_size",
    "likeliest": "modal_size",
    "small_cost": "small_penalty",
    "small_cost_later": "small_penalty_later",
    "large_cost": "large_penalty",
    "fall_cost": "fall_factor",
    "most_per_reading": "max_increment",
    "least_excess": "min_excess",
    "end_evidence": "cusum_threshold",
    "false_alarm_cost": "false_alarm_penalty",
    "shape_gain": "seasonal_gain",
    "tables": "seasonal",
    "ties": "neighbour_weights",
    "suspects": "hypotheses",
    "entries": "events",
    "shared": "common_mode",
}
_GLR_RECORDS = {
    "readings": "n_readings",
    "days": "n_days",
    "newest": "last_row",
    "level_readings": "level_count",
    "spreads": "scales",
    "spread_readings": "scale_counts",
    "last": "last_value",
    "weights": "ar_weights",
    "unrest": "volatility",
    "evidence": "llr",
    "case": "normalised_llr",
    "end_evidence": "cusum",
    "doubted": "pending",
}


def upgraded(keys: list[str], fields: dict[str, Any], classes: dict[str, Any]) -> dict[str, Any]:
    """The decoded ``fields``, as they are today, of a class with these keys in its ancestry."""
    renamed = {old: new for key in keys for old, new in FIELDS.get(key, {}).items()}
    fields = {new: item for name, item in fields.items() if (new := renamed.get(name, name))}
    if {"forecaster", "model:blend"} & set(keys):  # whose notes were English text
        fields["notes"] = [classes["note"]("text", text=text) for text in fields["notes"]]
    if "glr_detector" in keys:
        for name in ("params", "state"):
            fields[name] = {_GLR_KEYS.get(k, k): _glr_records(v) for k, v in fields[name].items()}
    return fields


def _glr_records(item: Any) -> Any:
    is_records = getattr(item, "dtype", None) is not None and item.dtype.names
    return rename_fields(item, _GLR_RECORDS) if is_records else item
