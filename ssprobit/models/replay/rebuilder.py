"""The same model on other rows, checked before it is relied on."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.data import outcomes
from ssprobit.data.sample import Sample
from ssprobit.exceptions import SpecificationError
from ssprobit.models.replay import edits
from ssprobit.models.replay.constructing import construct, explaining
from ssprobit.runtime.options import listed
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.new_rows import continuation
from ssprobit.specification.new_rows.continuation import same_matrix


class Rebuilder:
    """Runs a subclass's own `clone`, or else the constructor, and repeats later changes."""

    def __init__(self, model: Any, own_clone: bool = True) -> None:
        self._model, self.call = model._detached(), model._call
        self._own_clone = own_clone and model._overrides("clone")

    @cached_property
    def edits(self) -> dict[str, Any]:
        """The changes since construction. With them, a rebuilt model is this one."""
        model, sample = self._model, self._model._sample
        if model._params is None:
            with suppress(NotImplementedError, ValueError):
                model._matrices_at(np.array(model.start_params, dtype=float))
        twin = self._construct(sample, self.call)
        if twin.nobs != model.nobs or not same_matrix(
            *(x._as_read.seen.values for x in (twin, model))
        ):
            raise self._failure("the outcomes")
        found = edits.find(model, twin, model._INTERNAL)
        if model._params is not None and found["matrices"]:
            edits.apply(found, twin, slice(None))
            ours, theirs = (each._detached()._matrices_at(model._params) for each in (model, twin))
            if wrong := [name for name in ours if not same_matrix(ours[name], theirs[name])]:
                raise self._failure(listed(wrong))
        return found

    def build(
        self, sample: Sample, call: ConstructorCall | None = None, rows: slice | None = None
    ) -> Any:
        """Return the model of `sample`, which may be some of the original `rows`.

        On other rows it lacks whatever varies over time and was set outside the constructor.
        """
        changes, call = self.edits, call or self.call
        if rows is None and "exog" in changes["attributes"]:
            raise continuation.changed_exog_error()
        model = self._construct(sample, call)
        given = np.asarray(sample.tables["endog"], dtype=float).ravel()
        handed = "endog" in call.slots or call.outcome_places or self._own_clone
        if model.nobs != len(sample) or not (handed or same_matrix(model.endog.ravel(), given)):
            raise SpecificationError(
                f"To reach other rows, the constructor of {call.cls.__name__} ran again, but "
                "did not take them: its data are not arguments, or it picks rows by itself. Pass "
                "it the outcomes and regressors that it is to model, or define clone()."
            )
        edits.apply(changes, model, rows)
        return model

    def complete(self, sample: Sample, call: ConstructorCall) -> Any:
        """Like `build`, but refuse a model that would lack a matrix."""
        continuation.require_none_stranded(edits.time_varying(self.edits["matrices"]))
        return self.build(sample, call)

    def _construct(self, sample: Sample, call: ConstructorCall) -> Any:
        if not self._own_clone:
            return construct(call, sample)
        full = call.with_preamble(sample)
        if call.formula is not None:
            full = full.replacing("exog", call.formula.design(full))
        cloner = self._model._detached()
        cloner._call = replace(call, formula=None)
        cloner._sample = cloner._sample if call.formula is None else full
        endog = outcomes.spelt(full["endog"], call.codings)
        with explaining(call.cls, len(sample)):
            model = cloner.clone(endog, **{name: full[name] for name in list(full.tables)[1:]})
        if call.formula is not None:
            model._call = replace(model._call, formula=call.formula)
            model._sample = sample
        elif model._sample.tables.keys() == sample.tables.keys():
            model._sample = replace(model._sample, labels=sample.labels)
        return model

    def _failure(self, what: str) -> SpecificationError:
        return SpecificationError(
            f"The constructor of {self.call.cls.__name__} ran again on the same data, and "
            f"did not reproduce {what}. So the model cannot be saved or carried to other rows. "
            "Make it depend on its arguments alone, or define clone()."
        )
