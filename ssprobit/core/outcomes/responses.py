"""How each series' mean follows its signal."""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions.families import poisson
from ssprobit.distributions.families.family import Family
from ssprobit.runtime.types import Array


class Responses(NamedTuple):
    """The mean is a probability or a count's. Signals are normal, with axes (rows, m, any)."""

    family: Family
    counted: Array

    def mean(self, signal: Array, variance: Array | float = 0.0) -> Array:
        found = self.family.chance(signal, variance)
        if self.counted.any():
            found = np.where(self.counted[:, None], poisson.mean(signal, variance), found)
        return found

    def variance(self, signal: Array, variance: Array) -> Array:
        """Return that of the mean given the signal."""
        found = self.family.chance_variance(signal, variance)
        if self.counted.any():
            of_counts = poisson.variance_of_mean(signal, variance)
            found = np.where(self.counted[:, None], of_counts, found)
        return found
