"""How the state moves from each period to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array

_TABLES = ("transition", "intercept", "selection", "state_cov")


class StepSlopes(NamedTuple):
    """A gradient in each kind of step. The two matrices are both diagonals, or both dense."""

    transition: Array
    intercept: Array
    noise: Array

    def dense(self) -> "StepSlopes":
        return StepSlopes(stacks.dense(self.transition), self.intercept, stacks.dense(self.noise))

    def diagonals(self) -> "StepSlopes":
        transition, noise = map(stacks.diagonals, (self.transition, self.noise))
        return StepSlopes(transition, self.intercept, noise)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """θ_t+1 = intercept + transition θ_t + selection N(0, state_cov), from a normal first state.

    The four stacks have a slice for each kind of step, and `step[t]` is the kind that leads out of
    period t. `transition` and `state_cov` are held as diagonals where they are diagonal.
    """

    transition: Array
    intercept: Array
    selection: Array
    state_cov: Array
    step: Array
    initial_mean: Array
    initial_cov: Array

    @classmethod
    def by_period(
        cls, matrices: Sequence[Array], nperiods: int, mean: Array, cov: Array
    ) -> "Dynamics":
        """Take the four stacks with one slice, or one for each period."""
        transition, intercept, selection, state_cov = matrices
        varies = max(map(len, matrices)) > 1
        step = np.arange(nperiods, dtype=np.uint32) if varies else np.zeros(nperiods, np.uint32)
        transition, state_cov = stacks.compact(transition), stacks.compact(state_cov)
        return cls(transition, intercept, selection, state_cov, step, mean, cov)

    @property
    def nperiods(self) -> int:
        return len(self.step)

    @property
    def k_states(self) -> int:
        return len(self.initial_mean)

    @property
    def kinds(self) -> int:
        """The number of kinds of step."""
        return max(
            len(self.transition), len(self.intercept), len(self.selection), len(self.state_cov)
        )

    @cached_property
    def noise(self) -> Array:
        """The covariance that the shocks add to the state, as diagonals where it is diagonal."""
        selection = self.selection
        if covariance.is_identity(selection):
            return self.state_cov
        if self.state_cov.ndim == 2 and np.count_nonzero(selection, axis=1).max() <= 1:
            return (selection**2 @ self.state_cov[..., None])[..., 0]
        return selection @ stacks.dense(self.state_cov) @ covariance.transposed(selection)

    @property
    def is_random(self) -> bool:
        """Whether any state has a prior or a shock."""
        return bool(self.initial_cov.any() or self.noise.any())

    @property
    def mixes_states(self) -> bool:
        """Whether the transition or the noise has entries off its diagonal."""
        return self.transition.ndim == 3 or self.noise.ndim == 3

    def move(self, kind: int) -> tuple[Array, ...]:
        """Return the dense transition, intercept and noise of one kind of step."""
        transition, noise = stacks.at(self.transition, kind), stacks.at(self.noise, kind)
        return stacks.square(transition), stacks.at(self.intercept, kind), stacks.square(noise)

    @property
    def static_states(self) -> Array:
        """Marks the states that never move."""
        one = np.eye(self.k_states) if self.transition.ndim == 3 else 1.0
        carried = (self.transition == one).reshape(len(self.transition), self.k_states, -1)
        pushed = stacks.diagonals(self.noise).any(axis=0) | self.intercept.any(axis=0)
        return carried.all(axis=(0, 2)) & ~pushed

    @property
    def moving_states(self) -> Array:
        """Marks the others, but for any that is zero throughout, as a model without states has."""
        is_live = (self.initial_cov.diagonal() > 0) | (self.initial_mean != 0)
        is_live |= stacks.diagonals(self.noise).any(axis=0) | self.intercept.any(axis=0)
        if self.transition.ndim == 3:
            is_live |= (self.transition * (1 - np.eye(self.k_states))).any(axis=(0, 2))
        return is_live & ~self.static_states

    def matrices(self) -> tuple[Array, ...]:
        """Undo `by_period`."""
        tables = (stacks.take(getattr(self, name), self.step) for name in _TABLES)
        transition, intercept, selection, state_cov = tables
        return stacks.dense(transition), intercept, selection, stacks.dense(state_cov)

    def at(self, t: int) -> tuple[Array, ...]:
        """Return the four matrices that lead out of period t."""
        return tuple(each[0] for each in self.between(t, t + 1).matrices())

    def carry(self, t: int, states: Array) -> Array:
        """Apply the transition out of period t to the last axis."""
        transition = stacks.at(self.transition, self.step[t])
        return states * transition if transition.ndim == 1 else states.dot(transition.T)

    def advance(self, t: int, means: Array, cov: Array) -> tuple[Array, Array]:
        """Move means (..., p) and their covariance from period t to the next."""
        kind = self.step[t]
        transition, noise = stacks.at(self.transition, kind), stacks.at(self.noise, kind)
        if transition.ndim == 1:
            means, cov = (
                means * transition,
                np.multiply(cov * transition, transition[:, None], order="C"),
            )
        else:
            means, cov = means.dot(transition.T), transition.dot(cov).dot(transition.T)
        if noise.ndim == 1:
            cov.ravel()[:: len(cov) + 1] += noise
        else:
            cov += noise
        return means + stacks.at(self.intercept, kind), cov

    def between(self, start: int, stop: int | None = None) -> "Dynamics":
        """Return a range of periods. The first state's distribution is carried over as it is."""
        step = self.step[start:stop]
        if self.kinds <= max(len(step), 1):
            return replace(self, step=step)
        tables = {name: stacks.take(getattr(self, name), step) for name in _TABLES}
        return replace(self, step=np.arange(len(step), dtype=np.uint32), **tables)

    def starting_from(self, mean: Array, cov: Array) -> "Dynamics":
        return self.changed(initial_mean=mean, initial_cov=cov)

    def with_shocks(self, first: int, shocks: Array) -> "Dynamics":
        """Return dynamics with given shocks (periods, r) out of the periods from `first` on."""
        transition, intercept, selection, state_cov = self.matrices()
        known, is_drawn = np.zeros((self.nperiods, shocks.shape[1])), np.ones(self.nperiods)
        known[first : first + len(shocks)], is_drawn[first:] = shocks, 0.0
        drift = intercept + (selection @ known[..., None])[..., 0]
        matrices = transition, drift, selection, state_cov * is_drawn[:, None, None]
        return Dynamics.by_period(matrices, self.nperiods, self.initial_mean, self.initial_cov)

    def changed(self, **fields: Array) -> "Dynamics":
        """Like `replace`, but far quicker. Whoever changes the shocks gives `noise` too."""
        twin = object.__new__(Dynamics)
        vars(twin).update(vars(self), **fields)
        return twin

    def widened(self, later: "Dynamics") -> "Dynamics":
        """Add the states that enter in later periods, which until then keep their first law."""
        if not (more := later.k_states - self.k_states):
            return self
        still = np.zeros((1, more))
        return Dynamics(
            stacks.block_diagonal(self.transition, still + 1),
            stacks.block_diagonal(self.intercept, still),
            np.eye(later.k_states)[None],
            stacks.block_diagonal(self.noise, still),
            self.step,
            later.initial_mean,
            later.initial_cov,
        )

    def without_selection(self) -> "Dynamics":
        """Return the same dynamics with a shock for each state."""
        return replace(self, selection=np.eye(self.k_states)[None], state_cov=self.noise)


def concatenate(parts: Sequence[Dynamics]) -> Dynamics:
    """Put the periods of one part after another's."""
    parts = [part for part in parts if part.nperiods]
    if len({part.selection.shape[2] for part in parts}) > 1:
        parts = [part.without_selection() for part in parts]
    kinds = [part.kinds for part in parts]
    tables = {
        name: stacks.joined(stacks.alike([getattr(part, name) for part in parts]), kinds)
        for name in _TABLES
    }
    varies = max(map(len, tables.values())) > 1
    firsts = varies * np.cumsum([0, *kinds[:-1]])
    step = np.concatenate([part.step + first for part, first in zip(parts, firsts, strict=True)])
    return replace(parts[0], step=step.astype(np.uint32), **tables)
