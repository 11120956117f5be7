"""The data that a model is built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import (
    counts,
    kinds,
    labels,
    outcomes,
    regressors,
    sides,
    tables,
    timeline,
    units,
    zero_weights,
)
from ssprobit.data.categories import Categories
from ssprobit.data.dates import Spelling
from ssprobit.data.labels import Labels
from ssprobit.data.outcomes import Coding
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array

# A subclass may have arguments of its own by the last names. See `ConstructorCall.extras`.
RESERVED = ("time", "trials", "offset")
SHARED_NAMES = ("weights", "exposure", *kinds.LIMITS, *sides.SIDES, *units.LABELS)
EXTRAS = RESERVED + SHARED_NAMES


@dataclass(frozen=True, eq=False)
class Sample:
    """Tables that share their rows: "endog", and perhaps "exog" and others."""

    tables: dict[str, Table]
    labels: Labels

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, name: str) -> Table:
        """Return a labelled copy of a table, in the kind of container that it came in."""
        return tables.with_index(self.tables[name], self.labels.index).copy()

    def get(self, name: str) -> Table | None:
        return self[name] if name in self.tables else None

    def rows(self, start: int, stop: int | None = None) -> "Sample":
        cut = {name: tables.rows(table, start, stop) for name, table in self.tables.items()}
        return Sample(cut, self.labels.rows(start, stop))

    def take(self, order: slice | Array) -> "Sample":
        """Return a range of rows, or rows that `time` orders in another order."""
        if isinstance(order, slice):
            return self.rows(order.start, order.stop)
        taken = {name: table.take(order, axis=0) for name, table in self.tables.items()}
        return Sample(taken, replace(self.labels, index=self.labels.index.take(order)))

    def then(self, later: Sequence["Sample"]) -> "Sample":
        """Return these rows followed by `later`."""
        if not later:
            return self
        parts = [self, *later]
        joined = {name: tables.stack([part.tables[name] for part in parts]) for name in self.tables}
        return Sample(joined, self.labels.then([part.labels for part in later]))

    def replacing(self, name: str, table: Table) -> "Sample":
        return replace(self, tables={**self.tables, name: table})


def read(
    endog: Any,
    exog: Any,
    event: Any,
    dates: Any = None,
    freq: Any = None,
    known: Labels | None = None,
    extras: dict[str, Any] | None = None,
    missing_lags: Array | None = None,
    digits: bool = False,
    declared: Any = None,
    drops: bool = False,
) -> tuple[Sample, list[Coding]]:
    """Check a user's data. Return copies as floats, and how the outcomes were coded.

    `known` labels, if there are as many as rows, stand in for the data's own. `extras` holds
    any of `EXTRAS`. `event` may be `Categories`, and rows with `missing_lags` need no regressors.
    With `digits`, times such as 20200131 are dates. `declared` is the argument `kinds`. If it
    `drops`, incomplete rows are left out.
    """
    passed = {"endog": endog} if exog is None else {"endog": endog, "exog": exog}
    given = {name: tables.as_table(name, data) for name, data in passed.items()}
    for name, table in given.items():
        if table.ndim == 0:
            raise DataError(f"{name} must be a sequence, with one row for each time step.")
    if not given["endog"].size:
        raise DataError("endog has no rows. A model needs at least one, though it may be NaN.")
    count, extras = len(given["endog"]), extras or {}
    if tables.is_one_row(endog):  # a mapping from the rows' labels
        passed["endog"] = given["endog"]
    passed.update(extras)
    _refuse_column_names(extras)
    given.update({name: as_column(name, each, count) for name, each in extras.items()})
    index = labels.shared_index(given, [name for name in given if tables.has_labels(passed[name])])
    if index is None and any(map(tables.is_pandas, given.values())):
        index = pd.RangeIndex(count)
    is_new = known is None or len(known) != count
    index = labels.from_argument(dates, count) if dates is not None and is_new else index
    if drops and len(kept := np.flatnonzero(complete_rows(list(given.values())))) < count:
        if not len(kept):
            raise DataError('Every row lacks some value, so missing="drop" leaves none.')
        given = {name: table.take(kept, axis=0) for name, table in given.items()}
        index, count = None if index is None else index[kept], len(kept)
    if known is None or is_new:
        known = labels.label(index, count, freq, given)
    codings = _codings(given["endog"], event, declared)
    if "trials" in extras and event is not None:
        raise DataError("With trials, endog counts the events, and has no event or categories.")
    given = zero_weights.without_codes(given)
    clean = {x: read_extra(x, given[x], given["endog"], codings, None, digits) for x in extras}
    values, codings = read_outcomes(given["endog"], codings, clean)
    clean = {"endog": tables.shaped_like(given["endog"], values), **clean}
    if exog is not None and given["exog"].size:
        clean["exog"] = tables.shaped_like(given["exog"], regressors.read("exog", given["exog"]))
    if "time" in clean and known.spelling.year is None:
        known = replace(known, spelling=Spelling.of(np.ravel(given["time"]), clean["time"]))
    sample = Sample(clean, known)
    require_regressors(sample, missing_lags)
    return sample, codings


def with_times_of_index(sample: Sample) -> Sample:
    """Read an index of months or quarters with holes as `time` would be read."""
    time = None if sample.labels.only_name else timeline.of_index(sample.labels.index)
    if time is None:
        return sample
    rows = Labels(sample.labels.index, True, timed=True, spelling=sample.labels.spelling)
    return Sample({**sample.tables, "time": time}, rows)


def complete_rows(given: Sequence[Any]) -> Array:
    """Mark the rows in which none of some tables lacks a value."""
    return np.logical_and.reduce(
        [pd.DataFrame(each).notna().all(axis=1).to_numpy() for each in given]
    )


def _refuse_column_names(extras: dict[str, Any]) -> None:
    """One label may serve for all of some new rows, but not for a whole sample."""
    groups = extras.get("groups")
    for labels_given in (
        extras.get("unit"),
        *(groups.values() if isinstance(groups, dict) else ()),
    ):
        if isinstance(labels_given, str):
            raise DataError(
                f"{labels_given!r} names a column, which needs from_formula. Pass its values."
            )


def _codings(endog: Table, event: Any, declared: Any) -> list[Coding]:
    measures = kinds.measures(declared, endog)
    if isinstance(event, Categories):
        if any(measures):
            raise DataError("An ordered outcome has no other kind. Leave kinds out.")
        return [event]
    codings = outcomes.codings_for(endog, event)
    named = [bool(x and y) for x, y in zip(measures, codings, strict=True)]
    if any(named) if isinstance(event, Mapping) else all(named):
        raise DataError("A series of numbers has no event. Leave event out for it.")
    return [measure or coding for measure, coding in zip(measures, codings, strict=True)]


def read_outcomes(
    endog: Table, codings: list[Coding], extras: dict[str, Any]
) -> tuple[Array, list[Coding]]:
    """Return the outcomes (n, m), and the codings completed by what the data show."""
    if "first" in extras:
        sides.check(extras["first"], extras["second"], endog)
    endog = zero_weights.without_outcomes(endog, extras.get("weights"))
    if "trials" not in extras:
        values, codings = outcomes.read(endog, codings)
    else:
        values = counts.read(endog, extras["trials"], kinds.marks(codings, kinds.Number))
        for j in np.flatnonzero(kinds.marks(codings, kinds.Count)):
            values[:, j] = counts.without_trials(tables.named_columns("endog", endog)[j][1])
    if "exposure" in extras:
        values = counts.exposed(
            values, extras["exposure"], kinds.marks(codings, kinds.Count), endog
        )
    kinds.warn_of_flags(values, extras)
    values, codings = kinds.within_limits(values, codings, extras, endog)
    weights = np.reshape(extras.get("weights", np.ones(len(values))), (len(values), -1))
    if (wrong := (weights < 0) | (np.isnan(weights) & ~np.isnan(values))).any():
        row = int(wrong.any(axis=1).argmax())
        raise DataError(
            f"weights is {np.min(weights[row]):g} at {tables.row_name(endog, row)}, and it must be "
            "a number that is not negative wherever endog is known. Use 0 to leave a row out."
        )
    return values, codings


def as_column(name: str, data: Any, count: int) -> Table:
    """Return one of `EXTRAS` as a table. A single value holds for every row."""
    if name in sides.SIDES:
        return sides.as_column(name, data, count)
    if name in units.LABELS:
        return units.as_table(name, data, count)
    if isinstance(data, str) and not any(letter.isdigit() for letter in data):
        raise DataError(
            f"{name}={data!r} names a column, which needs from_formula. Pass its values."
        )
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(data)
    return tables.as_table(name, data) if tables.is_table(data) else pd.Series([data] * count)


def read_extra(
    name: str,
    table: Table,
    endog: Table,
    codings: list[Coding],
    like: Table | None = None,
    digits: bool = False,
    spelling: Spelling | None = None,
) -> Table:
    """Read one of `EXTRAS`. New rows take the form of the earlier ones, which they are `like`."""
    if name in sides.SIDES:
        return table
    if name in units.LABELS:
        return units.read(name, table, endog, like)
    table = _in_order_of_series(name, table, endog, codings)
    m, width = tables.width("endog", endog), tables.width(name, table)
    if width != 1 and (name == "time" or width != m):
        each = "" if name == "time" or m == 1 else f", or {m} values: one for each series"
        raise DataError(
            f"{name} must have one value for each row{each}. It has shape {table.shape}."
        )
    if name == "time":
        return timeline.read(table, like, digits, spelling)
    if name in kinds.LIMITS:
        kinds.check_limits(name, table)
        table = pd.DataFrame(table).replace(kinds.LIMITS[name], np.nan)
    values = regressors.read(name, table)
    values = counts.whole(values) if name in ("trials", "weights") else values
    if (m if like is None and name == "trials" else tables.width(name, like)) > 1:
        return np.broadcast_to(values, (len(values), m)).copy()
    if like is not None and width > 1:
        raise DataError(f"{name} has one column in the sample, so new rows need one too.")
    return values[:, 0] if width == 1 else values


def _in_order_of_series(name: str, table: Table, endog: Table, codings: list[Coding]) -> Table:
    """Match columns by name, if they have the series' names. Series that need none may lack one."""
    if not isinstance(table, pd.DataFrame) or name == "time":
        return table
    series = pd.Index(kinds.series_labels(endog), tupleize_cols=False)
    if name in kinds.LIMITS:
        needed = np.array([getattr(coding, name, 0) is None for coding in codings])
        table = table.rename(columns={k: x for k, x in enumerate(series) if k not in series})
    elif isinstance(endog, pd.DataFrame):
        needed = ~kinds.marks(codings, kinds.Number) | (name != "trials")
        needed &= kinds.marks(codings, kinds.Count) | (name != "exposure")
    else:
        return table
    if table.shape[1] == 1 or not table.columns.isin(series).any():
        return table
    if absent := [label for label in series[needed] if label not in table]:
        raise DataError(f"{name} lacks the columns {absent}. Give it one for each series.")
    return table.reindex(columns=series)


def require_regressors(sample: Sample, missing_lags: Array | None = None) -> None:
    """Refuse missing regressors in rows that have an outcome."""
    observed = ~np.isnan(np.asarray(sample.tables["endog"]).reshape(len(sample), -1)).all(axis=1)
    if missing_lags is not None:
        observed &= ~missing_lags[-len(sample) :]
    for name in sample.tables.keys() & {"exog", "offset"}:
        if not np.isnan(np.asarray(sample.tables[name])).any():
            continue
        regressors.require_known(
            name,
            sample[name],
            observed,
            "where the outcome is observed. To skip such rows and keep their time steps, set the "
            "outcome to NaN there: y.where(exog.notna().all(axis=1)). Rows at the start that a "
            "lag left empty can simply be cut off.",
        )
