"""The declarative half of a model: its data and its matrices."""

import copy
import inspect
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.data import handle_data
from statsmodels.tsa.statespace.mlemodel import MLEModel

from ssprobit.core import checks
from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import MATRICES, STATE_MATRICES, System
from ssprobit.data import kinds as measures
from ssprobit.data import labels, tables, timeline, zero_weights
from ssprobit.data import sample as samples
from ssprobit.data.categories import Categories
from ssprobit.data.sample import Sample
from ssprobit.data.types import Data, Params
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.models.base import periods
from ssprobit.models.replay import edits, roles
from ssprobit.models.replay.constructing import construct
from ssprobit.models.replay.replayed import Replayed
from ssprobit.models.replay.updated import Updated
from ssprobit.runtime import stacks
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import check_options, listed
from ssprobit.runtime.types import Array
from ssprobit.specification.components.block import NO_FIRST_VALUES, FirstValues
from ssprobit.specification.model import initialization, layout
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.model.design import Varying
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.model.parametric import Instance
from ssprobit.specification.model.specification import Description, Specification
from ssprobit.specification.parameters.gaps import Gap

Model = TypeVar("Model", bound="Declaration")

_WORTH_SHARING = 2**14  # entries of a matrix
_STATE_SPACE_OPTIONS = (*MATRICES, "k_posdef", "loglikelihood_burn", *initialization.KEYWORDS)


