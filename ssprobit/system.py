"""The frozen, checked arrays that define a probit state-space model on one sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

SIGNAL_MATRICES = ("design", "obs_intercept")
OBSERVATION_MATRICES = (*SIGNAL_MATRICES, "obs_cov")
STATE_MATRICES = ("transition", "state_intercept", "selection", "state_cov")
MATRICES = OBSERVATION_MATRICES + STATE_MATRICES
_REMEMBERED = 400  # entries of a matrix whose check is cached, since most never change
_BY_ROW = ("sign", "period", "counts", "trials", "width")


@dataclass(frozen=True, eq=False)
class System:
    """Outcomes, system matrices and the distribution of the first state.

    Time is the first axis of every matrix, and has length 1 where the matrix is constant.
    `sign` is 2y - 1, or 0 where y is missing. `design` and `obs_intercept` hold NaN in rows
    whose regressors are unknown, and y is missing in all such rows.

    In a *grouped* system each row says in which `period` it was observed, in any order, and the
    state matrices have a slice for each period. A row holds `counts[c]` outcomes of category c,
    whose latent variables lie between `cuts[c - 1]` and `cuts[c]`. Its `sign` is then nonzero
    where it holds any. Without `counts` the outcomes are binary, one in each entry of `sign`.
    The engines take it as a list of observations, each saying that 0 < sign z < `width`.
    """

    sign: Array
    design: Array
    obs_intercept: Array
    obs_cov: Array
    transition: Array
    state_intercept: Array
    selection: Array
    state_cov: Array
    initial_mean: Array
    initial_cov: Array
    period: Array | None = None  # (n,). Some of a system's rows keep all of its periods.
    horizon: int = 0  # the number of periods
    counts: Array | None = None  # (n, categories)
    trials: Array | None = None  # (n,): also of rows without outcomes, or NaN if unknown
    cuts: Array | None = None  # (categories - 1,), for ordered outcomes
    width: Array | None = None  # (n, m). None stands for infinity.

    def __post_init__(self) -> None:
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    @property
    def is_grouped(self) -> bool:
        return self.period is not None

    @property
    def nperiods(self) -> int:
        return self.horizon if self.is_grouped else self.nobs

    @property
    def periods(self) -> Array:
        """Each row's period."""
        return np.arange(self.nobs) if self.period is None else self.period

    @property
    def edges(self) -> Array:
        """The bounds of the categories on the latent scale, from minus to plus infinity."""
        return np.r_[-np.inf, 0.0 if self.cuts is None else self.cuts, np.inf]

    @property
    def log_arrangements(self) -> Array:
        """Each row's log binomial coefficient."""
        if self.trials is None or self.counts is None:
            return np.zeros(self.nobs)
        return special.gammaln(self.counts.sum(1) + 1) - special.gammaln(self.counts + 1).sum(1)

    @property
    def nobs(self) -> int:
        return self.sign.shape[0]

    @property
    def k_endog(self) -> int:
        return self.sign.shape[1]

    @property
    def k_states(self) -> int:
        return len(self.initial_mean)

    @property
    def outcomes(self) -> Array:
        """y as floats, with NaN where it is missing: 0 or 1, a count, or a category's position."""
        if self.counts is None:
            return np.where(self.sign == 0, np.nan, self.sign > 0)
        return np.where(
            self.sign == 0, np.nan, self.counts @ np.arange(self.counts.shape[1])[:, None]
        )

    @property
    def tallies(self) -> tuple[Array, Array]:
        """The events and the trials seen in each row, for each series or ordered category."""
        if self.counts is None:
            return 1.0 * (self.sign > 0), 1.0 * (self.sign != 0)
        events = self.counts[:, 1:] if self.cuts is None else self.counts
        return events, np.broadcast_to(self.counts.sum(axis=1, keepdims=True), events.shape)

    @property
    def unknown(self) -> Array:
        """Marks, as (n, m), the signals whose regressors are missing."""
        missing = np.isnan(self.obs_intercept + self.design.sum(axis=2))
        return np.broadcast_to(missing, self.sign.shape)

    @property
    def static_states(self) -> Array:
        """Marks the states that never move."""
        shaken = np.dot(self.selection.any(axis=0), covariance.diagonal(self.state_cov).any(axis=0))
        carried = (self.transition == np.eye(self.k_states)).all(axis=(0, 2))
        return carried & ~shaken & ~self.state_intercept.any(axis=0)

    def over_time(self, name: str) -> Array:
        """Return a matrix with one slice for each row, without copying a constant one."""
        matrix = getattr(self, name)
        return np.broadcast_to(matrix, (self.nobs, *matrix.shape[1:]))

    def step(self, t: int) -> tuple[Array, ...]:
        """Return the state matrices that lead from period t to the next."""
        return tuple(row(getattr(self, name), t) for name in STATE_MATRICES)

    def advance(self, t: int, mean: Array, cov: Array) -> tuple[Array, Array]:
        """Move a state's mean and covariance from period t to period t + 1."""
        transition, intercept, selection, state_cov = self.step(t)
        cov = transition @ cov @ transition.T + selection @ state_cov @ selection.T
        return transition @ mean + intercept, (cov + cov.T) / 2

    def signal_moments(self, mean: Array, cov: Array) -> tuple[Array, Array]:
        """Return the signals' means and variances (n, m), given those of each row's state."""
        design = self.over_time("design")
        variance = np.maximum(((design @ cov) * design).sum(axis=2), 0.0)
        return self.obs_intercept + np.einsum("tij,tj->ti", design, mean), variance

    def rows(self, start: int, stop: int | None = None) -> "System":
        """Return a range of rows. The initial distribution is carried over as it is."""
        if self.is_grouped:
            return self.take(slice(start, stop))
        cut = {
            name: matrix[start:stop].copy()
            for name in MATRICES
            if len(matrix := getattr(self, name)) > 1
        }
        if self.width is not None:
            cut["width"] = self.width[start:stop].copy()
        return replace(self, sign=self.sign[start:stop].copy(), **cut)

    def take(self, rows: slice | Array) -> "System":
        """Return some rows of a grouped system."""
        varying = [name for name in OBSERVATION_MATRICES if len(getattr(self, name)) > 1]
        present = [name for name in (*varying, *_BY_ROW) if getattr(self, name) is not None]
        return replace(self, **{name: getattr(self, name)[rows] for name in present})

    def head(self, count: int) -> "System":
        """Return the first periods."""
        if not self.is_grouped:
            return self.rows(0, count)
        cut = {x: matrix[:count] for x in STATE_MATRICES if len(matrix := getattr(self, x)) > 1}
        return replace(self.take(self.periods < count), horizon=min(count, self.horizon), **cut)

    def starting_from(self, mean: Array, cov: Array) -> "System":
        """Return the same rows with another distribution of the first state."""
        return replace(self, initial_mean=mean.copy(), initial_cov=cov.copy())

    def observing(self, sign: Array) -> "System":
        """Return the same rows with other outcomes."""
        return replace(
            self, sign=np.array(np.broadcast_to(sign, self.sign.shape), np.int8, order="C")
        )

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def row(stack: Array, t: int) -> Array:
    """Return slice t of a matrix that is either constant or time-varying."""
    return stack[t if len(stack) > 1 else 0]


