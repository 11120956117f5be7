"""A record of how a model was constructed, so that it can be constructed again on other rows.

This spares users a `clone` method, and lets whatever a constructor builds from the length of the
sample, such as a time trend, continue into a forecast.
"""

import copy
import inspect
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ssprobit.data import labels, tables
from ssprobit.data.formula import Formula
from ssprobit.data.outcomes import Coding
from ssprobit.data.sample import Sample
from ssprobit.data.tables import Table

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

    def build(self, sample: Sample, into: Any = None) -> Any:
        """Construct the model on `sample`."""
        arguments = dict(self.arguments)
        full = sample if self.preamble is None else self.preamble.then([sample])
        for name, slot in self.slots.items():
            arguments[slot] = full[name]
        if self.formula is not None:
            arguments[self.slots["exog"]] = self.formula.design(full["exog"])
        model = object.__new__(self.cls) if into is None else into
        model._blueprint, model._sample = replace(self, settings=dict(self.settings)), sample
        positional = [arguments.pop(k) for k in range(len(arguments)) if k in arguments]
        model.__init__(*positional, **arguments)
        return model

    def afresh(self, sample: Sample, start: int, stop: int) -> "Blueprint":
        """Return the blueprint of a model that has never seen a row outside this range."""
        formula, preamble = self.formula, self.preamble
        if formula is not None:
            formula = Formula(formula.text, sample.rows(start, stop)["exog"], formula.namespace)
        if preamble is not None:
            preamble = preamble.then([sample]).rows(start, start + len(preamble))
        return replace(self, settings={}, formula=formula, preamble=preamble)

    def regressors(self, sample: Sample) -> Table | None:
        """Return the regressors that the constructor receives."""
        return sample.get("exog") if self.formula is None else self.formula.design(sample["exog"])

    def as_dict(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "cls"}
        return {**fields, "formula": self.formula and self.formula.as_dict()}

    @classmethod
    def from_dict(cls, model_class: type, fields: dict[str, Any]) -> "Blueprint":
        formula = fields["formula"] and Formula(**fields["formula"])
        return cls(model_class, **{**fields, "formula": formula})


def by_name(cls: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Arguments:
    """Return the arguments of a call to the constructor."""
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1 : len(args) + 1]
    named = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    keys = named if len(named) == len(args) else range(len(args))
    return {**dict(zip(keys, args, strict=True)), **kwargs}


def capture(
    model: Any, arguments: Arguments, passed: dict[str, Any], clean: Sample, codings: list[Coding]
) -> tuple[Blueprint, Sample]:
    """Tell a constructor's data from its other arguments.

    `passed` holds what the constructor handed to the base class, and `clean` what that became.
    """
    slots = {
        name: key
        for name, data in passed.items()
        for key, value in arguments.items()
        if value is data and name in clean.tables
    }
    others = {
        key: table
        for key, value in arguments.items()
        if key not in slots.values() and key != "dates"
        if (table := _with_rows(value, len(clean), key, model.k_states)) is not None
    }
    first = next(iter(arguments), None)
    outcome_key = "endog" if "endog" in others else first
    data, coded = {name: clean.tables[name] for name in ("endog", *slots)}, True
    if "endog" not in slots and outcome_key in others and _fits(others[outcome_key], clean):
        slots["endog"], raw = outcome_key, others.pop(outcome_key)
        try:
            data["endog"], coded = raw.astype(float), False
        except (TypeError, ValueError):
            data["endog"] = tables.shaped_like(raw, np.asarray(clean.tables["endog"]))
    if "exog" not in slots and ("exog" in others or len(others) == 1):
        slots["exog"] = "exog" if "exog" in others else next(iter(others))
        data["exog"] = others.pop(slots["exog"])
    for key, table in others.items():
        slots[str(key)], data[str(key)] = key, table

    sample, preamble = _split(data, clean)
    static = {
        key: _private_copy(value)
        for key, value in arguments.items()
        if key not in slots.values() and key != "dates"
    }
    return Blueprint(type(model), static, slots, codings, coded, preamble=preamble), sample


def _with_rows(value: Any, nobs: int, key: Any, k_states: int) -> Table | None:
    """Return a copy of `value` if it looks like data: it has the sample's rows, or a few more."""
    if not (tables.is_pandas(value) or isinstance(value, np.ndarray | list)):
        return None
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return None
    least = 1 if key in ("endog", "exog") else k_states + 1
    is_data = max(nobs, least) <= len(value) and nobs >= least and len(value) <= 2 * nobs
    return tables.as_table(str(key), value).copy() if is_data else None


def _fits(table: Table, clean: Sample) -> bool:
    return table.size // len(table) == clean.tables["endog"].size // len(clean)


def _split(data: dict[str, Table], clean: Sample) -> tuple[Sample, Sample | None]:
    """Return the rows that the model has, and any before them."""
    size = max(len(table) for table in data.values())
    if size == len(clean) and clean.labels.pandas:
        return Sample(data, clean.labels), None
    indexes = [table.index for table in data.values() if tables.is_pandas(table)]
    index = next((each for each in indexes if len(each) == size), None)
    lost = size - len(clean)
    if index is None or (labels.is_default(index) and not lost and not clean.labels.pandas):
        rows = replace(clean.labels, index=pd.RangeIndex(-lost, len(clean)))
    else:
        rows = labels.label(index, size)
    padded = {name: _padded(table, size) for name, table in data.items()}
    whole = Sample(padded, rows)
    return whole.rows(lost), whole.rows(0, lost) if lost else None


def _padded(table: Table, size: int) -> Table:
    """Lengthen a table that the constructor had already cut, by repeating its first row."""
    return tables.stack([tables.rows(table, 0, 1)] * (size - len(table)) + [table])


def _private_copy(value: Any) -> Any:
    mutable = isinstance(value, np.ndarray | list | dict) or tables.is_pandas(value)
    return copy.deepcopy(value) if mutable else value