class Declaration(MLEModel):
    """An `MLEModel` of binary data that can freeze its matrices into a `System`."""

    # Attributes that the base classes keep, and that no copy needs to be told about.
    _INTERNAL = frozenset(
        """
        data k_constant endog ssm nobs k_states k_endog k_exog _data_attr _init_keys _init_kwargs
        _index _index_generated _index_none _index_int64 _index_dates _index_freq
        _index_inferred_freq _has_fixed_params _fixed_params _params_index _fixed_params_index
        _free_params_index _call _sample _params _lock _as_read nperiods time_steps categories
        _effects _shared
        """.split()  # noqa: SIM905
    )

    _IS_BUILT_IN = True  # and not a user's subclass
    _TAKES_EFFECTS = False
    _NEEDS_TERMS = True  # in a formula, which "y ~ 0" lacks
    _lag_names: Sequence[str] = ()  # of the regressors that a ready-made model makes of outcomes

    data_arguments: ClassVar[tuple[str, ...] | None] = None
    exog: Any
    _call: ConstructorCall
    _sample: Sample
    _params: Array | None = None  # of the last update
    _labels: dict[str, Any]  # a ready-made model's word to the constructor on sides, or on units
    _effects: Array | None = None  # their law, at the last update
    _missing_lags: Array | None  # a formula's word to the constructor on rows without their lags

    def __init_subclass__(cls, built_in: bool = False, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls._IS_BUILT_IN = built_in
        # `inspect` would show the signature of `__new__`, which only records the arguments.
        own = inspect.signature(cls.__init__)
        cls.__signature__ = own.replace(parameters=list(own.parameters.values())[1:])

    def __new__(cls: type[Model], *args: Any, **kwargs: Any) -> Model:
        model = super().__new__(cls)
        model._arguments = args, kwargs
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
        time: Any = None,
        time_unit: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        weights: Data | None = None,
        weight_type: str | None = None,
        kinds: Any = None,
        exposure: Data | None = None,
        link: str | None = None,
        ordered: bool = False,
        categories: Any = None,
        missing: str = "none",
        **kwargs: Any,
    ) -> None:
        declared, limits = measures.separate(kinds)
        if kinds is not None:  # limits by row come apart from it when a model is rebuilt
            limits.update({side: kwargs.pop(side) for side in measures.LIMITS if side in kwargs})
        if set(kwargs) - set(_STATE_SPACE_OPTIONS):
            check_options(type(self).__name__, kwargs, self._option_names(kwargs))
        if missing not in ("none", "drop")[: 1 + self._IS_BUILT_IN]:
            raise dropping_error(missing)
        given, known = self.__dict__.pop("_arguments", None), None
        if rebuilt := "_call" in vars(self):
            is_spelt = self._call.spelling is not None or not self._call.coded
            event, known = event if is_spelt else None, self._sample.labels
        self.categories: list[Any] | None = None
        if ordered or categories is not None:
            if event is not None:
                raise DataError("An ordered outcome has no one event. Leave event out.")
            event = self._categories_of(zero_weights.without_outcomes(endog, weights), categories)
            self.categories, self.cut_points = list(event), np.zeros(1) if len(event) == 2 else None
        missing_lags = self.__dict__.pop("_missing_lags", None)
        extras = {"time": time, "trials": trials, "offset": offset, "weights": weights}
        extras.update(limits, exposure=exposure)
        extras.update(self.__dict__.pop("_labels", {}))
        extras = {name: each for name, each in extras.items() if each is not None}
        check_limit("states", k_states, "Let rows share states, or leave some regressors out.")
        digits = not rebuilt and not timeline.is_number(time_unit)
        clean, codings = samples.read(
            endog,
            exog,
            event,
            dates,
            freq,
            known,
            extras,
            missing_lags,
            digits,
            declared,
            missing == "drop" and not rebuilt,
        )
        index_step = None
        if self._IS_BUILT_IN and not rebuilt and time is None:
            clean = samples.with_times_of_index(clean)
            if (time := clean.tables.get("time")) is not None:
                extras["time"], index_step = time, labels.monthly_step(clean.labels.index)
        if rebuilt:
            codings = measures.continued(codings, self._call.codings)
        passed = {"endog": endog, "exog": exog, "dates": dates, **extras, **kwargs}
        start = initialization.from_keywords(kwargs, k_states)
        by_period = {name: kwargs.pop(name) for name in STATE_MATRICES if name in kwargs}
        self._hold(clean, k_states, kwargs)
        self.ssm.initialization = start
        if not rebuilt:
            arguments = roles.by_name(type(self), *given)
            arguments.update({} if index_step is None else {"time": time})
            if kinds is not None and arguments.get("kinds") is kinds:
                arguments.update(kinds=declared, **limits)
            self._call, self._sample = roles.capture(self, arguments, passed, clean, codings)
            for name in extras.keys() & {"trials", "weights", "exposure"}:
                if not tables.is_table(extras[name]):
                    self._call.settings[name] = float(clean.tables[name].flat[0])
            if index_step is not None:
                self._call.settings["index_step"] = index_step
            if time is not None:
                self._call.settings["time_unit"] = timeline.own_unit(time, clean.tables["time"])
        inputs = Inputs.of(clean, codings, self._call, time_unit, weight_type, link)
        self._set_inputs(inputs.conditioned_on(missing_lags))
        for name, matrix in by_period.items():
            setattr(self.ssm, name, matrix)

    def _check_dropping(self, has_lags: bool) -> None:
        """Refuse to have dropped rows that are steps in time, or that others read."""
        raise dropping_error("drop")

    def _hold(self, clean: Sample, k_states: int, kwargs: dict[str, Any]) -> None:
        """Give statsmodels the data, and have it make room for the matrices."""
        endog, exog = (clean.get(name) for name in ("endog", "exog"))
        super().__init__(endog, k_states, exog, **kwargs)
        self._lock = threading.RLock()  # shared with detached copies, as inner objects are
        self._shared: dict[str, Array] = {}
        if self.exog is not None:
            # An array is a copy already, so statsmodels' own can go.
            self.exog = (exog if isinstance(exog, np.ndarray) else self.exog).reshape(self.nobs, -1)
        self.k_exog = 0 if self.exog is None else self.exog.shape[1]
        if "obs_cov" not in kwargs:
            self["obs_cov"] = np.eye(self.k_endog)

    def _set_inputs(self, inputs: Inputs) -> None:
        self._as_read = inputs
        self.nperiods, self.time_steps = inputs.nperiods, inputs.time_steps
        if inputs.timeline is not None:
            self.ssm.__class__, self.ssm.nperiods = periods.PeriodMatrices, self.nperiods

    @property
    def _inputs(self) -> Inputs:
        """The data, with any changes that a user has made to `endog` or `exog`."""
        read = self._as_read
        exog = self.exog if np.shape(self.exog) == read.exog.shape else read.exog
        return replace(read, endog=self.endog, exog=exog)

    def _categories_of(self, endog: Any, given: Any) -> Categories:
        """Return an ordered outcome's categories, which stay those of the first sample."""
        known = self._call.codings[0] if "_call" in vars(self) else None
        return known if isinstance(known, Categories) else Categories.of(endog, given)

    @property
    def state_names(self) -> list[str]:
        """The names of the states. One whose loading is a column of `exog` takes its name."""
        if hasattr(self, "_state_names"):
            return self._state_names
        names, design = [f"state.{j}" for j in range(self.k_states)], self.ssm.design
        if self.k_endog == 1 and design.shape[-1] == self.nobs:
            for name, column in zip(self._as_read.exog_names, self._as_read.exog.T, strict=True):
                same = [np.array_equal(each, column, equal_nan=True) for each in design[0]]
                free = [j for j in np.flatnonzero(same) if names[j] == f"state.{j}"]
                if free:
                    names[free[0]] = name
        return names

    def initialize_presample(self, mean: ArrayLike, cov: ArrayLike) -> None:
        """Put the prior on θ_0, the state one step before the sample.

        That is the timing of Fasano and Rebaudo (2021). The prior is pushed through the first slice
        of the state equation at every evaluation.

        Parameters
        ----------
        mean : float or array_like
            A scalar, or one value for each state.
        cov : float or array_like
            A variance, one variance for each state, or a covariance matrix.
        """
        labelled = any(
            hasattr(each, "keys") for each in (mean, cov)
        )  # the names may not be set yet
        moments = initialization.prior_moments(
            mean, cov, self.state_names if labelled else [""] * self.k_states
        )
        self.ssm.initialization = initialization.Presample(*moments)

    def update(self, params: Params, *args: Any, **kwargs: Any) -> Array:
        """Return the full vector of constrained parameters, for a subclass to put in its matrices.

        The arguments are those of `MLEModel.update`.
        """
        params = super().update(params, *args, **kwargs)
        self._params = np.array(params)
        return params

    @classmethod
    def _option_names(cls, refused: dict[str, Any]) -> list[str]:
        """Return the keywords of this class's constructor, and those that it hands on."""
        own = inspect.signature(cls.__init__).parameters.values()
        names = [each.name for each in own if each.default is not each.empty]
        names += [
            "exog",
            "dates",
            "freq",
            "event",
            "time_unit",
            "kinds",
            "exposure",
            "link",
            "weights",
            "weight_type",
            *samples.RESERVED,
        ]
        return [*(x for x in dict.fromkeys(names) if x not in refused), *_STATE_SPACE_OPTIONS]

    @classmethod
    def _overrides(cls, method: str) -> bool:
        """Whether a user's subclass has its own version of a method."""
        owner = next(each for each in cls.__mro__ if method in vars(each))
        return not (vars(owner).get("_IS_BUILT_IN") or owner in MLEModel.__mro__)

    def _init_dates(self, dates: Any = None, freq: Any = None) -> None:
        """Set what statsmodels would, without its warnings. Results use our own labels."""
        index = self.data.row_labels
        dated = getattr(index, "freq", None) is not None
        usable = dated or isinstance(index, pd.RangeIndex)
        self._index = index if usable else pd.RangeIndex(len(self.endog))
        self._index_generated = not usable
        self._index_none = index is None
        self._index_dates = dated
        self._index_freq = index.freq if dated else None
        self._index_int64 = self._index_inferred_freq = False
        self.data.dates, self.data.freq = (index, index.freqstr) if dated else (None, None)

    def _current_sample(self) -> Sample:
        """Return the sample, with any outcomes that were changed in place."""
        if not self._call.coded or self._endog_is_as_read():
            return self._sample
        endog = tables.shaped_like(self._sample.tables["endog"], self.endog.copy())
        return self._sample.replacing("endog", endog)

    def _endog_is_as_read(self) -> bool:
        read = np.asarray(self._sample.tables["endog"]).reshape(self.endog.shape)
        return _equal(self.endog, read)

    def _handle_data(
        self, endog: Any, exog: Any, missing: str, hasconst: Any, **kwargs: Any
    ) -> Any:
        return handle_data(endog, exog, "none", False)  # the search for a constant refuses NaN

    def _specification(self) -> Specification:
        """Freeze the model."""
        return Replayed(self)

    def _instance(self) -> Instance:
        """Return this very model, which evaluations then update."""
        return Updated(self)

    def _description(self) -> Description:
        return Description(
            type(self).__name__,
            self._series_names,
            self._call.codings,
            list(self.state_names),
            self._headline_states(),
            self._components(),
            self._shared_states(),
            self._overrides("loglike"),
            self.categories,
            self._gap(),
            self._varying_effects(),
            self._first_values(),
        )

    def _first_values(self) -> FirstValues:
        """A subclass's first state is part of its model."""
        return NO_FIRST_VALUES

    @property
    def _series_names(self) -> list[Any]:
        return self.endog_names if isinstance(self.endog_names, list) else [self.endog_names]

    def _headline_states(self) -> list[str]:
        """Name the states that summaries and plots show: not those that only store lags."""
        return list(self.state_names)

    def _components(self) -> dict[str, Array]:
        """Return the combinations of states that `plot_components` draws."""
        weights = dict(zip(self.state_names, np.eye(self.k_states), strict=True))
        return {name: weights[name] for name in self._headline_states()}

    def _shared_states(self) -> list[list[str]]:
        """Return the groups of states that have the same parameters."""
        return []

    def _gap(self) -> Gap:
        """Return the typical step of time, and the parameters known to depend on the unit."""
        return Gap()

    def _varying_effects(self) -> tuple[Varying, ...]:
        return ()

    def _blank_instance(self) -> Any:
        return object.__new__(type(self))

    def _detached(self: Model) -> Model:
        """Return a copy that later changes to this model do not reach."""
        twin = self._blank_instance()
        with self._lock:
            twin.__dict__.update(vars(self), endog=self.endog.copy(), ssm=copy.copy(self.ssm))
            for name in vars(self).keys() - self._INTERNAL:
                if name == "exog" and self._constant_matrices() and self._has_large_exog_as_read():
                    twin.exog = self._as_read.exog.view()
                    twin.exog.flags.writeable = False
                elif isinstance(value := vars(self)[name], np.ndarray | list | dict):
                    twin.__dict__[name] = copy.copy(value)
            twin._own_matrices(frozen=self._constant_matrices())
        twin.ssm.initialization = copy.copy(twin.ssm.initialization)
        twin._has_fixed_params, twin._fixed_params = False, None
        return twin

    def _has_large_exog_as_read(self) -> bool:
        read = self._as_read.exog
        return read.size > _WORTH_SHARING and _equal(np.asarray(self.exog), read)

    def _frozen(self, name: str) -> Array:
        """Return a read-only copy of a matrix, and the same one for as long as it is unchanged."""
        matrix, known = getattr(self.ssm, name), self._shared.get(name)
        if known is None or not _equal(known, matrix):
            known = self._shared[name] = layout.frozen(name, matrix)
        return known

    def _constant_matrices(self) -> tuple[str, ...]:
        """Name the matrices that `update` never writes, which copies and systems then share."""
        return ()

    def _own_matrices(self, frozen: tuple[str, ...] = ()) -> None:
        """Replace each matrix by a float copy, so that `update` changes nobody else's array."""
        stored = self.ssm.__dict__
        for name in MATRICES:
            if layout.is_frozen(matrix := stored[f"_{name}"]) and self._constant_matrices():
                continue
            if name in frozen and matrix.size > _WORTH_SHARING:
                stored[f"_{name}"] = self._frozen(name)
            else:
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
        with self._lock:
            self._own_matrices()
            self.update(params.copy(), transformed=True, includes_fixed=True)
            self._params = params.copy()
            stored = {name: getattr(self.ssm, name) for name in MATRICES}
            large = [x for x in self._constant_matrices() if stored[x].size > _WORTH_SHARING]
            stored.update({name: self._frozen(name) for name in large})
            found = {name: layout.time_first(name, matrix) for name, matrix in stored.items()}
            found.update({} if self._effects is None else {"effects": self._effects})
        return self._as_read.completed(found)

    def _outcomes(self) -> Outcomes:
        """Return the outcomes at the cut points and the dispersion of the last update."""
        own = (getattr(self, name, None) for name in ("cut_points", "dispersion"))
        return self._as_read.reading.outcomes(self.endog, *own)

    def _system_at(self, params: Array) -> System:
        """Update the model and freeze it. On an error the model stays as it was."""
        with self._lock:
            before = dict(vars(self.ssm)), self._params
            try:
                matrices, outcomes = self._matrices_at(params), self._outcomes()
                checks.check_matrices(matrices, outcomes, self.nperiods)
                unit = self._as_read.unit_dynamics(matrices, *initialization.first_state(self.ssm))
                dynamics = self._as_read.dynamics(unit)
            except BaseException:
                self.ssm.__dict__.update(before[0])
                self._params = before[1]
                raise
        return System(dynamics, self._as_read.rows(matrices), outcomes)

    def _check_changes(self, params: Array) -> None:
        """Refuse changes since construction that would be ignored, or that spoil the data."""
        self._as_read.reading.check(self.endog)
        if _equal(self._inputs.exog, self._as_read.exog):
            return
        with suppress(SpecificationError):
            twin, ours = construct(self._call, self._sample), self._detached()._matrices_at(params)
            theirs = twin._matrices_at(params)
            if not edits.same(twin.exog, self.exog) and edits.same(ours, theirs):
                raise DataError(
                    "exog was changed after the model was built, but the matrices had been made "
                    "from it by then. Build the model with the new values, or use clone()."
                )

    def _checked_system(self, params: Array) -> System:
        """Like `_system_at`, with the checks that need making only once for a user's call."""
        with self._lock:
            self._check_changes(params)
            system = self._system_at(params)
        self.data.param_names = list(self.param_names)  # where summary_col looks for them
        shaken = stacks.diagonals(system.dynamics.state_cov).any(axis=0)
        unused = shaken & ~system.dynamics.selection.any(axis=(0, 1))
        if unused.any():
            warn(
                f"Column {unused.argmax()} of selection is all zeros, so that shock's variance in "
                "state_cov has no effect. statsmodels starts selection at zero: fill it in.",
                SpecificationWarning,
            )
        return system


def dropping_error(missing: str) -> DataError:
    return DataError(
        f"missing={missing!r} is not available here, since dropping rows would shift time or lose "
        "lags. Leave it out: a NaN outcome is a time step without an update. Or pass time=."
    )


def _equal(first: Array, second: Array) -> bool:
    """Allowing for NaN is slow, and seldom needed."""
    return np.array_equal(first, second) or np.array_equal(first, second, equal_nan=True)
