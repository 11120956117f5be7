"""The skewed marginals of states, by the factorised correction of Cseke and Heskes (2011).

    p(s) ∝ q(s) Π_k E[ t_k(x_k) / site_k(x_k) | s ]

q is EP's normal posterior, and t_k the likelihood of the signal x_k. It is exact for one static
state. Each s joins the chain as a probe: an observation whose site says nothing.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions import grids
from ssprobit.distributions.families import intervals, powers
from ssprobit.inference.ep import correction, sweep
from ssprobit.inference.ep.ep_smoother import FixedPoint
from ssprobit.inference.ep.sweep import Space
from ssprobit.inference.gaussian import kalman, moments, steps
from ssprobit.inference.gaussian.chain import Bounds, Chain, Sites, constant
from ssprobit.inference.gaussian.kalman import Trace
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel_costing, subroutine, unsigned
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array

# The skewness of some signal at which to look, and that of a marginal at which to correct it. The
# end of a 95% interval moves by half of it, in deviations.
_WORTH_A_LOOK, _WORTH_CORRECTING = 0.4, 0.15
_SCORES = np.linspace(-8.0, 8.0, 49)  # the grid, in EP's deviations
_FELT, _QUIET_RUN = 0.05, 50  # a correlation, and the observations below it that end a walk
_PROBES_IN_A_WINDOW = 40  # that are corrected, among the periods that one of them feels
_PROBED_PERIODS, _LONGEST_STRIDE, _MOST_PROBES = 300, 8, 50_000


class Shapes(NamedTuple):
    """For each combination of the states, some periods and its log densities at `_SCORES` there."""

    periods: list[Array]
    logs: list[Array]
    wanted: Array  # the periods to report on

    def stretch(self) -> Array:
        """Return the true deviations over EP's, (periods, combinations)."""
        return self._between([grids.deviation(_SCORES, each) for each in self.logs])

    def quantile(self, level: float) -> Array:
        """Return how far a quantile lies from EP's mean, in EP's deviations."""
        return self._between([grids.quantile(_SCORES, each, level) for each in self.logs])

    def _between(self, values: list[Array]) -> Array:
        pairs = zip(self.periods, values, strict=True)
        return np.transpose([np.interp(self.wanted, *each) for each in pairs])


class _Signals(NamedTuple):
    """Those of a probed chain's observations, under q."""

    source: Array  # each one's position among the real ones, or -1
    stage: Array
    pull: Array  # (observations, p): g, whose product with what reaches it is their covariance
    mean: Array
    variance: Array
    skew: Array  # κ of all the copies


def is_skewed(point: FixedPoint) -> bool:
    return point.form.chain.columns is None and correction.of(point).skewness > _WORTH_A_LOOK


