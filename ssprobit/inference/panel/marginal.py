"""The exact likelihood of a panel in which nothing is random but one static effect for each unit.

It needs no EP. It is concave along the system's free directions, and Newton's steps find its
maximum there with the derivatives that `quadrature` gives.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssprobit.core.system import System
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.panel.by_unit import AS_THEY_ARE
from ssprobit.inference.panel.layout import Layout, is_scalar
from ssprobit.inference.panel.quadrature import Derivatives, Integrals, Units
from ssprobit.inference.panel.shared import SharedPrior
from ssprobit.runtime import blas, covariance, interrupts, kernels, stacks
from ssprobit.runtime.types import Array

_LAST_GAIN, _LAST_STEP = 10.0, 0.05  # of a step that is taken on trust. The first is in tolerances.
_FIRST_REACH = 2.0  # of a step, in deviations of a latent variable. It doubles while steps gain.
_ROUNDING = 1e-7  # of a unit's log-likelihood
_RIDGE = 1e-12  # on the information's correlations
_LEAST_INFORMATION = 0.1  # about the log of the variance, that quadrature's errors do not blur
_REMAINING_GAINS = 4.0  # the most that a climb gains, over what one step foresees
_CLOSE, _CLOSE_SHARE = 0.04, 0.003  # a move, in the variance's standard errors and over itself
_USUAL_PASSES = 3
_BATCH = 4000  # observations, that are worth a thread


def serves(system: System) -> bool:
    """Numbers alone are left to EP, which is exact for them in one pass."""
    effects = system.rows.effects
    if len(effects) != 1 or not is_scalar(effects[0]) or system.dynamics.is_random:
        return False
    return len(system.observations.points) < len(system.observations)


@dataclass(frozen=True, eq=False)
class Regression:
    """Such a system by unit. Its signals are offset + distances @ design, and the effects'."""

    system: System
    layout: Layout
    form: ScalarForm
    offset: Array
    design: Array
    units: Units
    batches: list[tuple[int, int]]

    @classmethod
    def of(cls, system: System, like: "Regression | None" = None) -> "Regression":
        """Share what is the same with an earlier one."""
        variance = float(system.rows.effects[0].cov[0, 0])
        if like is not None and like.layout.serves(system):
            if _differ_in_variance_alone(system, like.system):
                return replace(like, system=system, units=like.units._replace(variance=variance))
            layout, form = like.layout, like.form.of(like.layout.own_system(system))
        else:
            layout = Layout(system)
            form = ScalarForm(layout.own_system(system), coordinates=AS_THEY_ARE)
        prior = SharedPrior.of(system, layout)
        signals = np.array([layout.times(each) for each in (prior.mean, *prior.free.T)])
        signals = signals.take(form.observations.row, axis=1) / form.scale
        offset, units = form.chain.offset + signals[0], Units.of(layout, form, variance)
        return cls(system, layout, form, offset, signals[1:], units, layout.batches_of(_BATCH))

    def integrated(self, distances: Array, modes: Array) -> tuple[Integrals, Derivatives]:
        offset = self.offset + distances @ self.design
        return self.units.integrated(offset, modes, self.batches, self.design)

    def log_likelihood(self, integrals: Integrals) -> float:
        return self.form.log_constant + float(integrals.logs.sum())


@dataclass(frozen=True, eq=False)
class Maximum:
    """The likelihood at its best distances. It answers as `ep_smoother.FixedPoint` does."""

    regression: Regression
    distances: Array
    modes: Array
    llf: float
    cov: Array  # of the distances
    follow: Array  # their slopes in the log of the variance
    slope: float  # of `llf` in the variance
    curvature: float  # its second derivative, or NaN
    iterations: int
    converged: bool

    @property
    def blur(self) -> float:
        """How far `llf` may be off, since the nodes depend on where the climb began."""
        return _ROUNDING * np.sqrt(len(self.modes))

    @property
    def first_state(self) -> tuple[Array, Array]:
        system = self.regression.system
        directions = stacks.widened(system.free, system.k_states)
        mean = system.dynamics.initial_mean + self.distances @ directions
        return mean, directions.T @ self.cov @ directions

    def moved_to(self, regression: Regression) -> "Maximum | None":
        """Return the maximum at a variance so close that these derivatives tell it."""
        before = self.regression.units.variance
        move = regression.units.variance - before
        is_close = -self.curvature * move**2 < _CLOSE**2 and abs(move) < _CLOSE_SHARE * before
        if not (self.converged and is_close and regression.offset is self.regression.offset):
            return None
        return replace(
            self,
            regression=regression,
            distances=self.distances + self.follow * np.log1p(move / before),
            llf=self.llf + self.parabola(regression.system),
            slope=self.slope + self.curvature * move,
        )

    def parabola(self, other: System) -> float:
        """Return the gain at another variance, to second order; or NaN if more differs."""
        if not _differ_in_variance_alone(other, self.regression.system):
            return np.nan
        move = other.rows.effects[0].cov[0, 0] - self.regression.units.variance
        return float(move * (self.slope + move * self.curvature / 2))

    def stand_in(self, other: System) -> float:
        """Return a function of systems that is zero at this one, with the likelihood's gradient."""
        own, moved = self.regression, Regression.of(other, self.regression)
        if moved.units.bounds is not own.units.bounds or moved.layout is not own.layout:
            integrals = moved.integrated(self.distances, self.modes.copy())[0]
            return moved.log_likelihood(integrals) - own.log_likelihood(self._integrals)
        gain = self.slope * (moved.units.variance - own.units.variance)
        if moved.offset is own.offset:
            return gain
        shift = moved.offset - own.offset + self.distances @ (moved.design - own.design)
        return gain + float(self._integrals.slopes @ shift)

    @cached_property
    def _integrals(self) -> Integrals:
        return self.regression.integrated(self.distances, self.modes.copy())[0]


