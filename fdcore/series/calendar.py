"""Where each time falls in the local day, week and year."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import holidays
import numpy as np
import pandas as pd

from fdcore.target import Target

SATURDAY, SUNDAY = 5, 6


@dataclass(frozen=True)
class Calendar:
    """One entry per time. A time ends its interval, so midnight belongs to the day before."""

    slot: np.ndarray  # step of the local day, from 0
    slots: int  # steps in a day of 24 hours
    weekday: np.ndarray  # Monday is 0
    holiday: np.ndarray
    year_fraction: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, target: Target) -> "Calendar":
        """The calendar of UTC ``times`` in the target's zone and country."""
        local = local_times(pd.DatetimeIndex(times) - target.step / 2, target.timezone)
        dates = local.normalize()
        slots = target.steps("1D")
        day_fraction = np.asarray((local - dates) / pd.Timedelta(days=1))
        return cls(
            slot=np.minimum((day_fraction * slots + 1e-9).astype(np.int64), slots - 1),
            slots=slots,
            weekday=np.asarray(local.day_of_week, dtype=np.int64),
            holiday=_is_holiday(dates, target.country),
            year_fraction=(np.asarray(local.day_of_year) - 1 + day_fraction)
            / (365 + np.asarray(local.is_leap_year)),
        )

    @property
    def day(self) -> np.ndarray:
        """The weekday, with holidays counted as Sundays."""
        return np.where(self.holiday, SUNDAY, self.weekday)

    @property
    def week_slot(self) -> np.ndarray:
        return self.day * self.slots + self.slot

    @property
    def kind_slot(self) -> np.ndarray:
        """The slot within working days, Saturdays, or Sundays and holidays."""
        return np.maximum(self.day - SATURDAY + 1, 0) * self.slots + self.slot


def local_times(times: np.ndarray | pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """What the clocks of ``zone`` show at UTC ``times``."""
    return pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(zone).tz_localize(None)


def is_working_day(dates: pd.DatetimeIndex, country: str | None) -> np.ndarray:
    """By the country's own weekend, holidays and make-up days; without one, Monday to Friday."""
    if country is None:
        return np.asarray(dates.day_of_week < SATURDAY)
    days_off = _holidays(country, set(map(int, dates.year)))
    return np.array([days_off.is_working_day(date) for date in dates.date], dtype=bool)


def _is_holiday(dates: pd.DatetimeIndex, country: str | None) -> np.ndarray:
    if country is None or dates.empty:
        return np.zeros(len(dates), dtype=bool)
    known = _holiday_dates(country, dates.min().year, dates.max().year)
    return np.isin(dates.to_numpy().astype("datetime64[D]"), known)


@lru_cache(maxsize=32)
def _holiday_dates(country: str, first_year: int, last_year: int) -> np.ndarray:
    days = _holidays(country, range(first_year, last_year + 1))
    return np.array(sorted(days), dtype="datetime64[D]")


def _holidays(country: str, years: Iterable[int]) -> holidays.HolidayBase:
    """The public holidays of a country, "ES", or of a region, "ES-MD"."""
    code, _, region = country.partition("-")
    return holidays.country_holidays(code, region or None, years=years)
