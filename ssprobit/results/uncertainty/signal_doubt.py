"""What the doubt about coefficients that are parameters adds to predicted signals."""

from collections.abc import Callable, Iterable

import numpy as np

from ssprobit.data.history import History
from ssprobit.exceptions import FlatLikelihoodWarning, warn
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief
from ssprobit.results.inference import Inference
from ssprobit.runtime import covariance
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.parameters.declarations import Role

Predictor = Callable[[Inference, History | None], list[Iterable[Belief]]]


def loadings(inference: Inference, ahead: History | None, predict: Predictor) -> Array | None:
    """Return each signal's loadings (rows, m, any) on standard normals that all the rows share.

    They are its changes over one standard error of the coefficients, in each direction. The states
    are inferred anew there, since a level gives way to an uncentred regressor.
    """
    params, free = inference.estimates.params, inference.errors.uncertain
    flat = [inference.estimates.names.index(name) for name in inference.estimates.flat]
    declared = inference.specification.own().parameters(params) if free or flat else []
    if unknown := [declared[j].name for j in flat if declared[j].role is Role.COEFFICIENT]:
        warn(
            f"These intervals are unreliable: {listed(unknown)} have no standard errors. Drop any "
            "collinear regressor or perfect predictor, or use fit_bayes().",
            FlatLikelihoodWarning,
        )
    if not (free := [j for j in free if declared[j].role is Role.COEFFICIENT]):
        return None
    moves = np.zeros((len(free), len(params)))
    moves[:, free] = covariance.root(inference.errors.cov[np.ix_(free, free)]).T
    later = ahead and inference.specification.instance(ahead.whole, params)

    def signals(other: Array) -> Array:
        rows = None
        if ahead and later:
            rows = History(ahead.whole.sample, later.system(other)).split(inference.history.nobs)
        runs = predict(inference.at_params(other, inference.errors.system(other)), rows)
        return np.concatenate([beliefs.by_row(each, _mean_signals) for each in runs])

    centre = signals(params)
    return np.stack([_change(signals, params, move, centre) for move in moves], axis=2)


def _change(signals: Callable[[Array], Array], params: Array, move: Array, centre: Array) -> Array:
    """A component's coefficient may have bounds, or leave the valid range within a whole step."""
    for share in (1.0, -1.0, 0.01):
        try:
            return (signals(params + share * move) - centre) / share
        except ValueError:
            continue
    return (centre - signals(params - 0.01 * move)) / 0.01


def _mean_signals(belief: Belief) -> Array:
    return belief.signals()[0] @ belief.weights
