"""Formulas that keep every row, and that can be applied to new rows and saved."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import dates, formula_terms, regressors, spelling, tables, zero_weights
from ssprobit.data.formula_transforms import is_patsys, transforms
from ssprobit.exceptions import DataError, SpecificationError, outside_caller
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_MOST_NUMERIC_CATEGORIES, _MOST_TEXT_CATEGORIES = 10, 30
_BOXED_FLOATS = ("floating", "mixed-integer-float", "decimal")


class Formula:
    """``outcome ~ terms``, with its transforms and categories learnt from `training`.

    `namespace` holds the names that the formula uses beside the columns, and `frames` those by
    which it calls the data as a whole. `is_counted` marks the rows that have some weight, which
    alone are used to centre, to scale and to place knots. A factor's reference is its first level
    among the rows that `is_seen` marks. Without `has_intercept` the design lacks that column, but
    is coded as if it had it.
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
    ) -> None:
        self.is_counted, self.is_seen, self.has_intercept = is_counted, is_seen, has_intercept
        self.text, self.training, self.namespace, self.frames = text, training, namespace, frames
        self._sides = formula_terms.sides(text)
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
        formula._refuse_accidental_categories()
        formula._check_factors()
        return formula

    def trained_on(self, training: pd.DataFrame, weights: Any = None) -> "Formula":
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
            marks[where] = not outcome.isdisjoint(self.columns_in(*(x.code for x in term.factors)))
        return marks

    @property
    def lags_within(self) -> list[Any]:
        """The columns in the expressions that read the outcome, such as those they group by."""
        outcome = set(self.outcome_columns)
        return self.columns_in(*(x for x in self._sides.right if outcome & {*self.columns_in(x)}))

    @cached_property
    def only_lagged_columns(self) -> list[Any]:
        """The columns that enter through lags alone, so that a forecast may not need them."""
        now = [code for code in self._sides.right if not formula_terms.reads_other_rows(code)]
        return [x for x in self.regressor_columns if x not in self.columns_in(*now)]

    @property
    def shifted(self) -> list[str]:
        """The expressions on the right that read earlier rows."""
        return [code for code in self._sides.right if formula_terms.reads_other_rows(code)]

    def missing_lags(self, design: pd.DataFrame) -> Array | None:
        """Mark the rows of a design whose lags, of the outcome or of a regressor, are unknown."""
        marks = self.lagged | self._is_shifted
        return np.isnan(design.to_numpy()[:, marks]).any(axis=1) if marks.any() else None

    def shifted_regressors(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the design's columns that read earlier rows, but not the outcome."""
        return self.design(data).loc[:, self._is_shifted & ~self.lagged]

    @property
    def _is_shifted(self) -> Array:
        marks = np.zeros(len(self._info.column_names), dtype=bool)
        for term, where in self._info.term_slices.items():
            marks[where] = formula_terms.reads_other_rows(*(x.code for x in term.factors))
        return marks

    def categories(self, column: Any) -> list[Any] | None:
        """Return a column's values in the formula's order, if the formula makes dummies of it."""
        for factor, info in self._info.factor_infos.items():
            if info.type == "categorical" and self.columns_in(factor.code) == [column]:
                values = self.training[column].dropna().unique().tolist()
                if set(values) <= set(info.categories):
                    return [each for each in info.categories if each in values]
        return None

    def terms_of(self, column: Any) -> list[tuple[tuple[str, ...], int]]:
        """Return the factors and the number of columns of each term that a column enters."""
        terms = [
            (tuple(x.code for x in term.factors), where)
            for term, where in self._info.term_slices.items()
        ]
        return [
            (codes, x.stop - x.start) for codes, x in terms if column in self.columns_in(*codes)
        ]

    def columns_of(self, terms: str) -> list[str]:
        """Return the design's columns for some terms, which a bar term gives random slopes."""
        info, found = self._info, []
        for term in formula_terms.sides(f"y ~ 0 + {terms}").terms.rhs_termlist if terms else ():
            if term not in info.term_slices:
                raise SpecificationError(
                    f"A random slope varies about a coefficient, and {term.name()!r} is no term "
                    "of the formula outside the bars. Add it there."
                )
            found += info.column_names[info.term_slices[term]]
        return found

    def outcome(self, data: pd.DataFrame) -> Any:
        """Evaluate the left side, which has a term for each series."""
        series = [self._outcome(code, data) for code in self.outcome_names]
        return series[0] if len(series) == 1 else pd.concat(series, axis=1)

    def design(self, data: pd.DataFrame) -> pd.DataFrame:
        """Evaluate the right side, with NaN in each term whose variables are missing."""
        plain, info = self._known(data).astype(dict.fromkeys(self.rebased, object)), self._info
        values = self._evaluate(info, plain)
        if np.isnan(values).any():  # patsy drops the whole row, which hides the culprit
            values = np.hstack([self._evaluate(info.subset([x]), plain) for x in info.term_names])
        values[self._depends_on_the_future(plain, values)] = np.nan
        values[self._hides_missing_lags(plain, values.shape)] = np.nan
        return pd.DataFrame(values, data.index, info.column_names)

    def as_dict(self) -> dict[str, Any]:
        names = "text", "training", "namespace", "frames", "is_counted", "is_seen", "has_intercept"
        return {name: vars(self)[name] for name in names}

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out patsy's design, which cannot be pickled and is learnt again when needed."""
        return type(self), tuple(self.as_dict().values())

    def _known(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return plain columns, in which a category that only uncounted rows have is missing."""
        data = _plain_columns(data)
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

    def _depends_on_the_future(self, data: pd.DataFrame, design: Array) -> Array:
        """Mark entries that read past a column's last known value, which `fillna` would hide."""
        marks = np.zeros(design.shape, dtype=bool)
        outcomes = set(self.outcome_columns) & set(self.regressor_columns)
        for label in outcomes | set(self.columns_in(*self.shifted)):
            future = ~np.logical_or.accumulate(data[label].notna().to_numpy()[::-1])[::-1]
            seen = self.training[label].dropna().unique() if future.any() else []
            is_number = self.training[label].dtype.kind in "iuf" and len(seen)
            for value in (min(seen), max(seen)) if is_number else seen[:2]:
                filled = data.copy()
                filled[label] = data[label].where(~future, value).infer_objects()
                other = self._evaluate(self._info, filled)
                marks |= (other != design) & ~np.isnan(other)
        return marks

    def _hides_missing_lags(self, data: pd.DataFrame, shape: tuple[int, ...]) -> Array:
        """Mark entries whose lag is missing, though a comparison such as ``lag < 0`` is False."""
        marks = np.zeros(shape, dtype=bool)
        for term, where in self._info.term_slices.items():
            for lag in formula_terms.inner_lags(*(factor.code for factor in term.factors)):
                marks[np.ravel(pd.isna(self._value_of(lag, data))), where] = True
        return marks

    def _value_of(self, code: str, data: pd.DataFrame) -> Any:
        import patsy

        unchanged = dict.fromkeys("CI", lambda values, *_, **__: values)
        helpers = {**vars(patsy.builtins), **unchanged, "Q": data.__getitem__, "np": np}
        return patsy.EvalEnvironment([self._bound(data), self.namespace, helpers]).eval(code)

    def _outcome(self, code: str, data: pd.DataFrame) -> pd.Series:
        """Evaluate one series. It is missing wherever one of its columns is."""
        try:
            values = self._value_of(code, data)
            ordered = getattr(getattr(values, "dtype", None), "ordered", False)
            values = pd.Categorical(values) if ordered else np.asarray(values, dtype=object)
            series = pd.Series(values, data.index, name=code)
        except Exception as error:
            raise self._failure(f"Cannot evaluate the outcome {code!r}", error, data) from error
        return series.where(data[self.columns_in(code)].notna().all(axis=1))

    def columns_in(self, *codes: str) -> list[Any]:
        used = formula_terms.names(*codes) | formula_terms.words(*codes)
        return [label for label in self.training if label in used]

    def _bound(self, data: pd.DataFrame) -> dict[Any, Any]:
        return {**dict.fromkeys(self.frames, data), **dict(data.items())}

    def _evaluate(self, info: Any, data: pd.DataFrame) -> Array:
        import patsy

        if not info.factor_infos:
            return np.ones((len(data), len(info.column_names)))
        missing = _recording_action()
        try:
            (kept,) = patsy.build_design_matrices([info], self._bound(data), missing)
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
            [self.namespace, transforms(self.is_counted), {"np": np}]
        )
        data = self._known(self.training)
        for label, order in self.rebased.items():
            data[label] = pd.Categorical(data[label].astype(object), order)
        try:
            terms, chunk = [self._sides.terms.rhs_termlist], [self._bound(data)]
            info = patsy.design_matrix_builders(terms, lambda: iter(chunk), environment)[0]
        except patsy.PatsyError as error:
            raise self._failure(
                f"Cannot evaluate the formula {self.text!r}", error, data
            ) from error
        return info if self.has_intercept else info.subset([x for x in info.terms if x.factors])

    def _refuse_accidental_categories(self) -> None:
        """Text becomes dummies without C(), which is seldom meant of dates or of numbers."""
        for label in map(formula_terms.bare_column, self._sides.right):
            column = _plain_columns(self.training).get(label) if label else None
            if column is None or isinstance(column.dtype, pd.CategoricalDtype):
                continue
            if column.dtype.kind in "mM" or pd.api.types.infer_dtype(column) in ("date", "period"):
                raise DataError(
                    f"The column {label!r} holds dates, and each would get a dummy. Move them to "
                    "the index, or turn them into numbers."
                )
            if complaint := _spoilt_numbers(column):
                raise DataError(f"{complaint} If it is meant as categories, write C({label}).")

    def _check_factors(self) -> None:
        """Look at the columns that become dummies, before patsy builds their contrasts."""
        for code in self._sides.right:
            label = formula_terms.bare_column(code) or formula_terms.factor_column(code)
            column = self.training.get(label) if label else None
            if column is None or (column.dtype.kind in "biuf" and not code.startswith("C(")):
                continue
            levels = column.dropna().unique()
            cure = f"Each level of {label!r} would be one. Group them, or leave it out."
            check_limit("states", len(levels), cure)
            check_memory(
                4.0 * len(levels) * len(column), f"The dummies of {label!r}", "Group its levels."
            )
            spelling.warn_of_near_duplicates(f"The column {label!r}", levels)

    def _failure(self, what: str, error: Exception, data: pd.DataFrame) -> DataError:
        complaints = filter(None, (_spoilt_numbers(column) for _, column in data.items()))
        return DataError(f"{what}: {error} {next(complaints, '')}".strip())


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


def _spoilt_numbers(column: pd.Series) -> str:
    """Describe a column of text that looks like numbers, or like labels of the rows."""
    if column.dtype != object or pd.api.types.infer_dtype(column) == "boolean":
        return ""
    counts = column.value_counts()
    numeric = np.array([regressors.is_number(value) for value in counts.index], dtype=bool)
    stray = 0 < counts[~numeric].sum() <= max(1, 0.02 * len(column)) < counts[numeric].sum()
    many = len(counts) > max(_MOST_TEXT_CATEGORIES, len(column) / 2)
    if not (stray or many or numeric.sum() > max(_MOST_NUMERIC_CATEGORIES, len(column) / 10)):
        return ""
    culprits = counts.index if numeric.all() else counts.index[~numeric]
    position = int(column.isin(culprits).argmax())
    return (
        f"The column {column.name!r} is text, with {column.iloc[position]!r} at "
        f"{tables.row_name(column, position)}. To use it as numbers, correct such cells or set "
        "them to NaN, and apply pandas.to_numeric."
    )


def _plain_columns(data: pd.DataFrame) -> pd.DataFrame:
    """Replace the types that patsy cannot read, or would take for categories."""

    def plain(column: pd.Series) -> Any:
        if column.dtype == object and pd.api.types.infer_dtype(column) in _BOXED_FLOATS:
            return pd.to_numeric(column).to_numpy(float)
        if isinstance(column.dtype, np.dtype | pd.CategoricalDtype):
            return column
        if column.dtype.kind in "iuf":
            return column.to_numpy(float, na_value=np.nan)
        return (
            column
            if column.dtype.kind in "mM"
            else column.astype(object).where(column.notna(), None)
        )

    return pd.DataFrame({label: plain(column) for label, column in data.items()}, data.index)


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
