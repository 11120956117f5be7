"""Independent draws from the exact smoothing distribution.

The latent variables come from their truncated normal, and the states given them from a
linear-time simulation smoother. In law this is Algorithm 1 of Fasano and Rebaudo (2021).
"""

from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core.system import System
from ssprobit.distributions import truncated
from ssprobit.distributions.orthant import Estimate
from ssprobit.exceptions import BudgetError
from ssprobit.inference.conditioning import without_points
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.exact import planning
from ssprobit.inference.exact.divide_and_conquer import Reference, TreeSampler
from ssprobit.inference.gaussian import kalman, moments, paths, steps
from ssprobit.inference.gaussian.chain import Sites, latent_observed
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.records import Moments, Smoothed
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_count, check_positive
from ssprobit.runtime.types import Array, Seed

_SMOOTHERS = 'use method="mcmc" (asymptotically exact), "ep" or "pfm", which take linear time'
_PLAN_IS_WITHIN = 10.0  # a factor. Beyond it a request is refused before anything is built.
_SECONDS_PER_CHUNK = 0.02
_SET_UP_PER_FILTER_ROW = 2e-3


class Sampler:
    """Exact draws for one system, planned for about `nsim` of them."""

    def __init__(self, system: System, nsim: int) -> None:
        system = without_points(system)
        self._system, self._nsim, self._counts = system, nsim, list[Array]()
        self._form = form = ScalarForm(system, "even")
        chain, stage, p = form.chain, form.stage, len(form.chain.mean)
        check_memory(
            4.0 * (form.count + form.nstages) * p * p, "Exact sampling", f"Instead, {_SMOOTHERS}."
        )

        def smoothed(sites: Sites) -> tuple[Array, Array]:
            mean, cov = moments.smoothed_moments(form.tempered, form.with_release(sites))
            return mean[:, :p], cov[:, :p, :p]

        # EP sets the reference and predicts the cost. The draws are exact even if it is wrong.
        precision, shift = sites = ep_smoother.fixed_point(form, tol=1e-3).sites
        (mean, wide), narrow = smoothed(sites), smoothed(latent_observed(form.count))[1]
        self._last_state = form.own_moments(mean[-1], narrow[-1])
        design = form.dense_design()
        signal = chain.offset + (design * mean[stage]).sum(axis=1)
        gradient = shift - precision * signal
        self._reference = Reference(
            stage,
            form.bounds.sign,
            form.bounds.width,
            signal + gradient,
            gradient,
            precision / np.maximum(1 - precision, 1e-8),
            kalman.traced(chain, latent_observed(form.count)),
        )
        doubt = np.einsum("ki,kij,kj->k", design, (wide - narrow)[stage], design)
        own = slice(system.k_states)
        losses = planning.join_losses(wide[:, own, own], narrow[:, own, own])[stage]
        rows = form.observations.row if len(form.linked) else np.arange(form.count)
        difficulty = planning.Difficulty(
            losses, precision * np.maximum(doubt, 0) / 2, precision, rows
        )
        self.plan = planning.plan(difficulty, nsim, p)

    @cached_property
    def _tree(self) -> TreeSampler:
        return TreeSampler(self._form.chain, self._reference, self.plan.tree)

    def within(self, budget: float, alternatives: str = _SMOOTHERS) -> "Sampler":
        """Return the sampler, or raise `BudgetError` if its draws would cost too much."""
        seconds, budget = self.plan.seconds, check_positive("budget", budget)
        if self._form.count and seconds <= _PLAN_IS_WITHIN * budget:
            check_memory(
                planning.floats(self.plan.tree), "Exact sampling", f"Instead, {alternatives}."
            )
            seconds = self._nsim * self._tree.seconds
        if not seconds <= budget:
            raise refusal(self._nsim, self._form.count, seconds, budget, alternatives)
        return self

    def paths(self, rng: Seed, progress: bool | None) -> Array:
        """Return draws (nsim, periods, p) of the states."""
        form = self._form

        def shifts(count: int, stream: np.random.Generator) -> Array:
            batch = self._tree.draw(count, stream)
            self._counts.append(batch.counts)
            return np.ascontiguousarray(batch.latent.T)

        out = paths.path_space(self._nsim, self._system.nperiods, self._system.k_states)
        sites, sampler = latent_observed(form.count), shifts if form.count else None
        return paths.draw_paths(form, sites, out, rng, sampler, progress, self._chunk)

    def last_state(self, rng: Seed, progress: bool | None = False) -> tuple[Array, Array]:
        """Return the last state's means (nsim, p) given draws of z, and its covariance."""
        mean, cov = self._last_state
        if not self._form.count:
            return np.tile(mean, (self._nsim, 1)), cov
        tree, parts = self._tree, parallel.chunks(self._nsim, 2 * self._chunk)
        batches = parallel.map_chunks(
            lambda part, stream: tree.draw(part.stop - part.start, stream, keep=False),
            parts,
            rng,
            progress,
            "Drawing",
        )
        self._counts += [batch.counts for batch in batches]
        states = np.concatenate([batch.state for batch in batches])
        return mean + self._form.own_means(states), cov

    def log_likelihood(self) -> Estimate:
        """Estimate the exact log-likelihood from the draws so far."""
        if not self._counts:
            return Estimate(self._system.log_factor, 0.0)
        chain, reference = self._form.chain, self._reference
        work = steps.work_space(chain)
        squares = kalman.latent_sum_of_squares(chain, reference.trace, reference.latent, work)
        value, error = self._tree.log_mass(sum(self._counts[1:], self._counts[0]))
        return Estimate(
            min(value - squares / 2 + self._form.log_constant, self._system.log_factor), error
        )

    def report(self) -> tuple[float, dict[str, Any]]:
        """Return the share of proposed observations that ended in a draw, and the plan."""
        if not self._counts:
            return 1.0, {"cuts": [], "leaves": 0, "longest_leaf": 0, "predicted_seconds": 0.0}
        tree, (trials, accepted) = self._tree, np.sum(self._counts, axis=0).T
        leaves, sizes = tree.is_leaf, tree.stop - tree.start
        rates = {
            f"{name}_acceptance": float(np.exp(np.log(accepted / trials)[which].mean()))
            for name, which in (("leaf", leaves), ("join", ~leaves))
            if which.any()
        }
        return float(accepted[-1] * sizes[-1] / (trials @ (sizes * leaves))), {
            "cuts": self._system.rows.period[
                self._form.observations.row[tree.start[leaves][1:]]
            ].tolist(),
            "leaves": int(leaves.sum()),
            "longest_leaf": int(sizes[leaves].max()),
            "predicted_seconds": self._nsim * float(tree.seconds),
            **rates,
        }

    @property
    def _chunk(self) -> int:
        seconds = self._tree.seconds if self._form.count else 0.0
        return int(np.clip(_SECONDS_PER_CHUNK / max(seconds, 1e-9), 1, truncated.CHUNK))


