"""Probes of a combination s = w'θ of the states at the end of a stage: is it skewed, and how?

Only the observations that s *feels* are visited. These are helpers of kernels.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions import grids
from ssprobit.distributions.families import intervals
from ssprobit.distributions.skewed import SCORES, WEIGHTS
from ssprobit.inference.ep import conditional
from ssprobit.inference.ep.conditional import Signals, Solved
from ssprobit.inference.gaussian import moments, steps
from ssprobit.inference.gaussian.chain import Chain
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, subroutine, unsigned
from ssprobit.runtime.types import Array

# The correction fades in between these skewnesses. The end of a 95% interval moves by half of one,
# in deviations.
_IGNORED, _CORRECTED = 0.2, 0.3
# A signal is felt if it moves by this share of its noise for one deviation of s. All that move less
# give s a skewness of at most about twice as much. So many of them in a row end a walk.
_FELT, _QUIET_RUN = 0.03, 30
# The probes over the stages that one of them feels on a side: where it is skewed, and where not.
PROBES_IN_A_WINDOW, _CHECKS_IN_A_WINDOW = 16.0, 4.0
# An edge must stay in place to within the noise, so a law that is wider is probed more often.
_STEEPEST = 10.0
_LONG_AGO = 1e18  # stages, which outdate every probe but one that is constant
_LEAST_CHANCE = 1e-5  # that the nodes reach far enough for
_BULK = 3.0  # a normal score
_MOST_TURNS, _SETTLED = 5, 1e-3  # towards the most skewed direction, and the gain that ends them


class Track(NamedTuple):
    """The latest probe of each of some directions. It stands for the periods until the next."""

    asked: Array  # (k, p): w, or zeros for whichever is the most skewed
    is_constant: Array  # whether one probe stands for every period
    taken: Array
    wait: Array  # the stages for which it holds
    sharpness: (
        Array  # the share of the deviation of s that the nodes stand for. The rest is normal.
    )
    nodes: Array  # as `Skews` has them, and the leans. The first is NaN where s is not skewed.
    lean: Array

    @classmethod
    def blank(cls, asked: Array, is_constant: Array | bool = False) -> "Track":
        is_constant, (wait, sharpness) = np.full(len(asked), is_constant), np.zeros((2, len(asked)))
        nodes = np.full((len(asked), len(SCORES)), np.nan)
        return cls(np.array(asked), is_constant, 0 * asked, wait, sharpness, nodes, 0 * asked)


class Probing(NamedTuple):
    track: Track
    signals: Signals
    grid: grids.Grid
    here: Work  # P at the end of the stage that is probed, and N of the sites after it
    work: Work
    window: Array  # the first and last observation felt; the first stage whose `signals` are known

    @classmethod
    def of(cls, chain: Chain, track: Track) -> "Probing":
        signals = Signals.blank(chain, bool(len(track.asked)))
        here, work = (steps.work_space(chain) for _ in range(2))
        return cls(track, signals, grids.Grid.blank(), here, work, np.zeros(3, np.int64))


class Found(NamedTuple):
    """A `Track`'s nodes and leans in each of some periods."""

    nodes: Array  # (periods, k, nodes)
    leans: Array

    @classmethod
    def blank(cls, periods: int, track: Track) -> "Found":
        nodes = np.empty((periods, *track.nodes.shape))
        nodes[..., 0] = np.nan
        return cls(nodes, np.empty((periods, *track.lean.shape)))


@subroutine
def record(track: Track, found: Found, period: int) -> None:
    for j in range(len(track.wait)):
        if not np.isnan(track.nodes[j, 0]):
            for i in range(len(SCORES)):
                found.nodes[period, j, i] = track.nodes[j, i]
            for i in range(track.lean.shape[1]):
                found.leans[period, j, i] = track.lean[j, i]


@subroutine
def begin(solved: Solved, end: int, probing: Probing) -> None:
    """Stand at the end of the data, which is before stage `end`."""
    (chain, _, sites, trace), here = solved, probing.here
    steps.clear_backward(here)
    moments.pass_stage(chain, sites, trace, len(chain.step), trace.mean[:0], here)
    probing.window[2] = end


