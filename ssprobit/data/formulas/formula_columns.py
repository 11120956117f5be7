"""The columns that a formula reads: their types, and those that would become dummies by mistake."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import regressors, spelling, tables, units
from ssprobit.data.formulas import formula_terms
from ssprobit.exceptions import DataError
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.memory import check_memory

_MOST_NUMERIC_CATEGORIES, _MOST_TEXT_CATEGORIES = 10, 30
_BOXED_FLOATS = ("floating", "mixed-integer-float", "decimal")


def check(codes: Sequence[str], data: pd.DataFrame) -> None:
    """Look at the columns of some expressions, before patsy does."""
    _refuse_accidental_categories(codes, data)
    _check_factors(codes, data)


def _refuse_accidental_categories(codes: Sequence[str], data: pd.DataFrame) -> None:
    """Text becomes dummies without C(), which is seldom meant of dates or of numbers."""
    for label in map(formula_terms.bare_column, codes):
        column = plain(data).get(label) if label else None
        if column is None or isinstance(column.dtype, pd.CategoricalDtype):
            continue
        if column.dtype.kind in "mM" or pd.api.types.infer_dtype(column) in ("date", "period"):
            raise DataError(
                f"The column {label!r} holds dates, and each would get a dummy. Move them to "
                "the index, or turn them into numbers."
            )
        if complaint := spoilt_numbers(column):
            raise DataError(f"{complaint} If it is meant as categories, write C({label}).")


def _check_factors(codes: Sequence[str], data: pd.DataFrame) -> None:
    """Look at the columns that become dummies, before patsy builds their contrasts."""
    for code in codes:
        label = formula_terms.bare_column(code) or formula_terms.factor_column(code)
        column = data.get(label) if label else None
        if column is None or (column.dtype.kind in "biuf" and not code.startswith("C(")):
            continue
        levels = column.dropna().unique()
        cure = f"Each level of {label!r} would be one. Group them, or leave it out."
        check_limit("states", len(levels), cure)
        check_memory(
            4.0 * len(levels) * len(column), f"The dummies of {label!r}", "Group its levels."
        )
        spelling.warn_of_near_duplicates(f"The column {label!r}", levels)


def spoilt_numbers(column: pd.Series) -> str:
    """Describe a column of text that looks like numbers, or like labels of the rows."""
    if column.dtype != object or pd.api.types.infer_dtype(column) == "boolean":
        return ""
    counts = column.value_counts()
    numeric = np.array([regressors.is_number(value) for value in counts.index], dtype=bool)
    stray = 0 < counts[~numeric].sum() <= max(1, 0.02 * len(column)) < counts[numeric].sum()
    many = len(counts) > max(_MOST_TEXT_CATEGORIES, len(column) / 2)
    if not (stray or many or numeric.sum() > max(_MOST_NUMERIC_CATEGORIES, len(column) / 10)):
        return ""
    culprits = counts.index if numeric.all() else counts.index[~numeric]
    position = int(column.isin(culprits).argmax())
    return (
        f"The column {column.name!r} is text, with {column.iloc[position]!r} at "
        f"{tables.row_name(column, position)}. To use it as numbers, correct such cells or set "
        "them to NaN, and apply pandas.to_numeric."
    )


def plain(data: pd.DataFrame) -> pd.DataFrame:
    """Replace the types that patsy cannot read, or would take for categories."""

    def converted(column: pd.Series) -> Any:
        if column.dtype == object and pd.api.types.infer_dtype(column) in _BOXED_FLOATS:
            return pd.to_numeric(column).to_numpy(float)
        if isinstance(column.dtype, np.dtype | pd.CategoricalDtype):
            return column
        if column.dtype.kind in "iuf" and not (column.abs() > units.LONGEST_IN_A_FLOAT).any():
            return column.to_numpy(float, na_value=np.nan)
        return (
            column
            if column.dtype.kind in "mM"
            else column.astype(object).where(column.notna(), None)
        )

    return pd.DataFrame({label: converted(column) for label, column in data.items()}, data.index)
