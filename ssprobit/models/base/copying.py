"""Other ways to a model than its constructor: formulas, clones, copies and pickles."""

import copy
import threading
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ssprobit.data import kinds, labels, outcomes, tables
from ssprobit.data.categories import Categories
from ssprobit.data.dates import Spelling
from ssprobit.data.formulas.formula import Formula
from ssprobit.data.sample import EXTRAS, RESERVED, as_column, complete_rows
from ssprobit.data.sides import SIDES
from ssprobit.data.types import Data, Frame
from ssprobit.exceptions import DataError, collecting
from ssprobit.formats import serialization
from ssprobit.models.base import bar_terms, time_terms
from ssprobit.models.base.declaration import Declaration
from ssprobit.models.replay import edits
from ssprobit.models.replay.constructing import construct
from ssprobit.models.replay.rebuilder import Rebuilder
from ssprobit.runtime.options import pick
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.new_rows import intake

Model = TypeVar("Model", bound="Copying")

_PRIOR_ARGUMENTS = ("prior_mean", "prior_cov", "initialization")


class _FormulaText:
    """The formula that a model was built from. As in statsmodels, other models have none."""

    # Unlike a property, this lets a subclass set an attribute of its own by that name.
    def __get__(self, model: Any, owner: type) -> Any:
        if model is None:
            return self
        if model._call.formula is None:
            raise AttributeError("The model was not built by from_formula, and has no formula.")
        return model._call.formula.text


