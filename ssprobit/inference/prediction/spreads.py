"""Each prediction's standard deviation and interval (rows, columns, 3), over a mixture."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from ssprobit.inference.beliefs import Belief, by_row
from ssprobit.inference.prediction import probabilities, values
from ssprobit.runtime.parallel import chunks
from ssprobit.runtime.types import Array

_POINTS = 1000  # at which a probability is evaluated, where its quantiles have no formula
Parts = Iterator[tuple[float, Iterable[Belief]]]  # weighted runs of beliefs about the same rows


def of_chances(mixture: Parts, alpha: float) -> Array:
    """For what rises with one signal, as an event's probability and a count's mean do."""
    weights, summaries = [], []
    for weight, beliefs in mixture:
        if weight == 1:
            return by_row(beliefs, partial(probabilities.spread, alpha=alpha))
        run = list(beliefs)
        if any(each.is_drawn for each in run):  # as those of every part then are
            return of_any_chances(chain([(weight, run)], mixture), alpha)
        weights.append(weight)
        summaries.append(by_row(run, partial(probabilities.summary, alpha=alpha)))
    responses = run[0].system.outcomes.responses
    return probabilities.mixed_spread(responses, np.array(weights), np.stack(summaries, -1), alpha)


def of_values(mixture: Parts, alpha: float) -> Array:
    return values.summarised(mixture, lambda law: law.spread(alpha))


def of_any_chances(mixture: Parts, alpha: float) -> Array:
    """Like `of_chances`, for probabilities that are no monotone function of normal signals."""

    def alone(belief: Belief) -> Array:
        shares = _shares([belief], _POINTS)
        return probabilities.scattered_spread(
            shares, probabilities.scattered(belief, shares), alpha
        )

    weights, points = [], []
    for k, (weight, beliefs) in enumerate(mixture):
        if weight == 1:
            parts = (x.take(rows) for x in beliefs for rows in chunks(x.system.nobs, 500))
            return by_row(parts, alone)
        run = list(beliefs)
        shares = _shares(run, int(_POINTS * weight) + 1)
        weights.append(weight * shares)
        points.append(by_row(run, partial(probabilities.scattered, weights=shares, turn=k)))
    return probabilities.scattered_spread(np.concatenate(weights), np.concatenate(points, 2), alpha)


def _shares(run: list[Belief], fewest: int) -> Array:
    """Return the weights of at least so many points, which suit each of some beliefs."""
    weights = next((each.weights for each in run if each.is_drawn), np.ones(1))
    copies = -(-fewest // len(weights))
    return np.tile(weights, copies) / copies
