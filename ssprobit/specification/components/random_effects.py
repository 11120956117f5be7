"""`RandomEffects`: an intercept, and perhaps slopes, for each member of a group."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data.units import as_table as units_table
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.options import check_choice, check_flag, listed, pick
from ssprobit.runtime.types import Array
from ssprobit.specification.components import coefficients
from ssprobit.specification.components.block import Block, stack
from ssprobit.specification.components.component import Component
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.model.design import Varying
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters import declarations
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts import motion
from ssprobit.specification.parts.base import Entries, Part
from ssprobit.specification.parts.effects import FirstCorrelation, GrowingWithEffects, OfEffects
from ssprobit.specification.parts.first_state import Stationary
from ssprobit.specification.parts.motion import Groups, Pace

# On the probit scale. A slope's is for one standard deviation of its regressor.
_INTERCEPT, _SLOPE = Pace(0.5, 1.0), Pace(0.05, 0.4)
_INNOVATION, _START_PERSISTENCE = Pace(0.3, 0.7), 0.7  # members of a panel differ for long
# A regressor's mean in its standard deviations, beyond which an intercept at zero would be
# correlated with the slope at so nearly ±1 that a search goes astray.
_FAR_FROM_ZERO = 3.0


class RandomEffects(Component):
    """A normal intercept for each member of a group, and perhaps slopes of its own.

    ::

        z_it = x_it' θ_t + u_i + N(0, 1),    u_i ~ N(0, sigma2.<group>)

    In a formula it is spelt ``(1 | group)`` or ``(1 + x | group)``. A label that the sample lacks
    is a newcomer, whose effects are drawn from their prior.

    Parameters
    ----------
    group : str
        "unit", for the model's `unit`; one of its `groups`; or with `from_formula` any column.
        "a:b" has a member for each pair of labels.
    slopes : sequence of str
        Regressors whose coefficients differ between members. Each adds ``sigma2.<group>.<name>``.
    correlated : bool
        Whether a member's static effects are correlated, by ``corr.<group>.<name>.<name>``.
    dynamics : {None, "ar1", "random_walk"}
        How each member's intercept moves, which needs `time`. ``sigma2.<group>`` is then the
        variance of its shocks. An "ar1" is stationary, with the persistence ``ar.<group>``. A walk
        has the variance ``sigma2.entry.<group>`` at the member's first row. Beside a static
        intercept for the same group, an "ar1" is named ``<group>.transitory``.
    intercept : bool
        Whether the members have intercepts. Without, they have only the `slopes`.

    See Also
    --------
    ProbitResults.random_effects, ProbitResults.plot_random_effects

    Examples
    --------
    >>> model = DynamicProbit(
    ...     [1, 1, 0, 0], unit=list("aabb"), time_varying=[],
    ...     components=[RandomEffects("unit")],
    ... )
    >>> model.smooth([1.0]).random_effects()["mean"].round(2).tolist()
    [0.89, -0.89]
    """

    intercept = True

    def __init__(
        self,
        group: str,
        slopes: Sequence[str] = (),
        correlated: bool = True,
        dynamics: str | None = None,
        intercept: bool = True,
    ) -> None:
        if not isinstance(group, str):
            raise TypeError(
                'group is a name, such as "unit". Pass the labels to the model: unit= or groups=.'
            )
        self.group, self.slopes = group, (slopes,) if isinstance(slopes, str) else tuple(slopes)
        self.correlated, self.dynamics = check_flag("correlated", correlated), dynamics
        if dynamics is not None:
            check_choice("dynamics", dynamics, ("ar1", "random_walk"))
        if not check_flag("intercept", intercept):
            if dynamics or not self.slopes:
                raise ValueError("With intercept=False there must be slopes, and they are static.")
            self.intercept = False


def split(components: Any) -> tuple[list[RandomEffects], Any]:
    """Return the random effects among a user's components, and the others."""
    if not isinstance(components, list | tuple):
        return [], components
    effects = [each for each in components if isinstance(each, RandomEffects)]
    return effects, [each for each in components if each not in effects]


def has_static_intercept_by_unit(effects: list[RandomEffects], labels: dict[str, Any]) -> bool:
    """Whether the units are the members of a static effect, given the model's labels."""
    if labels.get("unit") is None:
        return False
    units = pd.factorize(np.asarray(labels["unit"], dtype=object).ravel())[0]
    given = labels.get("groups")
    groups = {} if given is None else units_table("groups", given, len(units))
    for each in effects:
        names = [each.group] if each.group in groups else each.group.split(":")
        # Any other name is the unit's own, or is refused later.
        columns = [np.asarray(groups[name]) if name in groups else units for name in names]
        members = pd.MultiIndex.from_arrays(columns).factorize()[0]
        if each.intercept and each.dynamics is None and np.array_equal(members, units):
            return True
    return False


def set_typical_gap(effects: list[RandomEffects], inputs: Inputs, call: ConstructorCall) -> None:
    """Where members move, start values follow the gap between a member's rows."""
    _require_labels(effects, inputs)
    panel, moving = inputs.panel, [each.group for each in effects if each.dynamics]
    if panel is not None and moving:
        call.first_sample("gap", lambda: panel.typical_gap(panel.members(moving[0])[0]))


