"""Forecasts given assumed outcomes, or assumed values of some states.

The states' law given the assumptions is again a Markov chain: exactly so for states and continuous
values, and by EP for other outcomes. So a conditional forecast is an ordinary one, under new
dynamics.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.inference import conditioning, smoothers
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.inference.records import Mixture
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array

_SHARPNESS = 1e-7  # the deviation left to an assumed state, as a share of its own
_KNOWN = 1e-12  # a share of a state's largest variance, below which none is left
_OWN_NOISE = 0.01  # of what correlated noise could keep, the share that an assumed series does keep
_CERTAIN = 40.0  # standard deviations


class Scenario(NamedTuple):
    """Assumptions about the last rows of a forecast. NaN leaves an entry free."""

    outcomes: Array  # (rows, m)
    states: Array  # (rows, p), in the periods of those rows

    def over(self, count: int) -> "Scenario":
        """Return the same assumptions, for so many last rows."""
        more = ((count - len(self.outcomes), 0), (0, 0))
        return Scenario(*(np.pad(each, more, constant_values=np.nan) for each in self))

    @property
    def has_outcomes(self) -> bool:
        return not np.isnan(self.outcomes).all()


class ImpossibleStateError(ValueError):
    """An assumed state is impossible. Arguments: the row from the end, the state, its value."""


def conditioned(forecast: Forecast, scenario: Scenario) -> tuple[Forecast, float]:
    """Return the forecast under a scenario, and the log probability or density of that."""
    (weights, means, cov), scenario = forecast.state, scenario.over(forecast.system.nobs)
    gaps = means - (mean := weights @ means)
    system = forecast.system.starting_from(mean, cov + (gaps.T * weights) @ gaps)
    system, log_density = given_states(system, scenario.states)
    if scenario.has_outcomes:
        system, log_chance = _given_outcomes(system, scenario.outcomes)
        system, log_density = pinned(system, scenario.outcomes), log_density + log_chance
    dynamics = system.dynamics
    return Forecast(
        system, Mixture.normal(dynamics.initial_mean, dynamics.initial_cov)
    ), log_density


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


def pinned(system: System, assumed: Array) -> System:
    """Return a system whose assumed outcomes are certain. A count's share of events is."""
    rows, n, is_free = system.rows, system.nobs, np.isnan(assumed)
    signal, sd = certain_signals(system, assumed)
    noise = rows.noise * (is_free[:, :, None] & is_free[:, None])
    effects = tuple(replace(x, loadings=np.where(is_free, x.loadings, 0.0)) for x in rows.effects)
    fixed = Rows(
        np.where(is_free[..., None], stacks.repeated(rows.dense_design, n), 0.0),
        np.where(is_free, rows.intercept, signal),
        noise + stacks.dense(np.where(is_free, 0.0, sd**2)),
        rows.period,
        effects,
    )
    return replace(system, rows=fixed)


def certain_signals(system: System, assumed: Array) -> tuple[Array, Array]:
    """Return signals and deviations of the noise (rows, m) that give the assumed outcomes."""
    outcomes = _seen(system, assumed).outcomes
    seen, (signal, sd) = outcomes.statements(), np.ones((2, *assumed.shape))
    width = np.minimum(seen.upper - seen.lower, 2.0)
    signal[seen.row, seen.series] = seen.origin + seen.sign * width / 2
    sd[seen.row, seen.series] = np.maximum(width / (2 * _CERTAIN), 1e-100)
    events, trials = (each[:, : len(signal.T)] for each in outcomes.tallies)
    is_count = (trials > 1) & ~outcomes.measured
    shares = special.ndtri(np.divide(events, trials, np.ones(signal.shape), where=is_count))
    return np.where(is_count, shares.clip(-_CERTAIN, _CERTAIN), signal), np.where(is_count, 1.0, sd)


def _seen(system: System, assumed: Array) -> System:
    return replace(system, outcomes=replace(system.outcomes, values=assumed, weights=None))


def _given_outcomes(system: System, assumed: Array) -> tuple[System, float]:
    if not covariance.is_diagonal(system.rows.noise):
        system = _with_noise_as_states(system, ~np.isnan(assumed))
    rows, (n, m) = system.rows, assumed.shape
    apart = replace(rows, noise=stacks.dense(covariance.diagonal(rows.noise)))
    form = ScalarForm(_seen(replace(system, rows=apart), assumed))
    point, seen = ep_smoother.fixed_point(form), form.observations
    smoothers.warn_unless(point.converged, "ep", point.iterations)

    sharp = point.sites.precision / form.scale**2
    precision, shift = (
        np.bincount(seen.row * m + seen.series, each, n * m).reshape(n, m)
        for each in (sharp, point.sites.shift / form.scale + sharp * seen.origin)
    )
    errors = np.divide(shift, precision, np.zeros((n, m)), where=precision > 0) - rows.intercept
    table = np.concatenate([stacks.repeated(rows.dense_design, n), errors[..., None]], axis=2)
    equations = np.where(precision[..., None] > 0, precision[..., None] ** 0.5 * table, 0.0)
    return replace(system, dynamics=conditioning.tilted(system, equations)), point.llf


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
