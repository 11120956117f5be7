"""Scores of probability forecasts, and a test of the difference between two."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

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
        The number of origins; and that of the cosines in the error, which is its degrees of
        freedom, or of its autocovariances if `lags` was given.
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
    """Test that loss differences, NaN where missing, have mean zero."""
    count = int((~np.isnan(differences)).sum())
    if count < 2:
        raise ValueError("The backtests share fewer than two scored forecasts at this horizon.")
    mean = float(np.nanmean(differences))
    deviations = np.nan_to_num(differences - mean)
    if lags is None:
        # Equal-weighted cosines (Lazarus, Lewis, Stock and Watson 2018). Only those far slower
        # than the horizon see the long-run variance, and the t distribution pays for their number.
        terms = freedom = max(int(min(0.4 * count ** (2 / 3), count / (2 * horizon))), 1)
        total = len(deviations) * np.mean(fft.dct(deviations, norm="ortho")[1 : terms + 1] ** 2)
    else:
        from statsmodels.stats.sandwich_covariance import S_hac_simple

        terms, freedom = min(lags, count - 1), count - 1
        total = S_hac_simple(deviations, terms).item()
    error = float(np.sqrt(total)) / count
    if not error > 0:
        raise ValueError("The losses differ by a constant, so there is no variation to test with.")
    pvalue = 2 * float(special.stdtr(freedom, -abs(mean / error)))
    return DieboldMariano(mean / error, pvalue, mean, error, count, terms)
