"""Regression coefficients as states, for one equation or several."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssprobit.data import lags as lagged
from ssprobit.data import tables
from ssprobit.data.types import Data, Params
from ssprobit.estimation import priors
from ssprobit.estimation.gaps import Gap
from ssprobit.estimation.priors import Prior
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.models.base import coefficient_prior, initialization
from ssprobit.models.base.ready_made import DRIFT_SD, SHOCK_SD, START_VARIANCE, Entries, ReadyMade
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_choice, pick
from ssprobit.runtime.types import Array

_START_PERSISTENCE = 0.9


class DriftingRegressions(ReadyMade):
    """Each series has its own coefficient on each regressor. States run series by series.

    Parameters are searched in units of the regressors' root mean squares, so that those units
    do not matter.
    """

    def __init__(
        self,
        endog: Data,
        exog: Data | None,
        time_varying: Any,
        dynamics: str,
        prior_mean: ArrayLike | None,
        prior_cov: ArrayLike | None,
        shared: Mapping[str, Any] | None = None,
        ar_mean: float | None = None,
        lags: Any = None,
        **kwargs: Any,
    ) -> None:
        self.dynamics = check_choice("dynamics", dynamics, ("random_walk", "ar1"))
        m, k = tables.width("endog", endog), max(tables.width("exog", exog), 1)
        self._lags = lagged.checked(
            lags, None if "_blueprint" in vars(self) else len(tables.as_table("endog", endog))
        )
        ordered = kwargs.get("ordered") or kwargs.get("categories") is not None
        levels = len(self._categories_of(endog, kwargs.get("categories"))) if ordered else 2
        k += len(self._lags) * m * (levels - 1)
        if kwargs.get("k_posdef", m * k) != m * k:
            raise ValueError("Every state has a shock here. Use time_varying, and not k_posdef.")
        super().__init__(endog, k_states=m * k, exog=exog, **kwargs)
        design = np.ones((1, 1)) if self.exog is None else self.exog
        columns = self._first_sample("regressors", lambda: self._exog_names) or ["level"]
        if self._lags:
            earlier = self._first_sample("lags", self._lag_names)
            design, columns = self._with_lags(design), [*columns, *earlier]
        series = [f"{name}." for name in self.endog_names] if m > 1 else [""]
        self._state_names = [prefix + name for prefix in series for name in columns]
        self._drifting = _drifting_states(time_varying, columns, self._state_names)
        self._groups, self._group = _groups(
            shared or {}, self._drifting, columns, self._state_names
        )
        groups = [
            np.unique(self._drifting[self._group == self._groups.index(x)] % k)
            for x in shared or {}
        ]
        scaling = coefficient_prior.Scaling(
            **self._first_sample(
                "scaling", lambda: coefficient_prior.scaling(design, False, groups)._asdict()
            )
        )
        self._read_defaults()
        self._units, self._typical = (
            self._by_group(np.tile(x, m)) for x in (scaling.unit, scaling.robust_unit)
        )
        if ar_mean is not None and (dynamics != "ar1" or not np.isfinite(ar_mean)):
            raise ValueError('ar_mean is one number: the mean that dynamics="ar1" reverts to.')
        self._mean, self._kinds = ar_mean or 0.0, 1 if dynamics != "ar1" else 2 + (ar_mean is None)
        # A persistence must be positive to have fractional powers.
        fractional = bool((self.time_steps % 1).any()) or self._typical_gap != 1
        self._positive = self._first_sample("fractional", lambda: fractional)

        check_memory(3.0 * m * m * k * len(design), "The design", "Use fewer regressors.")
        loadings = np.zeros((m, m, k, len(design)))
        loadings[range(m), range(m)] = design.T
        default, has_prior = (
            np.kron(np.eye(m), scaling.prior_cov),
            prior_mean is not None or prior_cov is not None,
        )
        level = -np.kron(self._offset_level, scaling.constant) * (not has_prior)
        if ar_mean is not None:
            level[self._drifting] = 0.0
        self._prior = prior = initialization.prior_moments(
            level if prior_mean is None else prior_mean,
            default if prior_cov is None else prior_cov,
            self._state_names,
        )
        self._lead = 1.0 if has_prior else self._typical_gap
        self._span = self._first_sample(
            "span", lambda: float(self.time_steps[:-1].sum()) + self._typical_gap
        )
        self._static_slopes = None
        if dynamics == "ar1" and prior_cov is None and self._span:
            static = ~np.isin(range(m * k), self._drifting)
            self._static_slopes = [scaling.slopes_part(each) for each in static.reshape(m, k)]
        self._mean_squares = np.tile(scaling.unit, m) ** -2
        self._usual = self._by_group(prior[0]), self._by_group(np.sqrt(default.diagonal()))
        self._stationary = stationary = (
            dynamics == "ar1" and kwargs.get("initialization") == "stationary"
        )
        self._declare(
            kwargs,
            initialization.OwnStart(*prior, self._lead),
            has_prior,
            stationary,
            design=loadings.reshape(m, m * k, -1),
            transition=np.eye(m * k),
            selection=np.eye(m * k),
            obs_cov=np.eye(m),
        )

    def _constant_matrices(self) -> tuple[str, ...]:
        return ("design",) if self._blueprint.is_ready_made else ()

    def _lag_names(self) -> list[str]:
        return lagged.names(np.atleast_1d(self.endog_names).tolist(), self._lags, self.categories)

    def _with_lags(self, design: Array) -> Array:
        if "trials" in self._extras or self.nperiods < self.nobs:
            raise DataError(
                "lags needs one outcome in each period. With trials, or where rows share a time, "
                "no row has one predecessor. Make each unit's lag a column of exog."
            )
        earlier = self._sample.tables.get("lags")  # which marginal effects set
        earlier = self._earlier_outcomes() if earlier is None else earlier
        self._condition_on(np.isnan(earlier).any(axis=1))
        return np.c_[np.broadcast_to(design, (self.nobs, design.shape[1])), earlier]

    def _earlier_outcomes(self) -> Array:
        in_order = self.endog[np.argsort(self._period)]
        return lagged.columns(in_order, self._lags, self._reading.levels or 2)[self._period]

    def _shared_states(self) -> list[list[str]]:
        members = (self._drifting[self._group == k] for k in range(len(self._groups)))
        return [[self._state_names[j] for j in each] for each in members]

    def _lag_columns(self) -> dict[str, Array]:
        if not self._lags:
            return {}
        return dict(zip(self._lag_names(), self._earlier_outcomes().T, strict=True))

    def _check_changes(self, params: Array) -> None:
        super()._check_changes(params)
        if self._lags and self._blueprint.coded and not self._endog_is_as_read():
            raise DataError("endog was changed after its lags were made. Use clone() instead.")

    @property
    def param_names(self) -> list[str]:
        kinds = ("sigma2", "ar", "mean")[: self._kinds]
        return [f"{kind}.{name}" for kind in kinds for name in self._groups]

    @property
    def start_params(self) -> Array:
        variance, persistence = (
            START_VARIANCE * self._units**2,
            np.full(len(self._units), _START_PERSISTENCE),
        )
        return self._gap().per_unit(self._joined(variance, persistence, self._usual[0]))

    def transform_params(self, unconstrained: Array) -> Array:
        sd, persistence, mean = self._parts(unconstrained)
        bounded = persistence / np.sqrt(1 + persistence**2)
        bounded = (1 + bounded) / 2 if self._positive else bounded
        return self._gap().per_unit(
            self._joined((sd * self._units) ** 2, bounded, mean * self._units)
        )

    def untransform_params(self, constrained: Array) -> Array:
        variance, persistence, mean = self._parts(self._gap().over_step(constrained))
        persistence = 2 * persistence - 1 if self._positive and self._kinds > 1 else persistence
        free = persistence / np.sqrt(1 - persistence**2)
        return self._joined(np.sqrt(variance) / self._units, free, mean / self._units)

    def update(self, params: Params, *args: Any, **kwargs: Any) -> Array:
        """Put the parameters in the matrices. The arguments are those of `MLEModel.update`."""
        full = super().update(params, *args, **kwargs)
        if self.dynamics == "ar1" and isinstance(self.ssm.initialization, initialization.OwnStart):
            self.ssm.initialization = initialization.OwnStart(*self._own_prior(full), self._lead)
        return full

    def _own_prior(self, params: Array) -> tuple[Array, Array]:
        """Return the prior of θ_0 under autoregressions, which may depend on their parameters."""
        (mean, cov), j = (each.copy() for each in self._prior), self._drifting
        variance, persistence, centre = self._parts(params)[:, self._group]
        if self._static_slopes is not None:
            # Slopes grow with the latent scale, so a fixed prior would reward a huge variance. Near
            # a unit root, the sample sees only what its span lets a state wander.
            seen = np.maximum(variance, 0) / (np.maximum(1 - persistence**2, 0) + 6 / self._span)
            k = len(mean) // self.k_endog
            scales = np.bincount(j // k, seen * self._mean_squares[j], self.k_endog)
            for i, (scale, part) in enumerate(zip(scales, self._static_slopes, strict=True)):
                cov[i * k : (i + 1) * k, i * k : (i + 1) * k] += scale * part
        if self._stationary:
            if not (np.abs(persistence) < 1).all():
                raise SpecificationError(
                    "A stationary start needs every persistence between -1 and 1."
                )
            cov[j], cov[:, j] = 0.0, 0.0
            mean[j], cov[j, j] = centre, variance / (1 - persistence**2)
        return mean, cov

    def _gap(self) -> Gap:
        count, reverts = len(self._groups), self.dynamics == "ar1"
        return Gap(
            self._typical_gap, tuple((j, count + j if reverts else None) for j in range(count))
        )

    def _default_priors(self) -> dict[str, Prior]:
        reverts = self.dynamics == "ar1"
        found = [priors.drift(unit * (SHOCK_SD if reverts else DRIFT_SD)) for unit in self._typical]
        if reverts:
            found += [priors.persistence(self._positive)] * len(self._typical)
        if self._kinds == 3:
            found += [priors.normal(sd, mean) for mean, sd in zip(*self._usual, strict=True)]
        return self._per_step(dict(zip(self.param_names, found, strict=False)))

    def _entries(self, params: Array) -> list[Entries]:
        (variance, persistence, mean), j = self._parts(params)[:, self._group], self._drifting
        entries = [Entries("state_cov", (j, j), variance)]
        if self.dynamics == "ar1":
            entries.append(Entries("transition", (j, j), persistence))
            entries.append(Entries("state_intercept", (j,), (1 - persistence) * mean))
        return entries

    def _parts(self, params: Array) -> Array:
        """Return each group's variance, persistence and mean, be they parameters or not."""
        count, kinds = len(self._groups), self._kinds
        parts = np.zeros((3, count))
        parts[2] = self._mean
        parts[:kinds] = np.reshape(np.asarray(params)[: kinds * count], (kinds, count))
        return parts

    def _joined(self, *parts: Array) -> Array:
        return np.concatenate(parts[: self._kinds])

    def _by_group(self, values: Array) -> Array:
        """Average the drifting states' values within each group."""
        return np.bincount(self._group, values[self._drifting]) / np.bincount(self._group)


def _groups(
    shared: Mapping[str, Any], drifting: Array, columns: list[str], states: list[str]
) -> tuple[list[str], Array]:
    """Return the names of the groups of states that share parameters, and each one's group."""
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
    return names, np.array([names.index(each) for each in labels], dtype=int)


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
