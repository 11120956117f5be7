"""How each sequential Monte Carlo filter takes a stage (Fasano, Rebaudo, Durante and Petrone 2021).

A stage is one row, or one of its trials. A proposal owns a cloud that predicts stage t. `prepare`
may move it before its probabilities are read, and `update` conditions it on the stage.
"""

import math
from typing import Any

from ssprobit.inference.ep import ep_smoother, sweep
from ssprobit.inference.exact.exact_sampler import Sampler
from ssprobit.inference.gaussian import information, kalman, steps
from ssprobit.inference.gaussian.chain import Sites, constant, no_sites
from ssprobit.inference.gaussian.kalman import NO_COVS, NO_MEANS
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.particles import particle_moves as moves
from ssprobit.inference.sampling import resampling
from ssprobit.runtime import parallel

# Where a smaller share of the old particles explains a row, its probability comes from new ones.
_SURPRISE = 0.05


class RaoBlackwell:
    """Particles are latent paths, each carried as a Kalman mean (Andrieu and Doucet 2002)."""

    def __init__(self, form: ScalarForm, options: dict[str, Any], memory: dict[str, Any]) -> None:
        self.form, self.work = form, steps.work_space(form.chain)
        self.rng, self.cloud = parallel.resumed(memory["rng"]), memory["cloud"].copy()

    def prepare(self) -> None:
        return None

    def update(self, t: int) -> tuple[float, float]:
        """Return the stage's log predictive probability and the effective sample size."""
        return moves.observe(self.form.chain, self.form.bounds, t, self.cloud, self.rng, self.work)

    def conclude(self, period: int, llf: float, ess: float) -> tuple[float, float]:
        """Return a period's moments, given those of its stages together."""
        return llf, ess

    def earliest(self, t: int) -> int:
        """Return the first stage that stage t or a later one may go back to."""
        return t

    def memory(self, first: int) -> dict[str, Any]:
        """Return what resuming needs, on a chain that starts at this stage."""
        return {"cloud": self.cloud.copy(), "rng": self.rng.bit_generator.state}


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
    """Particles commit to a stage's latent variables only when `lag` more have been seen.

    At each stage the uncommitted block is redrawn from `anchor`, the cloud before it. EP's sites on
    the block tilt each draw, and importance weights stand in for the block's orthant probability,
    so that the cost is linear in the lag.
    """

    def __init__(self, form: ScalarForm, options: dict[str, Any], memory: dict[str, Any]) -> None:
        super().__init__(form, options, memory)
        self._lag, self._anchor = options["lag"], memory.get("anchor", self.cloud).copy()
        sites = memory.get("sites", no_sites(0)).padded(form.count)
        self._space, self._guide = sweep.new_space(form, sites), kalman.first_belief(form.chain)
        if "guide" in memory:  # EP's belief before the block
            self._guide.mean[:], self._guide.cov[:] = memory["guide"]
        longest = (min(self._lag, form.nstages) + 1) * form.system.k_endog
        self._messages = information.message_space(form.chain, longest)

    def update(self, t: int) -> tuple[float, float]:
        chain, bounds, work = self.form.chain, self.form.bounds, self.work
        cloud, anchor, start = self.cloud, self._anchor, self.earliest(t)
        llf, support = super().update(t)
        self._send_messages(start, t)
        cloud.assign(anchor)
        for s in range(start, t + 1):
            moves.observe_ahead(
                chain, bounds, s, cloud, self._messages, chain.first[start], self.rng, work
            )
            if s < t:
                moves.advance(chain, s, cloud, work)
            if s == t - self._lag:
                anchor.assign(cloud)
        log_total, ess = resampling.normalise(cloud.log_weights, cloud.weights)
        anchor.log_weights[:] -= log_total
        if ess < resampling.RESAMPLE_BELOW * len(cloud.weights):
            self._resample()
        return (log_total if support < _SURPRISE * len(cloud.weights) else llf), ess

    def earliest(self, t: int) -> int:
        return max(t - self._lag, 0)

    def memory(self, first: int) -> dict[str, Any]:
        kept = slice(self.form.chain.first[first], None)
        return {
            **super().memory(first),
            "anchor": self._anchor.copy(),
            "sites": Sites(*(each[kept].copy() for each in self._space.sites)),
            "guide": (self._guide.mean.copy(), self._guide.cov.copy()),
        }

    def _send_messages(self, start: int, t: int) -> None:
        form, space, guide = self.form, self._space, self._guide
        chain = form.chain._replace(mean=constant(guide.mean), cov=constant(guide.cov))
        ep_smoother.converge(chain, form.bounds, space, (start, t + 1), t)
        information.send_messages(
            chain, form.shocks, space.sites, start, t + 1, self._messages, self.work
        )
        if t >= self._lag:
            kalman.run(chain, space.sites, space.trace, start, start + 1, NO_MEANS, NO_COVS, guide)

    def _resample(self) -> None:
        """Resample by the whole block's weights, of which the anchor then owes the later part."""
        cloud, anchor = self.cloud, self._anchor
        owed = anchor.log_weights - cloud.log_weights
        resampling.resample(cloud.log_weights, cloud.weights, self.rng.random(), cloud.parents)
        anchor.log_weights[:] = cloud.log_weights + owed[cloud.parents]
        for each in (cloud, anchor):
            resampling.inherit(each.means, cloud.parents, cloud.spare[0])


class Exact(RaoBlackwell):
    """After each period, the particles are fresh independent draws of every latent variable."""

    def conclude(self, period: int, llf: float, ess: float) -> tuple[float, float]:
        form, cloud = self.form, self.cloud
        count, p = len(cloud.weights), form.system.k_states
        first, stop = form.stages.first[form.stages.opening[period : period + 2]]
        if stop > first:
            if ess < _SURPRISE * count:
                llf = self._log_likelihood(period + 1) - self._log_likelihood(period)
            sampler = Sampler(form.system.between(0, period + 1), count)
            means, cloud.cov[:p, :p] = sampler.last_state(self.rng)
            cloud.means[:p] = means.T
            cloud.weights[:], cloud.log_weights[:] = 1 / count, -math.log(count)
        return llf, float(count)

    def earliest(self, t: int) -> int:
        return 0

    def _log_likelihood(self, periods: int) -> float:
        if not periods:
            return 0.0
        head = self.form.system.between(0, periods)
        sampler = Sampler(head, 8 * len(self.cloud.weights))
        sampler.last_state(self.rng)
        return sampler.log_likelihood().value - head.outcomes.log_constant.sum()
