"""The one sequential Monte Carlo loop, behind the four particle filters and the exact filter."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ssprobit.core.system import System, concatenate
from ssprobit.distributions import truncated
from ssprobit.exceptions import CollapseWarning, warn
from ssprobit.inference.exact import exact_sampler
from ssprobit.inference.gaussian import correlated_noise, rounding
from ssprobit.inference.gaussian.chain import constant
from ssprobit.inference.gaussian.scalar_form import SAME_BASIS, Coordinates, ScalarForm
from ssprobit.inference.particles import particle_moves as moves
from ssprobit.inference.particles import proposals
from ssprobit.inference.records import Filtered, Method, Mixture, Moments, Run
from ssprobit.runtime import covariance, kernels, parallel, stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array, Seed

_PROPOSALS = {
    "bootstrap": proposals.Bootstrap,
    "optimal": proposals.Optimal,
    "rao_blackwell": proposals.RaoBlackwell,
    "lookahead": proposals.Lookahead,
    "exact": proposals.Exact,
}
_PARTICLES = 10_000
_COLLAPSED_BELOW = 20  # effective particles, or a tenth of a smaller sample


def configure_particles(
    *, nparticles: int = _PARTICLES, rng: Seed = None, keep_particles: bool = False
) -> dict[str, Any]:
    count, seed = check_count("nparticles", nparticles, 2), parallel.fixed_seed(rng)
    return {"nparticles": count, "keep_particles": bool(keep_particles), "rng": seed}


def configure_lookahead(
    *, lag: int = 1, nparticles: int = _PARTICLES, rng: Seed = None, keep_particles: bool = False
) -> dict[str, Any]:
    options = configure_particles(nparticles=nparticles, rng=rng, keep_particles=keep_particles)
    return {**options, "lag": check_count("lag", lag, 0)}


def configure_exact(
    *,
    nsim: int = 1000,
    rng: Seed = None,
    budget: float = truncated.BUDGET,
    keep_particles: bool = False,
) -> dict[str, Any]:
    count, seed = check_count("nsim", nsim, 2), parallel.fixed_seed(rng)
    return {"nsim": count, "budget": budget, "keep_particles": bool(keep_particles), "rng": seed}


class ParticleCheckpoint(NamedTuple):
    """The filter just before its last period, which later rows may join."""

    tail: System  # that period, and the earlier ones that the filter still revisits
    coordinates: Coordinates
    memory: dict[str, Any]

    def has_room_for(self, rows: System) -> bool:
        return self.coordinates.have_room_for(rows, self.tail)


Before: TypeAlias = ParticleCheckpoint | System | None


class Loop:
    """Steps through the periods of `rows`. The same checkpoint, or none, repeats its draws."""

    def __init__(self, method: Method, rows: System, before: Before) -> None:
        name, options = method
        checkpoint = before if isinstance(before, ParticleCheckpoint) else None
        earlier = before.tail if isinstance(before, ParticleCheckpoint) else before
        system = rows if earlier is None else concatenate([earlier, rows])
        self._first = system.nperiods - rows.nperiods
        self._known = 0 if checkpoint is None else self._first
        # Only EP moves to a basis in which the terms of a wide prior do not have to cancel.
        rounding.check_prior(system, 0.01 * rounding.MOST_SHRINKAGE)
        if name == "exact":
            exact_sampler.check_filter_budget(
                system, self._known, options["nsim"], options["budget"]
            )
        linked = correlated_noise.linked_series(system.rows.noise)
        plain = Coordinates(SAME_BASIS, linked, np.ones(0))
        self.form = form = ScalarForm(
            system,
            options.get("order", "canonical"),
            stepwise=True,
            coordinates=plain if checkpoint is None else checkpoint.coordinates,
        )
        memory = _first_memory(form, options) if checkpoint is None else checkpoint.memory
        name = "rao_blackwell" if options.get("lag") == 0 else name
        self.proposal = _PROPOSALS[name](form, options, memory)
        self.cloud = self.proposal.cloud
        self.llf_obs, self.ess = np.empty((2, rows.nperiods))

    def __iter__(self) -> Iterator[tuple[int, str]]:
        """Yield each period twice: when `cloud` predicts it, and when `cloud` has filtered it."""
        proposal, chain, opening = self.proposal, self.form.chain, self.form.stages.opening.tolist()
        for period in range(self._known, self.form.system.nperiods):
            if (k := period - self._first) == len(self.ess) - 1:
                self.end = self._checkpoint(period)
            proposal.prepare()
            if k >= 0:
                yield k, "predicted"
            llf, ess = proposal.update(opening[period])
            for t in range(opening[period] + 1, opening[period + 1]):
                moves.advance(chain, t - 1, self.cloud, proposal.work)
                proposal.prepare()
                gain, support = proposal.update(t)
                llf, ess = llf + gain, min(ess, support)
            llf, ess = proposal.conclude(period, llf, ess)
            if k >= 0:
                self.llf_obs[k], self.ess[k] = llf, ess
                yield k, "filtered"
            moves.advance(chain, opening[period + 1] - 1, self.cloud, proposal.work)

    def state(self) -> Mixture:
        cloud, p = self.cloud, self.form.system.k_states
        return Mixture(cloud.weights.copy(), cloud.means[:p].T.copy(), cloud.cov[:p, :p].copy())

    def _checkpoint(self, period: int) -> ParticleCheckpoint:
        form, opening = self.form, self.form.stages.opening
        first = int(np.searchsorted(opening, self.proposal.earliest(opening[period]), "right")) - 1
        memory = self.proposal.memory(opening[first])
        return ParticleCheckpoint(form.system.between(first, period + 1), form.coordinates, memory)


def run(method: Method, rows: System, before: Before, progress: bool | None) -> Filtered:
    """Filter a system, or the rows that follow a checkpoint or other rows."""
    n, p, loop = rows.nperiods, rows.k_states, Loop(method, rows, before)
    cloud, events = loop.cloud, rows.outcomes.events
    predicted = np.empty((n + 1, p)), np.empty((n + 1, p, p))
    filtered, shared = (np.empty((n, p)), np.empty((n, p, p))), np.empty((n, p, p))
    kept = _particle_space(n, p, len(cloud.weights)) if method.options["keep_particles"] else {}
    equation = tuple(map(constant, (rows.rows.dense_design, rows.rows.intercept, rows.rows.noise)))
    order = np.argsort(rows.rows.period, kind="stable")
    edges = np.searchsorted(rows.rows.period[order], np.arange(n + 1)).tolist()
    chances = np.empty((rows.nobs, 2, len(events.series)))
    with parallel.progress_bar(n, "Filtering", progress) as bar, kernels.repeating(n):
        for k, stage in loop:
            mean, cov = predicted if stage == "predicted" else filtered
            moves.fill_moments(cloud, mean[k], cov[k])
            if stage == "predicted":
                moves.fill_probabilities(
                    equation, order[edges[k] : edges[k + 1]], events, cloud, chances
                )
                continue
            shared[k] = cloud.cov[:p, :p]
            if kept:
                kept["means"][k], kept["weights"][k] = cloud.means[:p].T, cloud.weights
            if k == n - 1:
                last = loop.state()
            bar.update()
    moves.fill_moments(cloud, predicted[0][n], predicted[1][n])
    rounding.check_moments(*predicted)

    chances = np.where(rows.rows.unknown[:, None, events.series], np.nan, chances)
    independent = method.name == "exact"
    spread = np.maximum(covariance.diagonal(filtered[1] - shared), 0.0)
    return Filtered(
        Moments(*predicted),
        Moments(*filtered),
        last,
        probability=chances[:, 0],
        llf_obs=loop.llf_obs,
        converged=independent or not _warn_if_collapsed(loop, rows),
        ess=loop.ess,
        mcse=np.sqrt(spread / loop.ess[:, None]) if independent else None,
        probability_mcse=chances[:, 1] if independent else None,
        kept={**kept, "cov": shared} if kept else {},
        start=before,
        end=loop.end,
    )


def replay(method: Method, rows: System, before: Before, stage: str) -> Iterator[Run]:
    """Yield each period's cloud at a stage."""
    loop = Loop(method, rows, before)
    return (Run.single(k, loop.state()) for k, reached in loop if reached == stage)


