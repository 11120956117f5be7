"""The competitors in a sample of games."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.data import regressors, sides, spelling
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.types import Array
from ssprobit.specification.groups.members import Members

_FEWEST_GAMES = 15  # of which a side with a fair advantage would hardly win all


def among(tables: Mapping[str, Any], period: Array) -> Members | None:
    """Return who plays, if anyone does. The first side's skills add, and the second's subtract."""
    if "first" not in tables:
        return None
    order = np.argsort(period, kind="stable")
    names, places = sides.players(*(np.asarray(tables[x])[order] for x in ("first", "second")))
    check_size(len(names))
    signs = np.repeat([1.0, -1.0], places.shape[2])
    return Members(names, places[np.argsort(order)].reshape(len(period), -1), signs, period)


def warn_of_spellings(names: list[Any], known: int = 0) -> None:
    """Warn if a name, other than the first so many, is nearly another's."""
    older = {spelling.letters(name): name for name in names[:known]}
    spelling.warn_of_near_duplicates(
        "The field", [*older.values(), *names[known:]], spelling.letters
    )


def side_of_winners(seen: Outcomes) -> str | None:
    """Return "first" or "second" if that side never loses, as in games listed by their winner."""
    known = seen.seen[:, 0]
    leads = seen.averages[known, 0] - (0.0 if seen.measured[0] else (seen.levels - 1) / 2)
    if known.sum() < _FEWEST_GAMES or not leads.any() or leads.min() < 0 < leads.max():
        return None
    return "first" if leads.max() > 0 else "second"


def refuse_constant_beside_winners(seen: Outcomes, exog: Array) -> None:
    """Raise if one side never loses, while a constant could take the credit for that."""
    if (side := side_of_winners(seen)) and regressors.span_a_constant(exog[seen.seen[:, 0]]):
        raise SpecificationError(
            f"The {side} side never loses, so the games seem to be listed by their winner. The "
            "intercept, a constant regressor or a full set of dummies would explain every result, "
            'and the ratings learn nothing. Leave it out, as "won ~ 0" does.'
        )


def check_size(count: int) -> None:
    check_limit(
        "competitors",
        count,
        "Their full covariance costs the square of their number. Keep those with the most games, "
        "or rate leagues apart.",
    )
