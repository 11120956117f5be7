"""A formula's ``x.shift(1)`` reads the row above, which need not be the period before."""

import pandas as pd

from ssprobit.data import formula_terms
from ssprobit.data.formula import Formula
from ssprobit.exceptions import SpecificationError, SpecificationWarning, warn
from ssprobit.specification.inputs import Inputs


def check(formula: Formula, inputs: Inputs) -> None:
    """Refuse a lag that would cross a panel's units, and warn of one in rows out of order."""
    panel, period = inputs.panel, pd.Series(inputs.period)
    is_one_series = inputs.timeline is not None and inputs.nperiods == inputs.nobs
    for code in formula.shifted:
        by = formula_terms.grouped_by(code)
        if by is None and panel is not None and (panel.has_units or not is_one_series):
            raise SpecificationError(
                f"{code} reads the rows above, which in a panel may be another unit's. For the "
                "outcome, pass lags= with unit= and time=. For a regressor, sort the data by time "
                "and write x.groupby(unit).shift(1)."
            )
        groups = [formula.training[x].to_numpy() for x in by or () if x in formula.training]
        steps = period.groupby(groups).diff() if groups else period.diff()
        if (groups or by is None) and (steps <= 0).any():
            warn(
                f"{code} reads the rows above, but some of those are not earlier in time. Sort "
                "the data by time. Where rows share a time, write x.groupby(unit).shift(1).",
                SpecificationWarning,
            )
