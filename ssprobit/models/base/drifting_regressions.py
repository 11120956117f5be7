"""Regression coefficients as states, for one equation or several."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ssprobit.data import lags as lagged
from ssprobit.data import tables
from ssprobit.data.types import Data
from ssprobit.exceptions import DataError
from ssprobit.models.base.ready_made import ReadyMade
from ssprobit.runtime.options import check_choice, pick
from ssprobit.runtime.types import Array
from ssprobit.specification import coefficient_prior, initialization
from ssprobit.specification.blocks.base import Block, Blocks
from ssprobit.specification.blocks.drift import (
    Autoregression,
    FreeMeans,
    Groups,
    GrowingSlopes,
    RandomWalk,
)
from ssprobit.specification.blocks.noise import NoiseVariances
from ssprobit.specification.coefficient_prior import Scaling
from ssprobit.specification.design import Design
from ssprobit.specification.equations import Equations
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.scales import Scales


class Settings(NamedTuple):
    """The arguments of `DynamicProbit` that are not data."""

    time_varying: Any
    dynamics: str
    prior_mean: Any
    prior_cov: Any
    shared: Mapping[str, Any] | None
    ar_mean: float | None
    lags: Any
    stationary: bool = False

    @property
    def has_prior(self) -> bool:
        return self.prior_mean is not None or self.prior_cov is not None


class DriftingRegressions(ReadyMade, built_in=True):
    """Each series has its own coefficient on each regressor. States run series by series.

    Parameters are searched in units of the regressors' root mean squares, so that those units
    do not matter.
    """

    def __init__(self, endog: Data, exog: Data | None, settings: Settings, **kwargs: Any) -> None:
        self.dynamics = check_choice("dynamics", settings.dynamics, ("random_walk", "ar1"))
        reverts = self.dynamics == "ar1"
        if settings.ar_mean is not None and not (reverts and np.isfinite(settings.ar_mean)):
            raise ValueError('ar_mean is one number: the mean that dynamics="ar1" reverts to.')
        nobs = None if "_call" in vars(self) else len(tables.as_table("endog", endog))
        self._settings = settings = copy.deepcopy(settings)._replace(
            lags=tuple(lagged.checked(settings.lags, nobs)),
            stationary=reverts and kwargs.get("initialization") == "stationary",
        )
        ordered = kwargs.get("ordered") or kwargs.get("categories") is not None
        levels = len(self._categories_of(endog, kwargs.get("categories"))) if ordered else 2
        m = tables.width("endog", endog)
        k = max(tables.width("exog", exog), 1) + len(settings.lags) * m * (levels - 1)
        if kwargs.get("k_posdef", m * k) != m * k:
            raise ValueError("Every state has a shock here. Use time_varying, and not k_posdef.")
        super().__init__(endog, k_states=m * k, exog=exog, **kwargs)
        if settings.lags:
            names = lagged.names(self._series_names, list(settings.lags), self.categories)
            self._lag_names = self._call.first_sample("lags", lambda: names)
        self._declare(kwargs, settings.has_prior, settings.stationary)

    def _other_blocks(self, scales: Scales) -> list[Block]:
        """Return those whose parameters follow the states'."""
        return [NoiseVariances(self._series_names, scales)]

    def _equations_for(self, inputs: Inputs) -> Equations:
        settings, m = self._settings, self.k_endog
        design = Design(np.ones(0 if inputs.exog.size else 1), lags=settings.lags)
        columns = self._call.first_sample("regressors", lambda: inputs.exog_names) or ["level"]
        columns = [*columns, *self._lag_names]
        prefixes = [f"{name}." for name in self._series_names] if m > 1 else [""]
        states = [prefix + name for prefix in prefixes for name in columns]
        drifting = _drifting_states(settings.time_varying, columns, states)
        groups = _groups(settings.shared or {}, drifting, columns, states)
        members = {name: drifting[groups.group == k] for k, name in enumerate(groups.names)}

        def first_scaling() -> Scaling:
            alike = [np.unique(members[name] % len(columns)) for name in settings.shared or {}]
            values = inputs.reading.by_weight(design.columns(design.prepared(inputs)))
            return coefficient_prior.scaling(values, False, alike)

        scaling = Scaling(**self._call.first_sample("scaling", lambda: first_scaling()._asdict()))
        scales = Scales.of(inputs, self._call)
        default = np.kron(np.diag(scales.reach(scaling.constant.any()) ** 2), scaling.prior_cov)
        level = np.kron(scales.centre, scaling.constant) * (not settings.has_prior)
        if settings.ar_mean is not None:
            level[drifting] = 0.0
        mean, cov = initialization.prior_moments(
            level if settings.prior_mean is None else settings.prior_mean,
            default if settings.prior_cov is None else settings.prior_cov,
            states,
        )
        unit, typical = (
            groups.average(np.kron(scales.shock, each))
            for each in (scaling.unit, scaling.robust_unit)
        )
        drift: Block = RandomWalk(groups, unit, typical)
        if settings.dynamics == "ar1":
            usual, sd = groups.average(mean), groups.average(np.sqrt(default.diagonal()))
            means = FreeMeans(usual, sd, usual * scales.measured.any())
            drift = Autoregression(
                groups,
                unit,
                typical,
                means if settings.ar_mean is None else settings.ar_mean,
                scales.has_fractional_steps(inputs, self._call),
                settings.stationary,
                self._growing_slopes(inputs, scaling, drifting, scales.typical_gap),
            )
        lead = 1.0 if settings.has_prior else scales.typical_gap
        return Equations(
            Blocks([drift, *self._other_blocks(scales)], scales.typical_gap),
            states,
            {"transition": np.eye(len(states)), "selection": np.eye(len(states))},
            initialization.OwnStart(mean, cov, lead),
            design,
            [[states[j] for j in each] for each in members.values()],
        )

    def _growing_slopes(
        self, inputs: Inputs, scaling: Scaling, drifting: Array, gap: float
    ) -> GrowingSlopes | None:
        span = self._call.first_sample("span", lambda: float(inputs.time_steps[:-1].sum()) + gap)
        if self._settings.prior_cov is not None or not span:
            return None
        m, k = self.k_endog, len(scaling.unit)
        static = ~np.isin(range(m * k), drifting).reshape(m, k)
        return GrowingSlopes(
            [*map(scaling.slopes_part, static)], np.tile(scaling.unit, m) ** -2, span
        )

    def _constant_matrices(self) -> tuple[str, ...]:
        return ("design",) if self._IS_BUILT_IN else ()

    def _check_changes(self, params: Array) -> None:
        super()._check_changes(params)
        if self._lag_names and self._call.coded and not self._endog_is_as_read():
            raise DataError("endog was changed after its lags were made. Use clone() instead.")


