"""Split R-hat and effective sample size of Markov chains."""

import numpy as np
from scipy import fft

from ssprobit.runtime import parallel
from ssprobit.runtime.types import Array


def mixing(draws: Array) -> tuple[Array, Array]:
    """Return the R-hat and the ESS of each quantity in `draws` (chains, length, ...)."""
    half = draws.shape[1] // 2
    columns = draws.reshape(*draws.shape[:2], -1)
    rhat, ess = np.empty((2, columns.shape[2]))

    def work(part: slice, _: object) -> None:
        halves = np.concatenate([columns[:, :half, part], columns[:, -half:, part]])
        rhat[part], ess[part] = _of_halves(halves)

    parallel.map_chunks(work, parallel.chunks(len(rhat), 64), 0)
    return rhat.reshape(draws.shape[2:]), ess.reshape(draws.shape[2:])


def _of_halves(halves: Array) -> tuple[Array, Array]:
    count, length = halves.shape[:2]
    fixed = np.ptp(halves, axis=(0, 1)) <= 1e-12 * np.abs(halves).max(axis=(0, 1))
    means = halves.mean(axis=1)
    padded = 2 * fft.next_fast_len(length, real=True)
    power = np.abs(fft.rfft(halves - means[:, None], padded, axis=1)) ** 2
    autocovariance = fft.irfft(power.mean(axis=0), axis=0)[:length] / length
    within = autocovariance[0] * length / (length - 1)
    pooled = np.where(fixed, 1.0, autocovariance[0] + means.var(axis=0, ddof=1))
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1.0
    # Geyer's rule: sums of adjacent pairs are positive and decreasing.
    pairs = correlation[: length - length % 2].reshape(length // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0.0)).sum(axis=0) - 1
    ess = count * length / np.maximum(time, 1 / np.log10(count * length))
    with np.errstate(divide="ignore"):
        rhat = np.sqrt(pooled / within)
    return np.where(fixed, 1.0, rhat), np.where(fixed, count * length, ess)
