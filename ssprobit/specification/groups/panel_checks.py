"""Faults in a panel's model that its fit would not show."""

from itertools import combinations

import numpy as np
import pandas as pd

from ssprobit.core.observations import Observations
from ssprobit.core.system import System
from ssprobit.data import calendars
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.inference import smoothers
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.components.random_effects import FAR_FROM_ZERO
from ssprobit.specification.model.design import Design, Varying
from ssprobit.specification.model.inputs import Inputs

_FEW_ROWS = 0.01  # a share whose loss is not worth a warning
_CHANCE_REPEATS = 10  # so many members' later outcomes may repeat their first by chance


def check(system: System, inputs: Inputs, design: Design, still: str) -> None:
    """Look at a new model's system. `still` says how to keep its states from moving."""
    if inputs.panel is None:
        return
    used = {name for each in design.varying for name in (each.group, *each.group.split(":"))}
    if unused := [name for name in inputs.extras.get("groups", ()) if name not in used]:
        raise SpecificationError(
            f"groups has {listed(unused)}, which no component uses. Add "
            f"RandomEffects({unused[0]!r}) to components. To cluster errors, use fit's cov_kwds."
        )
    if inputs.timeline is None and system.dynamics.moving_states.any():
        raise SpecificationError(
            "Without time=, each row is a period, so this model's states would drift from one row "
            f"of the panel to the next. Pass each row's time as time=, or {still}."
        )
    if design.lags and not len(system.observations) and inputs.nperiods > design.lags[-1]:
        raise DataError(f"No row has its unit's outcome at every lag. {_units_of_lags(inputs)}")
    if design.lags:
        _check_waves(inputs, design)
    smoothers.check_size(system)
    pairs = list(zip(design.varying, system.rows.effects, strict=True))
    for varying, effects in pairs:
        _check_members(system, varying, effects.member)
        _tell_origins(varying, inputs.exog)
        is_units = inputs.panel.has_units and np.array_equal(effects.member, inputs.panel.units)
        if design.lags and is_units and not design.first_outcome and not varying.moves:
            warn_of_initial_conditions()
    for (first, ours), (second, theirs) in combinations(pairs, 2):
        if first.moves == second.moves and np.array_equal(ours.member, theirs.member):
            warn(
                f"The groups {first.group!r} and {second.group!r} have the same members, so only "
                "the sum of their variances can be estimated. Leave one of them out.",
                SpecificationWarning,
            )


def warn_of_initial_conditions() -> None:
    warn(
        "A lag of the outcome meets a random intercept. Each unit's first outcome is conditioned "
        "on, but it depends on that intercept, which overstates the lag's coefficient: the "
        "initial-conditions problem. With unit= and lags=, pass first_outcome=True (Wooldridge), "
        "and unit_means=[...] for regressors that vary within units (Mundlak).",
        SpecificationWarning,
    )


def _check_waves(inputs: Inputs, design: Design) -> None:
    """Warn of rows that lose a lag to an uneven gap, where no wave was skipped."""
    assert inputs.panel is not None
    if not (is_uneven := inputs.panel.is_off_the_grid()).any():
        return
    is_lost = is_uneven & (inputs.panel.previous(design.lags) < 0).any(axis=1)
    if is_lost.mean() > _FEW_ROWS:
        warn(
            f"{is_lost.sum():,} rows, the first of them row {is_lost.argmax()}, lack a lag because "
            f"of an uneven gap, and are left out of the likelihood. {_units_of_lags(inputs)}",
            SpecificationWarning,
        )


def _units_of_lags(inputs: Inputs) -> str:
    assert inputs.panel is not None and inputs.timeline is not None
    unit, gap = inputs.timeline.unit, inputs.panel.typical_gap(inputs.panel.units)
    name = f" ({calendars.Unit(*unit).name})" if isinstance(unit, tuple) else ""
    return (
        f"A lag is one time_unit{name}, and a unit's rows typically lie {gap:.3g} of those apart. "
        "Pass the waves' gap as time_unit, or each row's wave as time."
    )


def _check_members(system: System, varying: Varying, member: np.ndarray) -> None:
    trials = np.bincount(member[system.observations.row], system.observations.weight)
    if np.count_nonzero(trials) == 1:
        complaint = "has one member, whose intercept repeats the model's own"
    elif 0 < trials.max(initial=0.0) <= 1:
        complaint = "has one outcome for each member, so its effects cannot be told from the noise"
    elif _only_differ_between(system.observations, member):
        complaint = (
            "has no member whose outcome ever changes, so its variance has no finite estimate"
        )
    else:
        return
    warn(f"The group {varying.group!r} {complaint}. Check its labels.", SpecificationWarning)


def _only_differ_between(seen: Observations, member: Array) -> bool:
    """Whether outcomes differ between many members, and never within one."""
    bounds = pd.DataFrame({"lower": seen.lower, "upper": seen.upper, "member": member[seen.row]})
    distinct = bounds.drop_duplicates()
    is_varied = len(distinct.drop_duplicates(["lower", "upper"])) > 1
    return (
        is_varied
        and distinct["member"].is_unique
        and seen.weight.sum() > len(distinct) + _CHANCE_REPEATS
    )


def _tell_origins(varying: Varying, exog: Array) -> None:
    for slope, origin, j in zip(varying.slopes, varying.origins, varying.columns, strict=True):
        if origin:
            warn(
                f"{slope!r} lies far from zero, so sigma2.{varying.name} and its correlations are "
                f"those of the intercept at {slope} = {origin:.6g}. The fit is the same. To choose "
                "the origin, subtract it from the regressor.",
                SpecificationWarning,
            )
        elif abs(np.nanmean(exog[:, j])) > FAR_FROM_ZERO * np.nanstd(exog[:, j]):
            warn(
                f"{slope!r} lies far from zero, which is where its random slope is taken to be "
                "independent of the intercept. The two can then hardly be told apart, and the "
                "slope's variance may be far too small. Subtract a typical value from it.",
                SpecificationWarning,
            )
