"""A formula's steps in numbers, such as ``I(age >= 65)``, which have no slope."""

import ast
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from ssprobit.data.formulas.formula import Formula
from ssprobit.data.sample import Sample


class Step(NamedTuple):
    code: str
    column: str  # that stands for it
    levels: list[Any]
    values: pd.Series


def apart(formula: Formula, sample: Sample, others: Collection[Any]) -> tuple[Formula, list[Step]]:
    """Return a formula with the same design, which reads each step from a column of its own.

    Terms in the `others`, or in dummies, are left to move with those.
    """
    steps, own = list[Step](), dict[str, Any]()
    for code in formula.transformed:
        columns = [x for x in formula.columns_in(code) if x not in formula.outcome_columns]
        if any(x in others or formula.training[x].nunique() <= 2 for x in columns):
            continue
        known = formula.value(code, None)
        if known is not None and (known.dtype.kind in "bO" or known.nunique() == 2):
            levels = pd.Categorical(known).remove_unused_categories().categories.tolist()
            own[column := f"_step_{len(steps)}"] = known.array
            steps.append(Step(code, column, levels, formula.value(code, sample)))  # type: ignore[arg-type]
    if not steps:
        return formula, steps
    twin = formula.changed(training=formula.training.assign(**own))
    twin.rewritings.update({each.code: _reading(each.code, each.column) for each in steps})
    return twin, steps


def _reading(code: str, column: str) -> str:
    """Keep any contrasts that `C` was given."""
    node = ast.parse(code, mode="eval").body
    if not (isinstance(node, ast.Call) and ast.unparse(node.func) == "C"):
        return column
    node.args[0] = ast.Name(column)
    return ast.unparse(node)
