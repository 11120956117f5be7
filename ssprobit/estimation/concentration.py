"""Maximise a likelihood over some states' first values, where it would integrate over their prior.

The integral rewards a larger latent scale, by about log(scale) for each of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg

from ssprobit.core.dynamics import StepSlopes
from ssprobit.core.observations import Observations
from ssprobit.core.rows import SparseDesign
from ssprobit.core.system import System
from ssprobit.estimation import separation
from ssprobit.exceptions import BoundaryWarning, warn
from ssprobit.runtime import blas, stacks
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.components.block import FirstValues
from ssprobit.specification.model.parametric import Slopes

_DEPENDENT = 1e-10  # what the other columns leave of one, in length
_ROUNDING = 1e-14  # in a transition, as the sine of π has


def _no_states() -> Array:
    return np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Concentration:
    """The states that are maximised over. By default there are none.

    The `separated` ones have no maximum, and keep their prior. The `idle` ones add nothing to what
    the others do in any signal, and are held at their prior's mean.
    """

    states: Array = field(default_factory=_no_states)
    separated: Array = field(default_factory=_no_states)
    idle: Array = field(default_factory=_no_states)
    directions: Array = field(default_factory=lambda: np.empty((0, 0)))  # see `System.free`
    # What takes their share out of the prior, and the states that it mixes.
    projection: Array = field(default_factory=lambda: np.empty((0, 0)))
    mixed: Array = field(default_factory=_no_states)

    @classmethod
    def over(cls, system: System, values: FirstValues, wanted: Array, burn: int) -> "Concentration":
        """Choose the `wanted` first values that the outcomes after a burn-in determine."""
        if not wanted.any():
            return cls()
        axes = np.zeros((len(values.states), system.k_states))
        axes[:, values.states] = values.axes.T
        with blas.one_thread():
            counted = system.seen_from(burn)
            loadings = _loadings(counted, axes[wanted])
            chosen, separated, weights = _determined(counted.observations, loadings)
        own, is_kept = np.flatnonzero(wanted), np.ones(len(wanted), dtype=bool)
        is_kept[own[~separated]] = False
        projection = values.axes[:, is_kept] @ np.linalg.inv(values.axes)[is_kept]
        states = values.states[own]
        return cls(
            states=states[chosen],
            separated=states[separated],
            idle=states[~chosen & ~separated],
            directions=weights.T @ axes[wanted],
            projection=projection,
            mixed=values.states,
        )

    @classmethod
    def steady(cls, system: System, values: FirstValues, burn: int) -> "Concentration":
        """Return the one of a model's likelihood. A moving state's first value stays integrated.

        Maximising over that would put many more variances at zero.
        """
        return cls.over(system, values, values.steady_in(system), burn)

    def warn_of_separation(self, names: Sequence[str]) -> None:
        if len(self.separated):
            warn(
                f"{listed(names[j] for j in self.separated)} separates the outcomes: some rows are "
                "predicted perfectly, so the likelihood has no maximum. The default prior stands "
                "in, and sets the size of the estimate and its error. Merge or drop such a "
                "regressor, or give a prior of your own as prior_cov.",
                BoundaryWarning,
            )

    @property
    def count(self) -> int:
        """The number of values that the data estimate."""
        return len(self.states) + len(self.separated)

    def is_over(self, states: Array) -> bool:
        """Whether it was chosen from exactly these states."""
        return {*self.states, *self.separated, *self.idle} == {*states}

    def __bool__(self) -> bool:
        return len(self.states) > 0

    def of(self, system: System) -> System:
        """Return the system whose likelihood is the concentrated one."""
        if not self:
            return system
        dynamics = system.dynamics
        cov = _both_sides(self.projection, self.mixed, dynamics.initial_cov)
        dynamics = dynamics.changed(initial_cov=cov)
        return replace(system, dynamics=dynamics, free=self.directions)

    def pulled_back(self, slopes: Slopes) -> Any:
        """Carry a gradient back through `of`."""
        return _PulledBack(slopes, self) if self else slopes


INTEGRATED = Concentration()


class _PulledBack:
    def __init__(self, slopes: Slopes, concentration: Concentration) -> None:
        self._slopes, self._concentration = slopes, concentration

    def __getattr__(self, name: str) -> Any:
        return getattr(self._slopes, name)

    def in_dynamics(self, *wanted: bool) -> tuple[StepSlopes, Array, Array]:
        (steps, by_mean, by_cov), own = self._slopes.in_dynamics(*wanted), self._concentration
        return steps, by_mean, _both_sides(own.projection.T, own.mixed, by_cov)


def _both_sides(matrix: Array, states: Array, cov: Array) -> Array:
    """Apply a matrix to some states of a covariance."""
    if len(states) == len(cov):
        return matrix.dot(cov).dot(matrix.T)
    cov = cov.copy()
    cov[states] = matrix @ cov[states]
    cov[:, states] = cov[:, states] @ matrix.T
    return cov


def _determined(seen: Observations, loadings: Array) -> tuple[Array, Array, Array]:
    """Mark the axes with a maximum, and the separated ones. Return mixtures that span the first.

    They move the signals at right angles, so that a year and its square keep their digits.
    """
    k_axes = loadings.shape[1]
    # A low power, and rows of one length, keep an outlier from dwarfing the rest.
    counts = np.maximum(np.count_nonzero(loadings, axis=0), 1)
    size = (np.sqrt(np.sqrt(np.abs(loadings))).sum(axis=0) / counts) ** 4
    table = loadings / np.where(size > 0, size, 1.0)
    table /= np.maximum(np.linalg.norm(table, axis=1, keepdims=True), _ROUNDING)

    triangle, order = _independent(table)
    chosen, separated = np.isin(range(k_axes), order), np.zeros(k_axes, dtype=bool)
    if len(order) and not seen.are_points:
        signed = np.vstack([table[seen.lower > -np.inf], -table[seen.upper < np.inf]])
        is_constant = (loadings == loadings[_first_of_series(seen.series)]).all(axis=0)
        separated[chosen] = separation.culprits(signed[:, chosen], is_constant[chosen])
    if separated.any():
        chosen &= ~separated
        triangle, order = _independent(table * chosen)
    weights = np.zeros((k_axes, len(order)))
    weights[order] = np.linalg.inv(triangle) / size[order, None]
    weights /= np.abs(loadings @ weights).max(axis=0, initial=0.0)
    return chosen, separated, weights


def _first_of_series(series: Array) -> Array:
    _, first, which = np.unique(series, return_index=True, return_inverse=True)
    return first[which]


def _independent(table: Array) -> tuple[Array, Array]:
    """Return the R of a QR decomposition of the most independent columns, and their positions."""
    if not table.any():
        return np.empty((0, 0)), _no_states()
    lengths = np.maximum(np.linalg.norm(table, axis=0), _ROUNDING)
    triangle, order = linalg.qr(np.linalg.qr(table, "r") / lengths, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)
    return triangle[:rank, :rank] * lengths[order[:rank]], order[:rank]


def _loadings(system: System, axes: Array) -> Array:
    """Return how each observation's signal moves along each axis of the first state."""
    seen, rows, dynamics = system.observations, system.rows, system.dynamics
    transition = np.where(np.abs(dynamics.transition) < _ROUNDING, 0.0, dynamics.transition)
    carried = (
        axes * transition[:, None] if transition.ndim == 2 else axes @ transition.swapaxes(1, 2)
    )
    if (carried == axes).all():
        loadings = _signals(rows.design, axes)
    else:
        loadings = np.zeros((len(rows), system.k_endog, len(axes)))
        dynamics = replace(dynamics, transition=transition)
        for t in range(system.nperiods):
            now = rows.within(t, t + 1)
            loadings[now] = _signals(stacks.take(rows.design, now), axes)
            axes = dynamics.carry(t, axes)
    loadings = loadings / np.sqrt(system.resolution)[..., None]
    return stacks.repeated(loadings, len(rows))[seen.row, seen.series]


def _signals(design: Array | SparseDesign, axes: Array) -> Array:
    if isinstance(design, SparseDesign):
        return np.einsum("nmf,nmfk->nmk", design.values, axes.T[design.columns])
    return (design.reshape(-1, axes.shape[1]) @ axes.T).reshape(*design.shape[:2], len(axes))
