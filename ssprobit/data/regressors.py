"""Read regressors as floats."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import averages, tables
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array


def read(name: str, table: Table, finite: bool = True) -> Array:
    """Return a copy of the regressors (n, k), with NaN where they are missing."""
    columns = tables.named_columns(name, table)
    values = np.empty((len(table), len(columns)))
    for j, (label, column) in enumerate(columns):
        values[:, j] = _read_column(label, column)
        if finite and np.isinf(values[:, j]).any():
            where = tables.row_name(column, np.isinf(values[:, j]).argmax())
            raise DataError(
                f"{label} is infinite at {where}. Replace the value, or set it and that row's "
                "outcome to NaN."
            )
    return values


def require_known(name: str, exog: Table, needed: Array, cure: str) -> None:
    """Raise if a regressor is missing in one of the `needed` rows."""
    for label, column in tables.named_columns(name, exog):
        if (gaps := np.asarray(pd.isna(column)) & needed).any():
            more = f" and {gaps.sum() - 1} more" if gaps.sum() > 1 else ""
            where = tables.row_name(column, gaps.argmax())
            raise DataError(f"{label} is missing at {where}{more}, {cure}")


def names(table: Table) -> list[str]:
    """Return the columns' names. Those of an array are statsmodels': const, x1, x2 and so on."""
    if isinstance(table, pd.DataFrame):
        return [str(label) for label in table.columns]
    if getattr(table, "name", None) is not None:
        return [str(table.name)]
    values = np.asarray(table, dtype=float).reshape(len(table), -1)
    labels = [f"x{j}" for j in range(1, values.shape[1] + 1)]
    ones = np.flatnonzero(((values == 1) | np.isnan(values)).all(axis=0))
    if len(ones):
        labels.insert(ones[0], "const")
    return labels[: values.shape[1]]


def mean_squares(values: Array) -> Array:
    """Return each column's mean square over its known rows, or 1 where that is zero."""
    squares = averages.mean(values**2)
    return np.where(squares > 0, squares, 1.0)


def vary(values: Array) -> Array:
    """Mark the columns that are not constant."""
    return np.fmax.reduce(values) > np.fmin.reduce(values)


def is_number(value: Any) -> bool:
    """Whether this is a number, or one written as text."""
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _read_column(label: str, column: Any) -> Array:
    if column.dtype.kind in "biuf":
        is_series = isinstance(column, pd.Series)
        return column.to_numpy(dtype=float, na_value=np.nan) if is_series else column
    if column.dtype.kind in "mM":
        raise DataError(
            f"{label} holds dates or durations. Move them to the index, or turn them into numbers."
        )
    if isinstance(column.dtype, pd.CategoricalDtype) and column.nunique() > 2:
        raise DataError(
            f"{label} is categorical. Make dummies with pandas.get_dummies, or use from_formula."
        )
    values = np.array(column, dtype=object)
    values[pd.isna(values)] = np.nan
    wrong = [k for k, x in enumerate(values) if not isinstance(x, Real | Decimal | np.bool_)]
    if wrong:
        # One dirty cell makes text of a whole column, and it is the one to name.
        position = next((k for k in wrong if not is_number(values[k])), wrong[0])
        kind = "the text " if isinstance(values[position], str) else ""
        raise DataError(
            f"{label} holds {kind}{values[position]!r} at {tables.row_name(column, position)}, and "
            "it must hold real numbers. Use pandas.to_numeric for numbers stored as text, "
            "from_formula for categories, and the index for dates."
        )
    return values.astype(float)


def constant_weights(values: Array) -> Array:
    """Return weights on columns (n, k) that give 1 in every row that has them all, or zeros."""
    weights = np.zeros(values.shape[1])
    highest = np.fmax.reduce(values, initial=-np.inf)
    is_constant = (np.fmin.reduce(values, initial=np.inf) == highest) & (highest != 0)
    if is_constant.any():
        first = is_constant.argmax()
        weights[first] = 1 / highest[first]
        return weights
    complete = values[~np.isnan(values).any(axis=1)]
    if not complete.size:
        return weights
    solution = np.linalg.lstsq(complete, np.ones(len(complete)), rcond=None)[0]
    return solution if np.allclose(complete @ solution, 1) else weights


def span_a_constant(values: Array) -> bool:
    """Whether columns (n, k) make a constant, other than by being as many as the rows."""
    values = values[~np.isnan(values).any(axis=1)]
    if not values.size or (len(values) <= values.shape[1] and vary(values).all()):
        return False
    return bool(constant_weights(values).any())


def numbers_in(table: Table) -> Array:
    """Return the columns of a table that are numbers."""
    frame = pd.DataFrame(table if table.ndim < 3 else table.reshape(len(table), -1))
    return frame.select_dtypes(["number", "bool"]).to_numpy(float, na_value=np.nan)
