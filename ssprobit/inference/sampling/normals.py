"""Standard normals for simulated paths, evenly spread where that pays."""

from functools import lru_cache

import numpy as np

from ssprobit.distributions import normal_scores
from ssprobit.runtime import parallel
from ssprobit.runtime.types import Array

_REPLICATES = 8  # independent sets of evenly spread paths, whose scatter gives the error
_EVEN_DIMENSIONS = 48  # later ones of a Sobol' sequence are no better than random


class Normals:
    """Hands out rows of standard normals, with a column for each path."""

    def __init__(self, count: int, rng: np.random.Generator, even: Array | None = None) -> None:
        self.count, self.rng, self.is_even = count, rng, even is not None
        self.replicates = _REPLICATES if self.is_even else count
        self._even = np.empty((0, count)) if even is None else even

    @classmethod
    def evenly_spread(cls, count: int, seed: int) -> "Normals":
        """Return shifted Sobol' points, whose `count` is a power of two, and then random ones."""
        return cls(count, parallel.stream(seed + 2), _sobol_normals(count, seed))

    def take(self, size: int) -> Array:
        even, self._even = self._even[:size], self._even[size:]
        return np.concatenate([even, self.rng.standard_normal((size - len(even), self.count))])


@lru_cache(maxsize=1)
def _sobol_normals(count: int, seed: int) -> Array:
    shifts = parallel.stream(seed).random((_EVEN_DIMENSIONS, _REPLICATES, 1))
    points = (_sobol(count // _REPLICATES)[:, None] + shifts) % 1
    return normal_scores.of_level(points).reshape(_EVEN_DIMENSIONS, count)


@lru_cache(maxsize=8)
def _sobol(count: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(_EVEN_DIMENSIONS, scramble=False).random(count).T
