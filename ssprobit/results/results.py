"""The public face of results. The work is done by the functions beside this file."""

import pickle
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.openfile import get_file_obj
from statsmodels.iolib.smpickle import load_pickle
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.tools import Bunch

from ssprobit.data.types import BySeries, Data, File, Key, Matrix, Vector
from ssprobit.distributions import normal_scores
from ssprobit.distributions.sun import SUN
from ssprobit.formats import serialization
from ssprobit.results import storage, updating
from ssprobit.results.diagnostics import pointwise, residuals
from ssprobit.results.figures import caterpillar, plots
from ssprobit.results.figures.canvas import Canvas
from ssprobit.results.forecasting import chosen_rows, impulses, requests, row_choice, simulation
from ssprobit.results.forecasting.prediction import ProbitPrediction
from ssprobit.results.inference import Inference
from ssprobit.results.margins import effects, margins
from ssprobit.results.margins.contrasts import Choices
from ssprobit.results.margins.marginal_effects import MarginalEffects
from ssprobit.results.margins.margins import Margins
from ssprobit.results.states import components as state_tools
from ssprobit.results.states import random_effects, ratings, reports
from ssprobit.results.tables import summary
from ssprobit.results.uncertainty import comparisons, criteria, restrictions
from ssprobit.results.uncertainty.coefficients import Coefficients
from ssprobit.runtime.options import (
    check_choice,
    stated,
)
from ssprobit.runtime.types import Array, Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


Results = TypeVar("Results", bound="ProbitResults")


def _moment(stage: str, cov: bool, meaning: str) -> Any:
    """Return a property with statsmodels' layout, in which time comes last."""
    return property(
        lambda self: np.moveaxis(self._inference.moment(stage, cov), 0, -1).copy(), doc=meaning
    )


def _component(name: str) -> Any:
    def find(self: "ProbitResults") -> Bunch | None:
        weights = self._span.description.components.get(state_tools.COMPONENTS[name])
        return None if weights is None else state_tools.component(self._inference, weights)

    fields = "`filtered`, `smoothed`, their `_cov` and `offset`"
    return property(find, doc=f"The {name} component's {fields}, or None if there is none.")


