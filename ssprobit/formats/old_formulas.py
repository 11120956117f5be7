"""Spell a formula from an earlier format so that it gives the design that it gave then."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from ssprobit.data.formulas import bars, formula_terms
from ssprobit.data.formulas.formula import Formula
from ssprobit.data.formulas.formula_timing import Timing
from ssprobit.data.sample import Sample
from ssprobit.formats.codecs import Stored

_CALL_LOOKING_BACK = re.compile(rf"\.\s*({'|'.join(formula_terms.LOOKING_BACK)})\s*\(")
_HIDING = re.compile(
    rf"\.({'|'.join(formula_terms.TESTING)})\(|[<>=][^()]*\)\.(rolling|expanding|ewm|shift|diff|cum)"
)


def respell(fields: Stored) -> None:
    """A bar was Python's own, and a lag that was missing inside a term did not cost its rows."""
    fields["text"] = _with_factors(fields["text"], _with_logical_bars)
    _unguard(fields, _with_unguarded_lags)


def respell_chains(fields: Stored) -> None:
    """Until format 6, nor did one that a method such as `gt`, or a window, made something of."""
    _unguard(fields, lambda code: _with_unguarded_lags(code) if _HIDING.search(code) else code)


def _unguard(fields: Stored, rewrite: Callable[[str], str]) -> None:
    text = fields["text"]
    unguarded = _with_factors(text, rewrite)
    if unguarded != text and _missing_entries(fields, unguarded) < _missing_entries(fields, text):
        fields["text"] = unguarded


def place_in_time(fields: Stored, sample: Sample, time_unit: Any) -> None:
    """A formula read rows by position. It goes by their times where that makes no difference."""
    by_position = Formula(**fields)
    rows = sample.rows(0, len(fields["training"]))
    timing = Timing.of(rows.tables, time_unit) if by_position.in_time else None
    with suppress(ValueError):
        if timing and by_position.changed(timing=timing).own_design().equals(
            by_position.own_design()
        ):
            fields["timing"] = tuple(timing)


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
    design = Formula(**{**fields, "text": text}).own_design()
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
