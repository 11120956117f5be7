"""What the two Gaussian solves would cost on a panel, and so which of them to use."""

from typing import NamedTuple

import numpy as np

from ssprobit.core.effects import Effects, groupings
from ssprobit.core.system import System
from ssprobit.exceptions import BudgetError
from ssprobit.inference.ep import correction
from ssprobit.runtime.limits import LIMITS

# Seconds of one core in a sweep: for a row, for an entry of a vector or a matrix that a row
# touches, for an entry of the cube of the shared unknowns, and for a period of their path.
_ROW, _ENTRY, _CUBE, _PERIOD = 1.5e-7, 1e-9, 4e-11, 3e-6
_OVERHEAD_BY_UNIT = 2e-4
_LONGEST_SWEEP = 10.0  # seconds. A fit takes a hundred sweeps or more.
_WORTH_THE_CORRECTION = 20.0  # times the cost
# Rows times the square of the states, with the effects among them, that methods other than EP take.
_MOST_WORK_AS_STATES = 5e7


class Size(NamedTuple):
    rows: int
    periods: int
    states: int  # with every member's effects among them
    shared: int  # unknowns, once the largest grouping's effects are solved for by unit
    by_period: float  # seconds of a sweep
    by_unit: float

    @classmethod
    def of(cls, system: System) -> "Size":
        effects, n, p = system.rows.effects, system.nobs, system.k_states
        own = own_effects(effects, system.nperiods)
        others = [each for j, each in enumerate(effects) if j not in own]
        states = p + sum(each.count * each.size for each in effects)
        moving = int(system.dynamics.moving_states.sum())
        shared = p + moving * system.nperiods + sum(_unknowns(x, system.nperiods) for x in others)

        few = moving + sum(each.size for each in others)
        lengths = np.bincount(effects[own[0]].member).astype(float)
        columns = min(p + few * (lengths @ lengths) / n, shared)
        passes = p + few + 4 * sum(effects[j].size for j in own)
        by_unit = _OVERHEAD_BY_UNIT + n * (_ROW + _ENTRY * columns * passes) + _CUBE * shared**3
        by_unit += _PERIOD * system.nperiods * bool(moving)
        steps = system.nperiods * (states if system.dynamics.transition.ndim == 3 else 1)
        by_period = n * _ROW + _ENTRY * (n + steps) * states**2
        return cls(n, system.nperiods, states, shared, by_period, by_unit)

    @property
    def prefers_units(self) -> bool:
        """By period, the likelihood of many states goes without its correction."""
        if self.states > LIMITS["states"]:
            return True
        is_corrected = correction.is_affordable(self.rows, self.states)
        return self.by_unit < self.by_period * (1.0 if is_corrected else _WORTH_THE_CORRECTION)

    def check(self) -> "Size":
        if (self.by_unit if self.prefers_units else self.by_period) > _LONGEST_SWEEP:
            raise BudgetError(
                f"The panel is both too long and too wide. Solved by period it has {self.states:,} "
                f"states, and solved by unit {self.shared:,} shared unknowns: one for each moving "
                f"state in each of the {self.periods:,} periods, and for each effect outside the "
                "largest grouping. Round the times to longer periods, let fewer states move, or "
                "drop a grouping."
            )
        return self


def is_by_unit(system: System) -> bool:
    """Whether EP solves for this system's random effects unit by unit."""
    return bool(system.rows.effects) and Size.of(system).check().prefers_units


def require_few_effects(system: System, method: str) -> None:
    """Refuse a method, which takes the effects as states, on a panel that it cannot reach."""
    if not system.rows.effects:
        return
    size = Size.of(system)
    if size.states > 2 * system.k_states and size.rows * size.states**2 > _MOST_WORK_AS_STATES:
        raise BudgetError(
            f"{method} treats every random effect as a state, and does not reach {size.states:,} "
            f'states on {size.rows:,} rows. Use the default, "ep", or a subsample of the units.'
        )


def own_effects(effects: tuple[Effects, ...], nperiods: int) -> list[int]:
    """Return the positions of the largest grouping's effects."""
    return max(
        groupings(effects), key=lambda group: sum(_unknowns(effects[j], nperiods) for j in group)
    )


def _unknowns(effects: Effects, nperiods: int) -> int:
    """An effect that moves has a value in each period in which its member has a row."""
    visits = min(effects.count * nperiods, len(effects.member)) if effects.moves else effects.count
    return effects.size * visits
