"""The forecasts of a backtest, their scores and their comparison."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ssprobit.data.dates import Spelling
from ssprobit.data.types import Key
from ssprobit.evaluation import outside as outside_forecasts
from ssprobit.evaluation import scores
from ssprobit.exceptions import DataError
from ssprobit.results.figures import drawing
from ssprobit.results.figures.canvas import Canvas
from ssprobit.results.tables import tabulation
from ssprobit.runtime.options import check_choice, check_count, listed, pick
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORECASTERS = {"model": "probability", "frequency": "frequency", "static": "static"}
_PREFIXES = {
    "probability": "",
    "probability_2": "other_",
    "frequency": "frequency_",
    "static": "static_",
}
_KEYS = ["origin", "target", "series", "place"]
_HEADERS = {
    "log_score": "log score",
    "brier": "Brier",
    "rps": "RPS",
    "auc": "AUC",
    "hit_rate": "hit rate",
    "rmse": "RMSE",
    "nobs": "forecasts",
}


class BacktestResults:
    """What `backtest` returns.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each `origin`, `horizon` and `series`, with the `target` row's label and its
        `outcome`; the model's `probability`; two baselines from the same window, `frequency`
        and `static`; whether the last `refit_failed`; and any `message` from the forecast.
        With `time`, each `row` of the target period has one, and counts add their `trials`. An
        ordered outcome has one for each `category`, whose `outcome` is 1 where it happened.
        Weights add their `weight`, a panel its `unit`, and late announcements their `delay`.
        A continuous or censored series has a `mean` and the outcome's
        `log_density` in place of the probability, and those of each baseline, such as
        `static_mean`.
    refits : DataFrame
        A row for each estimation: the parameters, whether it `failed` or `converged`; whether
        an estimate lies on a `boundary` or is `flat`; and its error or warnings as a `message`.

    Notes
    -----
    `frequency` is (events + 1/2) / (observations + 1). `static` is a probit on the same
    regressors and a constant, with `DynamicProbit`'s default prior and no drift. It has the
    model's offset but not the outcome's lags, and any cut points are estimated at each refit.
    Its prior is renewed then too, and whenever the window has grown by about a tenth.
    For a continuous or censored series it is a regression or a tobit, and `frequency` is the same
    on a constant alone.
    For games, neither baseline favours the first side unless the model has a constant.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> result = backtest(DynamicProbit(y), start=6, params=[0.1])
    >>> result.forecasts["probability"].round(2).tolist()
    [0.58, 0.67, 0.53, 0.62]
    """

    _are_games = False
    _spelling: tuple[Any, ...] = ()  # a plain tuple, since a pickle names no private class

    def __init__(self, forecasts: pd.DataFrame, refits: pd.DataFrame) -> None:
        self.forecasts, self.refits = forecasts, refits

    def __repr__(self) -> str:
        return f"<BacktestResults: {len(self.forecasts)} forecasts, {len(self.refits)} fits>"

    def scores(self, outside: Any = None) -> pd.DataFrame:
        """Score the model and the baselines on the same rows, by horizon and by series.

        Parameters
        ----------
        outside : Series, DataFrame or mapping of them, optional
            Other forecasters' probabilities, labelled by the rows that they forecast. A mapping
            names several. A frame has a column for each category, or series, or else horizon.
            Only the rows that all of them forecast are then scored.

        Returns
        -------
        DataFrame
            `log_score` is the mean log probability of the outcome, so higher is better; `brier`
            is the mean squared error; `auc` is the area under the ROC curve; and `hit_rate` is
            the share of outcomes that the forecast thought likeliest. Every trial counts once. An
            ordered outcome has `rps` instead of `brier` and `auc`: the ranked probability score,
            which is the mean Brier score over the cuts between categories. A continuous or
            censored series is scored by its log density and its root mean squared error, `rmse`.
        """
        levels = ["series", "horizon"] if self.forecasts["series"].nunique() > 1 else ["horizon"]
        rows, (forecasts, forecasters) = {}, self._beside(outside)
        for key, group in forecasts.groupby(levels, sort=False):
            own = _FORECASTERS if _is_measured(group).any() else forecasters
            scored = _complete(group, *own.values())
            count = int(_trials(scored).sum())
            for name, column in own.items():
                if _is_measured(group).any():
                    mean, logs = (
                        _column(scored, _PREFIXES[column] + x) for x in ("mean", "log_density")
                    )
                    found = scores.value_scores(
                        _column(scored, "outcome") - mean, logs, _weights(scored)
                    )
                else:
                    found = scores.scores(_cases(scored, column), "category" in scored)
                rows[(*key, name)] = {**found, "nobs": count}
        index = pd.MultiIndex.from_tuples(rows, names=[*levels, "forecaster"])
        table = pd.DataFrame(rows.values(), index)
        return table[[name for name in _HEADERS if name in table]]

    def summary(self, outside: Any = None) -> Summary:
        """Return `scores`, which explains `outside`, as a summary with a note on any failures."""
        frame, origins = self.scores(outside), self.forecasts["origin"]
        rows = [
            [*(tabulation.number(x) for x in row[:-1]), f"{row[-1]:.0f}"]
            for row in frame.to_numpy()
        ]
        stubs = [" ".join(map(str, (*key[:-2], f"h={key[-2]}", key[-1]))) for key in frame.index]
        first, last = (tabulation.label(origins.iloc[k]) for k in (0, -1))
        title = f"Backtest with origins from {first} to {last}"
        headers = [_HEADERS[str(name)] for name in frame]
        loss = "RMSE" if headers[1] == "RMSE" else f"{headers[1]} score"
        notes = [
            "An origin is the last time that a forecast knows; it looks h steps ahead.",
            f"A higher log score is better, and a lower {loss}.",
            self._trouble,
            self._edges,
        ]
        return tabulation.assemble([tabulation.table(rows, headers, stubs, title)], notes)

    def plot(
        self,
        horizon: int | None = None,
        series: Key = 0,
        *,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Plot the forecasts with the events shaded, and the model's running lead in log score.

        Parameters
        ----------
        horizon : int, optional
            By default the shortest.
        series : int or str
            The series, or the category of an ordered outcome.
        fig, figsize : optional
            See `ProbitResults.plot_states`.

        Returns
        -------
        Figure
        """
        frame = self._at(horizon)
        kind = "category" if "category" in frame else "series"
        names = frame[kind].unique().tolist()
        name = names[pick(kind, series, names)]
        shown = frame[frame[kind] == name]
        canvas = Canvas(fig, figsize)
        top, bottom = canvas.panels(2)
        x, _ = (drawing.time_axis(ax, pd.Index(shown["target"])) for ax in (top, bottom))
        trials = shown["outcome"].notna().to_numpy() * np.asarray(shown.get("trials", 1.0))
        is_measured = _is_measured(shown).any()
        rows = drawing.PlottedRows(x, _said(shown, "probability"), trials)
        for k, (label, column) in enumerate(_FORECASTERS.items()):
            style = {"color": f"C{k}", "linewidth": 1.1 if k else 1.6, "zorder": 5 - k}
            top.plot(rows.x, rows.mean(_said(shown, column)), label=label, **style)
            if k:
                scored = frame if kind == "category" else shown
                lead = _losses(scored, column, "log") - _losses(scored, "probability", "log")
                bottom.plot(x, np.nancumsum(lead * _weights(scored)), color=f"C{k}", label=label)
        if is_measured:
            rows.draw_values(top, shown["outcome"].to_numpy())
        else:
            rows.draw_events(top, shown["outcome"].fillna(0).to_numpy())
        bottom.axhline(0, color="0.5", linewidth=0.8)
        top.set(
            title=f"{name}: forecasts at horizon {frame['horizon'].iloc[0]}{rows.note}",
            ylabel="value" if is_measured else "probability",
        )
        bottom.set(
            title="The model's cumulative log score, less each baseline's", xlim=top.get_xlim()
        )
        return canvas.finish()

    def _beside(self, outside: Any) -> tuple[pd.DataFrame, dict[str, str]]:
        """Return the forecasts with a column for each outside forecaster, and everyone's column."""
        named = outside if isinstance(outside, Mapping) else {"outside": outside}
        named = {name: each for name, each in named.items() if each is not None}
        if clash := [name for name in named if name in _FORECASTERS]:
            raise ValueError(f"{listed(clash)} names one of the backtest's own forecasters.")
        if named and "probability" not in self.forecasts:
            raise ValueError("Outside forecasts are probabilities, and these series have none.")
        columns = {
            f"outside {name}": outside_forecasts.matched(
                self.forecasts, x, Spelling(*self._spelling)
            )
            for name, x in named.items()
        }
        return self.forecasts.assign(**columns), _FORECASTERS | dict(
            zip(named, columns, strict=True)
        )

    def _at(self, horizon: int | None) -> pd.DataFrame:
        horizons = self.forecasts["horizon"]
        frame = self.forecasts[horizons == (horizons.min() if horizon is None else horizon)]
        if frame.empty:
            raise ValueError(
                f"Unknown horizon {horizon!r}. Choose from {listed(horizons.unique().tolist())}."
            )
        return frame

    @property
    def _edges(self) -> str:
        counts = self.refits.reindex(columns=["flat", "boundary"], fill_value=False).sum()
        return (
            f"Of {len(self.refits)} refits, {counts['flat']} met a flat likelihood and "
            f"{counts['boundary']} ended on a boundary. See .refits."
        ) * bool(counts.any())

    @property
    def _trouble(self) -> str:
        refits, forecasts = self.refits, self.forecasts
        failed, unsettled = refits["failed"], ~refits["failed"] & ~refits["converged"]
        spoken = forecasts["message"] != ""
        lost = np.isnan(_said(forecasts, "probability")) & forecasts["outcome"].notna()
        parts = []
        if failed.any():
            parts.append(
                f"{failed.sum()} of {len(refits)} refits failed, and earlier parameters or start "
                f"values stood in. The first error: {refits['message'][failed].iloc[0]}"
            )
        if unsettled.any():
            parts.append(f"{unsettled.sum()} of {len(refits)} refits did not converge.")
        if spoken.any():
            first = forecasts["message"][spoken].iloc[0]
            count = forecasts["origin"][spoken].nunique()
            parts.append(
                f"At {count} of the origins a forecast failed or gave a warning. The first: {first}"
            )
        if (lost & ~spoken).any():
            parts.append(f"{(lost & ~spoken).sum()} forecasts lack a regressor, and are NaN.")
        return " ".join([*parts, "See .refits and .forecasts."]) if parts else ""


