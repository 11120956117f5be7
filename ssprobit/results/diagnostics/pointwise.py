"""Draws in the layout of ArviZ, with each row's log-likelihood at each of them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import dates
from ssprobit.results.inference import Inference
from ssprobit.results.mixture import MixedInference
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array, Seed


class Draws(NamedTuple):
    """Chains and draws are the first two axes."""

    variables: dict[str, Array]
    log_likelihood: Array | None


def _log_likelihood(inference: Inference, states: Array) -> Array | None:
    """Return (draws, rows) given states (draws, periods, p), unless more links the outcomes."""
    system = inference.system.take(slice(None), inference.history.lead)
    if system.rows.effects or not covariance.is_diagonal(system.rows.noise):
        return None
    seen, rows = system.observations, system.rows
    check_memory(6.0 * len(seen) * len(states), "The pointwise likelihood", "Ask for fewer draws.")

    def each(stack: Array) -> Array:
        return stacks.repeated(stack, system.nobs)[seen.row, seen.series]

    design, sd = each(rows.dense_design), np.sqrt(each(covariance.diagonal(rows.noise)))
    points, family = seen.points, system.outcomes.family
    found = np.zeros((len(states), system.nobs))
    for out, path in zip(found, states, strict=True):
        signal = each(rows.intercept) + (design * path[rows.period[seen.row]]).sum(axis=1)
        lower, upper = (seen.lower - signal) / sd, (seen.upper - signal) / sd
        logs = family.log_between(lower, upper)
        logs[points] = family.log_density(lower[points]) - np.log(sd[points])
        out[:] = np.bincount(seen.row, seen.weight * logs, system.nobs)
    return found + system.outcomes.log_constant


def _at_one_value(inference: Inference, nsim: int, rng: Seed) -> Draws:
    draws, chains = inference.smoothed.draws, inference.smoothed.options.get("chains", 1)
    if draws is None:
        draws, chains = inference.sample_states(nsim, rng), 1
    draws = draws[:, -inference.span.nperiods :]
    by_row = _log_likelihood(inference, draws)
    return Draws(
        {"state": draws.reshape(chains, -1, *draws.shape[1:]).copy()},
        None if by_row is None else by_row.reshape(chains, -1, inference.span.nobs),
    )


def _over_the_posterior(inference: MixedInference, nsim: int, rng: Seed) -> Draws:
    found = [
        (at, np.tile(part.estimates.params, (len(at), 1)), paths, _log_likelihood(part, paths))
        for at, part, paths in inference.joint_draws(nsim, rng)
    ]
    places, params, states, by_row = zip(*found, strict=True)
    order, estimates = np.argsort(np.concatenate(places)), inference.estimates
    variables = {"state": np.concatenate(states)[None, order]}
    for name, values in zip(estimates.names, np.concatenate(params)[order].T, strict=True):
        if name not in estimates.fixed:
            variables[name.replace("/", "|")] = values[None]
    known = [each for each in by_row if each is not None]
    return Draws(
        variables, np.concatenate(known)[None, order] if len(known) == len(by_row) else None
    )


def to_arviz(inference: Inference, nsim: int, rng: Seed) -> Any:
    """Rows without outcomes are left out."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
    if isinstance(inference, MixedInference):
        draws = _over_the_posterior(inference, nsim, rng)
    else:
        draws = _at_one_value(inference, nsim, rng)
    span, outcomes = inference.span, inference.system.outcomes.values
    coordinates: dict[str, Any] = {
        "time": span.period_labels.index,
        "name": span.state_names,
        "row": span.labels.index,
        "series": span.series_names,
    }
    seen = ~np.isnan(outcomes).all(axis=1)
    labels = {name: _coordinate(pd.Index(each)) for name, each in coordinates.items()}
    groups = {
        "posterior": draws.variables,
        "observed_data": {
            "y": outcomes[seen].squeeze(1) if outcomes.shape[1] == 1 else outcomes[seen]
        },
    }
    dims = {"state": ["time", "name"], "y": ["row", "series"][: 1 + (outcomes.shape[1] > 1)]}
    if draws.log_likelihood is not None:
        name = "y" if outcomes.shape[1] == 1 else "rows"
        groups["log_likelihood"], dims[name] = {name: draws.log_likelihood[..., seen]}, ["row"]
    layout = {"coords": {**labels, "row": labels["row"][seen]}, "dims": dims}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **layout)
    return arviz.from_dict(groups, **layout)


def _coordinate(index: pd.Index) -> Array:
    """Return labels that xarray can summarise and netCDF can hold. Zoned dates are in UTC."""
    if isinstance(index, pd.PeriodIndex):
        index = dates.starts(index)
    if isinstance(index, pd.DatetimeIndex):
        utc = index.tz_convert(None) if index.tz else index
        return (utc.as_unit("ns") if utc.min() >= pd.Timestamp.min else utc).to_numpy()
    if isinstance(index, pd.MultiIndex):
        return np.array([" ".join(map(str, each)) for each in index])
    return index.to_numpy() if index.dtype.kind in "iuf" else np.array([str(x) for x in index])
