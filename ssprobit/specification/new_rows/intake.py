"""Read new rows in the form of those that a model was built from."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import dates, labels, regressors, tables, units, zero_weights
from ssprobit.data import sample as samples
from ssprobit.data.formulas.formula import Formula
from ssprobit.data.labels import Labels
from ssprobit.data.sample import EXTRAS, Sample
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError, SpecificationWarning, warn
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import check_options, listed
from ssprobit.runtime.types import Array
from ssprobit.specification.model.constructor_call import ConstructorCall


def observed_rows(
    call: ConstructorCall, last: Sample, given: dict[str, Any], position: int
) -> Sample:
    """Read outcomes and regressors that follow `last`."""
    data, index = _read(call, last, given, None)
    if index is not None and labels.is_default(index) and last.labels.index.dtype.kind != "i":
        index = None
    return Sample(
        data,
        last.labels.following(
            len(data["endog"]), index, position if last.labels.only_name else None
        ),
    )


def future_rows(
    call: ConstructorCall,
    last: Sample,
    given: dict[str, Any],
    count: int,
    position: int,
    index: Any,
) -> Sample:
    """Read the regressors of `count` rows without outcomes, which follow `last`."""
    given = _in_order_of_time(last.labels, given)
    data, found = _read(call, last, given, count, index)
    _check_first_rows(last.labels, given.get("exog"), count, position)
    if found is None and last.tables.keys() & units.LABELS:  # so that new["p"] = forecast aligns
        found = next((x.index for x in given.values() if tables.is_pandas(x)), None)
        found = found if found is not None and len(found) == count else None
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


def unrelated_rows(
    call: ConstructorCall, like: Sample, given: dict[str, Any], dates: Any, freq: Any
) -> tuple[Sample, ConstructorCall]:
    """Read another sample with the same columns, and return the call that builds its model."""
    data, index = _read(call, like, given, None, dates)
    count = len(data["endog"])
    if dates is not None:
        index = labels.from_argument(dates, count)
    elif index is None and any(map(tables.is_columnar, given.values())):
        index = pd.RangeIndex(count)
    spelling = like.labels.spelling
    found = labels.label(index, count, freq, like.tables, spelling)
    sample, call = Sample(data, replace(found, spelling=spelling)), call.on_other_data()
    timed = samples.with_times_of_index(sample) if call.cls._IS_BUILT_IN else sample
    return timed, call if timed is sample else call.timed_by_index(timed)


def chosen_rows(
    call: ConstructorCall,
    like: Sample,
    rows: Any,
    given: dict[str, Any],
    count: int,
    has_lags: bool,
) -> tuple[Sample, set[str]]:
    """Read rows at any times, with the outcomes that they hold if the model `has_lags`.

    A time, a unit or a group that they lack has a stand-in, and its name is returned.
    """
    given = _separated(call, {"exog": rows, **given}, False)
    if (
        "index_step" in call.settings
        and tables.is_pandas(rows)
        and not labels.is_default(rows.index)
    ):
        given.setdefault("time", rows.index)
    absent = like.tables.keys() & {"time", "unit"} - given.keys()
    given |= {name: pd.Index(like.tables[name])[[-1] * count] for name in absent}
    if (groups := like.tables.get("groups")) is not None:
        own = (
            dict(units.as_table("groups", given["groups"], count).items())
            if "groups" in given
            else {}
        )
        given["groups"] = {
            x: np.asarray(own[x]) if x in own else groups[x].array[[-1] * count] for x in groups
        }
        absent |= set(groups) - set(own)
    if "exog" not in like.tables and isinstance(rows, pd.DataFrame):
        del given["exog"]  # which brought only times, labels or lags
    if has_lags and "endog" not in given and isinstance(rows, pd.DataFrame):
        formula, name = call.formula, getattr(like.tables["endog"], "name", None)
        if formula and set(formula.outcome_columns) <= set(rows):
            given["endog"] = formula.outcome(rows)
        elif name in rows:
            given["endog"] = rows[name]
    data = _read(call, like, given, None if "endog" in given else count)[0]
    return Sample(data, like.labels.following(count, None, len(like))), absent


def require_known(unknown: Array) -> None:
    """Refuse a forecast of which some entries are marked."""
    if unknown.any():
        raise DataError(
            f"A regressor is missing at step {unknown.any(axis=1).argmax() + 1} of the forecast. "
            "exog needs every future value that the forecast reads, under the column's name in the "
            "sample. A lag of the outcome needs that outcome, unless all later ones are missing. "
            "With time, a lag needs the rows of the periods in between."
        )


def _check_first_rows(last: Labels, exog: Any, count: int, position: int) -> None:
    """Regressors that enter through lags may stop early, but must start right after the sample."""
    is_short = tables.is_pandas(exog) and len(exog) < count and not labels.is_default(exog.index)
    if not (is_short and last.pandas and last.step is not None):
        return
    expected = last.following(len(exog), None, position).index
    if not last.following(len(exog), exog.index, position).index.equals(expected):
        raise DataError(
            f"exog starts at {exog.index[0]}, and the forecast at {expected[0]}. Label a lagged "
            "regressor's values by their own dates, and not by those that they help to forecast."
        )


def _read(
    call: ConstructorCall,
    like: Sample,
    given: dict[str, Any],
    future: int | None,
    named: Any = None,
) -> tuple[dict[str, Table], pd.Index | None]:
    """Return the tables and their index. A `future` count of rows has no outcomes.

    The rows may have been `named` apart from the data.
    """
    given = _separated(call, given, future is None)
    dates = given.pop("dates", None) if "dates" in call.extra_columns else None
    for name in given.keys() & {"exog", *EXTRAS} - like.tables.keys():
        raise DataError(f"{name} was given, but the model was built without it. Leave it out.")
    check_options("the new rows", given, list(like.tables)[future is not None :])
    formula, template = call.formula, like.tables["endog"]
    if future is None:
        endog = tables.matched("endog", given.get("endog"), template, None)
        if not len(endog):
            raise DataError("endog has no rows. Pass at least one, though it may be NaN.")
    else:
        check_limit("steps", future, "Look less far ahead.")
        endog = np.full((future, *template.shape[1:]), np.nan)

    if is_indexed := "index_step" in call.settings and "time" not in given:
        names = named if dates is None else dates
        given["time"] = _times_of_index(call, like, len(endog), names, given)
    found = {"endog": endog}
    for name, table in list(like.tables.items())[1:]:
        if name in call.extra_names and call.slots.get(name) is not None:
            value = given.get(name, call.settings.get(name))
            found[name] = _extra(name, value, table, len(endog), future is not None)
        elif formula and name == "exog":
            found[name] = _formula_data(formula, given.get(name), endog, future is None)
        elif name == "exog" and call.regressor_columns:
            found[name] = _frame_data(call.regressor_columns, table, given.get(name), len(endog))
        else:
            found[name] = tables.matched(name, given.get(name), table, len(endog))
            _warn_of_new_dummies(name, given.get(name), table, template)
    index = labels.shared_index(found, [x for x in found if _says_which_rows(x, found, given)])
    if dates is not None and np.size(dates) == len(endog):  # lagged regressors may have fewer rows
        index = labels.as_index(dates if tables.is_table(dates) else [dates])
    found = zero_weights.without_codes(found)

    extras = {
        x: samples.read_extra(
            x, found[x], template, call.codings, like.tables[x], spelling=like.labels.spelling
        )
        for x in call.extra_names
        if x in call.slots
    }
    if "trials" in extras or call.coded:
        values = samples.read_outcomes(endog, call.codings, extras)[0]
    else:
        values = regressors.read("endog", endog)
    data = {"endog": tables.shaped_like(template, values)}
    for name, table in list(like.tables.items())[1:]:
        as_found = name in extras or (formula and name == "exog")
        data[name] = (
            extras.get(name, found[name]) if as_found else _converted(name, found[name], table)
        )
    return data, pd.Index(data["time"], name=like.labels.index.name) if is_indexed else index


def _times_of_index(
    call: ConstructorCall, like: Sample, count: int, named: Any, given: dict[str, Any]
) -> pd.Index:
    """Where the sample's index gave its times, new rows' labels do, or else continue them."""
    own = (x.index for x in given.values() if tables.is_pandas(x) and len(x) == count)
    for index in ([] if named is None else [labels.as_index(named)]) + list(own):
        if isinstance(index, pd.MultiIndex) and isinstance(like.labels.index, pd.MultiIndex):
            return dates.as_periods(index, 12 if like.tables["time"].dt.freq == "M" else 4)
        if isinstance(dated := like.labels.read_later(index), pd.DatetimeIndex | pd.PeriodIndex):
            return dated
    return labels.continued(
        pd.Index(like.tables["time"]).sort_values(), call.settings["index_step"], count
    )


def _in_order_of_time(last: Labels, given: dict[str, Any]) -> dict[str, Any]:
    """Sort a series' future rows by their labels, if those are all later than the sample's."""
    labelled = [x for x in given.values() if tables.is_pandas(x) and len(x) > 1]
    if last.only_name or not last.pandas or not labelled:
        return given
    index = last.later_times(labelled[0].index)
    if index is None or index.is_monotonic_increasing:
        return given
    return tables.taken(given, index.argsort(), len(index))


def _separated(call: ConstructorCall, given: dict[str, Any], observed: bool) -> dict[str, Any]:
    """Return data by the sample's names, and split a frame that holds the outcomes as well."""
    given = call.by_table(given)
    for name, slot in call.slots.items():
        if name in given and call.containers.get(slot) == "time last":
            given[name] = np.moveaxis(np.asarray(given[name]), -1, 0)
    whole = given.get("endog")
    for name, column in call.extra_columns.items():
        for data in (given.get("exog"), whole):
            data = tables.with_levels(
                tables.as_table(name, data) if tables.is_columnar(data) else data
            )
            columns = data if isinstance(data, dict) else getattr(data, "columns", ())
            if isinstance(column, dict):  # the groups, each of which has its own
                found = {group: data[x] for group, x in column.items() if x in columns}
                given.update({name: {**found, **given.get(name, {})}} if found else {})
            elif isinstance(column, list):  # a side, with a column for each player
                if name not in given and all(x in columns for x in column):
                    given[name] = pd.DataFrame(tables.as_table("exog", data))[column]
            elif data is not None and name not in given and column in columns:
                given[name] = data[column]
    if not observed or "exog" in given or whole is None or tables.is_one_row(whole):
        return given
    frame = tables.as_table("endog", whole)
    if not isinstance(frame, pd.DataFrame):
        return given
    if call.formula:
        endog = call.formula.outcome(frame)
    else:
        places = sorted(call.outcome_places.get(call.slots.get("exog"), ()), key=lambda x: x[1])
        names = [label for (_, label), _ in places]
        if not names or not set(names) < set(frame):
            return given
        endog = frame[names] if len(names) > 1 else frame[names[0]]
    return {
        **given,
        "exog": whole,
        "endog": endog if tables.has_labels(whole) else np.asarray(endog),
    }


