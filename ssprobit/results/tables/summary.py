"""The summary tables."""

from functools import partial
from itertools import starmap, zip_longest
from typing import NamedTuple, TypeAlias

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ssprobit.data import calendars
from ssprobit.data.kinds import Count
from ssprobit.inference.likelihoods import Likelihood
from ssprobit.results.inference import Inference
from ssprobit.results.mixture import mixed
from ssprobit.results.states import random_effects, ratings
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
from ssprobit.results.uncertainty import bands, criteria
from ssprobit.results.uncertainty.coefficients import Coefficients
from ssprobit.runtime import covariance
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array

_LIKELIHOODS = {
    "ep": "ep (approximate)",
    "pfm": "pfm (lower bound)",
    "mf": "mf (lower bound)",
    "simulated": "simulated",
}
_TOP = 10  # competitors
Noted: TypeAlias = tuple[SimpleTable, str]


class Heading(NamedTuple):
    title: str | None
    model_name: str | None


def at_one_value(
    inference: Inference,
    coefficients: Coefficients,
    alpha: float,
    heading: Heading,
    profile: bool | None,
) -> Summary:
    profile = criteria.profiles_by_default(inference) if profile is None else profile
    # First, since EP's smoother also gives the likelihood.
    states = state_tables(inference, alpha, profile)
    leading = coefficient_tables(inference, coefficients, alpha, "given the parameters")
    shown = coefficients._parameter_names
    found = [*leading, *_parameter_tables(inference, alpha, profile, shown), *states]
    return assembled(
        header(inference, heading, _fit_statistics(inference)), found, _notes(inference)
    )


def assembled(top: SimpleTable, noted: list[Noted], last_notes: list[str]) -> Summary:
    return assemble([top, *(x for x, _ in noted)], [*(note for _, note in noted), *last_notes])


def header(inference: Inference, heading: Heading, statistics: dict[str, str]) -> SimpleTable:
    index, outcomes, names = (
        inference.span.period_labels.index,
        inference.system.outcomes,
        inference.span.series_names,
    )
    totals = outcomes.totals()
    counted, number_of = next(iter(totals.items()))
    lost = criteria.lost_to_lags(inference)
    left = {
        "Dep. Variable:": str(names[0]) if len(names) == 1 else f"{len(names)} series",
        "Model:": heading.model_name or inference.span.description.name,
        "Likelihood:": "from the filter"
        if inference.history.earlier
        else _kind_of_likelihood(inference),
        "Smoother:": inference.smoother.name,
        "Filter:": inference.filter.name,
        "Sample:": label(index[0]),
        "": f"- {label(index[-1])}",
    }
    right = {
        "No. Observations:": str(inference.span.nobs),
        f"{counted} / Missing:": f"{number_of:.0f} / {np.sum(~outcomes.seen & ~lost)}",
        **statistics,
    }
    pairs = zip_longest(left.items(), right.items(), fillvalue=("", ""))
    rows = [[*one, *other] for one, other in pairs]
    if inference.span.labels.timed or "Trials" in totals:
        trials = totals.get("Trials", outcomes.seen.sum())
        what = outcomes.unit
        if (
            roster := inference.specification.members(inference.history)
        ) and "Trials" not in totals:
            what, trials = "Competitors", len(roster.labels)
        rows.append(["Periods:", str(inference.span.nperiods), f"{what}:", f"{trials:.0f}"])
    if (line := inference.specification.timeline(inference.history)) and isinstance(
        line.unit, tuple
    ):
        rows.append(["Time Unit:", calendars.Unit(*line.unit).name, "", ""])
    if np.isfinite(outcomes.limits).any():
        below, above = (str(np.sum(outcomes.values == limit)) for limit in outcomes.limits)
        rows.append(["Censored Below:", below, "Censored Above:", above])
    if outcomes.weights is not None:
        total = outcomes.weighted(outcomes.seen).sum()
        rows.append(["Sum of Weights:", f"{total:.6g}", "", ""])
    if lost.any():
        order = np.argsort(inference.span.row_periods, kind="stable")
        leading = np.logical_and.accumulate(inference.system.rows.unknown[order].any(axis=1))[
            np.argsort(order)
        ]
        first, later = (str((lost.any(axis=1) & each).sum()) for each in (leading, ~leading))
        rows.append(["Conditioned On:", first, "Lost to Missing Lags:", later])
    title = heading.title or f"{_families(inference)} State-Space Results"
    return SimpleTable(rows, title=title, datatypes=["stub", 0, "stub", 0])


