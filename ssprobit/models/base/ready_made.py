"""What the ready-made models share: defaults that give way to whatever a user sets."""

import inspect
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ssprobit.data import averages
from ssprobit.data.types import Params
from ssprobit.estimation.priors import Prior
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.models.base.initialization import Initialization
from ssprobit.models.base.mlemodel import ProbitMLEModel
from ssprobit.models.rebuilding import edits
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array

START_VARIANCE = 0.01
# Prior means of a random walk's step and of an autoregression's shock, on the probit scale.
DRIFT_SD, SHOCK_SD = 0.15, 0.4
# Through these, a subclass may read an attribute after the constructor has run.
_HOOKS = ("update", "loglike", "transform_params", "start_params", "priors")


class Entries(NamedTuple):
    """Entries of a matrix that parameters set. An empty index means all of it."""

    matrix: str
    where: tuple[Any, ...]
    values: Array


class ReadyMade(ProbitMLEModel):
    """A subclass calls `_declare` at the end of its constructor, and defines `_entries`."""

    _INTERNAL = ProbitMLEModel._INTERNAL | {"_blank", "_arguments_kept", "_inner"}
    _IS_ORDERED = False

    def update(self, params: Params, *args: Any, **kwargs: Any) -> Array:
        """Put the parameters in the matrices. The arguments are those of `MLEModel.update`."""
        full = super().update(params, *args, **kwargs)
        if self.ssm.transition.dtype.kind != "f" or self.ssm.state_cov.dtype.kind != "f":
            self._own_matrices()
        for matrix, where, values in self._entries(full):
            if where:
                getattr(self.ssm, matrix)[where] = values[..., None]
            else:
                self[matrix] = values
        return full

    def _entries(self, params: Array) -> list[Entries]:
        raise NotImplementedError

    def _read_defaults(self) -> None:
        """Find what start values and default priors follow: the typical step, and the offsets."""

        def typical_gap() -> float:
            return float(np.median(self.time_steps[:-1])) if self.nperiods > 1 else 1.0

        def offsets() -> Array:
            offset = self._extras.get("offset", np.zeros(1))
            return averages.medians(offset.reshape(len(offset), -1))

        self._typical_gap = self._first_sample("gap", typical_gap)
        self._offset_level = np.zeros(self.k_endog) + self._first_sample("offset_level", offsets)

    def _per_step(self, priors: dict[str, Prior]) -> dict[str, Prior]:
        """Mark the priors of the parameters that depend on the unit of time."""
        names = [self.param_names[j] for j in self._gap().positions]
        return {name: replace(x, per_step=name in names) for name, x in priors.items()}

    def _warn_of_unit(self, what: str) -> None:
        if not 0.3 < self._typical_gap < 3:
            warn(
                f"A typical gap between periods is {self._typical_gap:.3g} units of time, but the "
                f"start values and default priors of {what} are those of one unit. Pass a "
                "time_unit near that gap.",
                SpecificationWarning,
            )

    def _declare(
        self,
        given: dict[str, Any],
        start: Initialization,
        has_prior: bool,
        keep_start: bool = False,
        **matrices: Array,
    ) -> None:
        """Set the matrices and the first state, but for those `given` to the constructor."""
        if self.categories and not self._IS_ORDERED:
            raise DataError(
                "For an ordered outcome use OrderedDynamicProbit, or subclass ProbitMLEModel."
            )
        if given.get("initialization") is None or keep_start:
            if "initial_variance" in given:
                raise SpecificationError(
                    "initial_variance has no effect on this model's prior. Use prior_cov, or add "
                    'initialization="approximate_diffuse".'
                )
            self.ssm.initialization = start
        elif has_prior:
            raise SpecificationError(
                "initialization and prior_mean or prior_cov both describe the first state. Pass "
                "only one of them."
            )
        # What the entries of parameters hold before the first update.
        self._blank = {name: each for name, each in matrices.items() if name != "design"}
        for name, matrix in matrices.items():
            if name not in given:
                self[name] = matrix
        self._own_matrices()
        self._arguments_kept = self._argument_attributes()

    def _argument_attributes(self) -> dict[str, Any]:
        kind: Any = type(self)
        return {name: vars(self)[name] for name in _keywords(kind) & vars(self).keys()}

    def _check_changes(self, params: Array) -> None:
        super()._check_changes(params)
        now, kept = self._argument_attributes(), self._arguments_kept
        changed = [x for x in now if x not in kept or not np.array_equal(now[x], kept[x])]
        if changed and self._overrides("__init__"):  # which may have stored them itself
            fresh = vars(self._blueprint.build(self._sample))
            changed = [x for x in changed if x not in fresh or not edits.same(now[x], fresh[x])]
        if changed and not any(map(self._overrides, _HOOKS)):
            raise SpecificationError(
                f"{listed(changed)} was set after the model was built, when it has no effect. "
                "Pass it to the constructor, or to clone()."
            )
        if not self._overrides("update"):
            self._refuse_overwriting(params)

    def _refuse_overwriting(self, params: Array) -> None:
        last = None if self._params is None else self._entries(self._params)
        if last and all(self._holds(*each) for each in last):
            return
        for k, (matrix, where, values) in enumerate(self._entries(params)):
            blank = np.asarray(self._blank.get(matrix, 0.0))
            allowed = [
                values,
                blank[where] if blank.ndim else blank,
                *([last[k][2]] if last else []),
            ]
            if not any(self._holds(matrix, where, each) for each in allowed):
                raise SpecificationError(
                    f"Entries of {matrix} were set that this model's parameters overwrite "
                    f"({listed(self.param_names)}). Give such values as parameters, to smooth() "
                    "or fit_constrained(), or subclass ProbitMLEModel."
                )

    def _holds(self, matrix: str, where: tuple[Any, ...], values: Array) -> bool:
        stored = getattr(self.ssm, matrix)[where]
        expected = values if np.ndim(values) == stored.ndim else np.asarray(values)[..., None]
        return bool(((stored == expected) | np.isnan(stored)).all())


@cache
def _keywords(cls: type) -> frozenset[str]:
    """Return the settings that the ready-made constructors behind a class take."""
    own = [each for each in cls.__mro__ if each.__module__.startswith("ssprobit.")]
    names = {name for each in own for name in inspect.signature(each.__init__).parameters}  # type: ignore[misc]
    return frozenset(names - {"endog", "exog", "k_states", "categories"})
