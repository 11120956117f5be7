"""A trend, a seasonal, a cycle and an autoregression, laid out as statsmodels lays them out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg

from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import check_count, check_flag, listed
from ssprobit.specification import priors
from ssprobit.specification.components.block import Block, Setting
from ssprobit.specification.components.component import Component
from ssprobit.specification.parameters.coefficient_prior import INTERCEPT_VARIANCE
from ssprobit.specification.parameters.declarations import Parameter, Role
from ssprobit.specification.parameters.transforms import Between
from ssprobit.specification.parts import motion
from ssprobit.specification.parts.base import Part
from ssprobit.specification.parts.first_state import Reverting, Stationary
from ssprobit.specification.parts.motion import Groups, Pace

# A slope's shocks add up twice over, and a seasonal pattern changes more slowly than a level.
_SLOPE, _SEASON = Pace(1e-5, 0.005), Pace(0.01, 0.05)
# A measured series' steps may be little else than its slope, as those of a price index are.
_MEASURED_SLOPE = Pace(1e-4, 0.1)
_SLOPE_VARIANCE = 0.01  # of the first slope
_FIRST_LAG, _LATER_LAGS = partial(priors.normal, 0.7, 0.3), partial(priors.normal, 0.35)
_HOOKS = ("matrices", "initial_state", "state_names", "param_names", "roles", "bounds")


class _BuiltIn(Component):
    """A component that its arguments define, so that none of `Component`'s hooks is read."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if hooks := [name for name in (*_HOOKS, "start_params") if name in vars(cls)]:
            raise TypeError(
                f"{cls.__name__} defines {listed(hooks)}, which a built-in component would "
                "ignore. Subclass Component instead."
            )

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) or hasattr(Component, name):
            raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")
        super().__setattr__(name, value)


class Trend(_BuiltIn):
    """A slope that accumulates, and is added to the model's intercept.

    ::

        sum_t+1 = sum_t + trend_t,    trend_t+1 = trend_t + N(0, sigma2.trend)

    The states are ``trend.sum``, which starts at zero, and ``trend``. Beside a drifting intercept
    this is statsmodels' local linear trend, and beside a static one its smooth trend.

    Parameters
    ----------
    stochastic : bool
        Whether the slope drifts. If not, it is an unknown constant.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> DynamicProbit(y, components=[Trend()]).state_names
    ['level', 'trend.sum', 'trend']
    """

    def __init__(self, stochastic: bool = True) -> None:
        self.stochastic = check_flag("stochastic", stochastic)

    def _block(self, setting: Setting) -> Block:
        block = level_and_slope(setting, False, self.stochastic)
        states, cov = ["trend.sum", "trend"], block.cov * [0, 1]
        return replace(
            block,
            states=states,
            cov=cov,
            has_own_law=states[:1],
            unknown=states[1:],
            steady=states[1:] * (not self.stochastic),
            carried={"trend": {"trend.sum": 1.0}},
        )


def level_and_slope(setting: Setting, level_drifts: bool, slope_drifts: bool | None) -> Block:
    """Return a level, with a slope unless `slope_drifts` is None."""
    k = 1 if slope_drifts is None else 2
    parts: list[Part] = [motion.random_walk(_group("level", 1, setting))] * level_drifts
    if slope_drifts:
        pace = _MEASURED_SLOPE if setting.is_measured else _SLOPE
        parts.append(motion.shocks(_group("trend", 1, setting), pace).placed(0, len(parts)))
    states = ["level", "trend"][:k]
    of_slope = max(_SLOPE_VARIANCE * setting.spread**2, setting.steepest**2)
    return Block(
        states,
        np.eye(k)[0],
        np.eye(k) + np.eye(k, k=1),
        np.eye(k)[:, [level_drifts, bool(slope_drifts)][:k]],
        np.zeros(k),
        np.diag([INTERCEPT_VARIANCE * setting.spread**2, of_slope][:k]),
        parts,
        needs_whole_steps=k > 1,
        unknown=states,
        steady=[] if slope_drifts else states[level_drifts:],
        carried={"trend": {"level": 1.0}} if k > 1 else {},
    )


