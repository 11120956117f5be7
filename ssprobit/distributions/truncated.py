"""Exact draws from a normal distribution on the positive orthant, within a budget."""

import math
from collections.abc import Callable

import numpy as np

from ssprobit.distributions import tilting
from ssprobit.exceptions import BudgetError
from ssprobit.runtime import interrupts, parallel, triangular
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_positive
from ssprobit.runtime.types import Array

BUDGET = 300.0
CHUNK = 125
SECONDS_PER_CALL = 0.05  # of a kernel, after which a worker looks up

# Seconds on one core of a 2.6 GHz machine. Fixed rates make a refusal the same everywhere.
PER_COORDINATE, PER_PRODUCT, _SET_UP_PER_CUBE = 3e-8, 2e-10, 1e-9
_PILOT_PROPOSALS = 256
_FIRST_PILOT_SIZE = 400
OVERRUN = 20  # how far the sampler may outrun the pilot's estimate before it stops


class TruncatedNormal:
    """N(mean, cov) given that every coordinate is positive, and below its width if it has one."""

    def __init__(
        self, mean: Array, cov: Array, pilots: int = _PILOT_PROPOSALS, widths: Array | None = None
    ) -> None:
        self.mean, self.size = mean, len(mean)
        self.tilting = tilting.tilt(mean, cov, widths)
        survival = np.zeros((pilots, self.size + 1))
        pilot = np.empty((pilots, self.size))
        tilting.fill_survival(self.tilting, parallel.stream(0), np.empty(self.size), pilot)
        survival[:, 1:] = np.minimum(pilot, 0.0)
        self.log_acceptance = float(np.logaddexp.reduce(survival[:, -1])) - math.log(pilots)
        steps = PER_COORDINATE + PER_PRODUCT * np.arange(self.size + 1)
        self.seconds_per_proposal = float((np.exp(survival).mean(axis=0) * steps).sum())

    def seconds(self, nsim: int, size: float) -> float:
        """Estimate the cost of `nsim` draws, extrapolated to a problem of `size` coordinates."""
        growth = size / max(self.size, 1)
        proposals = nsim * math.exp(min(-growth * self.log_acceptance, 600.0))
        return proposals * self.seconds_per_proposal + _set_up_seconds(size)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count` draws."""
        values = np.empty((count, self.size))
        packed = self.tilting.packed()
        shocks = np.empty(self.size)
        limit = int(min(OVERRUN * (count + 5) * math.exp(-self.log_acceptance), 2.0**62))
        accepted, proposed, stride = 0, 0, int(SECONDS_PER_CALL / self.seconds_per_proposal) + 1
        while accepted < count:
            interrupts.stop_if_abandoned()
            if proposed > limit:
                raise overrun_error()
            more, tried = tilting.fill_accepted(packed, rng, stride, shocks, values[accepted:])
            accepted, proposed = accepted + more, proposed + tried
        return (values * self.tilting.scale)[:, np.argsort(self.tilting.order)]

    def regression(self, cross: Array) -> Array:
        """Return the coefficients on these coordinates of variables with covariance `cross`."""
        order, scale = self.tilting.order, self.tilting.scale
        out = np.empty(cross.shape)
        out[:, order] = triangular.solve_factored(
            self.tilting.loading * scale[:, None], cross[:, order]
        )
        return out


def overrun_error() -> BudgetError:
    return BudgetError(
        "Exact sampling accepted far fewer proposals than its pilot predicted, and stopped. Use "
        "an approximation or MCMC instead."
    )


def within_budget(
    leading: Callable[[int], tuple[Array, Array]],
    size: int,
    nsim: int,
    budget: float,
    alternatives: str,
) -> TruncatedNormal:
    """Return the sampler, or raise `BudgetError` if `nsim` draws would cost too much.

    `leading(k)` returns the mean and covariance of the first k of `size` coordinates.
    Acceptance falls exponentially with size, so pilots on growing parts refuse hopeless requests
    before anything large is built.
    """
    budget = check_positive("budget", budget)
    part = min(size, _FIRST_PILOT_SIZE)
    while True:
        sampler = TruncatedNormal(*leading(part))
        whole = sampler.size == size
        estimate = sampler.seconds(nsim, size)
        # The rest may be much easier than the part, so count only a quarter of it.
        least = max(sampler.seconds(nsim, part + (size - part) / 4), _set_up_seconds(size))
        if not (estimate if whole else least) <= budget:
            exponent = sampler.log_acceptance * size / max(sampler.size, 1) / math.log(10)
            raise BudgetError(
                f"{nsim:,} exact draws given {size:,} observations would take an estimated "
                f"{duration(estimate)} of one core, at an acceptance rate near "
                f"1e{round(exponent)}. The budget is {budget:g} seconds. Raise budget=, ask for "
                f"fewer draws, or {alternatives}."
            )
        if whole:
            return sampler
        check_memory(6.0 * size**2, f"Exact draws given {size:,} rows", f"Instead, {alternatives}.")
        part = min(size, 2 * sampler.size)


def _set_up_seconds(size: float) -> float:
    return _SET_UP_PER_CUBE * float(size) ** 3


def duration(seconds: float) -> str:
    if seconds > 3e13:
        return "million years or more"
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600)):
        if seconds > 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:,.0f} seconds" if seconds >= 10 else f"{seconds:.2g} seconds"
