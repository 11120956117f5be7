"""Turn pandas objects into dictionaries and arrays, which any later version can unpickle."""

import importlib
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data.categories import Categories
from ssprobit.data.dates import Spelling
from ssprobit.data.kinds import Censored, Count, Measure
from ssprobit.data.labels import Labels
from ssprobit.data.sample import Sample
from ssprobit.formats import migrations

FORMAT = 6
_KIND = "__ssprobit__"


def pack(state: dict[str, Any]) -> dict[str, Any]:
    """Return a state to pickle, marked with the format."""
    return {"format": FORMAT, **_encode(state)}


def unpack(state: dict[str, Any], model_class: type | None = None) -> dict[str, Any]:
    """Undo `pack`. The state of a model comes with its class."""
    if state.get("format") not in range(1, FORMAT + 1):
        raise ValueError(
            f"This file has format {state.get('format')!r}, and this version of ssprobit reads "
            f"formats up to {FORMAT}. Upgrade ssprobit to open it."
        )
    if state["format"] < 3 and state.get("within"):  # a prediction held its results themselves
        results, *rows = state["within"]
        state = {**state, "within": (results.__getstate__(), *rows)}
    return migrations.upgraded(_decode(state), model_class)


def _encode(value: Any) -> Any:
    if type(value) is dict:
        return {key: _encode(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_encode(each) for each in value)
    if value is pd.NA:
        return None
    if _is_named_offset(value):
        return {_KIND: "offset", "freq": value.freqstr}
    for kind, encoder in _ENCODERS.items():
        if isinstance(value, kind):
            return _encode(encoder(value))
    return value


def _decode(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_decode(each) for each in value)
    if type(value) is not dict:
        return value
    fields = {key: _decode(each) for key, each in value.items()}
    return _DECODERS[fields.pop(_KIND)](**fields) if _KIND in fields else fields


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        return {_KIND: "levels", "levels": levels}
    fields: dict[str, Any]
    if isinstance(index, pd.RangeIndex):
        fields = {_KIND: "range", "bounds": (index.start, index.stop, index.step)}
    elif isinstance(index, pd.PeriodIndex):
        fields = {_KIND: "periods", "ordinals": index.asi8, "freq": index.freqstr}
    elif isinstance(index, pd.DatetimeIndex):
        zone = getattr(index.tz, "key", None) or getattr(index.tz, "zone", index.tz)
        utc = index.tz_convert(None) if index.tz else index
        fields = {_KIND: "dates", "utc": utc.to_numpy(), "zone": zone, "freq": index.freq}
    elif isinstance(index, pd.CategoricalIndex):
        fields = {_KIND: "categories", "codes": index.codes, "categories": index.categories}
        fields["ordered"] = index.ordered
    else:
        native = isinstance(index.dtype, np.dtype) and index.dtype != object
        values = index.to_numpy() if native else index.tolist()
        fields = {_KIND: "index", "values": values, "dtype": str(index.dtype)}
    return {**fields, "name": index.name}


def _decode_index(values: Any, dtype: str, name: Any) -> pd.Index:
    # Some types, Arrow's among them, cannot be made from their names, or not without a package.
    with suppress(TypeError, ValueError, NotImplementedError, ImportError):
        if dtype != "str" and "pyarrow" not in dtype:
            return pd.Index(values, dtype=dtype, name=name, tupleize_cols=False)
    return pd.Index(values, name=name, tupleize_cols=False)


def _as_index(column: pd.Series) -> pd.Index:
    values = column.astype(float) if column.dtype == np.float16 else column
    return pd.Index(values, dtype=values.dtype, tupleize_cols=False)


def _is_named_offset(value: Any) -> bool:
    """Whether this is a frequency that its name restores, as one with holidays is not."""
    if not isinstance(value, pd.tseries.offsets.BaseOffset):
        return False
    try:
        return pd.tseries.frequencies.to_offset(value.freqstr) == value
    except ValueError:
        return False


def _decode_dates(utc: Any, zone: Any, freq: Any, name: Any) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(utc, name=name)
    return pd.DatetimeIndex(index.tz_localize("UTC").tz_convert(zone) if zone else index, freq=freq)


def _decode_frame(data: list[pd.Index], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame({k: column.array for k, column in enumerate(data)}, index=index)
    return frame.set_axis(columns, axis=1)


_ENCODERS: dict[Any, Any] = {
    pd.Index: _encode_index,
    pd.Series: lambda series: {_KIND: "series", "data": _as_index(series), "index": series.index},
    pd.DataFrame: lambda frame: {
        _KIND: "frame",
        "data": [_as_index(column) for _, column in frame.items()],
        "index": frame.index,
        "columns": frame.columns,
    },
    Categories: lambda labels: {_KIND: "ordered", "labels": list(labels)},
    Measure: lambda measure: {_KIND: "measure", **measure._asdict()},
    Count: lambda count: {_KIND: "count", **count._asdict()},
    Censored: lambda kind: {_KIND: "censored", "lower": kind.lower, "upper": kind.upper},
    ModuleType: lambda module: {_KIND: "module", "name": module.__name__},
    Labels: lambda rows: {
        _KIND: "labels",
        "index": rows.index,
        "pandas": rows.pandas,
        "step": rows.step,
        "declared": rows.declared,
        "loose": rows.timed,
        "unordered": rows.unordered,
        "spelling": tuple(rows.spelling),
        "shown": rows.shown,
    },
    Sample: lambda sample: {_KIND: "sample", "tables": sample.tables, "labels": sample.labels},
}
_DECODERS: dict[str, Any] = {
    "levels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "range": lambda bounds, name: pd.RangeIndex.from_range(range(*bounds), name),
    "periods": lambda ordinals, freq, name: pd.PeriodIndex.from_ordinals(
        ordinals, freq=freq, name=name
    ),
    "dates": _decode_dates,
    "categories": lambda name, **parts: pd.Index(pd.Categorical.from_codes(**parts), name=name),
    "index": _decode_index,
    "offset": lambda freq: pd.tseries.frequencies.to_offset(freq),
    "series": lambda data, index: pd.Series(data.array, index, name=data.name),
    "frame": _decode_frame,
    "module": importlib.import_module,
    "ordered": lambda labels: Categories(labels),
    "labels": lambda loose=False, spelling=(), **fields: Labels(
        **fields, timed=loose, spelling=Spelling(*spelling)
    ),
    "measure": Measure,
    "count": Count,
    "censored": Censored,
    "sample": Sample,
}
