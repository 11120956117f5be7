"""Botev's (2017) minimax tilting of a normal distribution restricted to the positive orthant.

The proposal draws one coordinate at a time from a truncated normal. The log of its density ratio
is a bound less one non-negative gap for each coordinate: the tangent of log Φ at the saddle
point, less log Φ at the proposal. The bound holds even if the saddle point is inexact. With
`widths` each coordinate has an upper bound too, and Φ is its interval's probability.
"""

import math
from typing import NamedTuple

import numpy as np

from ssprobit.distributions import factorised, normal
from ssprobit.distributions.families import intervals
from ssprobit.runtime import triangular
from ssprobit.runtime.compiled import inline, kernel_costing, unsigned
from ssprobit.runtime.types import Array

# A coordinate that the others determine keeps this share of its variance.
_VARIANCE_FLOOR = 1e-14
_TIE = 1e-7  # scores this close keep their order, so that rounding does not change seeded draws
_PER_DRAW = 15  # operations, for a coordinate's probability and its draw


class Tilting(NamedTuple):
    """Coordinate `order[k]`, over `scale[k]`, is proposed as N(t, 1) above zero.

    t = centre[k] + loading[k, :k] e[:k], where e[j] is proposal j less its own t.
    """

    order: Array
    scale: Array
    loading: Array
    centre: Array
    intercept: Array  # of each tangent
    slope: Array
    log_bound: float
    widths: Array | None

    def packed(self) -> "Packed":
        rows = self.loading[np.tri(len(self.order), dtype=bool)]
        return Packed(rows, np.c_[self.centre, self.intercept, self.slope], self.widths)


class Packed(NamedTuple):
    """What proposing needs of a `Tilting`, laid out so that several can follow one another."""

    loading: Array  # the lower triangle, row after row
    tangents: Array  # the centre, intercept and slope of each coordinate
    widths: Array | None


class _UnitTriangular:
    """N(mean, loading loading'), for a loading with a unit diagonal."""

    def __init__(self, mean: Array, loading: Array, widths: Array | None) -> None:
        self._mean, self._loading, self.widths = mean, loading, widths
        self._precision = triangular.solve_factored(loading, np.eye(len(mean)))

    def log_density(self, point: Array) -> float:
        shocks = (point - self._mean)[None]
        triangular.solve_lower(self._loading, shocks)
        return -0.5 * float((shocks**2).sum()) - len(point) * normal.LOG_ROOT_2PI

    def tilted_mean(self, precision: Array, shift: Array) -> Array:
        factor = self._precision + np.diag(precision)
        triangular.factorise(factor)
        return self._mean + triangular.solve_factored(factor, shift - precision * self._mean)


def operations(proposals: float, size: float) -> float:
    """Count the arithmetic operations in so many proposals of so many coordinates."""
    return proposals * size * (size / 2 + _PER_DRAW)


@inline
def _score(mean: float, sd: float, width: intervals.Width) -> float:
    if width is None:
        return mean / sd
    return intervals.log_mass(mean / sd, width / sd)


@kernel_costing(0.4, lambda cov, *_: cov.size * (len(cov) / 6 + _PER_DRAW))
def _factorise_greedily(
    cov: Array, mean: Array, variance: Array, widths: Array | None, order: Array, factor: Array
) -> None:
    """Fill a Cholesky factor, taking next the coordinate least likely to be positive.

    `mean` and `variance` are conditioned, in place, on the truncated means of those taken.
    """
    size = len(mean)
    for k in range(size):
        best, lowest = k, math.inf
        for i in range(k, size):
            j = order[i]
            variance[j] = max(variance[j], _VARIANCE_FLOOR * cov[j, j])
            score = _score(mean[j], np.sqrt(variance[j]), intervals.at(widths, j))
            if score < lowest - _TIE:
                best, lowest = i, score
        order[k], order[best] = order[best], order[k]
        taken = order[k]
        factor[taken, k] = sd = np.sqrt(variance[taken])
        width = intervals.scaled(intervals.at(widths, taken), 1 / sd)
        hazard = intervals.moments(mean[taken] / sd, width)[0]
        for j in order[k + 1 :]:
            entry = (cov[taken, j] - triangular.leading_dot(factor[j], factor[taken], k)) / sd
            factor[j, k] = entry
            mean[j] += entry * hazard
            variance[j] -= entry * entry


