"""What follows from the estimates and the likelihood."""

import numpy as np
from statsmodels.tools import eval_measures

from ssprobit.distributions import normal_scores
from ssprobit.exceptions import ApproximationWarning, warn
from ssprobit.results.inference import Inference
from ssprobit.runtime.options import (
    check_choice,
)
from ssprobit.runtime.types import Array

NOT_COMPARABLE = (
    "So it, and any criterion or evidence, cannot be compared with a corrected model's. To compare "
    "them, pass correction=False to both."
)
_LARGEST_PROFILED = 2e7  # observations times the squares of the states and the parameters
_COST_OF_EFFECTS = 10  # what each set of them multiplies a refit's cost by, roughly


def rows_that_count(inference: Inference) -> Array:
    """Return the rows that enter the likelihood: those with an outcome, after any burn-in."""
    span, seen = inference.span, inference.system.observations
    has_outcome = np.bincount(seen.row, minlength=span.nobs) > 0
    return np.flatnonzero(has_outcome & (span.row_periods >= span.burn))


def lost_to_lags(inference: Inference) -> Array:
    """Mark the outcomes that were seen, but that the likelihood leaves out."""
    given = inference.specification.outcomes(inference.history)[inference.history.offset :]
    return ~np.isnan(given) & ~inference.system.outcomes.seen


def nobs_effective(inference: Inference) -> int:
    return len(rows_that_count(inference))


def df_model(inference: Inference) -> int:
    return inference.estimates.k_free + inference.best_fit.first_values


def criterion(inference: Inference, name: str) -> float:
    rows, count = nobs_effective(inference), df_model(inference)
    if rows <= {"aic": -1, "bic": 0, "hqic": 1, "aicc": count + 1}[name]:
        return np.nan
    return getattr(eval_measures, name)(inference.best_fit.llf.value, rows, count)


def checked_criterion(inference: Inference, name: str) -> float:
    warn_if_uncorrected(inference)
    return criterion(inference, name)


def warn_if_uncorrected(inference: Inference) -> None:
    """Warn if the correction was wanted and is left out."""
    omitted = inference.best_fit.llf.omitted
    if omitted and inference.estimates.options.get("correction"):
        warn(f"The likelihood is not corrected: {omitted}. {NOT_COMPARABLE}", ApproximationWarning)


def elbo(inference: Inference) -> float | None:
    if inference.history.earlier is not None:
        return None
    if inference.smoother.name in ("pfm", "mf"):
        return inference.smoothed.elbo
    return inference.llf.value if inference.estimates.likelihood in ("pfm", "mf") else None


def profiles_by_default(inference: Inference) -> bool:
    """Whether the variances' profile likelihoods exist, and cost little."""
    estimates, system = inference.estimates, inference.system
    size = system.outcomes.values.size * system.k_states**2 * estimates.k_free**2
    size *= _COST_OF_EFFECTS ** len(system.rows.effects)
    return estimates.is_maximum and size <= _LARGEST_PROFILED


def conf_int(inference: Inference, alpha: float, method: str | None) -> Array:
    estimates, errors = inference.estimates, inference.errors
    if method is None:
        method = "profile" if profiles_by_default(inference) else "wald"
    margins = np.outer(
        np.sqrt(errors.cov.diagonal()), normal_scores.of_interval(alpha, errors.freedom)
    )
    bounds = estimates.params[:, None] + margins
    bounds[errors.are_correlations] = bounds[errors.are_correlations].clip(-1, 1)
    rows = [estimates.names.index(name) for name in errors.variances]
    if check_choice("method", method, ("wald", "profile")) == "profile":
        bounds[rows] = errors.profile(alpha)[:, 2:]
    else:
        values = np.abs(estimates.params[rows, None])
        with np.errstate(all="ignore"):
            bounds[rows] = values * np.exp(margins[rows] / values)
    return bounds
