"""Forecasts and simulations where signals depend on earlier outcomes, which are drawn in turn."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, repeat
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ssprobit.core.system import System
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.inference.records import Run
from ssprobit.runtime import covariance, parallel, stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

REPLICATES = 8  # independent sets of evenly spread paths, whose scatter gives the error
_EVEN_DIMENSIONS, _FEWEST_PATHS = 48, 64

# A product of indicators, each a slot, a series and a category. Row t's outcomes go to slot
# t % memory, so that the slots always hold the latest rows.
Term: TypeAlias = tuple[tuple[int, int, int], ...]
Normals: TypeAlias = Callable[[int], Array]  # so many rows of standard normals, one for each path


class Feedback(NamedTuple):
    """The signals of a run of rows, as a polynomial in the outcomes of those rows."""

    memory: int
    terms: list[Term]
    design: Array  # (terms, rows, m, p)
    intercept: Array  # (terms, rows, m)
    seen: Array  # (rows, m): the outcomes that happened, or NaN


class Paths(NamedTuple):
    """Like a `Forecast`, whose components are simulated paths and whose states are signals."""

    system: System
    run: Run
    outcomes: Array  # (rows, m, paths)

    def beliefs(self) -> Iterator[Belief]:
        return beliefs.about(self.system, [self.run])

    def last(self, count: int) -> "Paths":
        rows = slice(self.system.nobs - count, None)
        return Paths(self.system.take(rows), self.run, self.outcomes[rows])

    def simulation_error(self) -> Array:
        each = beliefs.by_row(self.beliefs(), beliefs.by_component)
        means = each.reshape(*each.shape[:2], REPLICATES, -1).mean(axis=3)
        return (means - means[..., :1]).std(axis=2, ddof=1) / REPLICATES**0.5

    def any_event(self, share: float) -> Array:
        """Add up the chances that each row has the first event."""
        events, each = (
            self.system.outcomes.events,
            beliefs.by_row(self.beliefs(), beliefs.by_component),
        )
        waiting = np.logical_and.accumulate(
            self.outcomes[:, events.series] != events.value[:, None]
        )
        each[1:] *= waiting[:-1]
        return np.minimum((each @ self.run.weights).cumsum(axis=0), 1.0)


def forecast(given: Forecast, feedback: Feedback, first: int, nsim: int, seed: int) -> Paths:
    """Draw the lags of a forecast whose rows start at the feedback's row `first`."""
    system, state = given.trimmed()
    n, m = system.nobs, system.k_endog
    count = max(2 ** round(np.log2(max(nsim, 1))), _FEWEST_PATHS)
    check_memory(6.0 * n * m * count, f"Iterating {n:,} rows", "Use fewer steps, or a lower nsim.")
    normals = _evenly_spread(count, seed)
    if is_normal := len(state.weights) == 1:
        root = _root(state.cov)
        states = state.means.T + root @ normals(root.shape[1])
    else:
        states = state.draw(count, parallel.stream(seed + 1)).T
    signals, outcomes = np.empty((n, count, m)), np.empty((n, m, count), dtype=np.float16)
    for t, (signal, outcome) in enumerate(_walk(system, feedback, first, states, normals)):
        signals[t], outcomes[t] = signal.T, outcome
    cov = np.zeros((n, m, m))
    if is_normal:  # the first row needs no simulation
        design, intercept = _known_equation(feedback, first)
        signals[0] = intercept + design @ state.means[0]
        cov[0] = design @ state.cov @ design.T
    rows = replace(system.rows, design=np.eye(m)[None], intercept=np.zeros((1, m)))
    plain = replace(system.starting_from(np.zeros(m), cov[0]), rows=rows)
    return Paths(plain, Run(0, np.full(count, 1 / count), signals, cov), outcomes)


