"""The tables and figure of marginal effects."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from ssprobit.data.labels import Labels
from ssprobit.results.figures import drawing
from ssprobit.results.tables import tabulation
from ssprobit.runtime.options import interval_levels
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class MarginalEffects:
    """What `get_margeff` returns.

    Attributes
    ----------
    names : list of str
        The regressors that vary; with several series, "series.regressor" for each pair.
    margeff, margeff_se : ndarray
        Each effect's average over time and the standard deviation of that average; with
        ``at="all"``, those of each row, as (nobs, effects).
    """

    def __init__(
        self,
        effects: Callable[[], Iterator[Array]],
        regressors: list[str],
        series: list[Any],
        labels: Labels,
        at: str,
        method: str,
    ) -> None:
        self._effects, self._labels, self._at, self._method = effects, labels, at, method
        several = len(series) > 1
        self.names = [
            f"{each}.{name}" if several else name for name in regressors for each in series
        ]
        parts = [
            (np.nanmean(each, axis=1), each.mean(axis=0), each.std(axis=0, ddof=1))
            for each in effects()
        ]
        self._averages, self._mean, self._sd = (
            np.hstack(each) for each in zip(*parts, strict=True)
        )
        self._average = self._averages.mean(axis=0), self._averages.std(axis=0, ddof=1)
        shown: tuple[Array, Array] = (self._mean, self._sd) if at == "all" else self._average
        self.margeff, self.margeff_se = shown

    @property
    def tvalues(self) -> Array:
        """The average effects over their standard deviations."""
        mean, sd = self._average
        return mean / np.where(sd > 0, sd, np.nan)

    @property
    def pvalues(self) -> Array:
        """The two-sided normal tail areas of `tvalues`."""
        return 2 * special.ndtr(-np.abs(self.tvalues))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return central intervals of level ``1 - alpha`` for the average effects."""
        return np.quantile(self._averages, interval_levels(alpha), axis=0).T

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the average effects, under the headings of statsmodels' discrete models."""
        columns = [_HEADINGS[self._method], "Std. Err.", "z", "Pr(>|z|)"]
        values = np.c_[
            self._average[0], self._average[1], self.tvalues, self.pvalues, self.conf_int(alpha)
        ]
        return pd.DataFrame(values, self.names, [*columns, "Conf. Int. Low", "Conf. Int. Hi."])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return `summary_frame` as a statsmodels summary."""
        headers = [_HEADINGS[self._method], "std err", "z", "P>|z|", *tabulation.bounds(alpha)]
        rows = [[tabulation.number(x) for x in row] for row in self.summary_frame(alpha).to_numpy()]
        title = f"Marginal Effects, Averaged over Time (at: {self._at})"
        return tabulation.assemble([tabulation.table(rows, headers, self.names, title)], [])

    def through_time(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each row's effects. Columns are (effect, "mean", "sd", "lower" or "upper")."""
        levels = interval_levels(alpha)
        bounds = np.concatenate([np.quantile(each, levels, axis=0) for each in self._effects()], 2)
        values = np.stack([self._mean, self._sd, *bounds], axis=2).reshape(len(self._labels), -1)
        columns = pd.MultiIndex.from_product([self.names, ["mean", "sd", "lower", "upper"]])
        return pd.DataFrame(values, self._labels.index, columns)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Plot `through_time`, and return the figure."""
        frame = self.through_time(alpha)
        fig, axes = drawing.panels(len(self.names), fig, figsize)
        for ax, name in zip(axes, self.names, strict=True):
            curves = frame[name][["mean", "lower", "upper"]].to_numpy().T
            drawing.band(ax, drawing.time_axis(ax, frame.index), curves)
            ax.axhline(0, color="0.5", linewidth=0.8)
            ax.set(title=name, ylabel=_HEADINGS[self._method])
        fig.suptitle(f"Marginal effects and {drawing.level(alpha)} bands")
        return fig
