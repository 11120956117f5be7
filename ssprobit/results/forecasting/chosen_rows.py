"""Predictions of any rows at times within the sample, given all the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.core import rows as row_equation
from ssprobit.core.effects import Effects
from ssprobit.core.system import System
from ssprobit.data import labels, tables
from ssprobit.data.formulas import formula_steps, formula_terms
from ssprobit.data.labels import Labels
from ssprobit.data.sample import Sample
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.inference import smoothers
from ssprobit.inference.beliefs import by_row, signal_moments
from ssprobit.inference.prediction.forecast import Forecast
from ssprobit.inference.signals import ByPeriod, GivenRows, KnownRows, SignalLaw
from ssprobit.results.forecasting import requests
from ssprobit.results.forecasting.prediction import Forecasts, ProbitPrediction, WithErrors
from ssprobit.results.inference import Inference
from ssprobit.results.margins import averages
from ssprobit.results.mixture import mixed
from ssprobit.results.uncertainty import normal_errors
from ssprobit.runtime.options import check_choice, pick
from ssprobit.runtime.types import Array
from ssprobit.specification.new_rows import continuation, intake

_KINDS = ("own", "average", "zero")


def predict(
    inference: Inference, rows: Any, given: dict[str, Any], random_effects: Any
) -> ProbitPrediction:
    chosen = _Chosen(inference, rows, given, random_effects)
    mixture = chosen.forecasts(inference)
    mean = np.sum([weight * each.mean() for weight, each in mixture], axis=0)
    if np.isnan(mean).all():
        raise DataError(
            "No row has all its regressors. Lags are read among these rows, as in a sample, or "
            "from columns with their names."
        )

    def mean_signals(other: Inference) -> Array:
        return by_row(chosen.forecasts(other)[0][1].beliefs(), signal_moments)[..., 0]

    def uncertainty() -> WithErrors:
        by_ep = averages.by_ep(inference)
        parts = mixture if (wide := mixed(by_ep)) is by_ep else chosen.forecasts(wide)
        return WithErrors(parts, normal_errors.loadings(by_ep, mean_signals))

    is_unordered = chosen.times is None and inference.specification.is_panel
    described = requests.Described(chosen.labels, chosen.times, is_unordered)
    return requests.assembled(inference, None, mixture, mean, described, uncertainty, None)


class _Chosen:
    """A user's rows, which are read once and then predicted at any parameters."""

    def __init__(self, inference: Inference, rows: Any, given: dict[str, Any], kinds: Any) -> None:
        self._inference = inference
        specification, whole = inference.specification, inference.history.whole
        _require_only_data(inference)
        when = None if whole.sample.labels.timed else given.pop("time", None)
        rows = _broadcast(rows, given.get("time", when))
        count = inference.span.rows_given({"exog": rows, **given, "time": given.get("time", when)})
        index = rows.index if tables.is_pandas(rows) and len(rows) == count else None
        new, absent = intake.chosen_rows(
            specification.call, whole.sample, rows, given, count, specification.reads_outcomes
        )

        self._kinds = _kinds(inference, kinds, absent, new)
        self._period, self.times = self._periods(new, "time" in absent, when, index)
        is_named = index is not None or whole.sample.labels.pandas
        if index is None or (labels.is_default(index) and when is not None):
            index = self.times
            if index is None or not index.is_unique:
                index = pd.RangeIndex(count)
        self.labels = Labels(index, is_named)
        self._unit = None if "unit" in absent else new.tables.get("unit")

        exog = self._regressors(new, rows)
        if whole.sample.labels.timed and self._period is not None:  # so that they add no period
            times = specification.timeline(whole).times  # type: ignore[union-attr]
            new = new.replacing("time", pd.Series(times[self._period.clip(max=len(times) - 1)]))
        both = whole.sample.then([new.replacing("endog", np.nan * new.tables["endog"])])
        self._instance = (
            specification.on(both) if exog is None else specification.with_regressors(both, exog)
        )

    def forecasts(self, inference: Inference) -> Forecasts:
        found = []
        for k, (weight, part) in enumerate(inference.parts()):
            law = self._law(part)
            units, count = self._units(law.system), law.system.nobs
            found.append((weight, Forecast(law, units, count, share=weight, seed=k)))
        return found

    def _law(self, part: Inference) -> SignalLaw:
        known, new = part.history.whole.system, slice(part.history.nobs, None)
        period, is_known = self._period, self._period is not None
        if period is None:
            every = self._instance.system(part.estimates.params)
            known, period = every.take(slice(part.history.nobs)), every.rows.period[new]
        matrices, outcomes = self._instance.at(part.estimates.params)
        rows = self._instance.inputs.rows(matrices).take(new)
        if rows.dense_design.shape[2] != known.k_states:
            raise DataError("These rows have a competitor whom the sample lacks. Use forecast().")
        effects = tuple(map(_as_asked, rows.effects, known.rows.effects, self._kinds))
        extra = max(period.max() + 1 - known.nperiods, 0)
        dynamics = replace(known.dynamics, step=np.pad(known.dynamics.step, (0, extra), "edge"))
        query = System(dynamics, replace(rows, period=period, effects=effects), outcomes.take(new))
        if part.smoother.name == "ep" and not (effects or dynamics.moving_states.any()):
            return ByPeriod(query.take(slice(None), int(period.min())), part.settled_state())
        if is_known and not (effects or extra):
            return GivenRows(query, KnownRows(known, part.is_corrected, part.smoothed))
        both = System(
            dynamics,
            row_equation.concatenate([known.rows, query.rows], [0, 0]),
            known.outcomes.then([query.outcomes]),
        )
        smoothed = (
            None if part.smoother.name == "ep" else smoothers.smooth(both, *part.smoother, True)
        )
        return GivenRows(query, KnownRows(both, part.is_corrected, smoothed))

    def _units(self, query: System) -> Array:
        if self._unit is not None:
            return pd.factorize(self._unit)[0]
        if len({each.group for each in self._inference.span.description.varying}) == 1:
            return pd.factorize(query.rows.effects[0].member)[0]
        return np.full(query.nobs, -1)

    def _periods(
        self, new: Sample, lacks_time: bool, when: Any, index: pd.Index | None
    ) -> tuple[Array | None, pd.Index | None]:
        """Return the rows' periods and times. Where those do not matter, they follow the sample.

        None stands for periods that the sample lacks, between its own.
        """
        inference, count = self._inference, len(new)
        whole, line = inference.history.whole, inference.specification.timeline(inference.history)
        own = whole.sample.labels if line is None else line.labels(True)
        times = None if line is None or lacks_time else pd.Index(new.tables["time"])
        if line is None and when is not None:
            times = own.comparable(
                labels.as_index(when if tables.is_table(when) else [when] * count)
            )
        has_moving_effects = any(each.moves for each in whole.system.rows.effects)
        if not (averages.has_moving_states(inference) or has_moving_effects):
            later = np.arange(count) if times is None else pd.factorize(times, sort=True)[0]
            return whole.system.nperiods + later, times
        if times is None and line is None and index is not None:
            says_when = count == whole.nobs or not labels.is_default(index)
            times = own.comparable(index) if says_when else None
        if times is None:
            raise DataError("The states move, so each row needs its time. Pass them as time=.")
        if (period := own.index.get_indexer(times)).min() < 0:
            is_lost = (
                period < 0 if line is None else (times < own.index[0]) | (times > own.index[-1])
            )
            if not is_lost.any():
                return None, times
            absent = times[int(is_lost.argmax())]
            raise DataError(
                f"The sample has no period {absent}. predict_at is for its own "
                f"times, from {own.index[0]} to {own.index[-1]}. For later ones use forecast()."
            )
        return period, times

    def _regressors(self, new: Sample, rows: Any) -> Any:
        """Return the whole history's and then the rows', whose lags are their own."""
        specification = self._inference.specification
        old = specification.regressors(self._inference.history.whole.sample)
        if old is None:
            return None
        names = list(specification.lags.names) if specification.lags else []
        has_lags = names and isinstance(rows, pd.DataFrame) and set(names) <= set(rows)
        own = specification.regressors(new, rows[names].to_numpy(float) if has_lags else None)
        formula = specification.call.formula
        if formula and isinstance(rows, pd.DataFrame) and isinstance(own, pd.DataFrame):
            lags = {x for code in formula.in_time for x in (code, *formula_terms.inner_lags(code))}
            columns = {code: f"_lag_{k}" for k, code in enumerate(sorted(lags & set(rows)))}
            data = new["exog"].assign(**{x: rows[code].array for code, x in columns.items()})
            design = formula_steps.reading(formula, columns).design(new.replacing("exog", data))
            own[design.columns] = design.to_numpy()
        return tables.stack([old, own])