def _kind_of_likelihood(inference: Inference) -> str:
    if _is_gaussian(inference):
        return "Gaussian (exact)"
    estimates, system = inference.estimates, inference.errors.concentration.of(inference.system)
    if Likelihood(estimates.likelihood, estimates.options).is_by_quadrature(system):
        return "quadrature"
    is_random = system.rows.effects or system.dynamics.is_random
    is_exact = (
        estimates.likelihood == "ep" and not is_random and covariance.is_diagonal(system.rows.noise)
    )
    return "exact" if is_exact else _LIKELIHOODS[estimates.likelihood]


def _families(inference: Inference) -> str:
    """Measured series are a probit's latent variable."""
    codings, outcomes = inference.span.description.codings, inference.system.outcomes
    names = [each.name for each in codings if isinstance(each, Count)]
    if not (names and outcomes.numeric.all()):
        names.insert(0, outcomes.family.name)
    return names[0].title() if len(set(names)) == 1 else "Mixed"


def _is_gaussian(inference: Inference) -> bool:
    """Whether every observation is a number, so that no method approximates."""
    return inference.history.whole.system.observations.are_points


def _fit_statistics(inference: Inference) -> dict[str, str]:
    estimates, llf = inference.estimates, inference.llf.value
    is_marginal = _is_marginal(inference)
    shown = {"Log Marginal Likelihood:" if is_marginal else "Log Likelihood:": f"{llf:.3f}"}
    for name in () if is_marginal else ("aic", "bic", "hqic"):  # else each is -2 times it
        shown[f"{name.upper()}:"] = f"{criteria.criterion(inference, name):.3f}"
    if (elbo := criteria.elbo(inference)) is not None:
        return {**shown, "ELBO:": f"{elbo:.3f}"}
    has_errors = estimates.retvals or inference.errors.is_sandwich
    return {**shown, "Covariance Type:": estimates.cov_type if has_errors else "-"}


def _is_marginal(inference: Inference) -> bool:
    """Whether nothing is estimated, so that the likelihood is the model's evidence."""
    return not (inference.estimates.names or inference.best_fit.first_values)


def coefficient_tables(
    inference: Inference, coefficients: Coefficients, alpha: float, given: str
) -> list[Noted]:
    states = coefficients._states
    names, freedom, rows = list(coefficients.params.index), inference.errors.freedom, []
    if states:
        columns = bands.of_static_states(
            inference, np.eye(len(inference.span.state_names))[states], alpha
        )
        rows += [*starmap(partial(coefficient_row, freedom=freedom), columns.T)]
    rows += _parameter_rows(inference, coefficients._parameter_names, alpha)
    if not rows:
        return []
    headers = coefficient_headers(alpha, freedom=freedom)
    note = _coefficient_note(inference, states, given)
    return [(table(rows, headers, names[: len(rows)], "Coefficients"), note)]


def _parameter_rows(inference: Inference, names: list[str], alpha: float) -> list[list[str]]:
    if not names:
        return []
    values = np.c_[_with_errors(inference), criteria.conf_int(inference, alpha, "wald")].tolist()
    by_name = dict(zip(inference.estimates.names, values, strict=True))
    row = partial(coefficient_row, freedom=inference.errors.freedom)
    return [_marked(inference, name, row(*by_name[name])) for name in names]


