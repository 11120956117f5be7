"""The binomial distribution whose probability follows a normal signal."""

import numpy as np
from scipy import special

from ssprobit.distributions import mixtures
from ssprobit.distributions.families.family import Family
from ssprobit.runtime.types import Array


def cdf(family: Family, events: Array, trials: Array, mean: Array, variance: Array) -> Array:
    """Return P(at most so many events), which is that of a chance below a beta variable."""
    a, b = np.clip(events + 1, 1, None)[:, None], np.clip(trials - events, 1, None)[:, None]
    found = mixtures.chance_below(
        lambda levels: family.link(special.betaincinv(a, b, levels)),
        lambda signals: special.betainc(b, a, family.chance(-signals)),
        mean,
        variance,
    )
    return np.where(events < 0, 0.0, np.where(events >= trials, 1.0, found))
