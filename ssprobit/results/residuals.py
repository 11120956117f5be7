"""Residuals of the one-step predictions, and their serial correlation."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ssprobit.data import averages
from ssprobit.data.types import BySeries
from ssprobit.distributions import binomial, intervals, normal
from ssprobit.inference.prediction import probabilities
from ssprobit.results.parameters import Parameters
from ssprobit.runtime import parallel
from ssprobit.runtime.options import check_choice, check_count
from ssprobit.runtime.types import Array, Seed


class Residuals(Parameters):
    @property
    def resid(self) -> BySeries:
        """The outcome less its one-step mean: a share with `trials`, and a position if ordered."""
        events, trials = self._system.tallies
        values = events / np.maximum(trials, 1) - self._one_step
        if self._system.cuts is not None:
            values = values @ np.arange(values.shape[1])[:, None]
        return self._labels.wrap_series(self._where_observed(values), self._series_names)

    @property
    def resid_generalized(self) -> BySeries:
        """The expected standardised latent forecast error given the outcome, as in `Probit`."""
        if (counts := self._system.counts) is not None:  # the mean over a row's outcomes
            lower, upper = self._normal_scores()
            sign = np.where(np.isinf(lower), -1, 1)
            location = np.nan_to_num(np.where(sign > 0, -lower, upper))
            means = sign * intervals.summaries(location, np.fmax(upper - lower, 1e-100))[1]
            values = (counts * means).sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
            return self._labels.wrap_series(
                self._where_observed(values[:, None]), self._series_names
            )
        margin = np.clip(special.ndtri_exp(self._log_probabilities()), -1e150, 40.0)
        values = self._system.sign * normal.truncated_moments(margin)[0]
        return self._labels.wrap_series(self._where_observed(values), self._series_names)

    def resid_quantile(self, rng: Seed = 0) -> BySeries:
        """Return randomised quantile residuals: independent N(0, 1) over time if the model holds.

        Parameters
        ----------
        rng : int or Generator
            The seed of the randomisation. The default repeats the same residuals.
        """
        return self._labels.wrap_series(self._quantile_residuals(rng), self._series_names)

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
        check_choice("method", method or "ljungbox", ("ljungbox", "boxpierce"))
        lags = max(min(10, self.nperiods // 5), 1) if lags is None else lags
        if np.ndim(lags) == 0:
            lags = range(1, check_count("lags", lags) + 1)
        lags = np.array([check_count("lags", lag) for lag in lags])
        correlation, pairs = self._autocorrelations(lags.max(), rng)
        count = pairs[:, :1]
        weights = count if method == "boxpierce" else count * (count + 2) / pairs[:, 1:]
        statistic = np.cumsum(weights * correlation**2, axis=1)[:, lags - 1]
        freedom = lags - df_adjust * self.df_model
        pvalue = np.where(freedom > 0, special.chdtrc(np.maximum(freedom, 1), statistic), np.nan)
        return np.stack([statistic, pvalue], axis=1)

    def _autocorrelations(self, lags: int, rng: Seed) -> tuple[Array, Array]:
        """Return autocorrelations (m, lags) from lag 1, and the pairs behind them from lag 0."""
        if lags >= self.nperiods:
            raise ValueError(
                f"lags must be less than the {self.nperiods} time steps of the sample."
            )
        residuals = self._quantile_residuals(rng)
        if self._labels.loose:
            by_period = pd.DataFrame(residuals).groupby(self._row_periods).mean()
            residuals = by_period.reindex(range(self.nperiods)).to_numpy()
        products, pairs = (
            np.array([(x[k:] * x[: len(x) - k]).sum(axis=0) for k in range(lags + 1)], float).T
            for x in (averages.centred(residuals), ~np.isnan(residuals))
        )
        pairs[pairs == 0] = products[products[:, 0] == 0] = np.nan
        return products[:, 1:] / products[:, :1], pairs

    def _quantile_residuals(self, rng: Seed) -> Array:
        sign = self._system.sign
        if self._system.trials is not None:
            return self._count_residuals(parallel.stream(rng).random(self.nobs))
        if (counts := self._system.counts) is not None:
            lower, upper = (
                x[range(self.nobs), counts.argmax(axis=1)] for x in self._normal_scores()
            )
            side, share = np.where(lower > -upper, -1, 1), parallel.stream(rng).random(self.nobs)
            level = share * special.ndtr(side * lower) + (1 - share) * special.ndtr(side * upper)
            return self._where_observed((side * special.ndtri(level))[:, None])
        log_share = -parallel.stream(rng).standard_exponential(sign.shape)
        return self._where_observed(
            -sign * special.ndtri_exp(self._log_probabilities() + log_share)
        )

    def _count_residuals(self, uniforms: Array) -> Array:
        events, trials = (x[:, 0] for x in self._system.tallies)
        below = np.zeros((2, self.nobs))
        for weight, part in self._parts():
            moments = [
                probabilities.signal_moments(x) for x in part._beliefs("predicted", 0, self.nobs)
            ]
            mean, variance = np.concatenate(moments, axis=1)[..., 0]
            below += weight * np.array(
                [binomial.cdf(events - k, trials, mean, variance) for k in (1, 0)]
            )
        level = np.clip(below[0] + uniforms * (below[1] - below[0]), 1e-300, 1 - 1e-16)
        return self._where_observed(special.ndtri(level)[:, None])

    def _normal_scores(self) -> tuple[Array, Array]:
        """Return the bounds between which N(0, 1) has each category's one-step probability."""
        each = self._one_step
        each = np.maximum(np.c_[1 - each, each] if each.shape[1] == 1 else each, 1e-300)
        below, above = each.cumsum(axis=1)[:, :-1], each[:, ::-1].cumsum(axis=1)[:, -2::-1]
        cuts = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
        edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        return edges[:, :-1], edges[:, 1:]

    def _log_probabilities(self) -> Array:
        """Return the log one-step probability of each outcome that happened."""
        if (
            self._system.k_endog == 1 and not self._system.is_grouped
        ):  # accurate however surprising the outcome
            return np.minimum(self._filtered.llf_obs[:, None], 0.0)
        probability, sign = self._one_step, self._system.sign
        happened = np.where(sign > 0, probability, np.where(sign < 0, 1 - probability, 1.0))
        return np.log(np.maximum(happened, np.where(sign > 0, 1e-300, 1e-17)))

    def _where_observed(self, values: Array) -> Array:
        return np.where(self._system.sign != 0, values, np.nan)
