"""Parts without parameters, which make the law of θ_0 follow the other matrices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parts.base import Matrices, Part

LAW = ("initial_mean", "initial_cov")
_MANY_STATES = 10  # from which a system of their square is slower than SciPy's bilinear method
_WANDER = 6.0  # over a span s, a random walk's variance about its own average is s / 6 shocks'


class GivenLaw(Part):
    """A user's own law, which overrules whatever the other parts wrote."""

    writes = LAW

    def __init__(self, mean: Array, cov: Array) -> None:
        self._mean, self._cov = mean, cov

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out["initial_mean"][:], out["initial_cov"][:] = self._mean, self._cov

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        slopes["initial_mean"][:], slopes["initial_cov"][:] = 0.0, 0.0


class Stationary(Part):
    """Some states start from their stationary law, independently of the others.

    Where they have none, that is an error if it is `required`, and otherwise they keep their prior.
    """

    writes = LAW

    def __init__(self, states: slice, required: bool = True) -> None:
        self.states, self._required = states, required

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        own, cov = self.states, out["initial_cov"]
        if (transition := self._transition(out)) is None:
            return
        selection = out["selection"][0, own]
        cov[own] = cov[:, own] = 0.0
        cov[own, own] = lyapunov(transition, selection.dot(out["state_cov"][0]).dot(selection.T))
        out["initial_mean"][own] = _accumulated(transition, out["state_intercept"][0, own])

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        own, by_cov = self.states, slopes["initial_cov"]
        if (transition := self._transition(matrices)) is None:
            return
        by_noise = lyapunov(transition.T, by_cov[own, own])
        by_intercept = _accumulated(transition.T, slopes["initial_mean"][own])
        by_transition = 2 * by_noise.dot(transition).dot(matrices["initial_cov"][own, own])
        by_transition += by_intercept[:, None] * matrices["initial_mean"][own]
        selection = matrices["selection"][0, own]
        slopes["transition"][own, own] += by_transition
        slopes["state_cov"] += selection.T.dot(by_noise).dot(selection)
        slopes["state_intercept"][own] += by_intercept
        slopes["initial_mean"][own] = by_cov[own] = by_cov[:, own] = 0.0

    def _transition(self, matrices: Matrices) -> Array | None:
        transition = matrices["transition"][0, self.states, self.states]
        largest = transition[0, 0] if len(transition) == 1 else _spectral_radius(transition)
        if abs(largest) < 1:
            return transition
        if self._required:
            raise SpecificationError(
                "States that start from their stationary distribution are not stationary at these "
                "parameters. Keep a persistence between -1 and 1, and an autoregression's roots "
                "outside the unit circle; or give the first state a prior, which a Component of "
                "your own does by defining initial_state."
            )
        return None


class Reverting(NamedTuple):
    """An autoregression in some series' signal."""

    states: slice
    shock: int
    mean_square: float = 1.0  # of the loading on its first state
    series: int = 0

    def placed(self, first_state: int, first_shock: int) -> "Reverting":
        states = slice(first_state + self.states.start, first_state + self.states.stop)
        return self._replace(states=states, shock=first_shock + self.shock)


class GrowingWithStates(Part):
    """Widen coefficients' prior with the variance that autoregressions add to the signal.

    They grow with the latent scale, so a fixed prior would reward a huge variance. `covs`
    holds each series' widening for a unit of that variance. `span` is the sample's length in time.
    """

    writes = LAW

    def __init__(self, processes: Sequence[Reverting], covs: Array, span: float) -> None:
        self._processes, self._covs, self._span = processes, covs, span

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        for process in self._processes:
            variance, share, _ = self._terms(process, out)
            out["initial_cov"] += (
                variance / share * process.mean_square * self._covs[process.series]
            )

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        for process in self._processes:
            variance, share, share_slopes = self._terms(process, matrices)
            slope = process.mean_square * (slopes["initial_cov"] * self._covs[process.series]).sum()
            own = process.states
            slopes["state_cov"][process.shock, process.shock] += slope / share
            slopes["transition"][own, own] -= slope * variance / share**2 * share_slopes

    def _terms(self, process: Reverting, matrices: Matrices) -> tuple[float, float, Array]:
        """Return a shock's variance, its share of what the sample sees, and that share's slopes."""
        variance = max(matrices["state_cov"][0, process.shock, process.shock], 0.0)
        transition = matrices["transition"][0, process.states, process.states]
        least = _WANDER / self._span  # near a unit root, the span limits how far a state wanders
        if not _spectral_radius(transition) < 1:
            return variance, least, 0 * transition
        first = np.zeros(transition.shape)
        first[0, 0] = 1.0
        cov = lyapunov(transition, first)
        slopes = 2 * lyapunov(transition.T, first) @ transition @ cov
        return variance, least + 1 / cov[0, 0], -slopes / cov[0, 0] ** 2


def lyapunov(transition: Array, noise: Array) -> Array:
    """Return the P that equals transition P transition' + noise."""
    if (size := len(noise)) == 1:
        return noise / (1 - transition[0, 0] ** 2)
    if size >= _MANY_STATES:
        found = linalg.solve_discrete_lyapunov(transition, noise, method="bilinear")
    else:  # SciPy's direct method would warn of each point near a unit root that a search tries
        system = np.eye(size**2) - np.kron(transition, transition)
        found = np.linalg.solve(system, noise.ravel()).reshape(size, size)
    return (found + found.T) / 2


def _accumulated(transition: Array, intercept: Array) -> Array:
    """Return the m that equals transition m + intercept."""
    if len(intercept) == 1:
        return intercept / (1 - transition[0, 0])
    return np.linalg.solve(np.eye(len(intercept)) - transition, intercept)


def _spectral_radius(transition: Array) -> float:
    return (
        abs(transition[0, 0]) if len(transition) == 1 else abs(np.linalg.eigvals(transition)).max()
    )
