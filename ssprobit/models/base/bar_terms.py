"""A formula's bar terms as a constructor's `components` and `groups`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ssprobit.data import tables, units
from ssprobit.data.formula import Formula
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.options import pick
from ssprobit.specification.components import random_effects
from ssprobit.specification.components.random_effects import RandomEffects


def add_to(
    kwargs: dict[str, Any], formula: Formula, data: Any, subset: Any, unit_column: str | None
) -> dict[str, dict[str, str]]:
    """Add the bar terms to `kwargs`. Return the columns in which new rows have their groups."""
    if formula.bars:
        own = [
            RandomEffects(":".join(bar.columns), formula.columns_of(bar.slopes), bar.correlated)
            for bar in formula.bars
        ]
        others = kwargs.get("components") or []
        kwargs["components"] = [*own, *others] if isinstance(others, list | tuple) else others
    effects, given = random_effects.split(kwargs.get("components"))[0], kwargs.get("groups")
    if not effects:
        return {}

    frame = tables.with_levels(pd.DataFrame(tables.as_table("data", data)))
    if given is None or isinstance(given, str | list | tuple):
        given = {name: name for name in ([given] if isinstance(given, str) else given or ())}
    elif not isinstance(given, Mapping):
        given = dict(units.as_table("groups", given, len(frame)).items())
    groups, of_unit = dict(given), {unit_column, "unit" if kwargs.get("unit") is not None else None}
    for each in effects:
        is_whole = each.group in groups or each.group in frame
        names = [each.group] if is_whole else each.group.split(":")
        groups.update({name: name for name in names if name not in {*groups, *of_unit}})
    if not groups:
        return {}

    columns = {name: each for name, each in groups.items() if isinstance(each, str)}
    for name, column in columns.items():
        pick("column for a group:", column, list(frame))
        groups[name] = frame[column]
    table = units.as_table("groups", groups, len(frame))
    kwargs["groups"] = table if subset is None else table.set_axis(frame.index).loc[subset]
    kwargs["groups"] = kwargs["groups"] if columns else _as_given(kwargs["groups"], groups)
    return {"groups": columns}


def refuse_lag_within_members(formula: Formula, unit_column: str | None) -> None:
    """Refuse a formula's own lag of the outcome beside an intercept for the same units."""
    within = {*formula.lags_within, unit_column} if formula.lagged.any() else set()
    if any(within.issuperset(bar.columns) for bar in formula.bars):
        raise SpecificationError(
            "A lag of the outcome meets a random intercept. Each unit's first outcome depends on "
            "that intercept, which overstates the lag's coefficient. In place of the formula's "
            "lag, pass unit=, time= and lags= to DynamicProbit, which then adds the first outcome "
            "as a regressor. Or pass first_outcome=False to fit the model as it stands."
        )


def refusal(model: str) -> SpecificationError:
    return SpecificationError(
        f"{model} has no random effects. Bar terms need DynamicProbit, OrderedDynamicProbit or "
        "UnobservedComponentsProbit. For a logical or, write I(a | b)."
    )


def _as_given(table: pd.DataFrame, groups: dict[str, Any]) -> Any:
    """Labels that came without an index have none to be aligned by."""
    return table if tables.has_labels(groups) else {x: each.to_numpy() for x, each in table.items()}
