"""The first state's mean, where the likelihood is maximised along some directions of it.

Under any sites the log-likelihood is quadratic in that mean, with the slope r and the curvature N
that a backward pass ends with. So one Newton step after each pass keeps it at its best.
"""

import math
from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import triangular
from ssprobit.runtime.compiled import inline, subroutine
from ssprobit.runtime.triangular import leading_dot
from ssprobit.runtime.types import Array

# A row with a huge regressor holds Newton's steps back, each of which then gains next to nothing
# and still moves that row's signal by more than this.
LONGEST_LAST_STEP = 0.05
# A logit's or a count's log-likelihood is straight in a tail, where Newton's step has no end. So
# steps have a reach, which starts here, doubles while they go on and halves when they turn back.
FIRST_REACH = 2.0


class FreeMean(NamedTuple):
    """What `improve` works on."""

    mean: Array  # (p,), of the first state
    directions: Array  # (k, p)
    distances: Array  # (k,): how far the mean has moved along each
    pulled: Array  # (k, p): N times the directions
    factor: Array  # (k, k): the Cholesky factor of the curvature along them
    step: Array  # (k,)
    last_step: Array
    reach: Array  # (1,)

    @classmethod
    def of(
        cls, mean: Array, directions: Array, distances: Array | None = None, reach: float = math.inf
    ) -> "FreeMean":
        """Start at some distances from a mean."""
        k = len(directions)
        distances = np.zeros(k) if distances is None else distances.copy()
        start = mean + distances @ directions
        pulled = np.empty(directions.shape)
        steps = np.empty(k), np.zeros(k), np.full(1, reach)
        return cls(start, directions, distances, pulled, np.zeros((k, k)), *steps)

    @classmethod
    def fixed(cls, mean: Array) -> "FreeMean":
        return cls.of(mean, np.empty((0, len(mean))))

    def doubt(self, prior_cov: Array) -> Array:
        """Return what the errors of the distances add to the first state's covariance."""
        follow = np.ascontiguousarray((self.directions - self.pulled @ prior_cov).T)
        triangular.solve_lower(self.factor, follow)
        return follow @ follow.T


@subroutine
def improve(free: FreeMean | None, work: Work, observations: int, tol: float) -> float:
    """Take the step. Return how far it moves a typical signal, in its standard deviations."""
    if free is None:
        return 0.0
    (k, p), factor = free.directions.shape, free.factor
    step, gain, longest = free.step, 0.0, 0.0
    for i in range(k):
        for j in range(p):
            free.pulled[i, j] = leading_dot(work.curvature[j], free.directions[i], p)
        for j in range(i + 1):
            entry = leading_dot(free.pulled[i], free.directions[j], p)
            entry -= leading_dot(factor[i], factor[j], j)
            factor[i, j] = entry / factor[j, j] if j < i else np.sqrt(max(entry, 0.0))
        if not factor[i, i] > 0:  # rounding has left the data no say along this direction
            factor[i, i] = math.inf
        slope = leading_dot(work.score, free.directions[i], p)
        step[i] = (slope - leading_dot(factor[i], step, i)) / factor[i, i]
        gain += step[i] ** 2
    for i in range(k - 1, -1, -1):
        step[i] /= factor[i, i]
        for j in range(i):
            step[j] -= step[i] * factor[i, j]
        longest = max(longest, abs(step[i]))
    share = _allowed_share(free, longest)
    for i in range(k):
        free.last_step[i] = step[i] = share * step[i]
        for j in range(p):
            free.mean[j] += step[i] * free.directions[i, j]
            work.score[j] -= step[i] * free.pulled[i, j]
        free.distances[i] += step[i]
    if longest > max(LONGEST_LAST_STEP, tol):
        return longest
    return np.sqrt(gain / max(observations, 1))


@inline
def _allowed_share(free: FreeMean, longest: float) -> float:
    if not longest > free.reach[0]:
        return 1.0
    onward = leading_dot(free.step, free.last_step, len(free.step))
    free.reach[0] *= 2.0 if onward > 0 else 0.5 if onward < 0 else 1.0
    return min(free.reach[0] / longest, 1.0)
