"""What is believed about some rows' signals, from beliefs about the states of their periods."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.system import System
from ssprobit.inference.records import Mixture, Run
from ssprobit.runtime import covariance, parallel, stacks
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.types import Array

_FLOATS_PER_PART, _FLOATS_PER_RUN = 2**21, 2**19


class Belief(NamedTuple):
    """Some rows, and the states of a run of periods that holds theirs."""

    system: System
    where: Array  # their positions among the rows that were asked about
    run: Run

    @property
    def weights(self) -> Array:
        return self.run.weights

    @property
    def places(self) -> Array:
        """Each row's position in the run."""
        return self.system.rows.period - self.run.start

    def take(self, rows: slice) -> "Belief":
        return Belief(self.system.take(rows), self.where[rows], self.run)

    def signals(self) -> tuple[Array, Array]:
        """Return the signals' means (rows, m, components) and variances (rows, m)."""
        rows, places = self.system.rows, self.places
        design, states = rows.dense_design, self.run.means
        states = states if len(states) == 1 else states[places]
        if len(self.weights) == 1:  # a product for each row would cost more than its arithmetic
            means = (design * states).sum(axis=2, keepdims=True)
        else:
            means = design @ covariance.transposed(states)
        variance = np.empty(self.system.outcomes.values.shape)
        _fill_variances(
            np.array(design), places, np.require(self.run.covs, float, ["C", "W"]), variance
        )
        return stacks.repeated(means + rows.intercept[..., None], len(places)), variance

    def latents(self) -> tuple[Array, Array]:
        """Return the latent variables' means, and their standard deviations (rows, m, 1)."""
        means, variance = self.signals()
        return means, np.sqrt(variance + covariance.diagonal(self.system.rows.noise))[..., None]


def about(system: System, runs: Iterable[Run]) -> Iterator[Belief]:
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


def by_row(found: Iterable[Belief], function: Callable[[Belief], Array]) -> Array:
    """Gather a function of each belief, with the rows back in their order on the first axis."""
    places, parts = zip(*((belief.where, function(belief)) for belief in found), strict=True)
    values, where = np.concatenate(parts), np.concatenate(places)
    return values if (where[1:] > where[:-1]).all() else values[np.argsort(where)]


def by_component(belief: Belief) -> Array:
    """Return each column's mean (rows, columns, components)."""
    return belief.system.outcomes.expectations(*belief.latents())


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
