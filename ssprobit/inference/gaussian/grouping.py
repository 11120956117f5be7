"""A grouped system as a list of observations, or as a plain system with a row for each outcome."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssprobit.runtime import covariance
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array
from ssprobit.system import STATE_MATRICES, System

_UNGROUPED: dict[str, Any] = {
    "period": None,
    "horizon": 0,
    "counts": None,
    "trials": None,
    "cuts": None,
}


class Listed(NamedTuple):
    """Observations in the order of their periods. Each says that 0 < sign z < width, so often."""

    system: System  # a row for each, with the state matrices still by period
    first: Array  # (periods + 1,): where each period's begin
    copies: Array
    source: Array  # the row that each came from


def listed(system: System, keep_missing: bool = False) -> Listed:
    """Split each row by category. Series stay side by side."""
    if system.counts is None:
        rows = np.arange(system.nobs) if keep_missing else np.flatnonzero(system.sign.any(axis=1))
        count = np.ones(len(rows))
    else:
        counts = system.counts.astype(float)
        counts[:, 0] += keep_missing & (system.sign[:, 0] == 0)
        rows, category = np.nonzero(counts)
        count = counts[rows, category]
    order = np.argsort(system.periods[rows], kind="stable")
    as_it_is = len(rows) == system.nobs and (rows[order] == np.arange(len(rows))).all()
    taken = system if as_it_is else system.take(rows[order])
    if system.counts is not None:
        taken = _as_intervals(taken, category[order])
    first = np.searchsorted(taken.periods, np.arange(system.nperiods + 1))
    return Listed(replace(taken, **_UNGROUPED), first, count[order], rows[order])


def goes_by_period(system: System, method: str) -> bool:
    """Whether EP can take whole periods. Other engines, and correlated noise, need `unrolled`."""
    return system.is_grouped and method == "ep" and covariance.is_diagonal(system.obs_cov)


def single_series(observations: Listed) -> Listed:
    """Put independent series one after another. A `source` then counts entries, not rows."""
    system, first, count, source = observations
    if (m := system.k_endog) == 1:
        return observations
    variance = covariance.diagonal(system.over_time("obs_cov"))
    flat = replace(
        system,
        sign=system.sign.reshape(-1, 1),
        design=system.over_time("design").reshape(-1, 1, system.k_states),
        obs_intercept=system.over_time("obs_intercept").reshape(-1, 1),
        obs_cov=variance.reshape(-1, 1, 1),
    )
    return Listed(flat, m * first, count.repeat(m), (m * source[:, None] + np.arange(m)).ravel())


class Unrolled(NamedTuple):
    system: System
    first: Array  # (periods + 1,): each period's first row

    @property
    def last(self) -> Array:
        return self.first[1:] - 1


def unrolled(system: System) -> Unrolled:
    """Give each single outcome a step of its own. Within a period, steps leave the state alone."""
    (rows, first, count, _), p = listed(system, keep_missing=True), system.k_states
    cure = 'Use the default, "ep", whose cost does not depend on the trials.'
    check_memory(
        count.sum() * (8.0 * p * p + 20), f"Treating {count.sum():,.0f} outcomes singly", cure
    )
    repeats = count.astype(int)
    first = np.r_[0, repeats.cumsum()][first]
    rows = replace(
        replace(rows, period=np.arange(rows.nobs)).take(np.arange(rows.nobs).repeat(repeats)),
        period=None,
    )
    if rows.nobs == system.nperiods:
        return Unrolled(rows, first)
    matrices = {}
    for name in STATE_MATRICES:
        stack = getattr(system, name)
        idle = {"transition": np.eye(p), "selection": stack[0]}.get(name, 0 * stack[0])
        matrices[name] = idle[None]
        if (stack != idle).any():
            matrices[name] = idle[None].repeat(rows.nobs, axis=0)
            matrices[name][first[1:] - 1] = stack
    return Unrolled(replace(rows, **matrices), first)


def _as_intervals(rows: System, category: Array) -> System:
    """Measure each latent variable from the lower cut of its category, or from the first one."""
    sign = (np.where(category > 0, 1, -1)[:, None] * (rows.sign != 0)).astype(np.int8)
    if rows.cuts is None:
        return replace(rows, sign=sign)
    origin = rows.cuts[np.maximum(category - 1, 0), None]
    width = np.diff(rows.edges)[category, None] if len(rows.cuts) > 1 else None
    return replace(rows, sign=sign, obs_intercept=rows.obs_intercept - origin, width=width)
