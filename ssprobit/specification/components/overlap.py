"""Whether a component repeats what the rest of a model already has."""

from collections.abc import Sequence

import numpy as np

from ssprobit.core.system import System
from ssprobit.exceptions import SpecificationError, SpecificationWarning, warn
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.components.block import Block

_MOST_WORK = 5e8  # periods times the cube of the states. Later periods are then left out.
_MOST_PERIODS = 2000
_SAME = 1e-7  # of a path's length, the part that other paths leave unexplained
_ROUNDING = 1e-9  # the length of a path that is zero but for it, as a last harmonic's sine is
_LASTING = 1 - 1e-9  # a root this large never fades


def check(
    system: System, regression: Block, components: Sequence[tuple[str, Block]], has_prior: bool
) -> None:
    """Refuse a named component that only default priors would tell from the states before it."""
    _check_autoregressions(system, regression, components)
    if has_prior:
        return
    paths, first = _paths(system), len(regression.states)
    names, lasting = list(regression.states), _lasting(system)
    for name, block in components:
        own = slice(first, first + len(block.states))
        earlier = np.flatnonzero(lasting[:first])
        to_learn = paths[:, own][:, block.cov.diagonal() > 0]
        if lasting[own].any() and (twins := _explaining(paths[:, earlier], to_learn)).any():
            cure = "Leave one of them out, or give a prior of your own."
            if name.startswith("Seasonal"):
                cure += " Or if some seasons never occur, count time and the period without them."
            raise SpecificationError(
                f"{name} repeats what the model already has in "
                f"{listed(names[j] for j in earlier[twins][:6])}: these rows cannot tell them "
                f"apart. {cure}"
            )
        first, names = own.stop, names + block.states


def check_regressors(system: System, block: Block, exog: Array, names: list[str]) -> None:
    """Refuse regressors that the data cannot tell from the first states of some components."""
    own = np.flatnonzero(_lasting(system)[: len(block.states)] & (block.cov.diagonal() > 0))
    paths = _paths(system, exog)
    columns, paths = paths[:, system.k_states :], paths[:, own]
    if len(own) and (twins := _explaining(columns, paths)).any():
        states = own[_explaining(paths, columns)]
        raise SpecificationError(
            f"The regressors {listed(np.array(names)[twins][:6].tolist())} repeat what the model "
            f"already has in {listed(block.states[j] for j in states[:3])}: these rows cannot tell "
            "them apart. Leave them out, or give a prior of your own."
        )


def _check_autoregressions(
    system: System, regression: Block, components: Sequence[tuple[str, Block]]
) -> None:
    design = system.rows.dense_design[:, 0]
    for process in regression.reverting:
        loading = design[:, process.states]
        for name, block in components if np.nanmax(loading) == np.nanmin(loading) else ():
            if block.reverting:
                warn(
                    f"{name} repeats the autoregression of "
                    f'{regression.states[process.states.start]!r} under dynamics="ar1", and the '
                    "two can hardly be told apart. Leave that coefficient out of time_varying.",
                    SpecificationWarning,
                )


def _paths(system: System, exog: Array | None = None) -> Array:
    """Return what each first state adds to each known signal without shocks, and then `exog`."""
    dynamics, rows, p = system.dynamics, system.rows, system.k_states
    count = min(system.nperiods, _MOST_PERIODS, max(int(_MOST_WORK / p**3), 2 * p))
    design = np.broadcast_to(rows.dense_design[:, 0], (system.nobs, p))
    carried, found = np.eye(p), []
    for t in range(count):
        found.append(design[rows.within(t, t + 1)] @ carried.T)
        carried = dynamics.carry(t, carried)
    paths = np.concatenate(found) * (dynamics.initial_cov.diagonal() > 0)
    if exog is not None:
        paths = np.hstack([paths, exog[rows.within(0, count)]])
    return paths[np.isfinite(paths).all(axis=1)]


def _lasting(system: System) -> Array:
    """Mark the states whose first value never fades."""
    transition = system.dynamics.at(system.nperiods - 1)[0]
    roots, vectors = np.linalg.eig(transition.T)
    linked = np.abs(vectors[:, np.abs(roots) > _LASTING]).sum(axis=1) > _SAME
    return linked | (transition.diagonal() >= _LASTING)


def _explaining(others: Array, own: Array) -> Array:
    """Mark the `others` that together reproduce some combination of a component's `own` paths."""
    basis, sizes, _ = np.linalg.svd(_of_length_one(own), full_matrices=False)
    basis, others = basis[:, sizes > _SAME], _of_length_one(others)
    # With fewer rows than paths, anything would be reproduced.
    if not basis.size or not others.size or len(own) <= others.shape[1] + basis.shape[1]:
        return np.zeros(others.shape[1], dtype=bool)
    weights = np.linalg.lstsq(others, basis, rcond=1e-10)[0]
    _, left_over, directions = np.linalg.svd(basis - others @ weights, full_matrices=False)
    return (np.abs(weights @ directions[left_over < _SAME].T) > 1e-6).any(axis=1)


def _of_length_one(paths: Array) -> Array:
    lengths = np.linalg.norm(paths, axis=0)
    return paths / np.where(lengths > _ROUNDING, lengths, np.inf)
