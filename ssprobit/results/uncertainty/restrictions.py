"""Tests of linear restrictions on the parameters and on static states."""

import re
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from ssprobit.results.inference import Inference
from ssprobit.runtime import covariance
from ssprobit.runtime.options import (
    listed,
)
from ssprobit.runtime.types import Array

_ROUNDING = 1e-12  # an eigenvalue of a correlation matrix


def tests_of(inference: Inference, restrictions: Any, df_resid: int) -> "Tests":
    estimates, states = inference.estimates, inference.span.state_names
    freedom = inference.errors.freedom
    parts = [restrictions] if isinstance(restrictions, str) else restrictions
    text = (
        " ".join(x for x in parts if isinstance(x, str)) if isinstance(parts, list | tuple) else ""
    )
    for name in sorted(estimates.names, key=len, reverse=True):
        text = text.replace(name, " ")
    named = [
        j
        for j, name in enumerate(states)
        if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text)
    ]
    if not named:
        return Tests(estimates.names, estimates.params, inference.errors.cov, df_resid, freedom)
    static = inference.history.whole.system.dynamics.static_states
    if moving := [states[j] for j in named if not static[j]]:
        raise ValueError(
            f"{listed(moving)} is a state that moves, so it has no one value to test. See its "
            "band in plot_states, or draw its path with sample_states."
        )
    cov = inference.joint_cov(list(range(len(estimates.names))), named)
    values = np.r_[estimates.params, inference.static_moments[0][named]]
    return Tests([*estimates.names, *(states[j] for j in named)], values, cov, df_resid, freedom)


class Tests(LikelihoodModelResults):
    """statsmodels' tests, with NaN reaching only the restrictions that involve it."""

    def __init__(
        self, names: list[str], values: Array, cov: Array, df_resid: int, freedom: float
    ) -> None:
        data = SimpleNamespace(cov_names=names, param_names=names)
        super().__init__(SimpleNamespace(data=data), values, np.nan_to_num(cov))
        self._unknown, self.use_t = np.isnan(cov.diagonal()), freedom < np.inf
        self.df_resid = freedom if self.use_t else df_resid

    def wald_test(self, r_matrix: Any, **kwargs: Any) -> ContrastResults:
        if np.isnan(self.t_test(r_matrix).sd).any() and kwargs.get("cov_p") is None:
            raise ValueError(
                "The restrictions involve a parameter without a standard error: it is fixed, flat "
                "or on a boundary. Leave it out, or compare the likelihoods of two fits."
            )
        if self.use_t and all(kwargs.get(x) is None for x in ("cov_p", "invcov", "use_f")):
            return self._hotelling(r_matrix)
        return super().wald_test(r_matrix, **kwargs)

    def _hotelling(self, r_matrix: Any) -> ContrastResults:
        """G clusters give a covariance of rank G - 1 at most, and of as many degrees of freedom."""
        matrix = DesignInfo(self.model.data.cov_names).linear_constraint(r_matrix)
        gaps = matrix.coefs @ self.params - matrix.constants.ravel()
        unit_free, scale = covariance.correlation(self.cov_params(matrix.coefs))
        values, vectors = np.linalg.eigh(unit_free)
        rank = int(min(np.count_nonzero(values > _ROUNDING), self.df_resid))
        squares = ((gaps / scale) @ vectors[:, -rank:]) ** 2 @ (1 / values[-rank:])
        spare = self.df_resid + 1 - rank
        return ContrastResults(
            F=squares * spare / (self.df_resid * rank), df_num=rank, df_denom=spare
        )

    def table(self, tests: Sequence[tuple[str, Any]], scalar: bool) -> WaldTestResults:
        """Make several named Wald tests."""
        rows = []
        for _, restrictions in tests:
            row = [np.nan, np.nan, len(errors := np.ravel(self.t_test(restrictions).sd)), np.nan]
            if not np.isnan(errors).any():
                found = self.wald_test(restrictions, scalar=scalar)
                row[:2], row[3] = (found.statistic, float(found.pvalue)), found.df_denom
            rows.append(row)
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame(rows, [name for name, _ in tests], columns)
        if self.use_t:
            return WaldTestResults(None, "F", None, table=table)
        return WaldTestResults(None, "chi2", None, table=table.drop(columns="df_denom"))

    def cov_params(self, r_matrix: Any = None, cov_p: Any = None, **kwargs: Any) -> Array:
        cov = super().cov_params(r_matrix=r_matrix, cov_p=cov_p, **kwargs)
        if r_matrix is None or cov_p is not None:
            return cov
        touched = np.count_nonzero(np.atleast_2d(r_matrix)[:, self._unknown], axis=1) > 0
        return np.where(touched[:, None] | touched, np.nan, cov)
