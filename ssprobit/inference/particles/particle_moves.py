"""A weighted mixture of normals with one shared covariance, and the moves of a particle filter.

A particle is the Kalman mean given one path of latent variables. A filter whose particles are
states is the special case in which the covariance is zero.
"""

import math
from typing import NamedTuple

import numpy as np

from ssprobit.distributions import intervals, normal
from ssprobit.inference.gaussian import steps
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.gaussian.steps import Work
from ssprobit.inference.gaussian.two_filter import Messages
from ssprobit.inference.sampling import resampling
from ssprobit.runtime import algebra as la
from ssprobit.runtime import batches, triangular
from ssprobit.runtime.compiled import inline, kernel
from ssprobit.runtime.types import Array


class Cloud(NamedTuple):
    means: Array  # (p, particles)
    cov: Array
    log_weights: Array
    weights: Array
    spare: Array  # (p + 1, particles)
    parents: Array

    def copy(self) -> "Cloud":
        return new_cloud(self.means, self.cov, self.log_weights)

    def assign(self, other: "Cloud") -> None:
        for target, source in zip(self[:4], other[:4], strict=True):
            target[...] = source


def new_cloud(means: Array, cov: Array, log_weights: Array) -> Cloud:
    """Return a cloud that holds copies of its arguments."""
    p, count = means.shape
    means, cov, log_weights = (np.array(each, order="C") for each in (means, cov, log_weights))
    spare, parents = np.empty((p + 1, count)), np.empty(count, dtype=np.int64)
    return Cloud(means, cov, log_weights, np.exp(log_weights), spare, parents)


@kernel
def advance(form: ScalarForm, t: int, cloud: Cloud, work: Work) -> None:
    """Move the cloud from row t to row t + 1."""
    steps.advance_batch(form, t, cloud.means, cloud.spare)
    _load(cloud, work)
    steps.advance(form, t, work)
    la.copy_matrix(work.axis, work.cov, cloud.cov)


@kernel
def collapse(cloud: Cloud, rng: np.random.Generator, work: Work) -> None:
    """Replace each normal by one draw from it."""
    factor, shock = cloud.cov, cloud.spare[0]
    triangular.factorise(factor)
    la.transpose(work.axis, factor)
    for k in range(len(factor)):
        if factor[k, k] > 0:
            for b in range(len(shock)):
                shock[b] = rng.standard_normal()
            batches.spread(cloud.means, 1.0, factor[k], shock)
        la.clear(work.axis, factor[k])


@kernel
def fill_probabilities(form: ScalarForm, t: int, cloud: Cloud, out: Array, work: Work) -> None:
    """Fill out[0] with each series' P(y = 1), and out[1] with its standard error."""
    for i in range(form.sign.shape[1]):
        _standardise(form, t, i, 1.0, cloud, work)
        values, mean, variance = cloud.spare[0], 0.0, 0.0
        for b in range(len(values)):
            values[b] = normal.cdf(values[b])
            mean += cloud.weights[b] * values[b]
        for b in range(len(values)):
            variance += (cloud.weights[b] * (values[b] - mean)) ** 2
        out[0, i], out[1, i] = min(mean, 1.0), math.sqrt(variance)


@kernel
def fill_moments(cloud: Cloud, mean: Array, cov: Array) -> None:
    """Fill the moments of the leading states."""
    weighted = cloud.spare[0]
    for j in range(len(mean)):
        values = cloud.means[j]
        mean[j] = centre = triangular.leading_dot(cloud.weights, values, len(values))
        for b in range(len(values)):
            weighted[b] = cloud.weights[b] * (values[b] - centre)
        for k in range(j + 1):
            total, others, level = 0.0, cloud.means[k], mean[k]
            for b in range(len(values)):
                total += weighted[b] * (others[b] - level)
            cov[j, k] = cov[k, j] = cloud.cov[j, k] + total


