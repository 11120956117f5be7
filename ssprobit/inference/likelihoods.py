"""The log-likelihoods by name, each with a cheap stand-in that has the same gradient."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.distributions import factorised
from ssprobit.exceptions import CollapseWarning, SpecificationError, warn
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.ep.by_period import Periods
from ssprobit.inference.gaussian import grouping, kalman, rounding, two_filter
from ssprobit.inference.gaussian.scalar_form import (
    ScalarForm,
    Sites,
    as_scalar_form,
    from_latent,
    own_means,
    to_latent,
)
from ssprobit.inference.sampling import simulated_likelihood
from ssprobit.inference.smoothers import warn_unless
from ssprobit.inference.variational import elbo
from ssprobit.runtime import parallel
from ssprobit.runtime.options import check_choice, check_count, check_options, check_positive
from ssprobit.runtime.types import Array
from ssprobit.system import SIGNAL_MATRICES, STATE_MATRICES, System

OPTIONS = {
    "ep": ("tol", "maxiter"),
    "pfm": ("tol", "maxiter"),
    "mf": ("tol", "maxiter"),
    "simulated": ("nsim", "rng", "resample"),
}
# Differences of the simulated likelihood feel any slack in the sites that guide it.
_GUIDE_TOLERANCE = 1e-10
_UNRELIABLE_ERROR = 0.5
_UNRELIABLE_ESS = 10
_REST = ("initial_cov", "initial_mean", "obs_cov", *STATE_MATRICES)


@dataclass(frozen=True)
class Evaluation:
    """A log-likelihood. Up to a constant, `tangent` touches it at the evaluated system."""

    method: str
    value: float
    tangent: Callable[[System], float]
    converged: bool
    iterations: int
    error: float | None = None
    ess: float = math.inf

    def checked(self) -> "Evaluation":
        """Warn if the value cannot be trusted."""
        if math.isnan(self.value):
            raise SpecificationError(
                "The likelihood overflowed. Check for an explosive transition or a huge variance."
            )
        warn_unless(self.converged, self.method, self.iterations)
        if self.error is not None and (
            self.error > _UNRELIABLE_ERROR or self.ess < _UNRELIABLE_ESS
        ):
            warn(
                f"The simulated likelihood rests on an effective {self.ess:.0f} draws, and has a "
                f'standard error of at least {self.error:.2g}. Raise nsim, or use likelihood="ep".',
                CollapseWarning,
            )
        return self


class Likelihood:
    """Evaluates a log-likelihood again and again, each time starting where the last one ended."""

    def __init__(self, name: str, options: dict[str, Any]) -> None:
        self.name = check_choice("likelihood", name, OPTIONS)
        check_options(f"the {name!r} likelihood", options, (*OPTIONS[name], "progress"))
        self._progress = options.get("progress", False)
        self._start: Any = None
        self.options: dict[str, Any]
        if name == "simulated":
            self.options = {
                "nsim": check_count("nsim", options.get("nsim", 1000), 16),
                "rng": parallel.fixed_seed(options.get("rng")),
                "resample": bool(options.get("resample", True)),
            }
        else:
            self.options = {
                "tol": check_positive("tol", options.get("tol", ep_smoother.TOLERANCE)),
                "maxiter": check_count("maxiter", options.get("maxiter", ep_smoother.MAX_SWEEPS)),
            }

    def evaluate(self, system: System) -> Evaluation:
        method = {"ep": self._ep, "simulated": self._simulated}.get(self.name, self._bound)
        warm = self._start is not None
        rounding.check_prior(system)
        if grouping.goes_by_period(system, self.name):
            evaluation = self._by_period(system)
        elif system.is_grouped:
            plain = grouping.unrolled(system).system
            single = method(plain, as_scalar_form(plain))
            evaluation = replace(
                single,
                value=single.value + float(system.log_arrangements.sum()),
                tangent=lambda other: single.tangent(grouping.unrolled(other).system),
            )
        else:
            evaluation = method(system, as_scalar_form(system))
        if evaluation.converged and math.isfinite(evaluation.value):
            return evaluation
        self._start = None
        return self.evaluate(system) if warm else evaluation

    def _settle(self, form: ScalarForm, **options: Any) -> ep_smoother.FixedPoint:
        start = None if self._start is None else from_latent(form, self._start)
        point = ep_smoother.fixed_point(form, start=start, **options)
        self._start = to_latent(form, point.sites)
        return point

    def _ep(self, system: System, form: ScalarForm) -> Evaluation:
        point = self._settle(form, **self.options)
        tangent = _FixedSites(system, form, self._start)
        return Evaluation("ep", point.llf, tangent, point.converged, point.iterations)

    def _by_period(self, system: System) -> Evaluation:
        periods = Periods(system)
        point, cavity = periods.fixed_point(start=self._start, **self.options)
        self._start = point.sites

        def fixed_sites(other: System) -> float:
            moved = Periods(other)
            width = moved.form.width  # which no site stands for
            masses = 0.0 if width is None else periods.log_masses(cavity, width)
            return moved.log_normaliser(point.sites) + masses

        return Evaluation("ep", point.llf, fixed_sites, point.converged, point.iterations)

    def _bound(self, system: System, form: ScalarForm) -> Evaluation:
        q = elbo.optimise(system, form, self.name, start=self._start, **self.options)
        self._start = q.location

        def fixed_locations(other: System) -> float:
            latent = elbo.Latent(other, as_scalar_form(other), self.name)
            return factorised.evaluate(latent, latent.gather(q.location)).objective

        return Evaluation(self.name, q.elbo, fixed_locations, q.converged, q.iterations)

    def _simulated(self, system: System, form: ScalarForm) -> Evaluation:
        point = self._settle(form, tol=_GUIDE_TOLERANCE)
        nsim, seed, resample = (self.options[name] for name in OPTIONS["simulated"])
        llf, error, ess = simulated_likelihood.simulate_likelihood(
            form, point.sites, nsim, seed, resample, self._progress
        )
        # The estimate is unbiased whether or not its guide converged.
        return Evaluation("ep", llf, lambda other: self.evaluate(other).value, True, 0, error, ess)


class _FixedSites:
    """The Gaussian model with EP's sites held fixed, whose gradient is that of EP's likelihood."""

    def __init__(self, system: System, form: ScalarForm, latent_sites: Sites) -> None:
        self._system, self._form, self._latent_sites = system, form, latent_sites

    def __call__(self, other: System) -> float:
        base = self._system
        if any(getattr(other, name).tobytes() != getattr(base, name).tobytes() for name in _REST):
            return self._log_likelihood(as_scalar_form(other))
        # Loadings and intercepts are many, and one smoothing pass gives all their derivatives.
        total = self._value
        for name, (by_row, summed) in self._signal_gradients.items():
            change = np.nan_to_num(getattr(other, name) - getattr(self._system, name))
            total += float((change * (summed if len(change) == 1 else by_row)).sum())
        return total

    def _log_likelihood(self, form: ScalarForm) -> float:
        precision, shift = self._latent_sites
        noise = form.scale**2
        inflation = 1 + precision * noise
        over_noise = 0.5 * (shift**2 * noise / inflation - np.log(inflation)).sum()
        return kalman.log_normaliser(form, from_latent(form, self._latent_sites)) + over_noise

    @cached_property
    def _value(self) -> float:
        return self._log_likelihood(self._form)

    @cached_property
    def _signal_gradients(self) -> dict[str, tuple[Array, Array]]:
        form, p = self._form, self._system.k_states
        precision, shift = sites = from_latent(form, self._latent_sites)
        mean, cov = two_filter.smoothed_moments(form, sites)
        residual = shift - precision * (form.offset + (form.design * mean[:, None]).sum(axis=2))
        design = residual[..., None] * mean[:, None] - precision[..., None] * (form.design @ cov)
        by_row = own_means(form, design, p) / form.scale[..., None], residual / form.scale
        return {name: (g, g.sum(axis=0)) for name, g in zip(SIGNAL_MATRICES, by_row, strict=True)}
