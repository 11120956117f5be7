"""Forecasts and simulations where signals depend on earlier outcomes, which are drawn in turn."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, repeat
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ssprobit.core.system import System
from ssprobit.distributions import intervals
from ssprobit.exceptions import CollapseWarning, warn
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief, Sampler
from ssprobit.inference.prediction import scenarios
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.inference.records import Run
from ssprobit.runtime import covariance, parallel, stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

REPLICATES = 8  # independent sets of evenly spread paths, whose scatter gives the error
_EVEN_DIMENSIONS, _FEWEST_PATHS = 48, 64
_LEAST_EFFECTIVE = 0.01  # of the paths, once they are weighed by a scenario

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
    """Like a `Forecast`, whose components are simulated paths and whose states are signals.

    Assumed outcomes weigh the paths. A row's signal then no longer tells all that is known of its
    outcome, since later assumptions bear on it, and probabilities come from the outcomes drawn.
    """

    system: System
    run: Run
    outcomes: Array  # (rows, m, paths)

    def beliefs(self) -> Iterator[Belief]:
        return beliefs.about(self.system, [self.run])

    def last(self, count: int) -> "Paths":
        rows = slice(self.system.nobs - count, None)
        return Paths(self.system.take(rows), self.run, self.outcomes[rows])

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.run.weights))

    def mean(self) -> Array:
        return np.minimum(self._chances() @ self.run.weights, 1.0)

    def simulation_error(self) -> Array:
        each, weights = self._chances(), self.run.weights
        terms = (each - each[..., :1] - ((each - each[..., :1]) @ weights)[..., None]) * weights
        sums = terms.reshape(*each.shape[:2], REPLICATES, -1).sum(axis=3)
        return sums.std(axis=2, ddof=1) * REPLICATES**0.5

    def any_event(self, share: float) -> Array:
        """Add up the chances that each row has the first event."""
        each = self._chances()
        each[1:] *= np.logical_and.accumulate(~self._happened())[:-1]
        return np.minimum((each @ self.run.weights).cumsum(axis=0), 1.0)

    def sampler(self, doubt: Array | None) -> Sampler:
        """Return a sampler that takes the stored paths in a random order, or by their weights."""
        weights, queue = self.run.weights, list[int]()

        def draw(count: int, rng: np.random.Generator) -> Array:
            while len(queue) < count:
                order = rng.choice(len(weights), len(weights), self.is_weighted, weights)
                queue.extend(rng.permutation(order))
            return self.outcomes[..., [queue.pop() for _ in range(count)]].astype(float)

        return draw

    def _happened(self) -> Array:
        events = self.system.outcomes.events
        return self.outcomes[:, events.series] == events.value[:, None]

    def _chances(self) -> Array:
        each = beliefs.by_row(self.beliefs(), beliefs.by_component)
        return self._happened() + 0 * each if self.is_weighted else each


def forecast(
    given: Forecast,
    feedback: Feedback,
    first: int,
    nsim: int,
    seed: int,
    assumed: Array | None = None,
) -> tuple[Paths, float]:
    """Draw the lags of a forecast whose rows start at the feedback's row `first`.

    The log probability of any `assumed` outcomes (n, m) is returned too.
    """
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
    log_weights = np.zeros(count)
    walk = _walk(system, feedback, first, states, normals, assumed=assumed)
    for t, (signal, outcome, log_chance) in enumerate(walk):
        signals[t], outcomes[t], log_weights = signal.T, outcome, log_weights + log_chance
    cov = np.zeros((n, m, m))
    if is_normal and assumed is None:  # the first row needs no simulation
        design, intercept = _known_equation(feedback, first)
        signals[0] = intercept + design @ state.means[0]
        cov[0] = design @ state.cov @ design.T
    rows = replace(system.rows, design=np.eye(m)[None], intercept=np.zeros((1, m)))
    plain = replace(system.starting_from(np.zeros(m), cov[0]), rows=rows)
    weights = special.softmax(log_weights)
    if assumed is not None:
        plain = scenarios.pinned(plain, assumed)
        _check_weights(weights)
    paths = Paths(plain, Run(0, weights, signals, cov), outcomes)
    return paths, float(special.logsumexp(log_weights) - np.log(count))


def _check_weights(weights: Array) -> None:
    if (effective := 1 / (weights @ weights)) < _LEAST_EFFECTIVE * len(weights):
        warn(
            f"The assumed outcomes are so unlikely that the forecast rests on an effective "
            f"{effective:.0f} paths. Raise nsim, or append the first of them as if they were seen.",
            CollapseWarning,
        )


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

    return np.array([x for _, x, _ in _walk(system, feedback, 0, states.T, normals, shocks)])


def _walk(
    system: System,
    feedback: Feedback,
    first: int,
    states: Array,
    normals: Normals,
    shocks: tuple[Array | None, Array | None] = (None, None),
    assumed: Array | None = None,
) -> Iterator[tuple[Array, Array, Array | float]]:
    """Yield each row's signals and outcomes (m, paths), and the log probability of those assumed.

    A row without its lags stays as seen.
    """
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
        root, log_chance = covariance.root(stacks.at(system.rows.noise, k)), 0.0
        if assumed is not None and not np.isnan(assumed[k]).all():
            latent, log_chance = _assuming(system, k, assumed[k], signal, normals(len(root)))
        else:
            noise = root @ normals(len(root)) if shocks[0] is None else shocks[0][k, :, None]
            latent = signal + noise
        outcome = np.where(
            np.isnan(latent), feedback.seen[t, :, None], system.outcomes.seen_at(latent)
        )
        slots[t % feedback.memory] = outcome
        yield signal, outcome, log_chance


def _assuming(
    system: System, row: int, assumed: Array, signal: Array, normals: Array
) -> tuple[Array, Any]:
    """Draw a row's latent variables given some outcomes, one series after another (GHK)."""
    from scipy.stats import truncnorm

    seen = system.outcomes.with_values(assumed[None]).statements()
    order, log_chance = np.argsort(np.isnan(assumed), kind="stable"), np.zeros(normals.shape[1:])
    root = np.linalg.cholesky(stacks.at(system.rows.noise, row)[np.ix_(order, order)])
    for j, series in enumerate(seen.series):
        centre = signal[series] + root[j, :j] @ normals[:j]
        lower, upper = ((bound[j] - centre) / root[j, j] for bound in (seen.lower, seen.upper))
        log_chance = log_chance + intervals.log_between(lower, upper)
        normals[j] = truncnorm.ppf(special.ndtr(normals[j]).clip(1e-9, 1 - 1e-9), lower, upper)
    return signal + (root @ normals)[np.argsort(order)], log_chance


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
