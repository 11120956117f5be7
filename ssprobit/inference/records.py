"""What the engines return."""

from dataclasses import dataclass, field
from typing import Any

from ssprobit.runtime.types import Array
from ssprobit.system import System


@dataclass(frozen=True, eq=False, repr=False)
class Smoothed:
    """A smoother's output. Time is the first axis of `mean` and `cov`."""

    method: str
    mean: Array
    cov: Array
    options: dict[str, Any]
    approximation: dict[str, Array] = field(default_factory=dict)  # enough to draw from it
    converged: bool = True
    iterations: int | None = None
    llf: float | None = None
    llf_error: float | None = None
    plan: dict[str, Any] | None = None
    elbo: float | None = None
    draws: Array | None = None  # (nsim, n, p), chain after chain
    acceptance_rate: float | None = None
    mcse: Array | None = None  # of `mean`, and shaped like it, as are `ess` and `rhat`
    ess: Array | None = None
    rhat: Array | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Checkpoint:
    """All that a filter needs to take the next row."""

    method: str
    options: dict[str, Any]
    tail: System  # the past rows that the filter still revisits
    memory: dict[str, Any]  # arrays, and the state of the random generator


@dataclass(frozen=True, eq=False, repr=False)
class Filtered:
    """A filter's output. Time is the first axis, and predictions have one more row."""

    start: Checkpoint
    end: Checkpoint
    predicted_mean: Array
    predicted_cov: Array
    filtered_mean: Array
    filtered_cov: Array
    probability: Array  # (n, m): P(y = 1) given the earlier rows
    llf_obs: Array
    converged: bool = True
    ess: Array | None = None
    mcse: Array | None = None  # of `filtered_mean`
    probability_mcse: Array | None = None
    kept: dict[str, Array] = field(default_factory=dict)  # the particles of every row
