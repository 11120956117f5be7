"""Look for a higher maximum at other persistences, where likelihoods often have several."""

from contextlib import suppress

import numpy as np

from ssprobit.estimation.climbing import NEGLIGIBLE_GAIN, Climber
from ssprobit.estimation.objective import INVALID, replaced
from ssprobit.estimation.search import Run
from ssprobit.runtime.types import Array

_RANGES = ((-0.97, -0.8, -0.45), (0.3, 0.65), (0.9, 0.99))
_SHARES = (0.05, 0.3, 1.5)  # stationary variances, over that of the noise
_FAINT = 1e-4  # a share so small that only the slope at zero shows
_DROWNING = 1e3
_FAR = 10.0  # in the optimiser's coordinates
_WITHIN_REACH = 8.0  # how far below the best a start may lie and still be climbed from
_HOPELESS = 50.0
_SAME_HILL = 0.15  # in the inverse hyperbolic tangent of a persistence


class _KnownHill(Exception):
    """A climb has come back to the best maximum so far."""


def explore(climber: Climber, run: Run, start: Array) -> Run:
    """Try each persistence in other ranges, and climb from there if that is promising."""
    best, params = climber.objective.value(run.params), run.params
    for j in climber.kinds.persistences:
        if _has_run_away(climber, params, start):  # as a mean does beside a unit root
            start = climber.roughly(_trial(climber, start, j, 0.5, _SHARES[1]), held=j)[1]
        for values in _RANGES:
            is_home = min(values) - 0.1 < params[j] < max(values) + 0.005
            if is_home and _is_alive(climber, params, j):
                continue
            for trial in _promising(climber, params, start, j, values):
                with suppress(_KnownHill):
                    value, found = _climb(climber, trial, params, j)
                    if value > best + 10 * NEGLIGIBLE_GAIN:
                        best, params = value, found
    return run if params is run.params else climber.climb(params)


def _promising(
    climber: Climber, params: Array, start: Array, j: int, values: tuple[float, ...]
) -> list[Array]:
    """Return the points in a range to climb from, given the best `params` so far."""
    best, kinds = climber.objective.value(params), climber.kinds
    shares = _SHARES if kinds.persistences[j] or kinds.loadings[j] else (1.0,)

    def score(trial: Array) -> float:
        return climber.objective.probe(trial, best) if climber.can_reach(trial) else -np.inf

    def at(base: Array, setting: tuple[float, float]) -> Array:
        return _trial(climber, base, j, *setting)

    settings = [(value, share) for value in values for share in shares]
    ends = settings[: len(_SHARES) : 2] + settings[-len(_SHARES) :][:2]
    found = []
    if any(score(at(params, each)) > best - _HOPELESS for each in ends):
        top = max(settings, key=lambda each: score(at(params, each)))
        trials = [at(params, top)]
        if score(at(start, top)) > best - _HOPELESS:  # the other parameters may have drifted
            trials += [at(start, each) for each in settings]
        found = [max(trials, key=score)]
    elif any(score(at(start, each)) > best - _HOPELESS for each in ends):
        found = [max((at(start, each) for each in settings), key=score)]
    found = [each for each in found if score(each) > best - _WITHIN_REACH]
    if (share := _stationary_share(climber, params, j)) < min(_SHARES) / 3:
        # Sharp data, such as counts of many trials, may want far less than the usual shares.
        faint = max((at(params, (value, max(share, _FAINT))) for value in values), key=score)
        found += [faint] if score(faint) > best - (_WITHIN_REACH if share else 0.0) else []
    return found


def _climb(climber: Climber, trial: Array, best: Array, j: int) -> tuple[float, Array]:
    objective = climber.objective

    def watch(params: Array) -> None:
        here, home, origin = np.arctanh([params[j], best[j], trial[j]])
        has_come_back = abs(here - home) < _SAME_HILL < abs(origin - home)
        if has_come_back and _is_alive(climber, best, j):
            ratio = _stationary_share(climber, params, j) / _stationary_share(climber, best, j)
            if 1 / 3 < ratio < 3 and objective.value(params) < objective.value(best):
                raise _KnownHill

    return climber.roughly(trial, watch=watch)


def _trial(climber: Climber, base: Array, j: int, persistence: float, share: float) -> Array:
    trial = replaced(base, j, persistence)
    for k in climber.kinds.persistences[j]:
        variance = climber.kinds.variances[k]
        trial[k] = variance.scaled(variance.unit, share * (1 - persistence**2))
    for k in climber.kinds.loadings.get(j, ()):  # here the share is of the signal as it is
        trial[k] *= np.sqrt(share * (1 - persistence**2) / max(1 - base[j] ** 2, 0.01))
    return trial


def _stationary_share(climber: Climber, params: Array, j: int) -> float:
    """Undo `_trial`. A state without a variance of its own counts as 1."""
    own = [(params[k], climber.kinds.variances[k]) for k in climber.kinds.persistences[j]]
    shocks = [abs(value / variance.unit) ** variance.power for value, variance in own]
    return max(shocks) / max(1 - params[j] ** 2, 1e-12) if own else 1.0


def _is_alive(climber: Climber, params: Array, j: int) -> bool:
    """Whether the state moves, and not by so much that the noise is lost."""
    moves = all(params[k] for k in climber.kinds.persistences[j])
    return moves and _stationary_share(climber, params, j) < _DROWNING


def _has_run_away(climber: Climber, params: Array, start: Array) -> bool:
    model, kinds = climber.objective.model, climber.kinds
    others = [k for k in climber.free if k not in kinds.variances and k not in kinds.persistences]
    with suppress(*INVALID):
        return (np.abs(model.unconstrain(params) - model.unconstrain(start))[others] > _FAR).any()
    return False
