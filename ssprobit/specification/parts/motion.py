"""How states move: the one random walk, the one autoregression, and a cycle's rotation.

A drifting coefficient, a level, a skill and a factor are all made of these.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tsa.statespace import tools

from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters import declarations, periodogram
from ssprobit.specification.parameters.declarations import Parameter, Role
from ssprobit.specification.parameters.transforms import Between, Logistic
from ssprobit.specification.parts.base import Entries, Matrices, Part


class Pace(NamedTuple):
    """The usual size of a kind of shock, on the probit scale."""

    start: float  # of its variance
    usual_sd: float  # the prior mean of its standard deviation


DRIFT = Pace(0.01, 0.15)  # a random walk's, which adds up
INNOVATION = Pace(0.1, 0.4)  # an autoregression's, which fades
START_PERSISTENCE = 0.5
_START_DAMPING = 0.9
# Partial autocorrelations of a hump, an oscillation and a seesaw, which one climb seldom connects.
_SECOND_ORDER_STARTS = ((0.85, -0.4), (0.3, -0.8), (-0.3, 0.6))


class Groups(NamedTuple):
    """States that move, each with a shock of its own, in groups that share their parameters."""

    names: list[str]
    states: Array
    group: Array  # of each of those states
    # For each group: the standard deviation that is one step of the search; the one that moves a
    # typical signal as the probit's noise does; and the variance that does so on average.
    unit: Array
    typical: Array
    equal_to_noise: Array

    @classmethod
    def of_one(cls, name: str, count: int, scale: float, equal_to_noise: float) -> "Groups":
        """Return a single group of the first so many states."""
        sizes = (np.array([each]) for each in (scale, scale, equal_to_noise))
        return cls([name], np.arange(count), np.zeros(count, int), *sizes)


def shocks(groups: Groups, pace: Pace, accumulates: bool = False) -> Entries:
    """Return the variances ``sigma2.<group>``."""
    variances = [
        declarations.variance(
            name,
            unit=groups.unit[k],
            start=pace.start,
            usual_sd=pace.usual_sd * groups.typical[k],
            equal_to_noise=groups.equal_to_noise[k],
            accumulates=accumulates,
        )
        for k, name in enumerate(groups.names)
    ]
    return Entries("state_cov", (groups.states, groups.states), variances, groups.group)


def random_walk(groups: Groups) -> Entries:
    """θ_t+1 = θ_t + N(0, sigma2), for states whose transition is the identity."""
    return shocks(groups, DRIFT, accumulates=True)


def autoregressions(
    groups: Groups,
    pace: Pace,
    means: Sequence[Parameter] | float,
    positive: bool,
    start: float = START_PERSISTENCE,
) -> list[Part]:
    """θ_t+1 = mean + ar (θ_t - mean) + N(0, sigma2), for each state on its own.

    A persistence must be `positive` to have fractional powers.
    """
    limits = Between(0.0 if positive else -1.0, 1.0)
    lags = [persistence(f"ar.{x}", [f"sigma2.{x}"], limits, start) for x in groups.names]
    return [
        shocks(groups, pace, accumulates=True),
        Autoregression("transition", (groups.states, groups.states), lags, groups.group),
        Means(groups, means),
    ]


class Autoregression(Entries):
    """The entries of the transition that are an autoregression's coefficients."""

    _shape: tuple[int, int] | None = None  # of coefficients that are only stationary together

    @classmethod
    def in_companion_form(cls, count: int, coefficients: Sequence[Parameter]) -> "Autoregression":
        """Return the coefficients of so many series on all their lags, equation by equation."""
        shape = count, len(coefficients) // count
        rows, columns = np.indices(shape).reshape(2, -1)
        part = cls("transition", (rows, columns), coefficients)
        if len(coefficients) > 1:
            part._shape, part.mixes_states = shape, True
        return part

    def other_starts(self, inputs: Inputs) -> list[Array]:
        if self._shape is None or self._shape[0] > 1:
            return []
        rest = np.zeros(self._shape[1] - 2)
        return [np.r_[one * (1 - two), two, rest] for one, two in _SECOND_ORDER_STARTS]

    def constrain(self, point: Array) -> Any:
        if self._shape is None:
            return super().constrain(point)
        if (count := self._shape[0]) == 1:
            return tools.constrain_stationary_univariate(point)
        table = point.reshape(self._shape).copy()
        return tools.constrain_stationary_multivariate(table, np.eye(count))[0].ravel()

    def unconstrain(self, params: Array) -> Any:
        if self._shape is None:
            return super().unconstrain(params)
        if (count := self._shape[0]) == 1:
            return tools.unconstrain_stationary_univariate(params)
        table = params.reshape(self._shape).copy()
        return tools.unconstrain_stationary_multivariate(table, np.eye(count))[0].ravel()


