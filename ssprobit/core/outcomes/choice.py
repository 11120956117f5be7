"""Which kind of outcomes some tables describe."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.outcomes.counts import Counts
from ssprobit.core.outcomes.measured import Measured
from ssprobit.core.outcomes.mixed import Mixed
from ssprobit.core.outcomes.ordered import Ordered
from ssprobit.core.outcomes.poisson import PoissonCounts
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array


def outcomes_of(
    values: Array,
    tables: Mapping[str, Array],
    step_variance: Array,
    levels: int | None,
    cut_points: Any,
    alpha: Array,
    link: str,
) -> Outcomes:
    """Take any "trials", "weights" and limits; and an ordered outcome's number of `levels`.

    `alpha` is as `Outcomes.dispersion` has it.
    """
    trials, is_count = tables.get("trials"), ~np.isnan(alpha)
    common: dict[str, Any] = {"weights": tables.get("weights"), "link": link}
    if is_count.all():
        return PoissonCounts(values, alpha, **common)
    if "lower" in tables:
        own = np.clip(values, tables["lower"], tables["upper"]), tables["lower"], tables["upper"]
        if step_variance.all():
            return Measured(*own, step_variance, weights=common["weights"])
        return Mixed(*own, step_variance, trials, alpha if is_count.any() else None, **common)
    if trials is not None:
        return Counts(values, trials, **common)
    if levels is None:
        return Binary(values, **common)
    cuts = np.array(cut_points, dtype=float, ndmin=1)
    if not (
        cuts.shape == (levels - 1,) and np.isfinite(cuts).all() and (cuts[1:] > cuts[:-1]).all()
    ):
        raise SpecificationError(
            f"{levels} categories need {levels - 1} finite, increasing cut points, and cut_points "
            f"is {np.asarray(cut_points).tolist()}. A subclass sets it in __init__ or update. A "
            "ready-made model's first is 0, and the rest are parameters."
        )
    return Ordered(values, cuts, **common)
