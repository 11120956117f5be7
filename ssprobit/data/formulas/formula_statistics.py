"""Statistics of the whole sample in a formula, such as ``x.mean()``, which are learnt once."""

import ast
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data.formulas import formula_terms

NAME = "_learnt"  # by which the rewritten code knows the list of them


class Statistics(ast.NodeTransformer):
    """`evaluate` gives the value of some code on the first sample, which has these `columns`."""

    def __init__(self, evaluate: Callable[[str], Any], columns: Collection[str]) -> None:
        self._evaluate, self._columns = evaluate, columns
        self.values: list[Any] = []

    def frozen(self, code: str) -> str:
        count, tree = len(self.values), self.visit(ast.parse(code, mode="eval").body)
        return ast.unparse(tree) if len(self.values) > count else code

    def visit_Call(self, node: ast.Call) -> Any:
        code = ast.unparse(node)
        if formula_terms.mentions(code).isdisjoint(self._columns):
            return node
        with suppress(Exception):  # patsy meets the same error, and explains it
            if formula_terms.is_statistic(node):
                if not np.ndim(value := self._evaluate(code)):
                    return self._kept(value, "")
            elif (key := _key_of_statistic(node)) is not None:
                by_group = _ByGroup(self._evaluate(code), self._evaluate(key))
                return self._kept(by_group, f"({code}, {key})")
        return self.generic_visit(node)

    def _kept(self, value: Any, call: str) -> ast.expr:
        self.values.append(value)
        return ast.parse(f"{NAME}[{len(self.values) - 1}]{call}", mode="eval").body


def _key_of_statistic(node: Any) -> str | None:
    """Return the g of ``x.groupby(g).transform("mean")``."""
    if (
        formula_terms.method(node) != "transform"
        or formula_terms.method(node.func.value) != "groupby"
    ):
        return None
    statistic = getattr(node.args[0], "value", None) if node.args else None
    keys = [*node.func.value.args, *(x.value for x in node.func.value.keywords if x.arg == "by")]
    is_plain = keys and not isinstance(keys[0], ast.List | ast.Constant)
    return ast.unparse(keys[0]) if is_plain and statistic in formula_terms.STATISTICS else None


class _ByGroup:
    """A known group keeps its statistic. A new one has that of its own rows."""

    def __init__(self, values: pd.Series, labels: Any) -> None:
        self._known = values.groupby(np.asarray(labels)).first()

    def __call__(self, values: pd.Series, labels: Any) -> pd.Series:
        known = self._known.reindex(np.asarray(labels)).to_numpy()
        return values.where(pd.isna(known), known)
