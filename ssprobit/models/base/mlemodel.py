"""`ProbitMLEModel`: every inference method of `MLEModel`, for a probit observation equation."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, NoReturn, overload

import numpy as np

from ssprobit.data.history import History
from ssprobit.data.types import BySeries, Params
from ssprobit.estimation import information, maximum_likelihood, posterior, regression_check, search
from ssprobit.estimation import priors as prior_tools
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.objective import Objective
from ssprobit.estimation.parametric import Parametric
from ssprobit.estimation.priors import Prior
from ssprobit.estimation.with_priors import Penalised
from ssprobit.exceptions import SpecificationError, SpecificationWarning, warn
from ssprobit.inference import likelihoods, smoothers
from ssprobit.models.base.likelihood_methods import LikelihoodMethods
from ssprobit.models.rebuilding.family import Family
from ssprobit.models.rebuilding.source import Source
from ssprobit.results.posterior import PosteriorResults
from ssprobit.results.results import ProbitResults
from ssprobit.runtime.options import check_choice, check_count, listed
from ssprobit.runtime.parallel import fixed_seed, progress_bar
from ssprobit.runtime.types import Array, Seed
from ssprobit.system import System

# Arguments of statsmodels that choose between ways to differentiate or to return the same thing.
_MOOT = ("optim_score", "optim_complex_step", "optim_hessian", "low_memory", "full_output")


class ProbitMLEModel(LikelihoodMethods):
    """A state-space model of binary series, declared as an `MLEModel` is.

    ::

        y_t = 1[z_t > 0]
        z_t = obs_intercept + design θ_t + N(0, obs_cov)
        θ_t+1 = state_intercept + transition θ_t + selection N(0, state_cov)

    `obs_cov` starts as the identity, and the other matrices as zeros.

    Parameters
    ----------
    endog : array_like
        The outcomes, with a column for each series: 0/1, -1/+1, booleans, or text such as "yes"
        and "no". A missing value is a time step without an update.
    k_states : int
        The number of states.
    exog : array_like, optional
        Regressors, kept as the float array ``self.exog``. They may be missing only in rows
        where every outcome is.
    dates, freq : optional
        Labels for data without an index, and their frequency.
    event : optional
        The label that counts as 1, where that is not evident; or a mapping from series to labels.
    time : array_like, optional
        Each row's time, as numbers, dates or periods. Rows with the same time share a state, and
        may come in any order. A subclass then sees `nperiods` and `time_steps`, the units from
        each period to the next. Its state matrices may have a slice for each period; constant
        ones describe one unit.
    time_unit : float, str or Timedelta, optional
        The length of one step: by default 1 for numbers, the frequency for periods and the
        commonest gap for dates. With "step", every gap is one.
    trials : array_like, optional
        The number of trials in each row, of which `endog` counts the events.
    offset : array_like, optional
        Added to the signal.
    ordered : bool
        Whether `endog` is one ordered outcome: integers, or an ordered categorical. Category c is
        seen where z lies between ``cut_points[c - 1]`` and ``cut_points[c]``. A subclass sets that
        attribute in its constructor or in `update`, and finds the labels in `categories`.
    categories : sequence, optional
        The labels of an ordered outcome, from lowest to highest.
    **kwargs
        `k_posdef`, `initialization`, `loglikelihood_burn` and system matrices, as for `MLEModel`.

    See Also
    --------
    DynamicProbit : Drifting regression coefficients, ready made.
    """

    def smooth(
        self,
        params: Params = None,
        method: str = "ep",
        *,
        transformed: bool = True,
        includes_fixed: bool = False,
        cov_type: str | None = None,
        **options: Any,
    ) -> ProbitResults:
        """Estimate each state from all the observations.

        Parameters
        ----------
        params : array_like or mapping, optional
            The parameters, if the model has any.
        method : {"ep", "pfm", "mf", "exact", "mcmc"}
            Expectation propagation; partially factorised or mean-field variational Bayes;
            independent draws from the exact distribution; or Markov chain Monte Carlo.
        transformed, includes_fixed : bool
            Whether `params` are constrained, and whether they include the fixed ones.
        cov_type : str, optional
            How to compute standard errors if they are asked for. See `fit`.
        **options
            See `ProbitResults.smooth`.

        Returns
        -------
        ProbitResults
        """
        return self._at(params, transformed, includes_fixed, cov_type).smooth(method, **options)

    def filter(
        self,
        params: Params = None,
        method: str = "ep",
        *,
        transformed: bool = True,
        includes_fixed: bool = False,
        cov_type: str | None = None,
        **options: Any,
    ) -> ProbitResults:
        """Estimate each state, and predict each outcome, from the observations so far.

        Parameters
        ----------
        params, transformed, includes_fixed, cov_type
            See `smooth`.
        method : {"ep", "exact", "bootstrap", "optimal", "rao_blackwell", "lookahead"}
            Fixed-lag expectation propagation, independent exact draws, or a particle filter.
        **options
            See `ProbitResults.filter`.

        Returns
        -------
        ProbitResults
        """
        return self._at(params, transformed, includes_fixed, cov_type).filter(method, **options)

    @overload
    def fit(
        self,
        start_params: Params = None,
        transformed: bool = True,
        includes_fixed: bool = False,
        cov_type: str | None = None,
        cov_kwds: None = None,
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
        cov_kwds: None = None,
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

        Parameters
        ----------
        start_params : array_like or mapping, optional
            By default the model's own. Other ranges of each persistence are tried as well.
        transformed, includes_fixed : bool
            Whether `start_params` are constrained, and whether they include the fixed ones.
        cov_type : {"approx", "opg", "robust", "none"}
            The inverse of the observed information (the default, also called "oim"), the outer
            product of the EP filter's scores, their sandwich, or no standard errors.
        cov_kwds : None
            Holds the position that it has in statsmodels.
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
            `nsim` and `rng` for the simulated likelihood, `callback`, and the optimiser's own.
            As in statsmodels, its `bounds` are on the untransformed parameters.

        Returns
        -------
        ProbitResults

        Warns
        -----
        BoundaryWarning
            If an estimate is at the edge of its range, as a variance of zero is.
        FlatLikelihoodWarning
            If the data do not pin a parameter down.
        ConvergenceWarning
            If the search stopped short.
        """
        cov_type = check_choice("cov_type", cov_type or "approx", information.COV_TYPES)
        if cov_kwds:
            raise ValueError("cov_kwds has no options here, since there is no complex step.")
        check_choice("likelihood", likelihood, likelihoods.OPTIONS)
        own = ("nsim", "rng") if likelihood == "simulated" else ()
        search.check(method, options, (*own, *_MOOT))
        settings = {name: value for name, value in options.items() if name not in (*own, *_MOOT)}
        settings.update(disp=disp, **({} if maxiter is None else {"maxiter": maxiter}))
        working, start = self._detached(), self._start(start_params, transformed, includes_fixed)
        family: Parametric = Family(working)
        chosen = None if priors is None else self._priors_with(priors)
        if chosen is not None:
            family = penalised = Penalised(family, chosen, start, self._fixed)
            start = penalised.first
        objective = Objective.smooth(
            family, likelihood, {name: options[name] for name in own if name in options}
        )
        self._check_estimable(working._checked_system(start), chosen is not None)
        with_errors = "none" if return_params else cov_type
        with progress_bar(None, "Fitting", progress) as bar:
            objective.on_evaluation = bar.update
            estimates = maximum_likelihood.maximise(
                objective, start, list(self._fixed), method, settings, with_errors
            )
        evaluation = objective.evaluate(estimates.params).checked()
        if return_params:
            return estimates.params if includes_fixed else estimates.params[self._free]
        llf = evaluation.value
        if chosen is not None:
            llf -= sum(
                prior.log_density(estimates.params[j]) for j, prior in penalised.priors.items()
            )
            estimates = replace(estimates, priors={k: x.stored() for k, x in chosen.items()})
        results = self._results(estimates, (llf, evaluation.error)).smooth()
        regression_check.check(objective, estimates, results._system)
        return results

    def fit_bayes(
        self,
        priors: Mapping[str, Any] | None = None,
        nsim: int = 1000,
        rng: Seed = None,
        *,
        likelihood: str = "ep",
        progress: bool | None = None,
    ) -> PosteriorResults:
        """Integrate over the parameters, so that every result carries their uncertainty.

        Parameters
        ----------
        priors : mapping, optional
            For some parameters, a frozen scipy.stats distribution on the parameter's own scale,
            or an `sd_prior`. The others have the model's own `priors`. They are independent, and
            restricted to values that make a valid model.
        nsim : int
            The number of effective draws to reach.
        rng : int or Generator, optional
            Their seed.
        likelihood : {"ep", "pfm", "mf", "simulated"}
            See `loglike`. "simulated" reweights EP's draws to the exact posterior.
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
        options = {
            "nsim": check_count("nsim", nsim, 20),
            "rng": fixed_seed(rng),
            "likelihood": check_choice("likelihood", likelihood, likelihoods.OPTIONS),
        }
        chosen, working = self._priors_with({} if priors is None else priors), self._detached()
        if (start := Family(working).start()) is not None:
            working._detached()._checked_system(start)
        found = posterior.sample(Family(working), chosen, self._fixed, options, progress)
        results = self._posterior_results(found)
        smoothers.smooth(results._system, "ep", {})  # for its warnings: the components keep quiet
        return results

    def _posterior_results(self, found: posterior.Posterior) -> PosteriorResults:
        centre = found.mean
        try:
            system = self._checked_system(centre)
        except SpecificationError:  # the valid parameters need not be a convex set
            system = self._checked_system(centre := found.params[found.weights.argmax()])
        estimates = Estimates(
            centre,
            list(self.param_names),
            fixed=list(self._fixed),
            cov=found.cov,
            cov_type="posterior",
        )
        history = History(self._current_sample(), system)
        return PosteriorResults(
            self._source(centre), history, estimates, model=self, posterior=found
        )

    @property
    def priors(self) -> dict[str, Any]:
        """The priors that `fit_bayes` uses unless given others. A subclass may declare them."""
        return {**self._default_priors(), **vars(self).get("_priors", {})}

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
        twin = copy.copy(self)  # other threads must not see the constraints
        with twin.fix_params(constraints):
            results = twin.fit(start_params, **fit_kwds)
        if not isinstance(results, ProbitResults):
            return results
        self._system_at(results._estimates.params)
        return results._with(model=self)

    def simulate(
        self,
        params: Params = None,
        nsimulations: int | None = None,
        *args: Any,
        transformed: bool = True,
        includes_fixed: bool = False,
        **options: Any,
    ) -> BySeries:
        """Simulate outcomes, with the first state drawn from the model's initial distribution.

        See `smooth` for the parameters, and `ProbitResults.simulate` for the other arguments.
        """
        results = self._at(params, transformed, includes_fixed, None)
        return results._from_prior().simulate(nsimulations, *args, **options)

    def impulse_responses(
        self,
        params: Params = None,
        steps: int = 1,
        *args: Any,
        transformed: bool = True,
        includes_fixed: bool = False,
        **options: Any,
    ) -> BySeries:
        """Return the response of the latent z. See `ProbitResults.impulse_responses`."""
        results = self._at(params, transformed, includes_fixed, None)
        return results.impulse_responses(steps, *args, **options)

    def simulation_smoother(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use ``smooth(params).sample_states(nsim)``."""
        raise NotImplementedError(
            "statsmodels' simulation smoother treats the outcomes as Gaussian. Use "
            'smooth(params, method="exact").sample_states(nsim), or another method.'
        )

    def _check_estimable(self, system: System, has_priors: bool) -> None:
        """Warn of a category that never occurs."""
        if complaint := self._absent_categories(system) * (not has_priors):
            warn(complaint, SpecificationWarning)

    def _absent_categories(self, system: System) -> str:
        seen = zip(self.categories or (), system.tallies[0].sum(axis=0), strict=False)
        absent = [label for label, occurs in seen if not occurs]
        return bool(absent) * (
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

    def _at(
        self, params: Any, transformed: bool, includes_fixed: bool, cov_type: str | None
    ) -> ProbitResults:
        """Return results at given parameters, with nothing computed yet."""
        cov_type = check_choice("cov_type", cov_type or "approx", information.COV_TYPES)
        full = self._full_params(params, transformed, includes_fixed)
        names = list(self.param_names) or [f"param.{j}" for j in range(len(full))]
        return self._results(Estimates(full, names, fixed=list(self._fixed), cov_type=cov_type))

    def _results(self, estimates: Estimates, llf: Any = None) -> ProbitResults:
        history = History(self._current_sample(), self._checked_system(estimates.params))
        source = self._source(estimates.params)
        return self._results_class()(source, history, estimates, model=self, llf=llf)

    def _results_class(self) -> type[ProbitResults]:
        wanted = self._res_classes["fit"][0] if self._overrides("_res_classes") else ProbitResults
        if issubclass(wanted, ProbitResults):
            return wanted
        warn(
            f"_res_classes names {wanted.__name__}, which is not used: it would treat the outcomes "
            "as Gaussian. Derive it from ProbitResults.",
            SpecificationWarning,
        )
        return ProbitResults

    def _source(self, params: Array) -> Source:
        return Source(self, params)
