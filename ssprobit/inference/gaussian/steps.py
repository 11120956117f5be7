"""Single steps of the Gaussian recursions, shared by every pass.

A forward belief is a mean and a covariance. A backward message is the likelihood of later
sites, exp(shift'θ - θ' information θ / 2). No step inverts a covariance or a transition.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites
from ssprobit.runtime import algebra as la
from ssprobit.runtime import batches
from ssprobit.runtime.compiled import inline
from ssprobit.runtime.types import Array


class Work(NamedTuple):
    """Scratch space for one thread."""

    axis: la.Axis
    mean: Array
    cov: Array
    shift: Array
    information: Array
    gain: Array
    vector: Array
    matrix: Array


def work_space(form: ScalarForm) -> Work:
    p = len(form.mean)
    mean, shift, gain, vector = np.zeros((4, p))
    cov, information, matrix = np.zeros((3, p, p))
    return Work(la.make_axis(p), mean, cov, shift, information, gain, vector, matrix)


@inline
def begin(mean: Array, cov: Array, work: Work) -> None:
    """Set the forward belief."""
    la.copy(work.axis, mean, work.mean)
    la.copy_matrix(work.axis, cov, work.cov)


@inline
def record(mean: Array, cov: Array, work: Work) -> None:
    """Copy the forward belief out."""
    la.copy(work.axis, work.mean, mean)
    la.copy_matrix(work.axis, work.cov, cov)


@inline
def transform(form: ScalarForm, stack: Array, t: int, x: Array, work: Work) -> None:
    """x = stack_t x, where the stack is the transition or its reverse."""
    if form.moves:
        la.copy(work.axis, x, work.vector)
        la.apply(work.axis, la.at(stack, t), work.vector, x)


@inline
def transform_both_sides(form: ScalarForm, stack: Array, t: int, x: Array, work: Work) -> None:
    """Like `transform`, on both sides of a symmetric matrix."""
    if form.mixes:
        la.sandwich(work.axis, la.at(stack, t), x, work.matrix)
    elif form.moves:
        la.rescale(work.axis, la.at(stack, t), x, work.vector)


@inline
def advance_mean(form: ScalarForm, t: int, mean: Array, work: Work) -> None:
    """Move a mean from row t to row t + 1."""
    transform(form, form.transition, t, mean, work)
    la.add(work.axis, mean, 1.0, la.at(form.drift, t))


@inline
def advance_batch(form: ScalarForm, t: int, means: Array, spare: Array) -> None:
    """Move a batch of means from row t to row t + 1."""
    if form.moves:
        batches.premultiply(la.at(form.transition, t), means, spare)
    batches.translate(means, la.at(form.drift, t))


@inline
def advance(form: ScalarForm, t: int, work: Work) -> None:
    """Move the forward belief from row t to row t + 1."""
    advance_mean(form, t, work.mean, work)
    transform_both_sides(form, form.transition, t, work.cov, work)
    noise = la.at(form.noise, t)
    for i in range(len(work.axis)):
        la.add(work.axis, work.cov[i], 1.0, noise[i])


@inline
def signal(form: ScalarForm, t: int, i: int, state: Array, work: Work) -> float:
    return la.at(form.offset, t)[i] + la.dot(work.axis, la.at(form.design, t)[i], state)


@inline
def batch_signal(form: ScalarForm, t: int, i: int, states: Array, out: Array) -> None:
    batches.collect(la.at(form.offset, t)[i], la.at(form.design, t)[i], states, out)


@inline
def project(form: ScalarForm, t: int, i: int, work: Work) -> tuple[float, float]:
    """Return a signal's mean and variance, leaving its covariance with θ in `work.gain`."""
    design = la.at(form.design, t)[i]
    la.apply(work.axis, work.cov, design, work.gain)
    return signal(form, t, i, work.mean, work), max(la.dot(work.axis, design, work.gain), 0.0)


@inline
def absorb(mean: float, variance: float, precision: float, shift: float, work: Work) -> None:
    """Multiply the forward belief by a site on the signal that `project` has just returned."""
    if precision != 0 or shift != 0:
        shrink = 1 / (1 + precision * variance)
        la.add(work.axis, work.mean, (shift - precision * mean) * shrink, work.gain)
        la.add_outer(work.axis, work.cov, -precision * shrink, work.gain)


@inline
def absorb_row(form: ScalarForm, sites: Sites, t: int, work: Work) -> None:
    """Multiply the forward belief by all the sites of a row."""
    for i in range(form.sign.shape[1]):
        mean, variance = project(form, t, i, work)
        absorb(mean, variance, sites.precision[t, i], sites.shift[t, i], work)


@inline
def clear_message(work: Work) -> None:
    la.clear(work.axis, work.shift)
    for i in range(len(work.axis)):
        la.clear(work.axis, work.information[i])


@inline
def inform(form: ScalarForm, t: int, i: int, precision: float, shift: float, work: Work) -> None:
    """Multiply the backward message by a site."""
    if precision != 0 or shift != 0:
        design = la.at(form.design, t)[i]
        la.add(work.axis, work.shift, shift - precision * la.at(form.offset, t)[i], design)
        la.add_outer(work.axis, work.information, precision, design)


@inline
def integrate_shock(shock: Array, pull: Array, work: Work) -> tuple[float, float]:
    """Integrate one shock out of the backward message.

    Given the state θ just before it, the shock is N(variance (push - pull'θ), variance).
    Fills `pull`, and returns `push` and `variance`.
    """
    la.combine(work.axis, shock, work.information, pull)
    variance = 1 / (1 + max(la.dot(work.axis, shock, pull), 0.0))
    push = la.dot(work.axis, shock, work.shift)
    la.add(work.axis, work.shift, -variance * push, pull)
    la.add_outer(work.axis, work.information, -variance, pull)
    return push, variance


@inline
def recede(form: ScalarForm, t: int, work: Work) -> None:
    """Move the backward message, its shocks integrated out, from row t + 1 to row t."""
    la.combine(work.axis, la.at(form.drift, t), work.information, work.vector)
    la.add(work.axis, work.shift, -1.0, work.vector)
    transform(form, form.reverse, t, work.shift, work)
    transform_both_sides(form, form.reverse, t, work.information, work)


@inline
def couple(information: Array, work: Work) -> None:
    """Set `work.matrix` to I + information cov, which joins the belief to a message."""
    la.multiply(work.axis, information, work.cov, work.matrix)
    for i in range(len(work.axis)):
        work.matrix[i, i] += 1
