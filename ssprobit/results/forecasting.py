"""Predictions, forecasts and simulations."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssprobit.data import dates, tables
from ssprobit.data.history import History
from ssprobit.data.labels import Labels, as_index
from ssprobit.data.types import BySeries, Data, Key
from ssprobit.exceptions import DataError
from ssprobit.inference.prediction import beliefs, forward, periods, probabilities, simulation
from ssprobit.inference.prediction.beliefs import Belief
from ssprobit.results.core import Core, Results
from ssprobit.results.prediction import ProbitPrediction, Within
from ssprobit.results.states import STAGES
from ssprobit.runtime import parallel
from ssprobit.runtime.options import check_choice, check_count, check_options, pick
from ssprobit.runtime.types import Array, Seed
from ssprobit.system import System, concatenate, row


class Forecasting(Core):
    _ignores_outcomes = False  # whether simulations start from the initial distribution

    @property
    def fittedvalues(self) -> BySeries:
        """P(y = 1) given the earlier rows."""
        return self._labels.wrap_series(self._one_step, self._series_names)

    def predict(
        self, start: Key = None, end: Key = None, dynamic: Any = False, **kwargs: Any
    ) -> BySeries:
        """Return P(y = 1). The arguments are those of `get_prediction`."""
        return self.get_prediction(start, end, dynamic, **kwargs).predicted_mean

    def forecast(self, steps: Key = None, **kwargs: Any) -> BySeries:
        """Return P(y = 1) beyond the sample. The arguments are those of `get_forecast`."""
        return self.get_forecast(steps, **kwargs).predicted_mean

    def get_forecast(
        self, steps: Key = None, exog: Data | None = None, *, index: Any = None, **kwargs: Any
    ) -> ProbitPrediction:
        """Forecast the rows after the sample.

        Parameters
        ----------
        steps : int or label
            The number of rows, or the label of the last one. By default it is one, or with `time`
            as many as are given.
        exog, index, **kwargs
            See `get_prediction`.

        Returns
        -------
        ProbitPrediction
        """
        if steps is None:
            sizes = [
                len(x)
                for x in (kwargs.get("time"), exog)
                if tables.is_table(x) and self._labels.loose
            ]
            steps = sizes[0] if sizes else 1
        if self._labels.is_label(steps) and not isinstance(steps, float):
            stop = self._locate(steps, True, exog, index) + 1
        else:
            stop = self.nobs + check_count("steps", steps)
        if stop <= self.nobs:
            raise ValueError(f"{steps!r} lies within the sample. Use get_prediction for it.")
        return self._predict(
            self.nobs, stop, self.nobs, "predicted", index, {"exog": exog, **kwargs}
        )

    def get_prediction(
        self,
        start: Key = None,
        end: Key = None,
        dynamic: Any = False,
        information_set: str = "predicted",
        *,
        exog: Data | None = None,
        index: Any = None,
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
            frequency, come from `exog`, or else count rows.
        **kwargs
            Values beyond the sample of `time`, `trials`, `offset` and any other data that the
            constructor takes, and of system matrices that it does not build.

        Returns
        -------
        ProbitPrediction
        """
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
        return self._predict(first, last + 1, min(origin, self.nobs), information_set, index, given)

    def simulate(
        self,
        nsimulations: int | None = None,
        measurement_shocks: ArrayLike | None = None,
        state_shocks: ArrayLike | None = None,
        initial_state: ArrayLike | None = None,
        anchor: Key = None,
        repetitions: int | None = None,
        exog: Data | None = None,
        *,
        rng: Seed = None,
        random_state: Seed = None,
        **kwargs: Any,
    ) -> BySeries:
        """Simulate outcomes, with the first state drawn given the rows before `anchor`.

        Parameters
        ----------
        nsimulations : int, optional
            The number of rows, by default that of the sample.
        measurement_shocks, state_shocks : array_like, optional
            Shocks to use instead of random ones: (nsimulations, k_endog) on the latent scale,
            and (nsimulations, k_posdef).
        initial_state : array_like, optional
            The state of the first simulated row.
        anchor : {"start", "end"}, int or label
            The first simulated row. "end" is the one after the sample.
        repetitions : int, optional
            The number of paths, which adds a last axis or a level of columns.
        exog, **kwargs
            For rows beyond the sample. See `get_prediction`.
        rng, random_state : int or Generator, optional
            The seed, under either name.

        Returns
        -------
        ndarray, Series or DataFrame
            Zeros and ones.
        """
        n = self.nobs if nsimulations is None else check_count("nsimulations", nsimulations)
        count = 1 if repetitions is None else check_count("repetitions", repetitions)
        named = {None: 0, "start": 0, "end": self.nobs}
        first = named[anchor] if anchor in named else self._locate(anchor, False, None, None)
        if first > self.nobs:
            raise KeyError(f"{anchor!r} lies beyond the {self.nobs} rows of the sample.")
        given, stream = (
            {"exog": exog, **kwargs},
            parallel.stream(random_state if rng is None else rng),
        )
        shocks, batches = (measurement_shocks, state_shocks), []
        for size, part in self._shares(count, stream):
            ahead = part._ahead(first + n, None, dict(given))
            batches.append(part._simulated(first, n, ahead, size, stream, initial_state, shocks))
        values = batches[0]
        if len(batches) > 1:
            values = np.concatenate(batches, axis=2)[..., stream.permutation(count)]
        labels, names = self._row_labels(first, first + n, ahead), self._series_names
        if repetitions is None:
            return labels.wrap_series(values[..., 0], names, names[0])
        columns = pd.MultiIndex.from_product([names, range(count)])
        return labels.wrap(values.reshape(n, -1), columns) if labels.pandas else values

    def impulse_responses(
        self,
        steps: int = 1,
        impulse: Any = 0,
        orthogonalized: bool = False,
        cumulative: bool = False,
        anchor: Key = None,
        exog: Data | None = None,
        **kwargs: Any,
    ) -> BySeries:
        """Return the response of the latent z to a state shock, from the next row on.

        Parameters
        ----------
        steps : int
            The number of responses. As in statsmodels there is one more if they do not depend on
            the row.
        impulse : int, str or array_like
            The shock's position, the name of the series in that position, or a vector of shocks.
        orthogonalized, cumulative : bool
            Whether to scale the shocks by their Cholesky factor, and to sum the responses.
        anchor : {"start", "end"}, int or label
            The row whose shock it is.
        exog, **kwargs
            For rows beyond the sample. See `get_prediction`.
        """
        if self._labels.loose:
            raise NotImplementedError("With time=, a period has no one signal to respond.")
        for moot in ("extend_model", "extend_kwargs"):
            if kwargs.pop(moot, None) not in (None, True, {}):
                raise ValueError(f"{moot} has no use here. Pass future data or matrices by name.")
        named = {None: 0, "start": 0, "end": self.nobs - 1}
        first = named[anchor] if anchor in named else self._position(anchor)
        system, count = self._system, check_count("steps", steps, 0)
        if all(len(each) == 1 for each in (system.design, system.transition, system.selection)):
            system, count = system.rows(first, first + 1), count + 1
        else:
            ahead = self._ahead(first + count + 1, None, {"exog": exog, **kwargs})
            system = self._rows(first, first + count + 1, ahead)
        size = system.selection.shape[2]
        if isinstance(impulse, str):
            impulse = pick("series", impulse, self._series_names)
        if np.ndim(impulse) == 0:
            impulse = np.eye(size)[pick("shock", impulse, range(size))]
        shock = np.ravel(_shaped("impulse", impulse, (size,)))  # type: ignore[arg-type]
        shock = np.linalg.cholesky(system.state_cov[0]) @ shock if orthogonalized else shock
        state, responses = system.selection[0] @ shock, np.empty((count, system.k_endog))
        for t in range(count):
            responses[t] = row(system.design, t + 1) @ state
            state = row(system.transition, t + 1) @ state
        labels, names = Labels(pd.RangeIndex(count), self._labels.pandas), self._series_names
        return labels.wrap_series(responses.cumsum(0) if cumulative else responses, names, names[0])

    def _simulated(
        self,
        first: int,
        n: int,
        ahead: History | None,
        count: int,
        rng: np.random.Generator,
        initial_state: ArrayLike | None,
        shocks: tuple[ArrayLike | None, ArrayLike | None],
    ) -> Array:
        system, p = self._rows(first, first + n, ahead), self._system.k_states
        one, steps = system.rows(0, 1), int(np.ptp(system.periods)) + 1
        if (state := _shaped("initial_state", initial_state, (1, p))) is not None:
            start = beliefs.gaussian(one, state, np.zeros((1, p, p)))
        elif self._ignores_outcomes:
            start = beliefs.gaussian(one, system.initial_mean[None], system.initial_cov[None])
        elif system.is_grouped:
            start = forward.first_of(self._forecast(first, first + n, ahead))
        else:
            start = self._forecast(first, first + 1, ahead)
        return (forward if system.is_grouped else simulation).simulate(
            system,
            start,
            count,
            rng,
            _shaped("measurement_shocks", shocks[0], system.sign.shape),
            _shaped("state_shocks", shocks[1], (steps, system.selection.shape[2])),
        )

    def _from_prior(self: Results) -> Results:
        results = self._with()
        vars(results)["_ignores_outcomes"] = True
        return results

    def _predict(
        self, start: int, stop: int, origin: int, stage: str, index: Any, given: dict[str, Any]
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
        middle = min(max(origin, start), stop)
        mixture = self._forecasts(origin, stop, ahead) if middle < stop else []
        forecast = [(w, each.rows(middle - origin, stop - origin)) for w, each in mixture]
        means = [self._probabilities(stage, start, middle)] if start < middle else []
        if forecast:
            means.append(np.sum([w * probabilities.marginal(each) for w, each in forecast], axis=0))
        rows = self._row_labels(start, stop, ahead) if index is None else Labels(index, True)
        codings = dict(zip(self._series_names, self._source.description.codings, strict=True))
        inside = Within(self, stage, start, middle) if start < middle else None
        return ProbitPrediction(
            inside, forecast, np.concatenate(means), rows, codings, self._times(start, stop, ahead)
        )

    def _probabilities(self, stage: str, start: int, stop: int) -> Array:
        if stage == "predicted":
            return self._one_step[start:stop]
        return self._mixed_probabilities(stage, start, stop)

    def _forecasts(
        self, origin: int, stop: int, ahead: History | None
    ) -> list[tuple[float, Belief]]:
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

    def _forecast(self, origin: int, stop: int, ahead: History | None) -> Belief:
        """Return beliefs about rows `origin` to `stop`, given the rows before them."""
        if self._system.is_grouped:
            rows, whole = self._rows(origin, stop, ahead), self._history.whole.system
            stage, period = (
                ("filtered", whole.nperiods - 1)
                if origin == self.nobs
                else ("predicted", int(rows.periods.min()))
            )
            return periods.forecast(
                rows, period, periods.mixtures(whole, self._filtered, stage, {period})[period]
            )
        base = self if ahead is None else self._leading_to(ahead)
        rows = base._rows(origin, stop, ahead)
        return beliefs.forecast(base._system, base._filtered, origin, rows)

    def _leading_to(self: Results, later: History) -> Results:
        """Return these results, filtered anew if `later` revised the step out of the last row."""
        earlier, offset = later.earlier, self._history.offset
        if earlier is self._history or earlier is None:
            return self
        history = earlier.split(offset)
        return type(self)(self._source, history, self._estimates, first=self._first)

    def _rows(self, start: int, stop: int, ahead: History | None) -> System:
        parts = [self._system.rows(start, stop)]
        if ahead is not None and stop > self.nobs:
            parts.append(ahead.system.rows(0, stop - self.nobs))
        return concatenate(parts)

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


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> Array | None:
    if values is None:
        return None
    array = np.array(values, dtype=float)
    if array.squeeze().shape != np.empty(shape).squeeze().shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and of shape {shape}, not {array.shape}.")
    return array.reshape(shape)