def simulate(
    system: System,
    feedback: Feedback,
    states: Array,
    rng: np.random.Generator,
    shocks: tuple[Array | None, Array | None],
) -> Array:
    """Return outcomes (n, m, count) of the feedback's rows, from draws (count, p) of the state."""

    def normals(size: int) -> Array:
        return rng.standard_normal((size, len(states)))

    return np.array([x for _, x in _walk(system, feedback, 0, states.T, normals, shocks)])


def _walk(
    system: System,
    feedback: Feedback,
    first: int,
    states: Array,
    normals: Normals,
    shocks: tuple[Array | None, Array | None] = (None, None),
) -> Iterator[tuple[Array, Array]]:
    """Yield each row's signals and outcomes (m, paths). A row without its lags stays as seen."""
    slots = _slots(feedback, first)
    for k, t in enumerate(range(first, first + system.nobs)):
        if k:
            transition, drift, selection, state_cov = system.dynamics.at(k - 1)
            root = _root(state_cov)
            shock = (
                root @ normals(root.shape[1]) if shocks[1] is None else shocks[1][k - 1, :, None]
            )
            states = transition @ states + drift[:, None] + selection @ shock
        signal = np.zeros((system.k_endog, states.shape[1]))
        for weight, design, intercept in _active_terms(feedback, t, slots):
            signal += weight * (design @ states + intercept[:, None])
        root = covariance.root(stacks.at(system.rows.noise, k))
        latent = signal + (
            root @ normals(len(root)) if shocks[0] is None else shocks[0][k, :, None]
        )
        outcome = np.where(
            np.isnan(latent), feedback.seen[t, :, None], system.outcomes.seen_at(latent)
        )
        slots[t % feedback.memory] = outcome
        yield signal, outcome


def _slots(feedback: Feedback, first: int) -> list[Array]:
    """Return the slots as the rows before `first` left them."""
    slots = [np.zeros((feedback.seen.shape[1], 1))] * feedback.memory
    for t in range(max(first - feedback.memory, 0), first):
        slots[t % feedback.memory] = feedback.seen[t, :, None]
    return slots


def _active_terms(
    feedback: Feedback, t: int, slots: list[Array]
) -> Iterator[tuple[Array, Array, Array]]:
    designs, intercepts = feedback.design[:, t], feedback.intercept[:, t]
    for j in np.flatnonzero(designs.any(axis=(1, 2)) | intercepts.any(axis=1)):
        weight = np.ones(1)
        for slot, series, category in feedback.terms[j]:
            values = slots[slot][series]
            weight = weight * ((values == category) + 0 * values)  # NaN where it is unknown
        yield weight, designs[j], intercepts[j]


def _known_equation(feedback: Feedback, t: int) -> tuple[Array, Array]:
    design, intercept = np.zeros(feedback.design.shape[2:]), np.zeros(feedback.seen.shape[1])
    for weight, slopes, level in _active_terms(feedback, t, _slots(feedback, t)):
        design, intercept = design + weight * slopes, intercept + weight * level
    return design, intercept


def _root(cov: Array) -> Array:
    """Return a root without the columns of zeros, which would waste evenly spread points."""
    root = covariance.root(cov)
    return root[:, root.any(axis=0)]


def _evenly_spread(count: int, seed: int) -> Normals:
    """Return shifted Sobol' points in the first dimensions, and random ones after them."""
    rng = parallel.stream(seed + 2)
    rows = chain(_sobol_normals(count, seed), map(rng.standard_normal, repeat(count)))
    return lambda size: np.reshape([next(rows) for _ in range(size)], (size, count))


@lru_cache(maxsize=1)
def _sobol_normals(count: int, seed: int) -> Array:
    shifts = parallel.stream(seed).random((_EVEN_DIMENSIONS, REPLICATES, 1))
    points = (_sobol(count // REPLICATES)[:, None] + shifts) % 1
    return special.ndtri(np.maximum(points, 1e-300)).reshape(_EVEN_DIMENSIONS, count)


@lru_cache(maxsize=8)
def _sobol(count: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(_EVEN_DIMENSIONS, scramble=False).random(count).T
