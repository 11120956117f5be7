"""Spell a formula from before format 5 so that it gives the design that it gave then."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from ssprobit.data import bars, formula_terms
from ssprobit.data.formula import Formula
from ssprobit.formats.codecs import Stored

_CALL_LOOKING_BACK = re.compile(rf"\.\s*({'|'.join(formula_terms.LOOKING_BACK)})\s*\(")


def respell(fields: Stored) -> None:
    """A bar was Python's own, and a lag that was missing inside a term did not cost its rows."""
    fields["text"] = text = _with_factors(fields["text"], _with_logical_bars)
    unguarded = _with_factors(text, _with_unguarded_lags)
    if unguarded != text and _missing_entries(fields, unguarded) < _missing_entries(fields, text):
        fields["text"] = unguarded


def _with_logical_bars(code: str) -> str:
    return f"I({code})" if bars.has_loose_bar(code) else code


def _with_unguarded_lags(code: str) -> str:
    """``x.shift.__call__(1)`` still looks back, but is not among `formula_terms.inner_lags`.

    No value that `fillna` could put there behaves as NaN does in every expression.
    """
    if not formula_terms.inner_lags(code):
        return code
    return _CALL_LOOKING_BACK.sub(r".\1.__call__(", code)


def _missing_entries(fields: Stored, text: str) -> int:
    design = Formula(**{**fields, "text": text}).design(fields["training"])
    return int(design.isna().to_numpy().sum())


def _with_factors(text: str, rewrite: Callable[[str], str]) -> str:
    """Rewrite each Python expression to the right of the tilde."""
    from patsy.parse_formula import parse_formula

    spans = list(_expressions(parse_formula(text).args[-1]))
    if all(rewrite(span.relevant_code()) == span.relevant_code() for span in spans):
        return text
    text = spans[0].code  # on one line, as the spans count it
    for span in reversed(spans):
        text = text[: span.start] + rewrite(span.relevant_code()) + text[span.end :]
    return text


def _expressions(node: Any) -> Iterator[Any]:
    """Yield the spans of a parsed formula's Python expressions, from left to right."""
    if node.type == "PYTHON_EXPR":
        yield node.token.origin
    for child in node.args:
        yield from _expressions(child)
