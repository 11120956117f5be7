"""The log-likelihoods by name, each with a cheap stand-in that has the same gradient."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ssprobit.distributions import factorised
from ssprobit.exceptions import CollapseWarning, SpecificationError, warn
from ssprobit.inference.ep import ep_smoother, tangents
from ssprobit.inference.ep.by_period import Periods
from ssprobit.inference.gaussian import grouping, rounding
from ssprobit.inference.gaussian.scalar_form import (
    ScalarForm,
    as_scalar_form,
    from_latent,
    to_latent,
)
from ssprobit.inference.sampling import simulated_likelihood
from ssprobit.inference.smoothers import warn_unless
from ssprobit.inference.variational import elbo
from ssprobit.runtime import parallel
from ssprobit.runtime.options import check_choice, check_count, check_options, check_positive
from ssprobit.system import System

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
    is_linear: bool = False  # whether the tangent is, so that one-sided differences of it serve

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
        return _of_ep(point, tangents.ByRow(system, form, point.sites))

    def _by_period(self, system: System) -> Evaluation:
        periods = Periods(system)
        point, cavity = periods.fixed_point(start=self._start, **self.options)
        self._start = point.sites
        return _of_ep(point, tangents.ByPeriod(system, periods, point.sites, cavity))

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


def _of_ep(point: ep_smoother.FixedPoint, tangent: Callable[[System], float]) -> Evaluation:
    return Evaluation("ep", point.llf, tangent, point.converged, point.iterations, is_linear=True)
