"""Probabilities from another forecaster, matched to the rows of a backtest."""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import dates, regressors, tables
from ssprobit.data.labels import Labels
from ssprobit.exceptions import DataError
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array

_ROUNDING = 0.02  # by which published probabilities of categories may miss a sum of 1


def matched(forecasts: pd.DataFrame, given: Any, spelling: dates.Spelling) -> Array:
    """Return a probability for each row of a backtest's forecasts, or NaN where there is none."""
    if not tables.is_pandas(given):
        raise TypeError(
            "Outside forecasts are a pandas Series of probabilities, labelled by the rows that "
            f"they forecast, and not a {type(given).__name__}."
        )
    table, values = pd.DataFrame(given), regressors.read("The outside forecasts", given)
    if ((values < 0) | (values > 1)).any():
        raise DataError(
            f"Outside forecasts must be probabilities, and these run from {np.nanmin(values):g} to "
            f"{np.nanmax(values):g}. Divide percentages by 100."
        )
    if "category" in forecasts and (np.abs(values.sum(axis=1) - 1) > _ROUNDING).any():
        raise DataError("Outside forecasts need a column for each category, and a sum of 1.")
    row, column = _rows(forecasts, table.index, spelling), _columns(forecasts, table)
    return np.where((row >= 0) & (column >= 0), values[row, column], np.nan)


def _rows(forecasts: pd.DataFrame, index: pd.Index, spelling: dates.Spelling) -> Array:
    if index.has_duplicates:
        raise DataError(
            f"The outside forecasts have the label {index[index.duplicated()][0]} twice. Where "
            "rows share a time, label them as the model's data are, or by unit and time."
        )
    target, own = pd.Index(forecasts["target"]), [forecasts.get(x) for x in ("row", "unit")]
    per_target = forecasts.groupby(["origin", "target", "series"], sort=False).size()
    levels = forecasts["category"].nunique() if "category" in forecasts else 1
    choices = [(target, _like(index, target, spelling))] * bool(per_target.max() == levels)
    if own[1] is not None and index.nlevels == 2:
        times = _like(index.get_level_values(1), target, spelling)
        pairs = pd.MultiIndex.from_arrays([index.get_level_values(0), times])
        choices.insert(0, (pd.MultiIndex.from_arrays([own[1], target]), pairs))
    if own[0] is not None:
        choices.append((pd.Index(own[0]), index.to_flat_index()))
    for wanted, labels in choices:
        if labels.is_unique and (found := labels.get_indexer(wanted)).max() >= 0:
            return found
    wanted = choices[0][0]
    raise DataError(
        f"No label of the outside forecasts, which begin at {index[:1].tolist()[0]}, is one of "
        f"the rows that were forecast, which begin at {wanted[:1].tolist()[0]}. Label each by the "
        "row that it forecasts."
    )


def _like(index: pd.Index, target: pd.Index, spelling: dates.Spelling) -> pd.Index:
    """Return dates as periods, or periods as dates, if the targets are such."""
    like = Labels(target, True, spelling=spelling)
    index = like.read_later(index.to_flat_index(), "The outside forecasts' index")
    if isinstance(target, pd.PeriodIndex) and isinstance(index, pd.DatetimeIndex):
        return dates.as_periods_of(index, target.freq)
    if isinstance(target, pd.DatetimeIndex) and isinstance(index, pd.PeriodIndex):
        dated = pd.Series(target.unique(), dates.as_periods_of(target.unique(), index.freq))
        return pd.Index(dated.reindex(index)) if dated.index.is_unique else index
    return index


def _columns(forecasts: pd.DataFrame, table: pd.DataFrame) -> Array:
    kind = "category" if "category" in forecasts else "series"
    names = forecasts[kind].unique().tolist()
    if len(names) == 1 and table.shape[1] == 1:
        return np.zeros(len(forecasts), dtype=int)
    key = "horizon" if len(names) == 1 else kind
    known = forecasts[key].unique().tolist()
    if not table.columns.isin(known).all() or (key == "category" and len(known) != len(table.T)):
        raise DataError(f"Name the outside forecasts' columns by {key}: {listed(known)}.")
    return table.columns.get_indexer(pd.Index(forecasts[key].tolist()))