def maximum(
    system: System, tol: float, maxiter: int, near: Maximum | None, floor: float
) -> Maximum:
    """Climb along the free directions, from the maximum of a similar system.

    The climb ends early where it is sure to end below a `floor`.
    """
    with blas.one_thread(), kernels.repeating(_USUAL_PASSES):
        regression = Regression.of(system, near.regression if near else None)
        if near and (close := near.moved_to(regression)):
            return close
        distances, modes = _guess(regression, near)
        reach = _FIRST_REACH * np.sqrt(1 + regression.units.variance)
        # At a variance of zero, nothing says how the last step would change the slope in it.
        last_gain = _LAST_GAIN * (tol if regression.units.variance else tol**2)
        best, step, iterations = -np.inf, np.zeros(len(distances)), 0
        while True:
            interrupts.stop_if_abandoned()
            integrals, derivatives = regression.integrated(distances + step, modes)
            value, iterations = regression.log_likelihood(integrals), iterations + 1
            if step.any() and not value > best - _ROUNDING * len(modes) and iterations < maxiter:
                step, reach = step / 4, np.abs(step).max() / 4
                continue
            best, distances = value, distances + step
            cov = _inverse(derivatives.information[:-1, :-1])
            step = cov @ derivatives.score[:-1]
            gain, longest = step @ derivatives.score[:-1] / 2, np.abs(step).max(initial=0.0)
            is_done = gain < last_gain and longest < _LAST_STEP
            if is_done or iterations >= maxiter or not value + _REMAINING_GAINS * gain > floor:
                break
            if longest > reach:
                step, reach = step * reach / longest, 2 * reach
    cross, variance = derivatives.information[-1, :-1], regression.units.variance
    slope, curvature = float(integrals.by_variance.sum()), np.nan
    if variance:
        slope -= float(cross @ step) / variance
    if (in_logs := cross @ cov @ cross - derivatives.information[-1, -1]) < -_LEAST_INFORMATION:
        curvature = float(in_logs - variance * slope) / variance**2
    at_best = distances + step, modes, float(value + gain), cov, -cov @ cross, slope, curvature
    return Maximum(regression, *at_best, iterations, bool(is_done))


def _guess(regression: Regression, near: Maximum | None) -> tuple[Array, Array]:
    """Return distances and modes. Coefficients grow about as the latent variable's spread does."""
    shape = len(regression.design), len(regression.units.edges) - 1
    if near is None or (len(near.distances), len(near.modes)) != shape or not near.converged:
        return np.zeros(shape[0]), np.zeros(shape[1])
    before, now = near.regression.units.variance, regression.units.variance
    if not before:
        return near.distances, near.modes.copy()
    growth = 2 * (1 + before) / before * (np.sqrt((1 + now) / (1 + before)) - 1)
    return near.distances + growth * near.follow, near.modes.copy()


def _inverse(information: Array) -> Array:
    unit_free, scale = covariance.correlation(information)
    np.fill_diagonal(unit_free, 1 + _RIDGE)
    return np.linalg.inv(unit_free) / np.outer(scale, scale)


def _differ_in_variance_alone(first: System, second: System) -> bool:
    def arrays(system: System) -> tuple[Array, ...]:
        rows, dynamics, (effects,) = system.rows, system.dynamics, system.rows.effects
        of_rows = rows.loadings, rows.intercept, rows.noise, effects.member, effects.loadings
        return *of_rows, dynamics.transition, dynamics.intercept, dynamics.initial_mean, system.free

    pairs = zip(arrays(first), arrays(second), strict=True)
    is_same = (x is y or np.array_equal(x, y, equal_nan=True) for x, y in pairs)
    return first.outcomes is second.outcomes and all(is_same)