def concatenate(systems: Sequence[System]) -> System:
    """Join systems in time, starting from the first one's initial distribution."""
    parts = [system for system in systems if system.nobs] or [systems[0]]
    joined = {}
    for name in OBSERVATION_MATRICES if systems[0].is_grouped else MATRICES:
        matrices = [getattr(part, name) for part in parts]
        if all(len(each) == 1 and np.array_equal(each, matrices[0]) for each in matrices):
            joined[name] = matrices[0]
        else:
            joined[name] = np.concatenate([part.over_time(name) for part in parts])
    for name in (name for name in _BY_ROW if getattr(parts[0], name) is not None):
        joined[name] = np.concatenate([getattr(part, name) for part in parts])
    # Of grouped parts, the last knows every period.
    return replace(systems[-1 if systems[0].is_grouped else 0], **joined)


def signs(outcomes: Array) -> Array:
    """Code 0, 1 and NaN as -1, 1 and 0."""
    return np.subtract(outcomes == 1, outcomes == 0, dtype=np.int8, order="C")


def time_first(name: str, matrix: Array) -> Array:
    """Copy a matrix from statsmodels' layout, in which time comes last."""
    if is_frozen(matrix):
        return matrix.base  # type: ignore[return-value]
    if np.iscomplexobj(matrix):
        raise SpecificationError(
            f"{name} is complex. The probit likelihood is real only: pass real parameters, "
            "and do not use complex-step differentiation."
        )
    return np.array(matrix.transpose(-1, *range(matrix.ndim - 1)), dtype=float, order="C")


