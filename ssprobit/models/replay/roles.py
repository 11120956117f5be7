"""Find which of a constructor's arguments are data, from what reached the base class."""

import copy
import inspect
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.core.system import MATRICES
from ssprobit.data import labels, outcomes, tables
from ssprobit.data.outcomes import Coding
from ssprobit.data.sample import SHARED_NAMES, Sample
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.runtime.options import listed
from ssprobit.specification.model.constructor_call import Arguments, ConstructorCall

_SETTINGS = ("categories", "lags", "time_varying")  # lists that may be as long as a short sample


def by_name(cls: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Arguments:
    """Return the arguments of a call to the constructor."""
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1 : len(args) + 1]
    named = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    keys = named if len(named) == len(args) else range(len(args))
    return {**dict(zip(keys, args, strict=True)), **kwargs}


def capture(
    model: Any, arguments: Arguments, passed: dict[str, Any], clean: Sample, codings: list[Coding]
) -> tuple[ConstructorCall, Sample]:
    """Tell a constructor's data from its other arguments.

    `passed` holds what the constructor handed to the base class, and `clean` what that became.
    """
    direct = {
        name: name if arguments.get(name) is data else key  # two may be the same small number
        for name, data in passed.items()
        for key, value in arguments.items()
        if value is data and data is not None and (key == name or np.ndim(data))
    }
    slots = {name: key for name, key in direct.items() if name in clean.tables}
    static = {key: value for key, value in arguments.items() if key not in slots.values()}
    static.pop(direct.get("dates"), None)
    for key in (direct[name] for name in MATRICES if name in direct):
        # What varies over time is then an edit, whose new values a forecast asks for.
        if np.ndim(static[key]) and np.shape(static[key])[-1] == len(clean) > model.k_states:
            static[key] = np.asarray(static[key])[..., :1]

    found = _Candidates(static, clean, codings, model.k_states, _declared(model))
    data = {name: clean.tables[name] for name in ("endog", *slots)}
    places = found.take_outcomes(whole_arguments="endog" not in slots)
    if "endog" not in slots and not places and (key := found.raw_outcomes(arguments)) is not None:
        slots["endog"], data["endog"] = key, found.take_raw(key)
    elif found.raw is not None:
        data["endog"] = found.raw
    others = found.rest(len(data["endog"]))
    if "exog" not in slots and ("exog" in others or len(others) == 1):
        slots["exog"] = "exog" if "exog" in others else next(iter(others))
        data["exog"] = others.pop(slots["exog"])
    for key, table in others.items():
        slots[str(key)], data[str(key)] = key, table

    if model._overrides("clone"):  # which takes them in any case
        data = {**clean.tables, **data}

    sample, preamble = _split(data, clean)
    used = {*slots.values(), *places}
    call = ConstructorCall(
        type(model),
        {key: _private_copy(value) for key, value in static.items() if key not in used},
        slots,
        codings if found.spelling is None else [outcomes.coding_of(*found.spelling)],
        coded=found.raw is None,
        preamble=preamble,
        outcome_places=places,
        containers={key: kind for key, kind in found.containers.items() if key in used},
        regressor_columns=_reached(data.get("exog"), clean, slots.get("exog") in places),
        dates_slot=direct.get("dates"),
        spelling=found.spelling,
        extras=[name for name in SHARED_NAMES if name in direct and name in clean.tables],
    )
    return call, sample


def _declared(model: Any) -> Collection[str] | None:
    names = () if model._IS_BUILT_IN else model.data_arguments
    if names is None:
        return None
    parameters = inspect.signature(type(model).__init__).parameters
    is_open = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    if isinstance(names, str) or not (is_open or set(names) <= set(parameters)):
        raise SpecificationError(
            f"data_arguments is {names!r}, and it must be a tuple of names among the arguments of "
            f"the constructor: {listed(list(parameters)[1:])}."
        )
    return names


