"""The correction to EP on a panel that is solved by unit.

It is made within each unit, given the shared unknowns β. Where a unit has one static effect,
quadrature gives its exact likelihood, and β moves to where that puts it. Otherwise the likelihood
gets the usual leading term, which falls short where effects are large and events rare.
"""

import numpy as np

from ssprobit.core.effects import Effects
from ssprobit.core.system import System
from ssprobit.distributions import normal_scores
from ssprobit.exceptions import ApproximationWarning, warn
from ssprobit.inference.ep import correction, ep_smoother
from ssprobit.inference.ep.correction import Correction
from ssprobit.inference.panel import sizes
from ssprobit.inference.panel.by_unit import Start, UnitSolve
from ssprobit.inference.panel.layout import is_scalar
from ssprobit.inference.panel.quadrature import Posteriors, Units
from ssprobit.inference.panel.unit_ep import UnitPoint
from ssprobit.runtime.types import Array

_MOST_STEPS, _LAST_GAIN = 12, 2e-3  # of Newton's method in β, whose last step is taken on trust
_LEAST_SEEN = 1e-2  # the data's share of an effect's precision, that quadrature can just see
# Against quadrature, the leading term leaves a deviation 5% too small where the variance that two
# rows share is this many times the rest; or less, by this weight on the square of the events'
# probit. Without any correction the same happens at a far smaller variance, in small groups.
_TOO_LARGE, _RARITY, _TOO_LARGE_UNCORRECTED, _SMALL_GROUP = 9.0, 0.8, 2.0, 12
# An effect's variance over the noise's, past which the leading term lets an estimate run away; and
# past which quadrature's sites overstate the errors of slopes within units by a tenth.
_NOISE_IS_LOST, _ERRORS_TOO_LARGE = 50.0, 16.0

_UNDERSTATED = (
    "The random effects are so large, for these outcomes, that EP's likelihood is rough. Their "
    "estimated standard deviations, and the coefficients with them, may be too small by 5% or "
    "more. Ratios of coefficients and average effects suffer less. Maximum likelihood for one "
    "static intercept has no such error, where nothing else is random."
)
_RUN_AWAY = (
    "The random effects dwarf the noise, so that EP's likelihood barely tells their scale. Their "
    "estimated standard deviation, and the coefficients with it, may be several times too large. "
    "Report ratios of coefficients or average effects, or use fit_bayes()."
)
_CAUTIOUS = (
    "The random intercepts are so large that the standard errors of regressors that vary within "
    "units may be too large by 10% to 20%. The estimates are not affected, and tests are cautious."
)


def of(point: ep_smoother.FixedPoint | UnitPoint) -> Correction:
    if not isinstance(point, UnitPoint):
        return correction.of(point)
    if is_exact(point):
        return Correction(refined(point)[1])
    return correction.of(point.own, point.solve.edges)


def is_exact(point: UnitPoint) -> bool:
    """Whether quadrature serves, and has anything to mend."""
    own, seen = _exactly_corrected(point.system), point.solve.form.observations
    return own is not None and bool(own.cov.any()) and len(seen.points) < len(seen)


def refined(point: UnitPoint) -> tuple[UnitSolve, float]:
    """Return a solve whose sites give each unit its exact moments, and the likelihood's gain."""
    if not is_exact(point):
        return point.solve, 0.0
    with point.solve.own_threads():
        return _by_quadrature(point)


