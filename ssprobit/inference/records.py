"""What the engines return."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.rows import Rows
from ssprobit.distributions import skewed
from ssprobit.runtime import covariance, parallel, stacks
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array, Seed

# Given weights on the states, or None for the states themselves, yields blocks of their covariances
# in any order, each with its first period.
Covariances: TypeAlias = Callable[[Array | None], Iterator[tuple[int, Array]]]
_ONE = np.ones(1)
_FLOATS_OF_NODES = 2**17  # in a run


class Method(NamedTuple):
    """A smoother or a filter, with its options."""

    name: str
    options: dict[str, Any]


class Mixture(NamedTuple):
    """Normal distributions of one period's state, which share a covariance."""

    weights: Array
    means: Array  # (components, p)
    cov: Array

    @classmethod
    def normal(cls, mean: Array, cov: Array) -> "Mixture":
        return cls(_ONE, mean[None], cov)

    def widened(self, dynamics: Dynamics) -> "Mixture":
        """Add the states that have entered since, of which nothing has been seen."""
        new = slice(len(self.cov), None)
        if len(self.cov) == dynamics.k_states:
            return self
        means = np.c_[self.means, np.tile(dynamics.initial_mean[new], (len(self.means), 1))]
        return Mixture(
            self.weights, means, linalg.block_diag(self.cov, dynamics.initial_cov[new, new])
        )

    def centres(self, count: int, rng: np.random.Generator) -> Array:
        """Return the means (count, p) of components that are drawn by their weights."""
        return self.means[rng.choice(len(self.weights), count, p=self.weights)]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        centres = self.centres(count, rng)
        return centres + rng.standard_normal(centres.shape) @ covariance.root(self.cov).T


class Skews(NamedTuple):
    """The periods in which one combination of the states is skewed, and how.

    With EP's mean m and covariance P, the state is m + lean node + N(0, P - lean lean').
    """

    periods: Array  # in order
    nodes: Array  # as `skewed` has them
    leans: Array  # (periods, p)

    @classmethod
    def none(cls, k_states: int) -> "Skews":
        return cls(np.empty(0, int), np.empty((0, len(skewed.SCORES))), np.empty((0, k_states)))

    @classmethod
    def joined(cls, parts: Sequence["Skews"]) -> "Skews":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def within(self, start: int, stop: int) -> "Skews":
        """Return those of some periods, counted from the first of them."""
        own = slice(*self.periods.searchsorted((start, stop)))
        return Skews(self.periods[own] - start, self.nodes[own], self.leans[own])


