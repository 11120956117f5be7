"""Who plays in a sample of games."""

from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.rows import SparseDesign
from ssprobit.data import sides, spelling
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.types import Array


class Roster(NamedTuple):
    """Competitors are in the order of their first games, so that later rows only add to them."""

    names: list[Any]
    places: Array  # (games, 2, size): each side's positions among them, padded by -1
    period: Array  # of each game

    @classmethod
    def of(cls, first: Any, second: Any, period: Array) -> "Roster":
        order = np.argsort(period, kind="stable")
        names, places = sides.players(np.asarray(first)[order], np.asarray(second)[order])
        check_size(len(names))
        return cls(names, places[np.argsort(order)], period)

    def appearances(self, games: slice | Array = slice(None)) -> tuple[Array, Array]:
        """Return a competitor and a period for each time that one plays."""
        places = self.places[games]
        periods = np.broadcast_to(self.period[games, None, None], places.shape)
        return places[places >= 0], periods[places >= 0]

    def entries(self) -> Array:
        """Return the period of each one's first game."""
        found = np.full(len(self.names), self.period.max())
        np.minimum.at(found, *self.appearances())
        return found

    def typical_gap(self, steps: Array) -> float:
        """Return the median time from a competitor's game to their next."""
        who, when = self.appearances()
        order, clock = np.lexsort((when, who)), np.r_[0.0, steps.cumsum()]
        gaps = np.diff(clock[when[order]])[np.diff(who[order]) == 0]
        return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0

    def design(self, exog: Array) -> SparseDesign:
        """Return the loadings on the regressors' coefficients, and then on the skills."""
        n, k = exog.shape
        signs = (self.places >= 0) * np.array([1.0, -1.0])[:, None]
        values = np.c_[exog, signs.reshape(n, -1)]
        columns = np.c_[np.tile(np.arange(k), (n, 1)), k + self.places.clip(0).reshape(n, -1)]
        return SparseDesign(values[:, None], columns[:, None], k + len(self.names))

    def warn_of_spellings(self, known: int = 0) -> None:
        """Warn if a name, other than the first so many, is nearly another's."""
        older = {spelling.letters(name): name for name in self.names[:known]}
        names = [*older.values(), *self.names[known:]]
        spelling.warn_of_near_duplicates("The field", names, spelling.letters)


def check_size(count: int) -> None:
    check_limit(
        "competitors",
        count,
        "Their full covariance costs the square of their number. Keep those with the most games, "
        "or rate leagues apart.",
    )
