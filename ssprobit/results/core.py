"""What results hold, and the work that they put off until it is needed."""

from collections.abc import Iterator
from functools import cached_property
from itertools import takewhile
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ssprobit.core.system import System
from ssprobit.data.history import History
from ssprobit.data.labels import Labels
from ssprobit.estimation.estimates import Estimates, LogLikelihood
from ssprobit.estimation.posterior import Posterior
from ssprobit.inference import beliefs, filters, smoothers
from ssprobit.inference.beliefs import Belief
from ssprobit.inference.records import Filtered, Method, Run, Smoothed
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
        llf: LogLikelihood | None = None,
        smoother: Method | None = None,
        smoothed: Smoothed | None = None,
        filter: Method | None = None,
        filtered: Filtered | None = None,
        posterior: Posterior | None = None,
    ) -> None:
        self._source, self._history, self._estimates = source, history, estimates
        self._system, self._labels = history.system, history.sample.labels
        self._smoother, self._filter = smoother or Method("ep", {}), filter or filters.configure()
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
        return self._system.nperiods - self._history.lead

    @cached_property
    def _first_period(self) -> int:
        """The number of periods before those of these rows."""
        return self._history.start + self._history.lead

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
        return self._system.rows.period - self._history.lead

    @cached_property
    def _one_step(self) -> Array:
        """Each row's probabilities given the earlier periods."""
        if self._filtered.probability is not None:
            return self._filtered.probability
        return self._mixed_probabilities("predicted", 0, self.nobs)

    def _mixed_probabilities(self, stage: str, start: int, stop: int) -> Array:
        return sum(  # type: ignore[return-value]
            weight * beliefs.by_row(part._beliefs(stage, start, stop), beliefs.marginal)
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
        return self._filter.name

    @property
    def _series_names(self) -> list[Any]:
        endog = self._history.sample.tables["endog"]
        names = getattr(endog, "columns", self._source.description.series)
        return list(names)

    @property
    def _column_names(self) -> list[Any]:
        """What has a probability: each series, or each category of an ordered one."""
        return self._system.outcomes.column_names(
            self._series_names, self._source.description.categories
        )

    @cached_property
    def _variances(self) -> list[str]:
        """The names of the free parameters that are variances."""
        return self._source.variances(self._estimates)

    @property
    def _burn(self) -> int:
        return max(self._source.burn - self._first_period, 0)

    @cached_property
    def _smoothed(self) -> Smoothed:
        return smoothers.smooth(self._history.whole.system, *self._smoother)

    @cached_property
    def _filtered(self) -> Filtered:
        return self._run_filter(self._filter)

    @cached_property
    def _llf(self) -> LogLikelihood:
        if self._history.earlier is not None:
            return LogLikelihood(
                float(self._filtered.llf_obs[self._history.lead + self._burn :].sum())
            )
        known = vars(self).get("_smoothed")
        if (
            known
            and known.correction
            and self._estimates.options.get("correction")
            and self._estimates.likelihood == "ep"
            and not (self._burn or self._source.description.own_likelihood)
        ):
            return LogLikelihood(known.llf + known.correction[0], None, *known.correction)
        evaluation = self._source.likelihood(self._system, self._estimates)
        return LogLikelihood(evaluation.value, evaluation.error, *evaluation.correction)

    def _run_filter(self, method: Method, progress: bool | None = None) -> Filtered:
        """Filter the history from its start, and return the output for these rows."""
        return filters.run(method, self._system, self._earlier_rows(), progress)

    def _earlier_rows(self) -> System | None:
        earlier = self._history.earlier
        return None if earlier is None else earlier.whole.system

    def _with(self: Results, **changes: Any) -> Results:
        """Return results that differ in some of the constructor's arguments."""
        known = vars(self)
        arguments = {
            "model": known.get("model"),
            "llf": None if self._history.earlier else known.get("_llf"),
            "smoother": self._smoother,
            "smoothed": known.get("_smoothed"),
            "filter": self._filter,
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
        rows = self._system.take(slice(start, stop))
        return beliefs.about(rows, self._runs(stage, int(rows.rows.period.max())))

    def _runs(self, stage: str, last: int) -> Iterator[Run]:
        """Yield beliefs about the periods of these rows' system, at least up to the `last`."""
        if stage == "smoothed":
            found = smoothers.runs(self._history.whole.system, self._smoothed)
            return (run._replace(start=run.start - self._history.start) for run in found)
        found = filters.runs(self._filter, self._system, self._filtered, self._earlier_rows, stage)
        return takewhile(lambda run: run.start <= last, found)

    def _position(self, key: Any, beyond: int = 0) -> int:
        """Return the position of a period of the sample, or of one of the next `beyond`."""
        position = self._period_labels.locate(key)
        if position >= self.nperiods + beyond:
            raise KeyError(f"{key!r} lies beyond the {self.nperiods} time steps of the sample.")
        return position
