"""The specification of a ready-made model, which follows from its equations."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core.system import MATRICES
from ssprobit.data import sample as samples
from ssprobit.data.history import History
from ssprobit.data.sample import Sample
from ssprobit.exceptions import SpecificationError
from ssprobit.models.frozen import FrozenModel
from ssprobit.models.replay import edits
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.model import layout
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.model.equations import Equations
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.model.on_sample import OnSample
from ssprobit.specification.new_rows import continuation, intake


class Declared(FrozenModel):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._equations: Equations = model._equations
        self._lags = getattr(self._equations.design, "lags", ())

    def own(self) -> OnSample:
        return self._own

    def on(self, sample: Sample, call: ConstructorCall | None = None) -> OnSample:
        self._require_exog_as_read()
        equations, inputs = self._equations.on(read(sample, call or self.call)[1])
        self._require_same_states(equations, list(self._constant_edits))
        blank = {**equations.blank_matrices(inputs), **self._constant_edits}
        return OnSample(equations, inputs, blank, self._start(equations), self.burn)

    def model_on(self, sample: Sample, call: ConstructorCall, rows: slice | None = None) -> Any:
        if rows is None:
            self._require_exog_as_read()
        call = replace(call, settings=dict(call.settings))
        model = self.model._moved(sample, call, *read(sample, call))
        if rows is not None and not self._exog_is_as_read:
            model.exog = self.model.exog[rows].copy()
        self._require_same_states(model._equations, list(self._constant_edits))
        edits.set_matrices(model, self._edits, self.model._params, rows)
        model.ssm.initialization = self._start(model._equations)
        return copy.copy(model) if self._has_own_start else model

    def model_of(self, given: dict[str, Any]) -> Any:
        if set(given) - {"exog", *samples.EXTRAS, *self.sample.tables}:
            return self.model.clone(**given)
        continuation.require_none_stranded(self.set_by_row)
        return self.model_on(*intake.unrelated_rows(self.call, self.sample, given, None, None))

    @property
    def set_by_row(self) -> dict[str, Array]:
        return edits.time_varying(self._edits)

    @property
    def reads_outcomes(self) -> bool:
        return bool(self._lags) or self._formula_has_lags

    @property
    def _has_only_declared_lags(self) -> bool:
        is_plain = not self._formula_has_lags and "design" not in self._edits
        return is_plain or super()._has_only_declared_lags

    def is_local(self, history: History, params: Array) -> bool:
        if self.call.formula is None or self.inputs.timeline is not None:
            return True
        return super().is_local(history, params)  # a formula's terms are a user's code

    def _needs_only_context(self, history: History, params: Array) -> bool:
        reach = max(self._lags, default=0)
        return reach <= continuation.CONTEXT // 2 and self.is_local(history, params)

    @cached_property
    def _own(self) -> OnSample:
        model = self.model
        stored = {name: layout.time_first(name, getattr(model.ssm, name)) for name in MATRICES}
        start = model.ssm.initialization
        return OnSample(self._equations, self.inputs, stored, start, self.burn)

    @cached_property
    def _edits(self) -> dict[str, Array]:
        """The matrices that are not as the equations left them, in statsmodels' layout."""
        params, equations = self.model._params, self._equations
        expected = equations.blank_matrices(self.inputs)
        if params is not None:
            expected = equations.written(expected, params, self.inputs)
        time_last = {name: np.moveaxis(expected[name], 0, -1) for name in MATRICES}
        return edits.changed_matrices(self.model, time_last)

    @cached_property
    def _constant_edits(self) -> dict[str, Array]:
        """Those that hold for any rows, with time first."""
        names = [name for name in self._edits if name not in self.set_by_row]
        return {name: layout.time_first(name, self._edits[name]) for name in names}

    @property
    def _has_own_start(self) -> bool:
        return not self.model._starts_as_declared()

    def _start(self, equations: Equations) -> Any:
        if not self._has_own_start:
            return equations.start
        self._require_same_states(equations, ["initialization"])
        return self.model.ssm.initialization

    def _require_same_states(self, equations: Equations, edited: list[str]) -> None:
        if edited and len(equations.block.states) != len(self._equations.block.states):
            raise SpecificationError(
                f"{listed(edited)} was set for {len(self._equations.block.states)} states, and "
                f"these rows have {len(equations.block.states)}. Build their model anew."
            )

    @cached_property
    def _formula_has_lags(self) -> bool:
        return self.call.formula is not None and bool(self.call.formula.lagged.any())

    @cached_property
    def _exog_is_as_read(self) -> bool:
        return np.array_equal(self.inputs.exog, self.model._as_read.exog, equal_nan=True)

    def _require_exog_as_read(self) -> None:
        if not self._exog_is_as_read:
            raise continuation.changed_exog_error()


def read(sample: Sample, call: ConstructorCall) -> tuple[Sample, Inputs]:
    """Return the sample with its formula evaluated, and as arrays."""
    missing_lags = None
    if call.formula is not None:
        sample = sample.replacing("exog", call.formula.design(sample))
        missing_lags = call.formula.missing_lags(sample.tables["exog"])
    samples.require_regressors(sample, missing_lags)
    options = map(call.arguments.get, ("time_unit", "weight_type", "link"))
    inputs = Inputs.of(sample, call.codings, call, *options)
    return sample, inputs.conditioned_on(missing_lags)
