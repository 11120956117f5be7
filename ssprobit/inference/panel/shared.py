"""The law of a panel's shared unknowns β, as `layout` stacks them.

The prior is β = mean + root η, for standard normal η. It may be singular, and is never inverted.
Where the system has free directions, the mean moves along them to where the likelihood is highest.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.effects import Effects
from ssprobit.core.system import System
from ssprobit.exceptions import SpecificationError
from ssprobit.inference.gaussian.paths import path_space
from ssprobit.inference.panel.layout import Grouping, Layout, is_scalar
from ssprobit.inference.records import Moments
from ssprobit.runtime import covariance, parallel, stacks
from ssprobit.runtime.interrupts import interruptible
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array, Seed

_FLOATS_PER_BLOCK = 2**21
_TILE = 64
_RIDGE = 1e-14  # so that a free direction of which the sites say nothing, as at first, stays put
_MATRICES_HELD = 7.0  # at once, each of the size of β's covariance


class Path(NamedTuple):
    """The states in every period, as a linear map of the first state's noise and the shocks."""

    mean: Array  # (p,), of the first state
    root: Array  # (p, shocks)
    moving: Array  # the positions of the states that move
    mean_change: Array  # (periods, moving), since the first period
    root_change: Array  # (periods, moving, shocks)

    @classmethod
    def of(cls, dynamics: Dynamics, moving: Array) -> "Path":
        p, count = dynamics.k_states, dynamics.nperiods
        shaken = np.flatnonzero(stacks.diagonals(dynamics.noise).any(axis=0))
        size = p + len(shaken) * (count - 1)
        check_memory(2.0 * count * len(moving) * size, "The states' path", "Use fewer periods.")
        first = np.zeros((size + 1, p))  # with the mean last
        first[:p], first[-1] = covariance.root(dynamics.initial_cov).T, dynamics.initial_mean
        changes, now = np.zeros((count, len(moving), size + 1)), first
        if len(moving):
            shocks = covariance.root(stacks.dense(dynamics.noise)[:, shaken[:, None], shaken])
            for t, kind in enumerate(dynamics.step[:-1].tolist()):
                now, new = dynamics.carry(t, now), p + t * len(shaken)
                now[-1] += stacks.at(dynamics.intercept, kind)
                now[new : new + len(shaken), shaken] = stacks.at(shocks, kind).T
                changes[t + 1] = (now[:, moving] - first[:, moving]).T
        return cls(first[-1], first[:-1].T, moving, changes[..., -1], changes[..., :-1])

    def states(self, noise: Array, out: Array) -> Array:
        """Fill `out` (count, periods, p) with the paths for some values (count, shocks) of it."""
        out[:] = (self.mean + noise @ self.root.T)[:, None]
        if len(self.moving):
            out[..., self.moving] += self.mean_change + np.tensordot(
                noise, self.root_change, (1, 2)
            )
        return out

    def covs(self, periods: slice, noise_cov: Array, weights: Array | None) -> Array:
        """Return some periods' covariances, of the states or of `weights` @ states."""
        count = len(self.mean_change[periods])
        roots = np.tile(self.root, (count if len(self.moving) else 1, 1, 1))
        roots[:, self.moving] += self.root_change[periods][: len(roots)]
        roots = roots if weights is None else weights @ roots
        spread = (roots.reshape(-1, len(noise_cov)) @ noise_cov).reshape(roots.shape)
        return stacks.repeated(spread @ covariance.transposed(roots), count)


class SharedPrior(NamedTuple):
    """The root is block diagonal: a dense block, and then a diagonal one."""

    path: Path
    mean: Array
    dense: Array
    diagonal: Array
    directions: Array  # (k, p): the system's free ones
    free: Array  # (size, k): how β moves along them

    @classmethod
    def of(cls, system: System, layout: Layout) -> "SharedPrior":
        check_memory(_MATRICES_HELD * layout.size**2, "The shared states", "Use fewer periods.")
        path = Path.of(system.dynamics, np.flatnonzero(layout.moving))
        directions = stacks.widened(system.free, system.k_states)
        first = np.c_[directions.T, path.root, path.mean][layout.loaded]
        first = np.linalg.solve(layout.basis, first) if len(first) else first
        along, first = np.hsplit(first, [len(directions)])
        along = np.vstack([along, _changes(system.dynamics, directions, layout.drifting)])
        drifting = np.searchsorted(path.moving, layout.drifting)
        later = path.root_change[:, drifting].reshape(-1, path.root.shape[1])
        dense, diagonal = np.vstack([first[:, :-1], later]), np.empty(0)
        for grouping in layout.groupings:
            effects = system.rows.effects[grouping.position]
            if is_scalar(effects):
                diagonal = np.r_[diagonal, np.full(len(grouping.row), effects.cov[0, 0] ** 0.5)]
            else:
                dense = stacks.block_diagonal(dense[None], _root(effects, grouping)[None])[0]
        mean = np.zeros(layout.size)
        mean[: len(first) + len(later)] = np.r_[first[:, -1], path.mean_change[:, drifting].ravel()]
        return cls(path, mean, dense, diagonal, directions, stacks.widened(along.T, layout.size).T)

    def times(self, noise: Array) -> Array:
        """Return root @ noise, for a vector or for a column of each draw."""
        return _times(self.dense, self.diagonal, noise)


