"""Look for a higher maximum at other persistences, and at the starts that components propose.

A likelihood often has a local maximum at a negative, a moderate and a high persistence, and a
gradient search finds only the one in whose basin it starts.
"""

from contextlib import suppress
from functools import cache

import numpy as np

from ssprobit.estimation.climbing import NEGLIGIBLE_GAIN, Climber
from ssprobit.estimation.search import Ascent
from ssprobit.runtime.differences import INVALID, replaced
from ssprobit.runtime.types import Array

_RANGES = ((-0.97, -0.8, -0.45), (0.3, 0.65), (0.9, 0.99))  # each often has a maximum of its own
_MARGIN_BELOW, _MARGIN_ABOVE = 0.1, 0.005  # how far outside a range a persistence still lies in it
_SHARES = (0.05, 0.3, 1.5)  # signal-to-noise ratios: stationary variances, over that of the noise
_LEAST_SHARE = 1e-4  # so small that only the slope at zero shows
_NOISELESS_SHARE = 1e3  # beside which the noise is lost
_DIVERGED = 10.0  # the distance of a coordinate from its start
_START_DEFICIT = 8.0  # how far below the best a start may lie and still be climbed from
_RANGE_DEFICIT = 50.0  # how far below it a range's corners may all lie before the range is skipped
_SAME_BASIN, _SAME_SHARE = 0.15, 3.0  # in a persistence's inverse hyperbolic tangent; a factor
_LEAST_GAIN = 10 * NEGLIGIBLE_GAIN  # by which another maximum must be higher, to be another


class _SameBasin(Exception):
    """A climb has come back to the basin of the best maximum so far."""


def explore(climber: Climber, run: Ascent, start: Array) -> Ascent:
    """Try the other starts, and climb from those that are promising."""
    objective, params = climber.objective, run.params
    best = objective.value(params)
    for proposal in objective.model.other_starts():
        moved = [j for j in climber.free if not np.isnan(proposal[j])]
        if moved and objective.can_reach(trial := replaced(start, moved, proposal[moved]), moved):
            value, reached = climber.roughly(trial)
            if value > best + _LEAST_GAIN:
                best, params = value, reached
    for j in climber.roles.persistences:
        if _has_diverged(climber, params, start):  # as a mean does beside a unit root
            start = climber.roughly(_trial(climber, start, j, 0.5, _SHARES[1]), held=j)[1]
        for values in _RANGES:
            is_in_range = min(values) - _MARGIN_BELOW < params[j] < max(values) + _MARGIN_ABOVE
            if is_in_range and _is_identified(climber, params, j):
                continue
            for trial in _promising(climber, params, start, j, values):
                with suppress(_SameBasin):
                    value, reached = _climb(climber, trial, params, j)
                    if value > best + _LEAST_GAIN:
                        best, params = value, reached
    return run if params is run.params else climber.climb(params)


def _promising(
    climber: Climber, params: Array, start: Array, j: int, values: tuple[float, ...]
) -> list[Array]:
    """Return the points in a range to climb from, given the best `params` so far."""
    objective, roles = climber.objective.coarse, climber.roles
    best, bases = climber.objective.value(params), {"best": params, "start": start}

    @cache
    def score(base: str, persistence: float, share: float) -> float:
        trial = _trial(climber, bases[base], j, persistence, share)
        return objective.probe(trial, best) if objective.can_reach(trial, climber.free) else -np.inf

    def highest(base: str, settings: list[tuple[float, float]]) -> tuple[float, str, float, float]:
        return max((score(base, *each), base, *each) for each in settings)

    def is_competitive(base: str, settings: list[tuple[float, float]]) -> bool:
        return any(score(base, *each) > best - _RANGE_DEFICIT for each in settings)

    shares = _SHARES if roles.persistences[j] or roles.loadings[j] else (1.0,)
    every = [(value, share) for value in values for share in shares]
    corners = every[: len(_SHARES) : 2] + every[-len(_SHARES) :][:2]
    candidates = []
    if is_competitive("best", corners):
        candidates.append(top := highest("best", every))
        corners = [top[2:]]
    if is_competitive("start", corners):  # the other parameters may have drifted
        candidates.append(highest("start", every))
    chosen = [max(candidates)] if candidates and max(candidates)[0] > best - _START_DEFICIT else []
    if (share := _stationary_share(climber, params, j)) < min(_SHARES) / _SAME_SHARE:
        # Sharp data, such as counts of many trials, may want far less than the usual shares.
        faint = highest("best", [(value, max(share, _LEAST_SHARE)) for value in values])
        if faint[0] > best - (_START_DEFICIT if share else 0.0):
            chosen.append(faint)
    return [_trial(climber, bases[base], j, *setting) for _, base, *setting in chosen]


def _climb(climber: Climber, trial: Array, best: Array, j: int) -> tuple[float, Array]:
    objective = climber.objective

    def watch(params: Array) -> None:
        here, at_best, origin = np.arctanh([params[j], best[j], trial[j]])
        has_come_back = abs(here - at_best) < _SAME_BASIN < abs(origin - at_best)
        if has_come_back and _is_identified(climber, best, j):
            ratio = _stationary_share(climber, params, j) / _stationary_share(climber, best, j)
            is_lower = objective.coarse.value(params) < objective.value(best)
            if 1 / _SAME_SHARE < ratio < _SAME_SHARE and is_lower:
                raise _SameBasin

    return climber.roughly(trial, watch=watch)


def _trial(climber: Climber, base: Array, j: int, persistence: float, share: float) -> Array:
    """Return parameters at which a state has this persistence and this stationary variance."""
    trial, roles = replaced(base, j, persistence), climber.roles
    for k in roles.persistences[j]:
        trial[k] = roles.variances[k].at_share(share * (1 - persistence**2))
    for k in roles.loadings[j]:  # here the share is of the signal as it is
        trial[k] *= np.sqrt(share * (1 - persistence**2) / max(1 - base[j] ** 2, 0.01))
    return trial


def _stationary_share(climber: Climber, params: Array, j: int) -> float:
    """Undo `_trial`. A state without a variance of its own counts as 1."""
    shocks = [climber.roles.variances[k].share(params[k]) for k in climber.roles.persistences[j]]
    return max(shocks) / max(1 - params[j] ** 2, 1e-12) if shocks else 1.0


def _is_identified(climber: Climber, params: Array, j: int) -> bool:
    """Whether the state moves, and not by so much that the noise is lost."""
    moves = all(params[k] for k in climber.roles.persistences[j])
    return moves and _stationary_share(climber, params, j) < _NOISELESS_SHARE


def _has_diverged(climber: Climber, params: Array, start: Array) -> bool:
    model, roles = climber.objective.model, climber.roles
    others = [k for k in climber.free if k not in roles.variances and k not in roles.persistences]
    with suppress(*INVALID):
        distance = np.abs(model.unconstrain(params) - model.unconstrain(start))
        return (distance[others] > _DIVERGED).any()
    return False