def _groups(
    shared: Mapping[str, Any], drifting: Array, columns: list[str], states: list[str]
) -> Groups:
    owners: dict[int, str] = {}
    for name, members in shared.items():
        for j in _drifting_states(members, columns, states).tolist():
            if j in owners or j not in drifting:
                raise ValueError(
                    f"shared[{name!r}] has {states[j]!r}, which must drift and be in one group "
                    "only. Check shared against time_varying."
                )
            owners[j] = name
    own = [states[j] for j in drifting if j not in owners]
    if clash := [name for name in shared if name in own or name not in owners.values()]:
        raise ValueError(f"shared[{clash[0]!r}] needs members, and a name that no other state has.")
    labels = [owners.get(j, states[j]) for j in drifting]
    names = list(dict.fromkeys(labels))
    return Groups(names, drifting, np.array([names.index(each) for each in labels], dtype=int))


def _drifting_states(time_varying: Any, columns: list[str], states: list[str]) -> Array:
    """Return the positions of the states that are named, or whose regressor is."""
    if time_varying is None or isinstance(time_varying, bool):
        return np.arange(0 if time_varying is False else len(states))
    keys = [time_varying] if np.ndim(time_varying) == 0 else list(time_varying)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != len(columns):
            raise ValueError(f"time_varying has {len(keys)} flags for {len(columns)} regressors.")
        keys = np.flatnonzero(keys).tolist()
    chosen: set[int] = set()
    for key in keys:
        if key in states:
            chosen.add(states.index(key))
        else:
            position = pick(
                "regressor in time_varying:", str(key) if str(key) in columns else key, columns
            )
            chosen.update(range(position, len(states), len(columns)))
    return np.array(sorted(chosen), dtype=int)
