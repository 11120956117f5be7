"""The tasks of a backtest, which any worker can run: one refit, or forecasts from some origins."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ssprobit.data import averages
from ssprobit.exceptions import BacktestWarning, collecting
from ssprobit.models.dynamic_probit import DynamicProbit
from ssprobit.models.rebuilding.windows import Windows
from ssprobit.results.results import ProbitResults
from ssprobit.runtime.options import UnknownOptionError
from ssprobit.runtime.types import Array


class Refit(NamedTuple):
    params: dict[str, float] | None
    error: str
    warnings: list[Warning]


class Plan(NamedTuple):
    """An origin is counted by the number of rows that are known at it."""

    windows: Windows
    horizons: list[int]
    length: int | None
    fit_kwargs: dict[str, Any]
    filter_kwargs: dict[str, Any]

    def first_row(self, known: int) -> int:
        return 0 if self.length is None else max(known - self.length, 0)


def refit_at(plan: Plan, known: int) -> Refit:
    with collecting() as caught:
        try:
            model = plan.windows.model(plan.first_row(known), known)
            options = {"cov_type": "none", "progress": False, **plan.fit_kwargs}
            results = model.fit_constrained(plan.windows.fixed, **options)
        except UnknownOptionError:
            raise
        except Exception as error:  # a user's model may raise anything
            return Refit(None, f"{type(error).__name__}: {error}", caught)
    return Refit(
        dict(zip(results.param_names, np.asarray(results.params), strict=True)), "", caught
    )


def forecast_from(
    plan: Plan, refitted: int, origins: range, params: dict[str, float] | None, stale: bool
) -> list[dict[str, Any]]:
    """Forecast from some origins, with the parameters of the refit at `refitted`."""
    windows, rows = plan.windows, []
    tracker = _Tracker(plan, refitted, params)
    for known in origins:
        start, stop = plan.first_row(known), min(known + plan.horizons[-1], len(windows.labels))
        probability, static = np.full((2, stop - known, len(windows.series)), np.nan)
        with collecting() as caught:
            try:
                results = tracker.at(known)
                regressors = windows.regressors(tracker.model, start, known, stop)
                reach = known + int(
                    np.cumprod(~np.isnan(regressors[known - start :]).any(axis=1)).sum()
                )
                if reach > known:
                    static[: reach - known] = _static_probit(
                        windows.outcomes[start:known], regressors[: reach - start]
                    )
                    values = results.forecast(reach - known, **windows.future(known, reach))
                    probability[: reach - known] = np.reshape(
                        np.asarray(values), (reach - known, -1)
                    )
            except UnknownOptionError:
                raise
            except Exception as error:
                caught.append(BacktestWarning(f"{type(error).__name__}: {error}"))
        frequency = averages.event_rate(windows.outcomes[start:known])
        rows += [
            {
                "origin": known - 1,
                "horizon": step,
                "target": known + step - 1,
                "series": name,
                "outcome": windows.outcomes[known + step - 1, i],
                "probability": probability[step - 1, i],
                "frequency": frequency[i],
                "static": static[step - 1, i],
                "refit_failed": stale,
                "message": " ".join(map(str, caught)),
            }
            for step in plan.horizons
            if known + step <= stop
            for i, name in enumerate(windows.series)
        ]
    return rows


class _Tracker:
    """Filtered results that follow the origin between two refits."""

    def __init__(self, plan: Plan, refitted: int, params: dict[str, float] | None) -> None:
        self._plan, self._known, self._params = plan, refitted, params
        self._results: ProbitResults | None = None

    def at(self, known: int) -> ProbitResults:
        plan, results = self._plan, self._results or self._rebuilt(self._known)
        if known > self._known:
            # A trend that counts rows would slip against its parameters if the window moved.
            if plan.length is not None and plan.windows.is_movable(results):
                results = self._rebuilt(known)
            else:
                results = results.extend(**plan.windows.observed(self._known, known))
        self._known, self._results = known, results
        return results

    def _rebuilt(self, known: int) -> ProbitResults:
        plan = self._plan
        self.model = model = plan.windows.model(plan.first_row(known), known)
        params = self._params
        if params is None:
            params = {
                **dict(zip(model.param_names, model.start_params, strict=True)),
                **plan.windows.fixed,
            }
        return model.filter(params, **{"progress": False, **plan.filter_kwargs})


def _static_probit(past: Array, regressors: Array) -> Array:
    """Forecast each series by a probit with a constant, no drift and the default prior."""
    known = len(past)
    varies = np.nanmax(regressors[:known], 0, initial=-np.inf) > np.nanmin(
        regressors[:known], 0, initial=np.inf
    )
    design = np.c_[np.ones(len(regressors)), regressors[:, varies]]
    ahead, columns = design[known:], []
    for outcomes in past.T:
        usable = np.where(np.isnan(design[:known]).any(axis=1), np.nan, outcomes)
        results = DynamicProbit(usable, design[:known], time_varying=[]).smooth()
        mean, cov = results.smoothed_state[:, -1], results.smoothed_state_cov[..., -1]
        columns.append(special.ndtr(ahead @ mean / np.sqrt(1 + (ahead @ cov * ahead).sum(axis=1))))
    return np.transpose(columns)
