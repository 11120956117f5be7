"""The log-likelihoods by name, each with a cheap stand-in that has the same gradient."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.system import System
from ssprobit.distributions import factorised
from ssprobit.exceptions import CollapseWarning, SpecificationError, warn
from ssprobit.inference.conditioning import without_points
from ssprobit.inference.ep import correction, ep_smoother, linearisation
from ssprobit.inference.ep.ep_smoother import is_long
from ssprobit.inference.ep.warm_starts import WarmStarts
from ssprobit.inference.gaussian import trials
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.panel import marginal, sizes, unit_correction, unit_ep
from ssprobit.inference.panel.by_unit import Start, UnitSolve
from ssprobit.inference.panel.unfolding import Unfolding
from ssprobit.inference.sampling import simulated_likelihood
from ssprobit.inference.smoothers import warn_unless
from ssprobit.inference.variational import elbo
from ssprobit.runtime import blas, parallel
from ssprobit.runtime.options import (
    check_choice,
    check_count,
    check_flag,
    check_options,
    check_positive,
)
from ssprobit.runtime.types import Array

OPTIONS = {
    "ep": ("tol", "maxiter", "correction"),
    "pfm": ("tol", "maxiter"),
    "mf": ("tol", "maxiter"),
    "simulated": ("nsim", "rng", "resample"),
}
# Differences of the simulated likelihood feel any slack in the sites that guide it.
_GUIDE_TOLERANCE = 1e-10
_TERMS_TOLERANCE = 1e-6  # their error is about its square
_ROUGH_TOLERANCE, _FAR, _FAR_PER_OBSERVATION = 0.1, 50.0, 0.003
_BLUR_OF_QUADRATURE = 0.025  # over that of the leading term: EP's sites only guide it
_LEAST_BLUR = 5.0  # tolerances. With rare events, a small correction is a sum of terms that cancel.
_MOST_SLACK_OF_QUADRATURE = 100.0
_UNRELIABLE_ERROR = 0.5
_UNRELIABLE_ESS = 10


class Differencing(NamedTuple):
    """How to take differences of a stand-in."""

    size: float
    is_one_sided: bool


# One side serves for a linear one. An ill-conditioned prior would round away a short step.
_CENTRAL, _LINEAR, _LONG = (
    Differencing(1e-5, False),
    Differencing(1e-5, True),
    Differencing(2e-3, False),
)


_ONE_SOLVE = Differencing(1e-4, True)  # by unit, each side costs a pass over the rows


class Evaluation(NamedTuple):
    """A log-likelihood. Up to a constant, `stand_in` touches it at the evaluated system."""

    method: str
    value: float
    stand_in: Callable[[System], float]
    converged: bool
    iterations: int
    error: float | None = None
    ess: float = math.inf
    step: Differencing = _CENTRAL
    # What `value` has beside EP's own, and `stand_in` lacks; or zero, and why.
    correction: tuple[float, str] = (0.0, "")
    # The terms of `stand_in`, each with its sign, where they have a gradient in the system.
    terms: tuple[tuple[float, linearisation.Linearisation], ...] = ()
    blur: float = 0.0  # what the slack in EP's sites may leave in a large correction
    # The gain at another system to second order, or NaN where the likelihood cannot tell it.
    parabola: Callable[[System], float] | None = None

    def gradient(
        self, pull_back: Callable[[linearisation.Linearisation], Array], size: int
    ) -> Array:
        """Return the gradient in a model's parameters, by their chain rule; or else NaN."""
        if len(self.terms) == 1:
            return pull_back(self.terms[0][1])
        found = [sign * pull_back(term) for sign, term in self.terms]
        return np.sum(found, axis=0) if found else np.full(size, np.nan)

    def without_slopes(self) -> "Evaluation":
        """Return a copy that holds none of the work space which a gradient needs."""
        return self._replace(stand_in=lambda system: math.nan, terms=(), parabola=None)

    def less(self, other: "Evaluation", restrict: Callable[[System], System]) -> "Evaluation":
        """Subtract the log-likelihood of some outcomes, to which `restrict` cuts a system."""
        return self._replace(
            value=self.value - other.value,
            stand_in=lambda system: self.stand_in(system) - other.stand_in(restrict(system)),
            converged=self.converged and other.converged,
            error=self.error and math.hypot(self.error, other.error or 0.0),
            correction=(self.correction[0] - other.correction[0], self.correction[1]),
            terms=(*self.terms, *((-sign, term) for sign, term in other.terms)),
            parabola=None,
        )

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

    def __init__(self, name: str, options: dict[str, Any], start: Start | None = None) -> None:
        self.name = check_choice("likelihood", name, OPTIONS)
        check_options(f"the {name!r} likelihood", options, (*OPTIONS[name], "progress"))
        self._progress = options.get("progress", False)
        self._start: Any = start and start.sites
        self._distances: Array | None = None  # along the system's free directions
        self._warm_starts = WarmStarts()
        self._latest: Any = start and start.solve  # a ScalarForm, or a UnitSolve
        self._maximum: marginal.Maximum | None = start and start.maximum
        self._size: sizes.Size | None = None  # of a panel, whose first system picks the solve
        self.slack = 1.0  # a factor on EP's tolerance where its sweeps are long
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
        if name == "ep":
            self.options["correction"] = check_flag("correction", options.get("correction", True))
        # Where quadrature serves it takes the place of EP and its correction, and costs less.
        self.wants_quadrature = bool(self.options.get("correction"))

    def evaluate(self, system: System, position: Array | None = None) -> Evaluation:
        """A `position` places the system among the earlier ones, as `WarmStarts` needs."""
        assert self.name == "ep" or not len(system.free), "only EP maximises along directions"
        if self.is_by_quadrature(system):
            top = self._by_quadrature(system)
            outcome = top.llf, top.stand_in, top.converged, top.iterations
            return Evaluation("ep", *outcome, step=_LINEAR, blur=top.blur, parabola=top.parabola)
        if system.rows.effects and not self._is_by_unit(system):
            inner = self.evaluate(Unfolding(system).system, position)
            return inner._replace(stand_in=lambda x: inner.stand_in(Unfolding(x).system), terms=())
        self._move_to(position)
        method = {"ep": self._ep, "simulated": self._simulated}.get(self.name, self._bound)
        warm, evaluation = self._start is not None, method(system)
        if evaluation.converged and math.isfinite(evaluation.value):
            self._remember(position, system)
            return evaluation
        self._start = self._distances = None
        return self.evaluate(system) if warm else evaluation

    def distances(self, system: System) -> Array:
        """Return where EP's likelihood is highest along a system's free directions."""
        return self._settled(system).distances

    def first_state(self, system: System) -> tuple[Array, Array]:
        """Return the first state's moments there, with the errors of those distances."""
        point = self._settled(system)
        warn_unless(point.converged, "ep", point.iterations)
        if isinstance(point, unit_ep.UnitPoint) and self.options["correction"]:
            return unit_correction.refined(point)[0].posterior.first_state
        return point.first_state

    def is_by_quadrature(self, system: System) -> bool:
        return self.wants_quadrature and marginal.serves(system)

    def _by_quadrature(self, system: System, floor: float = -math.inf) -> marginal.Maximum:
        tol = self.options["tol"] * min(self.slack, _MOST_SLACK_OF_QUADRATURE)
        top = marginal.maximum(system, tol, self.options["maxiter"], self._maximum, floor)
        if top.converged or self._maximum is None:
            self._maximum = top
        return top

    def _settled(
        self, system: System
    ) -> ep_smoother.FixedPoint | unit_ep.UnitPoint | marginal.Maximum:
        if self.is_by_quadrature(system):
            return self._by_quadrature(system)
        system = system if self._is_by_unit(system) else Unfolding(system).system
        point = self._fixed_point(system, tol=self.options["tol"], maxiter=self.options["maxiter"])
        self._start, self._distances = point.sites, point.distances
        return point

    def is_far_below(self, system: System, value: float, position: Array | None) -> bool:
        """Whether a few sweeps show the likelihood to be far below a value."""
        if self.name != "ep":
            return False
        floor = value - _FAR - _FAR_PER_OBSERVATION * len(system.observations)
        if self.is_by_quadrature(system):
            return self._by_quadrature(system, floor).llf < floor
        system = system if self._is_by_unit(system) else Unfolding(system).system
        self._move_to(position)
        if system.rows.effects:
            point = self._fixed_point(system, tol=_ROUGH_TOLERANCE, floor=floor)
        else:
            point = self._fixed_point(system, tol=_ROUGH_TOLERANCE * (10 if is_long(system) else 1))
        if point.converged and point.llf < floor:
            return True
        if point.converged:
            self._start, self._distances = point.sites, point.distances
        return False

    def _move_to(self, position: Array | None) -> None:
        if position is not None and (near := self._warm_starts.at(position)):
            self._start, self._distances = near

    def _remember(self, position: Array | None, system: System) -> None:
        if position is not None and self._distances is not None:
            self._warm_starts.add(position, self._start, self._distances, self._tolerance(system))

    def _tolerance(self, system: System) -> float:
        return self.options["tol"] * (self.slack if is_large(system) else 1.0)

    def _is_by_unit(self, system: System) -> bool:
        if not system.rows.effects:
            return False
        if self._size is None:
            if self.name != "ep":
                sizes.require_few_effects(system, f"The {self.name!r} likelihood")
            self._size = sizes.Size.of(system).check()
        return self.name == "ep" and self._size.prefers_units

    def start_at(self, position: Array | None) -> Start:
        """Return where a panel's smoother may start, among the earlier evaluations."""
        self._move_to(position)
        if isinstance(self._latest, UnitSolve):
            return Start(self._latest.bare(), self._start, self._maximum)
        return Start(maximum=self._maximum)

    @property
    def goes_by_unit(self) -> bool:
        """Whether this likelihood has met a panel that is solved unit by unit."""
        return isinstance(self._latest, UnitSolve) or self._maximum is not None

    def _fixed_point(
        self, system: System, **options: Any
    ) -> ep_smoother.FixedPoint | unit_ep.UnitPoint:
        """Sweep from the last sites. A system that still has its random effects goes by unit."""
        if system.rows.effects:
            self._free_work_space()
            self._latest = UnitSolve(system, Start(self._latest, self._start))
            return unit_ep.fixed_point(self._latest, **options)
        self._latest = ScalarForm(system) if self._latest is None else self._latest.of(system)
        return ep_smoother.fixed_point(
            self._latest, start=self._start, distances=self._distances, **options
        )

    def _free_work_space(self) -> None:
        if isinstance(self._latest, UnitSolve):
            self._latest = self._latest.bare()

    def continuing(self, other: "Likelihood") -> "Likelihood":
        """Start from where another of the same name has got to."""
        self._start, self._latest, self._size = other._start, other._latest, other._size
        self._warm_starts, self._distances = other._warm_starts, other._distances
        self._maximum = other._maximum
        self._free_work_space()
        return self

    def _ep(self, system: System) -> Evaluation:
        limits = {"tol": self._tolerance(system), "maxiter": self.options["maxiter"]}
        point = self._fixed_point(system, progress=self._progress, **limits)
        self._start, self._distances = point.sites, point.distances
        term = unit_correction.of(point) if self.options["correction"] else correction.UNWANTED
        if isinstance(point, unit_ep.UnitPoint):
            outcome = point.llf + term.value, point.stand_in, point.converged, point.iterations
            share = _BLUR_OF_QUADRATURE if unit_correction.is_exact(point) else 1.0
            blur = limits["tol"] * max(share * abs(term.value), _LEAST_BLUR * bool(term.value))
            return Evaluation("ep", *outcome, step=_ONE_SOLVE, correction=term[:2], blur=blur)
        return Evaluation(
            "ep",
            point.llf + term.value,
            slopes := linearisation.Linearisation(point),
            point.converged,
            point.iterations,
            step=_LONG if len(point.form.basis) else _LINEAR,
            correction=term[:2],
            terms=((1.0, slopes),),
        )

    def _bound(self, system: System) -> Evaluation:
        q = elbo.optimise(
            ScalarForm(without_points(system), "even"), self.name, start=self._start, **self.options
        )
        self._start = q.location

        def fixed_locations(other: System) -> float:
            latent = elbo.JointLatent(ScalarForm(without_points(other), "even"), self.name)
            return factorised.evaluate(latent, q.location).objective

        return Evaluation(self.name, q.elbo, fixed_locations, q.converged, q.iterations)

    def _simulated(self, system: System) -> Evaluation:
        form = ScalarForm(without_points(system))
        trials.require_whole(form.observations)
        point = ep_smoother.fixed_point(form, _GUIDE_TOLERANCE, start=self._start)
        self._start = point.sites
        nsim, seed, resample = (self.options[name] for name in OPTIONS["simulated"])
        llf, error, ess = simulated_likelihood.simulate_likelihood(
            form, point.sites, nsim, seed, resample, self._progress
        )
        # The estimate is unbiased whether or not its guide converged.
        return Evaluation("ep", llf, lambda other: self.evaluate(other).value, True, 0, error, ess)


