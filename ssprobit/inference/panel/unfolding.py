"""Random effects as ordinary states, for the engines that go period by period."""

from dataclasses import replace

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.effects import Effects
from ssprobit.core.rows import Rows, SparseDesign
from ssprobit.core.system import System
from ssprobit.runtime import stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_LARGEST_DENSE = 2**24  # entries of a design. A dense one copes better with uncentred regressors.


class Unfolding:
    """The shared states come first, and then each set of effects, member by member.

    An effect stands still between its member's rows, and takes the whole gap in one step.
    """

    def __init__(self, system: System) -> None:
        effects, dynamics = system.rows.effects, system.dynamics
        self._first = np.cumsum([system.k_states, *(each.count * each.size for each in effects)])
        self.shared = slice(system.k_states)
        for each in effects:
            dynamics = _beside(dynamics, _dynamics(each, system.rows.period, system.nperiods))
        rows = self.rows(system.rows)
        self.system = replace(system, dynamics=dynamics, rows=rows) if effects else system

    def rows(self, rows: Rows) -> Rows:
        """Return rows, of the system's own members and periods, as they see all the states."""
        if not rows.effects:
            return rows
        n, p = len(rows), self.shared.stop
        values = [stacks.repeated(rows.dense_design[:, 0], n), *(x.loadings for x in rows.effects)]
        columns = [np.tile(np.arange(p), (n, 1))] + [
            first + each.size * each.member[:, None] + np.arange(each.size)
            for first, each in zip(self._first, rows.effects, strict=False)
        ]
        design = SparseDesign(np.hstack(values)[:, None], np.hstack(columns)[:, None], self._size)
        is_small = n * self._size <= _LARGEST_DENSE
        return replace(rows, design=design.dense() if is_small else design, effects=())

    @property
    def _size(self) -> int:
        return int(self._first[-1])


def _dynamics(effects: Effects, period: Array, nperiods: int) -> Dynamics:
    q, count = effects.size, effects.count
    order = np.lexsort((period, effects.member))
    member, age, when = effects.member[order], effects.age[order], period[order]
    is_first = np.diff(member, prepend=-1) != 0
    first_ages = np.zeros(count)
    first_ages[member[is_first]] = age[is_first]
    cov = np.zeros((count, q, count, q))
    cov[np.arange(count), :, np.arange(count)] = effects.cov_at(first_ages)

    gaps = np.zeros((nperiods if effects.moves else 1, count))
    later = np.flatnonzero(~is_first & (np.diff(age, prepend=0.0) > 0))
    gaps[when[later] - 1, member[later]] = age[later] - age[later - 1]
    gaps, kind = np.unique(gaps, axis=0, return_inverse=True)
    transition, noise = (each.reshape(len(gaps), -1) for each in effects.over(gaps.ravel()))
    return Dynamics(
        transition,
        np.zeros((1, count * q)),
        np.eye(count * q)[None],
        noise,
        np.broadcast_to(kind.ravel(), nperiods).astype(np.uint32),
        np.zeros(count * q),
        cov.reshape(count * q, -1),
    )


def _beside(left: Dynamics, right: Dynamics) -> Dynamics:
    """Return the dynamics of two independent sets of states."""
    pairs, step = np.unique(left.step.astype(int) * right.kinds + right.step, return_inverse=True)
    p, (ours, theirs) = left.k_states + right.k_states, np.divmod(pairs, right.kinds)
    if left.mixes_states:
        check_memory(4.0 * len(pairs) * p * p, "The effects' dynamics", "Use fewer periods.")

    def joined(name: str) -> Array:
        upper, lower = getattr(left, name), getattr(right, name)
        return stacks.block_diagonal(stacks.take(upper, ours), stacks.take(lower, theirs))

    return Dynamics(
        joined("transition"),
        joined("intercept"),
        np.eye(p)[None],
        joined("noise"),
        step.astype(np.uint32),
        np.r_[left.initial_mean, right.initial_mean],
        stacks.block_diagonal(left.initial_cov[None], right.initial_cov[None])[0],
    )
