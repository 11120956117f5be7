"""Arrays and pandas objects with a row for each time step, handled alike."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array

Table: TypeAlias = Any  # an ndarray, a Series or a DataFrame


def is_pandas(data: Any) -> bool:
    return isinstance(data, pd.Series | pd.DataFrame)


def is_columnar(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] in ("polars", "pyarrow")


def is_table(data: Any) -> bool:
    return is_pandas(data) or isinstance(data, list | tuple | Mapping) or np.ndim(data) > 0


def as_table(name: str, data: Any) -> Table:
    """Return `data` as a pandas object or an array, which may share its memory."""
    if is_pandas(data):
        return _without_arrow(data)
    if isinstance(data, Mapping):
        if data and is_one_row(data):  # or rather one column, by the rows' labels
            return pd.Series(dict(data))
        columns = {k: as_table(name, v) if is_columnar(v) else v for k, v in data.items()}
        return _without_arrow(pd.DataFrame(columns))
    if is_columnar(data):
        return _from_columnar(name, data)
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return np.asarray(data, dtype=object)
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(object), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise DataError(
            f"The rows of {name} differ in length. Give each the same columns."
        ) from None
    if array.dtype.kind in "US":  # NumPy would turn the numbers of a mixed list into text
        return np.array(data, dtype=object)
    return array


def _without_arrow(table: Table) -> Table:
    """Replace Arrow-backed columns by the ones that pandas would make of the same values."""
    if isinstance(table, pd.Series):
        if not _is_arrow(table.dtype):
            return table
        column: Any = table
        return _from_arrow(column.array.__arrow_array__()).set_axis(table.index).rename(column.name)
    if not any(map(_is_arrow, table.dtypes)):
        return table
    plain = table.copy()
    for j, (_, column) in enumerate(table.items()):
        plain.isetitem(j, _without_arrow(column))
    return plain


def _is_arrow(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype)


def _from_arrow(column: Any) -> pd.Series:
    if not hasattr(column.type, "ordered"):
        return pd.Series(column.to_pylist())
    chunks = getattr(column, "chunks", [column])  # a dictionary states its categories
    categories = dict.fromkeys(
        x for each in chunks for x in each.dictionary.to_pylist() if x is not None
    )
    return pd.Series(pd.Categorical(column.to_pylist(), list(categories), column.type.ordered))


def _from_columnar(name: str, data: Any) -> Table:
    """Read a polars or Arrow object through Python values, so as to need neither package."""
    if hasattr(data, "collect"):
        raise DataError(f"{name} is a lazy frame. Call its collect() first.")
    if hasattr(data, "to_pydict") or hasattr(data, "get_columns"):
        names = data.column_names if hasattr(data, "to_pydict") else data.columns
        return pd.DataFrame({label: _from_columnar(name, data[label]) for label in names})
    if hasattr(data, "to_pylist"):
        return _from_arrow(data)
    values = data.to_numpy() if data.dtype.is_float() or data.dtype.is_integer() else data.to_list()
    if type(data.dtype).__name__ == "Enum":
        values = pd.Categorical(values, data.dtype.categories.to_list(), ordered=True)
    return pd.Series(values, name=data.name or None)


def with_levels(data: Any) -> Any:
    """Return a frame with its index's named levels as columns too, where it has none so named."""
    if not isinstance(data, pd.DataFrame):
        return data
    names = [x for x in data.index.names if isinstance(x, str) and x not in data]
    return data.assign(**{x: data.index.get_level_values(x) for x in names}) if names else data


def has_labels(data: Any) -> bool:
    """Whether what a user passed says which rows it holds."""
    return is_pandas(data) or (isinstance(data, dict) and any(map(is_pandas, data.values())))


def is_one_row(data: Any) -> bool:
    """Whether this maps names to single values, as one row of regressors may."""
    return isinstance(data, Mapping) and not any(map(is_table, data.values()))


