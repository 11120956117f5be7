"""The EP filter's step: settle the new period, and then as many earlier ones as it has disturbed.

Sites before some period feel the later data only through r there. So the filter keeps *marks*:
periods with their predicted belief, and the r at which the sites before them were last renewed.
A backward pass goes from mark to mark until it meets one whose state has hardly moved since.

Marks are replaced as the discs of the Tower of Hanoi are moved, so their ages grow geometrically.
A pass over n periods is then needed about once in n periods, and the cost stays linear.

A slow drift would slip past, since young marks are replaced before they have seen enough of it. So
now and then a *patrol* judges each mark by its rate of movement, as if that had lasted throughout.
"""

from typing import Any, NamedTuple

import numpy as np

from ssprobit.inference.ep import probes, sweep
from ssprobit.inference.ep.conditional import Solved
from ssprobit.inference.ep.probes import Found, Probing
from ssprobit.inference.ep.sweep import Space
from ssprobit.inference.gaussian import kalman, steps
from ssprobit.inference.gaussian.chain import Bounds, Chain
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel, kernel_costing, subroutine, unsigned
from ssprobit.runtime.types import Array

OUT_OF_REACH = -1
CREDIT, DEBT, SPREAD, SEEN = range(4)
_SURPRISE = -2.0  # the log probability of a period that outdates the last probe
# Visits to a period for each of the chain's, while the filter is strict: with shocks, and without.
_USUAL_VISITS, _VISITS_IF_STILL = 1.5, 0.4
_STRICT_UNTIL = 1000  # observations. Until then passes are cheap, and are made more readily.
_PATROL_GAP, _PATROL_REACH = 32, 16  # the fewest periods between patrols; the gaps that one covers


class Marks(NamedTuple):
    """Slot 0 holds the earliest period that may be revisited, and an empty slot has period -1."""

    period: Array  # counted from the start of the whole history
    mean: Array
    cov: Array
    score: Array
    # (slots + 1, 4), with the present in the last row. CREDIT: the visits to sites that are left.
    # DEBT: the move that earlier sites have yet to see. SPREAD: a typical signal's variance.
    # SEEN: the number of observations so far.
    account: Array


class Schedule(NamedTuple):
    opening: Array  # each of the chain's periods' first stage
    earliest: Array  # that each may revisit
    origin: int  # the number of periods before the chain's
    tol: float  # sweeps go on until no site changes by a tenth of this
    trigger: float  # the move of a signal past which earlier sites are renewed; negative for always
    allowance: float  # the visits that each observation earns
    most: int = 500  # sweeps


class Report(NamedTuple):
    """The beliefs of a run of periods, before and after each one's observations."""

    covs: Array  # (2, periods, p, p)
    means: Array
    llf: Array
    before: Found
    after: Found


@kernel
def catch_up(chain: Chain, space: Space, marks: Marks, plan: Schedule, slot: int, t: int) -> None:
    """Run forward from a mark, to predict period t."""
    steps.begin(marks.mean[slot], marks.cov[slot], space.work)
    _predict(chain, space, plan, marks.period[slot] - plan.origin, t)


def _operations(chain: Chain, *others: Any) -> float:
    """Count the operations of `take`, which revisits each new period many times."""
    each = _USUAL_VISITS if chain.noise.any() else _VISITS_IF_STILL
    visits = each * min(len(chain.line), _STRICT_UNTIL)
    return visits * chain.operations * len(others[-1].llf) / len(chain.step)


