"""The tables and figure of marginal effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ssprobit.data.labels import Labels
from ssprobit.distributions import normal_scores
from ssprobit.formats import serialization
from ssprobit.results.figures import drawing
from ssprobit.results.figures.canvas import Canvas
from ssprobit.results.tables import tabulation
from ssprobit.runtime.options import interval_levels
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_KEPT_FLOATS, _FEWEST_KEPT = 2**23, 200


class Tally:
    """Summarises batches (draws, n, effects), keeping whole draws only as memory allows."""

    def __init__(self, nsim: int, weights: Array) -> None:
        self._nsim, self._weights, self._count = nsim, weights, 0
        self._averages: list[Array] = []

    @property
    def has_room(self) -> bool:
        """Whether more draws are wanted for the rows' bands."""
        return not self._count or self._count < self._kept.shape[-1]

    def add(self, effects: Array, for_bands: Array | None) -> None:
        if not self._count:
            self._origin, self._sums = effects[0].copy(), np.zeros((2, *effects.shape[1:]))
            room = min(max(_KEPT_FLOATS // effects[0].size, _FEWEST_KEPT), self._nsim)
            self._kept = np.empty((*effects.shape[1:], room), dtype=np.float32)
        if for_bands is not None:
            free = self._kept[..., self._count : self._count + len(effects)]
            free[:] = np.moveaxis(for_bands[: free.shape[-1]], 0, -1)
        unknown = np.isnan(self._origin)
        weights, known = (
            self._weights * ~unknown,
            np.nan_to_num(effects) if unknown.any() else effects,
        )
        self._averages.append(np.einsum("btk,tk->bk", known, weights / weights.sum(axis=0)))
        deviations = effects - self._origin
        self._sums += deviations.sum(axis=0), np.einsum("btk,btk->tk", deviations, deviations)
        self._count += len(effects)

    def result(self) -> tuple[Array, Array, Array, Array]:
        """Return each draw's average over time; and each row's mean, deviation and sorted draws."""
        shift, square = self._sums / self._count
        variance = np.maximum(square - shift**2, 0.0) * self._count / (self._count - 1)
        self._kept.sort()
        return np.concatenate(self._averages), self._origin + shift, np.sqrt(variance), self._kept


class MarginalEffects:
    """What `get_margeff` returns.

    Attributes
    ----------
    names : list of str
        The regressors that vary; with several series, "series.regressor" for each pair, and
        likewise with the categories of an ordered outcome.
    margeff, margeff_se : ndarray
        Each effect's average over time and the standard deviation of that average; with
        ``at="all"``, those of each row, as (nobs, effects).

    Examples
    --------
    >>> x = [0.3, -1.2, 0.8, 0.1, -0.4, 1.5, -0.9, 0.6, -0.2, 1.1]
    >>> y = [1, 0, 1, 0, 1, 1, 0, 1, 0, 1]
    >>> res = DynamicProbit.from_formula("y ~ x", {"y": y, "x": x}, time_varying=[]).fit()
    >>> res.get_margeff().margeff.round(1).tolist()
    [0.3]
    """

    def __init__(
        self,
        averages: Array,
        mean: Array,
        sd: Array,
        draws: Array,
        names: list[str],
        labels: Labels,
        at: str,
        method: str,
        times: pd.Index | None = None,
    ) -> None:
        self._times = times  # of the rows, if they share periods
        self._averages, self._mean, self._sd, self._draws = averages, mean, sd, draws
        self.names, self._labels, self._at, self._method = names, labels, at, method
        self._average = self._averages.mean(axis=0), self._averages.std(axis=0, ddof=1)
        shown: tuple[Array, Array] = (self._mean, self._sd) if at == "all" else self._average
        self.margeff, self.margeff_se = shown

    def __getstate__(self) -> dict[str, Any]:
        numbers = self._averages, self._mean, self._sd, self._draws
        words = self.names, self._labels, self._at, self._method, self._times
        return serialization.pack({"arguments": numbers + words})

    def __setstate__(self, state: dict[str, Any]) -> None:
        MarginalEffects.__init__(self, *serialization.unpack(state)["arguments"])

    @property
    def tvalues(self) -> Array:
        """The average effects over their standard deviations."""
        mean, sd = self._average
        return mean / np.where(sd > 0, sd, np.nan)

    @property
    def pvalues(self) -> Array:
        """The two-sided normal tail areas of `tvalues`."""
        return normal_scores.p_values(self.tvalues)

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
        headers = tabulation.coefficient_headers(alpha, _HEADINGS[self._method])
        rows = [
            tabulation.coefficient_row(*x)
            for x in np.c_[np.transpose(self._average), self.conf_int(alpha)]
        ]
        title = f"Marginal Effects, Averaged over Time (at: {self._at})"
        return tabulation.assemble([tabulation.table(rows, headers, self.names, title)], [])

    def through_time(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each row's effects. Columns are (effect, "mean", "sd", "lower" or "upper")."""
        count = self._draws.shape[-1]
        below, share = np.divmod(
            np.clip(np.array(interval_levels(alpha)) * (count + 1) - 1, 0, count - 1.001), 1
        )
        first, second = (self._draws[..., below.astype(int) + k] for k in (0, 1))
        bounds = np.moveaxis(first + share * (second - first), -1, 0)
        values = np.stack([self._mean, self._sd, *bounds], axis=2).reshape(len(self._labels), -1)
        columns = pd.MultiIndex.from_product([self.names, ["mean", "sd", "lower", "upper"]])
        return pd.DataFrame(values, self._labels.index, columns)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot `through_time`, and return the figure. See `ProbitResults.plot_states`."""
        frame = self.through_time(alpha)
        canvas, notes = Canvas(fig, figsize, ax), []
        panels = canvas.panels(len(self.names))
        for panel, name in zip(panels, self.names, strict=True):
            curves = frame[name][["mean", "lower", "upper"]].to_numpy().T
            x = drawing.time_axis(panel, frame.index if self._times is None else self._times)
            rows = drawing.PlottedRows(x, curves[0])
            rows.band(panel, curves, "effect", alpha)
            drawing.zero_line(panel)
            notes.append(rows.note)
        common = max(notes, key=notes.count) if len(notes) > 1 else ""  # said once, to save room
        for panel, name, note in zip(panels, self.names, notes, strict=True):
            own = "" if note == common else note or ", not averaged"
            panel.set(title=name + own, ylabel=_HEADINGS[self._method])
        return canvas.finish(f"Marginal effects on the smoothed probability{common}")
