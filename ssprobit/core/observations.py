"""What the outcomes say about the latent variables."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """Each says that `weight` latent variables of a row and series lie between two bounds.

    Where the bounds are equal it is a point, which has a density and not a probability.
    """

    row: Array
    series: Array
    lower: Array
    upper: Array
    weight: Array

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: slice | Array) -> "Observations":
        return Observations(*(getattr(self, field.name)[which] for field in fields(self)))

    def merged(self, other: "Observations") -> "Observations":
        """Return these and the others, in the order of the rows and then of the series."""
        both = Observations(
            *(np.r_[getattr(self, x.name), getattr(other, x.name)] for x in fields(self))
        )
        return both.take(np.lexsort((both.series, both.row)))

    @cached_property
    def points(self) -> Array:
        """The positions of those that are."""
        return np.flatnonzero(self.lower == self.upper)

    @property
    def are_points(self) -> bool:
        return 0 < len(self) == len(self.points)

    # The engines read an observation as 0 < sign (z - origin) < width.

    @cached_property
    def sign(self) -> Array:
        return np.where(self.lower > -np.inf, 1.0, -1.0)

    @cached_property
    def origin(self) -> Array:
        return np.where(self.lower > -np.inf, self.lower, self.upper)

    @cached_property
    def width(self) -> Array | None:
        """None if every observation is a half-line."""
        width = self.upper - self.lower
        return None if np.isinf(width).all() else width

    @cached_property
    def are_single(self) -> bool:
        """Whether each speaks of one latent variable."""
        return bool((self.weight == 1).all())