def of(point: FixedPoint, weights: Array, wanted: Array) -> Shapes:
    """Return the shapes of `weights` @ state in some periods, which are in order."""
    form, k = point.form, len(weights)
    stride = min(len(wanted) // _PROBED_PERIODS + 1, _LONGEST_STRIDE)
    stride = max(stride, len(wanted) * k // _MOST_PROBES)
    probed = np.unique(np.r_[wanted[::stride], wanted[-1]])
    moves = np.count_nonzero(weights[:, ~form.system.dynamics.static_states], axis=1)
    periods = [probed if each else probed[-1:] for each in moves]
    combination = np.arange(k).repeat([len(each) for each in periods])
    directions = weights @ form.own_means(np.eye(len(form.tempered.mean))).T
    stages = np.arange(form.nstages)[form.closing][np.concatenate(periods)]
    chain, sites, source, places = _probed(point, directions, combination, stages)

    count, p, work = len(source), len(chain.mean), steps.work_space(chain)
    stage = np.arange(len(chain.first) - 1).repeat(np.diff(chain.first))
    signals = _Signals(source, stage, np.empty((count, p)), *np.zeros((3, count)))
    trace, logs = kalman.traced(chain, sites), np.full((len(places), len(_SCORES)), np.nan)
    probes = np.c_[places, combination]
    real = form.bounds, point.space
    _correct(chain, sites, trace, *real, signals, probes, _SCORES, logs, np.zeros(count), work)
    is_done = ~np.isnan(logs[:, 0])
    own = [combination == j for j in range(k)]
    periods = [each[is_done[mine]] for each, mine in zip(periods, own, strict=True)]
    return Shapes(periods, [logs[mine & is_done] for mine in own], wanted)


def _probed(
    point: FixedPoint, directions: Array, combination: Array, stages: Array
) -> tuple[Chain, Sites, Array, Array]:
    """Return the chain with a probe at the end of some stages, its sites, sources and probes."""
    chain, count = point.form.tempered, len(point.form.tempered.line)
    stage = np.arange(len(chain.first) - 1).repeat(np.diff(chain.first))
    order = np.argsort(np.r_[stage, stages], kind="stable")
    nothing, added = np.zeros(len(stages)), np.bincount(stages + 1, minlength=len(chain.first))
    probed = chain._replace(
        design=constant(np.vstack([chain.design, directions])),
        line=constant(np.r_[chain.line, len(chain.design) + combination][order], np.uint32),
        offset=constant(np.r_[chain.offset, nothing][order]),
        first=constant(chain.first + added.cumsum(), np.int64),
    )
    sites = Sites(*(np.r_[each, nothing][order] for each in point.space.sites))
    return probed, sites, np.where(order < point.form.count, order, -1), order.argsort()[count:]


@kernel_costing(5.0, lambda chain, *_: _PROBES_IN_A_WINDOW * len(_SCORES) * chain.operations / 10)
def _correct(
    chain: Chain,
    sites: Sites,
    trace: Trace,
    bounds: Bounds,
    space: Space,
    signals: _Signals,
    probes: Array,
    scores: Array,
    logs: Array,
    covs: Array,
    work: Work,
) -> None:
    """Fill a probe's `logs` unless it is near the last. `bounds` and `space` are the real ones'."""
    work, due = local_work(work), 0.0
    _describe(chain, sites, trace, bounds, space, signals, work)
    for i in range(len(probes)):
        own, combination = probes[i, 0], probes[i, 1]
        is_first = i == 0 or probes[i - 1, 1] != combination
        is_last = i == len(probes) - 1 or probes[i + 1, 1] != combination
        if signals.stage[own] < due and not (is_first or is_last):
            continue
        for j in range(len(scores)):
            logs[i, j] = -0.5 * scores[j] ** 2
        sd, skewness = np.sqrt(signals.variance[own]), 0.0
        if not sd > 0:
            continue
        start = _walk(chain, sites, trace, signals, own, -1, covs, work)
        stop = _walk(chain, sites, trace, signals, own, 1, covs, work) + 1
        span = signals.stage[stop - 1] - signals.stage[start]
        due = signals.stage[own] + span / _PROBES_IN_A_WINDOW
        for k in range(start, stop):
            skewness += signals.skew[k] * (covs[k] / sd) ** 3
        for k in range(start, stop if abs(skewness) > _WORTH_CORRECTING else start):
            if signals.skew[k] != 0:
                _add_factor(bounds, sites, signals, unsigned(k), covs[k] / sd, scores, logs[i])


@subroutine
def _describe(
    chain: Chain,
    sites: Sites,
    trace: Trace,
    bounds: Bounds,
    space: Space,
    signals: _Signals,
    work: Work,
) -> None:
    steps.clear_backward(work)
    for t in range(len(chain.step), -1, -1):
        for back in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            k = unsigned(back)
            look = moments.look_at(chain, sites, trace, k, work)
            for i in range(len(work.axis)):
                signals.pull[k, i] = look.shrink * (look.widening * work.loading[i] - work.gain[i])
            signals.mean[k] = look.mean
            signals.variance[k] = look.bare_variance / (1 + sites.precision[k] * look.bare_variance)
            if signals.source[k] >= 0:
                real = unsigned(signals.source[k])
                signals.skew[k] = _copies(bounds, real) * correction.skew_of_copy(
                    bounds, space, real
                )
            steps.pass_back(look, 0.0, 0.0, work)
        if 0 < t < len(chain.step):
            steps.retreat(chain, t - 1, work)


@subroutine
def _walk(
    chain: Chain,
    sites: Sites,
    trace: Trace,
    signals: _Signals,
    probe: int,
    way: int,
    covs: Array,
    work: Work,
) -> int:
    """Fill a probe's covariances with the later signals, or the earlier. Return the furthest."""
    p, carried, z, k, quiet = work.axis, work.mean, work.loading, probe, 0
    la.copy(p, trace.gain[probe] if way > 0 else signals.pull[probe], carried)
    while quiet < _QUIET_RUN and 0 <= k + way < chain.first[len(chain.step)]:
        for t in range(signals.stage[k], signals.stage[k + way], way):
            if way > 0:
                steps.transform(chain, chain.transition, t, carried, work)
            else:
                steps.transform(chain, chain.reverse, t - 1, carried, work)
        k += way
        if signals.source[k] < 0:
            continue
        steps.load(chain, unsigned(k), work)
        shrink, u = 1 / (1 + sites.precision[k] * trace.variance[k]), trace.gain[k]
        if way > 0:
            covs[k] = la.dot(p, signals.pull[k], carried)
            la.add(p, carried, -sites.precision[k] * shrink * la.dot(p, z, carried), u)
        else:
            covs[k] = shrink * la.dot(p, u, carried)
            la.add(p, carried, -sites.precision[k] * covs[k], z)
        is_felt = covs[k] ** 2 > _FELT**2 * signals.variance[k] * signals.variance[probe]
        quiet = 0 if is_felt else quiet + 1
    return k


@inline
def _copies(bounds: Bounds, k: int) -> float:
    return max(powers.value(intervals.at(bounds.weight, k)), 1.0)


@inline
def _add_factor(
    bounds: Bounds,
    sites: Sites,
    signals: _Signals,
    k: int,
    slope: float,
    scores: Array,
    logs: Array,
) -> None:
    """Given the probe's score, the signal is normal, and its mean moves with this `slope`."""
    real, precision, shift = unsigned(signals.source[k]), sites.precision[k], sites.shift[k]
    copies, left = _copies(bounds, real), max(signals.variance[k] - slope * slope, 0.0)
    widening = 1 / max(1 - precision / copies * left, 1e-12)
    for j in range(len(scores)):
        centre = (signals.mean[k] + slope * scores[j] - shift / copies * left) * widening
        cavity = centre, left * widening
        logs[j] += sweep.log_scale(bounds, real, precision, shift - precision * centre, cavity)
        logs[j] -= centre * (shift - 0.5 * precision * centre)
