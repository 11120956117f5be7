"""The matrices of rows after a history, from the model's constructor run on more rows."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ssprobit.core import checks
from ssprobit.core.dynamics import Dynamics
from ssprobit.core.rows import Rows
from ssprobit.core.system import MATRICES, OBSERVATION_MATRICES, STATE_MATRICES, System
from ssprobit.data import sample as samples
from ssprobit.data import timeline
from ssprobit.data.history import History
from ssprobit.data.sample import Sample
from ssprobit.data.timeline import Timeline
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.models.base import layout
from ssprobit.models.rebuilding import feedback, intake
from ssprobit.models.rebuilding.rebuilder import Rebuilder, same_matrix
from ssprobit.results.source import require_known
from ssprobit.runtime import stacks
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from ssprobit.models.base.mlemodel import ProbitMLEModel

# A rebuild on the last rows may spend half of them on lags, and is checked on the other half.
_CONTEXT = 32


class Continuation:
    """A private copy of a model, at the parameters of some results."""

    def __init__(self, model: "ProbitMLEModel", params: Array) -> None:
        self.model, self.params = model._detached(), params
        self._blueprint = model._blueprint
        self._local_up_to, self._is_local = 0, True
        self._origin: Continuation | None = None

    def observe(self, history: History, given: dict[str, Any]) -> History:
        """Return the history with a user's new outcomes after it."""
        data, matrices = _separate(given)
        new = intake.observed_rows(self._blueprint, history.sample, data, history.nobs)
        if self._blueprint.formula is None and self._exog_is_regressors:
            samples.require_regressors(new)
        return self._continued(history, new, matrices, observed=True)

    def look_ahead(
        self, history: History, count: int, given: dict[str, Any], index: Any
    ) -> History:
        """Return the history with `count` rows without outcomes after it."""
        data, matrices = _separate(given)
        new = intake.future_rows(self._blueprint, history.sample, data, count, history.nobs, index)
        ahead = self._continued(history, new, matrices, observed=False)
        if not self.reads_outcomes:
            require_known(ahead.system.rows.unknown)
        return ahead

    @cached_property
    def reads_outcomes(self) -> bool:
        if self._origin is not None:
            return self._origin.reads_outcomes
        return feedback.reads_outcomes(self._rebuilder, self.model, self.params)

    def is_local(self, history: History) -> bool:
        """Whether a row's matrices depend on nearby data alone, and not on its position.

        The answer is checked up to twice the present length, so its cost is constant per row.
        """
        timed = self.model._timeline is not None  # and so it has no shifted copy to compare with
        if timed or (self._blueprint.is_ready_made and self._blueprint.formula is None):
            return self._blueprint.is_ready_made
        if self._is_local and history.nobs > self._local_up_to:
            sample = history.whole.sample
            again = replace(sample, labels=sample.labels.following(len(sample), None, len(sample)))
            twice = sample.then([again])
            try:
                whole, shifted = (self._matrices(twice.rows(k)) for k in (0, 1))
                self._is_local = all(
                    len(whole[name]) == 1
                    or same_matrix(
                        whole[name][1:][_CONTEXT // 2 : -1], shifted[name][_CONTEXT // 2 : -1]
                    )
                    for name in MATRICES
                )
            except Exception:  # whatever the constructor makes of invented rows
                self._is_local = False
            self._local_up_to = 2 * history.nobs - _CONTEXT
        return self._is_local

    @cached_property
    def _rebuilder(self) -> Rebuilder:
        return Rebuilder(self.model) if self._origin is None else self._origin._rebuilder

    @cached_property
    def _exog_is_regressors(self) -> bool:
        exog = self.model._sample.tables.get("exog")
        return (
            exog is not None
            and np.asarray(exog).dtype == float
            and exog.ndim <= 2
            and self._blueprint.regressor_columns is None
        )

    def _matrices(self, sample: Sample) -> dict[str, Array]:
        model = self._rebuilder.build(sample)
        with self._blueprint.explaining(sample):
            return model._matrices_at(self.params)

    def timeline(self, history: History) -> Timeline | None:
        """Return the periods of a whole history, if it has `time`."""
        line = self.model._timeline
        if line is None or history.nobs == self.model.nobs:
            return line
        return timeline.build(history.whole.sample.tables["time"], line.unit)

    def _continued(
        self, history: History, new: Sample, given: dict[str, Any], observed: bool
    ) -> History:
        count, ssm = len(new), self.model.ssm
        supplied = {name: _future_matrix(name, value, ssm, count) for name, value in given.items()}
        if "time" in new.tables:
            _check_times(history.latest(1).sample.tables["time"].iloc[0], new.tables["time"], given)
        if history.nobs > 4 * _CONTEXT and self.is_local(history):
            context = history.latest(_CONTEXT)
            rows, failed = self._attempt(context, new, supplied, observed, _CONTEXT // 2)
            if not failed:
                return History(new, _checked(rows), history)
        rows, failed = self._attempt(history.whole, new, supplied, observed, 0)
        if failed:
            shape = (*getattr(ssm, failed[0]).shape[:-1], count)
            raise SpecificationError(
                f"{listed(failed)} varies over time. The constructor ran again on more rows, and "
                "did not reproduce its values within the sample. Either it was not built there "
                "from the data, or it depends on the whole sample, as a standardised regressor "
                f"does. Pass its new values, as {failed[0]}= of shape {shape}."
            )
        return History(new, _checked(rows), history)

    def _attempt(
        self, past: History, new: Sample, supplied: dict[str, Array], observed: bool, skip: int
    ) -> tuple[System, list[str]]:
        """Rebuild the model on `past` and `new`, and compare with `past` after `skip` rows.

        Returns the new rows, and the names of the matrices that could not be continued.
        """
        old, n, timed = past.system, past.nobs, "time" in new.tables
        stored = old.matrices(OBSERVATION_MATRICES if timed else MATRICES)
        varying = [x for x in stored if x not in supplied and (n == 1 or len(stored[x]) > 1)]
        recoded = not self._blueprint.coded or self.model._reading.conditioned is not None
        if varying or self.model._extras or (observed and recoded):
            model = self._rebuilder.build(sample := past.sample.then([new]))
            with self._blueprint.explaining(sample):
                built = model._matrices_at(self.params)
                outcomes = model._outcomes().take(slice(n, None))
        else:
            built, values = {}, np.asarray(new.tables["endog"]).reshape(len(new), -1)
            outcomes = replace(old.outcomes, values=values)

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

        first = old.dynamics.initial_mean, old.dynamics.initial_cov
        if timed:
            last = old.nperiods - 1
            dynamics, period = (
                model._dynamics(built, *first).between(last),
                model._period[n:] - last,
            )
        else:
            dynamics = Dynamics.by_period([found[x] for x in STATE_MATRICES], len(new) + 1, *first)
            period = np.arange(1, len(new) + 1)
        rows = Rows(found["design"], found["obs_intercept"], found["obs_cov"], period)
        return System(dynamics, rows, outcomes), failed


def _check_times(last: Any, times: Any, given: dict[str, Any]) -> None:
    if steps := [name for name in given if name in STATE_MATRICES]:
        raise SpecificationError(
            f"With time, {listed(steps)} cannot be given for new rows. Build it in the "
            "constructor, from its data."
        )
    if (early := times < last).any():
        k = int(np.argmax(early))
        raise DataError(
            f"New row {k} has the time {times.iloc[k]}, before the last period, {last}. To add "
            "earlier rows, use apply()."
        )


def _separate(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Tell data from system matrices."""
    matrices = {name: value for name, value in given.items() if name in MATRICES}
    return {name: value for name, value in given.items() if name not in matrices}, matrices


def _future_matrix(name: str, value: Any, ssm: Any, count: int) -> Array:
    matrix, shape = np.asarray(value), getattr(ssm, name).shape[:-1]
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