def _coefficient_note(inference: Inference, states: list[int], given: str) -> str:
    best, names = inference.errors.best.concentration, inference.span.state_names
    with_prior = [names[j] for j in states if j not in best.states]
    idle = listed(names[j] for j in best.idle)
    omitted = f" Omitted, as zero or redundant in every row that counts: {idle}." if idle else ""
    if not states:
        return omitted.strip()
    if len(with_prior) == len(states):
        errors = _kind_of_errors(inference, given, "deviations")
        return f"Coefficients: {_kind_of_states(inference)} posterior means{errors}{omitted}"
    if not (with_prior or inference.errors.refusal or inference.errors.undetermined.any()):
        return omitted.strip()
    errors = _kind_of_errors(inference, given, "standard errors")
    note = f"Coefficients: maximum-likelihood estimates{errors}"
    if with_prior:
        note += f" Posterior means under their prior: {listed(with_prior)}."
    if len(best.separated):
        note += " The likelihood has no maximum in them."
    return note + omitted


def _parameter_tables(
    inference: Inference, alpha: float, profile: bool, shown: list[str]
) -> list[Noted]:
    """Leave out the parameters that are `shown` as coefficients."""
    estimates, names = inference.estimates, inference.estimates.names
    if estimates.retvals is None and not profile:
        given = [[number(value)] for value in estimates.params]
        return [(table(given, ["given"], names, "Parameters"), "")] if names else []
    variances = inference.errors.variances
    others = [name for name in names if name not in (*variances, *shown)]
    found = [_variance_table(inference, alpha, profile)] if variances else []
    if others:
        rows = _parameter_rows(inference, others, alpha)
        headers = coefficient_headers(alpha, freedom=inference.errors.freedom)
        found.append((table(rows, headers, others, "Parameters"), ""))
    return found


def _variance_table(inference: Inference, alpha: float, profile: bool) -> Noted:
    estimates, names = inference.estimates, inference.errors.variances
    places = [estimates.names.index(name) for name in names]
    values, tests = _with_errors(inference)[places], np.full((len(names), 4), np.nan)
    if profile:
        tests = inference.errors.profile(alpha)
    else:
        tests[:, 2:] = criteria.conf_int(inference, alpha, "wald")[places]
    rows = [
        _marked(
            inference, name, [*map(number, own), *map(statistic, test[:2]), *map(number, test[2:])]
        )
        for name, own, test in zip(names, values, tests, strict=True)
    ]
    if profile:
        note = "Variances have profile-likelihood intervals. LR tests that one is zero."
        note += " Both take the model as right, unlike the errors." * inference.errors.is_sandwich
    else:
        note = "Variances have Wald intervals for their logarithms."
        note += (
            " For the profile likelihood's, and tests, pass profile=True." * estimates.is_maximum
        )
    headers = ["variance", "std err", "LR", "P>LR", *bounds(alpha)]
    return table(rows, headers, names, "Parameters: variances"), note


def _with_errors(inference: Inference) -> Array:
    return np.c_[inference.estimates.params, np.sqrt(inference.errors.cov.diagonal())]


def _marked(inference: Inference, name: str, cells: list[str]) -> list[str]:
    """Say why a parameter has no standard error."""
    reasons = [x for x in ("fixed", "flat", "boundary") if name in getattr(inference.estimates, x)]
    return [cells[0], *reasons[:1], *cells[2:]] if reasons else cells


def state_tables(inference: Inference, alpha: float, profile: bool = False) -> list[Noted]:
    names, system, found = inference.span.state_names, inference.history.whole.system, []
    shown = [names.index(name) for name in inference.span.description.headline_states]
    last = bands.of_states(inference, "smoothed", alpha, np.eye(len(names))[shown], last_only=True)
    static = system.dynamics.static_states[shown]
    stubs = np.array(inference.span.description.headline_states)
    if (known := static & ~np.isin(shown, inference.errors.static)).any():
        rows = [[number(value)] for value in last[0, -1, known]]
        found.append((table(rows, ["given"], stubs[known].tolist(), "States that are known"), ""))
    if not static.all():
        centre = mixed(inference) if inference.estimates.flat else inference  # as the bands' is
        means = centre.moment("smoothed", False)[:, shown]
        columns = np.c_[last[:, -1].T, means[0], means.mean(axis=0)][~static]
        rows = [[number(value) for value in row] for row in columns]
        headers = ["last state", "std dev", *bounds(alpha), "first", "average"]
        found.append((table(rows, headers, stubs[~static].tolist(), "States that move"), ""))
    if system.rows.effects:
        found.append(_random_effects(inference, alpha, profile))
    if inference.specification.inputs.members is not None:
        found.append(_top_of_the_table(inference))
    return found


