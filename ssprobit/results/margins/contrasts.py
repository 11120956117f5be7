"""Which two values of the regressors each marginal effect compares."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.results.inference import Inference
from ssprobit.results.margins.variables import Variables
from ssprobit.runtime.types import Array

_STEP = 1e-4  # of a variable's spread
_ROUNDING = 1e-12  # of a term's largest value
_JUMP = 0.01  # of a term's spread, by which its changes over a step up and a step down differ


class Contrast(NamedTuple):
    """Two tables of the constructor's regressors, `width` apart in one variable."""

    name: str
    low: Table
    high: Table
    width: float = 1.0
    level: Array | None = None  # the variable itself, if the effect is a derivative


class Choices(NamedTuple):
    """The arguments of `get_margeff`."""

    at: str
    atexog: dict[Any, Any]
    dummy: bool
    counts: bool
    by: str | None


def of(inference: Inference, choices: Choices, shares: Array) -> list[Contrast]:
    """`shares` says how much each row of the whole history counts."""
    own = Variables.of(inference, choices.by)
    held = own.centred(choices.at, shares)
    held = own.set(held, {own.name(key): value for key, value in choices.atexog.items()})
    numeric, moved = own.numeric, own.with_steps(held, inference)
    rivals = [] if choices.by == "column" else _dummies_of_lags(inference)
    found = list[Contrast]()
    for name in moved.names:
        if name in moved.categories:
            found += _of_categories(moved, name)
        elif name in numeric:
            others = next((each for each in rivals if name in each), None)
            contrast = _of_number(moved, name, numeric[name], others, choices)
            is_only_in_steps = moved.steps and contrast.low.equals(contrast.high)
            found += [] if is_only_in_steps else [contrast]
    for steps in moved.steps:
        low, *highs = (moved.table(moved.at_level(steps, k)) for k in range(len(steps.levels)))
        found += [Contrast(x, low, high) for x, high in zip(steps.names, highs, strict=True)]
    if not found:
        raise DataError("Every regressor is constant, so there are no marginal effects.")
    return found


def _of_categories(own: Variables, name: Any) -> Iterator[Contrast]:
    (base, *others), label = own.categories[name], str(name)
    low = own.table(own.set(own.data, {name: base}))
    for level in others:
        high = own.table(own.set(own.data, {name: level}))
        yield Contrast(f"{label}[T.{level}]" if others[1:] else label, low, high)


def _of_number(
    own: Variables, name: Any, values: Array, rivals: list[str] | None, choices: Choices
) -> Contrast:
    """`values` are those in the sample. A dummy's `rivals` are for the other categories."""

    def at(value: Any) -> Table:
        return own.table(own.set(own.data, dict.fromkeys(rivals or (), 0.0) | {name: value}))

    known, level = values[~np.isnan(values)], own.data[name].to_numpy(float, na_value=np.nan)
    is_binary = np.isin(known, (0, 1)).all()
    if rivals or (is_binary and choices.dummy):
        return Contrast(str(name), at(0.0), at(1.0))
    if choices.counts and not is_binary and ((known >= 0) & (known % 1 == 0)).all():
        return Contrast(str(name), at(level - 1), at(level + 1), 2.0)
    step = _STEP * _spread(known)
    with np.errstate(invalid="ignore", divide="ignore"):
        low, high = at(level - step), at(level + step)
    if own.formula is not None and own.formula.transforms(name):
        low, high = _along_the_slope(name, level, low, own.table(own.data), high)
    return Contrast(str(name), low, high, 2 * step, level)


def _along_the_slope(
    name: Any, level: Array, low: pd.DataFrame, centre: pd.DataFrame, high: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Take the smooth side where a term jumps. ``x.diff()`` does not move, though rounding does."""
    if np.isinf(centre).any(axis=None):
        term = centre.abs().max().idxmax()
        raise DataError(f"{term} is infinite at the chosen values. Choose others with at=.")
    up, down = high - centre, centre - low
    if (is_lost := (centre.notna() & (up + down).isna())).any(axis=None):
        row, term = np.argwhere(is_lost.to_numpy())[0]
        raise DataError(
            f"{centre.columns[term]} has no slope where {name} is {level[row]:g}, so there is no "
            f'average effect. Compare values with get_margins(at={{"{name}": [...]}}), or pass '
            'by="column".'
        )
    smooth = up.where(up.abs() < down.abs(), down)
    change = ((up + down) / 2).mask((up - down).abs() > _JUMP * centre.std(), smooth)
    change = change.mask(change.abs() < _ROUNDING * centre.abs().max(), 0.0)
    return centre - change, centre + change


def _dummies_of_lags(inference: Inference) -> list[list[str]]:
    """Return the dummies of each lag of an ordered outcome, where it has several."""
    lags, size = inference.specification.lags, inference.system.outcomes.levels - 1
    if lags is None or size < 2:
        return []
    count = len(lags.names) - len(lags.design.unit_means)
    return [list(lags.names[first : first + size]) for first in range(0, count, size)]


def _spread(values: Array) -> float:
    """Return a scale that neither an outlier nor a distant origin inflates."""
    gaps = np.abs(values - np.median(values))
    return float(np.median(gaps[gaps > 0]))
