"""Maps from one of the optimiser's coordinates to one parameter.

`inverse` gives NaN outside the parameter's range, and infinity on its edge.
"""

import math
from typing import NamedTuple, TypeAlias


class Linear(NamedTuple):
    origin: float = 0.0
    unit: float = 1.0

    def value(self, x: float) -> float:
        return self.origin + self.unit * x

    def slope(self, x: float) -> float:
        return self.unit

    def inverse(self, value: float) -> float:
        return (value - self.origin) / self.unit


class Square(NamedTuple):
    """The coordinate is a standard deviation, in some unit."""

    unit: float

    def value(self, x: float) -> float:
        return x * x * self.unit**2

    def slope(self, x: float) -> float:
        return 2 * x * self.unit**2

    def inverse(self, value: float) -> float:
        return math.sqrt(value) / self.unit if value >= 0 else math.nan


class Between(NamedTuple):
    """x / √(1 + x²), stretched to run from one limit to another, in either direction."""

    first: float
    last: float

    def value(self, x: float) -> float:
        x = _within(x, _FURTHEST)
        return self._middle + self._half * x / math.sqrt(1 + x * x)

    def slope(self, x: float) -> float:
        return self._half / (1 + x * x) ** 1.5 if abs(x) < _FURTHEST else 0.0

    def inverse(self, value: float) -> float:
        share = (value - self._middle) / self._half
        if not abs(share) < 1:
            return share * math.inf if abs(share) == 1 else math.nan
        return share / math.sqrt(1 - share * share)

    @property
    def _middle(self) -> float:
        return (self.first + self.last) / 2

    @property
    def _half(self) -> float:
        return (self.last - self.first) / 2


class Logistic(NamedTuple):
    """statsmodels' map for a cycle's frequency and damping."""

    lower: float
    upper: float

    def value(self, x: float) -> float:
        return self.lower + (self.upper - self.lower) / (1 + math.exp(-_within(x, _FURTHEST_LOGIT)))

    def slope(self, x: float) -> float:
        odds = math.exp(-abs(x))
        return (self.upper - self.lower) * odds / (1 + odds) ** 2

    def inverse(self, value: float) -> float:
        if value in (self.lower, self.upper):
            return math.inf if value == self.upper else -math.inf
        odds = (value - self.lower) / (self.upper - value)
        return math.log(odds) if odds > 0 else math.nan


Transform: TypeAlias = Linear | Square | Between | Logistic

# Further out, a parameter would round to its limit.
_FURTHEST, _FURTHEST_LOGIT = 1e7, 30.0


def _within(x: float, limit: float) -> float:
    """Clip a coordinate. That of a parameter fixed outside its range is NaN, and counts as zero."""
    return 0.0 if math.isnan(x) else min(max(x, -limit), limit)
