"""A model's class and settings, and the form in which its constructor took the data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from ssprobit.data import labels, timeline
from ssprobit.data.formulas.formula import Formula
from ssprobit.data.outcomes import Coding
from ssprobit.data.sample import RESERVED, Sample
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError

Value = TypeVar("Value")
Arguments: TypeAlias = dict[Any, Any]  # by name, or by position where there is no name


@dataclass(frozen=True, eq=False)
class ConstructorCall:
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
    # The column that holds time, trials and so on; for "groups", a mapping to each one's.
    extra_columns: dict[str, Any] = field(default_factory=dict)
    spelling: tuple[Any, Any] | None = None  # the words for 0 and 1, if the constructor reads them
    extras: list[str] = field(default_factory=list)  # of `SHARED_NAMES`, those that the base read

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The tables that are the base class's, and not regressors of a subclass."""
        return (*RESERVED, *self.extras)

    def first_sample(self, name: str, default: Callable[[], Value]) -> Value:
        """Return a default that depends on the data, as the model's first sample set it."""
        if name not in self.settings:
            self.settings[name] = default()
        return self.settings[name]

    def afresh(self, sample: Sample, start: int, stop: int) -> "ConstructorCall":
        """Return the call of a model that has never seen a row outside this range."""
        formula, preamble = self.formula, self.preamble
        if formula is not None:
            formula = formula.trained_on(sample.rows(start, stop))
        if preamble is not None:
            preamble = preamble.then([sample]).rows(start, start + len(preamble))
        return replace(self, settings={"is_window": True}, formula=formula, preamble=preamble)

    def on_other_data(self) -> "ConstructorCall":
        """Return the call for a sample that does not begin with the first one."""
        its_own = "first_sample_size", "weight_factor"
        settings = {name: x for name, x in self.settings.items() if name not in its_own}
        return replace(self, settings=settings | {"may_lack_columns": True})

    def timed_by_index(self, sample: Sample) -> "ConstructorCall":
        """Return the call for a sample whose index has holes, though the first's had none."""
        settings = {name: x for name, x in self.settings.items() if name != "step_back"}
        settings["index_step"] = labels.monthly_step(sample.labels.index)
        settings["time_unit"] = timeline.usual_unit(sample.tables["time"])
        formula = self.formula
        if formula is not None and formula.in_time:
            # The first sample's rows followed one another, whatever their labels were.
            times, count = pd.Index(sample.tables["time"]), len(formula.training)
            own = labels.continued(times, settings["index_step"], count)
            formula = formula.changed(timing=({"time": pd.Series(own)}, None))
        slots = {**self.slots, "time": "time"}
        return replace(self, slots=slots, settings=settings, formula=formula)

    def with_preamble(self, sample: Sample) -> Sample:
        return sample if self.preamble is None else self.preamble.then([sample])

    def regressors(self, sample: Sample) -> Table | None:
        """Return the regressors that the constructor receives."""
        return sample.get("exog") if self.formula is None else self.formula.design(sample)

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
    def from_dict(cls, model_class: type, fields: dict[str, Any]) -> "ConstructorCall":
        formula = fields["formula"] and Formula(**fields["formula"])
        return cls(model_class, **{**fields, "formula": formula})
