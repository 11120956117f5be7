"""What the outcomes say about the latent variables."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssprobit.distributions.families import laws
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array

_COLUMNS = ("row", "series", "lower", "upper", "weight")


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
    law: Array | None = None  # each one's, as `laws.py` has them. None is the probit's.

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: slice | Array) -> "Observations":
        law = None if self.law is None else self.law[which]
        return replace(self, law=law, **{name: getattr(self, name)[which] for name in _COLUMNS})

    def merged(self, other: "Observations") -> "Observations":
        """Return these and the others, in the order of the rows and then of the series."""
        both = Observations(**{x: np.r_[getattr(self, x), getattr(other, x)] for x in _COLUMNS})
        if self.law is not None or other.law is not None:
            both = replace(both, law=np.concatenate([self.laws, other.laws]))
        return both.take(np.lexsort((both.series, both.row)))

    @cached_property
    def points(self) -> Array:
        """The positions of those that are."""
        return np.flatnonzero(self.lower == self.upper)

    @property
    def are_points(self) -> bool:
        return 0 < len(self) == len(self.points)

    @property
    def laws(self) -> Array:
        return np.full((len(self), 3), laws.PROBIT) if self.law is None else self.law

    @cached_property
    def are_counts(self) -> Array:
        return self.laws[:, 0] == laws.COUNT

    @cached_property
    def are_whole(self) -> Array:
        """Marks those whose weight is no number of copies, as in `powers.is_whole`."""
        return (self.weight < 1) | (self.law is not None and self.law[:, 0] != laws.PROBIT)

    def require_probit(self) -> None:
        if self.law is not None:
            raise SpecificationError(
                "The SUN, the exact sampler, PFM, MF and the particle filters rest on a probit's "
                'normal noise, which a logit or a count lacks. Use "ep", or "mcmc" for draws.'
            )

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
