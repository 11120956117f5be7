"""Predictions and forecasts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.core.system import System, concatenate
from ssprobit.data import dates, tables
from ssprobit.data.history import History
from ssprobit.data.labels import Labels, as_index
from ssprobit.data.types import BySeries, Data, Key
from ssprobit.exceptions import DataError
from ssprobit.inference import beliefs, filters, smoothers
from ssprobit.inference.prediction import iterated
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.inference.prediction.iterated import Paths
from ssprobit.inference.records import Mixture
from ssprobit.results.core import Core
from ssprobit.results.prediction import ProbitPrediction, Within
from ssprobit.results.source import require_known
from ssprobit.results.states import STAGES
from ssprobit.runtime import parallel
from ssprobit.runtime.options import check_choice, check_count, check_options, stated
from ssprobit.runtime.types import Array, Seed

_PATHS, _MOST_FLOATS = 2**15, 2**22
_MOST_SETTLING = 1e10  # origins, times observations, times the square of the states


class Forecasting(Core):
    @property
    def fittedvalues(self) -> BySeries:
        """P(y = 1) given the earlier rows."""
        mean = self._one_step if self._unannounced == self.nobs else self.get_prediction()._mean
        return self._labels.wrap_series(mean, self._column_names)

    def predict(
        self,
        start: Key = None,
        end: Key = None,
        dynamic: Any = False,
        *,
        information_set: str = "predicted",
        exog: Data | None = None,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> BySeries:
        """Return P(y = 1). The arguments are those of `get_prediction`."""
        kwargs.update(stated(time=time, trials=trials, offset=offset))
        return self.get_prediction(
            start, end, dynamic, information_set, exog=exog, **kwargs
        ).predicted_mean

    def forecast(
        self,
        steps: Key = None,
        *,
        exog: Data | None = None,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> BySeries:
        """Return P(y = 1) beyond the sample. The arguments are those of `get_forecast`."""
        kwargs.update(stated(time=time, trials=trials, offset=offset))
        return self.get_forecast(steps, exog, **kwargs).predicted_mean

    def get_forecast(
        self,
        steps: Key = None,
        exog: Data | None = None,
        *,
        index: Any = None,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> ProbitPrediction:
        """Forecast the rows after the sample.

        Parameters
        ----------
        steps : int or label
            The number of rows, or the label of the last one. By default it is one, or with `time`
            as many as are given.
        exog, index, time, trials, offset, **kwargs
            See `get_prediction`.

        Returns
        -------
        ProbitPrediction
        """
        kwargs.update(stated(time=time, trials=trials, offset=offset))
        if steps is None:
            steps = self._rows_given(exog, kwargs.get("time")) if self._labels.loose else 1
        if self._labels.is_label(steps) and not isinstance(steps, float):
            stop = self._locate(steps, True, exog, index) + 1
        else:
            stop = self.nobs + check_count("steps", steps)
        if stop <= self.nobs:
            raise ValueError(f"{steps!r} lies within the sample. Use get_prediction for it.")
        paths = kwargs.pop("nsim", None), kwargs.pop("rng", 0)
        given = {"exog": exog, **kwargs}
        return self._predict(self.nobs, stop, self.nobs, "predicted", index, given, paths)

    def get_prediction(
        self,
        start: Key = None,
        end: Key = None,
        dynamic: Any = False,
        information_set: str = "predicted",
        *,
        exog: Data | None = None,
        index: Any = None,
        nsim: int | None = None,
        rng: Seed = 0,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> ProbitPrediction:
        """Predict rows within the sample and beyond it.

        Parameters
        ----------
        start, end : int or label, optional
            The first and the last row. By default those of the sample.
        dynamic : bool, int or label
            Ignore the outcomes from this row on. An integer counts from `start`; True is `start`.
        information_set : {"predicted", "filtered", "smoothed"}
            Whether a row's state is judged from the earlier rows, those up to it, or all.
        exog : array_like, optional
            The regressors of the rows beyond the sample. Columns are matched by name.
        index : array_like, optional
            Labels for the output. By default they continue the sample's or, if it has no
            frequency, come from `exog`, or else are the rows' `time` or their numbers.
        nsim, rng : optional
            The number of paths that integrate over unknown lags, and their seed. By default there
            are 32,768, fewer for a long forecast, and the result repeats.
        time, trials, offset : array_like, optional
            Their values beyond the sample. A number of trials that was given once continues.
        **kwargs
            Those of any other data that the constructor takes, and of system matrices that it does
            not build.

        Returns
        -------
        ProbitPrediction
        """
        kwargs.update(stated(time=time, trials=trials, offset=offset))
        check_choice("information_set", information_set, STAGES)
        first = 0 if start is None else self._locate(start, False, exog, index)
        last = max(first, self.nobs - 1) if end is None else self._locate(end, True, exog, index)
        if last < first:
            raise ValueError(f"end ({end!r}) lies before start ({start!r}).")
        origin = self.nobs
        if dynamic is not None and dynamic is not False and dynamic is not np.False_:
            if information_set != "predicted":
                raise ValueError('A dynamic prediction needs information_set="predicted".')
            if isinstance(dynamic, bool | np.bool_):
                origin = first
            elif self._period_labels.is_label(dynamic):
                origin = self._locate(dynamic, False, None, None)
            else:
                origin = max(first + dynamic if dynamic >= 0 else last + 1 + dynamic, 0)
        given = {"exog": exog, **kwargs}
        return self._predict(
            first, last + 1, min(origin, self.nobs), information_set, index, given, (nsim, rng)
        )

    def _predict(
        self,
        start: int,
        stop: int,
        origin: int,
        stage: str,
        index: Any,
        given: dict[str, Any],
        paths: tuple[int | None, Seed],
    ) -> ProbitPrediction:
        """Predict rows `start` to `stop`, those from `origin` on given only the rows before it."""
        if index is not None and len(index := as_index(index)) != stop - start:
            raise DataError(
                f"index has {len(index)} labels, but {stop - start} rows are predicted."
            )
        future = None if index is None or start > self.nobs else index[self.nobs - start :]
        ahead = self._ahead(stop, future, given)
        if self._labels.loose and origin < self.nobs:
            origin = self._edge_of_period(self._row_periods[origin], False)
        origin = min(origin, self._unannounced)
        middle = min(max(origin, start), stop)
        mixture = self._iterated(origin, stop, ahead, *paths) if middle < stop else []
        forecast = [(w, x.last(stop - middle)) for w, x in mixture]
        means = [self._probabilities(stage, start, middle)] if start < middle else []
        if forecast:
            means.append(
                np.sum(
                    [w * beliefs.by_row(x.beliefs(), beliefs.marginal) for w, x in forecast], axis=0
                )
            )
        if ahead is not None:
            require_known(np.isnan(means[-1][self.nobs - stop :]))
        times = self._times(start, stop, ahead)
        rows = self._row_labels(start, stop, ahead) if index is None else Labels(index, True)
        unlabelled = index is None and not any(map(tables.is_pandas, given.values()))
        if times is not None and start >= self.nobs and unlabelled:
            rows = replace(rows, index=times)
        about = self._source.description
        codings = (
            dict.fromkeys(about.categories, ())
            if about.categories
            else dict(zip(self._series_names, about.codings, strict=True))
        )
        inside = Within(self, stage, start, middle) if start < middle else None
        return ProbitPrediction(
            inside,
            forecast,
            np.concatenate(means),
            rows,
            dict(codings),
            times,
            bool(about.categories),
        )

    @staticmethod
    def _rows_given(exog: Any, time: Any) -> int:
        for each in (time, exog):
            if tables.width("exog", each) and (tables.is_table(each) or isinstance(each, dict)):
                return len(tables.as_table("exog", each))
        return 1

    def _probabilities(self, stage: str, start: int, stop: int) -> Array:
        if stage == "predicted":
            return self._one_step[start:stop]
        return self._mixed_probabilities(stage, start, stop)

    def _iterated(
        self, origin: int, stop: int, ahead: History | None, nsim: int | None, rng: Seed
    ) -> Sequence[tuple[float, Forecast | Paths]]:
        """Like `_forecasts`, over unknown lags too. The beliefs may start before `origin`."""
        first, expansion = self._feedback(origin, stop, ahead)
        if expansion is None:
            return self._forecasts(origin, stop, ahead)
        usual = min(_PATHS, max(_MOST_FLOATS // ((stop - first) * self._system.k_endog), 1024))
        count, seed = usual if nsim is None else check_count("nsim", nsim), parallel.fixed_seed(rng)
        parts = zip(self._forecasts(first, stop, ahead), self._part_params, strict=True)
        return [
            (w, iterated.forecast(belief, expansion(params), 0, int(w * count), seed + 3 * k))
            for k, ((w, belief), params) in enumerate(parts)
        ]

    def _feedback(
        self, origin: int, stop: int, ahead: History | None
    ) -> tuple[int, Callable[[Array], iterated.Feedback] | None]:
        """Return the row from which to draw outcomes, and how later signals depend on them."""
        first, offset = self._after_last_outcome(origin), self._history.offset
        expansion = self._source.feedback(ahead or self._history, offset + first, offset + stop)
        return origin if expansion is None else first, expansion

    @cached_property
    def _unannounced(self) -> int:
        """The first of the last rows, if they lack lags that are not yet known, and else `nobs`."""
        if not (self._system.rows.unknown[-1].any() and self._system.rows.is_in_order):
            return self.nobs
        return self._after_last_outcome(self.nobs)

    def _after_last_outcome(self, origin: int) -> int:
        """Step back over rows without outcomes, as far as their own regressors are known."""
        if not self._source.reads_outcomes:
            return origin
        missing = np.isnan(self._source.outcomes(self._history)[self._history.offset :][:origin])
        first = int(np.flatnonzero(~missing.all(axis=1)).max(initial=-1)) + 1
        return first if first < origin and not self._system.rows.unknown[first].any() else origin

    def _forecasts(
        self, origin: int, stop: int, ahead: History | None
    ) -> list[tuple[float, Forecast]]:
        """Like `_forecast`, for each part."""
        return [(1.0, self._forecast(origin, stop, ahead))]

    def _ahead(self, stop: int, index: Any, given: dict[str, Any]) -> History | None:
        """Return the history continued up to row `stop`, if that lies beyond the sample."""
        if stop > self.nobs:
            return self._source.look_ahead(self._history, stop - self.nobs, given, index)
        if given.pop("exog") is not None:
            raise DataError(
                "exog is for rows beyond the sample, and none was asked for. Pass end=, or use "
                "apply() for other data."
            )
        check_options("rows within the sample", given, ())
        return None

    def _forecast(self, origin: int, stop: int, ahead: History | None) -> Forecast:
        """Predict rows `origin` to `stop` from the earlier periods, or from the whole sample."""
        system, first = self._rows(origin, stop, ahead)
        return Forecast(
            system, self._last_state if origin == self.nobs else next(self._predicted([first]))
        )

    def _rows(self, start: int, stop: int, ahead: History | None) -> tuple[System, int]:
        """Return some rows' system, and which period of these results' system is its period 0."""
        if ahead is not None and start == self.nobs:
            return ahead.system, self._system.nperiods - 1
        first = int(self._system.rows.period[start:stop].min())
        within = self._system.take(slice(start, stop), first)
        return within if ahead is None else concatenate([within, ahead.system]), first

    @cached_property
    def _last_state(self) -> Mixture:
        settles = filters.needs_settling(self._filter, self._history.nobs, self._system)
        return self._settled_state() if settles else self._filtered.last

    def _settled_state(self) -> Mixture:
        """Return the last state under EP's converged posterior."""
        smoothed, filtered = (vars(self).get(name) for name in ("_smoothed", "_filtered"))
        if (
            smoothed
            and smoothed.method == "ep"
            and smoothed.converged
            and smoothed.options["tol"] <= 1e-3
        ):
            return smoothed.last
        if self._history.earlier is not None and filtered and filtered.end:
            return filters.settled_state(filtered)
        whole = self._history.whole.system
        return next(smoothers.settled_states(whole, [whole.nperiods - 1]))

    def _predicted(self, periods: list[int]) -> Iterator[Mixture]:
        """Yield the state of each of some periods, in order, given the periods before it."""
        history = self._history
        work = len(periods) * history.nobs * self._system.k_states**2
        settles = filters.needs_settling(self._filter, history.nobs, self._system)
        if settles and (work <= _MOST_SETTLING or len(periods) == 1):
            dynamics, before = (
                history.whole.system.dynamics,
                [history.start + t - 1 for t in periods],
            )
            states = smoothers.settled_states(history.whole.system, [t for t in before if t >= 0])
            first = Mixture.normal(dynamics.initial_mean, dynamics.initial_cov)
            for t in before:
                yield first if t < 0 else beliefs.carried(dynamics, next(states), t, t + 1)
            return
        runs = self._runs("predicted", periods[-1])
        run = next(runs)
        for t in periods:
            while run.stop <= t:
                run = next(runs)
            yield run.at(t)

    def _times(self, start: int, stop: int, ahead: History | None) -> pd.Index | None:
        samples = [each.sample for each in (self._history, ahead) if each is not None]
        if "time" not in samples[0].tables:
            return None
        return pd.Index(pd.concat([each.tables["time"] for each in samples]))[start:stop]

    def _row_labels(self, start: int, stop: int, ahead: History | None) -> Labels:
        if ahead is None:
            return self._labels.rows(start, stop)
        if start >= self.nobs:
            return ahead.sample.labels.rows(start - self.nobs)
        return self._labels.rows(start).then([ahead.sample.labels])

    def _edge_of_period(self, period: int, last: bool) -> int:
        """Return the first or the last row of a period."""
        if (np.diff(self._row_periods) < 0).any():
            raise DataError("To pick rows by their time, sort the data by time first.")
        return int(np.searchsorted(self._row_periods, period, "right" if last else "left")) - last

    def _locate(self, key: Any, last: bool, exog: Any, index: Any) -> int:
        """Find a row among the sample's labels, or among those given for the rows after it."""
        if self._labels.loose and self._period_labels.is_label(key):
            return self._edge_of_period(
                self._position(key) if not last else self._period_labels.locate(key, True), last
            )
        try:
            return self._labels.locate(key, last)
        except KeyError:
            future = exog.index if index is None and tables.is_pandas(exog) else index
            if future is None or not self._labels.is_label(key):
                raise
        future = dates.normalised(as_index(future))
        later = Labels(future[~future.isin(self._labels.index)], True)
        return self.nobs + later.locate(key, last)
