"""Formulas that keep every row, and that can be applied to new rows and saved."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import dates, tables, zero_weights
from ssprobit.data.formulas import (
    formula_columns,
    formula_statistics,
    formula_terms,
    formula_time,
    formula_timing,
)
from ssprobit.data.formulas.formula_timing import Placer, Timing
from ssprobit.data.formulas.formula_transforms import is_patsys, transforms
from ssprobit.data.places import Places
from ssprobit.data.sample import Sample
from ssprobit.exceptions import BudgetError, DataError, SpecificationError, outside_caller
from ssprobit.runtime.types import Array


class Formula:
    """``outcome ~ terms``, with its transforms and categories learnt from `training`.

    `namespace` holds the names that the formula uses beside the columns, and `frames` those by
    which it calls the data as a whole. `is_counted` marks the rows that have some weight, which
    alone are used to centre, to scale and to place knots. A factor's reference is its first level
    among the rows that `is_seen` marks. Without `has_intercept` the design lacks that column, but
    is coded as if it had it. Terms that read other rows follow any `timing`.
    """

    def __init__(
        self,
        text: str,
        training: pd.DataFrame,
        namespace: dict[str, Any],
        frames: Sequence[str] = (),
        is_counted: Array | None = None,
        is_seen: Array | None = None,
        has_intercept: bool = True,
        timing: Sequence[Any] | None = None,
    ) -> None:
        self.timing = None if timing is None else Timing(*timing)
        self.is_counted, self.is_seen, self.has_intercept = is_counted, is_seen, has_intercept
        self.text, self.training, self.namespace, self.frames = text, training, namespace, frames
        self._sides = formula_terms.sides(text)
        self.rewritings: dict[str, str] = {}  # what is evaluated for each expression
        self.bars = self._sides.bars
        self.outcome_names = list(self._sides.left)

    @classmethod
    def capture(
        cls, text: str, data: Any, subset: Any = None, eval_env: Any = None, dated: bool = True
    ) -> "Formula":
        """Keep only the columns and the caller's variables that the formula mentions."""
        sides, frame = formula_terms.sides(text), pd.DataFrame(tables.as_table("data", data))
        codes, variables = sides.left + sides.right, _variables(eval_env)
        names = formula_terms.names(*codes)
        levels = tables.with_levels(frame)
        frame = levels[[x for x in levels if x in frame or (x in names and x not in variables)]]
        outer = {name: variables[name] for name in sorted(names - set(frame)) if name in variables}
        frames = [name for name, value in outer.items() if value is data]
        for name, value in list(outer.items()):
            if name in frames or is_patsys(name, value):
                del outer[name]
            elif isinstance(value, pd.Series | np.ndarray) and value.shape == (len(frame),):
                frame = frame.assign(**{name: outer.pop(name)})
        frame = frame if subset is None else frame.loc[subset]
        if not len(frame):
            raise DataError("data has no rows. A model needs at least one, though it may be NaN.")
        used = names | formula_terms.words(*codes)
        frame = frame[[label for label in frame if label in used]].copy()
        tables.named_columns("data", frame)
        formula = cls(
            text, frame.set_axis(dates.normalised(frame.index)) if dated else frame, outer, frames
        )
        formula_columns.check(sides.right, formula.training)
        return formula

    def trained_on(self, sample: Sample) -> "Formula":
        timing = self.timing and Timing.of(sample.tables, self.timing.time_unit)
        return self.changed(training=sample["exog"], timing=timing).weighted(sample.get("weights"))

    def weighted(self, weights: Any) -> "Formula":
        training = self.training
        is_uncounted = zero_weights.uncounted_rows(weights, len(training))
        training = zero_weights.without_impossible(training, is_uncounted)
        is_counted = ~is_uncounted if is_uncounted.any() else None
        is_seen = None if self.is_seen is None else ~is_uncounted
        return self.changed(training=training, is_counted=is_counted, is_seen=is_seen)

    def changed(self, **fields: Any) -> "Formula":
        return Formula(**self.as_dict() | fields)

    @cached_property
    def rebased(self) -> dict[Any, list[Any]]:
        """The order of the levels of each factor whose first level is in no row that is seen."""
        if self.is_seen is None or not self.is_seen.any():
            return {}
        data, orders = self._known(self.training), {}
        for label in self._plain_factors:
            levels = pd.Categorical(data[label])
            codes = levels.codes[self.is_seen & (levels.codes >= 0)]
            if len(codes) and (first := codes.min()):
                order = levels.categories.tolist()
                orders[label] = [order.pop(first), *order]
        return orders

    @property
    def _plain_factors(self) -> list[Any]:
        """The columns that enter only as dummies, with no contrasts of the user's."""

        def is_plain(code: str, label: Any) -> bool:
            if formula_terms.bare_column(code) == label:
                return self.training[label].dtype.kind == "O"
            return formula_terms.factor_column(code) == label and "," not in code

        return [
            label
            for label in self.regressor_columns
            if all(is_plain(x, label) for x in self._sides.right if label in self.columns_in(x))
        ]

    @property
    def outcome_columns(self) -> list[Any]:
        """The columns that the outcome is made from."""
        return self.columns_in(*self._sides.left)

    @property
    def regressor_columns(self) -> list[Any]:
        return self.columns_in(*self._sides.right)

    @property
    def terms(self) -> dict[str, str]:
        """The name of the term of each column of the design."""
        info = self._info
        return {
            x: term for term, at in info.term_name_slices.items() for x in info.column_names[at]
        }

    @cached_property
    def lagged(self) -> Array:
        """Marks the columns of the design that read the outcome."""
        marks = np.zeros(len(self._info.column_names), dtype=bool)
        outcome = set(self.outcome_columns)
        for term, where in self._info.term_slices.items():
            marks[where] = not outcome.isdisjoint(self.columns_in(*_codes(term)))
        return marks

    @property
    def lags_within(self) -> list[Any]:
        """The columns in the expressions that read the outcome, such as those they group by."""
        return self.columns_in(*self.lags_of_outcome)

    @property
    def lags_of_outcome(self) -> list[str]:
        outcome = set(self.outcome_columns)
        return [x for x in self._sides.right if outcome & {*self.columns_in(x)}]

    @cached_property
    def only_lagged_columns(self) -> list[Any]:
        """The columns that enter through lags alone, so that a forecast may not need them."""
        now = [code for code in self._sides.right if not formula_terms.reads_other_rows(code)]
        return [x for x in self.regressor_columns if x not in self.columns_in(*now)]

    @property
    def shifted(self) -> list[str]:
        """The expressions on the right that read earlier rows."""
        return [code for code in self._sides.right if formula_terms.reads_other_rows(code)]

    @property
    def in_time(self) -> list[str]:
        """The expressions on the right that read other rows in their order."""
        return [x for x in self._sides.right if formula_time.rewritten(x, self._columns) != x]

    @property
    def calls(self) -> list[str]:
        """The expressions on the right that apply some function to the columns."""
        return [x for x in self._sides.right if formula_terms.has_call(x) and self.columns_in(x)]

    @cached_property
    def own_places(self) -> Places:
        return self._places(self.timing.tables if self.timing else {}, len(self.training))

    def places_of_terms(self) -> list[Places]:
        """Return the places of the first sample's rows, for each way that terms group them."""
        bound = self._bound(self._known(self.training), self.own_places)
        for code in self.in_time:
            self._value_of(self.rewritten(code), bound)
        return [each.places for each in bound[formula_time.NAME].grids.values()]

    def value_on(self, code: str, rows: Array) -> Array | None:
        """Evaluate an expression on some of the first sample's rows alone, if it can be."""
        bound = self._bound(self._known(self.training.take(rows)), self.own_places.take(rows))
        try:
            found = np.asarray(self._value_of(self.rewritten(code), bound))
        except Exception:  # whatever a user's code makes of those rows
            return None
        return found if found.shape[:1] == rows.shape else None

    def missing_lags(self, design: pd.DataFrame) -> Array | None:
        """Mark the rows of a design whose lags, of the outcome or of a regressor, are unknown."""
        marks = self.lagged | self._is_shifted
        return np.isnan(design.to_numpy()[:, marks]).any(axis=1) if marks.any() else None

    def shifted_regressors(self, sample: Sample) -> pd.DataFrame:
        """Return the design's columns that read earlier rows, but not the outcome."""
        return self.design(sample).loc[:, self._is_shifted & ~self.lagged]

    @property
    def _is_shifted(self) -> Array:
        marks = np.zeros(len(self._info.column_names), dtype=bool)
        for term, where in self._info.term_slices.items():
            marks[where] = formula_terms.reads_other_rows(*_codes(term))
        return marks

    def categories(self, column: Any) -> list[Any] | None:
        """Return a column's values in the formula's order, if the formula makes dummies of it."""
        for factor, info in self._info.factor_infos.items():
            if info.type == "categorical" and self.columns_in(factor.name()) == [column]:
                values = self.training[column].dropna().unique().tolist()
                if set(values) <= set(info.categories):
                    return sorted(values, key=info.categories.index)
        return None

    @property
    def transformed(self) -> list[str]:
        """The expressions on the right that do something to the columns."""
        plain = formula_terms.bare_column, formula_terms.factor_column
        return [x for x in self._sides.right if self.columns_in(x) and not any(f(x) for f in plain)]

    def transforms(self, column: Any) -> bool:
        return column in self.columns_in(*self.transformed)

    def value(self, code: str, sample: Sample | None) -> Any:
        """Evaluate an expression on a sample or on the first. One column is a Series."""
        if sample is None:
            return self.value_with(code, self.training)
        return self.value_with(code, sample["exog"], self._places(sample.tables, len(sample)))

    def value_with(self, code: str, data: pd.DataFrame, places: Places | None = None) -> Any:
        """Like `value`, for other data, which by default are in the first sample's places."""
        bound = self._bound(self._known(data), places or self.own_places)
        found = self._value_of(self.rewritten(code), bound)
        return pd.Series(found) if np.ndim(found) == 1 else found

    def columns_of(self, terms: str) -> list[list[str]]:
        """Return the design's columns for each of some terms, which a bar gives random slopes."""
        info, found = self._info, []
        own = {frozenset(_codes(term)): where for term, where in info.term_slices.items()}
        for term in formula_terms.sides(f"y ~ 0 + {terms}").terms.rhs_termlist if terms else ():
            if (where := own.get(frozenset(_codes(term)))) is None:
                raise SpecificationError(
                    f"A random slope varies about a coefficient, and {term.name()!r} is no term "
                    "of the formula outside the bars. Add it there."
                )
            found.append(info.column_names[where])
        return found

    def outcome(self, data: pd.DataFrame) -> Any:
        """Evaluate the left side, which has a term for each series."""
        series = [self._outcome(code, data) for code in self.outcome_names]
        return series[0] if len(series) == 1 else pd.concat(series, axis=1)

    def design(self, sample: Sample) -> pd.DataFrame:
        """Evaluate the right side, with NaN in each term whose variables are missing."""
        return self._design(sample["exog"], self._places(sample.tables, len(sample)))

    def own_design(self) -> pd.DataFrame:
        return self._design(self.training, self.own_places)

    def _design(self, data: pd.DataFrame, places: Places) -> pd.DataFrame:
        plain, info = self._known(data).astype(dict.fromkeys(self.rebased, object)), self._info
        bound = self._bound(plain, places)
        values = np.hstack(
            [np.empty((len(data), 0)), *(self._evaluate(x, plain, bound) for x in self._by_term)]
        )
        values[self._depends_on_the_future(plain, places, values)] = np.nan
        values[self._hides_missing_lags(bound, values.shape)] = np.nan
        return pd.DataFrame(values, data.index, info.column_names)

    @cached_property
    def _by_term(self) -> list[Any]:
        """Each term's own design, since patsy drops the whole row where one is missing."""
        return [self._info.subset([term]) for term in self._info.terms]

    def as_dict(self) -> dict[str, Any]:
        names = "text", "training", "namespace", "frames", "is_counted", "is_seen", "has_intercept"
        return {name: vars(self)[name] for name in names} | {
            "timing": self.timing and tuple(self.timing)
        }

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out patsy's design, which cannot be pickled and is learnt again when needed."""
        return type(self), tuple(self.as_dict().values())

    def _known(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return plain columns, in which a category that only uncounted rows have is missing."""
        data = formula_columns.plain(data)
        for label, levels in self._uncounted_levels.items():
            column = data[label]
            if isinstance(column.dtype, pd.CategoricalDtype):
                data[label] = column.cat.remove_categories(
                    column.cat.categories.intersection(levels)
                )
            else:
                data[label] = column.astype(object).where(~column.isin(levels), None)
        return data

    @cached_property
    def _uncounted_levels(self) -> dict[Any, list[Any]]:
        if self.is_counted is None or self.is_counted.all() or not self.is_counted.any():
            return {}
        factors = set(map(formula_terms.factor_column, self._sides.right))
        found = {}
        for label in self.regressor_columns:
            column = self.training[label]
            if column.dtype.kind == "O" or label in factors:
                others = column[~column.isin(column[self.is_counted])].dropna().unique()
                if len(others):
                    found[label] = list(others)
        return found

    def _depends_on_the_future(self, data: pd.DataFrame, places: Places, design: Array) -> Array:
        """Mark entries that read past a column's last known value, which `fillna` would hide."""
        marks = np.zeros(design.shape, dtype=bool)
        outcomes = set(self.outcome_columns) & set(self.regressor_columns)
        for label in outcomes | set(self.columns_in(*self.shifted)):
            future = places.clock > places.clock[data[label].notna()].max(initial=-np.inf)
            seen = self.training[label].dropna().unique() if future.any() else []
            is_number = self.training[label].dtype.kind in "iuf" and len(seen)
            for value in (min(seen), max(seen)) if is_number else seen[:2]:
                filled = data.copy()
                filled[label] = data[label].where(~future, value).infer_objects()
                other = self._evaluate(self._info, filled, self._bound(filled, places))
                marks |= (other != design) & ~np.isnan(other)
        return marks

    def _hides_missing_lags(self, bound: dict[Any, Any], shape: tuple[int, ...]) -> Array:
        """Mark entries whose lag is missing, though a comparison such as ``lag < 0`` is False."""
        marks = np.zeros(shape, dtype=bool)
        for term, where in self._info.term_slices.items():
            for lag in formula_terms.inner_lags(*_codes(term)):
                marks[np.ravel(pd.isna(self._value_of(self.rewritten(lag), bound))), where] = True
        return marks

    def _value_of(self, code: str, bound: dict[Any, Any]) -> Any:
        import patsy

        unchanged = dict.fromkeys("CI", lambda values, *_, **__: values)
        helpers = {
            **vars(patsy.builtins),
            **transforms(None),
            **unchanged,
            "Q": bound.__getitem__,
            "np": np,
        }
        return patsy.EvalEnvironment([bound, self._learnt_names, self.namespace, helpers]).eval(
            code
        )

    def _places(self, given: Mapping[str, Any], count: int) -> Places:
        return formula_timing.in_order(count) if self.timing is None else self._placer(given)

    @cached_property
    def _placer(self) -> Placer:
        assert self.timing is not None
        return Placer(self.timing)

    @cached_property
    def _columns(self) -> frozenset[str]:
        return frozenset([*self.training, *self.frames])

    @cached_property
    def _statistics(self) -> formula_statistics.Statistics:
        def on_training(code: str) -> Any:
            bound = self._bound(self._known(self.training), self.own_places)
            return self._value_of(formula_time.rewritten(code, self._columns), bound)

        return formula_statistics.Statistics(on_training, self._columns)

    @property
    def _learnt_names(self) -> dict[str, Any]:
        return {formula_statistics.NAME: self._statistics.values}

    def rewritten(self, code: str) -> str:
        """Return an expression with its statistics learnt, and with its rows placed in time."""
        if code not in self.rewritings:
            frozen = self._statistics.frozen(code)
            self.rewritings[code] = formula_time.rewritten(frozen, self._columns)
        return self.rewritings[code]

    def _term(self, term: Any) -> Any:
        """Return a term that keeps its name, and is evaluated as it is rewritten."""
        import patsy

        factors = [patsy.EvalFactor(self.rewritten(x.code), x.origin) for x in term.factors]
        for factor, written in zip(factors, term.factors, strict=True):
            factor.name = written.name
        return patsy.Term(factors)

    def _outcome(self, code: str, data: pd.DataFrame) -> pd.Series:
        """Evaluate one series. It is missing wherever one of its columns is."""
        try:
            values = self._value_of(code, self._bound(data, formula_timing.in_order(len(data))))
            ordered = getattr(getattr(values, "dtype", None), "ordered", False)
            values = pd.Categorical(values) if ordered else np.asarray(values, dtype=object)
            series = pd.Series(values, data.index, name=code)
        except Exception as error:
            raise self._failure(f"Cannot evaluate the outcome {code!r}", error, data) from error
        return series.where(data[self.columns_in(code)].notna().all(axis=1))

    def columns_in(self, *codes: str) -> list[Any]:
        used = formula_terms.mentions(*codes)
        return [label for label in self.training if label in used]

    def _bound(self, data: pd.DataFrame, places: Places) -> dict[Any, Any]:
        rows = formula_time.Rows(data, places, self.timing is not None)
        return {**dict.fromkeys(self.frames, data), **dict(data.items()), formula_time.NAME: rows}

    def _evaluate(self, info: Any, data: pd.DataFrame, bound: dict[Any, Any]) -> Array:
        import patsy

        if not info.factor_infos:
            return np.ones((len(data), len(info.column_names)))
        missing = _recording_action()
        try:
            (kept,) = patsy.build_design_matrices([info], bound, missing)
        except patsy.PatsyError as error:
            raise self._failure(f"Cannot apply the formula {self.text!r}", error, data) from error
        if len(missing.rows) != len(data):
            raise DataError(
                f"The formula {self.text!r} gives {len(missing.rows)} rows for data that has "
                f"{len(data)}. Make every variable that it uses a column of the data."
            )
        values = np.full((len(data), kept.shape[1]), np.nan)
        values[~missing.rows] = kept
        return values

    @cached_property
    def _info(self) -> Any:
        import patsy

        environment = patsy.EvalEnvironment(
            [self._learnt_names, self.namespace, transforms(self.is_counted), {"np": np}]
        )
        data = self._known(self.training)
        for label, order in self.rebased.items():
            data[label] = pd.Categorical(data[label].astype(object), order)
        try:
            terms = [[*map(self._term, self._sides.terms.rhs_termlist)]]
            chunk = [self._bound(data, self.own_places)]
            info = patsy.design_matrix_builders(terms, lambda: iter(chunk), environment)[0]
        except patsy.PatsyError as error:
            raise self._failure(
                f"Cannot evaluate the formula {self.text!r}", error, data
            ) from error
        return info if self.has_intercept else info.subset([x for x in info.terms if x.factors])

    def _failure(self, what: str, error: Exception, data: pd.DataFrame) -> Exception:
        if isinstance(error.__cause__, DataError | SpecificationError | BudgetError):
            return error.__cause__
        complaints = filter(
            None, (formula_columns.spoilt_numbers(column) for _, column in data.items())
        )
        return DataError(f"{what}: {error} {next(complaints, '')}".strip())


def _codes(term: Any) -> tuple[str, ...]:
    """Return a term's expressions as they were written."""
    return tuple(factor.name() for factor in term.factors)


def _variables(eval_env: Any) -> Mapping[str, Any]:
    """Return the names that a formula may use, by statsmodels' convention for `eval_env`."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return eval_env.namespace
    if not isinstance(eval_env, int | None):
        raise TypeError("eval_env must be a number of frames, a mapping or an EvalEnvironment.")
    if eval_env == -1:
        return {}
    caller = outside_caller()[0]
    for _ in range(eval_env or 0):
        caller = caller.f_back or caller
    return {**caller.f_globals, **caller.f_locals}


def _recording_action() -> Any:
    """Return patsy's rule for missing values, which notes in `rows` those that it drops."""
    import patsy

    action = patsy.NAAction()
    drop = action.handle_NA

    def record(values: Any, missing: Any, origins: Any) -> Any:
        action.rows = np.any(missing, axis=0)
        return drop(values, missing, origins)

    action.handle_NA = record
    return action
