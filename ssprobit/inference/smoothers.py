"""The smoothers by name, and draws from each one's distribution."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ssprobit.core.system import System
from ssprobit.distributions.families import intervals
from ssprobit.distributions.sun import SUN
from ssprobit.exceptions import (
    ConvergenceWarning,
    SpecificationWarning,
    collecting,
    warn,
    without,
)
from ssprobit.inference.conditioning import without_points
from ssprobit.inference.ep import correction, ep_smoother, linearisation, marginals, sweep
from ssprobit.inference.exact import exact_sampler, sun_recursions
from ssprobit.inference.gaussian import kalman, moments, paths, prior_conflict, rounding, sums
from ssprobit.inference.gaussian.chain import Sites, latent_observed, no_sites
from ssprobit.inference.gaussian.scalar_form import ScalarForm, pooled
from ssprobit.inference.gaussian.wide_priors import CloselyKnown
from ssprobit.inference.panel import as_states, sizes, unit_correction, unit_ep, unit_skews
from ssprobit.inference.panel.by_unit import Start, UnitSolve
from ssprobit.inference.panel.digest import Digest
from ssprobit.inference.panel.unfolding import Unfolding
from ssprobit.inference.panel.unit_signals import UnitSignals
from ssprobit.inference.panel.unit_skews import SkewedSignals, UnitSkews
from ssprobit.inference.records import Mixture, Moments, Run, Skews, Smoothed
from ssprobit.inference.sampling import mcmc
from ssprobit.inference.variational import elbo
from ssprobit.inference.variational.pfm_moments import pfm_moments
from ssprobit.runtime import parallel
from ssprobit.runtime.options import (
    check_choice,
    check_count,
    check_options,
    check_positive,
    option_names,
)
from ssprobit.runtime.types import Array, Seed

_FLOATS_OF_DRAWS, _MOST_DRAWS = 2**27, 4000
_ROUGH_TOLERANCE = 1e-3
SAMPLERS = ("exact", "mcmc")
SmoothedSignals = as_states.StateSignals | UnitSignals | SkewedSignals
_Point = ep_smoother.FixedPoint | unit_ep.UnitPoint
# The fields of EP's record that depend on the solve; the first state's moments; and the correction.
_Found = tuple[dict[str, Any], Callable[[], tuple[Array, Array]], correction.Correction | None]
_is_quiet = ContextVar("is_quiet", default=False)


def smooth(
    system: System, method: str, options: dict[str, Any], quiet: bool = False, start: Any = None
) -> Smoothed:
    """Run the named smoother. If `quiet`, the record alone says how it fared.

    EP by unit may take the `start` that a record or a likelihood of the same rows has.
    """
    smoother = _SMOOTHERS[check_choice("smoothing method", method, _SMOOTHERS)]
    check_options(f"the {method!r} smoother", options, option_names(smoother))
    with _quietly() if quiet else nullcontext():
        if system.rows.effects and not (method == "ep" and sizes.is_by_unit(system)):
            return _with_effects_as_states(system, method, options)
        if method == "ep":
            smoother = partial(smoother, start=start)
        smoothed = smoother(system, **options)
        rounding.check_moments(smoothed.moments.mean[-1:], smoothed.last_cov[None])
        if smoothed.draws is not None:  # their error would blur what the data add to a tight prior
            check_prior(system)
    return smoothed


def _with_effects_as_states(system: System, method: str, options: dict[str, Any]) -> Smoothed:
    if method != "ep":
        sizes.require_few_effects(system, f"The {method!r} smoother")
    unfolding = Unfolding(system)
    with without(SpecificationWarning):  # the effects' prior is no user's choice
        inner = smooth(unfolding.system, method, options)
    found = as_states.of_smoother(inner, _state_signals(unfolding, inner))
    if found.converged and not _is_quiet.get():
        check_prior(system)
    return found


def _state_signals(unfolding: Unfolding, smoothed: Smoothed) -> as_states.StateSignals:
    of_all = unfolding.system, smoothed
    return as_states.StateSignals(unfolding, partial(runs, *of_all), partial(sample, *of_all))


def signal_law(system: System, smoothed: Smoothed, corrected: bool) -> SmoothedSignals:
    """Return a smoother's posterior of any rows' signals, random effects included."""
    if not system.rows.effects:
        found = _state_signals(Unfolding(system), smoothed)
        return found._replace(runs=partial(runs, system, smoothed, corrected))
    if smoothed.signals is None:
        smoothed = smooth(system, smoothed.method, smoothed.options, True)
    if not (corrected and smoothed.method == "ep" and smoothed.converged):
        return smoothed.signals
    solve = (
        smoothed.start.solve if smoothed.start else unit_skews.solved(system, smoothed.point.sites)
    )
    return SkewedSignals(smoothed.signals, UnitSkews(solve))


def skews(
    system: System, smoothed: Smoothed
) -> Callable[[Array | None, Array], list[Skews]] | None:
    """Return `marginals.smoothed` of EP's states, unless a panel was solved by unit."""
    if smoothed.method != "ep" or (system.rows.effects and sizes.is_by_unit(system)):
        return None
    point = smoothed.point or smooth(system, "ep", smoothed.options, quiet=True).point
    return partial(marginals.smoothed, point) if point.converged else None


