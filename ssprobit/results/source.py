"""What results may ask of their model, whose layer lies above them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from ssprobit.core.outcomes.base import Events
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.data.formula import Formula
from ssprobit.data.history import History
from ssprobit.data.outcomes import Coding
from ssprobit.data.tables import Table
from ssprobit.data.timeline import Timeline
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.gaps import Gap
from ssprobit.exceptions import DataError
from ssprobit.inference.likelihoods import Evaluation
from ssprobit.inference.prediction.iterated import Feedback
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from ssprobit.models.base.mlemodel import ProbitMLEModel


@dataclass(frozen=True, eq=False)
class Description:
    """What a model and its parts are called."""

    name: str
    series: list[Any]
    codings: list[Coding]
    states: list[str]
    headline_states: list[str]  # without those that only store lags
    components: dict[str, Array]  # weights on the states
    shared: list[list[str]]  # groups of states on one scale
    own_likelihood: bool  # whether a subclass changes it
    categories: list[Any] | None  # of an ordered outcome
    gap: Gap


class Source(Protocol):
    """A model at the parameters of some results."""

    @property
    def description(self) -> Description: ...

    @property
    def burn(self) -> int: ...

    @property
    def formula(self) -> Formula | None: ...

    @property
    def regressor_columns(self) -> list[Any] | None: ...

    @property
    def reads_outcomes(self) -> bool: ...

    def saved(self) -> "SavedModel": ...
    def likelihood(self, system: System, estimates: Estimates) -> Evaluation: ...
    def covariance(self, estimates: Estimates) -> Array: ...
    def variances(self, estimates: Estimates) -> list[str]: ...
    def profile(self, estimates: Estimates, alpha: float | None) -> Array: ...
    def systems(self, history: History, params: Iterable[Array]) -> Iterator[System]: ...
    def at(self, params: Array) -> "Source": ...
    def nearby_params(self) -> Iterator[tuple[float, Array]]: ...

    def observe(self, history: History, given: dict[str, Any]) -> History: ...
    def look_ahead(
        self, history: History, count: int, given: dict[str, Any], index: Any
    ) -> History: ...
    def feedback(
        self, history: History, start: int, stop: int
    ) -> Callable[[Array], Feedback] | None: ...
    def outcomes(self, history: History) -> Array: ...
    def timeline(self, history: History) -> Timeline | None: ...
    def regressors(self, history: History) -> Table | None: ...
    def with_regressors(
        self, history: History, exog: Table, params: Array
    ) -> tuple[Rows, Events]: ...
    def unit_shocks(self) -> tuple[Array, Array] | None: ...

    def model_on(self, history: History) -> "ProbitMLEModel": ...
    def model_of(self, given: dict[str, Any]) -> "ProbitMLEModel": ...
    def results_of(self, model: "ProbitMLEModel", estimates: Estimates) -> Any: ...


class SavedModel(Protocol):
    """What a file holds of the model."""

    def _source(self, params: Array) -> Source: ...


def require_known(unknown: Array) -> None:
    """Refuse a forecast of which some entries are marked."""
    if unknown.any():
        raise DataError(
            f"A regressor is missing at step {unknown.any(axis=1).argmax() + 1} of the forecast. "
            "exog needs a value in every row, and a lag needs its outcome, unless all later "
            "outcomes are missing too."
        )
