"""Formulas that keep every row, and that can be applied to new rows and saved."""

import ast
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.exceptions import DataError, outside_caller


class Formula:
    """``outcome ~ terms``, with its transforms and categories learnt from `training`.

    `namespace` holds the names that the formula uses beside the columns.
    """

    def __init__(self, text: str, training: pd.DataFrame, namespace: dict[str, Any]) -> None:
        self.text, self.training, self.namespace = text, training, namespace
        self._left, self._right = _sides(text)
        self.outcome_names = _codes(text, "lhs")

    @classmethod
    def capture(cls, text: str, data: Any) -> "Formula":
        """Keep only the columns and the caller's variables that the formula mentions."""
        _sides(text)
        data, caller = pd.DataFrame(data), outside_caller()[0]
        variables = {**caller.f_globals, **caller.f_locals}
        names, words = _mentions(text)
        outer = {name: variables[name] for name in names - set(data) if name in variables}
        for name, value in list(outer.items()):
            if isinstance(value, pd.Series | np.ndarray) and value.shape == (len(data),):
                data = data.assign(**{name: outer.pop(name)})
        return cls(text, data[[label for label in data if label in names | words]].copy(), outer)

    @property
    def outcome_columns(self) -> list[Any]:
        """The columns that the outcome is made from."""
        return self._columns_in(self._left)

    @property
    def regressor_columns(self) -> list[Any]:
        return self._columns_in(self._right)

    def outcome(self, data: pd.DataFrame) -> Any:
        """Evaluate the left side, which has a term for each series."""
        series = [self._outcome(code, data) for code in self.outcome_names]
        return series[0] if len(series) == 1 else pd.concat(series, axis=1)

    def design(self, data: pd.DataFrame) -> pd.DataFrame:
        """Evaluate the right side, with NaN in each term whose variables are missing."""
        plain, info = _plain_columns(data).reset_index(drop=True), self._info
        design = self._evaluate(info, plain)
        if design.isna().any(axis=None):  # patsy drops the whole row, which hides the culprit
            terms = [self._evaluate(info.subset([name]), plain) for name in info.term_names]
            design = pd.concat(terms, axis=1)
        return design.set_axis(data.index)

    def as_dict(self) -> dict[str, Any]:
        return {"text": self.text, "training": self.training, "namespace": self.namespace}

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out patsy's design, which cannot be pickled and is learnt again when needed."""
        return type(self), (self.text, self.training, self.namespace)

    def _outcome(self, code: str, data: pd.DataFrame) -> pd.Series:
        """Evaluate one series. It is missing wherever one of its columns is."""
        columns = {str(label): column for label, column in data.items()}
        variables = {**self.namespace, **columns, "I": np.asarray, "Q": data.__getitem__}
        try:
            values = self._environment(variables).eval(code)
        except Exception as error:
            raise DataError(f"Cannot evaluate the outcome {code!r}: {error}") from error
        known = data[self._columns_in(code)].notna().all(axis=1)
        return pd.Series(np.asarray(values, dtype=object), data.index, name=code).where(known)

    def _columns_in(self, text: str) -> list[Any]:
        names, words = _mentions(text)
        return [label for label in self.training if label in names | words]

    def _evaluate(self, info: Any, data: pd.DataFrame) -> pd.DataFrame:
        import patsy

        try:
            (design,) = patsy.build_design_matrices([info], data, return_type="dataframe")
        except patsy.PatsyError as error:
            raise DataError(f"Cannot apply the formula {self.text!r}: {error}") from error
        return design.reindex(data.index)

    @cached_property
    def _info(self) -> Any:
        import patsy

        environment = self._environment({**_transforms(), **self.namespace})
        data = _plain_columns(self.training).reset_index(drop=True)
        for code in _codes(self.text, "rhs"):
            if code in data and data[code].dtype.kind in "mM":
                raise DataError(
                    f"The column {code!r} holds dates, and each would get a dummy. Move them to "
                    "the index, or turn them into numbers."
                )
        try:
            return patsy.dmatrix(self._right, data, environment).design_info
        except patsy.PatsyError as error:
            raise DataError(f"Cannot evaluate the formula {self.text!r}: {error}") from error

    @staticmethod
    def _environment(variables: dict[str, Any]) -> Any:
        import patsy

        return patsy.EvalEnvironment([variables, {"np": np}])


def _sides(text: str) -> tuple[str, str]:
    left, tilde, right = text.partition("~")
    if not (tilde and left.strip() and right.strip()):
        raise ValueError(f"The formula must have the form 'outcome ~ terms', not {text!r}.")
    return left.strip(), right.strip()


@cache
def _codes(text: str, side: str) -> list[str]:
    """Return the expressions on the "lhs" or the "rhs" of a formula."""
    import patsy

    try:
        terms = getattr(patsy.ModelDesc.from_formula(text), f"{side}_termlist")
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot read the formula: {error}") from error
    return [factor.code for term in terms for factor in term.factors]


def _mentions(text: str) -> tuple[set[str], set[str]]:
    """Return the names in a formula, and the quoted words, which Q() turns into names."""
    codes = _codes(text, "lhs") + _codes(text, "rhs")
    nodes = [node for code in codes for node in ast.walk(ast.parse(code))]
    words = {node.value for node in nodes if isinstance(node, ast.Constant)}
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    return names, {word for word in words if isinstance(word, str)}


def _plain_columns(data: pd.DataFrame) -> pd.DataFrame:
    """Replace the extension types that patsy cannot read."""

    def plain(column: pd.Series) -> Any:
        if isinstance(column.dtype, np.dtype | pd.CategoricalDtype):
            return column
        if column.dtype.kind in "iuf":
            return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
        return column.astype(object).where(column.notna(), None)

    return pd.DataFrame({label: plain(column) for label, column in data.items()}, data.index)


@cache
def _transforms() -> dict[str, Any]:
    """Return patsy's centring and scaling, changed so that one missing value spoils one row."""
    import patsy

    def skipping_missing(transform: Any) -> Any:
        class Skipping(transform.__patsy_stateful_transform__):
            def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
                super().memorize_chunk(x[np.asarray(pd.notna(x))], *args, **kwargs)

        return patsy.stateful_transform(Skipping)

    return {
        name: skipping_missing(getattr(patsy, name)) for name in ("center", "standardize", "scale")
    }
