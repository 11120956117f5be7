"""Dynamics over steps of any length from those over one unit of time, and the gradient back."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ssprobit.core.dynamics import Dynamics, StepSlopes
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array

Move: TypeAlias = tuple[Array, ...]  # a dense transition, intercept and noise, or slopes in them
_NEAR_ONE = 1e-5  # a ratio's distance from 1, times the count, below which a slope would cancel


class Steps(NamedTuple):
    lengths: Array  # the distinct ones, in units
    kind: Array  # which of them leads out of each period

    @classmethod
    def of(cls, steps: Array) -> "Steps":
        lengths, kind = np.unique(steps, return_inverse=True)
        return cls(lengths, kind.astype(np.uint32))

    def stretch(self, unit: Dynamics) -> bool:
        """Dynamics that vary over time are taken to allow for the steps already."""
        return (len(self.lengths) > 1 or self.lengths[0] != 1) and unit.kinds == 1


def over_steps(unit: Dynamics, steps: Steps) -> Dynamics:
    if not steps.stretch(unit):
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


def over_steps_gradient(unit: Dynamics, steps: Steps, slopes: StepSlopes) -> StepSlopes:
    """Carry a gradient back through `over_steps`. A dense one needs whole steps, or is NaN."""
    if not steps.stretch(unit):
        return slopes
    if slopes.transition.ndim == 2:
        return _diagonal_gradient(unit, steps.lengths, slopes)
    if (steps.lengths % 1).any():
        return StepSlopes(*(np.full(each[:1].shape, np.nan) for each in slopes))
    one, lengths = unit.move(0), steps.lengths.astype(int).tolist()
    by_length = [
        _power_gradient(one, *each) for each in zip(lengths, zip(*slopes, strict=True), strict=True)
    ]
    return StepSlopes(*(np.sum(each, axis=0)[None] for each in zip(*by_length, strict=True)))


def geometric_sum(ratio: Any, count: Any) -> Array:
    """Return 1 + ratio + ... for so many terms, a fraction of them if the ratio is positive."""
    with np.errstate(all="ignore"):
        gone = np.where(ratio > 0, -np.expm1(count * np.log(ratio)), 1 - ratio**count)
        return np.where(ratio == 1, count, gone / (1 - ratio))


def geometric_slope(ratio: Any, count: Any) -> Array:
    """Return the derivative of `geometric_sum` in the ratio."""
    with np.errstate(all="ignore"):
        exact = (geometric_sum(ratio, count) - count * ratio ** (count - 1)) / (1 - ratio)
    is_near = np.abs(1 - ratio) * np.maximum(count, 1) < _NEAR_ONE
    return np.where(is_near, count * (count - 1) / 2, exact)


def _diagonal(unit: Dynamics, lengths: Array) -> Move:
    rates, noise, count = unit.transition[0], unit.noise[0], lengths[:, None]
    if (rates < 0).any() and (lengths % 1).any():
        raise SpecificationError(
            "A negative persistence has no meaning over a fraction of a step. Use a time_unit that "
            "divides every gap."
        )
    if (rates == 1).all():
        total = noise * (count if noise.ndim == 1 else count[..., None])
        return (
            unit.transition,
            unit.intercept * count if unit.intercept.any() else unit.intercept,
            total,
        )
    return (
        rates**count,
        unit.intercept * geometric_sum(rates, count) if unit.intercept.any() else unit.intercept,
        noise * geometric_sum(rates**2, count)
        if noise.ndim == 1
        else noise * geometric_sum(np.outer(rates, rates), count[..., None]),
    )


def _diagonal_gradient(unit: Dynamics, lengths: Array, slopes: StepSlopes) -> StepSlopes:
    # Many states have the same rate, whose powers are then taken once.
    (rates, which), count = np.unique(unit.transition[0], return_inverse=True), lengths[:, None]

    def summed(by_length: Array, factor: Array) -> Array:
        return np.einsum("kj,kj->j", by_length, factor[:, which])[None]

    with np.errstate(all="ignore"):
        by_rate = summed(slopes.transition, count * rates ** (count - 1))
        by_rate += unit.intercept * summed(slopes.intercept, geometric_slope(rates, count))
        by_rate += unit.noise * summed(slopes.noise, 2 * rates * geometric_slope(rates**2, count))
    return StepSlopes(
        by_rate,
        summed(slopes.intercept, geometric_sum(rates, count)),
        summed(slopes.noise, geometric_sum(rates**2, count)),
    )


def _repeated(unit: Dynamics, lengths: Array) -> Move:
    if (lengths % 1).any():
        raise SpecificationError(
            f"A gap between periods is {lengths[lengths % 1 > 0][0]:.4g} units, but a trend, a "
            "seasonal, a cycle or any other transition that mixes states needs whole steps. Use a "
            "time_unit that divides every gap, round the times to one, "
            'or pass "step" to ignore gaps.'
        )
    one = unit.move(0)
    return tuple(map(np.array, zip(*(_power(one, int(count)) for count in lengths), strict=True)))


def _then(first: Move, second: Move) -> Move:
    move = second[0]
    return move @ first[0], move @ first[1] + second[1], move @ first[2] @ move.T + second[2]


def _then_gradient(first: Move, second: Move, slopes: Move) -> tuple[Move, Move]:
    """Return the gradients in the two moves, given that in their sequence."""
    move, (by_transition, by_intercept, by_noise) = second[0], slopes
    by_move = by_transition @ first[0].T + np.outer(by_intercept, first[1])
    by_move += 2 * by_noise @ move @ first[2]
    by_first = move.T @ by_transition, move.T @ by_intercept, move.T @ by_noise @ move
    return by_first, (by_move, by_intercept, by_noise)


def _power(one: Move, count: int) -> Move:
    if count == 1:
        return one
    if count % 2:
        return _then(_power(one, count - 1), one)
    half = _power(one, count // 2)
    return _then(half, half)


def _power_gradient(one: Move, count: int, slopes: Move) -> Move:
    if count == 1:
        return slopes
    if count % 2:
        by_rest, by_one = _then_gradient(_power(one, count - 1), one, slopes)
        return tuple(map(np.add, _power_gradient(one, count - 1, by_rest), by_one))
    half = _power(one, count // 2)
    return _power_gradient(one, count // 2, tuple(map(np.add, *_then_gradient(half, half, slopes))))
