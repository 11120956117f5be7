"""The design of a ready-made model, for any rows."""

from typing import NamedTuple

import numpy as np

from ssprobit.core.system import System
from ssprobit.data import lags as lagged
from ssprobit.exceptions import DataError
from ssprobit.inference.prediction.iterated import Feedback, Term
from ssprobit.runtime import stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array
from ssprobit.specification.inputs import Inputs


class Design(NamedTuple):
    """Each series has states of its own: components, regressors, lags and more components."""

    before: Array  # the fixed loadings of the first components
    regressors: bool = True  # whether their coefficients are states
    lags: tuple[int, ...] = ()
    after: Array = np.empty(0)

    def prepared(self, inputs: Inputs) -> Inputs:
        """Condition on the rows whose lags are missing."""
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
            "row has one predecessor. Make each unit's lag a column of exog."
        )
        inputs.seen.require_single_trials(no_predecessor)
        if inputs.nperiods < inputs.nobs:
            raise no_predecessor
        return inputs.conditioned_on(np.isnan(self.lag_columns(inputs)).any(axis=1))

    def lag_columns(self, inputs: Inputs) -> Array:
        if "lags" in inputs.extras:  # which marginal effects set
            return inputs.extras["lags"]
        in_order, levels = inputs.endog[np.argsort(inputs.period)], inputs.seen.levels
        return lagged.columns(in_order, list(self.lags), levels)[inputs.period]

    def columns(self, inputs: Inputs) -> Array:
        """Return one series' loadings, in each row or in all."""
        parts = [inputs.exog] if self.regressors and inputs.exog.size else []
        parts += [self.lag_columns(inputs)] if self.lags else []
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
