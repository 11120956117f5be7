"""Draws in the layout of ArviZ, with each row's log-likelihood at each of them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.core.system import System
from ssprobit.data import dates
from ssprobit.distributions.families import laws
from ssprobit.inference import beliefs
from ssprobit.results.inference import Inference
from ssprobit.results.mixture import mixed
from ssprobit.results.uncertainty import normal_errors
from ssprobit.runtime import covariance, parallel, stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array, Seed


class Draws(NamedTuple):
    """Chains and draws are the first two axes."""

    variables: dict[str, Array]
    log_likelihood: Array | None


def _signals(inference: Inference, states: Array, rng: np.random.Generator) -> Array:
    """Return draws (draws, rows, m) that go with the states'. Random effects are drawn apart."""
    system = inference.system.take(slice(None), inference.history.lead)
    check_memory(6.0 * system.outcomes.values.size * len(states), "The draws", "Ask for fewer.")
    if inference.has_effects:
        rows = inference.history.whole.system.rows.take(slice(inference.history.offset, None))
        return inference.smoothed_signals.sampler(rows)(len(states), rng).T[..., None]
    design, period = system.rows.dense_design, system.rows.period
    signals = [(design * path[period, None]).sum(axis=2) for path in states]
    return np.array(signals) + system.rows.intercept


def _log_likelihood(system: System, signals: Array) -> Array | None:
    """Return (draws, rows), unless correlated noise links the outcomes."""
    if not covariance.is_diagonal(system.rows.noise):
        return None
    seen, by_row = system.observations, np.zeros((len(signals), system.nobs))
    noise = stacks.repeated(covariance.diagonal(system.rows.noise), system.nobs)
    sd, points = np.sqrt(noise[seen.row, seen.series]), seen.points
    widths = None if seen.width is None else seen.width / sd
    for out, signal in zip(by_row, signals[:, seen.row, seen.series], strict=True):
        logs = laws.logs(seen.sign * (signal - seen.origin) / sd, widths, seen.law)
        logs[points] -= np.log(sd[points])
        out[:] = np.bincount(seen.row, seen.weight * logs, system.nobs)
    return by_row + system.outcomes.log_constant


def _means(inference: Inference) -> Array:
    """Return the smoothed states and then the signals, as one vector."""
    runs = inference.beliefs("smoothed", 0, inference.span.nobs)
    signals = beliefs.by_row(runs, beliefs.signal_moments)[..., 0]
    return np.r_[inference.means("smoothed", False).ravel(), signals.ravel()]


def _draws(inference: Inference, nsim: int, rng: Seed) -> Draws:
    """A sampler's own draws keep their chains, and so are at one value of the variances."""
    stream, span = parallel.stream(rng), inference.span
    own = None if inference.posterior else inference.smoothed.draws
    if own is None:
        chains, parts = 1, mixed(inference).joint_draws(nsim, stream)
    else:
        chains = inference.smoothed.options.get("chains", 1)
        parts = iter([(np.arange(len(own)), inference, own[:, -span.nperiods :])])
    loadings, drawn = normal_errors.loadings(inference, _means), []
    for places, part, states in parts:
        signals = _signals(part, states, stream)
        if loadings is not None:
            errors = stream.standard_normal((len(states), loadings.shape[1])) @ loadings.T
            of_states, of_signals = np.split(errors, [states[0].size], axis=1)
            states = states + of_states.reshape(states.shape)
            signals = signals + of_signals.reshape(signals.shape)
        params = np.tile(part.estimates.params, (len(places), 1))
        drawn.append((places, params, states, _log_likelihood(part.system, signals)))
    order = np.argsort(np.concatenate([each[0] for each in drawn]))

    def by_chain(column: int) -> Array:
        values = np.concatenate([each[column] for each in drawn])[order]
        return values.reshape(chains, len(values) // chains, *values.shape[1:])

    variables, estimates = {"state": by_chain(2)}, inference.estimates
    for j, name in enumerate(estimates.names if inference.posterior else ()):
        if name not in estimates.fixed:
            variables[name.replace("/", "|")] = by_chain(1)[..., j]
    return Draws(variables, None if any(each[3] is None for each in drawn) else by_chain(3))


def to_arviz(inference: Inference, nsim: int, rng: Seed) -> Any:
    """Rows without outcomes are left out."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
    draws = _draws(inference, nsim, rng)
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
