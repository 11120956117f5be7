"""The latent variables' Gaussian density on a stretch of observations, and how stretches join.

Let δ be z less a reference value. The Kalman filter of the whole sample turns δ into independent
innovations. A stretch's *base* density is that of its innovations when nothing comes in from the
left. Its neighbours feel it only through 2p numbers: the filtered mean that it sends out on the
right, and the score of an incoming mean on the left. A *summary* t is those numbers in
coordinates that are standard normal under the base. So no n × n matrix is ever needed.
"""

import math
from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian.kalman import Forecasts
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.runtime import algebra as la
from ssprobit.runtime import batches, triangular
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.types import Array


class Segment(NamedTuple):
    response: Array  # (2p, p): an incoming mean a shifts the summary of the innovations by this a
    outgoing: Array  # (p, 2p): the mean that leaves is outgoing t + carried a
    carried: Array
    truncated: Array  # the summary's covariance once the signs are known, as EP has it


class Leaf(NamedTuple):
    """The dense matrices of a short stretch."""

    cov: Array  # of δ, under the base
    loading: Array  # the covariance of δ with the summary
    weights: Array  # the summary is δ @ weights


class Join(NamedTuple):
    """How two summaries, side by side, make their parent's."""

    coupling: Array  # the base density is the halves' times exp(-t' coupling t / 2)
    summary: Array


def leaf(
    form: ScalarForm, filtered: Forecasts, places: Array, rows: tuple[int, int], precision: Array
) -> tuple[Segment, Leaf]:
    """Describe the observations at (row, series) `places`, carrying the state across `rows`.

    `precision` is what knowing each sign adds to the precision of z.
    """
    n, p = len(places), len(form.mean)
    root, response, cov = np.zeros((n, n)), np.empty((n, p)), np.empty((n, n))
    state = np.eye(p, n + p, n)
    _expand(form, filtered, places, *rows, state, np.empty_like(state), root, response, cov)
    ends = np.zeros((max(n, 2 * p), 2 * p))
    ends[:n, :p], ends[:n, p:] = response, state[:, :n].T
    basis, sizes = np.linalg.qr(ends)
    weights, loading = basis[:n].T.copy(), np.einsum("ij,jk->ik", root, basis[:n])
    triangular.solve_upper(root, weights)

    strength = np.sqrt(precision)
    factor = np.eye(n) + strength[:, None] * cov * strength
    explained = (loading.T * strength).copy()
    triangular.factorise(factor)
    triangular.solve_lower(factor, explained)
    truncated = np.eye(2 * p) - np.einsum("ik,jk->ij", explained, explained)
    segment = Segment(sizes[:, :p], sizes.T[p:], state[:, n:].copy(), truncated)
    return segment, Leaf(cov, loading, weights.T)


def join(left: Segment, right: Segment) -> tuple[Segment, Join]:
    size, p = left.response.shape
    # The halves' innovations are `root` t: those on the right shift by what the left sends.
    root, both = np.eye(2 * size), np.zeros((2 * size, 2 * size))
    root[size:, :size] = shift = right.response @ left.outgoing
    response = np.vstack([left.response, right.response @ left.carried])
    outgoing = np.hstack([right.carried @ left.outgoing - right.outgoing @ shift, right.outgoing])
    basis, sizes = np.linalg.qr(np.hstack([response, outgoing.T]))
    coupling, summary = root.T @ root - np.eye(2 * size), basis.T @ root
    both[:size, :size], both[size:, size:] = left.truncated, right.truncated
    truncated = summary @ tightened(both, coupling) @ summary.T
    segment = Segment(sizes[:, :p], sizes.T[p:], right.carried @ left.carried, truncated)
    return segment, Join(coupling, summary)


def tightened(cov: Array, precision: Array) -> Array:
    """Return (cov⁻¹ + precision)⁻¹."""
    return np.linalg.solve(np.eye(len(cov)) + cov @ precision, cov)


@kernel
def _expand(
    form: ScalarForm,
    filtered: Forecasts,
    places: Array,
    row: int,
    last: int,
    state: Array,
    spare: Array,
    root: Array,
    response: Array,
    cov: Array,
) -> None:
    """Follow the filtered mean as a function of the n innovations and of the incoming mean.

    Fills `root`, which maps innovations to δ; `cov`, its square; and `response`, the change in the
    innovations that the incoming mean makes.
    """
    n, signal = len(places), spare[0]
    for k in range(n + 1):
        while row < (places[k, 0] if k < n else last):
            if form.moves:
                batches.premultiply(la.at(form.transition, row), state, spare)
            row += 1
        if k == n:
            break
        i = places[k, 1]
        sd = math.sqrt(1 + filtered.variance[row, i])
        batches.collect(0.0, la.at(form.design, row)[i], state, signal)
        for j in range(k):
            root[k, j] = signal[j]
        root[k, k] = sd
        for j in range(len(state)):
            response[k, j] = -signal[n + j] / sd
        for j in range(len(state)):
            state[j, k] = gain = filtered.gain[row, i, j] / sd
            batches.accumulate(state[j, n:], gain, response[k])
        for j in range(k + 1):
            cov[k, j] = cov[j, k] = triangular.leading_dot(root[k], root[j], j + 1)
