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


def check(windows: Windows, reach: int) -> None:
    """Warn of each, where forecasts look so many periods past the last outcome that is known."""
    for name, lag in _copies(windows, reach):
        warn(
            f"The regressor {name!r} repeats the outcome at lag {lag}, which is not yet known "
            f"{lag + 1} or more rows ahead. Those forecasts see the future, and score too well. "
            "Use lags= or a formula's y.shift(), which are iterated; in a panel, lags= with unit=.",
            BacktestWarning,
        )


def _copies(windows: Windows, reach: int) -> Iterator[tuple[str, int]]:
    if "trials" in windows.reading.tables:
        return
    series = windows.outcomes[:, ~windows.reading.measured].T
    for name, column in windows.raw_regressors().items():
        codes, values = pd.factorize(column)
        for lag in range(reach if 1 < len(values) <= windows.levels else 0):
            if any(_is_copy(windows, codes, outcomes, lag) for outcomes in series):
                yield str(name), lag
                break


def _is_copy(windows: Windows, codes: Array, outcomes: Array, lag: int) -> bool:
    period = np.arange(len(windows.labels)).repeat(np.diff(windows.edges))
    units = 0 * period if windows.unit_labels is None else pd.factorize(windows.unit_labels)[0]
    rows = pd.MultiIndex.from_arrays([units, period])
    if lag and rows.has_duplicates:
        return _has_the_shares(codes, outcomes, period, lag)
    earlier = (
        rows.get_indexer(pd.MultiIndex.from_arrays([units, period - lag])) if lag else slice(-1)
    )
    return _recodes(codes, np.append(outcomes, np.nan)[earlier])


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
