"""The distribution of a weighted sum of outcomes, such as a portfolio's loss."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssprobit.data.labels import Labels
from ssprobit.data.types import BySeries, Key, Matrix, Vector
from ssprobit.exceptions import CollapseWarning, warn
from ssprobit.formats import serialization
from ssprobit.results.figures.canvas import Canvas
from ssprobit.runtime.options import check_choice
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_BEYOND = 10  # draws past a quantile


class ProbitTotal:
    """A weighted sum of outcomes in each period, by simulation. `ProbitPrediction.total` gives it.

    Its distribution carries whatever the rows and the periods share: states, random effects,
    lags, and any uncertainty about the parameters that the prediction has.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> forecast = DynamicProbit(y).smooth([0.1]).get_forecast(3)
    >>> forecast.total([10, 20, 30], cumulative=True).quantile(0.9).tolist()
    [10.0, 30.0, 60.0]
    """

    def __init__(self, draws: Array, labels: Labels, parts: Array | None = None) -> None:
        self._draws, self._labels = draws, labels
        self._parts = parts  # for each draw, the posterior's draw of the parameters behind it

    def __repr__(self) -> str:
        return f"<ProbitTotal: {len(self._draws)} periods, {self._draws.shape[1]:,} draws>"

    def __getstate__(self) -> dict[str, Any]:
        return serialization.pack(
            {"draws": self._draws, "labels": self._labels, "parts": self._parts}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = serialization.unpack(state)
        ProbitTotal.__init__(self, state["draws"], state["labels"], state["parts"])

    @property
    def draws(self) -> Matrix:
        """The simulated totals, with a row for each period and a column for each joint draw."""
        return self._labels.wrap(self._draws, pd.RangeIndex(self._draws.shape[1]))

    def mean(self) -> Vector:
        """Return each period's mean."""
        return self._labelled("mean", None)

    def std(self) -> Vector:
        """Return each period's standard deviation."""
        return self._labelled("std", None)

    def quantile(self, q: ArrayLike) -> BySeries:
        """Return the least total that is not exceeded with probability `q`: the value at risk.

        There is a column for each, if `q` is a sequence.
        """
        return self._labelled("quantile", q)

    def expected_shortfall(self, q: ArrayLike) -> BySeries:
        """Return the mean of the highest share ``1 - q`` of the totals. See `quantile` for `q`."""
        return self._labelled("expected_shortfall", q)

    def mcse(self, statistic: str = "mean", q: ArrayLike | None = None) -> BySeries:
        """Return the Monte Carlo standard error of a statistic.

        After `fit_bayes` it includes the error from the posterior's finite sample, which only that
        call's `nsim` reduces.

        Parameters
        ----------
        statistic : {"mean", "std", "quantile", "expected_shortfall"}
            The statistic.
        q : float or sequence of float, optional
            The level of either of the last two.
        """
        check_choice("statistic", statistic, _STATISTICS)
        if (q is None) != (statistic in ("mean", "std")):
            raise ValueError('q is the level of a "quantile" or an "expected_shortfall".')
        return self._labelled(statistic, q, self._error)

    def summary_frame(self, q: float = 0.99) -> pd.DataFrame:
        """Return each period's four statistics, each followed by its Monte Carlo standard error."""
        columns, level = {}, float(self._levels(q).item())
        for name in _STATISTICS:
            columns[name] = self._value(name, level)
            columns[f"{name} mcse"] = self._error(name, level)
        return pd.DataFrame(columns, self._labels.index)

    def plot(
        self,
        q: float = 0.99,
        period: Key = -1,
        *,
        label: str | None = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the probability that one period's total exceeds each value, and mark a quantile.

        The probabilities have a logarithmic axis, which shows the tail.

        Parameters
        ----------
        q : float
            The level of the quantile.
        period : int or label
            The period, by default the last.
        label : str, optional
            The curve's name, where several are drawn on one `ax`.
        fig, figsize, ax : optional
            See `ProbitResults.plot_states`.
        """
        level, row = float(self._levels(q).item()), self._labels.locate(period)
        values, counts = np.unique(self._draws[row], return_counts=True)
        beyond = 1 - counts.cumsum() / counts.sum()
        shown = slice(np.count_nonzero(beyond * counts.sum() >= _FEWEST_BEYOND) + 1)
        quantile, canvas = self._value("quantile", level)[row], Canvas(fig, figsize, ax)
        (panel,) = canvas.panels(1, size=(7.5, 4.0))
        name = f"{label or 'total'}: {100 * level:.6g}% quantile {quantile:,.4g}"
        (line,) = panel.step(values[shown], beyond[shown], where="post", label=name)
        panel.plot([quantile] * 2, [0, 1 - level], ":o", color=line.get_color(), markevery=[1])
        panel.set(yscale="log", xlabel="total", ylabel="probability of a higher total")
        panel.set(ylim=(min(_FEWEST_BEYOND / counts.sum(), (1 - level) / 2), 1.2))
        panel.set(title=f"The total in {self._labels.index[row]}")
        return canvas.finish()

    def _labelled(
        self, name: str, q: Any, find: Callable[[str, float], Array] | None = None
    ) -> Any:
        levels = [0.5] if name in ("mean", "std") else self._levels(q).tolist()
        table = np.transpose([(find or self._value)(name, level) for level in levels])
        if np.ndim(q):
            return self._labels.wrap(table, levels)
        return self._labels.wrap_series(table, [name], name)

    def _levels(self, q: Any) -> Array:
        levels, count = checked_levels(q), self._draws.shape[1]
        if (beyond := count * np.minimum(levels, 1 - levels).min()) < _FEWEST_BEYOND:
            warn(
                f"Only {beyond:.0f} of the {count:,} draws lie beyond that quantile, so it and its "
                "error are unreliable. Raise nsim.",
                CollapseWarning,
            )
        return levels

    def _value(self, name: str, level: float) -> Array:
        return _STATISTICS[name](self._draws, level)

    def _error(self, name: str, level: float) -> Array:
        draws = self._draws
        if name == "quantile":  # from the quantiles two errors of its level to each side
            error = self._error_of_mean(draws <= _quantile(draws, level)[:, None])
            error = np.maximum(error, (level * (1 - level) / draws.shape[1]) ** 0.5)
            ends = np.clip(level + 2 * np.c_[-error, error], 0, 1)
            pairs = zip(draws[:, None], ends, strict=True)
            return np.array([np.ptp(_quantile(*each)) for each in pairs]) / 4
        if name == "expected_shortfall":
            return self._error_of_mean(_excess(draws, level)[1]) / (1 - level)
        if name == "std":
            squares, sd = (draws - draws.mean(axis=1, keepdims=True)) ** 2, draws.std(axis=1)
            return self._error_of_mean(squares) / np.where(sd > 0, 2 * sd, 1.0)
        return self._error_of_mean(draws)

    def _error_of_mean(self, terms: Array) -> Array:
        """Draws that share their parameters form a cluster."""
        gaps = terms - terms.mean(axis=1, keepdims=True)
        variance = (gaps**2).sum(axis=1)
        if self._parts is not None:
            clusters = map(np.bincount, self._parts, gaps)
            variance = np.maximum(variance, [each @ each for each in clusters])
        return np.sqrt(variance) / terms.shape[1]


def checked_levels(q: Any) -> Array:
    levels = np.array(q, dtype=float, ndmin=1)
    if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"q must lie between 0 and 1, as 0.999 does, and is {q!r}.")
    return levels


def _quantile(draws: Array, level: float | Array) -> Array:
    return np.array([np.quantile(each, level, method="inverted_cdf") for each in draws]).T


def _excess(draws: Array, level: float) -> tuple[Array, Array]:
    quantile = _quantile(draws, level)
    return quantile, np.maximum(draws - quantile[:, None], 0.0)


def _expected_shortfall(draws: Array, level: float) -> Array:
    quantile, excess = _excess(draws, level)
    return quantile + excess.mean(axis=1) / (1 - level)


_STATISTICS: dict[str, Callable[[Array, float], Array]] = {
    "mean": lambda draws, _: draws.mean(axis=1),
    "std": lambda draws, _: draws.std(axis=1),
    "quantile": _quantile,
    "expected_shortfall": _expected_shortfall,
}
