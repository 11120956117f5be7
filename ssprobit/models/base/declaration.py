"""The declarative half of a model: its data, its matrices, and copies of it."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.data import handle_data
from statsmodels.tsa.statespace.mlemodel import MLEModel

from ssprobit import system as systems
from ssprobit.data import outcomes, regressors, serialization, tables
from ssprobit.data import sample as samples
from ssprobit.data.formula import Formula
from ssprobit.data.sample import Sample
from ssprobit.data.types import Data, Params
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.models.base import initialization
from ssprobit.models.rebuilding import blueprint, edits, intake
from ssprobit.models.rebuilding.blueprint import Blueprint
from ssprobit.runtime import covariance
from ssprobit.runtime.options import check_options, listed
from ssprobit.runtime.types import Array
from ssprobit.system import MATRICES, System

Value = TypeVar("Value")
Model = TypeVar("Model", bound="Declaration")

_STATE_SPACE_OPTIONS = (
    *MATRICES,
    *("k_posdef", "initialization", "initial_variance", "loglikelihood_burn"),
    *("initial_state", "initial_state_cov", "constant", "stationary_cov"),
    "approximate_diffuse_variance",
)


class Declaration(MLEModel):
    """An `MLEModel` of binary data that can freeze its matrices into a `System`."""

    exog: Any
    _blueprint: Blueprint
    _sample: Sample
    _params: Array | None = None  # of the last update

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        model = super().__new__(cls)
        model._call = args, kwargs
        return model

    def __init__(
        self,
        endog: Data,
        k_states: int,
        exog: Data | None = None,
        dates: Any = None,
        freq: Any = None,
        *,
        event: Any = None,
        missing: str = "none",
        **kwargs: Any,
    ) -> None:
        check_options("the model", kwargs, _STATE_SPACE_OPTIONS)
        if missing != "none":
            raise DataError(
                f"missing={missing!r} is not available, since dropping rows would shift time. "
                "Leave it out: a NaN outcome is a time step without an update."
            )
        call = self.__dict__.pop("_call", None)
        rebuilt = "_blueprint" in vars(self)
        if rebuilt:
            event, freq = None if self._blueprint.coded else event, None
        clean, codings = samples.read(endog, exog, event, dates, freq)
        if rebuilt and len(clean) == len(self._sample):
            clean = replace(clean, labels=self._sample.labels)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about indexes that statsmodels cannot forecast from
            super().__init__(clean["endog"], k_states, clean.get("exog"), **kwargs)
        if self.exog is not None:
            self.exog = self.exog.reshape(self.nobs, -1)
        self._exog_names = [] if self.exog is None else regressors.names(clean.tables["exog"])
        self.k_exog = 0 if self.exog is None else self.exog.shape[1]
        if "obs_cov" not in kwargs:
            self["obs_cov"] = np.eye(self.k_endog)
        self._sign = systems.signs(self.endog)
        if not rebuilt:
            arguments, passed = blueprint.by_name(type(self), *call), {"endog": endog, "exog": exog}
            self._blueprint, self._sample = blueprint.capture(
                self, arguments, passed, clean, codings
            )

    def initialize_presample(self, mean: ArrayLike, cov: ArrayLike) -> None:
        """Put the prior on θ_0, the state one step before the sample, as the paper does.

        It is pushed through the first slice of the state equation at every evaluation.

        Parameters
        ----------
        mean : float or array_like
            A scalar, or one value for each state.
        cov : float or array_like
            A variance, one variance for each state, or a covariance matrix.
        """
        moments = initialization.prior_moments(mean, cov, self.k_states)
        self.ssm.initialization = initialization.Presample(*moments)

    def update(self, params: Params, *args: Any, **kwargs: Any) -> Array:
        """Return the full vector of constrained parameters, for a subclass to put in its matrices.

        The arguments are those of `MLEModel.update`.
        """
        params = super().update(params, *args, **kwargs)
        self._params = np.array(params)
        return params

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

    def __getstate__(self) -> dict[str, Any]:
        state = {"blueprint": self._blueprint.as_dict(), "sample": self._current_sample()}
        return serialization.pack({**state, "edits": self._edits(), "params": self._params})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = serialization.unpack(state)
        Blueprint.from_dict(type(self), state["blueprint"]).build(state["sample"], into=self)
        edits.apply(state["edits"], self, slice(None))
        if state["params"] is not None:
            self.update(state["params"], transformed=True, includes_fixed=True)

    @classmethod
    def _from_formula(cls, text: str, data: Any, kwargs: dict[str, Any]) -> Any:
        formula = Formula.capture(text, data)
        frame = formula.training
        model = cls(formula.outcome(frame), exog=formula.design(frame), **kwargs)
        if model._blueprint.slots.get("exog") != "exog":
            raise ValueError(f"The formula {text!r} has no terms on its right side.")
        model._blueprint = replace(model._blueprint, formula=formula)
        model._sample = model._sample.replacing("exog", frame)
        return model

    def _clone_from_init_kwds(self, endog: Any, **kwargs: Any) -> Any:
        data = {name: kwargs.pop(name) for name in {"exog", *self._sample.tables} & set(kwargs)}
        plan = replace(self._blueprint, arguments={**self._blueprint.arguments, **kwargs})
        if "event" in kwargs:
            codings = outcomes.codings_for(tables.as_table("endog", endog), kwargs["event"])
            plan = replace(plan, codings=codings)
        sample = intake.unrelated_rows(plan, self._sample, {"endog": endog, **data})
        if plan.preamble is not None:
            lost = len(plan.preamble)
            plan, sample = replace(plan, preamble=sample.rows(0, lost)), sample.rows(lost)
        return self._rebuilt(plan, sample, self._edits())

    @staticmethod
    def _rebuilt(plan: Blueprint, sample: Sample, changes: Any, rows: slice | None = None) -> Any:
        """Build a complete model on other rows, or on some of the original `rows`."""
        if rows is None and (stranded := edits.time_varying(changes)):
            raise SpecificationError(
                f"{listed(stranded)} varies over time and was set outside the constructor, so it "
                "is unknown for other data. Set it in the __init__ of a subclass."
            )
        model = plan.build(sample)
        if "endog" not in plan.slots and not np.array_equal(
            model._sign.ravel(), systems.signs(np.asarray(sample.tables["endog"])).ravel()
        ):
            raise SpecificationError(
                f"{plan.cls.__name__} cannot be built on other data, because the outcomes are not "
                "an argument of its constructor. Make them its first argument."
            )
        edits.apply(changes, model, rows)
        return model

    def _edits(self) -> dict[str, Any]:
        return edits.find(self, self._blueprint.build(self._sample))

    def _current_sample(self) -> Sample:
        """Return the sample, with any outcomes that were changed in place."""
        if not self._blueprint.coded or np.array_equal(systems.signs(self.endog), self._sign):
            return self._sample
        endog = tables.shaped_like(self._sample.tables["endog"], self.endog.copy())
        return self._sample.replacing("endog", endog)

    def _handle_data(
        self, endog: Any, exog: Any, missing: str, hasconst: Any, **kwargs: Any
    ) -> Any:
        return handle_data(endog, exog, "none", False)  # the search for a constant refuses NaN

    def _headline_states(self) -> list[str]:
        """Name the states that summaries and plots show: not those that only store lags."""
        return list(self.state_names)

    def _components(self) -> dict[str, Array]:
        """Return the combinations of states that `plot_components` draws."""
        weights = dict(zip(self.state_names, np.eye(self.k_states), strict=True))
        return {name: weights[name] for name in self._headline_states()}

    def _first_sample(self, name: str, default: Callable[[], Value]) -> Value:
        """Return a default that depends on the data, as the model's first sample set it."""
        settings = self._blueprint.settings
        if name not in settings:
            settings[name] = default()
        return settings[name]

    def _detached(self: Model) -> Model:
        """Return a copy that later changes to this model do not reach."""
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self), endog=self.endog.copy(), ssm=copy.copy(self.ssm))
        twin.ssm.initialization = copy.copy(self.ssm.initialization)
        twin._has_fixed_params, twin._fixed_params = False, None
        twin._own_matrices()
        return twin

    def _own_matrices(self) -> None:
        """Replace each matrix by a float copy, so that `update` changes nobody else's array."""
        stored = self.ssm.__dict__
        for name in MATRICES:
            matrix = stored[f"_{name}"]
            stored[f"_{name}"] = matrix.astype(complex if matrix.dtype.kind == "c" else float)

    @property
    def _fixed(self) -> dict[str, float]:
        """The values that `fix_params` holds, by name."""
        return self._fixed_params if self._has_fixed_params else {}

    def _full_params(self, params: Any, transformed: bool, includes_fixed: bool) -> Array:
        """Check a user's parameters, and return the full constrained vector."""
        names = list(self.param_names)
        fixed = {} if includes_fixed else self._fixed
        expected = [name for name in names if name not in fixed]
        if hasattr(params, "keys") and (
            isinstance(params, dict) or set(params.keys()) <= set(names)
        ):
            if set(expected) - set(params.keys()) or set(params.keys()) - set(names):
                raise ValueError(
                    f"params must name {listed(expected)}, not {listed(params.keys())}."
                )
            params = [params[name] for name in expected]
        values = np.array([] if params is None else params, ndmin=1)
        if values.dtype.kind == "c":
            raise ValueError("params must be real: the probit likelihood has no complex step.")
        values = values.astype(float)
        undeclared = not names and type(self).update is not Declaration.update
        if values.ndim != 1 or not (len(values) == len(expected) or undeclared):
            raise ValueError(
                f"params has shape {values.shape}, but the model has {len(expected)} parameters"
                + (
                    f": {listed(expected)}. Pass a value for each, or use fit()."
                    if expected
                    else "."
                )
            )
        if not np.isfinite(values).all():
            raise SpecificationError(f"params contains NaN or infinity: {values.tolist()}.")
        return np.array(self.handle_params(values, transformed, includes_fixed), dtype=float)

    def _matrices_at(self, params: Array) -> dict[str, Array]:
        """Update the model, and return copies of its matrices with time first."""
        self._own_matrices()
        self.update(params.copy(), transformed=True, includes_fixed=True)
        self._params = params.copy()
        return {name: systems.time_first(name, getattr(self.ssm, name)) for name in MATRICES}

    def _system_at(self, params: Array) -> System:
        """Update the model and freeze it. On an error the model stays as it was."""
        before = dict(vars(self.ssm)), self._params
        try:
            matrices, sign = self._matrices_at(params), systems.signs(self.endog)
            systems.check_matrices(matrices, sign)
            mean, cov = initialization.first_state(self.ssm)
        except Exception:
            self.ssm.__dict__.update(before[0])
            self._params = before[1]
            raise
        return System(sign=sign, initial_mean=mean, initial_cov=cov, **matrices)

    def _checked_system(self, params: Array) -> System:
        """Like `_system_at`, with the checks that need making only once for a user's call."""
        if (
            np.count_nonzero(systems.signs(self.endog)) + np.isnan(self.endog).sum()
            < self.endog.size
        ):
            raise DataError("endog was changed, and is no longer binary. Use 0, 1 and NaN.")
        system = self._system_at(params)
        unused = ~system.selection.any(axis=(0, 1)) & covariance.diagonal(system.state_cov).any(
            axis=0
        )
        if unused.any():
            warn(
                f"Column {unused.argmax()} of selection is all zeros, so that shock's variance in "
                "state_cov has no effect. statsmodels starts selection at zero: fill it in.",
                SpecificationWarning,
            )
        return system
