"""Earlier outcomes as regressors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssprobit.exceptions import DataError
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array

_ALWAYS_ALLOWED = 24  # a sample may start short, and be extended


def checked(lags: Any, nobs: int | None) -> list[int]:
    """Return the lags that a count or a list means, for a first sample of so many rows."""
    if lags is None or np.ndim(lags) == 0:
        found: Sequence[int] = range(1, check_count("lags", 0 if lags is None else lags, 0) + 1)
    else:
        found = sorted({check_count("each of lags", lag) for lag in lags})
    longest = found[-1] if found else 0
    check_limit("lags", longest, "Use shorter ones.")
    if nobs is not None and longest > max(nobs, _ALWAYS_ALLOWED):
        raise DataError(
            f"None of the {nobs} rows has an outcome {longest} rows before it. Use shorter lags."
        )
    return list(found)


def dummies(outcomes: Array, levels: int) -> Array:
    """Add an axis for the categories above the lowest."""
    each = outcomes[..., None]
    return np.where(np.isnan(each), np.nan, each == np.arange(1, levels))


def names(series: list[str], lags: list[str], categories: list[Any] | None) -> list[str]:
    """Name the `dummies`, for lags such as "L1"."""
    ends = [f"[{each}]" for each in categories[1:]] if categories and categories[2:] else [""]
    return [f"{name}.{lag}{end}" for lag in lags for name in series for end in ends]
