"""A row of zero weight does not count, so a code such as -1 or inf may stand in it.

These run before the data are checked. Weights of the wrong shape are left for that check to refuse.
"""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import tables
from ssprobit.data.tables import Table
from ssprobit.runtime.types import Array


def uncounted_rows(weights: Any, count: int) -> Array:
    """Mark those of `count` rows in which no series has any weight."""
    return np.asarray(_zeros(weights, count).all(axis=1))


def without_outcomes(endog: Any, weights: Any) -> Any:
    """Return the outcomes with those of zero weight missing, whatever stands there."""
    if not tables.is_table(weights):
        return endog
    table = tables.as_table("endog", endog)
    is_zero, width = _zeros(weights, len(table)), tables.width("endog", table)
    if not is_zero.any() or is_zero.shape[1] not in (1, width):
        return endog
    if isinstance(endog, pd.Categorical):
        table = pd.Series(endog)
    return _masked(table, np.broadcast_to(is_zero, (len(table), width)), None)


def without_codes(given: dict[str, Table]) -> dict[str, Table]:
    """Return a sample's tables with NaN for impossible numbers in the uncounted rows."""
    is_uncounted = uncounted_rows(given.get("weights"), len(given["endog"]))
    return given | {
        name: without_impossible(
            given[name], is_uncounted, are_counts=name in ("trials", "exposure")
        )
        for name in given.keys() & {"exog", "offset", "trials", "exposure"}
    }


def without_impossible(table: Any, is_uncounted: Array, are_counts: bool = False) -> Any:
    """Return a table with NaN for infinities, and for negative counts, in the marked rows."""
    if not is_uncounted.any() or len(table) != len(is_uncounted) or table.ndim > 2:
        return table
    columns = pd.DataFrame(table).apply(pd.to_numeric, errors="coerce")
    numbers = columns.to_numpy(float, na_value=np.nan)
    is_code = np.isinf(numbers)
    if are_counts:
        is_code |= numbers < 0
    return _masked(table, is_code & is_uncounted[:, None], np.nan)


def _zeros(weights: Any, count: int) -> Array:
    """Mark the weights that are zero, with a column for each series or one for all."""
    if tables.is_table(weights):
        values = np.asarray(tables.as_table("weights", weights))
        if values.size and len(values) == count:
            return values.reshape(count, -1) == 0
    return np.zeros((count, 1), dtype=bool)


def _masked(table: Table, marks: Array, missing: Any) -> Any:
    if not marks.any():
        return table
    marks = marks.reshape(table.shape)
    return table.mask(marks) if tables.is_pandas(table) else np.where(marks, missing, table)
