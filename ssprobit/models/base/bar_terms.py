"""A formula's bar terms as a constructor's `components` and `groups`."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ssprobit.data import tables, units
from ssprobit.data.formulas import formula_terms
from ssprobit.data.formulas.bars import Bar
from ssprobit.data.formulas.formula import Formula
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.options import pick
from ssprobit.specification.components import random_effects
from ssprobit.specification.components.random_effects import RandomEffects


def add_effects(kwargs: dict[str, Any], formula: Formula) -> None:
    if formula.bars:
        own, others = (
            [_effects(formula, bar) for bar in formula.bars],
            kwargs.get("components") or [],
        )
        kwargs["components"] = [*own, *others] if isinstance(others, list | tuple) else others


def add_groups(
    kwargs: dict[str, Any], formula: Formula, data: Any, subset: Any, unit_column: str | None
) -> dict[str, dict[str, str]]:
    """Add the random effects' labels to `kwargs`. Return the columns that new rows have them in."""
    effects, given = random_effects.split(kwargs.get("components"))[0], kwargs.get("groups")
    wanted = [*(":".join(bar.columns) for bar in formula.bars), *(each.group for each in effects)]
    if not wanted:
        return {}

    frame = tables.with_levels(pd.DataFrame(tables.as_table("data", data)))
    if given is None or isinstance(given, str | list | tuple):
        given = {name: name for name in ([given] if isinstance(given, str) else given or ())}
    elif not isinstance(given, Mapping):
        given = dict(units.as_table("groups", given, len(frame)).items())
    groups, of_unit = dict(given), {unit_column, "unit" if kwargs.get("unit") is not None else None}
    for group in wanted:
        names = [group] if group in groups or group in frame else group.split(":")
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


def _effects(formula: Formula, bar: Bar) -> RandomEffects:
    """A factor has as many effects as levels, the intercept's among them, however it is coded."""
    slopes, has_intercept = list[str](), bar.has_intercept
    for columns in formula.columns_of(bar.slopes):
        is_factor = all(re.fullmatch(r"[^:]*\[.*\]", name) for name in columns)
        is_whole = is_factor and (formula.own_design()[columns].dropna().sum(axis=1) == 1).all()
        if is_factor and "[T." in columns[0] and not has_intercept:
            if not bar.correlated:
                raise SpecificationError(
                    f"An independent effect for each level of {bar.slopes!r} needs a column for "
                    "each. Start the formula's other terms with 0 + and that factor."
                )
            has_intercept = True
        slopes += columns[1:] if is_whole and has_intercept else columns
    return RandomEffects(":".join(bar.columns), slopes, bar.correlated, intercept=has_intercept)


def refuse_lag_within_members(formula: Formula, unit_column: str | None) -> None:
    """Refuse a formula's own lag of the outcome beside an intercept for the same units."""
    within = {*formula.lags_within, unit_column} if formula.lagged.any() else set()
    is_plain = any(not formula_terms.is_grouped(x) for x in formula.lags_of_outcome)
    own = formula.own_places.names[0] if is_plain else None
    within |= {getattr(own, "name", None)}
    if any(bar.has_intercept and within.issuperset(bar.columns) for bar in formula.bars):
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
