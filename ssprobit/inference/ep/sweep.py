"""EP's sweep (Anceschi, Fasano and Rebaudo 2023), at O(p²) time and O(p) memory an observation.

A Kalman filter runs forward on the sites. The smoother's backward pass then renews each site as
it meets it, and carries the change on in r and N.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from ssprobit.distributions.families import intervals, laws, powers
from ssprobit.distributions.families.intervals import Width
from ssprobit.distributions.families.powers import Weight
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.inference.gaussian import deferred, free_mean, kalman, moments, steps
from ssprobit.inference.gaussian.chain import Bounds, Chain, Sites
from ssprobit.inference.gaussian.free_mean import FreeMean
from ssprobit.inference.gaussian.kalman import Trace
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, subroutine, unsigned
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array, Index

_MOST_INNER_STEPS = 10_000  # a billion trials of one outcome under a wide prior take thousands
Pair: TypeAlias = tuple[float, float]


class Space(NamedTuple):
    """What sweeps work on. A site is the product of those of an observation's copies.

    One that `is_whole` has one copy. A point's site is its density, and its cavity's mean is kept
    at the point, so that `log_evidence` measures from there.
    """

    cavity: Array  # (observations, 2): the mean and variance that one copy meets
    trace: Trace
    sites: Sites
    work: Work
    released: Work  # the belief in `work` without the tempering of its prior
    doubt: Array | None = None  # what states outside the chain add to each cavity's variance

    def in_general(self) -> "Space":
        return self._replace(doubt=np.zeros(1)) if self.doubt is None else self


def new_space(form: ScalarForm, sites: Sites) -> Space:
    chain = form.tempered
    work = kalman.first_belief(chain)
    released = work if chain is form.chain else kalman.first_belief(chain)
    cavity = np.zeros((len(chain.line), 2))
    return Space(cavity, kalman.trace_space(chain), form.with_release(sites), work, released)


@inline
def matching_site(sign: float, width: Width, mean: float, variance: float) -> tuple[float, float]:
    """Return the site that gives N(mean, variance) the moments that the outcome would give it."""
    inverse_sd = 1 / np.sqrt(1 + variance)
    reach = intervals.scaled(width, inverse_sd)
    hazard, level, spread = intervals.moments(sign * mean * inverse_sd, reach)
    weight = 1 / (1 + variance * spread)
    precision = intervals.curvature(hazard, level, spread, reach) * weight
    return precision, precision * mean + sign * hazard * weight * (1 + variance) * inverse_sd


@inline
def is_whole(bounds: Bounds, k: Index) -> bool:
    return powers.is_whole(intervals.at(bounds.weight, k), laws.at(bounds.law, k))


@inline
def copies(bounds: Bounds, k: Index) -> float:
    return powers.copies(intervals.at(bounds.weight, k), laws.at(bounds.law, k))


@inline
def tilted_whole(bounds: Bounds, k: Index, mean: float, variance: float) -> powers.Tilted:
    """Return the moments of the signal times its sign."""
    width, weight = intervals.at(bounds.width, k), intervals.at(bounds.weight, k)
    return powers.tilted(bounds.sign[k] * mean, variance, width, weight, laws.at(bounds.law, k))


@inline
def _whole_site(bounds: Bounds, k: Index, mean: float, variance: float) -> Pair:
    sign, tilted = bounds.sign[k], tilted_whole(bounds, k, mean, variance)
    precision = tilted.curvature / tilted.shrinkage
    return precision, precision * mean + sign * tilted.slope * (1 + precision * variance)


@inline
def _move(precision: float, shift: float, mean: float, variance: float) -> float:
    """Return the square of what a change of site does to a signal, in its standard deviations."""
    return max((precision * variance) ** 2, (shift - precision * mean) ** 2 * variance)


@subroutine
def _iterate(
    sign: float, width: Width, count: float, bare: Pair, site: Pair, tol: float, cavity: Array
) -> tuple[Pair, bool]:
    """Return the product of the one site that so many copies share, and whether it settled."""
    (mean, variance), precision, shift = bare, site[0] / count, site[1] / count
    damping, last = 1.0, 0.0
    for _ in range(_MOST_INNER_STEPS):
        shrink = 1 / (1 + (count - 1) * precision * variance)
        cavity[0], cavity[1] = (mean + (count - 1) * shift * variance) * shrink, variance * shrink
        tighter, pull = matching_site(sign, width, cavity[0], cavity[1])
        tighter, pull = tighter - precision, pull - shift
        # Many copies that all move at once overshoot, which shows as a change of direction.
        damping = damping * 0.5 if tighter * last < 0 else min(1.1 * damping, 1.0)
        precision, shift, last = precision + damping * tighter, shift + damping * pull, tighter
        if count**2 * _move(tighter, pull, cavity[0], cavity[1]) < tol:
            return (count * precision, count * shift), True
        if np.isnan(precision + shift):  # rounding has spoilt it, and no more steps can help
            break
    return (count * precision, count * shift), False


@subroutine
def _settle_copies(
    sign: float, width: Width, count: Weight, k: Index, bare: Pair, sites: Sites, cavity: Array
) -> bool:
    """Give an observation's copies one site, as they would have in the end.

    Where that fails from the present site, or there is none, the copies are let in by stages.
    """
    if count is None:
        return True
    site, settled, tol = (sites.precision[k], sites.shift[k]), False, 1e-18 + 1e-26 * count
    if site[0] > 0:
        site, settled = _iterate(sign, width, count, bare, site, tol, cavity)
    if not settled:
        site, some = matching_site(sign, width, bare[0], bare[1]), 4.0
        while some < count:
            site, some = _iterate(sign, width, some, bare, site, 0.1, cavity)[0], 4 * some
        site, settled = _iterate(sign, width, count, bare, site, tol, cavity)
    sites.precision[k], sites.shift[k] = site
    return settled


@inline
def _match(bounds: Bounds, k: Index, mean: float, variance: float, space: Space) -> bool:
    """Renew a site, given its signal's moments without it. Return whether that succeeded."""
    sites, cavity = space.sites, space.cavity[k]
    sign, weight = bounds.sign[k], intervals.at(bounds.weight, k)
    width = intervals.at(bounds.width, k)
    cavity[0], cavity[1] = mean, variance
    if intervals.is_point(width):
        cavity[0], site = 0.0, (powers.value(weight), 0.0)
    elif is_whole(bounds, k):
        site = _whole_site(bounds, k, mean, variance)
    elif powers.value(weight) == 1:
        site = matching_site(sign, width, mean, variance)
    else:
        return _settle_copies(sign, width, weight, k, (mean, variance), sites, cavity)
    sites.precision[k], sites.shift[k] = site
    return True