def frozen(name: str, matrix: Array) -> Array:
    """Return a read-only copy in statsmodels' layout, which `time_first` need not copy again."""
    stack = time_first(name, matrix)
    stack.flags.writeable = False
    return np.moveaxis(stack, 0, -1)


def is_frozen(matrix: Array) -> bool:
    """Whether `frozen` made this."""
    base = matrix.base
    if matrix.flags.writeable or not isinstance(base, np.ndarray) or base.flags.writeable:
        return False
    return (
        base.flags.c_contiguous
        and np.moveaxis(base, 0, -1).__array_interface__ == matrix.__array_interface__
        and base.dtype == float
    )


def check_matrices(matrices: Mapping[str, Array], sign: Array, nperiods: int | None = None) -> None:
    """Raise unless the time-first matrices define a probit model for these outcomes."""
    for name, matrix in matrices.items():
        by_period = nperiods is not None and name in STATE_MATRICES
        count, unit = (nperiods, "period") if by_period else (len(sign), "observation")
        if len(matrix) not in (1, count):
            raise SpecificationError(
                f"{name} has {len(matrix)} time slices, but there are {count} {unit}s. Give it one "
                f"slice, or one for each {unit}."
            )
        if matrix.size <= _REMEMBERED and len(matrix) == 1 and len(sign) > 1:
            _check_remembered(name, matrix.shape, matrix.tobytes())
        else:
            _check_values(name, matrix, sign)
    if not np.count_nonzero(matrices["selection"]) and matrices["state_cov"].any():
        raise SpecificationError(
            "selection is all zeros, so state_cov has no effect. statsmodels starts it at zero: "
            'set self["selection"] = np.eye(k_states), or set state_cov to zero for static states.'
        )


@lru_cache(maxsize=64)
def _check_remembered(name: str, shape: tuple[int, ...], values: bytes) -> None:
    _check_values(name, np.frombuffer(values).reshape(shape), None)


def _check_values(name: str, matrix: Array, sign: Array | None) -> None:
    if not name.endswith("_cov"):
        return _check_finite(name, matrix, sign if name in SIGNAL_MATRICES else None)
    check_covariance(name, matrix)
    if name == "obs_cov":
        _require(
            covariance.is_definite(matrix),
            "obs_cov is singular{where}, and it must be positive definite. It is the variance of "
            "the latent noise: leave it at the identity unless the series are correlated.",
        )


def check_covariance(name: str, stack: Array) -> None:
    """Raise unless each matrix of the stack is a covariance."""
    _check_finite(name, stack)
    if covariance.is_diagonal(stack) and not np.count_nonzero(stack < 0):
        return
    _require(
        covariance.is_symmetric(stack),
        f"{name} is not symmetric{{where}}. Set both of its triangles.",
    )
    _require(
        covariance.is_semidefinite(stack),
        f"{name} is not positive semi-definite{{where}}. Check the parameters for a negative "
        "variance or an impossible correlation.",
    )


def _check_finite(name: str, matrix: Array, sign: Array | None = None) -> None:
    """Refuse NaN and infinity. With `sign`, rows without outcomes may hold NaN."""
    if np.count_nonzero(np.isfinite(matrix)) == matrix.size:  # several times faster than all()
        return
    slices = matrix.reshape(len(matrix), -1)
    fine = np.isfinite(slices).all(axis=1)
    if sign is not None and len(sign) == len(matrix):
        fine |= ~sign.any(axis=1) & ~np.isinf(slices).any(axis=1)
    _require(
        fine,
        f"{name} contains NaN or infinity{{where}}. Check the parameters and the data that "
        "it is built from.",
    )


def _require(holds: Any, message: str) -> None:
    if not holds.all():
        where = f" at time step {np.argmin(holds)}" if len(holds) > 1 else ""
        raise SpecificationError(message.format(where=where))