class Run(NamedTuple):
    """A `Mixture` for each of some consecutive periods."""

    start: int
    weights: Array
    means: Array  # (periods, components, p)
    covs: Array

    @classmethod
    def normal(cls, start: int, means: Array, covs: Array) -> "Run":
        return cls(start, _ONE, means[:, None], covs)

    @classmethod
    def single(cls, period: int, state: Mixture) -> "Run":
        return cls(period, state.weights, state.means[None], state.cov[None])

    @classmethod
    def of(cls, states: Sequence[Mixture]) -> "Run":
        """Join normal and skewed laws, from period 0."""
        weights = max((each.weights for each in states), key=len)
        means = [np.broadcast_to(x.means, (len(weights), len(x.cov))) for x in states]
        return cls(0, weights, np.array(means), np.array([each.cov for each in states]))

    @property
    def stop(self) -> int:
        return self.start + len(self.means)

    def skewed(self, skews: Skews) -> Iterator["Run"]:
        """Yield these normal laws, in order, with the skews of any of their periods."""
        size = len(self.means)
        if len(skews.within(self.start, self.stop).periods):
            size = max(_FLOATS_OF_NODES // (len(skewed.SCORES) * self.means.shape[2]), 1)
        for part in parallel.chunks(len(self.means), size):
            run = Run(self.start + part.start, _ONE, self.means[part], self.covs[part])
            places, nodes, leans = skews.within(run.start, run.stop)
            if len(places):
                means, covs = run.means.repeat(len(skewed.SCORES), axis=1), run.covs.copy()
                means[places] += nodes[:, :, None] * leans[:, None]
                covs[places] -= leans[:, :, None] * leans[:, None]
                run = Run(run.start, skewed.WEIGHTS, means, covs)
            yield run

    def at(self, period: int) -> Mixture:
        means, cov = self.means[period - self.start], self.covs[period - self.start]
        if skewed.are_nodes(self.weights) and np.array_equal(means[0], means[-1]):
            return Mixture.normal(means[0], cov)
        return Mixture(self.weights, means, cov)

    def signal_moments(self, rows: Rows) -> tuple[Array, Array]:
        """See `beliefs.StateLaw` for this method and the next two."""
        places, design = rows.period - self.start, rows.dense_design
        states = self.means if len(self.means) == 1 else self.means[places]
        if len(self.weights) == 1:  # a product for each row would cost more than its arithmetic
            means = (design * states).sum(axis=2, keepdims=True)
        else:
            means = design @ covariance.transposed(states)
        variance, covs = (
            np.empty((len(rows), design.shape[1])),
            np.require(self.covs, float, ["C", "W"]),
        )
        _fill_variances(np.array(design), places, covs, variance)
        return stacks.repeated(means + rows.intercept[..., None], len(rows)), variance

    def signal_cov(self, rows: Rows, row: int) -> Array:
        design = stacks.at(rows.dense_design, row)
        return design @ self.covs[rows.period[row] - self.start] @ design.T

    def signal_factors(self, rows: Rows, series: int) -> Array:
        periods, places = np.unique(rows.period - self.start, return_inverse=True)
        gaps = self.means[periods] - (self.weights @ self.means[periods])[:, None]
        between = (covariance.transposed(gaps) * self.weights) @ gaps
        design = stacks.repeated(rows.dense_design, len(rows))[:, series]
        found = np.empty(design.shape)
        for k, root in enumerate(covariance.root(self.covs[periods] + between)):
            found[places == k] = design[places == k] @ root
        return found


class Moments:
    """Each period's mean and covariance. The covariances may be left until they are asked for."""

    def __init__(
        self, mean: Array, cov: Array | Covariances, one: Callable[[int], Array] | None = None
    ) -> None:
        self.mean, self._one = mean, one
        if callable(cov):
            self._find = cov
        else:
            self.cov = cov

    @cached_property
    def cov(self) -> Array:
        count, p = self.mean.shape
        what = f"The covariances of {p:,} states in {count:,} periods"
        check_memory(2.0 * count * p * p, what, "Use plot_states or summary, which need less.")
        cov = np.empty((count, p, p))
        for start, block in self._find(None):
            cov[start : start + len(block)] = block
        return cov

    def cov_at(self, period: int) -> Array:
        """Return one period's, by the shorter way if there is `one`."""
        if self._one is not None and "cov" not in vars(self):
            return self._one(period)
        return next(x[period - t] for t, x in self._blocks(None) if t <= period < t + len(x))

    def runs(self) -> Iterator[Run]:
        """Yield the periods a few at a time, in any order."""
        for start, block in self._blocks(None):
            yield Run.normal(start, self.mean[start : start + len(block)], block)

    def of(self, weights: Array | None) -> "Moments":
        """Return the moments of `weights` @ state, or with None these."""
        if weights is None:
            return self
        return Moments(
            self.mean @ weights.T, lambda x: self._blocks(weights if x is None else x @ weights)
        )

    def variances(self, weights: Array) -> Array:
        """Return the variances (periods, combinations) of `weights` @ state."""
        found = np.empty((len(self.mean), len(weights)))
        for start, block in self._blocks(weights):
            found[start : start + len(block)] = covariance.diagonal(block)
        return np.maximum(found, 0.0)

    @staticmethod
    def weighing(blocks: Callable[[], Iterator[tuple[int, Array]]]) -> Covariances:
        """Make `Covariances` of a function that knows only those of the states themselves."""
        return lambda w: ((t, cov if w is None else w @ cov @ w.T) for t, cov in blocks())

    def _blocks(self, weights: Array | None) -> Iterator[tuple[int, Array]]:
        if "cov" in vars(self):
            return self.weighing(lambda: iter([(0, self.cov)]))(weights)
        return self._find(weights)


@dataclass(frozen=True, eq=False, repr=False)
class Smoothed:
    """A smoother's output. Time is the first axis."""

    method: str
    options: dict[str, Any]
    moments: Moments
    last_cov: Array
    # Given a count, a seed and `progress`. Results that were loaded from a file have none.
    draw: Callable[[int, Seed, bool | None], Array] | None = None
    converged: bool = True
    iterations: int | None = None
    llf: float | None = None
    llf_error: float | None = None
    correction: tuple[float, str] | None = None  # to EP's `llf`, or zero and why it is left out
    plan: dict[str, Any] | None = None
    elbo: float | None = None
    draws: Array | None = None  # (nsim, periods, p), chain after chain
    acceptance_rate: float | None = None
    mcse: Array | None = None  # of the means, and shaped like them, as are `ess` and `rhat`
    ess: Array | None = None
    rhat: Array | None = None
    # With random effects, their signals' law, and where EP by unit ended. A file keeps neither.
    signals: Any = None
    start: Any = None
    point: Any = None  # where EP by period ended, which a file does not keep either

    @property
    def last(self) -> Mixture:
        return Mixture.normal(self.moments.mean[-1], self.last_cov)


@dataclass(frozen=True, eq=False, repr=False)
class Filtered:
    """A filter's output, by period. Predictions have one period more."""

    predicted: Moments
    filtered: Moments
    last: Mixture  # the last period's state, as filtered
    probability: Array | None  # of each row and column, given the earlier periods
    llf_obs: Array
    converged: bool = True
    ess: Array | None = None
    mcse: Array | None = None  # of the filtered means
    probability_mcse: Array | None = None
    kept: dict[str, Array] = field(default_factory=dict)  # the particles of every period
    # The engine's own checkpoints: that which it resumed from, if any, and that to resume from.
    # Results that were loaded from a file have neither.
    start: Any = None
    end: Any = None
    # With random effects, yields the beliefs about some rows at a stage. A file does not keep it.
    beliefs: Callable[[str, slice], Iterator[Any]] | None = None
    # EP's at a stage, for each row of some weights on the states, or with None for the most skewed
    # combination. A file does not keep it.
    skews: Callable[[str, Array | None], list[Skews]] | None = None


@kernel
def _fill_variances(design: Array, places: Array, covs: Array, out: Array) -> None:
    for t in range(len(out)):
        cov = covs[places[t]]
        for series, loading in enumerate(design[t if len(design) > 1 else 0]):
            total = 0.0
            for i in range(len(loading)):
                if loading[i] != 0:
                    for j in range(len(loading)):
                        total += loading[i] * cov[i, j] * loading[j]
            out[t, series] = 0.0 if total < 0 else total
