"""How a model reads its `endog`, which a user may change in place, as outcomes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.outcomes.counts import Counts
from ssprobit.core.outcomes.ordered import Ordered
from ssprobit.data import counts
from ssprobit.data.categories import Categories
from ssprobit.data.outcomes import Coding
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class Reading:
    shape: tuple[int, int]
    trials: Array | None
    levels: int | None  # the number of ordered categories
    conditioned: Array | None = None  # marks rows whose lags are unknown
    _latest: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, nobs: int, codings: list[Coding], extras: dict[str, Any]) -> "Reading":
        levels = len(codings[0]) if isinstance(codings[0], Categories) else None
        return cls((nobs, len(codings)), extras.get("trials"), levels)

    @property
    def measured(self) -> Array:
        """Marks the series whose values are seen."""
        return np.zeros(self.shape[1], dtype=bool)

    def values(self, endog: Array) -> Array:
        """Return the outcomes that enter the likelihood."""
        if self.conditioned is None:
            return endog.copy()
        return np.where(self.conditioned[:, None], np.nan, endog)

    def outcomes(self, endog: Array, cut_points: Any) -> Outcomes:
        """Return the same object for as long as they are the same, so that it sorts them once."""
        key = endog.tobytes(), np.asarray(cut_points, dtype=float).tobytes()
        known = self._latest.get("outcomes")
        if known is None or known[0] != key:
            known = self._latest["outcomes"] = key, self._read(self.values(endog), cut_points)
        return known[1]

    def check(self, endog: Array) -> None:
        """Refuse outcomes that were spoilt after the model was built."""
        if self.trials is not None and endog.shape == self.shape:
            counts.read(endog, self.trials)
            return
        wrong = (endog < 0) | (endog >= (self.levels or 2)) | (np.floor(endog) < endog)
        if endog.shape != self.shape or wrong.any():
            kind = "positions of categories" if self.levels else "binary"
            raise DataError(
                f"endog was changed, and is no longer {kind} and of shape {self.shape}. Use 0, 1 "
                "and NaN, or clone() for other rows."
            )

    def _read(self, values: Array, cut_points: Any) -> Outcomes:
        if self.trials is not None:
            return Counts(values, self.trials.reshape(self.shape))
        if self.levels is None:
            return Binary(values)
        cuts = np.array(cut_points, dtype=float, ndmin=1)
        shaped = cuts.shape == (self.levels - 1,)
        if not (shaped and np.isfinite(cuts).all() and (cuts[1:] > cuts[:-1]).all()):
            raise SpecificationError(
                f"{self.levels} categories need {self.levels - 1} finite, increasing cut points, "
                f"and cut_points is {np.asarray(cut_points).tolist()}. A subclass sets it in "
                "__init__ or update. A ready-made model's first is 0, and the rest are parameters."
            )
        return Ordered(values, cuts)
