"""Marginal effects, as contrasts and slopes of average predictions."""

from functools import cache, partial

import numpy as np

from ssprobit.data import regressors
from ssprobit.inference import smoothers
from ssprobit.results.inference import Inference
from ssprobit.results.margins import averages, contrasts
from ssprobit.results.margins.averages import Query, Settings, Sum
from ssprobit.results.margins.contrasts import Choices, Contrast
from ssprobit.results.margins.marginal_effects import ByRow, MarginalEffects
from ssprobit.results.margins.variables import CENTRES
from ssprobit.results.mixture import mixed
from ssprobit.results.uncertainty import normal_errors
from ssprobit.runtime import parallel
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_choice, check_count
from ssprobit.runtime.types import Array, Seed

# By default the rows' bands have as many draws as fill so many floats, within limits.
_FLOATS_OF_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 2**23, 200, 2000
_FLOATS_PER_BATCH = 2**20


def marginal_effects(
    inference: Inference, choices: Choices, method: str, nsim: int | None, rng: Seed
) -> MarginalEffects:
    check_choice("at", choices.at, ("overall", "all", *CENTRES))
    check_choice("method", method, ("dydx", "eyex", "dyex", "eydx"))
    check_choice("by", choices.by or "variable", ("column", "variable"))
    if nsim is not None:
        check_limit("draws", nsim := check_count("nsim", nsim, 2), "Ask for fewer.")
    shares, own = averages.shares(inference), slice(inference.history.offset, None)
    found = contrasts.of(inference, choices, shares)
    settings = Settings(inference, [table for each in found for table in (each.low, each.high)])
    scales = np.array([_scale(each, method)[own] for each in found])

    sums, of_logs = [], method.startswith("ey")
    for k, scale in enumerate(scales):
        weights = shares[own] * ~np.isnan(scale)[:, None]
        weights = np.nan_to_num(scale)[:, None] * weights / weights.sum(axis=0)
        sums.append(Sum({2 * k: -weights, 2 * k + 1: weights}, of_logs))
    span, series = inference.span, inference.span.column_names
    return MarginalEffects(
        *averages.estimate(settings, sums),
        inference.errors.freedom,
        cache(partial(_by_row, settings, scales, of_logs, nsim, parallel.fixed_seed(rng))),
        [f"{y}.{x.name}" if len(series) > 1 else x.name for x in found for y in series],
        ", ".join(map(str, span.series_names)),
        span.labels,
        choices.at,
        method,
        span.times(0, span.nobs, None),
    )


def _scale(contrast: Contrast, method: str) -> Array:
    """Return what turns each row's difference into its effect, or NaN if it lacks a regressor."""
    is_known = np.isfinite(regressors.numbers_in(contrast.low)).all(axis=1)
    level = 1.0 if contrast.level is None or not method.endswith("ex") else contrast.level
    return np.where(is_known, level / contrast.width, np.nan)


def _effects(means: list[Array], scales: Array, of_logs: bool) -> Array:
    """Return (rows, effects, ...) from each setting's predictions (rows, columns, ...)."""
    ends = averages.on_scale(np.array(means), of_logs)
    found = (ends[1::2] - ends[::2]) * scales.reshape(*scales.shape, *[1] * (ends.ndim - 2))
    return np.concatenate(list(found), axis=1)


def _by_row(settings: Settings, scales: Array, of_logs: bool, nsim: int | None, seed: int) -> ByRow:
    """A row's effect is far from linear in the states, so its band comes from draws of them."""
    inference, stream = settings.inference, parallel.stream(seed)
    mean = _effects(settings.by_row(), scales, of_logs)
    count = nsim or int(np.clip(_FLOATS_OF_DRAWS // mean.size, _FEWEST_DRAWS, _MOST_DRAWS))
    check_memory(1.0 * count * mean.size, "The rows' effects", "Use a lower nsim.")

    def mean_signals(other: Inference) -> Array:
        states = other.means("smoothed", False)[None]
        return np.array(
            [_signals(x, other, states)[..., 0] for x in settings.queries(other.estimates.params)]
        )

    loadings = normal_errors.loadings(inference, mean_signals)
    wide = inference if inference.smoother.name in smoothers.SAMPLERS else mixed(inference)
    draws = np.empty((*mean.shape, count), np.float32)
    for places, part, states in wide.joint_draws(count, stream):
        queries = settings.queries(part.estimates.params)
        for batch in parallel.chunks(len(places), max(_FLOATS_PER_BATCH // mean.size, 1)):
            signals = np.array([_signals(each, part, states[batch]) for each in queries])
            if loadings is not None:
                signals += loadings @ stream.standard_normal(
                    (loadings.shape[-1], signals.shape[-1])
                )
            means = [*map(_given_signals, queries, signals)]
            draws[..., places[batch]] = _effects(means, scales, of_logs)
    draws.sort()
    return ByRow(mean, draws.std(axis=2, ddof=1, dtype=float), draws)


def _signals(query: Query, part: Inference, states: Array) -> Array:
    """Return (rows, m, draws) from states (draws, periods, p)."""
    by_row = states.transpose(1, 2, 0)[part.span.row_periods]
    return query.system.rows.dense_design @ by_row + query.system.rows.intercept[..., None]


def _given_signals(query: Query, signals: Array) -> Array:
    noise = query.system.rows.noise.diagonal(0, 1, 2)[..., None]
    return query.system.outcomes.expectations(signals, query.spread, noise)
