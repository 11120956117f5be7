"""The one sequential Monte Carlo loop, behind the four particle filters and the exact filter."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssprobit.distributions import truncated
from ssprobit.exceptions import CollapseWarning, warn
from ssprobit.inference.ep import ep_filter
from ssprobit.inference.exact import exact_sampler
from ssprobit.inference.particles import particle_moves as moves
from ssprobit.inference.particles import proposals
from ssprobit.inference.records import Checkpoint, Filtered
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array, Seed
from ssprobit.system import System, concatenate

_PROPOSALS = {
    "bootstrap": proposals.Bootstrap,
    "optimal": proposals.Optimal,
    "rao_blackwell": proposals.RaoBlackwell,
    "lookahead": proposals.Lookahead,
    "exact": proposals.Exact,
}
_PARTICLES = 10_000
_COLLAPSED_BELOW = 20  # effective particles, or a tenth of a smaller sample


def start_particles(
    method: str,
    system: System,
    *,
    nparticles: int = _PARTICLES,
    rng: Seed = None,
    keep_particles: bool = False,
) -> Checkpoint:
    count = check_count("nparticles", nparticles, 2)
    options = {"nparticles": count, "keep_particles": bool(keep_particles)}
    return _first_checkpoint(method, options, system, count, rng)


def start_lookahead(
    system: System,
    *,
    lag: int = 1,
    nparticles: int = _PARTICLES,
    rng: Seed = None,
    keep_particles: bool = False,
) -> Checkpoint:
    base = start_particles(
        "", system, nparticles=nparticles, rng=rng, keep_particles=keep_particles
    )
    options = {**base.options, "lag": check_count("lag", lag, 0)}
    memory = {**base.memory, "anchor": base.memory["cloud"], "ep": ep_filter.empty_memory(system)}
    return Checkpoint("lookahead", options, base.tail, memory)


def start_exact(
    system: System,
    *,
    nsim: int = 1000,
    rng: Seed = None,
    budget: float = truncated.BUDGET,
    keep_particles: bool = False,
) -> Checkpoint:
    count = check_count("nsim", nsim, 2)
    options = {"nsim": count, "budget": budget, "keep_particles": bool(keep_particles)}
    return _first_checkpoint("exact", options, system, count, rng)


class Loop:
    """Steps through the rows that follow a checkpoint. The same checkpoint repeats its draws."""

    def __init__(self, checkpoint: Checkpoint, rows: System) -> None:
        system, self._known = concatenate([checkpoint.tail, rows]), checkpoint.tail.nobs
        options, self._rows = checkpoint.options, rows
        if checkpoint.method == "exact":
            exact_sampler.check_filter_budget(
                system, self._known, options["nsim"], options["budget"]
            )
        method = "rao_blackwell" if options.get("lag") == 0 else checkpoint.method
        self.proposal = _PROPOSALS[method](checkpoint, system)
        self.cloud = self.proposal.cloud
        self.probability = np.empty((rows.nobs, 2, rows.k_endog))
        self.llf_obs, self.ess = np.empty((2, rows.nobs))

    def __iter__(self) -> Iterator[tuple[int, str]]:
        """Yield each row twice: when `cloud` predicts it, and when `cloud` has filtered it."""
        proposal, form, cloud = self.proposal, self.proposal.form, self.cloud
        for k in range(self._rows.nobs):
            t = self._known + k
            proposal.prepare()
            moves.fill_probabilities(form, t, cloud, self.probability[k], proposal.work)
            yield k, "predicted"
            self.llf_obs[k], self.ess[k] = proposal.update(t)
            yield k, "filtered"
            moves.advance(form, t, cloud, proposal.work)


def run(checkpoint: Checkpoint, rows: System, progress: bool | None) -> Filtered:
    """Filter the rows that follow a checkpoint."""
    n, p, loop = rows.nobs, rows.k_states, Loop(checkpoint, rows)
    cloud = loop.cloud
    predicted = np.empty((n + 1, p)), np.empty((n + 1, p, p))
    filtered, shared = (np.empty((n, p)), np.empty((n, p, p))), np.empty((n, p, p))
    kept = _particle_space(n, p, len(cloud.weights)) if checkpoint.options["keep_particles"] else {}
    with parallel.progress_bar(n, "Filtering", progress) as bar:
        for k, stage in loop:
            mean, cov = predicted if stage == "predicted" else filtered
            moves.fill_moments(cloud, mean[k], cov[k])
            if stage == "filtered":
                shared[k] = cloud.cov[:p, :p]
                if kept:
                    kept["means"][k], kept["weights"][k] = cloud.means[:p].T, cloud.weights
                bar.update()
    moves.fill_moments(cloud, predicted[0][n], predicted[1][n])

    probability = np.where(rows.unknown[:, None], np.nan, loop.probability)
    independent = checkpoint.method == "exact"
    spread = np.maximum(covariance.diagonal(filtered[1] - shared), 0.0)
    return Filtered(
        checkpoint,
        Checkpoint(checkpoint.method, checkpoint.options, *loop.proposal.close()),
        *predicted,
        *filtered,
        probability=probability[:, 0],
        llf_obs=loop.llf_obs,
        converged=independent or not _warn_if_collapsed(loop, rows),
        ess=loop.ess,
        mcse=np.sqrt(spread / loop.ess[:, None]) if independent else None,
        probability_mcse=probability[:, 1] if independent else None,
        kept={**kept, "cov": shared} if kept else {},
    )


def _first_checkpoint(
    method: str, options: dict[str, Any], system: System, count: int, rng: Seed
) -> Checkpoint:
    width = system.k_states + system.k_endog
    check_memory(8.0 * width * count, f"{count:,} particles", "Use fewer.")
    cloud = {
        "means": np.broadcast_to(system.initial_mean[:, None], (system.k_states, count)),
        "cov": system.initial_cov,
        "weights": np.full(count, -math.log(count)),
    }
    seed = parallel.fixed_seed(rng)
    memory = {"cloud": cloud, "rng": parallel.stream(seed).bit_generator.state}
    return Checkpoint(method, {**options, "rng": seed}, system.rows(0, 0), memory)


def _particle_space(n: int, p: int, count: int) -> dict[str, Array]:
    check_memory(float(n) * count * (p + 1), "Keeping every particle", "Set keep_particles=False.")
    return {"means": np.empty((n, count, p)), "weights": np.empty((n, count))}


def _warn_if_collapsed(loop: Loop, rows: System) -> bool:
    cloud, worst = loop.cloud, int(loop.ess.argmin())
    enough = min(_COLLAPSED_BELOW, max(len(cloud.weights) / 10, 1.5))
    if not loop.ess[worst] >= enough:
        warn(
            f"The particles collapsed: at row {worst} the effective sample size is "
            f"{loop.ess[worst]:.1f} of {len(cloud.weights):,}, so later estimates are unreliable. "
            'Raise nparticles, or use method="lookahead" with a longer lag, or "ep".',
            CollapseWarning,
        )
        return True
    # Resampling wears down a state that no shock renews, however even the weights look.
    for j in np.flatnonzero(covariance.diagonal(cloud.cov)[: rows.k_states] == 0):
        _, value = np.unique(cloud.means[j], return_inverse=True)
        distinct = 1 / (np.bincount(value, cloud.weights) ** 2).sum()
        if distinct < enough and rows.transition[-1, j].any() and rows.initial_cov[j, j]:
            warn(
                f"The particles collapsed: state {j} has no noise of its own, and in effect only "
                f'{distinct:.0f} of its values are left. Use method="rao_blackwell" or '
                '"lookahead", which integrate it out.',
                CollapseWarning,
            )
            return True
    return False
