"""patsy's centring, scaling and splines, changed so that they ignore rows that do not count.

patsy learns a mean or a knot from every row, so that one missing value would spoil them all.
"""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.runtime.types import Array


def transforms(is_counted: Array | None) -> dict[str, Any]:
    """Return them by name. They learn from the rows that are known, and that `is_counted` marks."""
    import patsy

    def changed(name: str, mixin: type) -> Any:
        original = getattr(patsy, name).__patsy_stateful_transform__
        return patsy.stateful_transform(type(name, (mixin, original), {"is_counted": is_counted}))

    mixins = dict.fromkeys(("center", "standardize", "scale"), _Selective)
    mixins.update(cr=_Spline, cc=_Spline, bs=_BSpline)
    return {name: changed(name, mixin) for name, mixin in mixins.items()}


class _Selective:
    """Goes before one of patsy's classes, and shows it only the rows to learn from."""

    is_counted: Array | None

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(x[self._is_used(x)], *args, **kwargs)  # type: ignore[misc]

    def _is_used(self, x: Any) -> Array:
        is_known: Any = np.asarray(pd.notna(x)).reshape(len(x), -1).all(axis=1)
        return is_known if self.is_counted is None else is_known & self.is_counted


class _Spline(_Selective):
    """Its basis is missing where its variable is."""

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(x, *args, **kwargs)
        self._used = np.asarray(x, dtype=float)[self._is_used(x)]
        if not len(self._used):
            raise ValueError("a spline's variable is missing in every row")

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        values = np.asarray(x, dtype=float).ravel()
        is_missing = self._is_missing(values)
        filled = np.where(is_missing, self._used[0], values)
        basis = super().transform(filled, *args, **kwargs)  # type: ignore[misc]
        basis[is_missing] = np.nan
        return pd.DataFrame(basis, x.index) if isinstance(x, pd.Series | pd.DataFrame) else basis

    def _is_missing(self, values: Array) -> Array:
        return np.isnan(values)


class _BSpline(_Spline):
    """It has no value beyond its knots, where a row of zero weight may lie without an error."""

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(x, *args, **kwargs)
        lower, upper = kwargs.get("lower_bound"), kwargs.get("upper_bound")
        lower = self._used.min() if lower is None else lower
        upper = self._used.max() if upper is None else upper
        unused = np.asarray(x, dtype=float)[~self._is_used(x)]
        self._beyond = unused[(unused < lower) | (unused > upper)]

    def _is_missing(self, values: Array) -> Array:
        return np.isnan(values) | np.isin(values, self._beyond)
