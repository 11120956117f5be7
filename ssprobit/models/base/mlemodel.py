"""`ProbitMLEModel`: every inference method of `MLEModel`, for a probit observation equation."""

from dataclasses import replace
from typing import Any, NoReturn

from numpy.typing import ArrayLike

from ssprobit.data.history import History
from ssprobit.data.types import BySeries, Data, Key, Params
from ssprobit.estimation import information, posterior
from ssprobit.estimation.estimates import Estimates
from ssprobit.exceptions import SpecificationError, SpecificationWarning, warn
from ssprobit.models.base.fitting import Fitting
from ssprobit.results.inference import Inference
from ssprobit.results.mixture import PosteriorInference
from ssprobit.results.posterior import PosteriorResults
from ssprobit.results.results import ProbitResults
from ssprobit.runtime.options import check_flag
from ssprobit.runtime.types import Seed


class ProbitMLEModel(Fitting, built_in=True):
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
        The length of one step, or a pandas frequency: by default 1 for numbers, the frequency for
        periods and the commonest gap for dates. With "step", every gap is one.
    trials : array_like, optional
        The number of trials in each row, of which `endog` counts the events.
    offset : array_like, optional
        Added to the signal.
    weights : array_like, optional
        The power of each row's likelihood, as `var_weights` is in a binomial GLM. A whole number
        is so many copies of the row, and zero leaves it out.
    weight_type : {"frequency", "sampling"}, optional
        Sampling weights are scaled to their effective size, and make robust errors the default.
        By default weights count as such if they are not whole and claim more than that size.
    kinds : {"binary", "continuous", "poisson", "negative_binomial"}, Censored or mapping, optional
        The kind of every series, or a mapping from the names or positions of some to theirs. A
        continuous series is z itself, and a censored one is z between its limits. The variance
        of its noise, in `obs_cov`, is free and may be zero. A count has the mean μ = exp(signal),
        and a negative binomial one the variance μ + alpha μ². A subclass sets the attribute
        `dispersion` to the alpha of each such series.
    exposure : array_like, optional
        What a count's mean is proportional to, such as miles driven.
    link : {"probit", "logit"}, optional
        The law of the noise behind events and categories.
    ordered : bool
        Whether `endog` is one ordered outcome: integers, or an ordered categorical. Category c is
        seen where z lies between ``cut_points[c - 1]`` and ``cut_points[c]``. A subclass sets that
        attribute in its constructor or in `update`, and finds the labels in `categories`.
    categories : sequence, optional
        The labels of an ordered outcome, from lowest to highest.
    **kwargs
        `k_posdef`, `initialization`, `loglikelihood_burn` and system matrices, as for `MLEModel`.

    Attributes
    ----------
    data_arguments : tuple of str, optional
        A subclass may name here the arguments of its constructor that have a value for each row.
        By default they are told from its settings by their length.

    See Also
    --------
    DynamicProbit : Drifting regression coefficients, ready made.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> one = [[1.0]]
    >>> walk = ProbitMLEModel(y, 1, design=one, transition=one, selection=one, state_cov=[[0.1]])
    >>> walk.initialize_presample(0, 3)
    >>> walk.smooth().forecast().round(2).tolist()
    [0.69]
    """

    def smooth(
        self,
        params: Params = None,
        method: str = "ep",
        *,
        transformed: bool = True,
        includes_fixed: bool = False,
        cov_type: str | None = None,
        correction: bool = True,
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
        correction : bool
            Whether `llf` has the leading term of EP's error added, and skewed states and
            predictions are corrected.
        **options
            See `ProbitResults.smooth`.

        Returns
        -------
        ProbitResults
        """
        return self._at(params, transformed, includes_fixed, cov_type, correction).smooth(
            method, **options
        )

    def filter(
        self,
        params: Params = None,
        method: str = "ep",
        *,
        transformed: bool = True,
        includes_fixed: bool = False,
        cov_type: str | None = None,
        correction: bool = True,
        **options: Any,
    ) -> ProbitResults:
        """Estimate each state, and predict each outcome, from the observations so far.

        Parameters
        ----------
        params, transformed, includes_fixed, cov_type, correction
            See `smooth`.
        method : {"ep", "exact", "bootstrap", "optimal", "rao_blackwell", "lookahead"}
            Expectation propagation, independent exact draws, or a particle filter.
        **options
            See `ProbitResults.filter`.

        Returns
        -------
        ProbitResults
        """
        return self._at(params, transformed, includes_fixed, cov_type, correction).filter(
            method, **options
        )

    def simulate(
        self,
        params: Params = None,
        nsimulations: int | None = None,
        measurement_shocks: ArrayLike | None = None,
        state_shocks: ArrayLike | None = None,
        initial_state: ArrayLike | None = None,
        anchor: Key = None,
        repetitions: int | None = None,
        exog: Data | None = None,
        *,
        transformed: bool = True,
        includes_fixed: bool = False,
        rng: Seed = None,
        **kwargs: Any,
    ) -> BySeries:
        """Simulate outcomes, with the first state drawn from the model's initial distribution.

        See `smooth` for the parameters, and `ProbitResults.simulate` for the other arguments.
        """
        results = self._at(params, transformed, includes_fixed)
        results._simulates_from_prior = True
        given = measurement_shocks, state_shocks, initial_state
        return results.simulate(nsimulations, *given, anchor, repetitions, exog, rng=rng, **kwargs)

    def impulse_responses(
        self,
        params: Params = None,
        steps: int = 1,
        impulse: Any = 0,
        orthogonalized: bool = False,
        cumulative: bool = False,
        anchor: Key = None,
        exog: Data | None = None,
        extend_model: None = None,
        extend_kwargs: None = None,
        transformed: bool = True,
        includes_fixed: bool = False,
        **kwargs: Any,
    ) -> BySeries:
        """Return the response of the latent z. See `ProbitResults.impulse_responses`.

        `extend_model` and `extend_kwargs` hold the positions that they have in statsmodels.
        """
        if extend_model is not None or extend_kwargs:
            raise ValueError(
                "extend_model and extend_kwargs are not needed: the model extends itself. Pass "
                "later rows' data or matrices by their own names."
            )
        results = self._at(params, transformed, includes_fixed)
        return results.impulse_responses(
            steps, impulse, orthogonalized, cumulative, anchor, exog, **kwargs
        )

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available on a model: use ``smooth(params).predict()``."""
        raise NotImplementedError(
            "Results predict. Use fit().predict() or smooth(params).predict()."
        )

    def simulation_smoother(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use ``smooth(params).sample_states(nsim)``."""
        raise NotImplementedError(
            "statsmodels' simulation smoother treats the outcomes as Gaussian. Use "
            'smooth(params, method="exact").sample_states(nsim), or another method.'
        )

    def _at(
        self,
        params: Any,
        transformed: bool,
        includes_fixed: bool,
        cov_type: str | None = None,
        correction: bool = True,
    ) -> ProbitResults:
        """Return results at given parameters, with nothing computed yet."""
        cov_type = information.checked_type(cov_type or "approx")
        full = self._full_params(params, transformed, includes_fixed)
        names = list(self.param_names) or [f"param.{j}" for j in range(len(full))]
        options = {"correction": check_flag("correction", correction)}
        if cov_type == "cluster":
            raise ValueError('cov_type="cluster" needs groups, which only fit() takes.')
        estimates = Estimates(
            full, names, options=options, fixed=list(self._fixed), cov_type=cov_type
        )
        cov_kwds = self._sandwich_options(cov_type, None, full)
        return self._results(replace(estimates, cov_kwds=cov_kwds))

    def _results(self, estimates: Estimates, **known: Any) -> ProbitResults:
        history = History(self._current_sample(), self._checked_system(estimates.params))
        inference = Inference(self._specification(), history, estimates, **known)
        return self._results_class()(inference, self)

    def _posterior_results(self, found: posterior.Posterior) -> PosteriorResults:
        centre = found.mean
        try:
            system = self._checked_system(centre)
        except SpecificationError:  # the valid parameters need not be a convex set
            system = self._checked_system(centre := found.params[found.weights.argmax()])
        estimates = Estimates(
            centre,
            list(self.param_names),
            options={"correction": found.options.get("correction", True)},
            fixed=list(self._fixed),
            cov=found.cov,
            cov_type="posterior",
        )
        history = History(self._current_sample(), system)
        inference = PosteriorInference(self._specification(), history, estimates, posterior=found)
        return PosteriorResults(inference, self)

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
