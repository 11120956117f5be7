"""What start values and default priors follow: where the latent series lie, and their steps."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ssprobit.core.outcomes.base import FAMILIES
from ssprobit.data import averages
from ssprobit.distributions.families import censored
from ssprobit.runtime.types import Array
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.model.inputs import Inputs


class Scales(NamedTuple):
    """For each series. Where only its sign or its category is seen, the noise sets the scale."""

    measured: Array  # whether its values are seen
    centre: Array  # of the signal without the offset
    spread: Array
    shock: Array  # the scale of the shocks to its states
    step_variance: Array  # of its values from row to row, or zero
    typical_gap: float  # between periods, in units of time
    counted: Array
    overdispersion: Array  # about the most that a negative binomial's alpha may be, or zero

    @classmethod
    def of(cls, inputs: Inputs, call: ConstructorCall) -> "Scales":
        """Return the scales of the model's first sample."""
        measured, steps = inputs.reading.measured, inputs.time_steps[:-1]
        offset = np.zeros((1, 1)) if inputs.offset is None else inputs.offset
        gap = call.first_sample("gap", lambda: float(np.median(steps)) if len(steps) else 1.0)
        level = call.first_sample("offset_level", lambda: averages.medians(offset))
        noise = np.where(measured, 1.0, FAMILIES[inputs.reading.link].variance ** 0.5)
        found, counted = np.array([0 * noise - level, noise, noise]), inputs.reading.counted
        most = np.zeros(len(counted))
        if counted.any():
            own = call.first_sample("count_scales", lambda: _of_counts(inputs, offset))
            found[:, counted], most[counted] = own[:3], own[3]
        if measured.any():
            values = inputs.seen.values - offset
            if (weights := inputs.reading.tables.get("weights")) is not None:
                values[weights == 0] = np.nan
            lower, upper = inputs.seen.limits
            sides = 1 * (inputs.seen.values >= upper) - (inputs.seen.values <= lower)
            series = zip(values.T[measured], sides.T[measured], strict=True)
            found[:, measured] = call.first_sample(
                "scales", lambda: np.transpose([_of_values(*x, inputs.period) for x in series])
            )
        centre, spread, shock = found
        steps, most = inputs.reading.step_variance, most * inputs.reading.has_alpha
        return cls(measured, centre, spread, shock, steps, gap, counted, most)

    @property
    def origin(self) -> Array:
        """The level from which a search counts: a number's centre, and else zero."""
        return self.centre * (self.measured | self.counted)

    @property
    def noise(self) -> Array:
        """A start value for the standard deviation of each series' noise."""
        return np.where(self.measured, np.minimum(self.spread, self.shock / 4), 1.0)

    @property
    def resolution(self) -> Array:
        """The variance that a shock's is large or small beside, as in `System.resolution`."""
        return self.noise**2 + self.step_variance

    def reach(self, has_level: bool | np.bool_) -> Array:
        """Return how far the states must carry each signal, from its centre or else from zero."""
        return np.hypot(self.spread, self.origin * (not has_level))

    def has_fractional_steps(self, inputs: Inputs, call: ConstructorCall) -> bool:
        """Whether a persistence is raised to powers that are not whole."""
        found = bool((inputs.time_steps % 1).any()) or self.typical_gap != 1
        return call.first_sample("fractional", lambda: found)


def _of_counts(inputs: Inputs, offset: Array) -> Array:
    """Return each count's centre, spread and shock, and the variance of its logarithm."""
    found, seen = [], inputs.seen
    shifts, weights = np.broadcast_to(offset, seen.values.shape), seen.weighted(1.0 * seen.seen)
    for i in np.flatnonzero(seen.counted):
        counts, shift, weight = (x[weights[:, i] > 0, i] for x in (seen.values, shifts, weights))
        if not len(counts):
            found.append((0.0, 1.0, 1.0, 1.0))
            continue
        centre = np.log(weight @ counts + 0.5) - special.logsumexp(shift, b=weight)
        # Half an event is added at the usual rate, and rare events then look no steadier than luck.
        expected = np.exp(centre + shift)
        logs, luck = np.log((counts + 0.5) / (expected + 0.5)), 1 / (1 + expected.mean())
        _, spread, shock = _of_values(logs, 0 * logs, inputs.period[weights[:, i] > 0])
        found.append((centre, max(spread, 1.0), np.clip(shock, luck**0.5, 1.0), logs.var() + luck))
    return np.transpose(found)


def _of_values(values: Array, sides: Array, period: Array) -> tuple[float, float, float]:
    """`sides` are 1 or -1 where the latent variable lies above or below the value, and else 0."""
    order = np.lexsort((np.sin(1e3 * values), period))  # a period's rows have none of their own
    order = order[~np.isnan(values[order])]
    if not len(seen := values[order]):
        return 0.0, 1.0, 1.0
    spread = seen.std() or abs(seen[0]) or 1.0
    step = np.diff(seen).std() if len(seen) > 2 else 0.0
    shift, stretch = censored.latent_moments((seen - seen.mean()) / spread, sides[order])
    shock = min(3 * step, spread) or spread
    return seen.mean() + shift * spread, stretch * spread, stretch * shock
