"""A level, a trend, seasonals, a cycle and an autoregression, as statsmodels lays them out."""

import copy
from collections.abc import Mapping

import numpy as np
from scipy import linalg
from statsmodels.tsa.statespace.structural import UnobservedComponents

from ssprobit.data import averages
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.blocks.base import DRIFT_SD, SHOCK_SD, START_VARIANCE, Block, Entries
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.priors import Prior

_START_VALUES = {"sigma2.trend": 1e-5, "sigma2.ar": 0.1, "ar.L1": 0.5, "damping.cycle": 0.9}
_PRIOR_SDS = {"level": DRIFT_SD, "trend": 0.005, "cycle": DRIFT_SD, "ar": SHOCK_SD}
_SEASONAL_SD = 0.05
_LONG = 10  # lags


class Components(Block):
    """The parameters of statsmodels' model but for the irregular's, with shocks of some `scale`."""

    def __init__(
        self,
        inner: UnobservedComponents,
        cycle_periods: tuple[float, float],
        scale: float,
        positive: bool,
    ) -> None:
        self._inner = inner = copy.copy(inner)
        inner.cycle_frequency_bound = 2 * np.pi / cycle_periods[1], 2 * np.pi / cycle_periods[0]
        self.names = inner.param_names[inner.k_obs_cov :]
        self._positive, self._scale = positive, scale
        self._units = np.array([scale**2 if x.startswith("sigma2.") else 1.0 for x in self.names])
        self._variances = np.arange(inner.k_state_cov)
        if inner.k_state_cov:  # a seasonal's or a cycle's shocks share one
            self._variances = self._variances.repeat(inner._var_repetitions)
        place = {name: j for j, name in enumerate(self.names)}
        self._frequency, self._damping = place.get("frequency.cycle"), place.get("damping.cycle")
        self._lags = slice(len(self.names) - inner.ar_order, len(self.names))
        self._ar_states = slice(inner.k_states - inner.ar_order, inner.k_states)
        if "sigma2.level" in place:
            self.accumulating += ((place["sigma2.level"], None),)
        if inner.ar_order == 1:
            self.accumulating += ((place["sigma2.ar"], place["ar.L1"]),)

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        usual = [START_VARIANCE * name.startswith("sigma2.") for name in self.names]
        start = np.array([*map(_START_VALUES.get, self.names, usual)]) * self._units
        if self._frequency is not None:
            start[self._frequency] = _strongest_frequency(
                inputs, *self._inner.cycle_frequency_bound
            )
        return start

    def constrain(self, point: Array) -> Array:
        irregular = self._inner.k_obs_cov
        padded = np.concatenate([np.ones(irregular), point])
        return self._inner.transform_params(padded)[irregular:] * self._units

    def unconstrain(self, params: Array) -> Array:
        irregular = self._inner.k_obs_cov
        padded = np.concatenate([np.ones(irregular), params / self._units])
        return self._inner.untransform_params(padded)[irregular:]

    def priors(self) -> list[Prior]:
        return list(map(self._prior, self.names))

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        shocks = np.arange(len(self._variances))
        entries = [Entries("state_cov", (shocks, shocks), params[self._variances])]
        if self._frequency is not None:
            cos, sin = np.cos(params[self._frequency]), np.sin(params[self._frequency])
            damping = 1.0 if self._damping is None else params[self._damping]
            turn = damping * np.array([[cos, sin], [-sin, cos]])
            entries.append(Entries("transition", self._inner._idx_cycle_transition[1:], turn))
        if self._inner.ar_order:
            where = self._inner._idx_ar_transition[1:]
            entries.append(Entries("transition", where, params[self._lags]))
        return entries

    def adjust_prior(self, params: Array, mean: Array, cov: Array) -> None:
        """The autoregression starts stationary."""
        if not (order := self._inner.ar_order):
            return
        transition, noise = np.eye(order, k=1), np.zeros((order, order))
        transition[:, 0], noise[0, 0] = params[self._lags], params[self._variances[-1]]
        if not np.abs(transition if order == 1 else np.linalg.eigvals(transition)).max() < 1:
            raise SpecificationError(
                "The autoregression is not stationary. Use coefficients whose roots lie outside "
                "the unit circle, or a stochastic level."
            )
        cov[self._ar_states, self._ar_states] = _stationary_cov(transition, noise)

    def _prior(self, name: str) -> Prior:
        kind, _, component = name.partition(".")
        if kind == "sigma2":
            return priors.drift(self._scale * _PRIOR_SDS.get(component, _SEASONAL_SD))
        if kind == "frequency":
            low, high = self._inner.cycle_frequency_bound
            return priors.named("uniform", low, high - low)
        if kind == "damping":
            return priors.named("beta", 4.0, 1.0)
        if self._inner.ar_order == 1:
            return priors.persistence(self._positive)
        return priors.normal(0.7, 0.3) if component == "L1" else priors.normal(0.35)


def _stationary_cov(transition: Array, noise: Array) -> Array:
    if (order := len(noise)) == 1:
        return noise / (1 - transition**2)
    if order >= _LONG:
        return linalg.solve_discrete_lyapunov(transition, noise, method="bilinear")
    # SciPy's direct method would warn of each point near a unit root that a search tries.
    system = np.eye(order**2) - np.kron(transition, transition)
    return np.linalg.solve(system, noise.ravel()).reshape(order, order)


def _strongest_frequency(inputs: Inputs, low: float, high: float) -> float:
    """Return the peak of the periodogram within some bounds."""
    values = averages.centred((inputs.endog / inputs.trials)[:, 0])
    position = np.r_[0, inputs.time_steps[:-1].cumsum()].round().astype(int)
    by_step = np.bincount(position[inputs.period], values)
    size = max(8 * len(by_step), 4096)
    frequencies, power = 2 * np.pi * np.fft.rfftfreq(size), np.abs(np.fft.rfft(by_step, size))
    margin = 0.01 * (high - low)
    allowed = (frequencies > low + margin) & (frequencies < high - margin)
    return frequencies[allowed][power[allowed].argmax()] if allowed.any() else (low + high) / 2
