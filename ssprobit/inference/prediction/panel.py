"""Forecasts of a panel. The rows to predict are rows without outcomes, in EP's posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssprobit.core import rows as row_equation
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.exceptions import DataError
from ssprobit.inference import beliefs, smoothers
from ssprobit.inference.beliefs import Belief, Sampler, SignalLaw
from ssprobit.inference.prediction import scenarios, simulation
from ssprobit.inference.prediction.scenarios import Scenario
from ssprobit.inference.records import Smoothed
from ssprobit.runtime import covariance, parallel, stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_MOST_PATHS, _FEWEST_PATHS, _FEWEST_IN_A_PART = 2**15, 256, 32
_FLOATS_KEPT, _FLOATS_PER_BATCH = 2**23, 2**21


class LagLinks(NamedTuple):
    """Which rows' outcomes are each row's lags."""

    previous: Array  # (n, lags): their positions, or -1 where the unit has no such row
    states: Array  # (lags, categories - 1): the coefficients of their dummies
    seen: Array  # (n,): the outcomes, with those that the likelihood conditions on


@dataclass(frozen=True, eq=False)
class PanelForecast:
    """A panel's counterpart of `Forecast`. Unknown lags are drawn, for all the units together."""

    whole: System
    is_known: Array  # marks the rows whose outcomes are used
    rows: Array  # the positions of those that are predicted
    unit: Array  # of each row of the whole
    links: LagLinks | None = None
    nsim: int | None = None
    share: float = 1.0  # of those paths, for a part of a mixture
    seed: int = 0
    assumed: Array | None = None  # (n, 1): outcomes of predicted rows that are taken as known

    @cached_property
    def system(self) -> System:
        return self._asked.take(self.rows)

    def conditioned(self, scenario: Scenario) -> tuple["PanelForecast", float]:
        """Return the forecast under a scenario, and the log probability of that and the data."""
        assumed, states = (np.full((self.whole.nobs, x.shape[1]), np.nan) for x in scenario)
        assumed[self.rows], states[self.rows] = scenario.over(len(self.rows))
        whole, log_density = scenarios.given_states(self.whole, states)
        is_assumed, links, seen = ~np.isnan(assumed[:, 0]), self.links, whole.outcomes
        weights = None if seen.weights is None else np.where(is_assumed[:, None], 1.0, seen.weights)
        values = np.where(is_assumed[:, None], assumed, seen.values)
        whole = replace(whole, outcomes=replace(seen, values=values, weights=weights))
        if links is not None:
            links = links._replace(seen=np.where(is_assumed, assumed[:, 0], links.seen))
            design = np.array(whole.rows.dense_design)
            row, lag = np.nonzero((links.previous >= 0) & is_assumed[links.previous])
            categories = np.arange(1, links.states.shape[1] + 1)
            design[row[:, None], 0, links.states[lag]] = (
                assumed[links.previous[row, lag]] == categories
            )
            whole = replace(whole, rows=replace(whole.rows, design=design))
        known = self.is_known | is_assumed
        found = replace(self, whole=whole, is_known=known, links=links, assumed=assumed)
        if (is_lost := is_assumed & (found._is_drawn.any(axis=1) | whole.rows.unknown[:, 0])).any():
            raise DataError(
                f"given assumes the outcome of new row {is_lost[self.rows].argmax()}, whose lags "
                "or regressors are unknown. In a panel, assume the unit's earlier outcomes too."
            )
        return found, log_density + found.log_likelihood

    @property
    def log_likelihood(self) -> float:
        """EP's, of the known outcomes."""
        return self._smoothed[1].llf or 0.0

    @property
    def pools_members(self) -> bool:
        """Whether the rows count as one unit's, though their random effects tell them apart."""
        return not self.unit.any() and any(np.ptp(x.member) for x in self.system.rows.effects)

    def mean(self) -> Array:
        return beliefs.by_row(self.beliefs(), beliefs.marginal)

    def sampler(self, doubt: Array | None) -> Sampler:
        """The doubt about coefficients does not reach lags that are drawn."""

        def draw(count: int, rng: np.random.Generator) -> Array:
            signals, outcomes = (each[:, None] for each in self._walked(count, rng, False))
            if doubt is None or self.links is not None:
                return outcomes
            return simulation.outcomes_at(self.system, simulation.doubted(signals, doubt, rng), rng)

        return draw

    def last(self, count: int) -> "PanelForecast":
        return self if count == len(self.rows) else replace(self, rows=self.rows[-count:])

    def beliefs(self) -> Iterator[Belief]:
        mean, variance = self._moments
        means = mean[:, None]
        if (is_iterated := self._is_iterated).any():
            means, variance = (
                np.where(is_iterated[:, None], self._paths[0], means),
                np.where(is_iterated, 0.0, variance),
            )
        return beliefs.of_signals(self.system, means, variance)

    def simulation_error(self) -> Array:
        def error(belief: Belief) -> Array:
            each = beliefs.by_component(belief)
            return (each - each[..., :1]).std(axis=2) / len(belief.weights) ** 0.5

        return beliefs.by_row(self.beliefs(), error)

    def any_event(self, share: float) -> Array:
        """Add up, for each unit, the chances that each row has its first event."""
        system, (signals, outcomes) = self.system, self._paths
        unit, period, seen = self.unit[self.rows], system.rows.period, system.outcomes
        sd = np.sqrt(covariance.diagonal(system.rows.noise))[..., None]
        chances = 1 - (1 - seen.expectations(signals[:, None], sd)) ** seen.sizes[..., None]
        order = np.lexsort((period, unit))
        is_first = np.diff(unit[order], prepend=-1) != 0
        values, drawn = seen.events.value[:, None], outcomes[order, None]
        happened = drawn == values if len(values) > 1 else drawn > 0
        waiting = _running(happened, is_first) == happened
        hazards = (chances[order] * waiting).mean(axis=2)
        is_exact = is_first & (seen.sizes[order, 0] == 1)
        hazards[is_exact] = self.mean()[order[is_exact]]
        is_unknown = _running(np.isnan(hazards), is_first) > 0
        running = np.where(is_unknown, np.nan, _running(np.nan_to_num(hazards), is_first))
        keys = unit * (period.max() + 1) + period
        return np.minimum(running[keys[order].searchsorted(keys, "right") - 1], 1.0)

    def draw(self, count: int, rng: np.random.Generator, keep_seen: bool = False) -> Array:
        """Return outcomes (rows, 1, count). Rows without their lags may keep their own."""
        return self._walked(count, rng, keep_seen)[1][:, None]

    @cached_property
    def _asked(self) -> System:
        return self.whole if self.assumed is None else scenarios.pinned(self.whole, self.assumed)

    @cached_property
    def _law(self) -> SignalLaw:
        return smoothers.signal_law(*self._smoothed)

    @cached_property
    def _smoothed(self) -> tuple[System, Smoothed]:
        outcomes = self.whole.outcomes
        values = np.where(self.is_known[:, None], outcomes.values, np.nan)
        known = replace(self.whole, outcomes=replace(outcomes, values=values))
        return known, smoothers.converged_ep(known)

    @cached_property
    def _moments(self) -> Array:
        return beliefs.by_row(self._law.beliefs(self.system), beliefs.signal_moments)[:, 0].T

    @cached_property
    def _is_drawn(self) -> Array:
        """Marks, as (n, lags), the lags whose outcomes are not known."""
        if self.links is None:
            return np.zeros((self.whole.nobs, 0), dtype=bool)
        is_open = ~self.is_known | np.isnan(self.links.seen)
        return (self.links.previous >= 0) & is_open[self.links.previous]

    @property
    def _is_iterated(self) -> Array:
        return np.count_nonzero(self._is_drawn[self.rows], axis=1) > 0

    @cached_property
    def _needed(self) -> Array:
        """The predicted rows, and the earlier ones whose unknown outcomes they read."""
        is_needed, new = np.zeros(self.whole.nobs, dtype=bool), self.rows
        while len(new):
            is_needed[new] = True
            new = self.links.previous[new][self._is_drawn[new]] if self.links else new[:0]
            new = np.unique(new[~is_needed[new]])
        return np.flatnonzero(is_needed)

    @cached_property
    def _paths(self) -> tuple[Array, Array]:
        usual = np.clip(_FLOATS_KEPT // len(self._needed), _FEWEST_PATHS, _MOST_PATHS)
        count = max(int(self.share * (self.nsim or usual)), _FEWEST_IN_A_PART)
        return self._walked(count, parallel.stream(self.seed), False)

    def _walked(self, count: int, rng: np.random.Generator, keep_seen: bool) -> tuple[Array, Array]:
        """Return draws (rows, count) of the predicted rows' signals and outcomes."""
        check_memory(4.0 * len(self.rows) * count, "The paths", "Use fewer rows, or a lower nsim.")
        signals, outcomes = np.empty((2, len(self.rows), count))
        size = len(self._needed) + self.whole.nperiods * self.whole.k_states
        wanted = self._needed.searchsorted(self.rows)
        for part in parallel.chunks(count, max(_FLOATS_PER_BATCH // size, _FEWEST_IN_A_PART)):
            found = self._walk(self._sampler(part.stop - part.start, rng), rng, keep_seen)
            signals[:, part], outcomes[:, part] = (each[wanted] for each in found)
        return signals, outcomes

    def _walk(self, draws: Array, rng: np.random.Generator, keep_seen: bool) -> tuple[Array, Array]:
        """Go through the periods, and add the terms of each lag that has been drawn."""
        needed, links, system = self._needed, self.links, self._asked.take(self._needed)
        signals, outcomes = draws[: len(needed)], np.empty((len(needed), draws.shape[1]))
        periods, place = np.unique(system.rows.period * bool(links), return_inverse=True)
        for t in range(len(periods)):
            here = np.flatnonzero(place == t)
            for lag, is_drawn in enumerate(self._is_drawn[needed[here]].T):
                assert links is not None
                coefficients = draws[len(needed) :].reshape(len(periods), *links.states.shape, -1)
                earlier = outcomes[needed.searchsorted(links.previous[needed[here[is_drawn]], lag])]
                signals[here[is_drawn]] += 0 * earlier  # NaN where it could not be drawn
                for category, coefficient in enumerate(coefficients[t, lag], 1):
                    signals[here[is_drawn]] += coefficient * (earlier == category)
            noise = stacks.take(system.rows.noise, here)
            drawn = system.outcomes.take(here).draw(signals[here, None], noise, rng)[:, 0]
            kept = links.seen[needed[here], None] if links and keep_seen else np.nan
            outcomes[here] = np.where(np.isnan(signals[here]), kept, drawn)
        return signals, outcomes

    @cached_property
    def _sampler(self) -> Sampler:
        """A sampler of the signals without their unknown lags, and of the lags' coefficients."""
        rows, links, p = self._asked.rows.take(self._needed), self.links, self.whole.k_states
        if links is None:
            return self._law.sampler(rows)
        design = np.array(stacks.repeated(rows.dense_design, len(rows)))
        row, lag = np.nonzero(self._is_drawn[self._needed])
        design[row[:, None], 0, links.states[lag]] = 0.0
        firsts = np.unique(rows.period, return_index=True)[1]
        picks = np.tile(np.eye(p)[links.states.ravel()], (len(firsts), 1))
        coefficients = _of_states(rows.take(firsts.repeat(links.states.size)), picks)
        both = row_equation.concatenate([replace(rows, design=design), coefficients], [0, 0])
        return self._law.sampler(both)


def _running(terms: Array, is_first: Array) -> Array:
    """Return cumulative sums that start again at each marked row."""
    sums = terms.cumsum(axis=0)
    return sums - (sums - terms)[is_first][is_first.cumsum() - 1]


def _of_states(rows: Rows, weights: Array) -> Rows:
    """Return rows whose signals are these combinations of the states, and nothing else."""
    effects = tuple(replace(x, loadings=np.zeros(x.loadings.shape)) for x in rows.effects)
    return replace(rows, design=weights[:, None], intercept=np.zeros((1, 1)), effects=effects)
