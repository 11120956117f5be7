"""What the ready-made models share: equations that give way to whatever a user sets."""

import copy
import inspect
from functools import cache
from typing import Any

import numpy as np

from ssprobit.data.sample import Sample
from ssprobit.data.types import Params
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.models.base.mlemodel import ProbitMLEModel
from ssprobit.models.replay import edits
from ssprobit.models.replay.constructing import construct
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification import initialization
from ssprobit.specification.blocks.base import Entries
from ssprobit.specification.constructor_call import ConstructorCall
from ssprobit.specification.declared import Declared
from ssprobit.specification.equations import Equations
from ssprobit.specification.gaps import Gap
from ssprobit.specification.initialization import OwnStart
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.priors import Prior
from ssprobit.specification.specification import Specification

# Through these, a subclass may read an attribute after the constructor has run.
_HOOKS = ("update", "loglike", "transform_params", "start_params", "priors")


class ReadyMade(ProbitMLEModel, built_in=True):
    """A model defines `_equations_for`, and calls `_declare` at the end of its constructor."""

    _INTERNAL = ProbitMLEModel._INTERNAL | {"_equations", "_settings", "_arguments_kept"}
    _IS_ORDERED = False
    _equations: Equations

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse a setting at once where a subclass has no code that could read it."""
        kind: Any = type(self)
        is_late = (
            not self._IS_BUILT_IN and "_arguments_kept" in vars(self) and name in _keywords(kind)
        )
        if (
            is_late
            and not any(map(self._overrides, ("__init__", *_HOOKS)))
            and not np.array_equal(value, vars(self).get(name, ()))
        ):
            raise _too_late([name])
        super().__setattr__(name, value)

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._equations.blocks.names)

    @property
    def start_params(self) -> Array:
        """Where a search starts."""
        return self._equations.blocks.start(self._inputs, self._fixed)

    def transform_params(self, unconstrained: Array) -> Array:
        """Map the optimiser's coordinates to parameters."""
        return self._equations.blocks.constrain(unconstrained)

    def untransform_params(self, constrained: Array) -> Array:
        """Undo `transform_params`."""
        return self._equations.blocks.unconstrain(constrained)

    def update(self, params: Params, *args: Any, **kwargs: Any) -> Array:
        """Put the parameters in the matrices. The arguments are those of `MLEModel.update`."""
        full = super().update(params, *args, **kwargs)
        if self.ssm.transition.dtype.kind != "f" or self.ssm.state_cov.dtype.kind != "f":
            self._own_matrices()
        for matrix, where, values in self._entries(full):
            if matrix == "cut_points":
                self.cut_points = values
            elif where:
                getattr(self.ssm, matrix)[where] = values[..., None]
            else:
                self[matrix] = values
        if isinstance(self.ssm.initialization, OwnStart):
            self.ssm.initialization = OwnStart(*self._equations.prior(full))
        return full

    def _equations_for(self, inputs: Inputs) -> Equations:
        """Return the model's equations, with defaults that its first sample sets."""
        raise NotImplementedError

    def _declare(self, given: dict[str, Any], has_prior: bool, keep_start: bool = False) -> None:
        """Set the matrices and the first state, but for those `given` to the constructor."""
        if self.categories and not self._IS_ORDERED:
            raise DataError(
                "For an ordered outcome use OrderedDynamicProbit, or subclass ProbitMLEModel."
            )
        start = None if keep_start else self.ssm.initialization
        if start is None and "initial_variance" in given:
            raise SpecificationError(
                "initial_variance has no effect on this model's prior. Use prior_cov, or add "
                'initialization="approximate_diffuse".'
            )
        if start is not None and has_prior:
            raise SpecificationError(
                "initialization and prior_mean or prior_cov both describe the first state. Pass "
                "only one of them."
            )
        self._adopt(self._equations_for(self._as_read), self._as_read, given)
        if start is not None:
            self.ssm.initialization = start
        self._arguments_kept = self._argument_attributes()

    def _adopt(self, equations: Equations, inputs: Inputs, given: dict[str, Any]) -> None:
        self._equations, inputs = equations.on(inputs)
        self._set_inputs(inputs)
        self._state_names = list(self._equations.state_names)
        for name, matrix in self._equations.blank_matrices(inputs).items():
            if name not in given:
                self[name] = np.moveaxis(matrix, 0, -1)
        self._own_matrices()
        self.ssm.initialization = copy.deepcopy(self._equations.start)

    def _moved(
        self, sample: Sample, call: ConstructorCall, clean: Sample, inputs: Inputs
    ) -> "ReadyMade":
        """Return this model on other rows, which have been read, with its matrices as declared."""
        twin = self._detached()
        twin._call, twin._sample, twin._params = call, sample, None
        if twin.categories:
            twin.cut_points = None
        equations = twin._equations_for(inputs)
        k_states, k_posdef = equations.constants["selection"].shape
        twin._hold(clean, k_states, {"k_posdef": k_posdef})
        twin.loglikelihood_burn = self.loglikelihood_burn
        twin._adopt(equations, inputs, {})
        return twin

    def _specification(self) -> Specification:
        patched = any(callable(x) and hasattr(ReadyMade, name) for name, x in vars(self).items())
        return Declared(self) if self._IS_BUILT_IN and not patched else super()._specification()

    def _starts_as_declared(self) -> bool:
        start = self.ssm.initialization
        declared = initialization.describe(self._equations.start)
        return isinstance(start, OwnStart) or initialization.describe(start) == declared

    def _entries(self, params: Array) -> list[Entries]:
        return self._equations.blocks.entries(params, self._inputs)

    def _gap(self) -> Gap:
        return self._equations.blocks.gap

    def _default_priors(self) -> dict[str, Prior]:
        return self._equations.blocks.priors()

    def _shared_states(self) -> list[list[str]]:
        return self._equations.shared

    def _warn_of_unit(self, what: str) -> None:
        if not 0.3 < (gap := self._gap().length) < 3:
            warn(
                f"A typical gap between periods is {gap:.3g} units of time, but the start values "
                f"and default priors of {what} are those of one unit. Pass a time_unit near that "
                "gap.",
                SpecificationWarning,
            )

    def _argument_attributes(self) -> dict[str, Any]:
        kind: Any = type(self)
        return {name: vars(self)[name] for name in _keywords(kind) & vars(self).keys()}

    def _check_changes(self, params: Array) -> None:
        super()._check_changes(params)
        now, kept = self._argument_attributes(), self._arguments_kept
        changed = [x for x in now if x not in kept or not np.array_equal(now[x], kept[x])]
        if changed and self._overrides("__init__"):  # which may have stored them itself
            fresh = vars(construct(self._call, self._sample))
            changed = [x for x in changed if x not in fresh or not edits.same(now[x], fresh[x])]
        if changed and not any(map(self._overrides, _HOOKS)):
            raise _too_late(changed)
        if not self._overrides("update"):
            self._refuse_overwriting(params)

    def _refuse_overwriting(self, params: Array) -> None:
        last = None if self._params is None else self._entries(self._params)
        if last and all(self._holds(*each) for each in last):
            return
        blanks = {"obs_cov": np.eye(self.k_endog), **self._equations.constants}
        for k, (matrix, where, values) in enumerate(self._entries(params)):
            blank = np.asarray(blanks[matrix][where] if matrix in blanks else 0.0)
            allowed = [values, blank, *([last[k][2]] if last else [])]
            if not any(self._holds(matrix, where, each) for each in allowed):
                raise SpecificationError(
                    f"Entries of {matrix} were set that this model's parameters overwrite "
                    f"({listed(self.param_names)}). Give such values as parameters, to smooth() "
                    "or fit_constrained(), or subclass ProbitMLEModel."
                )

    def _holds(self, matrix: str, where: tuple[Any, ...], values: Array) -> bool:
        if matrix == "cut_points":
            return self.cut_points is None or np.array_equal(self.cut_points, values)
        stored = getattr(self.ssm, matrix)[where]
        expected = values if np.ndim(values) == stored.ndim else np.asarray(values)[..., None]
        return bool(((stored == expected) | np.isnan(stored)).all())


def _too_late(settings: list[str]) -> SpecificationError:
    return SpecificationError(
        f"{listed(settings)} was set after the model was built, when it has no effect. Pass it to "
        "the constructor, or to clone()."
    )


@cache
def _keywords(cls: type) -> frozenset[str]:
    """Return the settings that the ready-made constructors behind a class take."""
    own = [each for each in cls.__mro__ if vars(each).get("_IS_BUILT_IN")]
    names = {name for each in own for name in inspect.signature(each.__init__).parameters}  # type: ignore[misc]
    return frozenset(names - {"endog", "exog", "k_states", "categories"})
