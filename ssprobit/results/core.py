"""What results hold, and the work that they put off until it is needed."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ssprobit.data.history import History
from ssprobit.data.labels import Labels
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.posterior import Posterior
from ssprobit.inference import filters, smoothers
from ssprobit.inference.prediction import beliefs, periods, probabilities
from ssprobit.inference.prediction.beliefs import Belief
from ssprobit.inference.records import Checkpoint, Filtered, Smoothed
from ssprobit.results.source import Source
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from ssprobit.models.base.mlemodel import ProbitMLEModel

Results = TypeVar("Results", bound="Core")


class Core:
    """Results report on the latest rows of a history, which are all of it except after `extend`.

    The filter's output covers those rows, and the smoother's the whole history.
    """

    def __init__(
        self,
        source: Source,
        history: History,
        estimates: Estimates,
        *,
        model: "ProbitMLEModel | None" = None,
        llf: tuple[float, float | None] | None = None,
        smoother: tuple[str, dict[str, Any]] = ("ep", {}),
        smoothed: Smoothed | None = None,
        first: Checkpoint | None = None,
        filtered: Filtered | None = None,
        posterior: Posterior | None = None,
    ) -> None:
        self._source, self._history, self._estimates = source, history, estimates
        self._system, self._labels = history.system, history.sample.labels
        self._smoother, self._first = smoother, first  # how to smooth, and how a filter starts
        self._posterior = posterior
        known = {"model": model, "_llf": llf, "_smoothed": smoothed, "_filtered": filtered}
        vars(self).update({name: value for name, value in known.items() if value is not None})

    @cached_property
    def model(self) -> "ProbitMLEModel":
        """The model. After `extend` it covers the earlier rows too."""
        return self._source.model_on(self._history)

    @property
    def nobs(self) -> int:
        """The number of rows, missing ones included."""
        return self._system.nobs

    @property
    def nperiods(self) -> int:
        """The number of periods, each of which has a state. Without `time` it is `nobs`."""
        return self._system.nperiods - self._first_period if self._system.is_grouped else self.nobs

    @cached_property
    def _first_period(self) -> int:
        """The number of periods before those of these rows."""
        return int(self._system.periods.min()) if self._system.is_grouped else self._history.offset

    @cached_property
    def _period_labels(self) -> Labels:
        line = self._source.timeline(self._history)
        return (
            self._labels
            if line is None
            else line.labels(self._labels.pandas).rows(self._first_period)
        )

    @property
    def _row_periods(self) -> Array:
        """Each row's position among these results' periods."""
        return self._system.periods - (self._first_period if self._system.is_grouped else 0)

    @property
    def _unreported(self) -> int:
        """The leading periods of the filter's record. A grouped history is filtered whole."""
        return self._first_period if self._system.is_grouped else 0

    @cached_property
    def _one_step(self) -> Array:
        """Each row's probabilities given the earlier periods."""
        if self._filtered.probability.size:
            return self._filtered.probability
        return self._mixed_probabilities("predicted", 0, self.nobs)

    def _mixed_probabilities(self, stage: str, start: int, stop: int) -> Array:
        return sum(  # type: ignore[return-value]
            weight
            * np.concatenate([*map(probabilities.marginal, part._beliefs(stage, start, stop))])
            for weight, part in self._parts()
        )

    @property
    def _state_names(self) -> list[str]:
        return list(self._source.description.states)

    @property
    def _headline_states(self) -> list[str]:
        return self._source.description.headline_states

    @property
    def _filter_name(self) -> str:
        return "ep" if self._first is None else self._first.method

    @property
    def _series_names(self) -> list[Any]:
        endog = self._history.sample.tables["endog"]
        names = getattr(endog, "columns", self._source.description.series)
        return list(names)

    @property
    def _column_names(self) -> list[Any]:
        """What has a probability: each series, or each category of an ordered one."""
        return list(self._source.description.categories or self._series_names)

    @property
    def _burn(self) -> int:
        return max(self._source.burn - self._first_period, 0)

    @cached_property
    def _smoothed(self) -> Smoothed:
        return smoothers.smooth(self._history.whole.system, *self._smoother)

    @cached_property
    def _filtered(self) -> Filtered:
        return self._run_filter(self._first, self._history)

    @cached_property
    def _llf(self) -> tuple[float, float | None]:
        if (earlier := self._history.earlier) is not None and self._system.is_grouped:
            after, before = (
                self._source.likelihood(x.whole.system, self._estimates)
                for x in (self._history, earlier)
            )
            return after.value - before.value, None
        if earlier is not None:
            return float(self._filtered.llf_obs[self._burn :].sum()), None
        known = vars(self).get("_smoothed")
        if (
            known
            and known.method == "ep"
            and self._estimates.likelihood == "ep"
            and not (self._burn or self._source.description.own_likelihood)
        ):
            return known.llf, None
        evaluation = self._source.likelihood(self._system, self._estimates)
        return evaluation.value, evaluation.error

    @staticmethod
    def _run_filter(
        first: Checkpoint | None, history: History, progress: bool | None = None
    ) -> Filtered:
        """Filter a history from its start, and return the output for its latest rows."""
        checkpoint = first or filters.start(history.whole.system, "ep", {})
        if history.system.is_grouped:
            return filters.resume(checkpoint, history.whole.system, progress)
        if history.earlier is not None:
            checkpoint = filters.resume(checkpoint, history.earlier.whole.system, progress).end
        return filters.resume(checkpoint, history.system, progress)

    def _with(self: Results, **changes: Any) -> Results:
        """Return results that differ in some of the constructor's arguments."""
        known = vars(self)
        arguments = {
            "model": known.get("model"),
            "llf": None if self._history.earlier else known.get("_llf"),
            "smoother": self._smoother,
            "smoothed": known.get("_smoothed"),
            "first": self._first,
            "filtered": known.get("_filtered"),
            "posterior": self._posterior,
        }
        return type(self)(self._source, self._history, self._estimates, **{**arguments, **changes})

    def _parts(self: Results) -> Iterator[tuple[float, Results]]:
        """Yield the results at single values of the parameters that these mix, with weights."""
        yield 1.0, self

    @property
    def _part_params(self) -> Array:
        """The parameters of each of the `_parts`."""
        return self._estimates.params[None]

    def _shares(
        self: Results, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[int, Results]]:
        """Yield those parts, each with its share of so many draws."""
        yield count, self

    def _beliefs(self, stage: str, start: int, stop: int) -> Iterator[Belief]:
        """Yield the "predicted", "filtered" or "smoothed" beliefs about some rows."""
        if start < stop and self._system.is_grouped:
            whole, rows = self._history.whole.system, self._system.rows(start, stop)
            if stage == "smoothed":
                yield from periods.of_smoother(whole, self._smoothed, rows)
            else:
                yield from periods.of_filter(whole, self._filtered, stage, rows)
        elif start < stop and stage == "smoothed":
            offset, system = self._history.offset, self._history.whole.system
            yield from beliefs.of_smoother(system, self._smoothed, offset + start, offset + stop)
        elif start < stop:
            yield from beliefs.of_filter(self._system, self._filtered, stage, start, stop)

    def _position(self, key: Any, beyond: int = 0) -> int:
        """Return the position of a period of the sample, or of one of the next `beyond`."""
        position = self._period_labels.locate(key)
        if position >= self.nperiods + beyond:
            raise KeyError(f"{key!r} lies beyond the {self.nperiods} time steps of the sample.")
        return position