def smooth(
    system: System,
    *,
    nsim: int = 1000,
    rng: Seed = None,
    budget: float = truncated.BUDGET,
    progress: bool | None = None,
) -> Smoothed:
    seed, sampler = parallel.fixed_seed(rng), Sampler(system, check_count("nsim", nsim, 2))
    draws = sampler.within(budget).paths(seed, progress)
    (mean, cov), (acceptance_rate, plan) = paths.path_moments(draws), sampler.report()
    llf, llf_error = sampler.log_likelihood()
    return Smoothed(
        method="exact",
        moments=Moments(mean, cov),
        last_cov=cov[-1],
        options={"nsim": nsim, "rng": seed, "budget": budget},
        llf=llf,
        llf_error=llf_error,
        draws=draws,
        acceptance_rate=acceptance_rate,
        plan=plan,
        mcse=np.sqrt(covariance.diagonal(cov) / nsim),
        ess=np.full(mean.shape, float(nsim)),
    )


def draw_paths(system: System, nsim: int, rng: Seed, budget: float, progress: bool | None) -> Array:
    """Return draws (nsim, periods, p) of every period's state."""
    return Sampler(system, nsim).within(budget).paths(rng, progress)


def draw_last(system: System, nsim: int, rng: Seed, budget: float, progress: bool | None) -> Array:
    """Return draws (nsim, p) of the last period's state."""
    stream = parallel.stream(rng)
    means, cov = Sampler(system, nsim).within(budget).last_state(stream, progress)
    return means + stream.standard_normal(means.shape) @ covariance.root(cov).T


def check_filter_budget(system: System, known: int, nsim: int, budget: float) -> None:
    """Refuse to draw afresh in each period after the first `known`, if that is too dear."""
    rows = np.unique(system.rows.period[system.observations.row])
    rows = rows[rows >= known]
    probes = rows[np.unique(np.linspace(0, len(rows) - 1, 4).astype(int))] if len(rows) else rows
    costs = [Sampler(system.between(0, t + 1), nsim).plan.seconds for t in probes.tolist()]
    seconds = np.interp(rows, probes, costs).sum() if costs else 0.0
    if not (seconds := seconds + _SET_UP_PER_FILTER_ROW * len(rows)) <= check_positive(
        "budget", budget
    ):
        alternatives = 'use method="lookahead", "rao_blackwell" or "ep", which take linear time'
        raise refusal(nsim, int(system.observations.weight.sum()), seconds, budget, alternatives)


def refusal(nsim: int, size: Any, seconds: float, budget: float, alternatives: str) -> BudgetError:
    return BudgetError(
        f"{nsim:,} exact draws given {size:,} observations would take an estimated "
        f"{truncated.duration(seconds)} of one core. Many states and long runs of one outcome make "
        f"them costly. The budget is {budget:g} seconds. Raise budget=, ask for fewer draws, or "
        f"{alternatives}."
    )
