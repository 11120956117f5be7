"""The tables and figure of marginal effects."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.tools import Bunch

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


class ByRow(NamedTuple):
    """Each row's effects (rows, effects), with sorted draws of them along a last axis."""

    mean: Array
    sd: Array
    draws: Array


class MarginalEffects:
    """What `get_margeff` returns.

    Attributes
    ----------
    names : list of str
        The regressors that vary; with several series, "series.regressor" for each pair, and
        likewise with the categories of an ordered outcome.
    margeff, margeff_se : ndarray
        Each effect's average over the rows and its standard error; with ``at="all"``, those of
        each row, as (nobs, effects).
    model : Bunch
        The names that `summary_col` reads.

    Examples
    --------
    >>> x = [0.3, -1.2, 0.8, 0.1, -0.4, 1.5, -0.9, 0.6, -0.2, 1.1]
    >>> y = [1, 0, 1, 0, 1, 1, 0, 1, 0, 1]
    >>> res = DynamicProbit.from_formula("y ~ x", {"y": y, "x": x}, time_varying=[]).fit()
    >>> res.get_margeff().margeff.round(1).tolist()
    [0.4]
    """

    def __init__(
        self,
        value: Array,
        cov: Array,
        freedom: float,
        by_row: Callable[[], ByRow],
        names: list[str],
        outcome: str,
        labels: Labels,
        at: str,
        method: str,
        times: pd.Index | None,
    ) -> None:
        self._value, self._cov, self._freedom, self._by_row = value, cov, freedom, by_row
        self.names, self._labels, self._at, self._method = names, labels, at, method
        self._times = times  # of the rows, if they share periods
        self.model = Bunch(endog_names=outcome, exog_names=names)
        self.margeff, self.margeff_se = by_row()[:2] if at == "all" else (value, self._errors)

    def __getstate__(self) -> dict[str, Any]:
        numbers = self._value, self._cov, self._freedom, tuple(self._by_row())
        words = self.names, self.model.endog_names, self._labels, self._at, self._method
        return serialization.pack({"effects": (*numbers, *words, self._times)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        value, cov, freedom, by_row, *others = serialization.unpack(state)["effects"]
        MarginalEffects.__init__(self, value, cov, freedom, partial(ByRow, *by_row), *others)

    @property
    def params(self) -> pd.Series:
        """The average effects by name, which with `bse` is what `summary_col` reads."""
        return pd.Series(self._value, self.names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(self._errors, self.names)

    @property
    def tvalues(self) -> Array:
        """The average effects over their standard errors."""
        return self._value / np.where(self._errors > 0, self._errors, np.nan)

    @property
    def pvalues(self) -> Array:
        """The two-sided tail areas of `tvalues`: normal ones, or Student's with clusters."""
        return normal_scores.p_values(self.tvalues, self._freedom)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the average effects."""
        return pd.DataFrame(self._cov, self.names, self.names)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return central intervals of level ``1 - alpha`` for the average effects."""
        scores = normal_scores.of_interval(alpha, self._freedom)
        return self._value[:, None] + np.outer(self._errors, scores)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the average effects, under the headings of statsmodels' discrete models."""
        columns = [_HEADINGS[self._method], "Std. Err.", "z", "Pr(>|z|)"]
        values = np.c_[self._value, self._errors, self.tvalues, self.pvalues, self.conf_int(alpha)]
        return pd.DataFrame(values, self.names, [*columns, "Conf. Int. Low", "Conf. Int. Hi."])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return `summary_frame` as a statsmodels summary."""
        headers = tabulation.coefficient_headers(alpha, _HEADINGS[self._method], self._freedom)
        table = np.c_[
            self._value, self._errors, self.conf_int(alpha), np.full(len(self.names), self._freedom)
        ]
        rows = [tabulation.coefficient_row(*each) for each in table]
        title = f"Average Marginal Effects (at: {self._at})"
        return tabulation.assemble([tabulation.table(rows, headers, self.names, title)], [])

    @property
    def _errors(self) -> Array:
        return np.sqrt(np.maximum(self._cov.diagonal(), 0.0))

    def through_time(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each row's effects. Columns are (effect, "mean", "sd", "lower" or "upper")."""
        mean, sd, draws = self._by_row()
        count = draws.shape[-1]
        below, share = np.divmod(
            np.clip(np.array(interval_levels(alpha)) * (count + 1) - 1, 0, count - 1.001), 1
        )
        first, second = (draws[..., below.astype(int) + k] for k in (0, 1))
        bounds = np.moveaxis(first + share * (second - first), -1, 0)
        values = np.stack([mean, sd, *bounds], axis=2).reshape(len(self._labels), -1)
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
        return canvas.finish(f"Marginal effects on the smoothed prediction{common}")
