"""Faults in a panel's model that its fit would not show."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.system import System
from ssprobit.data import calendars
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.inference import smoothers
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.model.design import Design, Varying
from ssprobit.specification.model.inputs import Inputs

_FEW_ROWS = 0.01  # a share whose loss is not worth a warning
_CHANCE_REPEATS = 10  # so many members' later outcomes may repeat their first by chance
# A regressor's mean in its standard deviations, at which its cosine with a constant is 0.995.
_LIKE_A_CONSTANT = 10.0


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
    for varying in design.varying:
        _tell_origins(varying)


def check_identified(system: System, varying: Sequence[Varying], estimated: set[str]) -> None:
    """Refuse random effects whose `estimated` variances the rows cannot determine."""
    pairs = zip(varying, system.rows.effects, strict=True)
    free = [(x, own) for x, own in pairs if x.has_intercept and f"sigma2.{x.name}" in estimated]
    for each, effects in free:
        _require_members(system.observations, each, effects.member)
        _require_near_zero(system.observations, each, effects.loadings, estimated)
    for (first, ours), (second, theirs) in combinations(free, 2):
        if first.moves == second.moves and np.array_equal(ours.member, theirs.member):
            raise SpecificationError(
                f"The groups {first.group!r} and {second.group!r} have the same members, so only "
                "the sum of their variances can be estimated. Leave one of them out."
            )


def _check_waves(inputs: Inputs, design: Design) -> None:
    """Warn of rows that lose a lag to an uneven gap, where no wave was skipped."""
    if not (is_uneven := inputs.places.is_off_the_grid).any():
        return
    is_lost = is_uneven & (inputs.places.previous(design.lags) < 0).any(axis=1)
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


def _require_members(seen: Observations, varying: Varying, member: Array) -> None:
    trials = np.bincount(member[seen.row], seen.weight)
    if _only_differ_between(seen, member):
        complaint = (
            "has no member whose outcome ever changes, so its variance has no finite estimate"
        )
    elif varying.moves and trials.max(initial=0.0) > 1:
        return
    elif np.count_nonzero(trials) == 1:
        complaint = "has one member, whose intercept repeats the model's own"
    elif 0 < trials.max(initial=0.0) <= 1:
        complaint = "has one outcome for each member, so its effects cannot be told from the noise"
    else:
        return
    raise SpecificationError(
        f"The group {varying.group!r} {complaint}. Check its labels, leave it out, or fix "
        f"sigma2.{varying.name} with fit_constrained."
    )


def _require_near_zero(
    seen: Observations, varying: Varying, loadings: Array, estimated: set[str]
) -> None:
    """A correlated slope is measured from its mean by now, which is the same model."""
    for slope, column in zip(varying.slopes, loadings.T[1:], strict=True):
        values = column[seen.row]
        is_far = len(values) and abs(values.mean()) > _LIKE_A_CONSTANT * values.std()
        if is_far and f"sigma2.{varying.name}.{slope}" in estimated:
            raise SpecificationError(
                f"{slope!r} lies far from zero, which is where its random slope is taken to be "
                "independent of the intercept, so the two cannot be told apart. Subtract a typical "
                f"value from it, such as {values.mean():.4g}."
            )


def _only_differ_between(seen: Observations, member: Array) -> bool:
    """Whether outcomes differ between many members, and never within one."""
    member = member[seen.row]
    present = np.flatnonzero(np.bincount(member))
    some_row = np.zeros(member.max(initial=0) + 1, dtype=np.intp)
    some_row[member] = np.arange(len(member))
    bounds = seen.lower, seen.upper
    is_constant = all((x == x[some_row[member]]).all() for x in bounds)
    is_varied = any((x != x[:1]).any() for x in bounds)
    return is_varied and is_constant and seen.weight.sum() > len(present) + _CHANCE_REPEATS


def _tell_origins(varying: Varying) -> None:
    for slope, origin in zip(varying.slopes, varying.origins, strict=True):
        if origin:
            warn(
                f"{slope!r} lies far from zero, so sigma2.{varying.name} and its correlations are "
                f"those of the intercept at {slope} = {origin:.6g}. The fit is the same. To choose "
                "the origin, subtract it from the regressor.",
                SpecificationWarning,
            )
