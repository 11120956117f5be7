"""Saved predictions, which before format 6 held one of three kinds of forecast."""

from dataclasses import replace

import numpy as np

from ssprobit.core.system import System
from ssprobit.formats import codecs
from ssprobit.formats.codecs import Stored
from ssprobit.inference.prediction import scenarios
from ssprobit.inference.prediction.forecast import Forecast
from ssprobit.inference.prediction.lags import Lags, Term
from ssprobit.inference.prediction.paths import Paths
from ssprobit.inference.records import Mixture
from ssprobit.inference.signals import ByPeriod, GivenRows, KnownRows
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array

_REPLICATES = 8  # of a series' paths


def upgrade(state: Stored) -> None:
    forecasts, rest = state["forecast"], state["rest"]
    state["rest"] = (*rest, *(None, False)[len(rest) - 3 :])  # no times, and not ordered
    has_times = state["rest"][3] is not None
    state["pooled"] = any("panel" in each for _, each in forecasts) and not has_times
    state["forecast"] = [(w, codecs.store_forecast(_forecast(each))) for w, each in forecasts]
    for name in ("mixed", "doubt", "assumed"):
        state.setdefault(name, None)


def _forecast(old: Stored) -> Forecast:
    system = codecs.restore_system(old["system"])
    if "panel" in old:
        return _of_panel(system, old["links"], **old["panel"])
    unit = np.full(system.nobs, -1)
    if "state" in old:
        return Forecast(ByPeriod(system, Mixture(*old["state"])), unit, system.nobs)
    return Forecast(_paths(system, old["outcomes"], *old["run"][1:]), unit, system.nobs)


def _paths(system: System, outcomes: Array, weights: Array, means: Array, covs: Array) -> Paths:
    """Each period's signals stood as its states, and a first row's were exact."""
    design, period = system.rows.dense_design, system.rows.period
    signals = design @ means[period].swapaxes(1, 2) + system.rows.intercept[..., None]
    cov = design @ covs[period] @ design.swapaxes(1, 2)
    exact = np.where(cov.any(axis=(1, 2))[:, None], signals[..., 0], np.nan)
    return Paths(system, signals, outcomes, weights, _REPLICATES, exact[..., None], cov)


def _of_panel(
    whole: System,
    links: tuple[Array, Array, Array] | None,
    is_known: Array,
    rows: Array,
    unit: Array,
    assumed: Array | None,
    **paths: Stored,
) -> Forecast:
    """The predicted rows stood among all the others, with any assumed outcomes as known ones."""
    values = np.where(is_known[:, None], whole.outcomes.values, np.nan)
    known = KnownRows(replace(whole, outcomes=replace(whole.outcomes, values=values)), False)
    walked, lags = rows, None
    if links is not None:
        previous, states, seen = links
        is_open = ~is_known | np.isnan(seen)
        walked = np.r_[np.flatnonzero(is_open[: rows[0]]), rows]
        whole, lags = _without_lags(whole, previous, states, np.where(is_open, np.nan, seen))
        if assumed is not None:
            lags = lags.silenced(~np.isnan(assumed[:, 0]))
    system = (whole if assumed is None else scenarios.pinned(whole, assumed)).take(walked)
    unit = unit[walked] if unit.any() else np.full(len(walked), -1)
    lags = lags and lags.take(walked)
    return Forecast(GivenRows(system, known), unit, len(rows), lags, **paths)  # type: ignore[arg-type]


def _without_lags(
    whole: System, previous: Array, states: Array, seen: Array
) -> tuple[System, Lags]:
    """`states` (lags, categories - 1) are the lags' coefficients. Unknown outcomes are drawn."""
    design = np.array(stacks.repeated(whole.rows.dense_design, whole.nobs))
    design[..., states.ravel()] = 0.0
    terms: list[Term] = [((lag, 0, category + 1),) for lag, category in np.ndindex(states.shape)]
    slopes = np.eye(whole.k_states)[states.ravel(), None, None]
    known = np.append(seen, np.nan)[previous]
    source = np.where(np.isnan(known), previous, -1)
    lags = Lags(source, known[..., None], seen[:, None], terms, slopes, 0 * slopes[..., 0])
    return replace(whole, rows=replace(whole.rows, design=design)), lags
