"""EP where a period holds many observations, some of them many times over.

Belief and message are joined once a period, and each observation then costs O(p²) whatever its
count. The copies of an observation share one site, as they would at the fixed point anyway.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ssprobit.distributions import intervals
from ssprobit.inference.ep.ep_smoother import (
    MAX_SWEEPS,
    TOLERANCE,
    FixedPoint,
    log_probability,
    matching_site,
)
from ssprobit.inference.gaussian import grouping, kalman, steps, two_filter
from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites, as_scalar_form, no_sites
from ssprobit.inference.gaussian.steps import Work
from ssprobit.inference.gaussian.two_filter import Messages
from ssprobit.runtime import algebra as la
from ssprobit.runtime import covariance
from ssprobit.runtime.compiled import inline, kernel, subroutine
from ssprobit.runtime.types import Array
from ssprobit.system import System

_MOST_INNER_STEPS = 300
_NOWHERE = np.empty((0, 0)), np.empty((0, 0, 0))


class Groups(NamedTuple):
    first: Array  # (periods + 1,): where each period's observations begin
    copies: Array


class Space(NamedTuple):
    """Work space. `sites` hold the product of an observation's copies."""

    sites: Sites
    messages: Messages  # for each period of a range, with its own sites
    cavity: Array  # (observations, 2): the mean and variance that one copy meets
    belief: Work
    posterior: Work


class Periods:
    """A grouped system with independent noise, in the kernels' form."""

    def __init__(self, system: System) -> None:
        rows, first, count, self.source = grouping.single_series(grouping.listed(system))
        self.form, self.groups = as_scalar_form(rows), Groups(first, count)
        self.nperiods, self._system = system.nperiods, system

    def space(self, sites: Sites | None = None, periods: int | None = None) -> Space:
        form = self.form
        sites = no_sites(form) if sites is None else Sites(sites[0].copy(), sites[1].copy())
        messages = two_filter.message_space(form, periods or self.nperiods, series=1)
        return Space(
            sites,
            messages,
            np.zeros((len(form.sign), 2)),
            steps.work_space(form),
            steps.work_space(form),
        )

    def fixed_point(
        self, tol: float = TOLERANCE, maxiter: int = MAX_SWEEPS, start: Sites | None = None
    ) -> tuple[FixedPoint, Array]:
        """Sweep until the sites settle. Return the cavities too."""
        space = self.space(start)
        return self._settle(space, tol, maxiter), space.cavity

    def last_state(self, start: Sites) -> tuple[Array, Array, FixedPoint]:
        """Like `fixed_point`, with the last period's mean and covariance."""
        point = self._settle(space := self.space(start), 10 * TOLERANCE, MAX_SWEEPS)
        return space.belief.mean, space.belief.cov, point

    def smooth(self, tol: float, maxiter: int) -> tuple[Array, Array, FixedPoint]:
        """Like `fixed_point`, with each period's mean and covariance."""
        p = len(self.form.mean)
        mean, cov = np.empty((self.nperiods, p)), np.empty((self.nperiods, p, p))
        return mean, cov, self._settle(self.space(), tol, maxiter, (mean, cov))

    def log_normaliser(self, sites: Sites) -> float:
        """Return the log of the prior expectation of the product of the sites."""
        return _log_normaliser(self.form, self.groups, sites, steps.work_space(self.form))

    def log_masses(self, cavity: Array, width: Array) -> float:
        """Return the log probability of intervals of other widths, under these cavities."""
        sd = np.sqrt(1 + cavity[:, 1:])
        location = self.form.sign * cavity[:, :1] / sd
        return float(self.groups.copies @ intervals.summaries(location, width / sd)[0, :, 0])

    def pooled(self, sites: Sites) -> tuple[ScalarForm, Sites]:
        """Return p sites for each period that say what all of its own do."""
        p = len(self.form.mean)
        shift, information = np.empty((self.nperiods, p)), np.empty((self.nperiods, p, p))
        _pool(self.form, self.groups, sites, shift, information, steps.work_space(self.form))
        unit_free, scale = covariance.correlation(information)
        values, vectors = np.linalg.eigh(unit_free)
        arrays: dict[str, Any] = {
            "sign": np.ones((self.nperiods, p), dtype=np.int8),
            "design": np.ascontiguousarray(covariance.transposed(vectors) * scale[:, None]),
            "offset": np.zeros((1, p)),
        }
        for array in arrays.values():
            array.flags.writeable = False
        pulls = np.einsum("tji,tj->ti", vectors, shift / scale)
        sites = Sites(np.maximum(values, 0.0), np.ascontiguousarray(pulls))
        return self.form._replace(**arrays, width=None), sites

    def _settle(
        self, space: Space, tol: float, maxiter: int, out: tuple[Array, Array] = _NOWHERE
    ) -> FixedPoint:
        iterations, change = 0, math.inf
        while iterations < maxiter and not change <= tol:
            space.belief.mean[:], space.belief.cov[:] = self.form.mean, self.form.cov
            change, llf = sweep(self.form, self.groups, space, 0, self.nperiods, *out)
            iterations += 1
        arrangements = float(self._system.log_arrangements.sum())
        return FixedPoint(space.sites, llf + arrangements, iterations, change <= tol)