@kernel
def observe(
    form: ScalarForm, t: int, cloud: Cloud, resample: bool, rng: np.random.Generator, work: Work
) -> tuple[float, float]:
    """For each series of row t: weight, resample if the weights are uneven, and draw its z.

    Returns the log predictive probability of the row and the lowest ESS met.
    """
    count, locations = len(cloud.weights), cloud.spare[0]
    llf, lowest = 0.0, 1 / triangular.leading_dot(cloud.weights, cloud.weights, len(locations))
    for i in range(form.sign.shape[1]):
        side = float(form.sign[t, i])
        if not side:
            continue
        variance = _standardise(form, t, i, side, cloud, work)
        width = intervals.scaled(intervals.at(form.width, (t, i)), 1 / math.sqrt(1 + variance))
        for b in range(count):
            cloud.log_weights[b] += intervals.log_mass(locations[b], width)
        gain, ess = resampling.normalise(cloud.log_weights, cloud.weights)
        llf, lowest = llf + gain, min(lowest, ess)
        if resample and ess < resampling.RESAMPLE_BELOW * count:
            resampling.resample(cloud.log_weights, cloud.weights, rng.random(), cloud.parents)
            resampling.inherit(cloud.means, cloud.parents, locations)
            _standardise(form, t, i, side, cloud, work)
        if variance > 0:
            for b in range(count):
                locations[b] = intervals.draw(locations[b], width, rng) - locations[b]
            _absorb(side, variance, locations, cloud, work)
    return llf, lowest


@kernel
def observe_ahead(
    form: ScalarForm,
    t: int,
    cloud: Cloud,
    messages: Messages,
    index: int,
    rng: np.random.Generator,
    work: Work,
) -> None:
    """Draw the z of row t from truncated normals tilted by later sites, and add the log weights.

    Row `index` of `messages` holds those sites' likelihood of the state.
    """
    p, locations, pulls = work.axis, cloud.spare[0], cloud.spare[1]
    for i in range(form.sign.shape[1]):
        side = float(form.sign[t, i])
        if not side:
            continue
        variance = _standardise(form, t, i, side, cloud, work)
        # Seen through the covariance that remains after z, the message multiplies the density of
        # z's standardised innovation e by exp(pull e - curvature e² / 2).
        reach, information = work.shift, messages.information[index, i]
        steps.absorb(0.0, variance, 1.0, 0.0, work)
        steps.couple(information, work)
        la.transpose(p, work.matrix)
        la.clear(p, reach)
        la.add(p, reach, side / math.sqrt(1 + variance), work.gain)
        la.solve(p, work.matrix, reach)
        la.apply(p, information, reach, work.vector)
        curvature = max(side * la.dot(p, work.vector, work.gain) / math.sqrt(1 + variance), 0.0)
        batches.collect(
            -la.dot(p, reach, messages.shift[index, i]), work.vector, cloud.means, pulls
        )
        sd, log_sd = 1 / math.sqrt(1 + curvature), -0.5 * math.log1p(curvature)
        width = intervals.scaled(intervals.at(form.width, (t, i)), 1 / math.sqrt(1 + variance) / sd)
        for b in range(len(locations)):
            centre = -pulls[b] * sd * sd
            location = (locations[b] + centre) / sd
            unit = intervals.draw(location, width, rng) - location
            locations[b] = innovation = centre + sd * unit
            cloud.log_weights[b] += intervals.log_mass(location, width) + log_sd
            cloud.log_weights[b] += 0.5 * (unit * unit - innovation * innovation)
        _absorb(side, variance, locations, cloud, work)


@inline
def _load(cloud: Cloud, work: Work) -> None:
    la.clear(work.axis, work.mean)
    la.copy_matrix(work.axis, cloud.cov, work.cov)


@inline
def _standardise(form: ScalarForm, t: int, i: int, side: float, cloud: Cloud, work: Work) -> float:
    """Fill spare[0] with each particle's E(side z) / sd(z), and return the signal's variance."""
    _load(cloud, work)
    variance = steps.project(form, t, i, work)[1]
    scale = side / math.sqrt(1 + variance)
    la.clear(work.axis, work.vector)
    la.add(work.axis, work.vector, scale, la.at(form.design, t)[i])
    batches.collect(scale * la.at(form.offset, t)[i], work.vector, cloud.means, cloud.spare[0])
    return variance


@inline
def _absorb(side: float, variance: float, innovations: Array, cloud: Cloud, work: Work) -> None:
    """Condition on the standardised innovations of side z. Follows `_standardise`."""
    batches.spread(cloud.means, side / math.sqrt(1 + variance), work.gain, innovations)
    la.add_outer(work.axis, cloud.cov, -1 / (1 + variance), work.gain)
