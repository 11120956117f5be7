"""How a smoother or a filter fared."""

from dataclasses import dataclass, field
from typing import Any

from ssprobit.inference.records import Filtered, Method, Smoothed
from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class SmootherResults:
    """A smoother's report. What does not apply to the method is None.

    Attributes
    ----------
    method : str
        The smoother's name.
    options : dict
        The smoother's options.
    converged : bool
        Whether the iteration converged, or the chains mixed.
    iterations : int
        EP's sweeps, Newton steps, or the length of each chain with its burn-in.
    acceptance_rate : float
        The share of the exact sampler's proposed observations that end in a draw, or of MCMC
        moves that are accepted.
    draws : ndarray
        The draws behind the moments, (nsim, nobs, k_states), chain after chain.
    mcse, ess, rhat : ndarray
        The Monte Carlo standard error of `smoothed_state`, and in the same shape the effective
        sample size and split R-hat.
    llf, llf_error : float
        The smoother's own log-likelihood of all the rows, those of a burn-in included: EP's, or
        the exact sampler's estimate with its Monte Carlo standard error.
    plan : dict
        The exact sampler's: the rows at its `cuts`, the number of `leaves`, the `longest_leaf`,
        `predicted_seconds` of one core, and its typical `leaf_acceptance` and `join_acceptance`.
    """

    method: str
    options: dict[str, Any]
    converged: bool
    iterations: int | None
    acceptance_rate: float | None
    draws: Array | None = field(repr=False)
    mcse: Array | None = field(repr=False)
    ess: Array | None = field(repr=False)
    rhat: Array | None = field(repr=False)
    llf: float | None = None
    llf_error: float | None = None
    plan: dict[str, Any] | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class FilterResults:
    """A filter's report. What does not apply to the method is None.

    Attributes
    ----------
    method : str
        The filter's name.
    options : dict
        The filter's options.
    converged : bool
        False if EP did not converge somewhere, or the particles collapsed.
    ess : ndarray
        The effective sample size at each row, before resampling.
    mcse, probability_mcse : ndarray
        The exact filter's Monte Carlo standard errors of `filtered_state` and, as
        (nobs, k_endog), of the one-step probabilities.
    particles, weights, particle_cov : ndarray
        With ``keep_particles=True``, each row's filtered distribution as a mixture of normals:
        their means (nobs, nparticles, k_states), their weights, and the covariance that they
        share, which is zero for the bootstrap and optimal filters.
    """

    method: str
    options: dict[str, Any]
    converged: bool
    ess: Array | None = field(repr=False)
    mcse: Array | None = field(repr=False)
    probability_mcse: Array | None = field(repr=False)
    particles: Array | None = field(repr=False)
    weights: Array | None = field(repr=False)
    particle_cov: Array | None = field(repr=False)


def of_smoother(record: Smoothed, offset: int) -> SmootherResults:
    """Report on the rows from `offset` on."""
    mcse, ess, rhat = (
        None if each is None else each[offset:].T for each in (record.mcse, record.ess, record.rhat)
    )
    return SmootherResults(
        record.method,
        dict(record.options),
        record.converged,
        record.iterations,
        record.acceptance_rate,
        None if record.draws is None else record.draws[:, offset:],
        mcse,
        ess,
        rhat,
        record.llf,
        record.llf_error,
        record.plan and dict(record.plan),
    )


def of_filter(method: Method, record: Filtered, offset: int) -> FilterResults:
    """Report on the periods from `offset` on."""
    kept = (record.kept.get(name) for name in ("means", "weights", "cov"))
    ess, mcse, *particles = (
        None if x is None else x[offset:] for x in (record.ess, record.mcse, *kept)
    )
    return FilterResults(
        method.name,
        dict(method.options),
        record.converged,
        ess,
        None if mcse is None else mcse.T,
        record.probability_mcse,
        *particles,
    )
