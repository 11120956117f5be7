"""The tasks of a backtest, which any worker can run: one refit, or forecasts from some origins."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ssprobit.estimation.posterior import Posterior
from ssprobit.evaluation.baselines import BaselineFit, StaticProbit
from ssprobit.exceptions import BacktestWarning, collecting
from ssprobit.inference import smoothers
from ssprobit.inference.prediction import values
from ssprobit.inference.prediction.scenarios import Scenario
from ssprobit.models.windows import Windows
from ssprobit.results.forecasting import horizons, requests
from ssprobit.results.inference import Inference
from ssprobit.results.results import ProbitResults
from ssprobit.runtime.options import UnknownOptionError
from ssprobit.runtime.types import Array


class Refit(NamedTuple):
    params: dict[str, float] | None
    error: str
    warnings: list[Warning]
    posterior: Posterior | None = None


class Assessed(NamedTuple):
    """Every row up to the longest horizon from one origin, as `values.assessed` gives them."""

    model: Array
    static: Array
    plain: Array  # a static model without regressors, for the series of numbers
    message: str = ""


class BacktestPlan(NamedTuple):
    """An origin is counted by the number of periods whose outcomes are all known at it."""

    windows: Windows
    horizons: list[int]
    length: int | None
    estimator: str
    fit_kwargs: dict[str, Any]
    filter_kwargs: dict[str, Any]
    delays: Array  # of each series

    @property
    def delay(self) -> int:
        """The periods from those to the origin itself."""
        return int(self.delays.max())

    def latest(self, known: int) -> int:
        """Return the number of periods in which some series is known."""
        return known + self.delay - int(self.delays.min())

    def model(self, known: int) -> Any:
        """Return the model of all that is known at an origin."""
        lags = self.delays - self.delays.min()
        return self.windows.model(self.start(known), self.latest(known), lags)

    def announced(self, known: int, stop: int, k_states: int) -> Scenario | None:
        """Return the outcomes of the series that are announced sooner, up to a period."""
        if self.latest(known) == known:
            return None
        outcomes = self.windows.outcomes[self.windows.rows(known, stop)].copy()
        is_known = self.windows.announced(known, known + self.delay, self.delays)[: len(outcomes)]
        outcomes[~np.pad(is_known, ((0, len(outcomes) - len(is_known)), (0, 0)))] = np.nan
        return Scenario(outcomes, np.full((len(outcomes), k_states), np.nan))

    def start(self, known: int) -> int:
        return 0 if self.length is None else max(known - self.length, 0)

    def stop(self, known: int) -> int:
        return min(known + self.delay + self.horizons[-1], len(self.windows.labels))


def refit_at(plan: BacktestPlan, known: int) -> Refit:
    with collecting() as caught:
        try:
            model = plan.model(known)
            with model.fix_params(plan.windows.fixed):
                if plan.estimator == "bayes":
                    results: ProbitResults = model.fit_bayes(
                        **{"progress": False, "rng": 0, **plan.fit_kwargs}
                    )
                else:
                    without_errors = {"cov_type": "none", "cov_kwds": None}  # no forecast uses them
                    results = model.fit(**{"progress": False, **plan.fit_kwargs, **without_errors})
        except UnknownOptionError:
            raise
        except Exception as error:  # a user's model may raise anything
            return Refit(None, f"{type(error).__name__}: {error}", caught)
    params = dict(zip(results.param_names, np.asarray(results.params), strict=True))
    return Refit(params, "", caught, results._inference.posterior)


def forecast_from(
    plan: BacktestPlan, refitted: int, origins: list[int], refit: Refit
) -> list[Assessed]:
    """Forecast from some origins, with the parameters of the refit at `refitted`.

    One pass of the filter serves them all, unless the window slides or anything is amiss. Each
    origin then has its own turn, so that a failure or a warning is laid at the right one.
    """
    tracker = _Tracker(plan, refitted, refit)
    if plan.length is None and len(origins) > 1:
        with collecting() as caught:
            found = tracker.attempt(origins, caught)
        if found and not caught:
            return found
        tracker = _Tracker(plan, refitted, refit)
    return [_alone(tracker, known) for known in origins]


def _alone(tracker: "_Tracker", known: int) -> Assessed:
    with collecting() as caught:
        (found,) = tracker.attempt([known], caught) or [tracker.nearer(known)]
    return found._replace(message=" ".join(map(str, caught)))


class _Tracker:
    """Filtered results that follow the origin between two refits."""

    def __init__(self, plan: BacktestPlan, refitted: int, refit: Refit) -> None:
        self._plan, self._known, self._refit = plan, refitted, refit
        self._results: ProbitResults | None = None
        self._refitted = refitted
        self._sites: Any = None  # EP's, on the last sliding window
        # The baselines, which outlive a failure of the model.
        self._static: list[tuple[Array, Array]] = []

    def attempt(self, origins: list[int], caught: list[Warning]) -> list[Assessed]:
        try:
            self._static = []
            return self._forecasts(origins)
        except UnknownOptionError:
            raise
        except Exception as error:
            caught.append(BacktestWarning(f"{type(error).__name__}: {error}"))
            return []

    def nearer(self, known: int) -> Assessed:
        """After a failure, forecast as many of the horizons as can be."""
        found, plan = self.blank(known), self._plan
        for count in range(len(plan.horizons) - 1, 0, -1):
            self._plan = plan._replace(horizons=plan.horizons[:count])
            with collecting() as caught:
                shorter = self.attempt([known], caught)
            if shorter:
                found.model[: len(shorter[0].model)] = shorter[0].model
                break
        self._plan = plan
        return found

    def blank(self, known: int) -> Assessed:
        windows = self._plan.windows
        rows = windows.rows(known, self._plan.stop(known))
        shape = rows.stop - rows.start, len(windows.categories or windows.series), 2
        unknown = np.full(shape, np.nan)
        return Assessed(unknown.copy(), *(self._static[0] if self._static else (unknown, unknown)))

    def _forecasts(self, origins: list[int]) -> list[Assessed]:
        plan, windows, first = self._plan, self._plan.windows, origins[0]
        results, start, stop = self._at(first), plan.start(first), plan.stop(origins[-1])
        regressors = windows.regressors(self._model, start, stop)
        spans = [windows.rows(known, plan.stop(known)) for known in origins]
        ends = [self._known_rows(known) for known in origins]
        renewed = self._refitted if plan.length is None else first
        baselines = [
            StaticProbit(windows, start, stop, table, renewed).forecasts(spans, settings, ends)
            for settings, table in zip(self._settings, (regressors, None), strict=False)
        ]
        self._static = list(zip(baselines[0], baselines[-1], strict=True))
        ahead = regressors[spans[0].start - windows.edges[start] :]
        if len(origins) == 1:
            found = [self._ahead(results, first, ahead)]
        else:
            later, offset = (
                results._inference.extended(windows.observed(first, stop)),
                spans[0].start,
            )
            announced = [plan.announced(x, plan.stop(x), later.system.k_states) for x in origins]
            ranges = [(x.start - offset, x.stop - offset) for x in spans]
            found = horizons.assessed_from_each(later, ranges, announced)
            if results._specification.may_hide_lags:
                blind = self._ahead(results, first, ahead[: len(found[0])])
                if not np.allclose(found[0], blind, equal_nan=True):
                    return []
        return [Assessed(own, *others) for own, others in zip(found, self._static, strict=True)]

    def _known_rows(self, known: int) -> list[int]:
        """Return where each series' known outcomes end."""
        plan = self._plan
        return plan.windows.edges[known + plan.delay - plan.delays].tolist()

    @cached_property
    def _settings(self) -> list[list[BaselineFit]]:
        """The baselines', from the window of the refit."""
        windows, span = self._plan.windows, (self._plan.start(self._refitted), self._refitted)
        tables = [windows.regressors(self._model, *span), None][: 1 + windows.seen.numeric.any()]
        return [StaticProbit(windows, *span, table, span[1]).estimated() for table in tables]

    def _ahead(self, results: ProbitResults, known: int, regressors: Array) -> Array:
        """Forecast without the later outcomes, for as many periods as have their regressors."""
        windows, table = self._plan.windows, self.blank(known).model
        is_usable = ~np.isnan(regressors).any(axis=1) | (windows.unit_labels is not None)
        complete = np.cumprod(is_usable).sum()
        reach = int(np.searchsorted(windows.edges, windows.edges[known] + complete, "right")) - 1
        if count := int(windows.edges[reach] - windows.edges[known]):
            data = {"exog": None, **windows.future(known, reach)}
            announced = self._plan.announced(known, reach, results._inference.system.k_states)
            request = requests.Request(data, data.pop("index"), assumed=announced)
            mixture = requests.forecast(results._inference, count, request)._forecast
            seen = windows.seen.take(windows.rows(known, reach))
            table[:count] = values.pooled([(w, horizons.assessed(x, seen)) for w, x in mixture])
        return table

    def _at(self, known: int) -> ProbitResults:
        plan, results = self._plan, self._results or self._rebuilt(self._known)
        if known > self._known:
            # A trend that counts rows would slip against its parameters if the window moved.
            if plan.length is not None and _is_movable(results._inference):
                results = self._rebuilt(known)
            else:
                given = plan.windows.observed(self._known, known)
                results = type(results)(results._inference.extended(given))
        self._known, self._results = known, results
        return results

    def _rebuilt(self, known: int) -> ProbitResults:
        plan, (params, _, _, posterior) = self._plan, self._refit
        model = plan.model(known)
        if plan.latest(known) > known:
            model = plan.windows.shortened(model, plan.start(known), known)
        self._model = model
        options = {"progress": False, **plan.filter_kwargs}
        if posterior is not None:
            return plan.windows.with_posterior(model, posterior).filter(**options)
        if params is None:
            params = (
                dict(zip(model.param_names, model.start_params, strict=True)) | plan.windows.fixed
            )
        if plan.filter_kwargs or model._overrides("filter"):
            return model.filter(params, **options)
        results = model._at(params, True, False)
        inference, shared = results._inference, self._known - plan.start(known)
        if inference.has_effects:  # whose forecasts need no filter
            return results
        if plan.length is None:  # EP converges at each origin, so its one-step errors are moot
            inference.filtered = inference.run_filter(inference.filter, False, check=False)
        else:  # only the last state of a sliding window is needed, and most of its sites are known
            inference.last_state, self._sites = smoothers.last_state(
                inference.system, self._sites, shared
            )
        return results


def _is_movable(inference: Inference) -> bool:
    """Whether a model's parameters mean the same on a window that starts elsewhere."""
    return inference.specification.is_local(inference.history, inference.estimates.params)