class ProbitResults:
    """A fitted model: its parameters, smoothed and filtered states, and predictions.

    Models return it from `fit`, `smooth` and `filter`; it is not constructed directly. Whichever
    of the smoother and the filter was not asked for runs on first use, by EP. Results do not
    change: `smooth`, `filter`, `append`, `extend` and `apply` return new ones, and later changes
    to the model do not reach them.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> res = DynamicProbit(y).smooth([0.1])
    >>> res.smoothed_state[0, [0, -1]].round(2).tolist()
    [-0.13, 0.62]
    """

    use_t = False
    _simulates_from_prior = False

    smoothed_state = _moment(
        "smoothed", False, "The states' means given all rows, (k_states, nobs)."
    )
    smoothed_state_cov = _moment(
        "smoothed", True, "The states' covariances given all rows, (k_states, k_states, nobs)."
    )
    filtered_state = _moment("filtered", False, "The states' means given the rows up to each one.")
    filtered_state_cov = _moment(
        "filtered", True, "The states' covariances given the rows up to each one."
    )
    predicted_state = _moment(
        "predicted", False, "The states' means given earlier rows, (k_states, nobs + 1)."
    )
    predicted_state_cov = _moment("predicted", True, "The states' covariances given earlier rows.")
    level = _component("level")
    trend = _component("trend")
    seasonal = _component("seasonal")
    cycle = _component("cycle")
    autoregressive = _component("autoregressive")

    def __init__(self, inference: Inference, model: Any = None) -> None:
        self._inference, self._span = inference, inference.span
        self._specification, self._estimates = inference.specification, inference.estimates
        if model is not None:
            self.model = model

    def __repr__(self) -> str:
        return (
            f"<ProbitResults of {self._span.description.name}: {self.nobs} rows, "
            f"smoother {self._inference.smoother.name!r}, filter {self._inference.filter.name!r}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return serialization.pack(storage.as_state(self._inference))

    def __setstate__(self, state: dict[str, Any]) -> None:
        ProbitResults.__init__(self, storage.from_state(serialization.unpack(state)))

    @cached_property
    def model(self) -> Any:
        """The model. After `extend` it covers the earlier rows too."""
        model = self._specification.model_through(self._span.history, self._estimates.params)
        model.data.param_names = self.param_names  # where summary_col looks for them
        return model

    @property
    def nobs(self) -> int:
        """The number of rows, missing ones included."""
        return self._span.nobs

    @property
    def nperiods(self) -> int:
        """The number of periods, each of which has a state. Without `time` it is `nobs`."""
        return self._span.nperiods

    # The parameters and the likelihood

    @property
    def params(self) -> Vector:
        """The parameters, fixed ones included."""
        return self._by_parameter(self._estimates.params)

    @cached_property
    def coefficients(self) -> Coefficients:
        """The regression coefficients that do not move, be they states or parameters."""
        return Coefficients(self)

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._estimates.names)

    @property
    def fixed_params(self) -> list[str]:
        """The names of the parameters that were held fixed."""
        return list(self._estimates.fixed)

    @property
    def mle_retvals(self) -> dict[str, Any] | None:
        """The optimiser's report, or None if the parameters were given."""
        return self._estimates.retvals

    @property
    def mle_settings(self) -> dict[str, Any] | None:
        """The optimiser's settings, or None if the parameters were given."""
        return self._estimates.settings

    @property
    def likelihood(self) -> str:
        """The name of the likelihood behind `llf`."""
        return self._estimates.likelihood

    @property
    def llf(self) -> float:
        """The log-likelihood, as the model's `loglike` gives it.

        Static states with a default prior are at their best, and all others are integrated out.
        After `extend`, it is the filter's log p(new rows | old).
        """
        return self._inference.llf.value

    @property
    def llf_error(self) -> float | None:
        """The Monte Carlo standard error of a simulated `llf`."""
        return self._inference.llf.error

    @property
    def llf_obs(self) -> Array:
        """The filter's log probability of each period given the earlier ones."""
        return np.where(
            np.arange(self.nperiods) < self._span.burn,
            0.0,
            self._inference.filtered.llf_obs[self._inference.history.lead :],
        )

    @property
    def elbo(self) -> float | None:
        """The lower bound on log p(y) of a variational smoother or likelihood, or else None."""
        return criteria.elbo(self._inference)

    @property
    def nobs_effective(self) -> int:
        """The number of rows in the likelihood: those with an outcome, after any burn-in."""
        return criteria.nobs_effective(self._inference)

    @property
    def df_model(self) -> int:
        """What the criteria count: the free parameters, and the first values with a default prior.

        The criteria take those first values at their best, even where `llf` integrates over them.
        """
        return criteria.df_model(self._inference)

    @property
    def df_resid(self) -> int:
        """The number of effective rows less `df_model`."""
        return self.nobs_effective - self.df_model

    def info_criteria(self, criteria: str) -> float:
        """Return "aic", "aicc", "bic" or "hqic" by name."""
        return getattr(self, check_choice("criterion", criteria, ("aic", "aicc", "bic", "hqic")))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return criteria.checked_criterion(self._inference, "aic")

    @property
    def aicc(self) -> float:
        """Akaike's criterion, corrected for small samples."""
        return criteria.checked_criterion(self._inference, "aicc")

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return criteria.checked_criterion(self._inference, "bic")

    @property
    def hqic(self) -> float:
        """The Hannan-Quinn criterion, which needs more than one row."""
        return criteria.checked_criterion(self._inference, "hqic")

    @property
    def cov_type(self) -> str:
        """How `cov_params` is computed."""
        return self._estimates.cov_type

    def cov_params(self) -> Matrix:
        """Return the covariance of the estimates: NaN where one is fixed, flat or at a boundary."""
        cov, names = self._inference.errors.cov.copy(), self._estimates.names
        return pd.DataFrame(cov, names, names) if self._span.labels.pandas else cov

    @property
    def bse(self) -> Vector:
        """The standard errors."""
        return self._by_parameter(np.sqrt(self._inference.errors.cov.diagonal()))

    @property
    def zvalues(self) -> Vector:
        """The estimates over their standard errors."""
        return self.params / self.bse

    tvalues = zvalues

    @property
    def pvalues(self) -> Vector:
        """The two-sided normal p-values of `zvalues`."""
        return normal_scores.p_values(self.zvalues, self._inference.errors.freedom)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> Matrix:
        """Return intervals of level ``1 - alpha``, with a row for each parameter.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        method : {"profile", "wald"}, optional
            Whether a variance's is from its profile likelihood, or Wald's for its logarithm. By
            default it is the one that `summary` shows: the first, unless the model is large.
        """
        bounds = criteria.conf_int(self._inference, alpha, method)
        return pd.DataFrame(bounds, self._estimates.names) if self._span.labels.pandas else bounds

    def test_zero_variance(self) -> pd.DataFrame:
        """Test for each estimated variance that it is zero, with the others estimated again.

        Returns
        -------
        DataFrame
            The likelihood-ratio `statistic`, and its `pvalue` from an even mixture of zero and
            a chi-square with one degree of freedom. Each correlation, persistence or lag that
            vanishes with the variance adds a degree to both. For a random walk that is
            conservative.
        """
        errors = self._inference.errors
        return pd.DataFrame(errors.profile(None)[:, :2], errors.variances, ["statistic", "pvalue"])

    def compare_lr_test(self, restricted: "ProbitResults") -> tuple[float, float, int]:
        """Test a restricted model against this one, by the ratio of their likelihoods.

        Parameters
        ----------
        restricted : ProbitResults
            The fit of a model that is nested in this one, on the same rows.

        Returns
        -------
        statistic, pvalue : float
            Twice the gain in log-likelihood, and its p-value. That is a chi-square's, or where
            variances are freed from zero a mixture's, as in `test_zero_variance`.
        df : int
            The difference in `df_model`.
        """
        return comparisons.likelihood_ratio(self._inference, restricted)

    def t_test(self, r_matrix: Any, **kwargs: Any) -> ContrastResults:
        """Test linear restrictions one by one, as statsmodels' `t_test` does.

        Restrictions that are written out may name static states, as the summary shows them.
        """
        tests = restrictions.tests_of(self._inference, r_matrix, self.df_resid)
        return tests.t_test(r_matrix, **kwargs)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True, **kwargs: Any) -> ContrastResults:
        """Test linear restrictions jointly, as statsmodels' `wald_test` does."""
        tests = restrictions.tests_of(self._inference, r_matrix, self.df_resid)
        return tests.wald_test(r_matrix, scalar=scalar, **kwargs)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """Return `wald_test` in its F form, as statsmodels' `f_test` does."""
        return self.wald_test(r_matrix, cov_p=cov_p, invcov=invcov, use_f=True)

    # The states

    @property
    def states(self) -> state_tools.LabelledStates:
        """The states' moments with time first and with labels: ``states.smoothed`` and so on."""
        return state_tools.LabelledStates(self._inference)

    def ratings(self, time: Any = None, which: str = "smoothed") -> pd.DataFrame:
        """Return the table of a `PairedComparisonProbit`'s competitors, best first.

        Parameters
        ----------
        time : optional
            Give the table of the last period at or before this time, or in a model without `time`
            of this row. By default it is that of the last period.
        which : {"smoothed", "filtered"}
            Whether an earlier table has the benefit of the later games.

        Returns
        -------
        DataFrame
            A row for each competitor who had entered by then. `mean` and `std dev` are those of the
            skill less the average of them all, which is what games identify. `games` counts those
            with a result, and `last seen` is the time of the latest.
        """
        return ratings.table(self._inference, time, which)

    def random_effects(self, group: str | None = None, by_period: bool = False) -> pd.DataFrame:
        """Return each member's random effects, given all the rows.

        Parameters
        ----------
        group : str, optional
            The group, if the model has several.
        by_period : bool
            Whether to give a row for each period in which a member has rows. By default an
            intercept that moves is that of the member's last row.

        Returns
        -------
        DataFrame
            A row for each member. `mean` and `std dev` are its intercept's, and `<x> mean` and
            `<x> std dev` its slope's on x, each less the model's coefficient. `rows` counts its
            rows that the likelihood uses.
        """
        return random_effects.table(self._inference, group, by_period)

    @property
    def smoothed_latent(self) -> BySeries:
        """The mean of each latent variable z, noise included, given all the rows.

        For a censored series this is its shadow: the value where that is seen, and an estimate
        beyond the limit where it is not.
        """
        return self._by_series(state_tools.latent(self._inference))

    @property
    def freq_seasonal(self) -> list[Bunch]:
        """The trigonometric seasonals, each in the form of `level`."""
        every = self._span.description.components.items()
        wanted = (weights for name, weights in every if name.startswith("freq_seasonal"))
        return [state_tools.component(self._inference, weights) for weights in wanted]

    @property
    def smoother_results(self) -> reports.SmootherResults:
        """The smoother's method, convergence and Monte Carlo errors."""
        return reports.of_smoother(self._inference.smoothed, self._span.first_period)

    @property
    def filter_results(self) -> reports.FilterResults:
        """The filter's method, effective sample sizes and Monte Carlo errors."""
        inference = self._inference
        return reports.of_filter(inference.filter, inference.filtered, inference.history.lead)

    def smooth(self: Results, method: str = "ep", **options: Any) -> Results:
        """Return new results at the same parameters, with another smoother.

        Parameters
        ----------
        method : {"ep", "pfm", "mf", "exact", "mcmc"}
            See `ProbitMLEModel.smooth`.
        tol, maxiter : optional
            When "ep", "pfm" and "mf" stop. `tol` is 1e-5, or 1e-3 for EP on many competitors.
        nsim : int, optional
            The number of draws: 1,000 for "exact", and 2,000 in all for "mcmc".
        rng : int or Generator, optional
            The seed of the draws.
        budget : float, optional
            "exact" raises `BudgetError` if its plan puts the work above so many seconds of one
            core. The default is 300.
        chains, burn : int, optional
            The number of Markov chains (4), and the moves that each discards (100).
        progress : bool, optional
            Whether to show a progress bar. By default only for slow work on a terminal.
        """
        return self._with(self._inference.smoothed_by(method, options))

    def filter(self: Results, method: str = "ep", **options: Any) -> Results:
        """Return new results at the same parameters, with another filter.

        Parameters
        ----------
        method : {"ep", "exact", "bootstrap", "optimal", "rao_blackwell", "lookahead"}
            See `ProbitMLEModel.filter`.
        lag : int, optional
            How many earlier rows are updated as an outcome arrives. By default "ep" goes back as
            far as the new outcomes have moved the state, and "lookahead" goes back 1.
        tol : float, optional
            About the error that "ep" leaves in a probability by not revisiting more: 1e-3.
        correction : bool, optional
            Whether "ep" without a `lag` corrects skewed states. By default as these results do.
        nparticles : int, optional
            The number of particles, by default 10,000.
        nsim, budget : optional
            For "exact", the draws at each row (1,000) and the budget for all rows together.
        keep_particles : bool, optional
            Keep every row's particles in `filter_results`.
        rng, progress : optional
            See `smooth`.
        """
        return self._with(self._inference.filtered_by(method, options))

    def sample_states(self, nsim: int, rng: Seed = None, *, progress: bool | None = None) -> Array:
        """Draw whole paths from this smoother's distribution.

        The draws are independent, except that those of "mcmc" are picked from its chains.

        Parameters
        ----------
        nsim : int
            The number of paths.
        rng, progress : optional
            See `smooth`.

        Returns
        -------
        ndarray
            Shape (nsim, nobs, k_states).
        """
        return self._inference.sample_states(nsim, rng, progress)

    def sample_filtered_state(self, nsim: int, rng: Seed = None, *, t: Key = -1) -> Array:
        """Draw one row's state from this filter's distribution, given the rows up to it.

        Parameters
        ----------
        nsim : int
            The number of draws.
        rng : int or Generator, optional
            The seed of the draws.
        t : int or label
            The row, by default the last. A particle filter that has not kept its particles runs
            again up to there.

        Returns
        -------
        ndarray
            Shape (nsim, k_states).
        """
        return self._inference.sample_filtered_state(nsim, rng, t)

    def smoothing_distribution(self) -> SUN:
        """Return the exact distribution of the whole path, whichever smoother ran.

        State j of row t is coordinate ``t * k_states + j``. Memory grows as the square of `nobs`.
        """
        return state_tools.smoothing_distribution(self._inference)

    def filtering_distribution(self, t: Key) -> SUN:
        """Return the exact distribution of row t's state given the rows up to t.

        Parameters
        ----------
        t : int or label
            The row.
        """
        return state_tools.one_period(self._inference, t, "filtered")

    def predictive_distribution(self, t: Key) -> SUN:
        """Return the exact distribution of row t's state given the rows before t.

        Parameters
        ----------
        t : int or label
            The row, which may be the first beyond the sample.
        """
        return state_tools.one_period(self._inference, t, "predicted")

    def to_arviz(self, nsim: int = 1000, rng: Seed = None) -> Any:
        """Return draws of the states for ArviZ, as the variable "state".

        They carry the uncertainty about estimated parameters. The outcomes come too and, unless
        the noise is correlated, each row's log-likelihood.

        Parameters
        ----------
        nsim, rng : optional
            For smoothers that hold no draws of their own. See `sample_states`.
        """
        return pointwise.to_arviz(self._inference, nsim, rng)

    # Predictions

    @property
    def fittedvalues(self) -> BySeries:
        """P(y = 1) given the earlier rows; or given all, for random effects without `time`."""
        mean = requests.fitted(self._inference)
        return self._span.labels.wrap_series(mean, self._span.column_names)

    def predict(
        self,
        start: Key = None,
        end: Key = None,
        dynamic: Any = False,
        *,
        information_set: str | None = None,
        exog: Data | None = None,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> BySeries:
        """Return P(y = 1). The arguments are those of `get_prediction`."""
        kwargs.update(stated(time=time, trials=trials, offset=offset))
        return self.get_prediction(
            start, end, dynamic, information_set, exog=exog, **kwargs
        ).predicted_mean

    def forecast(
        self,
        steps: Key = None,
        *,
        exog: Data | None = None,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> BySeries:
        """Return P(y = 1) beyond the sample. The arguments are those of `get_forecast`."""
        kwargs.update(stated(time=time, trials=trials, offset=offset))
        return self.get_forecast(steps, exog, **kwargs).predicted_mean

    def get_forecast(
        self,
        steps: Key = None,
        exog: Data | None = None,
        *,
        given: Any = None,
        index: Any = None,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> ProbitPrediction:
        """Forecast the rows after the sample.

        Parameters
        ----------
        steps : int or label
            The number of rows, or the label of the last one. By default it is as many as are
            given, or else one.
        exog, given, index, time, trials, offset, **kwargs
            See `get_prediction`.

        Returns
        -------
        ProbitPrediction
        """
        nsim, rng = kwargs.pop("nsim", None), kwargs.pop("rng", 0)
        data = {"exog": exog, **stated(time=time, trials=trials, offset=offset), **kwargs}
        request = requests.Request(data, index, nsim, rng, given)
        return requests.forecast(self._inference, steps, request)

    def get_prediction(
        self,
        start: Key = None,
        end: Key = None,
        dynamic: Any = False,
        information_set: str | None = None,
        *,
        exog: Data | None = None,
        given: Any = None,
        index: Any = None,
        nsim: int | None = None,
        rng: Seed = 0,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> ProbitPrediction:
        """Predict rows within the sample and beyond it.

        Parameters
        ----------
        start, end : int or label, optional
            The first and the last row. By default those of the sample.
        dynamic : bool, int or label
            Ignore the outcomes from this row on. An integer counts from `start`; True is `start`.
        information_set : {"predicted", "filtered", "smoothed"}
            Whether a row's state is judged from the earlier rows, those up to it, or all. The
            default is "predicted", or "smoothed" for random effects without `time`.
        exog : array_like, optional
            The regressors of the rows beyond the sample. Columns are matched by name.
        given : array_like, mapping or DataFrame, optional
            A scenario, on which the rows that are forecast are then conditional. It holds assumed
            outcomes, or by name those of some series and the values of some states. Each has a
            value for every such row, or a state for every period, with NaN where it is free; or
            labels that are among theirs.
        index : array_like, optional
            Labels for the output. By default they continue the sample's or, if it has no
            frequency, come from `exog`, or else are the rows' `time` or their numbers.
        nsim, rng : optional
            The number of paths that integrate over unknown lags, which is rounded to a power of
            two, and their seed. By default there are 32,768, fewer for many rows, with a fixed
            seed, so that results are reproducible. A simulated `prob_any_event` uses them too.
        time, trials, offset : array_like, optional
            Their values beyond the sample. A number of trials that was given once continues.
        **kwargs
            Those of any other data that the constructor takes, and of system matrices that it does
            not build.

        Returns
        -------
        ProbitPrediction
        """
        data = {"exog": exog, **stated(time=time, trials=trials, offset=offset), **kwargs}
        request = requests.Request(data, index, nsim, rng, given)
        return requests.prediction(self._inference, start, end, dynamic, information_set, request)

    def simulate(
        self,
        nsimulations: int | None = None,
        measurement_shocks: ArrayLike | None = None,
        state_shocks: ArrayLike | None = None,
        initial_state: ArrayLike | None = None,
        anchor: Key = None,
        repetitions: int | None = None,
        exog: Data | None = None,
        *,
        rng: Seed = None,
        random_state: Seed = None,
        **kwargs: Any,
    ) -> BySeries:
        """Simulate outcomes, with the first state drawn given the rows before `anchor`.

        Parameters
        ----------
        nsimulations : int, optional
            The number of rows, by default that of the sample.
        measurement_shocks, state_shocks : array_like, optional
            Shocks to use instead of random ones: (nsimulations, k_endog) on the latent scale,
            and (periods, shocks) with a row for each period that the simulated rows span.
        initial_state : array_like, optional
            The state of the first simulated row. Labels are matched to the states' names.
        anchor : {"start", "end"}, int or label
            The first simulated row. "end" is the one after the sample.
        repetitions : int, optional
            The number of paths, which adds a last axis or a level of columns.
        exog, **kwargs
            For rows beyond the sample. See `get_prediction`.
        rng, random_state : int or Generator, optional
            The seed, under either name.

        Returns
        -------
        ndarray, Series or DataFrame
            Zeros and ones, numbers of events, or the positions of categories. Rows at the start
            that lack their lags keep the outcomes that they have.
        """
        shocks = measurement_shocks, state_shocks
        fixed = simulation.Given(*shocks, initial_state, self._simulates_from_prior)
        given, seed = {"exog": exog, **kwargs}, random_state if rng is None else rng
        return simulation.simulate(
            self._inference, nsimulations, fixed, anchor, repetitions, given, seed
        )

    def impulse_responses(
        self,
        steps: int = 1,
        impulse: Any = 0,
        orthogonalized: bool = False,
        cumulative: bool = False,
        anchor: Key = None,
        exog: Data | None = None,
        **kwargs: Any,
    ) -> BySeries:
        """Return the response of the latent z to a state shock, from the next period on.

        With `time`, every row of those periods has a response, labelled by its period's distance.

        Parameters
        ----------
        steps : int
            The number of periods. As in statsmodels there is one more if the responses do not
            depend on the row.
        impulse : int, str or array_like
            The shock's position, the name of the series in that position, or a vector of shocks.
        orthogonalized, cumulative : bool
            Whether to scale the shocks by their Cholesky factor, and to sum the responses.
        anchor : {"start", "end"}, int or label
            The period whose shock it is.
        exog, **kwargs
            For rows beyond the sample. See `get_prediction`.
        """
        given = {"exog": exog, **kwargs}
        return impulses.responses(
            self._inference, steps, impulse, orthogonalized, cumulative, anchor, given
        )

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: dict[Any, Any] | None = None,
        dummy: bool = True,
        count: bool = False,
        *,
        by: str | None = None,
        nsim: int | None = None,
        rng: Seed = 0,
    ) -> MarginalEffects:
        """Return each variable's effect on each probability, on average and in every row.

        An effect is a slope or a contrast of `get_margins`, and has the fit's own kind of errors.

        Parameters
        ----------
        at : {"overall", "all", "mean", "median", "zero"}
            Where to hold the regressors: at their values in each row, for the first two, or at
            one point throughout. With "all", `margeff` has a row for each row of the sample.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, the elasticity, or a semi-elasticity.
        atexog : dict, optional
            Values at which to hold some regressors, by name or position.
        dummy : bool
            Whether a 0/1 regressor's effect is the change from 0 to 1, and not a derivative.
        count : bool
            Whether a count's effect is half the change from one less to one more.
        by : {"variable", "column"}, optional
            What moves. By default it is a variable of the formula, and with it every term that it
            enters. Each category is then compared with the first, a step such as ``I(age >= 65)``
            has an effect of its own, and `at` leaves categories as they are in each row. With
            "column" it is one column of the design, as in statsmodels.
        nsim, rng : optional
            The number of draws behind each row's band, and their seed. By default there are 2,000,
            falling to 200 on long series, with a fixed seed. The averages need none.

        Returns
        -------
        MarginalEffects
        """
        choices = Choices(at, atexog or {}, dummy, count, by)
        return effects.marginal_effects(self._inference, choices, method, nsim, rng)

    def get_margins(
        self,
        at: Mapping[Any, Any] | None = None,
        by: Any = None,
        *,
        random_effects: str = "average",
    ) -> Margins:
        """Return the average probability with some variables set to chosen values in every row.

        The average is over the rows with outcomes, and counts every trial and any weights. Moving
        states are integrated out given all the data.

        Parameters
        ----------
        at : mapping, optional
            Values of some variables, as in ``{"educ": [8, 12, 16]}``. Each combination is taken.
        by : str or array_like, optional
            Average within each group of rows: a column's name, a list of names, or a label for each
            row.
        random_effects : {"average", "zero"}
            Whether to average over their distribution, or to set them to zero.

        Returns
        -------
        Margins
        """
        return margins.of(self._inference, at, by, random_effects)

    def predict_at(
        self, rows: Data | None = None, *, random_effects: Any = "own", **kwargs: Any
    ) -> ProbitPrediction:
        """Predict any rows at times within the sample, given all the data.

        Parameters
        ----------
        rows : DataFrame, mapping or array_like
            Their regressors, as a forecast's `exog` has them. Lags are read among these rows, or
            from columns named as in `coefficients`. A single row serves for each of several times.
        random_effects : {"own", "average", "zero"} or mapping
            Whether a known label has its own effects, every label is a newcomer's, or the effects
            are zero. A mapping says so for each group. Rows without labels are one newcomer's.
        **kwargs
            The rows' `time`, `unit`, `trials` and so on, if they are not columns. Where states
            move, `time` is needed, for which the labels of `rows` serve in a model without it.

        Returns
        -------
        ProbitPrediction
        """
        return chosen_rows.predict(self._inference, rows, kwargs, random_effects)

    # Residuals

    @property
    def resid(self) -> BySeries:
        """The outcome less its one-step mean: a share with `trials`, and a position if ordered."""
        return self._by_series(residuals.plain(self._inference))

    @property
    def resid_generalized(self) -> BySeries:
        """The expected standardised latent forecast error given the outcome, as in `Probit`."""
        return self._by_series(residuals.generalized(self._inference))

    def resid_quantile(self, rng: Seed = 0) -> BySeries:
        """Return randomised quantile residuals: independent N(0, 1) over time if the model holds.

        Parameters
        ----------
        rng : int or Generator
            The seed of the randomisation. The default repeats the same residuals.
        """
        return self._by_series(residuals.quantile(self._inference, rng))

    def test_serial_correlation(
        self,
        method: str | None = "ljungbox",
        df_adjust: bool = False,
        lags: Any = None,
        rng: Seed = 0,
    ) -> Array:
        """Test the quantile residuals for serial correlation.

        Rows that share a period are averaged. Missing rows keep their place in time, and each
        lag uses the pairs that are observed.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}
            The portmanteau statistic.
        df_adjust : bool
            Whether to take the number of parameters off the degrees of freedom.
        lags : int or sequence of int, optional
            The largest lag, or the lags to report. By default ``min(10, nobs // 5)``.
        rng : int or Generator
            See `resid_quantile`.

        Returns
        -------
        ndarray
            Shape (k_endog, 2, lags): the statistics, then their p-values.
        """
        return residuals.portmanteau(
            self._inference, method, df_adjust * self._estimates.k_free, lags, rng
        )

    # More data, or other data

    def append(
        self: Results,
        endog: Data,
        exog: Data | None = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
        copy_initialization: bool = False,
        *,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        weights: Data | None = None,
        **kwargs: Any,
    ) -> Results:
        """Return results on the sample followed by new rows, with the same smoother and filter.

        Parameters
        ----------
        endog, exog : array_like
            The new rows. Their labels must continue the sample's.
        refit : bool
            Whether to estimate the parameters again, starting from the present ones.
        fit_kwargs : dict, optional
            Arguments of that fit.
        copy_initialization : bool
            Whether to fix the first state's distribution at these results' own. By default it
            keeps its form, and follows the parameters or other matrices if they change.
        time, trials, offset, weights, **kwargs
            See `get_prediction`.

        Returns
        -------
        ProbitResults
        """
        given = {
            "endog": endog,
            **stated(exog=exog, time=time, trials=trials, offset=offset, weights=weights),
            **kwargs,
        }
        model = updating.longer_model(self._inference, given)
        return updating.transferred(self._inference, model, refit, fit_kwargs, copy_initialization)

    def extend(
        self: Results,
        endog: Data,
        exog: Data | None = None,
        *,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        weights: Data | None = None,
        **kwargs: Any,
    ) -> Results:
        """Return results on new rows alone, by continuing the filter from where it stopped.

        A step costs the same however long the history, unless the filter is "exact", or the model
        is a subclass that has `time` or counts rows, as for a time trend. In a panel it grows with
        the number of units, and a step that revises old rows much solves them again. Smoothed
        states, if they are asked for, use the earlier rows too.

        Parameters
        ----------
        endog, exog, time, trials, offset, weights, **kwargs
            See `append`.

        Returns
        -------
        ProbitResults
        """
        given = {
            "endog": endog,
            **stated(exog=exog, time=time, trials=trials, offset=offset, weights=weights),
            **kwargs,
        }
        return type(self)(self._inference.extended(given))

    def apply(
        self: Results,
        endog: Data,
        exog: Data | None = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
        copy_initialization: bool = False,
        *,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        weights: Data | None = None,
        **kwargs: Any,
    ) -> Results:
        """Return results on another sample, with the same parameters, prior, smoother and filter.

        Parameters
        ----------
        endog, exog, refit, fit_kwargs, copy_initialization, time, trials, offset, weights
            See `append`. The labels need not continue the sample's.
        **kwargs
            Arguments of the constructor to change.

        Returns
        -------
        ProbitResults
        """
        given = stated(
            exog=exog, time=time, trials=trials, offset=offset, weights=weights, **kwargs
        )
        model = self._specification.model_of({"endog": endog, **given})
        updating.check_prior(self._inference, model, refit and not copy_initialization)
        return updating.transferred(self._inference, model, refit, fit_kwargs, copy_initialization)

    # Tables, figures and files

    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        model_name: str | None = None,
        *,
        profile: bool | None = None,
    ) -> Summary:
        """Tabulate the fit, the parameters and the states.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.
        title, model_name : str, optional
            The heading, and what to call the model.
        profile : bool, optional
            Whether variances get profile-likelihood intervals and a test of zero, which take
            several refits each. By default they do, unless the model is large.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use its `as_html`, `as_latex` and `as_csv`.
        """
        heading = summary.Heading(title, model_name)
        return summary.at_one_value(self._inference, self.coefficients, alpha, heading, profile)

    def plot_states(
        self,
        states: Any = None,
        which: str = "smoothed",
        alpha: float = 0.05,
        *,
        compare: Sequence[Any] = (),
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the states with pointwise bands.

        Bands are quantiles for the "exact" and "mcmc" smoothers, and otherwise normal. Smoothed
        states that never move share one panel of intervals.

        Parameters
        ----------
        states : str, int or a sequence of them, optional
            The states to plot.
        which : {"smoothed", "filtered", "predicted"}
            The information that they are judged from.
        alpha : float
            The bands have level ``1 - alpha``.
        compare : sequence of ProbitResults or str
            Other results, or the names of other methods, to overlay.
        fig : Figure, optional
            Where to draw. The figure of an earlier call is drawn over.
        figsize : tuple, optional
            The size of a new figure.
        ax : Axes, optional
            Where to draw a figure of one panel. The rest of its figure is left alone.

        Returns
        -------
        Figure
        """
        rerun = self.smooth if which == "smoothed" else self.filter
        named = [compare] if isinstance(compare, str | ProbitResults) else compare
        others = [(rerun(each) if isinstance(each, str) else each)._inference for each in named]
        canvas = Canvas(fig, figsize, ax)
        return plots.of_states(self._inference, states, which, alpha, others, canvas)

    def plot_ratings(
        self,
        competitors: Any = plots.BEST_FEW,
        which: str = "smoothed",
        alpha: float = 0.05,
        *,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot some competitors' ratings on one axis, each from its first game.

        A rating is measured from the average of the whole field, in which those who enter later
        count with their skill at entry. So newcomers do not move the others' paths.

        Parameters
        ----------
        competitors : int or sequence
            Their names, or how many of the best.
        which, alpha, fig, figsize, ax
            See `plot_states`.

        Returns
        -------
        Figure
        """
        canvas = Canvas(fig, figsize, ax)
        return plots.of_ratings(self._inference, competitors, which, alpha, canvas)

    def plot_random_effects(
        self,
        group: str | None = None,
        alpha: float = 0.05,
        *,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot a group's `random_effects` in order of size, with intervals: a caterpillar plot.

        Parameters
        ----------
        group : str, optional
            The group, if the model has several.
        alpha, fig, figsize, ax : optional
            See `plot_states`.

        Returns
        -------
        Figure
        """
        return caterpillar.of(self._inference, group, alpha, Canvas(fig, figsize, ax))

    def plot_components(
        self,
        which: str | None = None,
        alpha: float = 0.05,
        observed: bool = True,
        *,
        legend_loc: str | None = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
        **shown: bool,
    ) -> "Figure":
        """Plot each component, such as a trend or a seasonal; or each state, if there are none.

        Parameters
        ----------
        which, alpha, fig, figsize, ax : optional
            See `plot_states`.
        observed : bool
            Whether to start with the first series' events and one-step probabilities.
        legend_loc : str, optional
            Where in the first panel to put the legend. By default it is under the figure.
        **shown
            False for any of `level`, `trend`, `seasonal`, `freq_seasonal`, `cycle` and
            `autoregressive` that is to be left out.

        Returns
        -------
        Figure
        """
        canvas = Canvas(fig, figsize, ax)
        return plots.of_components(
            self._inference, which, alpha, observed, shown, legend_loc, canvas
        )

    def plot_predict(
        self,
        start: Key = None,
        end: Key = None,
        alpha: float = 0.05,
        *,
        by: Any = None,
        units: Any = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> "Figure":
        """Plot each series' predicted probability with its band, and the events.

        Events are shaded where they form runs. Rows that share a period are averaged, as are
        those of a series too long and jagged to read.

        Parameters
        ----------
        start, end, **kwargs : optional
            See `get_prediction`.
        by : str or array_like, optional
            Draw a panel for each group of rows. Give the name of one of the model's columns, or a
            label for each row of the sample or each row that is drawn.
        units : label or sequence of labels, optional
            In a panel, draw these units alone, each in a panel of its own.
        alpha, fig, figsize, ax : optional
            See `plot_states`.

        Returns
        -------
        Figure
        """
        prediction, canvas = self.get_prediction(start, end, **kwargs), Canvas(fig, figsize, ax)
        rows = row_choice.in_order(self._inference, start, end, kwargs.get("dynamic"))
        return plots.of_prediction(rows, prediction, start, alpha, by, units, kwargs, canvas)

    def plot_diagnostics(
        self,
        variable: Key = 0,
        lags: int = 10,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        *,
        rng: Seed = 0,
    ) -> "Figure":
        """Plot one series' quantile residuals, their autocorrelation, calibration and ROC curve.

        Parameters
        ----------
        variable : int or str
            The series, or the category whose calibration and ROC curve are drawn.
        lags : int
            The largest lag of the autocorrelation.
        fig, figsize : optional
            See `plot_states`.
        rng : int or Generator
            See `resid_quantile`.

        Returns
        -------
        Figure
        """
        return plots.of_residuals(self._inference, variable, lags, rng, Canvas(fig, figsize))

    def remove_data(self) -> None:
        """Discard stored draws and particles, in place. It is the one way in which results change.

        Unlike statsmodels, this keeps the outcomes and regressors, and a warning says so: every
        result is computed from them. To pass on estimates without the data, use `params` and
        `coefficients.summary_frame()`.
        """
        vars(self).pop("coefficients", None)
        ProbitResults.__init__(self, storage.without_draws(self._inference))

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Pickle the results.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write.
        remove_data : bool
            Leave stored draws and particles out of the file. The outcomes and regressors stay,
            since every result is computed from them. These results are never changed.
        """
        results = self._with(storage.without_draws(self._inference)) if remove_data else self
        stream = pickle.dumps(results, protocol=4)  # first, so that a failure spoils no file
        with get_file_obj(fname, "wb") as file:
            file.write(stream)

    @classmethod
    def load(cls: type[Results], fname: File) -> Results:
        """Load results that `save` wrote.

        Unpickling can run any code: load only files that you trust. A model class of your own
        must be importable under the name that it had.

        Parameters
        ----------
        fname : str, path or binary file
            Where to read.
        """
        results = load_pickle(fname)
        if not isinstance(results, cls):
            raise TypeError(f"The file holds a {type(results).__name__}, not ssprobit results.")
        return results

    def _with(self: Results, inference: Inference) -> Results:
        return type(self)(inference, vars(self).get("model"))

    def _by_series(self, values: Array) -> BySeries:
        return self._span.labels.wrap_series(values, self._span.series_names)

    def _by_parameter(self, values: Array) -> Any:
        values = values.copy()
        return pd.Series(values, self._estimates.names) if self._span.labels.pandas else values
