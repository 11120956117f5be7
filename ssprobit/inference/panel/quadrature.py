"""Exact likelihoods and moments of units that have one static effect, given the shared unknowns."""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions.families import intervals, laws, powers
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.inference.gaussian.chain import Bounds, Sites
from ssprobit.inference.panel.by_unit import UnitSolve
from ssprobit.runtime.compiled import inline, kernel_costing, unsigned
from ssprobit.runtime.types import Array

# The trapezoidal rule errs by about 1e-7 with steps of so many deviations. They must resolve the
# edge that a run of one outcome makes, but a huge variance must not call for thousands of them.
_STEP, _FINEST_STEP = 1.1, 0.04
_NEGLIGIBLE = 15.0  # the fall in log density past which nothing counts
_OPERATIONS = 400  # for an observation


class Posteriors(NamedTuple):
    """Of each unit's effect."""

    mean: Array
    variance: Array
    slopes: Array  # of the log-likelihood, in each observation's signal


class Units(NamedTuple):
    """Observation k has the signal offset + loading u, where u ~ N(0, variance) is its unit's."""

    edges: Array  # (units + 1,): where each one's observations begin
    loading: Array
    bounds: Bounds
    variance: float

    def sums(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self.edges[:-1])

    def repeated(self, values: Array) -> Array:
        return values.repeat(np.diff(self.edges))

    def under(self, sites: Sites, offset: Array) -> Posteriors:
        """Return the normal posteriors that some sites give."""
        pull = sites.shift - sites.precision * offset
        variance = 1 / (1 / self.variance + self.sums(sites.precision * self.loading**2))
        mean = variance * self.sums(pull * self.loading)
        return Posteriors(
            mean, variance, pull - sites.precision * self.loading * self.repeated(mean)
        )

    def exact(self, solve: UnitSolve, offset: Array) -> tuple[Array, Posteriors]:
        """Return the log-likelihoods and the true posteriors, on grids that a solve guides."""
        found, logs = self.under(solve.space.sites, offset), np.empty(len(self.edges) - 1)
        slopes = np.empty(len(offset))
        solve.on_batches(lambda batch: _integrate(self, batch.units, offset, slopes, logs, found))
        return logs, found


@kernel_costing(3.0, lambda units, *_: _OPERATIONS * len(units.loading))
def _integrate(
    units: Units, which: tuple[int, int], offset: Array, slopes: Array, logs: Array, out: Posteriors
) -> None:
    """Walk from each mean in `out` outwards on both sides, and replace `out` by the truth."""
    for unit in range(which[0], which[1]):
        start, stop = unsigned(units.edges[unit]), unsigned(units.edges[unit + 1])
        trials, steepest, centre, sd = 1.0, 0.0, out.mean[unit], np.sqrt(out.variance[unit])
        for k in range(start, stop):
            trials += powers.value(intervals.at(units.bounds.weight, k))
            steepest, out.slopes[k] = max(steepest, abs(units.loading[k])), 0.0
        edge = 1 / (steepest * np.sqrt(1 + 2 * np.log(trials)))
        step = max(_STEP * min(sd, edge), _FINEST_STEP * sd)
        top = mass = first = second = 0.0
        for side in (1, -1):
            gap, rise = 0.0 if side > 0 else -step, 0.0
            while rise > -_NEGLIGIBLE:
                log_density = _log_density(units, offset, start, stop, centre + gap, slopes)
                top = log_density if gap == 0 else top
                rise = log_density - top
                height = np.exp(rise)
                mass, first, second = mass + height, first + height * gap, second + height * gap**2
                for k in range(start, stop):
                    out.slopes[k] += height * slopes[k]
                gap += side * step
        for k in range(start, stop):
            out.slopes[k] /= mass
        out.mean[unit], out.variance[unit] = (
            centre + first / mass,
            second / mass - (first / mass) ** 2,
        )
        logs[unit] = top + np.log(mass * step / np.sqrt(units.variance)) - LOG_ROOT_2PI


@inline
def _log_density(
    units: Units, offset: Array, start: int, stop: int, effect: float, slopes: Array
) -> float:
    """Return the log density of an effect and a unit's outcomes. Fill in the signals' slopes."""
    total, bounds = -0.5 * effect**2 / units.variance, units.bounds
    for k in range(start, stop):
        signal, sign = offset[k] + units.loading[k] * effect, bounds.sign[k]
        width, weight = intervals.at(bounds.width, k), powers.value(intervals.at(bounds.weight, k))
        log_mass, slope, _ = laws.summary(sign * signal, width, laws.at(bounds.law, k))
        total, slopes[k] = total + weight * log_mass, weight * sign * slope
    return total
