"""pandas' methods that read other rows, made to read the same unit's by time.

A chain such as ``x.shift(2).rolling(3).mean()`` is rewritten to run on a `Grid`, where a period
without a row is missing, and its result is taken back to the rows. ``x.groupby(g).shift(1)`` means
the same, with `g` as the unit.
"""

import ast
from collections.abc import Callable, Collection, Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.indexers import BaseIndexer

from ssprobit.data.formulas import formula_terms
from ssprobit.data.places import Places
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array

NAME = "_in_time"  # by which the rewritten code knows its `Rows`
_RUNNING = ("cumsum", "cumprod", "cummax", "cummin", "cumcount", "ffill", "bfill")
METHODS = (*formula_terms.LOOKING_BACK, *_RUNNING)
_REALIGNING = ("reset_index", "droplevel", "sort_index")  # what a grouped window would need


@cache
def rewritten(code: str, columns: frozenset[str]) -> str:
    """Return an expression in the `columns`, or in frames of them, as it is to be evaluated."""
    if not reads_rows(tree := ast.parse(code, mode="eval").body):
        return code
    return ast.unparse(_Chains(columns).visit(tree))


def reads_rows(node: ast.AST) -> bool:
    return any(formula_terms.method(each) in METHODS for each in ast.walk(node))


class _Chains(ast.NodeTransformer):
    """Finds the outermost chains of methods that read other rows."""

    def __init__(self, columns: Collection[str]) -> None:
        self._columns = columns

    def visit_Call(self, node: ast.Call) -> Any:
        is_across = formula_terms.method(node) in ("groupby", "transform")  # rows, not periods
        is_chain = any(formula_terms.method(x) in METHODS for x in formula_terms.links(node))
        if is_across or formula_terms.is_statistic(node) or not is_chain:
            return self.generic_visit(node)
        keys = set(_keys(node))
        if len(keys) > 1:
            raise SpecificationError(
                f"{ast.unparse(node)} groups the rows in two ways, so it cannot be placed in "
                "time. Make it a column."
            )
        code = next(iter(keys), "None")
        grid = f"{NAME}.by({code!r}, {code})"
        return _parsed(f"{grid}.gather({ast.unparse(_OnGrid(grid, self._columns).visit(node))})")


class _OnGrid(ast.NodeTransformer):
    """Puts what a chain starts from on the grid, and keeps its methods within each unit."""

    def __init__(self, grid: str, columns: Collection[str]) -> None:
        self._grid, self._columns = grid, columns

    def visit(self, node: Any) -> Any:
        if not isinstance(node, ast.expr) or reads_rows(node) or _is_grouped(node):
            return super().visit(node)
        code = ast.unparse(node)
        is_data = not formula_terms.mentions(code).isdisjoint(self._columns)
        return _parsed(f"{self._grid}.scatter({code})") if is_data else node

    def visit_Call(self, node: ast.Call) -> Any:
        method = formula_terms.method(node)
        if not isinstance(node.func, ast.Attribute):
            return self.generic_visit(node)
        if method in _REALIGNING:
            return self.visit(node.func.value)
        receiver, is_grouped = node.func.value, _is_grouped(node.func.value)
        receiver = _ungrouped(receiver) if is_grouped else receiver
        lags = formula_terms.inner_lags(ast.unparse(receiver)) if method in METHODS else ()
        receiver = self.visit(receiver)
        for lag in lags:  # so that a window of ``x.diff() > 0`` knows what is missing
            known = ast.unparse(self.visit(_parsed(lag)))
            receiver = _parsed(f"({ast.unparse(receiver)}).where(({known}).notna())")
        if method in METHODS or is_grouped:
            receiver = _parsed(f"{self._grid}.by_unit({ast.unparse(receiver)})")
        node.func.value = receiver
        node.args, node.keywords = [*map(self.visit, node.args)], [*map(self.visit, node.keywords)]
        is_whole = method not in ("rolling", "expanding", "ewm")
        return _parsed(f"{self._grid}.flat({ast.unparse(node)})") if is_whole else node


