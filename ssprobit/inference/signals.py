"""The joint law of some rows' signals, given the outcomes before them.

A law gives each row's moments as `beliefs`, and joint draws from its `sampler`. It can `walk` the
periods for a caller that feeds outcomes back, and take more evidence with `given`. A posterior's
law is a weighted list of these.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from ssprobit.core import rows as row_equation
from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.system import System
from ssprobit.distributions import skewed
from ssprobit.inference import beliefs, evidence, filters, smoothers
from ssprobit.inference.beliefs import Belief, Sampler
from ssprobit.inference.evidence import ImpossibleStateError as ImpossibleStateError
from ssprobit.inference.exact.sun_recursions import SUNRecursion
from ssprobit.inference.gaussian import forward_draws
from ssprobit.inference.panel import sizes
from ssprobit.inference.panel.digest import Digest
from ssprobit.inference.panel.following import Follower
from ssprobit.inference.panel.unfolding import Unfolding
from ssprobit.inference.records import Method, Mixture, Smoothed
from ssprobit.inference.sampling.normals import Normals
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array

_TOLERANCE_OF_FOLDS = 1e-4  # EP's


class Visit(NamedTuple):
    """Draws of one period."""

    rows: slice | Array
    signals: Array  # (rows, m, paths)
    states: Array  # (those that were asked for, paths)


@dataclass(frozen=True, eq=False)
class ByPeriod:
    """A belief about the state of the system's period 0, carried through its rows."""

    system: System
    state: Mixture
    beliefs_are_joint: ClassVar[bool] = True  # within each period

    def take(self, rows: slice | Array) -> "ByPeriod":
        return ByPeriod(self.system.take(rows), self.state)

    def trimmed(self) -> "ByPeriod":
        """Return the same law over the periods of its rows alone."""
        period = self.system.rows.period
        first, stop = int(period.min()), int(period.max()) + 1
        state = beliefs.carried(self.system.dynamics, self.state, 0, first)
        return ByPeriod(self.system.take(slice(None), first, stop), state)

    def beliefs(self) -> Iterator[Belief]:
        stop = int(self.system.rows.period.max()) + 1
        runs = beliefs.propagate(self.system.dynamics, self.state, 0, stop)
        return beliefs.about(self.system, runs)

    def covariances(self, series: int) -> tuple[Array, Array]:
        """Return those of one series' signals within a component, and of its noise, in time."""
        system = self.system.starting_from(np.zeros(self.system.k_states), self.state.cov)
        only = np.full((system.nobs, system.k_endog), np.nan)
        only[:, series] = 1.0
        system = replace(system, outcomes=Binary(only))
        noise = stacks.repeated(system.rows.noise, system.nobs)[system.observations.row]
        noise = np.diag(noise[:, series, series])
        return SUNRecursion.through(system).latent[1] - noise, noise

    def sampler(self) -> Sampler:
        law = self.trimmed()
        return forward_draws.sampler(law.system, law.state)

    def walk(self, normals: Normals, wanted: Array) -> Iterator[Visit]:
        law = self.trimmed()
        rows, dynamics, state = law.system.rows, law.system.dynamics, law.state
        if normals.is_even and len(state.weights) == 1:
            states = state.means.T + _shocks(state.cov, normals)
        elif normals.is_even and skewed.are_nodes(state.weights):
            states = state.means[skewed.nearest(normals.take(1)[0])].T + _shocks(state.cov, normals)
        else:
            states = state.draw(normals.count, normals.rng).T
        for t in range(dynamics.nperiods):
            if t:
                transition, drift, selection, state_cov = dynamics.at(t - 1)
                shocks = selection @ _shocks(state_cov, normals)
                states = transition @ states + drift[:, None] + shocks
            here = rows.within(t, t + 1)
            if count := len(rows.period[here]):
                design, intercept = (
                    stacks.take(x, here) for x in (rows.dense_design, rows.intercept)
                )
                signals = stacks.repeated(design @ states + intercept[..., None], count)
                yield Visit(here, signals, states[wanted])

    def given(self, outcomes: Outcomes, states: Array) -> tuple["SignalLaw", float]:
        """Return the law given some outcomes and states of its rows, and their log density.

        The states are then again a Markov chain, so it is an ordinary law under new dynamics.
        """
        weights, means, cov = self.state.weights, self.state.means, self.state.cov
        gaps = means - (mean := weights @ means)
        system = self.system.starting_from(mean, cov + (gaps.T * weights) @ gaps)
        system, log_density = evidence.given_states(system, states)
        if outcomes.seen.any():
            system, log_chance = evidence.given_outcomes(system, outcomes)
            log_density += log_chance
        if not skewed.are_nodes(weights) or system.rows.effects:
            return prior(system), log_density
        dynamics = system.dynamics
        state, gain = evidence.with_skew(self.state, dynamics.initial_mean, dynamics.initial_cov)
        return ByPeriod(system, state), log_density + gain


