"""The density of a combination s of the states, beyond EP's normal q (Cseke and Heskes 2011).

    p(s) ∝ q(s) E[ Π_k t_k(x_k) / site_k(x_k) | s ]

t_k is the likelihood of the signal x_k. The expectation is taken one signal after another, and each
moves the later ones as a renewed site would. As a plain product it would count a run of like
outcomes many times over, and halve a tail. It is exact for one static state.

Under q, cov(x_j, x_k) = g_k' Φ h_j for j < k. Here h_j is the filter's gain after site j, and Φ is
the product of the filter's steps between them. So a pass costs what a Kalman filter does. These are
helpers of kernels.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions.families import intervals, laws, powers
from ssprobit.inference.ep import correction, sweep
from ssprobit.inference.gaussian import moments, steps
from ssprobit.inference.gaussian.chain import Bounds, Chain, Sites
from ssprobit.inference.gaussian.kalman import Trace
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, subroutine, unsigned
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array

_APART = 0.05  # copies times their signal's variance, below which they hardly inform each other
_LEAST_REMAINDER = 1e-12  # of a signal's precision, without its own site


class Solved(NamedTuple):
    """A chain under some sites."""

    chain: Chain
    bounds: Bounds
    sites: Sites
    trace: Trace


class Signals(NamedTuple):
    """Each observation's, under q."""

    stage: Array
    pull: Array  # g
    mean: Array
    variance: Array
    skew: Array  # κ of all the copies
    slope: Array  # on the standardised s, or zero if that is negligible

    @classmethod
    def blank(cls, chain: Chain, is_wanted: bool) -> "Signals":
        stage = np.arange(len(chain.first) - 1).repeat(np.diff(chain.first) * is_wanted)
        return cls(stage, np.empty((len(stage), len(chain.mean))), *np.zeros((4, len(stage))))


@subroutine
def describe(solved: Solved, start: int, end: int, signals: Signals, work: Work) -> None:
    """Fill the signals of some stages, after which there are no data, but for their slopes."""
    chain, bounds, sites, trace = solved
    steps.clear_backward(work)
    moments.pass_stage(chain, sites, trace, len(chain.step), trace.mean[:0], work)
    for t in range(end - 1, start - 1, -1):
        for back in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            k = unsigned(back)
            look = moments.look_at(chain, sites, trace, k, work)
            for i in range(len(work.axis)):
                signals.pull[k, i] = look.shrink * (look.widening * work.loading[i] - work.gain[i])
            precision, bare = sites.precision[k], look.bare_variance
            copies = sweep.copies(bounds, k)
            wider = bare / (1 + (1 - 1 / copies) * precision * bare)
            cavity = look.mean - wider * look.residual / copies, wider
            signals.mean[k], signals.variance[k] = look.mean, bare / (1 + precision * bare)
            signals.skew[k] = copies * correction.skew_of_copy(bounds, k, precision, cavity)
            steps.pass_back(look, 0.0, 0.0, work)
        if t > start:
            steps.retreat(chain, t - 1, work)


@subroutine
def log_density(solved: Solved, signals: Signals, window: Array, score: float, work: Work) -> float:
    """Return it at a standardised s, from the first to the last observation of a window.

    The renewed sites have moved a signal's mean by g'f + slope φ, and taken from its variance the
    quadratic form of (g, slope) in [[S, v], [v', σ]].
    """
    (chain, _, sites, trace), work = solved, local_work(work)
    p, z, reach, f, v, s = work.axis, work.loading, work.gain, work.mean, work.score, work.curvature
    steps.clear_backward(work)
    la.clear(p, f)
    total, phi, sigma, t = -0.5 * score * score, 0.0, 0.0, signals.stage[window[0]]
    for position in range(window[0], window[1] + 1):
        k = unsigned(position)
        for stage in range(t, signals.stage[k]):
            steps.transform(chain, chain.transition, stage, f, work)
            steps.transform(chain, chain.transition, stage, v, work)
            steps.transform_both_sides(chain, chain.transition, stage, s, work)
        t, g, u, slope = signals.stage[k], signals.pull[k], trace.gain[k], signals.slope[k]
        for i in range(len(p)):
            reach[i] = -la.dot(p, s[i], g) - slope * v[i]
        own = -slope * (1 + sigma) - la.dot(p, v, g)
        mean = signals.mean[k] + slope * (score + phi) + la.dot(p, g, f)
        variance = max(signals.variance[k] + la.dot(p, g, reach) + slope * own, 0.0)

        steps.load(chain, k, work)
        shrink = 1 / (1 + sites.precision[k] * trace.variance[k])
        damped = sites.precision[k] * shrink
        la.add(p, reach, shrink - damped * la.dot(p, z, reach), u)
        la.add(p, f, -damped * la.dot(p, z, f), u)
        la.add(p, v, -damped * la.dot(p, z, v), u)
        la.deflate(p, s, damped, u, z, work.vector)
        if slope != 0:
            log_factor, tighter, pull = _renewed(solved, k, mean, variance)
            total, phi, sigma = total + log_factor, phi + pull * own, sigma + tighter * own * own
            la.add(p, f, pull, reach)
            la.add(p, v, tighter * own, reach)
            la.add_outer(p, s, tighter, reach)
    return total


@inline
def _renewed(solved: Solved, k: int, mean: float, variance: float) -> tuple[float, float, float]:
    """Return log E[t / site] for a normal signal, and what the ratio does to whatever it informs.

    That loses the second result times their covariance squared, and moves by the third times it.
    """
    precision, shift = solved.sites.precision[k], solved.sites.shift[k]
    widening = 1 / max(1 - precision * variance, _LEAST_REMAINDER)
    centre, bare = (mean - shift * variance) * widening, variance * widening
    log_mass, new, lean = tilted(solved.bounds, k, centre, bare)
    old_lean = shift - precision * centre
    of_site = steps.log_site_integral(precision, old_lean, 0.0, bare)
    of_site += centre * (shift - 0.5 * precision * centre)
    tighter, shrink = new - precision, 1 / (1 + (new - precision) * variance)
    pull = lean - old_lean - tighter * (mean - centre)
    return log_mass - of_site, tighter * shrink, pull * shrink


@subroutine
def tilted(bounds: Bounds, k: int, mean: float, variance: float) -> tuple[float, float, float]:
    """Return log E[t] for a normal signal, and the matching site's precision and slope there."""
    sign, weight = bounds.sign[k], intervals.at(bounds.weight, k)
    width, count = intervals.at(bounds.width, k), powers.value(weight)
    is_probit = laws.is_of(laws.at(bounds.law, k), laws.PROBIT)
    if is_probit and (count == 1 or max(count, 1.0) * variance < _APART):
        scale = 1 / np.sqrt(1 + variance)
        log_mass = intervals.log_mass(sign * mean * scale, intervals.scaled(width, scale))
        precision, shift = sweep.matching_site(sign, width, mean, variance)
        lean = shift - precision * mean
        if count != 1:  # the copies share one site, whose integral is no power of one copy's
            log_mass = count * (log_mass - steps.log_site_integral(precision, lean, 0.0, variance))
            log_mass += steps.log_site_integral(count * precision, count * lean, 0.0, variance)
        return log_mass, count * precision, count * lean
    found = sweep.tilted_whole(bounds, k, mean, variance)
    precision = found.curvature / found.shrinkage
    return found.log_mass, precision, sign * found.slope * (1 + precision * variance)
