"""Models of a range of another model's rows, which know nothing of the rows outside it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssprobit.data import outcomes, tables
from ssprobit.data.types import Params
from ssprobit.models.rebuilding.blueprint import Blueprint
from ssprobit.models.rebuilding.rebuilder import Rebuilder
from ssprobit.models.rebuilding.source import Source
from ssprobit.results.results import ProbitResults
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from ssprobit.models.base.mlemodel import ProbitMLEModel

_FEWEST_COMPARED = 20


class Windows:
    """Cuts a model's data into what a forecaster had at some time, and what came next."""

    def __init__(self, model: "ProbitMLEModel") -> None:
        self._rebuilder = Rebuilder(model)
        self._edited = self._rebuilder.edits["matrices"]
        self._sample, self.outcomes = model._current_sample(), model.endog.copy()
        self.labels, self.series = self._sample.labels, list(np.atleast_1d(model.endog_names))
        self.fixed, self._model = dict(model._fixed), model._detached()

    def model(self, start: int, stop: int) -> "ProbitMLEModel":
        """Return the model of these rows, with default priors and transforms set by them alone."""
        plan = self._blueprint.afresh(self._sample, start, stop)
        return self._rebuilder.build(self._sample.rows(start, stop), plan, slice(start, stop))

    def named(self, params: Params) -> dict[str, float]:
        """Check a user's parameters, fixed ones included, and return them by name."""
        values = self._model._full_params(params, True, True)
        return dict(zip(self._model.param_names, values, strict=True))

    def observed(self, start: int, stop: int) -> dict[str, Any]:
        """Return these rows as the arguments of `extend`."""
        sample = self._sample.rows(start, stop)
        data = {name: sample[name] for name in sample.tables}
        if self._blueprint.coded:
            data["endog"] = outcomes.spelt(data["endog"], self._blueprint.codings)
        return {**self._as_passed(data), **self._matrices(start, stop)}

    def future(self, start: int, stop: int) -> dict[str, Any]:
        """Return these rows, without their outcomes, as the arguments of `forecast`."""
        sample = self._sample.rows(start, stop)
        data = {name: sample[name] for name in sample.tables if name != "endog"}
        return {
            **self._as_passed(data),
            **self._matrices(start, stop),
            "index": sample.labels.index,
        }

    def regressors(self, model: "ProbitMLEModel", start: int, origin: int, stop: int) -> Array:
        """Return the numeric regressors of these rows, as a model at `origin` sees them."""
        sample, formula = self._sample.rows(start, stop), model._blueprint.formula
        if formula is not None:
            frame = sample["exog"]
            known = np.arange(start, stop) < origin
            for name in formula.outcome_columns:
                frame[name] = frame[name].where(known)
            sample = sample.replacing("exog", frame)
        table, used = model._blueprint.regressors(sample), model._blueprint.regressor_columns
        if table is not None and used is not None:  # the other columns may give the outcome away
            table = pd.DataFrame(table)[used]
        columns = [] if table is None or table.ndim > 2 else tables.named_columns("exog", table)
        numeric = [
            np.asarray(each, dtype=float) for _, each in columns if each.dtype.kind in "biuf"
        ]
        return np.reshape(numeric, (len(numeric), stop - start)).T

    def copies_of_outcomes(self, horizon: int) -> Iterator[tuple[str, int]]:
        """Yield each regressor that recodes an outcome of fewer than `horizon` rows before."""
        formula, table = self._blueprint.formula, self._sample.get("exog")
        if table is None or table.ndim > 2:
            return
        frame, used = pd.DataFrame(table), self._blueprint.regressor_columns
        if formula is not None:
            used = [x for x in formula.regressor_columns if x not in formula.outcome_columns]
        for name, column in (frame if used is None else frame[used]).items():
            codes, values = pd.factorize(column.iloc[horizon:])
            for lag in range(horizon if len(values) == 2 else 0):
                earlier = self.outcomes[horizon - lag : len(self.outcomes) - lag]
                if any(_recodes(codes, series) for series in earlier.T):
                    yield str(name), lag
                    break

    @staticmethod
    def is_movable(results: ProbitResults) -> bool:
        """Whether a model's parameters mean the same on a window that starts elsewhere."""
        source = results._source
        return isinstance(source, Source) and source.is_local(results._history)

    @property
    def _blueprint(self) -> Blueprint:
        return self._rebuilder.blueprint

    def _as_passed(self, data: dict[str, Any]) -> dict[str, Any]:
        slots, containers = self._blueprint.slots, self._blueprint.containers
        turned = [name for name in data if containers.get(slots.get(name)) == "time last"]
        return {**data, **{name: np.moveaxis(data[name], 0, -1) for name in turned}}

    def _matrices(self, start: int, stop: int) -> dict[str, Array]:
        return {name: x[..., start:stop] for name, x in self._edited.items() if x.shape[-1] > 1}


def _recodes(codes: Array, outcomes: Array) -> bool:
    seen = (codes >= 0) & ~np.isnan(outcomes)
    agree = codes[seen] == outcomes[seen]
    return (
        len(agree) >= _FEWEST_COMPARED
        and np.ptp(outcomes[seen]) > 0
        and agree.all() | (~agree).all()
    )