class Seasonal(_BuiltIn):
    """A pattern that repeats, and averages zero over its period.

    In dummies, the states are ``seasonal`` and its lags, and the variance is ``sigma2.seasonal``.
    In waves they are ``freq_seasonal.<k>`` and ``sigma2.freq_seasonal_<period>(<harmonics>)``.

    Parameters
    ----------
    period : int or float
        The number of steps after which it repeats. In waves it need not be whole.
    stochastic : bool
        Whether the pattern may change over time.
    harmonics : int, optional
        Use so many pairs of sine and cosine waves instead of dummies. A few make a smooth pattern
        with few states, which suits a long period such as 52 or 365.25.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> DynamicProbit(y, components=[Seasonal(4)]).param_names
    ['sigma2.level', 'sigma2.seasonal']
    """

    def __init__(
        self, period: float, stochastic: bool = True, harmonics: int | None = None
    ) -> None:
        if harmonics is None:
            if isinstance(period, float) and period > 2 and period % 1:
                raise ValueError(f"A period of {period} steps has no dummies. Pass harmonics=.")
            period = check_count("period", period, 2)
        elif isinstance(period, bool) or not isinstance(period, Real) or not 2 <= period < math.inf:
            raise ValueError(f"period must be a number of at least 2, not {period!r}.")
        elif (harmonics := check_count("harmonics", harmonics)) > period / 2:
            raise ValueError(
                f"A period of {period} has at most {int(period // 2)} harmonics, not {harmonics}."
            )
        size = period - 1 if harmonics is None else 2 * harmonics
        check_limit("states", size, "Use a few harmonics.")
        self.period = period.item() if isinstance(period, np.generic) else period
        self.stochastic, self.harmonics = check_flag("stochastic", stochastic), harmonics

    def _block(self, setting: Setting) -> Block:
        if self.harmonics is not None:
            return waves(setting, self.period, self.harmonics, self.stochastic)
        k = int(self.period) - 1
        states = ["seasonal", *(f"seasonal.L{lag}" for lag in range(1, k))]
        transition = np.eye(k, k=-1)
        transition[0] = -1.0
        return Block(
            states,
            np.eye(k)[0],
            transition,
            np.eye(k, int(self.stochastic)),
            np.zeros(k),
            # The season that the others imply is then like them.
            (np.eye(k) - 1 / self.period) * setting.spread**2,
            [motion.shocks(_group("seasonal", 1, setting), _SEASON)] * self.stochastic,
            hidden=states[1:],
            needs_whole_steps=True,
            unknown=states,
            steady=states * (not self.stochastic),
        )


def waves(setting: Setting, period: float, harmonics: int, stochastic: bool) -> Block:
    """Return a seasonal in waves. `numbered` gives its states their final names."""
    k, name = 2 * harmonics, f"{period!r}({harmonics})"
    states = [f"freq_seasonal_{name}.{j}" for j in range(k)]
    turns = [motion.rotation(2 * math.pi * (j + 1) / period) for j in range(harmonics)]
    group = Groups.of_one(f"freq_seasonal_{name}", k, setting.shock, setting.resolution / harmonics)
    return Block(
        states,
        np.tile([1.0, 0.0], harmonics),
        linalg.block_diag(*turns),
        np.eye(k, k * stochastic),
        np.zeros(k),
        np.eye(k) * setting.spread**2,
        [motion.shocks(group, _SEASON)] * stochastic,
        hidden=states,
        sums={f"freq_seasonal {name}": states[::2]},
        needs_whole_steps=True,
        unknown=states,
        steady=states * (not stochastic),
    )


def numbered(block: Block) -> Block:
    """Number the states of all the seasonals in waves in one run, as statsmodels does."""
    own = [name for name in block.hidden if name.startswith("freq_seasonal_")]
    if not own:
        return block
    names = {name: f"freq_seasonal.{k}" for k, name in enumerate(own)}

    def renamed(states: Sequence[str]) -> list[str]:
        return [names.get(name, name) for name in states]

    sums = {name: renamed(states) for name, states in block.sums.items()}
    lists: Any = {x: renamed(getattr(block, x)) for x in ("states", "hidden", "unknown", "steady")}
    return replace(block, sums=sums, **lists)


def variances_first(blocks: Sequence[Block]) -> list[str]:
    """Return the names of some components' parameters in statsmodels' order."""
    every = [each for block in blocks for part in block.parts for each in part.parameters]
    return [each.name for each in sorted(every, key=lambda each: each.role is not Role.VARIANCE)]


