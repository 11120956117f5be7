"""A formula's steps in numbers, such as ``I(age >= 65)`` and ``C(year // 10)``."""

import ast
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data.formulas import formula_terms
from ssprobit.data.formulas.formula import Formula
from ssprobit.data.sample import Sample
from ssprobit.exceptions import DataError

_MOST_LEVELS = 100
_NUDGE = 1.234e-7  # of a variable's deviation, which crosses no threshold that it is not at


class Steps(NamedTuple):
    """Those in the same variables, which can only move together, as one band leaves another."""

    levels: pd.DataFrame  # the combinations that occur, under the names of the steps' columns
    names: list[str]  # of the change from the first to each other


def apart(
    formula: Formula, sample: Sample, others: Collection[Any]
) -> tuple[Formula, dict[str, Any], list[Steps]]:
    """Return a formula that reads each step from a column, those columns, and their groups.

    Whatever reads the `others`, or a dummy, is left to move with that.
    """
    codes: dict[str, str] = {}  # each step's expression, and the term that it is called by
    for code in formula.transformed:
        for step in _steps_in(formula, code, others):
            is_whole = step == _inside(code)
            codes[step] = code if is_whole else codes.get(step, step)
    columns = {code: f"_step_{k}" for k, code in enumerate(codes)}
    twin, groups = reading(formula, columns), dict[Any, dict[str, str]]()
    for code, column in columns.items():
        variables = *formula.columns_in(code), *formula_terms.inner_lags(f"I({code})")
        groups.setdefault(variables, {})[column] = codes[code]
    values = {column: formula.value(code, sample).array for code, column in columns.items()}
    return twin, values, [_together(twin.training, each) for each in groups.values()]


def reading(formula: Formula, columns: Mapping[str, str]) -> Formula:
    """Return a formula with the same design, which reads some expressions from these columns."""
    if not columns:
        return formula
    values = {column: formula.value(code, None).array for code, column in columns.items()}
    twin = formula.changed(training=formula.training.assign(**values))
    for code in formula.transformed:
        tree = _Replacing(columns).visit(ast.parse(code, mode="eval").body)
        twin.rewritings[code] = twin.rewritten(ast.unparse(tree))
    return twin


class _Replacing(ast.NodeTransformer):
    def __init__(self, columns: Mapping[str, str]) -> None:
        self._columns = {ast.unparse(ast.parse(code)): x for code, x in columns.items()}

    def visit(self, node: Any) -> Any:
        column = self._columns.get(ast.unparse(node)) if isinstance(node, ast.expr) else None
        return self.generic_visit(node) if column is None else ast.Name(column)


def _inside(code: str) -> str:
    node = ast.parse(code, mode="eval").body
    is_wrapped = isinstance(node, ast.Call) and ast.unparse(node.func) in ("C", "I")
    return ast.unparse(node.args[0] if is_wrapped else node)  # type: ignore[attr-defined]


def _steps_in(formula: Formula, code: str, others: Collection[Any]) -> Iterator[str]:
    """Yield the term itself; or, if it has no slope either, its comparisons of numbers."""

    def numbers_in(code: str) -> tuple[list[Any], bool]:
        own = [x for x in formula.columns_in(code) if x not in formula.outcome_columns]
        numbers = [x for x in own if x not in others and formula.training[x].nunique() > 2]
        return numbers, len(numbers) == len(own)

    (numbers, are_all), inner = numbers_in(code), _inside(code)
    if np.ndim(known := formula.value(inner, None)) != 1:
        return
    is_discrete = code.startswith("C(") or known.dtype.kind in "bO" or known.nunique() == 2
    if not (is_discrete or _is_flat(formula, inner, numbers)):
        return
    if not are_all:
        for node in ast.walk(ast.parse(inner)):
            if isinstance(node, ast.Compare) and all(numbers_in(ast.unparse(node))):
                yield ast.unparse(node)
    elif known.nunique() <= _MOST_LEVELS:
        yield inner
    elif any(formula.training[x].dtype.kind in "iuf" for x in numbers):
        raise DataError(
            f"{code} has no slope, and too many values to compare. Make it a column, or pass "
            'by="column".'
        )


def _is_flat(formula: Formula, code: str, variables: list[Any]) -> bool:
    """Whether an expression stays as it is in each row, when its variables move one way."""
    if not variables or formula_terms.reads_other_rows(code):
        return False
    data, known = formula.training, formula.value(code, None).to_numpy()
    numbers = [x for x in variables if data[x].dtype.kind in "iuf"]
    is_same = pd.isna(known)
    for way in (-1, 1):
        moved = data.copy()
        moved[numbers] = data[numbers] + way * _NUDGE * data[numbers].std()
        with np.errstate(all="ignore"):
            is_same |= formula.value_with(code, moved).to_numpy() == known
    return bool(is_same.all())


def _together(data: pd.DataFrame, terms: dict[str, str]) -> Steps:
    columns = list(terms)
    levels = data[columns].dropna().drop_duplicates().sort_values(columns)

    def name(column: str, level: Any) -> str:
        return f"{terms[column]}[T.{level}]" if levels[column].nunique() > 2 else terms[column]

    first, *others = levels.to_dict("records")
    changes = ([name(x, row[x]) for x in columns if row[x] != first[x]] for row in others)
    return Steps(levels, [" & ".join(each) for each in changes])
