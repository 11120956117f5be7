"""What results ask of their model: matrices for new rows, refits and derivatives."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssprobit import system as systems
from ssprobit.data import regressors
from ssprobit.data import sample as samples
from ssprobit.data.formula import Formula
from ssprobit.data.history import History
from ssprobit.data.sample import Sample
from ssprobit.data.tables import Table
from ssprobit.data.timeline import Timeline
from ssprobit.estimation import information, profile
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.exceptions import DataError, FlatLikelihoodWarning, SpecificationError, warn
from ssprobit.inference.likelihoods import Evaluation
from ssprobit.models.base import initialization
from ssprobit.models.rebuilding import feedback, intake
from ssprobit.models.rebuilding.family import Family
from ssprobit.models.rebuilding.rebuilder import Rebuilder, same_matrix
from ssprobit.results.results import ProbitResults
from ssprobit.results.source import Description, require_known
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.system import MATRICES, OBSERVATION_MATRICES, STATE_MATRICES, System

if TYPE_CHECKING:
    from ssprobit.models.base.mlemodel import ProbitMLEModel

# A rebuild on the last rows may spend half of them on lags, and is checked on the other half.
_CONTEXT = 32


class Source:
    """A private copy of a model, at the parameters of some results."""

    def __init__(self, model: "ProbitMLEModel", params: Array) -> None:
        self.model, self.params = model._detached(), params
        self._blueprint = model._blueprint
        self._local_up_to, self._is_local = 0, True
        self._origin: Source | None = None

    @cached_property
    def description(self) -> Description:
        model = self.model
        return Description(
            type(model).__name__,
            model.endog_names if isinstance(model.endog_names, list) else [model.endog_names],
            self._blueprint.codings,
            list(model.state_names),
            model._headline_states(),
            model._components(),
            model._overrides("loglike"),
            model.categories,
        )

    @property
    def burn(self) -> int:
        return self.model.loglikelihood_burn

    def saved(self) -> "ProbitMLEModel":
        return self.model

    def likelihood(self, system: System, estimates: Estimates) -> Evaluation:
        objective = Objective(
            Family(self.model._detached()), estimates.likelihood, estimates.options
        )
        evaluation = objective.of_system(system).checked()
        return replace(evaluation, value=evaluation.value + objective.model.adjustment(self.params))

    def covariance(self, estimates: Estimates) -> Array:
        """Return the covariance at parameters that were given rather than estimated."""
        names = estimates.names
        objective = self._objective(estimates)
        free = [j for j, name in enumerate(names) if name not in estimates.fixed]
        cov, flat, *_ = information.uncertainty(objective, self.params, free, estimates.cov_type)
        if flat:
            warn(
                f"The likelihood has no maximum near the given {listed(names[j] for j in flat)}, "
                "so there are no standard errors. Estimate the parameters with fit().",
                FlatLikelihoodWarning,
            )
        return cov

    def variances(self, estimates: Estimates) -> list[str]:
        return profile.variance_names(self._objective(estimates), estimates)

    def profile(self, estimates: Estimates, alpha: float | None) -> Array:
        return profile.table(self._objective(estimates), estimates, alpha)

    def systems(self, history: History, params: Iterable[Array]) -> Iterator[System]:
        """Yield the systems of a whole history at other parameters."""
        own = history.nobs == self.model.nobs
        return map((self.model._detached() if own else self.model_on(history))._system_at, params)

    def at(self, params: Array) -> "Source":
        """Return the same model at other parameters."""
        other = copy.copy(self)
        other.params, other._origin = params, self
        return other

    def model_on(self, history: History) -> "ProbitMLEModel":
        """Return a model of every row of a history that began with this model's sample."""
        stored, model = history.whole.system, self._rebuilder.build(history.whole.sample)
        with self._blueprint.explaining(history.whole.sample):
            wrong = _differing(model._matrices_at(self.params), stored)
        for name in wrong:
            model[name] = np.moveaxis(getattr(stored, name), 0, -1).copy()
        if wrong := wrong and _differing(model._matrices_at(self.params), stored):
            raise _whole_sample_error(wrong)
        first = stored.initial_mean, stored.initial_cov
        if not all(map(same_matrix, initialization.first_state(model.ssm), first)):
            model.ssm.initialization = copy.copy(self.model.ssm.initialization)
            model._matrices_at(self.params)
            if not all(map(same_matrix, initialization.first_state(model.ssm), first)):
                raise _whole_sample_error(["the first state"])
        return model

    def model_of(self, given: dict[str, Any]) -> "ProbitMLEModel":
        """Return the model of another sample."""
        endog, rest = (
            given["endog"],
            {k: v for k, v in given.items() if k != "endog" and v is not None},
        )
        if not self.model._overrides("clone") or set(rest) - {"exog"}:
            return self.model.clone(endog, **rest)
        sample = intake.unrelated_rows(self._blueprint, self.model._sample, given, None, None)
        return self._rebuilder.complete(sample, self._blueprint)

    def results_of(self, model: "ProbitMLEModel", estimates: Estimates) -> ProbitResults:
        return model._results(estimates)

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

    def feedback(self, history: History, start: int, stop: int) -> feedback.Expansion | None:
        """Return how the signals of some rows depend on those rows' outcomes, if they do."""
        if stop - start < 2 or not self.reads_outcomes:
            return None
        sample = history.whole.sample.rows(0, stop)
        fillings = feedback.Fillings(self._rebuilder, self.model, sample, start)
        seen = self.outcomes(history)[start:stop]
        return feedback.Expansion.of(fillings, self.params, seen)

    def outcomes(self, history: History) -> Array:
        """Return the outcomes of a whole history, those that lack their lags included."""
        whole = history.whole
        if not self._blueprint.coded:
            return whole.system.outcomes
        return np.asarray(whole.sample.tables["endog"]).reshape(whole.nobs, -1)

    def with_regressors(self, history: History, exog: Any, params: Array) -> dict[str, Any]:
        """Return the matrices and cuts that other values of the `regressors` would give."""
        sample, plan = history.whole.sample, replace(self._blueprint, formula=None)
        if count := len(self.model._lag_columns()):
            sample = sample.replacing("lags", exog.to_numpy()[:, -count:])
            exog = exog.iloc[:, :-count]
        lacking = history.whole.system.unknown.any(axis=1)
        if lacking.any():  # such rows may have an outcome, which the constructor would refuse
            endog = sample.tables["endog"].copy()
            endog[lacking] = np.nan
            sample = sample.replacing("endog", endog) if plan.coded else sample
        model = self._rebuilder.build(
            sample.replacing("exog", exog) if "exog" in sample.tables else sample, plan
        )
        matrices = model._matrices_at(params)
        return {**matrices, "cuts": model._observations.cuts(getattr(model, "cut_points", None))}

    def regressors(self, history: History) -> Table | None:
        """Return the constructor's regressors, followed by any lags that it makes."""
        table = self._blueprint.regressors(history.whole.sample)
        if not self.model._lag_columns():
            return table
        own = (
            {}
            if table is None
            else zip(regressors.names(table), regressors.read("exog", table).T, strict=True)
        )
        return pd.DataFrame({**dict(own), **self.model_on(history)._lag_columns()})

    @property
    def formula(self) -> Formula | None:
        return self._blueprint.formula

    @property
    def regressor_columns(self) -> list[Any] | None:
        return self._blueprint.regressor_columns

    def nearby_params(self) -> Iterator[tuple[float, Array]]:
        """Yield, for each parameter, a small step and the vector that takes it."""
        steps = Objective(Family(self.model), "ep", {}).steps(self.params, HESSIAN_STEP)
        return zip(steps, self.params + np.diag(steps), strict=True)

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

    def _objective(self, estimates: Estimates) -> Objective:
        seeded = estimates.options if estimates.likelihood == "simulated" else {}
        return Objective.smooth(Family(self.model._detached()), estimates.likelihood, seeded)

    @cached_property
    def _exog_is_regressors(self) -> bool:
        exog = self.model._sample.tables.get("exog")
        return (
            exog is not None
            and np.asarray(exog).dtype == float
            and exog.ndim <= 2
            and self.regressor_columns is None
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
            raise _whole_sample_error(wrong)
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


def _differing(matrices: dict[str, Array], system: System) -> list[str]:
    return [name for name, x in matrices.items() if not same_matrix(x, getattr(system, name))]


def _whole_sample_error(names: list[str]) -> SpecificationError:
    return SpecificationError(
        f"The constructor ran again on more rows, and update then gave other values of "
        f"{listed(names)} within the sample, which seem to depend on the whole of it. Compute such "
        "statistics beforehand and pass them as arguments, or define clone()."
    )
