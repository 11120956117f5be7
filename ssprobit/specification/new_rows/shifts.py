"""A formula's ``x.shift(1)`` reads the row above, which need not be the period before."""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import formula_terms, timeline
from ssprobit.data.formula import Formula
from ssprobit.data.sample import Sample
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.specification.model.inputs import Inputs


def check(formula: Formula, inputs: Inputs) -> None:
    """Refuse a lag that would cross a panel's units, and warn of one in rows out of order."""
    panel, conditioned = inputs.panel, inputs.reading.conditioned
    if formula.shifted and conditioned is not None and conditioned.all():
        warn(
            f"{formula.shifted[0]} is missing in every row, so no outcome enters the likelihood. "
            "Use a shorter lag, and check what the formula makes of its missing first values.",
            SpecificationWarning,
        )
    is_one_series = inputs.timeline is not None and inputs.nperiods == inputs.nobs
    for code in formula.shifted:
        is_grouped = formula_terms.grouped_by(code) is not None
        if not is_grouped and panel is not None and (panel.has_units or not is_one_series):
            raise SpecificationError(
                f"{code} reads the rows above, which in a panel may be another unit's. For the "
                "outcome, pass lags= with unit= and time=. For a regressor, sort the data by time "
                "and write x.groupby(unit).shift(1)."
            )
        if (_gaps(code, formula.training, inputs.period) <= 0).any():
            warn(
                f"{code} reads the rows above, but some of those are not earlier in time. Sort "
                "the data by time. Where rows share a time, write x.groupby(unit).shift(1).",
                SpecificationWarning,
            )


def check_new_rows(formula: Formula, sample: Sample, count: int, unit: Any) -> None:
    """Look at the last so many rows of a sample with `time`, whose earlier ones were checked."""
    line = timeline.build(sample.tables["time"], unit)
    clock = np.r_[0.0, line.steps.cumsum()][line.period]
    for code in formula.shifted:
        old, new = np.split(_gaps(code, sample.tables["exog"], clock), [-count])
        if (new <= 0).any() and not (old <= 0).any():
            raise DataError(
                f"{code} reads the rows above, and new row {np.argmax(new <= 0)} is not later than "
                "the one above it. Sort the new rows by time."
            )
        if (is_far := new > 1.5 * np.fmax.reduce(old)).any():
            warn(
                f"{code} reads the rows above, and new row {is_far.argmax()} comes "
                f"{new[is_far][0]:g} units of time after the one above it. Pass the rows in "
                "between too.",
                SpecificationWarning,
            )


def _gaps(code: str, frame: pd.DataFrame, clock: Any) -> Any:
    """Return the time from the row that an expression takes as the one above, or NaN if unknown."""
    by, times = formula_terms.grouped_by(code), pd.Series(clock)
    if by is None:
        return times.diff().to_numpy()
    groups = [frame[name].to_numpy() for name in by if name in frame]
    return times.groupby(groups).diff().to_numpy() if groups else np.full(len(times), np.nan)
