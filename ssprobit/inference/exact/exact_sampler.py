"""Independent draws from the exact smoothing distribution.

The latent variables come from their truncated normal, and the states given them from a
linear-time simulation smoother. In law this is Algorithm 1 of Fasano and Rebaudo (2021).
"""

from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.distributions import intervals, truncated
from ssprobit.distributions.orthant import Estimate
from ssprobit.exceptions import BudgetError
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.exact import planning
from ssprobit.inference.exact.divide_and_conquer import Reference, TreeSampler
from ssprobit.inference.gaussian import kalman, paths, steps, two_filter
from ssprobit.inference.gaussian.scalar_form import (
    as_scalar_form,
    latent_observed,
    own_means,
    own_moments,
)
from ssprobit.inference.records import Smoothed
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_count, check_positive
from ssprobit.runtime.types import Array, Seed
from ssprobit.system import System

_SMOOTHERS = 'use method="mcmc" (asymptotically exact), "ep" or "pfm", which take linear time'
_PLAN_IS_WITHIN = 10.0  # a factor. Beyond it a request is refused before anything is built.
_SECONDS_PER_CHUNK = 0.02
_SET_UP_PER_FILTER_ROW = 2e-3


class Sampler:
    """Exact draws for one system, planned for about `nsim` of them."""

    def __init__(self, system: System, nsim: int) -> None:
        self._system, self._nsim, self._counts = system, nsim, list[Array]()
        self._form = form = as_scalar_form(system)
        self._seen = seen = form.sign != 0
        # EP sets the reference and predicts the cost. The draws are exact even if it is wrong.
        sites = ep_smoother.fixed_point(form, tol=1e-3).sites
        mean, wide = two_filter.smoothed_moments(form, sites)
        narrow = two_filter.smoothed_moments(form, latent_observed(form))[1]
        self._last_state = own_moments(form, mean[-1], narrow[-1], system.k_states)
        signal = (form.offset + (form.design * mean[:, None]).sum(axis=2))[seen]
        places, precision = np.ascontiguousarray(np.argwhere(seen)), sites.precision[seen]
        gradient = sites.shift[seen] - precision * signal
        self._reference = Reference(
            places,
            form.sign[seen],
            intervals.at(form.width, seen),
            signal + gradient,
            gradient,
            precision / np.maximum(1 - precision, 1e-8),
            kalman.forecasts(form, latent_observed(form)),
        )
        doubt = ((form.design @ (wide - narrow)) * form.design).sum(axis=2)[seen]
        p, rows = system.k_states, places[:, 0]
        losses = planning.join_losses(wide[:, :p, :p], narrow[:, :p, :p])[rows]
        difficulty = planning.Difficulty(
            losses, precision * np.maximum(doubt, 0) / 2, precision, rows
        )
        self.plan = planning.plan(difficulty, nsim, len(form.mean))

    @cached_property
    def _tree(self) -> TreeSampler:
        return TreeSampler(self._form, self._reference, self.plan.tree)

    def within(self, budget: float, alternatives: str = _SMOOTHERS) -> "Sampler":
        """Return the sampler, or raise `BudgetError` if its draws would cost too much."""
        seconds, budget = self.plan.seconds, check_positive("budget", budget)
        if self._seen.any() and seconds <= _PLAN_IS_WITHIN * budget:
            check_memory(
                planning.floats(self.plan.tree), "Exact sampling", f"Instead, {alternatives}."
            )
            seconds = self._nsim * self._tree.seconds
        if not seconds <= budget:
            raise refusal(self._nsim, int(self._seen.sum()), seconds, budget, alternatives)
        return self

    def paths(self, rng: Seed, progress: bool | None) -> Array:
        """Return draws (nsim, n, p) of the states."""
        form, seen = self._form, self._seen

        def shifts(count: int, stream: np.random.Generator) -> Array:
            batch = self._tree.draw(count, stream)
            self._counts.append(batch.counts)
            if seen.all():
                return np.ascontiguousarray(batch.latent.T).reshape(*seen.shape, count)
            table = np.zeros((*seen.shape, count))
            table[seen] = batch.latent.T
            return table

        out = paths.path_space(self._nsim, len(seen), self._system.k_states)
        sampler = shifts if seen.any() else None
        return paths.draw_paths(
            form, latent_observed(form), out, rng, sampler, progress, self._chunk
        )

    def last_state(self, rng: Seed, progress: bool | None = False) -> tuple[Array, Array]:
        """Return the last row's means (nsim, p) given draws of z, and the covariance about them."""
        mean, cov = self._last_state
        if not self._seen.any():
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
        return mean + own_means(self._form, states, len(mean)), cov

    def log_likelihood(self) -> Estimate:
        """Estimate the exact log-likelihood from the draws so far."""
        if not self._counts:
            return Estimate(0.0, 0.0)
        form, reference, signed = self._form, self._reference, np.zeros(self._seen.shape)
        signed[self._seen] = reference.sign * reference.latent
        squares = kalman.latent_sum_of_squares(
            form, reference.filtered, signed, steps.work_space(form)
        )
        value, error = self._tree.log_mass(sum(self._counts[1:], self._counts[0]))
        return Estimate(min(value - squares / 2, 0.0), error)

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
            "cuts": self._reference.places[tree.start[leaves][1:], 0].tolist(),
            "leaves": int(leaves.sum()),
            "longest_leaf": int(sizes[leaves].max()),
            "predicted_seconds": self._nsim * float(tree.seconds),
            **rates,
        }

    @property
    def _chunk(self) -> int:
        seconds = self._tree.seconds if self._seen.any() else 0.0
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
        mean=mean,
        cov=cov,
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
    """Return draws (nsim, n, p) of every row's state."""
    return Sampler(system, nsim).within(budget).paths(rng, progress)


def draw_last(system: System, nsim: int, rng: Seed, budget: float, progress: bool | None) -> Array:
    """Return draws (nsim, p) of the last row's state."""
    stream = parallel.stream(rng)
    means, cov = Sampler(system, nsim).within(budget).last_state(stream, progress)
    return means + stream.standard_normal(means.shape) @ covariance.root(cov).T


def check_filter_budget(system: System, known: int, nsim: int, budget: float) -> None:
    """Refuse to draw afresh at each observed row after the first `known`, if that is too dear."""
    rows = known + np.flatnonzero(system.sign[known:].any(axis=1))
    probes = rows[np.unique(np.linspace(0, len(rows) - 1, 4).astype(int))] if len(rows) else rows
    costs = [Sampler(system.rows(0, t + 1), nsim).plan.seconds for t in probes.tolist()]
    seconds = np.interp(rows, probes, costs).sum() if costs else 0.0
    if not (seconds := seconds + _SET_UP_PER_FILTER_ROW * len(rows)) <= check_positive(
        "budget", budget
    ):
        alternatives = 'use method="lookahead", "rao_blackwell" or "ep", which take linear time'
        raise refusal(nsim, np.count_nonzero(system.sign), seconds, budget, alternatives)


def refusal(nsim: int, size: Any, seconds: float, budget: float, alternatives: str) -> BudgetError:
    return BudgetError(
        f"{nsim:,} exact draws given {size:,} observations would take an estimated "
        f"{truncated.duration(seconds)} of one core. Many states and long runs of one outcome make "
        f"them costly. The budget is {budget:g} seconds. Raise budget=, ask for fewer draws, or "
        f"{alternatives}."
    )
