"""Competitors' skills, each less the average of the field."""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.results.inference import Inference
from ssprobit.results.uncertainty.bands import moments_with_errors
from ssprobit.runtime.options import check_choice, check_count, pick
from ssprobit.runtime.types import Array
from ssprobit.specification.groups.members import Members


def field(inference: Inference) -> Members:
    if (roster := inference.specification.members(inference.history)) is None:
        raise ValueError("Only a PairedComparisonProbit has ratings. Use states for this model.")
    return roster


def table(inference: Inference, time: Any = None, stage: str = "smoothed") -> pd.DataFrame:
    roster, span = field(inference), inference.span
    position = span.nperiods - 1 if time is None else span.at_or_before(time)
    period = span.first_period + position
    check_choice("which", stage, ("smoothed", "filtered"))
    size = int(np.count_nonzero(roster.entries() <= period))
    first = inference.system.k_states - len(roster.labels)
    skills, weights = slice(first, first + size), np.zeros((size, inference.system.k_states))
    weights[:, skills] = np.eye(size) - 1 / size

    def less_the_average(part: Inference) -> tuple[Array, Array]:
        mean, cov = part.state_at(stage, position)
        mean, cov = mean[skills], cov[skills, skills]
        sd = np.sqrt(np.maximum(cov.diagonal() - 2 * cov.mean(axis=1) + cov.mean(), 0.0))
        shapes = part.shapes(stage, weights, position)
        return mean - mean.mean(), (sd * shapes.stretch(sd[None])[0] if shapes else sd) ** 2

    mean, variance = moments_with_errors(inference, less_the_average)

    played = inference.history.whole.system.outcomes.seen[:, 0] & (roster.period <= period)
    who, when = roster.appearances(played)
    last = np.full(size, -1)
    np.maximum.at(last, who, when)
    line = inference.specification.timeline(inference.history)
    times = inference.history.whole.sample.labels.index if line is None else line.times
    columns = {
        "mean": mean,
        "std dev": np.sqrt(np.maximum(variance, 0.0)),
        "games": np.bincount(who, minlength=size),
        "last seen": pd.Series(times.to_flat_index()).reindex(last).array,
    }
    index = pd.Index(roster.labels[:size], name="competitor")
    return pd.DataFrame(columns, index).sort_values("mean", ascending=False, kind="stable")


def contrasts(inference: Inference, competitors: Any) -> tuple[list[int], Array]:
    """Return some competitors' positions, and the weights on the states that give their ratings."""
    names = field(inference).labels
    if isinstance(competitors, int):
        competitors = table(inference).index[: check_count("competitors", competitors)]
    wanted = [competitors] if isinstance(competitors, str) else list(competitors)
    places = [pick("competitor", x if x in names else str(x), names) for x in wanted]
    weights = np.eye(len(names))[places] - 1 / len(names)
    return places, np.pad(weights, ((0, 0), (inference.system.k_states - len(names), 0)))
