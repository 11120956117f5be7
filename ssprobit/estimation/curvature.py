"""A log-likelihood's Hessian, from differences of its gradient and of its correction.

The same evaluations serve both. Where a likelihood is very sharp or has a narrow valley, they are
made again along its own axes, which keeps the error small in every direction.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ssprobit.estimation.objective import Objective
from ssprobit.runtime import covariance
from ssprobit.runtime.differences import INVALID, replaced
from ssprobit.runtime.types import Array

_STEP = 2e-3
# A panel's correction is large, and the slack in EP's sites would swamp its second differences. Its
# likelihood is a sum over many units, so it is quadratic over this step however sharp it is.
_PANEL_STEP = 1e-2
_SAME_CURVATURE, _SAME_IN_STEPS = 0.01, 0.3  # standard errors; or steps. A Hessian changes by 1%.
# In standard errors. Over a shorter move, the slack in EP's sites would pass for curvature, and
# over a longer one a likelihood need not be quadratic.
_SHORTEST_MOVE, _USUAL_MOVE, _LONGEST_MOVE = 0.003, 0.03, 0.3
_MOST_STRETCH = 20.0  # of a step along a valley
# The least eigenvalue of the information's correlations in a valley; and in one that is narrow
# enough for one-sided differences to mislead.
_NARROW, _NARROW_FOR_A_SKETCH = 0.02, 0.3
# The correction's share of the curvature: below which it moves no standard error by a thousandth,
# and below which one side serves for its mixed derivatives.
_NEGLIGIBLE, _SLIGHT = 2e-3, 0.03
_MOST_BLUR = 0.05  # of the least second difference. It leaves standard errors within about 1%.
_SIDES = ((1, -1), (1, 2), (-1, -2))  # beside an edge, both moves go inwards


class Quadratic(NamedTuple):
    """A log-likelihood about a point, in its `free` parameters."""

    params: Array
    free: list[int]
    score: Array
    hessian: Array
    reach: Array | float = 0.0  # in each parameter, over which it holds however sharp it is
    variances: Sequence[int] = ()  # whose curvature changes as fast as they do

    def far_from_zero(self, least_z: float) -> list[int]:
        """Return the parameters that lie so many standard errors from zero, or more."""
        if not (np.isfinite(self.hessian).all() and covariance.is_definite(-self.hessian)):
            return []
        unit_free, scale = covariance.correlation(-self.hessian)
        z = np.abs(self.params[self.free]) * scale / np.sqrt(np.linalg.inv(unit_free).diagonal())
        return [j for j, each in zip(self.free, z, strict=True) if each >= least_z]

    def moved_to(self, params: Array, free: list[int]) -> "Quadratic | None":
        """Return the same quadratic about another point, if that is close by."""
        move = params - self.params
        change = self.hessian @ move[self.free]
        if free != self.free or np.delete(move, free).any():
            return None
        if abs(change @ move[free]) > _SAME_CURVATURE**2 and (abs(move[free]) > self.reach).any():
            return None
        if any(abs(move[j]) > _SAME_CURVATURE * abs(params[j]) for j in self.variances):
            return None
        return self._replace(params=params, score=self.score + change) if move.any() else self


def about(objective: Objective, params: Array, free: Sequence[int]) -> Quadratic:
    free = list(free)
    if not free:
        return Quadratic(params, free, np.empty(0), np.empty((0, 0)))
    is_felt = objective.feels_correction(params)
    is_panel = objective.likelihood.goes_by_unit
    if is_panel and (exact := own(objective, params, free)):
        return exact
    steps = objective.safe_steps(params, _PANEL_STEP if is_panel else _STEP)[free]
    found = _resolved(objective, params, free, np.diag(steps), is_felt)
    scaled = np.nan_to_num(found.hessian * np.outer(steps, steps))
    is_sharp = np.abs(scaled.diagonal()).max() > _LONGEST_MOVE**2
    if is_panel and not _is_narrow(-scaled):
        return found._replace(reach=_SAME_IN_STEPS * steps)
    if is_sharp or (is_felt and _is_narrow(-scaled)):
        sizes, axes = np.linalg.eigh(scaled)
        lengths = np.sqrt(np.abs(sizes) + 1e-300)
        stretch = np.minimum(np.clip(lengths, _SHORTEST_MOVE, _USUAL_MOVE) / lengths, _MOST_STRETCH)
        with suppress(*INVALID):  # at a corner, where only the parameters' own axes lead inwards
            return _resolved(objective, params, free, (axes * stretch).T * steps, is_felt)
    return found


def own(objective: Objective, params: Array, free: list[int]) -> Quadratic | None:
    """Return the quadratic from the likelihood's own derivatives, if it has them."""
    if len(free) != 1 or objective.model.is_adjusted:
        return None
    parabola, step = objective.evaluate(params).parabola, _STEP * params[free]
    if parabola is None or not step.all():
        return None
    with suppress(*INVALID):
        up, down = (
            parabola(objective.system(replaced(params, free, params[free] + move)))
            for move in (step, -step)
        )
        if np.isfinite(up + down):
            score, hessian = (up - down) / (2 * step), (up + down) / step[None] ** 2
            return Quadratic(params, free, score, hessian, variances=objective.variances)
    return None


