"""Gaussian smoothing that joins a forward filter to backward information messages.

Unlike the usual P - P N P, this form stays accurate under very wide priors.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian import steps
from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array


class Messages(NamedTuple):
    """For each observation, the message from all the sites after it."""

    shift: Array  # (rows, m, p)
    information: Array  # (rows, m, p, p)


def message_space(form: ScalarForm, rows: int, series: int | None = None) -> Messages:
    m, p = series or form.sign.shape[1], len(form.mean)
    check_memory(
        rows * (m + 2) * p * p,
        f"Smoothing {rows:,} rows of {m} series with {p} states (correlated series count too)",
        "Use fewer states, or a diagonal obs_cov with common factors.",
    )
    return Messages(np.empty((rows, m, p)), np.empty((rows, m, p, p)))


@kernel
def send_messages(
    form: ScalarForm, sites: Sites, start: int, stop: int, messages: Messages, work: Work
) -> None:
    """Fill `messages` for rows `start` to `stop`, using only the sites in those rows."""
    work = local_work(work)
    steps.clear_message(work)
    for t in range(stop - 1, start - 1, -1):
        for i in range(form.sign.shape[1] - 1, -1, -1):
            la.copy(work.axis, work.shift, messages.shift[t - start, i])
            la.copy_matrix(work.axis, work.information, messages.information[t - start, i])
            steps.inform(form, t, i, sites.precision[t, i], sites.shift[t, i], work)
        if t > start:
            shocks = la.at(form.shocks, t - 1)
            for k in range(len(shocks)):
                steps.integrate_shock(shocks[k], work.gain, work)
            steps.recede(form, t - 1, work)


@inline
def cavity(
    form: ScalarForm, t: int, i: int, shift: Array, information: Array, work: Work
) -> tuple[float, float]:
    """Return a signal's mean and variance given every site but its own. Follows `project`."""
    weights = work.vector
    la.copy(work.axis, la.at(form.design, t)[i], weights)
    if la.trace(work.axis, information) != 0:  # EP's first sweep has no information to join
        steps.couple(information, work)
        la.solve(work.axis, work.matrix, weights)
    mean = la.at(form.offset, t)[i]
    for j in range(len(work.axis)):
        mean += weights[j] * (work.mean[j] + la.dot(work.axis, work.cov[j], shift))
    return mean, max(la.dot(work.axis, weights, work.gain), 0.0)


@inline
def join(
    shift: Array, information: Array, mean: Array, cov: Array, blend: Array, work: Work
) -> None:
    """Fill the smoothed moments, and `blend` = (I + information cov)⁻¹."""
    steps.couple(information, work)
    la.invert(work.axis, work.matrix, blend)
    la.multiply(work.axis, work.cov, blend, cov)
    la.symmetrise(work.axis, cov)
    la.combine(work.axis, work.mean, blend, mean)
    for j in range(len(work.axis)):
        mean[j] += la.dot(work.axis, cov[j], shift)


@kernel
def _fill_moments(
    form: ScalarForm, sites: Sites, messages: Messages, mean: Array, cov: Array, work: Work
) -> None:
    n, m = form.sign.shape
    work = local_work(work)
    steps.begin(form.mean, form.cov, work)
    for t in range(n):
        steps.absorb_row(form, sites, t, work)
        shift, information = messages.shift[t, m - 1], messages.information[t, m - 1]
        join(shift, information, mean[t], cov[t], work.information, work)
        steps.advance(form, t, work)


def smoothed_moments(form: ScalarForm, sites: Sites) -> tuple[Array, Array]:
    """Return the states' means (n, p) and covariances (n, p, p) given the sites."""
    n, p = len(form.sign), len(form.mean)
    messages, work = message_space(form, n), steps.work_space(form)
    send_messages(form, sites, 0, n, messages, work)
    mean, cov = np.empty((n, p)), np.empty((n, p, p))
    _fill_moments(form, sites, messages, mean, cov, work)
    return mean, cov