@inline
def _with_doubt(variance: float, doubt: float | None) -> float:
    if doubt is None:
        return variance
    return variance + doubt


@subroutine
def assume(chain: Chain, bounds: Bounds, space: Space, start: int, stop: int) -> None:
    """Like `kalman.forward`, setting each site from those before it."""
    work, sites, trace, done = local_work(space.work), space.sites, space.trace, chain.first[start]
    steps.begin(space.work.mean, space.work.cov, work)
    for t in range(start, stop):
        if t > start:
            if chain.moves:
                done = kalman.catch_up(chain, sites, trace, done, chain.first[t], work)
            steps.advance(chain, t - 1, work)
        for k in range(unsigned(chain.first[t]), unsigned(chain.first[t + 1])):
            mean, variance = kalman.observe(chain, sites, trace, done, k, work)
            _match(bounds, k, mean, variance, space)
            done = kalman.absorb(chain, sites, trace, done, k, (mean, variance), work)
    kalman.catch_up(chain, sites, trace, done, chain.first[stop], work)
    steps.record(space.work.mean, space.work.cov, work)


@subroutine
def renew(chain: Chain, bounds: Bounds, space: Space, start: int, stop: int) -> float:
    """Carry r and N back through some stages, renewing their sites. Return the largest move."""
    change, work, sites = 0.0, local_work(space.work), space.sites
    trace, is_deferred = space.trace, deferred.applies(chain.batch)
    low = high = chain.first[stop]  # the batch at hand, if updates are deferred
    steps.copy_backward(space.work, work)
    for t in range(stop - 1, start - 1, -1):
        for back in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            k = unsigned(back)
            precision, shift = sites.precision[k], sites.shift[k]
            if is_deferred:
                if back < low:
                    high = back + 1
                    low = max(high - deferred.BATCH, chain.first[t if chain.moves else start])
                    deferred.look_ahead(chain.batch, trace.gain[low:high], work)
                steps.load(chain, k, work)
                la.copy(work.axis, work.matrix[back - low], work.gain)
                mean, variance = trace.mean[k], trace.variance[k]
                look = steps.look_with(mean, variance, trace.gain[k], precision, shift, work)
            else:
                look = moments.look_at(chain, sites, trace, k, work)
            bare = look.bare_variance
            whole = _with_doubt(bare, intervals.at(space.doubt, k))
            if not _match(bounds, k, look.mean - whole * look.residual, whole, space):
                change = math.inf
            tighter, pull = sites.precision[k] - precision, sites.shift[k] - shift
            scale = (1 + precision * bare) / (1 + sites.precision[k] * bare)
            terms = steps.pass_score(
                look, scale * tighter, scale * (pull - tighter * look.mean), work
            )
            if is_deferred:
                deferred.pass_back(
                    chain.batch, chain, back, trace.gain[low : back + 1], terms, work
                )
                if back == low:
                    deferred.finish(chain.batch, trace.gain[low:high], work)
            else:
                la.add_pair(work.axis, work.curvature, work.loading, work.gain, terms)
            change = max(change, _move(tighter, pull, look.mean, whole / (1 + precision * whole)))
        if t > start:
            steps.retreat(chain, t - 1, work)
    steps.copy_backward(work, space.work)
    return np.sqrt(change)