class Copying(Declaration, built_in=True):
    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Frame,
        subset: Any = None,
        *,
        eval_env: Any = None,
        **kwargs: Any,
    ) -> Model:
        """Build a model whose constructor takes `endog` and `exog` from a patsy formula.

        No row is dropped, unless ``missing="drop"``. Forecasts and updates take the original
        columns as `exog`, and apply the transforms and categories of this sample to them.

        Parameters
        ----------
        formula : str
            For example ``"up ~ center(growth) + C(quarter)"``. Bar terms, as in
            ``"default ~ leverage + (1 | firm)"``, are `RandomEffects`.
        data : DataFrame
            From pandas, polars or Arrow, with the columns that the formula names.
        subset : array_like, optional
            The rows to use, as for ``data.loc``.
        eval_env : int, mapping or EvalEnvironment, optional
            Where the formula's other names are found: so many frames above the caller's, or with
            -1 nowhere.
        **kwargs
            Other arguments of the constructor. `dates`, `time`, `trials`, `offset`, `weights`,
            `unit`, `groups`, `first`, `second` and the limits of a `Censored` may name columns
            or levels of the index, which new rows then bring with them. A side of several players
            is a list of columns.
        """
        if not isinstance(formula, str):
            raise TypeError(
                'formula is one string. Several series share a right side, as in "a + b ~ x".'
            )
        if kwargs.get("missing") == "drop" and cls._IS_BUILT_IN:
            return cls._without_missing(formula, data, subset, eval_env, kwargs)
        if isinstance(dates := kwargs.get("dates"), str):
            frame = tables.with_levels(tables.as_table("data", data))
            pick("column for dates:", dates, list(frame))
            data = frame.set_index(kwargs.pop("dates"), drop=False)
        elif dates is not None and subset is None:
            frame = tables.as_table("data", data)
            data = frame.set_axis(labels.from_argument(kwargs.pop("dates"), len(frame)))
        if kwargs.get("kinds") is not None:
            kwargs["kinds"], limits = kinds.separate(kwargs["kinds"])
            kwargs.update(limits)
        frame = tables.as_table("data", data) if kwargs.keys() & EXTRAS else pd.DataFrame()
        frame = tables.with_levels(frame)
        names = [
            x for x in EXTRAS if x != "groups" and cls._takes_as_column(x, kwargs.get(x), frame)
        ]
        columns: dict[str, Any] = {
            x: kwargs[x] for x in names if _names_columns(x, kwargs.get(x), frame)
        }
        given = [x for x in names if tables.is_table(kwargs.get(x)) or x in columns]
        for name in given:
            if isinstance(columns.get(name), tuple | pd.Index):
                columns[name] = list(columns[name])
            for column in np.atleast_1d(columns.get(name, [])).tolist():
                pick(f"column for {name}:", column, list(frame))
            values = frame[columns[name]] if name in columns else kwargs[name]
            if subset is not None:
                values = pd.Series(as_column(name, values, len(frame)), frame.index).loc[subset]
            kwargs[name] = values
        if isinstance(dates, str):
            columns["dates"] = dates
        captured = Formula.capture(formula, data, subset, eval_env, "time" not in given)
        if "weights" in given:
            captured = captured.weighted(tables.as_table("weights", kwargs["weights"]))
        # A user's prior and a subclass's parameters are for the columns as patsy makes them.
        is_ours = cls._IS_BUILT_IN and all(kwargs.get(x) is None for x in _PRIOR_ARGUMENTS)
        if is_ours and cls._has_own_intercept(kwargs):
            captured = captured.changed(has_intercept=False)
        model = cls._from_formula(captured, data, subset, columns, kwargs)
        seen = captured.changed(is_seen=model._inputs.seen.seen.any(axis=1))
        if is_ours and seen.rebased:
            with collecting():  # the same warnings again
                model = cls._from_formula(seen, data, subset, columns, kwargs)
        frame = pd.DataFrame(tables.as_table("data", data)).copy(deep=False)
        if not (own := model._sample.labels).only_name:  # the formula has read the index by now
            own = replace(own, spelling=Spelling.of(frame.index, own.index))
            model._sample = replace(model._sample, labels=own)
        assert model._call.formula is not None
        time_terms.check(model._call.formula, model._inputs)
        if kwargs.get("first_outcome") is None:
            bar_terms.refuse_lag_within_members(model._call.formula, columns.get("unit"))
        model.data.frame = frame if subset is None else frame.loc[subset]  # which is never saved
        return model

    formula = _FormulaText()

    def clone(self: Model, endog: Data, exog: Data | None = None, **kwargs: Any) -> Model:
        """Return the same model on other data. Default priors stay as this sample set them.

        Parameters
        ----------
        endog, exog : array_like
            The data. Columns are matched by name.
        **kwargs
            Arguments of the constructor to change.
        """
        return self._clone_from_init_kwds(endog, exog=exog, **kwargs)

    def __copy__(self: Model) -> Model:
        twin = self._detached()
        for name in self._constant_matrices():
            twin.ssm.__dict__[f"_{name}"] = getattr(twin.ssm, name).copy()  # to be written to
        twin.exog = copy.copy(self.exog)
        twin._has_fixed_params = self._has_fixed_params
        twin._fixed_params = dict(self._fixed) or None
        return twin

    def __deepcopy__(self: Model, memo: dict[int, Any]) -> Model:
        twin = memo[id(self)] = self._blank_instance()
        with self._lock:
            memo[id(self._lock)] = threading.RLock()
            for unchanging in (self._call, self._sample):
                memo[id(unchanging)] = unchanging
            twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = {"blueprint": self._call.as_dict(), "sample": self._current_sample()}
        changes = Rebuilder(self, own_clone=False).edits
        return serialization.pack({**state, "edits": changes, "params": self._params})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = serialization.unpack(state, type(self))
        call = ConstructorCall.from_dict(type(self), state["blueprint"])
        construct(call, state["sample"], into=self)
        edits.apply(state["edits"], self, slice(None))
        if state["params"] is not None:
            self.update(state["params"], transformed=True, includes_fixed=True)

    @classmethod
    def _without_missing(
        cls: type[Model],
        formula: str,
        data: Frame,
        subset: Any,
        eval_env: Any,
        kwargs: dict[str, Any],
    ) -> Model:
        """Build the model of the rows that have every value that it uses."""
        frame = tables.with_levels(pd.DataFrame(tables.as_table("data", data)))
        captured = Formula.capture(formula, data, None, eval_env, False)
        named = [*(x for bar in captured.bars for x in bar.columns), *map(kwargs.get, EXTRAS)]
        used = [frame[x] for x in named if isinstance(x, str) and x in frame]
        used += [x for x in named if tables.is_pandas(x) or isinstance(x, np.ndarray)]
        is_kept = complete_rows([captured.training, *used])
        if subset is not None:
            is_kept &= np.isin(
                np.arange(len(frame)), pd.Series(range(len(frame)), frame.index).loc[subset]
            )
        others = {name: value for name, value in kwargs.items() if name != "missing"}
        model = cls.from_formula(formula, data, is_kept, eval_env=eval_env, **others)
        model._check_dropping(bool(captured.in_time))
        return model

    @classmethod
    def _has_own_intercept(cls, kwargs: dict[str, Any]) -> bool:
        """Whether these arguments give the model a level, which a formula's intercept repeats."""
        return False

    @classmethod
    def _takes_as_column(cls, name: str, value: Any, frame: pd.DataFrame) -> bool:
        """A subclass may mean something else by a name that is not reserved."""
        if cls._IS_BUILT_IN or name in RESERVED:
            return True
        return value in frame if isinstance(value, str) else np.shape(value) == (len(frame),)

    @classmethod
    def _from_formula(
        cls: type[Model],
        formula: Formula,
        data: Frame,
        subset: Any,
        columns: dict[str, Any],
        kwargs: dict[str, Any],
    ) -> Model:
        if "exog" in kwargs:
            raise TypeError("The formula makes exog. Leave that argument out.")
        frame, kwargs = formula.training, dict(kwargs)
        if cls._TAKES_EFFECTS:
            columns = columns | bar_terms.add_groups(
                kwargs, formula, data, subset, columns.get("unit")
            )
        elif formula.bars:
            raise bar_terms.refusal(cls.__name__)
        formula = time_terms.timed(formula, kwargs, cls._IS_BUILT_IN)
        time_terms.check_units(formula)
        bar_terms.add_effects(kwargs, formula)
        endog, kwargs = formula.outcome(frame), {"exog": formula.own_design(), **kwargs}
        model = cls.__new__(cls, endog, **kwargs)
        model._missing_lags = formula.missing_lags(kwargs["exog"])
        cls.__init__(model, endog, **kwargs)
        if model._call.slots.get("exog") != "exog" and (kwargs["exog"].size or cls._NEEDS_TERMS):
            raise ValueError(f"The formula {formula.text!r} has no terms on its right side.")
        slots = {**model._call.slots, "exog": "exog"}
        arguments = {name: x for name, x in model._call.arguments.items() if name != "exog"}
        model._call = replace(
            model._call, arguments=arguments, slots=slots, formula=formula, extra_columns=columns
        )
        model._sample = model._sample.replacing("exog", frame)
        return model

    def _clone_from_init_kwds(self, endog: Any, **kwargs: Any) -> Any:
        call = self._call
        if "kinds" in kwargs and (
            self._IS_BUILT_IN or kinds.marks(call.codings, kinds.Number).any()
        ):
            raise DataError("kinds sets the parameters and the priors. Build that model anew.")
        extras = EXTRAS if self._IS_BUILT_IN else call.extra_names
        keys = {"exog", *extras, *call.slots, *call.slots.values()} & set(kwargs)
        data = {"endog": endog, **{key: kwargs.pop(key) for key in keys}}
        dates, freq = kwargs.pop(call.dates_slot or "dates", None), kwargs.pop("freq", None)
        call = replace(call, arguments={**call.arguments, **kwargs})
        if "event" in kwargs:
            codings = outcomes.codings_for(tables.as_table("endog", endog), kwargs["event"])
            call = replace(call, codings=codings)
        if kwargs.get("categories") is not None:
            call = replace(call, codings=[Categories.of(endog, kwargs["categories"])])
        sample, call = intake.unrelated_rows(call, self._sample, data, dates, freq)
        if call.preamble is not None:
            lost = len(call.preamble)
            call, sample = replace(call, preamble=sample.rows(0, lost)), sample.rows(lost)
        return Rebuilder(self, own_clone=False).complete(sample, call)


def _names_columns(name: str, value: Any, frame: pd.DataFrame) -> bool:
    """Whether an argument is a column's name or, for a side, a list of them."""
    if (
        name in SIDES
        and isinstance(value, list | tuple | pd.Index)
        and all(isinstance(x, str) for x in value)
    ):
        return len(value) != len(frame) or all(x in frame for x in value)
    return isinstance(value, str)
