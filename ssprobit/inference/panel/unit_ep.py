"""EP on a panel that is solved by unit.

A sweep solves for the shared unknowns β, and then runs the ordinary sweep on the units' own
effects. There β's mean is an offset, and its variance widens each cavity.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssprobit.core.system import System
from ssprobit.inference.ep import correction, ep_smoother, sweep
from ssprobit.inference.ep.linearisation import Linearisation
from ssprobit.inference.ep.sweep import Space
from ssprobit.inference.gaussian.chain import Bounds, Chain, Sites
from ssprobit.inference.panel.by_unit import UnitSolve
from ssprobit.inference.panel.elimination import Signals
from ssprobit.inference.records import Moments
from ssprobit.runtime import interrupts, kernels, parallel
from ssprobit.runtime.compiled import kernel, kernel_costing
from ssprobit.runtime.types import Array

_USUAL_SWEEPS = 10
# Sites that share β move at once, and may overshoot. A sweep that leaves more than this share of
# the last one's change shortens the steps by a factor, and any other lets them grow again.
_STALLED, _SHORTER, _LONGER, _SHORTEST = 0.9, 0.6, 1.15, 0.05
_FREE_SWEEPS = 3  # from cold the changes may grow at first
_LOOSE = 5e-4  # a tolerance above which the last sweep's changes are not worth another solve
_LEAST_REMAINDER = 1e-14  # of a signal's precision, without its own site


@dataclass(frozen=True, eq=False)
class UnitPoint:
    """EP's fixed point. It answers as `ep_smoother.FixedPoint` does."""

    solve: UnitSolve
    iterations: int
    converged: bool

    @property
    def system(self) -> System:
        return self.solve.system

    @cached_property
    def sites(self) -> Sites:
        return self.solve.sites

    @cached_property
    def own(self) -> ep_smoother.FixedPoint:
        """That of the own effects given β's mean, whose cavities have β's doubt in them."""
        solve = self.solve
        return ep_smoother.FixedPoint(solve.form, solve.space, self.iterations, self.converged)

    @cached_property
    def llf(self) -> float:
        return self.solve.form.log_constant + float(sum(map(np.sum, self._log_terms())))

    def llf_by_row(self) -> Array:
        """Return terms whose sums are the log-likelihoods of any independent sets of rows.

        The states must be known, so that only the other groupings' effects are shared.
        """
        solve, (own, of_shared) = self.solve, self._log_terms()
        layout, seen, effects = solve.layout, solve.form.observations, self.system.rows.effects
        own[seen.points] -= (seen.weight * np.log(solve.form.scale))[seen.points]
        owners = [x.row.repeat(effects[x.position].size) for x in layout.groupings]
        rows = np.concatenate([seen.row, *owners])
        terms = np.r_[own, of_shared[solve.prior.path.root.shape[1] :]]
        found = np.bincount(layout.order[rows], terms, self.system.nobs)
        return found + self.system.outcomes.log_constant

    @cached_property
    def moments(self) -> Moments:
        return self.solve.posterior.moments()

    @property
    def first_state(self) -> tuple[Array, Array]:
        return self.moments.mean[0], self.moments.cov_at(0)

    @property
    def last_state(self) -> tuple[Array, Array]:
        return self.moments.mean[-1], self.moments.cov_at(len(self.moments.mean) - 1)

    def stand_in(self, other: System) -> float:
        """Return a function of systems that is zero at this one, with the likelihood's gradient."""
        system, own = self.system, self.own.form.system
        if other is system:
            return 0.0
        seen = self.solve.layout.own_system(other)
        total = self._slopes(replace(seen, dynamics=own.dynamics))
        rows = replace(other.rows, intercept=system.rows.intercept, noise=system.rows.noise)
        return total + self.solve.gain_under(System(other.dynamics, rows, system.outcomes))

    def noise_means(self) -> Array:
        found = np.zeros(self.system.outcomes.values.shape)
        found[self.solve.layout.order] = self._slopes.noise_means()
        return found

    @cached_property
    def _slopes(self) -> Linearisation:
        return Linearisation(self.own)

    def _log_terms(self) -> tuple[Array, Array]:
        solve, (own, of_shared) = self.solve, self.solve.log_terms()
        _add_log_scales(solve.form.bounds, solve.space, solve.locations, own)
        return own, of_shared


def fixed_point(
    solve: UnitSolve,
    tol: float = ep_smoother.TOLERANCE,
    maxiter: int = ep_smoother.MAX_SWEEPS,
    progress: bool | None = False,
) -> UnitPoint:
    """Sweep until the sites settle."""
    form, sites = solve.form, solve.space.sites
    space = solve.space._replace(doubt=np.empty(form.count))
    iterations, change, step, is_close_enough = 0, math.inf, 1.0, False
    with parallel.progress_bar(None, "EP's sweeps", progress) as bar:
        while iterations < maxiter and not change <= tol:
            interrupts.stop_if_abandoned()
            old, last = [each.copy() for each in sites], change
            with kernels.repeating(_USUAL_SWEEPS):
                solve.solve()
                change = _renew(form.chain, form.bounds, space, solve.spread())
            is_close_enough = change <= tol and tol > _LOOSE
            for new, before in zip(sites, old, strict=True) if step < 1 or is_close_enough else ():
                new[:] = before if is_close_enough else before + step * (new - before)
            iterations += 1
            is_stalled = iterations > _FREE_SWEEPS and change > _STALLED * last
            step = max(step * _SHORTER, _SHORTEST) if is_stalled else min(step * _LONGER, 1.0)
            bar.update()
    if not is_close_enough:
        solve.solve()
    form.check_shrinkage(sites.precision, space.trace.variance)
    return UnitPoint(solve, iterations, change <= tol)


def correction_of(point: ep_smoother.FixedPoint | UnitPoint) -> correction.Correction:
    """Return the correction. By unit it sums over the pairs within each unit, given β."""
    if not isinstance(point, UnitPoint):
        return correction.of(point)
    solve = point.solve
    return correction.of(point.own, solve.form.chain.first[solve.layout.table.first_row + 1])


@kernel_costing(6.0, lambda chain, *_: 4 * chain.operations)
def _renew(chain: Chain, bounds: Bounds, space: Space, signals: Signals) -> float:
    """Turn β's share of each signal's variance into its share of the cavity's, and sweep back."""
    for k in range(len(signals.mean)):
        precision, shared = space.sites.precision[k], signals.shared_variance[k]
        widening = 1 + precision * signals.bare_variance[k]
        remainder = max(1 - precision * shared * widening, _LEAST_REMAINDER)
        space.doubt[k] = shared * widening**2 / remainder  # type: ignore[index]
    sweep.turn_back(chain, space)
    return sweep.renew(chain, bounds, space, 0, len(chain.step))


@kernel
def _add_log_scales(bounds: Bounds, space: Space, locations: Array, out: Array) -> None:
    """Add the log of each site's height at its location."""
    for k in range(len(out)):
        precision, gap = space.sites.precision[k], locations[k] - space.cavity[k, 0]
        out[k] += sweep.log_scale(bounds, k, precision, precision * gap, space.cavity[k])
        out[k] += 0.5 * precision * gap**2
