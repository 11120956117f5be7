"""Marginal effects as a function of the states."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.results.inference import Inference
from ssprobit.results.margeff.contrasts import Contrast
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array

_NARROWEST = 1e-6  # a category whose cut points a draw of their errors has crossed


class Latent(NamedTuple):
    """The latent variable for each row, column and draw, in units of the noise."""

    signal: Array
    lower: Array  # the bounds between which it makes the event
    upper: Array
    log_sd: Array  # of the noise, in the series' own unit

    @property
    def noise_bounds(self) -> tuple[Array, Array]:
        """The bounds within which the noise makes the event."""
        return self.lower - self.signal, self.upper - self.signal

    def means(self, outcomes: Outcomes) -> Array:
        sd = np.exp(self.log_sd)
        return outcomes.expectations(self.signal * sd, 0.0, sd**2)

    def slope_from(self, other: "Latent", step: float) -> "Latent":
        return Latent(*(_change(new, old) / step for new, old in zip(self, other, strict=True)))

    def moved(self, slopes: Sequence["Latent"], errors: Array) -> "Latent":
        """Add each draw's errors (draws, parameters) times the slopes in those parameters."""
        found = Latent(
            *(
                own + sum(map(np.multiply, each, errors.T))
                for own, *each in zip(self, *slopes, strict=True)
            )
        )
        return found._replace(upper=np.maximum(found.upper, found.lower + _NARROWEST))


Latents: TypeAlias = list[list[Latent]]  # for each contrast, at its low and its high end


class _Equation(NamedTuple):
    design: Array
    without_states: Latent
    outcomes: Outcomes

    def at(self, states: Array) -> Latent:
        """Take the states (rows, p, draws)."""
        own = self.without_states
        return own._replace(signal=own.signal + self.design @ states)


class Surface:
    """Evaluates the effects of some `contrasts` at given parameters, for draws of the states."""

    def __init__(
        self, inference: Inference, contrasts: list[Contrast], method: str, params: Array
    ) -> None:
        self._inference, self.contrasts, self.method = inference, contrasts, method
        self._ends = [
            [self._equation(x, params) for x in (each.low, each.high)] for each in contrasts
        ]

    def __call__(self, draws: Array, slopes: Sequence[Latents] = (), errors: Any = None) -> Array:
        """Return (draws, n, effects). The parameters may have `errors`, as in `Latent.moved`."""
        effects = []
        for k, ends in enumerate(self.latents(draws)):
            if slopes:
                ends = [
                    x.moved([each[k][end] for each in slopes], errors) for end, x in enumerate(ends)
                ]
            effects.append(self._effect(k, *ends))
        return np.concatenate(effects, axis=1).transpose(2, 0, 1)

    def latents(self, draws: Array) -> Iterator[list[Latent]]:
        """Yield the latent variable at both ends of each contrast."""
        states = draws.transpose(1, 2, 0)[self._inference.span.row_periods]
        return ([each.at(states) for each in ends] for ends in self._ends)

    def _effect(self, k: int, low: Latent, high: Latent) -> Array:
        contrast, (before, after) = self.contrasts[k], (x.outcomes for x in self._ends[k])
        if not before.measured.any():
            return self._on_chance(contrast, low, high)
        on_mean = self._on_mean(contrast, low.means(before), high.means(after))
        with np.errstate(all="ignore"):  # in the measured columns, which have no events
            return np.where(before.measured[:, None], on_mean, self._on_chance(contrast, low, high))

    def _on_mean(self, contrast: Contrast, before: Array, after: Array) -> Array:
        change = after - before
        if self.method.startswith("ey"):
            with np.errstate(invalid="ignore", divide="ignore"):
                change = np.log(after / before)  # a mean that crosses zero has none
        return change / contrast.width * self._own_level(contrast)

    def _own_level(self, contrast: Contrast) -> Any:
        if contrast.level is None or not self.method.endswith("ex"):
            return 1.0
        return contrast.level[self._inference.history.offset :, None, None]

    def _on_chance(self, contrast: Contrast, low: Latent, high: Latent) -> Array:
        relative, family = self.method.startswith("ey"), self._inference.system.outcomes.family
        if contrast.level is None:
            logs = [family.log_between(*each.noise_bounds) for each in (low, high)]
            before, after = logs if relative else np.exp(logs)
            return (after - before) / contrast.width
        bounds = Latent(*((x + y) / 2 for x, y in zip(low, high, strict=True))).noise_bounds
        log_chance = family.log_between(*bounds) if relative else 0.0
        slope = high.signal - low.signal
        effect = np.zeros(slope.shape)
        for sign, bound, before, after in zip((1, -1), bounds, low[1:3], high[1:3], strict=True):
            if np.isfinite(before).any():  # a regressor may move it through the noise
                density = np.exp(family.log_density(bound) - log_chance)
                effect += sign * density * (slope - _change(after, before))
        return effect * self._own_level(contrast) / contrast.width

    def _equation(self, exog: Any, params: Array) -> _Equation:
        history = self._inference.history
        rows, outcomes = self._inference.specification.with_regressors(history, exog, params)
        events = outcomes.events
        sd = np.sqrt(covariance.diagonal(rows.noise))[:, events.series, None]
        parts = rows.dense_design[:, events.series], rows.intercept[:, events.series, None]
        scaled = [each / sd for each in (*parts, events.lower[:, None], events.upper[:, None])]
        own = slice(history.offset, None)
        design, *latent = (stacks.take(each, own) for each in (*scaled, np.log(sd)))
        return _Equation(design, Latent(*latent), outcomes.take(own))


def _change(new: Array, old: Array) -> Array:
    """Return the difference, which for an infinite bound is zero."""
    return np.subtract(new, old, out=np.zeros(np.broadcast(new, old).shape), where=~np.isinf(old))