def cov_of_sums(system: System, smoothed: Smoothed, weights: Array) -> Array:
    """Return EP's covariance of sums over the last periods' states, given (sums, periods, p)."""
    if weights.shape[1] == 1:
        return weights[:, 0] @ smoothed.last_cov @ weights[:, 0].T
    if smoothed.point is None and smoothed.start is None:
        smoothed = smooth(system, "ep", smoothed.options, quiet=True)
    periods = np.arange(system.nperiods - weights.shape[1], system.nperiods)
    if smoothed.point is None:
        rows = replace(system.rows.take(0 * periods), period=periods)
        factors = np.array(
            [smoothed.signals.factors(rows.seeing_only(x))[:, 2:].sum(axis=0) for x in weights]
        )
        return factors @ factors.T
    form = smoothed.point.form
    chain, sites = form.for_covariances(smoothed.point.space.sites)
    by_stage = np.zeros((len(weights), form.nstages, len(chain.mean)))
    of_chain = form.own_means(np.eye(len(chain.mean))).T[: system.k_states]
    by_stage[:, np.arange(form.nstages)[form.closing][periods]] = weights @ of_chain
    return sums.covariance(chain, sites, by_stage)


def converged_ep(system: System) -> Smoothed:
    """Return EP's record, with no warning but that it did not converge."""
    found = smooth(system, "ep", {}, quiet=True)
    warn_unless(found.converged, "ep", found.iterations or 0)
    return found


def shortened(history: Digest) -> Digest:
    """Fold a panel's older rows at EP's sites, if there are enough of them."""
    if not (count := history.periods_to_fold()):
        return history
    system = history.system
    point = _fixed_point(system, ep_smoother.TOLERANCE)
    warn_unless(point.converged, "ep", point.iterations)
    return history.folded(count, pooled(system, point.sites))


def is_stale(history: Digest) -> bool:
    """Whether a panel's recent rows have outdated the sites of the folded ones."""
    if history.fold is None:
        return False
    system = history.system
    return history.is_stale(pooled(system, _fixed_point(system, _ROUGH_TOLERANCE).sites))


check_digits, check_estimates = rounding.check_prior, unit_correction.check
goes_by_unit = sizes.is_by_unit


def check_size(system: System) -> None:
    """Refuse a panel that EP cannot reach."""
    sizes.is_by_unit(system)


@contextmanager
def _quietly() -> Iterator[None]:
    """Drop the warnings, and skip the checks whose only use is to give them."""
    token = _is_quiet.set(True)
    try:
        with collecting():
            yield
    finally:
        _is_quiet.reset(token)


def sample(
    system: System, smoothed: Smoothed, nsim: int, rng: Seed, progress: bool | None = None
) -> Array:
    """Return joint draws (nsim, periods, p) from the distribution that `smoothed` describes."""
    nsim = check_count("nsim", nsim)
    if smoothed.method == "exact" and not system.rows.effects:
        return exact_sampler.draw_paths(system, nsim, rng, smoothed.options["budget"], progress)
    if smoothed.method == "mcmc" and not system.rows.effects:
        return mcmc.pick(system, smoothed, nsim, rng, progress)
    draw = smoothed.draw or smooth(system, smoothed.method, smoothed.options, quiet=True).draw
    assert draw is not None
    return draw(nsim, rng, progress)


