"""The probability that each unit has had an event, from a forecast's first row up to each."""

from collections.abc import Iterator

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import System
from ssprobit.inference import beliefs
from ssprobit.inference.prediction.forecast import Forecast
from ssprobit.inference.prediction.paths import Paths
from ssprobit.inference.signals import ByPeriod
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.types import Array

# By default there are as many paths as fill so many floats with one row of each unit.
_FLOATS_OF_UNITS, _MOST_PATHS, _FEWEST_PATHS = 2**22, 40_000, 256
_FLOATS_PER_BATCH, _SMALLEST_BATCH = 2**21, 32
_MOST_INTEGRATED = 200  # rows that share periods
_NEARLY_ONE = 1 - 1e-16  # a chance whose complement still has a logarithm


def any_event(forecast: Forecast, categories: list[int] | None = None) -> Array:
    """Count every trial up to the end of each row's period. Some `categories` may be one event."""
    law, unit, period = forecast.shown, forecast.unit[forecast.rows], forecast.system.rows.period
    order = np.lexsort((period, unit))
    if (
        isinstance(law, ByPeriod)
        and not np.ptp(unit)
        and _is_orthant(law.system)
        and not categories
    ):
        running = _integrated(law, order)
    else:
        running = _simulated(forecast, order, np.diff(unit[order], prepend=np.inf) != 0, categories)
    keys = unit * (period.max() + 1) + period
    return running[keys[order].searchsorted(keys, "right") - 1]


def _is_orthant(system: System) -> bool:
    """Whether the absence of events is a half-line for each of a few latent variables."""
    events, few = system.outcomes.events, max(system.nperiods, _MOST_INTEGRATED)
    are_half_lines = (np.isinf(events.lower) | np.isinf(events.upper)).all()
    return bool(are_half_lines and system.nobs <= few and _have_one_trial(system.outcomes).all())


def _have_one_trial(outcomes: Outcomes) -> Array:
    return ((outcomes.sizes == 1) & ~outcomes.counted).all(axis=1)


def _integrated(law: ByPeriod, order: Array) -> Array:
    outcomes, columns = law.system.outcomes, []
    means = beliefs.by_row(law.beliefs(), lambda belief: belief.signals()[0])[order]
    for series, lower, upper, _ in zip(*outcomes.events, strict=True):
        margins = lower - means[:, series] if np.isfinite(lower) else means[:, series] - upper
        logs = outcomes.family.log_running(margins, law.state.weights, *law.covariances(series))
        columns.append(-np.expm1(logs[1:]))
    return np.transpose(columns)


def _simulated(
    forecast: Forecast, order: Array, is_first: Array, categories: list[int] | None
) -> Array:
    """Add up, for each unit, the chances that each row has its first event."""

    def of_events(table: Array) -> Array:
        return (
            table[order]
            if categories is None
            else table[order][:, categories].sum(axis=1, keepdims=True)
        )

    hazards = np.zeros((len(order), 1))
    for chances, ended, weights in _batches(forecast, int(is_first.sum())):
        logs = np.log1p(-np.nan_to_num(of_events(ended)).clip(0, _NEARLY_ONE))
        waiting = np.exp(_running(logs, is_first) - logs)
        hazards = hazards + (of_events(chances) * waiting) @ weights
    is_exact = is_first & _have_one_trial(forecast.system.outcomes)[order]
    hazards[is_exact] = of_events(forecast.mean())[is_exact]
    is_unknown = _running(np.isnan(hazards), is_first) > 0
    return np.where(is_unknown, np.nan, _running(np.nan_to_num(hazards), is_first).clip(0, 1))


def _batches(forecast: Forecast, units: int) -> Iterator[tuple[Array, Array, Array]]:
    """Yield paths' chances of an event in each row, the same once the row is drawn, and weights."""
    law, system = forecast.shown, forecast.system
    if isinstance(law, Paths):
        chances = law.chances() if law.is_weighted else _chances(system, law.signals)
        yield chances, 1.0 * law.happened(), law.weights
        return
    wanted = forecast.nsim or np.clip(_FLOATS_OF_UNITS // units, _FEWEST_PATHS, _MOST_PATHS)
    count = int(wanted * forecast.share) + 1
    draw, rng = law.sampler(), parallel.stream(forecast.seed)
    size = max(_FLOATS_PER_BATCH // system.outcomes.values.size, _SMALLEST_BATCH)
    for part in parallel.chunks(count, size):
        chances = _chances(system, draw(part.stop - part.start, rng))
        yield chances, chances, np.full(part.stop - part.start, 1 / count)


def _chances(system: System, signals: Array) -> Array:
    """Return the probability of an event in any of a row's trials, given its signal."""
    return system.outcomes.chances_of_any(
        signals, covariance.diagonal(system.rows.noise)[..., None]
    )


def _running(terms: Array, is_first: Array) -> Array:
    """Return cumulative sums that start again at each marked row."""
    sums = terms.cumsum(axis=0)
    return sums - (sums - terms)[is_first][is_first.cumsum() - 1]
