"""Read labels that stand for dates, however they are stored or spelt."""

import re
from collections.abc import Iterator
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import calendars
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array

_YEAR = r"(?P<year>[12]\d{3})"
_MONTH = _YEAR + r"[-:_ ]?M(?P<part>0?[1-9]|1[0-2])"
_PERIODS = (
    ("Q", _YEAR + r"[-:_ ]?Q(?P<part>[1-4])"),
    ("Q", r"Q(?P<part>[1-4])[-/_ ]?" + _YEAR),
    ("Q", r"(?P<part>[1-4])Q[-/_ ]?" + _YEAR),
    ("M", _MONTH),
)
_NAMED_MONTHS = ("%b %Y", "%B %Y", "%b-%Y", "%Y-%b", "%Y %b", "%b-%y", "%d %b %Y", "%d %B %Y")
_NAMED_MONTHS_AND_DAYS = ("%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y")
_SEASON = r"^\s*(\d{4}) ?[-/\u2013] ?(\d\d|\d{4})\s*$"
_SERIAL_ORIGIN, _SERIAL_DAYS = np.datetime64("1899-12-30"), (366, 73_051)  # the years 1901 to 2099
_PROBES = 5
_DAY_AND_MONTH = r"^\s*(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d\d)(?=\s|$)"
_BEFORE_YEAR = r"^(\s*(?:\d{1,2}[/.-](?:\d{1,2}|[A-Za-z]{3})|[A-Za-z]{3})[/.-])"
_YEARS_IN_DIGITS = 1500, 2200  # beyond which a number such as 20200131 is only a number
_CYCLE, _DAYS_IN_A_CYCLE = 400, 146_097  # the years after which the calendar repeats itself
_EARLIEST_IN_NANOSECONDS = 1678


class Spelling(NamedTuple):
    """What a sample's dates say about how later ones are to be read."""

    dayfirst: bool | None = None  # None unless they were text such as 31/01/2020
    year: int | None = None  # their middle one, whose century two-digit years are closest to
    seasons: bool = False  # whether they were such as 2019-20, and so stand for their first years

    @classmethod
    def of(cls, raw: Any, read: Any) -> "Spelling":
        """Take labels as they were given, and as they were read."""
        if not isinstance(read := pd.Index(read), pd.DatetimeIndex | pd.PeriodIndex):
            return cls(seasons=_seasons(pd.Index(raw).unique()) is not None)
        year, text = (read.min().year + read.max().year) // 2, pd.Index(raw)
        if text.dtype.kind != "O" or isinstance(text, pd.PeriodIndex):
            return cls(None, year)
        fields = text.unique().astype(str).str.extract(_DAY_AND_MONTH).astype(float).max()
        return cls(True if fields[0] > 12 else False if fields[1] > 12 else None, year)

    def plain(self, text: str) -> str:
        """Rewrite a date so that nobody could read it otherwise, as far as this spelling can."""
        if self.year is not None:
            text = _with_century(text, self.year)
        found = re.match(_DAY_AND_MONTH, text)
        if found is None or self.dayfirst is None:
            return text
        day, month = (int(found[k]) for k in ((1, 2) if self.dayfirst else (2, 1)))
        if month > 12:
            raise DataError(
                f"The sample's dates have the {'day' if self.dayfirst else 'month'} first, and "
                f"{text!r} cannot be read that way. Spell it as they are, or as 2020-01-31."
            )
        return f"{found[3]}-{month:02d}-{day:02d}{text[found.end() :]}"

    def key(self, key: Any) -> Any:
        """Return a label that is looked up among dates, in a form that pandas reads rightly."""
        if self.seasons:
            return from_seasons(pd.Index([key]), self)[0]
        if isinstance(key, Real) and key % 1 == 0 and (spelt := in_digits(round(key))):
            return spelt
        if isinstance(key, str) and (month := re.fullmatch(_MONTH, key.strip(), re.IGNORECASE)):
            key = f"{month['year']}-{int(month['part']):02d}"
        if isinstance(key, str) and re.search(r"[A-Za-z]{3}.*\b1[0-6]\d\d\b", key):
            return str(normalised(pd.Index([key]))[0])[:10]  # too early for pandas to read
        return self.plain(key) if isinstance(key, str) else key


def in_digits(number: Any) -> str | None:
    """Return "2020-01-31" for 20200131 and "2020-01" for 202001, and else None."""
    found = re.fullmatch(r"(\d{4})(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?", str(number))
    is_date = found and _YEARS_IN_DIGITS[0] <= int(found[1]) < _YEARS_IN_DIGITS[1]
    return "-".join(filter(None, found.groups())) if found and is_date else None


def starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    """Like `to_timestamp`, which before pandas 3 fails for years before 1678."""
    if periods.year.min() >= _EARLIEST_IN_NANOSECONDS:
        return periods.to_timestamp()
    return pd.DatetimeIndex(periods.asfreq("s", "START").asi8.astype("M8[s]"), name=periods.name)


def as_periods_of(dated: Any, freq: Any) -> pd.PeriodIndex:
    """Return the periods that hold some dates, by their own clock."""
    return dated.tz_localize(None).to_period(freq)


def normalised(
    index: pd.Index,
    what: str = "The index",
    rows: Array | None = None,
    like: Spelling | None = None,
) -> pd.Index:
    """Return the index as dates, periods or integers, if that is what its labels mean.

    `rows` says where in the user's data each label stands, if not in its own place. Labels that
    follow a sample's are spelt `like` those.
    """
    if isinstance(index, pd.MultiIndex | pd.DatetimeIndex | pd.PeriodIndex) or index.hasnans:
        return index
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return index
    plain = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if plain.inferred_type in ("date", "datetime"):
        is_early, zones = min(x.year for x in plain) < _EARLIEST_IN_NANOSECONDS, _offsets(plain)
        if is_early and zones <= {None}:
            return pd.DatetimeIndex(np.array(plain, dtype="M8[us]"), name=plain.name)
        return pd.DatetimeIndex(pd.to_datetime(plain, utc=len(zones) > 1))
    if plain.inferred_type in ("string", "mixed", "mixed-integer"):
        text = plain.astype(str).str.strip()
        if _seasons(text) is not None and not (like and like.year):
            return index
        parsed = _parsed(text.map(like.plain) if like else _with_centuries(text), what, rows)
        return index if parsed is None else parsed.rename(index.name)
    return plain


def from_digits(index: pd.Index, what: str = "time") -> pd.Index:
    """Return numbers such as 20200131 as dates and 202001 as months, if all of them are such."""
    # A range without a name counts rows. pandas also makes one of an evenly spaced column.
    counts_rows = isinstance(index, pd.RangeIndex) and index.name is None
    if index.dtype.kind not in "iuf" or counts_rows or (index % 1).any():
        return index
    first, last = _YEARS_IN_DIGITS
    for spelling, scale in (("%Y%m%d", 10_000), ("%Y%m", 100)):
        if index.min() >= first * scale and index.max() < last * scale:
            found = _to_datetime(index.astype(np.int64).astype(str), spelling).tz_localize(None)
            if not found.hasnans:
                return found if scale > 100 else found.to_period("M")
            wrong = index[found.isna()]
            if len(wrong) < 0.1 * len(index) and len(index) > 12:
                raise DataError(
                    f"{what} holds dates as digits, but {wrong[0]:.0f} is not a date. Correct it. "
                    "If these are plain numbers, pass them as time=, with time_unit=1."
                )
    return index


def from_quarter_digits(index: pd.Index, is_expected: bool) -> pd.Index:
    """Return numbers such as 20201 as quarters, if those are expected or they run over years."""
    if index.dtype.kind not in "iuf" or not len(index):
        return index
    (year, part), (first, last) = np.divmod(index.to_numpy(), 10), _YEARS_IN_DIGITS
    are_quarters = np.isin(part, (1, 2, 3, 4)).all() and first <= year.min() <= year.max() < last
    is_plain = np.ptp(year) > 0 and len(set(part)) == 4
    return _periods(year, part, "Q") if are_quarters and (is_expected or is_plain) else index


def from_seasons(index: pd.Index, like: Spelling | None) -> pd.Index:
    """Return labels such as "2011-12" as their first years, if they are seasons and not months."""
    if like is not None and like.year is not None:
        return index
    years = _seasons(index, 1 if like and like.seasons else 2)
    return index if years is None else years


def _seasons(index: pd.Index, fewest: int = 2) -> pd.Index | None:
    if index.inferred_type != "string" or len(index) < fewest or not re.match(_SEASON, index[0]):
        return None
    first, second = index.str.extract(_SEASON).astype(float).to_numpy().T
    are_seasons = ((second - first) % 100 == 1).all()
    return pd.Index(first.astype(np.int64), name=index.name) if are_seasons else None


def from_serial(index: pd.Index, are_dates: bool) -> pd.Index:
    """Return a spreadsheet's day numbers as dates, if they are known to be or keep a calendar."""
    if index.dtype.kind not in "iuf" or (index % 1).any():
        return index
    if not _SERIAL_DAYS[0] < index.min() <= index.max() < _SERIAL_DAYS[1]:
        return index
    days = pd.DatetimeIndex(
        _SERIAL_ORIGIN + index.to_numpy(np.int64).astype("m8[D]"), name=index.name
    )
    is_dated = are_dates or calendars.is_kept_by(days.unique().sort_values())
    return days.as_unit("us") if is_dated else index


