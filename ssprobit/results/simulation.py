"""Simulated outcomes and impulse responses."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssprobit.core.system import System, concatenate
from ssprobit.data.history import History
from ssprobit.data.labels import Labels
from ssprobit.data.types import BySeries, Data, Key
from ssprobit.exceptions import DataError
from ssprobit.inference.prediction import iterated, simulation
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.inference.records import Mixture
from ssprobit.results.core import Results
from ssprobit.results.forecasting import Forecasting
from ssprobit.results.source import require_known
from ssprobit.runtime import parallel
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_count, pick
from ssprobit.runtime.types import Array, Seed


class Simulation(Forecasting):
    _ignores_outcomes = False  # whether simulations start from the initial distribution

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
            Zeros and ones, numbers of events, or the positions of categories. Rows at the start
            that lack their lags keep the outcomes that they have.
        """
        n = self.nobs if nsimulations is None else check_count("nsimulations", nsimulations)
        count = 1 if repetitions is None else check_count("repetitions", repetitions)
        check_memory(4.0 * n * count * self._system.k_endog, "The simulation", "Ask for less.")
        named = {None: 0, "start": 0, "end": self.nobs}
        first = named[anchor] if anchor in named else self._locate(anchor, False, None, None)
        if first > self.nobs:
            raise KeyError(f"{anchor!r} lies beyond the {self.nobs} rows of the sample.")
        given = {"exog": exog, **kwargs}
        stream = parallel.stream(random_state if rng is None else rng)
        shocks, batches = (measurement_shocks, state_shocks), []
        ahead = self._ahead(first + n, None, dict(given))
        start, expansion = self._feedback(first, first + n, ahead)
        if start < first and any(x is not None for x in (*shocks, initial_state)):
            raise DataError("The outcomes before anchor are missing, and the lags need them.")
        for size, part in self._shares(count, stream):
            later = ahead if part is self else part._ahead(first + n, None, dict(given))
            forecast = part._to_simulate(start, first + n, later, initial_state)
            feedback = expansion and expansion(part._estimates.params)
            batches.append(_simulated(forecast, feedback, size, stream, shocks)[first - start :])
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
        """Return the response of the latent z to a state shock, from the next period on.

        With `time`, every row of those periods has a response, labelled by its period's distance.

        Parameters
        ----------
        steps : int
            The number of periods. As in statsmodels there is one more if the responses do not
            depend on the row.
        impulse : int, str or array_like
            The shock's position, the name of the series in that position, or a vector of shocks.
        orthogonalized, cumulative : bool
            Whether to scale the shocks by their Cholesky factor, and to sum the responses.
        anchor : {"start", "end"}, int or label
            The period whose shock it is.
        exog, **kwargs
            For rows beyond the sample. See `get_prediction`.
        """
        for moot in ("extend_model", "extend_kwargs"):
            if kwargs.pop(moot, None) not in (None, True, {}):
                raise ValueError(f"{moot} has no use here. Pass future data or matrices by name.")
        named = {None: 0, "start": 0, "end": self.nperiods - 1}
        first = named[anchor] if anchor in named else self._position(anchor)
        system, count = self._system, check_count("steps", steps, 0)
        check_limit("steps", count, "Look less far ahead.")
        first, given = first + self._history.lead, {"exog": exog, **kwargs}
        dynamics = system.dynamics
        if len(system.rows.design) == len(dynamics.transition) == len(dynamics.selection) == 1:
            design, distance, count = system.rows.dense_design, np.arange(count + 1), count + 1
            dynamics = replace(dynamics, step=dynamics.step[first].repeat(count + 1))
        else:
            system = self._through(first + count, given).between(first, first + count + 1)
            later = system.take(system.rows.within(1, count + 1)).rows
            design, distance, dynamics = later.dense_design, later.period - 1, system.dynamics

        selection, state_cov = self._source.unit_shocks() or dynamics.at(0)[2:]
        size = selection.shape[1]
        if isinstance(impulse, str):
            impulse = pick("series", impulse, self._series_names)
        if np.ndim(impulse) == 0:
            impulse = np.eye(size)[pick("shock", impulse, range(size))]
        shock = np.ravel(_shaped("impulse", impulse, (size,)))  # type: ignore[arg-type]
        states = np.empty((count + 1, system.k_states))
        states[0] = selection @ (np.linalg.cholesky(state_cov) @ shock if orthogonalized else shock)
        for t in range(1, count):
            states[t] = dynamics.carry(t, states[t - 1])
        responses = (design * states[distance, None]).sum(axis=2)
        if cumulative and len(distance) > count:
            raise ValueError("cumulative=True needs one row in each period, and these have more.")
        index = pd.RangeIndex(count) if len(distance) == count else pd.Index(distance)
        labels, names = Labels(index, self._labels.pandas), self._series_names
        return labels.wrap_series(responses.cumsum(0) if cumulative else responses, names, names[0])

    def _through(self, period: int, given: dict[str, Any]) -> System:
        """Return these rows' system, continued by the given data as far as a period."""
        count = max(period + 1 - self._system.nperiods, 0)
        if count and self._labels.loose:
            count = self._rows_given(given["exog"], given.get("time"))
        ahead = self._ahead(self.nobs + count, None, given)
        system = self._system if ahead is None else concatenate([self._system, ahead.system])
        if system.nperiods <= period:
            raise DataError(
                f"The responses need {period + 1 - system.nperiods} more periods. Pass their time=."
            )
        return system

    def _to_simulate(
        self, start: int, stop: int, ahead: History | None, given: ArrayLike | None
    ) -> Forecast:
        dynamics, p = self._system.dynamics, self._system.k_states
        state, prior = (
            _shaped("initial_state", given, (p,)),
            (dynamics.initial_mean, dynamics.initial_cov),
        )
        if state is None and not self._ignores_outcomes:
            return self._forecast(start, stop, ahead).trimmed()
        first = Mixture.normal(*(prior if state is None else (state, np.zeros((p, p)))))
        return Forecast(self._rows(start, stop, ahead)[0], first).trimmed()._replace(state=first)

    def _from_prior(self: Results) -> Results:
        results = self._with()
        vars(results)["_ignores_outcomes"] = True
        return results


def _simulated(
    forecast: Forecast,
    feedback: Any,
    count: int,
    rng: np.random.Generator,
    given: tuple[ArrayLike | None, ArrayLike | None],
) -> Array:
    system, first = forecast
    shocks = (
        _shaped("measurement_shocks", given[0], system.outcomes.values.shape),
        _shaped("state_shocks", given[1], (system.nperiods, system.dynamics.selection.shape[2])),
    )
    if feedback is None:
        return simulation.simulate(system, first, count, rng, *shocks)
    outcomes = iterated.simulate(system, feedback, first.draw(count, rng), rng, shocks)
    require_known(np.isnan(outcomes[-1:, :, 0]) & np.isnan(outcomes[..., 0]))
    return outcomes


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> Array | None:
    if values is None:
        return None
    array = np.array(values, dtype=float)
    if array.squeeze().shape != np.empty(shape).squeeze().shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and of shape {shape}, not {array.shape}.")
    return array.reshape(shape)