def _warn_of_new_dummies(name: str, data: Any, old: Table, endog: Table) -> None:
    """Other columns are ignored. But one more beside a set of dummies is a new team or group."""

    def is_dummy(column: pd.Series) -> bool:
        return column.dtype.kind in "biuf" and bool(column.isin([-1, 0, 1]).all() and column.any())

    if not isinstance(old, pd.DataFrame) or not isinstance(data, pd.DataFrame):
        return
    known = {*old, *getattr(endog, "columns", [getattr(endog, "name", None)]), *EXTRAS}
    new = [label for label, column in data.items() if label not in known and is_dummy(column)]
    if new and sum(is_dummy(x) and x.nunique() > 1 for _, x in old.items()) > 1:
        warn(
            f"{name} has the column {listed(new)}, which the model lacks and ignores. Give the "
            "first sample a column of zeros for it, or rate teams with PairedComparisonProbit.",
            SpecificationWarning,
        )


def _extra(name: str, data: Any, like: Table, count: int, future: bool) -> Table:
    if data is None and not (future and name in ("trials", "weights")):  # predictions need neither
        raise DataError(f"The model has {name}, so new rows need it too. Pass {name}= for each.")
    if name == "groups":
        return samples.as_column(name, data, count)
    if count == 1 and like.ndim > 1 and np.shape(data) == like.shape[1:]:  # a value for each series
        return (
            data.to_frame().T.reset_index(drop=True)
            if isinstance(data, pd.Series)
            else np.array([data])
        )
    return samples.as_column(name, np.nan if data is None else data, count)


