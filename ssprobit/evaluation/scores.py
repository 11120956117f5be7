"""Scores of probability forecasts, and a test of the difference between two."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ssprobit.results.diagnostics.classification import roc
from ssprobit.runtime.types import Array

_TIE = 1e-12  # between probabilities, whose outcomes then share a hit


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


class Cases(NamedTuple):
    """Forecasts and the shares that happened, with a column for each category from the lowest."""

    probability: Array
    share: Array
    trials: Array  # times any weights

    def mean(self, values: Array) -> float:
        return float(values @ self.trials / self.trials.sum())


def log_loss(cases: Cases) -> Array:
    # A probability that rounds to 0 or 1 is not a certainty.
    return -(cases.share * np.log(np.maximum(cases.probability, np.finfo(float).eps))).sum(axis=1)


def ranked_loss(cases: Cases) -> Array:
    """The mean Brier loss of the events "above this category", of which a binary one has one."""
    said, happened = (each[:, :0:-1].cumsum(axis=1) for each in cases[:2])
    return (happened * (1 - said) ** 2 + (1 - happened) * said**2).mean(axis=1)


LOSSES = {"log": log_loss, "brier": ranked_loss, "rps": ranked_loss}


def scores(cases: Cases, ordered: bool) -> dict[str, float]:
    """Score forecasts of outcomes that are all observed. Each trial counts once."""
    probability, share, trials = cases
    names = (
        ("log_score", "rps", "hit_rate") if ordered else ("log_score", "brier", "auc", "hit_rate")
    )
    if not trials.any():
        return dict.fromkeys(names, np.nan)
    losses = [-cases.mean(log_loss(cases)), cases.mean(ranked_loss(cases))]
    area = [] if ordered else [roc(probability[:, 1], trials * share[:, 1], trials)[2]]
    is_likeliest = probability >= probability.max(axis=1, keepdims=True) - _TIE
    hits = cases.mean((share * is_likeliest).sum(axis=1) / is_likeliest.sum(axis=1))
    return dict(zip(names, [*losses, *area, hits], strict=True))


def value_scores(errors: Array, log_density: Array, weights: Array) -> dict[str, float]:
    """Score forecasts of a measured series."""
    if not weights.any():
        return dict.fromkeys(("log_score", "rmse"), np.nan)
    logs, squares = np.average([log_density, errors**2], axis=1, weights=weights)
    return {"log_score": logs, "rmse": squares**0.5}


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