def _first_memory(form: ScalarForm, options: dict[str, Any]) -> dict[str, Any]:
    chain, count = form.chain, options.get("nparticles") or options["nsim"]
    check_memory(8.0 * (len(chain.mean) + 2) * count, f"{count:,} particles", "Use fewer.")
    means = np.broadcast_to(chain.mean[:, None], (len(chain.mean), count))
    cloud = moves.new_cloud(means, chain.cov, np.full(count, -math.log(count)))
    return {"cloud": cloud, "rng": parallel.stream(options["rng"]).bit_generator.state}


def _particle_space(n: int, p: int, count: int) -> dict[str, Array]:
    check_memory(float(n) * count * (p + 1), "Keeping every particle", "Set keep_particles=False.")
    return {"means": np.empty((n, count, p)), "weights": np.empty((n, count))}


def _warn_if_collapsed(loop: Loop, rows: System) -> bool:
    cloud, worst = loop.cloud, int(loop.ess.argmin())
    enough = min(_COLLAPSED_BELOW, max(len(cloud.weights) / 10, 1.5))
    if not loop.ess[worst] >= enough:
        warn(
            f"The particles collapsed: at {_place(worst, rows)} the effective sample size is "
            f"{loop.ess[worst]:.1f} of {len(cloud.weights):,}, so later estimates are unreliable. "
            'Raise nparticles, or use method="lookahead" with a longer lag, or "ep".',
            CollapseWarning,
        )
        return True
    transition = stacks.at(rows.dynamics.transition, rows.dynamics.step[-1])
    # Resampling wears down a state that no shock renews, however even the weights look.
    for j in np.flatnonzero(covariance.diagonal(cloud.cov)[: rows.k_states] == 0):
        _, value = np.unique(cloud.means[j], return_inverse=True)
        distinct = 1 / (np.bincount(value, cloud.weights) ** 2).sum()
        if distinct < enough and transition[j].any() and rows.dynamics.initial_cov[j, j]:
            warn(
                f"The particles collapsed: state {j} has no noise of its own, and in effect only "
                f'{distinct:.0f} of its values are left. Use method="rao_blackwell" or '
                '"lookahead", which integrate it out.',
                CollapseWarning,
            )
            return True
    return False


def _place(period: int, rows: System) -> str:
    return f"{'row' if rows.nobs == rows.nperiods else 'period'} {period}"