def _says_which_rows(name: str, found: dict[str, Table], given: dict[str, Any]) -> bool:
    """Regressors under a default index do not."""
    if not (tables.has_labels(given.get(name)) and tables.is_pandas(found[name])):
        return False
    return name == "endog" or not labels.is_default(found[name].index)


def _frame_data(used: list[Any], template: Table, data: Any, count: int) -> Table:
    """Read a frame of which the base class got some columns. The others may be absent."""
    if not isinstance(template, pd.DataFrame):
        return tables.matched("exog", data, template, count)
    table = None if data is None or isinstance(data, dict) else tables.as_table("exog", data)
    names = data if isinstance(data, dict) else getattr(table, "columns", ())
    wanted = [*used, *(label for label in template if label in names and label not in used)]
    return _as_frame(data, template[wanted], count).reindex(columns=template.columns)


def _as_frame(data: Any, template: pd.DataFrame, count: int) -> pd.DataFrame:
    found = tables.matched("exog", data, template, count)
    if not isinstance(found, pd.DataFrame):
        index = getattr(found, "index", None)
        found = pd.DataFrame(np.reshape(np.array(found), (count, -1)), index, template.columns)
    return found.infer_objects()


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


def _padded(formula: Formula, data: Any, needed: list[Any], count: int) -> Any:
    """Fill in NaN for future values that only lags would read. A forecast says if it needs them."""
    optional = [label for label in needed if label in formula.only_lagged_columns]
    table = tables.as_table("exog", data) if tables.is_columnar(data) else data
    if not optional or not (table is None or isinstance(table, dict | pd.DataFrame)):
        return data
    if isinstance(table, pd.DataFrame) and (len(table) >= count or optional != needed):
        return table.assign(**{label: np.nan for label in optional if label not in table})
    columns = {} if table is None else dict(table.items())
    for label in optional:
        values = list(np.atleast_1d(columns.get(label, [])))
        if len(values) < count:
            columns[label] = [*values, *[np.nan] * (count - len(values))]
    return {label: each for label, each in columns.items() if label in needed}


