"""States that come one for each label, such as a team, of which new rows may bring more."""

from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.rows import SparseDesign
from ssprobit.runtime.types import Array
from ssprobit.specification.groups import panel


class Members(NamedTuple):
    """Labels are in the order of their first rows in time, so that later rows only add to them."""

    labels: list[Any]
    places: Array  # (rows, slots): the positions of the labels that a row involves, padded by -1
    loadings: Array  # of the row's signal on each of their states; it broadcasts against `places`
    period: Array  # of each row

    def appearances(self, rows: slice | Array = slice(None)) -> tuple[Array, Array]:
        """Return a label's position and a period, for each time that one is involved."""
        places = self.places[rows]
        periods = np.broadcast_to(self.period[rows, None], places.shape)
        return places[places >= 0], periods[places >= 0]

    def entries(self) -> Array:
        """Return the period of each label's first row."""
        found = np.full(len(self.labels), self.period.max())
        np.minimum.at(found, *self.appearances())
        return found

    def typical_gap(self, steps: Array) -> float:
        who, when = self.appearances()
        return panel.typical_gap(who, np.r_[0.0, steps.cumsum()][when])

    def design(self, shared: Array) -> SparseDesign:
        """Return the loadings on some states that every row has, and then on the labels'."""
        n, k = shared.shape
        values = np.c_[shared, (self.places >= 0) * self.loadings]
        columns = np.c_[np.tile(np.arange(k), (n, 1)), k + self.places.clip(0)]
        return SparseDesign(values[:, None], columns[:, None], k + len(self.labels))
