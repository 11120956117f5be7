"""patsy's centring, scaling and splines, changed so that they ignore rows that do not count.

patsy learns a mean or a knot from every row, so that one missing value would spoil them all.
"""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.runtime.types import Array

_SCALINGS, _SPLINES = ("center", "standardize", "scale"), ("bs", "cr", "cc")


def transforms(is_counted: Array | None) -> dict[str, Any]:
    """Return them by name. They learn from the rows that are known, and that `is_counted` marks."""
    import patsy

    def changed(name: str, mixin: type) -> Any:
        original = getattr(patsy, name).__patsy_stateful_transform__
        return patsy.stateful_transform(type(name, (mixin, original), {"is_counted": is_counted}))

    return {
        **{name: changed(name, _Selective) for name in _SCALINGS},
        **{name: changed(name, _Spline) for name in _SPLINES},
    }


class _Selective:
    """Goes before one of patsy's classes, and shows it only the rows to learn from."""

    is_counted: Array | None

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(x[self._is_used(x)], *args, **kwargs)  # type: ignore[misc]

    def _is_used(self, x: Any) -> Array:
        is_known: Any = np.asarray(pd.notna(x)).reshape(len(x), -1).all(axis=1)
        return is_known if self.is_counted is None else is_known & self.is_counted


class _Spline(_Selective):
    """A basis is missing where its variable is, and at an uncounted value beyond the knots."""

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(x, *args, **kwargs)
        values = np.asarray(x, dtype=float)
        used = values[self._is_used(x)]
        if not len(used):
            raise ValueError("a spline's variable is missing in every row")
        self._inside = used.min()
        self._beyond = values[(values < used.min()) | (values > used.max())]

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        values = np.asarray(x, dtype=float).ravel()
        is_missing = np.isnan(values) | np.isin(values, self._beyond)
        filled = np.where(is_missing, self._inside, values)
        basis = super().transform(filled, *args, **kwargs)  # type: ignore[misc]
        basis[is_missing] = np.nan
        return pd.DataFrame(basis, x.index) if isinstance(x, pd.Series | pd.DataFrame) else basis
