"""Whether weights count copies of rows, or only say how a sample was drawn."""

import numpy as np

from ssprobit.runtime.options import check_choice
from ssprobit.runtime.types import Array

_ROUNDED = 1.01  # weights that were scaled by hand claim about their effective size


def factor(weights: Array, outcomes: Array, weight_type: str | None) -> float | None:
    """Return what scales sampling weights to their effective size, (Σw)² / Σw², or else None."""
    if weight_type is not None:
        check_choice("weight_type", weight_type, ("frequency", "sampling"))
    used = np.broadcast_to(weights.reshape(len(outcomes), -1), outcomes.shape)[~np.isnan(outcomes)]
    total, squares = np.nansum(used), np.nansum(used**2)
    claim_more = bool((used % 1).any()) and squares > _ROUNDED * total
    is_sampling = claim_more if weight_type is None else weight_type == "sampling"
    return float(total / squares) if is_sampling and total else None
