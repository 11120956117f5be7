"""The states: moments, draws and exact distributions."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ssprobit.data.types import Key
from ssprobit.distributions.sun import SUN
from ssprobit.inference import filters, smoothers
from ssprobit.inference.records import Method, Moments
from ssprobit.results import pointwise, reports
from ssprobit.results.core import Core, Results
from ssprobit.runtime import parallel
from ssprobit.runtime.options import check_choice, check_count, interval_levels
from ssprobit.runtime.types import Array, Seed

STAGES = ("smoothed", "filtered", "predicted")


def _moment(stage: str, cov: bool, meaning: str) -> Any:
    """Return a property with statsmodels' layout, in which time comes last."""
    return property(lambda self: np.moveaxis(self._moment(stage, cov), 0, -1).copy(), doc=meaning)


class States(Core):
    smoothed_state = _moment("smoothed", False, "Means given all rows, (k_states, nobs).")
    smoothed_state_cov = _moment("smoothed", True, "Their covariances, (k_states, k_states, nobs).")
    filtered_state = _moment("filtered", False, "Means given the rows up to each one.")
    filtered_state_cov = _moment("filtered", True, "Their covariances.")
    predicted_state = _moment("predicted", False, "Means given earlier rows, (k_states, nobs + 1).")
    predicted_state_cov = _moment("predicted", True, "Their covariances.")

    @property
    def states(self) -> "LabelledStates":
        """The same moments with time first and with labels: ``states.smoothed`` and so on."""
        return LabelledStates(self)

    @property
    def llf_obs(self) -> Array:
        """The filter's log probability of each period given the earlier ones."""
        return np.where(
            np.arange(self.nperiods) < self._burn, 0.0, self._filtered.llf_obs[self._history.lead :]
        )

    @property
    def smoother_results(self) -> reports.SmootherResults:
        """The smoother's method, convergence and Monte Carlo errors."""
        return reports.of_smoother(self._smoothed, self._first_period)

    @property
    def filter_results(self) -> reports.FilterResults:
        """The filter's method, effective sample sizes and Monte Carlo errors."""
        return reports.of_filter(self._filter, self._filtered, self._history.lead)

    def smooth(self: Results, method: str = "ep", **options: Any) -> Results:
        """Return new results at the same parameters, with another smoother.

        Parameters
        ----------
        method : {"ep", "pfm", "mf", "exact", "mcmc"}
            See `ProbitMLEModel.smooth`.
        tol, maxiter : optional
            When "ep", "pfm" and "mf" stop.
        nsim : int, optional
            The number of draws: 1,000 for "exact", and 2,000 in all for "mcmc".
        rng : int or Generator, optional
            Their seed.
        budget : float, optional
            "exact" raises `BudgetError` if its plan puts the work above so many seconds of one
            core. The default is 300.
        chains, burn : int, optional
            The number of Markov chains (4), and the moves that each discards (100).
        progress : bool, optional
            Whether to show a progress bar. By default only for slow work on a terminal.
        """
        smoothed = smoothers.smooth(self._history.whole.system, method, options)
        return self._with(smoother=Method(method, smoothed.options), smoothed=smoothed)

    def filter(self: Results, method: str = "ep", **options: Any) -> Results:
        """Return new results at the same parameters, with another filter.

        Parameters
        ----------
        method : {"ep", "exact", "bootstrap", "optimal", "rao_blackwell", "lookahead"}
            See `ProbitMLEModel.filter`.
        lag : int, optional
            How many earlier rows are revisited. By default "ep" goes back as far as the new
            outcomes have moved the state, and "lookahead" goes back 1.
        tol : float, optional
            About the error that "ep" leaves in a probability by not revisiting more: 1e-3.
        nparticles : int, optional
            The number of particles, by default 10,000.
        nsim, budget : optional
            For "exact", the draws at each row (1,000) and the budget for all rows together.
        keep_particles : bool, optional
            Keep every row's particles in `filter_results`.
        rng, progress : optional
            See `smooth`.
        """
        chosen = filters.configure(method, options)
        return self._with(filter=chosen, filtered=self._run_filter(chosen, options.get("progress")))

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
        draws = smoothers.sample(self._history.whole.system, self._smoothed, nsim, rng, progress)
        return draws[:, self._first_period :]

    def sample_filtered_state(self, nsim: int, rng: Seed = None, *, t: Key = -1) -> Array:
        """Draw one row's state from this filter's distribution, given the rows up to it.

        Parameters
        ----------
        nsim : int
            The number of draws.
        rng : int or Generator, optional
            Their seed.
        t : int or label
            The row, by default the last. A particle filter that has not kept its particles runs
            again up to there.

        Returns
        -------
        ndarray
            Shape (nsim, k_states).
        """
        nsim, position = check_count("nsim", nsim), self._position(t)
        if self._filter.name == "exact":
            system, row = self._history.whole.system, self._first_period + position
            return filters.draw_exactly(system, row, nsim, rng, self._filter.options["budget"])
        period, state = self._history.lead + position, self._filtered.last
        if period < self._system.nperiods - 1:
            state = next(run for run in self._runs("filtered", period) if run.stop > period).at(
                period
            )
        return state.draw(nsim, parallel.stream(rng))

    def smoothing_distribution(self) -> SUN:
        """Return the exact distribution of the whole path, whichever smoother ran.

        State j of row t is coordinate ``t * k_states + j``. Memory grows as the square of `nobs`.
        """
        whole = smoothers.distribution(self._history.whole.system)
        start = self._first_period * self._system.k_states
        return whole.marginal(slice(start, None)) if start else whole

    def filtering_distribution(self, t: Key) -> SUN:
        """Return the exact distribution of row t's state given the rows up to t.

        Parameters
        ----------
        t : int or label
            The row.
        """
        position = self._first_period + self._position(t)
        return filters.distribution(self._history.whole.system, position, "filtered")

    def predictive_distribution(self, t: Key) -> SUN:
        """Return the exact distribution of row t's state given the rows before t.

        Parameters
        ----------
        t : int or label
            The row, which may be the first beyond the sample.
        """
        position = self._first_period + self._position(t, beyond=1)
        return filters.distribution(self._history.whole.system, position, "predicted")

    def to_arviz(self, nsim: int = 1000, rng: Seed = None) -> Any:
        """Return draws of the states for ArviZ, as the variable "state".

        The outcomes come too and, unless the noise is correlated, each row's log-likelihood.

        Parameters
        ----------
        nsim, rng : optional
            For smoothers that hold no draws of their own. See `sample_states`.
        """
        coordinates = {
            "time": self._period_labels.index,
            "name": self._state_names,
            "row": self._labels.index,
            "series": self._series_names,
        }
        draws = self._posterior_draws(nsim, rng)
        return pointwise.to_arviz(draws, self._system.outcomes.values, coordinates)

    def _posterior_draws(self, nsim: int, rng: Seed) -> pointwise.Draws:
        draws, chains = self.smoother_results.draws, self._smoothed.options.get("chains", 1)
        if draws is None:
            draws, chains = self.sample_states(nsim, rng), 1
        by_row = self._pointwise(draws)
        return pointwise.Draws(
            {"state": draws.reshape(chains, -1, *draws.shape[1:]).copy()},
            None if by_row is None else by_row.reshape(chains, -1, self.nobs),
        )

    def _pointwise(self, states: Array) -> Array | None:
        return pointwise.log_likelihood(self._system.take(slice(None), self._history.lead), states)

    def _moments(self, stage: str) -> tuple[Moments, int]:
        """Return the moments of a stage, and the first of their periods that these results show."""
        if stage == "smoothed":
            return self._smoothed.moments, self._first_period
        return getattr(self._filtered, stage), self._history.lead

    def _moment(self, stage: str, cov: bool) -> Array:
        moments, first = self._moments(stage)
        return (moments.cov if cov else moments.mean)[first:]

    def _spreads(self, stage: str, weights: Array, last_only: bool) -> tuple[Array, Array]:
        """Return the means and standard deviations (periods, combinations) of `weights` @ state."""
        moments, first = self._moments(stage)
        if last_only:
            variance = (weights @ self._smoothed.last_cov * weights).sum(axis=1)
            return moments.mean[-1:] @ weights.T, np.sqrt(np.maximum(variance, 0.0))[None]
        shown = slice(first, first + self.nperiods)
        return moments.mean[shown] @ weights.T, np.sqrt(moments.variances(weights)[shown])

    @cached_property
    def _state_slopes(self) -> dict[int, Array]:
        """The slopes of the smoothed means in each parameter that has a standard error."""
        cov = self._estimates.cov
        if cov is None or self._posterior is not None or np.isnan(cov.diagonal()).all():
            return {}

        def means(params: Array) -> Array:
            (system,) = self._source.systems(self._history, [params])
            smoothed = smoothers.smooth(system, "ep", {"tol": 1e-7}, quiet=True)
            return smoothed.moments.mean[self._first_period :]

        centre, nearby = means(self._estimates.params), enumerate(self._source.nearby_params())
        return {j: (means(x) - centre) / step for j, (step, x) in nearby if not np.isnan(cov[j, j])}

    def _static_slopes(self) -> Array:
        """Return the slopes (p, parameters) of the last state in the estimates that it must doubt.

        Given a mean that is a parameter, the slope of an uncentred regressor is all but known.
        Variances are left out, since the delta method does not suit them.
        """
        estimates = self._estimates
        found = np.zeros((self._system.k_states, len(estimates.names)))
        if estimates.cov is None or np.isnan(estimates.cov.diagonal()).all() or self._posterior:
            return found
        others = [j for j, name in enumerate(estimates.names) if name not in self._variances]
        for j in self._state_slopes.keys() & others if others else ():
            found[:, j] = self._state_slopes[j][-1]
        return found

    def _static_bands(self, weights: Array, bands: Array) -> tuple[Array, bool]:
        """Widen the `_bands` (4, combinations) of static states by that doubt, if there is any."""
        moves = weights @ self._static_slopes()
        if self._estimates.cov is None or not moves.any():
            return bands, False
        extra = (moves @ np.nan_to_num(self._estimates.cov) * moves).sum(axis=1)
        mean, sd = bands[0], np.sqrt(bands[1] ** 2 + extra)
        stretch = np.divide(sd, bands[1], out=np.ones(len(sd)), where=bands[1] > 0)
        return np.stack([mean, sd, *(mean + (bands[2:] - mean) * stretch)]), True

    def _bands(self, stage: str, alpha: float, weights: Array, last_only: bool = False) -> Array:
        """Return the mean, standard deviation and interval of each row of `weights` @ state.

        The shape is (4, periods, combinations), with the last period alone if that is all that is
        wanted of the smoother. Intervals are quantiles of its draws if it has any, or else normal.
        """
        levels = interval_levels(alpha)
        mean, sd = self._spreads(check_choice("which", stage, STAGES), weights, last_only)
        draws = self.smoother_results.draws if stage == "smoothed" else None
        if draws is None:
            return np.stack([mean, sd, *(mean + z * sd for z in special.ndtri(levels))])
        return np.stack(
            [mean, sd, *np.quantile(draws[:, -len(mean) :] @ weights.T, levels, axis=0)]
        )


class LabelledStates:
    """`smoothed`, `filtered` and `predicted`, each also with `_cov`, computed on first use."""

    def __init__(self, results: States) -> None:
        self._results = results

    def __dir__(self) -> list[str]:
        return [stage + suffix for stage in STAGES for suffix in ("", "_cov")]

    def __getattr__(self, name: str) -> Any:
        if name not in dir(self):
            raise AttributeError(f"states has no {name!r}. It has {', '.join(dir(self))}.")
        results, stage = self._results, name.removesuffix("_cov")
        values = results._moment(stage, name != stage).copy()
        labels, names = results._period_labels, results._state_names
        if not labels.pandas:
            return values
        index = labels.index
        if stage == "predicted":
            regular = labels.step is not None
            index = (
                labels.then([labels.following(1, None, 0)]).index
                if regular
                else index.insert(len(index), None)
            )
        if name != stage:
            index = pd.MultiIndex.from_arrays(
                [np.tile(names, len(index)), index.repeat(len(names))]
            )
        return pd.DataFrame(values.reshape(-1, len(names)), index, names)
