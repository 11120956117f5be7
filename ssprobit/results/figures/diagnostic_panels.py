"""Panels that judge one-step probabilities."""

from typing import Any

import numpy as np

from ssprobit.results import classification
from ssprobit.results.figures import drawing
from ssprobit.runtime.types import Array


def autocorrelation(ax: Any, correlation: Array, count: float) -> None:
    lags, limit = np.arange(1, len(correlation) + 1), 1.96 / np.sqrt(count)
    ax.axhspan(-limit, limit, alpha=0.15, linewidth=0)
    drawing.zero_line(ax)
    ax.vlines(lags, 0, correlation)
    ax.plot(lags, correlation, "o", markersize=4)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(title="Residual autocorrelation, with 95% band", xlabel="lag")


def calibration(ax: Any, probability: Array, events: Array, trials: Array) -> None:
    from statsmodels.stats.proportion import proportion_confint

    if len(trials):
        bins = int(np.clip(min(events.sum(), (trials - events).sum()) // 10, 3, 10))
        predicted, events, size = classification.calibration(probability, events, trials, bins)
        bounds = proportion_confint(events, size, method="wilson")
        ax.vlines(predicted, *bounds, alpha=0.5)
        ax.plot(predicted, events / size, "o-", markersize=4)
        ends = [min(predicted.min(), bounds[0].min()), max(predicted.max(), bounds[1].max())]
        ax.plot(ends, ends, color="0.5", linewidth=0.8)
    ax.set(title="Calibration, with 95% intervals")
    ax.set(xlabel="predicted probability", ylabel="observed frequency")


def roc(ax: Any, probability: Array, events: Array, trials: Array) -> None:
    false, true, area = classification.roc(probability, events, trials)
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
    ax.plot(false, true)
    ax.set(title=f"ROC curve, area {area:.3f}")
    ax.set(xlabel="false positive rate", ylabel="true positive rate")
