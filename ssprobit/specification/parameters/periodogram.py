"""The frequencies at which a series may have a cycle."""

import numpy as np
from statsmodels.tsa.filters.hp_filter import hpfilter

from ssprobit.data import averages
from ssprobit.runtime.types import Array
from ssprobit.specification.model.inputs import Inputs

_PEAKS = 3
_CUT_OFFS = (0.3, 1.0, 0.1)  # of the longest period: those from which a wave counts as trend
_LONGEST_CUT_OFF, _FEWEST_STEPS = 2000.0, 10  # that the filter can resolve
_MARGIN = 0.01  # of the band. A start on its edge could not leave it.
_APART = 0.25  # in log frequency. A climb from one peak finds any that is nearer.
_PADDING, _FEWEST_FREQUENCIES = 8, 4096  # which make the grid finer than any peak


def peaks(inputs: Inputs, lowest: float, highest: float) -> list[float]:
    """Return the periodogram's highest peaks within a band of frequencies, the best first.

    A measured series' trend would drown them, so it is taken out first, in more ways than one.
    """
    position = np.r_[0, inputs.time_steps[:-1].cumsum()].round().astype(int)[inputs.period]
    values = inputs.seen.averages[:, 0]
    seen = ~np.isnan(values)
    by_step, found = np.bincount(position, averages.centred(values)), list[float]()
    if inputs.reading.measured[0] and len(steps := np.unique(position[seen])) > _FEWEST_STEPS:
        means = by_step[steps] / np.bincount(position[seen])[steps]
        filled = np.interp(np.arange(len(by_step)), steps, means)
        longest = min(2 * np.pi / max(lowest, 1e-9), len(filled) / 2)
        for period in longest * np.array(_CUT_OFFS):
            smoothness = (2 * np.sin(np.pi / np.clip(period, 4, _LONGEST_CUT_OFF))) ** -4
            found = _with_peaks(found, hpfilter(filled, smoothness)[0], lowest, highest, 1)
    found = _with_peaks(found, by_step, lowest, highest, _PEAKS - len(found) // 2)
    return found or [(lowest + highest) / 2]


def _with_peaks(
    known: list[float], values: Array, lowest: float, highest: float, count: int
) -> list[float]:
    """Add up to so many of the highest peaks that lie apart from those that are known."""
    size = max(_PADDING * len(values), _FEWEST_FREQUENCIES)
    frequencies, power = 2 * np.pi * np.fft.rfftfreq(size), np.abs(np.fft.rfft(values, size))
    margin, found = _MARGIN * (highest - lowest), list(known)
    allowed = (frequencies > lowest + margin) & (frequencies < highest - margin)
    frequencies, power = frequencies[allowed], power[allowed]
    for _ in range(count):
        distant = (np.abs(np.log(frequencies[:, None] / found)) > _APART).all(axis=1)
        if distant.any():
            found.append(float(frequencies[distant][power[distant].argmax()]))
    return found
