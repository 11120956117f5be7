"""What a parameter declares about itself, which is all that estimation knows of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial

from ssprobit.specification import priors
from ssprobit.specification.parameters.transforms import Linear, Square, Transform
from ssprobit.specification.priors import Prior


class Role(Enum):
    VARIANCE = "variance"  # of a shock or of a first state. It may be zero.
    NOISE = "noise"  # the variance of a series' own noise
    PERSISTENCE = "persistence"  # how much of itself a state keeps
    LAG = "lag"  # any other coefficient of a stationary autoregression
    FREQUENCY = "frequency"
    CORRELATION = "correlation"
    LOADING = "loading"
    COEFFICIENT = "coefficient"  # of a regressor, or a mean
    CUT = "cut"
    OTHER = "other"


VARIANCES = frozenset({Role.VARIANCE, Role.NOISE})
# Multiplying the latent variable by a constant multiplies these by it, and variances by its square.
IN_LATENT_UNITS = frozenset({Role.LOADING, Role.COEFFICIENT, Role.CUT})
_BETWEEN_LIMITS = frozenset({Role.PERSISTENCE, Role.LAG, Role.FREQUENCY, Role.CORRELATION})


@dataclass(frozen=True, eq=False)
class Parameter:
    """Start values, transforms and priors speak of a typical step of time, and not of one unit."""

    name: str
    role: Role
    start: float = 0.0
    prior: Callable[[], Prior] | None = None  # made when asked for, since SciPy is slow to
    transform: Transform | None = None  # None where several parameters are mapped together
    # For a variance: the value at which its shock moves the signal as much as the noise does; the
    # power of it that the shock's variance is; and whether it grows with the length of a step.
    equal_to_noise: float = math.nan
    power: float = 1.0
    accumulates: bool = False
    # For a persistence: the variances of its states' shocks, or else the loadings on its states.
    # For a correlation: the two variances, if they are parameters.
    partners: tuple[str, ...] = ()
    limits: tuple[bool, bool] | None = None  # see `has_limit`; by default the role decides

    def has_limit(self, coordinate: float) -> bool:
        """Whether the parameter stays finite as its coordinate grows in this one's direction."""
        both = self.role in _BETWEEN_LIMITS
        below, above = self.limits or (both or self.role is Role.CUT, both)
        return below if coordinate < 0 else above

    def scaled(self, value: float, factor: float) -> float:
        """Return the value at which a shock's variance is `factor` times that at `value`."""
        return value * factor ** (1 / self.power)

    def at_share(self, share: float) -> float:
        """Return the value at which a shock's variance is this share of the noise's."""
        return self.scaled(self.equal_to_noise, share)

    def share(self, value: float) -> float:
        """Undo `at_share`."""
        return abs(value / self.equal_to_noise) ** self.power


def variance(
    name: str,
    *,
    unit: float,
    start: float,
    usual_sd: float,
    equal_to_noise: float,
    accumulates: bool = False,
    role: Role = Role.VARIANCE,
) -> Parameter:
    """Return ``sigma2.<name>``, whose root is searched in multiples of `unit`.

    `start` is in those multiples too. `usual_sd` is the root's prior mean.
    """
    return Parameter(
        f"sigma2.{name}",
        role,
        float(start * unit**2),
        partial(priors.drift, usual_sd),
        Square(float(unit)),
        float(equal_to_noise),
        accumulates=accumulates,
    )


def coefficient(name: str, usual: float, sd: float, origin: float, unit: float) -> Parameter:
    """Return a coefficient with a normal prior, which is searched in some unit from an origin."""
    prior, transform = partial(priors.normal, sd, usual), Linear(float(origin), float(unit))
    return Parameter(name, Role.COEFFICIENT, float(usual), prior, transform)
