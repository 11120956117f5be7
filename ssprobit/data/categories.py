"""Read ordered outcomes as the positions of their categories."""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import regressors, spelling, tables
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array

_STRAY_SHARE = 0.05  # of the cells, up to which text among numbers is taken for a slip


class Categories(tuple[Any, ...]):
    """Labels from the lowest to the highest."""

    @classmethod
    def of(cls, endog: Any, given: Any) -> "Categories":
        """Return the categories that are `given`, or else those whose order the data state."""
        if tables.width("endog", endog) != 1:
            raise DataError("An ordered outcome is one column. Pick one.")
        if isinstance(given, str | set | frozenset):
            raise DataError(f"categories must be a list from lowest to highest, not {given!r}.")
        labels = pd.Index(_evident(endog) if given is None else list(given), dtype=object)
        check_limit("categories", len(labels), "Merge some, as with pandas.qcut.")
        if len(labels) < 2 or labels.has_duplicates or labels.hasnans:
            raise DataError(
                f"An ordered outcome needs two or more distinct categories, and has "
                f"{labels.tolist()}. List them from lowest to highest as categories=."
            )
        spelling.warn_of_near_duplicates("The outcome", labels)
        return cls(each.item() if isinstance(each, np.generic) else each for each in labels)

    def read(self, name: str, column: Any) -> Array:
        codes, labels = pd.factorize(np.asarray(column, dtype=object))
        positions = [self._position(label) for label in labels]
        for code, label in enumerate(labels):
            if positions[code] is None:
                raise DataError(
                    f"{name} holds {label!r} at {tables.row_name(column, np.argmax(codes == code))}"
                    f", which is not among the categories {listed(self)}. Correct it, set it to "
                    "NaN, or list it in categories=."
                )
        return np.array([*positions, np.nan], dtype=float)[codes]

    def _position(self, label: Any) -> float | None:
        """Forgive case and stray spaces where only one category can be meant."""
        if label in self:
            return self.index(label)
        if regressors.is_number(label) and float(label) in self:
            return self.index(float(label))
        near = [k for k, each in enumerate(self) if spelling.folded(each) == spelling.folded(label)]
        return near[0] if len(near) == 1 else np.nan if spelling.is_blank(label) else None

    def spelt(self, positions: Table) -> Table:
        """Undo `read`."""
        codes = np.nan_to_num(np.ravel(positions), nan=-1).astype(int)
        values = pd.Categorical.from_codes(codes, pd.Index(self), ordered=True)  # type: ignore[arg-type]
        if isinstance(positions, pd.DataFrame):
            return pd.DataFrame({positions.columns[0]: values}, positions.index)
        if isinstance(positions, pd.Series):
            return pd.Series(values, positions.index, name=positions.name)
        return np.asarray(values).reshape(positions.shape)


def blame_stray_text(column: Any) -> None:
    """Refuse a column of numbers in which a few cells are none, by the first of those."""
    codes, labels = pd.factorize(np.asarray(column, dtype=object).ravel())
    is_text = [
        np.isinf(float(x)) if regressors.is_number(x) else not spelling.is_blank(x) for x in labels
    ]
    stray = np.array([*is_text, False])[codes]
    if 0 < stray.sum() <= max(1, _STRAY_SHARE * len(codes)) < np.sum(codes >= 0) - stray.sum():
        row = int(stray.argmax())
        raise DataError(
            f"endog holds numbers, but {labels[codes[row]]!r} at {tables.row_name(column, row)}. "
            "Correct it, or set it to NaN."
        )


def _evident(endog: Any) -> list[Any]:
    table = (
        endog
        if isinstance(endog, pd.Categorical | pd.CategoricalIndex)
        else tables.as_table("endog", endog)
    )
    column = table.iloc[:, 0] if isinstance(table, pd.DataFrame) else table
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return list(column.dtype.categories)
    blame_stray_text(column)
    seen = pd.Series(np.asarray(column, dtype=object).ravel()).dropna().unique().tolist()
    seen = [each for each in seen if not spelling.is_blank(each)]
    if all(regressors.is_number(each) and float(each) % 1 == 0 for each in seen):
        return sorted({int(float(each)) for each in seen})
    raise DataError(
        f"endog holds {listed(seen[:6])}, whose order is not stated. List them from lowest to "
        "highest as categories=, or pass integers or an ordered Categorical."
    )
