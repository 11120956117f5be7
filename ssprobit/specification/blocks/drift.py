"""States that drift on their own: random walks, and autoregressions of order one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.blocks.base import DRIFT_SD, SHOCK_SD, START_VARIANCE, Block, Entries
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.priors import Prior

_START_PERSISTENCE = 0.9


class Groups(NamedTuple):
    """The states that drift, in groups that share their parameters."""

    names: list[str]
    states: Array
    group: Array  # of each of those states

    def average(self, by_state: Array) -> Array:
        return np.bincount(self.group, by_state[self.states]) / np.bincount(self.group)


class RandomWalk(Block):
    """θ_t+1 = θ_t + N(0, sigma2).

    The search runs in multiples of each group's `unit`, and its prior is set by `typical`.
    """

    def __init__(self, groups: Groups, unit: Array, typical: Array) -> None:
        self._groups, self._unit, self._typical = groups, unit, typical
        self.names = [f"sigma2.{name}" for name in groups.names]
        self.accumulating = tuple((j, None) for j in range(len(self.names)))

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        return START_VARIANCE * self._unit**2

    def constrain(self, point: Array) -> Array:
        return (point * self._unit) ** 2

    def unconstrain(self, params: Array) -> Array:
        return np.sqrt(params) / self._unit

    def priors(self) -> list[Prior]:
        return [priors.drift(DRIFT_SD * each) for each in self._typical]

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        j = self._groups.states
        return [Entries("state_cov", (j, j), params[self._groups.group])]


class FreeMeans(NamedTuple):
    """For each group whose mean is a parameter."""

    usual: Array
    sd: Array  # of its prior
    origin: Array  # of the search


class GrowingSlopes(NamedTuple):
    """Static slopes grow with the latent scale, so a fixed prior would reward a huge variance."""

    covs: list[Array]  # of each series' states, for each unit of variance in its signal
    mean_squares: Array  # of each state's regressor
    span: float  # of the sample, in units of time


@dataclass
class Autoregression(Block):
    """θ_t+1 = mean + ar (θ_t - mean) + N(0, sigma2). See `RandomWalk` for the first fields."""

    groups: Groups
    unit: Array
    typical: Array
    means: FreeMeans | float
    positive: bool  # as a persistence must be, to have fractional powers
    stationary: bool = False  # whether the states start so
    slopes: GrowingSlopes | None = None

    def __post_init__(self) -> None:
        count = len(self.groups.names)
        kinds = ("sigma2", "ar", "mean")[: 2 + isinstance(self.means, FreeMeans)]
        self.names = [f"{kind}.{name}" for kind in kinds for name in self.groups.names]
        self.accumulating = tuple((j, count + j) for j in range(count))

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        means = [self.means.usual] if isinstance(self.means, FreeMeans) else []
        persistence = np.full(len(self.unit), _START_PERSISTENCE)
        return np.concatenate([START_VARIANCE * self.unit**2, persistence, *means])

    def constrain(self, point: Array) -> Array:
        sd, free, *means = self._rows(point)
        persistence = free / np.sqrt(1 + free**2)
        if self.positive:
            persistence = (1 + persistence) / 2
        if isinstance(self.means, FreeMeans):
            means = [self.means.origin + means[0] * self.unit]
        return np.concatenate([(sd * self.unit) ** 2, persistence, *means])

    def unconstrain(self, params: Array) -> Array:
        variance, persistence, *means = self._rows(params)
        if self.positive:
            persistence = 2 * persistence - 1
        if isinstance(self.means, FreeMeans):
            means = [(means[0] - self.means.origin) / self.unit]
        free = persistence / np.sqrt(1 - persistence**2)
        return np.concatenate([np.sqrt(variance) / self.unit, free, *means])

    def priors(self) -> list[Prior]:
        found = [priors.drift(SHOCK_SD * each) for each in self.typical]
        found += [priors.persistence(self.positive)] * len(self.typical)
        if isinstance(self.means, FreeMeans):
            found += map(priors.normal, self.means.sd, self.means.usual)
        return found

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        (variance, persistence, mean), j = self._by_state(params), self.groups.states
        return [
            Entries("state_cov", (j, j), variance),
            Entries("transition", (j, j), persistence),
            Entries("state_intercept", (j,), (1 - persistence) * mean),
        ]

    def adjust_prior(self, params: Array, mean: Array, cov: Array) -> None:
        (variance, persistence, centre), j = self._by_state(params), self.groups.states
        if self.slopes is not None:
            covs, mean_squares, span = self.slopes
            # Near a unit root, the sample sees only what its span lets a state wander.
            seen = np.maximum(variance, 0) / (np.maximum(1 - persistence**2, 0) + 6 / span)
            k = len(mean) // len(covs)
            scales = np.bincount(j // k, seen * mean_squares[j], len(covs))
            for i, (scale, part) in enumerate(zip(scales, covs, strict=True)):
                cov[i * k : (i + 1) * k, i * k : (i + 1) * k] += scale * part
        if self.stationary:
            if not (np.abs(persistence) < 1).all():
                raise SpecificationError(
                    "A stationary start needs every persistence between -1 and 1."
                )
            cov[j], cov[:, j] = 0.0, 0.0
            mean[j], cov[j, j] = centre, variance / (1 - persistence**2)

    def _rows(self, values: Array) -> Array:
        return values.reshape(2 + isinstance(self.means, FreeMeans), len(self.unit))

    def _by_state(self, params: Array) -> tuple[Array, Array, Array]:
        variance, persistence, *means = self._rows(params)[:, self.groups.group]
        return variance, persistence, means[0] if means else np.full(len(variance), self.means)