def _with_century(text: str, near: int) -> str:
    def full(found: re.Match[str]) -> str:
        return f"{found[1]}{near - 50 + (int(found[2]) - near + 50) % 100}"

    return re.sub(_BEFORE_YEAR + r"(\d\d)(?=\s|$)", full, text)


def _with_centuries(text: pd.Index) -> pd.Index:
    """Where some years have four digits, those with two take their century from them."""
    years = text.str.extract(_BEFORE_YEAR + r"(\d{4}|\d\d)(?=\s|$)")[1].dropna()
    full = years[years.str.len() == 4].astype(int)
    if len(full) in (0, len(years)):
        return text
    near = int(full.median())
    return text.map(lambda each: _with_century(each, near))


def _to_datetime(text: pd.Index, spelling: str) -> pd.DatetimeIndex:
    """Return dates in UTC, with NaT for text that is none.

    Before pandas 3 no year before 1678 can be parsed, so those are read as so many cycles later.
    """
    dates = pd.to_datetime(text, format=spelling, errors="coerce", utc=True)
    year = r"^1[0-6]\d\d" if spelling in ("%Y%m%d", "%Y%m") else r"(?<!\d)1[0-6]\d\d(?!\d)"
    if not (is_early := dates.isna() & text.str.contains(year)).any():
        return dates
    early = text.str.extract(f"({year})", expand=False).astype(float).fillna(0).to_numpy()
    cycles = np.where(is_early, np.ceil((_EARLIEST_IN_NANOSECONDS - early) / _CYCLE), 0).astype(int)
    later = [
        re.sub(year, f"{first + _CYCLE * count:.0f}", each, count=1) if count else each
        for each, first, count in zip(text, early, cycles, strict=True)
    ]
    moved = pd.to_datetime(pd.Index(later), format=spelling, errors="coerce", utc=True)
    days = (cycles * _DAYS_IN_A_CYCLE).astype("m8[D]")
    return pd.DatetimeIndex(moved.tz_localize(None).to_numpy("M8[us]") - days, tz="UTC")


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
    """Return 4 or 12 if this is a (year, quarter) or (year, month) MultiIndex."""
    if index.nlevels != 2 or any(each.dtype.kind not in "iu" for each in _levels(index)):
        return None
    year, part = (np.asarray(each) for each in _levels(index))
    named = {"q": 4, "m": 12}.get(str(index.names[1]).lower()[:1])
    seen = int(part.max()) if year[-1] > year[0] else None
    count = seen or named
    if count not in (4, 12) or part.min() < 1 or part.max() > count:
        return None
    is_year = _YEARS_IN_DIGITS[0] <= year.min() and year.max() < _YEARS_IN_DIGITS[1]
    gaps = np.diff(year * count + part)
    return count if (gaps == 1).all() or (is_year and (gaps > 0).all()) else None


def as_periods(index: pd.Index, per_year: int) -> pd.PeriodIndex:
    """Return the periods of a (year, quarter) or (year, month) MultiIndex."""
    year, part = _levels(index)
    return _periods(year, part, "Q" if per_year == 4 else "M")


def from_pairs(index: pd.Index) -> pd.Index:
    """Return a MultiIndex as periods, if that is what it holds."""
    per_year = periods_per_year(index)
    return index if per_year is None else as_periods(index, per_year)


def _levels(index: pd.Index) -> list[pd.Index]:
    return [index.get_level_values(k) for k in range(index.nlevels)]


def _offsets(dates: pd.Index) -> set[object]:
    return {each.utcoffset() for each in dates if hasattr(each, "utcoffset")}


def _periods(year: Any, part: Any, freq: str) -> pd.PeriodIndex:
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
        if _to_datetime(probe, spelling).notna().any():
            dates = _to_datetime(text, spelling)
            dates = _in_one_run(dates) if "%y" in spelling else dates
            yield dates if zoned else dates.tz_localize(None)
            if spelling == "ISO8601":
                return


def _spellings() -> Iterator[str]:
    yield from ("ISO8601", "%m/%Y", *_NAMED_MONTHS, *_NAMED_MONTHS_AND_DAYS)
    clocks = ("", " %H:%M", " %H:%M:%S")
    for order, year, mark, clock in product(("dm", "md"), "Yy", "/.-", clocks):
        yield mark.join(f"%{field}" for field in order + year) + clock
