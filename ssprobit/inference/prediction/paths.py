"""The law of some rows as weighted draws, where lags have been drawn."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ssprobit.core.system import System
from ssprobit.distributions import skewed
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
    exact_mean: Array  # (rows, m, 1 or the nodes of skewed laws), and NaN in the other rows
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
        is_drawn = np.isnan(self.exact_mean[:, 0, 0])
        of_exact = skewed.WEIGHTS if self.exact_mean.shape[2] > 1 else np.ones(1)
        for rows, means, weights in (
            (np.flatnonzero(~is_drawn), self.exact_mean, of_exact),
            (np.flatnonzero(is_drawn), self.signals, self.weights),
        ):
            if len(rows):
                law = means[rows], self.exact_cov[rows], weights
                yield from beliefs.of_signals(self.system, *law, rows)

    def happened(self) -> Array:
        """Mark each column's event on each path."""
        events = self.system.outcomes.events
        return self.outcomes[:, events.series] == events.value[:, None]

    def chances(self) -> Array:
        """Return each column's mean on each path."""

        def on_each(belief: Belief) -> Array:
            if belief.is_drawn:
                return beliefs.by_component(belief)
            return beliefs.marginal(belief)[..., None].repeat(len(self.weights), axis=2)

        each = beliefs.by_row(self.beliefs(), on_each)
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


def exact_moments(found: Iterable[Belief], system: System) -> tuple[Array, Array]:
    """Return the `exact_mean` and `exact_cov` of the rows whose beliefs are known and not drawn."""
    (n, m), exact = system.outcomes.values.shape, [each for each in found if not each.is_drawn]
    means = np.full((n, m, max((len(each.weights) for each in exact), default=1)), np.nan)
    covs = np.zeros((n, m, m))
    for belief in exact:
        mean, variance = belief.signals()
        known = np.flatnonzero(~np.isnan(mean[..., 0] + variance).any(axis=1))
        means[belief.where[known]], covs[belief.where[known]] = (
            mean[known],
            stacks.dense(variance[known]),
        )
        for row in known.tolist() if m > 1 else ():
            covs[belief.where[row]] = belief.law.signal_cov(belief.system.rows, row)
    return means, covs
