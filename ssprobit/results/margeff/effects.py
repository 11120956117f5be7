"""Marginal effects of the regressors on the probability, from joint draws of the states."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ssprobit.data import regressors, tables
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.exceptions import DataError
from ssprobit.results.margeff.effects_results import MarginalEffects
from ssprobit.results.states import States
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.options import check_choice, check_count, pick
from ssprobit.runtime.types import Array, Seed

_CENTRES: dict[str, Any] = {"mean": np.nanmean, "median": np.nanmedian, "zero": lambda _: 0.0}
_DRAWS_FOR_SLOPES = 200


class Effects(States):
    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: dict[Any, float] | None = None,
        dummy: bool = True,
        *,
        nsim: int = 2000,
        rng: Seed = 0,
    ) -> MarginalEffects:
        """Return each regressor's effect on P(y = 1), in every row and on average.

        Effects are averaged over the smoother's distribution of the states, which also gives
        their intervals. An estimated parameter of the observation equation adds its own
        uncertainty, taken as independent of the states'.

        Parameters
        ----------
        at : {"overall", "all", "mean", "median", "zero"}
            Where to hold the regressors: at their values in each row, for the first two, or at
            one point throughout. With "all", `margeff` has a row for each row of the sample.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, the elasticity, or a semi-elasticity.
        atexog : dict, optional
            Values at which to hold some regressors, by name or position.
        dummy : bool
            Whether a 0/1 regressor's effect is the change from 0 to 1, and not a derivative.
        nsim, rng : optional
            The number of state paths and their seed. The default repeats the same result.

        Returns
        -------
        MarginalEffects
        """
        check_choice("at", at, ("overall", "all", *_CENTRES))
        check_choice("method", method, ("dydx", "eyex", "dyex", "eydx"))
        template = self._source.regressors(self._history)
        if template is None:
            raise DataError("The model has no regressors, so it has no marginal effects.")
        values = regressors.read("exog", template)
        names = regressors.names(template)
        varying = np.flatnonzero(np.nanmax(values, axis=0) > np.nanmin(values, axis=0)).tolist()
        if not varying:
            raise DataError("Every regressor is constant, so there are no marginal effects.")
        binary: Any = dummy & (np.isin(values, (0, 1)) | np.isnan(values)).all(axis=0)
        scale = np.sqrt(regressors.mean_squares(values))
        for k in varying if at in _CENTRES else ():
            values[:, k] = _CENTRES[at](values[:, k])
        for key, value in (atexog or {}).items():
            values[:, pick("regressor", key, names)] = value

        stream = parallel.stream(rng)
        draws = self.sample_states(check_count("nsim", nsim, 2), stream)
        surface, params = _Surface(self, template, values, method), self._estimates.params
        moves, errors = self._parameter_errors(surface, nsim, stream)

        def effects() -> Iterator[Array]:
            for k in varying:
                step = None if binary[k] else 1e-5 * scale[k]
                effect, few = surface.effect(k, step, params, draws), draws[:_DRAWS_FOR_SLOPES]
                base = effect[: len(few)].mean(axis=0)
                for moved, error in zip(moves, errors, strict=True):
                    change = surface.effect(k, step, moved, few).mean(axis=0) - base
                    effect += np.multiply.outer(error, change)
                yield effect

        shown = [names[k] for k in varying]
        return MarginalEffects(effects, shown, self._series_names, self._labels, at, method)

    def _parameter_errors(
        self, surface: "_Surface", nsim: int, rng: np.random.Generator
    ) -> tuple[list[Array], Array]:
        """Return moves of the observation equation's parameters, and errors in their units."""
        cov = self._estimates.cov
        found = [
            (j, step, moved)
            for j, (step, moved) in enumerate(self._source.nearby_params())
            if cov is not None and not np.isnan(cov[j, j]) and surface.moves(moved)
        ]
        if cov is None or not found:
            return [], np.empty((0, nsim))
        which, steps, moves = (list(each) for each in zip(*found, strict=True))
        errors = covariance.root(cov[np.ix_(which, which)]) @ rng.standard_normal(
            (len(which), nsim)
        )
        return moves, (errors - errors.mean(axis=1, keepdims=True)) / np.array(steps)[:, None]


class _Surface:
    """The probability as a function of the regressors, through the model's own constructor."""

    def __init__(self, results: Effects, template: Any, values: Array, method: str) -> None:
        self._results, self._template, self._values, self._method = (
            results,
            template,
            values,
            method,
        )

    def effect(self, k: int, step: float | None, params: Array, draws: Array) -> Array:
        """Return regressor k's effects (draws, n, m): from 0 to 1 if there is no `step`."""
        low, high, column = self._values.copy(), self._values.copy(), self._values[:, k]
        if step is None:
            low[:, k], high[:, k] = 0 * column, 0 * column + 1
        else:
            low[:, k], high[:, k] = column - step, column + step
        lower, upper = (self._index(each, params, draws) for each in (low, high))
        relative = self._method.startswith("ey")
        if step is None:
            function = special.log_ndtr if relative else special.ndtr
            return function(upper) - function(lower)
        index = (lower + upper) / 2
        log_density = -0.5 * index**2 - LOG_ROOT_2PI - (special.log_ndtr(index) if relative else 0)
        effect = np.exp(log_density) * (upper - lower) / (2 * step)
        own = column[self._results._history.offset :, None]
        return effect * own if self._method.endswith("ex") else effect

    def moves(self, params: Array) -> bool:
        """Whether the observation equation at these parameters differs from the results' own."""
        pairs = zip(self._own_equation, self._equation(self._values, params), strict=True)
        return not all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    @cached_property
    def _own_equation(self) -> tuple[Array, Array]:
        return self._equation(self._values, self._results._estimates.params)

    def _index(self, values: Array, params: Array, draws: Array) -> Array:
        intercept, design = self._equation(values, params)
        return intercept + np.einsum("tij,btj->bti", design, draws)

    def _equation(self, values: Array, params: Array) -> tuple[Array, Array]:
        """Return each row's intercept and design, in units of the noise."""
        history = self._results._history
        exog = tables.shaped_like(self._template, values)
        matrices = self._results._source.with_regressors(history, exog, params)
        sd = np.sqrt(covariance.diagonal(matrices["obs_cov"]))
        parts = matrices["obs_intercept"] / sd, matrices["design"] / sd[..., None]
        intercept, design = (np.broadcast_to(x, (history.nobs, *x.shape[1:])) for x in parts)
        return intercept[history.offset :], design[history.offset :]
