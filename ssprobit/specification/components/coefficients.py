"""Regression coefficients as states: static, random walks or autoregressions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssprobit.runtime.options import pick
from ssprobit.runtime.types import Array
from ssprobit.specification.components.block import Block
from ssprobit.specification.parameters import declarations
from ssprobit.specification.parameters.coefficient_prior import Scaling
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts import motion
from ssprobit.specification.parts.first_state import Reverting
from ssprobit.specification.parts.motion import Groups


class Drifting(NamedTuple):
    """The coefficients that drift, in groups that share their parameters."""

    names: list[str]
    states: Array
    group: Array  # of each of those states

    @classmethod
    def of(
        cls, time_varying: Any, shared: Mapping[str, Any], columns: list[str], states: list[str]
    ) -> "Drifting":
        drifting, owners = _positions(time_varying, columns, states), dict[int, str]()
        for name, members in shared.items():
            for j in _positions(members, columns, states).tolist():
                if j in owners or j not in drifting:
                    raise ValueError(
                        f"shared[{name!r}] has {states[j]!r}, which must drift and be in one group "
                        "only. Check shared against time_varying."
                    )
                owners[j] = name
        own = [states[j] for j in drifting if j not in owners]
        if clash := [name for name in shared if name in own or name not in owners.values()]:
            raise ValueError(
                f"shared[{clash[0]!r}] needs members, and a name that no other state has."
            )
        labels = [owners.get(j, states[j]) for j in drifting]
        names = list(dict.fromkeys(labels))
        return cls(names, drifting, np.array([names.index(each) for each in labels], dtype=int))

    def members(self, name: str) -> Array:
        return self.states[self.group == self.names.index(name)]

    def average(self, by_state: Array) -> Array:
        return np.bincount(self.group, by_state[self.states]) / np.bincount(self.group)

    def scaled(self, scaling: Scaling, scales: Scales) -> Groups:
        """Size the groups' shocks by their regressors, so that no regressor's unit matters."""
        unit, typical = (
            self.average(np.outer(scales.shock, each).ravel())
            for each in (scaling.unit, scaling.robust_unit)
        )
        shares = np.outer(1 / scales.resolution, scaling.unit**-2).ravel()[self.states]
        series = self.states // len(scaling.unit)
        by_series = np.zeros((len(self.names), len(scales.shock)))
        np.add.at(by_series, (self.group, series), shares)
        return Groups(*self, unit, typical, 1 / by_series.max(axis=1))


def static(states: list[str], mean: Array, cov: Array, has_shocks: bool) -> Block:
    """Return coefficients that stand still, until parts are added that move them."""
    k = len(states)
    return Block(states, np.empty(0), np.eye(k), np.eye(k, k * has_shocks), mean, cov)


def estimated(block: Block, states: Sequence[str], centre: Array, constant: Array) -> Block:
    """Mark some static states as ones that the data determine.

    Their regressors are taken less a `centre`, which goes to the states that make a `constant`.
    """
    absorbing = {block.states[j]: constant[j] for j in np.flatnonzero(constant)}
    carried = {
        block.states[j]: {name: -centre[j] * weight for name, weight in absorbing.items()}
        for j in np.flatnonzero(centre)
    }
    unknown, steady = [*block.unknown, *states], [*block.steady, *states]
    return replace(block, unknown=unknown, steady=steady, carried={**block.carried, **carried})


def reverting(
    block: Block,
    groups: Groups,
    means: Sequence[declarations.Parameter] | float,
    positive: bool,
    mean_squares: Array,
) -> Block:
    """Let some coefficients revert to their `means`. `mean_squares` are one series' regressors'."""
    k, own = len(mean_squares), [block.states[j] for j in groups.states]
    return replace(
        block,
        unknown=[name for name in block.unknown if name not in own],
        carried={
            name: {x: weight for x, weight in each.items() if x not in own}
            for name, each in block.carried.items()
        },
        parts=motion.autoregressions(groups, motion.INNOVATION, means, positive),
        reverting=[
            Reverting(slice(j, j + 1), j, mean_squares[j % k], j // k)
            for j in groups.states.tolist()
        ],
    )


def _positions(keys: Any, columns: list[str], states: list[str]) -> Array:
    """Return the positions of the states that are named, or whose regressor is."""
    if keys is None or isinstance(keys, bool):
        return np.arange(0 if keys is False else len(states))
    keys = [keys] if np.ndim(keys) == 0 else list(keys)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != len(columns):
            raise ValueError(f"time_varying has {len(keys)} flags for {len(columns)} regressors.")
        keys = np.flatnonzero(keys).tolist()
    chosen: set[int] = set()
    for key in keys:
        if key in states:
            chosen.add(states.index(key))
        else:
            position = pick(
                "regressor in time_varying:", str(key) if str(key) in columns else key, columns
            )
            chosen.update(range(position, len(states), len(columns)))
    return np.array(sorted(chosen), dtype=int)
