"""Series that are measured as numbers: how users declare them, and how they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import regressors, tables
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.options import check_choice, pick
from ssprobit.runtime.types import Array

LIMITS = {"lower": -np.inf, "upper": np.inf}  # each with the value that stands for none
_BY_ROW = ...  # stands in for a limit that has become a table of the sample


@dataclass(frozen=True, eq=False)
class Censored:
    """The kind of a series that is seen only between limits, as in a tobit. Pass it as `kinds`.

    A value at a limit, or beyond it, says only that the latent variable lies that far or further.

    Parameters
    ----------
    lower, upper : float or array_like, optional
        One limit for all the rows, or one for each, with NaN where a row has none. New rows then
        bring theirs as ``lower=`` or ``upper=``. In `from_formula` it may name a column.

    Examples
    --------
    >>> Censored(lower=0.25)
    Censored(lower=0.25, upper=None)
    """

    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise ValueError('Censored needs lower= or upper=. Without limits, use "continuous".')
        if any(isinstance(x, Real) and np.isnan(float(x)) for x in (self.lower, self.upper)):
            raise ValueError("A limit of Censored is NaN. Leave it out if there is none.")


class Measure(NamedTuple):
    """The coding of such a series. A limit of None is given row by row."""

    lower: float | None = -np.inf
    upper: float | None = np.inf
    step_variance: float = 0.0  # from row to row of the first sample; zero until that is read

    def read(self, column: Any) -> tuple[Array, "Measure"]:
        values = regressors.read("endog", column)[:, 0]
        if self.step_variance:
            return values, self
        seen = values[~np.isnan(values)]
        sizes = (np.mean(x**2) if len(x) else 0.0 for x in (np.diff(seen), seen))
        return values, self._replace(step_variance=float(next(filter(None, sizes), 1.0)))


def marks(codings: list[Any]) -> Array:
    """Mark the series that are measured."""
    return np.array([isinstance(coding, Measure) for coding in codings])


def separate(kinds: Any) -> tuple[Any, dict[str, Any]]:
    """Return the kinds without their limits by row, and those as tables."""
    each = dict(kinds) if isinstance(kinds, Mapping) else {None: kinds}
    found = {}
    for side in LIMITS:
        by_row = {key: getattr(x, side) for key, x in each.items() if _is_by_row(x, side)}
        each.update({key: replace(each[key], **{side: _BY_ROW}) for key in by_row})
        if by_row:
            found[side] = tables.as_table(side, by_row) if len(by_row) > 1 else by_row.popitem()[1]
    return each if isinstance(kinds, Mapping) else each[None], found


def measures(kinds: Any, endog: Table) -> list[Measure | None]:
    """Return each series' coding, or None for one that is not measured."""
    labels = series_labels(endog)
    if isinstance(kinds, list | tuple):
        raise DataError('kinds is one kind, or a mapping such as {"payrolls": "continuous"}.')
    if not isinstance(kinds, Mapping):
        return [None if kinds is None else _measure(kinds)] * len(labels)
    named = {pick("series in kinds:", key, labels): kind for key, kind in kinds.items()}
    return [_measure(named.get(i, "binary")) for i in range(len(labels))]


def continued(codings: list[Any], first: list[Any]) -> list[Any]:
    """Give the codings of other rows the scales of the first sample."""
    return [
        new._replace(step_variance=old.step_variance) if marks([new, old]).all() else new
        for new, old in zip(codings, [*first, *codings], strict=False)
    ]


def series_labels(endog: Table) -> list[Any]:
    if isinstance(endog, pd.Series) and endog.name is not None:
        return [endog.name]
    return list(getattr(endog, "columns", range(tables.width("endog", endog))))


def limits(codings: list[Any], extras: Mapping[str, Any], nobs: int) -> list[Array]:
    """Return the lower and the upper limits (n, m)."""
    found = []
    for side, none in LIMITS.items():
        own = np.array([getattr(coding, side, none) for coding in codings], dtype=float)
        if np.isnan(own).any() != (side in extras):
            raise DataError(f"Give a limit within the series' kind, as Censored({side}=...).")
        by_row = np.reshape(extras.get(side, np.full(nobs, none)), (nobs, -1))
        found.append(np.where(np.isnan(own), np.where(np.isnan(by_row), none, by_row), own))
    if (wrong := found[0] >= found[1]).any():
        row, series = np.argwhere(wrong)[0]
        raise DataError(
            f"At row {row} the lower limit is {found[0][row, series]:g} and the upper "
            f"{found[1][row, series]:g}. Give Censored a lower limit below the upper."
        )
    return found


def _is_by_row(kind: Any, side: str) -> bool:
    limit = getattr(kind, side) if isinstance(kind, Censored) else None
    return not (limit is None or limit is _BY_ROW or isinstance(limit, Real))


def _measure(kind: Any) -> Measure | None:
    if isinstance(kind, Censored):
        given = {side: getattr(kind, side) for side in LIMITS if getattr(kind, side) is not None}
        own: dict[str, Any] = {
            side: None if x is _BY_ROW else float(x) for side, x in given.items()
        }
        return Measure(**own)
    if kind == "censored" or kind is Censored:
        raise DataError("A censored series needs its limit, as in Censored(lower=0.25).")
    return Measure() if check_choice("kind", kind, ("binary", "continuous")) != "binary" else None
