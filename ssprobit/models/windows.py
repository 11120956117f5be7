"""Models of a range of another model's periods, which know nothing of the periods outside it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.data import outcomes, regressors, tables
from ssprobit.data.labels import Labels
from ssprobit.data.sample import Sample
from ssprobit.data.types import Params
from ssprobit.estimation.posterior import Posterior
from ssprobit.exceptions import collecting
from ssprobit.models.base.mlemodel import ProbitMLEModel
from ssprobit.results.results import ProbitResults
from ssprobit.runtime.types import Array
from ssprobit.specification.model.constructor_call import ConstructorCall


class Windows:
    """Cuts a model's data into what a forecaster had at some time, and what came next.

    Ranges count periods. Rows are sorted by period, and period t's begin at `edges[t]`.
    """

    def __init__(self, model: ProbitMLEModel) -> None:
        self._specification = model._specification()
        self._set_by_row, inputs = self._specification.set_by_row, model._inputs
        self._sample, self.outcomes = model._current_sample(), model.endog.copy()
        self.labels: Labels = self._sample.labels
        self.reading, self.edges = inputs.reading.part(slice(None)), np.arange(model.nobs + 1)
        if (line := inputs.timeline) is not None:
            order = np.argsort(line.period, kind="stable")
            self._sample, self.outcomes = self._sample.take(order), self.outcomes[order]
            self.reading = self.reading.part(order)
            self.labels = line.labels(True, self.labels.spelling)
            self.edges = np.r_[0, np.bincount(line.period).cumsum()]
        self.row_labels = self._sample.labels
        self.series, self.categories = list(model._series_names), model.categories
        self.levels, self._has_lags = inputs.seen.levels, inputs.reading.conditioned is not None
        self.fixed, self.are_games = dict(model._fixed), inputs.members is not None
        # Unless a constant favours the first side, which side is listed first means nothing.
        self.is_symmetric = self.are_games and not regressors.span_a_constant(inputs.exog)
        unit = self._sample.tables.get("unit")
        self.unit_labels = None if unit is None else pd.Index(unit)

    @cached_property
    def seen(self) -> Outcomes:
        """The outcomes, in rows that lack their lags too."""
        return self.reading.without_cut_points(self.outcomes)

    def rows(self, start: int, stop: int) -> slice:
        return slice(int(self.edges[start]), int(self.edges[stop]))

    def model(self, start: int, stop: int, delays: Array | None = None) -> ProbitMLEModel:
        """Return the model of these periods, with priors and transforms set by them alone.

        Each series lacks the outcomes of its last periods, by as many as its `delays`.
        """
        rows, sample = self.rows(start, stop), self._sample
        if delays is not None and delays.any():
            sample = self._without(~self.announced(0, stop, delays))
        call = self._call.afresh(sample, rows.start, rows.stop)
        return self._specification.model_on(sample.rows(rows.start, rows.stop), call, rows)

    def shortened(self, model: ProbitMLEModel, start: int, stop: int) -> ProbitMLEModel:
        """Return a model of fewer periods, which keeps its priors and transforms."""
        return self._specification.model_on(
            self._cut(start, stop), model._call, self.rows(start, stop)
        )

    def _without(self, is_hidden: Array) -> Sample:
        """Return the first rows, with NaN for some outcomes."""
        sample, formula = self._sample.rows(0, len(is_hidden)), self._call.formula
        endog = sample.tables["endog"]
        values = np.where(is_hidden, np.nan, np.reshape(np.asarray(endog), is_hidden.shape))
        sample = sample.replacing("endog", tables.shaped_like(endog, values))
        for i, code in enumerate(formula.outcome_names if formula else ()):
            frame, columns = sample.tables["exog"], formula.columns_in(code)  # type: ignore[union-attr]
            masked = {x: frame[x].mask(is_hidden[:, i]) for x in columns}
            sample = sample.replacing("exog", frame.assign(**masked))
        return sample

    def named(self, params: Params) -> dict[str, float]:
        """Check a user's parameters, fixed ones included, and return them by name."""
        values = self._specification.model._full_params(params, True, True)
        return dict(zip(self._specification.model.param_names, values, strict=True))

    def observed(self, start: int, stop: int) -> dict[str, Any]:
        """Return these periods as the arguments of `extend`."""
        sample = self._cut(start, stop)
        data = {name: sample[name] for name in sample.tables}
        if self._call.coded:
            data["endog"] = outcomes.spelt(data["endog"], self._call.codings)
        return {**self._as_passed(data), **self._matrices(start, stop)}

    def future(self, start: int, stop: int) -> dict[str, Any]:
        """Return these periods, without their outcomes, as the arguments of `forecast`."""
        sample = self._cut(start, stop)
        data = {name: sample[name] for name in sample.tables if name != "endog"}
        return {
            **self._as_passed(data),
            **self._matrices(start, stop),
            "index": sample.labels.index,
        }

    def regressors(self, model: ProbitMLEModel, start: int, stop: int) -> Array:
        """Return these periods' numeric regressors as a model sees them, without any lags."""
        sample, call = self._cut(start, stop), model._call
        table, used = call.regressors(sample), call.regressor_columns
        if table is not None and call.formula is not None:
            table = table.loc[:, ~call.formula.lagged]
        elif table is not None and used is not None:  # the other columns may give the outcome away
            table = pd.DataFrame(table)[used]
        others = [
            x
            for name, x in sample.tables.items()
            if name not in ("endog", "exog", *call.extra_names)
        ]
        flat = [each for each in (table, *others) if each is not None and each.ndim <= 2]
        columns = [column for each in flat for column in tables.named_columns("exog", each)]
        numeric = [
            np.asarray(each, dtype=float) for _, each in columns if each.dtype.kind in "biuf"
        ]
        return np.reshape(numeric, (len(numeric), len(sample))).T

    def offset(self, start: int, stop: int) -> Array:
        """Return these periods' offsets, with a column for each series."""
        values = np.asarray(self._sample.tables.get("offset", np.zeros(len(self._sample))))
        shape = self.outcomes.shape
        return np.broadcast_to(values.reshape(shape[0], -1) + self.reading.log_exposure, shape)[
            self.rows(start, stop)
        ]

    def given_regressors(self) -> Iterator[tuple[str, pd.Series]]:
        """Yield the columns that a forecast takes as known in its own row, with their names."""
        formula, table = self._call.formula, self._sample.get("exog")
        if "offset" in self._sample.tables:
            yield "offset", pd.Series(self.offset(0, len(self.labels))[:, 0])
        if table is None or table.ndim > 2:
            return
        frame, used = pd.DataFrame(table), self._call.regressor_columns
        if formula is not None:
            others = (*formula.outcome_columns, *formula.only_lagged_columns)
            used = [x for x in formula.regressor_columns if x not in others]
            if formula.shifted:
                yield from formula.shifted_regressors(self._sample).items()  # type: ignore[misc]
        yield from ((str(name), x) for name, x in (frame if used is None else frame[used]).items())

    def groupings(self) -> list[Array]:
        """Return each row's number among a panel's units, and among each of its groups."""
        given = [self._sample.tables[x] for x in ("unit", "groups") if x in self._sample.tables]
        return [pd.factorize(x)[0] for each in given for _, x in pd.DataFrame(each).items()]

    def lost_to_lags(self, start: int, stop: int) -> int:
        """Return how many of these periods, from the first, only supply their model's lags."""
        if not self._has_lags:
            return 0
        with collecting():
            conditioned = self.model(start, stop)._inputs.reading.conditioned
        rows = 0 if conditioned is None else np.logical_and.accumulate(conditioned).sum()
        return int(self.edges.searchsorted(self.edges[start] + rows, "right")) - 1 - start

    def announced(self, start: int, stop: int, delays: Array) -> Array:
        """Mark the outcomes (rows, m) of some periods that are known when the last one ends."""
        return (
            np.arange(start, stop).repeat(np.diff(self.edges)[start:stop])[:, None] < stop - delays
        )

    @staticmethod
    def with_posterior(model: ProbitMLEModel, posterior: Posterior) -> ProbitResults:
        return model._posterior_results(posterior)

    @property
    def _call(self) -> ConstructorCall:
        return self._specification.call

    def _cut(self, start: int, stop: int) -> Sample:
        return self._sample.rows(int(self.edges[start]), int(self.edges[stop]))

    def _as_passed(self, data: dict[str, Any]) -> dict[str, Any]:
        slots, containers = self._call.slots, self._call.containers
        turned = [name for name in data if containers.get(slots.get(name)) == "time last"]
        return {**data, **{name: np.moveaxis(data[name], 0, -1) for name in turned}}

    def _matrices(self, start: int, stop: int) -> dict[str, Array]:
        return {name: x[..., self.rows(start, stop)] for name, x in self._set_by_row.items()}
