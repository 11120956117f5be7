"""Weighted sums of rows' predictions under other regressors, and their covariance.

A prediction is a smooth function of its signal's moments, so the sums' errors follow from their
slopes in the states and the parameters. Where nothing moves and the coefficients have maximum-
likelihood estimates, these are `Probit`'s predictions and delta method.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssprobit.core.system import System
from ssprobit.data.tables import Table
from ssprobit.inference import beliefs, smoothers
from ssprobit.inference.records import Method, Run
from ssprobit.results.inference import Inference
from ssprobit.results.mixture import mixed
from ssprobit.results.uncertainty import normal_errors
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array

_STEP = 1e-4  # of a latent variable's deviation
# Of a parameter's usual step, which moves a signal far where no intercept makes up for it.
_SHORTER = 1e-3
_NEGLIGIBLE = 1e-9  # a slope in a state, beside the largest


class Sum(NamedTuple):
    """Σ weights × prediction, over some settings, each with weights (rows, columns)."""

    terms: dict[int, Array]
    of_logs: bool = False


class Estimate(NamedTuple):
    value: Array  # (sums × columns,)
    cov: Array


class Query(NamedTuple):
    system: System
    spread: Array  # (rows, 1, 1): the variance of the random effects that are averaged over


class Predicted(NamedTuple):
    """One setting's rows, their predictions (rows, columns), and the slopes in a signal."""

    query: System
    mean: Array
    slope: Array


class Settings:
    """The model's rows with other regressors. Any random effects are averaged over, or at zero."""

    def __init__(
        self, inference: Inference, tables: Sequence[Table], averages: bool = True
    ) -> None:
        self.inference, self._averages = inference, averages
        sample = inference.history.whole.sample
        self._instances = [inference.specification.with_regressors(sample, x) for x in tables]

    def queries(self, params: Array) -> list[Query]:
        history, found = self.inference.history, []
        own = slice(history.offset, None)
        for instance in self._instances:
            matrices, outcomes = instance.at(params)
            rows = instance.inputs.rows(matrices).take(own, history.start)
            system = System(history.system.dynamics, replace(rows, effects=()), outcomes.take(own))
            found.append(Query(system, self._averages * rows.variance_of_effects[:, None, None]))
        return found

    def under(self, part: Inference) -> list[Predicted]:
        """Integrate over the smoothed states."""
        return _predicted(
            self.queries(part.estimates.params), part.runs("smoothed", part.system.nperiods)
        )

    def at_best(self, params: Array) -> list[Predicted]:
        """Put the static states at their estimates."""
        mean = self.inference.static_moments[0][None]
        queries = [
            Query(replace(x, rows=replace(x.rows, period=0 * x.rows.period)), spread)
            for x, spread in self.queries(params)
        ]
        return _predicted(queries, [Run.normal(0, mean, np.zeros((1, mean.size, mean.size)))])

    def by_row(self) -> list[Array]:
        """Return each setting's predictions."""
        inference = self.inference
        if has_best_values(inference):
            return [each.mean for each in self.at_best(inference.estimates.params)]
        parts = ([weight * x.mean for x in self.under(part)] for weight, part in inference.parts())
        return list(sum(map(np.array, parts)))  # type: ignore[arg-type]


def shares(inference: Inference) -> Array:
    """Return how much each row of the whole history counts. Those without outcomes do not."""
    outcomes = inference.history.whole.system.outcomes
    is_seen = outcomes.seen[:, outcomes.events.series]
    return outcomes.shares * (is_seen | ~is_seen[inference.history.offset :].any(axis=0))


def has_best_values(inference: Inference) -> bool:
    """Whether no state moves, and all have estimates or are known."""
    if inference.posterior or has_moving_states(inference):
        return False
    return bool(inference.errors.best) or not len(inference.errors.static)


def has_moving_states(inference: Inference) -> bool:
    """Whether any state moves, or would if a variance were not estimated at zero."""
    errors, estimates = inference.errors, inference.estimates
    edges = (
        range(len(estimates.names))
        if inference.posterior
        else map(estimates.names.index, estimates.boundary)
    )
    systems = chain(
        [inference.history.whole.system], (errors.system(errors.nearby[j][1]) for j in edges)
    )
    return any(each.dynamics.moving_states.any() for each in systems)


def by_ep(inference: Inference) -> Inference:
    """Whatever the smoother, EP says what the errors of the states and the parameters are."""
    if inference.smoother.name == "ep":
        return inference
    return inference.changed(smoother=Method("ep", {}), smoothed=None)


def estimate(settings: Settings, sums: list[Sum]) -> Estimate:
    return (_at_best if has_best_values(settings.inference) else _integrated)(settings, sums)


