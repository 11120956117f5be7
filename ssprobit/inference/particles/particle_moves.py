"""A weighted mixture of normals with one shared covariance, and the moves of a particle filter.

A particle is the Kalman mean given one path of latent variables. A filter whose particles are
states is the special case in which the covariance is zero.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.core.outcomes.base import Events
from ssprobit.distributions import normal
from ssprobit.distributions.families import intervals
from ssprobit.inference.gaussian import information, steps
from ssprobit.inference.gaussian.chain import Bounds, Chain
from ssprobit.inference.gaussian.information import Messages
from ssprobit.inference.gaussian.steps import Work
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
        return Cloud(*(each.copy() for each in self))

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
def advance(chain: Chain, t: int, cloud: Cloud, work: Work) -> None:
    """Move the cloud from stage t to the next."""
    steps.advance_batch(chain, t, cloud.means, cloud.spare)
    _load(cloud, work)
    steps.advance(chain, t, work)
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
def fill_probabilities(
    rows: tuple[Array, ...], which: Array, events: Events, cloud: Cloud, out: Array
) -> None:
    """Fill out[row, 0] with each column's probability, and out[row, 1] with its standard error.

    `rows` holds the stacks of the design, the intercept and the noise.
    """
    values, weights = cloud.spare[0], cloud.weights
    for row in which:
        for column, i in enumerate(events.series):
            design, variance = la.at(rows[0], row)[i], la.at(rows[2], row)[i, i]
            for j in range(len(design)):
                variance += design[j] * triangular.leading_dot(cloud.cov[j], design, len(design))
            batches.collect(la.at(rows[1], row)[i], design, cloud.means[: len(design)], values)
            lower, upper, scale = (
                events.lower[column],
                events.upper[column],
                1 / np.sqrt(variance),
            )
            mean = squares = 0.0
            for b in range(len(values)):
                values[b] = normal.between((lower - values[b]) * scale, (upper - values[b]) * scale)
                mean += weights[b] * values[b]
            for b in range(len(values)):
                squares += (weights[b] * (values[b] - mean)) ** 2
            out[row, 0, column], out[row, 1, column] = min(mean, 1.0), np.sqrt(squares)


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
    chain: Chain, bounds: Bounds, t: int, cloud: Cloud, rng: np.random.Generator, work: Work
) -> tuple[float, float]:
    """For each observation of stage t: weight, resample if the weights are uneven, and draw its z.

    Returns the log predictive probability of the stage and the lowest ESS met.
    """
    count, locations = len(cloud.weights), cloud.spare[0]
    llf, lowest = 0.0, 1 / triangular.leading_dot(cloud.weights, cloud.weights, len(locations))
    for k in range(chain.first[t], chain.first[t + 1]):
        side = bounds.sign[k]
        variance = _standardise(chain, k, side, cloud, work)
        width = intervals.scaled(intervals.at(bounds.width, k), 1 / np.sqrt(1 + variance))
        for b in range(count):
            cloud.log_weights[b] += intervals.log_mass(locations[b], width)
        gain, ess = resampling.normalise(cloud.log_weights, cloud.weights)
        llf, lowest = llf + gain, min(lowest, ess)
        if ess < resampling.RESAMPLE_BELOW * count:
            resampling.resample(cloud.log_weights, cloud.weights, rng.random(), cloud.parents)
            resampling.inherit(cloud.means, cloud.parents, locations)
            _standardise(chain, k, side, cloud, work)
        if variance > 0:
            for b in range(count):
                locations[b] = intervals.draw(locations[b], width, rng) - locations[b]
            _absorb(side, variance, locations, cloud, work)
    return llf, lowest


@kernel
def observe_ahead(
    chain: Chain,
    bounds: Bounds,
    t: int,
    cloud: Cloud,
    messages: Messages,
    first: int,
    rng: np.random.Generator,
    work: Work,
) -> None:
    """Draw the z of stage t from truncated normals tilted by later sites, and add the log weights.

    `messages` hold those sites' likelihood of the state, from observation `first` on.
    """
    p, locations, pulls = work.axis, cloud.spare[0], cloud.spare[1]
    for k in range(chain.first[t], chain.first[t + 1]):
        side = bounds.sign[k]
        variance = _standardise(chain, k, side, cloud, work)
        # Seen through the covariance that remains after z, the message multiplies the density of
        # z's standardised innovation e by exp(pull e - curvature e² / 2).
        reach, message = work.score, messages.information[k - first]
        steps.absorb(0.0, variance, 1.0, 0.0, work)
        information.couple(message, work)
        la.transpose(p, work.matrix)
        la.clear(p, reach)
        la.add(p, reach, side / np.sqrt(1 + variance), work.gain)
        la.solve(p, work.matrix, reach)
        la.apply(p, message, reach, work.vector)
        curvature = max(side * la.dot(p, work.vector, work.gain) / np.sqrt(1 + variance), 0.0)
        batches.collect(
            -la.dot(p, reach, messages.shift[k - first]), work.vector, cloud.means, pulls
        )
        sd, log_sd = 1 / np.sqrt(1 + curvature), -0.5 * np.log1p(curvature)
        width = intervals.scaled(intervals.at(bounds.width, k), 1 / np.sqrt(1 + variance) / sd)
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
def _standardise(chain: Chain, k: int, side: float, cloud: Cloud, work: Work) -> float:
    """Fill spare[0] with each particle's E(side z) / sd(z), and return the signal's variance."""
    _load(cloud, work)
    variance = steps.project(chain, k, work)[1]
    scale = side / np.sqrt(1 + variance)
    la.clear(work.axis, work.vector)
    la.add(work.axis, work.vector, scale, work.loading)
    batches.collect(scale * chain.offset[k], work.vector, cloud.means, cloud.spare[0])
    return variance


@inline
def _absorb(side: float, variance: float, innovations: Array, cloud: Cloud, work: Work) -> None:
    """Condition on the standardised innovations of side z. Follows `_standardise`."""
    batches.spread(cloud.means, side / np.sqrt(1 + variance), work.gain, innovations)
    la.add_outer(work.axis, cloud.cov, -1 / (1 + variance), work.gain)
