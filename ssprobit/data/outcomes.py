"""Read binary outcomes, however they are coded, as 0, 1 and NaN."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ssprobit.data import spelling, tables
from ssprobit.data.categories import Categories
from ssprobit.data.kinds import Number
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array

# The event's label and, once seen, the other one. It is empty for codings that explain themselves.
# That of an ordered outcome is its `Categories`, and that of a number its `Measure` or `Count`.
Coding: TypeAlias = tuple[Any, ...]

_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def codings_for(endog: Table, event: Any) -> list[Coding]:
    """Return the coding that `event` asks for in each column."""
    count = len(tables.named_columns("endog", endog))
    if not isinstance(event, Mapping):
        return [() if event is None else (_key(event),)] * count
    labels = list(getattr(endog, "columns", range(count)))
    if unknown := [label for label in event if label not in labels]:
        raise DataError(f"event names {listed(unknown)}, but the series are {listed(labels)}.")
    return [(_key(event[label]),) if label in event else () for label in labels]


def coding_of(other: Any, event: Any) -> Coding:
    return _key(event), _key(other)


def read(endog: Table, codings: Sequence[Coding]) -> tuple[Array, list[Coding]]:
    """Return the outcomes (n, m), and the codings completed by what the data show."""
    columns = tables.named_columns("endog", endog)
    values, completed = np.empty((len(endog), len(columns))), []
    for j, ((name, column), coding) in enumerate(zip(columns, codings, strict=True)):
        values[:, j], found = _read_column(name, column, coding)
        completed.append(found)
    return values, completed


def spelt(endog: Table, codings: Sequence[Sequence[Any]]) -> Table:
    """Undo `read`."""
    if isinstance(codings[0], Categories):
        return codings[0].spelt(endog)
    values = np.array(endog, dtype=object).reshape(len(endog), -1)
    for column, coding in zip(values.T, codings, strict=True):
        events, others = column == 1, column == 0
        if coding and not isinstance(coding, Number):
            column[events], column[others] = coding[0], coding[-1]
    worded = any(coding and not isinstance(coding, Number) for coding in codings)
    table = tables.shaped_like(endog, values) if worded else endog
    return tables.with_index(table, getattr(endog, "index", None))


def _read_column(name: str, column: Any, coding: Coding) -> tuple[Array, Coding]:
    if isinstance(coding, Categories):
        return coding.read(name, column), coding
    if isinstance(coding, Number):
        return coding.read(column)
    if not coding and isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        plain = np.asarray(column, dtype=float)
        if ((plain == 0) | (plain == 1) | np.isnan(plain)).all():
            return plain, coding
    codes, labels = pd.factorize(np.asarray(column, dtype=object))
    keys = [_key(label) for label in labels]
    counts: dict[float | str, int] = {}
    for key, count in zip(keys, np.bincount(codes[codes >= 0]), strict=True):
        if key != "":
            counts[key] = counts.get(key, 0) + count
    seen = sorted(counts, key=lambda key: -counts[key])
    shown = dict(zip(keys, labels, strict=True))

    if len(coding) == 2 and isinstance(coding[0], str) and set(seen) <= {0.0, 1.0} - set(coding):
        pair: Coding = (1.0, 0.0)  # later rows may come already coded
    elif coding:
        if len(coding) == 1 and len(seen) > 1 and coding[0] not in seen:
            raise DataError(
                f"event={coding[0]!r} is not a value of {name}, which holds "
                f"{listed(shown[key] for key in seen[:5])}. Pass one of those."
            )
        pair = coding = (*coding, *(key for key in seen if key not in coding))[:2]
    else:
        pair = _evident_pair(name, seen, shown)
    for code, key in enumerate(keys):
        if key != "" and key not in pair:
            raise DataError(
                f"{name} must be binary, but {tables.row_name(column, np.argmax(codes == code))} "
                f"holds a third value, {labels[code]!r}, beside "
                f"{listed(shown.get(each, each) for each in pair)}. Recode it, or set it to "
                'NaN. For a continuous series pass kinds="continuous", for counts trials= or '
                'kinds="poisson", and for ordered ones use OrderedDynamicProbit.'
            )
    lookup = [np.nan if key == "" else float(key == pair[0]) for key in keys]
    return np.array([*lookup, np.nan])[codes], coding


def _evident_pair(name: str, seen: list[float | str], shown: dict[Any, Any]) -> Coding:
    """Return the event and its opposite. Values are `seen` in order of frequency."""
    for pair in ((1.0, 0.0), (1.0, -1.0)):
        if set(seen[:2]) <= set(pair) or set(pair) <= set(seen):
            return pair
    if len(seen) > 2:
        return tuple(seen[:2])
    raise DataError(
        f"{name} must be binary, and it holds {listed(shown[key] for key in seen)}, which are not "
        f"0/1, -1/+1, True/False or yes/no. Say which value is the event, as in "
        f"event={shown[seen[0]]!r}. For numbers of events pass trials=, and for a continuous "
        'series kinds="continuous".'
    )


def _key(label: Any) -> float | str:
    """Return what two spellings of one label have in common. It is empty for a missing value."""
    if isinstance(label, Real | np.bool_):
        return float(label)
    text = (label.decode() if isinstance(label, bytes) else str(label)).strip().casefold()
    if spelling.is_blank(text):
        return ""
    try:
        return _WORDS[text] if text in _WORDS else float(text)
    except ValueError:
        return text
