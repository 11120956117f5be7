"""A frozen model, as results and backtests see it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.core.rows import Rows
from ssprobit.data import regressors, timeline
from ssprobit.data import sample as samples
from ssprobit.data.history import History
from ssprobit.data.outcomes import Coding
from ssprobit.data.places import Places
from ssprobit.data.sample import Sample
from ssprobit.data.tables import Table
from ssprobit.data.timeline import Timeline
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.components.block import FirstValues
from ssprobit.specification.groups import games
from ssprobit.specification.groups.members import Members
from ssprobit.specification.groups.panel import Panel
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.model.design import Design, LagTerms, Varying
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.model.parametric import Instance
from ssprobit.specification.new_rows import continuation, intake
from ssprobit.specification.new_rows.continuation import CONTEXT
from ssprobit.specification.new_rows.feedback import Expansion, Feedback, Fillings, refusal
from ssprobit.specification.parameters.gaps import Gap
from ssprobit.specification.priors import Prior


@dataclass(frozen=True, eq=False)
class Description:
    """What a model and its parts are called."""

    name: str
    series: list[Any]
    codings: list[Coding]
    states: list[str]
    headline_states: list[str]  # without those that only store lags
    components: dict[str, Array]  # weights on the states
    shared: list[list[str]]  # groups of states on one scale
    own_likelihood: bool  # whether a subclass changes it
    categories: list[Any] | None  # of an ordered outcome
    gap: Gap
    varying: tuple[Varying, ...]  # the random effects
    first_values: FirstValues


class LagColumns(NamedTuple):
    """The regressors that a ready-made model makes of its outcomes."""

    names: Sequence[str]
    design: Design


class Specification(ABC):
    """A frozen model, which reads new rows and gives their system and their outcomes' feedback.

    Ready-made models have theirs from their equations, and subclasses from their constructors.
    Models belong to a higher layer, which supplies the methods that return one.
    """

    model: Any  # for saved files

    def __init__(
        self,
        call: ConstructorCall,
        sample: Sample,
        inputs: Inputs,
        burn: int,
        lags: LagColumns | None,
    ) -> None:
        self.call, self.sample, self.inputs, self.burn, self.lags = call, sample, inputs, burn, lags
        self._local_up_to, self._is_local = 0, True

    @abstractmethod
    def own(self) -> Instance:
        """Return the model on its own sample."""

    @abstractmethod
    def on(self, sample: Sample, call: ConstructorCall | None = None) -> Instance:
        """Return the model on other rows, without whatever a user has set row by row."""

    @abstractmethod
    def model_on(self, sample: Sample, call: ConstructorCall, rows: slice | None = None) -> Any:
        """Like `on`, as a model. If these are some of its own `rows`, it lacks nothing."""

    @abstractmethod
    def model_of(self, given: dict[str, Any]) -> Any:
        """Return the model of a user's other sample."""

    @property
    @abstractmethod
    def set_by_row(self) -> dict[str, Array]:
        """The matrices that a user has set row by row, in statsmodels' layout."""

    @property
    @abstractmethod
    def reads_outcomes(self) -> bool:
        """Whether some row's matrices depend on other rows' outcomes."""

    @property
    def may_hide_lags(self) -> bool:
        """Whether a user's code might read outcomes in a way that has not been found."""
        return False

    @property
    @abstractmethod
    def description(self) -> Description:
        """The description of the model on its own sample."""

    @abstractmethod
    def describe(self, history: History) -> Description:
        """Return the description once the model has met every row of a history."""

    @abstractmethod
    def instance(self, history: History, params: Array) -> Instance:
        """Return the model on a whole history, whose system is at these parameters."""

    @abstractmethod
    def model_through(self, history: History, params: Array) -> Any:
        """Return a model of every row of a history that began with this model's sample."""

    @property
    def priors(self) -> dict[str, Prior]:
        """Those that the model declares, which may leave out some parameters."""
        every = {**self.model._default_priors(), **self.model.priors}
        return priors.resolve([x for x in self.own().names if x in every], (), every, {})

    def observe(self, history: History, params: Array, given: dict[str, Any]) -> History:
        """Return the history with a user's new outcomes after it."""
        data, matrices = continuation.separate(given)
        new = intake.observed_rows(self.call, history.sample, data, history.nobs)
        if self._exog_is_regressors:
            samples.require_regressors(new)
        return self._continued(history, new, params, matrices, observed=True)

    def look_ahead(
        self, history: History, params: Array, count: int, given: dict[str, Any], index: Any
    ) -> History:
        """Return the history with `count` rows without outcomes after it."""
        data, matrices = continuation.separate(given)
        new = intake.future_rows(self.call, history.sample, data, count, history.nobs, index)
        ahead = self._continued(history, new, params, matrices, observed=False)
        if not (self.reads_outcomes or "unit" in new.tables):  # other units' can be predicted
            intake.require_known(ahead.system.rows.unknown)
        return ahead

    def feedback(self, history: History, params: Array, origin: int, stop: int) -> Feedback | None:
        """Return how the signals of some rows depend on outcomes that a forecaster lacks."""
        if not self.reads_outcomes:
            return None
        if self.lags is not None and self._has_only_declared_lags:
            return self._declared_feedback(self.lags.design, history, origin)
        whole, seen = history.whole, self.outcomes(history)
        first = self.unannounced(history, origin, np.any)
        if stop - first < 2:
            return None
        history.system.outcomes.require_events(
            SpecificationError(
                "Lags of the outcomes cannot be iterated beside a count or a measured series. "
                "Predict one row ahead, or put the autoregression in the states."
            )
        )
        fillings = self._fillings(whole.sample.rows(0, stop), first)
        feedback = Expansion(fillings, params).feedback(seen)
        if feedback is not None and whole.system.rows.effects:
            raise refusal()
        return feedback

    def unannounced(self, history: History, origin: int, lacks: Callable[..., Array]) -> int:
        """Step back over the rows that lack `np.any` or `np.all` of their outcomes.

        The first of them must have its regressors, for the others to be drawn after it.
        """
        is_missing = lacks(np.isnan(self.outcomes(history)[:origin]), axis=1)
        first = int(np.flatnonzero(~is_missing).max(initial=-1)) + 1
        is_known = first < origin and not history.whole.system.rows.unknown[first].any()
        return first if is_known else origin

    @property
    def _has_only_declared_lags(self) -> bool:
        """Units' lags cannot be found by trial, so a subclass's are taken as declared."""
        panel, formula = self.inputs.panel, self.call.formula
        return bool(panel and panel.has_units) and not (formula and formula.lagged.any())

    def _declared_feedback(self, design: Design, history: History, origin: int) -> Feedback | None:
        new = history.system
        if origin == history.offset and not (new.outcomes.seen.any() or new.rows.unknown.any()):
            return None  # every lag is known, which spares a look at the whole history

        def split(positions: Array, params: Array, rows: Rows, is_drawn: Array) -> LagTerms:
            return design.lag_terms(rows, is_drawn, new.k_states, new.outcomes.levels)

        previous = np.empty((history.nobs, 0), int)
        if design.lags:
            previous = self.places(history).previous(design.lags)
        return Feedback(0, previous, self.outcomes(history), split)

    def is_local(self, history: History, params: Array) -> bool:
        """Whether a row's matrices depend on nearby data alone, and not on its position.

        The answer is checked up to twice the present length, so its cost is constant per row.
        """
        if self.inputs.timeline is not None:  # it has no shifted copy to compare with
            return False
        if self._is_local and history.nobs > self._local_up_to:
            self._is_local = continuation.ignores_position(self.on, history.whole.sample, params)
            self._local_up_to = 2 * history.nobs - CONTEXT
        return self._is_local

    def timeline(self, history: History) -> Timeline | None:
        """Return the periods of a whole history, if it has `time`."""
        line = self.inputs.timeline
        if line is None or history.nobs == self.inputs.nobs:
            return line
        return timeline.build(history.whole.sample.tables["time"], line.unit)

    def places(self, history: History) -> Places:
        """Return the unit and the time of every row of a history."""
        if history.nobs == self.inputs.nobs:
            return self.inputs.places
        tables, line = history.whole.sample.tables, self.timeline(history)
        return Places.of(tables, history.nobs, line, self.inputs.step_back)

    def members(self, history: History) -> Members | None:
        """Return the labelled states of a whole history, if the model has any."""
        if self.inputs.members is None or history.nobs == self.inputs.nobs:
            return self.inputs.members
        return games.among(history.whole.sample.tables, history.whole.system.rows.period)

    @property
    def is_panel(self) -> bool:
        """Whether the rows have a unit or groups."""
        return self.inputs.panel is not None

    def panel(self, history: History) -> Panel | None:
        """Return the units and groups of a whole history, if it has any."""
        if not self.is_panel or history.nobs == self.inputs.nobs:
            return self.inputs.panel
        return Panel.of(history.whole.sample.tables, self.timeline(history))

    def outcomes(self, history: History) -> Array:
        """Return the outcomes of a whole history, those whose lags are missing included."""
        whole = history.whole
        if not self.call.coded:
            return whole.system.outcomes.values
        return np.asarray(whole.sample.tables["endog"]).reshape(whole.nobs, -1)

    def regressors(self, sample: Sample, lags: Array | None = None) -> Table | None:
        """Return the constructor's regressors, followed by any `lags`, which it usually makes."""
        table = self.call.regressors(sample)
        if self.lags is None:
            return table
        own = [] if table is None else regressors.names(table)
        values = [] if table is None else [regressors.read("exog", table)]
        if lags is None:
            lags = self.lags.design.lag_columns(self.on(sample).inputs)
        return pd.DataFrame(np.hstack([*values, lags]), columns=[*own, *self.lags.names])

    def with_regressors(self, sample: Sample, exog: Any) -> Instance:
        """Return the model on some rows with other values of their `regressors`."""
        if self.call.coded and (unknown := np.isnan(regressors.numbers_in(exog)).any(axis=1)).any():
            endog = sample.tables["endog"].copy()
            endog[unknown] = np.nan  # an outcome without its regressors would be refused
            sample = sample.replacing("endog", endog)
        if self.lags is not None:
            count = len(self.lags.names)
            sample = sample.replacing("lags", exog.to_numpy()[:, -count:])
            exog = exog.iloc[:, :-count]
        sample = sample.replacing("exog", exog) if "exog" in sample.tables else sample
        return self.on(sample, replace(self.call, formula=None))

    def unit_shocks(self, params: Array) -> tuple[Array, Array] | None:
        """Return the selection and state_cov of one unit, where uneven steps stand in for them."""
        if self.inputs.timeline is None:
            return None
        matrices = self.own().at(params)[0]
        shocks = matrices["selection"], matrices["state_cov"]
        return (shocks[0][0], shocks[1][0]) if len(shocks[0]) == len(shocks[1]) == 1 else None

    def _fillings(self, sample: Sample, start: int) -> Fillings:
        return Fillings(self.on, self.call, self.sample, self.inputs, sample, start)

    @cached_property
    def _exog_is_regressors(self) -> bool:
        exog, call = self.sample.tables.get("exog"), self.call
        if exog is None or call.formula is not None or call.regressor_columns is not None:
            return False
        return np.asarray(exog).dtype == float and exog.ndim <= 2

    def _continued(
        self, history: History, new: Sample, params: Array, given: dict[str, Any], observed: bool
    ) -> History:
        recoded = not self.call.coded or self.inputs.reading.conditioned is not None
        by_row = self.inputs.extras or self.inputs.reading.tables
        must_build = bool(by_row) or (observed and recoded)
        is_local = history.nobs > 4 * CONTEXT and self._needs_only_context(history, params)
        has_labels = self.inputs.members is not None or self.is_panel
        step = continuation.Step(self.on, params, new, must_build, has_labels)
        return step.after(history, given, is_local)

    def _needs_only_context(self, history: History, params: Array) -> bool:
        return self.is_local(history, params)
