"""The competitors in a sample of games."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssprobit.data import sides, spelling
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.types import Array
from ssprobit.specification.members import Members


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


def check_size(count: int) -> None:
    check_limit(
        "competitors",
        count,
        "Their full covariance costs the square of their number. Keep those with the most games, "
        "or rate leagues apart.",
    )
