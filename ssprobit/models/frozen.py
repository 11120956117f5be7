"""A specification that keeps a private copy of its model, for those who ask for a model."""

from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np

from ssprobit.core.system import MATRICES, OBSERVATION_MATRICES
from ssprobit.data.history import History
from ssprobit.runtime.types import Array
from ssprobit.specification.model import initialization
from ssprobit.specification.model.parametric import Instance
from ssprobit.specification.model.specification import Description, LagColumns, Specification
from ssprobit.specification.new_rows import continuation
from ssprobit.specification.new_rows.continuation import differing


class FrozenModel(Specification):
    def __init__(self, model: Any) -> None:
        self.model = model = model._detached()
        lags = LagColumns(model._lag_names, model._equations.design) if model._lag_names else None
        super().__init__(model._call, model._sample, model._inputs, model.loglikelihood_burn, lags)

    def __reduce__(self) -> tuple[Any, ...]:
        return methodcaller("_specification"), (self.model,)

    @cached_property
    def description(self) -> Description:
        return self.model._description()

    def describe(self, history: History) -> Description:
        if history.system.k_states == len(self.description.states):
            return self.description
        return self.model_on(history.whole.sample, self.call)._description()

    def instance(self, history: History, params: Array) -> Instance:
        if history.nobs == self.inputs.nobs:
            return self.own()
        return self.model_through(history, params)._specification().own()

    def model_through(self, history: History, params: Array) -> Any:
        system, model = history.whole.system, self.model_on(history.whole.sample, self.call)
        names = MATRICES if self.inputs.timeline is None else OBSERVATION_MATRICES
        stored = continuation.comparable(system, names)
        wrong = differing(model._instance().at(params)[0], stored)
        for name in wrong:
            model[name] = np.moveaxis(stored[name], 0, -1).copy()
        if wrong := differing(model._matrices_at(params), stored):
            raise continuation.whole_sample_error(wrong)

        def starts_alike() -> bool:
            first = system.dynamics.initial_mean, system.dynamics.initial_cov
            return all(map(continuation.same_law, initialization.first_state(model.ssm), first))

        if not starts_alike():
            model.ssm.initialization = self.model._detached().ssm.initialization
            model._matrices_at(params)
            if not starts_alike():
                raise continuation.whole_sample_error(["the first state"])
        return model
