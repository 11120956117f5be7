"""What every figure shares: its layout, its time axis and its bands."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.runtime.types import Array

_MOST_INK = 60  # a curve's rise and fall at its typical pace, in heights of its usual range
_BINS, _MOST_MARKS = 80, 60
_WIDEST_SHOWN = 3.0  # times a band's typical width


def panels(
    count: int, fig: Any, figsize: Any, columns: int | None = None, share_time: bool = True
) -> tuple[Any, list[Any]]:
    """Return a figure and its axes. A figure that has these axes already is drawn over."""
    columns = columns or (1 if count <= 4 else 2 if count <= 8 else min(round(count**0.5), 6))
    rows = -(-count // columns)
    if fig is None:
        from matplotlib import pyplot

        height = 3.0 if not share_time else 2.3 if count <= 8 else 1.6
        size = figsize or (min(6 + 3.5 * columns, 16), 1.2 + height * rows)
        fig = pyplot.figure(figsize=size, layout="constrained")
    if len(fig.axes) == count:
        return fig, list(fig.axes)
    return fig, [fig.add_subplot(rows, columns, k + 1) for k in range(count)]


def time_axis(ax: Any, index: pd.Index) -> Array:
    """Label the horizontal axis, and return the rows' positions on it."""
    from matplotlib import dates, ticker

    ax.margins(x=0.01)
    narrow = ax.get_position().width < 0.25
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=2, maxticks=4 if narrow else 9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    numeric = index.dtype.kind in "iuf"
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(3 if narrow else 8 if numeric else 5, integer=True)
    )
    if numeric:
        return index.to_numpy()
    ax.xaxis.set_major_formatter(
        lambda x, _: str(index[int(x)]).replace("$", "\uff04") if 0 <= x < len(index) else ""
    )
    return np.arange(len(index))


def band(ax: Any, x: Array, curves: Array, label: str | None = None) -> None:
    """Draw a mean and its bounds: shaded if it is the first on the axes, and otherwise dashed."""
    mean, lower, upper = curves
    first = not ax.collections
    (line,) = ax.plot(x, mean, label=label, linewidth=1.5, marker="o" if len(x) == 1 else None)
    if first:
        ax.fill_between(x, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0)
    else:
        ax.plot(x, np.c_[lower, upper], color=line.get_color(), linewidth=0.9, linestyle="--")


def informed_range(curves: Array) -> tuple[float, float]:
    """Return the range of means and bounds (3, n), less any bands that are mostly the prior's."""
    if np.isnan(width := curves[2] - curves[1]).all():
        return 0.0, 0.0
    informed = curves[:, width <= _WIDEST_SHOWN * np.nanmedian(width)]
    values = np.r_[curves[0], informed.ravel()]
    return np.nanmin(values), np.nanmax(values)


def limit(ax: Any, curves: Array) -> None:
    """Fit the vertical axis to some curves, to zero if it is near, and to any earlier call's."""
    low, high = informed_range(curves)
    if max(low, -high) < 3 * (high - low):
        low, high = min(low, 0.0), max(high, 0.0)
    if not ax.get_autoscaley_on():
        low, high = min(low, ax.get_ylim()[0]), max(high, ax.get_ylim()[1])
    if high > low:
        ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def zero_line(ax: Any) -> None:
    ax.axhline(0, color="0.5", linewidth=0.8, zorder=1)


def intervals(ax: Any, names: list[str], curves: Array, label: str | None = None) -> None:
    """Draw estimates and their bounds, one under another. Later calls go beside earlier ones."""
    (mean, lower, upper), earlier = curves, len(ax.collections)
    y = np.arange(len(names)) + 0.2 * earlier
    (points,) = ax.plot(mean, y, "o", markersize=4, label=label)
    ax.hlines(y, lower, upper, color=points.get_color())
    if not earlier:
        ax.axvline(0, color="0.5", linewidth=0.8, zorder=1)
        ax.set_yticks(y, [f"{name}: {x:.3g}" for name, x in zip(names, mean, strict=True)])
        ax.set_ylim(len(names) - 0.4, -0.6)


