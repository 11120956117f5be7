"""Assumptions about the outcomes and states of a forecast's rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array

_CERTAIN = 40.0  # scales of the noise, at which a probability rounds to 1


class Scenario(NamedTuple):
    """Assumptions about the last rows of a forecast. NaN leaves an entry free."""

    outcomes: Array  # (rows, m)
    states: Array  # (rows, p), in the periods of those rows

    def over(self, count: int) -> "Scenario":
        """Return the same assumptions, for so many last rows."""
        more = ((count - len(self.outcomes), 0), (0, 0))
        return Scenario(*(np.pad(each, more, constant_values=np.nan) for each in self))

    @property
    def has_outcomes(self) -> bool:
        return not np.isnan(self.outcomes).all()


def pinned(system: System, assumed: Array) -> System:
    """Return a system whose assumed outcomes are certain. A count's mean is."""
    rows, n, is_free = system.rows, system.nobs, np.isnan(assumed)
    if is_free.all():
        return system
    signal, sd = _certain_signals(system, assumed)
    noise = rows.noise * (is_free[:, :, None] & is_free[:, None])
    effects = tuple(replace(x, loadings=np.where(is_free, x.loadings, 0.0)) for x in rows.effects)
    fixed = Rows(
        np.where(is_free[..., None], stacks.repeated(rows.dense_design, n), 0.0),
        np.where(is_free, rows.intercept, signal),
        noise + stacks.dense(np.where(is_free, 0.0, sd**2)),
        rows.period,
        effects,
    )
    return replace(system, rows=fixed)


def _certain_signals(system: System, assumed: Array) -> tuple[Array, Array]:
    """Return signals and deviations of the noise (rows, m) that give the assumed outcomes."""
    outcomes = replace(system.outcomes, values=assumed, weights=None)
    seen, (signal, sd) = outcomes.statements(), np.ones((2, *assumed.shape))
    width = np.minimum(seen.upper - seen.lower, 2.0)
    signal[seen.row, seen.series] = seen.origin + seen.sign * width / 2
    sd[seen.row, seen.series] = np.maximum(width / (2 * _CERTAIN), 1e-100)
    events, trials = (each[:, : len(signal.T)] for each in outcomes.tallies)
    is_count = (trials > 1) & ~outcomes.numeric
    shares = outcomes.family.link(np.divide(events, trials, np.ones(signal.shape), where=is_count))
    signal = np.where(is_count, shares.clip(-_CERTAIN, _CERTAIN), signal)
    logs = np.log(events, np.full(signal.shape, -_CERTAIN), where=events > 0)
    return np.where(outcomes.counted, logs, signal), np.where(is_count | outcomes.counted, 1.0, sd)
