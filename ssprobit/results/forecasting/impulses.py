"""Responses of the latent variables to a shock to the states."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.core.system import System, concatenate
from ssprobit.data.labels import Labels
from ssprobit.data.types import BySeries, Key
from ssprobit.exceptions import (
    DataError,
)
from ssprobit.results.forecasting import requests
from ssprobit.results.forecasting.simulation import shaped
from ssprobit.results.inference import Inference
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import (
    check_count,
    pick,
)


def responses(
    inference: Inference,
    steps: int,
    impulse: Any,
    orthogonalized: bool,
    cumulative: bool,
    anchor: Key,
    given: dict[str, Any],
) -> BySeries:
    for moot in ("extend_model", "extend_kwargs"):
        if given.pop(moot, None) not in (None, True, {}):
            raise ValueError(f"{moot} has no use here. Pass future data or matrices by name.")
    named = {None: 0, "start": 0, "end": inference.span.nperiods - 1}
    first = named[anchor] if anchor in named else inference.span.position(anchor)
    system, count = inference.system, check_count("steps", steps, 0)
    check_limit("steps", count, "Look less far ahead.")
    first += inference.history.lead
    dynamics = system.dynamics
    is_constant = (
        len(system.rows.design) == len(dynamics.transition) == len(dynamics.selection) == 1
    )
    if is_constant and given.get("time") is None:
        design, distance, count = system.rows.dense_design, np.arange(count + 1), count + 1
        dynamics = replace(dynamics, step=dynamics.step[first].repeat(count + 1))
    else:
        system = _through(inference, first + count, given).between(first, first + count + 1)
        later = system.take(system.rows.within(1, count + 1)).rows
        design, distance, dynamics = later.dense_design, later.period - 1, system.dynamics

    selection, state_cov = (
        inference.specification.unit_shocks(inference.estimates.params) or dynamics.at(0)[2:]
    )
    size = selection.shape[1]
    if isinstance(impulse, str):
        impulse = pick("series", impulse, inference.span.series_names)
    if np.ndim(impulse) == 0:
        impulse = np.eye(size)[pick("shock", impulse, range(size))]
    shock = np.ravel(shaped("impulse", impulse, (size,)))  # type: ignore[arg-type]
    states = np.empty((count + 1, system.k_states))
    states[0] = selection @ (np.linalg.cholesky(state_cov) @ shock if orthogonalized else shock)
    for t in range(1, count):
        states[t] = dynamics.carry(t, states[t - 1])
    responses = (design * states[distance, None]).sum(axis=2)
    if cumulative and len(distance) > count:
        raise ValueError("cumulative=True needs one row in each period, and these have more.")
    index = pd.RangeIndex(count) if len(distance) == count else pd.Index(distance)
    labels, names = Labels(index, inference.span.labels.pandas), inference.span.series_names
    return labels.wrap_series(responses.cumsum(0) if cumulative else responses, names, names[0])


def _through(inference: Inference, period: int, given: dict[str, Any]) -> System:
    """Return these rows' system, continued by the given data as far as a period."""
    count = max(period + 1 - inference.system.nperiods, 0)
    if count and inference.span.labels.timed:
        count = inference.span.rows_given(given)
    ahead = requests.rows_ahead(inference, inference.span.nobs + count, None, given)
    system = inference.system if ahead is None else concatenate([inference.system, ahead.system])
    if system.nperiods <= period:
        raise DataError(
            f"The responses need {period + 1 - system.nperiods} more periods. Pass their time=."
        )
    return system
