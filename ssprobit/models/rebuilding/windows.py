"""Models of a range of another model's rows, which know nothing of the rows outside it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ssprobit.data import tables
from ssprobit.data.types import Params
from ssprobit.models.rebuilding import edits
from ssprobit.models.rebuilding.source import Source
from ssprobit.results.results import ProbitResults
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from ssprobit.models.base.mlemodel import ProbitMLEModel


class Windows:
    """Cuts a model's data into what a forecaster had at some time, and what came next."""

    def __init__(self, model: "ProbitMLEModel") -> None:
        self._blueprint, self._edits = model._blueprint, model._edits()
        self._sample, self.outcomes = model._current_sample(), model.endog.copy()
        self.labels, self.series = self._sample.labels, list(np.atleast_1d(model.endog_names))
        self.fixed, self._model = dict(model._fixed), model._detached()

    def model(self, start: int, stop: int) -> "ProbitMLEModel":
        """Return the model of these rows, with default priors and transforms set by them alone."""
        plan = self._blueprint.afresh(self._sample, start, stop)
        return plan.cls._rebuilt(
            plan, self._sample.rows(start, stop), self._edits, slice(start, stop)
        )

    def named(self, params: Params) -> dict[str, float]:
        """Check a user's parameters, fixed ones included, and return them by name."""
        values = self._model._full_params(params, True, True)
        return dict(zip(self._model.param_names, values, strict=True))

    def observed(self, start: int, stop: int) -> dict[str, Any]:
        """Return these rows as the arguments of `extend`."""
        sample = self._sample.rows(start, stop)
        data = {name: sample[name] for name in sample.tables}
        if self._blueprint.coded:
            data["endog"] = self._in_users_coding(data["endog"])
        return {**data, **self._matrices(start, stop)}

    def future(self, start: int, stop: int) -> dict[str, Any]:
        """Return these rows, without their outcomes, as the arguments of `forecast`."""
        sample = self._sample.rows(start, stop)
        data = {name: sample[name] for name in sample.tables if name != "endog"}
        return {**data, **self._matrices(start, stop), "index": sample.labels.index}

    def regressors(self, model: "ProbitMLEModel", start: int, origin: int, stop: int) -> Array:
        """Return the numeric regressors of these rows, as a model at `origin` sees them."""
        sample, formula = self._sample.rows(start, stop), model._blueprint.formula
        if formula is not None:
            frame = sample["exog"]
            known = np.arange(start, stop) < origin
            for name in formula.outcome_columns:
                frame[name] = frame[name].where(known)
            sample = sample.replacing("exog", frame)
        table = model._blueprint.regressors(sample)
        columns = [] if table is None or table.ndim > 2 else tables.named_columns("exog", table)
        numeric = [
            np.asarray(each, dtype=float) for _, each in columns if each.dtype.kind in "biuf"
        ]
        return np.reshape(numeric, (len(numeric), stop - start)).T

    @staticmethod
    def is_movable(results: ProbitResults) -> bool:
        """Whether a model's parameters mean the same on a window that starts elsewhere."""
        source = results._source
        return isinstance(source, Source) and source.is_local(results._history)

    def _in_users_coding(self, endog: Any) -> Any:
        values = np.array(endog, dtype=object).reshape(len(endog), -1)
        for column, coding in zip(values.T, self._blueprint.codings, strict=True):
            events, others = column == 1, column == 0
            if coding:
                column[events], column[others] = coding[0], coding[-1]
        return tables.with_index(tables.shaped_like(endog, values), getattr(endog, "index", None))

    def _matrices(self, start: int, stop: int) -> dict[str, Array]:
        names = edits.time_varying(self._edits)
        return {name: self._edits["matrices"][name][..., start:stop] for name in names}
