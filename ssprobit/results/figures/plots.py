"""Figures of the states, the probabilities and the residuals."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssprobit.data import tables
from ssprobit.data.types import Key
from ssprobit.exceptions import (
    DataError,
)
from ssprobit.results.diagnostics import residuals
from ssprobit.results.figures import diagnostic_panels, drawing
from ssprobit.results.figures.canvas import Canvas
from ssprobit.results.figures.state_panels import StatePanels
from ssprobit.results.forecasting import requests
from ssprobit.results.forecasting.prediction import ProbitPrediction
from ssprobit.results.forecasting.row_choice import InOrder, NewRows
from ssprobit.results.inference import Inference
from ssprobit.results.mixture import PosteriorInference
from ssprobit.results.states import ratings
from ssprobit.results.states.components import COMPONENTS
from ssprobit.results.uncertainty import bands
from ssprobit.results.updating import restored_priors
from ssprobit.runtime.options import (
    check_count,
    check_options,
    pick,
    suggestion,
)
from ssprobit.runtime.parallel import fixed_seed
from ssprobit.runtime.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_KINDS = {"predicted": "predicted one step ahead", "filtered": "filtered", "smoothed": "smoothed"}
_MOST_GROUPS, BEST_FEW = 60, 5


def of_states(
    inference: Inference,
    states: Any,
    which: str,
    alpha: float,
    others: list[Inference],
    canvas: Canvas,
) -> "Figure":
    if states is None and not others and inference.specification.inputs.members is not None:
        return of_ratings(inference, BEST_FEW, which, alpha, canvas)
    names = inference.span.state_names
    wanted = (
        inference.span.description.headline_states or names
        if states is None
        else np.atleast_1d(np.array(states, object))
    )
    weights = np.eye(len(names))[[pick("state", key, names) for key in wanted]]
    everyone = [inference, *others]
    if any(each.span.state_names != names for each in everyone):
        raise ValueError("Results to compare must have the same states.")
    titles = [names[j] for j in weights.argmax(axis=1)]
    curves = StatePanels(everyone, dict(zip(titles, weights, strict=True)), which, alpha)
    curves.draw(canvas.panels(curves.count, names_in_last=curves.static_count))
    return canvas.finish(curves.title)


def of_ratings(
    inference: Inference, competitors: Any, which: str, alpha: float, canvas: Canvas
) -> "Figure":
    roster, (places, weights) = ratings.field(inference), ratings.contrasts(inference, competitors)
    curves, entries = bands.of_states(inference, which, alpha, weights)[[0, 2, 3]], roster.entries()
    (ax,) = canvas.panels(1, size=(9.5, 5))
    x, shown = drawing.time_axis(ax, inference.span.period_labels.index), []
    for k, place in enumerate(places):
        playing = slice(max(entries[place] - inference.span.first_period, 0), None)
        shown.append(curves[:, playing, k])
        (line,) = ax.plot(x[playing], shown[-1][0], label=str(roster.labels[place]))
        ax.fill_between(x[playing], *shown[-1][1:], color=line.get_color(), alpha=0.1, linewidth=0)
    ax.fill_between(x[:0], [], [], color="0.5", alpha=0.2, label=f"{drawing.level(alpha)} band")
    drawing.zero_line(ax)
    drawing.limit(ax, np.hstack(shown))
    title = f"{which.capitalize()} ratings: means and {drawing.level(alpha)} bands"
    ax.set(title=title, ylabel="skill, less the field's average")
    return canvas.finish()


def of_components(
    inference: Inference,
    which: str | None,
    alpha: float,
    observed: bool,
    shown: dict[str, bool],
    legend_loc: str | None,
    canvas: Canvas,
) -> "Figure":
    check_options("plot_components", shown, COMPONENTS)
    hidden = tuple(COMPONENTS[name] for name, wanted in shown.items() if not wanted)
    every = inference.span.description.components
    components = {name: each for name, each in every.items() if not name.startswith(hidden)}
    curves = StatePanels([inference], components, which or "smoothed", alpha)
    axes = canvas.panels(curves.count + observed, names_in_last=curves.static_count)
    if observed:
        title = f"{inference.span.column_names[0]}, {_KINDS['predicted']}"
        request = requests.Request({"exog": None})
        prediction = requests.prediction(inference, None, None, False, "predicted", request)
        _draw_prediction(inference, axes[0], prediction, 0, 0, alpha, title)
    curves.draw(axes[observed:], "component", f", {which or 'smoothed'}")
    return canvas.finish(None, legend_loc)


def of_prediction(
    in_order: InOrder,
    prediction: ProbitPrediction,
    start: Key,
    alpha: float,
    by: Any,
    units: Any,
    kwargs: dict[str, Any],
    canvas: Canvas,
) -> "Figure":
    (inference, positions), names = in_order, in_order.inference.span.column_names
    given = {x: kwargs.get(x) for x in inference.history.sample.tables if x != "endog"}
    new = NewRows(inference, {"exog": kwargs.get("exog"), **given}, kwargs.get("index"))
    first = 0 if start is None else new.first(start)
    if positions is not None and tables.is_table(by):
        is_whole = len(by) == len(positions)
        by = np.asarray(by)[positions] if is_whole else prediction._labels.as_held(np.asarray(by))
    rows = slice(first, first + len(prediction.row_labels))
    groups = {"": slice(None)} if by is None else _groups(inference, by, rows, kwargs.get("exog"))
    if units is not None:
        if by is not None:
            raise ValueError("by and units both choose the panels. Pass one of them.")
        groups = _units(inference, units, rows, kwargs)
    axes = canvas.panels(len(names) * len(groups))
    kind = _KINDS[prediction._within.stage if prediction._within else "predicted"]
    if prediction._forecast:
        kind = f"{kind} and then forecast" if prediction._within else "forecast"
    for ax, (i, group) in zip(axes, product(range(len(names)), groups), strict=True):
        title = f"{names[i]}, {group or kind}"
        _draw_prediction(inference, ax, prediction, first, i, alpha, title, groups[group])
    return canvas.finish(None if by is None and units is None else kind.capitalize())


def of_residuals(
    inference: Inference, variable: Key, lags: int, rng: Seed, canvas: Canvas
) -> "Figure":
    k, seed = pick("series", variable, inference.span.column_names), fixed_seed(rng)
    i, name = min(k, inference.system.k_endog - 1), inference.span.column_names[k]
    lags = min(check_count("lags", lags), inference.span.nperiods - 1)
    correlation, pairs = residuals.autocorrelations(inference, lags, seed)
    seen = inference.system.outcomes.seen[:, i]
    tallies = map(inference.system.outcomes.weighted, inference.system.outcomes.tallies)
    cases = [each[seen, k] for each in (inference.one_step, *tallies)]
    chance, events, trials = cases
    if inference.specification.inputs.members is not None and np.array_equal(events, trials):
        # Games that are listed winner first are taken both ways round.
        cases = [np.r_[chance, 1 - chance], np.r_[events, 0 * events], np.r_[trials, trials]]
    axes = canvas.panels(4, 2, (10, 7.5), share_time=False)
    x = drawing.time_axis(axes[0], inference.span.period_labels.index)[inference.span.row_periods]
    size = float(np.clip(100 / inference.span.nobs**0.5, 1, 4))
    scores = residuals.quantile(inference, seed)[:, i]
    axes[0].plot(x, scores, ".", markersize=size, rasterized=size < 2, label="residual")
    drawing.zero_line(axes[0])
    axes[0].set(title=f"Quantile residuals of {inference.span.series_names[i]}")
    diagnostic_panels.autocorrelation(axes[1], correlation[i], pairs[i, 0])
    if is_measured := inference.system.outcomes.numeric[i]:
        diagnostic_panels.histogram(axes[2], scores[seen])
        diagnostic_panels.normal_quantiles(axes[3], scores[seen])
    else:
        diagnostic_panels.calibration(axes[2], *cases)
        diagnostic_panels.roc(axes[3], *cases)
    what = "Values" if is_measured else "Probabilities"
    return canvas.finish(f"{what} of {name}, {_KINDS['predicted']}")


def of_posterior(inference: PosteriorInference, canvas: Canvas) -> "Figure":
    priors, sample = restored_priors(inference.posterior.priors), inference.posterior
    if not priors:
        raise ValueError("The model has no free parameters to plot.")
    columns = min(len(priors), 3 if len(priors) <= 12 else 5)
    axes = canvas.panels(len(priors), columns, share_time=False)
    stepped = np.array([*map(inference.span.description.gap.over_step, sample.params)])
    for ax, (name, prior) in zip(axes, priors.items(), strict=True):
        j = inference.estimates.names.index(name)
        values = prior.own_scale((stepped if prior.per_step else sample.params)[:, j])
        low, high = np.quantile(values[sample.draws], [0.001, 0.999])
        shape = {"range": (low, high), "density": True, "weights": sample.weights}
        ax.hist(values, 30, alpha=0.6, label="posterior", **shape)
        first, last = prior.distribution.support()
        span = np.clip([1.5 * low - high / 2, 1.5 * high - low / 2], first, last)
        x = np.linspace(span[0], span[1], 202)[1:-1]
        ax.plot(x, prior.distribution.pdf(x), label="prior")
        ax.set(title="√" * prior.on_root + name + ", a typical step" * prior.per_step, yticks=[])
    return canvas.finish()


def _groups(inference: Inference, by: Any, rows: slice, exog: Any) -> dict[str, Any]:
    """Return, by title, which of some predicted rows are in each group."""
    named = isinstance(by, str)
    labels = _column(inference, by, exog) if named else _as_column("by", by)
    count = rows.stop - rows.start
    labels = (
        labels.iloc[rows] if named or len(labels) == inference.span.nobs >= rows.stop else labels
    )
    if len(labels) != count or labels.isna().any():
        raise DataError(f"by must have a label for each of the {count} rows that are drawn.")
    codes, levels = pd.factorize(labels, sort=True)
    if len(levels) > _MOST_GROUPS:
        raise DataError(f"by has {len(levels)} groups. Merge them into {_MOST_GROUPS} or fewer.")
    return {f"{by} = " * named + str(level): codes == k for k, level in enumerate(levels)}


def _column(inference: Inference, name: str, exog: Any) -> pd.Series:
    """Return a column in the sample and then in `exog`."""
    own = inference.span.labelling("by", name)
    if exog is None:
        return own
    if name not in (later := tables.with_levels(pd.DataFrame(tables.as_table("exog", exog)))):
        raise DataError(f"exog has no column {name!r}. Pass its values as by instead.")
    return pd.concat([own, later[name]])


def _units(inference: Inference, units: Any, rows: slice, kwargs: dict[str, Any]) -> dict[str, Any]:
    """Like `_groups`, for some units, or members of a panel's first grouping."""
    given = inference.history.sample.tables
    if not inference.specification.is_panel:
        raise DataError("units needs a model with unit= or random effects. Use by= for others.")
    own = given["unit"] if "unit" in given else given["groups"].iloc[:, 0]
    if kwargs.get("unit") is not None or kwargs.get("exog") is None:
        labels = pd.concat([own, pd.Series(kwargs.get("unit"), dtype=own.dtype)]).iloc[rows]
    else:
        labels = _column(inference, own.name, kwargs["exog"]).iloc[rows]
    wanted, known = list(units) if tables.is_table(units) else [units], labels.unique().tolist()
    if unknown := [each for each in wanted if each not in known]:
        raise DataError(
            f"No row that is drawn is of the unit {unknown[0]!r}.{suggestion(unknown[0], known)}"
        )
    if not 0 < len(wanted) <= _MOST_GROUPS:
        raise DataError(f"units has {len(wanted)} labels. Choose from 1 to {_MOST_GROUPS}.")
    return {drawing.shortened(each): (labels == each).to_numpy() for each in wanted}


