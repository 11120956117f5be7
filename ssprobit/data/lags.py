"""Earlier outcomes as regressors."""

from typing import Any

import numpy as np

from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array


def checked(lags: Any) -> list[int]:
    """Return the lags that a count or a list means."""
    if lags is None or np.ndim(lags) == 0:
        return list(range(1, check_count("lags", 0 if lags is None else lags, 0) + 1))
    return sorted({check_count("each of lags", lag) for lag in lags})


def columns(outcomes: Array, lags: list[int], levels: int) -> Array:
    """Return a dummy for each lag, series and category above the lowest, or NaN if unknown."""
    dummies = np.where(
        np.isnan(outcomes)[..., None], np.nan, outcomes[..., None] == np.arange(1, levels)
    )
    found = np.full((len(outcomes), len(lags), *dummies.shape[1:]), np.nan)
    for k, lag in enumerate(lags):
        found[lag:, k] = dummies[:-lag]
    return found.reshape(len(outcomes), -1)


def names(series: list[str], lags: list[int], categories: list[Any] | None) -> list[str]:
    """Name the `columns`."""
    ends = [f"[{each}]" for each in categories[1:]] if categories and categories[2:] else [""]
    return [f"{name}.L{lag}{end}" for lag in lags for name in series for end in ends]
