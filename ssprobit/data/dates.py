"""Read labels that stand for dates, however they are stored or spelt."""

import re
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array

_YEAR = r"(?P<year>[12]\d{3})"
_PERIODS = (
    ("Q", _YEAR + r"[-:_ ]?Q(?P<part>[1-4])"),
    ("Q", r"Q(?P<part>[1-4])[-/_ ]?" + _YEAR),
    ("Q", r"(?P<part>[1-4])Q[-/_ ]?" + _YEAR),
    ("M", _YEAR + r"[-:_ ]?M(?P<part>0?[1-9]|1[0-2])"),
)
_NAMED_MONTHS = ("%b %Y", "%B %Y", "%b-%Y", "%Y-%b", "%Y %b", "%b-%y", "%d %b %Y", "%d %B %Y")
_NAMED_MONTHS_AND_DAYS = ("%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y")
_PROBES = 5


def normalised(index: pd.Index, what: str = "The index", rows: Array | None = None) -> pd.Index:
    """Return the index as dates, periods or integers, if that is what its labels mean.

    `rows` says where in the user's data each label stands, if not in its own place.
    """
    if isinstance(index, pd.MultiIndex | pd.DatetimeIndex | pd.PeriodIndex) or index.hasnans:
        return index
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return index
    plain = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if plain.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(pd.to_datetime(plain, utc=len(_offsets(plain)) > 1))
    if plain.inferred_type in ("string", "mixed", "mixed-integer"):
        parsed = _parsed(plain.astype(str).str.strip(), what, rows)
        return index if parsed is None else parsed.rename(index.name)
    return plain


def from_digits(index: pd.Index) -> pd.Index:
    """Return numbers such as 20200131 as dates and 202001 as months, if all of them are such."""
    if index.dtype.kind not in "iuf" or (index % 1).any():
        return index
    for spelling, scale in (("%Y%m%d", 10_000), ("%Y%m", 100)):
        if index.min() >= 1700 * scale and index.max() < 2200 * scale:
            found = pd.to_datetime(
                index.astype(np.int64).astype(str), format=spelling, errors="coerce"
            )
            if not found.hasnans:
                return found if scale > 100 else found.to_period("M")
            wrong = index[found.isna()]
            if len(wrong) < 0.1 * len(index) and len(index) > 12:
                raise DataError(
                    f"time holds dates as digits, but {wrong[0]:.0f} is none. "
                    "Correct it, or pass time_unit=1 if these are plain numbers."
                )
    return index


def _in_one_run(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Give two-digit years the centuries that keep them together, ending before 2050."""
    years = np.unique(dates.year.dropna() % 100)
    last = years[np.argmax(np.diff(years, append=years[0] + 100))]
    end = last + (2000 if last < 50 else 1900)
    for shift in (-100, 100):
        moved = dates + pd.DateOffset(years=shift)
        dates = dates.where(~((moved.year <= end) & (moved.year > end - 100)), moved)
    return dates


def periods_per_year(index: pd.Index) -> int | None:
    """Return 4 or 12 if this is an unbroken (year, quarter) or (year, month) MultiIndex."""
    if index.nlevels != 2 or any(each.dtype.kind not in "iu" for each in _levels(index)):
        return None
    year, part = (np.asarray(each) for each in _levels(index))
    named = {"q": 4, "m": 12}.get(str(index.names[1]).lower()[:1])
    seen = int(part.max()) if year[-1] > year[0] else None
    count = seen or named
    if count not in (4, 12) or part.min() < 1 or part.max() > count:
        return None
    return count if (np.diff(year * count + part) == 1).all() else None


def as_periods(index: pd.Index, per_year: int) -> pd.PeriodIndex:
    """Return the periods of a (year, quarter) or (year, month) MultiIndex."""
    year, part = _levels(index)
    return _periods(year, part, "Q" if per_year == 4 else "M")


def _levels(index: pd.Index) -> list[pd.Index]:
    return [index.get_level_values(k) for k in range(index.nlevels)]


def _offsets(dates: pd.Index) -> set[object]:
    return {each.utcoffset() for each in dates if hasattr(each, "utcoffset")}


def _periods(year: pd.Index | pd.Series, part: pd.Index | pd.Series, freq: str) -> pd.PeriodIndex:
    per_year = 4 if freq == "Q" else 12
    ordinals = (np.asarray(year, float) - 1970) * per_year + np.asarray(part, float) - 1
    known = pd.PeriodIndex.from_ordinals(np.nan_to_num(ordinals).astype(np.int64), freq=freq)
    return pd.PeriodIndex(known.where(~np.isnan(ordinals)))


def _parsed(text: pd.Index, what: str, rows: Array | None) -> pd.Index | None:
    """Return the one reading that fits every label, or None if they are mostly not dates."""
    readings = sorted(_readings(text), key=lambda each: np.sum(each.isna()))
    if not readings or np.mean(readings[0].isna()) > 0.5:
        return None
    best = readings[0]
    if best.hasnans:
        where = int(best.isna().argmax())
        raise DataError(
            f"{what} holds dates, but row {where if rows is None else rows[where]} is labelled "
            f"{text[where]!r}. Drop a row that is not a time step, such as a total, or correct "
            "its label."
        )
    for other in readings[1:]:
        if not other.hasnans and not other.equals(best):
            where = int(np.argmax(other != best))
            raise DataError(
                f"{what} has the label {text[where]!r}, which may be {best[where]:%d %B %Y} or "
                f"{other[where]:%d %B %Y}. Convert the labels yourself, with "
                "pandas.to_datetime(labels, dayfirst=True) or dayfirst=False."
            )
    return best.astype(np.int64) if best.dtype.kind == "f" else best


def _readings(text: pd.Index) -> Iterator[pd.Index]:
    """Yield the labels in each spelling that a few of them have, with the others missing."""
    probe = text[:: max(len(text) // _PROBES, 1)]
    if not probe.str.contains(r"\d").any():
        return
    whole = text.str.fullmatch(r"\d+")
    if np.mean(whole) > 0.5 and probe.str.len().min() < 8:  # years or counts
        yield pd.Index(np.where(whole, text, np.nan).astype(float))
        return
    for freq, pattern in _PERIODS:
        if probe.str.fullmatch(pattern, case=False).any():
            fields = pd.Series(text).str.extract(f"^{pattern}$", re.IGNORECASE).astype(float)
            yield _periods(fields["year"], fields["part"], freq)
            return
    zoned = bool(probe.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d:?\d\d)$").any())
    for spelling in _spellings():
        if pd.to_datetime(probe, format=spelling, errors="coerce", utc=True).notna().any():
            dates = pd.to_datetime(text, format=spelling, errors="coerce", utc=True)
            dates = _in_one_run(dates) if "%y" in spelling else dates
            yield dates if zoned else dates.tz_localize(None)
            if spelling == "ISO8601":
                return


def _spellings() -> Iterator[str]:
    yield from ("ISO8601", "%m/%Y", *_NAMED_MONTHS, *_NAMED_MONTHS_AND_DAYS)
    clocks = ("", " %H:%M", " %H:%M:%S")
    for order, year, mark, clock in product(("dm", "md"), "Yy", "/.-", clocks):
        yield mark.join(f"%{field}" for field in order + year) + clock
