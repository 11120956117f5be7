"""Figures of the states, the probabilities and the residuals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ssprobit.data.types import Key
from ssprobit.results import classification
from ssprobit.results.components import COMPONENTS
from ssprobit.results.figures import drawing
from ssprobit.results.forecasting import Forecasting
from ssprobit.results.prediction import ProbitPrediction
from ssprobit.results.residuals import Residuals
from ssprobit.results.states import States
from ssprobit.runtime.options import check_count, check_options, pick
from ssprobit.runtime.parallel import fixed_seed
from ssprobit.runtime.types import Array, Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plots(States, Forecasting, Residuals):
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

        Bands are quantiles for the "exact" and "mcmc" smoothers, and otherwise normal.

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
        combinations = dict(zip(titles, weights, strict=True))
        fig, axes = drawing.panels(len(combinations), fig, figsize)
        _draw_combinations(axes, everyone, combinations, which, alpha)
        drawing.legend(fig)
        return fig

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
        fig, axes = drawing.panels(len(components) + observed, fig, figsize)
        if observed:
            self._draw_probability(axes[0], self.get_prediction(), 0, 0, alpha)
            axes[0].set_title(f"{self._series_names[0]}, predicted one step ahead")
        _draw_combinations(axes[observed:], [self], components, which or "smoothed", alpha)
        drawing.legend(fig, legend_loc)
        return fig

    def plot_predict(
        self,
        start: Key = None,
        end: Key = None,
        alpha: float = 0.05,
        *,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        **kwargs: Any,
    ) -> "Figure":
        """Plot each series' predicted probability with its band, and shade the events.

        `start`, `end` and `kwargs` go to `get_prediction`; see `plot_states` for the others.
        """
        prediction, names = self.get_prediction(start, end, **kwargs), self._series_names
        first = (
            0
            if start is None
            else self._locate(start, False, kwargs.get("exog"), kwargs.get("index"))
        )
        fig, axes = drawing.panels(len(names), fig, figsize)
        for i, ax in enumerate(axes):
            self._draw_probability(ax, prediction, first, i, alpha)
        drawing.legend(fig)
        return fig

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
            The series.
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
        i, seed = pick("series", variable, self._series_names), fixed_seed(rng)
        correlation, pairs = self._autocorrelations(
            min(check_count("lags", lags), self.nobs - 1), seed
        )
        seen = self._system.sign[:, i] != 0
        probability, outcome = self._filtered.probability[seen, i], self._system.outcomes[seen, i]
        fig, axes = drawing.panels(4, fig, figsize or (10, 7.5), columns=2, share_time=False)
        x = drawing.time_axis(axes[0], self._labels.index)
        axes[0].plot(x, self._quantile_residuals(seed)[:, i], ".", markersize=4)
        axes[0].axhline(0, color="0.5", linewidth=0.8)
        axes[0].set(title=f"Quantile residuals of {self._series_names[i]}")
        _plot_autocorrelation(axes[1], correlation[i], pairs[i, 0])
        _plot_calibration(axes[2], probability, outcome)
        _plot_roc(axes[3], probability, outcome)
        return fig

    def _draw_probability(
        self, ax: Any, prediction: ProbitPrediction, first: int, i: int, alpha: float
    ) -> None:
        """Draw series i of a prediction that starts at row `first`."""
        frame, x = prediction._frame(i, alpha), drawing.time_axis(ax, prediction.row_labels)
        observed = self._system.outcomes[first : first + len(x), i]
        label = f"probability, with {drawing.level(alpha)} band"
        drawing.band(ax, x, frame.to_numpy().T[[0, 2, 3]], label)
        drawing.shade_events(ax, x, np.pad(observed, (0, len(x) - len(observed))))
        if 0 < len(observed) < len(x):
            ax.axvline(x[len(observed) - 1], color="0.3", linestyle=":", label="end of sample")
        ax.set(title=str(self._series_names[i]), ylabel="P(y = 1)")


def _draw_combinations(
    axes: list[Any], everyone: list[Plots], weights: dict[str, Array], which: str, alpha: float
) -> None:
    for each in everyone if weights else ():
        bands = each._bands(which, alpha, np.array(list(weights.values())))
        method = each._smoother[0] if which == "smoothed" else each._filter_name
        for j, (ax, title) in enumerate(zip(axes, weights, strict=True)):
            drawing.band(
                ax, drawing.time_axis(ax, each._labels.index), bands[[0, 2, 3], :, j], method
            )
            ax.set_title(title)
            ax.figure.suptitle(f"{which.capitalize()} means and {drawing.level(alpha)} bands")


def _plot_autocorrelation(ax: Any, correlation: Array, count: float) -> None:
    lags, limit = np.arange(1, len(correlation) + 1), 1.96 / np.sqrt(count)
    ax.axhspan(-limit, limit, alpha=0.15, linewidth=0)
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.vlines(lags, 0, correlation)
    ax.plot(lags, correlation, "o", markersize=4)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(title="Residual autocorrelation, with 95% band", xlabel="lag")


def _plot_calibration(ax: Any, probability: Array, outcome: Array) -> None:
    from statsmodels.stats.proportion import proportion_confint

    bins = int(np.clip(len(outcome) // 25, 2, 10))
    predicted, events, size = classification.calibration(probability, outcome, bins)
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
    if len(size):
        ax.vlines(predicted, *proportion_confint(events, size, method="wilson"), alpha=0.5)
        ax.plot(predicted, events / size, "o-", markersize=4)
    ax.set(title="Calibration, with 95% intervals")
    ax.set(xlabel="predicted probability", ylabel="observed frequency")


def _plot_roc(ax: Any, probability: Array, outcome: Array) -> None:
    false, true, area = classification.roc(probability, outcome)
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
    ax.plot(false, true)
    ax.set(title=f"ROC curve, area {area:.3f}")
    ax.set(xlabel="false positive rate", ylabel="true positive rate")
