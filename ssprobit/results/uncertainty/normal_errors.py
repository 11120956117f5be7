"""What normal errors add to any means: those of parameters, and a sandwich's of static states."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ssprobit.runtime.types import Array

# A component's coefficient may have bounds, or leave the valid range within a whole step.
_STEPS = (1.0, -1.0, 0.01)
Means = Callable[[Any], Array]  # of an `Inference`


def loadings(inference: Any, means: Means) -> Array | None:
    """Return the loadings (..., any) of an inference's `means` on independent standard normals.

    They are the changes over one standard error in each direction. The states are inferred anew
    there, since a level gives way to an uncentred regressor.
    """
    changes = [*_of_parameters(inference, means), *_of_static_states(inference, means)]
    return np.stack(changes, axis=-1) if changes else None


def _of_parameters(inference: Any, means: Means) -> Iterator[Array]:
    nodes = inference.errors.nodes

    def at(params: Array) -> Array:
        return means(inference.at_params(params, inference.errors.system(params)))

    if len(nodes.moves):
        params = nodes.params[nodes.shares.argmax()]
        centre = at(params)
        yield from (_change(at, params, move, centre) for move in nodes.moves)


def _change(at: Callable[[Array], Array], params: Array, move: Array, centre: Array) -> Array:
    for share in _STEPS:
        try:
            return (at(params + share * move) - centre) / share
        except ValueError:
            continue
    return (centre - at(params - _STEPS[-1] * move)) / _STEPS[-1]


def _of_static_states(inference: Any, means: Means) -> Iterator[Array]:
    errors, system = inference.errors, inference.history.whole.system
    if not errors.is_sandwich or not len(errors.beyond_the_model):
        return
    static, values = errors.static, inference.static_moments[0]

    def at(move: Array) -> Array:
        given = system.given_first(static, values[static] + move)
        return means(inference.at_params(inference.estimates.params, given))

    centre = at(np.zeros(len(static)))
    yield from (at(move) - centre for move in errors.beyond_the_model)