@kernel_costing(10.0, _operations)
def take(
    chain: Chain,
    bounds: Bounds,
    space: Space,
    marks: Marks,
    plan: Schedule,
    start: int,
    probing: Probing,
    out: Report,
) -> int:
    """Filter some periods, from a prediction of the first to one of the period after the last.

    Returns how many did not settle, or `OUT_OF_REACH` if a pass needs periods before the chain's.
    """
    unsettled, present, last = 0, marks.account[-1], len(chain.step)
    solved = Solved(chain, bounds, space.sites, space.trace)
    for here in range(len(out.llf)):
        t = start + here
        slot = _mark(chain, space, marks, plan, t)
        stages = plan.opening[t], plan.opening[t + 1]
        first, stop = chain.first[stages[0]], chain.first[stages[1]]
        sweep.release(chain, space)
        steps.record(out.means[0, here], out.covs[0, here], space.released)
        probes.record(probing.track, out.before, here)
        llf = -sweep.log_evidence(chain, bounds, space, last, last + 1)
        skewed_llf = np.nan
        if stop - first == 1:
            skewed_llf = probes.log_chance(solved, unsigned(first), space.released, probing)

        sweep.assume(chain, bounds, space, *stages)
        sweep.release(chain, space)
        if stop - first + chain.first[last + 1] - chain.first[last] > 1:
            belief = marks.mean[slot], marks.cov[slot]
            settled = sweep.settle(
                chain, bounds, space, stages, belief, None, plan.tol / 10, plan.most
            )
            unsettled += not settled[1]
        llf += sweep.log_evidence(chain, bounds, space, *stages)
        llf += sweep.log_evidence(chain, bounds, space, last, last + 1)
        out.llf[here] = llf if np.isnan(skewed_llf) else skewed_llf

        for k in range(first, stop):
            variance = space.trace.variance[k]
            present[SPREAD] += 0.2 * (variance / (1 + variance) - present[SPREAD])
        present[CREDIT] += plan.allowance * (stop - first)
        present[SEEN] += stop - first
        is_news = abs(llf) > plan.tol / 10  # a missing or a certain outcome changes nothing
        if is_news or (plan.trigger > 0 and _patrol_reach(plan.origin + t)):
            outcome = _revisit(chain, bounds, space, marks, plan, slot)
            if outcome == OUT_OF_REACH:
                return OUT_OF_REACH
            unsettled += outcome
        steps.record(out.means[1, here], out.covs[1, here], space.released)
        passed = np.inf if llf < _SURPRISE else float(stages[1] - stages[0])
        if stop > first and _follow(solved, space.work, stages[1], passed, probing) and plan.origin:
            return OUT_OF_REACH
        probes.record(probing.track, out.after, here)
        kalman.advance(chain, stages[1] - 1, space.work)
        for lean in probing.track.lean:
            steps.transform(chain, chain.transition, stages[1] - 1, lean, space.work)
    return unsettled


@inline
def _follow(solved: Solved, belief: steps.Work, end: int, passed: float, probing: Probing) -> bool:
    """Like `probes.follow`, at the belief that has just been filtered."""
    if not len(probing.track.wait):
        return False
    probes.begin(solved, end, probing)
    la.copy_matrix(belief.axis, belief.cov, probing.here.cov)
    return probes.follow(solved, end - 1, end, passed, probing)


@subroutine
def _predict(chain: Chain, space: Space, plan: Schedule, start: int, stop: int) -> None:
    if stop > start:
        first, end = plan.opening[start], plan.opening[stop]
        kalman.forward(chain, space.sites, space.trace, first, end, space.work)
        kalman.advance(chain, end - 1, space.work)


@subroutine
def _mark(chain: Chain, space: Space, marks: Marks, plan: Schedule, t: int) -> int:
    """Mark period t with the belief at hand, move slot 0 on if it must, and return t's slot."""
    period, slot = plan.origin + t, 1
    while period and not period >> (slot - 1) & 1:
        slot += 1
    marks.period[slot] = period
    steps.record(marks.mean[slot], marks.cov[slot], space.work)
    la.clear(space.work.axis, marks.score[slot])
    marks.account[slot, DEBT] = marks.account[-1, DEBT]
    marks.account[slot, SPREAD] = marks.account[-1, SPREAD]
    if marks.period[0] < plan.earliest[t]:
        steps.begin(marks.mean[0], marks.cov[0], space.work)
        _predict(chain, space, plan, marks.period[0] - plan.origin, plan.earliest[t] - plan.origin)
        steps.record(marks.mean[0], marks.cov[0], space.work)
        marks.period[0] = plan.earliest[t]
        steps.begin(marks.mean[slot], marks.cov[slot], space.work)
    return slot


