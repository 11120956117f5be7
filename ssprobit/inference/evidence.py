"""A system's dynamics given some of its states, exactly, or some of its outcomes, by EP."""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import System
from ssprobit.distributions import normal_scores
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.inference import conditioning, smoothers
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.gaussian.scalar_form import ScalarForm, pooled
from ssprobit.inference.records import Mixture
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array

_SHARPNESS = 1e-7  # the deviation left to an assumed state, as a share of its own
_KNOWN = 1e-12  # a share of a state's largest variance, below which none is left
_OWN_NOISE = 0.01  # of what correlated noise could keep, the share that an assumed series does keep

_OVERRULED = 0.1  # the share left of a skewed state's variance, once evidence has set its shape


class ImpossibleStateError(ValueError):
    """An assumed state is impossible. Arguments: the row from the end, the state, its value."""


def given_states(system: System, values: Array) -> tuple[System, float]:
    """Condition the dynamics on some states (rows, p). Return their log density too."""
    rows, states = np.nonzero(~np.isnan(values))
    if not len(rows):
        return system, 0.0
    dynamics, period, p = system.dynamics, system.rows.period, system.k_states
    mean, cov, t, total = dynamics.initial_mean, dynamics.initial_cov, 0, 0.0
    equations, largest = np.zeros((system.nobs, len(set(states)), p + 1)), cov.diagonal()
    for k in np.argsort(period[rows], kind="stable"):
        row, j = rows[k], states[k]
        while t < period[row]:
            (mean, cov), t = dynamics.advance(t, mean, cov), t + 1
        gap, variance, largest = (
            values[row, j] - mean[j],
            cov[j, j],
            np.fmax(largest, cov.diagonal()),
        )
        if variance > _KNOWN * largest[j]:
            equation = equations[row, np.searchsorted(np.unique(states), j)]
            equation[[j, p]] = np.array([1.0, values[row, j]]) / (_SHARPNESS * variance**0.5)
            total -= 0.5 * (gap**2 / variance + math.log(variance)) + LOG_ROOT_2PI
            mean, cov = mean + cov[j] * gap / variance, cov - np.outer(cov[j], cov[j]) / variance
        elif abs(gap) > 1e-6 * (abs(mean[j]) + largest[j] ** 0.5):
            raise ImpossibleStateError(row - system.nobs, j, mean[j])
    return replace(system, dynamics=conditioning.tilted(system, equations)), total


def given_outcomes(system: System, outcomes: Outcomes) -> tuple[System, float]:
    """Condition the dynamics on some outcomes of the rows. Return their log probability too."""
    if not covariance.is_diagonal(system.rows.noise):
        system = _with_noise_as_states(system, outcomes.seen)
    rows, (n, m) = system.rows, outcomes.values.shape
    apart = replace(rows, noise=stacks.dense(covariance.diagonal(rows.noise)))
    known = System(system.dynamics, apart, outcomes)
    point = ep_smoother.fixed_point(ScalarForm(known))
    smoothers.warn_unless(point.converged, "ep", point.iterations)

    precision, shift = (each.reshape(n, m) for each in pooled(known, point.sites))
    errors = np.divide(shift, precision, np.zeros((n, m)), where=precision > 0) - rows.intercept
    table = np.concatenate([stacks.repeated(rows.dense_design, n), errors[..., None]], axis=2)
    equations = np.where(precision[..., None] > 0, precision[..., None] ** 0.5 * table, 0.0)
    return replace(system, dynamics=conditioning.tilted(system, equations)), point.llf


def with_skew(before: Mixture, mean: Array, cov: Array) -> tuple[Mixture, float]:
    """Pass some evidence on to a skewed state, whose normal twin it gave this mean and covariance.

    The evidence weighs each node as it does the twin's score u along their line. What that adds
    to its log probability is returned too.
    """
    weights, p = before.weights, len(before.cov)
    gaps = before.means - (centre := weights @ before.means)
    line = gaps[-1] - gaps[0]
    if not line.any():
        return Mixture.normal(mean, cov), 0.0
    u = gaps @ line / np.sqrt(weights @ (gaps @ line) ** 2)
    lean, whiten = (
        (weights * u) @ gaps,
        covariance.inverse_root(before.cov + (gaps.T * weights) @ gaps),
    )
    slope = whiten.T @ (whiten @ lean)  # of u on the state
    reach, shift = cov[:, :p] @ slope, slope @ (mean[:p] - centre)
    variance = 1 - slope @ lean + slope @ reach[:p]
    if variance < _OVERRULED:
        return Mixture.normal(mean, cov), 0.0
    masses = weights * np.exp((u**2 - (u - shift) ** 2 / variance) / 2) / np.sqrt(variance)
    shares = masses / masses.sum()
    scores = (normal_scores.of_level(each.cumsum() - each / 2) for each in (weights, shares))
    nodes = np.interp(next(scores), next(scores), u)
    nodes += shares @ u - weights @ nodes
    means = mean + np.outer(nodes - shift, reach / variance)
    return Mixture(weights, means, cov - np.outer(reach, reach) / variance), math.log(masses.sum())


def _with_noise_as_states(system: System, is_assumed: Array) -> System:
    """Make a static state of each assumed outcome's noise, which the row's other series share."""
    n, m, count = *is_assumed.shape, int(is_assumed.sum())
    noise, loadings, covs = (
        np.array(stacks.repeated(system.rows.noise, n)),
        np.zeros((n, m, count)),
        [],
    )
    for row in np.flatnonzero(is_assumed.any(axis=1)):
        own, first = np.flatnonzero(is_assumed[row]), int(is_assumed[:row].sum())
        least = np.linalg.eigvalsh(covariance.correlation(noise[row])[0])[0]
        shared = noise[row][:, own]
        shared[own, range(len(own))] *= 1 - _OWN_NOISE * least
        covs.append(shared[own])
        loadings[row, :, first : first + len(own)] = slopes = np.linalg.solve(covs[-1], shared.T).T
        noise[row] -= slopes @ shared.T
    old = system.dynamics
    first_law = np.r_[old.initial_mean, np.zeros(count)], linalg.block_diag(old.initial_cov, *covs)
    design = np.concatenate([stacks.repeated(system.rows.dense_design, n), loadings], axis=2)
    dynamics = old.widened(old.starting_from(*first_law))
    return replace(system, dynamics=dynamics, rows=replace(system.rows, design=design, noise=noise))