@subroutine
def follow(solved: Solved, t: int, end: int, passed: float, probing: Probing) -> bool:
    """Bring the track to stage t, so many stages on. Return whether it felt the chain's start."""
    track, is_cut_short = probing.track, False
    for j in range(len(track.wait)):
        track.wait[j] -= min(passed, _LONG_AGO)
        if track.wait[j] <= 0:
            is_cut_short |= _probe(solved, t, end, j, probing)
        if not np.isnan(track.nodes[j, 0]):
            _aim(track.taken[j], probing)
            la.combine(probing.here.axis, probing.here.score, probing.here.cov, track.lean[j])
            for i in range(len(probing.here.axis)):
                track.lean[j, i] *= track.sharpness[j]
    return is_cut_short


@subroutine
def _probe(solved: Solved, t: int, end: int, j: int, probing: Probing) -> bool:
    """The most skewed direction is found by the power method, from the stage's own signals."""
    track, signals, window, p = probing.track, probing.signals, probing.window, probing.work.axis
    w, seeks = track.taken[j], la.dot(p, track.asked[j], track.asked[j]) == 0
    la.copy(p, track.asked[j], w)
    if seeks:
        _start(solved, t, w, probing)
    skewness, steepest, is_cut_short = 0.0, 1.0, False
    for turn in range(_MOST_TURNS if seeks and len(p) > 1 else 1):
        if turn:
            _turn(solved.chain, w, probing)
        is_cut_short |= _feel(solved, t, end, w, probing)
        before, skewness = abs(skewness), 0.0
        for k in range(window[0], window[1] + 1):
            skewness += signals.skew[k] * signals.slope[k] ** 3
            steepest = max(steepest, abs(signals.slope[k]))
        if skewness == 0 or (turn and not _IGNORED / 2 < abs(skewness) > before + _SETTLED):
            break
    share = min((abs(skewness) - _IGNORED) / (_CORRECTED - _IGNORED), 1.0)
    reach = _QUIET_RUN
    if window[0] <= window[1]:
        reach = max(t - signals.stage[window[0]], signals.stage[window[1]] - t)
    count = PROBES_IN_A_WINDOW * min(steepest, _STEEPEST) if share > -1 else _CHECKS_IN_A_WINDOW
    track.wait[j] = np.inf if track.is_constant[j] else reach / count
    track.nodes[j, 0] = np.nan
    if share > 0:
        _fill_nodes(solved, share, track.nodes[j], probing)
        track.sharpness[j] = _sharpen(track.nodes[j])
    return is_cut_short


@inline
def _start(solved: Solved, t: int, w: Array, probing: Probing) -> None:
    """Add up the signals of the latest stage that has any."""
    chain, work, stop = solved.chain, probing.work, solved.chain.first[t + 1]
    for k in range(chain.first[probing.signals.stage[stop - 1]] if stop else 0, stop):
        steps.load(chain, unsigned(k), work)
        la.add(work.axis, w, solved.sites.precision[k], work.loading)


@inline
def _turn(chain: Chain, w: Array, probing: Probing) -> None:
    signals, work = probing.signals, probing.work
    la.clear(work.axis, w)
    for k in range(probing.window[0], probing.window[1] + 1):
        steps.load(chain, unsigned(k), work)
        la.add(work.axis, w, signals.skew[k] * signals.slope[k] ** 2, work.loading)


@subroutine
def _aim(w: Array, probing: Probing) -> bool:
    """Leave P w and (I - N P) w in `here`, over the deviation of s if it has one."""
    here, p = probing.here, probing.here.axis
    forward, backward = here.mean, here.score
    la.combine(p, w, here.cov, here.gain)
    la.combine(p, here.gain, here.curvature, here.vector)
    variance = la.dot(p, here.gain, w) - la.dot(p, here.gain, here.vector)
    scale = 1 / np.sqrt(variance) if variance > 0 else 0.0
    for i in range(len(p)):
        forward[i], backward[i] = scale * here.gain[i], scale * (w[i] - here.vector[i])
    return variance > 0


@subroutine
def _feel(solved: Solved, t: int, end: int, w: Array, probing: Probing) -> bool:
    """Find the window of s, and its signals. Return whether the walk met the chain's start."""
    chain, window = solved.chain, probing.window
    window[0], window[1] = chain.first[end], -1
    if not _aim(w, probing):
        return False
    _walk(solved, t, 1, chain.first[end], probing)
    is_cut_short = _walk(solved, t, -1, chain.first[end], probing)
    if window[0] <= window[1]:
        describe(solved, probing.signals.stage[window[0]], end, probing)
    return is_cut_short


