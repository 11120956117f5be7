"""What the ready-made models share: equations that give way to whatever a user sets."""

import copy
import inspect
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.core.system import MATRICES, System
from ssprobit.data import timeline
from ssprobit.data.labels import Labels
from ssprobit.data.sample import Sample
from ssprobit.data.types import Params
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.models.base.declaration import dropping_error
from ssprobit.models.base.declared import Declared
from ssprobit.models.base.mlemodel import ProbitMLEModel
from ssprobit.models.replay import edits
from ssprobit.models.replay.constructing import construct
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.components.block import NO_FIRST_VALUES, FirstValues, Setting
from ssprobit.specification.model import identification, initialization
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.model.equations import Equations
from ssprobit.specification.model.identification import Regressor
from ssprobit.specification.model.initialization import OwnStart
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.model.on_sample import OnSample
from ssprobit.specification.model.specification import Specification
from ssprobit.specification.parameters.gaps import Gap
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts.base import Matrices
from ssprobit.specification.priors import Prior

# Through these, a subclass may read an attribute after the constructor has run.
_HOOKS = ("update", "loglike", "transform_params", "start_params", "priors")
_PERIODS_PER_YEAR = {"A": 1, "Y": 1, "Q": 4, "M": 12}
# For counting a component's states, before the data are read.
ANY_SETTING = Setting(1.0, 1.0, 1.0, False, False, lambda: (2.0, np.inf))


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
        return list(self._equations.vector.names)

    @property
    def start_params(self) -> Array:
        """Where a search starts."""
        return self._equations.vector.start(self._inputs, self._fixed)

    def transform_params(self, unconstrained: Array) -> Array:
        """Map the optimiser's coordinates to parameters."""
        return self._equations.vector.constrain(unconstrained)

    def untransform_params(self, constrained: Array) -> Array:
        """Undo `transform_params`."""
        return self._equations.vector.unconstrain(constrained)

    def update(self, params: Params, *args: Any, **kwargs: Any) -> Array:
        """Put the parameters in the matrices. The arguments are those of `MLEModel.update`."""
        full = super().update(params, *args, **kwargs)
        if self.ssm.transition.dtype.kind != "f" or self.ssm.state_cov.dtype.kind != "f":
            self._own_matrices()
        follows = isinstance(self.ssm.initialization, OwnStart)
        equations, stored = self._equations, self._stored_matrices()
        first_law = equations.block.first_law if follows else ()
        written = equations.written(stored, full, self._inputs, first_law)
        for name in equations.writes.intersection(MATRICES):
            if written[name].shape == stored[name].shape:
                stored[name][...] = written[name]
            else:
                self[name] = np.moveaxis(written[name], 0, -1)
        for name in written.keys() & {"cut_points", "dispersion"}:
            setattr(self, name, written[name])
        self._effects = written.get("effects")
        if follows:
            law = written["initial_mean"], written["initial_cov"]
            self.ssm.initialization = OwnStart(*law, equations.start.lead)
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
        if given.get("missing") == "drop":
            self._check_dropping(False)

    def _check_dropping(self, has_lags: bool) -> None:
        has_lags |= bool(getattr(self._equations.design, "lags", ()))
        moves = self._inputs.timeline is None and self._moves()
        if has_lags or moves:
            raise dropping_error("drop")

    def _moves(self) -> bool:
        own = self._equations, self._inputs, self._stored_matrices(), self._equations.start
        return bool(OnSample(*own, 0).system(self.start_params).dynamics.moving_states.any())

    def _adopt(self, equations: Equations, inputs: Inputs, given: dict[str, Any]) -> None:
        self._equations, inputs = equations.on(inputs)
        self._set_inputs(inputs)
        self._state_names = list(self._equations.block.states)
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
        k_states, k_posdef = equations.block.selection.shape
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

    @property
    def _has_saved_prior(self) -> bool:
        """Whether it was saved when default priors were integrated over, and so counts as given."""
        return bool(self._call.settings.get("prior_is_given"))

    def _first_values(self) -> FirstValues:
        is_given = self._has_saved_prior or not self._starts_as_declared()
        return NO_FIRST_VALUES if is_given else self._equations.block.first_values

    def _stored_matrices(self) -> Matrices:
        """Return views of statsmodels' matrices, with time first."""
        stored = (getattr(self.ssm, name) for name in MATRICES)
        views = (each.transpose(-1, *range(each.ndim - 1)) for each in stored)
        return dict(zip(MATRICES, views, strict=True))

    def _setting(self, inputs: Inputs, scales: Scales, has_level: bool | np.bool_) -> Setting:
        """Return what components may know of this model."""
        first = self._call.first_sample
        return Setting(
            float(scales.reach(has_level)[0]),
            float(scales.shock[0]),
            float(scales.resolution[0]),
            bool(scales.measured[0]),
            scales.has_fractional_steps(inputs, self._call),
            lambda: first("cycle", lambda: _usual_periods(inputs, self._sample.labels)),
            float(scales.shock[0]) if scales.measured[0] and not self._has_saved_prior else 0.0,
        )

    def _span(self, inputs: Inputs, scales: Scales) -> float:
        """Return the first sample's length in units of time."""
        steps = inputs.time_steps[:-1]
        return self._call.first_sample("span", lambda: float(steps.sum()) + scales.typical_gap)

    def _headline_states(self) -> list[str]:
        block = self._equations.block
        if list(self.state_names) != block.states:  # as a subclass may rename them
            return super()._headline_states()
        hidden = set(block.hidden)
        return [name for name in block.states if name not in hidden]

    def _components(self) -> dict[str, Array]:
        block = self._equations.block
        sums = {name: np.isin(block.states, states) * 1.0 for name, states in block.sums.items()}
        return super()._components() | sums

    def _check_estimable(self, system: System, has_priors: bool) -> None:
        super()._check_estimable(system, has_priors)
        self._check_unit()
        self._check_phase()

    def _check_identified(self, system: System, estimated: set[str]) -> None:
        seen = system.observations
        for i in () if self._call.settings.get("may_lack_columns") else range(self.k_endog):
            rows = np.flatnonzero(np.bincount(seen.row[seen.series == i]))
            identification.check(self._regressors(i, estimated), rows)

    def _regressors(self, series: int, estimated: set[str]) -> list[Regressor]:
        """Return the columns of one series' signal whose coefficients the data must determine."""
        return []

    def _unknown_states(self) -> set[str]:
        """Name the states whose first values have only a default prior."""
        values, names = self._first_values(), self._equations.block.states
        return {names[j] for j in values.states[values.is_unknown]}

    def _check_unit(self) -> None:
        if self._equations.block.needs_whole_steps and not 0.3 < (gap := self._gap().length) < 3:
            warn(
                f"A typical gap between periods is {gap:.3g} units of time, but the start values "
                "and default priors of a trend, a seasonal, a cycle, a longer autoregression or "
                "the factors are those of one unit. Pass a time_unit near that gap.",
                SpecificationWarning,
            )

    def _check_phase(self) -> None:
        """Without `time`, each row is one step, whatever its date."""
        index, states = self._sample.labels.index, self._equations.block.states
        repeats = {"seasonal", "freq_seasonal.0", "cycle.auxilliary"}.intersection(states)
        is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and len(index) > 2
        if not (repeats and is_dated) or self._inputs.timeline is not None:
            return
        times = pd.Series(index)
        steps = timeline.build(times, timeline.usual_unit(times)).steps[: len(index) - 1]
        if gaps := np.count_nonzero(steps > 1.5):
            warn(
                f"The dates have {gaps} gap(s), but each row counts as one step, which puts a "
                "seasonal or a cycle out of phase. Pass time=, or keep the missing rows as NaN.",
                SpecificationWarning,
            )

    def _gap(self) -> Gap:
        return self._equations.vector.gap

    def _default_priors(self) -> dict[str, Prior]:
        return self._equations.vector.priors()

    def _shared_states(self) -> list[list[str]]:
        return self._equations.shared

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
        """Refuse a user's values in entries that the parameters write."""
        equations, inputs = self._equations, self._inputs
        stored = self._stored_matrices()
        if getattr(self, "cut_points", None) is not None:
            stored["cut_points"] = np.asarray(self.cut_points)
        names = equations.writes.intersection(stored)

        def changed_by(values: Array) -> set[str]:
            written = equations.written(stored, values, inputs)
            return {name for name in names if not _same(written[name], stored[name])}

        wrong = names if self._params is None else changed_by(self._params)
        if wrong:
            blank = equations.blank_matrices(inputs)
            wrong = {x for x in wrong if x not in blank or not _same(blank[x], stored[x])}
        for name in sorted(wrong and wrong & changed_by(params)):
            unset = equations.written(
                {x: each * np.nan for x, each in blank.items()}, params, inputs
            )
            if name not in blank or not _same(
                *(np.where(np.isnan(unset[name]), 0.0, each[name]) for each in (blank, stored))
            ):
                raise SpecificationError(
                    f"Entries of {name} were set that this model's parameters overwrite "
                    f"({listed(self.param_names)}). Give such values as parameters, to smooth() "
                    "or fit_constrained(), or subclass ProbitMLEModel."
                )


def _same(first: Array, second: Array) -> bool:
    """Whether two matrices agree wherever both are known. One slice stands for all."""
    if first.shape[1:] != second.shape[1:] or (first.ndim == 1 and len(first) != len(second)):
        return False
    return not np.count_nonzero(np.abs(first - second) > 0)


def _usual_periods(inputs: Inputs, labels: Labels) -> tuple[float, float]:
    """Return statsmodels' default bounds of a cycle: 1.5 to 12 years, where a year is known."""
    step = (labels if inputs.timeline is None else inputs.timeline.labels(True)).step
    unit = getattr(step, "rule_code", "").removeprefix("B")
    per_year = _PERIODS_PER_YEAR.get(unit[:1]) if unit not in ("ms", "min") else None
    return (max(1.5 * per_year, 2.0), 12.0 * per_year) if per_year else (2.0, np.inf)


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
    return frozenset(names - {"endog", "exog", "k_states", "categories", "unit", "groups"})