def width(name: str, data: Any) -> int:
    """Return the number of columns, which is zero for None."""
    if data is None or (name != "endog" and is_one_row(data)):
        return 0
    return int(np.prod(as_table(name, data).shape[1:]))


def require_one_series(endog: Any) -> None:
    if (count := width("endog", endog)) > 1:
        raise DataError(
            f"endog has {count} columns, and this model takes one series. Pick a column, or use "
            "MultivariateDynamicProbit or DynamicFactorProbit."
        )


def named_columns(name: str, table: Table) -> list[tuple[str, Any]]:
    """Return each column with the words that name it in a message."""
    if table.ndim > 2:
        raise DataError(f"{name} has shape {table.shape}. It needs a row for each time step.")
    if isinstance(table, pd.DataFrame):
        if table.columns.has_duplicates:
            twice = table.columns[table.columns.duplicated()][0]
            raise DataError(f"{name} has two columns named {twice!r}. Rename or drop one.")
        return [(f"{name} column {label!r}", column) for label, column in table.items()]
    if table.ndim == 2:
        return [(f"{name} column {j}", column) for j, column in enumerate(table.T)]
    label = getattr(table, "name", None)
    return [(name if label is None else f"{name} column {label!r}", table)]


def row_name(table: Table, position: Any) -> str:
    """Name a row in a message."""
    if is_pandas(table) and table.index[position] != position:
        return f"row {position} ({table.index[position]})"
    return f"row {position}"


def rows(table: Table, start: int, stop: int | None = None) -> Table:
    return table.iloc[start:stop] if is_pandas(table) else table[start:stop]


def stack(tables: Sequence[Table]) -> Table:
    return pd.concat(tables) if is_pandas(tables[0]) else np.concatenate(tables)


def with_index(table: Table, index: pd.Index | None) -> Table:
    return table.set_axis(index) if is_pandas(table) else table


def shaped_like(template: Table, values: Array) -> Table:
    """Put `values` in the kind of container, and under the columns, that `template` has."""
    values = values.reshape(len(values), *template.shape[1:])
    if isinstance(template, pd.DataFrame):
        return pd.DataFrame(values, columns=template.columns)
    return pd.Series(values, name=template.name) if is_pandas(template) else values


def matched(name: str, data: Any, template: Table, count: int | None) -> Table:
    """Return new rows of `template`'s columns, matched by name where both have names.

    `count` is the number of rows needed, if that is known.
    """
    size = width(name, template)
    columns = getattr(template, "columns", None)
    needed = f"shape ({count or 'rows'}, {size})"
    needed += "" if columns is None else f", with the columns {list(columns)}"
    if data is None:
        raise DataError(f"The model needs {name} for the new rows. Pass {name}= of {needed}.")
    if is_one_row(data):
        data = pd.DataFrame([dict(data)])
    table = as_table(name, data)
    if columns is not None and isinstance(table, pd.Series) and table.index.isin(columns).any():
        if count in (1, None) and columns.isin(table.index).all():  # one row of a frame
            label = None if table.name is None else [table.name]
            table = pd.DataFrame([table.to_dict()], index=label)
        elif not isinstance(columns, pd.RangeIndex):
            table = table.to_frame().T
    if columns is not None and isinstance(table, pd.DataFrame):
        absent = [label for label in columns if label not in table.columns]
        if absent:
            raise DataError(f"{name} lacks the columns {absent}. It needs {needed}.")
        table = table[columns]
    given = table.shape
    if table.ndim == 0 or (table.ndim == 1 and size > 1):
        table = np.asarray(table).reshape(1, -1)
    if table.size != len(table) * size or count not in (None, len(table)):
        raise DataError(f"{name} has shape {given}, but it needs {needed}.")
    return table


def taken(given: dict[str, Any], rows: Array, count: int) -> dict[str, Any]:
    """Return a user's data with only some rows of each table that has so many."""

    def part(data: Any) -> Any:
        if not is_table(data) or is_one_row(data) or len(table := as_table("exog", data)) != count:
            return data
        return table.take(rows, axis=0)

    return {name: part(data) for name, data in given.items()}