def _require_only_data(inference: Inference) -> None:
    specification, history = inference.specification, inference.history
    continuation.require_none_stranded(specification.set_by_row)
    if not (
        history.sample.labels.timed
        or specification.is_local(history, inference.estimates.params)
        or (specification.call.formula and specification.call.formula.in_time)
    ):
        raise SpecificationError(
            "The model's matrices depend on a row's position, so they are unknown for other rows. "
            "Make what depends on it a regressor, or use get_margins()."
        )


def _broadcast(rows: Any, time: Any) -> Any:
    """Return rows as a table. A single one serves for each of several times."""
    if rows is None:
        return None
    is_row = isinstance(rows, pd.Series) and rows.index.inferred_type == "string"
    is_one = is_row or tables.is_one_row(rows)
    table = pd.DataFrame([dict(rows)]) if is_one else tables.as_table("rows", rows)
    if isinstance(table, pd.DataFrame) and len(table) == 1 and tables.is_table(time):
        return table.take(np.zeros(len(time), int)).reset_index(drop=True)
    return table


def _kinds(inference: Inference, given: Any, absent: set[str], new: Sample) -> list[str]:
    """Return what becomes of each set of random effects. Without labels they are averaged over."""
    groups = [each.group for each in inference.span.description.varying]
    if not isinstance(given, Mapping):
        given = dict.fromkeys(groups, check_choice("random_effects", given, _KINDS))
    for group, kind in given.items():
        pick("group", group, groups)
        check_choice("random_effects", kind, _KINDS)
    if "unit" in absent:
        absent = absent | {new.tables["unit"].name}
    is_labelled = [absent.isdisjoint([group, *group.split(":")]) for group in groups]
    kinds = [given.get(group, "own") for group in groups]
    return [
        "average" if x == "own" and not y else x for x, y in zip(kinds, is_labelled, strict=True)
    ]


def _as_asked(new: Effects, known: Effects, kind: str) -> Effects:
    """To average over them, each label is a newcomer's."""
    if kind == "average":
        member = pd.factorize(new.member)[0]
        first = pd.Series(new.age).groupby(member).transform("min").to_numpy()
        return replace(new, member=known.count + member, age=new.age - first)
    return replace(new, loadings=0 * new.loadings) if kind == "zero" else new
