"""The design of a ready-made model, for any rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssprobit.core.system import System
from ssprobit.data import lags as lagged
from ssprobit.exceptions import DataError
from ssprobit.inference.prediction.iterated import Feedback, Term
from ssprobit.inference.prediction.panel import LagLinks
from ssprobit.runtime import stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.panel import Loaded, Panel


class Varying(NamedTuple):
    """One component's random effects: an intercept for each member of a group, and some slopes."""

    group: str
    name: str  # in its parameters
    slopes: list[str]
    columns: list[int]  # of the slopes' regressors
    origins: Array  # that they are measured from
    typical: Array  # their means, from there
    moves: bool


class Design(NamedTuple):
    """Each series has states of its own: components, regressors, lags and more components."""

    before: Array  # the fixed loadings of the first components
    regressors: bool = True  # whether their coefficients are states
    lags: tuple[int, ...] = ()
    after: Array = np.empty(0)
    varying: tuple[Varying, ...] = ()
    # After the lags come each unit's first outcome, and its means of some regressors. Those are
    # over the rows of the first sample, so that later rows leave them alone.
    first_outcome: bool = False
    unit_means: tuple[int, ...] = ()
    first_sample_size: int = 0

    def prepared(self, inputs: Inputs) -> Inputs:
        """Load the random effects, and condition on the rows whose lags are missing."""
        if self.varying:
            inputs = replace(inputs, loaded=self._loaded(inputs))
        if not self.lags:
            return inputs
        inputs.seen.require_events(
            DataError(
                "lags needs outcomes that are binary or ordered. For a continuous series use "
                "components=[Autoregressive()]."
            )
        )
        no_predecessor = DataError(
            "lags needs one outcome in each period. With trials, or where rows share a time, no "
            "row has one predecessor. For a panel, pass each row's unit as unit=."
        )
        inputs.seen.require_single_trials(no_predecessor)
        if inputs.nperiods < inputs.nobs and not _has_units(inputs):
            raise no_predecessor
        return inputs.conditioned_on(np.isnan(self.lag_columns(inputs)).any(axis=1))

    def lag_columns(self, inputs: Inputs) -> Array:
        """Return the regressors that the model makes itself."""
        if "lags" in inputs.extras:  # which marginal effects set
            return inputs.extras["lags"]
        if _has_units(inputs):
            return self._of_units(inputs)
        in_order, levels = inputs.endog[np.argsort(inputs.period)], inputs.seen.levels
        return lagged.columns(in_order, list(self.lags), levels)[inputs.period]

    def columns(self, inputs: Inputs) -> Array:
        """Return one series' loadings, in each row or in all."""
        parts = [inputs.exog] if self.regressors and inputs.exog.size else []
        parts += [self.lag_columns(inputs)] if self.lags or self.unit_means else []
        before, after = (
            np.tile(x, (inputs.nobs if parts else 1, 1)) for x in (self.before, self.after)
        )
        return np.hstack([before, *parts, after])

    def matrix(self, inputs: Inputs) -> Array:
        """Return the design, with time first."""
        columns, m = self.columns(inputs), inputs.endog.shape[1]
        check_memory(3.0 * m * m * columns.size, "The design", "Use fewer regressors.")
        design = np.zeros((len(columns), m, m, columns.shape[1]))
        design[:, range(m), range(m)] = columns[:, None]
        return design.reshape(len(columns), m, -1)

    def lag_links(self, panel: Panel, seen: Array, k_states: int, levels: int) -> LagLinks:
        """Return which rows and coefficients make a panel's lags."""
        count, width = len(self.lags), levels - 1
        stop = k_states - len(self.after) - len(self.unit_means) - width * self.first_outcome
        states = np.arange(stop - count * width, stop).reshape(count, width)
        return LagLinks(panel.previous(self.lags), states, seen[:, 0])

    def feedback(self, rows: System, seen: Array) -> Feedback | None:
        """Return how a run of rows' signals depend on those rows' own outcomes, if they do."""
        (n, m), levels = seen.shape, rows.outcomes.levels
        if self.lags[0] >= n:
            return None
        memory, width = max(lag for lag in self.lags if lag < n), m * (levels - 1)
        dummies = [(series, category) for series in range(m) for category in range(1, levels)]
        terms: list[Term] = [(), *(((slot, *each),) for slot in range(memory) for each in dummies)]
        check_memory(len(terms) * rows.rows.loadings.size, "The lags", "Look less far ahead.")
        design = np.zeros((len(terms), n, m, m, rows.k_states // m))
        design[0] = rows.rows.dense_design.reshape(design.shape[1:])
        for k, lag in enumerate(self.lags):
            t, j, series = np.ix_(range(lag, n), range(width), range(m))
            column = (k - len(self.lags)) * width + j - len(self.after)
            design[0, t, series, series, column] = 0.0
            design[1 + (t - lag) % memory * width + j, t, series, series, column] = 1.0
        intercept = np.zeros((len(terms), n, m))
        intercept[0] = stacks.repeated(rows.rows.intercept, n)
        return Feedback(memory, terms, design.reshape(len(terms), n, m, -1), intercept, seen)

    def _loaded(self, inputs: Inputs) -> tuple[Loaded, ...]:
        assert inputs.panel is not None
        found, first = [], 0
        for each in self.varying:
            member = inputs.panel.members(each.group)[0]
            loadings = np.c_[np.ones(inputs.nobs), inputs.exog[:, each.columns] - each.origins]
            age = inputs.panel.ages(member) if each.moves else np.zeros(inputs.nobs)
            found.append(Loaded(member, loadings, age, slice(first, first + loadings.shape[1])))
            first += loadings.shape[1]
        return tuple(found)

    def _of_units(self, inputs: Inputs) -> Array:
        panel, outcomes, n = inputs.panel, np.append(inputs.endog, np.nan), inputs.nobs
        assert panel is not None
        first = panel.first_rows(~np.isnan(outcomes[:-1]))
        rows = [panel.previous(self.lags)] if self.lags else [np.empty((n, 0), dtype=int)]
        rows += [first[:, None]] * self.first_outcome
        dummies = lagged.dummies(outcomes[np.hstack(rows)], inputs.seen.levels).reshape(n, -1)
        if not self.unit_means:
            return dummies
        # The first period's regressors would bias the estimates (Rabe-Hesketh and Skrondal, 2013).
        counted = (np.arange(n) < self.first_sample_size) & (
            (np.arange(n) != first) | (not self.first_outcome)
        )
        return np.c_[dummies, panel.unit_means(inputs.exog[:, self.unit_means], counted)]


def _has_units(inputs: Inputs) -> bool:
    return inputs.panel is not None and inputs.panel.has_units
