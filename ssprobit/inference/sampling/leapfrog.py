"""A leapfrog step in the shocks of EP's Gaussian, at a cost linear in n.

The Gaussian part of the dynamics is a rotation, which is solved exactly; only the small residual
of the likelihood needs leapfrog kicks. Its gradient steers paths off the walls that Φ puts up in
saturated stretches, where Gibbs and elliptical moves crawl.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian import steps
from ssprobit.inference.gaussian.chain import Bounds, Chain, Sites
from ssprobit.inference.gaussian.simulation_smoother import Shocks
from ssprobit.inference.gaussian.steps import Work
from ssprobit.inference.sampling import importance_ratio
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import kernel, unsigned
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array


class Point(NamedTuple):
    position: Array  # the shocks
    force: Array  # the gradient of the log ratio of the likelihood to the sites
    path: Array  # (stages, p): the states


@kernel
def drift(
    chain: Chain,
    bounds: Bounds,
    sites: Sites,
    shocks: Shocks,
    start: Point,
    end: Point,
    scores: Array,
    work: Work,
    momentum: Array,
    angle: float,
    kick: float,
    is_last: bool,
) -> tuple[float, float]:
    """Kick, rotate, and walk the states forward, filling the log ratio's slopes in the signals.

    Returns the kinetic energy that the kick added and, in the last step, the log ratio.
    """
    work, cos, sin = local_work(work), np.cos(angle), np.sin(angle)
    state, heat, log_ratio = work.mean, 0.0, 0.0
    la.copy(work.axis, chain.mean, state)
    for t in range(len(chain.step)):
        for s in range(unsigned(shocks.first[t]), unsigned(shocks.first[t + 1])):
            push = kick * start.force[s]
            heat += push * (momentum[s] + 0.5 * push)
            x, v = start.position[s], momentum[s] + push
            x, momentum[s] = cos * x + sin * v, cos * v - sin * x
            end.position[s], free = x, shocks.centre[s] + shocks.sd[s] * x
            amount = free - la.dot(work.axis, shocks.slope[s], state)
            la.add(work.axis, state, amount, shocks.direction[s])
        for k in range(unsigned(chain.first[t]), unsigned(chain.first[t + 1])):
            signal = steps.signal(chain, k, state, work)
            scores[k] = importance_ratio.slope(bounds, sites, k, signal)
            if is_last:
                log_ratio += importance_ratio.term(bounds, sites, k, signal)
        if is_last:
            la.copy(work.axis, state, end.path[t])
        steps.advance_mean(chain, t, state, work)
    return heat, log_ratio


@kernel
def fill_force(chain: Chain, shocks: Shocks, scores: Array, force: Array, work: Work) -> None:
    """Carry the slopes in the signals back to the shocks."""
    work = local_work(work)
    gradient = work.score
    la.clear(work.axis, gradient)
    for t in range(len(chain.step) - 1, -1, -1):
        steps.transform(chain, chain.reverse, t, gradient, work)
        for j in range(unsigned(chain.first[t]), unsigned(chain.first[t + 1])):
            steps.load(chain, j, work)
            la.add(work.axis, gradient, scores[j], work.loading)
        for k in range(shocks.first[t + 1] - 1, shocks.first[t] - 1, -1):
            s = unsigned(k)
            along = la.dot(work.axis, shocks.direction[s], gradient)
            la.add(work.axis, gradient, -along, shocks.slope[s])
            force[s] = along * shocks.sd[s]
