"""The smoothers by name, and draws from each one's distribution."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ssprobit.distributions import intervals
from ssprobit.distributions.sun import SUN
from ssprobit.exceptions import ConvergenceWarning, collecting, warn
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.ep.by_period import Periods
from ssprobit.inference.exact import exact_sampler, sun_recursions
from ssprobit.inference.gaussian import grouping, paths, prior_conflict, rounding, two_filter
from ssprobit.inference.gaussian.scalar_form import (
    ScalarForm,
    Sites,
    as_scalar_form,
    from_latent,
    latent_observed,
    no_sites,
    own_moments,
    to_latent,
)
from ssprobit.inference.records import Smoothed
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
from ssprobit.system import System


def smooth(system: System, method: str, options: dict[str, Any], quiet: bool = False) -> Smoothed:
    """Run the named smoother. If `quiet`, the record alone says how it fared."""
    smoother = _SMOOTHERS[check_choice("smoothing method", method, _SMOOTHERS)]
    check_options(f"the {method!r} smoother", options, option_names(smoother))
    rounding.check_prior(system)
    with collecting() if quiet else nullcontext():
        if system.is_grouped and not grouping.goes_by_period(system, method):
            plain = grouping.unrolled(system)
            smoothed = _by_period(smoother(plain.system, **options), plain.last, system)
        else:
            smoothed = smoother(system, **options)
    rounding.check_moments(smoothed.mean, smoothed.cov)
    if quiet:
        return smoothed
    # Monte Carlo error would blur what the data add to a tight prior.
    summary = (
        smoothed if smoothed.draws is None else smooth(system, "ep", {"tol": 1e-3}, quiet=True)
    )
    if summary.converged:
        prior_conflict.check(system, summary.mean[0], summary.cov[0])
    return smoothed


def sample(
    system: System, smoothed: Smoothed, nsim: int, rng: Seed, progress: bool | None = None
) -> Array:
    """Return joint draws (nsim, n, p) from the distribution that `smoothed` describes."""
    nsim, given = check_count("nsim", nsim), smoothed.approximation
    if grouping.goes_by_period(system, smoothed.method):
        pooled = Periods(system).pooled(Sites(given["precision"], given["shift"]))
        out = paths.path_space(nsim, system.nperiods, system.k_states)
        return paths.draw_paths(*pooled, out, rng, None, progress)
    at_hand = smoothed.method == "mcmc" and smoothed.draws is not None and len(smoothed.draws)
    if system.is_grouped and at_hand < nsim:
        plain = grouping.unrolled(system)
        every = sample(plain.system, replace(smoothed, draws=None), nsim, rng, progress)
        return every[:, plain.last]
    if smoothed.method == "exact":
        return exact_sampler.draw_paths(system, nsim, rng, smoothed.options["budget"], progress)
    if smoothed.method == "mcmc":
        stream, draws = parallel.stream(rng), smoothed.draws
        if draws is None or nsim > len(draws):
            enough = max(nsim, smoothed.options["nsim"])
            options = {**smoothed.options, "nsim": enough, "rng": stream, "progress": progress}
            return sample(system, mcmc.smooth(system, **options), nsim, stream)
        return draws[stream.choice(len(draws), nsim, replace=False)]

    form, out = as_scalar_form(system), paths.path_space(nsim, system.nobs, system.k_states)
    shifts = None
    if smoothed.method == "ep":
        sites = from_latent(form, Sites(given["precision"], given["shift"]))
    elif smoothed.method == "mf":
        sites = latent_observed(form, given["mean"] / form.scale)
    else:
        sites = latent_observed(form)
        shifts = partial(_latent_draws, form, given["location"], given["sd"] / form.scale)
    return paths.draw_paths(form, sites, out, rng, shifts, progress)


def last_state(system: System, guess: Sites | None) -> tuple[Array, Array, Sites]:
    """Return EP's moments of a grouped system's last state, and its sites.

    `guess` holds the sites of its first observations, from a call on fewer rows.
    """
    periods = Periods(system)
    start = no_sites(periods.form)
    for sites, known in zip(start, guess or (), strict=False):
        sites[: len(known)] = known
    mean, cov, point = periods.last_state(start)
    warn_unless(point.converged, "ep", point.iterations)
    return *own_moments(periods.form, mean, cov, system.k_states), point.sites


def warn_unless(converged: bool, method: str, iterations: int) -> None:
    """Warn that an iterative approximation did not converge."""
    if not converged:
        warn(
            f"{method.upper()} did not converge in {iterations} iterations, so its results are "
            "unreliable. Raise maxiter or tol, or check the scale of the prior.",
            ConvergenceWarning,
        )


def _by_period(smoothed: Smoothed, last: Array, system: System) -> Smoothed:
    """Keep one row for each period of a grouped system that was unrolled."""
    changes: dict[str, Any] = {"draws": None if smoothed.draws is None else smoothed.draws[:, last]}
    for name in ("mean", "cov", "mcse", "ess", "rhat", "llf", "elbo"):
        if (value := getattr(smoothed, name)) is not None:
            changes[name] = value[last] if np.ndim(value) else value + system.log_arrangements.sum()
    return replace(smoothed, **changes)


def _latent_draws(
    form: ScalarForm, location: Array, sd: Array, count: int, rng: np.random.Generator
) -> Array:
    locations = np.repeat(location[..., None], count, axis=2)
    widths = None if form.width is None else (form.width / sd)[..., None]
    return (form.sign * sd)[..., None] * intervals.draws(locations, widths, rng)


def _expectation_propagation(
    system: System,
    *,
    tol: float = ep_smoother.TOLERANCE,
    maxiter: int = ep_smoother.MAX_SWEEPS,
    progress: bool | None = None,
) -> Smoothed:
    limits = check_positive("tol", tol), check_count("maxiter", maxiter)
    if system.is_grouped:
        periods = Periods(system)
        mean, cov, point = periods.smooth(*limits)
        form, sites = periods.form, point.sites
    else:
        form = as_scalar_form(system)
        point = ep_smoother.fixed_point(form, *limits)
        mean, cov = two_filter.smoothed_moments(form, point.sites)
        sites = to_latent(form, point.sites)
    warn_unless(point.converged, "ep", point.iterations)
    return Smoothed(
        "ep",
        *own_moments(form, mean, cov, system.k_states),
        options={"tol": tol, "maxiter": maxiter},
        approximation=sites._asdict(),
        converged=point.converged,
        iterations=point.iterations,
        llf=point.llf,
    )


def _variational(
    method: str,
    system: System,
    *,
    tol: float = elbo.TOLERANCE,
    maxiter: int = elbo.MAX_STEPS,
    progress: bool | None = None,
) -> Smoothed:
    form = as_scalar_form(system)
    tol, maxiter = check_positive("tol", tol), check_count("maxiter", maxiter)
    q = elbo.optimise(system, form, method, tol, maxiter)
    warn_unless(q.converged, method, q.iterations)
    if method == "pfm":
        moments = pfm_moments(form, q.mean, q.variance)
        approximation = {"location": q.location, "sd": q.sd * form.scale}
    else:
        moments = two_filter.smoothed_moments(form, latent_observed(form, q.mean))
        approximation = {"mean": q.mean * form.scale}
    return Smoothed(
        method,
        *own_moments(form, *moments, system.k_states),
        options={"tol": tol, "maxiter": maxiter},
        approximation=approximation,
        converged=q.converged,
        iterations=q.iterations,
        elbo=q.elbo,
    )


_SMOOTHERS: dict[str, Callable[..., Smoothed]] = {
    "ep": _expectation_propagation,
    "pfm": partial(_variational, "pfm"),
    "mf": partial(_variational, "mf"),
    "exact": exact_sampler.smooth,
    "mcmc": mcmc.smooth,
}


def distribution(system: System) -> SUN:
    """Return the exact law of the whole path."""
    if system.is_grouped:
        (plain, first), p = grouping.unrolled(system), system.k_states
        return distribution(plain).marginal((p * first[:-1, None] + np.arange(p)).ravel())
    law = sun_recursions.smoothing_distribution(system)
    law._sampler = lambda n, *options: exact_sampler.draw_paths(system, n, *options).reshape(n, -1)
    return law
