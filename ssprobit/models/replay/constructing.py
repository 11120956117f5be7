"""Run a constructor again on other rows.

This spares a subclass a `clone` method, and lets whatever it builds from the length of the sample,
such as a time trend, continue into a forecast.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import outcomes
from ssprobit.data.categories import Categories
from ssprobit.data.sample import Sample
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.specification.model.constructor_call import Arguments, ConstructorCall


def construct(call: ConstructorCall, sample: Sample, into: Any = None) -> Any:
    """Return the model of `sample`."""
    arguments = _arguments(call, sample)
    model = object.__new__(call.cls) if into is None else into
    model._call, model._sample = replace(call, settings=dict(call.settings)), sample
    if call.formula is not None:
        model._missing_lags = call.formula.missing_lags(arguments[call.slots["exog"]])
    positional = [arguments.pop(k) for k in range(len(arguments)) if k in arguments]
    with explaining(call.cls, len(sample)):
        model.__init__(*positional, **arguments)
    return model


@contextmanager
def explaining(cls: Any, nobs: int) -> Iterator[None]:
    """Tell a user why their code ran again, should it fail."""
    try:
        yield
    except Exception as error:
        if isinstance(error, DataError | SpecificationError) or cls._IS_BUILT_IN:
            raise
        raise SpecificationError(
            f"To reach other rows, the constructor of {cls.__name__} ran again on {nobs} rows, "
            f"where future outcomes are NaN, and failed with {type(error).__name__}: {error}. Pass "
            "it everything that has a value for each row, let it accept missing outcomes, or "
            "define clone()."
        ) from error


def _arguments(call: ConstructorCall, sample: Sample) -> Arguments:
    full = call.with_preamble(sample)
    if call.spelling is not None:
        full = full.replacing("endog", outcomes.spelt(full["endog"], [call.spelling[::-1]]))
    elif call.coded and isinstance(call.codings[0], Categories):
        full = full.replacing("endog", outcomes.spelt(full["endog"], call.codings))
    data = {slot: full[name] for name, slot in call.slots.items()}
    if call.formula is not None:
        data[call.slots["exog"]] = call.formula.design(full)
    for slot, places in call.outcome_places.items():
        data[slot] = _with_outcomes(data.get(slot), places, full)
    for slot, container in call.containers.items():
        data[slot] = _CONTAINERS[container](data[slot])
    if call.dates_slot is not None:
        data[call.dates_slot] = sample.labels.index
    return {**call.arguments, **data}


def _with_outcomes(table: Table | None, places: list[tuple[Any, int]], sample: Sample) -> Table:
    """Put outcomes back among the other columns. Without a position they stand alone."""
    for (position, label), series in places:
        values = np.array(sample.tables["endog"]).reshape(len(sample), -1)[:, series]
        if position is None:
            return pd.Series(values, sample.labels.index, name=label) if label else values
        if label is None:
            rest = np.empty((len(sample), 0)) if table is None else table
            table = np.insert(rest.astype(float), position, values, axis=1)
        else:
            table = pd.DataFrame(index=sample.labels.index) if table is None else table
            table.insert(position, label, values)
    return table


def _as_polars(table: Table) -> Any:
    polars = importlib.import_module("polars")
    if isinstance(table, pd.Series):
        return polars.Series(table.name, table.tolist())
    return polars.DataFrame([_as_polars(column) for _, column in table.items()])


_CONTAINERS: dict[str, Any] = {
    "dict": lambda frame: {label: column.to_numpy() for label, column in frame.items()},
    "dict of series": lambda frame: dict(frame.items()),
    "list": lambda table: table.tolist(),
    "polars": _as_polars,
    "time last": lambda table: np.moveaxis(table, 0, -1),
}
