"""The design of a ready-made model, for any rows."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ssprobit.core.rows import Rows
from ssprobit.data import lags as lagged
from ssprobit.exceptions import DataError
from ssprobit.inference.prediction.lags import Term
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array
from ssprobit.specification.groups.panel import Loaded
from ssprobit.specification.model.inputs import Inputs


class Varying(NamedTuple):
    """One component's random effects: an intercept for each member of a group, and some slopes."""

    group: str
    name: str  # in its parameters
    slopes: list[str]
    columns: list[int]  # of the slopes' regressors
    origins: Array  # that they are measured from
    typical: Array  # their means, from there
    moves: bool
    has_intercept: bool  # without, its variance is zero


class LagTerms(NamedTuple):
    """Some rows without what their lags add, and the terms that those add, as `Lags` has them."""

    rows: Rows
    terms: list[Term]
    design: Array
    intercept: Array


class Design(NamedTuple):
    """Each series has states of its own: components, regressors, lags and more components."""

    before: Array  # the fixed loadings of the first components
    regressors: bool = True  # whether their coefficients are states
    lags: tuple[int, ...] = ()
    after: Array = np.empty(0)
    varying: tuple[Varying, ...] = ()
    # After the lags come each unit's first outcomes, and its means of some regressors.
    first_bases: tuple[int, ...] = ()  # the category that each one's dummies are measured from
    unit_means: tuple[int, ...] = ()
    known_means: Array = np.empty((0, 0))  # (units, regressors), which later rows leave alone

    def with_means_over(self, inputs: Inputs, count: int, weighted: bool) -> "Design":
        """Take the units' means over so many first rows, and if `weighted` only those of weight."""
        assert inputs.panel is not None
        is_counted, values = np.arange(inputs.nobs) < count, inputs.exog[:, self.unit_means]
        if weighted and "weights" in inputs.reading.tables:
            is_counted &= inputs.reading.tables["weights"][:, 0] != 0
        # The first period's regressors would bias the estimates (Rabe-Hesketh and Skrondal, 2013).
        firsts = _first_outcomes(inputs, len(self.first_bases))
        is_counted &= ~np.isin(np.arange(inputs.nobs), firsts)
        return self._replace(known_means=inputs.panel.unit_means(values, is_counted))

    def prepared(self, inputs: Inputs) -> Inputs:
        """Load the random effects, and condition on the rows whose lags are missing."""
        if self.varying:
            inputs = replace(inputs, loaded=self._loaded(inputs))
        if not self.lags:
            return inputs
        inputs.seen.require_events(
            DataError(
                "lags needs outcomes that are binary or ordered. For a count or a continuous "
                "series use components=[Autoregressive()]."
            )
        )
        no_predecessor = DataError(
            "lags needs one outcome in each period. With trials, or where rows share a time, no "
            "row has one predecessor. For a panel, pass each row's unit as unit=."
        )
        inputs.seen.require_single_trials(no_predecessor)
        if inputs.nperiods < inputs.nobs and not (inputs.panel and inputs.panel.has_units):
            raise no_predecessor
        return inputs.conditioned_on(np.isnan(self.lag_columns(inputs)).any(axis=1))

    def lag_columns(self, inputs: Inputs) -> Array:
        """Return the regressors that the model makes itself."""
        if "lags" in inputs.extras:  # which marginal effects set
            return inputs.extras["lags"]
        outcomes = np.vstack([inputs.endog, np.full(inputs.endog.shape[1], np.nan)])
        earlier = outcomes[
            inputs.places.previous(self.lags) if self.lags else np.empty((inputs.nobs, 0), int)
        ]
        if self.first_bases:
            rows = _first_outcomes(inputs, len(self.first_bases))
            is_known = inputs.period[rows] < inputs.period[:, None]
            is_known[:, 0] = True  # a row without an earlier one has no lag either
            firsts = outcomes[np.where(is_known, rows, -1)]
            firsts[firsts[..., 0] == self.first_bases] = 0.0
            earlier = np.hstack([earlier, firsts])
        dummies = lagged.dummies(earlier, inputs.seen.levels).reshape(inputs.nobs, -1)
        if inputs.panel is None or not self.unit_means:
            return dummies
        means = inputs.panel.by_row(self.known_means, inputs.exog[:, self.unit_means])
        return np.c_[dummies, means]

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

    def lag_terms(self, rows: Rows, is_drawn: Array, k_states: int, levels: int) -> LagTerms:
        """Take the marked lags out of some rows. Every series' lags enter every equation."""
        m = rows.intercept.shape[1]
        dummies = list(product(range(len(self.lags)), range(m), range(1, levels)))
        later = len(self.after) + len(self.unit_means) + len(self.first_bases) * (levels - 1)
        firsts = k_states // m * np.arange(1, m + 1) - later - len(dummies)
        drawn = [j for j, (lag, _, _) in enumerate(dummies) if is_drawn[lag]]
        design, slopes = np.array(rows.dense_design), np.zeros((len(drawn), 1, m, k_states))
        for k, j in enumerate(drawn):
            design[:, range(m), firsts + j], slopes[k, 0, range(m), firsts + j] = 0.0, 1.0
        terms: list[Term] = [(dummies[j],) for j in drawn]
        return LagTerms(replace(rows, design=design), terms, slopes, np.zeros((len(drawn), 1, m)))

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


def lowest_first_outcomes(inputs: Inputs, count: int) -> list[int]:
    """Return the lowest category of each first outcome. Its dummy would repeat the constant."""
    seen = (inputs.endog[rows[rows >= 0], 0] for rows in _first_outcomes(inputs, count).T)
    return [int(each.min()) if len(each) else 0 for each in seen]


def _first_outcomes(inputs: Inputs, count: int) -> Array:
    """Return the positions (rows, count) of each row's unit's first outcomes, or else -1."""
    assert inputs.panel is not None
    is_left, firsts = ~np.isnan(inputs.endog[:, 0]), np.empty((inputs.nobs, count), dtype=np.intp)
    for column in firsts.T:
        column[:] = inputs.panel.first_rows(is_left)
        is_left &= column != np.arange(inputs.nobs)
    return firsts