def _at_best(settings: Settings, sums: list[Sum]) -> Estimate:
    inference, errors = settings.inference, settings.inference.errors
    predicted = settings.at_best(inference.estimates.params)
    value, by_state = _values(predicted, sums), _slopes(predicted, sums, 1)[:, 0, errors.static]
    params, by_param = inference.estimates.params, []
    for step, moved in (errors.nearby[j] for j in errors.uncertain):
        nearby = settings.at_best(params + _SHORTER * (moved - params))
        by_param.append((_values(nearby, sums) - value) / (_SHORTER * step))
    slopes = np.column_stack([*by_param, by_state])
    joint = inference.joint_cov(errors.uncertain, errors.static.tolist())
    cov = slopes @ np.nan_to_num(joint) @ slopes.T

    is_felt = np.abs(by_state) > _NEGLIGIBLE * np.abs(by_state).max(axis=1, initial=0)[:, None]
    is_idle = ~np.isin(errors.static, errors.estimated)
    unknown = is_felt[:, errors.undetermined].any(axis=1)
    cov[unknown] = cov[:, unknown] = np.nan
    return Estimate(np.where(is_felt[:, is_idle].any(axis=1), np.nan, value), cov)


def _integrated(settings: Settings, sums: list[Sum]) -> Estimate:
    inference, approximate = settings.inference, by_ep(settings.inference)

    def values_under(part: Inference) -> Array:
        return _values(settings.under(part), sums)

    wide, values, covs = mixed(approximate), [], []
    for weight, part in wide.parts():
        predicted, whole = settings.under(part), part.history.whole.system
        values.append(_values(predicted, sums))
        periods = part.system.nperiods if whole.dynamics.moving_states.any() else 1
        slopes = _slopes(predicted, sums, periods)
        covs.append(weight * smoothers.cov_of_sums(whole, part.smoothed, slopes))
    value = wide.part_shares @ values
    gaps = (values - value) * np.sqrt(wide.part_shares)[:, None]
    if (loadings := normal_errors.loadings(approximate, values_under)) is not None:
        gaps = np.vstack([gaps, loadings.T])
    if wide is not inference:
        value = inference.part_shares @ [values_under(part) for _, part in inference.parts()]
    return Estimate(value, sum(covs) + gaps.T @ gaps)


def _predicted(queries: list[Query], runs: Iterable[Run]) -> list[Predicted]:
    shape = queries[0].system.nobs, len(queries[0].system.outcomes.events.series)
    found = [Predicted(each.system, np.empty(shape), np.empty(shape)) for each in queries]
    for run in runs:
        for (query, mean, slope), (_, spread) in zip(found, queries, strict=True):
            for belief in beliefs.about(query, [run]):
                (means, variance), noise = belief.signals(), belief.noise[..., None]
                outcomes, variance = (
                    belief.system.outcomes,
                    variance[..., None] + spread[belief.where],
                )
                step = _STEP * np.sqrt(variance + noise + outcomes.step_variance[:, None])
                below, at, above = (
                    outcomes.expectations(means + way * step, variance, noise) @ belief.weights
                    for way in (-1, 0, 1)
                )
                mean[belief.where] = at
                slope[belief.where] = (above - below) / (2 * step[:, outcomes.events.series, 0])
    return found


def on_scale(mean: Array, of_logs: bool) -> Array:
    """A measured series' mean may be negative."""
    return np.log(np.maximum(np.abs(mean), np.finfo(float).tiny)) if of_logs else mean


def _values(predicted: list[Predicted], sums: list[Sum]) -> Array:
    def of(each: Sum) -> Array:
        terms = (x * on_scale(predicted[k].mean, each.of_logs) for k, x in each.terms.items())
        return np.nansum(sum(terms), axis=0)

    return np.ravel([of(each) for each in sums])


def _slopes(predicted: list[Predicted], sums: list[Sum], periods: int) -> Array:
    """Return those (sums × columns, periods, p) in the states. One period stands for all."""
    first, (n, columns) = predicted[0].query, predicted[0].mean.shape
    found = np.zeros((len(sums), columns, periods, first.k_states))
    places = first.rows.period if periods > 1 else np.zeros(n, int)
    for k, (query, mean, slope) in enumerate(predicted):
        design = np.nan_to_num(stacks.repeated(query.rows.dense_design, n))
        for each, out in zip(sums, found, strict=True):
            if k not in each.terms:
                continue
            rates = slope / np.where(mean == 0, np.inf, mean) if each.of_logs else slope
            weights = np.nan_to_num(each.terms[k] * rates)
            for column, series in enumerate(query.outcomes.events.series):
                by_period = sparse.csr_array(
                    (weights[:, column], (places, np.arange(n))), (periods, n)
                )
                out[column] += by_period @ design[:, series]
    return found.reshape(-1, periods, first.k_states)
