"""Find the roles of a subclass's parameters by what they do to its system, whatever their names."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.system import System
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.differences import INVALID, replaced
from ssprobit.runtime.types import Array
from ssprobit.specification.model.parametric import Parametric, typical_sizes
from ssprobit.specification.model.reading import LEAST_NOISE
from ssprobit.specification.parameters.declarations import VARIANCES, Parameter, Role

_ROWS = 5000  # that stand for a longer sample
_FAR_COORDINATES = (10.0, 20.0, 40.0)  # over which a parameter with a limit slows down


def declarations(model: Parametric, params: Array) -> list[Parameter]:
    """Return what the parameters would have declared."""
    with np.errstate(all="ignore"):
        found, states = _by_transform(model, params), {}
        nonzero = np.where(params == 0, typical_sizes(model), params)
        with suppress(*INVALID):
            base = model.system(params)
            for j in range(len(params)):
                with suppress(*INVALID):
                    found[j], states[j] = _by_effect(model, params, base, found[j], j, nonzero[j])

    def beside(j: int, roles: frozenset[Role]) -> tuple[str, ...]:
        others = (k for k in states if found[k].role in roles)
        return tuple(found[k].name for k in others if (states[k] & states[j]).any())

    for j in (j for j in states if found[j].role is Role.PERSISTENCE):
        partners = beside(j, VARIANCES) or beside(j, frozenset({Role.LOADING}))
        found[j] = replace(found[j], partners=partners)
    return found


def _by_transform(model: Parametric, params: Array) -> list[Parameter]:
    """Coefficients are linear in their coordinates, and cut points exponential."""
    names = model.names or [f"param.{j}" for j in range(len(params))]
    try:
        point = model.unconstrain(params)
        doubled = [model.constrain(2 * point), model.constrain(point + np.log(2))]
        limits = [
            (_has_limit(model, point, j, -1), _has_limit(model, point, j, 1))
            for j in range(len(point))
        ]
    except INVALID:
        return [Parameter(name, Role.OTHER) for name in names]
    scales = np.isclose(doubled, 2 * params, atol=0).sum(axis=0)
    return [
        Parameter(name, Role.COEFFICIENT if scales[j] else Role.OTHER, limits=limits[j])
        for j, name in enumerate(names)
    ]


def _has_limit(model: Parametric, point: Array, j: int, sign: int) -> bool:
    near, far, further = (
        model.constrain(replaced(point, j, sign * x))[j] for x in _FAR_COORDINATES
    )
    return not abs(further - far) > abs(far - near)


def _by_effect(
    model: Parametric, params: Array, base: System, known: Parameter, j: int, value: float
) -> tuple[Parameter, Array]:
    """Switch parameter j between a value and zero. Return its role, and the states it touches."""
    other = model.system(replaced(params, j, 0.0 if params[j] else value))
    on, off = (base, other) if params[j] else (other, base)
    first, second = (stacks.diagonals(x.dynamics.transition) for x in (on, off))
    # First, since without shocks a persistence may switch a first state off.
    if (own_lags := (first != second).any(axis=0)).any():
        return replace(known, role=Role.PERSISTENCE), own_lags
    if any(each.any() for each in _switched(on, off)):
        return _variance(known, on, model.system(replaced(params, j, value / 2)), off, value)
    if on.rows.design is not off.rows.design:
        is_lost = ((on.rows.dense_design != 0) & (off.rows.dense_design == 0)).any(axis=(0, 1))
        if is_lost.any():
            return replace(known, role=Role.LOADING), is_lost
    return known, np.zeros(base.k_states, dtype=bool)


def _switched(on: System, off: System) -> list[Array]:
    """Mark the shocks, the series' noise and the first states that have lost their variance."""
    used = on.dynamics.selection.any(axis=(0, 1))
    shocks = [np.where(used, stacks.diagonals(x.dynamics.state_cov), 0.0) for x in (on, off)]
    noise = [_own_noise(x) for x in (on, off)]
    first = [x.dynamics.initial_cov.diagonal()[None] for x in (on, off)]
    return [
        ((with_it > 0) & (without == 0)).any(axis=0) for with_it, without in (shocks, noise, first)
    ]


def _own_noise(system: System) -> Array:
    """Return the noise's variances, without the little that a measured series is always given."""
    noise = covariance.diagonal(system.rows.noise)
    return np.where(noise > 2 * LEAST_NOISE * system.outcomes.step_variance, noise, 0.0)


def _variance(
    known: Parameter, system: System, half: System, off: System, value: float
) -> tuple[Parameter, Array]:
    shocks, series, first = _switched(system, off)
    dynamics, systems = system.dynamics, (system, half, off)
    if shocks.any():
        full, halved, rest = (_typical_shocks(x.dynamics)[shocks] for x in systems)
        loading = stacks.at(dynamics.selection, dynamics.step[-1])[:, shocks]
    elif first.any():
        full, halved, rest = (x.dynamics.initial_cov.diagonal()[first] for x in systems)
        loading = np.eye(system.k_states)[:, first]
    else:
        full, halved, rest = (_own_noise(x).mean(axis=0)[series] for x in systems)
        loading = np.zeros((system.k_states, len(full)))
    full, halved = np.abs(full - rest), np.abs(halved - rest)
    ratio = full.sum() / halved.sum() if halved.any() else 2.0
    power = float(np.log2(ratio)) if ratio > 1.1 else 1.0
    if loading.any():
        share = _share_of_noise(system, loading * np.sqrt(full))
    else:
        share = (full / system.outcomes.step_variance[series]).max()
    equal = value * (1 / share if share else 100.0) ** (1 / power)
    role = Role.VARIANCE if loading.any() else Role.NOISE
    return replace(known, role=role, equal_to_noise=equal, power=power), loading.any(axis=1)


def _share_of_noise(system: System, reach: Array) -> float:
    """Return the most variance that some shocks give a signal, over its resolution."""
    design = system.rows.take(slice(None, None, system.nobs // _ROWS + 1)).dense_design
    for _ in range(system.k_states):  # a slope's shock reaches the signal a step later
        signal = np.nan_to_num((design @ reach) ** 2).sum(axis=2).mean(axis=0)
        if signal.any():
            return (signal / system.resolution.mean(axis=0)).max()
        reach = system.dynamics.carry(-1, reach.T).T
    return 0.0


def _typical_shocks(dynamics: Dynamics) -> Array:
    """Return each shock's variance, averaged over the periods."""
    variances = stacks.repeated(stacks.diagonals(dynamics.state_cov), dynamics.kinds)
    return np.bincount(dynamics.step, minlength=dynamics.kinds) @ variances / dynamics.nperiods