@inline
def _before(marks: Marks, slot: int) -> int:
    """Return the slot of the mark before this one's, which for slot 0 is itself."""
    found, limit, period = 0, marks.period[slot], marks.period[0]
    for other in range(1, len(marks.period)):
        if period < marks.period[other] < limit:
            found, period = other, marks.period[other]
    return found


@inline
def _moved(marks: Marks, slot: int, work: steps.Work) -> float:
    """Return how far a typical signal at a mark has moved from what earlier sites have seen."""
    p, gap = work.axis, work.vector
    la.copy(p, work.score, gap)
    la.add(p, gap, -1.0, marks.score[slot])
    la.combine(p, gap, marks.cov[slot], work.gain)
    squares = max(la.dot(p, gap, work.gain), 0.0)
    return marks.account[slot, DEBT] + np.sqrt(squares * marks.account[slot, SPREAD])


@inline
def _patrol_reach(period: int) -> int:
    """Return the age of the oldest mark to judge by its rate. Longer patrols are rarer."""
    gap = period & -period
    return _PATROL_REACH * gap if gap >= _PATROL_GAP else 0


@subroutine
def _revisit(
    chain: Chain, bounds: Bounds, space: Space, marks: Marks, plan: Schedule, newest: int
) -> int:
    """Sweep back from the newest period. Return 0 if the sites settled, and 1 if not."""
    work, present, opening = space.work, marks.account[-1], plan.opening
    t = marks.period[newest] - plan.origin
    now = marks.period[newest]
    reached, end = now, chain.first[opening[t + 1]]
    trigger = plan.trigger * min(present[SEEN] / _STRICT_UNTIL, 1.0) ** 2
    for _ in range(plan.most):
        sweep.turn_back(chain, space)
        change = sweep.renew(chain, bounds, space, opening[t], opening[t + 1])
        slot, passed, moved = newest, 0, 0.0
        while marks.period[slot] > marks.period[0]:
            moved = _moved(marks, slot, work)
            age = now + 1 - marks.period[slot]
            share = age / now if age <= _patrol_reach(now) else 1.0
            if marks.period[slot] <= reached and moved <= trigger * share:
                break
            earlier = _before(marks, slot)
            if marks.period[earlier] < plan.origin:
                return OUT_OF_REACH
            start = opening[marks.period[earlier] - plan.origin]
            stop = opening[marks.period[slot] - plan.origin]
            if end - chain.first[start] > present[CREDIT]:
                break
            la.copy(work.axis, work.score, marks.score[slot])
            marks.account[slot, DEBT] = 0.0
            steps.retreat(chain, stop - 1, work)
            change = max(change, sweep.renew(chain, bounds, space, start, stop))
            slot, passed = earlier, passed | 1 << slot
        present[DEBT] = moved if slot == newest else 0.0
        reached = marks.period[slot]
        present[CREDIT] -= end - chain.first[opening[reached - plan.origin]]

        steps.begin(marks.mean[slot], marks.cov[slot], work)
        while passed:
            later = _first_of(marks, passed)
            _predict(
                chain,
                space,
                plan,
                marks.period[slot] - plan.origin,
                marks.period[later] - plan.origin,
            )
            steps.record(marks.mean[later], marks.cov[later], work)
            slot, passed = later, passed & ~(1 << later)
        kalman.forward(chain, space.sites, space.trace, opening[t], opening[t + 1], work)
        sweep.release(chain, space)
        if change <= max(trigger, plan.tol / 10):
            return 0
    return 1


@inline
def _first_of(marks: Marks, slots: int) -> int:
    """Return the earliest of some marks, whose slots are given as bits."""
    found, period, slot = 0, np.iinfo(np.int64).max, 0
    while slots >> slot:
        if slots >> slot & 1 and marks.period[slot] < period:
            found, period = slot, marks.period[slot]
        slot += 1
    return found
