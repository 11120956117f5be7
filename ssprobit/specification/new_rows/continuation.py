"""The system of the rows after a history, from the model on the old rows and the new together."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssprobit.core import checks
from ssprobit.core.dynamics import Dynamics
from ssprobit.core.rows import Rows, SparseDesign
from ssprobit.core.system import MATRICES, OBSERVATION_MATRICES, STATE_MATRICES, System
from ssprobit.data.history import History
from ssprobit.data.sample import Sample
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.runtime import stacks
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.groups import games
from ssprobit.specification.model import layout
from ssprobit.specification.model.parametric import Instance

# A model of the last rows may spend half of them on lags, and is checked on the other half.
CONTEXT = 32
_ROUNDING = 1e-8


class Step(NamedTuple):
    """Some new rows, and the way to their matrices."""

    on: Callable[[Sample], Instance]
    params: Array
    new: Sample
    must_build: bool  # even where no matrix varies
    has_labels: bool  # whether the rows name teams or units, which may be new

    def after(self, history: History, given: dict[str, Any], is_local: bool) -> History:
        """Return the longer history. `given` holds a user's matrices for the new rows."""
        new, context = self.new, history.latest(CONTEXT)
        if "time" in new.tables:
            _check_times(context.sample.tables["time"].max(), new.tables["time"], given)
        if self.has_labels:
            if given:
                raise SpecificationError(
                    f"{listed(given)} cannot be given for new games or new rows of a panel."
                )
            rows = self._among_landmarks(history) if is_local else None
            return History(new, rows or self._among_all_rows(history.whole), history)
        shapes = {x: each.shape[1:] for x, each in context.system.matrices(list(given)).items()}
        supplied = {x: _future_matrix(x, value, shapes[x], len(new)) for x, value in given.items()}
        if is_local:
            rows, failed = self._attempt(context, supplied, CONTEXT // 2)
            if not failed:
                return History(new, _checked(rows), history)
        rows, failed = self._attempt(history.whole, supplied, 0)
        if failed:
            shape = (*rows.matrices(failed)[failed[0]].shape[1:], len(new))
            raise SpecificationError(
                f"{listed(failed)} varies over time. The model on more rows did not reproduce its "
                "values within the sample. Either the constructor did not build it from the data, "
                "or it depends on the whole sample, as a standardised regressor does. Pass its "
                f"new values, as {failed[0]}= of shape {shape}."
            )
        return History(new, _checked(rows), history)

    def _among_landmarks(self, history: History) -> System | None:
        """Return a panel's new rows, if its landmarks alone reproduce each unit's last row."""
        if (landmarks := history.landmarks) is None:
            return None
        sample, old, last = landmarks
        try:
            built = self.on(sample.then([self.new])).system(self.params)
        except DataError:  # which all the rows will give again, with the right numbers
            return None
        if not _have_same_signals(built.rows.take(last), old.take(last)):
            return None
        return built.take(slice(len(old), None), int(built.rows.period[: len(old)].max()))

    def _among_all_rows(self, whole: History) -> System:
        """Return new rows, whose labels have their numbers from all the earlier ones."""
        instance = self.on(whole.sample.then([self.new]))
        if (members := instance.inputs.members) is not None:
            known = whole.system.k_states - instance.inputs.exog.shape[1]
            games.warn_of_spellings(members.labels, known)
        built = instance.system(self.params)
        if instance.inputs.members is None:
            _require_same_design(built.rows.take(slice(whole.nobs)), whole.system.rows)
        return built.take(slice(whole.nobs, None), whole.system.nperiods - 1)

    def _attempt(
        self, past: History, supplied: dict[str, Array], skip: int
    ) -> tuple[System, list[str]]:
        """Take the model on `past` and the new rows, and compare with `past` after `skip` rows.

        Returns the new rows, and the names of the matrices that could not be continued.
        """
        new, old, n, timed = self.new, past.system, past.nobs, "time" in self.new.tables
        stored = comparable(old, OBSERVATION_MATRICES if timed else MATRICES)
        varying = [x for x in stored if x not in supplied and (n == 1 or len(stored[x]) > 1)]
        if varying or self.must_build:
            instance = self.on(past.sample.then([new]))
            built, outcomes = instance.at(self.params)
            outcomes = outcomes.take(slice(n, None))
        else:
            built, values = {}, np.asarray(new.tables["endog"]).reshape(len(new), -1)
            outcomes = old.outcomes.with_values(values)

        found, failed = {name: matrix[-1:] for name, matrix in stored.items()}, []
        for name in varying:
            # The step out of the last row may be known only now.
            settled, matrix = n - (name in STATE_MATRICES), built[name]
            if len(matrix) > 1 and same_matrix(matrix[skip:settled], stored[name][skip:settled]):
                found[name] = matrix[settled:]
            elif len(stored[name]) > 1:
                failed.append(name)
        for name, matrix in supplied.items():
            is_step = name in STATE_MATRICES
            found[name] = stacks.joined([found[name], matrix], [1, len(new)]) if is_step else matrix

        first, last = (old.dynamics.initial_mean, old.dynamics.initial_cov), old.nperiods - 1
        if timed:
            dynamics = instance.inputs.dynamics(instance.inputs.unit_dynamics(built, *first))
            dynamics = dynamics.between(last)
            period = instance.inputs.period[n:] - last
        else:
            dynamics = Dynamics.by_period([found[x] for x in STATE_MATRICES], len(new) + 1, *first)
            period = np.arange(1, len(new) + 1)
        rows = Rows(found["design"], found["obs_intercept"], found["obs_cov"], period)
        return System(dynamics, rows, outcomes), failed


def _have_same_signals(ours: Rows, theirs: Rows) -> bool:
    def tables(rows: Rows) -> list[Array]:
        of_effects = [x for each in rows.effects for x in (each.member, each.loadings, each.age)]
        return [rows.loadings, rows.intercept, *of_effects]

    return all(map(same_matrix, tables(ours), tables(theirs)))


def _require_same_design(ours: Rows, theirs: Rows) -> None:
    """Refuse new rows that change the earlier ones' regressors, where those were known."""
    for new, old in ((ours.loadings, theirs.loadings), (ours.intercept, theirs.intercept)):
        if (np.abs(new - old) > _ROUNDING * (np.abs(old) + 1)).any():
            raise SpecificationError(
                "The new rows change the regressors of earlier ones, so some term depends on the "
                "whole sample, as ranks do. Make it a column. Means, deviations and quantiles, "
                "such as x.mean(), are learnt from the first sample."
            )


def ignores_position(on: Callable[[Sample], Instance], sample: Sample, params: Array) -> bool:
    """Whether the matrices of twice these rows stay the same when the first row is left out."""
    again = replace(sample, labels=sample.labels.following(len(sample), None, len(sample)))
    twice, inner = sample.then([again]), slice(CONTEXT // 2, -1)
    try:
        whole, shifted = (on(twice.rows(k)).at(params)[0] for k in (0, 1))
        return all(
            len(whole[name]) == 1 or same_matrix(whole[name][1:][inner], shifted[name][inner])
            for name in MATRICES
        )
    except Exception:  # whatever a user's code makes of those rows
        return False


def comparable(system: System, names: Sequence[str]) -> dict[str, Array]:
    """Return the matrices that a model holds. A sparse design's come in part from its labels."""
    if isinstance(system.rows.design, SparseDesign):
        names = ("obs_intercept", "obs_cov")
    return system.matrices(names)


def same_matrix(first: Array, second: Array) -> bool:
    if first.shape == second.shape and not np.count_nonzero(first != second):
        return True
    return np.allclose(first, second, rtol=1e-10, atol=0, equal_nan=True)


def same_law(first: Array, second: Array) -> bool:
    """Like `same_matrix`, for moments that were solved for, whose zeros rounding may blur."""
    return np.allclose(first, second, rtol=1e-8, atol=1e-12 * np.abs(second).max())


def require_none_stranded(set_by_row: Iterable[str]) -> None:
    if stranded := list(set_by_row):
        raise SpecificationError(
            f"{listed(stranded)} varies over time and was not built by the constructor from "
            "its data, so it is unknown for other data. Set it in the __init__ of a subclass."
        )


def changed_exog_error() -> SpecificationError:
    return SpecificationError(
        "exog was changed after the model was built, so it is unknown for other rows. "
        "Build the model with the new values, or use clone()."
    )


def _check_times(last: Any, times: Any, given: dict[str, Any]) -> None:
    if steps := [name for name in given if name in STATE_MATRICES]:
        raise SpecificationError(
            f"With time, {listed(steps)} cannot be given for new rows. Build it in the "
            "constructor, from its data."
        )
    if (early := times < last).any():
        k = int(np.argmax(early))
        raise DataError(
            f"New row {k} has the time {times.iloc[k]}, before the last period, {last}. To predict "
            "at earlier times use predict_at(), and to add earlier rows build the model anew."
        )


def separate(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Tell data from system matrices."""
    matrices = {name: value for name, value in given.items() if name in MATRICES}
    return {name: value for name, value in given.items() if name not in matrices}, matrices


def _future_matrix(name: str, value: Any, shape: tuple[int, ...], count: int) -> Array:
    matrix = np.asarray(value)
    if matrix.shape not in (shape, (*shape, 1), (*shape, count)):
        raise SpecificationError(f"{name} has shape {matrix.shape}, but needs {(*shape, count)}.")
    return layout.time_first(name, matrix.reshape(*shape, -1))


def _checked(rows: System) -> System:
    checks.check_matrices(rows.matrices(), rows.outcomes, rows.nperiods)
    return rows


def differing(matrices: dict[str, Array], stored: dict[str, Array]) -> list[str]:
    return [name for name, matrix in stored.items() if not same_matrix(matrices[name], matrix)]


def whole_sample_error(names: list[str]) -> SpecificationError:
    return SpecificationError(
        f"The constructor ran again on more rows, and update then gave other values of "
        f"{listed(names)} within the sample, which seem to depend on the whole of it. Compute such "
        "statistics beforehand and pass them as arguments, or define clone()."
    )
