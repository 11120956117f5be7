"""A component as laid out for one model, and the one function that stacks several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssprobit.core.system import System
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import stacks
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.parts.base import Part
from ssprobit.specification.parts.first_state import Reverting


class Setting(NamedTuple):
    """What a component may know of the model that it joins."""

    spread: float  # of the latent series
    shock: float  # the scale of its steps
    resolution: float  # the variance that a shock's is large or small beside
    is_measured: bool  # whether its values are seen
    has_fractional_steps: bool
    usual_periods: Callable[[], tuple[float, float]]  # of a cycle
    steepest: float = 0.0  # the scale of a slope that would make all of the steps that are seen


class FirstValues(NamedTuple):
    """The states that have only a default prior, among any others that their first values move."""

    states: Array
    axes: Array  # column j is how these states' first period moves with the value of the j-th
    is_unknown: Array  # whether it has only a default prior
    is_steady: Array  # whether, besides, no shock or parameter moves it

    def followed_by(self, states: Array) -> "FirstValues":
        """Add some later states, which are unknown and steady."""
        more = np.ones(len(states), dtype=bool)
        axes = _diagonal([self.axes, np.eye(len(states))])
        marks = np.r_[self.is_unknown, more], np.r_[self.is_steady, more]
        return FirstValues(np.r_[self.states, states], axes, *marks)

    def steady_in(self, system: System) -> Array:
        """Like `is_steady`, without any that a user has given a shock."""
        is_shaken = stacks.diagonals(system.dynamics.noise)[:, self.states].any(axis=0)
        return self.is_steady & ~is_shaken


NO_FIRST_VALUES = FirstValues(np.empty(0, np.intp), np.eye(0), *np.empty((2, 0), bool))


@dataclass(frozen=True, eq=False)
class Block:
    """Some states. Every position counts from its own first state and its own first shock."""

    states: list[str]
    loadings: Array  # those that do not come from regressors or parameters
    transition: Array  # before the parts write
    selection: Array
    mean: Array  # the default prior of θ_0
    cov: Array
    parts: Sequence[Part] = ()
    first_law: Sequence[Part] = ()  # parts that make that prior follow the parameters
    has_own_law: Sequence[str] = ()  # states that a user's prior_mean and prior_cov leave out
    reverting: Sequence[Reverting] = ()
    hidden: Sequence[str] = ()  # states that only store lags or phases
    sums: dict[str, list[str]] = field(default_factory=dict)  # of states, as plots show them
    needs_whole_steps: bool = False
    # See `FirstValues`. Each axis is the state's own, plus these multiples of other states.
    unknown: Sequence[str] = ()
    steady: Sequence[str] = ()
    carried: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @cached_property
    def first_values(self) -> FirstValues:
        carried = {x: each for x, each in self.carried.items() if x in self.unknown}
        involved = {*self.unknown, *(name for each in carried.values() for name in each)}
        states = np.array([j for j, x in enumerate(self.states) if x in involved], dtype=np.intp)
        place, axes = {self.states[j]: k for k, j in enumerate(states)}, np.eye(len(states))
        for name, multiples in carried.items():
            axes[[place[x] for x in multiples], place[name]] = list(multiples.values())
        is_unknown = np.array([name in self.unknown for name in place], dtype=bool)
        is_steady = np.array([name in self.steady for name in place], dtype=bool)
        return FirstValues(states, axes, is_unknown, is_unknown & is_steady)

    @property
    def param_names(self) -> list[str]:
        return [each.name for part in self.parts for each in part.parameters]


def stack(blocks: Sequence[Block]) -> Block:
    """Put blocks side by side. The signal is their sum."""
    states = [name for block in blocks for name in block.states]
    seen: set[str] = set()
    for block in blocks:
        if repeated := [name for name in block.states if name in seen]:
            raise SpecificationError(
                f"Two parts of the model have the state {listed(repeated[:3])}. Give each "
                "component once, and rename any regressor of that name."
                + " For a second seasonal pattern, use Seasonal(period, harmonics=...)."
                * ("seasonal" in repeated)
            )
        seen.update(block.states)
    firsts = np.cumsum([(0, 0), *(block.selection.shape for block in blocks)], axis=0).tolist()
    placed = list(zip(blocks, firsts, strict=False))
    return Block(
        states,
        np.concatenate([block.loadings for block in blocks]),
        _diagonal([block.transition for block in blocks]),
        _diagonal([block.selection for block in blocks]),
        np.concatenate([block.mean for block in blocks]),
        _diagonal([block.cov for block in blocks]),
        parts=[part.placed(*first) for block, first in placed for part in block.parts],
        first_law=[part.placed(*first) for block, first in placed for part in block.first_law],
        has_own_law=[name for block in blocks for name in block.has_own_law],
        reverting=[each.placed(*first) for block, first in placed for each in block.reverting],
        hidden=[name for block in blocks for name in block.hidden],
        sums={name: each for block in blocks for name, each in block.sums.items()},
        needs_whole_steps=any(block.needs_whole_steps for block in blocks),
        unknown=[name for block in blocks for name in block.unknown],
        steady=[name for block in blocks for name in block.steady],
        carried={name: each for block in blocks for name, each in block.carried.items()},
    )


def _diagonal(matrices: list[Array]) -> Array:
    """Like SciPy's `block_diag`, which in some versions drops a block without columns."""
    found = np.zeros(np.sum([each.shape for each in matrices], axis=0))
    row = column = 0
    for each in matrices:
        found[row : row + len(each), column : column + each.shape[1]] = each
        row, column = row + len(each), column + each.shape[1]
    return found
