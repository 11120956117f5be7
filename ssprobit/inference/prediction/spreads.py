"""Each prediction's standard deviation and interval (rows, columns, 3), over a mixture."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from ssprobit.inference.beliefs import Belief, by_row
from ssprobit.inference.prediction import probabilities, values
from ssprobit.runtime.parallel import chunks
from ssprobit.runtime.types import Array

_POINTS = 1000  # at which a probability is evaluated, where its quantiles have no formula
Parts = Iterator[tuple[float, Iterable[Belief]]]  # weighted runs of beliefs about the same rows


def of_chances(mixture: Parts, alpha: float) -> Array:
    """For probabilities that rise with one signal, as a binary outcome's does."""
    weights, signals, paths = [], [], []
    for weight, beliefs in mixture:
        if weight == 1:
            return by_row(beliefs, partial(probabilities.spread, alpha=alpha))
        run = list(beliefs)
        if len(run[0].weights) > 1:
            paths.append((weight, run))
            continue
        weights.append(weight)
        signals.append(by_row(run, probabilities.signal_moments))
    if paths:
        return of_any_chances(iter(paths), alpha)
    means, variances = np.moveaxis(np.stack(signals, axis=-1), 2, 0)
    family = run[0].system.outcomes.family
    return probabilities.mixed_spread(family, np.array(weights), means, variances, alpha)


def of_values(mixture: Parts, alpha: float) -> Array:
    return values.summarised(mixture, lambda law: law.spread(alpha))


def of_any_chances(mixture: Parts, alpha: float) -> Array:
    """Like `of_chances`, for probabilities that are no monotone function of normal signals."""

    def alone(belief: Belief) -> Array:
        return probabilities.scattered_spread(*probabilities.scattered(belief, _POINTS), alpha)

    weights, points = [], []
    for k, (weight, beliefs) in enumerate(mixture):
        if weight == 1:
            parts = (x.take(rows) for x in beliefs for rows in chunks(x.system.nobs, 500))
            return by_row(parts, alone)
        run = list(beliefs)
        scatter = partial(probabilities.scattered, fewest=int(_POINTS * weight) + 1, turn=k)
        weights.append(weight * scatter(run[0].take(slice(1)))[0])
        points.append(by_row(run, lambda belief, scatter=scatter: scatter(belief)[1]))  # type: ignore[misc]
    return probabilities.scattered_spread(np.concatenate(weights), np.concatenate(points, 2), alpha)
