"""The law of some rows as weighted draws, where lags have been drawn."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ssprobit.core.system import System
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class Paths:
    """A row whose lags are known needs no simulation, and has its exact mean and covariance too.

    Assumed outcomes weigh the paths. A row's signal then no longer tells all that is known of its
    outcome, since later assumptions bear on it, and probabilities come from the outcomes drawn.
    """

    system: System
    signals: Array  # (rows, m, paths), as are the outcomes
    outcomes: Array
    weights: Array
    replicates: int  # the runs of paths that are independent of each other
    exact_mean: Array  # (rows, m), and NaN in the other rows
    exact_cov: Array  # (rows, m, m), and zero in the other rows
    beliefs_are_joint: ClassVar[bool] = False

    def take(self, rows: slice | Array) -> "Paths":
        names = "signals", "outcomes", "exact_mean", "exact_cov"
        tables = {name: getattr(self, name)[rows] for name in names}
        return replace(self, system=self.system.take(rows), **tables)

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.weights))

    def beliefs(self) -> Iterator[Belief]:
        exact = self.exact_mean[..., None]
        means = np.where(np.isnan(exact), self.signals, exact)
        return beliefs.of_signals(self.system, means, self.exact_cov, self.weights)

    def happened(self) -> Array:
        """Mark each column's event on each path."""
        events = self.system.outcomes.events
        return self.outcomes[:, events.series] == events.value[:, None]

    def chances(self) -> Array:
        """Return each column's mean on each path."""
        each = beliefs.by_row(self.beliefs(), beliefs.by_component)
        return np.where(np.isnan(each), np.nan, self.happened()) if self.is_weighted else each

    def simulation_error(self) -> Array:
        each = self.chances()
        gaps = each - each[..., :1]  # so that an exact row has no error, even by rounding
        terms = (gaps - (gaps @ self.weights)[..., None]) * self.weights
        sums = terms.reshape(*each.shape[:2], self.replicates, -1).sum(axis=3)
        return sums.std(axis=2, ddof=1) * self.replicates**0.5

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """Return the outcomes of so many paths, picked by their weights."""
        return self.outcomes[..., rng.choice(len(self.weights), count, p=self.weights)]


def exact_moments(belief: Belief) -> Array:
    """Return the signals' means beside their covariance (rows, m, 1 + m), if those are normal."""
    means, variance = belief.signals()
    rows, m = belief.system.rows, belief.system.k_endog
    if len(belief.weights) > 1:
        return np.full((len(rows), m, 1 + m), np.nan)
    cov = stacks.dense(variance)
    if m > 1:
        for row in np.flatnonzero(~np.isnan(variance).any(axis=1)).tolist():
            cov[row] = belief.law.signal_cov(rows, row)
    return np.concatenate([means, cov], axis=2)
