"""Marginal effects of the regressors on the probability, from joint draws of the states."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import OBSERVATION_MATRICES
from ssprobit.distributions import intervals
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.exceptions import (
    DataError,
    SpecificationWarning,
    warn,
)
from ssprobit.results.inference import Inference
from ssprobit.results.margeff import contrasts
from ssprobit.results.margeff.contrasts import Choices, Contrast
from ssprobit.results.margeff.effects_results import MarginalEffects, Tally
from ssprobit.results.margeff.state_errors import StateErrors
from ssprobit.runtime import covariance, parallel, stacks
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import (
    check_choice,
    check_count,
    listed,
)
from ssprobit.runtime.types import Array, Seed

_DRAWS_FOR_SLOPES = 50
_FLOATS_PER_BATCH = 2**20


def marginal_effects(
    inference: Inference, choices: Choices, method: str, by: str | None, nsim: int | None, rng: Seed
) -> MarginalEffects:
    at = check_choice("at", choices.at, ("overall", "all", *contrasts.CENTRES))
    check_choice("method", method, ("dydx", "eyex", "dyex", "eydx"))
    usual = int(np.clip(4e6 / inference.span.nobs / len(inference.span.column_names), 400, 2000))
    nsim = usual if nsim is None else check_count("nsim", nsim, 2)
    check_limit("draws", nsim, "Ask for fewer.")
    found = _contrasts(inference, by, choices)
    tally = Tally(nsim, np.tile(inference.system.outcomes.shares, len(found)))
    stream, shared = (
        parallel.stream(rng),
        Surface(inference, found, method, inference.estimates.params),
    )
    for size, part in inference.shares(nsim, stream):
        alike = all(
            map(
                partial(np.array_equal, equal_nan=True), _equation_of(part), _equation_of(inference)
            )
        )
        surface = shared if alike else Surface(part, found, method, part.estimates.params)
        for effects in _effect_draws(part, surface, found, method, size, stream):
            tally.add(effects)
    series = inference.span.column_names
    names = [f"{y}.{x.name}" if len(series) > 1 else x.name for x in found for y in series]
    times = inference.span.times(0, inference.span.nobs, None)
    return MarginalEffects(*tally.result(), names, inference.span.labels, at, method, times)


def _contrasts(inference: Inference, by: str | None, choices: Choices) -> list[Contrast]:
    formula, template = (
        inference.specification.call.formula,
        inference.specification.regressors(inference.history),
    )
    if template is None:
        raise DataError("The model has no regressors, so it has no marginal effects.")
    exclusive = _dummies_of_lags(inference)
    if check_choice("by", by or "column", ("column", "variable")) == "variable":
        choices = choices._replace(exclusive=exclusive)
    if by == "variable" and formula:
        return contrasts.by_variable(
            formula, inference.history.whole.sample["exog"], template, choices
        )
    names = contrasts.entangled(formula) if formula else []
    if by is None and (names := names + [each[0].rpartition("[")[0] for each in exclusive]):
        warn(
            "These effects move one column of the design at a time, which is not the effect "
            f'of {listed(names)}. Pass by="variable" for that, or by="column" for these.',
            SpecificationWarning,
        )
    return contrasts.by_column(template, inference.specification.call.regressor_columns, choices)


def _dummies_of_lags(inference: Inference) -> list[list[str]]:
    """Return the dummies of each lag of an ordered outcome, where it has several."""
    lags, size = inference.specification.lags, inference.system.outcomes.levels - 1
    if lags is None or size < 2:
        return []
    count = len(lags.names) - len(lags.design.unit_means)
    return [list(lags.names[first : first + size]) for first in range(0, count, size)]


def _effect_draws(
    inference: Inference,
    surface: "Surface",
    found: list[Contrast],
    method: str,
    nsim: int,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Yield batches (draws, n, effects), with each regressor's series side by side."""
    width = len(found) * len(inference.span.column_names)
    size = max(_FLOATS_PER_BATCH // (inference.span.nobs * (inference.system.k_states + width)), 4)
    own_draws = inference.smoothed.method in ("exact", "mcmc")
    whole = inference.sample_states(nsim, rng) if own_draws else None
    errors = slopes = np.empty(0)
    states = StateErrors(inference)
    for part in parallel.chunks(nsim, size):
        draws = (
            inference.sample_states(part.stop - part.start, rng) if whole is None else whole[part]
        )
        effects = surface(draws := states.rescaled(draws))
        if not part.start:
            few = draws[:_DRAWS_FOR_SLOPES]
            base = effects[: len(few)].mean(axis=0)
            slopes = _slopes(inference, states, found, method, few, base)
            errors = _parameter_errors(inference, nsim, rng)
        yield effects + np.tensordot(errors[part], slopes, 1) if len(slopes) else effects


def _slopes(
    inference: Inference,
    states: StateErrors,
    found: list[Contrast],
    method: str,
    draws: Array,
    base: Array,
) -> Array:
    """Return the effects' slopes in the parameters.

    The states move with a parameter too: a level gives way to an uncentred regressor.
    """
    slopes = []
    for j, state_slope in states.slopes.items():
        step, moved = inference.errors.nearby[j]
        shifted = Surface(inference, found, method, moved)(draws + step * state_slope)
        slopes.append((shifted.mean(axis=0) - base) / step)
    return np.array(slopes)


def _parameter_errors(inference: Inference, nsim: int, rng: np.random.Generator) -> Array:
    if not (uncertain := inference.errors.uncertain):
        return np.empty((nsim, 0))
    errors = rng.standard_normal((nsim, len(uncertain)))
    root = covariance.root(inference.errors.cov[np.ix_(uncertain, uncertain)])
    return (errors - errors.mean(axis=0)) @ root.T


def _equation_of(inference: Inference) -> list[Array]:
    system = inference.system
    laws = [x for each in system.rows.effects for x in (each.cov, each.persistence, each.shock)]
    return [*system.matrices(OBSERVATION_MATRICES).values(), system.outcomes.events.lower, *laws]


class _Equation(NamedTuple):
    """For each row and column, in units of the noise."""

    intercept: Array
    design: Array
    lower: Array
    upper: Array
    outcomes: Outcomes
    sd: Array

    def means(self, states: Array) -> Array:
        return self.outcomes.expectations(
            (self.intercept + self.design @ states) * self.sd, self.sd
        )

    def bounds(self, states: Array) -> tuple[Array, Array]:
        """Return the bounds within which noise makes the event, given states (rows, p, draws)."""
        signal = self.intercept + self.design @ states
        return self.lower - signal, self.upper - signal


class Surface:
    """The effects as a function of the states."""

    def __init__(
        self, inference: Inference, found: list[Contrast], method: str, params: Array
    ) -> None:
        self._inference, self._found, self._method = inference, found, method
        self._ends = [[self._equation(x, params) for x in (each.low, each.high)] for each in found]

    def __call__(self, draws: Array) -> Array:
        states = draws.transpose(1, 2, 0)[self._inference.span.row_periods]
        effects = [
            self._effect(contrast, low, high, states)
            for contrast, (low, high) in zip(self._found, self._ends, strict=True)
        ]
        return np.concatenate(effects, axis=1).transpose(2, 0, 1)

    def _effect(self, contrast: Contrast, low: _Equation, high: _Equation, states: Array) -> Array:
        measured = low.outcomes.measured
        if not measured.any():
            return self._on_chance(contrast, low, high, states)
        on_mean = self._on_mean(contrast, low.means(states), high.means(states))
        with np.errstate(all="ignore"):  # in the measured columns, which have no events
            return np.where(
                measured[:, None], on_mean, self._on_chance(contrast, low, high, states)
            )

    def _on_mean(self, contrast: Contrast, before: Array, after: Array) -> Array:
        change = after - before
        if self._method.startswith("ey"):
            with np.errstate(
                invalid="ignore", divide="ignore"
            ):  # a mean that crosses zero has none
                change = np.log(after / before)
        return change / contrast.width * self._own_level(contrast)

    def _own_level(self, contrast: Contrast) -> Any:
        if contrast.level is None or not self._method.endswith("ex"):
            return 1.0
        return contrast.level[self._inference.history.offset :, None, None]

    def _on_chance(
        self, contrast: Contrast, low: _Equation, high: _Equation, states: Array
    ) -> Array:
        relative = self._method.startswith("ey")
        if contrast.level is None:
            logs = [intervals.log_between(*each.bounds(states)) for each in (low, high)]
            before, after = logs if relative else np.exp(logs)
            return (after - before) / contrast.width
        halves = {x: (getattr(low, x) + getattr(high, x)) / 2 for x in low._fields[:4]}
        middle = low._replace(**halves)
        bounds = middle.bounds(states)
        log_chance = intervals.log_between(*bounds) if relative else 0.0
        slope = high.intercept - low.intercept + (high.design - low.design) @ states
        effect = np.zeros(slope.shape)
        for sign, bound, before, after in zip((1, -1), bounds, low[2:4], high[2:4], strict=True):
            if (finite := np.isfinite(before)).any():  # a regressor may move it through the noise
                moved = np.subtract(after, before, out=np.zeros(before.shape), where=finite)
                effect += (
                    sign * np.exp(-0.5 * bound**2 - LOG_ROOT_2PI - log_chance) * (slope - moved)
                )
        return effect * self._own_level(contrast) / contrast.width

    def _equation(self, exog: Any, params: Array) -> _Equation:
        history = self._inference.history
        rows, outcomes = self._inference.specification.with_regressors(history, exog, params)
        events = outcomes.events
        sd = np.sqrt(covariance.diagonal(rows.noise))[:, events.series, None]
        parts = rows.intercept[:, events.series, None], rows.dense_design[:, events.series]
        scaled = (each / sd for each in (*parts, events.lower[:, None], events.upper[:, None]))
        own = slice(history.offset, None)
        intercept, design, lower, upper = (stacks.take(each, own) for each in scaled)
        return _Equation(intercept, design, lower, upper, outcomes.take(own), stacks.take(sd, own))
