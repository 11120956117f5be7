"""The Gaussian posterior given some sites, written as a linear map of standard normal shocks.

The map draws state paths. Its transpose gives gradients, and the effect of other site shifts.
"""

import math
from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian import steps
from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites, own_means
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime import batches, covariance
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_NO_PATHS = np.empty((0, 0, 0))


class Shocks(NamedTuple):
    """Shock s adds direction[s] (centre[s] - slope[s]'θ + sd[s] N(0, 1)) to the state θ."""

    first: Array  # (n + 1,): row t is reached by shocks first[t] to first[t + 1]
    direction: Array
    slope: Array
    centre: Array
    sd: Array


class SimulationSmoother:
    """Maps shocks of shape (size, draws) to states and signals."""

    def __init__(self, form: ScalarForm, sites: Sites) -> None:
        n, (r, p) = len(form.sign), form.shocks.shape[1:]
        self.form, self.size = form, p + (n - 1) * r
        check_memory(2.0 * self.size * p, f"Simulating {n:,} rows", "Use fewer states.")
        later = np.broadcast_to(form.shocks, (n, r, p))[: n - 1].reshape(-1, p)
        self.shocks = Shocks(
            first=np.r_[0, p + r * np.arange(n)],
            direction=np.ascontiguousarray(np.concatenate([covariance.root(form.cov).T, later])),
            slope=np.empty((self.size, p)),
            centre=np.empty(self.size),
            sd=np.empty(self.size),
        )
        _condition(form, sites, self.shocks, steps.work_space(form))

    def count(self, rows: slice) -> int:
        """Return the number of shocks that these rows take."""
        return int(self.shocks.first[rows.stop] - self.shocks.first[rows.start])

    def walk(self, rows: slice, normals: Array, state: Array, paths: Array = _NO_PATHS) -> Array:
        """Carry `state` (p, draws) through `rows`, and return the signals (rows, m, draws).

        `paths` (draws, n, states), if given, receives the leading states of each row.
        """
        signals = np.empty((rows.stop - rows.start, self.form.sign.shape[1], state.shape[1]))
        spare = np.empty_like(state)
        _push(self.form, self.shocks, rows.start, normals, state, spare, signals, paths)
        if len(paths) and len(self.form.basis):
            paths[:, rows] = own_means(self.form, paths[:, rows], paths.shape[2])
        return signals

    def push(self, normals: Array, paths: Array = _NO_PATHS) -> Array:
        """Walk through every row."""
        state = np.zeros((len(self.form.mean), normals.shape[1]))
        return self.walk(slice(0, len(self.form.sign)), normals, state, paths)

    def pull(self, scores: Array) -> Array:
        """Return the gradient in the shocks, given that (n, m, draws) in the signals."""
        gradient, spare = np.zeros((2, len(self.form.mean), scores.shape[2]))
        out = np.empty((self.size, scores.shape[2]))
        _pull(self.form, self.shocks, scores, gradient, spare, out)
        return out


@kernel
def _condition(form: ScalarForm, sites: Sites, shocks: Shocks, work: Work) -> None:
    n, m = form.sign.shape
    for t in range(n - 1, -1, -1):
        for i in range(m):
            steps.inform(form, t, i, sites.precision[t, i], sites.shift[t, i], work)
        for s in range(shocks.first[t + 1] - 1, shocks.first[t] - 1, -1):
            push, variance = steps.integrate_shock(shocks.direction[s], work.gain, work)
            shocks.centre[s], shocks.sd[s] = variance * push, math.sqrt(variance)
            for j in range(len(work.axis)):
                shocks.slope[s, j] = variance * work.gain[j]
        if t:
            steps.recede(form, t - 1, work)


@kernel
def _push(
    form: ScalarForm,
    shocks: Shocks,
    start: int,
    normals: Array,
    state: Array,
    spare: Array,
    signals: Array,
    paths: Array,
) -> None:
    amounts = spare[0]
    for t in range(start, start + len(signals)):
        if t:
            steps.advance_batch(form, t - 1, state, spare)
        else:
            batches.translate(state, form.mean)
        for s in range(shocks.first[t], shocks.first[t + 1]):
            batches.collect(-shocks.centre[s], shocks.slope[s], state, amounts)
            batches.accumulate(amounts, -shocks.sd[s], normals[s - shocks.first[start]])
            batches.spread(state, -1.0, shocks.direction[s], amounts)
        for i in range(form.sign.shape[1]):
            steps.batch_signal(form, t, i, state, signals[t - start, i])
        for b in range(len(paths)):
            for j in range(paths.shape[2]):
                paths[b, t, j] = state[j, b]


@kernel
def _pull(
    form: ScalarForm, shocks: Shocks, scores: Array, gradient: Array, spare: Array, out: Array
) -> None:
    n, m = form.sign.shape
    for t in range(n - 1, -1, -1):
        for i in range(m):
            batches.spread(gradient, 1.0, la.at(form.design, t)[i], scores[t, i])
        for s in range(shocks.first[t + 1] - 1, shocks.first[t] - 1, -1):
            batches.collect(0.0, shocks.direction[s], gradient, out[s])
            batches.spread(gradient, -1.0, shocks.slope[s], out[s])
            for b in range(out.shape[1]):
                out[s, b] *= shocks.sd[s]
        if t and form.moves:
            batches.premultiply(la.at(form.reverse, t - 1), gradient, spare)
