"""Fit independent truncated normals to a Gaussian restricted to the positive orthant, or to a box.

Let w ~ N(m, S) be rescaled so that each factor is N(t_i, 1) truncated to positive values, with
mean w̄_i and hazard λ_i = φ(t_i)/Φ(t_i). The objective

    log N(w̄; m, S) + Σ_i [log Φ(t_i) + λ_i² / 2 + log √(2π)]

is strictly concave in w̄. The rescaling decides what it means. Conditional standard deviations
given all other coordinates make it PFM's ELBO; given the states too, MF's ELBO; given the
earlier coordinates alone, the saddle-point problem of minimax tilting. On an interval, Φ is
its probability and λ_i = w̄_i - t_i.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ssprobit.distributions.families import intervals
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.types import Array

_MAX_HALVINGS = 40


class Gaussian(Protocol):
    """What Newton's method needs of N(m, S)."""

    widths: Array | None

    def log_density(self, point: Array) -> float:
        """Return the log density at `point`."""

    def tilted_mean(self, precision: Array, shift: Array) -> Array:
        """Return the mean after multiplying by exp(shift w - precision w² / 2)."""


class TruncatedFactors(NamedTuple):
    """Truncated normals at `location`, and the Gaussian sites of a Newton step from there."""

    location: Array
    mean: Array
    variance: Array
    precision: Array
    shift: Array
    objective: float


class Optimum(NamedTuple):
    factors: TruncatedFactors
    iterations: int
    converged: bool


@kernel
def _expand(location: Array, widths: Array | None, out: Array) -> float:
    total = 0.0
    for i in range(len(location)):
        width = intervals.at(widths, i)
        hazard, mean, variance = intervals.moments(location[i], width)
        precision = intervals.curvature(hazard, mean, variance, width) / variance
        out[0, i], out[1, i] = mean, variance
        out[2, i], out[3, i] = precision, hazard + precision * mean
        total += intervals.log_mass(location[i], width) + 0.5 * hazard * hazard + LOG_ROOT_2PI
    return total


def evaluate(gaussian: Gaussian, location: Array) -> TruncatedFactors:
    """Return the factors at `location`."""
    out = np.empty((4, len(location)))
    total = _expand(location, gaussian.widths, out)
    mean, variance, precision, shift = out
    return TruncatedFactors(
        location, mean, variance, precision, shift, total + gaussian.log_density(mean)
    )


def maximise(gaussian: Gaussian, start: Array, tol: float, maxiter: int) -> Optimum:
    """Run Newton's method. Steps are taken in the locations, which have no constraint."""
    current = evaluate(gaussian, start)
    felt = 1.0 if gaussian.widths is None else np.minimum(gaussian.widths, 1.0)  # of a step
    for iteration in range(1, maxiter + 1):
        step = gaussian.tilted_mean(current.precision, current.shift) - current.mean
        step /= current.variance
        if (np.abs(step) * felt <= tol * (1 + np.abs(current.location))).all():
            return Optimum(evaluate(gaussian, current.location + step), iteration, True)
        rounding = 1e-11 * (abs(current.objective) + len(step))
        for _ in range(_MAX_HALVINGS):
            trial = evaluate(gaussian, current.location + step)
            if trial.objective >= current.objective - rounding:
                break
            step /= 2
        else:
            return Optimum(current, iteration, False)
        current = trial
    return Optimum(current, maxiter, False)
