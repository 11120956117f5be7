"""patsy's centring, scaling and splines, changed so that they ignore rows that do not count.

patsy learns a mean or a knot from every row, so that one missing value would spoil them all.
"""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.runtime.types import Array

_SLOPE_STEP = 1e-7  # of a spline's range, over which its slope at an end is measured


def transforms(is_counted: Array | None) -> dict[str, Any]:
    """Return them by name. They learn from the rows that are known, and that `is_counted` marks."""
    import patsy

    def changed(name: str, mixin: type) -> Any:
        original = getattr(patsy, name).__patsy_stateful_transform__
        return patsy.stateful_transform(type(name, (mixin, original), {"is_counted": is_counted}))

    mixins = dict.fromkeys(("center", "standardize", "scale"), _Selective)
    mixins.update(cr=_Spline, cc=_Spline, bs=_BSpline)
    return {name: changed(name, mixin) for name, mixin in mixins.items()}


def is_patsys(name: str, value: Any) -> bool:
    """Whether a caller's variable is merely patsy's own function, imported under its name."""
    import patsy

    return callable(value) and value is getattr(patsy.builtins, name, None)


class _Selective:
    """Goes before one of patsy's classes, and shows it only the rows to learn from."""

    is_counted: Array | None

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(x[self._is_used(x)], *args, **kwargs)  # type: ignore[misc]

    def _is_used(self, x: Any) -> Array:
        is_known: Any = np.asarray(pd.notna(x)).reshape(len(x), -1).all(axis=1)
        return is_known if self.is_counted is None else is_known & self.is_counted


class _Spline(_Selective):
    """A spline whose basis is missing where its variable is."""

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(x, *args, **kwargs)
        used = np.asarray(x, dtype=float)[self._is_used(x)]
        if not len(used):
            raise ValueError("a spline's variable is missing in every row")
        self._filler = used[0]

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        values = np.asarray(x, dtype=float).ravel()
        is_missing = np.isnan(values)
        basis = self._basis(np.where(is_missing, self._filler, values), *args, **kwargs)
        basis[is_missing] = np.nan
        return pd.DataFrame(basis, x.index) if isinstance(x, pd.Series | pd.DataFrame) else basis

    def _basis(self, values: Array, *args: Any, **kwargs: Any) -> Array:
        return super().transform(values, *args, **kwargs)  # type: ignore[misc]


class _BSpline(_Spline):
    """Beyond its outer knots, where patsy's has no value, it goes on as a straight line."""

    _all_knots: Array

    def _basis(self, values: Array, *args: Any, **kwargs: Any) -> Array:
        lower, upper = self._all_knots.min(), self._all_knots.max()
        inside = values.clip(lower, upper)
        basis = super()._basis(inside, *args, **kwargs)
        if (is_beyond := inside != values).any():
            excess = (values - inside)[is_beyond]
            step = np.sign(excess) * _SLOPE_STEP * (upper - lower)
            before = super()._basis(inside[is_beyond] - step, *args, **kwargs)
            basis[is_beyond] += (basis[is_beyond] - before) * (excess / step)[:, None]
        return basis