def runs(system: System, smoothed: Smoothed, corrected: bool = False) -> Iterator[Run]:
    """Yield a smoother's beliefs about the periods: normal laws, skewed ones or draws."""
    if corrected and not system.rows.effects and (find := skews(system, smoothed)):
        (found,) = find(None, np.arange(system.nperiods))
        return (each for run in smoothed.moments.runs() for each in run.skewed(found))
    if smoothed.method in ("ep", "mf"):
        return smoothed.moments.runs()
    draws = smoothed.draws
    if draws is None:
        count = np.clip(_FLOATS_OF_DRAWS // smoothed.moments.mean.size, 200, _MOST_DRAWS)
        draws = sample(system, smoothed, int(count), rng=0)
    count, periods, p = draws.shape
    size = max(2**21 // p**2, 1)
    return (
        Run(
            x.start,
            np.full(count, 1 / count),
            draws.swapaxes(0, 1)[x],
            np.zeros((x.stop - x.start, p, p)),
        )
        for x in parallel.chunks(periods, size)
    )


def settled_states(system: System, periods: Sequence[int], corrected: bool) -> Iterator[Mixture]:
    """Yield, for each of some increasing periods, EP's state given the rows up to it."""
    form, known = ScalarForm(system), 0
    space = sweep.new_space(form, no_sites(form.count))
    for period in periods:
        stop = int(form.stages.opening[period + 1])
        outcome = ep_smoother.converge(form.tempered, form.bounds, space, (0, stop), known)
        point, known = ep_smoother.FixedPoint(form, space, *outcome), stop
        warn_unless(point.converged, "ep", point.iterations)
        yield marginals.last_state(point, corrected, stop)


def last_state(system: System, guess: Sites | None, periods: int = 1) -> tuple[Mixture, Sites]:
    """Return EP's last state and its sites.

    `guess` is from a call on earlier rows, which ended within the first so many of these periods.
    """
    form, start = ScalarForm(system), None
    if guess is not None:
        shared = min(form.stages.first[form.stages.opening[max(periods, 0)]], len(guess.shift))
        start = Sites(*(each[len(each) - shared :] for each in guess)).padded(form.count)
    point = ep_smoother.fixed_point(form, 10 * ep_smoother.TOLERANCE, start=start)
    warn_unless(point.converged, "ep", point.iterations)
    return marginals.last_state(point, True), point.sites


def end_of(smoothed: Smoothed, corrected: bool) -> Mixture:
    """Return the last state of a record that holds EP's fixed point."""
    return marginals.last_state(smoothed.point, corrected)


def noise_means(system: System) -> Array:
    """Return EP's posterior means (n, m) of the latent noise."""
    point = _fixed_point(system, ep_smoother.TOLERANCE)
    slopes = point if isinstance(point, unit_ep.UnitPoint) else linearisation.Linearisation(point)
    return slopes.noise_means()


def warn_unless(converged: bool, method: str, iterations: int) -> None:
    """Warn that an iterative approximation did not converge."""
    if not converged:
        warn(
            f"{method.upper()} did not converge in {iterations} iterations, so its results are "
            "unreliable. Raise maxiter or tol, or check the scale of the prior.",
            ConvergenceWarning,
        )


def check_prior(system: System) -> None:
    """Warn if the first state's prior overrules the data."""
    point, p = _fixed_point(system, _ROUGH_TOLERANCE), system.k_states
    if point.converged:
        mean, cov = point.first_state
        prior_conflict.check(system.dynamics, mean[:p], cov[:p, :p])


def _fixed_point(
    system: System,
    tol: float,
    maxiter: int = ep_smoother.MAX_SWEEPS,
    *,
    start: Start | None = None,
    progress: bool | None = False,
) -> _Point:
    """Return EP's, by unit or with any random effects as states."""
    if sizes.is_by_unit(system):
        return unit_ep.fixed_point(UnitSolve(system, start), tol, maxiter, progress=progress)
    form = ScalarForm(Unfolding(system).system)
    return ep_smoother.fixed_point(form, tol, maxiter, progress=progress)


def _moments(point: ep_smoother.FixedPoint, last_cov: Array) -> Moments:
    """Return each period's moments under the sites of a fixed point."""
    form, sites, trace = point.form, point.space.sites, point.space.trace
    closing, each = np.arange(form.nstages)[form.closing], np.eye(form.system.k_states)
    close = CloselyKnown.of(form.system.dynamics, last_cov)

    def covariances(weights: Array | None) -> Iterator[tuple[int, Array]]:
        chain, own = form.for_covariances(sites)
        weights = each if weights is None else weights
        wanted = close.beside(weights) @ form.own_means(np.eye(len(chain.mean))).T
        for block in moments.smoothed_blocks(chain, own, wanted):
            first, stop = np.searchsorted(closing, (block.start, block.stop)).tolist()
            covs = close.mended(weights, block.covs)
            rounding.check_moments(block.means[:, : len(weights)], covs)
            yield first, covs[closing[first:stop] - block.start]

    def one(period: int) -> Array:
        chain, own = form.for_covariances(sites)
        known = trace if own is sites else kalman.traced(chain, own)
        wanted = close.beside(each) @ form.own_means(np.eye(len(chain.mean))).T
        cov = moments.smoothed_cov(chain, own, known, int(closing[period]))
        return close.mended(each, wanted @ cov @ wanted.T)

    means = moments.smoothed_means(form.tempered, sites, trace, point.space.released.mean)
    return Moments(form.own_means(means[form.closing]), covariances, one)


def _draws(
    form: ScalarForm, sites: Sites, shifts: paths.ShiftSampler | None = None
) -> Callable[[int, Seed, bool | None], Array]:
    def draw(nsim: int, rng: Seed, progress: bool | None) -> Array:
        out = paths.path_space(nsim, form.system.nperiods, form.system.k_states)
        return paths.draw_paths(form, sites, out, rng, shifts, progress)

    return draw


def _expectation_propagation(
    system: System,
    start: Start | None,
    *,
    tol: float | None = None,
    maxiter: int = ep_smoother.MAX_SWEEPS,
    progress: bool | None = None,
) -> Smoothed:
    tol = ep_smoother.usual_tolerance(system) if tol is None else tol
    limits = check_positive("tol", tol), check_count("maxiter", maxiter)
    point = _fixed_point(system, *limits, start=start, progress=progress)
    warn_unless(point.converged, "ep", point.iterations)
    if isinstance(point, unit_ep.UnitPoint):
        found, first, term = _by_unit(point)
    else:
        found, first, term = _by_period(point)
    if term is not None and point.converged:
        prior_conflict.check(system.dynamics, *first())
    return Smoothed(
        "ep",
        {"tol": tol, "maxiter": maxiter},
        converged=point.converged,
        iterations=point.iterations,
        llf=point.llf,
        correction=term and (term.value, term.omitted),
        **found,
    )


def _by_period(point: ep_smoother.FixedPoint) -> _Found:
    form, last = point.form, point.last_state
    rounding.check_moments(*(each[None] for each in last))
    found = {
        "moments": _moments(point, last[1]),
        "last_cov": last[1],
        "draw": _draws(form, point.sites),
        "point": point,
    }
    return found, lambda: point.first_state, None if _is_quiet.get() else correction.of(point)


def _by_unit(point: unit_ep.UnitPoint) -> _Found:
    solve, gain = unit_correction.refined(point)
    found = {
        "moments": solve.posterior.moments,
        "last_cov": solve.posterior.state(point.system.nperiods - 1)[1],
        "draw": solve.posterior.draw,
        "signals": UnitSignals.of(solve),
        "start": Start(solve, point.sites),
    }
    term = None
    if not _is_quiet.get():
        term = unit_correction.of(point) if solve is point.solve else correction.Correction(gain)
    return found, partial(solve.posterior.state, 0), term


def _variational(
    method: str,
    system: System,
    *,
    tol: float = elbo.TOLERANCE,
    maxiter: int = elbo.MAX_STEPS,
    progress: bool | None = None,
) -> Smoothed:
    form = ScalarForm(without_points(system), "even")
    tol, maxiter = check_positive("tol", tol), check_count("maxiter", maxiter)
    q = elbo.optimise(form, method, tol, maxiter)
    warn_unless(q.converged, method, q.iterations)
    if method == "pfm":
        mean, cov = pfm_moments(form, q.mean, q.variance)
        draw = _draws(form, latent_observed(form.count), partial(_latent_draws, form, q))
    else:
        sites = latent_observed(form.count, q.mean)
        mean, cov = moments.smoothed_moments(form.tempered, form.with_release(sites))
        draw = _draws(form, sites)
    mean, cov = form.own_moments(mean[form.closing], cov[form.closing])
    rounding.check_moments(mean, cov)
    if q.converged:
        prior_conflict.check(system.dynamics, mean[0], cov[0])
    return Smoothed(
        method,
        {"tol": tol, "maxiter": maxiter},
        Moments(mean, cov),
        cov[-1],
        draw,
        converged=q.converged,
        iterations=q.iterations,
        elbo=q.elbo,
    )


def _latent_draws(
    form: ScalarForm, q: elbo.Factorisation, count: int, rng: np.random.Generator
) -> Array:
    locations, width = np.repeat(q.location[:, None], count, axis=1), form.bounds.width
    widths = None if width is None else (width / q.sd)[:, None]
    return (form.bounds.sign * q.sd)[:, None] * intervals.draws(locations, widths, rng)


_SMOOTHERS: dict[str, Callable[..., Smoothed]] = {
    "ep": _expectation_propagation,
    "pfm": partial(_variational, "pfm"),
    "mf": partial(_variational, "mf"),
    "exact": exact_sampler.smooth,
    "mcmc": mcmc.smooth,
}


def distribution(system: System) -> SUN:
    """Return the exact law of the whole path."""
    if system.rows.effects:
        sizes.require_few_effects(system, "The exact distribution")
        wide = Unfolding(system).system
        places = np.arange(wide.nperiods * wide.k_states).reshape(wide.nperiods, -1)
        return distribution(wide).marginal(places[:, : system.k_states].ravel())
    law = sun_recursions.smoothing_distribution(without_points(system))
    law._sampler = lambda n, *options: exact_sampler.draw_paths(system, n, *options).reshape(n, -1)
    return law
