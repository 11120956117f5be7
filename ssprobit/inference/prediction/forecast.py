"""Predictions of some rows from one origin: a law of their signals, passed through the family.

Every row has a unit, and a series is one unit.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import System
from ssprobit.exceptions import CollapseWarning, DataError, warn
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief, Sampler
from ssprobit.inference.prediction import scenarios
from ssprobit.inference.prediction.lags import Lags, walk
from ssprobit.inference.prediction.paths import Paths, exact_moments
from ssprobit.inference.prediction.scenarios import Scenario
from ssprobit.inference.sampling.normals import Normals
from ssprobit.inference.signals import SignalLaw
from ssprobit.runtime import parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

# By default there are as many paths as fill so many floats, within limits.
_FLOATS_OF_PATHS, _MOST_PATHS, _FEWEST_PATHS = 2**23, 2**15, 512
_FEWEST_IN_A_PART = 64  # of a mixture
_LEAST_EFFECTIVE = 0.01  # of the paths, once they are weighed by a scenario


@dataclass(frozen=True, eq=False)
class Forecast:
    """The last `steps` rows of a law. Any before them supply lags, or are evidence."""

    law: SignalLaw | Paths  # of the signals without the `lags`
    unit: Array  # of each of the law's rows, or -1 throughout where they have no labels
    steps: int
    lags: Lags | None = None
    nsim: int | None = None
    share: float = 1.0  # of those paths, for a part of a mixture
    seed: int = 0

    @cached_property
    def shown(self) -> SignalLaw | Paths:
        """The law of the rows that are predicted, with their lags."""
        law = self.law if self.lags is None else self._walked(None)[0]
        return law if self.steps == len(self.unit) else law.take(self.rows)

    @property
    def rows(self) -> slice:
        return slice(len(self.unit) - self.steps, None)

    @property
    def system(self) -> System:
        return self.shown.system

    @property
    def paths(self) -> Paths | None:
        return self.shown if isinstance(self.shown, Paths) else None

    @property
    def is_weighted(self) -> bool:
        return isinstance(self.law, Paths) and self.law.is_weighted

    @property
    def most_draws(self) -> float:
        """The draws that its `sampler` is worth. Weighted paths cannot be drawn anew."""
        return 1 / (self.law.weights @ self.law.weights) if isinstance(self.law, Paths) else np.inf

    def last(self, steps: int) -> "Forecast":
        return self if steps == self.steps else replace(self, steps=steps)

    def beliefs(self) -> Iterator[Belief]:
        return self.shown.beliefs()

    def mean(self) -> Array:
        if self.paths is None:
            return beliefs.by_row(self.beliefs(), beliefs.marginal)
        return np.minimum(self.paths.chances() @ self.paths.weights, 1.0)

    def simulation_error(self) -> Array:
        if self.paths is None:
            return np.zeros((self.steps, len(self.system.outcomes.events.series)))
        return self.paths.simulation_error()

    def sampler(self, offsets: Array | None = None, noise: Array | None = None) -> Sampler:
        """Return a sampler of the outcomes, with the `noise` (rows, m) if that is given.

        Without lags, the signals gain `offsets` (rows, m, any) times standard normals.
        """
        law, lags = self.law, self.lags
        if isinstance(law, Paths):
            return lambda count, rng: law.resampled(count, rng)[self.rows].astype(float)
        if lags is not None:
            return lambda count, rng: (
                walk(law, lags, Normals(count, rng), noise=noise).outcomes[self.rows].astype(float)
            )
        system, draw_signals = law.system.take(self.rows), law.take(self.rows).sampler()

        def draw(count: int, rng: np.random.Generator) -> Array:
            signals = draw_signals(count, rng)
            if offsets is not None:
                signals = signals + offsets @ rng.standard_normal((offsets.shape[2], count))
            outcomes = system.outcomes.draw(signals, system.rows.noise, rng, noise)
            return np.where(np.isnan(signals), np.nan, outcomes)

        return draw

    def given(self, scenario: Scenario | None) -> tuple["Forecast", float]:
        """Return the forecast under a scenario and what its earlier rows saw, with their density.

        EP takes outcomes in. But the assumed outcome of a row whose lags are drawn speaks of those
        too, so one series' paths are weighed instead. Many units' weights would collapse.
        """
        law, lags, n = self.law, self.lags, len(self.unit)
        assert not isinstance(law, Paths)
        values, states = np.full((n, law.system.k_endog), np.nan), np.empty((n, 0))
        if scenario is not None:
            values, states = scenario.over(n)
        if lags is not None:  # without them, no row comes before the origin
            values[: self.rows.start] = lags.seen[: self.rows.start]
        if np.isnan(values).all() and np.isnan(states).all():
            return self, 0.0
        if lags is not None and self._is_one_series:
            return self._given_by_weights(law, values, states)
        return self._given_by_ep(law, values, states)

    def _given_by_weights(
        self, law: SignalLaw, values: Array, states: Array
    ) -> tuple["Forecast", float]:
        law, log_density = law.given(self._as_evidence(np.full(values.shape, np.nan)), states)
        forecast = replace(self, law=law)
        if np.isnan(values).all():
            return forecast, log_density
        paths, log_chance = forecast._walked(self._as_evidence(values))
        return replace(self, law=paths, lags=None), log_density + log_chance

    def _given_by_ep(
        self, law: SignalLaw, values: Array, states: Array
    ) -> tuple["Forecast", float]:
        lags, without_lags = self.lags and self.lags.given(values), law.system.rows
        rows = without_lags if lags is None else lags.added_to(without_lags)
        self._require_signals(values, rows.unknown)
        law = replace(law, system=replace(law.system, rows=rows))
        evidence = self._as_evidence(np.where(rows.unknown, np.nan, values))
        law, log_density = law.given(evidence, states)
        system = law.system if lags is None else replace(law.system, rows=without_lags)
        law = replace(law, system=scenarios.pinned(system, values))
        is_assumed = ~np.isnan(
            values[:, 0]
        )  # of the one series, where there are lags or other rows
        kept = np.flatnonzero(~is_assumed | (np.arange(len(values)) >= self.rows.start))
        lags = lags and lags.silenced(is_assumed).take(kept)
        return replace(self, law=law.take(kept), unit=self.unit[kept], lags=lags), log_density

    def _as_evidence(self, values: Array) -> Outcomes:
        """An assumed outcome counts once, and one that was seen keeps its weight."""
        outcomes = replace(self.law.system.outcomes, values=values)
        if outcomes.weights is None:
            return outcomes
        weights = np.nan_to_num(outcomes.weights)
        weights[self.rows] = 1.0
        return replace(outcomes, weights=weights)

    def _require_signals(self, values: Array, is_unknown: Array) -> None:
        if (is_lost := (is_unknown & ~np.isnan(values))[self.rows].any(axis=1)).any():
            raise DataError(
                f"given assumes the outcome of new row {is_lost.argmax()}, whose lags or "
                "regressors are unknown. In a panel, assume the unit's earlier outcomes too. A "
                "newcomer's first rows have no lags, and so no probability to condition on."
            )

    @property
    def _is_one_series(self) -> bool:
        """Whether the paths have so few dimensions that spreading and weighing them works."""
        return not (np.ptp(self.unit) or self.law.system.rows.effects)

    def _walked(self, assumed: Outcomes | None) -> tuple[Paths, float]:
        """Return the paths of all the law's rows, and the log probability of what is assumed."""
        law, lags, system = self.law, self.lags, self.law.system
        assert lags is not None and not isinstance(law, Paths)
        size = system.nobs * system.k_endog
        wanted = self.nsim or np.clip(_FLOATS_OF_PATHS // size, _FEWEST_PATHS, _MOST_PATHS)
        count = 2 ** round(np.log2(max(self.share * wanted, _FEWEST_IN_A_PART)))
        what = f"Iterating {system.nobs:,} rows"
        check_memory(6.0 * size * count, what, "Use fewer rows, or a lower nsim.")
        if self._is_one_series:
            normals = Normals.evenly_spread(count, self.seed)
        else:
            normals = Normals(count, parallel.stream(self.seed))
        signals, outcomes, log_weights = walk(law, lags, normals, assumed)
        weights = special.softmax(log_weights)
        exact: Iterable[Belief] = ()
        if assumed is None:
            with_lags = replace(law, system=replace(system, rows=lags.added_to(system.rows)))
            exact = with_lags.beliefs()
        else:
            self._require_signals(assumed.values, np.isnan(signals[..., 0]))
            system = scenarios.pinned(system, assumed.values)
            signals = np.where(assumed.seen[..., None], system.rows.intercept[..., None], signals)
            _check_weights(weights)
        moments = exact_moments(exact, system)
        paths = Paths(system, signals, outcomes, weights, normals.replicates, *moments)
        return paths, float(special.logsumexp(log_weights) - np.log(count))


def _check_weights(weights: Array) -> None:
    if (effective := 1 / (weights @ weights)) < _LEAST_EFFECTIVE * len(weights):
        warn(
            f"The assumed outcomes are so unlikely that the forecast rests on an effective "
            f"{effective:.0f} paths. Raise nsim, or append the first of them as if they were seen.",
            CollapseWarning,
        )
