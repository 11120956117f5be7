"""State matrices with a slice for each period, and steps of any length between periods."""

from typing import Any

import numpy as np
from statsmodels.tsa.statespace.simulation_smoother import SimulationSmoother

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array
from ssprobit.system import STATE_MATRICES


class ByPeriod(SimulationSmoother):
    """statsmodels' holder of the matrices, which would check every length against the rows."""

    nobs: int
    nperiods: int

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in STATE_MATRICES:
            return super().__setattr__(name, value)
        rows, self.nobs = self.nobs, self.nperiods
        try:
            return super().__setattr__(name, value)
        finally:
            self.nobs = rows


def over_steps(matrices: dict[str, Array], steps: Array) -> dict[str, Array]:
    """Turn constant state matrices, which are those of one unit, into those of each step.

    Matrices that vary are taken to allow for the steps already.
    """
    if (steps == 1).all() or any(len(matrices[name]) > 1 for name in STATE_MATRICES):
        return matrices
    transition, intercept, selection, state_cov = (matrices[name][0] for name in STATE_MATRICES)
    lengths, which = np.unique(steps, return_inverse=True)
    stretch = _diagonal if covariance.is_diagonal(transition) else _repeated
    found = stretch(transition, intercept, selection @ state_cov @ selection.T, lengths)
    stacks = [each[:1] if (each == each[0]).all() else each[which] for each in found]
    changed = dict(zip(("transition", "state_intercept", "state_cov"), stacks, strict=True))
    return {**matrices, **changed, "selection": np.eye(len(transition))[None]}


def _diagonal(
    transition: Array, intercept: Array, noise: Array, lengths: Array
) -> tuple[Array, ...]:
    rates = transition.diagonal()
    if (rates < 0).any() and (lengths % 1).any():
        raise SpecificationError(
            "A negative persistence has no meaning over a fraction of a step. Use a time_unit that "
            "divides every gap."
        )

    def geometric(ratio: Array) -> Array:
        count = lengths.reshape(-1, *[1] * ratio.ndim)
        near_one = np.abs(1 - ratio) < 1e-8
        return np.where(near_one, count, (1 - ratio**count) / np.where(near_one, 1.0, 1 - ratio))

    powers = (rates ** lengths[:, None])[:, None] * np.eye(len(rates))
    if covariance.is_diagonal(noise):
        return powers, intercept * geometric(rates), noise * geometric(rates**2)[:, None]
    return powers, intercept * geometric(rates), noise * geometric(np.outer(rates, rates))


def _repeated(
    transition: Array, intercept: Array, noise: Array, lengths: Array
) -> tuple[Array, ...]:
    if (lengths % 1).any():
        raise SpecificationError(
            f"A gap between periods is {lengths[lengths % 1 > 0][0]:.4g} units, but a trend, a "
            "seasonal, a cycle or any other transition that mixes states needs whole steps. Use a "
            'time_unit that divides every gap, or "step".'
        )

    def then(first: Any, second: Any) -> Any:
        move = second[0]
        return move @ first[0], move @ first[1] + second[1], move @ first[2] @ move.T + second[2]

    def power(count: int) -> Any:
        if count == 1:
            return transition, intercept, noise
        half = power(count // 2)
        return then(then(half, half), power(1)) if count % 2 else then(half, half)

    return tuple(map(np.array, zip(*(power(int(count)) for count in lengths), strict=True)))
