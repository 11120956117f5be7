"""The doubt about estimated parameters, and what it does to the states."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core.system import System
from ssprobit.estimation import curvature, information, nodes, profile, sandwich
from ssprobit.estimation.concentration import INTEGRATED, Concentration
from ssprobit.estimation.estimates import Estimates, Nodes
from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.exceptions import FlatLikelihoodWarning, SpecificationError, collecting, warn
from ssprobit.inference import smoothers
from ssprobit.inference.records import Smoothed
from ssprobit.results.span import Span
from ssprobit.results.uncertainty.best_values import PANEL_TOLERANCE, TOLERANCE, BestValues
from ssprobit.runtime import covariance
from ssprobit.runtime.differences import replaced
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.model.parametric import Instance
from ssprobit.specification.parameters.declarations import Role

_FELT = 0.1  # of a state's deviation. A flat parameter may double many times over.


class Errors:
    def __init__(self, span: Span, estimates: Estimates, known: dict[str, Any]) -> None:
        """`known` is that of `Inference`."""
        smoothed, self._of_fit = known.get("smoothed"), known.get("concentration")
        # By unit, a step in a parameter moves the states far more than EP's usual tolerance does.
        self._by_unit = smoothed if smoothed and smoothed.start else None
        self._span, self._estimates = span, estimates
        self._profiles: dict[float | None, Array] = {}
        self._slopes: dict[int, Array] = {}
        self._best_slopes: dict[int, Array] = {}
        start = self._by_unit.start if self._by_unit else known.get("start")
        self.best = BestValues(span, estimates, start, self._of_fit)
        self.is_sandwich = estimates.cov_type in sandwich.TYPES

    @cached_property
    def cov(self) -> Array:
        """The covariance of the estimates, or else the one at parameters that were given."""
        plain, k = self._plain_cov, len(self._estimates.names)
        if not self._has_sandwich_of_parameters or np.isnan(plain).all():
            return plain
        return np.where(np.isnan(plain), np.nan, self._joint_sandwich[:k, :k])

    def lent(self) -> Estimates:
        """Return the estimates as results on other rows take them."""
        cov = None if self._estimates.cov is None else self.cov
        lent_nodes = self._estimates.lent_nodes or self._to_lend
        return replace(self._estimates, cov=cov, borrowed=True, lent_nodes=lent_nodes)

    def _to_lend(self) -> Nodes:
        """Other rows have no groups, so they borrow what these rows' clusters add."""
        is_clustered = self._estimates.cov_type == "cluster"
        return self.nodes._replace(of_static_states=self.beyond_the_model if is_clustered else None)

    @cached_property
    def nodes(self) -> Nodes:
        """What a fit leaves unknown about the parameters."""
        estimates, specification = self._estimates, self._span.specification
        if estimates.lent_nodes is not None:
            return estimates.lent_nodes()
        if estimates.cov is None or estimates.cov_type in ("none", "posterior"):
            return Nodes.known(estimates.params)
        with collecting():  # at trial values
            return nodes.of_fit(specification.own(), estimates, self.cov, specification.priors)

    @property
    def are_absent(self) -> bool:
        """Whether they add nothing to the states' own uncertainty."""
        is_known = np.array_equal(self.nodes.params, [self._estimates.params])
        return is_known and not (len(self.nodes.moves) or self.is_sandwich)

    @cached_property
    def freedom(self) -> float:
        """That of Student's t, by which estimates are tested. It is infinite without clusters."""
        estimates, system = self._estimates, self._span.history.whole.system
        return sandwich.freedom(estimates.cov_type, estimates.cov_kwds or {}, system)

    @cached_property
    def variances(self) -> list[str]:
        """The names of the free parameters that are variances."""
        return profile.variance_names(self._objective(), self._estimates)

    @cached_property
    def are_correlations(self) -> Array:
        """Marks the parameters that are correlations."""
        declared = self._objective().model.parameters(self._estimates.params)
        return np.array([each.role is Role.CORRELATION for each in declared], dtype=bool)

    def profile(self, alpha: float | None) -> Array:
        """Return their tests of zero and, with `alpha`, their intervals."""
        if not self._estimates.is_maximum:
            raise ValueError(
                "A profile likelihood needs parameters that fit() estimated on this sample, "
                "without bounds."
            )
        if alpha is None and self._profiles:
            return next(iter(self._profiles.values()))
        if alpha not in self._profiles:
            self._profiles[alpha] = profile.table(self._objective(), self._estimates, alpha)
        return self._profiles[alpha]

    @cached_property
    def nearby(self) -> list[tuple[float, Array]]:
        """For each parameter, a small step and the vector that takes it."""
        params, objective = self._estimates.params, self._objective()
        steps = objective.steps(params, HESSIAN_STEP)
        for j in range(len(params)):  # beside an edge, such as that of the possible correlations
            trials = steps[j] * (-0.5) ** np.arange(40)
            moves = (replaced(params, j, params[j] + step) for step in trials)
            steps[j] = trials[next((k for k, x in enumerate(moves) if objective.is_valid(x)), 0)]
        return list(zip(steps, params + np.diag(steps), strict=True))

    @cached_property
    def intercept_slopes(self) -> dict[int, Array]:
        """The signal's slopes in the parameters that move its intercept, as coefficients do."""
        own = self._span.history.whole.system.rows.intercept
        if not np.nan_to_num(own).any() and self._estimates.params.all():
            return {}
        slopes = (np.nan_to_num(self.system(x).rows.intercept - own) / h for h, x in self.nearby)
        return {j: each for j, each in enumerate(slopes) if each.any()}

    @property
    def uncertain(self) -> list[int]:
        """The estimates whose doubt the states lack. A posterior's states carry it already."""
        cov = self._estimates.cov
        return [] if cov is None or self._estimates.cov_type == "posterior" else _with_errors(cov)

    def state_slope(self, j: int) -> Array:
        """Return the slope of the smoothed means in one parameter."""
        if j not in self._slopes:
            step, moved = self.nearby[j]
            change = self._smoothed(moved, self._central).moments.mean - self._central.moments.mean
            self._slopes[j] = change[self._span.first_period :] / step
        return self._slopes[j]

    @cached_property
    def static(self) -> Array:
        """The positions of the states that are unknown and never move."""
        dynamics = self._span.history.whole.system.dynamics
        return np.flatnonzero(dynamics.static_states & (dynamics.initial_cov.diagonal() > 0))

    @cached_property
    def estimated(self) -> Array:
        """Those of them that have estimates: not ones whose regressor adds nothing."""
        return np.setdiff1d(self.static, self.best.concentration.idle)

    def of_static_states(self, given_cov: Array) -> tuple[Array, Array]:
        """Return the static states' covariance with the parameters, and their own in full.

        The latter is the `given_cov`, at the parameters, plus J V J', where V is the parameters'
        covariance and J holds the states' slopes in them; or else the sandwich that was asked for.
        """
        k, own = len(self._estimates.names), given_cov[np.ix_(self.static, self.static)]
        if self.is_sandwich and len(self.static):
            self.require_sandwich()
            if self._has_sandwich_of_parameters and self._estimates.cov is not None:
                return self._joint_sandwich[:k, k:], self._joint_sandwich[k:, k:]
            own = self._sandwich([], self.static)[k:, k:]
        moves = self._static_slopes(self.uncertain, self.static)
        cross = np.nan_to_num(self.cov) @ moves if moves.any() else moves
        return cross, own + moves.T @ cross

    @cached_property
    def beyond_the_model(self) -> Array:
        """The independent errors (any, static states) that a sandwich adds to the model's.

        Where it is the smaller, the model's stand.
        """
        if (lent := self.nodes.of_static_states) is not None:
            return lent
        if not self.is_sandwich or self.refusal or not len(self.static):
            return np.empty((0, len(self.static)))
        moves, given_cov = self._static_slopes(self.uncertain, self.static), self._moments[1]
        plain = given_cov[np.ix_(self.static, self.static)]
        plain = plain + moves.T @ np.nan_to_num(self.cov) @ moves if moves.any() else plain
        whiten = covariance.inverse_root(plain)
        ratios, axes = np.linalg.eigh(whiten @ self.of_static_states(given_cov)[1] @ whiten.T)
        return (plain @ whiten.T @ axes * np.sqrt(np.maximum(ratios - 1, 0.0))).T[ratios > 1]

    @cached_property
    def undetermined(self) -> Array:
        """Marks the static states that are idle, or that move when a flat parameter doubles.

        A correlation cannot double again and again, so it must move them by a whole deviation.
        """
        estimates, is_idle = self._estimates, np.isin(self.static, self.best.concentration.idle)
        if not (estimates.flat and len(self.static)):
            return is_idle
        flat = [estimates.names.index(name) for name in estimates.flat]
        reach = np.where(self.are_correlations, _FELT, 1.0) * estimates.params
        moves = np.abs(self._static_slopes(flat, self.static).T * reach).max(axis=1)
        return is_idle | (moves**2 > _FELT**2 * self._moments[1].diagonal()[self.static])

    def require_sandwich(self) -> None:
        if self.refusal:
            raise SpecificationError(self.refusal)

    @cached_property
    def refusal(self) -> str:
        """Why the static states cannot have the sandwich that was asked for, if they cannot."""
        if self._estimates.cov_type == "cluster" and self._estimates.borrowed:
            return (
                "The new rows have no groups, so the static states have no clustered errors. Pass "
                'refit=True and fit_kwargs={"cov_kwds": {"groups": ...}}, with every row\'s.'
            )
        if self.is_sandwich and self._static_states_are_random:
            return (
                "The variance of the static states is estimated, so they are random effects, and "
                "have no robust errors. Use the default cov_type."
            )
        return ""

    @cached_property
    def _static_states_are_random(self) -> bool:
        """Whether some variance is felt through their prior alone."""
        free = [j for j in _with_errors(self._plain_cov) if len(self.static)]
        free = [j for j in free if self._estimates.names[j] in self.variances]
        if not free:
            return False
        vectors = [self._estimates.params, *(self.nearby[j][1] for j in free)]
        values = self._moments[0][self.static]
        given = (self.system(x).given_first(self.static, values) for x in vectors)
        llfs = [sandwich.log_likelihood(each) for each in given]
        return any(each == llfs[0] for each in llfs[1:])

    @property
    def _has_sandwich_of_parameters(self) -> bool:
        """Estimates that were lent, or that have a `cov` without `cov_kwds`, hold it already."""
        estimates = self._estimates
        is_own = estimates.cov_kwds is not None and not estimates.borrowed
        return self.is_sandwich and (estimates.cov is None or is_own)

    @cached_property
    def _plain_cov(self) -> Array:
        estimates, names = self._estimates, self._estimates.names
        if estimates.cov is not None:
            return estimates.cov
        free = [j for j, name in enumerate(names) if name not in estimates.fixed]
        objective = self._objective()
        quadratic = curvature.about(
            objective, estimates.params, free if estimates.cov_type != "none" else []
        )
        cov, flat, *_ = information.uncertainty(objective, quadratic, estimates.cov_type)
        if flat:
            warn(
                f"The likelihood has no maximum near the given {listed(names[j] for j in flat)}, "
                "so there are no standard errors. Estimate the parameters with fit().",
                FlatLikelihoodWarning,
            )
        return cov

    @cached_property
    def _joint_sandwich(self) -> Array:
        static = self.static[:0] if self._static_states_are_random else self.static
        return self._sandwich(_with_errors(self._plain_cov), static)

    def _sandwich(self, free: list[int], static: Array) -> Array:
        """Return the sandwich of all the parameters and some states. Only `free` ones vary.

        Other first values that the likelihood is maximised over, as a fixed seasonal's, vary too.
        """
        estimates, k = self._estimates, len(self._estimates.names)
        shown = slice(k + len(static))
        static = np.r_[static, np.setdiff1d(self.best.concentration.states, self.static)]
        of_params = np.zeros((k, len(free)))
        if free:
            of_params[free] = covariance.root(self._plain_cov[np.ix_(free, free)])
        of_states = covariance.root(self._moments[1][np.ix_(static, static)])
        follow = self._static_slopes(free, static).T @ of_params
        root = np.block([[of_params, np.zeros((k, len(static)))], [follow, of_states]])
        influence = sandwich.influences(
            lambda x: self.system(x[:k]).given_first(static, x[k:]),
            np.r_[estimates.params, self._moments[0][static]],
            root,
        )
        system, options = self._span.history.whole.system, estimates.cov_kwds or {}
        if len(influence) == system.nperiods:
            influence[: self._span.specification.burn] = 0.0
        clock = self._span.specification.places(self._span.history).clock
        of_data = sandwich.covariance_of(influence, estimates.cov_type, options, system, clock)
        # The prior errs too. Without it, a coefficient that the data leave open would look known.
        has_prior = ~np.isin(static, self.best.concentration.states)
        prior = self.best.concentration.of(system).dynamics.initial_cov
        whiten = covariance.inverse_root(prior[np.ix_(static[has_prior], static[has_prior])])
        of_prior = whiten @ root[k:][has_prior] @ root.T
        return (of_data + of_prior.T @ of_prior)[shown, shown]

    def _static_slopes(self, free: list[int], static: Array) -> Array:
        found = np.zeros((len(self._estimates.names), len(static)))
        for j in free if len(static) else ():
            found[j] = (self._best_slope(j) if self.best else self.state_slope(j)[-1])[static]
        return found

    def _best_slope(self, j: int) -> Array:
        if j not in self._best_slopes:
            (step, moved), central = self.nearby[j], self.best.moments[0]
            self._best_slopes[j] = (self.best.moments_in(self.system(moved))[0] - central) / step
        return self._best_slopes[j]

    def system(self, params: Array) -> System:
        """Return the system of the whole history at other parameters."""
        return self._instance.system(params)

    @cached_property
    def _instance(self) -> Instance:
        return self._span.specification.instance(self._span.history, self._estimates.params)

    @cached_property
    def _central(self) -> Smoothed:
        if self._by_unit and self._by_unit.options["tol"] <= PANEL_TOLERANCE:
            return self._by_unit
        return self._smoothed(self._estimates.params, self._by_unit)

    @property
    def _moments(self) -> tuple[Array, Array]:
        """Those of the static states, among all, given the parameters."""
        if self.best:
            return self.best.moments
        return self._central.moments.mean[-1], self._central.last_cov

    def _smoothed(self, params: Array, near: Smoothed | None) -> Smoothed:
        system = self.system(params)
        options = {"tol": PANEL_TOLERANCE if smoothers.goes_by_unit(system) else TOLERANCE}
        return smoothers.smooth(system, "ep", options, True, near and near.start)

    def _objective(self) -> Objective:
        estimates = self._estimates
        seeded = {x: each for x, each in estimates.options.items() if x not in ("tol", "maxiter")}
        own = self._span.specification.own()
        return Objective.smooth(own, estimates.likelihood, seeded, self.concentration)

    @cached_property
    def concentration(self) -> Concentration:
        """That of the likelihood of the model's own sample."""
        if self._estimates.cov_type == "posterior":
            return INTEGRATED
        if self._of_fit is not None:
            return self._of_fit
        specification = self._span.specification
        system = specification.own().system(self._estimates.params)
        return Concentration.steady(
            system, specification.description.first_values, specification.burn
        )


def _with_errors(cov: Array) -> list[int]:
    return np.flatnonzero(~np.isnan(cov.diagonal())).tolist()
