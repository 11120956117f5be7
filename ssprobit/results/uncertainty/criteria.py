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


def nobs_effective(inference: Inference) -> int:
    return int((inference.span.row_periods >= inference.span.burn).sum())


def criterion(inference: Inference, name: str) -> float:
    rows, estimates = nobs_effective(inference), inference.estimates
    if name == "hqic" and rows <= 1:
        return np.nan
    return getattr(eval_measures, name)(inference.llf.value, rows, estimates.k_free)


def checked_criterion(inference: Inference, name: str) -> float:
    """Like `criterion`, with a warning if the correction was wanted and is left out."""
    omitted = inference.llf.omitted
    if omitted and inference.estimates.options.get("correction"):
        warn(f"The likelihood is not corrected: {omitted}. {NOT_COMPARABLE}", ApproximationWarning)
    return criterion(inference, name)


def elbo(inference: Inference) -> float | None:
    if inference.history.earlier is not None:
        return None
    if inference.smoother.name in ("pfm", "mf"):
        return inference.smoothed.elbo
    return inference.llf.value if inference.estimates.likelihood in ("pfm", "mf") else None


def conf_int(inference: Inference, alpha: float, method: str) -> Array:
    estimates, errors = inference.estimates, inference.errors
    margin = normal_scores.of_interval(alpha)[1] * np.sqrt(errors.cov.diagonal())
    bounds = estimates.params[:, None] + np.outer(margin, [-1, 1])
    bounds[errors.are_correlations] = bounds[errors.are_correlations].clip(-1, 1)
    if check_choice("method", method, ("wald", "profile")) == "profile":
        rows = [estimates.names.index(name) for name in errors.variances]
        bounds[rows] = errors.profile(alpha)[:, 2:]
    return bounds