def _by_quadrature(point: UnitPoint) -> tuple[UnitSolve, float]:
    """What the doubt about β did to EP's sites is kept, as a change in their slopes and means."""
    solve, form, units = point.solve, point.solve.form, _units(point)
    sites, offset = solve.space.sites, form.chain.offset
    with_doubt, (llf, without) = units.under(sites, offset), _given_shared(solve, units)
    in_slopes, in_means = with_doubt.slopes - without.slopes, with_doubt.mean - without.mean
    seen = 1 / without.variance - 1 / units.variance
    is_seen = seen * units.variance > _LEAST_SEEN

    twin, before, now = UnitSolve(solve.system, Start(solve)), solve.posterior, solve.posterior
    first = moved = solve.offset_at(before)
    sd = np.sqrt(units.variance)
    modes = with_doubt.mean / sd
    for _ in range(_MOST_STEPS):
        integrals = units.integrated(moved, modes, solve.layout.batches)[0]
        logs, exact = integrals.logs, integrals.posteriors(sd)
        value = logs.sum() + in_slopes @ (moved - first) + now.log_prior - before.log_prior
        sharper = np.maximum(1 / exact.variance - 1 / units.variance, 0.0)
        ratio = np.divide(sharper, seen, np.ones(len(seen)), where=is_seen)
        near = twin.space.sites
        near.precision[:] = sites.precision * units.repeated(ratio)
        signals = moved + units.loading * units.repeated(exact.mean + in_means)
        near.shift[:] = exact.slopes + in_slopes + near.precision * signals
        twin.solve()
        gain, now = twin.posterior.gain_from(now), twin.posterior
        if gain < _LAST_GAIN:
            break
        moved = twin.offset_at(now)
    at_first = llf - form.log_constant + without.slopes @ (first - offset)
    return twin, float(value + gain - at_first)


def _given_shared(solve: UnitSolve, units: Units) -> tuple[float, Posteriors]:
    """Return EP's answers were β known. One sweep is enough, since its likelihood is stationary."""
    point = ep_smoother.fixed_point(solve.form, np.inf, 1, solve.space.sites)
    return point.llf, units.under(point.sites, solve.form.chain.offset)


def llf_by_row(point: UnitPoint) -> Array:
    """Like `UnitPoint.llf_by_row`, and exact where the own effects are all that is unknown."""
    solve = point.solve
    if solve.layout.groupings or not is_exact(point):
        return point.llf_by_row()
    modes = np.zeros(len(solve.edges) - 1)
    logs = _units(point).integrated(solve.prior_offset, modes, solve.layout.batches)[0].logs
    return point.by_row(solve.form.observations.row[solve.edges[:-1]], logs)


def _units(point: UnitPoint) -> Units:
    own = _exactly_corrected(point.system)
    assert own is not None
    return Units.of(point.solve.layout, point.solve.form, float(own.cov[0, 0]))


def check(system: System) -> None:
    """Warn where effects are so large that EP's estimates, or their errors, cannot be trusted."""
    effects, seen = system.rows.effects, system.observations
    numbers = len(seen.points) + np.count_nonzero(seen.are_counts & (seen.sign > 0))
    if not effects or 2 * numbers >= len(seen):
        return
    by_unit = sizes.is_by_unit(system)
    own = sizes.own_effects(effects, system.nperiods) if by_unit else list(range(len(effects)))
    share = (seen.weight[seen.sign > 0].sum() + 0.5) / (seen.weight.sum() + 1)
    limit = _TOO_LARGE / (1 + _RARITY * normal_scores.of_level(share) ** 2)
    noise = system.typical_noise
    for j, each in enumerate(effects):
        shared = _shared_over_rest(system, each)
        if j not in own:
            is_small = seen.weight.sum() < _SMALL_GROUP * each.count
            doubt = _UNDERSTATED if is_small and shared > _TOO_LARGE_UNCORRECTED else None
        elif by_unit and _exactly_corrected(system):
            has_errors = system.dynamics.initial_cov.any()
            doubt = _CAUTIOUS if has_errors and shared > _ERRORS_TOO_LARGE else None
        elif each.moves and np.nanmean(each.variances()) > _NOISE_IS_LOST * noise:
            doubt = _RUN_AWAY
        else:
            doubt = _UNDERSTATED if shared > limit else None
        if doubt:
            return warn(doubt, ApproximationWarning)


def _exactly_corrected(system: System) -> Effects | None:
    """Return the own effects, if each unit has one, which is static."""
    first, *others = (
        system.rows.effects[j] for j in sizes.own_effects(system.rows.effects, system.nperiods)
    )
    return first if is_scalar(first) and not others else None


def _shared_over_rest(system: System, effects: Effects) -> float:
    """Return the variance that two successive rows of a member share, over the rest of theirs."""
    order = np.lexsort((effects.age, effects.member))
    gaps = np.diff(effects.age[order])[np.diff(effects.member[order]) == 0]
    kept = np.abs(effects.over(np.median(gaps, keepdims=True))[0][0, 0]) if len(gaps) else 0.0
    variance, noise = np.nanmean(effects.variances()), system.typical_noise
    return float(variance * kept / (noise + variance * (1 - kept)))
