"""Simulated outcomes and impulse responses."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssprobit.data.history import History
from ssprobit.data.labels import Labels
from ssprobit.data.types import BySeries, Data, Key
from ssprobit.exceptions import DataError
from ssprobit.inference.prediction import (
    beliefs,
    forward,
    iterated,
    simulation,
)
from ssprobit.inference.prediction.beliefs import Belief
from ssprobit.results.core import Results
from ssprobit.results.forecasting import Forecasting
from ssprobit.results.source import require_known
from ssprobit.runtime import parallel
from ssprobit.runtime.options import check_count, pick
from ssprobit.runtime.types import Array, Seed
from ssprobit.system import System, row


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
            system = part._rows(start, first + n, later)
            state = part._first_state(system, start, later, initial_state)
            feedback = expansion and expansion(part._estimates.params)
            batches.append(
                _simulated(system, state, feedback, size, stream, shocks)[first - start :]
            )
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

    def _first_state(
        self, system: System, first: int, ahead: History | None, given: ArrayLike | None
    ) -> Belief:
        one, p = system.rows(0, 1), system.k_states
        if (state := _shaped("initial_state", given, (1, p))) is not None:
            return beliefs.gaussian(one, state, np.zeros((1, p, p)))
        if self._ignores_outcomes:
            return beliefs.gaussian(one, system.initial_mean[None], system.initial_cov[None])
        stop = first + (system.nobs if system.is_grouped else 1)
        return forward.first_of(self._forecast(first, stop, ahead))

    def _from_prior(self: Results) -> Results:
        results = self._with()
        vars(results)["_ignores_outcomes"] = True
        return results


def _simulated(
    system: System,
    first: Belief,
    feedback: Any,
    count: int,
    rng: np.random.Generator,
    given: tuple[ArrayLike | None, ArrayLike | None],
) -> Array:
    steps = int(np.ptp(system.periods)) + 1
    shocks = (
        _shaped("measurement_shocks", given[0], system.sign.shape),
        _shaped("state_shocks", given[1], (steps, system.selection.shape[2])),
    )
    if feedback is None:
        engine = forward if system.is_grouped else simulation
        return engine.simulate(system, first, count, rng, *shocks)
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
