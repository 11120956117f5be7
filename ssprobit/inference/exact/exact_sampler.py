"""Independent draws from the exact smoothing distribution.

The latent variables come from their truncated normal, and the states given them from a
linear-time simulation smoother. In law this is Algorithm 1 of Fasano and Rebaudo (2021).
"""

import numpy as np

from ssprobit.distributions import truncated
from ssprobit.inference.exact.sun_recursions import SUNRecursion
from ssprobit.inference.gaussian import paths
from ssprobit.inference.gaussian.scalar_form import as_scalar_form, latent_observed
from ssprobit.inference.records import Smoothed
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array, Seed
from ssprobit.system import System


def smooth(
    system: System,
    *,
    nsim: int = 1000,
    rng: Seed = None,
    budget: float = truncated.BUDGET,
    progress: bool | None = None,
) -> Smoothed:
    seed = parallel.fixed_seed(rng)
    draws, acceptance_rate = draw(system, check_count("nsim", nsim, 2), seed, budget, progress)
    mean, cov = paths.path_moments(draws)
    return Smoothed(
        method="exact",
        mean=mean,
        cov=cov,
        options={"nsim": nsim, "rng": seed, "budget": budget},
        draws=draws,
        acceptance_rate=acceptance_rate,
        mcse=np.sqrt(covariance.diagonal(cov) / nsim),
        ess=np.full(mean.shape, float(nsim)),
    )


def draw(
    system: System, nsim: int, rng: Seed, budget: float, progress: bool | None
) -> tuple[Array, float]:
    """Return state paths, and the share of proposals that were accepted."""
    alternatives = 'use method="mcmc" (asymptotically exact), "ep" or "pfm", which take linear time'
    sampler = latent_sampler(system, nsim, budget, alternatives)
    form = as_scalar_form(system)
    seen = system.sign != 0
    to_shift = (system.sign / form.scale)[seen][:, None]
    proposals = []

    def shifts(count: int, stream: np.random.Generator) -> Array:
        latent, proposed = sampler.draw(count, stream)
        proposals.append(proposed)
        table = np.zeros((*seen.shape, count))
        table[seen] = latent.T * to_shift
        return table

    out = paths.path_space(nsim, system.nobs, system.k_states)
    paths.draw_paths(form, latent_observed(form), out, rng, shifts, progress)
    return out, nsim / sum(proposals)


def latent_sampler(
    system: System, nsim: int, budget: float, alternatives: str, repeats: int = 1
) -> truncated.TruncatedNormal:
    """Return the sampler of the signed latent variables, if it is affordable."""
    counts = np.cumsum(np.count_nonzero(system.sign, axis=1))

    def leading(size: int) -> tuple[Array, Array]:
        mean, cov = SUNRecursion.through(
            system.rows(0, int(np.searchsorted(counts, size)) + 1)
        ).latent
        return mean[:size], cov[:size, :size]

    return truncated.within_budget(leading, int(counts[-1]), nsim, budget, alternatives, repeats)
