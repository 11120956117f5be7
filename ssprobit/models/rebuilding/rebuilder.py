"""The same model on other rows, checked before it is relied on."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ssprobit.data import outcomes
from ssprobit.data.sample import Sample
from ssprobit.exceptions import SpecificationError
from ssprobit.models.rebuilding import edits
from ssprobit.models.rebuilding.blueprint import Blueprint
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from ssprobit.models.base.declaration import Declaration


class Rebuilder:
    """Runs a subclass's own `clone`, or else the constructor, and repeats later changes."""

    def __init__(self, model: "Declaration", own_clone: bool = True) -> None:
        self._model, self.blueprint = model._detached(), model._blueprint
        self._own_clone = own_clone and model._overrides("clone")

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_own_clone": self._own_clone}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, blueprint=state["_model"]._blueprint)

    @cached_property
    def edits(self) -> dict[str, Any]:
        """The changes since construction. With them, a rebuilt model is this one."""
        model, sample = self._model, self._model._sample
        if model._params is None:
            with suppress(NotImplementedError, ValueError):
                model._matrices_at(np.array(model.start_params, dtype=float))
        twin = self._construct(sample, self.blueprint)
        if twin.nobs != model.nobs or not same_matrix(
            *(x._reading.values(x._endog_as_built) for x in (twin, model))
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
        self, sample: Sample, blueprint: Blueprint | None = None, rows: slice | None = None
    ) -> Any:
        """Return the model of `sample`, which may be some of the original `rows`.

        On other rows it lacks whatever varies over time and was set outside the constructor.
        """
        changes, blueprint = self.edits, blueprint or self.blueprint
        if rows is None and "exog" in changes["attributes"]:
            raise SpecificationError(
                "exog was changed after the model was built, so it is unknown for other rows. "
                "Build the model with the new values, or use clone()."
            )
        model = self._construct(sample, blueprint)
        given = np.asarray(sample.tables["endog"], dtype=float).ravel()
        handed = "endog" in blueprint.slots or blueprint.outcome_places or self._own_clone
        if model.nobs != len(sample) or not (handed or same_matrix(model.endog.ravel(), given)):
            raise SpecificationError(
                f"To reach other rows, the constructor of {blueprint.cls.__name__} ran again, but "
                "did not take them: its data are not arguments, or it picks rows by itself. Pass "
                "it the outcomes and regressors that it is to model, or define clone()."
            )
        edits.apply(changes, model, rows)
        return model

    def complete(self, sample: Sample, blueprint: Blueprint) -> Any:
        """Like `build`, but refuse a model that would lack a matrix."""
        if stranded := edits.time_varying(self.edits):
            raise SpecificationError(
                f"{listed(stranded)} varies over time and was not built by the constructor from "
                "its data, so it is unknown for other data. Set it in the __init__ of a subclass."
            )
        return self.build(sample, blueprint)

    def _construct(self, sample: Sample, blueprint: Blueprint) -> Any:
        if not self._own_clone:
            return blueprint.build(sample)
        full = blueprint.with_preamble(sample)
        if blueprint.formula is not None:
            full = full.replacing("exog", blueprint.formula.design(full["exog"]))
        cloner = self._model._detached()
        cloner._blueprint = replace(blueprint, formula=None)
        cloner._sample = cloner._sample if blueprint.formula is None else full
        endog = outcomes.spelt(full["endog"], blueprint.codings)
        with blueprint.explaining(sample):
            model = cloner.clone(endog, **{name: full[name] for name in list(full.tables)[1:]})
        if blueprint.formula is not None:
            model._blueprint = replace(model._blueprint, formula=blueprint.formula)
            model._sample = sample
        elif model._sample.tables.keys() == sample.tables.keys():
            model._sample = replace(model._sample, labels=sample.labels)
        return model

    def _failure(self, what: str) -> SpecificationError:
        return SpecificationError(
            f"The constructor of {self.blueprint.cls.__name__} ran again on the same data, and "
            f"did not reproduce {what}. So the model cannot be saved or carried to other rows. "
            "Make it depend on its arguments alone, or define clone()."
        )


def same_matrix(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-10, atol=0, equal_nan=True)
