"""Draws of a grouped system's signals and outcomes, forward from a belief about a period."""

from collections.abc import Iterator

import numpy as np

from ssprobit.inference.prediction import probabilities
from ssprobit.inference.prediction.beliefs import Belief
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.types import Array
from ssprobit.system import System, row

_PATHS = 40_000


def first_of(belief: Belief) -> Belief:
    """Return the belief about the earliest row."""
    k = int(belief.system.periods.argmin())
    return belief.rows(k, k + 1)


def moved(
    system: System, t: int, states: Array, rng: np.random.Generator, shock: Array | None = None
) -> Array:
    """Move draws (count, p) of the state from period t to the next."""
    if shock is None:
        root = covariance.root(row(system.state_cov, t))
        shock = rng.standard_normal((len(states), len(root))) @ root.T
    mean = states @ row(system.transition, t).T + row(system.state_intercept, t)
    return mean + shock @ row(system.selection, t).T


def signals(
    system: System, states: Array, rng: np.random.Generator, shocks: Array | None = None
) -> Iterator[tuple[System, Array, Array]]:
    """Yield each period's rows, their positions and their signals (rows, m, count)."""
    order, first = np.argsort(system.periods, kind="stable"), int(system.periods.min())
    edges = np.searchsorted(system.periods[order], np.arange(first, system.periods.max() + 2))
    for k, where in enumerate(np.split(order, edges[1:-1])):
        if k:
            states = moved(
                system, first + k - 1, states, rng, None if shocks is None else shocks[k - 1]
            )
        if len(where):
            rows = system.take(where)
            yield rows, where, rows.over_time("design") @ states.T + rows.obs_intercept[..., None]


def simulate(
    system: System,
    first: Belief,
    count: int,
    rng: np.random.Generator,
    measurement_shocks: Array | None,
    state_shocks: Array | None,
) -> Array:
    """Return outcomes (n, m, count): events, counts, or the positions of categories."""
    out = np.empty((*system.sign.shape, count))
    for rows, where, signal in signals(system, first.draw(count, rng), rng, state_shocks):
        if rows.trials is not None:
            if measurement_shocks is not None:
                raise ValueError("A row of many trials has no single measurement shock to give.")
            chance = np.nan_to_num(probabilities.chances(rows, signal))
            out[where] = rng.binomial(known_trials(rows)[:, None, None], chance)
        else:
            noise = covariance.root(rows.obs_cov) @ rng.standard_normal(signal.shape)
            latent = signal + (
                noise if measurement_shocks is None else measurement_shocks[where, :, None]
            )
            out[where] = np.searchsorted(rows.edges[1:-1], latent)
    return np.where(system.unknown[..., None], np.nan, out)


def any_event(belief: Belief, share: float) -> Array:
    """Return the probability of an event in any trial up to the end of each row's period."""
    system, rng, count = belief.system, parallel.stream(int(1e9 * share)), int(_PATHS * share) + 1
    out, none = np.empty(system.tallies[0].shape), np.ones(1)
    for rows, where, signal in signals(system, first_of(belief).draw(count, rng), rng):
        spared = (1 - probabilities.chances(rows, signal)) ** known_trials(rows)[:, None, None]
        none = none * spared.prod(axis=0)
        out[where] = 1 - none.mean(axis=1)
    return out


def known_trials(system: System) -> Array:
    if system.trials is None:
        return np.ones(system.nobs, dtype=np.int64)
    if np.isnan(system.trials).any():
        raise ValueError("This needs the number of trials in every row. Pass trials= for new rows.")
    return system.trials.astype(np.int64)
