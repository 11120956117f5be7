"""How a model reads its `endog`, which a user may change in place, as outcomes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.outcomes.choice import outcomes_of
from ssprobit.data import counts, kinds
from ssprobit.data.categories import Categories
from ssprobit.data.outcomes import Coding
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array

# A measured series may have no noise, so it is given this share of the variance of its steps.
LEAST_NOISE = 1e-12
_MOST_REPEATED = 1e7


@dataclass(frozen=True, eq=False)
class Reading:
    nobs: int
    codings: list[Coding]
    tables: dict[str, Array]  # the trials, weights and limits that there are, each (n, m)
    conditioned: Array | None = None  # marks rows whose lags are unknown
    _latest: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, nobs: int, codings: list[Coding], extras: dict[str, Any]) -> "Reading":
        tables: dict[str, Array] = {
            name: np.broadcast_to(extras[name].reshape(nobs, -1), (nobs, len(codings)))
            for name in ("trials", "weights")
            if name in extras
        }
        if kinds.marks(codings).any():
            tables.update(zip(kinds.LIMITS, kinds.limits(codings, extras, nobs), strict=True))
        return cls(nobs, codings, tables)

    def part(self, rows: slice | Array, series: slice = slice(None)) -> "Reading":
        """Return the reading of some rows and series, of which none is conditioned on."""
        tables = {name: table[rows, series] for name, table in self.tables.items()}
        return Reading(len(np.empty(self.nobs)[rows]), self.codings[series], tables)

    @property
    def shape(self) -> tuple[int, int]:
        return self.nobs, len(self.codings)

    @property
    def levels(self) -> int | None:
        """The number of ordered categories."""
        return len(self.codings[0]) if isinstance(self.codings[0], Categories) else None

    @cached_property
    def measured(self) -> Array:
        """Marks the series whose values are seen."""
        return kinds.marks(self.codings)

    @cached_property
    def least_noise(self) -> Array | None:
        """What is added to obs_cov."""
        return LEAST_NOISE * np.diag(self.step_variance) if self.measured.any() else None

    def by_weight(self, table: Array) -> Array:
        """Repeat the rows of a table as their weights do, for the defaults that are read off it."""
        weights = self.tables.get("weights")
        if weights is None or len(table) < self.nobs or not np.nansum(weights):
            return table
        copies = np.nan_to_num(weights).max(axis=1)
        if (copies % 1).any() or copies.sum() * table[0].size > _MOST_REPEATED:
            copies = np.ceil(8 * copies / copies.mean() - 1e-9)
        return table.repeat(copies.astype(np.intp), axis=0)

    def outcomes(self, endog: Array, cut_points: Any) -> Outcomes:
        """Return the same object for as long as they are the same, so that it sorts them once."""
        key = endog.tobytes(), np.asarray(cut_points, dtype=float).tobytes()
        known = self._latest.get("outcomes")
        if known is None or known[0] != key:
            known = self._latest["outcomes"] = key, self._read(endog, cut_points)
        return known[1]

    def without_cut_points(self, endog: Array) -> Outcomes:
        """Return the outcomes for what they say alone, with stand-ins for any cut points."""
        return self._read(endog, np.arange((self.levels or 2) - 1))

    def check(self, endog: Array) -> None:
        """Refuse outcomes that were spoilt after the model was built."""
        if "trials" in self.tables and endog.shape == self.shape:
            counts.read(endog, self.tables["trials"], self.measured)
            return
        wrong = (endog < 0) | (endog >= (self.levels or 2)) | (np.floor(endog) < endog)
        if endog.shape != self.shape or np.where(self.measured, np.isinf(endog), wrong).any():
            kind = "positions of categories" if self.levels else "binary"
            kind = "of the declared kinds" if self.measured.any() else kind
            raise DataError(
                f"endog was changed, and is no longer {kind} and of shape {self.shape}. Use 0, 1 "
                "and NaN, or clone() for other rows."
            )

    @property
    def step_variance(self) -> Array:
        return np.array([getattr(coding, "step_variance", 0.0) for coding in self.codings])

    def _read(self, endog: Array, cut_points: Any) -> Outcomes:
        values = endog.copy()
        if self.conditioned is not None:
            values[self.conditioned] = np.nan
        return outcomes_of(values, self.tables, self.step_variance, self.levels, cut_points)