@kernel
def sweep(
    form: ScalarForm,
    groups: Groups,
    space: Space,
    start: int,
    stop: int,
    means: Array,
    covs: Array,
) -> tuple[float, float]:
    """Carry `space.belief` from period `start` through `stop - 1`, renewing the sites.

    Returns the largest move of a signal, in standard deviations, and EP's log-likelihood.
    """
    sites, messages, belief, posterior = space.sites, space.messages, space.belief, space.posterior
    steps.clear_message(belief)
    for t in range(stop - 1, start - 1, -1):
        _inform(form, groups, sites, t, belief)
        la.copy(belief.axis, belief.shift, messages.shift[t - start, 0])
        la.copy_matrix(belief.axis, belief.information, messages.information[t - start, 0])
        if t > start:
            for shock in la.at(form.shocks, t - 1):
                steps.integrate_shock(shock, belief.gain, belief)
            steps.recede(form, t - 1, belief)

    change = llf = 0.0
    for t in range(start, stop):
        if t > start:
            advance(form, t - 1, belief)
        shift, information = messages.shift[t - start, 0], messages.information[t - start, 0]
        two_filter.join(shift, information, posterior.mean, posterior.cov, posterior.matrix, belief)
        for k in range(groups.first[t], groups.first[t + 1]):
            if form.sign[k, 0]:
                moved, term = _renew(form, k, groups.copies[k], sites, space.cavity[k], posterior)
                change, llf = max(change, moved), llf + term
        if len(means):
            steps.record(means[t], covs[t], posterior)
        llf += absorb(form, groups, sites, t, belief)
    return math.sqrt(change), llf


@subroutine
def advance(form: ScalarForm, t: int, work: Work) -> None:
    steps.advance(form, t, work)


@subroutine
def absorb(form: ScalarForm, groups: Groups, sites: Sites, t: int, work: Work) -> float:
    """Multiply the belief by a period's sites, and return the log of their expectation."""
    total = 0.0
    for k in range(groups.first[t], groups.first[t + 1]):
        mean, variance = _project(form, k, work)
        total += kalman.log_site_integral(sites.precision[k, 0], sites.shift[k, 0], mean, variance)
        steps.absorb(mean, variance, sites.precision[k, 0], sites.shift[k, 0], work)
    return total


@inline
def _project(form: ScalarForm, k: int, work: Work) -> tuple[float, float]:
    """Like `steps.project`, skipping the zeros of a sparse design row."""
    design = la.at(form.design, k)[0]
    la.combine(work.axis, design, work.cov, work.gain)
    return steps.signal(form, k, 0, work.mean, work), max(la.dot(work.axis, design, work.gain), 0.0)


@subroutine
def _inform(form: ScalarForm, groups: Groups, sites: Sites, t: int, work: Work) -> None:
    for k in range(groups.first[t], groups.first[t + 1]):
        steps.inform(form, k, 0, sites.precision[k, 0], sites.shift[k, 0], work)


@inline
def _renew(
    form: ScalarForm, k: int, count: float, sites: Sites, cavity: Array, posterior: Work
) -> tuple[float, float]:
    """Renew one observation's site. Return its squared move, and its term of the likelihood."""
    mean, variance = _project(form, k, posterior)
    old_precision = sites.precision[k, 0]
    old_shift = sites.shift[k, 0]
    sign = float(form.sign[k, 0])
    width = intervals.at(form.width, (k, 0))
    widen = 1 / max(1 - old_precision * variance, 1e-14)
    bare_mean, bare_variance = (mean - variance * old_shift) * widen, variance * widen
    precision, shift, damping, last = old_precision / count, old_shift / count, 1.0, 0.0
    for _ in range(_MOST_INNER_STEPS):
        shrink = 1 / (1 + (count - 1) * precision * bare_variance)
        centre = (bare_mean + (count - 1) * shift * bare_variance) * shrink
        spread = bare_variance * shrink
        tighter, pull = matching_site(sign, width, centre, spread)
        tighter, pull = tighter - precision, pull - shift
        # Many copies that all move at once overshoot, which shows as a change of direction.
        damping = damping * 0.5 if tighter * last < 0 else min(1.1 * damping, 1.0)
        precision, shift, last = precision + damping * tighter, shift + damping * pull, tighter
        if count == 1 or count**2 * _move(tighter, pull, centre, spread) < 1e-18:
            break
    cavity[0], cavity[1] = centre, spread
    sites.precision[k, 0], sites.shift[k, 0] = count * precision, count * shift
    tighter, pull = count * precision - old_precision, count * shift - old_shift
    steps.absorb(mean, variance, tighter, pull, posterior)
    term = log_probability(sign, width, centre, spread)
    term -= kalman.log_site_integral(precision, shift, centre, spread)
    return _move(tighter, pull, mean, variance), count * term


@inline
def _move(precision: float, shift: float, mean: float, variance: float) -> float:
    return max((precision * variance) ** 2, (shift - precision * mean) ** 2 * variance)


@kernel
def _log_normaliser(form: ScalarForm, groups: Groups, sites: Sites, work: Work) -> float:
    total = 0.0
    steps.begin(form.mean, form.cov, work)
    for t in range(len(groups.first) - 1):
        total += absorb(form, groups, sites, t, work)
        advance(form, t, work)
    return total


@kernel
def _pool(
    form: ScalarForm, groups: Groups, sites: Sites, shift: Array, information: Array, work: Work
) -> None:
    for t in range(len(shift)):
        steps.clear_message(work)
        _inform(form, groups, sites, t, work)
        la.copy(work.axis, work.shift, shift[t])
        la.copy_matrix(work.axis, work.information, information[t])
