"""The table of the regression coefficients that do not move, be they states or parameters."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from ssprobit.core.system import System
from ssprobit.distributions import normal_scores
from ssprobit.estimation import sandwich
from ssprobit.results.inference import Inference
from ssprobit.results.uncertainty import bands
from ssprobit.results.uncertainty.restrictions import Tests
from ssprobit.runtime.options import interval_levels, listed
from ssprobit.runtime.types import Array


class Coefficients:
    """The regression coefficients that do not move. Results have it as `coefficients`.

    It has the attributes of statsmodels' results, and goes into `summary_col` beside them. Each
    coefficient has its regressor's name, and its error includes the uncertainty about every
    parameter. They are maximum-likelihood estimates. Under a prior that was given, and after
    `fit_bayes`, they are posterior means, deviations and intervals.

    Examples
    --------
    >>> x = [0.3, -1.2, 0.8, 0.1, -0.4, 1.5, -0.9, 0.6, -0.2, 1.1]
    >>> y = [1, 0, 1, 0, 1, 1, 0, 1, 0, 1]
    >>> res = DynamicProbit.from_formula("y ~ x", {"y": y, "x": x}, time_varying=[]).fit()
    >>> res.coefficients.params.round(1).to_dict()
    {'Intercept': 0.2, 'x': 2.0}
    """

    default_model_infos: ClassVar[dict[str, Any]] = {
        "N": lambda each: f"{each.nobs:d}",
        "Pseudo R-squared": lambda each: f"{each.prsquared:.4f}".replace("nan", ""),
    }

    def __init__(self, results: Any) -> None:
        self._results = results
        self._inference: Inference = results._inference
        inference, span = self._inference, self._inference.span
        shown, states = span.description.headline_states, span.state_names
        self._states = [j for j in inference.errors.estimated.tolist() if states[j] in shown]
        self._params = list(inference.errors.intercept_slopes)
        names = [states[j] for j in self._states]
        names += [inference.estimates.names[j] for j in self._params]
        plain = [_regressor(name, span.series_names) for name in names]
        self._names = plain if len(set(plain)) == len(plain) else names

    def __getstate__(self) -> dict[str, Any]:
        return {"results": self._results}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Coefficients.__init__(self, state["results"])

    def __repr__(self) -> str:
        if not self._names:
            return "<Coefficients: none is static. Name those that drift in time_varying.>"
        return self.summary_frame().to_string()

    @property
    def model(self) -> Any:
        """The names that `summary_col` asks a model for."""
        names, series = list(self._names), self._inference.span.series_names
        return SimpleNamespace(
            endog_names=", ".join(map(str, series)),
            exog_names=names,
            data=SimpleNamespace(param_names=names),
        )

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        states = self._inference.static_moments[0][self._states] if self._states else np.empty(0)
        values = np.r_[states, np.asarray(self._results.params)[self._params]]
        return pd.Series(values, self._names)

    @property
    def use_t(self) -> bool:
        """Whether tests use Student's t, as they do with clusters: their number less one."""
        return self._inference.errors.freedom < np.inf

    @property
    def cov_type(self) -> str:
        """How `cov_params` is computed."""
        return self._inference.estimates.cov_type

    def cov_params(self) -> pd.DataFrame:
        """Return the estimates' covariance. It is NaN for any that is fixed or not identified."""
        return pd.DataFrame(self._cov.copy(), self._names, self._names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(self._cov.diagonal()), self._names)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return normal_scores.p_values(self.tvalues, self._inference.errors.freedom)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals of level ``1 - alpha``, with a row for each coefficient."""
        inference, bounds = self._inference, np.empty((0, 2))
        if self._states:
            inference.errors.require_sandwich()
            weights = np.eye(self._system.k_states)[self._states]
            bounds = bands.of_static_states(inference, weights, alpha)[2:].T
        if self._params:
            own = self._results.conf_int(alpha, "posterior" if inference.posterior else "wald")
            bounds = np.r_[bounds, np.asarray(own)[self._params]]
        return pd.DataFrame(bounds, self._names)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates, errors, tests of zero, and intervals of level ``1 - alpha``."""
        lower, upper = interval_levels(alpha)
        columns: Any = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        score = "t" if self.use_t else "z"
        headers = ["coef", "std err", score, f"P>|{score}|", f"[{lower:.6g}", f"{upper:.6g}]"]
        return pd.DataFrame(np.column_stack(columns), self._names, headers)

    def t_test(self, r_matrix: Any, **kwargs: Any) -> ContrastResults:
        """Test linear restrictions one by one, as statsmodels' `t_test` does."""
        return self._tests().t_test(r_matrix, **kwargs)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True, **kwargs: Any) -> ContrastResults:
        """Test linear restrictions jointly, as statsmodels' `wald_test` does."""
        return self._tests().wald_test(r_matrix, scalar=scalar, **kwargs)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the model, with all of its columns at once, as statsmodels does.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out the terms that have one column.
        extra_constraints : list of (name, restrictions), optional
            More tests, of whatever `wald_test` takes.
        combine_terms : list of str, optional
            For each, a joint test of all the terms whose names contain it.
        scalar : bool
            As in `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its `table` has a row for each test. A term without standard errors has NaN.
        """
        each, terms = np.eye(len(self._names)), np.array(self._terms)
        wanted = [(x, each[terms == x]) for x in dict.fromkeys(self._terms)]
        wanted = [(name, rows) for name, rows in wanted if len(rows) > skip_single]
        for part in [combine_terms] if isinstance(combine_terms, str) else combine_terms or ():
            if not (is_named := np.char.find(terms, part) >= 0).any():
                raise ValueError(
                    f"No term contains {part!r}. They are {listed(dict.fromkeys(terms.tolist()))}."
                )
            wanted.append((part, each[is_named]))
        return self._tests().table([*wanted, *(extra_constraints or ())], scalar)

    @property
    def _parameter_names(self) -> list[str]:
        """Those that are estimated parameters. Given ones have no errors to show."""
        estimates = self._inference.estimates
        return [estimates.names[j] for j in self._params] if estimates.retvals else []

    @property
    def _terms(self) -> list[str]:
        """Each coefficient's term: the formula's, or else its name without any [category]."""
        formula, series = (
            self._inference.specification.call.formula,
            self._inference.span.series_names,
        )
        known = {} if formula is None else formula.terms
        if len(series) > 1:
            known = {f"{y}.{x}": f"{y}.{term}" for y in series for x, term in known.items()}
        return [known.get(name) or name.partition("[")[0] or name for name in self._names]

    @property
    def nobs(self) -> int:
        """The number of rows that the estimates rest on, which leaves out missing ones."""
        return len(
            np.unique(self._system.seen_from(self._inference.specification.burn).observations.row)
        )

    @cached_property
    def prsquared(self) -> float:
        """McFadden's pseudo-R², or NaN if some outcomes are numbers or counts without trials.

        It is 1 - L / L0. L is the log-likelihood at these coefficients, with any moving states
        integrated out, and L0 is that of independent trials with constant probabilities.
        """
        system, seen, inference = self._system, self._system.observations, self._inference
        kinds = pd.DataFrame({"series": seen.series, "lower": seen.lower, "upper": seen.upper})
        counts = pd.Series(seen.weight).groupby([kinds[name] for name in kinds]).sum()
        constant = (counts * np.log(counts / counts.groupby(level=0).transform("sum"))).sum()
        if len(seen.points) or seen.are_counts.any() or not constant:
            return np.nan
        static = np.array(self._states, dtype=int)
        llf = sandwich.log_likelihood(
            system.given_first(static, inference.static_moments[0][static])
        )
        return float(1 - (llf - system.outcomes.log_constant.sum()) / constant)

    @property
    def _system(self) -> System:
        return self._inference.history.whole.system

    @cached_property
    def _cov(self) -> Array:
        count = len(self._params)
        order = np.roll(np.arange(count + len(self._states)), -count)
        return self._inference.joint_cov(self._params, self._states)[np.ix_(order, order)]

    def _tests(self) -> Tests:
        return Tests(
            self._names,
            self.params.to_numpy(),
            self._cov,
            self.nobs - len(self._names),
            self._inference.errors.freedom,
        )


def _regressor(name: str, series: list[Any]) -> str:
    """Turn statsmodels' ``beta.x`` into ``x``, and ``beta.x.y`` into ``y.x`` for several series."""
    if not name.startswith(("beta.", "intercept.")):
        return name
    name = name.removeprefix("beta.")
    for each in sorted(map(str, series), key=len, reverse=True) if len(series) > 1 else ():
        if name.endswith(f".{each}"):
            return f"{each}.{name.removesuffix(f'.{each}')}"
    return name
