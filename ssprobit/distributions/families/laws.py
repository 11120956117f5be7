"""An observation's likelihood at a known signal, whatever its family. These are helpers of kernels.

A `Law` holds the family's code, and for a count its value and α. None stands for the probit, and
compiles without a trace of the others.
"""

from typing import Any, TypeAlias

import numpy as np

from ssprobit.distributions.families import intervals, logit, poisson
from ssprobit.distributions.families.intervals import Width
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.runtime.compiled import inline, kernel, passing_none, subroutine
from ssprobit.runtime.types import Array

Fields: TypeAlias = tuple[float, float, float]
Law: TypeAlias = Fields | None
PROBIT, LOGIT, COUNT = 0.0, 1.0, 2.0


@passing_none
def at(table: Any, k: Any) -> Any:
    row = table[k] if len(table) > 1 else table[0]
    return row[0], row[1], row[2]


@inline
def is_of(law: Law, code: float) -> bool:
    if law is None:
        return code == PROBIT
    return law[0] == code


@inline
def summary(x: float, width: Width, law: Law) -> tuple[float, float, float]:
    """Return the log-likelihood, its slope, and the negative of its second derivative."""
    if law is None:
        return _of_probit(x, width)
    return _of_any(x, width, law)


@inline
def _of_probit(x: float, width: Width) -> tuple[float, float, float]:
    if intervals.is_point(width):
        return -0.5 * x * x - LOG_ROOT_2PI, -x, 1.0
    log_mass, hazard, level, spread = intervals.summary(x, width)
    return log_mass, hazard, intervals.curvature(hazard, level, spread, width)


@subroutine
def _of_any(x: float, width: Width, law: Fields) -> tuple[float, float, float]:
    if law[0] == COUNT:
        return poisson.summary(x, law[1], law[2])
    return logit.summary(x, width) if law[0] == LOGIT else _of_probit(x, width)


@inline
def by_width(x: float, width: Width, law: Law, log_mass: float) -> float:
    """Return the slope of the log-likelihood in an interval's width."""
    if width is None:
        return 0.0
    if is_of(law, PROBIT):
        return np.exp(-0.5 * (width - x) ** 2 - LOG_ROOT_2PI - log_mass)
    return logit.by_width(x, width) if is_of(law, LOGIT) else 0.0


@inline
def to_edge(x: float, width: Width, law: Law, power: float) -> float:
    """Return the distance to where a power of the likelihood may bend sharply."""
    if law is None:
        return _to_bound(x, width)
    if law[0] == PROBIT:
        return _to_bound(x, width)
    blur = abs(np.log(power)) + np.log1p(law[2])  # by which an exponential tail's edge may move
    return (abs(x) if law[0] == COUNT else _to_bound(x, width)) - blur


@inline
def _to_bound(x: float, width: Width) -> float:
    if width is None:
        return abs(x)
    return min(abs(x), abs(width - x))


@inline
def own_variance(law: Law, power: float) -> float:
    """Return about the most variance that the likelihood leaves a signal, or infinity."""
    if law is None:
        return np.inf
    return (1 / law[1] + law[2]) / power if law[1] > 0 else np.inf


@inline
def near_mode(mean: float, variance: float, law: Law, power: float) -> float:
    if law is None:
        return 0.0
    return poisson.near_mode(mean, variance * power, law[1]) if law[0] == COUNT else 0.0


@kernel
def _fill_logs(x: Array, widths: Array | None, laws: Array | None, out: Array) -> None:
    for k in range(len(out)):
        out[k] = summary(x[k], intervals.at(widths, k), at(laws, k))[0]


def logs(x: Array, widths: Array | None, laws: Array | None) -> Array:
    """Return the first of `summary`, for arrays."""
    out = np.empty(len(x))
    _fill_logs(x, widths, laws, out)
    return out
