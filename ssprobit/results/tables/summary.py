"""The summary tables."""

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_2cols

from ssprobit.results.parameters import Parameters
from ssprobit.results.states import States
from ssprobit.results.tables.tabulation import assemble, bounds, label, number, table

_LIKELIHOODS = {
    "ep": "ep (approximate)",
    "pfm": "pfm (lower bound)",
    "mf": "mf (lower bound)",
    "simulated": "simulated",
}


class Summaries(States, Parameters):
    def summary(
        self, alpha: float = 0.05, title: str | None = None, model_name: str | None = None
    ) -> Summary:
        """Tabulate the fit, the parameters and the states.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.
        title, model_name : str, optional
            The heading, and what to call the model.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use its `as_html`, `as_latex` and `as_csv`.
        """
        tables = [self._state_table(alpha)]  # first, since EP's smoother also gives the likelihood
        tables[:0] = [self._parameter_table(alpha)] if self.param_names else []
        header = self._header(title or "Probit State-Space Results", model_name)
        return assemble([header, *tables], self._notes())

    def _header(self, title: str, model_name: str | None) -> SimpleTable:
        index, sign, names = self._labels.index, self._system.sign, self._series_names
        left = {
            "Dep. Variable:": str(names[0]) if len(names) == 1 else f"{len(names)} series",
            "Model:": model_name or self._source.description.name,
            "Likelihood:": "from the filter"
            if self._history.earlier
            else _LIKELIHOODS[self.likelihood],
            "Smoother:": self._smoother[0],
            "Filter:": self._filter_name,
            "Sample:": label(index[0]),
            "": f"- {label(index[-1])}",
        }
        right = {
            "No. Observations:": str(self.nobs),
            "Events / Missing:": f"{np.sum(sign > 0)} / {np.sum(sign == 0)}",
            "Log Likelihood:": f"{self.llf:.3f}",
            "AIC:": f"{self.aic:.3f}",
            "BIC:": f"{self.bic:.3f}",
            "HQIC:": f"{self.hqic:.3f}",
        }
        if self.elbo is not None:
            right["ELBO:"] = f"{self.elbo:.3f}"
        else:
            right["Covariance Type:"] = self.cov_type if self.mle_retvals else "-"
        header = SimpleTable(
            [[v] for v in left.values()], None, list(left), title, txt_fmt=fmt_2cols
        )
        stubs = [f"  {name:<21}" for name in right]
        header.extend_right(SimpleTable([[v] for v in right.values()], None, stubs))
        return header

    def _parameter_table(self, alpha: float) -> SimpleTable:
        estimates = self._estimates
        if estimates.retvals is None:
            return table(
                [[number(value)] for value in estimates.params], ["given"], estimates.names
            )
        columns = np.c_[self.params, self.bse, self.zvalues, self.pvalues, self.conf_int(alpha)]
        rows = []
        for name, (value, error, z, pvalue, lower, upper) in zip(
            estimates.names, columns, strict=True
        ):
            cells = [number(error), f"{z:.3f}", f"{pvalue:.3f}", number(lower), number(upper)]
            if np.isnan(error):
                reasons = (
                    each
                    for each in ("fixed", "flat", "boundary")
                    if name in getattr(estimates, each)
                )
                cells = [next(reasons, "-"), *"----"]
            rows.append([number(value), *cells])
        return table(rows, ["coef", "std err", "z", "P>|z|", *bounds(alpha)], estimates.names)

    def _state_table(self, alpha: float) -> SimpleTable:
        names, shown = self._state_names, self._headline_states
        bands = self._bands("smoothed", alpha, np.eye(len(names))[[names.index(n) for n in shown]])
        columns = np.c_[bands[:, -1].T, bands[0, 0], bands[0].mean(axis=0)]
        rows = [[number(value) for value in row] for row in columns]
        return table(rows, ["last state", "std dev", *bounds(alpha), "first", "average"], shown)

    def _notes(self) -> list[str]:
        estimates, smoothed, filtered = self._estimates, self._smoothed, vars(self).get("_filtered")
        kind = "Monte Carlo" if smoothed.method in ("exact", "mcmc") else "approximate"
        return [
            f"The last table has {kind} smoothed states, given the parameters: the last row's, "
            "with its interval, then the mean of the first row's and the average over all rows.",
            estimates.convergence_note,
            estimates.boundary_note,
            estimates.flat_note,
            "The parameters come from another sample."
            * (estimates.borrowed and bool(self.param_names)),
            "The smoother did not converge: see smoother_results." * (not smoothed.converged),
            "The filter is unreliable: see filter_results."
            * bool(filtered and not filtered.converged),
            f"The log-likelihood has a Monte Carlo standard error of {self.llf_error:.2g}."
            if self.llf_error is not None
            else "",
        ]
