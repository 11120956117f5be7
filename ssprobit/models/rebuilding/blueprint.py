"""A record of how a model was constructed, so that it can be constructed again on other rows.

This spares users a `clone` method, and lets whatever a constructor builds from the length of the
sample, such as a time trend, continue into a forecast.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ssprobit.data import outcomes
from ssprobit.data.categories import Categories
from ssprobit.data.formula import Formula
from ssprobit.data.outcomes import Coding
from ssprobit.data.sample import Sample
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError, SpecificationError

Arguments: TypeAlias = dict[Any, Any]  # by name, or by position where there is no name


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A model's class and arguments. The arguments that are data live in a `Sample`."""

    cls: Any
    arguments: Arguments
    slots: dict[str, Any]  # which argument takes each table of the sample
    codings: list[Coding]
    coded: bool  # whether the sample's "endog" is 0/1, rather than what a constructor recodes
    settings: dict[str, Any] = field(default_factory=dict)  # defaults that the first sample set
    formula: Formula | None = None  # turns the sample's "exog" into regressors
    preamble: Sample | None = None  # leading rows that the constructor uses up, as lags
    # For arguments that hold outcomes among other things: ((position, label), series) for each.
    outcome_places: dict[Any, list[tuple[Any, int]]] = field(default_factory=dict)
    containers: dict[Any, str] = field(default_factory=dict)  # of data that were not tables
    regressor_columns: list[Any] | None = None  # those of "exog" that reached the base class
    dates_slot: Any = None
    extra_columns: dict[str, str] = field(default_factory=dict)  # that hold time, trials or offset
    spelling: tuple[Any, Any] | None = None  # the words for 0 and 1, if the constructor reads them

    def build(self, sample: Sample, into: Any = None) -> Any:
        """Construct the model on `sample`."""
        arguments = self._arguments(sample)
        model = object.__new__(self.cls) if into is None else into
        model._blueprint, model._sample = replace(self, settings=dict(self.settings)), sample
        if self.formula is not None:
            model._lacking = self.formula.lacking_lags(arguments[self.slots["exog"]])
        positional = [arguments.pop(k) for k in range(len(arguments)) if k in arguments]
        with self.explaining(sample):
            model.__init__(*positional, **arguments)
        return model

    @contextmanager
    def explaining(self, sample: Sample) -> Iterator[None]:
        """Tell a user why their code ran again, should it fail."""
        try:
            yield
        except Exception as error:
            if isinstance(error, DataError | SpecificationError) or self.is_ready_made:
                raise
            raise SpecificationError(
                f"To reach other rows, the constructor of {self.cls.__name__} ran again on "
                f"{len(sample)} rows, where future outcomes are NaN, and failed with "
                f"{type(error).__name__}: {error}. Pass it everything that has a value for each "
                "row, let it accept missing outcomes, or define clone()."
            ) from error

    @property
    def is_ready_made(self) -> bool:
        return self.cls.__module__.startswith("ssprobit.")

    def afresh(self, sample: Sample, start: int, stop: int) -> "Blueprint":
        """Return the blueprint of a model that has never seen a row outside this range."""
        formula, preamble = self.formula, self.preamble
        if formula is not None:
            formula = formula.trained_on(sample.rows(start, stop)["exog"])
        if preamble is not None:
            preamble = preamble.then([sample]).rows(start, start + len(preamble))
        return replace(self, settings={}, formula=formula, preamble=preamble)

    def with_preamble(self, sample: Sample) -> Sample:
        return sample if self.preamble is None else self.preamble.then([sample])

    def regressors(self, sample: Sample) -> Table | None:
        """Return the regressors that the constructor receives."""
        return sample.get("exog") if self.formula is None else self.formula.design(sample["exog"])

    def by_table(self, given: dict[str, Any]) -> dict[str, Any]:
        """Rename data that are given by the constructor's own keywords to the sample's tables."""
        names, renamed = {slot: name for name, slot in self.slots.items()}, {}
        for key, value in given.items():
            name = key if key in self.slots or key in ("endog", "exog") else names.get(key, key)
            if value is not None and name in renamed:
                raise DataError(f"{key} and {name} are the same data here. Pass one of them.")
            if value is not None:
                renamed[name] = value
        return renamed

    def as_dict(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "cls"}
        return {**fields, "formula": self.formula and self.formula.as_dict()}

    @classmethod
    def from_dict(cls, model_class: type, fields: dict[str, Any]) -> "Blueprint":
        formula = fields["formula"] and Formula(**fields["formula"])
        return cls(model_class, **{**fields, "formula": formula})

    def _arguments(self, sample: Sample) -> Arguments:
        full = self.with_preamble(sample)
        if self.spelling is not None:
            full = full.replacing("endog", outcomes.spelt(full["endog"], [self.spelling[::-1]]))
        elif self.coded and isinstance(self.codings[0], Categories):
            full = full.replacing("endog", outcomes.spelt(full["endog"], self.codings))
        data = {slot: full[name] for name, slot in self.slots.items()}
        if self.formula is not None:
            data[self.slots["exog"]] = self.formula.design(full["exog"])
        for slot, places in self.outcome_places.items():
            data[slot] = _with_outcomes(data.get(slot), places, full)
        for slot, container in self.containers.items():
            data[slot] = _CONTAINERS[container](data[slot])
        if self.dates_slot is not None:
            data[self.dates_slot] = sample.labels.index
        return {**self.arguments, **data}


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
