"""The distribution of the first state, from statsmodels' initialisations and the paper's."""

from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tsa.statespace.initialization import Initialization

from ssprobit.core.checks import check_covariance
from ssprobit.core.dynamics import Dynamics, StepSlopes
from ssprobit.core.system import STATE_MATRICES
from ssprobit.core.uneven_steps import Steps, over_steps, over_steps_gradient
from ssprobit.data import tables
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import stacks
from ssprobit.runtime.options import check_choice, listed
from ssprobit.runtime.types import Array

_CURE = (
    "Give the states a proper prior with initialize_presample(mean, cov) or "
    "initialize_known(mean, cov), or use initialize_stationary() for a stationary process."
)
_ONE_UNIT = Steps(np.ones(1), np.zeros(1, np.uint32))

KEYWORDS = (
    *("initialization", "initial_state", "initial_state_cov", "constant", "stationary_cov"),
    *("initial_variance", "approximate_diffuse_variance"),
)


def from_keywords(kwargs: dict[str, Any], size: int) -> Initialization | None:
    """Take statsmodels' keywords out of `kwargs`, and return the initialisation that they say."""
    given = {name: kwargs.pop(name) for name in KEYWORDS if name in kwargs}
    start = given.pop("initialization", None)
    if "initial_variance" in given:  # statsmodels keeps it for initialize_approximate_diffuse()
        kwargs["initial_variance"] = given.pop("initial_variance")
    if isinstance(start, str):
        check_choice(
            "initialization", start, ("known", "stationary", "approximate_diffuse", "diffuse")
        )
        options = {}
        if start == "known":
            for name, alias in (
                ("constant", "initial_state"),
                ("stationary_cov", "initial_state_cov"),
            ):
                if name not in given and alias not in given:
                    raise SpecificationError(f'initialization="known" needs {alias}=.')
                options[name] = given.pop(name if name in given else alias)
        if start == "approximate_diffuse":
            name = "approximate_diffuse_variance"
            options[name] = given.pop(name, kwargs.get("initial_variance", 1e6))
        start = Initialization(size, start, **options)
    if given:
        raise SpecificationError(
            f'{listed(given)} has no effect without initialization="known", or '
            '"approximate_diffuse" for a variance. Add that, or leave it out.'
        )
    if start is not None and getattr(start, "k_states", None) != size:
        raise SpecificationError(
            f"initialization must be a name or an Initialization of {size} states."
        )
    return start


class Presample(Initialization):
    """A known distribution of θ_0, pushed through the first slice on every evaluation."""

    def __init__(self, mean: Array, cov: Array, lead: float = 1.0) -> None:
        super().__init__(len(mean), "known", constant=mean, stationary_cov=cov)
        self.lead = lead  # the units of time from θ_0 to the first period
        self.presample = mean, cov

    def set(self, *args: Any, **kwargs: Any) -> None:
        self._refuse_change()
        super().set(*args, **kwargs)

    def unset(self, index: Any) -> None:
        self._refuse_change()

    def clear(self) -> None:
        self._refuse_change()

    def _refuse_change(self) -> None:
        if hasattr(self, "presample"):
            raise SpecificationError(
                "A presample prior cannot be changed in place. Call initialize_presample again, "
                "or assign a new Initialization to model.initialization."
            )

    def __call__(self, index: Any = None, model: Any = None, **kwargs: Any) -> Any:
        if model is not None:
            timed = hasattr(model, "nperiods")
            ends = (getattr(model, name)[..., -1 if timed else 0] for name in STATE_MATRICES)
            unit = Dynamics.by_period([each[None] for each in ends], 1, *self.presample)
            self.constant, self.stationary_cov = pushed(unit, timed, self.lead)
        return self.constant, np.zeros_like(self.stationary_cov), self.stationary_cov


class OwnStart(Presample):
    """A ready-made model's first state, which follows its parameters until a user replaces it."""


def pushed(unit: Dynamics, timed: bool, lead: float) -> tuple[Array, Array]:
    """Return the first state's moments, where those of `unit` are θ_0's, so many units earlier."""
    if not lead:
        return unit.initial_mean, unit.initial_cov
    step = over_steps(*_first_step(unit, timed, lead))
    mean, cov = step.advance(0, unit.initial_mean, unit.initial_cov)
    return mean, (cov + cov.T) / 2


def pushed_gradient(
    unit: Dynamics, timed: bool, lead: float, by_mean: Array, by_cov: Array, dense: bool
) -> tuple[StepSlopes, Array, Array]:
    """Carry a gradient back through `pushed`: to the step of one unit, and to θ_0's moments."""
    if not lead:
        return StepSlopes(*np.zeros((3, 1, 1))), by_mean, by_cov
    first = _first_step(unit, timed, lead)
    transition = stacks.square(over_steps(*first).transition[0])
    spread = by_cov.dot(transition)
    by_transition = by_mean[:, None] * unit.initial_mean + 2 * spread.dot(unit.initial_cov)
    slopes = StepSlopes(by_transition[None], by_mean[None], by_cov[None])
    if lead != 1:
        slopes = over_steps_gradient(*first, slopes if dense else slopes.diagonals()).dense()
    return slopes, by_mean.dot(transition), transition.T.dot(spread)