def _draw_prediction(
    inference: Inference,
    ax: Any,
    prediction: ProbitPrediction,
    first: int,
    i: int,
    alpha: float,
    title: str,
    shown: Any = slice(None),
) -> None:
    """Draw some rows of column i of a prediction that starts at row `first`."""
    curves, times = prediction._frame(i, alpha).to_numpy().T[[0, 2, 3]], prediction._times
    x = drawing.time_axis(ax, prediction._labels.index if times is None else times)
    outcomes = inference.system.outcomes
    tallies = *outcomes.tallies, outcomes.weighted(outcomes.tallies[1])
    events, trials, weights = (each[first : first + len(x), i] for each in tallies)
    inside = len(events)
    events, trials, weights = (
        np.pad(each, (0, len(x) - inside)) for each in (events, trials, weights)
    )
    rows = drawing.PlottedRows(x[shown], curves[0, shown], trials[shown], weights[shown])
    is_number = prediction._measured[i] or prediction._counted[i]
    what = "mean" if is_number else "probability"
    rows.band(ax, curves[:, shown], what, alpha)
    if is_number:
        rows.draw_values(ax, np.where(trials > 0, events, np.nan)[shown])
    else:
        rows.draw_events(ax, events[shown])
    if (assumed := prediction._assumed) is not None:
        is_free = np.isnan(assumed[:, min(i, assumed.shape[1] - 1)])
        marked = np.where(np.r_[[True] * (len(x) - len(assumed)), is_free], np.nan, curves[0])
        ax.plot(x[shown], marked[shown], "x", color="C3", label="assumed")
    if 0 < inside < len(x):
        ax.axvline(x[:inside].max(), color="0.3", linestyle=":", label="end of sample")
    ax.set(title=title + rows.note, ylabel="value" if what == "mean" else what)


def _as_column(name: str, values: Any) -> pd.Series:
    frame = pd.DataFrame(tables.as_table(name, values))
    if frame.shape[1] != 1:
        raise DataError(f"{name} must be one column, and has {frame.shape[1]}.")
    return frame.iloc[:, 0]