def _formula_data(formula: Formula, data: Any, endog: Table, observed: bool) -> pd.DataFrame:
    """Return the columns that a formula reads. Those of the outcome may be absent."""
    training, count, data = formula.training, len(endog), tables.with_levels(data)
    needed = [label for label in formula.regressor_columns if label not in formula.outcome_columns]
    if needed:
        frame = _as_frame(
            data if observed else _padded(formula, data, needed, count), training[needed], count
        )
        for label in needed:
            if training[label].dtype.kind in "iuf" and frame[label].dtype.kind not in "biuf":
                frame[label] = regressors.read("exog", frame[label])
    else:
        frame = pd.DataFrame(index=data.index if tables.is_pandas(data) else pd.RangeIndex(count))
    table = tables.as_table("exog", data) if tables.is_columnar(data) else data
    series = dict(zip(formula.outcome_names, np.asarray(endog).reshape(count, -1).T, strict=True))
    for label in formula.outcome_columns:
        if isinstance(table, pd.DataFrame) and label in table and observed:
            frame[label] = table[label].to_numpy()
        else:
            frame[label] = series.get(label, np.nan)
        kind = training[label].dtype
        if (
            isinstance(kind, pd.CategoricalDtype)
            and frame[label].dropna().isin(kind.categories).all()
        ):
            frame[label] = frame[label].astype(object).astype(kind)
    return frame[training.columns]
