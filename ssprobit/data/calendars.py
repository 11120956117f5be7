"""Units of time for dates, and where a date lies when it is counted in one."""

import re
from contextlib import suppress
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
_FEWEST_MONTHS = 6
_MONTHS_IN = {"m": 1, "q": 3, "y": 12, "a": 12}
_SECONDS_IN = {"day": _DAY, "hour": 3600, "minute": 60}
_GRID_NAMES = {"B": "business day", **dict.fromkeys(("MS", "ME", "BMS", "BME"), "month")}
_MONTHLY = re.compile(r"(\d*) ?(?:B?([MQYA])[SE]?(?:-[A-Z]{3})?|(?i:(month|quarter|year)s?))")


class Unit(NamedTuple):
    length: float
    measure: Any  # "seconds", "months", "day <of the month>", or a pandas frequency or its name

    @property
    def name(self) -> str:
        """The unit in words, such as "7 days"."""
        length, measure = self.length, getattr(self.measure, "freqstr", self.measure)
        if measure == "seconds":
            sizes = (each for each in _SECONDS_IN.items() if length % each[1] == 0)
            measure, size = next(sizes, ("second", 1))
            length /= size
        elif measure == "months" or measure.startswith("day "):
            measure = "month"
        elif measure in _GRID_NAMES:
            measure = _GRID_NAMES[measure]
        else:
            return f"{length:g} × {measure}"
        return f"{length:g} {measure}{'s' * (length != 1)}"


def usual_unit(times: pd.DatetimeIndex) -> Unit:
    """Return the commonest gap between sorted dates, on the calendar that they follow."""
    days, measure = times.tz_localize(None).normalize(), "seconds"
    if len(times) < 2:
        return Unit(_DAY, measure)
    if daily := _clock_is_constant(times):
        measure = _monthly_measure(days) or _business_measure(days) or measure
    gaps = np.diff(positions(days if daily else times, Unit(1.0, measure)))
    return Unit(float(pd.Series(gaps).mode()[0]), measure)


def is_kept_by(days: pd.DatetimeIndex) -> bool:
    """Whether sorted days are months apart, or all the working days, as none would be by chance."""
    if len(days) < _FEWEST_MONTHS:
        return False
    is_monthly = _monthly_measure(days) is not None
    return is_monthly or (len(days) >= _FEWEST_WORKING_DAYS and _business_measure(days) == "B")


def monthly_step(days: pd.DatetimeIndex) -> Any:
    """Return the offset between sorted dates, if they are mostly a month or a quarter apart."""
    length, measure = usual_unit(days)
    steps = {"BME": offsets.BMonthEnd, "BMS": offsets.BMonthBegin}
    steps["months"] = offsets.MonthBegin if days[0].day == 1 else offsets.MonthEnd
    if length not in (1, 3) or not (measure in steps or str(measure).startswith("day ")):
        return None
    return steps[measure](int(length)) if measure in steps else pd.DateOffset(months=int(length))


def given_unit(times: pd.DatetimeIndex, unit: Any) -> Unit | None:
    """Read a length, or a frequency in any of pandas' spellings. Return None if it is neither."""
    if type(unit) is pd.DateOffset:  # which has no grid of its own
        months = 12 * unit.kwds.get("years", 0) + unit.kwds.get("months", 0)
        is_monthly = months and set(unit.kwds) <= {"years", "months"}
        unit = f"{unit.n * months}MS" if is_monthly else times[0] + unit - times[0]
    text = unit.freqstr if isinstance(unit, offsets.BaseOffset) else unit
    if isinstance(text, str) and re.fullmatch(r"[\d. ]*m", text):
        raise DataError(f'time_unit={unit!r} may be minutes or months. Write "min" or "MS".')
    if isinstance(text, str) and (found := _MONTHLY.fullmatch(text)):
        months = int(found[1] or 1) * _MONTHS_IN[(found[2] or found[3])[0].lower()]
        measure = _monthly_measure(times.tz_localize(None).normalize()) or "months"
        return Unit(float(months), measure) if months else None
    with suppress(ValueError, TypeError):
        length = text
        if isinstance(text, str):  # pandas wants a number, and a week's anchor does not matter
            length = re.sub("^(?=[A-Za-z]+$)", "1", re.sub("W-[A-Z]{3}$", "W", text))
        if isinstance(length, str | timedelta | np.timedelta64):
            seconds = pd.Timedelta(length) / pd.Timedelta(1, "s")
            return Unit(seconds, "seconds") if seconds > 0 else None
    with suppress(ValueError, TypeError):
        offset = to_offset(unit) if isinstance(unit, str | offsets.BaseOffset) else None
        if offset is not None and offset.n > 0:
            return Unit(float(offset.n), offset.base)
    return None


def positions(times: pd.DatetimeIndex, unit: Unit) -> Array:
    """Count sorted dates in the unit's measure, from any origin."""
    if str(unit.measure) == "seconds":
        clock = (
            times if unit.length % _DAY else times.tz_localize(None)
        )  # a day is one in summer too
        return np.asarray((clock - clock[0]).total_seconds())
    days = times.tz_localize(None).normalize()
    part = np.asarray((times.tz_localize(None) - days).total_seconds()) / _DAY
    part = 0.0 if _clock_is_constant(times) else part
    if str(unit.measure) == "months":  # a month's end counts as the start of the next
        days = days + _ends_month(days).astype(int).astype("m8[D]")
        return np.asarray(
            12.0 * days.year + days.month + (days.day - 1 + part) / days.days_in_month
        )
    grid = _grid(days, unit.measure)
    if grid.is_normalized:
        elapsed = _day_numbers(days) + part
    else:  # the grid has times of day, as business hours do
        elapsed = _day_numbers(times.tz_localize(None))
    return np.interp(elapsed, _day_numbers(grid), np.arange(len(grid)))


def _grid(days: pd.DatetimeIndex, measure: Any) -> pd.DatetimeIndex:
    """Return the dates of a measure, from before the first of some days to after the last."""
    day = measure[4:] if isinstance(measure, str) and measure.startswith("day ") else None
    step = to_offset("MS" if day else measure)
    first, last = days[0] - 2 * step, days[-1] + offsets.Day() + 2 * step
    grid = pd.date_range(first, last, freq=step, unit="s")
    if day is None:
        return grid
    return grid + (np.minimum(int(day), grid.days_in_month.to_numpy()) - 1).astype("m8[D]")


def _day_numbers(times: pd.DatetimeIndex) -> Array:
    return times.as_unit("us").asi8 / (1e6 * _DAY)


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
    for measure in (f"day {days.day.max()}", "BME", "BMS"):
        if days.isin(_grid(days, measure)).all():
            return measure
    return None


def _business_measure(days: pd.DatetimeIndex) -> str | None:
    frequency = pd.DatetimeIndex(days.to_numpy(), freq="infer").freqstr
    if frequency and frequency.startswith(("B", "WOM")):
        return frequency
    # Holidays aside, every weekday and no weekend. Fewer dates could miss those by chance.
    weekdays = np.busday_count(days[0].date(), days[-1].date()) + 1
    is_full = len(days) >= max(_FEWEST_WORKING_DAYS, _WORKING_SHARE * weekdays)
    return "B" if is_full and (days.day_of_week < 5).all() else None
