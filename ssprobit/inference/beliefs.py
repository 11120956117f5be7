"""What is believed about some rows' signals, from beliefs about the states of their periods."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.distributions import skewed
from ssprobit.inference.records import Mixture, Run
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.types import Array

_FLOATS_PER_PART, _FLOATS_PER_RUN = 2**21, 2**19
Sampler = Callable[[int, np.random.Generator], Array]  # makes so many joint draws (..., draws)


class StateLaw(Protocol):
    """A mixture of normal laws of the states in some periods, known through their signals.

    `Run` is one that holds each period's dense covariance. Another need not.
    """

    @property
    def start(self) -> int:
        """The first period."""

    @property
    def stop(self) -> int:
        """The period after the last."""

    @property
    def weights(self) -> Array:
        """The weights of the mixture's components, which share a covariance."""

    def signal_moments(self, rows: Rows) -> tuple[Array, Array]:
        """Return the signals' means (rows, m, components) and variances (rows, m)."""

    def signal_cov(self, rows: Rows, row: int) -> Array:
        """Return the covariance (m, m) of one row's signals, within a component."""

    def signal_factors(self, rows: Rows, series: int) -> Array:
        """Return loadings (rows, any) on standard normals that a period's rows share.

        They give one series' signals their covariance over the whole mixture.
        """


class Belief(NamedTuple):
    """Some rows, and the law of the states in a run of periods that holds theirs."""

    system: System
    where: Array  # their positions among the rows that were asked about
    law: StateLaw
    doubt: Array | None = None  # loadings (rows, m, any) on standard normals beside the states

    @property
    def weights(self) -> Array:
        return self.law.weights

    @property
    def noise(self) -> Array:
        """The variances (rows or 1, m) of the noise."""
        return covariance.diagonal(self.system.rows.noise)

    @property
    def is_drawn(self) -> bool:
        """Whether its components are draws, rather than one normal or the nodes of a skewed law."""
        return len(self.weights) > 1 and not skewed.are_nodes(self.weights)

    def take(self, rows: slice) -> "Belief":
        doubt = None if self.doubt is None else self.doubt[rows]
        return Belief(self.system.take(rows), self.where[rows], self.law, doubt)

    def signals(self) -> tuple[Array, Array]:
        """Return the signals' means (rows, m, components) and variances (rows, m)."""
        means, variance = self.law.signal_moments(self.system.rows)
        return means, variance if self.doubt is None else variance + (self.doubt**2).sum(axis=2)

    def factors(self, series: int) -> Array:
        """Return a series' loadings (rows, any) on standard normals that a period's rows share."""
        found = self.law.signal_factors(self.system.rows, series)
        return found if self.doubt is None else np.hstack([found, self.doubt[:, series]])

    def latents(self) -> tuple[Array, Array]:
        """Return the latent variables' means, and their standard deviations (rows, m, 1)."""
        means, variance = self.signals()
        return means, np.sqrt(variance + self.noise)[..., None]


def about(system: System, runs: Iterable[StateLaw]) -> Iterator[Belief]:
    """Yield beliefs about those of a system's rows that lie in each run, a few at a time."""
    for run in runs:
        rows = system.rows.within(run.start, run.stop)
        where = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        width = system.k_states + 4 * len(system.outcomes.events.series)
        size = max(_FLOATS_PER_PART // ((len(run.weights) + system.k_endog) * width), 1)
        for part in parallel.chunks(len(where), size):
            some = where[part]
            chosen = slice(some[0], some[-1] + 1) if isinstance(rows, slice) else some
            yield Belief(system.take(chosen), some, run)


def of_signals(
    system: System, means: Array, cov: Array, weights: Array, where: Array | None = None
) -> Iterator[Belief]:
    """Yield beliefs that know each row's law alone: `means` (rows, m, parts) and a covariance.

    They may be of the rows `where` alone.
    """
    n, m, _ = means.shape
    system = system if where is None or n == system.nobs else system.take(where)
    each, nothing = np.eye(m)[None], np.zeros((1, m))
    rows = Rows(each, nothing, system.rows.noise, np.arange(n))
    apart = Dynamics.by_period([each, nothing, each, each], n, nothing[0], each[0])
    law = Run(0, weights, covariance.transposed(means), cov)
    for belief in about(System(apart, rows, system.outcomes), [law]):
        yield belief if where is None else belief._replace(where=where[belief.where])


def by_row(found: Iterable[Belief], function: Callable[[Belief], Array]) -> Array:
    """Gather a function of each belief, with the rows back in their order on the first axis."""
    places, parts = zip(*((belief.where, function(belief)) for belief in found), strict=True)
    values, where = np.concatenate(parts), np.concatenate(places)
    return values if (where[1:] > where[:-1]).all() else values[np.argsort(where)]


def signal_moments(belief: Belief) -> Array:
    """Return the signals' means and variances (rows, m, 2) over the whole mixture."""
    means, variance = belief.signals()
    mean = means @ belief.weights
    return np.stack([mean, variance + (means - mean[..., None]) ** 2 @ belief.weights], axis=2)


def by_component(belief: Belief) -> Array:
    """Return each column's mean (rows, columns, components)."""
    means, variance = belief.signals()
    return belief.system.outcomes.expectations(means, variance[..., None], belief.noise[..., None])


def marginal(belief: Belief) -> Array:
    """Return each column's mean, with the state integrated out."""
    each = by_component(belief)
    return (
        each[..., 0]
        if len(belief.weights) == 1
        else np.minimum(each @ belief.weights, each.max(axis=2))
    )


def propagate(dynamics: Dynamics, state: Mixture, start: int, stop: int) -> Iterator[Run]:
    """Carry a belief about period `start` through the later ones, observing nothing."""
    means, cov = state.means, state.cov
    for part in parallel.chunks(stop - start, max(_FLOATS_PER_RUN // (means.size + cov.size), 1)):
        count = part.stop - part.start
        shapes = ((count, *each.shape) for each in (means, cov))
        run = Run(start + part.start, state.weights, *map(np.empty, shapes))
        for k, t in enumerate(range(run.start, run.stop)):
            if t > start:
                means, cov = dynamics.advance(t - 1, means, cov)
            run.means[k], run.covs[k] = means, cov
        yield run


def carried(dynamics: Dynamics, state: Mixture, start: int, period: int) -> Mixture:
    """Carry a belief about period `start` to another."""
    means, cov = state.means, state.cov
    for t in range(start, period):
        means, cov = dynamics.advance(t, means, cov)
    return Mixture(state.weights, means, cov)
