"""The matrices of rows after a history, from the model's constructor run on more rows."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ssprobit import system as systems
from ssprobit.data import sample as samples
from ssprobit.data.history import History
from ssprobit.data.sample import Sample
from ssprobit.data.timeline import Timeline
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.models.rebuilding import feedback, intake
from ssprobit.models.rebuilding.rebuilder import Rebuilder, same_matrix
from ssprobit.results.source import require_known
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.system import MATRICES, OBSERVATION_MATRICES, STATE_MATRICES, System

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
            require_known(ahead.system.unknown)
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
        if self._blueprint.is_ready_made and (
            self._blueprint.formula is None or history.system.is_grouped
        ):
            return True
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
            return {**model._matrices_at(self.params), "sign": model._sign}

    def _continued(
        self, history: History, new: Sample, given: dict[str, Any], observed: bool
    ) -> History:
        if history.system.is_grouped:
            return self._regrouped(history, new, given)
        count, ssm = len(new), self.model.ssm
        supplied = {name: _future_matrix(name, value, ssm, count) for name, value in given.items()}
        if history.nobs > 4 * _CONTEXT and self.is_local(history):
            context = history.last(_CONTEXT)
            rows, revised, failed = self._attempt(context, new, supplied, observed, _CONTEXT // 2)
            if not failed and revised is None:
                return History(new, _checked(rows), history)
        whole = history.whole
        rows, revised, failed = self._attempt(whole, new, supplied, observed, 0)
        if failed:
            shape = (*getattr(ssm, failed[0]).shape[:-1], count)
            raise SpecificationError(
                f"{listed(failed)} varies over time. The constructor ran again on more rows, and "
                "did not reproduce its values within the sample. Either it was not built there "
                "from the data, or it depends on the whole sample, as a standardised regressor "
                f"does. Pass its new values, as {failed[0]}= of shape {shape}."
            )
        earlier = history if revised is None else History(whole.sample, revised)
        return History(new, _checked(rows), earlier)

    def timeline(self, history: History) -> Timeline | None:
        """Return the periods of a whole history, if it has `time`."""
        if self.model._timeline is None or history.nobs == self.model.nobs:
            return self.model._timeline
        known = vars(history).get("timeline")
        return known or self._rebuilder.build(history.whole.sample)._timeline

    def _regrouped(self, history: History, new: Sample, given: dict[str, Any]) -> History:
        """Continue a grouped history. The whole model is built again, since steps may change."""
        past = history.whole
        if given:
            raise SpecificationError(
                f"With time or trials, {listed(given)} cannot be given for new rows. Build it in "
                "the constructor, from its data."
            )
        if (
            "time" in new.tables
            and (early := new.tables["time"] < past.sample.tables["time"].max()).any()
        ):
            k = int(np.argmax(early))
            raise DataError(
                f"New row {k} has the time {new.tables['time'].iloc[k]}, before the last period, "
                f"{past.sample.tables['time'].max()}. To add earlier rows, use apply()."
            )
        sample = past.sample.then([new])
        model = self._rebuilder.complete(sample, self._blueprint)
        with self._blueprint.explaining(sample):
            built = model._system_at(self.params)
        old, again = past.system, built.rows(0, past.nobs)
        wrong = [
            x for x in OBSERVATION_MATRICES if not same_matrix(getattr(old, x), getattr(again, x))
        ]
        if wrong:
            raise whole_sample_error(wrong)
        longer = History(
            new, built.starting_from(old.initial_mean, old.initial_cov).rows(past.nobs), history
        )
        vars(longer)["timeline"] = model._timeline
        return longer

    def _attempt(
        self, past: History, new: Sample, supplied: dict[str, Array], observed: bool, skip: int
    ) -> tuple[System, System | None, list[str]]:
        """Rebuild the model on `past` and `new`, and compare with `past` after `skip` rows.

        Returns the new rows; the past again, if the step out of its last row has only now become
        known; and the names of the matrices that could not be continued.
        """
        stored, n = past.system, past.nobs
        varying = [
            name
            for name in MATRICES
            if name not in supplied and (n == 1 or len(getattr(stored, name)) > 1)
        ]
        recoded = observed and (
            not self._blueprint.coded or self.model._observations.lacking is not None
        )
        built = self._matrices(past.sample.then([new])) if varying or recoded else {}
        outcomes = np.asarray(new.tables["endog"]).reshape(len(new), -1)
        rows: dict[str, Any] = {
            **supplied,
            "sign": built["sign"][n:] if recoded else systems.signs(outcomes),
        }
        revisions, failed = dict[str, Any](), []
        for name in varying:
            old, matrix = getattr(stored, name), built[name]
            settled = n - 1 if name in STATE_MATRICES else n
            if len(matrix) > 1 and same_matrix(matrix[skip:settled], old[skip:settled]):
                rows[name] = matrix[n:]
                if not same_matrix(matrix[n - 1], old[-1]):
                    revisions[name] = matrix[:n]
            elif len(old) > 1:
                failed.append(name)
        revised = replace(stored, **revisions) if revisions else None
        return replace(stored.rows(n - 1), **rows), revised, failed


def _separate(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Tell data from system matrices."""
    matrices = {name: value for name, value in given.items() if name in MATRICES}
    return {name: value for name, value in given.items() if name not in matrices}, matrices


def _future_matrix(name: str, value: Any, ssm: Any, count: int) -> Array:
    matrix, shape = np.asarray(value), getattr(ssm, name).shape[:-1]
    if matrix.shape not in (shape, (*shape, 1), (*shape, count)):
        raise SpecificationError(f"{name} has shape {matrix.shape}, but needs {(*shape, count)}.")
    return systems.time_first(name, matrix.reshape(*shape, -1))


def _checked(rows: System) -> System:
    systems.check_matrices({name: getattr(rows, name) for name in MATRICES}, rows.sign)
    return rows


def differing(matrices: dict[str, Array], system: System) -> list[str]:
    return [name for name, x in matrices.items() if not same_matrix(x, getattr(system, name))]


def whole_sample_error(names: list[str]) -> SpecificationError:
    return SpecificationError(
        f"The constructor ran again on more rows, and update then gave other values of "
        f"{listed(names)} within the sample, which seem to depend on the whole of it. Compute such "
        "statistics beforehand and pass them as arguments, or define clone()."
    )
