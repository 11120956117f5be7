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
from ssprobit.inference.prediction import iterated, simulation
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.inference.prediction.panel import PanelForecast
from ssprobit.inference.records import Mixture
from ssprobit.results import forecasting, panel_forecasts
from ssprobit.results.inference import Inference
from ssprobit.runtime import parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import (
    check_count,
)
from ssprobit.runtime.types import Array, Seed
from ssprobit.specification.intake import require_known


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
    span = inference.span
    n = span.nobs if nsimulations is None else check_count("nsimulations", nsimulations)
    count = 1 if repetitions is None else check_count("repetitions", repetitions)
    check_memory(4.0 * n * count * inference.system.k_endog, "The simulation", "Ask for less.")
    named = {None: 0, "start": 0, "end": span.nobs}
    first = named[anchor] if anchor in named else span.locate(anchor, False, None, None)
    if first > span.nobs:
        raise KeyError(f"{anchor!r} lies beyond the {span.nobs} rows of the sample.")
    stream = parallel.stream(rng)
    shocks, batches = fixed[:2], []
    ahead = forecasting.rows_ahead(inference, first + n, None, dict(given))
    is_panel = inference.specification.is_panel
    start, expansion = (
        (first, None) if is_panel else forecasting.feedback(inference, first, first + n, ahead)
    )
    if start < first and any(x is not None for x in fixed[:3]):
        raise DataError("The outcomes before anchor are missing, and the lags need them.")
    for size, part in inference.shares(count, stream):
        later = (
            ahead
            if part is inference
            else forecasting.rows_ahead(part, first + n, None, dict(given))
        )
        if is_panel:
            batches.append(_of_panel(part, first, first + n, later, fixed).draw(size, stream, True))
            continue
        forecast = _to_simulate(part, start, first + n, later, fixed)
        feedback = expansion and expansion(part.estimates.params)
        batches.append(_simulated(forecast, feedback, size, stream, shocks)[first - start :])
    values = batches[0]
    if len(batches) > 1:
        values = np.concatenate(batches, axis=2)[..., stream.permutation(count)]
    labels, names = span.row_labels(first, first + n, ahead), span.series_names
    if repetitions is None:
        return labels.wrap_series(values[..., 0], names, names[0])
    columns = pd.MultiIndex.from_product([names, range(count)])
    return labels.wrap(values.reshape(n, -1), columns) if labels.pandas else values


def _of_panel(
    inference: Inference, start: int, stop: int, ahead: History | None, fixed: Given
) -> PanelForecast:
    if any(each is not None for each in fixed[:2]) or (start and fixed.initial_state is not None):
        raise ValueError(
            "A panel's simulation draws its own shocks, and takes initial_state only for its first "
            "period."
        )
    ((_, found),) = panel_forecasts.of(inference, start, stop, ahead)
    whole, p = found.whole, found.whole.k_states
    if (state := shaped("initial_state", fixed.initial_state, (p,))) is not None:
        whole = whole.starting_from(state, np.zeros((p, p)))
    return replace(found, whole=whole, is_known=found.is_known & (not fixed.from_prior))


def _to_simulate(
    inference: Inference, start: int, stop: int, ahead: History | None, fixed: Given
) -> Forecast:
    dynamics, p = inference.system.dynamics, inference.system.k_states
    state, prior = (
        shaped("initial_state", fixed.initial_state, (p,)),
        (dynamics.initial_mean, dynamics.initial_cov),
    )
    if state is None and not fixed.from_prior:
        return inference.forecast(start, stop, ahead).trimmed()
    first = Mixture.normal(*(prior if state is None else (state, np.zeros((p, p)))))
    return (
        Forecast(inference.span.rows(start, stop, ahead)[0], first).trimmed()._replace(state=first)
    )


def _simulated(
    forecast: Forecast,
    feedback: Any,
    count: int,
    rng: np.random.Generator,
    given: tuple[ArrayLike | None, ArrayLike | None],
) -> Array:
    system, first = forecast
    shocks = (
        shaped("measurement_shocks", given[0], system.outcomes.values.shape),
        shaped("state_shocks", given[1], (system.nperiods, system.dynamics.selection.shape[2])),
    )
    if feedback is None:
        return simulation.simulate(system, first, count, rng, *shocks)
    outcomes = iterated.simulate(system, feedback, first.draw(count, rng), rng, shocks)
    require_known(np.isnan(outcomes[-1:, :, 0]) & np.isnan(outcomes[..., 0]))
    return outcomes


def shaped(name: str, values: Any, shape: tuple[int, ...]) -> Array | None:
    if values is None:
        return None
    array = np.array(values, dtype=float)
    if array.squeeze().shape != np.empty(shape).squeeze().shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and of shape {shape}, not {array.shape}.")
    return array.reshape(shape)
