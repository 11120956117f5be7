"""Refuse to estimate coefficients that the rows which count cannot tell apart."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import blas
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array

_DEPENDENT = 1e-10  # what the earlier columns leave of one, in length
_INVOLVED = 1e-6  # the least weight of a column of length 1 in a dependence
_MOST_NAMED = 6


class Regressor(NamedTuple):
    """A column whose coefficient has no prior of the user's."""

    name: str
    values: Array  # in every row
    parameter: str | None = None  # one that is estimated from this column alone


def check(regressors: list[Regressor], rows: Array) -> None:
    """Look at one series' regressors in the `rows` of its likelihood.

    A static state whose column is zero there does no harm: it keeps its prior until a row needs it.
    """
    if not len(rows):
        return
    used = []
    for each in regressors:
        if each.values[rows].any():
            used.append(each)
        elif each.parameter:
            raise SpecificationError(
                f"{each.name!r} is zero in every row that counts, so nothing determines "
                f"{each.parameter}. Leave it out (for a category, with the column's "
                "cat.remove_unused_categories()), or make its coefficient a state that does not "
                "drift."
            )
    # With fewer rows than columns any would be dependent, and the outcomes are separated instead.
    if not 1 < len(used) <= len(rows):
        return
    if dependent := _first_dependence(np.array([each.values[rows] for each in used]).T):
        *earlier, last = (used[j].name for j in dependent)
        more = " and others" if len(earlier) > _MOST_NAMED else ""
        cure = "fix one with fit_constrained" if used[dependent[-1]].parameter else "pass prior_cov"
        raise SpecificationError(
            f"The regressors are collinear: in the {len(rows):,} rows that count, {last!r} is a "
            f"linear combination of {listed(earlier[:_MOST_NAMED])}{more}. Leave one of them out, "
            f"or {cure}. If they are a factor's, one of its categories has no such row: drop those "
            "rows, and use the column's cat.remove_unused_categories()."
        )


def _first_dependence(table: Array) -> list[int]:
    """Return the earlier columns that reproduce some column, and then that one; or else none."""
    table /= np.linalg.norm(table, axis=0)
    with blas.one_thread():
        triangle = np.asarray(np.linalg.qr(table, "r"))
    is_dependent = np.abs(triangle.diagonal()) < _DEPENDENT
    if not is_dependent.any():
        return []
    j = int(is_dependent.argmax())
    weights = linalg.solve_triangular(triangle[:j, :j], triangle[:j, j])
    return [*np.flatnonzero(np.abs(weights) > _INVOLVED).tolist(), j]