def _parsed(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def _is_grouped(node: ast.AST) -> bool:
    """Whether this is ``x.groupby(g)``, or a column of ``data.groupby("g")``."""
    inner = node.value if isinstance(node, ast.Attribute | ast.Subscript) else node
    return formula_terms.method(inner) == "groupby"


def _ungrouped(node: Any) -> ast.expr:
    if isinstance(node, ast.Call):
        return node.func.value  # type: ignore[attr-defined]
    node.value = node.value.func.value
    return node


def _keys(node: ast.AST) -> Iterator[str]:
    """Yield what the rows are grouped by, in the parts of an expression that go by time."""
    if (key := _key(node)) is not None:
        yield ast.unparse(key)
    for each in ast.iter_child_nodes(node):
        if reads_rows(each) or _is_grouped(each):
            yield from _keys(each)
        elif isinstance(each, ast.Attribute) and _is_grouped(each.value):
            yield from _keys(each.value)


def _key(node: Any) -> ast.expr | None:
    """Return what a call of `groupby` groups by. A level of the index is marked by a dict."""
    if formula_terms.method(node) != "groupby":
        return None
    named = {each.arg: each.value for each in node.keywords}
    if "level" in named:
        return _parsed(f"{{'level': {ast.unparse(named['level'])}}}")
    return node.args[0] if node.args else named.get("by")


class Rows:
    """Some data with their places, as rewritten code sees them.

    Without `has_time` the rows are in order of time, and nothing more is known of them.
    """

    def __init__(self, data: pd.DataFrame, places: Places, has_time: bool) -> None:
        self._data, self._places, self._has_time = data, places, has_time
        self.grids: dict[str, _Grid] = {}

    def by(self, spelling: str, key: Any) -> "_Grid":
        if spelling not in self.grids:
            self.grids[spelling] = _Grid(self._grouped(key), self._data.index)
        return self.grids[spelling]

    def _grouped(self, key: Any) -> Places:
        if key is None or (isinstance(key, dict) and self._places.names[0] is not None):
            return self._places  # new rows need not have the level, which is known to be the unit
        keys = key if isinstance(key, list) else [key]
        columns = [pd.Index(self._labels(each)) for each in keys]
        labels = pd.MultiIndex.from_arrays(columns) if columns[1:] else columns[0]
        places = self._places.by(labels)
        if self._has_time:
            return places
        return Places(
            places.member,
            1.0 * pd.Series(places.clock).groupby(places.member).cumcount().to_numpy(),
        )

    def _labels(self, key: Any) -> Any:
        if isinstance(key, str) and key in self._data:
            return self._data[key]
        if isinstance(key, dict | str):
            return self._data.index.get_level_values(key["level"] if isinstance(key, dict) else key)
        return key


class _Grid:
    def __init__(self, places: Places, index: pd.Index) -> None:
        self.places, self._index = places, index

    @cached_property
    def _is_plain(self) -> bool:
        """Whether pandas is right as it is. It then has the rows' labels too, as "30D" needs."""
        return self.places.are_positions

    def scatter(self, values: Any) -> Any:
        if self._is_plain or np.shape(values)[:1] != self.places.member.shape:
            return values
        table = values if isinstance(values, pd.Series | pd.DataFrame) else pd.Series(values)
        slot, member, _ = self.places.grid
        is_flag = isinstance(table, pd.Series) and table.dtype == bool and len(member) > len(slot)
        return (
            (table.astype(object) if is_flag else table).set_axis(slot).reindex(range(len(member)))
        )

    def by_unit(self, values: Any) -> Any:
        return (
            values
            if self._is_plain and not np.ptp(self.places.member)
            else _ByUnit(values, self.places)
        )

    def flat(self, values: Any) -> Any:
        """Drop the level that pandas adds for the groups."""
        is_grouped = not self._is_plain and getattr(getattr(values, "index", 0), "nlevels", 1) > 1
        return values.droplevel(0) if is_grouped else values

    def gather(self, values: Any) -> Any:
        if self._is_plain or not np.ndim(values):
            return values
        table = values if isinstance(values, pd.Series | pd.DataFrame) else pd.Series(values)
        has_unit = pd.Series(self.places.member >= 0, self._index)
        found = table.take(self.places.grid.slot).set_axis(self._index)
        return found if has_unit.all() else found.where(has_unit, axis=0)


class _ByUnit:
    """Values on a grid, with pandas' grouped methods. Windows are quicker without its groups."""

    def __init__(self, values: Any, places: Places) -> None:
        self._values, self._grid = values, places.grid

    def __getattr__(self, name: str) -> Any:
        values = self._values if name in ("shift", "ffill", "bfill") else self._numbers
        is_window = name in ("shift", "diff", "pct_change")
        method = getattr(values.groupby(self._grid.start if is_window else self._grid.member), name)
        return _by_periods(name, method)

    def pct_change(self, periods: int = 1, fill_method: None = None) -> Any:
        return self._numbers / self._numbers.groupby(self._grid.start).shift(periods) - 1

    def rolling(self, window: Any, min_periods: int | None = None, **options: Any) -> Any:
        if options or not isinstance(window, int | np.integer):
            rolling = self._numbers.groupby(self._grid.start).rolling
            return _by_periods("rolling", rolling)(window, min_periods, **options)
        first = np.maximum(np.arange(len(self._values)) + 1 - window, self._grid.start)
        least = window if min_periods is None else min_periods
        return self._numbers.rolling(_Since(index_array=first), least)

    def expanding(self, min_periods: int = 1) -> Any:
        member = self._grid.member
        return self._numbers.rolling(_Since(index_array=member.searchsorted(member)), min_periods)

    @property
    def _numbers(self) -> Any:
        """Flags have become objects where the grid has holes."""
        is_boxed = isinstance(self._values, pd.Series) and self._values.dtype == object
        return self._values.astype(float) if is_boxed else self._values


def _by_periods(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*arguments: Any, **options: Any) -> Any:
        is_dated = any(isinstance(x, str | pd.Timedelta) for x in arguments[:1])
        if (is_dated and name == "rolling") or options.keys() & {"freq", "times"}:
            raise SpecificationError(
                f"In a panel, or where periods lack rows, {name} counts units of time. Give it "
                "their number, and not dates or a length."
            )
        return method(*arguments, **options)

    return checked


class _Since(BaseIndexer):
    """Windows that end at each slot, and start at its entry of `index_array`."""

    def get_window_bounds(
        self,
        num_values: int = 0,
        min_periods: int | None = None,
        center: bool | None = None,
        closed: str | None = None,
        step: int | None = None,
    ) -> tuple[Array, Array]:
        return self.index_array.astype(np.int64), np.arange(1, num_values + 1, dtype=np.int64)  # type: ignore[attr-defined]
