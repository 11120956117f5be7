"""Faults in a panel's model that its fit would not show."""

from itertools import combinations

import numpy as np

from ssprobit.core.system import System
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.inference import smoothers
from ssprobit.runtime.options import listed
from ssprobit.specification.design import Design, Varying
from ssprobit.specification.inputs import Inputs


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
        raise DataError(
            "No row has its unit's outcome at every lag. A lag is one unit of time: if the waves "
            'lie further apart, pass their gap as time_unit, or time_unit="step".'
        )
    smoothers.check_size(system)
    pairs = list(zip(design.varying, system.rows.effects, strict=True))
    for varying, effects in pairs:
        _check_members(system, varying, effects.member)
        _tell_origins(varying)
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


def _check_members(system: System, varying: Varying, member: np.ndarray) -> None:
    trials = np.bincount(member[system.observations.row], system.observations.weight)
    if np.count_nonzero(trials) == 1:
        complaint = "has one member, whose intercept repeats the model's own"
    elif 0 < trials.max(initial=0.0) <= 1:
        complaint = "has one outcome for each member, so its effects cannot be told from the noise"
    else:
        return
    warn(f"The group {varying.group!r} {complaint}. Check its labels.", SpecificationWarning)


def _tell_origins(varying: Varying) -> None:
    for slope, origin in zip(varying.slopes, varying.origins, strict=True):
        if origin:
            warn(
                f"{slope!r} lies far from zero, so sigma2.{varying.name} and its correlations are "
                f"those of the intercept at {slope} = {origin:.6g}. The fit is the same. To choose "
                "the origin, subtract it from the regressor.",
                SpecificationWarning,
            )
