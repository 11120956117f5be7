"""The mean, standard deviation and interval of each row of `weights` @ state.

The shape is (4, periods, combinations), with the last period alone if that is all that is wanted of
the smoother.
"""

import math
from collections.abc import Callable

import numpy as np

from ssprobit.distributions import mixtures, normal_scores
from ssprobit.inference import smoothers
from ssprobit.inference.records import Method
from ssprobit.results.inference import STAGES, Inference
from ssprobit.results.mixture import mixed
from ssprobit.results.uncertainty import normal_errors
from ssprobit.runtime import parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_choice, interval_levels
from ssprobit.runtime.types import Array

_PERIODS_AT_ONCE = 1000


def of_states(
    inference: Inference, stage: str, alpha: float, weights: Array, last_only: bool = False
) -> Array:
    """The mean is at the estimates, unless those are arbitrary. The rest carry their errors."""
    wanted = check_choice("which", stage, STAGES), alpha, weights, last_only
    if inference.errors.are_absent:
        return _given_estimates(inference, *wanted)
    if stage == "smoothed" and inference.smoother.name in smoothers.SAMPLERS:
        # Each part would need draws of its own, so EP says what the parameters add.
        quiet = smoothers.smooth(inference.history.whole.system, "ep", {}, quiet=True)
        by_ep = inference.changed(smoother=Method("ep", {}), smoothed=quiet)
        drawn = _given_estimates(inference, *wanted)
        return drawn + of_states(by_ep, *wanted) - _given_estimates(by_ep, *wanted)

    def means(of: Inference) -> Array:
        return of.means(stage, last_only) @ weights.T

    loadings = normal_errors.loadings(inference, means)
    added = 0.0 if loadings is None else (loadings**2).sum(axis=2)
    bands = _over_parts(mixed(inference), *wanted, added)
    if not inference.estimates.flat:
        bands[0] = means(inference)
    return bands


def of_static_states(inference: Inference, weights: Array, alpha: float) -> Array:
    """Return the bands (4, combinations) that go with the coefficients' errors.

    Where a sandwich is refused they are the model's own.
    """
    errors, static = inference.errors, inference.errors.static
    if errors.best:
        mean, cov = inference.static_moments
        sd = np.sqrt(np.maximum((weights @ cov * weights).sum(axis=1), 0))
        bands = _normal(weights @ mean, sd, alpha)
    else:
        bands = _given_estimates(inference, "smoothed", alpha, weights, True)[:, -1]
    if errors.refusal:
        return bands
    variances = (weights[:, static] @ inference.static_covs[1] * weights[:, static]).sum(axis=1)
    variances[weights[:, static[errors.undetermined]].any(axis=1)] = np.nan
    mean, sd = bands[0], np.sqrt(np.maximum(variances, 0.0))
    stretch = np.divide(sd, bands[1], out=np.ones(len(sd)), where=bands[1] > 0)
    by_t, by_normal = (normal_scores.of_interval(alpha, x)[1] for x in (errors.freedom, np.inf))
    return np.stack([mean, sd, *(mean + (bands[2:] - mean) * stretch * by_t / by_normal)])


def moments_with_errors(
    inference: Inference, moments: Callable[[Inference], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Return means at the estimates, and variances with their errors, from each part's own."""

    def over_parts(whole: Inference) -> tuple[Array, Array]:
        means, variances = np.swapaxes([moments(part) for _, part in whole.parts()], 0, 1)
        mean = whole.part_shares @ means
        return mean, whole.part_shares @ (variances + (means - mean) ** 2)

    mean, variance = over_parts(inference)
    if (wide := mixed(inference)) is not inference:
        variance = over_parts(wide)[1]
    loadings = normal_errors.loadings(inference, lambda other: moments(other)[0])
    return mean, variance if loadings is None else variance + (loadings**2).sum(axis=1)


def _given_estimates(
    inference: Inference, stage: str, alpha: float, weights: Array, last_only: bool
) -> Array:
    """A posterior has no one estimate. A smoother's draws give their own quantiles."""
    draws = inference.smoothed.draws if stage == "smoothed" else None
    if draws is None:
        return _over_parts(inference, stage, alpha, weights, last_only, 0.0)
    mean, sd = inference.spreads(stage, weights, last_only)
    ends = np.quantile(draws[:, -len(mean) :] @ weights.T, interval_levels(alpha), axis=0)
    return np.stack([mean, sd, *ends])


def _over_parts(
    inference: Inference,
    stage: str,
    alpha: float,
    weights: Array,
    last_only: bool,
    added_variance: Array | float,
) -> Array:
    shares, levels = inference.part_shares, interval_levels(alpha)
    size = (1 if last_only else inference.span.nperiods), len(weights), len(shares)
    check_memory(6.0 * math.prod(size), "The states' intervals", "Ask for fewer states.")
    means, sds, centres, widths = np.empty((4, *size))
    for k, (_, part) in enumerate(inference.parts()):
        mean, sd = part.spreads(stage, weights, last_only)
        means[..., k], sds[..., k], centres[..., k], widths[..., k] = mean, sd, mean, sd
        if shapes := part.shapes(stage, weights, -1 if last_only else None):
            # In the mixture, a skewed part counts as the normal law that has the same interval.
            shift, widths[..., k] = shapes.same_interval(sd, levels)
            sds[..., k], centres[..., k] = sd * shapes.stretch(sd), mean + shift
    sds, widths = (np.sqrt(x**2 + np.expand_dims(added_variance, -1)) for x in (sds, widths))
    bands = np.empty((4, *size[:2]))
    bands[0] = means @ shares
    bands[1] = np.sqrt((sds**2 + (means - bands[0, ..., None]) ** 2) @ shares)
    for rows in parallel.chunks(len(means), _PERIODS_AT_ONCE):
        parts = shares, centres[rows], widths[rows]
        bands[2:, rows] = [mixtures.quantile(*parts, level) for level in levels]
    return bands


def _normal(mean: Array, sd: Array, alpha: float) -> Array:
    return np.stack([mean, sd, *(mean + z * sd for z in normal_scores.of_interval(alpha))])
