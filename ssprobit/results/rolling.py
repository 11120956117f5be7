"""Forecasts from many origins within one filtered sample, as a backtest needs them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ssprobit.inference.prediction import beliefs, iterated, periods, probabilities
from ssprobit.inference.prediction.beliefs import Belief
from ssprobit.results.forecasting import Forecasting
from ssprobit.runtime.types import Array

_PATHS = 2**13


class Rolling(Forecasting):
    def _rolling(self, spans: Sequence[tuple[int, int]]) -> list[Array]:
        """Return the probabilities of each range of rows, given only the rows before it."""
        first, expansion = self._feedback(spans[0][0], self.nobs, None)
        starts = [
            max(self._after_last_outcome(origin), first) if expansion else origin
            for origin, _ in spans
        ]
        ranges = [(start, stop) for start, (_, stop) in zip(starts, spans, strict=True)]
        totals = [np.zeros((stop - origin, len(self._column_names))) for origin, stop in spans]
        for k, (weight, part) in enumerate(self._parts()):
            feedback = expansion(part._estimates.params) if expansion else None
            for total, start, belief in zip(totals, starts, part._from_each(ranges), strict=True):
                if feedback is not None:
                    count = int(weight * _PATHS)
                    belief = iterated.forecast(belief, feedback, start - first, count, 3 * k)
                total += weight * probabilities.marginal(belief)[-len(total) :]
        return totals

    def _from_each(self, ranges: Sequence[tuple[int, int]]) -> Iterator[Belief]:
        """Like `_forecast` of each range in turn, in one pass of the filter."""
        system, filtered = self._system, self._filtered
        if system.is_grouped:
            firsts = [int(system.periods[start]) for start, _ in ranges]
            known = periods.mixtures(self._history.whole.system, filtered, "predicted", set(firsts))
            for t, (start, stop) in zip(firsts, ranges, strict=True):
                yield periods.forecast(system.rows(start, stop), t, known[t])
            return
        steps = (
            (x.weights, means, cov)
            for x in self._beliefs("predicted", 0, self.nobs)
            for means, cov in zip(x.means, x.cov, strict=True)
        )
        reached = -1
        for start, stop in ranges:
            while reached < start:
                mixture, reached = next(steps), reached + 1
            yield beliefs.propagate(system.rows(start, stop), *mixture)
