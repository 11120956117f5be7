"""Regression coefficients as states, for one equation or several."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssprobit.data import tables
from ssprobit.data.types import Data
from ssprobit.estimation import priors
from ssprobit.estimation.priors import Prior
from ssprobit.models.base import coefficient_prior, initialization
from ssprobit.models.base.ready_made import DRIFT_SD, SHOCK_SD, START_VARIANCE, Entries, ReadyMade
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
        **kwargs: Any,
    ) -> None:
        self.dynamics = check_choice("dynamics", dynamics, ("random_walk", "ar1"))
        m, k = tables.width("endog", endog), max(tables.width("exog", exog), 1)
        if kwargs.get("k_posdef", m * k) != m * k:
            raise ValueError("Every state has a shock here. Use time_varying, and not k_posdef.")
        super().__init__(endog, k_states=m * k, exog=exog, **kwargs)
        design = np.ones((1, 1)) if self.exog is None else self.exog
        columns = self._first_sample("regressors", lambda: self._exog_names) or ["level"]
        series = [f"{name}." for name in self.endog_names] if m > 1 else [""]
        self._state_names = [prefix + name for prefix in series for name in columns]
        scaling = coefficient_prior.Scaling(
            **self._first_sample("scaling", lambda: coefficient_prior.scaling(design)._asdict())
        )
        self._drifting = _drifting_states(time_varying, columns, self._state_names)
        self._units = np.tile(scaling.unit, m)[self._drifting]
        self._typical = np.tile(scaling.robust_unit, m)[self._drifting]

        loadings = np.zeros((m, m, k, len(design)))
        loadings[range(m), range(m)] = design.T
        default = np.kron(np.eye(m), scaling.prior_cov)
        prior = initialization.prior_moments(
            0.0 if prior_mean is None else prior_mean,
            default if prior_cov is None else prior_cov,
            m * k,
        )
        self._usual = prior[0][self._drifting], np.sqrt(default.diagonal())[self._drifting]
        self._declare(
            kwargs,
            initialization.Presample(*prior),
            prior_mean is not None or prior_cov is not None,
            design=loadings.reshape(m, m * k, -1),
            transition=np.eye(m * k),
            selection=np.eye(m * k),
            obs_cov=np.eye(m),
        )

    @property
    def param_names(self) -> list[str]:
        kinds = ("sigma2", "ar", "mean") if self.dynamics == "ar1" else ("sigma2",)
        return [f"{kind}.{self.state_names[j]}" for kind in kinds for j in self._drifting]

    @property
    def start_params(self) -> Array:
        units = self._units
        return self._joined(
            START_VARIANCE * units**2, np.full(len(units), _START_PERSISTENCE), 0 * units
        )

    def transform_params(self, unconstrained: Array) -> Array:
        sd, persistence, mean = self._parts(unconstrained)
        bounded = persistence / np.sqrt(1 + persistence**2)
        return self._joined((sd * self._units) ** 2, bounded, mean * self._units)

    def untransform_params(self, constrained: Array) -> Array:
        variance, persistence, mean = self._parts(constrained)
        free = persistence / np.sqrt(1 - persistence**2)
        return self._joined(np.sqrt(variance) / self._units, free, mean / self._units)

    def _default_priors(self) -> dict[str, Prior]:
        reverts = self.dynamics == "ar1"
        found = [priors.drift(unit * (SHOCK_SD if reverts else DRIFT_SD)) for unit in self._typical]
        if reverts:
            found += [priors.persistence()] * len(self._typical)
            found += [priors.normal(sd, mean) for mean, sd in zip(*self._usual, strict=True)]
        return dict(zip(self.param_names, found, strict=False))

    def _entries(self, params: Array) -> list[Entries]:
        (variance, persistence, mean), j = self._parts(params), self._drifting
        entries = [Entries("state_cov", (j, j), variance)]
        if self.dynamics == "ar1":
            entries.append(Entries("transition", (j, j), persistence))
            entries.append(Entries("state_intercept", (j,), (1 - persistence) * mean))
        return entries

    def _parts(self, params: Array) -> Array:
        """Return the variances, persistences and means. A random walk leaves the last two idle."""
        count, parts = len(self._drifting), np.zeros((3, len(self._drifting)))
        kinds = 3 if self.dynamics == "ar1" else 1
        parts[:kinds] = np.reshape(np.asarray(params)[: kinds * count], (kinds, count))
        return parts

    def _joined(self, *parts: Array) -> Array:
        return np.concatenate(parts if self.dynamics == "ar1" else parts[:1])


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
