"""Functions of a system that are linear about another, with the gradient of EP's likelihood."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ssprobit.inference.ep.by_period import Periods
from ssprobit.inference.gaussian import kalman, two_filter
from ssprobit.inference.gaussian.gradient import Gradient
from ssprobit.inference.gaussian.scalar_form import (
    ScalarForm,
    Sites,
    as_scalar_form,
    from_latent,
    own_means,
    to_latent,
)
from ssprobit.runtime.types import Array
from ssprobit.system import System


class _Tangent:
    """What `Gradient` does not cover is differenced, with the sites held fixed."""

    _DIFFERENCED: tuple[str, ...]

    def __init__(self, system: System, form: ScalarForm, sites: Sites, first: Array) -> None:
        self._system, self._form, self._sites, self._first = system, form, sites, first

    def __call__(self, other: System) -> float:
        base = self._system
        if other is base:
            return 0.0
        total = self._gradient.along_states(base, other)
        for name, change in _changes(base, other, ("obs_intercept", "design")).items():
            if name not in self._DIFFERENCED:
                by_row = self._by_intercept if name == "obs_intercept" else self._by_design
                total += float(
                    (change * (by_row.sum(axis=0) if len(change) == 1 else by_row)).sum()
                )
        if changes := _changes(base, other, self._DIFFERENCED):
            for side in (1, -1):
                moved = {name: getattr(base, name) + side * x for name, x in changes.items()}
                total += side * self._log_likelihood(replace(base, **moved)) / 2
        return total

    @cached_property
    def _gradient(self) -> Gradient:
        return Gradient(self._form, self._sites, self._first, self._system.k_states)

    @cached_property
    def _by_intercept(self) -> Array:
        return self._gradient.by_signal / self._form.scale

    @cached_property
    def _by_design(self) -> Array:
        form, (precision, _) = self._form, self._sites
        mean, cov = two_filter.smoothed_moments(form, self._sites)
        pull = self._gradient.by_signal[..., None] * mean[:, None]
        by_row = pull - precision[..., None] * (form.design @ cov)
        return own_means(form, by_row, self._system.k_states) / form.scale[..., None]

    def _log_likelihood(self, system: System) -> float:
        raise NotImplementedError


class ByRow(_Tangent):
    _DIFFERENCED = ("obs_cov",)

    def __init__(self, system: System, form: ScalarForm, sites: Sites) -> None:
        super().__init__(system, form, sites, np.arange(system.nobs + 1))

    def _log_likelihood(self, system: System) -> float:
        """Hold the sites on the latent variable, where they mean the same under other noise."""
        form, latent = as_scalar_form(system), to_latent(self._form, self._sites)
        noise = form.scale**2
        inflation = 1 + latent.precision * noise
        over_noise = 0.5 * (latent.shift**2 * noise / inflation - np.log(inflation)).sum()
        return kalman.log_normaliser(form, from_latent(form, latent)) + over_noise


class ByPeriod(_Tangent):
    _DIFFERENCED = ("obs_cov", "design", "cuts")

    def __init__(self, system: System, periods: Periods, sites: Sites, cavity: Array) -> None:
        super().__init__(system, periods.form, sites, periods.groups.first)
        self._periods, self._cavity = periods, cavity

    @cached_property
    def _by_intercept(self) -> Array:
        each, sign = (self._gradient.by_signal / self._form.scale).ravel(), self._system.sign
        return np.bincount(self._periods.source, each, sign.size).reshape(sign.shape)

    def _log_likelihood(self, system: System) -> float:
        moved = Periods(system)
        width = moved.form.width  # which no site stands for
        masses = 0.0 if width is None else self._periods.log_masses(self._cavity, width)
        return moved.log_normaliser(self._sites) + masses


def _changes(base: System, other: System, names: tuple[str, ...]) -> dict[str, Array]:
    pairs = ((name, getattr(base, name), getattr(other, name)) for name in names)
    found = {name: new - old for name, old, new in pairs if old is not new and (old != new).any()}
    return {name: x for name, x in found.items() if np.nan_to_num(x, copy=False).any()}
