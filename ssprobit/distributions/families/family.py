"""What predictions, effects, totals and residuals may ask of an outcome's law given its signal."""

from typing import Protocol

from ssprobit.runtime.types import Array


class Family(Protocol):
    """The law of the noise in z = signal + noise, whose outcome says that z lies between bounds.

    A signal is normal, with a `mean` and a `variance`. `noise` is the square of the noise's scale.
    EP's kernels take the likelihood from `laws.py`.
    """

    name: str
    variance: float  # of a noise of unit scale

    def chance(self, mean: Array, variance: Array | float = 0, noise: Array | float = 1) -> Array:
        """Return P(z > 0)."""

    def log_between(
        self, lower: Array, upper: Array, variance: Array | float = 0, noise: Array | float = 1
    ) -> Array:
        """Return the log probability that z less its mean lies between bounds, finite or not."""

    def link(self, chance: Array) -> Array:
        """Return the known signal that has this `chance`."""

    def chance_variance(self, mean: Array, variance: Array) -> Array:
        """Return the variance of P(z > 0 | signal), for a noise of unit scale."""

    def log_running(self, means: Array, weights: Array, cov: Array, noise: Array) -> Array:
        """Return the log probability that the first k of several z are positive, from k = 0.

        The signals are a mixture of normals with `means` (size, parts) and one covariance.
        """

    def noise(self, cov: Array, normals: Array) -> Array:
        """Turn standard normals (rows, m, draws) into the noise of rows of m series."""

    def noise_between(
        self, cov: Array, lower: Array, upper: Array, normals: Array
    ) -> tuple[Array, Array]:
        """Like `noise`, for one row whose noise lies within bounds (m, draws).

        Each draw's log weight is returned too. The weights average to the bounds' probability.
        """
