"""Variances and persistences over the typical gap between periods, and over one unit of time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssprobit.core.uneven_steps import geometric_slope, geometric_sum
from ssprobit.runtime.types import Array
from ssprobit.specification.parameters.declarations import Parameter


class Gap(NamedTuple):
    """Where a method takes `which`, only the parameters that it marks are over the gap."""

    length: float = 1.0  # in units
    # The positions of each variance that grows with time, and of its persistence if it has one.
    pairs: tuple[tuple[int, int | None], ...] = ()

    @property
    def positions(self) -> list[int]:
        """The parameters that depend on the unit."""
        return [j for pair in self._pairs for j in pair if j is not None]

    def over_step(self, params: Array) -> Array:
        found = np.array(params, dtype=float)
        for variance, persistence in self._pairs:
            found[variance] *= self._accumulation(params, persistence)
            if persistence is not None:
                found[persistence] = _power(params[persistence], self.length)
        return found

    def per_unit(self, values: Array, which: Array | None = None) -> Array:
        """Undo `over_step`."""
        found = np.array(values, dtype=float)
        for variance, persistence in self._pairs:
            if persistence is not None and (which is None or which[persistence]):
                found[persistence] = _power(found[persistence], 1 / self.length)
            if which is None or which[variance]:
                found[variance] /= self._accumulation(found, persistence)
        return found

    def gradient_over_step(self, values: Array, slopes: Array, which: Array | None = None) -> Array:
        """Carry a gradient back through `per_unit`."""
        found = slopes.copy()
        for variance, persistence, own, cross, other in self._derivatives(values, which):
            found[variance] *= own
            if persistence is not None:
                found[persistence] = (slopes[persistence] + cross * slopes[variance]) * other
        return found

    def gradient_per_unit(self, values: Array, slopes: Array, which: Array) -> Array:
        """Undo `gradient_over_step`."""
        found = slopes.copy()
        for variance, persistence, own, cross, other in self._derivatives(values, which):
            found[variance] /= own
            if persistence is not None:
                found[persistence] = slopes[persistence] / other - cross * found[variance]
        return found

    def declared_per_unit(self, parameters: list[Parameter]) -> list[Parameter]:
        """Restate for one unit what some parameters declare for the gap."""
        return self._restated(parameters, 1 / self.length, None)

    def declared_over_step(self, parameters: list[Parameter], which: Array) -> list[Parameter]:
        """Undo `declared_per_unit`."""
        return self._restated(parameters, self.length, which)

    def _restated(
        self, old: list[Parameter], factor: float, which: Array | None
    ) -> list[Parameter]:
        found = list(old)
        for j, _ in self._pairs:
            if which is None or which[j]:
                found[j] = replace(old[j], equal_to_noise=old[j].equal_to_noise * factor)
        return found

    @property
    def _pairs(self) -> tuple[tuple[int, int | None], ...]:
        return self.pairs if self.length != 1 else ()

    def _accumulation(self, params: Array, persistence: int | None) -> float:
        """Return how many units' variance a step has."""
        if persistence is None:
            return self.length
        return float(geometric_sum(params[persistence] ** 2, self.length))

    def _derivatives(
        self, values: Array, which: Array | None
    ) -> Iterator[tuple[int, int | None, float, float, float]]:
        """Yield each pair with three slopes of `per_unit`.

        They are the variance's in its own value and in the unit's persistence, and the latter's.
        """
        unit = self.per_unit(values, which)
        for variance, persistence in self._pairs:
            is_scaled, cross, other = which is None or which[variance], 0.0, 1.0
            own = 1 / self._accumulation(unit, persistence) if is_scaled else 1.0
            if persistence is not None:
                rate = unit[persistence]
                if is_scaled and rate:
                    cross = -2 * rate * unit[variance] * own * geometric_slope(rate**2, self.length)
                if rate and (which is None or which[persistence]):
                    other = rate / (self.length * values[persistence])
            yield variance, persistence, own, cross, other


def _power(value: float, exponent: float) -> float:
    return np.sign(value) * np.abs(value) ** exponent
