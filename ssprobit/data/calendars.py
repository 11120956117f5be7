"""Units of time for dates, and where a date lies when it is counted in one."""

import re
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array

_DAY = 86_400.0
_FEWEST_WORKING_DAYS, _WORKING_SHARE = 15, 0.85
_MONTHS_IN = {"m": 1, "q": 3, "y": 12, "a": 12}
_MONTHLY = re.compile(r"(\d*) ?(?:B?([MQYA])[SE]?(?:-[A-Z]{3})?|(?i:(month|quarter|year)s?))")


class Unit(NamedTuple):
    length: float
    measure: str  # "seconds", "months", "day <of the month>", or a pandas frequency


def usual_unit(times: pd.DatetimeIndex) -> Unit:
    """Return the commonest gap between sorted dates, on the calendar that they follow."""
    days, measure = times.tz_localize(None).normalize(), "seconds"
    if len(times) < 2:
        return Unit(_DAY, measure)
    if daily := _clock_is_constant(times):
        measure = _monthly_measure(days) or _business_measure(days) or measure
    gaps = np.diff(positions(days if daily else times, Unit(1.0, measure)))
    return Unit(float(pd.Series(gaps).mode()[0]), measure)


def given_unit(times: pd.DatetimeIndex, unit: Any) -> Unit | None:
    """Read a length, or a frequency in any of pandas' spellings. Return None if it is neither."""
    text = unit.freqstr if isinstance(unit, offsets.BaseOffset) else unit
    if isinstance(text, str) and re.fullmatch(r"[\d. ]*m", text):
        raise DataError(f'time_unit={unit!r} may be minutes or months. Write "min" or "MS".')
    if isinstance(text, str) and (found := _MONTHLY.fullmatch(text)):
        months = int(found[1] or 1) * _MONTHS_IN[(found[2] or found[3])[0].lower()]
        measure = _monthly_measure(times.tz_localize(None).normalize()) or "months"
        return Unit(float(months), measure) if months else None
    try:
        if isinstance(text, str) and re.fullmatch(r"\d*(B|SM[SE])", text):
            return Unit(float(to_offset(text).n), text.lstrip("0123456789"))
        if isinstance(text, str):  # pandas wants a number, and a week's anchor does not matter
            text = re.sub("^(?=[A-Za-z]+$)", "1", re.sub("W-[A-Z]{3}$", "W", text))
        if isinstance(text, str | timedelta | np.timedelta64):
            seconds = pd.Timedelta(text) / pd.Timedelta(1, "s")
            return Unit(seconds, "seconds") if seconds > 0 else None
    except (ValueError, TypeError):
        pass
    return None


def positions(times: pd.DatetimeIndex, unit: Unit) -> Array:
    """Count sorted dates in the unit's measure, from any origin."""
    if unit.measure == "seconds":
        clock = (
            times if unit.length % _DAY else times.tz_localize(None)
        )  # a day is one in summer too
        return np.asarray((clock - clock[0]).total_seconds())
    days = times.tz_localize(None).normalize()
    part = np.asarray((times.tz_localize(None) - days).total_seconds()) / _DAY
    part = 0.0 if _clock_is_constant(times) else part
    if unit.measure == "months":  # a month's end counts as the start of the next
        days = days + pd.to_timedelta(_ends_month(days).astype(int), "D")
        return np.asarray(
            12.0 * days.year + days.month + (days.day - 1 + part) / days.days_in_month
        )
    margin = pd.Timedelta(70, "D")
    grid = _grid(days[0] - margin, days[-1] + margin, unit.measure)
    elapsed = (days - grid[0]).days.to_numpy() + part
    return np.interp(elapsed, (grid - grid[0]).days, np.arange(len(grid)))


def _grid(first: pd.Timestamp, last: pd.Timestamp, measure: str) -> pd.DatetimeIndex:
    if not measure.startswith("day "):
        return pd.date_range(first, last, freq=measure)
    starts = pd.date_range(first, last, freq="MS")
    return starts + pd.to_timedelta(np.minimum(int(measure[4:]), starts.days_in_month) - 1, "D")


def _clock_is_constant(times: pd.DatetimeIndex) -> bool:
    local = times.tz_localize(None)
    return (local - local.normalize()).nunique() == 1


def _ends_month(days: pd.DatetimeIndex) -> Array:
    """pandas' own `is_month_end` changes its meaning with a business frequency."""
    return np.asarray(days.day == days.days_in_month)


def _monthly_measure(days: pd.DatetimeIndex) -> str | None:
    if (days.day == 1).all() or _ends_month(days).all():
        return "months"
    if len(days) < 3:  # two dates may share a day of the month by chance
        return None
    margin = pd.Timedelta(35, "D")
    for measure in (f"day {days.day.max()}", "BME", "BMS"):
        if days.isin(_grid(days[0] - margin, days[-1] + margin, measure)).all():
            return measure
    return None


def _business_measure(days: pd.DatetimeIndex) -> str | None:
    frequency = pd.DatetimeIndex(days.to_numpy(), freq="infer").freqstr
    if frequency and frequency.startswith(("B", "WOM")):
        return frequency
    # Holidays aside, every weekday and no weekend. Fewer dates could miss those by chance.
    weekdays = len(pd.bdate_range(days[0], days[-1]))
    is_full = len(days) >= max(_FEWEST_WORKING_DAYS, _WORKING_SHARE * weekdays)
    return "B" if is_full and (days.day_of_week < 5).all() else None
