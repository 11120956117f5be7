"""Series that are numbers, measured or counted: how users declare them, and how they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ssprobit.data import counts, regressors, tables
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError, SpecificationWarning, warn
from ssprobit.runtime.options import check_choice, pick
from ssprobit.runtime.types import Array

LIMITS = {"lower": -np.inf, "upper": np.inf}  # each with the value that stands for none
_NOT_FLAGS = (
    "A limit is the value at which a row is censored, and not a flag. For flagged rows, write "
    "Censored(lower=y.where(flag))."
)
# A value is at its limit if single precision cannot tell them apart, as in Stata's files, so long
# as the gap is slight beside the series' own steps; and always within the slack of arithmetic.
_SINGLE_PRECISION, _SLIGHT, _SLACK = 1.2e-7, 1e-3, 1e-12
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
        if any(isinstance(x, bool | np.bool_) for x in (self.lower, self.upper)):
            raise ValueError(f"A limit of Censored is True or False. {_NOT_FLAGS}")


class Measure(NamedTuple):
    """The coding of such a series. A limit of None is given row by row."""

    lower: float | None = -np.inf
    upper: float | None = np.inf
    step_variance: float = 0.0  # from row to row of the first sample; zero until that is read

    def read(self, column: Any) -> tuple[Array, "Measure"]:
        """Return the values as they stand, which may lie beyond a limit. See `within_limits`."""
        return regressors.read("endog", column, finite=False)[:, 0], self


class Count(NamedTuple):
    """The coding of a series of counts without trials."""

    has_alpha: bool

    @property
    def name(self) -> str:
        return "negative binomial" if self.has_alpha else "Poisson"

    def read(self, column: Any) -> tuple[Array, "Count"]:
        return counts.without_trials(column), self


Number: TypeAlias = Measure | Count
_NAMED = {
    "binary": None,
    "continuous": Measure(),
    "poisson": Count(False),
    "negative_binomial": Count(True),
}


def marks(codings: list[Any], kind: Any = Measure) -> Array:
    """Mark the series of some kind, by default those that are measured."""
    return np.array([isinstance(coding, kind) for coding in codings])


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


def measures(kinds: Any, endog: Table) -> list[Number | None]:
    """Return each series' coding, or None for one that is not a number."""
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
    is_by_row = not extras.keys().isdisjoint(LIMITS)  # as stock is, which may run out
    if (wrong := found[0] > found[1] if is_by_row else found[0] >= found[1]).any():
        row, series = np.argwhere(wrong)[0]
        raise DataError(
            f"At row {row} the lower limit is {found[0][row, series]:g} and the upper "
            f"{found[1][row, series]:g}. Give Censored a lower limit below the upper."
        )
    return found


def within_limits(
    values: Array, codings: list[Any], extras: Mapping[str, Any], endog: Table
) -> tuple[Array, list[Any]]:
    """Move values at or beyond a limit onto it, and complete the codings with their scales."""
    if not marks(codings).any():
        return values, codings
    lower, upper = limits(codings, extras, len(values))
    values = np.where(lower < upper, np.clip(values, lower, upper), np.nan)  # or it is certain
    if np.isinf(values).any():
        where = tables.row_name(endog, np.isinf(values).any(axis=1).argmax())
        raise DataError(f"endog is infinite at {where}, where it has no limit. Set it to NaN.")
    codings = [
        x._replace(step_variance=_step_variance(column))
        if is_measured and not x.step_variance
        else x
        for x, column, is_measured in zip(codings, values.T, marks(codings), strict=True)
    ]
    return rounded_to_limits(values, lower, upper, codings), codings


def rounded_to_limits(values: Array, lower: Array, upper: Array, codings: list[Any]) -> Array:
    """Move onto a limit the values (n, m) that differ from it only by rounding."""
    scale = np.sqrt([getattr(each, "step_variance", 0.0) for each in codings])
    for limit in (lower, upper):
        near = np.clip(_SINGLE_PRECISION * np.abs(limit), _SLACK * scale, _SLIGHT * scale)
        with np.errstate(over="ignore"):
            is_at = (np.abs(values - limit) <= near) | (values == limit.astype(np.float32))
        values = np.where(is_at, limit, values)
    return values


def check_limits(side: str, table: Table) -> None:
    """Refuse a column of flags."""
    for _, column in tables.named_columns(side, table):
        if pd.api.types.infer_dtype(column) == "boolean":
            raise DataError(f"{side} holds True and False. {_NOT_FLAGS}")


def warn_of_flags(values: Array, extras: Mapping[str, Any]) -> None:
    """Warn of limits that are all 0 or 1, unless the values as they stand bear them out."""
    for side in extras.keys() & LIMITS:
        limit = np.reshape(extras[side], (len(values), -1))
        is_flag = set(np.unique(limit[~np.isnan(limit)])) == {0, 1}
        if is_flag and not ((values == limit) & (limit == 1)).any():
            warn(f"{side} holds only 0 and 1. {_NOT_FLAGS}", SpecificationWarning)


def _step_variance(values: Array) -> float:
    seen = values[~np.isnan(values)]
    sizes = (np.mean(x**2) if len(x) else 0.0 for x in (np.diff(seen), seen))
    return float(next(filter(None, sizes), 1.0))


def _is_by_row(kind: Any, side: str) -> bool:
    limit = getattr(kind, side) if isinstance(kind, Censored) else None
    return not (limit is None or limit is _BY_ROW or isinstance(limit, Real))


def _measure(kind: Any) -> Number | None:
    if isinstance(kind, Censored):
        given = {side: getattr(kind, side) for side in LIMITS if getattr(kind, side) is not None}
        own: dict[str, Any] = {
            side: None if x is _BY_ROW else float(x) for side, x in given.items()
        }
        return Measure(**own)
    if kind == "censored" or kind is Censored:
        raise DataError("A censored series needs its limit, as in Censored(lower=0.25).")
    return _NAMED[check_choice("kind", kind, _NAMED)]
