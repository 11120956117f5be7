"""The summary tables."""

from itertools import zip_longest
from typing import TypeAlias

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ssprobit.results.parameters import Parameters
from ssprobit.results.tables.tabulation import (
    assemble,
    bounds,
    coefficient_headers,
    coefficient_row,
    label,
    number,
    statistic,
    table,
)
from ssprobit.runtime.types import Array

_LIKELIHOODS = {
    "ep": "ep (approximate)",
    "pfm": "pfm (lower bound)",
    "mf": "mf (lower bound)",
    "simulated": "simulated",
}
_LARGEST_PROFILED = 2e7  # observations times the squares of the states and the parameters

Noted: TypeAlias = tuple[SimpleTable, str]


class Summaries(Parameters):
    _CONDITION = "given the parameters"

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
        estimates = self._estimates
        if profile is None:
            size = self._system.outcomes.values.size * self._system.k_states**2 * self.df_model**2
            profile = estimates.is_maximum and size <= _LARGEST_PROFILED
        states = self._state_tables(alpha)  # first, since EP's smoother also gives the likelihood
        parameters = self._parameter_tables(alpha, profile)
        header = self._header(title or "Probit State-Space Results", model_name)
        tables, notes = zip(*parameters, *states, strict=True)
        return assemble([header, *tables], [*notes, *self._notes()])

    def _header(self, title: str, model_name: str | None) -> SimpleTable:
        index, outcomes, names = (
            self._period_labels.index,
            self._system.outcomes,
            self._series_names,
        )
        totals = outcomes.totals()
        counted, number_of = next(iter(totals.items()))
        lost = self._lacking_lags()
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
            f"{counted} / Missing:": f"{number_of:.0f} / {np.sum(~outcomes.seen & ~lost)}",
            **self._fit_statistics(),
        }
        if self._labels.loose or "Trials" in totals:
            left["Periods:"] = str(self.nperiods)
            right["Trials:"] = f"{totals.get('Trials', outcomes.seen.sum()):.0f}"
        if lost.any():
            order = np.argsort(self._row_periods, kind="stable")
            leading = np.logical_and.accumulate(self._system.rows.unknown[order].any(axis=1))[
                np.argsort(order)
            ]
            left["Conditioned On:"] = str((lost.any(axis=1) & leading).sum())
            right["Lost to Missing Lags:"] = str((lost.any(axis=1) & ~leading).sum())
        pairs = zip_longest(left.items(), right.items(), fillvalue=("", ""))
        rows = [[*one, *other] for one, other in pairs]
        return SimpleTable(rows, title=title, datatypes=["stub", 0, "stub", 0])

    def _lacking_lags(self) -> Array:
        """Mark the outcomes that were seen, but that the likelihood leaves out."""
        seen = ~np.isnan(self._source.outcomes(self._history)[self._history.offset :])
        return seen & ~self._system.outcomes.seen

    def _fit_statistics(self) -> dict[str, str]:
        values = {
            "Log Likelihood:": self.llf,
            "AIC:": self.aic,
            "BIC:": self.bic,
            "HQIC:": self.hqic,
        }
        shown = {name: f"{value:.3f}" for name, value in values.items()}
        if not self.param_names:  # each criterion would only be -2 times it
            shown = {"Log Marginal Likelihood:": f"{self.llf:.3f}"}
        if self.elbo is not None:
            return {**shown, "ELBO:": f"{self.elbo:.3f}"}
        return {**shown, "Covariance Type:": self.cov_type if self.mle_retvals else "-"}

    def _parameter_tables(self, alpha: float, profile: bool) -> list[Noted]:
        estimates, names = self._estimates, self._estimates.names
        if estimates.retvals is None and not profile:
            given = [[number(value)] for value in estimates.params]
            return [(table(given, ["given"], names, "Parameters"), "")] if names else []
        variances = self._variances
        others = [name for name in names if name not in variances]
        found = [self._variance_table(alpha, profile)] if variances else []
        if others:
            columns = np.c_[self.params, self.bse, self.conf_int(alpha)]
            rows = [self._marked(x, coefficient_row(*columns[names.index(x)])) for x in others]
            found.append((table(rows, coefficient_headers(alpha), others, "Parameters"), ""))
        return found

    def _variance_table(self, alpha: float, profile: bool) -> Noted:
        estimates, names = self._estimates, self._variances
        values = np.c_[self.params, self.bse][[estimates.names.index(name) for name in names]]
        tests = self._profile(alpha) if profile else np.full((len(names), 4), np.nan)
        rows = [
            self._marked(
                name, [*map(number, own), *map(statistic, test[:2]), *map(number, test[2:])]
            )
            for name, own, test in zip(names, values, tests, strict=True)
        ]
        if profile:
            note = "Variances have profile-likelihood intervals. LR tests that one is zero."
        else:
            note = (
                "For the variances' intervals and tests, pass profile=True." * estimates.is_maximum
            )
        headers = ["variance", "std err", "LR", "P>LR", *bounds(alpha)]
        return table(rows, headers, names, "Parameters: variances"), note

    def _marked(self, name: str, cells: list[str]) -> list[str]:
        """Say why a parameter has no standard error."""
        reasons = [x for x in ("fixed", "flat", "boundary") if name in getattr(self._estimates, x)]
        return [cells[0], *reasons[:1], *cells[2:]] if reasons else cells

    def _state_tables(self, alpha: float) -> list[Noted]:
        names, system, found = self._state_names, self._history.whole.system, []
        kind = "Monte Carlo" if self._smoothed.method in ("exact", "mcmc") else "approximate"
        shown = [names.index(name) for name in self._headline_states]
        bands = self._bands("smoothed", alpha, np.eye(len(names))[shown], last_only=True)
        static = system.dynamics.static_states[shown]
        stubs = np.array(self._headline_states)
        if static.any():
            estimates, carried = self._static_bands(
                np.eye(len(names))[shown][static], bands[:, -1, static]
            )
            rows = [coefficient_row(*each) for each in estimates.T]
            condition = (
                "with the doubt about any parameter but the variances"
                if carried
                else self._CONDITION
            )
            note = f"Static states: {kind} posterior means and deviations, {condition}."
            headers, title = coefficient_headers(alpha), "States that do not move"
            found.append((table(rows, headers, stubs[static].tolist(), title), note))
        if not static.all():
            means = self._moment("smoothed", False)[:, shown]
            columns = np.c_[bands[:, -1].T, means[0], means.mean(axis=0)][~static]
            rows = [[number(value) for value in row] for row in columns]
            headers = ["last state", "std dev", *bounds(alpha), "first", "average"]
            note = (
                f"Moving states: {kind} smoothed values, {self._CONDITION}. The last "
                "row's has its interval; then come the first row's mean and the average of all."
            )
            found.append((table(rows, headers, stubs[~static].tolist(), "States that move"), note))
        return found

    def _criteria_note(self) -> str:
        if not self.param_names:
            return (
                "The marginal likelihood averages over the states' prior, so it already charges "
                "for each regressor. Compare it between these models, and not with Probit's llf."
            )
        return (
            f"AIC, BIC and HQIC count the parameters, {self.df_model} here. States, static "
            "coefficients among them, are not counted: the likelihood averages over their prior."
        )

    def _correction_note(self) -> str:
        if self._estimates.likelihood != "ep" or self._history.earlier:
            return ""
        if self._llf.omitted:
            return f"EP's log-likelihood is not corrected: {self._llf.omitted}."
        return f"EP's log-likelihood is corrected by {self._llf.correction:+.3g} for its error."

    def _notes(self) -> list[str]:
        estimates, smoothed, filtered = self._estimates, self._smoothed, vars(self).get("_filtered")
        return [
            self._criteria_note(),
            self._correction_note(),
            "The parameters are the mode of their posterior." * bool(estimates.priors),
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
