"""lme4's bar terms in a formula, such as ``(1 + x | firm)``."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ssprobit.exceptions import SpecificationError

_NAME = r"""\s*(?:Q\(\s*['"]([^'"]+)['"]\s*\)|([^\W\d]\w*))\s*"""
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")


class Bar(NamedTuple):
    """A random intercept for each label of a group, random slopes, or both."""

    columns: tuple[str, ...]  # whose labels together make the group's
    slopes: str  # terms, as in a formula
    correlated: bool
    has_intercept: bool


def split(formula: str) -> tuple[str, list[Bar]]:
    """Return the formula without its bar terms, and those terms."""
    masked = _without_quotes(formula)
    tilde = next((k for k, depth in _depths(masked) if masked[k] == "~" and not depth), None)
    if tilde is None or "|" not in masked[tilde:]:
        return formula, []
    signs = [k for k, depth in _depths(masked) if masked[k] in "+-" and not depth and k > tilde]
    kept, bars = "", list[Bar]()
    for start, stop in zip([tilde + 1, *signs], [*signs, len(formula)], strict=True):
        if has_loose_bar(formula[start:stop]):
            bars += _read(formula[start:stop].strip().removeprefix("+").strip())
        else:
            kept += formula[start:stop]
    return f"{formula[: tilde + 1]}{kept if kept.strip() else ' 1'}", bars


def _without_quotes(text: str) -> str:
    return _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)


def _depths(text: str) -> Iterator[tuple[int, int]]:
    depth = 0
    for k, letter in enumerate(text):
        depth -= letter in ")]}"
        yield k, depth
        depth += letter in "([{"


def has_loose_bar(term: str) -> bool:
    """Whether a bar stands outside any call or subscript, in which it would be Python's own."""
    term, is_call = _without_quotes(term), list[bool]()
    for k, letter in enumerate(term):
        if letter in "([{":
            is_call.append(letter != "(" or bool(re.search(r"[\w)\]]\s*$", term[:k])))
        elif letter in ")]}":
            is_call = is_call[:-1]
        elif letter == "|" and not any(is_call):
            return True
    return False


def _read(term: str) -> list[Bar]:
    found = re.fullmatch(rf"\(([^|]+)(\|\|?)({_NAME}(?:[/:]{_NAME})*)\)", term)
    slopes, has_intercept = _without_constant(found[1]) if found else ("", False)
    if found is None or not (slopes or has_intercept):
        raise SpecificationError(
            f"Cannot read the bar term {term!r}. The forms are lme4's (1 | g), (x | g), "
            "(0 + x | g), (x || g), (1 | a:b) and (1 | a/b), each added with +, where g, a and b "
            "name columns. For a logical or, write I(a | b)."
        )
    names = list(re.finditer(_NAME, found[3]))
    columns = tuple(each[1] or each[2] for each in names)
    ends = [k + 1 for k, each in enumerate(names) if found[3][each.end() :][:1] != ":"]
    return [Bar(columns[:k], slopes, found[2] == "|", has_intercept) for k in ends]


def _without_constant(text: str) -> tuple[str, bool]:
    """Return the other terms, and whether there is an intercept. One is implied."""
    import patsy

    try:
        terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    except patsy.PatsyError:
        return "", False
    return " + ".join(each.name() for each in terms if each.factors), patsy.INTERCEPT in terms
