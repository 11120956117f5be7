"""The variables that a user may set, and the constructor's regressors that they then give."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import averages, regressors, tables
from ssprobit.data.formulas import formula_steps
from ssprobit.data.formulas.formula import Formula
from ssprobit.data.formulas.formula_steps import Steps
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.results.inference import Inference
from ssprobit.runtime.options import pick
from ssprobit.runtime.types import Array

CENTRES: dict[str, Any] = {
    "mean": np.average,
    "median": averages.median,
    "zero": lambda *_, **__: 0.0,
}


class Variables(NamedTuple):
    data: pd.DataFrame  # of the whole history
    names: list[Any]  # the columns that can be set
    categories: dict[Any, list[Any]]  # of those that have some
    table: Callable[[pd.DataFrame], Table]
    formula: Formula | None = None  # if that is what reads them
    with_formula: Callable[[Formula], Callable[[pd.DataFrame], Table]] | None = None
    steps: Sequence[Steps] = ()  # of the formula, which are columns of the data

    @classmethod
    def of(cls, inference: Inference, by: str | None) -> "Variables":
        """Take the variables of any formula and then any `lags=`, or else the design's columns."""
        call, sample = inference.specification.call, inference.history.whole.sample
        template = inference.specification.regressors(sample)
        if template is None:
            raise DataError("The model has no regressors, so none can be set or moved.")
        if by == "column" or call.formula is None:
            return cls._columns(template, call.regressor_columns)
        formula, data = call.formula, sample["exog"]
        names = [each for each in formula.regressor_columns if each not in formula.outcome_columns]
        categories = {name: found for name in names if (found := _categories(formula, name))}
        names = [each for each in names if each in categories or data[each].dtype.kind in "biuf"]
        lags = template.iloc[:, len(formula.lagged) :].set_axis(data.index)

        def with_formula(own: Formula) -> Callable[[pd.DataFrame], Table]:
            def table(changed: pd.DataFrame) -> Table:
                design = own.design(sample.replacing("exog", changed[own.training.columns]))
                return design.assign(**{str(x): changed[x].to_numpy() for x in lags})

            return table

        both = data.assign(**{str(name): x.to_numpy() for name, x in lags.items()})
        return cls(both, [*names, *lags], categories, with_formula(formula), formula, with_formula)

    @classmethod
    def _columns(cls, template: Table, used: list[Any] | None) -> "Variables":
        frame = pd.DataFrame(template)
        if used is None:
            frame = pd.DataFrame(
                regressors.read("exog", template), columns=regressors.names(template)
            )

        def table(changed: pd.DataFrame) -> Table:
            named = used is not None and isinstance(template, pd.DataFrame)
            return changed if named else tables.shaped_like(template, changed.to_numpy())

        return cls(frame, list(frame) if used is None else used, {}, table)

    @property
    def numeric(self) -> dict[Any, Array]:
        """The variables that are numbers, and not constant."""
        names = (name for name in self.names if name not in self.categories)
        found = {name: self.data[name].to_numpy(float, na_value=np.nan) for name in names}
        return {name: x for name, x in found.items() if np.nanmax(x) > np.nanmin(x)}

    def name(self, key: Any) -> Any:
        if not self.names:
            raise DataError(f"{key!r} is no regressor. For a random effect's label use predict_at.")
        return self.names[pick("regressor", key, self.names)]

    def centred(self, at: str, shares: Array) -> pd.DataFrame:
        """Return the data with every number at one of the `CENTRES`, or else as they are."""
        held = self.data.copy()
        for name, values in self.numeric.items() if at in CENTRES else ():
            known = ~np.isnan(values)
            held[name] = CENTRES[at](values[known], weights=shares[known].sum(axis=1)) + 0 * values
        return held

    def set(self, held: pd.DataFrame, values: Mapping[Any, Any]) -> pd.DataFrame:
        """Return some data with other values of some variables, wherever those are known."""
        changed = held.copy()
        for name, value in values.items():
            column, kind = pd.Series(value, held.index), self.data[name].dtype
            if name in self.categories and not np.isin([value], self.categories[name]).all():
                pick(f"category of {name!r}:", str(value), [*map(str, self.categories[name])])
            if name not in self.categories and column.dtype.kind not in "biuf":
                raise DataError(f"{name!r} is a number, and cannot be set to {value!r}.")
            if isinstance(kind, pd.CategoricalDtype):
                column = column.astype(kind)
            is_known = self.data[name].notna().to_numpy()
            changed[name] = column.array if is_known.all() else column.where(is_known).array
        return changed

    def with_steps(self, held: pd.DataFrame, inference: Inference) -> "Variables":
        """Make a variable of each step in a number, such as ``I(age >= 65)``, at some data."""
        if self.formula is None or self.with_formula is None:
            return self._replace(data=held)
        sample = inference.history.whole.sample.replacing(
            "exog", held[self.formula.training.columns]
        )
        twin, columns, steps = formula_steps.apart(self.formula, sample, set(self.categories))
        data = held.assign(**columns)
        return self._replace(data=data, table=self.with_formula(twin), steps=steps)

    def at_level(self, steps: Steps, k: int) -> pd.DataFrame:
        """Return the data with some steps at one of their levels, wherever those are known."""
        rows = steps.levels.iloc[[k] * len(self.data)].set_axis(self.data.index)
        is_known = self.data[list(rows)].notna().all(axis=1)
        return self.data.assign(**{str(x): rows[x].where(is_known).array for x in rows})


def _categories(formula: Formula, name: Any) -> list[Any] | None:
    """Labels are categories, even if the formula only compares them."""
    column = formula.training[name]
    if (found := formula.categories(name)) or column.dtype.kind != "O":
        return found
    return pd.Categorical(column).remove_unused_categories().categories.tolist()
