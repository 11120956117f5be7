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
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.runtime.types import Array

# A measured series may have no noise, so it is given this share of the variance of its steps.
LEAST_NOISE = 1e-12
_MOST_REPEATED = 1e7
_NO_EXPOSURE = 1e-100


@dataclass(frozen=True, eq=False)
class Reading:
    nobs: int
    codings: list[Coding]
    tables: dict[str, Array]  # the trials, weights, exposure and limits that there are, each (n, m)
    link: str = "probit"
    conditioned: Array | None = None  # marks rows whose lags are unknown
    _latest: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, nobs: int, codings: list[Coding], extras: dict[str, Any], link: str) -> "Reading":
        tables: dict[str, Array] = {
            name: np.broadcast_to(extras[name].reshape(nobs, -1), (nobs, len(codings)))
            for name in ("trials", "weights", "exposure")
            if name in extras
        }
        if kinds.marks(codings, kinds.Number).any():
            tables.update(zip(kinds.LIMITS, kinds.limits(codings, extras, nobs), strict=True))
        return cls(nobs, codings, tables, link)

    def part(self, rows: slice | Array, series: slice = slice(None)) -> "Reading":
        """Return the reading of some rows and series, of which none is conditioned on."""
        tables = {name: table[rows, series] for name, table in self.tables.items()}
        return Reading(len(np.empty(self.nobs)[rows]), self.codings[series], tables, self.link)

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
    def counted(self) -> Array:
        return kinds.marks(self.codings, kinds.Count)

    @cached_property
    def has_alpha(self) -> Array:
        return np.array([getattr(coding, "has_alpha", False) for coding in self.codings])

    @cached_property
    def log_exposure(self) -> Array | float:
        """What exposure adds to each signal. Without any, a count's mean rounds to zero."""
        if "exposure" not in self.tables:
            return 0.0
        return np.where(
            self.counted, np.log(np.maximum(self.tables["exposure"], _NO_EXPOSURE)), 0.0
        )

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

    def outcomes(self, endog: Array, cut_points: Any, dispersion: Any = None) -> Outcomes:
        """Return the same object for as long as they are the same, so that it sorts them once."""
        alpha = self._alpha(dispersion)
        key = endog.tobytes(), np.asarray(cut_points, dtype=float).tobytes(), alpha.tobytes()
        known = self._latest.get("outcomes")
        if known is None or known[0] != key:
            known = self._latest["outcomes"] = key, self._read(endog, cut_points, alpha)
        return known[1]

    def without_cut_points(self, endog: Array) -> Outcomes:
        """Return the outcomes for what they say alone, with stand-ins for cut points and α."""
        return self._read(endog, np.arange((self.levels or 2) - 1), self._alpha(0.0))

    def check(self, endog: Array) -> None:
        """Refuse outcomes that were spoilt after the model was built."""
        if "trials" in self.tables and endog.shape == self.shape:
            counts.read(endog, self.tables["trials"], self.measured | self.counted)
            return
        levels = np.where(self.counted, np.inf, self.levels or 2)
        wrong = (endog < 0) | (endog >= levels) | (np.floor(endog) < endog)
        if endog.shape != self.shape or np.where(self.measured, np.isinf(endog), wrong).any():
            kind = "positions of categories" if self.levels else "binary"
            kind = "of the declared kinds" if "lower" in self.tables else kind
            raise DataError(
                f"endog was changed, and is no longer {kind} and of shape {self.shape}. Use 0, 1 "
                "and NaN, or clone() for other rows."
            )

    @property
    def step_variance(self) -> Array:
        return np.array([getattr(coding, "step_variance", 0.0) for coding in self.codings])

    def _alpha(self, dispersion: Any) -> Array:
        found = np.where(self.counted, 0.0, np.nan)
        if self.has_alpha.any():
            found[self.has_alpha] = own = np.asarray(dispersion, dtype=float)
            if not (np.isfinite(own) & (own >= 0)).all():
                raise SpecificationError(
                    f"A negative binomial's alpha is {dispersion}, and it must be a number that is "
                    "not negative. A subclass sets it as dispersion, in __init__ or update."
                )
        return found

    def _read(self, endog: Array, cut_points: Any, alpha: Array) -> Outcomes:
        values = endog.copy()
        if self.conditioned is not None:
            values[self.conditioned] = np.nan
        return outcomes_of(
            values, self.tables, self.step_variance, self.levels, cut_points, alpha, self.link
        )
