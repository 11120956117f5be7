"""The frequencies at which a series may have a cycle."""

import numpy as np

from ssprobit.data import averages
from ssprobit.specification.inputs import Inputs

_PEAKS = 3
_MARGIN = 0.01  # of the band. A start on its edge could not leave it.
_APART = 0.25  # in log frequency. A climb from one peak finds any that is nearer.
_PADDING, _FEWEST_FREQUENCIES = 8, 4096  # which make the grid finer than any peak


def peaks(inputs: Inputs, lowest: float, highest: float) -> list[float]:
    """Return the periodogram's highest peaks within a band of frequencies, the highest first."""
    values = averages.centred(inputs.seen.averages[:, 0])
    position = np.r_[0, inputs.time_steps[:-1].cumsum()].round().astype(int)
    by_step = np.bincount(position[inputs.period], values)
    size = max(_PADDING * len(by_step), _FEWEST_FREQUENCIES)
    frequencies, power = 2 * np.pi * np.fft.rfftfreq(size), np.abs(np.fft.rfft(by_step, size))
    margin = _MARGIN * (highest - lowest)
    allowed = (frequencies > lowest + margin) & (frequencies < highest - margin)
    frequencies, power, found = frequencies[allowed], power[allowed], list[float]()
    while len(power) and len(found) < _PEAKS:
        found.append(float(frequencies[power.argmax()]))
        distant = np.abs(np.log(frequencies / found[-1])) > _APART
        frequencies, power = frequencies[distant], power[distant]
    return found or [(lowest + highest) / 2]
