"""The arrays that kernels take: scalar observations with unit noise, on a chain of states."""

from typing import NamedTuple

import numpy as np

from ssprobit.runtime.types import Array

_OPERATIONS_PER_STEP = 12  # beside those on the covariance
_PLAIN = np.ones(1), np.full(1, np.inf), np.zeros((1, 3))  # one entry stands for all


class Chain(NamedTuple):
    """Observation k has the signal offset[k] + design[line[k]]'θ, for the state θ of its stage.

    A stage is a period, unless each row needs one of its own. After the last comes one more, with
    no step before it, for the observations that release a tempered prior (see `wide_priors`).
    The three stacks have a slice for each kind of step, and a diagonal one has a single row.
    """

    design: Array  # (lines, p), or the few values of a sparse one
    line: Array
    offset: Array
    columns: Array | None  # of a sparse design
    first: Array  # (stages + 2,): where each stage's observations begin
    step: Array  # (stages,): the kind of step out of each
    transition: Array
    reverse: Array  # its transpose
    drift: Array
    noise: Array
    mean: Array  # of the first state
    cov: Array
    moves: bool  # False if the transition is always the identity
    batch: int | None  # of updates that are `deferred`. With None that code is not compiled.

    @property
    def operations(self) -> int:
        """About how many a pass over the chain takes."""
        p, mixes = len(self.mean), self.transition.shape[1] > 1
        entries = (len(self.line) + len(self.step)) * (_OPERATIONS_PER_STEP + p**2)
        return entries + mixes * len(self.step) * p**3

    def in_general(self) -> "Chain":
        if self.columns is not None:
            return self
        return self._replace(columns=np.arange(len(self.mean), dtype=np.uint32)[None])


class ObservationLikelihoods(NamedTuple):
    """Observation k says `weight` times over that 0 < sign (signal + noise) < width."""

    sign: Array
    # Kernels hold no code for weights that are all 1, or for half-lines, which None stands for.
    weight: Array | None
    width: Array | None
    law: Array | None = None  # see `laws.py`

    def in_general(self) -> "ObservationLikelihoods":
        pairs = zip(self[1:], _PLAIN, strict=True)
        return Bounds(self.sign, *(plain if own is None else own for own, plain in pairs))


# Numba 0.60 tells tuples' types apart by a string, of which it loses the first 40 bytes. The long
# name fills those, or weights would pass for widths.
Bounds = ObservationLikelihoods


class Sites(NamedTuple):
    """A Gaussian factor exp(shift x - precision x² / 2) on each observation's signal x.

    Natural parameters allow a precision of zero.
    """

    precision: Array
    shift: Array

    def head(self, count: int) -> "Sites":
        return Sites(self.precision[:count], self.shift[:count])

    def padded(self, count: int) -> "Sites":
        """Return so many sites, of which those after these say nothing."""
        return Sites(*(np.concatenate([each, np.zeros(count - len(each))]) for each in self))


def no_sites(count: int) -> Sites:
    return Sites(np.zeros(count), np.zeros(count))


def latent_observed(count: int, latent: Array | float = 0.0) -> Sites:
    """Return the sites that observing each signal plus its noise would give."""
    return Sites(np.ones(count), np.zeros(count) + latent)


def constant(array: Array, kind: type = float) -> Array:
    """Give every chain the same types of array, so that each kernel compiles once."""
    array = np.ascontiguousarray(array, kind).view()
    array.setflags(write=False)
    return array


def as_rows(stack: Array) -> Array:
    """Return a stack in the chain's layout."""
    return constant(stack[:, None] if stack.ndim == 2 else stack)


def as_stack(rows: Array) -> Array:
    """Undo `as_rows`."""
    return rows[:, 0] if rows.shape[1] == 1 else rows