def _first_step(unit: Dynamics, timed: bool, lead: float) -> tuple[Dynamics, Steps]:
    if unit.kinds > 1:
        t = unit.nperiods - 1 if timed else 0  # the step after the last period is one unit
        unit = unit.between(t, t + 1)
    return unit, _ONE_UNIT if lead == 1 else Steps(np.array([lead]), _ONE_UNIT.kind)


def known_and_stationary(
    start: Initialization, matrices: Mapping[str, Array]
) -> tuple[Array, Array, list[slice]]:
    """Split an initialisation into its constant moments and its stationary states."""
    still = {name: np.zeros((*matrices[name].shape[1:], 1)) for name in STATE_MATRICES}
    return *first_state(_Matrices(initialization=start, **still)), list(_stationary_blocks(start))


class _Matrices(SimpleNamespace):
    """Stands in for statsmodels' representation, where an initialisation looks for the matrices."""

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        return getattr(self, key[0])[key[1:]]


def _stationary_blocks(start: Initialization, first: int = 0) -> Iterator[slice]:
    if start.initialization_type == "stationary":
        yield slice(first, first + start.k_states)
    elif start.initialization_type is None:
        for states, block in start.blocks.items():
            yield from _stationary_blocks(block, first + int(states[0]))


def prior_moments(mean: ArrayLike, cov: ArrayLike, names: Sequence[str]) -> tuple[Array, Array]:
    """Expand a prior given by scalars, vectors or a matrix, and check it. Labels are matched."""
    mean, cov = by_name("The prior mean", mean, names), by_name("The prior covariance", cov, names)
    size = len(names)
    if mean.shape not in ((), (size,)) or not np.isfinite(mean).all():
        raise SpecificationError(
            f"The prior mean must be a finite scalar or {size} values, one for each state, "
            f"not {mean.tolist()}."
        )
    if cov.shape not in ((), (size,), (size, size)):
        raise SpecificationError(
            f"The prior covariance must be a scalar, {size} variances or a {size} by {size} "
            f"matrix. It has shape {cov.shape}."
        )
    cov = cov if cov.ndim == 2 else np.diag(np.full(size, cov))
    check_covariance("The prior covariance", cov[None])
    return np.full(size, mean), cov


def by_name(what: str, values: Any, names: Sequence[str]) -> Array:
    """Return values for the states in their own order, matching any labels."""
    values = pd.Series(values) if isinstance(values, Mapping) else values
    if not tables.is_pandas(values) or not any(isinstance(label, str) for label in values.index):
        return np.array(values, dtype=float)
    for labels in values.axes:
        if sorted(map(str, labels)) != sorted(names):
            raise SpecificationError(
                f"{what} is labelled {listed(labels)}, but the states are "
                f"{listed(names)}. Use those names, or pass an array."
            )
    return values.to_numpy(float)[np.ix_(*(x.map(str).get_indexer(names) for x in values.axes))]


def first_state(ssm: Any) -> tuple[Array, Array]:
    """Return the mean and covariance of the first state, at the current matrices."""
    if not isinstance(ssm.initialization, Initialization):
        raise SpecificationError(f"The model has no initialization. {_CURE}")
    if ssm.initialization.initialization_type == "stationary" and len(ssm.transition) == 1:
        rate, shocks = ssm.transition[0, 0, 0], ssm.selection[0, :, 0]
        if abs(rate) < 1 - 1e-10:  # statsmodels' general solution would take most of a small fit
            variance = shocks @ ssm.state_cov[..., 0] @ shocks / (1 - rate**2)
            return ssm.state_intercept[:, 0] / (1 - rate), np.array([[variance]])
    try:
        mean, diffuse, cov = ssm.initialization(model=ssm)
    except ValueError as error:
        raise SpecificationError(f"The initialization failed: {error} {_CURE}") from error
    if diffuse.any():
        raise SpecificationError(
            "A diffuse initialization is not available: under a flat prior the posterior of a "
            f"probit can be improper. {_CURE}"
        )
    if not np.isfinite(mean).all():
        raise SpecificationError("The initial state mean contains NaN or infinity.")
    check_covariance("The initial state covariance", cov[None])
    return np.array(mean, dtype=float), (cov + cov.T) / 2


def describe(initialization: Any) -> dict[str, Any] | None:
    """Return an initialisation as plain values."""
    if not isinstance(initialization, Initialization):
        return None
    if isinstance(initialization, Presample):
        return {
            "presample": [each.tolist() for each in initialization.presample],
            "lead": initialization.lead,
        }
    blocks = initialization.blocks.items()
    return {
        "k_states": initialization.k_states,
        "type": initialization.initialization_type,
        "constant": initialization.constant.tolist(),
        "cov": initialization.stationary_cov.tolist(),
        "variance": initialization.approximate_diffuse_variance,
        "blocks": [(int(at[0]), int(at[-1]) + 1, describe(block)) for at, block in blocks],
    }


def restore(description: dict[str, Any] | None) -> Any:
    """Undo `describe`."""
    if description is None:
        return None
    if "presample" in description:
        mean, cov = map(np.array, description["presample"])
        return Presample(mean, cov, description["lead"])
    initialization = Initialization(description["k_states"])
    initialization.initialization_type = description["type"]
    initialization.constant = np.array(description["constant"])
    initialization.stationary_cov = np.array(description["cov"])
    initialization.approximate_diffuse_variance = description["variance"]
    for start, stop, block in description["blocks"]:
        initialization.set((start, stop), restore(block))
    return initialization
