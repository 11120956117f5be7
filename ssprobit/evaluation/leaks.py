"""Regressors that repeat an outcome which a forecaster would not yet know."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssprobit.exceptions import BacktestWarning, warn
from ssprobit.models.windows import Windows
from ssprobit.runtime.types import Array

_FEWEST_ROWS, _FEWEST_PERIODS = 20, 6
# Where units are not named, a lag shows in each period's share of events. Units that enter and
# leave blur that, by up to this much of the shares' standard deviation.
_ALIKE = 0.25
_ROUNDING = 1e-10  # by which a copy's correlation with a number misses 1, in single precision too


def check(windows: Windows, reach: Array) -> None:
    """Warn of each. Forecasts `reach` so many periods past each series' last known outcome."""
    for name, lag in _copies(windows, reach):
        warn(
            f"The regressor {name!r} repeats the outcome at lag {lag}, which is not yet known "
            f"{lag + 1} or more rows ahead. Those forecasts see the future, and score too well. "
            "Use lags= or a formula's y.shift(), which are iterated; in a panel, lags= with unit=.",
            BacktestWarning,
        )


def _copies(windows: Windows, reach: Array) -> Iterator[tuple[str, int]]:
    """Yield the name and the lag of each regressor that is a copy."""
    period = np.arange(len(windows.labels)).repeat(np.diff(windows.edges))
    rows, waiting = _units_and_periods(windows, period), dict(windows.given_regressors())
    trials = windows.reading.tables.get("trials")
    is_number = windows.seen.numeric | (trials is not None)
    coded = {name: _codes(column, windows.levels) for name, column in waiting.items()}

    def is_copy(name: str, i: int, lag: int, earlier: Array | None) -> bool:
        outcomes, codes = windows.outcomes[:, i], coded[name]
        if is_number[i]:
            forms = [outcomes] if trials is None else [outcomes, _rates(outcomes, trials[:, i])]
            return earlier is not None and any(_follows(waiting[name], x, earlier) for x in forms)
        if codes is None:
            return False
        if earlier is None:
            return _has_the_shares(codes, outcomes, period, lag)
        return _recodes(codes, np.append(outcomes, np.nan)[earlier])

    for lag in range(reach.max() if waiting else 0):
        earlier = _earlier_rows(rows, lag) if lag else np.arange(len(period))
        for name in list(waiting):
            if any(is_copy(name, i, lag, earlier) for i in np.flatnonzero(reach > lag).tolist()):
                yield name, lag
                del waiting[name]


def _units_and_periods(windows: Windows, period: Array) -> pd.MultiIndex | None:
    """Label the rows by the first grouping whose members have one row a period, if any has."""
    for members in (0 * period, *windows.groupings()):
        if (rows := pd.MultiIndex.from_arrays([members, period])).is_unique:
            return rows
    return None


def _earlier_rows(rows: pd.MultiIndex | None, lag: int) -> Array | None:
    """Return the position of each row's predecessor, or -1."""
    if rows is None:
        return None
    units, period = (rows.get_level_values(level) for level in (0, 1))
    return rows.get_indexer(pd.MultiIndex.from_arrays([units, period - lag]))


def _codes(column: pd.Series, levels: int) -> Array | None:
    """Number a column's values, if they are few enough to stand for an outcome's."""
    codes, values = pd.factorize(column)
    return codes if 1 < len(values) <= levels else None


def _rates(counts: Array, trials: Array) -> Array:
    return counts / np.where(trials > 0, trials, np.nan)


def _follows(column: pd.Series, outcomes: Array, earlier: Array) -> bool:
    """Whether a column is the earlier outcomes, in any unit."""
    if column.dtype.kind not in "iuf":
        return False
    pairs = np.c_[column.to_numpy(float, na_value=np.nan), np.append(outcomes, np.nan)[earlier]]
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < _FEWEST_ROWS or not np.ptp(pairs, axis=0).all():
        return False
    return abs(np.corrcoef(pairs.T)[0, 1]) > 1 - _ROUNDING


def _recodes(codes: Array, outcomes: Array) -> bool:
    """Whether the outcomes determine the codes, which vary."""
    seen = (codes >= 0) & ~np.isnan(outcomes)
    pairs = np.unique(np.c_[outcomes[seen], codes[seen]], axis=0)
    determined = len(pairs) == len(np.unique(pairs[:, 0]))
    return seen.sum() >= _FEWEST_ROWS and determined and np.ptp(pairs[:, 1]) > 0


def _has_the_shares(codes: Array, outcomes: Array, period: Array, lag: int) -> bool:
    """Whether some code's share of each period's rows is some outcome's, so many periods before."""

    def shares(values: Array, known: Array) -> pd.DataFrame:
        return pd.crosstab(period[known], values[known], normalize="index")

    own, earlier = shares(codes, codes >= 0), shares(outcomes, ~np.isnan(outcomes))
    own, earlier = own.align(earlier.set_axis(earlier.index + lag), "inner", axis=0)
    gaps = own.to_numpy()[:, :, None] - earlier.to_numpy()[:, None]
    is_close = (
        np.sqrt((gaps**2).mean(axis=0)) < _ALIKE * earlier.std().to_numpy() if len(own) else []
    )
    return len(own) >= _FEWEST_PERIODS and bool(np.any(is_close))
