"""Read new rows in the form of those that a model was built from."""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import labels, outcomes, regressors, tables
from ssprobit.data.formula import Formula
from ssprobit.data.sample import Sample
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError, SpecificationWarning, warn
from ssprobit.models.rebuilding.blueprint import Blueprint
from ssprobit.runtime.options import check_options


def observed_rows(blueprint: Blueprint, last: Sample, given: dict[str, Any]) -> Sample:
    """Read outcomes and regressors that follow `last`."""
    data, index = _read(blueprint, last, given, None)
    if index is not None and labels.is_default(index) and last.labels.index.dtype.kind != "i":
        index = None
    return Sample(data, last.labels.following(len(data["endog"]), index, None))


def future_rows(
    blueprint: Blueprint, last: Sample, given: dict[str, Any], count: int, position: int, index: Any
) -> Sample:
    """Read the regressors of `count` rows without outcomes, which follow `last`."""
    data, found = _read(blueprint, last, given, count)
    if found is not None and labels.is_default(found):
        found = None
    if index is not None:
        try:
            return Sample(data, last.labels.following(count, index, position))
        except DataError:  # free-form labels, which only the output will carry
            found = None
    try:
        return Sample(data, last.labels.following(count, found, position))
    except DataError as error:  # statsmodels ignores these labels, and scripts rely on that
        warn(
            f"The labels of exog are ignored, and its rows taken in order. {error}",
            SpecificationWarning,
        )
        return Sample(data, last.labels.following(count, None, position))


def unrelated_rows(blueprint: Blueprint, like: Sample, given: dict[str, Any]) -> Sample:
    """Read another sample with the same columns."""
    data, index = _read(blueprint, like, given, None)
    return Sample(data, labels.label(index, len(data["endog"])))


def _read(
    blueprint: Blueprint, like: Sample, given: dict[str, Any], future: int | None
) -> tuple[dict[str, Table], pd.Index | None]:
    """Return the tables and their index. A `future` count of rows has no outcomes."""
    given = {name: value for name, value in given.items() if value is not None}
    if "exog" in given and "exog" not in like.tables:
        raise DataError("exog was given, but the model was built without it. Leave it out.")
    check_options("the new rows", given, list(like.tables))
    formula, template = blueprint.formula, like.tables["endog"]
    if formula and "exog" not in given and isinstance(given.get("endog"), pd.DataFrame):
        given = {"exog": given["endog"], "endog": formula.outcome(given["endog"])}
    if future is None:
        endog = tables.matched("endog", given.get("endog"), template, None)
        if not len(endog):
            raise DataError("endog has no rows. Pass at least one, though it may be NaN.")
    else:
        endog = np.full((future, *template.shape[1:]), np.nan)

    found = {"endog": endog}
    for name in list(like.tables)[1:]:
        if formula:
            found[name] = _formula_data(formula, given.get(name), endog, future is None)
        else:
            found[name] = tables.matched(name, given.get(name), like.tables[name], len(endog))
    index = labels.shared_index({name: _if_labelled(name, table) for name, table in found.items()})

    if blueprint.coded:
        values = outcomes.read(endog, blueprint.codings)[0]
    else:
        values = regressors.read("endog", endog)
    data = {"endog": tables.shaped_like(template, values)}
    for name in list(like.tables)[1:]:
        data[name] = found[name] if formula else _converted(name, found[name], like.tables[name])
    return data, index


def _if_labelled(name: str, table: Table) -> Table:
    """Strip a default index from regressors, since it says nothing about which rows they are."""
    bare = name != "endog" and tables.is_pandas(table) and labels.is_default(table.index)
    return np.empty(len(table)) if bare else table


def _converted(name: str, table: Table, template: Table) -> Table:
    """Give new regressors the container and the types of the old ones."""
    types = template.dtypes if tables.is_pandas(template) else template.dtype
    if template.ndim > 2:
        return np.array(table).reshape(-1, *template.shape[1:])
    if any(each.kind not in "biuf" for each in np.atleast_1d(np.array(types, dtype=object))):
        alike = isinstance(table, type(template)) and table.ndim == template.ndim
        return table.copy() if alike else tables.shaped_like(template, np.array(table))
    floats = tables.shaped_like(template, regressors.read(name, table))
    if np.isnan(np.asarray(floats)).any():
        return floats
    typed = floats.astype(types)
    return typed if np.array_equal(typed, floats) else floats


def _formula_data(formula: Formula, data: Any, endog: Table, observed: bool) -> pd.DataFrame:
    """Return the columns that a formula reads. Those of the outcome may be absent."""
    training, count = formula.training, len(endog)
    needed = [label for label in formula.regressor_columns if label not in formula.outcome_columns]
    if needed:
        found = tables.matched("exog", data, training[needed], count)
        if not isinstance(found, pd.DataFrame):
            index = getattr(found, "index", None)
            found = pd.DataFrame(np.reshape(np.array(found), (count, -1)), index, needed)
        frame = found.infer_objects()
    else:
        frame = pd.DataFrame(index=data.index if tables.is_pandas(data) else pd.RangeIndex(count))
    series = dict(zip(formula.outcome_names, np.asarray(endog).reshape(count, -1).T, strict=True))
    for label in formula.outcome_columns:
        if isinstance(data, pd.DataFrame) and label in data and observed:
            frame[label] = data[label].to_numpy()
        else:
            frame[label] = series.get(label, np.nan)
    return frame[training.columns]