def laid_out(
    effects: list[RandomEffects],
    inputs: Inputs,
    scales: Scales,
    call: ConstructorCall,
    growth: Array,
) -> tuple[tuple[Varying, ...], list[Part]]:
    """Return the effects' places in the design, and the parts that write their law.

    The states' prior widens by `growth` for each unit of their variance.
    """
    if not effects:
        return (), []
    names = call.first_sample("regressors", lambda: inputs.exog_names)
    moments = call.first_sample("slopes", lambda: _moments(effects, inputs, names))
    is_positive = scales.has_fractional_steps(inputs, call)
    varying, blocks = [], []
    for each in effects:
        columns = [_column(name, names) for name in each.slopes]
        mean, sd = np.reshape([moments[names[j]] for j in columns], (-1, 2)).T
        is_far = np.abs(mean) > _FAR_FROM_ZERO * sd
        is_centred = each.correlated and each.intercept
        origins = mean * (is_far & (is_centred and each.dynamics is None))
        name, slopes = _name(each, effects), [names[j] for j in columns]
        spec = each.group, name, slopes, columns, origins, mean - origins, bool(each.dynamics)
        varying.append(Varying(*spec, each.intercept))
        units = 1 / (sd if is_centred else np.hypot(mean, sd))
        blocks.append(_block(each, varying[-1], units, scales, is_positive))
    whole = stack(blocks)
    parts: list[Part] = [OfEffects(part) for part in (*whole.parts, *whole.first_law)]
    if growth.any() and not (scales.measured[0] or scales.counted[0]):
        weights = np.concatenate([np.r_[1.0, each.typical] for each in varying])
        parts.append(GrowingWithEffects(weights, growth))
    return tuple(varying), parts


def _require_labels(effects: list[RandomEffects], inputs: Inputs) -> None:
    for each in effects:
        if inputs.panel is None or (each.group == "unit" and not inputs.panel.has_units):
            argument = "unit=" if each.group == "unit" else f"groups={{{each.group!r}: labels}}"
            raise SpecificationError(f"{each!r} needs each row's label. Pass {argument}.")
        if each.dynamics and inputs.timeline is None:
            raise SpecificationError(f"{each!r} moves over time. Pass each row's time as time=.")


def _column(slope: Any, names: list[str]) -> int:
    if isinstance(slope, str) and slope not in names:
        raise SpecificationError(
            f"A random slope varies about a coefficient, and {slope!r} is not among the regressors "
            f"({listed(names) or 'there are none'}). Add it to them. The regressors that lags, "
            "first_outcome and unit_means make cannot have one."
        )
    return pick("slope", slope, names)


def _moments(effects: list[RandomEffects], inputs: Inputs, names: list[str]) -> dict[str, Any]:
    """Return the mean and the standard deviation of each regressor that has a random slope."""
    columns = {_column(name, names) for each in effects for name in each.slopes}
    values = {names[j]: inputs.reading.by_weight(inputs.exog[:, j]) for j in columns}
    moments = {name: (np.nanmean(each), np.nanstd(each)) for name, each in values.items()}
    if constant := [name for name, (_, sd) in moments.items() if not sd > 0]:
        raise SpecificationError(
            f"{listed(constant)} is constant, so its random slope would repeat the random "
            "intercept. Leave it out of the slopes."
        )
    return moments


def _name(own: RandomEffects, effects: list[RandomEffects]) -> str:
    alike = [each for each in effects if each.group == own.group]
    slopes = [name for each in alike for name in each.slopes]
    if twice := {name for name in slopes if slopes.count(name) > 1}:
        raise SpecificationError(
            f"The group {own.group!r} has two random slopes on {listed(twice)}."
        )
    kinds = [each.dynamics or "static" for each in alike if each.intercept]
    if len(kinds) > 1 and sorted(kinds) != ["ar1", "static"]:
        raise SpecificationError(
            f"The group {own.group!r} has {len(kinds)} random intercepts, and only a static one "
            'and an "ar1" can be told apart. List its slopes in one term, or write (0 + x | g).'
        )
    return f"{own.group}.transitory" if len(kinds) > 1 and own.dynamics else own.group


def _block(
    own: RandomEffects, varying: Varying, units: Array, scales: Scales, is_positive: bool
) -> Block:
    """Return one member's effects as states. `units` are the slopes that move a signal by 1."""
    name, spread, noise = varying.name, float(scales.spread[0]), float(scales.resolution[0])
    size = 1 + len(units)

    def variance(label: str, pace: Pace, unit: float) -> declarations.Parameter:
        scale = spread * unit
        usual, equal = pace.usual_sd * scale, noise * unit**2
        return declarations.variance(
            label, unit=scale, start=pace.start, usual_sd=usual, equal_to_noise=equal
        )

    slopes = zip(varying.slopes, units.tolist(), strict=True)
    variances = [variance(f"{name}.{slope}", _SLOPE, unit) for slope, unit in slopes]
    if own.intercept and own.dynamics != "ar1":
        variances.insert(0, variance(f"entry.{name}" if own.dynamics else name, _INTERCEPT, 1.0))
    states = np.arange(size - len(variances), size)
    parts: list[Part] = [Entries("initial_cov", (states, states), variances)]
    first_law: list[Part] = []

    groups = Groups.of_one(name, 1, spread, noise)
    if own.dynamics == "random_walk":
        parts.append(motion.random_walk(groups))
    elif own.dynamics == "ar1":
        parts[:0] = motion.autoregressions(
            groups, _INNOVATION, 0.0, is_positive, _START_PERSISTENCE
        )
        first_law.append(Stationary(slice(0, 1)))
    static = ["Intercept", *varying.slopes][varying.moves or not own.intercept :]
    if own.correlated and len(static) > 1:
        parts.append(FirstCorrelation(name, static, slice(size - len(static), size)))

    first = "Intercept" if own.intercept else f"{varying.slopes[0]}.without_intercept"
    labels = [f"{name}.{each}" for each in (first, *varying.slopes)]
    still = coefficients.static(labels, np.zeros(size), np.zeros((size, size)), True)
    return replace(still, parts=[part for part in parts if part.writes], first_law=first_law)
