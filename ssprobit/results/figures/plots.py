"""Figures of the states, the probabilities and the residuals."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssprobit.data import tables
from ssprobit.data.types import Key
from ssprobit.exceptions import DataError
from ssprobit.results.components import COMPONENTS
from ssprobit.results.figures import diagnostic_panels, drawing
from ssprobit.results.figures.state_panels import StatePanels
from ssprobit.results.forecasting import Forecasting
from ssprobit.results.prediction import ProbitPrediction
from ssprobit.results.residuals import Residuals
from ssprobit.runtime.options import check_count, check_options, pick
from ssprobit.runtime.parallel import fixed_seed
from ssprobit.runtime.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {"predicted": "predicted one step ahead", "filtered": "filtered", "smoothed": "smoothed"}
_MOST_GROUPS = 60


class Plots(Forecasting, Residuals):
    def plot_states(
        self,
        states: Any = None,
        which: str = "smoothed",
        alpha: float = 0.05,
        *,
        compare: Sequence[Any] = (),
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Plot the states with pointwise bands.

        Bands are quantiles for the "exact" and "mcmc" smoothers, and otherwise normal. Smoothed
        states that never move share one panel of intervals.

        Parameters
        ----------
        states : str, int or a sequence of them, optional
            The states to plot.
        which : {"smoothed", "filtered", "predicted"}
            The information that they are judged from.
        alpha : float
            The bands have level ``1 - alpha``.
        compare : sequence of ProbitResults or str
            Other results, or the names of other methods, to overlay.
        fig : Figure, optional
            Where to draw. The figure of an earlier call is drawn over.
        figsize : tuple, optional
            The size of a new figure.

        Returns
        -------
        Figure
        """
        names = self._state_names
        wanted = (
            self._headline_states if states is None else np.atleast_1d(np.array(states, object))
        )
        weights = np.eye(len(names))[[pick("state", key, names) for key in wanted]]
        rerun = self.smooth if which == "smoothed" else self.filter
        others = [compare] if isinstance(compare, str | Plots) else compare
        everyone = [self, *(rerun(each) if isinstance(each, str) else each for each in others)]
        if any(each._state_names != names for each in everyone):
            raise ValueError("Results to compare must have the same states.")
        titles = [names[j] for j in weights.argmax(axis=1)]
        curves = StatePanels(everyone, dict(zip(titles, weights, strict=True)), which, alpha)
        drawn_over = fig is not None and bool(fig.axes)
        fig, axes = drawing.panels(curves.count, fig, figsize)
        curves.draw(axes)
        if len(everyone) > 1 or drawn_over:
            drawing.legend(fig)
        return drawing.as_plain_text(fig)

    def plot_components(
        self,
        which: str | None = None,
        alpha: float = 0.05,
        observed: bool = True,
        *,
        legend_loc: str | None = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        **shown: bool,
    ) -> "Figure":
        """Plot each component of an `UnobservedComponentsProbit`, or each state of another model.

        Parameters
        ----------
        which, alpha, fig, figsize : optional
            See `plot_states`.
        observed : bool
            Whether to start with the first series' events and one-step probabilities.
        legend_loc : str, optional
            Where in the first panel to put the legend. By default it is under the figure.
        **shown
            False for any of `level`, `trend`, `seasonal`, `freq_seasonal`, `cycle` and
            `autoregressive` that is to be left out.

        Returns
        -------
        Figure
        """
        check_options("plot_components", shown, COMPONENTS)
        hidden = tuple(COMPONENTS[name] for name, wanted in shown.items() if not wanted)
        every = self._source.description.components
        components = {name: each for name, each in every.items() if not name.startswith(hidden)}
        curves = StatePanels([self], components, which or "smoothed", alpha)
        fig, axes = drawing.panels(curves.count + observed, fig, figsize)
        if observed:
            title = f"{self._column_names[0]}, {_KINDS['predicted']}"
            self._draw_probability(axes[0], self.get_prediction(), 0, 0, alpha, title)
        curves.draw(axes[observed:], "component")
        drawing.legend(fig, legend_loc)
        return drawing.as_plain_text(fig)

    def plot_predict(
        self,
        start: Key = None,
        end: Key = None,
        alpha: float = 0.05,
        *,
        by: Any = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        **kwargs: Any,
    ) -> "Figure":
        """Plot each series' predicted probability with its band, and the events.

        Events are shaded where they form runs. Rows that share a period are averaged, as are
        those of a series too long and jagged to read.

        Parameters
        ----------
        start, end, **kwargs : optional
            See `get_prediction`.
        by : str or array_like, optional
            Draw a panel for each group of rows. Give the name of one of the model's columns, or a
            label for each row of the sample or each row that is drawn.
        alpha, fig, figsize : optional
            See `plot_states`.

        Returns
        -------
        Figure
        """
        prediction, names = self.get_prediction(start, end, **kwargs), self._column_names
        first = (
            0
            if start is None
            else self._locate(start, False, kwargs.get("exog"), kwargs.get("index"))
        )
        rows = slice(first, first + len(prediction.row_labels))
        groups = {"": slice(None)} if by is None else self._groups(by, rows, kwargs.get("exog"))
        fig, axes = drawing.panels(len(names) * len(groups), fig, figsize)
        kind = _KINDS[kwargs.get("information_set", "predicted")]
        if prediction._forecast:
            kind = f"{kind} and then forecast" if prediction._within else "forecast"
        for ax, (i, group) in zip(axes, product(range(len(names)), groups), strict=True):
            title = f"{names[i]}, {group or kind}"
            self._draw_probability(ax, prediction, first, i, alpha, title, groups[group])
        if by is not None:
            fig.suptitle(f"Probabilities, {kind}")
        drawing.legend(fig)
        return drawing.as_plain_text(fig)

    def plot_diagnostics(
        self,
        variable: Key = 0,
        lags: int = 10,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        *,
        rng: Seed = 0,
    ) -> "Figure":
        """Plot one series' quantile residuals, their autocorrelation, calibration and ROC curve.

        Parameters
        ----------
        variable : int or str
            The series, or the category whose calibration and ROC curve are drawn.
        lags : int
            The largest lag of the autocorrelation.
        fig, figsize : optional
            See `plot_states`.
        rng : int or Generator
            See `resid_quantile`.

        Returns
        -------
        Figure
        """
        k, seed = pick("series", variable, self._column_names), fixed_seed(rng)
        i, name = min(k, self._system.k_endog - 1), self._column_names[k]
        lags = min(check_count("lags", lags), self.nperiods - 1)
        correlation, pairs = self._autocorrelations(lags, seed)
        seen = self._system.outcomes.seen[:, i]
        cases = [each[seen, k] for each in (self._one_step, *self._system.outcomes.tallies)]
        fig, axes = drawing.panels(4, fig, figsize or (10, 7.5), columns=2, share_time=False)
        x = drawing.time_axis(axes[0], self._period_labels.index)[self._row_periods]
        size = float(np.clip(100 / self.nobs**0.5, 1, 4))
        axes[0].plot(
            x, self._quantile_residuals(seed)[:, i], ".", markersize=size, rasterized=size < 2
        )
        drawing.zero_line(axes[0])
        axes[0].set(title=f"Quantile residuals of {self._series_names[i]}")
        diagnostic_panels.autocorrelation(axes[1], correlation[i], pairs[i, 0])
        diagnostic_panels.calibration(axes[2], *cases)
        diagnostic_panels.roc(axes[3], *cases)
        fig.suptitle(f"Probabilities of {name}, {_KINDS['predicted']}")
        return drawing.as_plain_text(fig)

    def _groups(self, by: Any, rows: slice, exog: Any) -> dict[str, Any]:
        """Return, by title, which of some predicted rows are in each group."""
        named = isinstance(by, str)
        labels = self._column(by, exog) if named else _as_column("by", by)
        count = rows.stop - rows.start
        labels = labels.iloc[rows] if named or len(labels) == self.nobs >= rows.stop else labels
        if len(labels) != count or labels.isna().any():
            raise DataError(f"by must have a label for each of the {count} rows that are drawn.")
        codes, levels = pd.factorize(labels, sort=True)
        if len(levels) > _MOST_GROUPS:
            raise DataError(
                f"by has {len(levels)} groups. Merge them into {_MOST_GROUPS} or fewer."
            )
        return {f"{by} = " * named + str(level): codes == k for k, level in enumerate(levels)}

    def _column(self, name: str, exog: Any) -> pd.Series:
        """Return a column of the regressors, in the sample and then in `exog`."""
        sample = self._history.whole.sample.get("exog")
        frames = [pd.DataFrame(sample).iloc[self._history.offset :]]
        frames += [] if exog is None else [pd.DataFrame(tables.as_table("exog", exog))]
        if any(name not in frame for frame in frames):
            raise DataError(f"The model has no column {name!r}. Pass its values as by instead.")
        return pd.concat([frame[name] for frame in frames])

    def _draw_probability(
        self,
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
        x = drawing.time_axis(ax, prediction.row_labels if times is None else times)
        events, trials = (each[first : first + len(x), i] for each in self._system.outcomes.tallies)
        inside = len(events)
        events, trials = (np.pad(each, (0, len(x) - inside)) for each in (events, trials))
        rows = drawing.Rows(x[shown], curves[0, shown], trials[shown])
        rows.band(ax, curves[:, shown], f"probability, with {drawing.level(alpha)} band")
        rows.draw_events(ax, events[shown])
        if 0 < inside < len(x):
            ax.axvline(x[:inside].max(), color="0.3", linestyle=":", label="end of sample")
        ax.set(title=title + rows.note, ylabel="probability")


def _as_column(name: str, values: Any) -> pd.Series:
    frame = pd.DataFrame(tables.as_table(name, values))
    if frame.shape[1] != 1:
        raise DataError(f"{name} must be one column, and has {frame.shape[1]}.")
    return frame.iloc[:, 0]
