"""The distribution of a count that has no number of trials, in each of some rows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from ssprobit.distributions.families import laws, poisson, powers
from ssprobit.inference.beliefs import Belief, by_row
from ssprobit.runtime import parallel
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_LEFT_OUT = 1e-6  # the probability of the counts past the end of a table
_LARGEST = 2.0**53
_TERMS_PER_BATCH = 2**15


class CountMixture(NamedTuple):
    """Each row's signal is a mixture of normals. The tables are (rows, components)."""

    weights: Array
    means: Array
    variances: Array
    alpha: Array

    @classmethod
    def of(cls, mixture: Iterable[tuple[float, Iterable[Belief]]], series: int) -> "CountMixture":
        """Each part is the lognormal that gives the count its own mean and variance."""

        def matched(belief: Belief) -> Array:
            own = cls.of_belief(belief, series)
            first, second = (
                special.logsumexp(k * own.means + k * k * own.variances / 2, 1, own.weights)
                for k in (1, 2)
            )
            variance = np.maximum(second - 2 * first, 0.0)
            return np.c_[first - variance / 2, variance, own.alpha[:, 0]]

        weights, parts = zip(*((w, by_row(x, matched)) for w, x in mixture), strict=True)
        return cls(np.array(weights), *np.stack(parts, axis=2).swapaxes(0, 1))

    @classmethod
    def of_belief(cls, belief: Belief, series: int) -> "CountMixture":
        (means, variance), alpha = belief.signals(), belief.system.outcomes.dispersion[series]
        tables = np.broadcast_arrays(means[:, series], variance[:, series, None], alpha)
        return cls(belief.weights, *tables)

    def take(self, rows: Array | slice) -> "CountMixture":
        return CountMixture(self.weights, *(each[rows] for each in self[1:]))

    def log_chances(self, counts: Array) -> Array:
        """Return the log probability of a count in each row."""
        count = np.broadcast_to(counts[:, None], self.means.shape)
        x = np.where(count > 0, self.means - np.log(np.maximum(count, 1)), -self.means)
        law = np.c_[np.full(x.size, laws.COUNT), count.ravel(), self.alpha.ravel()]
        found = powers.of_arrays(np.c_[x.ravel(), self.variances.ravel()], None, None, law)
        logs = found.log_mass.reshape(x.shape) + poisson.log_peak(count, self.alpha)
        return special.logsumexp(logs, 1, self.weights)

    def quantiles(self, level: float) -> Array:
        """Return each row's least count that is not exceeded with this probability."""
        found, size = np.full(len(self.means), np.nan), _TERMS_PER_BATCH // len(self.weights) + 1
        known = np.flatnonzero(~np.isnan(self.means[:, 0]))
        for part in parallel.chunks(len(known), size):
            found[known[part]] = self.take(known[part])._bisected(level)
        return found

    def pmfs(self) -> list[Array]:
        """Return each row's probabilities from zero, which leave out a millionth."""
        sizes = np.nan_to_num(self.quantiles(1 - _LEFT_OUT)) + 1
        check_limit("trials in one distribution", sizes.max(), "Use count_quantiles.")
        check_memory(4.0 * sizes.sum(), "The table", "Use count_quantiles.")
        ends = sizes.astype(int).cumsum()
        row = ends.searchsorted(np.arange(ends[-1]), "right")
        counts = np.arange(ends[-1]) - (ends - sizes)[row]
        parts = parallel.chunks(len(row), _TERMS_PER_BATCH // len(self.weights) + 1)
        logs = np.concatenate([self.take(row[x]).log_chances(counts[x]) for x in parts])
        return np.split(np.exp(logs), ends[:-1])

    def _bisected(self, level: float) -> Array:
        """The upper end doubles until it is one."""
        low, high = np.full(len(self.means), -1.0), np.full(len(self.means), np.inf)
        guess = np.ceil(poisson.mean(self.means) @ self.weights).clip(max=_LARGEST)
        while len(rows := np.flatnonzero((high - low > 1) & (low < _LARGEST))):
            own = self.take(rows)
            count = np.broadcast_to(guess[rows, None], own.means.shape)
            is_enough = poisson.cdf(count, own.alpha, *own[1:3]) @ own.weights >= level
            for end, own_rows in ((high, rows[is_enough]), (low, rows[~is_enough])):
                end[own_rows] = guess[own_rows]
            guess = np.where(np.isinf(high), 2 * low + 1, (low + high) / 2).clip(max=_LARGEST) // 1
        return high