class KnownRows:
    """Rows with their outcomes. Unless they have been `smoothed`, EP does that on first use."""

    def __init__(self, system: System, corrected: bool, smoothed: Smoothed | None = None) -> None:
        self.system, self.corrected = system, corrected
        vars(self).update({} if smoothed is None else {"smoothed": smoothed})

    @cached_property
    def smoothed(self) -> Smoothed:
        return smoothers.converged_ep(self.system)

    @cached_property
    def signals(self) -> smoothers.SmoothedSignals:
        return smoothers.signal_law(self.system, self.smoothed, self.corrected)


@dataclass(frozen=True, eq=False)
class GivenRows:
    """Rows at any times, under the posterior from some known rows. It holds any random effects."""

    system: System
    known: KnownRows
    beliefs_are_joint: ClassVar[bool] = False

    def take(self, rows: slice | Array) -> "GivenRows":
        return GivenRows(self.system.take(rows), self.known)

    def beliefs(self) -> Iterator[Belief]:
        return iter(self._beliefs)

    def sampler(self) -> Sampler:
        draw = self.known.signals.sampler(self.system.rows)
        return lambda count, rng: draw(count, rng).reshape(self.system.nobs, -1, count)

    def walk(self, normals: Normals, wanted: Array) -> Iterator[Visit]:
        rows = self.system.rows
        periods, firsts = np.unique(rows.period, return_index=True)
        picks = np.tile(np.eye(self.system.k_states)[wanted], (len(periods), 1))
        of_states = rows.take(firsts.repeat(len(wanted))).seeing_only(picks)
        both = row_equation.concatenate([rows, of_states], [0, 0])
        draws = self.known.signals.sampler(both)(normals.count, normals.rng)
        states = draws[len(rows) :].reshape(len(periods), len(wanted), normals.count)
        for t, period in enumerate(periods):
            here = rows.within(period, period + 1)
            yield Visit(here, draws[here, None], states[t])

    def given(self, outcomes: Outcomes, states: Array) -> tuple["GivenRows", float]:
        """Like `ByPeriod.given`. A unit has few outcomes, so EP revisits the known rows too."""
        system, log_density = evidence.given_states(self.system, states)
        old = self.known.system
        rows = row_equation.concatenate([old.rows, system.rows], [0, 0])
        both = System(system.dynamics, rows, old.outcomes.then([outcomes]))
        known = KnownRows(both, self.known.corrected)
        gain = (known.smoothed.llf or 0.0) - (self.known.smoothed.llf or 0.0)
        return GivenRows(system, known), log_density + gain

    @cached_property
    def _beliefs(self) -> list[Belief]:
        return list(self.known.signals.beliefs(self.system))


SignalLaw: TypeAlias = ByPeriod | GivenRows


def prior(system: System) -> SignalLaw:
    """Return the law of a system's signals before any outcome."""
    if system.rows.effects:
        return GivenRows(system, KnownRows(system.seen_before(0), False))
    return ByPeriod(
        system, Mixture.normal(system.dynamics.initial_mean, system.dynamics.initial_cov)
    )


def after(known: Digest, later: System, method: Method) -> SignalLaw:
    """Return the law of the rows after a panel's known ones, as a filter would have it."""
    both, count, last = known.then(later).system, known.recent.nobs, known.recent.nperiods - 1
    if filters.is_adaptive(method):
        values = both.outcomes.values.copy()
        values[count:] = np.nan
        masked = replace(both, outcomes=replace(both.outcomes, values=values))
        return GivenRows(
            both.take(slice(count, None)), KnownRows(masked, filters.is_corrected(method))
        )
    sizes.require_few_effects(both, f"The {method.name!r} filter, with these options,")
    wide = Unfolding(both).system
    state = filters.run(method, wide.take(slice(count), 0, last + 1), progress=False).last
    return ByPeriod(wide.take(slice(count, None), last), state)


def digests_before(system: System, periods: list[int]) -> Iterator[Digest]:
    """Yield a panel's known rows at the start of each of some periods, which never decrease."""
    steps = Follower([system], _TOLERANCE_OF_FOLDS).steps(sorted({t - 1 for t in periods}))
    counts = Counter(periods)
    for step in (each for each in steps if not each.is_repeat):
        yield from [step.digests[0]] * counts[step.period + 1]


def _shocks(cov: Array, normals: Normals) -> Array:
    """A root's columns of zeros would waste evenly spread points."""
    root = covariance.root(cov)
    root = root[:, root.any(axis=0)]
    return root @ normals.take(root.shape[1])