class Cycle(_BuiltIn):
    """A wave whose period is estimated.

    Two states, ``cycle`` and ``cycle.auxilliary``, turn by ``frequency.cycle`` at each step, so
    the period is 2π over that. They shrink by ``damping.cycle``, and get shocks of variance
    ``sigma2.cycle``.

    Parameters
    ----------
    period_bounds : (float, float), optional
        The shortest and the longest period, in steps. By default 1.5 to 12 years for yearly,
        quarterly or monthly data, and otherwise 2 steps or more.
    stochastic : bool
        Whether it has shocks.
    damped : bool, optional
        Whether it shrinks. By default it does if it has shocks.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> DynamicProbit(y, time_varying=[], components=[Cycle((4, 8))]).param_names
    ['sigma2.cycle', 'frequency.cycle', 'damping.cycle']
    """

    def __init__(
        self,
        period_bounds: tuple[float, float] | None = None,
        stochastic: bool = True,
        damped: bool | None = None,
    ) -> None:
        if period_bounds is not None:
            if np.shape(period_bounds) != (2,) or not 0 < period_bounds[0] < period_bounds[1]:
                raise ValueError(
                    "A cycle's period bounds must be a positive shortest period and a longer "
                    f"longest one, such as (6, 40), not {period_bounds!r}."
                )
            period_bounds = float(period_bounds[0]), float(period_bounds[1])
        self.period_bounds, self.stochastic = period_bounds, check_flag("stochastic", stochastic)
        self.damped = self.stochastic if damped is None else check_flag("damped", damped)

    def _block(self, setting: Setting) -> Block:
        shocks = [motion.shocks(_group("cycle", 2, setting), motion.DRIFT)] * self.stochastic
        periods = self.period_bounds or setting.usual_periods()
        return Block(
            ["cycle", "cycle.auxilliary"],
            np.array([1.0, 0.0]),
            np.zeros((2, 2)),
            np.eye(2, 2 * self.stochastic),
            np.zeros(2),
            np.eye(2) * setting.spread**2,
            [*shocks, motion.Rotation(periods, self.damped, ["sigma2.cycle"] * self.stochastic)],
            hidden=["cycle.auxilliary"],
            needs_whole_steps=True,
            unknown=["cycle", "cycle.auxilliary"],
        )


class Autoregressive(_BuiltIn):
    """A stationary autoregression about zero, which starts from its stationary law.

    ::

        u_t = ar.L1 u_t-1 + ... + ar.Lp u_t-p + N(0, sigma2.ar)

    As in statsmodels, the state ``ar.L1`` is u_t itself, and the others are its lags.

    Parameters
    ----------
    order : int
        The number of lags, p.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> DynamicProbit(y, time_varying=[], components=[Autoregressive(2)]).param_names
    ['sigma2.ar', 'ar.L1', 'ar.L2']
    """

    def __init__(self, order: int = 1) -> None:
        self.order = check_count("order", order)
        check_limit("states", order, "Use fewer lags.")

    def _block(self, setting: Setting) -> Block:
        k, states = self.order, slice(0, self.order)
        names = [f"ar.L{lag}" for lag in range(1, k + 1)]
        # The search keeps statsmodels' sign. Only a positive number has fractional powers.
        limits = Between(0.0, 1.0) if setting.has_fractional_steps else Between(1.0, -1.0)
        lags = [motion.persistence(names[0], ["sigma2.ar"], limits)]
        if k > 1:
            lags = [replace(lags[0], prior=_FIRST_LAG, transform=None)]
            lags += [
                Parameter(name, Role.LAG, prior=_LATER_LAGS, partners=("sigma2.ar",))
                for name in names[1:]
            ]
        shocks = motion.shocks(_group("ar", 1, setting), motion.INNOVATION, accumulates=k == 1)
        return Block(
            names,
            np.eye(k)[0],
            np.eye(k, k=-1),
            np.eye(k, 1),
            np.zeros(k),
            np.zeros((k, k)),
            [shocks, motion.Autoregression.in_companion_form(1, lags)],
            first_law=[Stationary(states)],
            has_own_law=names,
            reverting=[Reverting(states, 0)],
            hidden=names[1:],
            needs_whole_steps=k > 1,
        )


def _group(name: str, count: int, setting: Setting) -> Groups:
    return Groups.of_one(name, count, setting.shock, setting.resolution)
