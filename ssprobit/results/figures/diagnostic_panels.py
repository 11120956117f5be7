"""Panels that judge one-step predictions."""

from typing import Any

import numpy as np

from ssprobit.distributions import normal_scores
from ssprobit.results.diagnostics import classification
from ssprobit.results.figures import drawing
from ssprobit.runtime.types import Array


def autocorrelation(ax: Any, correlation: Array, count: float) -> None:
    lags, limit = np.arange(1, len(correlation) + 1), 1.96 / np.sqrt(count)
    ax.axhspan(-limit, limit, alpha=0.15, linewidth=0, label="95% band under independence")
    drawing.zero_line(ax)
    ax.vlines(lags, 0, correlation)
    ax.plot(lags, correlation, "o", markersize=4, label="estimate")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(title="Residual autocorrelation", xlabel="lag")


def calibration(ax: Any, probability: Array, events: Array, trials: Array) -> None:
    from statsmodels.stats.proportion import proportion_confint

    if len(trials):
        bins = int(np.clip(min(events.sum(), (trials - events).sum()) // 10, 3, 10))
        predicted, events, size = classification.calibration(probability, events, trials, bins)
        bounds = proportion_confint(events, size, method="wilson")
        ax.vlines(predicted, *bounds, alpha=0.5, label="95% interval")
        ax.plot(predicted, events / size, "o-", markersize=4, label="estimate")
        ends = [min(predicted.min(), bounds[0].min()), max(predicted.max(), bounds[1].max())]
        ax.plot(ends, ends, color="0.5", linewidth=0.8, label="perfect calibration")
    ax.set(title="Calibration")
    ax.set(xlabel="predicted probability", ylabel="observed frequency")


def roc(ax: Any, probability: Array, events: Array, trials: Array) -> None:
    false, true, area = classification.roc(probability, events, trials)
    ax.plot([0, 1], [0, 1], ":", color="0.5", linewidth=0.8, label="no skill")
    ax.plot(false, true, label="ROC curve")
    ax.set(title=f"ROC curve, area {area:.3f}")
    ax.set(xlabel="false positive rate", ylabel="true positive rate")


def histogram(ax: Any, residuals: Array) -> None:
    x = np.linspace(-4, 4, 161)
    ax.hist(
        residuals,
        int(np.clip(len(residuals) ** 0.5, 5, 50)),
        density=True,
        alpha=0.6,
        label="residuals' density",
    )
    ax.plot(
        x,
        np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi),
        color="0.3",
        linewidth=1,
        label="standard normal",
    )
    ax.set(title="Histogram of the residuals", xlabel="residual")


def normal_quantiles(ax: Any, residuals: Array) -> None:
    expected = normal_scores.of_level((np.arange(len(residuals)) + 0.5) / len(residuals))
    ax.axline((0, 0), slope=1, color="0.3", linewidth=1, label="standard normal")
    ax.plot(expected, np.sort(residuals), ".", markersize=4, label="residual")
    ax.set(title="Normal Q-Q plot", xlabel="normal quantile", ylabel="residual")
