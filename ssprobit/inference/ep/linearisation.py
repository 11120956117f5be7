"""A function of systems that is linear about one of them, with the gradient of EP's likelihood."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core.dynamics import Dynamics, StepSlopes
from ssprobit.core.system import System
from ssprobit.distributions.families import intervals, poisson, powers
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.inference.ep.ep_smoother import FixedPoint
from ssprobit.inference.gaussian import kalman
from ssprobit.inference.gaussian.gradient import Gradient, Wanted, gradient
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array

_DISPERSION_STEP = 1e-5  # of what adds as much variance as a count has


class Linearisation:
    """The log-likelihood's first-order change, from the system of EP's fixed point to another."""

    def __init__(self, point: FixedPoint) -> None:
        self._point, self._form, self._base = point, point.form, point.form.system
        self._known: tuple[Wanted, Gradient] | None = None

    def __call__(self, other: System) -> float:
        base = self._base
        if other is base:
            return 0.0
        total = self._along_dynamics(base.dynamics, other.dynamics)
        if (change := _change(base.rows.intercept, other.rows.intercept)) is not None:
            total += _dot(self._gradient().signal, self._form.at_observations(change))
        if (change := _change(base.rows.loadings, other.rows.loadings)) is not None:
            seen = self._form.observations
            by_observation = stacks.repeated(change, base.nobs)[seen.row, seen.series]
            total += _dot(self._gradient(design=True).design, by_observation)
        if (change := _change(base.rows.noise, other.rows.noise)) is not None:
            total += self._along_noise(change)
        if other.observations is not base.observations:
            total += self._along_bounds(other)
        return float(total)

    def in_dynamics(
        self, dense: bool, transition: bool, design: bool
    ) -> tuple[StepSlopes, Array, Array]:
        """See `Slopes` for this method and the next five."""
        found = self._gradient(dense, transition, design)
        by_transition = found.transition if len(found.transition) else np.zeros(found.noise.shape)
        steps = StepSlopes(by_transition, found.intercept, found.noise)
        return steps.dense() if dense else steps.diagonals(), found.initial_mean, found.initial_cov

    def in_intercept(self) -> Array:
        return self._by_entry(self._gradient().signal)

    def in_design(self) -> Array:
        return np.column_stack([*map(self._by_series, self._gradient(design=True).design.T)])

    def in_noise(self) -> Array:
        found, linked = np.full((self._base.k_endog,) * 2, np.nan), self._form.linked
        np.fill_diagonal(found, self._by_series(self._by_variance))
        found[linked[:, None], linked] = self._gradient().shared_noise
        return found

    def in_cut_points(self, cuts: Array) -> Array:
        seen, (by_lower, by_upper) = self._base.observations, self._by_bounds
        ends = cuts.searchsorted(np.r_[seen.lower, seen.upper])
        return np.bincount(ends, np.r_[by_lower, by_upper], len(cuts) + 1)[:-1]

    def in_dispersion(self) -> Array:
        return self._by_series(self._by_dispersion)

    @cached_property
    def _by_dispersion(self) -> Array:
        """Differences of each count's probability under its cavity."""
        seen, found = self._form.observations, np.zeros(self._form.count)
        own = np.flatnonzero(seen.are_counts)
        law, signal = seen.laws[own], self._point.space.cavity[own, 0]
        steps = _DISPERSION_STEP * (law[:, 2] + 1 / (1 + law[:, 1] + poisson.mean(signal)))
        for side, moved in ((-1, law), (1, law + np.outer(steps, [0, 0, 1]))):
            peaks = seen.weight[own] * poisson.log_peak(moved[:, 1], moved[:, 2])
            found[own] += side * (self._tilted(own, moved).log_mass + peaks) / steps
        return found

    def _tilted(self, which: Array, law: Array | None) -> Any:
        seen, width = self._form.observations, self._form.bounds.width
        cavity = self._point.space.cavity[which]
        cavity[:, 0] *= seen.sign[which]
        widths = None if width is None else width[which]
        return powers.of_arrays(cavity, widths, seen.weight[which], law)

    def _by_series(self, terms: Array) -> Array:
        return np.bincount(self._form.observations.series, terms, self._base.k_endog)

    def _by_entry(self, terms: Array) -> Array:
        seen, (n, m) = self._form.observations, self._base.outcomes.values.shape
        return np.bincount(seen.row * m + seen.series, terms, n * m).reshape(n, m)

    def noise_means(self) -> Array:
        """Return the posterior means (n, m) of the noise, which are obs_cov times the gradient."""
        slopes, copies = self.in_intercept(), self._by_entry(self._form.observations.weight)
        return (self._base.rows.noise @ (slopes / np.where(copies, copies, 1.0))[..., None])[..., 0]

    def _gradient(
        self, dense: bool = False, transition: bool = False, design: bool = False
    ) -> Gradient:
        """Return a gradient with these parts. A transition that moves is likely to be asked for."""
        if self._known is not None and not (dense or transition or design):
            return self._known[1]
        wanted = Wanted(dense, transition or self._form.chain.moves, design)
        if self._known is not None:
            wanted = Wanted(*map(max, wanted, self._known[0]))
        if self._known is None or wanted != self._known[0]:
            space = self._point.space
            self._known = wanted, gradient(self._form, space.sites, space.trace, wanted)
        return self._known[1]

    def _along_dynamics(self, old: Dynamics, new: Dynamics) -> float:
        total = 0.0
        if new is old:
            return total
        for name in ("initial_mean", "initial_cov", "intercept"):
            if (change := _change(getattr(old, name), getattr(new, name))) is not None:
                total += _dot(getattr(self._gradient(), name), change)
        for name in ("transition", "noise"):
            change = _change(*stacks.alike([getattr(old, name), getattr(new, name)]))
            if change is not None:
                slopes = getattr(self._gradient(change.ndim == 3, name == "transition"), name)
                total += _dot(stacks.diagonals(slopes) if change.ndim == 2 else slopes, change)
        return total

    def _along_bounds(self, other: System) -> float:
        old, new = self._base.observations, other.observations
        moves = (
            np.subtract(b, a, out=np.zeros(len(a)), where=a != b)
            for a, b in ((old.lower, new.lower), (old.upper, new.upper))
        )
        total = sum(map(_dot, self._by_bounds, moves))
        change = _change(self._base.outcomes.dispersion, other.outcomes.dispersion)
        return total if change is None else total + self.in_dispersion() @ change

    @cached_property
    def _by_bounds(self) -> tuple[Array, Array]:
        """The slopes in each observation's lower and upper bound, and zero for an infinite one."""
        seen, by_origin = self._base.observations, -self._gradient().signal
        by_lower, by_upper = (
            np.where(seen.sign > 0, by_origin, 0.0),
            np.where(seen.sign > 0, 0.0, by_origin),
        )
        if seen.width is not None:
            by_lower[self._bounded] -= self._by_width
            by_upper[self._bounded] = self._by_width
        return by_lower, by_upper

    @cached_property
    def _bounded(self) -> Array:
        seen = self._base.observations
        width = seen.upper - seen.lower
        return np.flatnonzero((width > 0) & (width < np.inf) & ~seen.are_counts)

    @cached_property
    def _by_width(self) -> Array:
        """The density at each interval's far end over its probability, under the cavity."""
        form, bounded = self._form, self._bounded
        assert form.bounds.width is not None
        mean, variance = self._point.space.cavity[bounded].T
        sd = np.sqrt(1 + variance)
        location, width = mean / sd, form.bounds.width[bounded] / sd
        log_density = -0.5 * (width - location) ** 2 - LOG_ROOT_2PI
        ratio = np.exp(log_density - intervals.summaries(location, width)[0])
        weight = form.observations.weight[bounded]
        slopes = weight * ratio / sd
        if (is_whole := form.observations.are_whole[bounded]).any():
            some, law = bounded[is_whole], form.observations.law
            slopes[is_whole] = self._tilted(some, None if law is None else law[some]).by_width
        return slopes / stacks.take(form.scale, bounded)

    def _along_noise(self, change: Array) -> float:
        if covariance.is_diagonal(change):
            return _dot(self._by_variance, self._form.at_observations(covariance.diagonal(change)))
        # A subclass's correlations may vary by row, or start from zero, where `in_noise` is NaN.
        rows = self._base.rows
        ends = (replace(rows, noise=rows.noise + side * change) for side in (1, -1))
        high, low = (self._on_latent(replace(self._base, rows=each)) for each in ends)
        return (high - low) / 2

    @cached_property
    def _by_variance(self) -> Array:
        """More noise acts on an observation's probability as more doubt about its cavity does."""
        form, (precision, shift) = self._form, self._point.sites
        weight, (mean, variance) = (
            form.observations.weight,
            self._point.space.cavity[: form.count].T,
        )
        is_whole = form.observations.are_whole
        copies = np.where(is_whole, 1.0, weight)
        shrink = 1 / (copies + precision * variance)
        slope, curvature = (shift - precision * mean) * shrink, precision * shrink
        found = copies * (slope**2 - curvature)
        if is_whole.any():  # there it acts as shrinking the cavity and the width does
            scaled = -mean * slope - variance * found
            if form.bounds.width is not None and len(bounded := self._bounded):
                by_width = self._by_width * stacks.take(form.scale, bounded)
                scaled[bounded] -= form.bounds.width[bounded] * by_width
            found = np.where(is_whole, scaled, found)
        if len(points := form.observations.points):
            count, bare = weight[points], variance[points]
            slope = (self._gradient().signal * form.scale)[points]
            found[points] = slope**2 / count - count * (1 + (count - 1) * bare) / (1 + count * bare)
        return found / (2 * form.scale**2)

    def _on_latent(self, system: System) -> float:
        """Hold the sites on the latent variable, where they mean the same under other noise."""
        form = ScalarForm(system).moved(self._point.distances)
        latent = self._form.to_latent(self._point.sites)
        noise = form.scale**2
        inflation = 1 + latent.precision * noise
        over_noise = 0.5 * (latent.shift**2 * noise / inflation - np.log(inflation)).sum()
        return kalman.log_normaliser(form.chain, form.from_latent(latent)) + over_noise


def _change(old: Array, new: Array) -> Array | None:
    if old is new or (old.shape == new.shape and not np.count_nonzero(old != new)):
        return None
    change = new - old
    if np.count_nonzero(unknown := np.isnan(change)):
        change[unknown] = 0.0
    return change if np.count_nonzero(change) else None


def _dot(slopes: Array, change: Array) -> float:
    """A change with a single slice is that of every slice. BLAS would wake its threads."""
    if len(change) < len(slopes):
        slopes = slopes.sum(axis=0)
    return np.einsum("i,i", slopes.ravel(), change.ravel())