class _Candidates:
    """The arguments that have the sample's rows, or a few more, and did not reach the base."""

    def __init__(
        self,
        arguments: Arguments,
        clean: Sample,
        codings: list[Coding],
        k_states: int,
        declared: Collection[str] | None,
    ) -> None:
        self._clean, self._codings = clean, codings
        self._outcomes = np.asarray(clean.tables["endog"]).reshape(len(clean), -1)
        self.tables: dict[Any, Table] = {}
        self.containers: dict[Any, str] = {}
        self.raw: Table | None = None  # the outcomes, if the constructor recodes numbers
        self.spelling: tuple[Any, Any] | None = None  # or its words for 0 and 1
        for key, value in arguments.items():
            if declared is None:
                if key not in _SETTINGS and (key in ("endog", "exog") or len(clean) > k_states):
                    self._consider(key, value)
            elif key in declared and value is not None:
                self._consider(key, value)
                if key not in self.tables:
                    raise DataError(
                        f"{key} is among data_arguments, so it must be a table with a value for "
                        f"each of the {len(clean)} rows."
                    )

    def take_outcomes(self, whole_arguments: bool) -> dict[Any, list[tuple[Any, int]]]:
        """Remove every column that is a series of outcomes, and return where each was."""
        places: dict[Any, list[tuple[Any, int]]] = {}
        one_series = self._outcomes.shape[1] == 1
        for key, table in list(self.tables.items()):
            if table.ndim == 1 and whole_arguments and not one_series:
                if (series := self._series_in(table, None)) is not None:
                    places[key] = [((None, getattr(table, "name", None)), series)]
                    del self.tables[key]
            elif table.ndim == 2 and not (whole_arguments and self._fits(table)):
                frame, named = pd.DataFrame(table), isinstance(table, pd.DataFrame)
                found = [
                    ((j, label if named else None), series)
                    for j, (label, column) in enumerate(frame.items())
                    if (series := self._series_in(column, label if whole_arguments else None))
                    is not None
                ]
                if found:
                    gone = [position for (position, _), _ in found]
                    kept = np.setdiff1d(range(frame.shape[1]), gone)
                    places[key] = found
                    self.tables[key] = table.iloc[:, kept] if named else table[:, kept]
        return places

    def raw_outcomes(self, arguments: Arguments) -> Any:
        """Return the argument that the constructor made the outcomes of."""
        fitting = [key for key, table in self.tables.items() if self._fits(table)]
        same = (key for key in fitting if self._series_in(self.tables[key], None) is not None)
        name = getattr(self._clean.tables["endog"], "name", None)
        named = (key for key in fitting if name and getattr(arguments[key], "name", None) == name)
        likely = [*(["endog"] if "endog" in fitting else []), *same, *named, *fitting]
        return likely[0] if likely else None

    def take_raw(self, key: Any) -> Table:
        raw = self.tables.pop(key)
        self._recoded(raw)
        return tables.shaped_like(raw, self._outcomes) if self.raw is None else self.raw

    def rest(self, rows: int) -> dict[Any, Table]:
        """Return the other data. What is longer than the outcomes is no part of the sample."""
        return {key: each for key, each in self.tables.items() if each.size and len(each) <= rows}

    def _consider(self, key: Any, value: Any) -> None:
        nobs, container = len(self._clean), None
        if isinstance(value, np.ndarray) and value.ndim > 1 and len(value) < nobs:
            value, container = np.moveaxis(value, -1, 0), "time last"
        elif isinstance(value, dict) and value and all(map(tables.is_table, value.values())):
            container = "dict of series" if tables.has_labels(value) else "dict"
        elif type(value).__module__.startswith("polars"):
            container = "polars"
        elif isinstance(value, list | tuple):
            container = "list"
        elif not (tables.is_pandas(value) or isinstance(value, np.ndarray)):
            return
        try:
            table = tables.as_table(str(key), value)
        except ValueError:  # ragged
            return
        if table.ndim and nobs <= len(table) <= 2 * nobs:
            self.tables[key] = table.copy()
            self.containers.update({key: container} if container else {})

    def _fits(self, table: Table) -> bool:
        return table.size // len(table) == self._outcomes.shape[1]

    def _series_in(self, column: Table, label: Any) -> int | None:
        """Return the series that a column is, or that a column under this label was recoded to."""
        if column.ndim > 1:
            return None
        endog, nobs = self._clean.tables["endog"], len(self._clean)
        names = list(getattr(endog, "columns", [getattr(endog, "name", None)]))
        for series, coding in enumerate(self._codings if len(column) == nobs else ()):
            try:
                values = outcomes.read(column, [coding])[0][:, 0]
            except DataError:
                continue
            if np.array_equal(values, self._outcomes[:, series], equal_nan=True):
                return series
        if isinstance(label, str) and names == [label]:
            self._recoded(column)
            return 0
        return None

    def _recoded(self, raw: Table) -> None:
        try:
            self.raw = raw.astype(float)
        except (TypeError, ValueError):
            words = np.asarray(raw).ravel()[-self._outcomes.size :]
            no, yes = (words[self._outcomes.ravel() == k] for k in (0, 1))
            if self._outcomes.shape[1] == 1 and len(set(no)) == len(set(yes)) == 1:
                self.spelling = no[0], yes[0]


def _reached(exog: Table | None, clean: Sample, shared: bool) -> list[Any] | None:
    """Return the columns of a frame that the base class got. None stands for all of them."""
    if not shared or exog is None:
        return None
    base = clean.tables.get("exog", np.empty((len(clean), 0)))
    frame, given = pd.DataFrame(exog), np.asarray(pd.DataFrame(base))
    numeric = frame.select_dtypes(["number", "bool"]).iloc[len(frame) - len(clean) :]
    return [
        label
        for each in given.T
        for label, column in numeric.items()
        if np.array_equal(column.to_numpy(float, na_value=np.nan), each, equal_nan=True)
    ]


def _split(data: dict[str, Table], clean: Sample) -> tuple[Sample, Sample | None]:
    """Return the rows that the model has, and any before them."""
    size = len(data["endog"])
    if size == len(clean) and clean.labels.pandas:
        return Sample(data, clean.labels), None
    indexes = [table.index for table in data.values() if tables.is_pandas(table)]
    index = next((each for each in indexes if len(each) == size), None)
    lost = size - len(clean)
    if index is None or (labels.is_default(index) and not lost and not clean.labels.pandas):
        rows = replace(clean.labels, index=pd.RangeIndex(-lost, len(clean)))
    else:
        rows = replace(
            labels.label(index, size, given=clean.tables), spelling=clean.labels.spelling
        )
    padded = {name: _padded(table, size) for name, table in data.items()}
    whole = Sample(padded, rows)
    return whole.rows(lost), whole.rows(0, lost) if lost else None


def _padded(table: Table, size: int) -> Table:
    """Lengthen a table that came without the leading rows, by repeating its first row."""
    lead = [tables.rows(table, 0, 1)] * (size - len(table))
    return tables.stack([*lead, table]) if lead else table


def _private_copy(value: Any) -> Any:
    mutable = isinstance(value, np.ndarray | list | dict) or tables.is_pandas(value)
    return copy.deepcopy(value) if mutable else value