def is_large(system: System) -> bool:
    """Whether sweeps are what a search spends its time on."""
    return bool(system.rows.effects) or is_long(system)


def own_threads(system: System) -> AbstractContextManager[None]:
    """Keep BLAS to one thread during a search, unless large matrices take most of its time."""
    unknowns = sizes.Size.of(system).shared if system.rows.effects else system.k_states
    return blas.for_matrices_of(unknowns)


def by_independent_rows(system: System) -> Array:
    """Return terms for each row of a panel whose states are known. See `UnitPoint.llf_by_row`."""
    return unit_correction.llf_by_row(unit_ep.fixed_point(UnitSolve(system), _TERMS_TOLERANCE))


def gain_of_exact_fits(system: System, count: int) -> float:
    """Return what a series' first `count` numbers gain by a smaller variance than any later one's.

    Free first values fit them exactly, so that without noise their density would be infinite.
    """
    seen = system.observations
    if system.rows.effects or not len(seen.points):
        return 0.0
    form = ScalarForm(replace(system, free=system.free[:0]))
    variance = ep_smoother.fixed_point(form, _ROUGH_TOLERANCE).space.trace.variance[: form.count]
    logs, gain = np.log((1 + variance) * form.scale**2)[seen.points], 0.0
    for series in np.unique(seen.series[seen.points]):
        first, later = np.split(logs[seen.series[seen.points] == series], [count])
        gain += np.maximum(later.min() - first, 0.0).sum() / 2 if len(later) else 0.0
    return gain
