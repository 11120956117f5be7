"""The Gaussian posterior given some sites, written as a linear map of standard normal shocks.

The map draws state paths. Its transpose gives gradients, and the effect of other site shifts.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian import information, steps
from ssprobit.inference.gaussian.chain import Chain, Sites
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import batches, covariance, stacks
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_NO_PATHS = np.empty((0, 0, 0))


class Shocks(NamedTuple):
    """Shock s adds direction[s] (centre[s] - slope[s]'θ + sd[s] N(0, 1)) to the state θ."""

    first: Array  # (stages + 1,): stage t is reached by shocks first[t] to first[t + 1]
    direction: Array
    slope: Array
    centre: Array
    sd: Array


class SimulationSmoother:
    """Maps shocks of shape (size, draws) to states and signals."""

    def __init__(self, form: ScalarForm, sites: Sites) -> None:
        chain, n = form.chain, form.nstages
        r, p = form.system.dynamics.selection.shape[2] + len(form.linked), len(chain.mean)
        self.form, self.size = form, p + (n - 1) * r
        check_memory(2.0 * self.size * p, f"Simulating {n:,} steps", "Use fewer states.")
        later = stacks.repeated(stacks.take(form.shocks, chain.step), n)[: n - 1].reshape(-1, p)
        self.shocks = Shocks(
            first=np.r_[0, p + r * np.arange(n)],
            direction=np.ascontiguousarray(np.concatenate([covariance.root(chain.cov).T, later])),
            slope=np.empty((self.size, p)),
            centre=np.empty(self.size),
            sd=np.empty(self.size),
        )
        self._period = np.full(n, -1)  # that each stage closes
        self._period[form.closing] = np.arange(form.system.nperiods)
        _condition(chain, sites, self.shocks, steps.work_space(chain))

    def count(self, stages: slice) -> int:
        """Return the number of shocks that these stages take."""
        return int(self.shocks.first[stages.stop] - self.shocks.first[stages.start])

    def walk(self, stages: slice, normals: Array, state: Array, paths: Array = _NO_PATHS) -> Array:
        """Carry `state` (p, draws) through `stages`, and return the signals (observations, draws).

        `paths` (draws, periods, states), if given, receives the chain's leading states.
        """
        chain = self.form.chain
        signals = np.empty((chain.first[stages.stop] - chain.first[stages.start], state.shape[1]))
        batch = _Batch(normals, signals, paths, state, np.empty_like(state))
        _push(
            chain,
            self.shocks,
            stages.start,
            stages.stop,
            self._period,
            batch,
            steps.work_space(chain),
        )
        return signals

    def push(self, normals: Array, paths: Array) -> None:
        """Fill `paths` with the system's states."""
        state = np.zeros((len(self.form.chain.mean), normals.shape[1]))
        self.walk(slice(0, self.form.nstages), normals, state, paths)
        if len(self.form.basis):
            paths[:] = self.form.own_means(paths)

    def pull(self, scores: Array) -> Array:
        """Return the gradient in the shocks, given that (observations, draws) in the signals."""
        chain = self.form.chain
        gradient, spare = np.zeros((2, len(chain.mean), scores.shape[1]))
        out = np.empty((self.size, scores.shape[1]))
        _pull(chain, self.shocks, scores, gradient, spare, out, steps.work_space(chain))
        return out


class _Batch(NamedTuple):
    normals: Array
    signals: Array
    paths: Array
    state: Array
    spare: Array


@kernel
def _condition(chain: Chain, sites: Sites, shocks: Shocks, work: Work) -> None:
    for t in range(len(chain.step) - 1, -1, -1):
        for k in range(chain.first[t], chain.first[t + 1]):
            information.inform(chain, sites, k, work)
        for s in range(shocks.first[t + 1] - 1, shocks.first[t] - 1, -1):
            push, variance = information.integrate_shock(shocks.direction[s], work)
            shocks.centre[s], shocks.sd[s] = variance * push, np.sqrt(variance)
            for j in range(len(work.axis)):
                shocks.slope[s, j] = variance * work.gain[j]
        if t:
            information.recede(chain, t - 1, work)


@kernel
def _push(
    chain: Chain, shocks: Shocks, start: int, stop: int, period: Array, batch: _Batch, work: Work
) -> None:
    normals, signals, paths = batch.normals, batch.signals, batch.paths
    state, spare = batch.state, batch.spare
    amounts = spare[0]
    for t in range(start, stop):
        if t:
            steps.advance_batch(chain, t - 1, state, spare)
        else:
            batches.translate(state, chain.mean)
        for s in range(shocks.first[t], shocks.first[t + 1]):
            batches.collect(-shocks.centre[s], shocks.slope[s], state, amounts)
            batches.accumulate(amounts, -shocks.sd[s], normals[s - shocks.first[start]])
            batches.spread(state, -1.0, shocks.direction[s], amounts)
        for k in range(chain.first[t], chain.first[t + 1]):
            steps.load(chain, k, work)
            batches.collect(chain.offset[k], work.loading, state, signals[k - chain.first[start]])
        for b in range(len(paths) if period[t] >= 0 else 0):
            for j in range(paths.shape[2]):
                paths[b, period[t], j] = state[j, b]


@kernel
def _pull(
    chain: Chain,
    shocks: Shocks,
    scores: Array,
    gradient: Array,
    spare: Array,
    out: Array,
    work: Work,
) -> None:
    for t in range(len(chain.step) - 1, -1, -1):
        for k in range(chain.first[t], chain.first[t + 1]):
            steps.load(chain, k, work)
            batches.spread(gradient, 1.0, work.loading, scores[k])
        for s in range(shocks.first[t + 1] - 1, shocks.first[t] - 1, -1):
            batches.collect(0.0, shocks.direction[s], gradient, out[s])
            batches.spread(gradient, -1.0, shocks.slope[s], out[s])
            for b in range(out.shape[1]):
                out[s, b] *= shocks.sd[s]
        if t:
            steps.transform_batch(chain, chain.reverse, t - 1, gradient, spare)
