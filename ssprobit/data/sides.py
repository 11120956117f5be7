"""The two sides of each game, as users give them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import spelling, tables
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array

SIDES = ("first", "second")
_TEAM = (list, tuple, set, frozenset, np.ndarray)


def as_column(name: str, data: Any, count: int) -> pd.Series:
    """Return a label for each row, or a tuple of them where a side has several players."""
    if isinstance(data, str) or not hasattr(data, "__len__"):
        data = [data] * count
    table = data if isinstance(data, list | tuple) else tables.as_table(name, data)
    if getattr(table, "ndim", 1) == 2:  # a column for each player, and blanks in smaller teams
        cells: Any = [[x for x in row if not _is_missing(x)] for row in np.asarray(table, object)]
    else:
        cells = table if isinstance(table, list | tuple) else np.asarray(table, dtype=object)
    column = np.fromiter((_team(x) if isinstance(x, _TEAM) else x for x in cells), object)
    index = table.index if isinstance(table, pd.Series | pd.DataFrame) else None
    return pd.Series(column, index, dtype=object, name=name)


def players(first: Any, second: Any) -> tuple[list[Any], Array]:
    """Return the names as they first appear, and their positions (games, 2, size), padded by -1."""
    codes, teams = pd.factorize(np.stack([first, second], axis=1).ravel(), use_na_sentinel=False)
    members = [each if isinstance(each, tuple) else (each,) for each in teams]
    names: dict[Hashable, int] = {}
    places = np.full((len(teams), max(map(len, members))), -1)
    for row, team in zip(places, members, strict=True):
        row[: len(team)] = [names.setdefault(name, len(names)) for name in team]
    return list(names), places[codes].reshape(len(first), 2, -1)


def check(first: pd.Series, second: pd.Series, endog: Table) -> None:
    """Refuse a missing name, and a competitor who is twice in a game."""
    names, places = players(first, second)
    missing = np.isin(places, [k for k, name in enumerate(names) if _is_missing(name)]).any(axis=2)
    if (wrong := missing | (places < 0).all(axis=2)).any():
        row, side = np.argwhere(wrong)[0]
        raise DataError(
            f"{SIDES[side]} lacks a name at {tables.row_name(endog, row)}. Fill it in, or drop the "
            'row. If pandas took a name such as "NA" for missing, pass keep_default_na=False.'
        )
    in_order = np.sort(places.reshape(len(places), -1), axis=1)
    if (twice := (in_order[:, 1:] == in_order[:, :-1]) & (in_order[:, 1:] >= 0)).any():
        row, place = np.argwhere(twice)[0]
        raise DataError(
            f"{names[in_order[row, place]]!r} plays itself, or is listed twice, at "
            f"{tables.row_name(endog, row)}. Correct the name, or drop the row."
        )


def _team(members: Any) -> Any:
    team = tuple(sorted(members, key=str) if isinstance(members, set | frozenset) else members)
    return team[0] if len(team) == 1 else team


def _is_missing(name: Any) -> bool:
    """A name such as "NA" or "Nan" may be someone's."""
    return not spelling.folded(name) if isinstance(name, str) else bool(pd.isna(name))
