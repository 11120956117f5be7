"""What start values and default priors follow: where the latent series lie, and their steps."""

from typing import NamedTuple

import numpy as np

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

    @classmethod
    def of(cls, inputs: Inputs, call: ConstructorCall) -> "Scales":
        """Return the scales of the model's first sample."""
        measured, steps = inputs.reading.measured, inputs.time_steps[:-1]
        offset = inputs.extras.get("offset", np.zeros(1))
        offset = offset.reshape(len(offset), -1)
        gap = call.first_sample("gap", lambda: float(np.median(steps)) if len(steps) else 1.0)
        level = call.first_sample("offset_level", lambda: averages.medians(offset))
        found = np.array([np.zeros(len(measured)) - level, *np.ones((2, len(measured)))])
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
        return cls(measured, centre, spread, shock, inputs.reading.step_variance, gap)

    @property
    def origin(self) -> Array:
        """The level from which a search counts: a measured series' centre, and else zero."""
        return self.centre * self.measured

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
