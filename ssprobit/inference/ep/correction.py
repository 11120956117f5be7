"""The leading term of the error of EP's log-likelihood (Opper, Paquet and Winther 2013).

    (1/6) Σ_{j<k} κ_j κ_k c_jk³

c_jk is the posterior covariance of two signals, and κ the third cumulant of a tilted law over the
cube of its variance. One backward pass gives the sum. It carries the tensor B = Σ κ g⊗g⊗g of the
later observations, as the sweep carries N. Higher cumulants would make the result worse.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions.families import intervals, powers
from ssprobit.inference.ep import sweep
from ssprobit.inference.ep.ep_smoother import FixedPoint
from ssprobit.inference.ep.sweep import Pair, Space
from ssprobit.inference.gaussian import moments, steps
from ssprobit.inference.gaussian.chain import Bounds, Chain, as_rows, as_stack, constant
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel_costing, unsigned
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array, Index

# An observation costs the cube of the states, and a sweep their square. So the correction is kept
# where that ratio is no more than a fit's sweeps would be worth, or where its whole cost is small.
_ALWAYS_AFFORDABLE, _MOST_OPERATIONS = 16, 5e7
_UNTRUSTED = 4.5  # the skewness at which the term overshoots by as much as it corrects


class Correction(NamedTuple):
    value: float  # zero if it is left out
    omitted: str = ""  # why it is


UNWANTED = Correction(0.0, "correction=False")


def is_affordable(observations: int, states: int) -> bool:
    return states <= _ALWAYS_AFFORDABLE or observations * states**3 <= _MOST_OPERATIONS


def of(point: FixedPoint, edges: Array | None = None) -> Correction:
    """Return a chain's correction. `edges` may cut it into independent runs of observations."""
    if point.form.observations.are_points:
        return Correction(0.0)
    chain, space = point.form.tempered, point.space
    if len(chain.mean) > _ALWAYS_AFFORDABLE:
        chain, space = _without_idle_states(chain, space)
    p, copies = len(chain.mean), len(point.form.tempered.mean) - len(point.form.chain.mean)
    if not is_affordable(point.form.count, p - copies):
        return Correction(
            0.0, f"with {p - copies} states and this many rows it would cost too much"
        )
    work = steps.work_space(chain)
    flat, spare = np.zeros((2, p, p * p))
    cube = flat.reshape(p, p, p)
    edges = np.array([0, point.form.count]) if edges is None else edges
    value, skewness = _sum(chain, point.form.bounds, space, edges, cube, flat, spare, work)
    if not skewness < _UNTRUSTED:
        return Correction(0.0, "the states are too skewed for it to be trusted")
    return Correction(value)


def _without_idle_states(chain: Chain, space: Space) -> tuple[Chain, Space]:
    """Drop the states that reach no signal, on which the backward pass is zero."""
    if chain.columns is not None:
        return chain, space
    transition = as_stack(chain.transition)
    is_active = np.count_nonzero(np.abs(chain.design) > 0, axis=0) > 0
    if transition.ndim == 3:  # a state may reach a signal through another
        is_active |= (transition * (1 - np.eye(len(chain.mean)))).any(axis=(0, 1))
    own = np.flatnonzero(is_active)
    if not 0 < len(own) < len(is_active):
        return chain, space
    transition, reverse = (
        as_rows(x[:, own] if x.ndim == 2 else x[:, own[:, None], own])
        for x in (transition, as_stack(chain.reverse))
    )
    design, mean = constant(chain.design[:, own]), constant(chain.mean[own])
    trace = space.trace._replace(gain=np.ascontiguousarray(space.trace.gain[:, own]))
    chain = chain._replace(design=design, mean=mean, transition=transition, reverse=reverse)
    work = steps.work_space(chain)
    return chain, space._replace(trace=trace, work=work, released=work)


