"""Fits of the same rows, side by side or in a test."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.estimation import profile
from ssprobit.exceptions import DataError, SpecificationError, collecting
from ssprobit.results.inference import Inference
from ssprobit.results.uncertainty import criteria

# Two searches stop at most this far short of their maxima, in twice the log-likelihood.
_SHORTFALL = 0.05


def compare(results: Mapping[Any, Any] | Sequence[Any]) -> pd.DataFrame:
    """Set fits of the same rows side by side.

    Parameters
    ----------
    results : mapping or sequence of ProbitResults
        The fits, by name if they have one. They may be of different classes.

    Returns
    -------
    DataFrame
        A row for each: `nobs`, the rows that enter the likelihood; `llf`, the log-likelihood that
        the criteria use, which takes each moving state's first value at its best; `df_model`; `aic`
        and `bic`; and `aic_gap` and `bic_gap`, by which these exceed the lowest.

    Examples
    --------
    >>> x = [0.3, -1.2, 0.8, 0.1, -0.4, 1.5, -0.9, 0.6, -0.2, 1.1]
    >>> data = {"y": [1, 0, 1, 0, 1, 1, 0, 1, 0, 1], "x": x}
    >>> small = DynamicProbit.from_formula("y ~ 1", data, time_varying=[]).fit()
    >>> large = DynamicProbit.from_formula("y ~ x", data, time_varying=[]).fit()
    >>> compare({"y ~ 1": small, "y ~ x": large})["aic_gap"].round(1).to_dict()
    {'y ~ 1': 4.9, 'y ~ x': 0.0}
    """
    if not isinstance(results, Mapping | list | tuple) or not results:
        raise TypeError('Pass the fits in a dict or a list, as compare({"a": a, "b": b}).')
    named = results.items() if isinstance(results, Mapping) else enumerate(results)
    fits = {name: _inference_of(each) for name, each in named}
    (first_name, first), *others = fits.items()
    for name, each in others:
        _require_same_rows(first, each, (repr(first_name), repr(name)))
    given = [name for name, each in fits.items() if _given_coefficients(each)]
    if given and any(_estimates_coefficients(fits[x]) for x in fits if x not in given):
        raise SpecificationError(
            f"The likelihood of {given[0]!r} averages over a prior that was given or saved, and "
            "another fit's is maximised, so they cannot be compared. Fit them all in one way."
        )
    table = pd.DataFrame([_statistics(each) for each in fits.values()], list(fits))
    return table.assign(**{f"{x}_gap": table[x] - table[x].min() for x in ("aic", "bic")})


def _statistics(fit: Inference) -> dict[str, Any]:
    found = {name: criteria.checked_criterion(fit, name) for name in ("aic", "bic")}
    llf, count = fit.best_fit.llf.value, criteria.df_model(fit)
    return {"nobs": criteria.nobs_effective(fit), "llf": llf, "df_model": count, **found}


def likelihood_ratio(large: Inference, restricted: Any) -> tuple[float, float, int]:
    """Return the statistic, its p-value and the number of restrictions."""
    small = _inference_of(restricted)
    _require_same_rows(large, small, ("this fit", "the restricted one"))
    if not all(each.estimates.is_maximum or not each.estimates.k_free for each in (large, small)):
        raise ValueError("Both must come from fit(), with no priors or bounds.")
    if _given_coefficients(large) != _given_coefficients(small):
        raise SpecificationError(
            "The fits integrate over different coefficients, under priors that were given. So "
            "their ratio is a Bayes factor and no test. Leave out prior_mean and prior_cov, or use "
            "coefficients.wald_test."
        )
    if (df := criteria.df_model(large) - criteria.df_model(small)) < 1:
        raise ValueError(
            f"The restricted fit has {criteria.df_model(small)} parameters, and this one has "
            f"{criteria.df_model(large)}. Call the larger model's compare_lr_test on the smaller. "
            "For models that are not nested, use ssprobit.compare."
        )
    criteria.warn_if_uncorrected(large)
    criteria.warn_if_uncorrected(small)
    cost = _cost_of_first_values(large, small)
    statistic = 2 * (large.llf.value - small.llf.value + cost)
    if statistic < -_SHORTFALL and not cost:
        raise ValueError(
            f"The restricted fit has the higher likelihood, by {-statistic / 2:.3g}. So the models "
            "are not nested, or the larger one's search stopped short. Use ssprobit.compare, or "
            "other start_params."
        )
    statistic, at_zero = max(statistic, 0.0), min(_variances_at_zero(large, small), df)
    return statistic, profile.pvalue(statistic, at_zero, df - at_zero), df


def _inference_of(results: Any) -> Inference:
    inference = getattr(results, "_inference", None)
    if not isinstance(inference, Inference) or inference.posterior is not None:
        raise TypeError(
            f"A {type(results).__name__} is not a result of fit() or smooth(). Posteriors are "
            "compared by their log_evidence."
        )
    if inference.history.earlier is not None:
        raise ValueError("The likelihood of extend() is that of the new rows alone. Use append().")
    return inference


def _given_coefficients(fit: Inference) -> int:
    """Count the static coefficients that have a prior of the user's."""
    description = fit.span.description
    unknown = description.first_values.states[description.first_values.is_unknown]
    given = np.setdiff1d(fit.errors.static, unknown)
    return sum(description.states[j] in description.headline_states for j in given)


