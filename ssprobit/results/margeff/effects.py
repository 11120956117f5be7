"""Marginal effects of the regressors on the probability, from joint draws of the states."""

from functools import partial

import numpy as np

from ssprobit.core.system import OBSERVATION_MATRICES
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
from ssprobit.results.margeff.surface import Latents, Surface
from ssprobit.runtime import covariance, parallel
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
        _add_draws(tally, part, surface, size, stream)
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
        return contrasts.by_variable(formula, inference.history.whole.sample, template, choices)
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


def _add_draws(
    tally: Tally, inference: Inference, surface: Surface, nsim: int, rng: np.random.Generator
) -> None:
    """Tally batches (draws, n, effects), with each regressor's series side by side.

    The parameters' errors enter the moments by the delta method. That could give a row's band an
    impossible sign, so for the bands they move the latent variable instead.
    """
    width = len(surface.contrasts) * len(inference.span.column_names)
    size = max(_FLOATS_PER_BATCH // (inference.span.nobs * (inference.system.k_states + width)), 4)
    own_draws = inference.smoothed.method in ("exact", "mcmc")
    whole = inference.sample_states(nsim, rng) if own_draws else None
    errors = slopes = np.empty(0)
    states, moves = StateErrors(inference), list[Latents]()
    for part in parallel.chunks(nsim, size):
        draws = (
            inference.sample_states(part.stop - part.start, rng) if whole is None else whole[part]
        )
        effects = surface(draws := states.rescaled(draws))
        if not part.start:
            few = draws[:_DRAWS_FOR_SLOPES]
            slopes, moves = _slopes(inference, states, surface, few, effects[: len(few)])
            errors = _parameter_errors(inference, nsim, rng)
        if moves:
            for_bands = surface(draws, moves, errors[part]) if tally.has_room else None
            tally.add(effects + np.tensordot(errors[part], slopes, 1), for_bands)
        else:
            tally.add(effects, effects)


def _slopes(
    inference: Inference, states: StateErrors, surface: Surface, draws: Array, effects: Array
) -> tuple[Array, list[Latents]]:
    """Return the slopes in each parameter of some draws' mean effects, and of their latent means.

    The states move with a parameter too: a level gives way to an uncentred regressor.
    """
    slopes, moves, centre = [], [], draws.mean(axis=0, keepdims=True)
    for j, state_slope in states.slopes.items():
        step, moved = inference.errors.nearby[j]
        other, shift = (
            Surface(inference, surface.contrasts, surface.method, moved),
            step * state_slope,
        )
        slopes.append((other(draws + shift) - effects).mean(axis=0) / step)
        pairs = zip(other.latents(centre + shift), surface.latents(centre), strict=True)
        moves.append(
            [[x.slope_from(y, step) for x, y in zip(*each, strict=True)] for each in pairs]
        )
    return np.array(slopes), moves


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
