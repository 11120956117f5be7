"""What a backtest compares a model with: the frequency so far, and a static probit."""

from typing import Any

import numpy as np
from scipy import special

from ssprobit.exceptions import collecting
from ssprobit.inference import smoothers
from ssprobit.inference.prediction import probabilities
from ssprobit.models.base import coefficient_prior
from ssprobit.models.base.observations import Observations
from ssprobit.models.ordered import OrderedDynamicProbit
from ssprobit.models.rebuilding.windows import Windows
from ssprobit.runtime.types import Array
from ssprobit.system import System


def tallies(windows: Windows) -> tuple[Array, Array]:
    """Return each row's events and trials, for each series or ordered category."""
    outcomes, labels = windows.outcomes, windows.categories
    events = np.nan_to_num(outcomes) if labels is None else 1.0 * (outcomes == range(len(labels)))
    size = 1.0 if windows.trials is None else windows.trials[:, None]
    return events, np.broadcast_to(np.where(np.isnan(outcomes), 0.0, size), events.shape)


def frequencies(windows: Windows, starts: Array, stops: Array) -> Array:
    """Return the share of events in each range of periods, with half of each kind added."""
    sums = (
        np.insert(each.cumsum(axis=0), 0, 0.0, axis=0)[windows.edges] for each in tallies(windows)
    )
    events, trials = (each[stops] - each[starts] for each in sums)
    return (events + 0.5) / (trials + len(windows.categories or (0, 1)) / 2)


class StaticProbit:
    """A probit with a constant, no drift and the default prior, on ever more of some rows."""

    def __init__(
        self, windows: Windows, start: int, stop: int, regressors: Array, fitted: int
    ) -> None:
        rows, self._first = windows.rows(start, stop), windows.edges[start]
        self._design = np.c_[np.ones(len(regressors)), regressors]
        self._offset = windows.offset(start, stop)
        unknown = np.isnan(self._design).any(axis=1, keepdims=True)
        self._outcomes = np.where(unknown, np.nan, windows.outcomes[rows])
        self._trials = None if windows.trials is None else windows.trials[rows]
        self._levels = len(windows.categories or ())
        self._varied = np.fmax.accumulate(self._design) > np.fmin.accumulate(self._design)
        self._varied[:, 0] = True
        self._sites: list[Any] = [None] * self._outcomes.shape[1]
        self._cuts = (
            self._estimated_cuts(windows.edges[fitted] - self._first) if self._levels else None
        )

    def forecast(self, rows: slice) -> Array:
        """Return some rows' probabilities, given all the rows before them."""
        known, stop = rows.start - self._first, rows.stop - self._first
        design = self._design[:stop, self._varied[known - 1]]
        prior, found = coefficient_prior.scaling(design[:known]).prior_cov, []
        for i, guess in enumerate(self._sites):
            system = self._system(i, design[:known], prior)
            mean, cov, self._sites[i] = smoothers.last_state(system, guess)
            ahead = design[known:]
            signal = ahead @ mean + self._offset[known:stop, i]
            variance = (ahead @ cov * ahead).sum(axis=1)
            found.append(
                probabilities.chances(system, signal[:, None, None], variance[:, None, None])
            )
        return np.hstack(found)[..., 0]

    def _system(self, i: int, design: Array, prior: Array) -> System:
        n, p = design.shape
        seen = Observations(
            np.zeros(n, dtype=int),
            None if self._trials is None else self._trials[:n],
            self._levels,
            None,
        )
        return System(
            design=design[:, None],
            obs_intercept=self._offset[:n, i, None],
            obs_cov=np.ones((1, 1, 1)),
            transition=np.eye(p)[None],
            state_intercept=np.zeros((1, p)),
            selection=np.zeros((1, p, 1)),
            state_cov=np.zeros((1, 1, 1)),
            initial_mean=np.zeros(p),
            initial_cov=prior,
            **seen.fields(self._outcomes[:n, i, None], self._cuts),
        )

    def _estimated_cuts(self, n: int) -> Array:
        """Return the maximum-likelihood cut points, or those of the shares if one is empty."""
        outcomes, levels = self._outcomes[:n], range(self._levels)
        sizes = (outcomes == levels).sum(axis=0)
        if self._levels == 2 or not sizes.all():
            cuts = special.ndtri((sizes + 0.5).cumsum()[:-1] / (sizes + 0.5).sum())
            return cuts - cuts[0]
        design, offset = self._design[:n, self._varied[n - 1]], self._offset[:n]
        model = OrderedDynamicProbit(
            outcomes, design, categories=levels, time_varying=[], offset=offset
        )
        with collecting():
            return np.r_[0.0, model.fit(return_params=True, progress=False)]
