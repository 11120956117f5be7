"""The unified skew-normal distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ssprobit.distributions import normal, orthant, truncated
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array, Seed


class SUN:
    """The unified skew-normal distribution, frozen at its parameters as in `scipy.stats`.

    It is the distribution of ``xi + omega * U`` given ``V + gamma > 0``. U and V are jointly normal
    with mean zero, var(U) the correlation matrix of `Omega`, var(V) = `Gamma` and cov(U, V) =
    `Delta`; omega holds the standard deviations of `Omega`.

    Parameters
    ----------
    xi : array_like
        Location, shape (q,).
    Omega : array_like
        Scale, shape (q, q), positive semi-definite.
    Delta : array_like
        Skewness, shape (q, d).
    gamma : array_like
        Truncation, shape (d,). With d = 0 the distribution is normal.
    Gamma : array_like
        Shape (d, d), positive definite.

    Attributes
    ----------
    xi, Omega, Delta, gamma, Gamma : ndarray
        Read-only copies of the parameters.
    dim : int
        The dimension q.

    Notes
    -----
    `rvs` is exact. The other methods need d-dimensional normal integrals. Unless `Gamma` is
    diagonal these are estimated from `nsim` quasi-random points scrambled by `rng`, as
    `log_orthant_probability` describes; the default `rng` repeats the same estimate.

    Examples
    --------
    >>> skewed = SUN(xi=[0], Omega=[[1]], Delta=[[0.8]], gamma=[0], Gamma=[[1]])
    >>> skewed.mean().round(3).tolist()
    [0.638]
    """

    # A model's own way to draw, given a count, a seed, a budget and `progress`.
    _sampler: Callable[[int, Seed, float, bool | None], Array] | None = None

    def __init__(
        self, xi: ArrayLike, Omega: ArrayLike, Delta: ArrayLike, gamma: ArrayLike, Gamma: ArrayLike
    ) -> None:
        self.xi, self.gamma = _vector("xi", xi), _vector("gamma", gamma)
        self.dim, latent = len(self.xi), len(self.gamma)
        self.Omega = _matrix("Omega", Omega, (self.dim, self.dim))
        self.Delta = _matrix("Delta", Delta, (self.dim, latent))
        self.Gamma = _matrix("Gamma", Gamma, (latent, latent))
        covariance.require("Omega", self.Omega, self.dim)
        covariance.require("Gamma", self.Gamma, latent)
        if latent and not covariance.is_definite(self.Gamma):
            raise ValueError("Gamma must be positive definite.")
        self._cross = np.sqrt(np.maximum(self.Omega.diagonal(), 0))[:, None] * self.Delta
        if not covariance.is_semidefinite(self._joint_cov()):
            raise ValueError(
                "Delta is too large for Omega and Gamma: together they must form a positive "
                "semi-definite matrix."
            )

    def __repr__(self) -> str:
        return f"<SUN of dimension {self.dim}, with {len(self.gamma)} latent coordinates>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sampler"}

    def marginal(self, dimensions: int | slice | ArrayLike) -> "SUN":
        """Return the distribution of some coordinates, which is again a SUN.

        Parameters
        ----------
        dimensions : int, slice or array_like of int
            The coordinates' positions.
        """
        key: Any = dimensions if isinstance(dimensions, slice) else np.asarray(dimensions)
        kept = np.atleast_1d(np.arange(self.dim)[key])
        scale = self.Omega[np.ix_(kept, kept)]
        marginal = SUN(self.xi[kept], scale, self.Delta[kept], self.gamma, self.Gamma)
        if (sampler := self._sampler) is not None:
            marginal._sampler = lambda *arguments: sampler(*arguments)[:, kept]
        return marginal

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Seed = None,
        *,
        rng: Seed = None,
        budget: float = truncated.BUDGET,
        progress: bool | None = None,
    ) -> Array:
        """Return exact, independent draws, of shape ``size + (q,)``.

        Parameters
        ----------
        size : int or tuple of int, optional
            How many. By default one draw, of shape (q,).
        random_state, rng : int or Generator, optional
            The seed, under either name.
        budget : float
            Raise `BudgetError` if a pilot puts the work above so many seconds of one core.
        progress : bool, optional
            Whether to show a progress bar. By default only for slow work on a terminal.
        """
        shape = () if size is None else tuple(np.atleast_1d(size).tolist())
        count = int(np.prod([check_count("size", each) for each in shape]))
        check_memory(count * self.dim, f"{count:,} draws", "Ask for fewer at a time.")
        seed = random_state if rng is None else rng
        if self._sampler is not None:
            return self._sampler(count, seed, budget, progress).reshape(*shape, self.dim)
        sampler = truncated.within_budget(
            lambda k: (self.gamma[:k], self.Gamma[:k, :k]),
            len(self.gamma),
            count,
            budget,
            'smooth the model with method="mcmc"',
        )
        slopes = sampler.regression(self._cross)
        noise = covariance.root(self._less(slopes @ self._cross.T))
        out = np.empty((count, self.dim))

        def draw(part: slice, stream: np.random.Generator) -> None:
            latent = sampler.draw(len(out[part]), stream)
            out[part] = self.xi + (latent - self.gamma) @ slopes.T
            out[part] += stream.standard_normal(out[part].shape) @ noise.T

        parallel.map_chunks(draw, parallel.chunks(count, truncated.CHUNK), seed, progress, "SUN")
        return out.reshape(*shape, self.dim)

    def logpdf(self, x: ArrayLike, *, nsim: int = orthant.POINTS, rng: Seed = 0) -> Array:
        """Return the log density.

        Parameters
        ----------
        x : array_like
            Points, with coordinates on the last axis. If q is 1 that axis may be left out.
        nsim, rng
            See the notes on the class.
        """
        if not covariance.is_definite(self.Omega):
            raise ValueError(
                "Omega is singular, so there is no density. Take a marginal() of coordinates "
                "that do not determine one another."
            )
        factor = linalg.cholesky(self.Omega, lower=True)
        loading = linalg.solve_triangular(factor, self._cross, lower=True)
        remaining = self.Gamma - loading.T @ loading
        remaining[np.abs(remaining) < 1e-13] = 0.0  # a diagonal matrix needs no simulation
        constant = np.log(factor.diagonal()).sum() + self.dim * normal.LOG_ROOT_2PI

        def numerator(point: Array, seed: int) -> float:
            if np.isinf(point).any():
                return -np.inf
            white = linalg.solve_triangular(factor, point - self.xi, lower=True)
            skew = orthant.estimate(self.gamma + white @ loading, remaining, nsim, seed)
            return skew.value - 0.5 * white @ white - constant

        return self._normalised(numerator, x, nsim, rng)

    def pdf(self, x: ArrayLike, *, nsim: int = orthant.POINTS, rng: Seed = 0) -> Array:
        """Return the density. The arguments are those of `logpdf`."""
        return np.exp(self.logpdf(x, nsim=nsim, rng=rng))

    def cdf(self, x: ArrayLike, *, nsim: int = orthant.POINTS, rng: Seed = 0) -> Array:
        """Return P(every coordinate <= x). The arguments are those of `logpdf`."""
        joint = self._joint_cov()

        def numerator(point: Array, seed: int) -> float:
            return orthant.estimate(np.r_[point - self.xi, self.gamma], joint, nsim, seed).value

        return np.exp(np.minimum(self._normalised(numerator, x, nsim, rng), 0.0))

    def mean(self, *, nsim: int = 4 * orthant.POINTS, rng: Seed = 0) -> Array:
        """Return the mean, shape (q,). See the notes on the class for the arguments."""
        return self._moments(nsim, rng)[0]

    def cov(self, *, nsim: int = 4 * orthant.POINTS, rng: Seed = 0) -> Array:
        """Return the covariance, shape (q, q). See the notes on the class for the arguments."""
        return self._moments(nsim, rng)[1]

    def _moments(self, nsim: int, rng: Seed) -> tuple[Array, Array]:
        nsim = check_count("nsim", nsim)
        if covariance.is_diagonal(self.Gamma):
            sd = np.sqrt(self.Gamma.diagonal())
            _, mean, variance = normal.truncated_moments(self.gamma / sd)
            mean, cov = mean * sd, np.diag(variance * sd**2)
        else:
            sample = orthant.weighted_points(self.gamma, self.Gamma, nsim, parallel.fixed_seed(rng))
            mean = sample.points @ sample.weights
            cov = np.cov(sample.points, aweights=sample.weights, ddof=0)
        slopes = np.linalg.solve(self.Gamma, self._cross.T).T
        spread = self._less(slopes @ self._cross.T) + slopes @ cov @ slopes.T
        return self.xi + slopes @ (mean - self.gamma), (spread + spread.T) / 2

    def _normalised(
        self, numerator: Callable[[Array, int], float], x: ArrayLike, nsim: int, rng: Seed
    ) -> Any:
        """Evaluate a log numerator at each point, less the log normalising constant."""
        points = np.asarray(x, dtype=float)
        if self.dim == 1 and (points.ndim < 2 or points.shape[-1] != 1):
            points = points[..., None]
        if points.shape[-1:] != (self.dim,) or np.isnan(points).any():
            raise ValueError(f"x must have {self.dim} coordinates on its last axis, and no NaN.")
        seed = parallel.fixed_seed(rng)
        constant = orthant.estimate(self.gamma, self.Gamma, check_count("nsim", nsim), seed).value
        values = np.array([numerator(point, seed) for point in points.reshape(-1, self.dim)])
        return values.reshape(points.shape[:-1])[()] - constant

    def _joint_cov(self) -> Array:
        """Return the covariance of -omega U and V."""
        return np.block([[self.Omega, -self._cross], [-self._cross.T, self.Gamma]])

    def _less(self, explained: Array) -> Array:
        return self.Omega - (explained + explained.T) / 2


def _vector(name: str, values: ArrayLike) -> Array:
    return _matrix(name, values, (np.size(values),))


def _matrix(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = np.array(values, dtype=float)
    if [n for n in array.shape if n != 1] != [n for n in shape if n != 1] and (
        array.size or np.prod(shape)
    ):
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    array = array.reshape(shape)
    array.flags.writeable = False
    return array
