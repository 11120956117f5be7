"""EP on a panel that is solved by unit.

A sweep solves for the shared unknowns β, and then runs the ordinary sweep on the units' own
effects. There β's mean is an offset, and its variance widens each cavity.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.system import System
from ssprobit.inference.ep import ep_smoother, sweep
from ssprobit.inference.ep.linearisation import Linearisation
from ssprobit.inference.ep.sweep import Space
from ssprobit.inference.gaussian import steps
from ssprobit.inference.gaussian.chain import Bounds, Chain, Sites
from ssprobit.inference.gaussian.free_mean import FIRST_REACH, LONGEST_LAST_STEP
from ssprobit.inference.panel.by_unit import UnitBatch, UnitSolve
from ssprobit.inference.panel.elimination import Signals
from ssprobit.runtime import interrupts, kernels, parallel
from ssprobit.runtime.compiled import kernel, kernel_costing
from ssprobit.runtime.types import Array

_USUAL_SWEEPS = 30  # in the few solves that one question to a panel needs
# Sites that share β move at once, and may overshoot. A full step that leaves more than this share
# of the last change shortens the steps by a factor, and any other lets them grow again.
_STALLED, _SHORTER, _LONGER, _SHORTEST = 0.9, 0.6, 1.15, 0.05
_FREE_SWEEPS = 3  # from cold the changes may grow at first
_SETTLED, _NEARLY_LINEAR = 1e-9, 0.3  # the changes between which lag is measured
_LONGEST_LAG = 100.0
_FIRST_PRECISION, _FIRST_SIGNAL = 0.2, 2.0  # about those of a logit whose chance is 3/4
_MOST_HALVINGS = 30
_REMAINING_GAINS = (
    20.0  # the most that later sweeps add to the likelihood, over the last one's gain
)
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
        """The units' own effects given β's mean, with β's variance in their cavities."""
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
        effects = self.system.rows.effects
        owners = [x.row.repeat(effects[x.position].size) for x in solve.layout.groupings]
        rows = np.concatenate([solve.form.observations.row, *owners])
        return self.by_row(rows, np.r_[own, of_shared[solve.prior.path.root.shape[1] :]])

    def by_row(self, rows: Array, terms: Array) -> Array:
        """Add up terms that belong to some rows of the layout, and each row's constants."""
        form, order, n = self.solve.form, self.solve.layout.order, self.system.nobs
        seen = form.observations
        jacobians = (seen.weight * np.log(form.scale))[seen.points]
        found = np.bincount(order[rows], terms, n) + self.system.outcomes.log_constant
        return found - np.bincount(order[seen.row[seen.points]], jacobians, n)

    @property
    def first_state(self) -> tuple[Array, Array]:
        return self.solve.posterior.first_state

    @property
    def distances(self) -> Array:
        return self.solve.posterior.distances

    def stand_in(self, other: System) -> float:
        """Return a function of systems that is zero at this one, with the likelihood's gradient."""
        system, own = self.system, self.own.form.system
        if other is system:
            return 0.0
        seen = self.solve.layout.own_system(other)
        total = self._slopes(replace(seen, dynamics=own.dynamics))
        rows = replace(other.rows, intercept=system.rows.intercept, noise=system.rows.noise)
        with self.solve.own_threads():
            return total + self.solve.gain_under(
                replace(system, dynamics=other.dynamics, rows=rows)
            )

    def noise_means(self) -> Array:
        found = np.zeros(self.system.outcomes.values.shape)
        found[self.solve.layout.order] = self._slopes.noise_means()
        return found

    @cached_property
    def _slopes(self) -> Linearisation:
        return Linearisation(self.own)

    def _log_terms(self) -> tuple[Array, Array]:
        solve, (own, of_shared) = self.solve, self.solve.log_terms()
        _add_log_scales(solve.form.bounds, solve.space, solve.locations(), own)
        return own, of_shared


def fixed_point(
    solve: UnitSolve,
    tol: float = ep_smoother.TOLERANCE,
    maxiter: int = ep_smoother.MAX_SWEEPS,
    progress: bool | None = False,
    floor: float = -math.inf,
) -> UnitPoint:
    """Sweep until the sites settle, or until the likelihood is sure to end below a `floor`."""
    form, sites, doubt = solve.form, solve.space.sites, np.empty(solve.form.count)
    iterations, convergence = 0, _Convergence(solve.lag)
    is_done, llf = False, math.inf

    def renew(batch: UnitBatch) -> float:
        space, rows = batch.space._replace(doubt=doubt), (batch.rows.start, batch.rows.stop)
        return _renew(form.chain, form.bounds, space, rows, signals)

    with parallel.progress_bar(None, "EP's sweeps", progress) as bar, solve.own_threads():
        if is_limited := form.bounds.law is not None:
            _start_from_outcomes(form.observations, sites)
        with kernels.repeating(_USUAL_SWEEPS):
            solve.solve()
        while iterations < maxiter and not is_done:
            interrupts.stop_if_abandoned()
            step = convergence.step
            old = [each.copy() for each in sites if step < 1 or is_limited]
            with kernels.repeating(_USUAL_SWEEPS):
                signals = solve.spread()
                change = float(np.max(list(solve.by_batch(renew))))
            before = solve.posterior.distances
            _shorten(sites, old, step)
            if is_limited:
                _solve_within_reach(solve, old)
            else:
                solve.solve()
            convergence.add(signals, max(change, _free_move(solve, before, tol) / step))
            iterations, is_done = iterations + 1, convergence.error <= tol
            if floor > -math.inf and not is_done:
                last, llf = llf, UnitPoint(solve, iterations, False).llf
                is_done = llf + _REMAINING_GAINS * abs(llf - last) / step < floor
            bar.update()
    solve.lag = convergence.lag
    form.check_shrinkage(sites.precision, solve.space.trace.variance)
    return UnitPoint(solve, iterations, is_done)