def diebold_mariano(
    first: BacktestResults,
    second: BacktestResults | str | pd.Series | pd.DataFrame,
    horizon: int | None = None,
    score: str = "log",
    lags: int | None = None,
) -> scores.DieboldMariano:
    """Test whether two sets of forecasts are equally accurate.

    They are compared on the origins and series that they share. With several series or trials,
    each origin's losses are averaged.

    Parameters
    ----------
    first : BacktestResults
        One backtest.
    second : BacktestResults, {"static", "frequency"}, Series or DataFrame
        Another on the same outcomes; one of the first's baselines; or outside forecasts, as
        `BacktestResults.scores` takes them.
    horizon : int, optional
        By default the first's shortest.
    score : {"log", "brier", "rps"}
        The loss.
    lags : int, optional
        Use a Newey-West error with so many lags, which rejects too often in short samples. By
        default the error comes from equal-weighted cosines, with critical values from Student's t.

    Returns
    -------
    DieboldMariano
        A named tuple that starts with `statistic` and `pvalue`.
    """
    check_choice("score", score, scores.LOSSES)
    if not isinstance(first, BacktestResults):
        raise TypeError("first must be a backtest's results. Outside forecasts go second.")
    frame = first._at(horizon)
    step = int(frame["horizon"].iloc[0])
    if isinstance(second, str):
        rival = check_choice("baseline", second, ("static", "frequency"))
    elif not isinstance(second, BacktestResults):
        frame, rival = first._beside({"rival": second})[0].loc[frame.index], "outside rival"
    else:
        other = _placed(second._at(step)).filter(
            [*_KEYS, "outcome", "probability", "mean", "log_density"]
        )
        names = {
            "probability": "probability_2",
            "mean": "other_mean",
            "log_density": "other_log_density",
        }
        other = other.rename(columns=names)
        frame, rival = _placed(frame).merge(other, on=_KEYS, suffixes=("", "_2")), "probability_2"
        if frame.empty or not frame["outcome"].equals(frame["outcome_2"]):
            raise ValueError(
                "The backtests must forecast the same outcomes, under the same labels."
            )
    every = pd.Index(frame["origin"].unique(), tupleize_cols=False)
    frame = _complete(frame, "probability", rival)
    if _is_measured(frame).any():
        if score != "log":
            raise ValueError('A continuous or censored series has only score="log".')
    elif (
        np.count_nonzero(totals := _cases(frame, rival).share.sum(axis=0)) == 1
        and not first._are_games
    ):
        only = frame["category"].iloc[totals.argmax()] if "category" in frame else totals.argmax()
        raise DataError(
            f"Every outcome in the test window is {only}, so the bolder forecast wins "
            "whether or not it is better. Start the backtest earlier, to take in both outcomes."
        )
    gaps = _losses(frame, "probability", score) - _losses(frame, rival, score)
    origin = every.get_indexer(pd.Index(frame["origin"]))[:: _levels(frame)]
    sums, sizes = (np.bincount(origin, x * _weights(frame), len(every)) for x in (gaps, 1.0))
    by_origin = sums / np.where(sizes > 0, sizes, np.nan)
    return scores.compare_losses(
        by_origin,
        max(step + int(_column(frame, "delay", 0).max(initial=0)), 1),
        None if lags is None else check_count("lags", lags, 0),
    )


