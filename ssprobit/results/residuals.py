"""Residuals of the one-step predictions, and their serial correlation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ssprobit.data import averages
from ssprobit.data.types import BySeries
from ssprobit.inference.beliefs import by_row
from ssprobit.inference.prediction import probabilities
from ssprobit.results.parameters import Parameters
from ssprobit.runtime import parallel
from ssprobit.runtime.options import check_choice, check_count
from ssprobit.runtime.types import Array, Seed


class Residuals(Parameters):
    @property
    def resid(self) -> BySeries:
        """The outcome less its one-step mean: a share with `trials`, and a position if ordered."""
        values = self._system.outcomes.residuals(_OneStep(self))
        return self._labels.wrap_series(self._where_observed(values), self._series_names)

    @property
    def resid_generalized(self) -> BySeries:
        """The expected standardised latent forecast error given the outcome, as in `Probit`."""
        values = self._system.outcomes.generalized_residuals(_OneStep(self))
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
        outcomes = self._system.outcomes
        return self._where_observed(
            outcomes.quantile_residuals(_OneStep(self), parallel.stream(rng))
        )

    def _where_observed(self, values: Array) -> Array:
        return np.where(self._system.outcomes.seen, values, np.nan)


class _OneStep:
    """What the outcomes may ask of the predictions."""

    def __init__(self, results: Residuals) -> None:
        self._results, self.mean = results, results._one_step

    @property
    def log_probability(self) -> Array:
        system, llf_obs = self._results._system, self._results._filtered.llf_obs
        period = system.rows.period
        alone = np.bincount(period, system.outcomes.seen.sum(axis=1), system.nperiods) == 1
        alone[0] &= self._results._history.earlier is None
        return np.where(alone, llf_obs, np.nan)[period, None]

    def signals(self) -> Iterator[tuple[float, Array, Array]]:
        for weight, part in self._results._parts():
            found = by_row(part._beliefs("predicted", 0, part.nobs), probabilities.signal_moments)
            yield weight, found[..., 0], found[..., 1]
