"""One of several categories in order: an interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.outcomes.base import FAMILIES, Events, OneStep, Outcomes
from ssprobit.distributions import normal_scores
from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class Ordered(Outcomes):
    """One series, whose values are the positions of its categories."""

    cuts: Array

    def statements(self) -> Observations:
        row, series = np.nonzero(self.seen)
        level, edges = self.values[row, 0].astype(np.intp), self._edges
        return self._stated(row, series, (edges[level], edges[level + 1]), np.ones(len(row)))

    @property
    def events(self) -> Events:
        levels = np.arange(len(self.cuts) + 1)
        return Events(0 * levels, self._edges[:-1], self._edges[1:], levels)

    @property
    def levels(self) -> int:
        return len(self.cuts) + 1

    def column_names(self, series: list[Any], categories: list[Any] | None) -> list[Any]:
        return list(categories or ())

    def totals(self) -> dict[str, float]:
        return {"Categories": len(self.cuts) + 1}

    def expectations(self, means: Array, variance: Array | float, noise: Array) -> Array:
        edges = self._edges[:, None] - means
        return np.exp(self.family.log_between(edges[:, :-1], edges[:, 1:], variance, noise))

    def seen_at(self, latent: Array) -> Array:
        return np.searchsorted(self.cuts, latent)

    def residuals(self, predicted: OneStep) -> Array:
        return self.values - predicted.mean @ self.events.value[:, None]

    def generalized_residuals(self, predicted: OneStep) -> Array:
        return normal_scores.mean_between(*self._scores(predicted))

    def quantile_residuals(self, predicted: OneStep, rng: np.random.Generator) -> Array:
        return normal_scores.draw_between(*self._scores(predicted), rng)

    @property
    def _edges(self) -> Array:
        return np.concatenate([[-np.inf], self.cuts, [np.inf]])

    def _scores(self, predicted: OneStep) -> tuple[Array, Array]:
        """Return the normal scores of the category that happened."""
        level = np.nan_to_num(self.values).astype(np.intp)
        lower, upper = normal_scores.of_categories(predicted.mean)
        return np.take_along_axis(lower, level, 1), np.take_along_axis(upper, level, 1)


def cuts_of_shares(values: Array, levels: int, link: str) -> Array:
    """Return the cut points, from 0, that give each category its share, with half a case added."""
    sizes = np.bincount(values[~np.isnan(values)].astype(np.intp), minlength=levels) + 0.5
    cuts = FAMILIES[link].link(sizes.cumsum()[:-1] / sizes.sum())
    return cuts - cuts[0]