def _shorten(sites: Sites, old: list[Array], share: float) -> None:
    for new, last_one in zip(sites, old, strict=False):
        new += (1 - share) * (last_one - new)


def _start_from_outcomes(seen: Observations, sites: Sites) -> None:
    """Give the observations that have no site the one that a GLM's iterations start from."""
    is_new, (_, count, alpha) = sites.precision == 0, seen.laws.T
    is_bounded = np.isfinite(seen.lower + seen.upper)
    precision = seen.weight * np.where(count > 0, count / (1 + alpha * count), _FIRST_PRECISION)
    location = np.where(is_bounded, (seen.upper - seen.lower) / 2, _FIRST_SIGNAL * seen.sign)
    sites.precision[is_new], sites.shift[is_new] = precision[is_new], (precision * location)[is_new]


def _solve_within_reach(solve: UnitSolve, old: list[Array]) -> None:
    """Go back towards the `old` sites while some signal leaps, as `free_mean` would not let it."""
    before = solve.offset_at(solve.posterior)
    for _ in range(_MOST_HALVINGS):
        solve.solve()
        if np.abs(solve.offset_at(solve.posterior) - before).max(initial=0) <= FIRST_REACH:
            return
        _shorten(solve.space.sites, old, 0.5)
    solve.solve()


def _free_move(solve: UnitSolve, before: Array, tol: float) -> float:
    """Measure the latest step along the free directions, as `free_mean.improve` does."""
    step = solve.posterior.distances - before
    if (longest := np.abs(step).max(initial=0.0)) > max(LONGEST_LAST_STEP, tol):
        return longest
    return math.sqrt(solve.posterior.squared_length(step) / max(solve.form.count, 1))


class _Convergence:
    """How far the sites are from their fixed point, and how long a step to take.

    A site's change understates that where sweeps are slow, or where many of a unit's sites move
    its effect together. `lag` is by how much, as measured from the second sweep on.
    """

    def __init__(self, lag: float) -> None:
        self.lag, self.error, self.step = lag, math.inf, 1.0
        self._changes: list[float] = []
        self._means = self._move = np.zeros(1)

    def add(self, signals: Signals, change: float) -> None:
        last, move = self._changes[-1] if self._changes else math.inf, signals.mean - self._means
        if _SETTLED < last < _NEARLY_LINEAR:
            variance = signals.bare_variance + signals.shared_variance + _LEAST_REMAINDER
            together = np.sqrt((move**2 / variance).max()) / last
            rate = min(change / last, _STALLED)
            self.lag = float(np.clip(together * rate / (1 - rate), 1.0, _LONGEST_LAG))
        self._changes.append(change)
        overshoots = (
            len(self._changes) > _FREE_SWEEPS
            and change > (1 - self.step * (1 - _STALLED)) * last  # a short step gains less
            and (move * self._move).sum() < 0  # else the signals are only on a long way
        )
        self._means, self._move, self.error = signals.mean, move, change * self.lag
        factor = _SHORTER if overshoots else _LONGER
        self.step = float(np.clip(self.step * factor, _SHORTEST, 1.0))


@kernel_costing(4.0, lambda chain, *_: 4 * chain.operations)
def _renew(
    chain: Chain, bounds: Bounds, space: Space, rows: tuple[int, int], signals: Signals
) -> float:
    """Turn β's share of each signal's variance into its share of the cavity's, and sweep back."""
    start, stop = rows[0] + 1, rows[1] + 1  # their stages
    for k in range(chain.first[start], chain.first[stop]):
        precision, shared = space.sites.precision[k], signals.shared_variance[k]
        widening = 1 + precision * signals.bare_variance[k]
        remainder = max(1 - precision * shared * widening, _LEAST_REMAINDER)
        space.doubt[k] = shared * widening**2 / remainder  # type: ignore[index]
    steps.clear_backward(space.work)
    return sweep.renew(chain, bounds, space, start, stop)


@kernel
def _add_log_scales(bounds: Bounds, space: Space, locations: Array, out: Array) -> None:
    """Add the log of each site's height at its location."""
    for k in range(len(out)):
        precision, gap = space.sites.precision[k], locations[k] - space.cavity[k, 0]
        out[k] += sweep.log_scale(bounds, k, precision, precision * gap, space.cavity[k])
        out[k] += 0.5 * precision * gap**2
