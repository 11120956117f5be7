"""The labels of a panel's rows: each row's unit, and the other groups that it belongs to."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import labels, spelling, tables, timeline
from ssprobit.data.dates import Spelling
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.options import listed

LABELS = ("unit", "groups")
LONGEST_IN_A_FLOAT = 2**53  # longer integers would be merged


def as_table(name: str, data: Any, count: int) -> Table:
    """Return `unit` as a series, or `groups` as a frame. A single label holds for every row."""
    if name == "unit":
        return _column(name, data, count)
    data = tables.as_table(name, data) if tables.is_columnar(data) else data
    if isinstance(data, pd.Series) and data.name is not None:
        data = data.to_frame()
    if not isinstance(data, Mapping | pd.DataFrame) or not len(data.keys()):
        raise DataError('groups must map names to each row\'s labels, as {"bank": banks} does.')
    columns = {str(key): _column(f"groups[{key!r}]", each, count) for key, each in data.items()}
    labelled = [str(key) for key, each in data.items() if tables.has_labels(each)]
    index = labels.shared_index(columns, labelled)
    return pd.DataFrame({key: each.to_numpy() for key, each in columns.items()}, index)


def read(name: str, table: Table, endog: Table, like: Table | None) -> Table:
    """Refuse missing labels. New rows take the form of the earlier ones, which they are `like`."""
    if name == "unit":
        return _checked(name, table, endog, like)
    if like is not None and set(table) != set(like):
        raise DataError(f"groups must have {listed(like)}, as in the sample, not {listed(table)}.")
    earlier = dict.fromkeys(table) if like is None else dict(like.items())
    return pd.DataFrame(
        {key: _checked(f"The group {key!r}", table[key], endog, x) for key, x in earlier.items()}
    )


def _column(name: str, data: Any, count: int) -> pd.Series:
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        data = data.to_flat_index() if isinstance(data, pd.Index) else data
        return pd.Series(data, name=getattr(data, "name", None))
    if isinstance(data, list | tuple | range):
        return pd.Series(list(data))
    table = tables.as_table(name, data) if tables.is_table(data) else pd.Series([data] * count)
    if table.ndim > 1 and table.shape[1:] != (1,):
        raise DataError(f"{name} needs one label for each row, and has shape {table.shape}.")
    return pd.DataFrame(table).iloc[:, 0] if tables.is_pandas(table) else pd.Series(table.ravel())


def _checked(what: str, column: pd.Series, endog: Table, like: pd.Series | None) -> pd.Series:
    if column.dtype == np.float32:  # whose 0.1 is not a double's
        column = column.astype(str).astype(float)
    codes, found = pd.factorize(column if like is None else _as_in_sample(what, column, like))
    distinct = pd.Index(found.tolist(), tupleize_cols=False)
    is_text = np.array([isinstance(each, str) for each in distinct], dtype=bool)
    blank = [k for k in np.flatnonzero(is_text) if not distinct[k].strip()]
    if (is_missing := (codes < 0) | np.isin(codes, blank)).any():
        raise DataError(
            f"{what} has no label at {tables.row_name(endog, is_missing.argmax())}. Fill it in, or "
            'drop the row. If pandas took a label such as "NA" for missing, pass '
            "keep_default_na=False."
        )
    earlier = pd.Index([] if like is None else like.unique(), tupleize_cols=False)
    new = distinct[~distinct.isin(earlier)]
    _refuse_rounded(what, distinct)
    if len(new):
        _refuse_twins(what, earlier, new)
    if is_text.any() and len(new):
        older = {spelling.folded(each): each for each in earlier}
        spelling.warn_of_near_duplicates(what, [*older.values(), *new], spelling.folded)
    return pd.Series(distinct.take(codes), name=column.name if like is None else like.name)


def _as_in_sample(what: str, column: pd.Series, like: pd.Series) -> pd.Series:
    """Labels that are dates in the sample are read as its `time` would read them."""
    is_dated = like.dtype.kind == "M" or isinstance(like.dtype, pd.PeriodDtype)
    if not is_dated or column.dtype == like.dtype or column.isna().any():
        return column
    try:
        return timeline.read(column, like, spelling=Spelling.of(like, like))
    except DataError as error:
        raise DataError(
            f"{what} has dates in the sample, which are read as times. {error}"
        ) from None


def _refuse_rounded(what: str, found: pd.Index) -> None:
    if found.dtype.kind == "f" and (longest := np.abs(found).max()) > LONGEST_IN_A_FLOAT:
        raise DataError(
            f"{what} has labels such as {longest:.0f} as floats, which lose the last digits. "
            'Read the column as text, or with dtype="Int64".'
        )


def _refuse_twins(what: str, earlier: pd.Index, new: pd.Index) -> None:
    """Refuse 7 beside "7", and a newcomer that is a known member in another spelling."""
    if all(each.dtype.kind in "iuf" or not len(each) for each in (earlier, new)):
        return
    if not len(earlier) and new.inferred_type == "string":
        return
    known = {_meaning(each): each for each in earlier}
    has_twins, own = len(known) < len(earlier), dict[Any, Any]()  # as codes 1.1 and 1.10 may be
    for each in new:
        twin = known.get(meaning := _meaning(each), own.setdefault(meaning, each))
        is_retyped = isinstance(twin, str) != isinstance(each, str)
        if is_retyped or (meaning in known and not has_twins):
            raise DataError(
                f"{what} has both {twin!r} and {each!r}, in the sample or the new rows, which "
                "would be two members. Spell each label one way, with one type throughout."
            )


def _meaning(label: Any) -> Any:
    """Return what the spellings of one number, one date or one name have in common."""
    text = spelling.folded(label)
    if re.fullmatch(r"[+-]?\d+(\.\d*)?", text):
        return Decimal(text)
    return re.sub(r"(?<=^\d{4}-\d\d-\d\d)[ t]00:00:00$", "", text)