def persistence(
    name: str, partners: Sequence[str], transform: Between | None, start: float = START_PERSISTENCE
) -> Parameter:
    """Return an autoregression's coefficient on a state's own last value."""
    prior = partial(priors.persistence, transform is not None and min(transform) == 0)
    return Parameter(name, Role.PERSISTENCE, start, prior, transform, partners=tuple(partners))


class Means(Part):
    """The means that autoregressions of order one revert to: parameters, or one known number."""

    writes = ("state_intercept",)

    def __init__(self, groups: Groups, means: Sequence[Parameter] | float) -> None:
        self.parameters = means if isinstance(means, Sequence) else ()
        self._known = 0.0 if isinstance(means, Sequence) else float(means)
        self.states, self._group = groups.states, groups.group

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out["state_intercept"][:, self.states] = self._shares(out) * self._by_state(params)

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        by_intercept = slopes["state_intercept"][self.states]
        slopes["transition"][self.states, self.states] -= by_intercept * self._by_state(params)
        return np.bincount(self._group, by_intercept * self._shares(matrices))[: len(params)]

    def _shares(self, matrices: Matrices) -> Array:
        return 1 - matrices["transition"][0].diagonal()[self.states]

    def _by_state(self, params: Array) -> Array | float:
        return params[self._group] if len(params) else self._known


class Rotation(Part):
    """Two states that turn by a frequency at each step, and may shrink by a damping."""

    writes, mixes_states, states = ("transition",), True, slice(0, 2)

    def __init__(self, periods: tuple[float, float], damped: bool, variances: list[str]) -> None:
        self._band = lowest, highest = 2 * math.pi / periods[1], 2 * math.pi / periods[0]
        flat = partial(priors.named, "uniform", lowest, highest - lowest)
        frequency = Parameter("frequency.cycle", Role.FREQUENCY, 0.0, flat, Logistic(*self._band))
        damping = Parameter(
            "damping.cycle",
            Role.PERSISTENCE,
            _START_DAMPING,
            partial(priors.named, "beta", 4.0, 1.0),
            Logistic(0.0, 1.0),
            partners=tuple(variances),
        )
        self.parameters = [frequency, damping] if damped else [frequency]

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        return self._starts(inputs)[0]

    def other_starts(self, inputs: Inputs) -> list[Array]:
        return self._starts(inputs)[1:]

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out["transition"][:, self.states, self.states] = params[1:].prod() * rotation(params[0])

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        own = slopes["transition"][self.states, self.states]
        by_frequency = params[1:].prod() * (own * rotation(params[0] + math.pi / 2)).sum()
        return [by_frequency, (own * rotation(params[0])).sum()][: len(params)]

    def _starts(self, inputs: Inputs) -> list[Array]:
        peaks = periodogram.peaks(inputs, *self._band)
        return [np.array([peak, _START_DAMPING][: len(self.parameters)]) for peak in peaks]


def rotation(angle: float) -> Array:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, sin], [-sin, cos]])
