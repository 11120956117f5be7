"""What the text of a formula says, before it meets any data."""

import ast
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from ssprobit.data.formulas import bars as bar_terms

LOOKING_BACK = ("shift", "diff", "pct_change", "rolling", "expanding", "ewm")
_PLAIN = "mean average median quantile percentile std var sem min max ptp sum count size"
STATISTICS = {start + name for name in _PLAIN.split() for start in ("", "nan")} | {"amin", "amax"}
_OF_ROWS = ("rolling", "expanding", "ewm", "groupby")  # whose statistics have a value for each
# These may make something of a missing value, though not on purpose as `fillna` does.
TESTING = ("gt", "ge", "lt", "le", "eq", "ne", "between", "isin", "astype", "map", "apply")
_TAKING_LEVELS = ("C", "Treatment", "Sum", "Diff", "Helmert", "Poly")  # whose words are no columns


class Sides(NamedTuple):
    """The expressions on each side of the tilde."""

    left: tuple[str, ...]
    right: tuple[str, ...]
    terms: Any  # the right side, as patsy describes it
    bars: list[bar_terms.Bar]


@cache
def sides(text: str) -> Sides:
    import patsy

    try:
        fixed, random = bar_terms.split(text)
        parsed = patsy.ModelDesc.from_formula(fixed)
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot read the formula: {error}") from error
    if not parsed.lhs_termlist:
        raise ValueError(f"The formula must have the form 'outcome ~ terms', not {text!r}.")
    left, right = (
        tuple(dict.fromkeys(factor.code for term in terms for factor in term.factors))
        for terms in (parsed.lhs_termlist, parsed.rhs_termlist)
    )
    return Sides(left, right, patsy.ModelDesc([], parsed.rhs_termlist), random)


@cache
def names(*codes: str) -> frozenset[str]:
    """Return the variables that some expressions use."""
    return frozenset(node.id for node in _nodes(codes) if isinstance(node, ast.Name))


@cache
def words(*codes: str) -> frozenset[str]:
    """Return the quoted words and attributes, which ``Q("a b")`` and ``data.x`` make columns of."""
    nodes = _nodes(codes)
    found: list[Any] = [node.attr for node in nodes if isinstance(node, ast.Attribute)]
    places: list[Any] = [node.slice for node in nodes if isinstance(node, ast.Subscript)]
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        if getattr(call.func, "id", None) not in _TAKING_LEVELS and method(call) not in TESTING:
            places += [*call.args, *(each.value for each in call.keywords)]
    found += [
        x.value
        for place in places
        for x in (place, *getattr(place, "elts", ()))
        if isinstance(x, ast.Constant)
    ]
    return frozenset(word for word in found if isinstance(word, str))


@cache
def reads_other_rows(*codes: str) -> bool:
    """Whether some expressions call one of pandas' methods that look back in time."""
    return any(getattr(node, "attr", None) in LOOKING_BACK for node in _nodes(codes))


@cache
def inner_lags(*codes: str) -> tuple[str, ...]:
    """Return the chains of methods, such as ``x.shift(3)``, that look back inside larger terms."""
    calls = [node for node in _nodes(codes) if isinstance(node, ast.Call)]
    continued = {id(getattr(x.func, "value", None)) for x in calls if method(x) not in TESTING}
    whole = {ast.unparse(ast.parse(code)) for code in codes}
    chains = (x for x in calls if id(x) not in continued and not is_statistic(x) and _looks_back(x))
    return tuple(each for each in map(ast.unparse, chains) if each not in whole)


def is_statistic(node: Any) -> bool:
    """Whether this call makes one number of all the rows, as ``x.std()`` and ``np.std(x)`` do."""
    name = getattr(node.func, "attr", getattr(node.func, "id", None))
    return name in STATISTICS and method(getattr(node.func, "value", None)) not in _OF_ROWS


def _looks_back(node: ast.Call) -> bool:
    return any(method(each) in LOOKING_BACK for each in links(node))


def method(node: Any) -> str | None:
    """Return the name of the method that a node calls, if it does."""
    return getattr(node.func, "attr", None) if isinstance(node, ast.Call) else None


def links(node: Any) -> Iterator[ast.Call]:
    """Yield the calls in a chain of methods, from the last."""
    while method(node):
        yield node
        node = node.func.value


def mentions(*codes: str) -> frozenset[str]:
    """Return whatever may name a column."""
    return names(*codes) | words(*codes)


def has_call(code: str) -> bool:
    is_column = bare_column(code) or factor_column(code)
    return not is_column and any(isinstance(node, ast.Call) for node in _nodes((code,)))


def is_grouped(code: str) -> bool:
    return any(method(node) == "groupby" for node in _nodes((code,)))


def grouping_levels(code: str) -> list[Any]:
    """Return the levels of the index that an expression groups by."""
    calls: list[Any] = [node for node in _nodes((code,)) if method(node) == "groupby"]
    return [ast.literal_eval(x.value) for each in calls for x in each.keywords if x.arg == "level"]


def bare_column(code: str) -> str | None:
    """Return the column that an expression is, if it does nothing to it."""
    node = ast.parse(code, mode="eval").body
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q":
        return getattr(node.args[0], "value", None)
    return node.id if isinstance(node, ast.Name) else None


def factor_column(code: str) -> str | None:
    """Return the column of an expression such as ``C(column, ...)``."""
    node = ast.parse(code, mode="eval").body
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and node.args:
        return bare_column(ast.unparse(node.args[0]))
    return None


def _nodes(codes: tuple[str, ...]) -> list[ast.AST]:
    return [node for code in codes for node in ast.walk(ast.parse(code))]
