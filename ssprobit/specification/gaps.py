"""Variances and persistences over the typical gap between periods, and over one unit of time."""

from typing import NamedTuple

import numpy as np

from ssprobit.runtime.types import Array


class Gap(NamedTuple):
    length: float = 1.0  # in units
    # The positions of each variance that grows with time, and of its persistence if it has one.
    pairs: tuple[tuple[int, int | None], ...] = ()

    @property
    def positions(self) -> list[int]:
        """The parameters that depend on the unit."""
        return [j for pair in self.pairs for j in pair if j is not None and self.length != 1]

    def over_step(self, params: Array) -> Array:
        found = np.array(params, dtype=float)
        for variance, persistence in self.pairs if self.length != 1 else ():
            found[variance] *= self._accumulation(params, persistence)
            if persistence is not None:
                found[persistence] = _power(params[persistence], self.length)
        return found

    def per_unit(self, values: Array, which: Array | None = None) -> Array:
        """Undo `over_step`, for the parameters that are marked if any are."""
        found = np.array(values, dtype=float)
        for variance, persistence in self.pairs if self.length != 1 else ():
            if persistence is not None and (which is None or which[persistence]):
                found[persistence] = _power(found[persistence], 1 / self.length)
            if which is None or which[variance]:
                found[variance] /= self._accumulation(found, persistence)
        return found

    def _accumulation(self, params: Array, persistence: int | None) -> float:
        """Return how many units' variance a step has."""
        if persistence is None or (size := abs(params[persistence])) == 1:
            return self.length
        log = 2 * np.log(max(size, 1e-300))
        return np.expm1(log * self.length) / np.expm1(log)


def _power(value: float, exponent: float) -> float:
    return np.sign(value) * np.abs(value) ** exponent
