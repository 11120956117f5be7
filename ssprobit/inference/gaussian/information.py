"""The likelihood of later sites as a function of the state itself: exp(h'θ - θ'J θ / 2).

Engines that draw the states need it. It costs p² for each shock, and lives where r and N otherwise
do: h in `work.score`, and J in `work.curvature`.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian import steps
from ssprobit.inference.gaussian.chain import Chain, Sites
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array


class Messages(NamedTuple):
    shift: Array  # h
    information: Array  # J


def message_space(chain: Chain, count: int) -> Messages:
    p = len(chain.mean)
    check_memory(
        3.0 * count * p * p,
        f"This method, on {count:,} steps of {p} states (correlated series count too),",
        'Use the default, "ep".',
    )
    return Messages(np.empty((count, p)), np.empty((count, p, p)))


@inline
def inform(chain: Chain, sites: Sites, k: int, work: Work) -> None:
    """Multiply the message by a site."""
    steps.load(chain, k, work)
    precision = sites.precision[k]
    la.add(work.axis, work.score, sites.shift[k] - precision * chain.offset[k], work.loading)
    la.add_outer(work.axis, work.curvature, precision, work.loading)


@inline
def integrate_shock(shock: Array, work: Work) -> tuple[float, float]:
    """Integrate one shock out of the message.

    Given the state θ just before it, the shock is N(variance (push - gain'θ), variance).
    Fills `work.gain`, and returns `push` and `variance`.
    """
    la.combine(work.axis, shock, work.curvature, work.gain)
    variance = 1 / (1 + max(la.dot(work.axis, shock, work.gain), 0.0))
    push = la.dot(work.axis, shock, work.score)
    la.add(work.axis, work.score, -variance * push, work.gain)
    la.add_outer(work.axis, work.curvature, -variance, work.gain)
    return push, variance


@inline
def recede(chain: Chain, t: int, work: Work) -> None:
    """Move the message, its shocks integrated out, from stage t + 1 to stage t."""
    la.combine(work.axis, la.at(chain.drift, chain.step[t]), work.curvature, work.vector)
    la.add(work.axis, work.score, -1.0, work.vector)
    steps.retreat(chain, t, work)


@inline
def keep(messages: Messages, index: int, work: Work) -> None:
    la.copy(work.axis, work.score, messages.shift[index])
    la.copy_matrix(work.axis, work.curvature, messages.information[index])


@inline
def couple(information: Array, work: Work) -> None:
    """Set `work.matrix` to I + J P, which joins the belief to a message."""
    la.multiply(work.axis, information, work.cov, work.matrix)
    for i in range(len(work.axis)):
        work.matrix[i, i] += 1


@inline
def join(
    shift: Array, information: Array, mean: Array, cov: Array, blend: Array, work: Work
) -> None:
    """Fill the smoothed moments, and `blend` = (I + J P)⁻¹."""
    couple(information, work)
    la.invert(work.axis, work.matrix, blend)
    la.multiply(work.axis, work.cov, blend, cov)
    la.symmetrise(work.axis, cov)
    la.combine(work.axis, work.mean, blend, mean)
    for j in range(len(work.axis)):
        mean[j] += la.dot(work.axis, cov[j], shift)


@kernel
def send_messages(
    chain: Chain, shocks: Array, sites: Sites, start: int, stop: int, messages: Messages, work: Work
) -> None:
    """Fill, for each observation of some stages, the message from the later ones among them."""
    steps.clear_backward(work)
    for t in range(stop - 1, start - 1, -1):
        for k in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            keep(messages, k - chain.first[start], work)
            inform(chain, sites, k, work)
        if t > start:
            for shock in la.at(shocks, chain.step[t - 1]):
                integrate_shock(shock, work)
            recede(chain, t - 1, work)
