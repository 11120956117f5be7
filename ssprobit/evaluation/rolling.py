"""Rolling-origin forecasts."""

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data.types import Key, Params
from ssprobit.evaluation import baselines, leaks
from ssprobit.evaluation.backtest_results import BacktestResults
from ssprobit.evaluation.origins import Assessed, BacktestPlan, Refit, forecast_from, refit_at
from ssprobit.exceptions import (
    BacktestWarning,
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    FlatLikelihoodWarning,
    SpecificationError,
    SpecificationWarning,
    warn,
)
from ssprobit.models.base.mlemodel import ProbitMLEModel
from ssprobit.models.windows import Windows
from ssprobit.runtime import kernels, parallel
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import check_choice, check_count, listed, pick
from ssprobit.runtime.types import Array

_ORIGINS_PER_TASK = 250
_MUCH_OF_A_WINDOW = 0.1  # a share that a user would miss
_FEWEST_VALUES = 5  # of a measured series. With fewer, the variance of its noise collapses.


def backtest(
    model: ProbitMLEModel,
    start: Key | list[Key],
    horizons: int | Sequence[int] = 1,
    refit_every: int | None = 1,
    window: int | str | None = None,
    *,
    delay: int | Mapping[Any, int] = 0,
    step: int = 1,
    params: Params = None,
    estimator: str = "mle",
    fit_kwargs: dict[str, Any] | None = None,
    filter_kwargs: dict[str, Any] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BacktestResults:
    """Forecast each row from `start` on, using only what was known some rows earlier.

    At each origin the model is built on the rows up to it, so that parameters, default priors
    and a formula's transforms never see a later row. The regressors of the forecast rows are
    taken as known: lag them by at least the horizon if they were not. Lags of the outcome are
    integrated over. With `time`, read periods for rows: every row of a period is forecast.

    Parameters
    ----------
    model : ProbitMLEModel
        Any model, on the whole sample. It is not changed.
    start : int, label or list of them
        The first row to forecast, or a time before it. The first origin is the row before. A list
        gives every such row, and so every origin.
    horizons : int or sequence of int
        The numbers of rows ahead. An integer h means 1 to h, and 0 a nowcast alone.
    refit_every : int or None
        The number of origins between estimations. With None the model is estimated once.
    window : int, optional
        The number of rows with known outcomes in a sliding window. By default the window expands.
        The model is built on those rows alone, so its lags cost each window its first rows.
    delay : int or mapping
        The number of rows by which outcomes are announced late. At an origin the last so many are
        unknown to the fit, the filter, the lags and the baselines. A mapping gives some series
        their own delays, and the others none. Horizon 0 is then a nowcast of the origin's own row.
    step : int
        The number of rows from one origin to the next.
    params : array_like or mapping, optional
        Parameters to use throughout, instead of estimating any.
    estimator : {"mle", "bayes"}
        Whether a refit calls `fit` or `fit_bayes`. Its draws of the parameters then serve until
        the next.
    fit_kwargs, filter_kwargs : dict, optional
        Arguments of that call and of `filter`. Give a seed to any that is random. No forecast
        depends on `cov_type`, so no errors are computed.
    n_jobs : int, optional
        The number of joblib workers, which does not change the numbers. By default it is that of
        the enclosing `joblib.parallel_config`, or else one.
    progress : bool, optional
        Whether to show progress bars. By default only for slow work on a terminal.

    Returns
    -------
    BacktestResults

    Warns
    -----
    BacktestWarning
        If a refit failed or did not converge, or a forecast failed. After a failed refit the
        latest good parameters stay in use, or the start values if there are none yet.
    """
    if not isinstance(model, ProbitMLEModel):
        raise TypeError(f"backtest takes a model, not a {type(model).__name__}. Pass res.model.")
    windows = Windows(model)
    is_list, nobs = isinstance(start, list | np.ndarray | pd.Index | range), model.nperiods
    starts = sorted({windows.labels.at_or_after(key) for key in (start if is_list else [start])})  # type: ignore[union-attr]
    if check_count("step", step) != 1 and is_list:
        raise ValueError("A list gives every origin. Leave step out.")
    for row in starts or [0]:
        if not 0 < row < nobs:
            raise ValueError(f"start is row {row}, but it must lie between rows 1 and {nobs - 1}.")
    first = starts[0]
    delays = _delays(delay, windows.series)
    ahead, wait = _horizons(horizons, delays, nobs), int(delays.max())
    if first <= wait:
        raise ValueError(
            f"With a delay of {wait}, no outcome is known before row {first}. Start later."
        )
    if not ahead or first + ahead[0] > nobs:
        raise ValueError(
            "No horizon ends within the sample. Start earlier, or look less far ahead."
        )
    if check_choice("estimator", estimator, ("mle", "bayes")) == "bayes" and params is not None:
        raise ValueError('With params given nothing is estimated. Leave out estimator="bayes".')
    _warn_of_unused(params, fit_kwargs, refit_every)
    leaks.check(windows, ahead[-1] + delays)
    length = None if window in (None, "expanding") else check_count("window", window)
    plan = BacktestPlan(
        windows, ahead, length, estimator, _seeded(fit_kwargs), _seeded(filter_kwargs), delays
    )
    dates = starts if is_list else range(first, nobs + 1, step)
    origins = [t - wait for t in dates if t + ahead[0] <= nobs]
    _check_window(plan, origins[-1])
    every = len(origins) if refit_every is None else check_count("refit_every", refit_every)
    blocks = [origins[k : k + every] for k in range(0, len(origins), every)]

    if params is None:
        refits = _map(
            refit_at, [(plan, block[0]) for block in blocks], n_jobs, progress, "Refitting"
        )
    else:
        blocks, refits = [origins], [Refit(windows.named(params), "", [])]
    tasks, latest = [], refits[0]
    for block, refit in zip(blocks, refits, strict=True):
        latest = latest if refit.error else refit
        parts = parallel.chunks(len(block), _ORIGINS_PER_TASK)
        tasks += [(plan, block[0], block[part], latest) for part in parts]
    found = [
        x for part in _map(forecast_from, tasks, n_jobs, progress, "Forecasting") for x in part
    ]
    stale = np.repeat([bool(refit.error) for refit in refits], [len(block) for block in blocks])
    refitted = np.repeat([block[0] for block in blocks], [len(block) for block in blocks])
    unseen = {known: _unseen(plan, known) for known in set(refitted.tolist())}
    found = [_skipping(plan, unseen[known], x) for known, x in zip(refitted, found, strict=True)]
    results = BacktestResults(
        _forecast_table(plan, origins, found, stale), _refit_table(plan, blocks, refits)
    )
    results._are_games, results._spelling = windows.are_games, tuple(windows.labels.spelling)
    if trouble := results._trouble:
        warn(trouble, BacktestWarning)
    return results


def _warn_of_unused(
    params: Params, fit_kwargs: dict[str, Any] | None, refit_every: int | None
) -> None:
    if params is not None and (fit_kwargs or refit_every not in (1, None)):
        warn(
            "With params given nothing is estimated, so fit_kwargs and refit_every have no effect.",
            SpecificationWarning,
        )


def _check_window(plan: BacktestPlan, known: int) -> None:
    """Refuse a sliding window that lags use up, and warn where they take much of it."""
    if plan.length is None or known < plan.length:
        return
    try:
        lost = plan.windows.lost_to_lags(plan.start(known), known)
    except (DataError, SpecificationError):  # which that origin's refit reports
        return
    message = (
        f"The first {lost} of each window's {plan.length} rows only supply the model's lags. For "
        f"{plan.length} rows in the likelihood, pass window={plan.length + lost}"
    )
    if lost == plan.length:
        raise ValueError(f"{message} or more, as the longest lag needs.")
    if lost > _MUCH_OF_A_WINDOW * plan.length:
        warn(f"{message}.", SpecificationWarning)


def _delays(delay: int | Mapping[Any, int], series: list[Any]) -> Array:
    if not isinstance(delay, Mapping | pd.Series):
        return np.full(len(series), check_count("delay", delay, 0))
    found = np.zeros(len(series), dtype=int)
    for key, value in delay.items():
        found[pick("series in delay:", key, series)] = check_count(
            f"The delay of {key!r}", value, 0
        )
    return found


def _horizons(horizons: int | Sequence[int], delays: Array, periods: int) -> list[int]:
    count = check_count("horizons", horizons, 0) if np.ndim(horizons) == 0 else None
    steps: Any = horizons if count is None else range(min(count, 1), count + 1)
    check_limit("steps", len(steps), "Look less far ahead.")
    if count is not None:  # no later one ends within the sample
        steps = steps[:periods]
    found = sorted({check_count("horizons", step, 0) for step in steps})
    check_limit("steps", max(found, default=0), "Look less far ahead.")
    if 0 in found and not delays.any():
        raise ValueError(
            "horizons has 0, a nowcast, but the origin's outcomes are known. Pass delay=."
        )
    return found


def _seeded(options: dict[str, Any] | None) -> dict[str, Any]:
    """Replace a generator, whose draws would depend on the order of the tasks, by a seed."""
    return {k: parallel.fixed_seed(v) if k == "rng" else v for k, v in (options or {}).items()}


def _map(
    work: Callable[..., Any], tasks: list[Any], n_jobs: int | None, progress: bool | None, name: str
) -> list[Any]:
    import joblib

    backend = joblib.parallel.get_active_backend()[0]
    mode = "generator" if backend.supports_return_generator else "list"
    pool = joblib.Parallel(n_jobs, return_as=mode)
    if joblib.effective_n_jobs(n_jobs) > 1 and not getattr(backend, "supports_sharedmem", False):
        _check_portable(joblib.wrap_non_picklable_objects(tasks[0]))
    results = []
    with parallel.progress_bar(len(tasks), name, progress) as bar, kernels.repeating(len(tasks)):
        for result in pool(joblib.delayed(work)(*task) for task in tasks):
            results.append(result)
            bar.update()
    return results


def _check_portable(task: Any) -> None:
    """Dask would wait for ever for a task that it cannot send."""
    try:
        pickle.dumps(task)
    except Exception as error:
        raise TypeError(
            f"The model cannot be sent to other processes ({error}). Give its constructor only "
            "arguments that can be pickled, or use n_jobs=1."
        ) from error


def _unseen(plan: BacktestPlan, refitted: int) -> Array:
    """Mark the series of which a refit had seen too little to estimate anything."""
    windows, measured = plan.windows, plan.windows.seen.numeric
    counts = windows.seen.seen[windows.rows(plan.start(refitted), refitted)].sum(axis=0)
    return np.where(measured, counts < _FEWEST_VALUES, (counts == 0) & (len(counts) > 1))


def _skipping(plan: BacktestPlan, unseen: Array, found: Assessed) -> Assessed:
    if not unseen.any():
        return found
    names = listed(name for name, skip in zip(plan.windows.series, unseen, strict=True) if skip)
    message = (
        f"{names} had too few outcomes at the last refit, and is not forecast. {found.message}"
    )
    own, static, plain = (np.where(unseen[:, None], np.nan, each) for each in found[:3])
    return Assessed(own, static, plain, message.strip())


def _forecast_table(
    plan: BacktestPlan, origins: list[int], found: list[Assessed], stale: Array
) -> pd.DataFrame:
    windows, known = plan.windows, np.array(origins)
    periods = np.arange(len(windows.labels)).repeat(np.diff(windows.edges))
    spans = [np.arange(windows.edges[k], windows.edges[plan.stop(k)]) for k in origins]
    rows, which = np.concatenate(spans), np.arange(len(spans)).repeat([len(x) for x in spans])
    dated = known + plan.delay  # the periods up to each origin itself
    wanted = np.isin(periods[rows] - dated[which] + 1, plan.horizons)
    names = windows.categories or windows.series
    rows, which = (each[wanted].repeat(len(names)) for each in (rows, which))
    column = np.resize(np.arange(len(names)), len(rows))
    events, trials = (each[rows, column] for each in windows.seen.tallies)
    index, starts = windows.labels.index.to_flat_index(), np.array([*map(plan.start, origins)])
    *assessed, messages = zip(*found, strict=True)
    own, static, plain = (np.concatenate(each)[wanted].reshape(-1, 2) for each in assessed)
    measured = np.resize(windows.seen.numeric, len(rows))
    frequency = baselines.frequencies(windows, starts, dated[:, None] - plan.delays)[which, column]
    chances = {"probability": own[:, 0], "frequency": frequency, "static": static[:, 0]}
    numbers = {}
    for prefix, each in (("", own), ("frequency_", plain), ("static_", static)):
        numbers[f"{prefix}mean"] = each[:, 0]
        numbers[f"{prefix}log_density"] = np.where(trials > 0, each[:, 1], np.nan)
    weights, delays = windows.seen.weights, plan.delays[windows.seen.events.series][column]
    table = {
        "origin": index[dated[which] - 1],
        "horizon": periods[rows] - dated[which] + 1,
        "delay": delays if plan.delay else None,
        "target": index[periods[rows]],
        "row": windows.row_labels.index.to_flat_index()[rows] if windows.row_labels.timed else None,
        "unit": None if windows.unit_labels is None else windows.unit_labels[rows],
        "series": pd.Index(windows.series)[0 * column if windows.categories else column],
        "category": pd.Categorical.from_codes(column, pd.Index(names), True)
        if windows.categories
        else None,
        "outcome": np.where(trials > 0, events, np.nan),
        "trials": trials if "trials" in windows.reading.tables else None,
        "weight": None if weights is None else weights[rows, column % weights.shape[1]],
        **{
            name: np.where(measured, np.nan, x) for name, x in chances.items() if not measured.all()
        },
        **{name: np.where(measured, x, np.nan) for name, x in numbers.items() if measured.any()},
        "refit_failed": stale[which],
        "message": pd.Index(messages)[which],
    }
    frame = pd.DataFrame({name: values for name, values in table.items() if values is not None})
    return frame[frame["horizon"] + delays > 0].reset_index(drop=True)  # the others were announced


def _refit_table(
    plan: BacktestPlan, blocks: Iterable[list[int]], refits: list[Refit]
) -> pd.DataFrame:
    index = plan.windows.labels.index
    origins = (
        index[[block[0] + plan.delay - 1 for block in blocks]].to_flat_index().rename("origin")
    )
    table = pd.DataFrame([refit.params or {} for refit in refits], origins)
    table["failed"] = [bool(refit.error) for refit in refits]
    table["converged"] = [
        not refit.error and not any(isinstance(each, ConvergenceWarning) for each in refit.warnings)
        for refit in refits
    ]
    for name, category in (("boundary", BoundaryWarning), ("flat", FlatLikelihoodWarning)):
        table[name] = [any(isinstance(x, category) for x in refit.warnings) for refit in refits]
    table["message"] = [refit.error or " ".join(map(str, refit.warnings)) for refit in refits]
    return table
