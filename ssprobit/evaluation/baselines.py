"""What a backtest compares a model with: the frequency so far, and a static probit."""

from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.outcomes.ordered import cuts_of_shares
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.data import averages
from ssprobit.data.kinds import Censored
from ssprobit.exceptions import collecting
from ssprobit.inference import smoothers
from ssprobit.inference.prediction import values
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.models.dynamic_probit import DynamicProbit
from ssprobit.models.ordered import OrderedDynamicProbit
from ssprobit.models.windows import Windows
from ssprobit.runtime.types import Array
from ssprobit.specification import coefficient_prior


def frequencies(windows: Windows, starts: Array, stops: Array) -> Array:
    """Return the share of events in each range of periods, with half of each kind added."""
    tallies = map(windows.seen.weighted, windows.seen.tallies)
    sums = (np.insert(each.cumsum(axis=0), 0, 0.0, axis=0)[windows.edges] for each in tallies)
    events, trials = (each[stops] - each[starts] for each in sums)
    return (events + 0.5) / (trials + windows.levels / 2)


class Settings(NamedTuple):
    """What is estimated at a refit, for one series."""

    cuts: Array | None = None
    noise: float = 1.0
    centre: float | None = None  # of a measured series, as is the spread
    spread: float = 1.0


class StaticProbit:
    """A probit with a constant, no drift and the default prior, on ever more of some rows.

    For a measured series it is a linear regression or a tobit. Without `regressors` it has no
    offset either.
    """

    def __init__(self, windows: Windows, start: int, stop: int, regressors: Array | None) -> None:
        rows, self._first = windows.rows(start, stop), windows.edges[start]
        self._offset = windows.offset(start, stop) * (regressors is not None)
        self._design = np.ones((len(self._offset), 1))
        if regressors is not None:
            self._design = np.c_[self._design, regressors]
        unknown = np.isnan(self._design).any(axis=1, keepdims=True)
        self._outcomes = np.where(unknown, np.nan, windows.outcomes[rows])
        self._reading = windows.reading.part(rows)
        self._varied = np.fmax.accumulate(self._design) > np.fmin.accumulate(self._design)
        self._varied[:, 0] = True
        self._sites: list[Any] = [None] * self._outcomes.shape[1]

    def forecast(self, rows: slice, settings: list[Settings]) -> Array:
        """Return `values.assessed` of some rows, given all the rows before them."""
        known, stop = rows.start - self._first, rows.stop - self._first
        design = self._design[:stop, self._varied[known - 1]]
        weighted = self._reading.part(slice(known)).by_weight(design[:known])
        prior, found = coefficient_prior.scaling(weighted).prior_cov, []
        for i, (guess, own) in enumerate(zip(self._sites, settings, strict=True)):
            system = self._system(i, design, prior, own, known)
            state, self._sites[i] = smoothers.last_state(system.take(slice(known)), guess)
            ahead = Forecast(system.take(slice(known, stop)), state)
            found.append(values.assessed([(1.0, ahead.beliefs())], ahead.system.outcomes))
        return np.concatenate(found, axis=1)

    def _system(self, i: int, design: Array, prior: Array, own: Settings, known: int) -> System:
        n, p = design.shape
        reading = self._reading.part(slice(n), slice(i, i + 1))
        outcomes = reading.outcomes(self._outcomes[:n, i, None], own.cuts)
        offset = self._offset[:n, i, None]
        level = -averages.medians(offset[:known]) if own.centre is None else own.centre
        still = np.ones((1, p)), np.zeros((1, p)), np.zeros((1, p, 1)), np.zeros((1, 1))
        dynamics = Dynamics.by_period(still, 1, level * np.eye(p)[0], prior * own.spread**2)
        rows = Rows(design[:, None], offset, np.full((1, 1, 1), own.noise), np.zeros(n, int))
        return System(dynamics, rows, outcomes)

    def estimated(self) -> list[Settings]:
        if self._reading.levels:
            return [Settings(self._cuts(self._reading.levels))]
        marks = enumerate(self._reading.measured)
        return [self._scales(i) if is_measured else Settings() for i, is_measured in marks]

    def _cuts(self, levels: int) -> Array:
        """Return the maximum-likelihood cut points, or those of the shares if one is empty."""
        if levels == 2 or not np.isin(range(levels), self._outcomes).all():
            return cuts_of_shares(self._outcomes, levels)
        return np.r_[0.0, self._fitted(OrderedDynamicProbit, 0, categories=range(levels))[0]]

    def _scales(self, i: int) -> Settings:
        kind = Censored(*(self._reading.tables[side][:, i] for side in ("lower", "upper")))
        (noise,), settings = self._fitted(DynamicProbit, i, kinds=kind)
        centre, spread, _ = settings["scales"].ravel()
        return Settings(None, max(noise, 1e-10 * spread**2), centre, spread)

    def _fitted(self, cls: Any, i: int, **own: Any) -> tuple[Array, dict[str, Any]]:
        if (weights := self._reading.tables.get("weights")) is not None:
            own["weights"] = weights[:, i]
        design, offset = self._design[:, self._varied[-1]], self._offset[:, i]
        model = cls(self._outcomes[:, i], design, time_varying=[], offset=offset, **own)
        with collecting():
            return model.fit(return_params=True, progress=False), model._call.settings