def _kind_of_states(inference: Inference) -> str:
    if inference.smoothed.method in ("exact", "mcmc"):
        return "Monte Carlo"
    return "Gaussian" if _is_gaussian(inference) else "approximate"


def _random_effects(inference: Inference, alpha: float, profile: bool) -> Noted:
    lines = random_effects.variance_components(inference, alpha, profile)
    rows = [[str(x.members), *map(number, x[2:5]), f"{x.share:.3f}"] for x in lines]
    headers = ["groups", "std dev", *bounds(alpha), "share"]
    note = "A random effect's share is of the variance of the effects and the noise."
    note += " An intercept that moves has its deviation at a member's first row." * any(
        each.moves for each in inference.span.description.varying
    )
    return table(rows, headers, [each.name for each in lines], "Random effects"), note


def _kind_of_errors(inference: Inference, given: str, called: str) -> str:
    errors = inference.errors
    if errors.refusal:
        return f" and {called}, {given}. {errors.refusal}"
    condition = f", {given}" * bool(inference.estimates.names)
    condition = ", including the parameters' uncertainty" if errors.uncertain else condition
    condition += ". Those that the data leave open have none" * bool(errors.undetermined.any())
    if errors.is_sandwich:
        return f", and errors of type {inference.estimates.cov_type}{condition}."
    return f" and {called}{condition}."


def _top_of_the_table(inference: Inference) -> Noted:
    every = ratings.table(inference)
    top = every[:_TOP]
    rows = [
        [number(a), number(b), str(games), label(seen) if games else "-"]
        for a, b, games, seen in top.itertuples(index=False)
    ]
    title = f"Ratings: the best {len(top)} of {len(every)}" if len(every) > _TOP else "Ratings"
    note = "Ratings are the last skills less the field's average. See ratings()."
    return table(rows, list(top.columns), list(top.index), title), note


def _criteria_note(inference: Inference) -> str:
    if _is_marginal(inference):
        return (
            "The marginal likelihood averages over the states' prior, so it already charges "
            "for each regressor. Compare it between these models, and not with Probit's llf."
        )
    if inference.best_fit.integrated:
        best = inference.best_fit.llf.value
        return (
            f"The criteria count {criteria.df_model(inference)} estimates, with the first values "
            f"of states that may move. At those, the log-likelihood is {best:.3f}."
        )
    has_given = not inference.best_fit.first_values and inference.system.dynamics.initial_cov.any()
    return "The criteria do not count the states, which have a prior." if has_given else ""


def correction_note(inference: Inference) -> str:
    is_ep = inference.estimates.likelihood == "ep" and not inference.history.earlier
    if not is_ep or _is_gaussian(inference) or not inference.llf.omitted:
        return ""
    reason = inference.llf.omitted
    return f"EP's log-likelihood is not corrected: {reason}. {criteria.NOT_COMPARABLE}"


def _notes(inference: Inference) -> list[str]:
    estimates, smoothed, filtered = (
        inference.estimates,
        inference.smoothed,
        inference.known("filtered"),
    )
    return [
        _criteria_note(inference),
        correction_note(inference),
        "The parameters are the mode of their posterior." * bool(estimates.priors),
        estimates.convergence_note,
        estimates.boundary_note,
        estimates.flat_note,
        "The parameters come from another sample."
        * (estimates.borrowed and bool(inference.estimates.names)),
        "The smoother did not converge: see smoother_results." * (not smoothed.converged),
        "The filter is unreliable: see filter_results." * bool(filtered and not filtered.converged),
        f"The log-likelihood has a Monte Carlo standard error of {inference.llf.error:.2g}."
        if inference.llf.error is not None
        else "",
    ]
