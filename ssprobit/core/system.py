"""A model on one sample, at one value of its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from ssprobit.core import dynamics as state_equation
from ssprobit.core import rows as row_equation
from ssprobit.core.dynamics import Dynamics
from ssprobit.core.observations import Observations
from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.rows import Rows
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array

# statsmodels' names.
SIGNAL_MATRICES = ("design", "obs_intercept")
OBSERVATION_MATRICES = (*SIGNAL_MATRICES, "obs_cov")
STATE_MATRICES = ("transition", "state_intercept", "selection", "state_cov")
MATRICES = OBSERVATION_MATRICES + STATE_MATRICES


@dataclass(frozen=True, eq=False)
class System:
    """A plain series is the case of one row in each period, and one observation in each row."""

    dynamics: Dynamics
    rows: Rows
    outcomes: Outcomes
    log_factor: float = 0.0  # the log density of any values that it has been conditioned on
    # Directions (k, p) of the first state's mean, along which the likelihood is maximised. A unit
    # of each moves no signal by more than about 1. They may leave out the last states.
    free: Array = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def nobs(self) -> int:
        return len(self.rows)

    @property
    def nperiods(self) -> int:
        return self.dynamics.nperiods

    @property
    def k_endog(self) -> int:
        return self.outcomes.values.shape[1]

    @property
    def k_states(self) -> int:
        return self.dynamics.k_states

    @property
    def observations(self) -> Observations:
        return self.outcomes.observations(self.rows.period)

    @property
    def resolution(self) -> Array:
        """The variances (n or 1, m) that a signal's are large or small beside.

        They are the noise's, except that a measured series may have next to none.
        """
        return covariance.diagonal(self.rows.noise) + self.outcomes.step_variance

    @property
    def typical_noise(self) -> float:
        """The noise's variance on the scale of the signal."""
        return float(np.mean(covariance.diagonal(self.rows.noise) * self.outcomes.noise_factors()))

    @property
    def first_spread(self) -> Array:
        """A covariance of the first state that takes in the `free` directions, to find axes by."""
        if not len(self.free):
            return self.dynamics.initial_cov
        directions = stacks.widened(self.free, self.k_states)
        return self.dynamics.initial_cov + directions.T @ directions

    def matrices(self, names: Sequence[str] = MATRICES) -> dict[str, Array]:
        """Return dense stacks under statsmodels' names."""
        rows = self.rows
        found = {"obs_intercept": rows.intercept, "obs_cov": rows.noise}
        if "design" in names:
            found["design"] = rows.dense_design
        if not set(names) <= set(found):
            found.update(zip(STATE_MATRICES, self.dynamics.matrices(), strict=True))
        return {name: found[name] for name in names}

    def take(self, rows: slice | Array, start: int = 0, stop: int | None = None) -> "System":
        """Return some rows, and a range of periods that holds theirs."""
        whole = not start and stop is None
        dynamics = self.dynamics if whole else self.dynamics.between(start, stop)
        return System(dynamics, self.rows.take(rows, start), self.outcomes.take(rows))

    def between(self, start: int, stop: int) -> "System":
        """Return a range of periods, with their rows in the order of the periods."""
        return self.take(self.rows.within(start, stop), start, stop)

    def seen_before(self, period: int) -> "System":
        """Return the same system without the outcomes from a period on."""
        return self._seeing(self.rows.period < period)

    def seen_from(self, period: int) -> "System":
        """Return the same system without the outcomes before a period."""
        return self._seeing(self.rows.period >= period) if period else self

    def _seeing(self, rows: Array) -> "System":
        values = np.where(rows[:, None], self.outcomes.values, np.nan)
        return replace(self, outcomes=replace(self.outcomes, values=values))

    def with_static_states(self, design: Array, variance: float) -> "System":
        """Add states that stand still, with a design (n, m, k) and a prior about zero."""
        k, old = design.shape[2], self.dynamics
        dynamics = replace(
            old,
            transition=stacks.block_diagonal(old.transition, np.ones((1, k))),
            intercept=np.pad(old.intercept, ((0, 0), (0, k))),
            selection=np.pad(old.selection, ((0, 0), (0, k), (0, 0))),
            initial_mean=np.pad(old.initial_mean, (0, k)),
            initial_cov=linalg.block_diag(old.initial_cov, variance * np.eye(k)),
        )
        parts = [stacks.repeated(each, self.nobs) for each in (self.rows.dense_design, design)]
        rows = replace(self.rows, design=np.concatenate(parts, axis=2))
        return replace(self, dynamics=dynamics, rows=rows)

    def given_first(self, states: Array, values: Array) -> "System":
        """Condition the prior on the first values of some states."""
        mean, cov = self.dynamics.initial_mean, self.dynamics.initial_cov
        whiten = covariance.inverse_root(cov[np.ix_(states, states)])
        loadings = cov[:, states] @ whiten.T
        mean, cov = (
            mean + loadings @ (whiten @ (values - mean[states])),
            cov - loadings @ loadings.T,
        )
        mean[states], cov[states], cov[:, states] = values, 0.0, 0.0
        return self.starting_from(mean, cov)

    def starting_from(self, mean: Array, cov: Array) -> "System":
        return replace(self, dynamics=self.dynamics.starting_from(mean, cov))


def concatenate(parts: Sequence[System]) -> System:
    """Join systems in time, each of which begins with the last period of the one before.

    That period is shared because later rows may join it, and only they tell the step out of it.
    """
    if len(parts) == 1:
        return parts[0]
    firsts = np.cumsum([0, *(part.nperiods - 1 for part in parts[:-1])]).tolist()
    last = parts[-1].dynamics
    steps = [part.dynamics.between(0, part.nperiods - 1).widened(last) for part in parts[:-1]]
    dynamics, first = state_equation.concatenate([*steps, last]), steps[0]
    return System(
        dynamics.starting_from(first.initial_mean, first.initial_cov),
        row_equation.concatenate([part.rows for part in parts], firsts),
        parts[0].outcomes.then([part.outcomes for part in parts[1:]]),
    )