@inline
def skew_of_copy(bounds: Bounds, k: Index, precision: float, cavity: Array | Pair) -> float:
    """Return κ of one copy, from the `precision` of the whole site."""
    mean, variance = cavity[0], cavity[1]
    sign, weight = bounds.sign[k], intervals.at(bounds.weight, k)
    width = intervals.at(bounds.width, k)
    if intervals.is_point(width):
        return 0.0
    if sweep.is_whole(bounds, k):
        return sign * sweep.tilted_whole(bounds, k, mean, variance).skew
    scale = 1 / np.sqrt(1 + variance)
    third = intervals.third_cumulant(sign * mean * scale, intervals.scaled(width, scale))
    return sign * ((1 + variance * precision / powers.value(weight)) * scale) ** 3 * third


@kernel_costing(2.5, lambda chain, *_: chain.operations * len(chain.mean))
def _sum(
    chain: Chain,
    bounds: Bounds,
    space: Space,
    edges: Array,
    cube: Array,
    flat: Array,
    spare: Array,
    work: Work,
) -> tuple[float, float]:
    """`flat` is the `cube` with its last two axes as one."""
    work, count, total, worst = local_work(work), len(chain.step), 0.0, 0.0
    p, z, g, slab, line = work.axis, work.loading, work.mean, work.cov, work.vector
    steps.clear_backward(work)
    run = len(edges) - 2
    for t in range(count, -1, -1):
        for back in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            k = unsigned(back)
            look = moments.look_at(chain, space.sites, space.trace, k, work)
            if t < count:
                u, copies = space.trace.gain[k], sweep.copies(bounds, k)
                strength = skew_of_copy(bounds, k, space.sites.precision[k], space.cavity[k])
                for i in range(len(p)):
                    la.combine(p, u, cube[i], slab[i])
                    line[i] = la.dot(p, slab[i], u)
                    g[i] = look.shrink * (look.widening * z[i] - work.gain[i])
                point = la.dot(p, line, u)
                variance = look.bare_variance / (1 + space.sites.precision[k] * look.bare_variance)
                later, own = point * look.shrink**3, strength * variance**3
                total += copies * strength * (later + own * (copies - 1) / 2) / 6
                if variance > 0:  # the earlier observations are taken to mirror some of the later
                    while back < edges[run]:
                        run -= 1
                    earlier = (back - edges[run]) / (edges[run + 1] - back)
                    mirrored = later * (1 + 0.5 * min(earlier, 1.0))
                    worst = max(
                        worst, abs(mirrored + copies * own) / (variance * np.sqrt(variance))
                    )
                _pass_cube(cube, look.damped, point, copies * strength, work)
            steps.pass_back(look, 0.0, 0.0, work)
        if 0 < t < count:
            steps.retreat(chain, t - 1, work)
            for i in range(len(p) if chain.moves else 0):
                steps.transform_both_sides(chain, chain.reverse, t - 1, cube[i], work)
            steps.transform_batch(chain, chain.reverse, t - 1, flat, spare)
    return total, worst


@inline
def _pass_cube(cube: Array, damped: float, point: float, strength: float, work: Work) -> None:
    """Apply I - D z u' to each index of B, and add κ g⊗g⊗g.

    `slab`, `line` and `point` are B with u put into one, two and three of its indices. B is kept
    symmetric to the last bit, since this update would make any asymmetry grow without limit.
    """
    p, z, g, slab, line = work.axis, work.loading, work.mean, work.cov, work.vector
    la.add_pair(p, slab, z, line, (damped * damped * point / 3, -damped / 2, 0.0))
    for i in range(len(p)):
        for j in range(i + 1):
            both = strength * g[i] * g[j]
            for n in range(j + 1):
                mixed = z[i] * slab[j, n] + z[j] * slab[i, n] + z[n] * slab[i, j]
                entry = cube[i, j, n] + both * g[n] - damped * mixed
                cube[i, j, n] = cube[i, n, j] = cube[j, i, n] = entry
                cube[j, n, i] = cube[n, i, j] = cube[n, j, i] = entry