def tilt(mean: Array, cov: Array, widths: Array | None = None) -> Tilting:
    """Return the proposal for N(mean, cov) above zero. Every variance must be positive."""
    order, factor = np.arange(len(mean)), np.zeros(cov.shape)
    conditional = np.array(mean)
    _factorise_greedily(np.array(cov), conditional, cov.diagonal().copy(), widths, order, factor)
    factor = factor[order]
    scale = factor.diagonal().copy()
    loading, mean = factor / scale[:, None], mean[order] / scale

    widths = None if widths is None else widths[order] / scale
    gaussian = _UnitTriangular(mean, loading, widths)
    saddle = factorised.maximise(gaussian, conditional[order] / scale, 1e-6, 200).factors.location
    log_mass, slope = intervals.summaries(saddle, widths)[:2]
    intercept = log_mass - slope * saddle
    shift = np.einsum("kj,k->j", loading, slope) - slope
    centre = mean + np.einsum("kj,j->k", loading, shift)
    log_bound = float((intercept + slope * centre - 0.5 * shift**2).sum())
    return Tilting(order, scale, loading, centre, intercept, slope, log_bound, widths)


@kernel_costing(1.0, lambda _, rng, shocks, out: operations(len(out), len(shocks)))
def fill_survival(tilting: Tilting, rng: np.random.Generator, shocks: Array, out: Array) -> None:
    """Fill, for each of several proposals, the log chance of outliving each coordinate."""
    for survival in out:
        total = 0.0
        for k in range(len(survival)):
            t = tilting.centre[k] + triangular.leading_dot(tilting.loading[k], shocks, k)
            width = intervals.at(tilting.widths, k)
            total -= tilting.intercept[k] + tilting.slope[k] * t - intervals.log_mass(t, width)
            survival[k] = total
            shocks[k] = intervals.draw(t, width, rng) - t


@inline
def propose(
    loading: Array,
    tangents: Array,
    widths: Array | None,
    first: int,
    rng: np.random.Generator,
    shocks: Array,
    values: Array,
) -> bool:
    """Fill `values`, in the tilting's order and scale, and return whether they are accepted.

    The threshold is drawn first, so a proposal is dropped as soon as its gaps pass it. The
    coordinates' `widths` begin at `first`.
    """
    slack, size, row = rng.standard_exponential(), unsigned(len(values)), unsigned(0)
    t, one = tangents[0, 0], unsigned(1)
    for k in range(size):
        width = intervals.at(widths, unsigned(first) + k)
        slack -= tangents[k, 1] + tangents[k, 2] * t - intervals.log_mass(t, width)
        if not slack > 0:
            return False
        if k + one == size:
            values[k] = intervals.draw(t, width, rng)
            break
        # Most of the next t need not wait for this draw, so the two run side by side.
        row += k + one
        most = tangents[k + one, 0]
        for j in range(k):
            most += loading[row + j] * shocks[j]
        values[k] = value = intervals.draw(t, width, rng)
        shocks[k] = value - t
        t = most + loading[row + k] * (value - t)
    return True


@kernel_costing(1.0, lambda _, rng, limit, shocks, out: operations(limit, len(shocks)))
def fill_accepted(
    packed: Packed, rng: np.random.Generator, limit: int, shocks: Array, out: Array
) -> tuple[int, int]:
    """Fill rows of `out` as `propose` does. Return how many, and the proposals that they took."""
    accepted = proposed = 0
    while accepted < len(out) and proposed < limit:
        proposed += 1
        if not len(shocks) or propose(
            packed.loading, packed.tangents, packed.widths, 0, rng, shocks, out[accepted]
        ):
            accepted += 1
    return accepted, proposed
