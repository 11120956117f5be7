"""How each sequential Monte Carlo filter takes a row (Fasano, Rebaudo, Durante and Petrone 2021).

A proposal owns a cloud that predicts row t. `prepare` may move it before its probabilities are
read, and `update` conditions it on the row.
"""

import math
from typing import Any

from ssprobit.inference.ep import ep_filter
from ssprobit.inference.exact.exact_sampler import Sampler
from ssprobit.inference.gaussian import steps, two_filter
from ssprobit.inference.gaussian.scalar_form import as_scalar_form, widen
from ssprobit.inference.particles import particle_moves as moves
from ssprobit.inference.particles.particle_moves import Cloud
from ssprobit.inference.records import Checkpoint
from ssprobit.inference.sampling import resampling
from ssprobit.runtime import parallel
from ssprobit.system import System

# Where a smaller share of the old particles explains a row, its probability comes from new ones.
_SURPRISE = 0.05


class RaoBlackwell:
    """Particles are latent paths, each carried as a Kalman mean (Andrieu and Doucet 2002)."""

    def __init__(self, checkpoint: Checkpoint, system: System) -> None:
        self.system, self.form = system, as_scalar_form(system, rebase=False)
        self.work = steps.work_space(self.form)
        self.rng = parallel.resumed(checkpoint.memory["rng"])
        self.cloud = self._restore(checkpoint.memory["cloud"], checkpoint.tail.nobs)

    def prepare(self) -> None:
        return None

    def update(self, t: int) -> tuple[float, float]:
        """Return the row's log predictive probability and the effective sample size."""
        return moves.observe(self.form, t, self.cloud, True, self.rng, self.work)

    def close(self) -> tuple[System, dict[str, Any]]:
        """Return the tail and the memory of a checkpoint after the last row."""
        memory = {"cloud": self._store(self.cloud), "rng": self.rng.bit_generator.state}
        return self.system.rows(self.system.nobs), memory

    def _store(self, cloud: Cloud) -> dict[str, Any]:
        p = self.system.k_states
        return {"means": cloud.means[:p], "cov": cloud.cov[:p, :p], "weights": cloud.log_weights}

    def _restore(self, stored: dict[str, Any], t: int) -> Cloud:
        means, cov = widen(self.form, t, stored["means"], stored["cov"])
        return moves.new_cloud(means, cov, stored["weights"])


class Bootstrap(RaoBlackwell):
    """Particles are states, proposed from the state equation."""

    def prepare(self) -> None:
        moves.collapse(self.cloud, self.rng, self.work)


class Optimal(RaoBlackwell):
    """Particles are states, drawn from their SUN given the previous state and the new row."""

    def update(self, t: int) -> tuple[float, float]:
        outcome = super().update(t)
        moves.collapse(self.cloud, self.rng, self.work)
        return outcome


class Lookahead(RaoBlackwell):
    """Particles commit to a row's latent variables only when `lag` more rows have been seen.

    At each row the uncommitted block is redrawn from `anchor`, the cloud before it. EP's sites on
    the block tilt each draw, and importance weights stand in for the block's orthant probability,
    so that the cost is linear in the lag.
    """

    def __init__(self, checkpoint: Checkpoint, system: System) -> None:
        super().__init__(checkpoint, system)
        memory, self._lag = checkpoint.memory, checkpoint.options["lag"]
        self._anchor = self._restore(memory["anchor"], 0)
        self._window = ep_filter.Window(
            self.form, checkpoint.tail.nobs, checkpoint.options, memory["ep"]
        )

    def update(self, t: int) -> tuple[float, float]:
        form, cloud, anchor, work = self.form, self.cloud, self._anchor, self.work
        llf, support = moves.observe(form, t, cloud, True, self.rng, work)
        start, messages = max(t - self._lag, 0), self._window.messages
        self._window.take(t, t + 1)
        two_filter.send_messages(form, self._window.sites, start, t + 1, messages, work)
        cloud.assign(anchor)
        for s in range(start, t + 1):
            moves.observe_ahead(form, s, cloud, messages, s - start, self.rng, work)
            if s < t:
                moves.advance(form, s, cloud, work)
            if s == t - self._lag:
                anchor.assign(cloud)
        log_total, ess = resampling.normalise(cloud.log_weights, cloud.weights)
        anchor.log_weights[:] -= log_total
        if ess < resampling.RESAMPLE_BELOW * len(cloud.weights):
            self._resample()
        return (log_total if support < _SURPRISE * len(cloud.weights) else llf), ess

    def _resample(self) -> None:
        """Resample by the whole block's weights, of which the anchor then owes the later part."""
        cloud, anchor = self.cloud, self._anchor
        owed = anchor.log_weights - cloud.log_weights
        resampling.resample(cloud.log_weights, cloud.weights, self.rng.random(), cloud.parents)
        anchor.log_weights[:] = cloud.log_weights + owed[cloud.parents]
        for each in (cloud, anchor):
            resampling.inherit(each.means, cloud.parents, cloud.spare[0])

    def close(self) -> tuple[System, dict[str, Any]]:
        tail, window = self._window.close(self.system)
        return tail, {**super().close()[1], "anchor": self._store(self._anchor), "ep": window}


class Exact(RaoBlackwell):
    """After each row, the particles are fresh independent draws of every latent variable."""

    def update(self, t: int) -> tuple[float, float]:
        cloud, count, p = self.cloud, len(self.cloud.weights), self.system.k_states
        llf, ess = super().update(t)
        if self.system.sign[t].any():
            if ess < _SURPRISE * count:
                llf = self._log_likelihood(t + 1) - self._log_likelihood(t)
            means, cloud.cov[:p, :p] = Sampler(self.system.rows(0, t + 1), count).last_state(
                self.rng
            )
            cloud.means[:p] = means.T
            cloud.weights[:], cloud.log_weights[:] = 1 / count, -math.log(count)
        return llf, float(count)

    def close(self) -> tuple[System, dict[str, Any]]:
        return self.system, super().close()[1]

    def _log_likelihood(self, rows: int) -> float:
        if not rows:
            return 0.0
        sampler = Sampler(self.system.rows(0, rows), 8 * len(self.cloud.weights))
        sampler.last_state(self.rng)
        return sampler.log_likelihood().value