def _estimates_coefficients(fit: Inference) -> bool:
    return bool(fit.errors.concentration or fit.errors.intercept_slopes)


def _cost_of_first_values(large: Inference, small: Inference) -> float:
    """Return what the smaller `llf` would lose by integrating over the larger's first values.

    The larger one shows that where the variances which it frees are zero.
    """
    if large.best_fit.integrated == small.best_fit.integrated:
        return 0.0
    estimates = large.estimates
    held = dict(zip(small.estimates.names, small.estimates.params, strict=True))
    freed = [x for x in large.errors.variances if not held.get(x)]
    params = estimates.params
    if len(freed) == _variances_at_zero(large, small):  # else the classes name them differently
        params = np.where(np.isin(estimates.names, freed), 0.0, params)
    with collecting():
        still = large.at_params(params, large.errors.system(params))
        costs = [each.best_fit.llf.value - each.llf.value for each in (still, small)]
    return costs[0] - costs[1]


def _variances_at_zero(large: Inference, small: Inference) -> int:
    """Count the variances that the larger model frees from zero. Classes name them differently."""
    held = dict(zip(small.estimates.names, small.estimates.params, strict=True))
    freed = [x for x in large.errors.variances if not (x in small.estimates.fixed and held[x])]
    return max(len(freed) - len(small.errors.variances), 0)


def _require_same_rows(first: Inference, second: Inference, names: tuple[str, str]) -> None:
    ours, theirs = _rows(first), _rows(second)
    if len(ours) != len(theirs):
        raise DataError(
            f"The likelihood of {names[0]} has {len(ours)} rows, and that of {names[1]} has "
            f"{len(theirs)}, so they cannot be compared. {_cure(first, second, names)}"
        )
    is_alike = _same(ours, theirs) or (
        ours.index.is_unique and _same(ours, theirs[~theirs.index.duplicated()].reindex(ours.index))
    )
    if first.span.labels.index.equals(second.span.labels.index) and first.span.labels.pandas:
        is_alike = is_alike and ours.index.equals(theirs.index)
    if not is_alike or (first.system.outcomes.measured != second.system.outcomes.measured).any():
        raise DataError(
            f"The outcomes or weights of {names[0]} and {names[1]} differ, so their likelihoods "
            "cannot be compared. Fit both to the same rows, in one order, as one kind of outcome."
        )
    kinds = [
        (x.estimates.likelihood, x.estimates.options.get("correction")) for x in (first, second)
    ]
    if kinds[0] != kinds[1]:
        raise ValueError(
            f"Fit {names[0]} and {names[1]} with the same likelihood= and correction=."
        )


def _rows(fit: Inference) -> pd.DataFrame:
    """Return the outcomes that enter the likelihood, and the sum of their weights or trials."""
    system, rows = fit.system, criteria.rows_that_count(fit)
    seen = system.observations
    weights = np.bincount(seen.row, seen.weight, system.nobs)
    return pd.DataFrame(np.c_[system.outcomes.values, weights][rows], fit.span.labels.index[rows])


def _same(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    return first.shape == second.shape and np.allclose(first, second, 1e-12, 0, equal_nan=True)


def _cure(first: Inference, second: Inference, names: tuple[str, str]) -> str:
    lost = [criteria.lost_to_lags(each).any(axis=1).sum() for each in (first, second)]
    if lost[0] == lost[1]:
        return "Fit both to the same rows: drop those in which either lacks a variable."
    fewer = names[int(lost[1] < lost[0])]
    first_rows = "each unit's first rows" if first.specification.is_panel else "its first rows"
    return (
        f"Lags cost a model {first_rows}. Fit {fewer} again without {first_rows}: leave out one "
        "for each lag that it lacks. A missing outcome costs the rows after it too: set their "
        "outcomes to NaN."
    )
