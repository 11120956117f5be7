"""Whether the priors of the parameters overrule the data."""

from collections.abc import Sequence

import numpy as np

from ssprobit.estimation.climbing import Climber
from ssprobit.estimation.concentration import INTEGRATED, Concentration
from ssprobit.estimation.objective import Objective
from ssprobit.estimation.roles import Roles
from ssprobit.exceptions import SpecificationWarning, warn
from ssprobit.runtime.differences import replaced
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.model.parametric import Parametric
from ssprobit.specification.priors import Prior

# A prior conflicts with the data if they lie this far out in it, and it moves them by this much.
_SURPRISING, _MATERIAL = 3.3, 1.0  # in standard deviations, which is one case in a thousand
_LEAST_LEARNT = 0.1  # the share of a prior's variance that draws can tell from none


def in_the_tail(names: Sequence[str], scores: Array, weights: Array) -> list[str]:
    """Name the priors that a posterior's draws, as their normal scores, show to conflict.

    With a prior N(0, 1) and a posterior N(u, s), the data alone say u / (1 - s).
    """
    mean = weights @ scores
    left = np.minimum(weights @ (scores - mean) ** 2, 1 - _LEAST_LEARNT)
    surprise = np.abs(mean) / np.sqrt(1 - left)
    conflicts = (surprise > _SURPRISING) & (surprise * np.sqrt(left) > _MATERIAL)
    return [names[j] for j in np.flatnonzero(conflicts).tolist()]


def far_from_the_maximum(
    model: Parametric,
    priors: dict[str, Prior],
    found: Array,
    concentration: Concentration = INTEGRATED,
) -> list[str]:
    """Name the priors that exclude a far likelier point than any row of `found`.

    So far from the data the likelihood may be flat, and the posterior is then just the prior.
    """
    free, start = [model.names.index(name) for name in priors], model.start()
    if not free:
        return []
    start = found[0] if start is None else replaced(found[0], free, start[free])
    objective = Objective.smooth(model, "ep", {}, concentration).uncorrected
    with np.errstate(all="ignore"):
        best, params = Climber(objective, free, Roles(model, start, free)).roughly(start)
        if not best - max(map(objective.value, found)) > (_SURPRISING**2 + len(free)) / 2:
            return []
        scores = [prior.score(params[j]) for j, prior in zip(free, priors.values(), strict=True)]
    return [name for name, x in zip(priors, scores, strict=True) if abs(x) > _SURPRISING]


def warn_of(names: list[str]) -> None:
    if names:
        warn(
            f"The prior of {listed(names)} overrules the data: they put it far in its tail, and "
            "more than a standard error from the estimate. Pass a wider prior, or report this "
            "one with the estimate.",
            SpecificationWarning,
        )
