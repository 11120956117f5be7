"""Residuals of the one-step predictions, and their serial correlation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ssprobit.data import averages
from ssprobit.inference.beliefs import by_row
from ssprobit.inference.prediction import probabilities, values
from ssprobit.results.inference import Inference
from ssprobit.runtime import parallel
from ssprobit.runtime.options import (
    check_choice,
    check_count,
)
from ssprobit.runtime.types import Array, Seed
from ssprobit.specification.groups import games


def plain(inference: Inference) -> Array:
    predicted = _OneStep(inference, inference.usual_stage)
    return _where_observed(inference, inference.system.outcomes.residuals(predicted))


def generalized(inference: Inference) -> Array:
    found = inference.system.outcomes.generalized_residuals(_OneStep(inference))
    return _where_observed(inference, found)


def quantile(inference: Inference, rng: Seed) -> Array:
    outcomes, stream = inference.system.outcomes, parallel.stream(rng)
    found = outcomes.quantile_residuals(_OneStep(inference), stream)
    if _are_listed_by_winner(inference):  # so each game is taken from either side, at random
        found = found * stream.choice([-1.0, 1.0], found.shape)
    return _where_observed(inference, found)


def _are_listed_by_winner(inference: Inference) -> bool:
    are_games = inference.specification.inputs.members is not None
    return are_games and games.side_of_winners(inference.system.outcomes) is not None


def portmanteau(
    inference: Inference, method: str | None, lost_freedom: int, lags: Any, rng: Seed
) -> Array:
    check_choice("method", method or "ljungbox", ("ljungbox", "boxpierce"))
    lags = max(min(10, inference.span.nperiods // 5), 1) if lags is None else lags
    if np.ndim(lags) == 0:
        lags = range(1, check_count("lags", lags) + 1)
    lags = np.array([check_count("lags", lag) for lag in lags])
    correlation, pairs = autocorrelations(inference, lags.max(), rng)
    count = pairs[:, :1]
    weights = count if method == "boxpierce" else count * (count + 2) / pairs[:, 1:]
    statistic = np.cumsum(weights * correlation**2, axis=1)[:, lags - 1]
    freedom = lags - lost_freedom
    pvalue = np.where(freedom > 0, special.chdtrc(np.maximum(freedom, 1), statistic), np.nan)
    return np.stack([statistic, pvalue], axis=1)


def autocorrelations(inference: Inference, lags: int, rng: Seed) -> tuple[Array, Array]:
    """Return autocorrelations (m, lags) from lag 1, and the pairs behind them from lag 0."""
    if lags >= inference.span.nperiods:
        raise ValueError(
            f"lags must be less than the {inference.span.nperiods} time steps of the sample."
        )
    residuals = quantile(inference, rng)
    if inference.span.labels.timed:
        by_period = pd.DataFrame(residuals).groupby(inference.span.row_periods).mean()
        residuals = by_period.reindex(range(inference.span.nperiods)).to_numpy()
    products, pairs = (
        np.array([(x[k:] * x[: len(x) - k]).sum(axis=0) for k in range(lags + 1)], float).T
        for x in (averages.centred(residuals), ~np.isnan(residuals))
    )
    pairs[pairs == 0] = products[products[:, 0] == 0] = np.nan
    return products[:, 1:] / products[:, :1], pairs


def _where_observed(inference: Inference, found: Array) -> Array:
    return np.where(inference.system.outcomes.seen, found, np.nan)


class _OneStep:
    """What the outcomes may ask of the predictions."""

    def __init__(self, inference: Inference, stage: str = "predicted") -> None:
        self._inference, nobs = inference, inference.span.nobs
        is_usual = stage == "predicted"
        self.mean = (
            inference.one_step if is_usual else inference.mixed_probabilities(stage, 0, nobs)
        )

    @property
    def log_probability(self) -> Array:
        system, llf_obs = self._inference.system, self._inference.filtered.llf_obs
        period = system.rows.period
        alone = np.bincount(period, system.outcomes.seen.sum(axis=1), system.nperiods) == 1
        alone &= system.outcomes.weights is None
        alone[0] &= self._inference.history.earlier is None
        return np.where(alone, llf_obs, np.nan)[period, None]

    def signals(self) -> Iterator[tuple[float, Array, Array]]:
        for weight, part in self._inference.parts():
            found = by_row(
                part.beliefs("predicted", 0, part.span.nobs), probabilities.signal_moments
            )
            yield weight, found[..., 0], found[..., 1]

    def latents(self) -> Iterator[tuple[float, Array, Array]]:
        for weight, part in self._inference.parts():
            found = by_row(part.beliefs("predicted", 0, part.span.nobs), values.as_normal)
            yield weight, found[..., 0], found[..., 1]
