"""Chronos-2 (Ansari et al. 2025, arXiv:2510.15821): a pretrained transformer, used zero-shot.

torch and the weights are loaded at the first forecast, so this module imports without them.
"""

import hashlib
import os
import threading
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.numerics.quantiles import LEVELS, MEDIAN
from fdcore.series.calendar import Calendar
from fdcore.series.climatology import MEMORY
from fdcore.series.rolling import mean_of_observed
from fdcore.target import Target

from .base.contract import Model, valid_times
from .climatology import Climatology

HUB_NAME = "amazon/chronos-2"
FOLDER_VARIABLE = "FDCAST_PRETRAINED"
CONTEXT = 2048  # steps; the cost grows in proportion
_WEIGHTS, _CONFIG = "model.safetensors", "config.json"
_LOADING = threading.Lock()


@dataclass(frozen=True, eq=False)
class Pretrained(Model, key="model:pretrained"):
    """Neighbouring stations as one multivariate series on the transformed scale, gaps as gaps.

    Two covariates are known ahead: the stations' mean climatology, which brings the local clock
    and the years before the context, and the kind of day, which brings the holidays.
    """

    climatology: Climatology

    stations_per_job = 32

    @classmethod
    def check_installed(cls) -> None:
        if not (find_spec("chronos") and find_spec("torch")):
            raise InputError(Note("pretrained_not_installed"))
        _own_folder()

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        cls.check_installed()
        return cls(target, Climatology.fit(readings, target))

    @property
    def memory(self) -> int:
        return CONTEXT + self.target.steps(MEMORY) + self.target.steps("1D")

    @property
    def revision(self) -> str:
        try:
            with (_folder(download=False) / _WEIGHTS).open("rb") as weights:
                weights.seek(weights.seek(0, os.SEEK_END) // 2)  # a sample tells them apart
                return hashlib.sha256(weights.read(1 << 20)).hexdigest()
        except (ImportError, InputError, OSError):  # only the dask workers may have them
            return ""

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        return self.predict_quantiles(readings, origins)[..., MEDIAN]

    def predict_quantiles(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        target, times = self.target, readings["time"].values
        transform, running = self.climatology.transform, self.climatology.running
        transformed, dark = transform.transformed(readings), transform.dark(times)
        past, ahead = running.past(transformed, times), running.ahead(transformed, times, origins)
        calendar = Calendar.of(times, target)
        quantiles = np.full((*ahead.shape, len(LEVELS)), np.nan)
        for number, origin in enumerate(origins):
            context = slice(max(origin + 1 - CONTEXT, 0), origin + 1)
            span = slice(context.start, context.stop + target.horizon)
            reporting = np.isfinite(transformed[context]).any(axis=0)
            if not reporting.any():
                continue
            expected = np.where(dark[span], np.nan, np.concatenate([past[context], ahead[number]]))
            covariates = {"climatology": mean_of_observed(expected, axis=1)}
            if "week" in target.cycles:
                covariates["kind_of_day"] = calendar.kind[span]
            series = transformed[context][:, reporting]
            quantiles[number][:, reporting] = zero_shot(series, covariates, target.horizon)
        quantiles = transform.inverse_last(quantiles, valid_times(readings, origins, target))
        quantiles[transform.recently_dark(readings, origins)] = 0
        return quantiles


def zero_shot(series: np.ndarray, covariates: dict[str, np.ndarray], horizon: int) -> np.ndarray:
    """From ``(time, station)`` to ``(lead, station, quantile)``. Covariates run a horizon on."""
    # The model takes single precision, in which a large level would swallow small changes.
    level = mean_of_observed(series, axis=0, empty=0.0)
    known = {name: values.astype(np.float32) for name, values in covariates.items()}
    task = {
        "target": (series - level).T.astype(np.float32),
        "past_covariates": {name: values[:-horizon] for name, values in known.items()},
        "future_covariates": {name: values[-horizon:] for name, values in known.items()},
    }
    (quantiles,), _ = _pipeline().predict_quantiles([task], horizon, LEVELS.tolist())
    return np.sort(np.asarray(quantiles, dtype=float)).swapaxes(0, 1) + level[:, None]


def _pipeline() -> Any:
    Pretrained.check_installed()
    import torch

    torch.set_num_threads(1)  # it holds for the calling thread; the jobs are what runs side by side
    with _LOADING:
        return _loaded(_folder(download=True))


@cache
def _loaded(folder: Path) -> Any:
    import torch
    from chronos import Chronos2Pipeline
    from transformers.utils.logging import disable_progress_bar

    disable_progress_bar()
    # Without these instructions bfloat16 is emulated, and slower than single precision.
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    try:
        return Chronos2Pipeline.from_pretrained(
            folder, dtype=torch.bfloat16 if native else torch.float32
        )
    except Exception as error:  # each layer of the loader has errors of its own
        raise InputError(Note("pretrained_unreadable", path=folder, cause=str(error))) from error


def _own_folder() -> Path | None:
    if not (setting := os.environ.get(FOLDER_VARIABLE)):
        return None
    folder = Path(setting).expanduser()
    if not all((folder / name).is_file() for name in (_WEIGHTS, _CONFIG)):
        raise InputError(Note("pretrained_no_weights", path=folder))
    return folder


def _folder(download: bool) -> Path:
    """The operator's folder, or the hub's cache. The hub is asked only while that lacks them."""
    if folder := _own_folder():
        return folder
    from huggingface_hub import snapshot_download, try_to_load_from_cache

    cached = [try_to_load_from_cache(HUB_NAME, name) for name in (_WEIGHTS, _CONFIG)]
    if all(isinstance(path, str) for path in cached):
        return Path(str(cached[0])).parent
    try:
        if download:
            return Path(snapshot_download(HUB_NAME, allow_patterns=[_WEIGHTS, _CONFIG]))
    except Exception as error:
        raise InputError(Note("pretrained_no_hub", cause=type(error).__name__)) from error
    raise FileNotFoundError(HUB_NAME)
