"""A ``[[guidance]]`` table of the kind ``open-meteo``."""

import re
from collections.abc import Iterable
from typing import Literal, Self

import pandas as pd
from pydantic import field_validator, model_validator

from .fields import Duration
from .guidance import Delay, GuidanceSetting
from .web import Url, VariableName

Service = Literal["weather", "marine", "air-quality"]

# Words in the names of variables and models. Any other name is the weather's.
_WORDS: dict[Service, str] = {
    "marine": r"(?<!short)wave|wam|marine|current|^sea_(level|surface)|^invert_barometer",
    "air-quality": r"^(cams|pm\d|carbon_|nitrogen_|sulphur_|ozone|dust|ammonia|methane|formaldehyde"
    r"|glyoxal|peroxyacyl)|aerosol|pollen|_aqi|organic|elementary_carbon",
}


def service_of(name: str) -> Service:
    """The service that has a variable or a model."""
    return next((s for s, words in _WORDS.items() if re.search(words, name)), "weather")


class OpenMeteoGuidance(GuidanceSetting):
    """The preset fills in ``variables`` and ``forecasts``."""

    kind: Literal["open-meteo"]
    name: str = "open-meteo"
    delay: Delay = pd.Timedelta(0)  # each run says when it became usable
    service: Service | None = None
    model: str | None = None
    backfill: Delay = pd.Timedelta(days=365)
    key_env: VariableName | None = None
    url: Url | None = None  # of a self-hosted server
    timeout: Duration = pd.Timedelta(seconds=20)  # of one request, to its last byte
    time_limit: Duration = pd.Timedelta(minutes=5)  # of one pull

    @property
    def services(self) -> dict[Service, list[str]]:
        """The variables to ask each service for."""
        only = self.service or (service_of(self.model) if self.model else None)
        found: dict[Service, list[str]] = {}
        for variable in dict.fromkeys([*self.variables, *self.forecasts.values()]):
            found.setdefault(only or service_of(variable), []).append(variable)
        return found

    @field_validator("model")
    @classmethod
    def _is_one_forecast_model(cls, model: str | None) -> str | None:
        if model is not None and not re.fullmatch(r"[a-z0-9_]+", model):
            raise ValueError(f'{model!r} is not the name of one model, like "ecmwf_ifs025"')
        if re.search(r"era5|cerra|analysis", model or ""):
            raise ValueError(f"{model} is made after the event, so it would flatter every backtest")
        return model

    @model_validator(mode="after")
    def _names_hourly_variables(self) -> Self:
        if not self.services:
            raise ValueError('say what to ask for, like variables = ["pm2_5"]')
        for name in (*self.variables, *self.forecasts.values()):
            if not re.fullmatch(r"[a-z]\w*", name, re.ASCII) or "_previous_day" in name:
                raise ValueError(f'{name!r} is not a plain hourly variable, like "wind_speed_10m"')
        return self


def credit_of(guidance: Iterable[GuidanceSetting]) -> str | None:
    """The attribution that Open-Meteo's licence asks of whatever is published from its data."""
    used = [setting for setting in guidance if isinstance(setting, OpenMeteoGuidance)]
    if not used:
        return None
    names = ["Open-Meteo.com (https://open-meteo.com, CC BY 4.0)"]
    if any("air-quality" in setting.services for setting in used):
        names.append("Copernicus Atmosphere Monitoring Service")
    if any((setting.model or "").startswith("ukmo") for setting in used):
        names.append("UK Met Office (CC BY-SA 4.0)")
    return ", ".join(names)