def sketch(objective: Objective, params: Array, free: list[int]) -> Quadratic | None:
    """Return a panel's quadratic from one side of each parameter, which is enough for a step.

    It lacks the correction's curvature, and so does not serve in a valley, where this returns None.
    `about` starts with the same moves, and finds EP's tolerance already set for them.
    """
    if exact := own(objective, params, free):
        return exact
    steps = objective.safe_steps(params, _PANEL_STEP)[free]
    points = [params, *(replaced(params, free, params[free] + move) for move in np.diag(steps))]
    here, *others = (objective.sample(params, each, free, keep=True) for each in points)
    changes = np.array(others) - here
    scaled = changes[:, :-1] * steps
    scaled = (scaled + scaled.T) / 2
    if not np.isfinite(scaled).all():
        return None
    objective.sharpen(_MOST_BLUR * np.abs(np.linalg.eigvalsh(scaled)).min())
    if (scaled.diagonal() >= 0).any() or _is_narrow(-scaled, _NARROW_FOR_A_SKETCH):
        return None
    score, hessian = here[:-1] + changes[:, -1] / steps, scaled / np.outer(steps, steps)
    return Quadratic(params, free, score, hessian)


def _is_narrow(information: Array, least: float = _NARROW) -> bool:
    return np.linalg.eigvalsh(covariance.correlation(information)[0])[0] < least


def _resolved(
    objective: Objective, params: Array, free: list[int], moves: Array, is_felt: bool
) -> Quadratic:
    """Like `_along`, and again with tighter sites if their slack hides the least curvature."""
    found = _along(objective, params, free, moves, is_felt)
    if is_felt and objective.blur:
        bends = np.linalg.eigvalsh(np.nan_to_num(moves @ found.hessian @ moves.T))
        if objective.sharpen(_MOST_BLUR * np.abs(bends).min()):
            return _along(objective, params, free, moves, is_felt)
    return found


def _along(
    objective: Objective, params: Array, free: list[int], moves: Array, is_felt: bool
) -> Quadratic:
    """Fit a parabola along each row of `moves`, to the gradient and to the correction."""

    def at(move: Array) -> Array:
        return replaced(params, free, params[free] + move)

    def sampled(move: Array) -> Array:
        sample = objective.sample(params, at(move), free)
        return sample if is_felt else np.append(sample[:-1], 0.0)

    def parabola(move: Array) -> tuple[Array, float, tuple[int, int], tuple[float, float]]:
        for a, b in _SIDES:
            try:
                first, second = (sampled(side * move) - here for side in (a, b))
            except INVALID:
                if (a, b) == _SIDES[-1]:
                    raise
            else:
                break
        bend = (first / a - second / b) / (a - b)
        return first / a - a * bend, 2 * bend[-1], (a, b), (first[-1], second[-1])

    def cross(i: int, j: int, k: int) -> float:
        """Return the correction's mixed derivative, from the k-th side of two moves."""
        both = objective.correction(at(sides[i, k] * moves[i] + sides[j, k] * moves[j])) - here[-1]
        return (both - alone[i, k] - alone[j, k]) / (sides[i, k] * sides[j, k])

    here = sampled(np.zeros(len(free)))
    slopes, bends, sides, alone = map(np.array, zip(*map(parabola, moves), strict=True))
    hessian, correction = slopes[:, :-1] @ moves.T, np.diag(bends)
    shares = np.abs(bends) / np.maximum(np.abs(hessian.diagonal()), 1e-300)
    for i, j in combinations(np.flatnonzero(shares > _NEGLIGIBLE).tolist(), 2):
        with suppress(*INVALID):
            found = [cross(i, j, k) for k in range(1 + int(shares[[i, j]].max() > _SLIGHT))]
            correction[i, j] = correction[j, i] = np.mean(found)
    scale = np.abs(moves).max(axis=0)
    back = np.linalg.inv(moves / scale) / scale[:, None]
    hessian = back @ ((hessian + hessian.T) / 2 + correction) @ back.T
    score, variances = here[:-1] + back @ slopes[:, -1], objective.variances
    return Quadratic(params, free, score, hessian, variances=variances)