def _placed(frame: pd.DataFrame) -> pd.DataFrame:
    """Number the rows or categories that share a target, whose labels may repeat."""
    return frame.assign(place=frame.groupby(_KEYS[:-1], sort=False).cumcount())


def _levels(frame: pd.DataFrame) -> int:
    return len(frame["category"].cat.categories) if "category" in frame else 1


def _column(frame: pd.DataFrame, name: str, default: float = np.nan) -> Array:
    return frame[name].to_numpy(float) if name in frame else np.full(len(frame), default)


def _is_measured(frame: pd.DataFrame) -> Array:
    return ~np.isnan(_column(frame, "frequency_mean")) | ("probability" not in frame)


def _beside_probability(column: str, what: str) -> str:
    """Name a forecaster's column for measured series. An outside one has no such column."""
    return _PREFIXES.get(column, f"{column} ") + what


def _said(frame: pd.DataFrame, column: str) -> Array:
    """Return a forecaster's probabilities, and its means of the measured series."""
    return np.fmax(_column(frame, column), _column(frame, _beside_probability(column, "mean")))


def _complete(frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Return the rows that have an outcome, and a forecast from each of some forecasters."""
    known = ~np.isnan([_column(frame, "outcome"), *(_said(frame, column) for column in columns)])
    return frame.iloc[np.flatnonzero(known.all(axis=0))]


def _trials(frame: pd.DataFrame) -> Array:
    return _column(frame, "trials", 1.0)[:: _levels(frame)]


def _weights(frame: pd.DataFrame) -> Array:
    return _trials(frame) * _column(frame, "weight", 1.0)[:: _levels(frame)]


def _cases(frame: pd.DataFrame, column: str) -> scores.Cases:
    said, events = (_column(frame, x).reshape(-1, _levels(frame)) for x in (column, "outcome"))
    share = events / np.maximum(_trials(frame), 1)[:, None]
    if "category" in frame:
        return scores.Cases(said, share, _weights(frame))
    return scores.Cases(np.c_[1 - said, said], np.c_[1 - share, share], _weights(frame))


def _losses(frame: pd.DataFrame, column: str, score: str) -> Array:
    of_values = -_column(frame, _beside_probability(column, "log_density"))[:: _levels(frame)]
    return np.fmax(scores.LOSSES[score](_cases(frame, column)), of_values)
