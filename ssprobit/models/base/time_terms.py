"""What `from_formula` knows of the rows' times, and the terms that it cannot place in them."""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import sample as samples
from ssprobit.data import timeline
from ssprobit.data.formulas import formula_terms
from ssprobit.data.formulas.formula import Formula
from ssprobit.data.formulas.formula_timing import Timing
from ssprobit.data.places import Places
from ssprobit.exceptions import SpecificationError, SpecificationWarning, collecting, warn
from ssprobit.runtime import parallel
from ssprobit.specification.model.inputs import Inputs

_ROWS_TRIED = 300


def timed(formula: Formula, kwargs: dict[str, Any], reads_index: bool) -> Formula:
    """Return the formula with the times and units that the constructor is about to read.

    If it `reads_index`, an index of months with holes stands for the times.
    """
    frame, time_unit = formula.training, kwargs.get("time_unit")
    given = {x: kwargs[x] for x in ("time", "unit", "groups") if kwargs.get(x) is not None}
    if not formula.in_time:
        return formula
    if given and "time" not in given:
        raise SpecificationError(
            f"{formula.in_time[0]} reads a unit's other rows, and without time= nothing says "
            "which come before. Pass each row's time as time=."
        )
    nothing, digits = pd.Series(np.nan, frame.index), not timeline.is_number(time_unit)
    with collecting():  # the constructor gives the same warnings
        sample = samples.read(nothing, None, None, extras=given, digits=digits)[0]
    sample = samples.with_times_of_index(sample) if reads_index else sample
    if "time" in given and time_unit is None:
        own = timeline.own_unit(given["time"], sample.tables["time"])
        time_unit = (
            None if own == timeline.usual_unit(sample.tables["time"]) else given["time"].freq
        )
    return formula.changed(timing=Timing.of(sample.tables, time_unit))


def check_units(formula: Formula) -> None:
    """Refuse a term whose rows have no one predecessor."""
    for code in formula.in_time if formula.timing else ():
        places = formula.own_places
        if not (formula_terms.is_grouped(code) or places.are_distinct) and places.names[0] is None:
            raise SpecificationError(
                f"{code} reads the row before, and several rows share a time. Pass each row's "
                "unit as unit=."
            )
        for level in formula_terms.grouping_levels(code):
            members = pd.factorize(formula.training.index.get_level_values(level))[0]
            if not np.array_equal(members, places.member):
                raise SpecificationError(
                    f"{code} groups by a level of the index, which new rows may lack. Pass that "
                    "level as unit=, and leave groupby out."
                )


def check(formula: Formula, inputs: Inputs) -> None:
    """Refuse a term that reads rows by position, where that is not by unit and time."""
    _check_lags_exist(formula, inputs)
    if inputs.places.are_positions and (inputs.timeline is not None or inputs.panel is None):
        return
    rng = parallel.stream(0)
    rows = np.sort(rng.choice(inputs.nobs, min(inputs.nobs, _ROWS_TRIED), replace=False))
    order = rng.permutation(len(rows))
    for code in formula.calls:
        first, second = (formula.value_on(code, each) for each in (rows, rows[order]))
        if first is not None and second is not None and not _are_same(first[order], second):
            raise SpecificationError(
                f"{code} depends on the order of the rows, which is not that of one series "
                "without gaps. Write it with pandas' shift, diff, rolling or cumsum, which follow "
                "each unit's time, or make it a column."
            )


def _are_same(first: Any, second: Any) -> bool:
    if first.dtype.kind == "f":
        return np.allclose(first, second, 1e-6, 1e-9 * np.nanmax(np.abs(first), initial=0), True)
    return bool(((first == second) | (pd.isna(first) & pd.isna(second))).all())


def _check_lags_exist(formula: Formula, inputs: Inputs) -> None:
    conditioned = inputs.reading.conditioned
    if not (formula.shifted and conditioned is not None and conditioned.all()):
        return
    gaps = (each.typical_gap for each in _places(formula))
    if (gap := next((each for each in gaps if each != 1), None)) is not None:
        raise SpecificationError(
            f"{formula.shifted[0]} is missing in every row. It counts units of time, and a unit's "
            f"rows typically lie {gap:.3g} of those apart. Pass that gap as time_unit, or look "
            "back by a multiple of it."
        )
    warn(
        f"{formula.shifted[0]} is missing in every row, so no outcome enters the likelihood. "
        "Use a shorter lag, and check what the formula makes of its missing first values.",
        SpecificationWarning,
    )


def _places(formula: Formula) -> list[Places]:
    return formula.places_of_terms() if formula.timing else []