class SharedPosterior:
    """The prior times exp(score' x - x' curvature x / 2), where x is β less its prior mean."""

    def __init__(self, prior: SharedPrior, curvature: Array, score: Array) -> None:
        self.prior = prior
        precision = _both_sides(prior.dense.T, prior.diagonal, curvature)
        precision.ravel()[:: len(precision) + 1] += 1
        self._factor = _cholesky(precision)
        pulled = curvature @ prior.free
        both = _times(prior.dense.T, prior.diagonal, np.c_[pulled, score])
        self._cross, whitened = np.hsplit(self._solved(both, False), [-1])
        # The free directions are eliminated last, as entries of η without a prior would be.
        curved, slopes = prior.free.T @ pulled, score @ prior.free
        ridge = np.diag(_RIDGE * curved.diagonal() + np.finfo(float).tiny)
        self._free_factor = _cholesky(curved - self._cross.T @ self._cross + ridge)
        net = slopes - whitened[:, 0] @ self._cross
        self.distances = lapack.dpotrs(self._free_factor, net, lower=True)[0] if len(net) else net
        self._whitened = whitened[:, 0] - self._cross @ self.distances
        self._free_gain = self.distances @ (slopes - curved @ self.distances / 2)

    @property
    def log_terms(self) -> Array:
        """The log of that product's integral, with a term for each entry of η."""
        terms = 0.5 * self._whitened**2 - np.log(self._factor.diagonal())
        terms[0] += self._free_gain
        return terms

    @cached_property
    def change(self) -> Array:
        """β's mean less its prior mean."""
        return self.prior.times(self._noise_mean) + self.prior.free @ self.distances

    @property
    def cov(self) -> Array:
        return _both_sides(self.prior.dense, self.prior.diagonal, self._noise_cov)

    @property
    def root(self) -> Array:
        """A root of `cov`, which keeps its digits where that is nearly singular."""
        return self.prior.times(self._solved(np.eye(len(self._factor)), True))

    @property
    def log_prior(self) -> float:
        """The prior's log density at the mean, up to a constant."""
        return -0.5 * float(self._noise_mean @ self._noise_mean)

    def gain_from(self, other: "SharedPosterior") -> float:
        """Return how much higher this density's log is at its own mean than at another's."""
        step = self.distances - other.distances
        gap = (self._noise_mean - other._noise_mean) @ self._factor + self._cross @ step
        return 0.5 * float(gap @ gap + self.squared_length(step))

    def squared_length(self, step: Array) -> float:
        """Return that of a step along the free directions, in standard errors."""
        return float(np.sum((step @ self._free_factor) ** 2))

    def deviations(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws (entries, count) of β less its mean."""
        normals = rng.standard_normal((len(self._factor), count))
        return self.prior.times(self._solved(normals, True))

    @cached_property
    def moments(self) -> Moments:
        """The moments of the states."""
        path, (mean, cov) = self.prior.path, self._of_path
        periods, p = len(path.mean_change), len(path.mean)
        size = max(_FLOATS_PER_BLOCK // path.root.size, 1)

        def blocks(weights: Array | None) -> Iterator[tuple[int, Array]]:
            return ((x.start, path.covs(x, cov, weights)) for x in parallel.chunks(periods, size))

        means = path.states(mean[None], np.empty((1, periods, p)))[0]
        return Moments(means, blocks, lambda t: path.covs(slice(t, t + 1), cov, None)[0].copy())

    def state(self, period: int) -> tuple[Array, Array]:
        """Return the mean and the covariance of one period's states."""
        return self.moments.mean[period], self.moments.cov_at(period)

    @property
    def first_state(self) -> tuple[Array, Array]:
        """The first period's `state` at the best `distances`, whose errors it includes."""
        (mean, cov), root = self.state(0), self.prior.path.root
        if not len(self.distances):
            return mean, cov
        given_way = root @ self._solved(self._cross, True)[: root.shape[1]]
        follow = linalg.solve_triangular(
            self._free_factor, self.prior.directions - given_way.T, lower=True
        )
        return mean + self.distances @ self.prior.directions, cov + follow.T @ follow

    def draw(self, nsim: int, rng: Seed, progress: bool | None = None) -> Array:
        """Return paths (nsim, periods, p) of the states."""
        path, (mean, cov) = self.prior.path, self._of_path
        noise = parallel.stream(rng).standard_normal((nsim, len(mean))) @ covariance.root(cov).T
        return path.states(mean + noise, path_space(nsim, len(path.mean_change), len(path.mean)))

    @cached_property
    def _of_path(self) -> tuple[Array, Array]:
        own = slice(self.prior.path.root.shape[1])
        return self._noise_mean[own], self._noise_cov[own, own].copy()

    @cached_property
    def _noise_mean(self) -> Array:
        return self._solved(self._whitened, True)

    @property
    def _noise_cov(self) -> Array:
        return _inverse(self._factor)

    def _solved(self, values: Array, transposed: bool) -> Array:
        return lapack.dtrtrs(self._factor, values, lower=True, trans=transposed)[0]


def _changes(dynamics: Dynamics, directions: Array, drifting: Array) -> Array:
    """Return how the `drifting` states' changes since the first period move along directions."""
    changes, now = np.zeros((dynamics.nperiods, len(drifting), len(directions))), directions
    if changes.size:
        for t in range(1, dynamics.nperiods):
            now = dynamics.carry(t - 1, now)
            changes[t] = (now - directions)[:, drifting].T
    return changes.reshape(dynamics.nperiods * len(drifting), len(directions))


def _root(effects: Effects, grouping: Grouping) -> Array:
    """Return the root of a shared grouping's prior. Each visit has a shock of its own."""
    member, age, q = grouping.member, grouping.age, effects.size
    is_first = np.diff(member, prepend=-1) != 0
    shocks = stacks.dense(np.sqrt(effects.over(np.diff(age, prepend=0.0) * ~is_first)[1]))
    shocks[is_first] = covariance.root(effects.cov_at(age[is_first]))
    later, earlier = np.nonzero(np.tril(member[:, None] == member))
    root = np.zeros((len(member), q, len(member), q))
    kept = effects.over(age[later] - age[earlier])[0]
    root[later, :, earlier] = kept[..., None] * shocks[earlier]
    return root.reshape(len(member) * q, -1)


def _times(dense: Array, diagonal: Array, table: Array) -> Array:
    split = dense.shape[1]
    if not len(diagonal):
        return dense @ table
    return np.concatenate([dense @ table[:split], (table[split:].T * diagonal).T])


def _both_sides(dense: Array, diagonal: Array, matrix: Array) -> Array:
    """Return R matrix R', for the block-diagonal R and a symmetric matrix."""
    if not len(diagonal):
        return dense @ matrix @ dense.T
    (rows, split), size = dense.shape, len(dense) + len(diagonal)
    found, top = np.empty((size, size)), dense @ matrix[:split]
    found[:rows, :rows], found[:rows, rows:] = top[:, :split] @ dense.T, top[:, split:] * diagonal
    found[rows:, :rows] = found[:rows, rows:].T
    np.multiply(matrix[split:, split:], diagonal, out=found[rows:, rows:])
    found[rows:, rows:] *= diagonal[:, None]
    return found


@interruptible
def _cholesky(precision: Array) -> Array:
    if not len(precision):
        return precision
    factor, failed = lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
    if failed or not np.isfinite(factor.diagonal()).all():
        raise SpecificationError(
            "Rounding spoilt the shared states of the panel. Use a narrower prior, centre "
            "regressors that lie far from zero, and check for a huge variance."
        )
    return factor


@interruptible
def _inverse(factor: Array) -> Array:
    lower = lapack.dpotri(factor, lower=True)[0]
    for part in parallel.chunks(len(lower), _TILE):  # a whole transpose would thrash the cache
        lower[: part.start, part] = lower[part, : part.start].T
        lower[part, part] += np.tril(lower[part, part], -1).T
    return lower.T
