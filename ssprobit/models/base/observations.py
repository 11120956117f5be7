"""What a model's outcomes say to the engines: signs, counts, periods and cut points."""

from typing import Any, NamedTuple

import numpy as np

from ssprobit import system as systems
from ssprobit.data import counts
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.runtime.types import Array


class Observations(NamedTuple):
    """All but the outcomes themselves, which a user may change in place."""

    period: Array | None
    trials: Array | None
    levels: int | None  # the number of ordered categories
    lacking: Array | None  # marks rows whose lags are unknown. Their outcomes are conditioned on.

    def signs(self, endog: Array) -> Array:
        sign = systems.signs(np.sign(endog) if self.trials is not None or self.levels else endog)
        return sign if self.lacking is None else sign * ~self.lacking[:, None]

    def fields(self, endog: Array, cut_points: Any) -> dict[str, Any]:
        """Return their part of a `System`."""
        found: dict[str, Any] = {"sign": self.signs(endog)}
        if self.trials is not None:
            tally = np.where(found["sign"], np.c_[self.trials - endog[:, 0], endog], 0.0)
            found.update(counts=tally, trials=self.trials)
        elif self.levels:
            tally = 1.0 * (endog == np.arange(self.levels)) * (found["sign"] != 0)
            found.update(counts=tally, cuts=self.cuts(cut_points))
        if self.period is not None or "counts" in found:
            period = np.arange(len(endog)) if self.period is None else self.period
            found.update(period=period, horizon=int(period.max()) + 1)
        return found

    def cuts(self, cut_points: Any) -> Array | None:
        if not self.levels:
            return None
        cuts = np.array(cut_points, dtype=float, ndmin=1)
        if (
            cuts.shape != (self.levels - 1,)
            or not np.isfinite(cuts).all()
            or (np.diff(cuts) <= 0).any()
        ):
            raise SpecificationError(
                f"{self.levels} categories need {self.levels - 1} finite, increasing cut points, "
                f"and cut_points is {np.asarray(cut_points).tolist()}. A subclass sets it in "
                "__init__ or update. A ready-made model's first is 0, and the rest are parameters."
            )
        return cuts

    def check(self, endog: Array, shape: tuple[int, ...]) -> None:
        """Refuse outcomes that were spoilt after the model was built."""
        if self.trials is not None and endog.shape == shape:
            counts.read(endog, self.trials)
            return
        valid = sum(np.count_nonzero(endog == k) for k in range(self.levels or 2))
        if endog.shape != shape or valid + np.isnan(endog).sum() < endog.size:
            kind = "positions of categories" if self.levels else "binary"
            raise DataError(
                f"endog was changed, and is no longer {kind} and of shape {shape}. Use 0, 1 and "
                "NaN, or clone() for other rows."
            )
