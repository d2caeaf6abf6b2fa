"""Stored fields of ``analyses/`` and ``curves/`` that were renamed (key: {old: new})."""

from typing import Any

from numpy.lib.recfunctions import rename_fields

FIELDS: dict[str, dict[str, str | None]] = {
    "boxplot": {"reach": "whisker"},
    "glr_detector": {"tuning": "params", "memory": "state", "rows": "n_rows"},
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


def glr_renamed(held: dict[str, Any]) -> dict[str, Any]:
    """The detector's ``params`` or ``state`` under today's names, which pass unchanged."""

    def renamed(item: Any) -> Any:
        is_records = getattr(item, "dtype", None) is not None and item.dtype.names
        return rename_fields(item, _GLR_RECORDS) if is_records else item

    return {_GLR_KEYS.get(key, key): renamed(item) for key, item in held.items()}
