"""Predictions of some rows from one origin."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.system import System
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief, Sampler
from ssprobit.inference.exact.sun_recursions import SUNRecursion
from ssprobit.inference.prediction import probabilities, simulation
from ssprobit.inference.records import Mixture
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.types import Array

_PATHS, _FLOATS_PER_BATCH = 40_000, 2**22
_MOST_INTEGRATED = 200  # rows that share periods


class Forecast(NamedTuple):
    """Rows whose outcomes are not used, and a belief about the state of their system's period 0."""

    system: System
    state: Mixture

    def beliefs(self) -> Iterator[Belief]:
        stop = int(self.system.rows.period.max()) + 1
        return beliefs.about(
            self.system, beliefs.propagate(self.system.dynamics, self.state, 0, stop)
        )

    def last(self, count: int) -> "Forecast":
        return Forecast(self.system.take(slice(self.system.nobs - count, None)), self.state)

    def trimmed(self) -> "Forecast":
        """Return the same forecast over the periods of its rows alone."""
        period = self.system.rows.period
        first, stop = int(period.min()), int(period.max()) + 1
        state = beliefs.carried(self.system.dynamics, self.state, 0, first)
        return Forecast(self.system.take(slice(None), first, stop), state)

    def mean(self) -> Array:
        return beliefs.by_row(self.beliefs(), beliefs.marginal)

    def sampler(self, doubt: Array | None) -> Sampler:
        """Return a sampler of the outcomes (n, m, draws), given any doubt about coefficients."""
        signals = simulation.Signals(self.system, self.state)
        return lambda count, rng: simulation.outcomes_at(
            self.system, simulation.doubted(signals.draw(count, rng), doubt, rng), rng
        )

    def simulation_error(self) -> Array:
        return np.zeros((self.system.nobs, len(self.system.outcomes.events.series)))

    def any_event(self, share: float) -> Array:
        """Return the probability of an event in any trial up to the end of each row's period.

        A forecast that is only a `share` of a mixture needs fewer draws.
        """
        system = self.system
        order = np.argsort(system.rows.period, kind="stable")
        events, few = system.outcomes.events, max(system.nperiods, _MOST_INTEGRATED)
        half_lines = (np.isinf(events.lower) | np.isinf(events.upper)).all()
        if half_lines and system.nobs <= few and (system.outcomes.sizes == 1).all():
            running = self._integrated(order)
        else:
            running = self._simulated(order, share)
        return running[np.searchsorted(system.rows.period[order], system.rows.period, "right") - 1]

    def _integrated(self, order: Array) -> Array:
        system, events, found = self.system, self.system.outcomes.events, []
        means = beliefs.by_row(self.beliefs(), lambda belief: belief.signals()[0])[order]
        centred = system.starting_from(np.zeros(system.k_states), self.state.cov)
        for series, lower, upper, _ in zip(*events, strict=True):
            only = np.full((system.nobs, system.k_endog), np.nan)
            only[:, series] = 1.0
            cov = SUNRecursion.through(replace(centred, outcomes=Binary(only))).latent[1]
            margins = lower - means[:, series] if np.isfinite(lower) else means[:, series] - upper
            found.append(-np.expm1(probabilities.running(margins, self.state.weights, cov)[1:]))
        return np.transpose(found)

    def _simulated(self, order: Array, share: float) -> Array:
        system, outcomes = self.system, self.system.outcomes
        count, rng = int(_PATHS * share) + 1, parallel.stream(int(1e9 * share))
        sd = np.sqrt(covariance.diagonal(system.rows.noise))[..., None]
        sizes = outcomes.sizes[:, outcomes.events.series, None]
        none, signals = np.zeros(sizes.shape[:2]), simulation.Signals(system, self.state)
        for part in parallel.chunks(count, max(_FLOATS_PER_BATCH // sizes.size, 100)):
            chances = outcomes.expectations(signals.draw(part.stop - part.start, rng), sd)
            none += ((1 - chances.clip(0, 1)) ** sizes)[order].cumprod(axis=0).sum(axis=2)
        return 1 - none / count
