"""Each member's random effects, and how much of the latent variance they make."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.core.effects import Effects
from ssprobit.core.rows import Rows
from ssprobit.distributions import normal_scores, skewed
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief
from ssprobit.results.inference import Inference
from ssprobit.results.uncertainty.bands import moments_with_errors
from ssprobit.runtime.options import check_flag, interval_levels, listed, suggestion
from ssprobit.runtime.types import Array

INTERCEPT = "Intercept"


class VarianceComponent(NamedTuple):
    """One line of the summary."""

    name: str
    members: int
    sd: float
    lower: float
    upper: float
    share: float


def table(inference: Inference, group: str | None, by_period: bool = False) -> pd.DataFrame:
    group, whole = chosen(inference, group), inference.history.whole.system
    panel = inference.specification.panel(inference.history)
    line = inference.specification.timeline(inference.history)
    assert panel is not None
    (member, labels), period = panel.members(group), whole.rows.period
    if check_flag("by_period", by_period) and line is None:
        raise ValueError("by_period needs a model with time=.")
    order = np.lexsort((period, member))
    keys = (member * whole.nperiods + period if by_period else member)[order]
    is_last = np.diff(keys, append=-1) != 0
    rows, has_outcome = order[is_last], np.isin(order, whole.observations.row)

    columns: dict[str, Any] = {}
    for name in effect_names(inference, group):
        prefix = "" if name == INTERCEPT else f"{name} "
        mean, sd = _moments(inference, rows, group, name)
        columns.update({f"{prefix}mean": mean, f"{prefix}std dev": sd})
    columns["rows"] = np.diff(has_outcome.cumsum()[is_last], prepend=0)
    index = labels.take(member[rows])
    if line is not None and by_period:
        times = {str(line.times.name or "time"): line.times.take(period[rows])}
        index = pd.MultiIndex.from_frame(index.to_frame(index=False).assign(**times))
    found = pd.DataFrame(columns, index)
    try:
        return found.sort_index()
    except TypeError:  # labels of several types have no order
        return found


def chosen(inference: Inference, group: str | None) -> str:
    """Return the group that a user means."""
    groups = list(dict.fromkeys(each.group for each in inference.span.description.varying))
    if not groups:
        raise ValueError("The model has no random effects. Add RandomEffects, or (1 | group).")
    if group is None and len(groups) == 1:
        return groups[0]
    unit = inference.history.sample.tables.get("unit")
    if group not in groups and unit is not None and group in ("unit", unit.name):
        group = "unit" if "unit" in groups else unit.name if unit.name in groups else group
    if group not in groups:
        hint = "" if group is None else f"Unknown group {group!r}.{suggestion(group, groups)} "
        raise ValueError(f"{hint}Name one of the groups {listed(groups)}.")
    return str(group)


def effect_names(inference: Inference, group: str) -> list[str]:
    own = [each for each in inference.span.description.varying if each.group == group]
    slopes = dict.fromkeys(name for each in own for name in each.slopes)
    return [INTERCEPT] * any(each.has_intercept for each in own) + [*slopes]


def variance_components(
    inference: Inference, alpha: float, profile: bool
) -> list[VarianceComponent]:
    """Return each effect's deviation, with a profile interval or the delta method's."""
    errors, rows, found = inference.errors, inference.history.whole.system.rows, []
    variances, free = _first_variances(rows), errors.uncertain
    slopes = np.reshape(
        [
            (_first_variances(errors.system(errors.nearby[j][1]).rows) - variances)
            / errors.nearby[j][0]
            for j in free
        ],
        (len(free), len(variances)),
    )
    spread = np.sqrt((errors.cov[np.ix_(free, free)] @ slopes * slopes).sum(axis=0) if free else 0)
    with np.errstate(all="ignore"):
        error = np.where((variances > 0) & (spread > 0), spread / (2 * variances**0.5), np.nan)
        ends = np.maximum(variances**0.5 + np.outer(normal_scores.of_interval(alpha), error), 0)
    profiled = errors.profile(alpha)[:, 2:] ** 0.5 if profile and errors.variances else ()
    intervals = dict(zip(errors.variances, profiled, strict=False))

    parts = np.concatenate([_parts(each) for each in rows.effects])
    shares = parts / (parts.sum() + inference.history.whole.system.typical_noise)
    seen = inference.history.whole.system.observations.row
    numbers = iter(np.c_[np.sqrt(variances), ends.T, shares].tolist())
    for varying, effects in zip(inference.span.description.varying, rows.effects, strict=True):
        for name in (varying.name, *(f"{varying.name}.{slope}" for slope in varying.slopes)):
            line = VarianceComponent(name, len(np.unique(effects.member[seen])), *next(numbers))
            moves = varying.moves and name == varying.name  # a walk's first variance is its entry's
            lower, upper = intervals.get(f"sigma2.{'entry.' * moves}{name}", line[3:5])
            if varying.has_intercept or name != varying.name:
                found.append(line._replace(lower=lower, upper=upper))
    return found


def _first_variances(rows: Rows) -> Array:
    return np.concatenate([each.cov.diagonal() for each in rows.effects])


def _parts(effects: Effects) -> Array:
    """Return the intercept's variance at the regressors' means, and what each slope adds."""
    ages, counts = np.unique(effects.age, return_counts=True)
    cov = np.tensordot(counts / counts.sum(), effects.cov_at(ages), 1)
    mean, spread = np.nanmean(effects.loadings, axis=0), np.nanvar(effects.loadings, axis=0)
    return np.r_[mean @ cov @ mean, (cov.diagonal() * spread)[1:]]


def interval(inference: Inference, group: str, name: str, alpha: float) -> Array:
    """Return each member's lower and upper end, in deviations from its mean.

    Their shape is that at the estimates.
    """
    own = [each.group for each in inference.span.description.varying]
    member = inference.history.whole.system.rows.effects[own.index(group)].member
    rows = len(member) - 1 - np.unique(member[::-1], return_index=True)[1]

    def ends(belief: Belief) -> Array:
        if not skewed.are_nodes(belief.weights):
            return np.tile(normal_scores.of_interval(alpha), (len(belief.where), 1))
        mean, variance = beliefs.signal_moments(belief).T[:, 0]
        found = [skewed.quantile(*belief.signals(), x)[:, 0] for x in interval_levels(alpha)]
        return np.transpose((found - mean) / np.sqrt(variance))

    return beliefs.by_row(_beliefs(inference, rows, group, name), ends)


def _beliefs(inference: Inference, rows: Array, group: str, name: str) -> Iterator[Belief]:
    """Yield beliefs about an effect, as the signals of rows that see nothing else."""
    query, effects = inference.history.whole.system.take(rows), []
    for varying, each in zip(inference.span.description.varying, query.rows.effects, strict=True):
        is_wanted = (np.array([INTERCEPT, *varying.slopes]) == name) & (varying.group == group)
        effects.append(replace(each, loadings=np.tile(1.0 * is_wanted, (len(rows), 1))))
    design, intercept = np.zeros((1, 1, query.k_states)), np.zeros((1, 1))
    alone = replace(query.rows, design=design, intercept=intercept, effects=tuple(effects))
    return inference.smoothed_signals.beliefs(replace(query, rows=alone))


def _moments(inference: Inference, rows: Array, group: str, name: str) -> tuple[Array, Array]:
    """Return an effect's means and deviations."""

    def of_part(part: Inference) -> tuple[Array, Array]:
        believed = _beliefs(part, rows, group, name)
        mean, variance = beliefs.by_row(believed, beliefs.signal_moments)[:, 0].T
        return mean, variance

    mean, variance = moments_with_errors(inference, of_part)
    return mean, np.sqrt(np.maximum(variance, 0.0))
