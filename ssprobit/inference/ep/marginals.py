"""Where the states are skewed under EP's fixed point, and how."""

from collections.abc import Iterator

import numpy as np

from ssprobit.inference.ep import correction, probes
from ssprobit.inference.ep.conditional import Solved
from ssprobit.inference.ep.ep_smoother import FixedPoint
from ssprobit.inference.ep.probes import Found, Probing, Track
from ssprobit.inference.gaussian import kalman, moments
from ssprobit.inference.gaussian.moments import MomentBlock
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.records import Mixture, Run, Skews
from ssprobit.runtime import algebra as la
from ssprobit.runtime import parallel, stacks
from ssprobit.runtime.compiled import kernel_costing
from ssprobit.runtime.types import Array

_PROBES_PER_CALL = 2**14
_VISITS = 20  # to an observation, in a probe of a skewed state


def can_skew(form: ScalarForm) -> bool:
    """Whether the filter, or a last state, is corrected. One direction says little of a field."""
    return form.chain.columns is None


def directions(form: ScalarForm, weights: Array | None) -> Array:
    """Return combinations of the system's states in the chain's. None is the most skewed."""
    each = np.eye(len(form.tempered.mean))
    if weights is None:
        return 0 * each[:1]
    return stacks.widened(weights, form.system.k_states) @ form.own_means(each).T


def skews_in(form: ScalarForm, found: Found, periods: Array) -> list[Skews]:
    """Return each direction's, in the system's own states."""
    places = [np.flatnonzero(~np.isnan(each)) for each in found.nodes[..., 0].T]
    return [
        Skews(periods[own], found.nodes[own, j], form.own_means(found.leans[own, j]))
        for j, own in enumerate(places)
    ]


def last_state(point: FixedPoint, corrected: bool, end: int | None = None) -> Mixture:
    """Return the state after the stages before `end`, on which EP has converged."""
    form, space, (mean, cov) = point.form, point.space, point.last_state
    if not (corrected and can_skew(form)) or form.observations.are_points:
        return Mixture.normal(mean, cov)
    end = form.nstages if end is None else end
    probing = Probing.of(form.tempered, Track.blank(directions(form, None)))
    solved = Solved(form.tempered, form.bounds, space.sites, space.trace)
    last = MomentBlock(end - 1, end, space.work.mean[None], space.work.cov[None])
    found = Found.blank(1, probing.track)
    _scan(solved, last, end, np.ones(1), probing, found)
    (skews,) = skews_in(form, found, np.zeros(1, int))
    return next(Run.normal(0, mean[None], cov[None]).skewed(skews)).at(0)


def smoothed(point: FixedPoint, weights: Array | None, periods: Array) -> list[Skews]:
    """Return the skews of each row of `weights` @ state in some periods, which are in order."""
    form, p = point.form, point.form.system.k_states
    if form.observations.are_points or not correction.is_affordable(form.count, p):
        return [Skews.none(p)] * (1 if weights is None else len(weights))
    stages = np.arange(form.nstages)[form.closing][periods]
    passed = np.zeros(form.nstages)
    passed[stages] = np.diff(stages, append=np.inf)
    period = np.zeros(form.nstages, int)
    period[stages] = periods
    moves = ~form.system.dynamics.static_states
    seen = np.ones((1, p)) if weights is None else stacks.widened(weights, p)
    is_constant = np.count_nonzero(seen * moves, axis=1) == 0
    return scanned(point, Track.blank(directions(form, weights), is_constant), passed, period)


def scanned(point: FixedPoint, track: Track, passed: Array, period: Array) -> list[Skews]:
    """Probe some directions of the chain, given each stage's `period`.

    `passed` is zero for a stage that is not wanted, and else its distance from the next that is.
    """
    parts = [
        skews_in(point.form, found, period[stages])
        for stages, found in _blocks(point, track, passed)
    ]
    return [Skews.joined(each[::-1]) for each in zip(*parts, strict=True)]


def _blocks(point: FixedPoint, track: Track, passed: Array) -> Iterator[tuple[slice, Found]]:
    chain, sites = point.form.tempered, point.space.sites
    solved = Solved(chain, point.form.bounds, sites, kalman.trace_space(chain))
    probing, end = Probing.of(chain, track), len(chain.step)
    first = int(np.argmax(passed > 0))
    for whole in moments.filtered_blocks(chain, sites, solved.trace):
        for part in parallel.chunks(len(whole.means), max(_PROBES_PER_CALL // len(track.asked), 1))[
            ::-1
        ]:
            start, stop = whole.start + part.start, whole.start + part.stop
            if stop <= first:
                return
            block = MomentBlock(start, stop, whole.means[part], whole.covs[part])
            found = Found.blank(stop - start, probing.track)
            _scan(solved, block, end, passed[start:stop], probing, found)
            yield slice(start, stop), found


def _operations(solved: Solved, _: MomentBlock, end: int, passed: Array, *others: Probing) -> float:
    count = min(float(np.count_nonzero(passed)), 2 * probes.PROBES_IN_A_WINDOW) * len(
        others[0].track.wait
    )
    return (2 + count * _VISITS / 4) * solved.chain.operations * end / len(solved.chain.step)


@kernel_costing(5.0, _operations)
def _scan(
    solved: Solved, block: MomentBlock, end: int, passed: Array, probing: Probing, found: Found
) -> None:
    (chain, _, sites, trace), here = solved, probing.here
    for t in range(block.stop - 1, block.start - 1, -1):
        if t == end - 1:
            probes.begin(solved, end, probing)
        else:
            probes.describe(solved, 0, end, probing)
            moments.reach_stage(chain, sites, trace, t, here)
        if passed[t - block.start] > 0:
            la.copy_matrix(here.axis, block.covs[t - block.start], here.cov)
            probes.follow(solved, t, end, passed[t - block.start], probing)
            probes.record(probing.track, found, t - block.start)
        moments.pass_stage(chain, sites, trace, t, trace.mean[:0], here)
