"""What EP leaves out: the ratio of the likelihood to its Gaussian sites."""

import numpy as np

from ssprobit.distributions.families import intervals, laws, powers
from ssprobit.inference.gaussian.chain import Bounds, Sites
from ssprobit.runtime.compiled import inline, kernel, unsigned
from ssprobit.runtime.types import Array, Index


def log_ratio(bounds: Bounds, sites: Sites, signals: Array, start: int) -> Array:
    """Return the log ratio of each draw of the signals (observations, draws) from `start` on."""
    out = np.zeros(signals.shape[1])
    _add_log_ratio(bounds, sites, start, signals, out)
    return out


@inline
def _summary(bounds: Bounds, k: Index, signal: float) -> tuple[float, float, float]:
    width, law = intervals.at(bounds.width, k), laws.at(bounds.law, k)
    return laws.summary(bounds.sign[k] * signal, width, law)


@inline
def term(bounds: Bounds, sites: Sites, k: Index, signal: float) -> float:
    weight = powers.value(intervals.at(bounds.weight, k))
    log_mass = _summary(bounds, k, signal)[0]
    return weight * log_mass - signal * (sites.shift[k] - 0.5 * sites.precision[k] * signal)


@inline
def slope(bounds: Bounds, sites: Sites, k: Index, signal: float) -> float:
    """Return the derivative of `term`."""
    weight = powers.value(intervals.at(bounds.weight, k))
    hazard = _summary(bounds, k, signal)[1]
    return weight * bounds.sign[k] * hazard - sites.shift[k] + sites.precision[k] * signal


@kernel
def _add_log_ratio(bounds: Bounds, sites: Sites, start: int, signals: Array, out: Array) -> None:
    for k, values in enumerate(signals):
        for b, signal in enumerate(values):
            out[b] += term(bounds, sites, unsigned(start + k), signal)
