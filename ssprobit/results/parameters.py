"""The parameters, the likelihood, and inference on them."""

import re
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools import eval_measures

from ssprobit.data.types import Matrix, Vector
from ssprobit.results.states import States
from ssprobit.runtime.options import check_choice, interval_levels, listed
from ssprobit.runtime.types import Array


class Parameters(States):
    use_t = False

    @property
    def params(self) -> Vector:
        """The parameters, fixed ones included."""
        return self._by_parameter(self._estimates.params)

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
        """log p(y) by that likelihood. After `extend`, the filter's log p(new rows | old)."""
        return self._llf.value

    @property
    def llf_error(self) -> float | None:
        """The Monte Carlo standard error of a simulated `llf`."""
        return self._llf.error

    @property
    def elbo(self) -> float | None:
        """The lower bound on log p(y) of a variational smoother or likelihood, or else None."""
        if self._history.earlier is not None:
            return None
        if self._smoother[0] in ("pfm", "mf"):
            return self._smoothed.elbo
        return self.llf if self.likelihood in ("pfm", "mf") else None

    @property
    def nobs_effective(self) -> int:
        """The number of rows after `loglikelihood_burn`."""
        return int((self._row_periods >= self._burn).sum())

    @property
    def df_model(self) -> int:
        """The number of parameters that are not fixed. States are integrated out."""
        return len(self._estimates.names) - len(self._estimates.fixed)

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
        return eval_measures.aic(self.llf, self.nobs_effective, self.df_model)

    @property
    def aicc(self) -> float:
        """Akaike's criterion, corrected for small samples."""
        return eval_measures.aicc(self.llf, self.nobs_effective, self.df_model)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return eval_measures.bic(self.llf, self.nobs_effective, self.df_model)

    @property
    def hqic(self) -> float:
        """The Hannan-Quinn criterion, which needs more than one row."""
        rows = self.nobs_effective
        return eval_measures.hqic(self.llf, rows, self.df_model) if rows > 1 else np.nan

    @property
    def cov_type(self) -> str:
        """How `cov_params` is computed."""
        return self._estimates.cov_type

    def cov_params(self) -> Matrix:
        """Return the covariance of the estimates: NaN where one is fixed, flat or at a boundary."""
        names = self._estimates.names
        return (
            pd.DataFrame(self._cov.copy(), names, names)
            if self._labels.pandas
            else self._cov.copy()
        )

    @property
    def bse(self) -> Vector:
        """The standard errors."""
        return self._by_parameter(np.sqrt(self._cov.diagonal()))

    @property
    def zvalues(self) -> Vector:
        """The estimates over their standard errors."""
        return self.params / self.bse

    tvalues = zvalues

    @property
    def pvalues(self) -> Vector:
        """The two-sided normal p-values of `zvalues`."""
        return 2 * special.ndtr(-np.abs(self.zvalues))

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> Matrix:
        """Return intervals of level ``1 - alpha``, with a row for each parameter.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        method : {"wald", "profile"}
            With "profile", variances get the profile-likelihood intervals that `summary` shows.
        """
        margin = special.ndtri(interval_levels(alpha)[1]) * np.sqrt(self._cov.diagonal())
        bounds = self._estimates.params[:, None] + np.outer(margin, [-1, 1])
        if check_choice("method", method, ("wald", "profile")) == "profile":
            rows = [self._estimates.names.index(name) for name in self._variances]
            bounds[rows] = self._profile(alpha)[:, 2:]
        return pd.DataFrame(bounds, self._estimates.names) if self._labels.pandas else bounds

    def test_zero_variance(self) -> pd.DataFrame:
        """Test for each estimated variance that it is zero, with the others estimated again.

        Returns
        -------
        DataFrame
            The likelihood-ratio `statistic`, and its `pvalue` from an even mixture of zero and
            a chi-square with one degree of freedom. That is conservative for a random walk, and
            only a guide for an autoregression, whose persistence means nothing under the null.
        """
        return pd.DataFrame(self._profile(None)[:, :2], self._variances, ["statistic", "pvalue"])

    def t_test(self, r_matrix: Any, **kwargs: Any) -> ContrastResults:
        """Test linear restrictions one by one, as statsmodels' `t_test` does.

        Restrictions that are written out may name static states, as the summary shows them.
        """
        return self._tests(r_matrix).t_test(r_matrix, **kwargs)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True, **kwargs: Any) -> ContrastResults:
        """Test linear restrictions jointly, as statsmodels' `wald_test` does."""
        tests = self._tests(r_matrix)
        if np.isnan(tests.t_test(r_matrix).sd).any() and kwargs.get("cov_p") is None:
            raise ValueError(
                "The restrictions involve a parameter without a standard error: it is fixed, flat "
                "or on a boundary. Leave it out, or compare the likelihoods of two fits."
            )
        return tests.wald_test(r_matrix, scalar=scalar, **kwargs)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """Return `wald_test` in its F form, as statsmodels' `f_test` does."""
        return self.wald_test(r_matrix, cov_p=cov_p, invcov=invcov, use_f=True)

    def _tests(self, restrictions: Any) -> "_Tests":
        estimates, states = self._estimates, self._state_names
        parts = [restrictions] if isinstance(restrictions, str) else restrictions
        text = (
            " ".join(x for x in parts if isinstance(x, str))
            if isinstance(parts, list | tuple)
            else ""
        )
        for name in sorted(estimates.names, key=len, reverse=True):
            text = text.replace(name, " ")
        named = [
            j
            for j, name in enumerate(states)
            if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text)
        ]
        if not named:
            return _Tests(estimates.names, estimates.params, self._cov, self.df_resid)
        static = self._history.whole.system.dynamics.static_states
        if moving := [states[j] for j in named if not static[j]]:
            raise ValueError(
                f"{listed(moving)} is a state that moves, so it has no one value to test. See its "
                "band in plot_states, or draw its path with sample_states."
            )
        moves, known = self._static_slopes()[named], np.nan_to_num(self._cov)
        own = self._smoothed.last_cov[np.ix_(named, named)] + moves @ known @ moves.T
        cov = np.block([[self._cov, known @ moves.T], [moves @ known, own]])
        values = np.r_[estimates.params, self._smoothed.moments.mean[-1, named]]
        return _Tests([*estimates.names, *(states[j] for j in named)], values, cov, self.df_resid)

    def _profile(self, alpha: float | None) -> Array:
        if not self._estimates.is_maximum:
            raise ValueError(
                "A profile likelihood needs parameters that fit() estimated on this sample, "
                "without bounds."
            )
        known = vars(self).setdefault("_profiles", {})
        if alpha is None and known:
            return next(iter(known.values()))
        if alpha not in known:
            known[alpha] = self._source.profile(self._estimates, alpha)
        return known[alpha]

    @cached_property
    def _cov(self) -> Array:
        known = self._estimates.cov
        return self._source.covariance(self._estimates) if known is None else known

    def _by_parameter(self, values: Array) -> Any:
        values = values.copy()
        return pd.Series(values, self._estimates.names) if self._labels.pandas else values


class _Tests(LikelihoodModelResults):
    """statsmodels' tests, with NaN reaching only the restrictions that involve it."""

    def __init__(self, names: list[str], values: Array, cov: Array, df_resid: int) -> None:
        data = SimpleNamespace(cov_names=names, param_names=names)
        super().__init__(SimpleNamespace(data=data), values, np.nan_to_num(cov))
        self._unknown, self.df_resid, self.use_t = np.isnan(cov.diagonal()), df_resid, False

    def cov_params(self, r_matrix: Any = None, cov_p: Any = None, **kwargs: Any) -> Array:
        cov = super().cov_params(r_matrix=r_matrix, cov_p=cov_p, **kwargs)
        if r_matrix is None or cov_p is not None:
            return cov
        touched = np.count_nonzero(np.atleast_2d(r_matrix)[:, self._unknown], axis=1) > 0
        return np.where(touched[:, None] | touched, np.nan, cov)