@inline
def release(chain: Chain, space: Space) -> None:
    """Bring `space.released` up to date. Where the prior is not tempered, it is `space.work`."""
    last = len(chain.step)
    if chain.first[last + 1] > chain.first[last]:
        steps.begin(space.work.mean, space.work.cov, space.released)
        kalman.forward(chain, space.sites, space.trace, last, last + 1, space.released)


@subroutine
def turn_back(chain: Chain, space: Space) -> None:
    """Set r and N to their values after the last observation."""
    steps.clear_backward(space.work)
    last = len(chain.step)
    moments.pass_stage(chain, space.sites, space.trace, last, space.trace.mean[:0], space.work)


@subroutine
def settle(
    chain: Chain,
    bounds: Bounds,
    space: Space,
    stages: tuple[int, int],
    first: tuple[Array, Array],
    free: FreeMean | None,
    tol: float,
    most: int,
) -> tuple[int, bool]:
    """After a forward pass from the belief `first`, sweep back and forth until the sites settle.

    `free` may move that belief's mean. Returns the number of sweeps, and whether they settled.
    """
    start, stop = stages
    for count in range(most):
        turn_back(chain, space)
        change = renew(chain, bounds, space, start, stop)
        change = max(change, free_mean.improve(free, space.work, len(chain.line), tol))
        steps.begin(first[0], first[1], space.work)
        kalman.forward(chain, space.sites, space.trace, start, stop, space.work)
        release(chain, space)
        if change <= tol:
            return count + 1, True
    return most, False


@subroutine
def log_evidence(chain: Chain, bounds: Bounds, space: Space, start: int, stop: int) -> float:
    """Return some stages' terms of EP's log-likelihood.

    The terms of many trials would dwarf their sum. So each site is measured from its cavity's mean,
    and those of one signal, whose slopes all but cancel, are pooled before they meet its belief.
    """
    total, trace = 0.0, space.trace
    for t in range(start, stop):
        precision = slope = 0.0
        for back in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            k = unsigned(back)
            centre, tight = space.cavity[k, 0], space.sites.precision[k]
            lean = space.sites.shift[k] - tight * centre
            if k < len(bounds.sign):
                total += log_scale(bounds, k, tight, lean, space.cavity[k])
            precision, slope = precision + tight, slope + lean
            if back > chain.first[t] and _share_a_signal(chain, back - 1, back):
                gap = space.cavity[back - 1, 0] - centre
                total, slope = (
                    total + gap * (slope - 0.5 * precision * gap),
                    slope - precision * gap,
                )
            else:
                mean, variance = trace.mean[k] - centre, trace.variance[k]
                total += steps.log_site_integral(precision, slope, mean, variance)
                precision = slope = 0.0
    return total


@inline
def log_scale(
    bounds: Bounds, k: Index, precision: float, slope: float, cavity: Array | Pair
) -> float:
    """Return the log of the factor that gives a site its outcome's probability under the cavity."""
    weight, width = intervals.at(bounds.weight, k), intervals.at(bounds.width, k)
    if intervals.is_point(width):
        return -powers.value(weight) * LOG_ROOT_2PI
    count, mean, sd = copies(bounds, k), bounds.sign[k] * cavity[0], np.sqrt(1 + cavity[1])
    own = steps.log_site_integral(precision / count, slope / count, 0.0, cavity[1])
    if is_whole(bounds, k):
        return tilted_whole(bounds, k, cavity[0], cavity[1]).log_mass - own
    return count * (intervals.log_mass(mean / sd, intervals.scaled(width, 1 / sd)) - own)


@inline
def _share_a_signal(chain: Chain, j: int, k: int) -> bool:
    return chain.line[j] == chain.line[k] and chain.offset[j] == chain.offset[k]
