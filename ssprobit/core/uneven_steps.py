"""Dynamics over steps of any length, from those over one unit of time."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array


class Steps(NamedTuple):
    lengths: Array  # the distinct ones, in units
    kind: Array  # which of them leads out of each period

    @classmethod
    def of(cls, steps: Array) -> "Steps":
        lengths, kind = np.unique(steps, return_inverse=True)
        return cls(lengths, kind.astype(np.uint32))


def over_steps(unit: Dynamics, steps: Steps) -> Dynamics:
    """Stretch constant dynamics. Those that vary are taken to allow for the steps already."""
    if unit.kinds > 1 or (steps.lengths == 1).all():
        return unit
    stretch = _diagonal if unit.transition.ndim == 2 else _repeated
    transition, intercept, noise = stretch(unit, steps.lengths)
    return replace(
        unit,
        transition=transition,
        intercept=intercept,
        selection=np.eye(unit.k_states)[None],
        state_cov=noise,
        step=steps.kind,
    )


def from_entry(dynamics: Dynamics, entries: Array) -> Dynamics:
    """Hold each state still until its period of entry. Those periods are in order."""
    if dynamics.transition.ndim > 2 or dynamics.noise.ndim > 2:
        raise SpecificationError("Skills move independently: keep the state's matrices diagonal.")
    p = dynamics.k_states
    entered = np.searchsorted(entries, np.arange(dynamics.nperiods), "right")
    pairs, step = np.unique(dynamics.step.astype(np.int64) * (p + 1) + entered, return_inverse=True)
    kind, moving = pairs // (p + 1), np.arange(p) < (pairs % (p + 1))[:, None]

    def held(table: Array, still: float) -> Array:
        return (
            table[:1]
            if (table == still).all()
            else np.where(moving, stacks.take(table, kind), still)
        )

    return replace(
        dynamics,
        transition=held(dynamics.transition, 1.0),
        intercept=held(dynamics.intercept, 0.0),
        selection=np.eye(p)[None],
        state_cov=np.where(moving, stacks.take(dynamics.noise, kind), 0.0),
        step=step.astype(np.uint32),
    )


def _diagonal(unit: Dynamics, lengths: Array) -> tuple[Array, ...]:
    rates, noise = unit.transition[0], unit.noise[0]
    if (rates < 0).any() and (lengths % 1).any():
        raise SpecificationError(
            "A negative persistence has no meaning over a fraction of a step. Use a time_unit that "
            "divides every gap."
        )

    def geometric_sum(ratio: Array) -> Array:
        count = lengths.reshape(-1, *[1] * ratio.ndim)
        near_one = np.abs(1 - ratio) < 1e-8
        return np.where(near_one, count, (1 - ratio**count) / np.where(near_one, 1.0, 1 - ratio))

    return (
        unit.transition if (rates == 1).all() else rates ** lengths[:, None],
        unit.intercept * geometric_sum(rates) if unit.intercept.any() else unit.intercept,
        noise * geometric_sum(rates**2 if noise.ndim == 1 else np.outer(rates, rates)),
    )


def _repeated(unit: Dynamics, lengths: Array) -> tuple[Array, ...]:
    if (lengths % 1).any():
        raise SpecificationError(
            f"A gap between periods is {lengths[lengths % 1 > 0][0]:.4g} units, but a trend, a "
            "seasonal, a cycle or any other transition that mixes states needs whole steps. Use a "
            'time_unit that divides every gap, or "step".'
        )
    one = unit.transition[0], unit.intercept[0], stacks.dense(unit.noise)[0]

    def then(first: Any, second: Any) -> Any:
        move = second[0]
        return move @ first[0], move @ first[1] + second[1], move @ first[2] @ move.T + second[2]

    def power(count: int) -> Any:
        if count == 1:
            return one
        half = power(count // 2)
        return then(then(half, half), one) if count % 2 else then(half, half)

    return tuple(map(np.array, zip(*(power(int(count)) for count in lengths), strict=True)))
