"""Tables and notes in the style of statsmodels' summaries."""

from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_params

from ssprobit.distributions import normal_scores
from ssprobit.results.tables.rendering import Tables
from ssprobit.runtime.options import interval_levels


def table(rows: list[list[str]], headers: list[str], stubs: list[Any], title: str) -> SimpleTable:
    return SimpleTable(rows, headers, [str(stub) for stub in stubs], title, txt_fmt=fmt_params)


def assemble(tables: list[SimpleTable], notes: list[str]) -> Summary:
    """Return a summary of the tables, with the notes that are not empty."""
    return Tables(tables, [f"[{k}] {note}" for k, note in enumerate(filter(None, notes), 1)])


def number(value: float) -> str:
    """Print an estimate, an error or a bound: four decimals, unless those would hide it."""
    if np.isnan(value):
        return "-"
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e4 else f"{value:.3e}"


def statistic(value: float) -> str:
    """Print a test's statistic or p-value."""
    return "-" if np.isnan(value) else f"{value:.3f}"


def coefficient_headers(alpha: float, first: str = "coef", freedom: float = np.inf) -> list[str]:
    score = "z" if freedom == np.inf else "t"
    return [first, "std err", score, f"P>|{score}|", *bounds(alpha)]


def coefficient_row(
    value: float, error: float, lower: float, upper: float, freedom: float = np.inf
) -> list[str]:
    z = value / error if error > 0 else np.nan
    tests = statistic(z), statistic(normal_scores.p_values(z, freedom))
    return [number(value), number(error), *tests, number(lower), number(upper)]


def bounds(alpha: float) -> list[str]:
    """Return the headings of an interval."""
    lower, upper = interval_levels(alpha)
    return [f"[{lower:g}", f"{upper:g}]"]


def label(value: Any) -> str:
    """Print a row's label, without the time of day if that is midnight."""
    midnight = hasattr(value, "normalize") and value == value.normalize()
    return str(value.date() if midnight else value)