@subroutine
def _walk(solved: Solved, t: int, way: int, stop: int, probing: Probing) -> bool:
    """Fill the slopes of the signals after stage t, or the others. Return whether they ran out."""
    chain, bounds, sites, trace = solved
    signals, here, work, window = probing.signals, probing.here, probing.work, probing.window
    p, carried, z = work.axis, here.mean if way > 0 else here.score, work.loading
    k, quiet = chain.first[t + 1] - (way < 0), 0
    while quiet < _QUIET_RUN and 0 <= k < stop:
        for stage in range(t, signals.stage[k], way):
            if way > 0:
                steps.transform(chain, chain.transition, stage, carried, work)
            else:
                steps.transform(chain, chain.reverse, stage - 1, carried, work)
        steps.load(chain, unsigned(k), work)
        t, precision, u = signals.stage[k], sites.precision[k], trace.gain[k]
        shrink = 1 / (1 + precision * trace.variance[k])
        if way > 0:
            slope = la.dot(p, signals.pull[k], carried)
            la.add(p, carried, -precision * shrink * la.dot(p, z, carried), u)
        else:
            slope = shrink * la.dot(p, u, carried)
            la.add(p, carried, -precision * slope, z)
        signals.slope[k], quiet = 0.0, quiet + 1
        if abs(slope) > _FELT and not intervals.is_point(intervals.at(bounds.width, k)):
            signals.slope[k], quiet = slope, 0
            window[0], window[1] = min(window[0], k), max(window[1], k)
        k += way
    return quiet < _QUIET_RUN


@subroutine
def describe(solved: Solved, start: int, end: int, probing: Probing) -> None:
    """Make sure of the signals from a stage on."""
    if start < probing.window[2]:
        conditional.describe(solved, start, end, probing.signals, probing.work)
        probing.window[2] = start


@subroutine
def _fill_nodes(solved: Solved, share: float, nodes: Array, probing: Probing) -> None:
    signals, grid, window, count = probing.signals, probing.grid, probing.window, 0
    for _ in range(len(grid.points)):
        score = grids.next_point(grid, count)
        if np.isnan(score):
            break
        log_density = conditional.log_density(solved, signals, window, score, probing.work)
        grids.insert(grid, count, score, log_density)
        count += 1
    grids.fill_nodes(grid, count, nodes)
    for i in range(len(nodes)):
        nodes[i] += (1 - share) * (SCORES[i] - nodes[i])


@inline
def _sharpen(nodes: Array) -> float:
    """Leave enough of the variance to a normal that it fills the gaps on the law's steep side."""
    mean, square, gap = 0.0, 0.0, np.inf
    for i in range(len(nodes)):
        mean, square = mean + WEIGHTS[i] * nodes[i], square + WEIGHTS[i] * nodes[i] ** 2
        gap = min(gap, nodes[i + 1] - nodes[i]) if abs(SCORES[i]) < _BULK else gap
    blur = (gap / 2) ** 2
    sharpness, narrowing = np.sqrt(1 - blur), np.sqrt(1 - blur / (square - mean**2))
    for i in range(len(nodes)):
        nodes[i] = (mean + (nodes[i] - mean) * narrowing) / sharpness
    return sharpness


@subroutine
def log_chance(solved: Solved, k: int, belief: Work, probing: Probing) -> float:
    """Return the log probability of one observation under a skewed belief, and else NaN."""
    (chain, bounds, _, _), track, work = solved, probing.track, probing.work
    is_point = intervals.is_point(intervals.at(bounds.width, k))
    if not len(track.wait) or np.isnan(track.nodes[0, 0]) or is_point:
        return np.nan
    steps.begin(belief.mean, belief.cov, work)
    mean, variance = steps.project(chain, k, work)
    slope, total = la.dot(work.axis, work.loading, track.lean[0]), 0.0
    for i in range(len(WEIGHTS)):
        signal = mean + slope * track.nodes[0, i], max(variance - slope * slope, 0.0)
        total += WEIGHTS[i] * np.exp(conditional.tilted(bounds, k, signal[0], signal[1])[0])
    return np.log(total) if total > _LEAST_CHANCE else np.nan
