"""What a backtest compares a model with: the frequency so far, and a static probit."""

from typing import Any

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.outcomes.ordered import cuts_of_shares
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.data import averages
from ssprobit.exceptions import collecting
from ssprobit.inference import smoothers
from ssprobit.models.ordered import OrderedDynamicProbit
from ssprobit.models.windows import Windows
from ssprobit.runtime.types import Array
from ssprobit.specification import coefficient_prior
from ssprobit.specification.reading import Reading


def frequencies(windows: Windows, starts: Array, stops: Array) -> Array:
    """Return the share of events in each range of periods, with half of each kind added."""
    sums = (
        np.insert(each.cumsum(axis=0), 0, 0.0, axis=0)[windows.edges] for each in windows.tallies
    )
    events, trials = (each[stops] - each[starts] for each in sums)
    return (events + 0.5) / (trials + windows.levels / 2)


class StaticProbit:
    """A probit with a constant, no drift and the default prior, on ever more of some rows."""

    def __init__(
        self, windows: Windows, start: int, stop: int, regressors: Array, cuts: Array | None
    ) -> None:
        rows, self._first = windows.rows(start, stop), windows.edges[start]
        self._design = np.c_[np.ones(len(regressors)), regressors]
        self._offset = windows.offset(start, stop)
        unknown = np.isnan(self._design).any(axis=1, keepdims=True)
        self._outcomes = np.where(unknown, np.nan, windows.outcomes[rows])
        self._trials = (
            None if windows.trials is None else windows.trials[rows].reshape(self._outcomes.shape)
        )
        self._levels = len(windows.categories or ())
        self._varied = np.fmax.accumulate(self._design) > np.fmin.accumulate(self._design)
        self._varied[:, 0] = True
        self._sites: list[Any] = [None] * self._outcomes.shape[1]
        self._cuts = cuts

    def forecast(self, rows: slice) -> Array:
        """Return some rows' probabilities, given all the rows before them."""
        known, stop = rows.start - self._first, rows.stop - self._first
        design = self._design[:stop, self._varied[known - 1]]
        prior, found = coefficient_prior.scaling(design[:known]).prior_cov, []
        for i, guess in enumerate(self._sites):
            system = self._system(i, design[:known], prior)
            state, self._sites[i] = smoothers.last_state(system, guess)
            ahead = design[known:]
            signal = ahead @ state.means[0] + self._offset[known:stop, i]
            sd = np.sqrt(1 + (ahead @ state.cov * ahead).sum(axis=1))
            found.append(system.outcomes.probabilities(signal[:, None, None], sd[:, None, None]))
        return np.hstack(found)[..., 0]

    def _system(self, i: int, design: Array, prior: Array) -> System:
        n, p = design.shape
        trials = None if self._trials is None else self._trials[:n, i]
        outcomes = Reading((n, 1), trials, self._levels or None).outcomes(
            self._outcomes[:n, i, None], self._cuts
        )
        level = -averages.medians(self._offset[:n, i, None]) * np.eye(p)[0]
        still = np.ones((1, p)), np.zeros((1, p)), np.zeros((1, p, 1)), np.zeros((1, 1))
        rows = Rows(
            design[:, None], self._offset[:n, i, None], np.ones((1, 1, 1)), np.zeros(n, int)
        )
        return System(Dynamics.by_period(still, 1, level, prior), rows, outcomes)

    def estimated_cuts(self) -> Array | None:
        """Return the maximum-likelihood cut points, or those of the shares if one is empty."""
        outcomes, levels = self._outcomes, range(self._levels)
        if not levels:
            return None
        if self._levels == 2 or not np.isin(levels, outcomes).all():
            return cuts_of_shares(outcomes, self._levels)
        design, offset = self._design[:, self._varied[-1]], self._offset
        model = OrderedDynamicProbit(
            outcomes, design, categories=levels, time_varying=[], offset=offset
        )
        with collecting():
            return np.r_[0.0, model.fit(return_params=True, progress=False)]
