"""Simulated outcomes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssprobit.data.history import History
from ssprobit.data.types import BySeries, Key
from ssprobit.exceptions import (
    DataError,
)
from ssprobit.inference import signals
from ssprobit.inference.signals import SignalLaw
from ssprobit.results.forecasting import requests, row_choice
from ssprobit.results.forecasting.horizons import Horizon
from ssprobit.results.inference import Inference
from ssprobit.runtime import parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import (
    check_count,
)
from ssprobit.runtime.types import Array, Seed
from ssprobit.specification.model import initialization


class Given(NamedTuple):
    """What a user fixes instead of having it drawn."""

    measurement_shocks: ArrayLike | None
    state_shocks: ArrayLike | None
    initial_state: ArrayLike | None
    from_prior: bool  # whether a first state that is drawn ignores the outcomes


def simulate(
    inference: Inference,
    nsimulations: int | None,
    fixed: Given,
    anchor: Key,
    repetitions: int | None,
    given: dict[str, Any],
    rng: Seed,
) -> BySeries:
    rows = row_choice.in_order(inference, None if anchor in ("start", "end") else anchor)
    inference, span = rows.inference, rows.inference.span
    n = span.nobs if nsimulations is None else check_count("nsimulations", nsimulations)
    count = 1 if repetitions is None else check_count("repetitions", repetitions)
    check_memory(4.0 * n * count * inference.system.k_endog, "The simulation", "Ask for less.")
    named = {None: 0, "start": 0, "end": span.nobs}
    first = named[anchor] if anchor in named else span.locate(anchor, False, None, None)
    if first > span.nobs:
        raise KeyError(f"{anchor!r} lies beyond the {span.nobs} rows of the sample.")
    stream, batches = parallel.stream(rng), []
    ahead = requests.rows_ahead(inference, first + n, None, dict(given))
    horizon = Horizon.of(inference, first, first + n, ahead)
    if len(horizon.rows) > n and any(each is not None for each in fixed[:3]):
        raise DataError("The outcomes before anchor are missing, and the lags need them.")
    noise = shaped("measurement_shocks", fixed.measurement_shocks, (n, inference.system.k_endog))
    for size, part in horizon.inference.shares(count, stream):
        later = ahead
        if inference.posterior is not None and ahead is not None:
            later = requests.rows_ahead(part, part.span.nobs + len(ahead.sample), None, dict(given))
        law = _law(part, horizon, later, fixed)
        forecast = horizon.forecast(law, part.estimates.params).given(None)[0]
        batches.append(forecast.sampler(noise=noise)(size, stream))
    values = batches[0]
    if len(batches) > 1:
        values = np.concatenate(batches, axis=2)[..., stream.permutation(count)]
    if ahead is not None:
        requests.require_predicted(inference, ahead, np.isnan(values[span.nobs - first :, :, 0]))
    labels, names = rows.labels(span.row_labels(first, first + n, ahead), first), span.series_names
    if repetitions is None:
        return labels.wrap_series(values[..., 0], names, names[0])
    columns = pd.MultiIndex.from_product([names, range(count)])
    return labels.wrap(values.reshape(n, -1), columns) if labels.pandas else labels.as_shown(values)


def _law(inference: Inference, horizon: Horizon, ahead: History | None, fixed: Given) -> SignalLaw:
    """Return the law of the simulated rows' signals, with the states and shocks that are fixed."""
    system, first = inference.span.rows(horizon.within, ahead)
    dynamics, period, p = system.dynamics, system.rows.period, system.k_states
    start, stop = int(period.min()), int(period.max()) + 1
    state, names = fixed.initial_state, inference.span.state_names
    state = None if state is None else initialization.by_name("initial_state", state, names)
    state = shaped("initial_state", state, (p,))
    shape = stop - start, dynamics.selection.shape[2]
    if (shocks := shaped("state_shocks", fixed.state_shocks, shape)) is not None:
        dynamics = dynamics.between(0, stop).with_shocks(start, shocks)
        system = replace(system, dynamics=dynamics)
    # Beside a first state that is given, the earlier rows still tell of their units' effects.
    has_earlier_rows = first != 0 or inference.history.earlier is not None
    if not fixed.from_prior and (state is None or (inference.has_effects and has_earlier_rows)):
        law = inference.law(system, first, horizon.is_solved_anew())
        if state is None:
            return law
        states = np.where(period[:, None] == start, state, np.nan)
        nothing = replace(system.outcomes, values=np.full(system.outcomes.values.shape, np.nan))
        return law.given(nothing, states)[0]
    prior = inference.system.dynamics
    moments = (
        (prior.initial_mean, prior.initial_cov) if state is None else (state, np.zeros((p, p)))
    )
    return signals.prior(system.take(slice(None), start, stop).starting_from(*moments))


def shaped(name: str, values: Any, shape: tuple[int, ...]) -> Array | None:
    if values is None:
        return None
    array = np.array(values, dtype=float)
    if array.squeeze().shape != np.empty(shape).squeeze().shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and of shape {shape}, not {array.shape}.")
    return array.reshape(shape)