class Rows:
    """Rows at times `x`, averaged by period, or over several if the curve would be a blur."""

    def __init__(self, x: Array, curve: Array, trials: Array | None = None) -> None:
        self._times, self._period = np.unique(x, return_inverse=True)
        self._trials = np.ones(len(x)) if trials is None else trials
        self._weights, self._group = np.maximum(self._trials, 1e-9), self._period
        means = self.mean(curve)
        self._size = -(-len(means) // _BINS) if _is_blur(means[~np.isnan(means)]) else 1
        self._group = self._period // self._size
        first = np.arange(0, len(means), self._size)
        self.x = self._times[(first + np.minimum(first + self._size, len(means)) - 1) // 2]
        shared = "period" if len(means) < len(x) else ""
        over = f"{self._size} {shared or 'row'}s" if self._size > 1 else shared and "each period"
        self._highest: float | None = None  # of a band, once there is one
        self.note = over and f", averaged over {over}"

    def mean(self, values: Array) -> Array:
        weights = self._weights * ~np.isnan(values)
        total = np.bincount(self._group, weights)
        return np.bincount(self._group, np.nan_to_num(values) * weights) / np.where(
            total, total, np.nan
        )

    def band(self, ax: Any, curves: Array, label: str | None = None) -> None:
        shown = np.array([self.mean(each) for each in curves])
        band(ax, self.x, shown, label)
        self._band, self._highest = shown, informed_range(shown)[1]

    def draw_values(self, ax: Any, values: Array) -> None:
        """Mark what was seen of a measured series, and fit the axis to it and to any band."""
        shown = self.mean(values)
        size = float(np.clip(60 / len(shown) ** 0.5, 1.5, 5))
        ax.plot(self.x, shown, ".", color="0.3", markersize=size, label="observed")
        if self._highest is not None:
            ahead = self._band[:, np.flatnonzero(~np.isnan(shown)).max(initial=-1) + 1 :]
            ends = np.r_[shown, informed_range(self._band), ahead.ravel()]
            low, high = np.nanmin(ends), np.nanmax(ends)
            if high > low:
                ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))

    def draw_events(self, ax: Any, events: Array) -> None:
        """Shade events that form runs, mark a few lone ones, and else show their share."""
        highest = self._highest or ax.get_ylim()[1]
        happened, trials = (np.bincount(self._period, x) for x in (events, self._trials))
        runs = np.count_nonzero(np.diff(happened > 0, prepend=False) & (happened > 0))
        single = trials.max() <= 1 and runs <= _MOST_MARKS
        by_chance = happened.sum() * (1 - (happened > 0).mean())
        if single and 0 < runs <= min(happened.sum() / 2, 0.75 * by_chance):
            _shade(ax, self._times, happened > 0)
        elif single and happened.sum() <= _MOST_MARKS:
            x, place = self._times[happened > 0], ax.get_xaxis_transform()
            ax.plot(x, np.full(len(x), 0.97), "|", color="0.3", transform=place, label="event")
        else:
            size = max(self._size, -(-len(trials) // _BINS), 10 * int(trials.max() <= 1))
            first = np.arange(0, len(trials), size)
            happened, trials = (np.add.reduceat(x, first) for x in (happened, trials))
            x = self._times[(first + np.minimum(first + size, len(self._times)) - 1) // 2]
            label = "share of events" + f" in {size} time steps" * (size > 1)
            shares = happened / np.where(trials, trials, np.nan)
            ax.plot(x, shares, ".", color="0.3", label=label)
            highest = np.nanmax([highest, *shares])
        top = min(1.15 * highest, 1.05)
        ax.set_ylim(-0.02 * top, top)


def _is_blur(curve: Array) -> bool:
    if len(curve) < 4 * _BINS:
        return False
    height = np.ptp(np.quantile(curve, [0.02, 0.98]))
    return bool(len(curve) * np.median(np.abs(np.diff(curve))) > _MOST_INK * height > 0)


def _shade(ax: Any, x: Array, marked: Array) -> None:
    half = np.diff(x) / 2
    edges = np.concatenate([x[:1] - half[:1], x[:-1] + half, x[-1:] + half[-1:]])
    style = {"color": "0.85", "linewidth": 0, "zorder": 0, "transform": ax.get_xaxis_transform()}
    ax.fill_between(edges.repeat(2)[1:-1], 0, marked.repeat(2), label="event", **style)


def legend(fig: Any, inside: str | None = None) -> None:
    """Put one legend under the panels, where it covers nothing, or `inside` the first."""
    fig.legends.clear()
    if inside:
        fig.axes[0].legend(loc=inside)
        return
    pairs = (zip(*ax.get_legend_handles_labels()[::-1], strict=True) for ax in fig.axes)
    entries: dict[str, Any] = {}
    for label, handle in chain.from_iterable(pairs):
        entries.setdefault(label, handle)
    outside = "outside " if fig.get_constrained_layout() else ""
    where = {"loc": f"{outside}lower center", "ncols": min(len(entries), 5), "frameon": False}
    fig.legend(entries.values(), entries.keys(), **where)


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.3g}%"


def as_plain_text(fig: Any) -> Any:
    """Return the figure, having kept its names from being read as mathematics."""
    from matplotlib.text import Text

    for text in fig.findobj(Text):
        text.set_parse_math(False)
    return fig
