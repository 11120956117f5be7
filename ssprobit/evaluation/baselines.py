"""What a backtest compares a model with: the frequency so far, and a static probit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.outcomes.base import FAMILIES, Outcomes
from ssprobit.core.outcomes.ordered import cuts_of_shares
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.data import averages
from ssprobit.data.kinds import Censored, Count, Measure
from ssprobit.exceptions import collecting
from ssprobit.inference import beliefs, smoothers
from ssprobit.inference.prediction import values
from ssprobit.inference.records import Mixture, Run
from ssprobit.models.dynamic_probit import DynamicProbit
from ssprobit.models.ordered import OrderedDynamicProbit
from ssprobit.models.windows import Windows
from ssprobit.runtime.types import Array
from ssprobit.specification.parameters import coefficient_prior

_LEADING_BITS = 4  # of the number of periods that are known, which the prior is read off


def frequencies(windows: Windows, starts: Array, stops: Array) -> Array:
    """Return the share of events in each range of periods, with half of each kind added.

    `stops` has a column for each series.
    """
    tallies = map(windows.seen.weighted, windows.seen.tallies)
    sums = (np.insert(each.cumsum(axis=0), 0, 0.0, axis=0)[windows.edges] for each in tallies)
    ends = stops[:, windows.seen.events.series]
    events, trials = (np.take_along_axis(each, ends, 0) - each[starts] for each in sums)
    if windows.is_symmetric:
        events = (events + events[:, ::-1]) / 2 if windows.categories else trials / 2
    return (events + 0.5) / (trials + windows.levels / 2)


class BaselineFit(NamedTuple):
    """What is estimated at a refit, for one series."""

    cuts: Array | None = None
    noise: float = 1.0
    centre: float | None = None  # of a series of numbers
    spread: float = 1.0
    alpha: Array | None = None


class StaticProbit:
    """A probit with a constant, no drift and the default prior, on ever more of some rows.

    It has the model's family: it may be a logit, a tobit or a Poisson regression. Without
    `regressors` it keeps any exposure, but no offset. For games whose sides may be swapped, its
    constant favours neither.
    """

    def __init__(
        self, windows: Windows, start: int, stop: int, regressors: Array | None, refitted: int
    ) -> None:
        self._refitted, self._edges = refitted - start, windows.edges[start:] - windows.edges[start]
        rows, self._first = windows.rows(start, stop), windows.edges[start]
        self._reading, self._offset = windows.reading.part(rows), windows.offset(start, stop)
        if regressors is None:
            self._offset = np.zeros(self._offset.shape) + self._reading.log_exposure
        self._design = np.ones((len(self._offset), 1))
        if regressors is not None:
            self._design = np.c_[self._design, regressors]
        unknown = np.isnan(self._design).any(axis=1, keepdims=True)
        self._outcomes = np.where(unknown, np.nan, windows.outcomes[rows])
        self._varied = np.fmax.accumulate(self._design) > np.fmin.accumulate(self._design)
        self._varied[:, 0], self._is_symmetric = True, windows.is_symmetric

    def forecasts(
        self, spans: list[slice], settings: list[BaselineFit], ends: list[list[int]]
    ) -> list[Array]:
        """Return `values.assessed` of each range of rows, given each series' earlier rows.

        `ends` has, for each range, the row at which each series' known outcomes end.
        """
        rows = np.concatenate([np.arange(x.start, x.stop) for x in spans]) - self._first
        sizes, p = [x.stop - x.start for x in spans], self._design.shape[1]
        origin, found = np.arange(len(spans)).repeat(sizes), []
        for i, own in enumerate(settings):
            whole, stops = self._rows(i, own), np.array(ends)[:, i] - self._first
            laws = dict[int, Mixture]()
            seen = np.array([self._rows_for_prior(each) for each in stops.tolist()])
            for count in np.unique(seen):
                origins, used = (
                    np.flatnonzero(seen == count),
                    np.flatnonzero(self._varied[count - 1]),
                )
                system = self._up_to(stops[origins], count, *whole, own)
                states = smoothers.settled_states(system, range(len(origins)), True)
                placed = np.eye(p)[used]
                for k, (weights, means, cov) in zip(origins.tolist(), states, strict=True):
                    laws[k] = Mixture(weights, means @ placed, placed.T @ cov @ placed)
            run = Run.of([laws[k] for k in range(len(spans))])
            # Every origin is predicted at once, each as a period of its own.
            design = np.where(self._varied[stops - 1][origin], self._design[rows], 0.0)[:, None]
            ahead = replace(whole[0].take(rows), design=design, period=origin)
            query = System(
                _still(run.means[0, 0], run.covs[0], len(spans)), ahead, whole[1].take(rows)
            )
            believed = beliefs.about(query, [run])
            found.append(values.assessed([(1.0, believed)], query.outcomes))
        return np.split(np.concatenate(found, axis=1), np.cumsum(sizes)[:-1])

    def _rows_for_prior(self, known: int) -> int:
        """Return how many rows the prior is read off, when so many are known.

        Between refits it is renewed as the periods grow by a tenth, or a regressor first varies.
        """
        periods = int(self._edges.searchsorted(known))
        first = int(self._edges.searchsorted(self._varied[:known].argmax(axis=0).max() + 1))
        dropped = max(periods.bit_length() - _LEADING_BITS, 0)
        rounded = periods >> dropped << dropped
        return int(self._edges[max(rounded, first, min(self._refitted, periods))])

    def _prior(self, known: int) -> Array:
        design = self._design[:known, self._varied[known - 1]]
        design = self._reading.part(slice(known)).by_weight(design)
        if not self._is_symmetric:
            return coefficient_prior.scaling(design).prior_cov
        return np.pad(coefficient_prior.of_games(design[:, 1:]), (1, 0))

    def _rows(self, i: int, own: BaselineFit) -> tuple[Rows, Outcomes]:
        noise, period = np.full((1, 1, 1), own.noise), np.zeros(len(self._design), int)
        reading = self._reading.part(slice(None), slice(i, i + 1))
        rows = Rows(self._design[:, None], self._offset[:, i, None], noise, period)
        return rows, reading.outcomes(self._outcomes[:, i, None], own.cuts, own.alpha)

    def _up_to(
        self, stops: Array, count: int, rows: Rows, outcomes: Outcomes, own: BaselineFit
    ) -> System:
        """Return a system with a period for each stop, whose prior is read off `count` rows."""
        used, known = np.flatnonzero(self._varied[count - 1]), int(stops[-1])
        rows, mean = rows.take(slice(known)), np.zeros(len(used))
        if self._is_symmetric:
            mean[0] = 0.0 if own.cuts is None else own.cuts[-1] / 2
        elif own.centre is not None:
            mean[0] = own.centre
        elif rows.intercept.any():
            mean[0] = -averages.medians(rows.intercept[:count])[0]
        period = stops.searchsorted(np.arange(known), "right")
        rows = replace(rows, design=self._design[:known, None, used], period=period)
        dynamics = _still(mean, self._prior(count) * own.spread**2, len(stops))
        return System(dynamics, rows, outcomes.take(slice(known)))

    def estimated(self) -> list[BaselineFit]:
        return [self._estimated(i, coding) for i, coding in enumerate(self._reading.codings)]

    def _estimated(self, i: int, coding: Any) -> BaselineFit:
        if isinstance(coding, Measure):
            return self._scales(i)
        if isinstance(coding, Count):
            kind = "negative_binomial" if coding.has_alpha else "poisson"
            alpha, settings = self._fitted(DynamicProbit, i, kinds=kind)
            centre, spread, *_ = settings["count_scales"].ravel()
            return BaselineFit(None, 1.0, centre, spread, alpha)
        cuts = self._cuts(self._reading.levels) if self._reading.levels else None
        return BaselineFit(cuts, spread=FAMILIES[self._reading.link].variance ** 0.5)

    def _cuts(self, levels: int) -> Array:
        """Return the maximum-likelihood cut points, or those of the shares if one is empty."""
        outcomes = self._both_ways(self._outcomes, levels - 1 - self._outcomes)
        if levels == 2 or not np.isin(range(levels), outcomes).all():
            return cuts_of_shares(outcomes, levels, self._reading.link)
        own = {"categories": range(levels), "link": self._reading.link}
        return np.r_[0.0, self._fitted(OrderedDynamicProbit, 0, **own)[0]]

    def _scales(self, i: int) -> BaselineFit:
        lower, upper = (self._reading.tables[side][:, i] for side in ("lower", "upper"))
        kind = Censored(self._both_ways(lower, -upper), self._both_ways(upper, -lower))
        (noise,), settings = self._fitted(DynamicProbit, i, kinds=kind)
        centre, spread, _ = settings["scales"].ravel()
        return BaselineFit(None, max(noise, 1e-10 * spread**2), centre, spread)

    def _both_ways(self, listed: Array, swapped: Array) -> Array:
        """Return rows as they are listed, and for symmetric games again with the sides swapped."""
        return np.concatenate([listed, swapped]) if self._is_symmetric else listed

    def _fitted(self, cls: Any, i: int, **own: Any) -> tuple[Array, dict[str, Any]]:
        if (weights := self._reading.tables.get("weights")) is not None:
            own["weights"] = self._both_ways(weights[:, i], weights[:, i])
            own["weight_type"] = "frequency"  # they are scaled already
        design, offset = self._design[:, self._varied[-1]], self._offset[:, i]
        outcomes, swapped = self._outcomes[:, i], np.c_[design[:, :1], -design[:, 1:]]
        outcomes = self._both_ways(outcomes, (self._reading.levels or 1) - 1 - outcomes)
        design, offset = self._both_ways(design, swapped), self._both_ways(offset, -offset)
        model = cls(outcomes, design, time_varying=[], offset=offset, **own)
        with collecting():
            return model.fit(return_params=True, progress=False), model._call.settings


def _still(mean: Array, cov: Array, periods: int) -> Dynamics:
    p = len(mean)
    matrices = np.ones((1, p)), np.zeros((1, p)), np.zeros((1, p, 1)), np.zeros((1, 1))
    return Dynamics.by_period(matrices, periods, mean, cov)
