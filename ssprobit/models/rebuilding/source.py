"""What results ask of their model: matrices for new rows, refits and derivatives."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssprobit.core.outcomes.base import Events
from ssprobit.core.rows import Rows
from ssprobit.core.system import MATRICES, OBSERVATION_MATRICES, System
from ssprobit.data import regressors
from ssprobit.data.formula import Formula
from ssprobit.data.history import History
from ssprobit.data.tables import Table
from ssprobit.estimation import information, profile
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.exceptions import FlatLikelihoodWarning, warn
from ssprobit.inference.likelihoods import Evaluation
from ssprobit.models.base import initialization
from ssprobit.models.rebuilding import feedback, intake
from ssprobit.models.rebuilding.continuation import Continuation, differing, whole_sample_error
from ssprobit.models.rebuilding.family import Family
from ssprobit.models.rebuilding.rebuilder import same_matrix
from ssprobit.results.results import ProbitResults
from ssprobit.results.source import Description
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from ssprobit.models.base.mlemodel import ProbitMLEModel


class Source(Continuation):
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
            model._shared_states(),
            model._overrides("loglike"),
            model.categories,
            model._gap(),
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
        system, model = history.whole.system, self._rebuilder.build(history.whole.sample)
        stored = system.matrices(MATRICES if model._timeline is None else OBSERVATION_MATRICES)
        with self._blueprint.explaining(history.whole.sample):
            wrong = differing(model._matrices_at(self.params), stored)
        for name in wrong:
            model[name] = np.moveaxis(stored[name], 0, -1).copy()
        if wrong := wrong and differing(model._matrices_at(self.params), stored):
            raise whole_sample_error(wrong)
        first = system.dynamics.initial_mean, system.dynamics.initial_cov
        if not all(map(same_matrix, initialization.first_state(model.ssm), first)):
            model.ssm.initialization = copy.copy(self.model.ssm.initialization)
            model._matrices_at(self.params)
            if not all(map(same_matrix, initialization.first_state(model.ssm), first)):
                raise whole_sample_error(["the first state"])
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
            return whole.system.outcomes.values
        return np.asarray(whole.sample.tables["endog"]).reshape(whole.nobs, -1)

    def with_regressors(self, history: History, exog: Any, params: Array) -> tuple[Rows, Events]:
        """Return the rows and cuts that other values of the `regressors` would give."""
        sample, plan = history.whole.sample, replace(self._blueprint, formula=None)
        if count := len(self.model._lag_columns()):
            sample = sample.replacing("lags", exog.to_numpy()[:, -count:])
            exog = exog.iloc[:, :-count]
        lacking = history.whole.system.rows.unknown.any(axis=1)
        if lacking.any():  # such rows may have an outcome, which the constructor would refuse
            endog = sample.tables["endog"].copy()
            endog[lacking] = np.nan
            sample = sample.replacing("endog", endog) if plan.coded else sample
        model = self._rebuilder.build(
            sample.replacing("exog", exog) if "exog" in sample.tables else sample, plan
        )
        return model._rows(model._matrices_at(params)), model._outcomes().events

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

    def unit_shocks(self) -> tuple[Array, Array] | None:
        """Return the selection and state_cov of one unit, where uneven steps stand in for them."""
        if self.model._timeline is None:
            return None
        matrices = self.model._detached()._matrices_at(self.params)
        shocks = matrices["selection"], matrices["state_cov"]
        return (shocks[0][0], shocks[1][0]) if len(shocks[0]) == len(shocks[1]) == 1 else None

    def nearby_params(self) -> Iterator[tuple[float, Array]]:
        """Yield, for each parameter, a small step and the vector that takes it."""
        steps = Objective(Family(self.model), "ep", {}).steps(self.params, HESSIAN_STEP)
        return zip(steps, self.params + np.diag(steps), strict=True)

    def _objective(self, estimates: Estimates) -> Objective:
        seeded = {x: each for x, each in estimates.options.items() if x not in ("tol", "maxiter")}
        return Objective.smooth(Family(self.model._detached()), estimates.likelihood, seeded)
