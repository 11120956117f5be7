"""A model's ways to estimate its parameters."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from ssprobit.core.system import System
from ssprobit.data import tables
from ssprobit.data.types import Params
from ssprobit.estimation import (
    information,
    maximum_likelihood,
    noise_check,
    posterior,
    prior_check,
    regression_check,
    sandwich,
    search,
)
from ssprobit.estimation.estimates import Estimates, LogLikelihood
from ssprobit.estimation.objective import Objective
from ssprobit.estimation.typical_step import OverTypicalStep
from ssprobit.estimation.with_priors import Penalised
from ssprobit.exceptions import ApproximationWarning, DataError, SpecificationWarning, warn, without
from ssprobit.inference import likelihoods, smoothers
from ssprobit.models.base.likelihood_methods import LikelihoodMethods
from ssprobit.results.posterior import PosteriorResults
from ssprobit.results.results import ProbitResults
from ssprobit.runtime import kernels
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import check_choice, check_count, listed
from ssprobit.runtime.parallel import fixed_seed, progress_bar
from ssprobit.runtime.types import Array, Seed
from ssprobit.specification import priors as prior_tools
from ssprobit.specification.model.parametric import Parametric
from ssprobit.specification.priors import Prior

# Arguments of statsmodels that choose between ways to differentiate or to return the same thing.
_MOOT = ("optim_score", "optim_complex_step", "optim_hessian", "low_memory", "full_output")
_USUAL_EVALUATIONS = 20  # of the likelihood in a fit, for each of the first three parameters


class _Priors(dict[str, Any]):
    """What is assigned to it reaches the model."""

    def __init__(self, model: "Fitting", priors: dict[str, Any]) -> None:
        super().__init__(priors)
        self._model = model

    def __setitem__(self, name: str, prior: Any) -> None:
        super().__setitem__(name, prior)
        self._model._priors = {**vars(self._model).get("_priors", {}), name: prior}

    def update(self, *args: Any, **kwargs: Any) -> None:
        for name, prior in dict(*args, **kwargs).items():
            self[name] = prior

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Fitting(LikelihoodMethods, built_in=True):
    @overload
    def fit(
        self,
        start_params: Params = None,
        transformed: bool = True,
        includes_fixed: bool = False,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        method: str = "lbfgs",
        maxiter: int | None = None,
        *,
        likelihood: str = "ep",
        return_params: Literal[False] = False,
        **options: Any,
    ) -> ProbitResults: ...
    @overload
    def fit(
        self, start_params: Params = None, *, return_params: Literal[True], **options: Any
    ) -> Array: ...

    def fit(
        self,
        start_params: Params = None,
        transformed: bool = True,
        includes_fixed: bool = False,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        method: str = "lbfgs",
        maxiter: int | None = None,
        *,
        likelihood: str = "ep",
        priors: Mapping[str, Any] | None = None,
        disp: bool = False,
        return_params: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> ProbitResults | Array:
        """Estimate the parameters by maximum likelihood.

        The likelihood is concentrated over the static coefficients that have only a default prior.
        Their estimates are in the results' `coefficients`.

        Parameters
        ----------
        start_params : array_like or mapping, optional
            By default the model's own. Other ranges of each persistence are tried as well.
        transformed, includes_fixed : bool
            Whether `start_params` are constrained, and whether they include the fixed ones.
        cov_type : {"approx", "opg", "robust", "cluster", "HAC", "none"}
            The inverse of the observed information (the default, also called "oim"); the outer
            product of the EP filter's scores; one of three sandwich estimators, which apply to
            static states too; or none. "cluster" and "HAC" need a model in which no state moves.
            With sampling weights, such a model's default is "robust".
        cov_kwds : mapping, optional
            For "cluster", the `groups`: labels or the name of a column, or two of these. For "HAC",
            `maxlags`. For both, `use_correction`, as in statsmodels.
        method : str
            The statsmodels optimiser: "lbfgs", "bfgs", "nm", "powell" and others.
        maxiter : int, optional
            The limit on its iterations.
        likelihood : {"ep", "pfm", "mf", "simulated"}
            See `loglike`. The simulated one keeps its random numbers throughout the search.
        priors : mapping, optional
            Find the posterior's mode instead, under these priors and the model's own for the rest.
            See `fit_bayes`. With `sd_prior` it is the mode of the standard deviation.
        disp : bool
            Whether the optimiser prints its messages.
        return_params : bool
            Return only the estimates.
        progress : bool, optional
            Whether to count evaluations as they run. By default only for slow work on a terminal.
        **options
            `correction` for EP's likelihood, `nsim` and `rng` for the simulated one, `callback`,
            and the optimiser's own. As in statsmodels, its `bounds` are on the untransformed
            parameters.

        Returns
        -------
        ProbitResults

        Raises
        ------
        SpecificationError
            If the model is not identified, as with collinear regressors.

        Warns
        -----
        BoundaryWarning
            If an estimate is at the edge of its range, as a variance of zero is, or a regressor
            separates the outcomes.
        FlatLikelihoodWarning
            If the data do not pin a parameter down.
        ConvergenceWarning
            If the search stopped short.
        """
        check_choice("likelihood", likelihood, likelihoods.OPTIONS)
        own = {"simulated": ("nsim", "rng"), "ep": ("correction",)}.get(likelihood, ())
        search.check(method, options, (*own, *_MOOT))
        settings = {name: value for name, value in options.items() if name not in (*own, *_MOOT)}
        settings.update(disp=disp, **({} if maxiter is None else {"maxiter": maxiter}))
        start = self._start(start_params, transformed, includes_fixed)
        cov_type = information.checked_type(cov_type or self._usual_cov_type(start))
        cov_kwds = self._sandwich_options(cov_type, cov_kwds, start)
        own_options = {name: options[name] for name in own if name in options}
        how = method, settings, "none" if return_params else cov_type
        working = self._detached()
        with likelihoods.own_threads(first := working._checked_system(start)):
            self._require_outcomes(first)
            self._check_estimable(first, priors is not None)
            self._require_identified(first, priors)
            objective = likelihood, own_options
            estimates, known = self._maximum(
                working, first, start, priors, objective, how, progress
            )
        if return_params:
            return estimates.params if includes_fixed else estimates.params[self._free]
        # A flat likelihood has been warned of, and a poor approximation there is no news.
        silenced = [ApproximationWarning] if estimates.flat else []
        with without(*silenced):
            results = self._results(replace(estimates, cov_kwds=cov_kwds), **known)
            smoothers.check_digits(results._span.system)
            # Smoothing checks EP, on which a fit by quadrature does not rest.
            if likelihood != "ep" or known["start"] is None or known["start"].maximum is None:
                results = results.smooth()
                smoothers.check_estimates(known["concentration"].of(results._span.system))
        regression_check.check(results._specification.own(), estimates, results._span.system)
        return results

    def fit_bayes(
        self,
        priors: Mapping[str, Any] | None = None,
        nsim: int = 1000,
        rng: Seed = None,
        *,
        likelihood: str = "ep",
        correction: bool = True,
        progress: bool | None = None,
    ) -> PosteriorResults:
        """Integrate over the parameters, so that every result carries their uncertainty.

        Parameters
        ----------
        priors : mapping, optional
            For some parameters, a continuous scipy.stats distribution on the parameter's own scale,
            or an `sd_prior`. The others have the model's own `priors`. They are independent, and
            restricted to values that make a valid model.
        nsim : int
            The effective sample size to reach.
        rng : int or Generator, optional
            The seed of the draws.
        likelihood : {"ep", "pfm", "mf", "simulated"}
            See `loglike`. "simulated" reweights EP's draws to the exact posterior.
        correction : bool
            Whether EP's likelihood has the leading term of its error added.
        progress : bool, optional
            Whether to show a progress bar. By default only for slow work on a terminal.

        Returns
        -------
        PosteriorResults

        Warns
        -----
        CollapseWarning
            If far fewer than `nsim` draws are effective.
        """
        check_limit("draws", check_count("nsim", nsim, 20), "Ask for fewer.")
        options = {
            "nsim": int(nsim),
            "rng": fixed_seed(rng),
            "likelihood": check_choice("likelihood", likelihood, likelihoods.OPTIONS),
        }
        if likelihood == "ep" or not correction:
            options["correction"] = likelihoods.Likelihood(
                likelihood, {"correction": correction}
            ).options["correction"]
        chosen, working = self._priors_with({} if priors is None else priors), self._detached()
        if (start := working._instance().start()) is not None:
            self._check_estimable(first := working._checked_system(start), True)
            self._require_identified(first, priors)
        own = working._specification().own()
        # On the probit scale, the default priors are never so far off that the draws miss it.
        is_own = bool(priors or vars(self).get("_priors")) or self._overrides("priors")
        doubts = is_own or bool(own.inputs.reading.measured.any())
        with kernels.repeating(nsim):
            found = posterior.sample(own, chosen, self._fixed, options, progress, doubts)
        results = self._posterior_results(found)
        smoothers.smooth(
            results._span.system, "ep", {}
        )  # for its warnings: the components keep quiet
        smoothers.check_estimates(results._span.system)
        regression_check.check(own, results._estimates, results._span.system)
        return results

    @property
    def priors(self) -> dict[str, Any]:
        """The priors that `fit_bayes` uses unless given others. A subclass may declare them."""
        return _Priors(self, {**self._default_priors(), **vars(self).get("_priors", {})})

    @priors.setter
    def priors(self, priors: Mapping[str, Any]) -> None:
        self._priors = dict(priors)

    def _default_priors(self) -> dict[str, Prior]:
        return {}

    def _priors_with(self, given: Mapping[str, Any]) -> dict[str, Prior]:
        declared = self.priors
        if self._overrides("priors"):
            declared = {**self._default_priors(), **declared}
        return prior_tools.resolve(list(self.param_names), list(self._fixed), declared, given)

    def fit_constrained(
        self, constraints: dict[str, float], start_params: Params = None, **fit_kwds: Any
    ) -> ProbitResults:
        """Estimate the parameters with some of them fixed.

        Parameters
        ----------
        constraints : dict
            The fixed values, by name.
        start_params, **fit_kwds
            See `fit`.

        Returns
        -------
        ProbitResults
        """
        if states := [
            x for x in constraints if x in self.state_names and x not in self.param_names
        ]:
            raise ValueError(
                f"{listed(states)} is a state, and only parameters can be fixed. Leave its "
                "regressor out, and pass the fixed term as offset=."
            )
        twin = copy.copy(self)  # other threads must not see the constraints
        with twin.fix_params(constraints):
            results = twin.fit(start_params, **fit_kwds)
        if not isinstance(results, ProbitResults):
            return results
        self._system_at(results._estimates.params)
        return type(results)(results._inference, self)

    def _usual_cov_type(self, params: Array) -> str:
        if self._call.settings.get("weight_factor") is None:
            return "approx"
        has_clusters = sandwich.has_independent_rows(self._detached()._system_at(params))
        return "robust" if has_clusters else "approx"

    def _sandwich_options(
        self, cov_type: str, cov_kwds: Mapping[str, Any] | None, params: Array
    ) -> dict[str, Any] | None:
        if cov_type not in sandwich.TYPES and not cov_kwds:
            return None
        system, labels = self._detached()._system_at(params), self._sample.labels
        own = [
            pd.DataFrame(self._sample.tables.get(x)).reset_index(drop=True)
            for x in ("unit", "groups")
        ]
        frame = tables.with_levels(getattr(self.data, "frame", pd.DataFrame(index=labels.index)))
        data = {name: x for each in (*own, frame) for name, x in each.items()}
        return sandwich.checked_options(cov_type, cov_kwds, system, labels, data)

    def _maximum(
        self,
        working: "Fitting",
        first: System,
        start: Array,
        priors: Mapping[str, Any] | None,
        likelihood: tuple[str, dict[str, Any]],
        how: tuple[str, dict[str, Any], str],
        progress: bool | None,
    ) -> tuple[Estimates, dict[str, Any]]:
        """Return the estimates, and what their results need not find again."""
        concentration = working._concentration(first)
        concentration.warn_of_separation(self.state_names)
        own = working._specification().own()
        chosen = {} if priors is None else self._priors_with(priors)
        stepped = OverTypicalStep.for_priors(own, chosen)
        if priors is None:
            rescaled = set(own.gap.positions) & set(self._free)
            stepped = OverTypicalStep(own, np.isin(range(len(start)), list(rescaled)))
        family: Parametric = stepped if own.gap.positions else own
        unpenalised = family
        given, start = start, stepped.over_step(start)
        if priors is not None:
            family = penalised = Penalised(family, chosen, start, self._fixed)
            start = penalised.first
        objective = Objective.smooth(family, *likelihood, concentration)
        with (
            noise_check.blaming_the_noise(own, given, list(self._free) if priors is None else []),
            progress_bar(None, "Fitting", progress) as bar,
            kernels.repeating(_USUAL_EVALUATIONS * min(len(self._free), 3)),
        ):
            objective.on_evaluation = bar.update
            estimates = maximum_likelihood.maximise(objective, start, list(self._fixed), *how)
        evaluation = objective.report(estimates.params).checked()
        smoother_start = objective.start_at(estimates.params)
        values = dict(zip(estimates.names, estimates.params, strict=True))
        llf = evaluation.value - sum(x.log_density(values[name]) for name, x in chosen.items())
        if chosen:
            mode = estimates.params[None]
            prior_check.warn_of(
                prior_check.far_from_the_maximum(unpenalised, chosen, mode, concentration)
            )
            estimates = replace(estimates, priors={name: x.stored() for name, x in chosen.items()})
        maximum_likelihood.warn_of(estimates := stepped.restored(estimates))
        value = LogLikelihood(llf, evaluation.error, *evaluation.correction)
        return estimates, {"llf": value, "start": smoother_start, "concentration": concentration}

    def _require_outcomes(self, system: System) -> None:
        if not len(system.seen_from(self.loglikelihood_burn).observations):
            raise DataError(
                "No outcome enters the likelihood: each is missing, has no weight, lacks a lag or "
                "lies in the burn-in. Check the outcomes, or use a shorter lag."
            )

    def _check_estimable(self, system: System, has_priors: bool) -> None:
        """Warn of a category that never occurs, and of a series that never leaves its limit."""
        seen = system.observations
        shown = np.isin(range(system.k_endog), seen.series[seen.points])
        if (hidden := np.flatnonzero(system.outcomes.measured & ~shown)).size:
            warn(
                f"{listed(self._series_names[i] for i in hidden)} has no value within its limits, "
                "so the data say almost nothing about its scale. Check the limits, or use a "
                "binary series that says whether it is at a limit.",
                SpecificationWarning,
            )
        if (complaint := self._absent_categories(system)) and not has_priors:
            warn(complaint, SpecificationWarning)

    def _require_identified(self, system: System, priors: Mapping[str, Any] | None) -> None:
        """A backtest's window may lack what the sample has, and only its forecasts matter."""
        if not self._call.settings.get("is_window"):
            given = {*self._fixed, *(priors or ()), *vars(self).get("_priors", ())}
            estimated = set(self.param_names) - given
            self._check_identified(system.seen_from(self.loglikelihood_burn), estimated)

    def _check_identified(self, system: System, estimated: set[str]) -> None:
        """Refuse a model in which the data cannot determine states, or `estimated` parameters."""

    def _absent_categories(self, system: System) -> str:
        seen = zip(self.categories or (), system.outcomes.tallies[0].sum(axis=0), strict=False)
        absent = [label for label, occurs in seen if not occurs]
        if not absent:
            return ""
        return (
            f"The category {listed(absent)} never occurs, so maximum likelihood cannot place its "
            "cut points. Drop it from the categories, merge it with a neighbour, or use fit_bayes."
        )

    def _start(self, start_params: Any, transformed: bool, includes_fixed: bool) -> Array:
        if start_params is None:
            transformed = includes_fixed = True
            try:
                start_params = self.start_params if len(self.param_names) else []
            except NotImplementedError:
                raise ValueError(
                    "Define start_params on the model, or pass them to fit()."
                ) from None
        includes_fixed = includes_fixed or np.size(start_params) == len(self.param_names)
        start = self._full_params(start_params, transformed, includes_fixed)
        if len(start) != len(self.param_names):
            raise ValueError("Define param_names or start_params on the model before fitting it.")
        for name, value in self._fixed.items():
            start[list(self.param_names).index(name)] = value
        return start

    def _results(self, estimates: Estimates, **known: Any) -> ProbitResults:
        raise NotImplementedError

    def _posterior_results(self, found: posterior.Posterior) -> PosteriorResults:
        raise NotImplementedError
