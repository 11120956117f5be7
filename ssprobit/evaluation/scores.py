"""Scores of probability forecasts, and a test of the difference between two."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ssprobit.results.classification import roc
from ssprobit.runtime.types import Array


class DieboldMariano(NamedTuple):
    """The result of `diebold_mariano`.

    Attributes
    ----------
    statistic : float
        Negative where the first forecasts have the smaller loss.
    pvalue : float
        Two-sided.
    difference : float
        The mean loss of the first forecasts less that of the second.
    error : float
        Its standard error.
    nobs, lags : int
        The number of origins, and of autocovariances in the error.
    """

    statistic: float
    pvalue: float
    difference: float
    error: float
    nobs: int
    lags: int


def log_loss(probability: Array, outcome: Array) -> Array:
    # A probability that rounds to 0 or 1 is not a certainty.
    given = np.where(outcome == 1, probability, 1 - probability)
    return -np.log(np.maximum(given, np.finfo(float).eps))


def brier_loss(probability: Array, outcome: Array) -> Array:
    return (probability - outcome) ** 2


LOSSES = {"log": log_loss, "brier": brier_loss}


def scores(probability: Array, outcome: Array) -> dict[str, float]:
    """Score forecasts of outcomes that are all observed."""
    if not len(outcome):
        return {**dict.fromkeys(("log_score", "brier", "auc", "hit_rate"), np.nan), "nobs": 0}
    return {
        "log_score": -float(log_loss(probability, outcome).mean()),
        "brier": float(brier_loss(probability, outcome).mean()),
        "auc": roc(probability, outcome)[2],
        "hit_rate": float(((probability > 0.5) == outcome).mean()),
        "nobs": len(outcome),
    }


def compare_losses(differences: Array, horizon: int, lags: int | None) -> DieboldMariano:
    """Test that loss differences, NaN where missing, have mean zero, with a Newey-West error."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    count = int((~np.isnan(differences)).sum())
    if count < 2:
        raise ValueError("The backtests share fewer than two scored forecasts at this horizon.")
    if lags is None:
        lags = max(horizon - 1, int(4 * (count / 100) ** (2 / 9)))
    mean, lags = float(np.nanmean(differences)), min(lags, count - 1)
    error = float(np.sqrt(S_hac_simple(np.nan_to_num(differences - mean), lags).item())) / count
    if not error > 0:
        raise ValueError("The losses differ by a constant, so there is no variation to test with.")
    pvalue = 2 * float(special.stdtr(count - 1, -abs(mean / error)))
    return DieboldMariano(mean / error, pvalue, mean, error, count, lags)
