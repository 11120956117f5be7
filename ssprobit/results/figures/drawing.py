"""What every figure shares: its time axis, its bands and its marks for outcomes."""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import dates
from ssprobit.runtime.types import Array

_MOST_INK = 60  # a curve's rise and fall at its typical pace, in heights of its usual range
_BINS, _MOST_MARKS = 80, 60
_MOST_POINTS, _MOST_LETTERS = 12, 60  # that are marked on a curve; in a name on an axis
_NEAR_ZERO = 0.2  # of the highest probability. An axis that reaches so low starts at zero.
_WIDEST_SHOWN = 3.0  # times a band's typical width


def time_axis(ax: Any, index: pd.Index) -> Array:
    """Label the horizontal axis, and return the rows' positions on it."""
    from matplotlib import ticker
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    ax.margins(x=0.01)
    narrow = ax.get_position().width < 0.25
    if ax.get_xscale() != "linear" and index.dtype.kind in "iuf":  # the user's, with its own ticks
        return index.to_numpy()
    if isinstance(index, pd.PeriodIndex):
        index = dates.starts(index)
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=2, maxticks=4 if narrow else 9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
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


def band(ax: Any, x: Array, curves: Array, label: str, alpha: float) -> None:
    """Draw a mean and its bounds: shaded if it is the first on the axes, and otherwise dashed."""
    mean, lower, upper = curves
    first = not ax.collections
    (line,) = ax.plot(x, mean, label=label, linewidth=1.5, marker="o" if len(x) == 1 else None)
    if first:
        style = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        ax.fill_between(x, lower, upper, label=f"{level(alpha)} band", **style)
    else:
        style = {"color": line.get_color(), "linewidth": 0.9, "linestyle": "--"}
        ax.plot(x, np.c_[lower, upper], label=[f"{label}, {level(alpha)} band"] * 2, **style)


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
    _show(ax, low - 0.05 * (high - low), high + 0.05 * (high - low))


def _show(ax: Any, low: float, high: float) -> None:
    """A user's logarithmic axis keeps its own limits."""
    if high > low and ax.get_yscale() == "linear":
        ax.set_ylim(low, high)


def profile(ax: Any, values: pd.Index, curves: Array, label: str, place: float) -> None:
    """Draw means and bounds over numbers as a band, and over labels as bars.

    `place` lies between -1/2 and 1/2, and keeps the bars of several calls apart.
    """
    if values.dtype.kind in "iuf" and len(values) > 2:
        order = values.argsort()
        x, (mean, lower, upper) = values.to_numpy()[order], curves[:, order]
        (line,) = ax.plot(x, mean, label=label, marker="o" if len(x) <= _MOST_POINTS else None)
        ax.fill_between(x, lower, upper, color=line.get_color(), alpha=0.15, linewidth=0)
        return
    x = np.arange(len(values)) + 0.4 * place
    (points,) = ax.plot(x, curves[0], "o", label=label)
    ax.vlines(x, curves[1], curves[2], color=points.get_color())
    slant = (
        {"rotation": 30, "ha": "right"} if sum(len(str(x)) for x in values) > _MOST_LETTERS else {}
    )
    ax.set_xticks(range(len(values)), [shortened(each) for each in values], **slant)
    ax.set_xlim(-0.5, len(values) - 0.5)


def shortened(name: Any) -> str:
    """Return a name that fits on an axis. Its ends are what most often tell it from others."""
    text, half = str(name), _MOST_LETTERS // 2
    return text if len(text) <= _MOST_LETTERS else f"{text[: half - 1]}…{text[-half:]}"


def zero_line(ax: Any) -> None:
    ax.axhline(0, color="0.5", linewidth=0.8, zorder=1)


def intervals(ax: Any, names: list[str], curves: Array, label: str, alpha: float) -> None:
    """Draw estimates and their bounds, one under another. Later calls go beside earlier ones."""
    (mean, lower, upper), earlier = curves, len(ax.collections)
    y = np.arange(len(names)) + 0.2 * earlier
    (points,) = ax.plot(mean, y, "o", markersize=4)
    points.set_label(f"{label}, static")
    ax.hlines(y, lower, upper, color=points.get_color(), label=f"{level(alpha)} interval")
    if not earlier:
        ax.axvline(0, color="0.5", linewidth=0.8, zorder=1)
        ax.set_yticks(
            y, [f"{shortened(name)}: {x:.3g}" for name, x in zip(names, mean, strict=True)]
        )
        ax.set_ylim(len(names) - 0.4, -0.6)


class PlottedRows:
    """Rows at times `x`, averaged by period, or over several if the curve would be a blur.

    A row counts by its `weights`, which include its `trials`.
    """

    def __init__(
        self, x: Array, curve: Array, trials: Array | None = None, weights: Array | None = None
    ) -> None:
        self._times, self._period = np.unique(x, return_inverse=True)
        self._trials = np.ones(len(x)) if trials is None else trials
        self._weights = np.maximum(self._trials if weights is None else weights, 1e-9)
        self._group = self._period
        means = self.mean(curve)
        self._size = -(-len(means) // _BINS) if _is_blur(means[~np.isnan(means)]) else 1
        self._group = self._period // self._size
        first = np.arange(0, len(means), self._size)
        self.x = self._times[(first + np.minimum(first + self._size, len(means)) - 1) // 2]
        shared = "period" if len(means) < len(x) else ""
        over = f"{self._size} {shared or 'row'}s" if self._size > 1 else shared and "each period"
        self._range: tuple[float, float] | None = None  # that a band needs, once there is one
        self.note = over and f", averaged over {over}"

    def mean(self, values: Array) -> Array:
        weights = self._weights * ~np.isnan(values)
        total = np.bincount(self._group, weights)
        return np.bincount(self._group, np.nan_to_num(values) * weights) / np.where(
            total, total, np.nan
        )

    def band(self, ax: Any, curves: Array, label: str, alpha: float) -> None:
        """Draw a mean with its band. A forecast's, past the last outcome, is to be shown whole."""
        shown = np.array([self.mean(each) for each in curves])
        band(ax, self.x, shown, label, alpha)
        last = np.flatnonzero(np.bincount(self._group, self._trials)).max(initial=-1)
        width = shown[2] - shown[1]
        is_wide = width[: len(width) // 10 + 1] > _WIDEST_SHOWN * np.median(np.nan_to_num(width))
        first = int(is_wide.cumprod().sum())  # the rows before it are mostly the prior's
        ends = np.r_[informed_range(shown[:, first:]), shown[:, last + 1 :].ravel()]
        self._range = np.nanmin(ends), np.nanmax(ends)

    def draw_values(self, ax: Any, values: Array) -> None:
        """Mark what was seen of a measured series, and fit the axis to it and to any band."""
        shown = self.mean(values)
        size = float(np.clip(60 / len(shown) ** 0.5, 1.5, 5))
        ax.plot(self.x, shown, ".", color="0.3", markersize=size, label="observed")
        if self._range is not None:
            low, high = np.nanmin([*shown, self._range[0]]), np.nanmax([*shown, self._range[1]])
            _show(ax, low - 0.05 * (high - low), high + 0.05 * (high - low))

    def draw_events(self, ax: Any, events: Array) -> None:
        """Shade events that form runs, mark a few lone ones, and else show their share."""
        lowest, highest = self._range or ax.dataLim.intervaly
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
            weights = self._weights * (self._trials > 0)
            weighted = events * weights / np.maximum(self._trials, 1), weights
            happened, trials = (
                np.add.reduceat(np.bincount(self._period, x), first) for x in weighted
            )
            x = self._times[(first + np.minimum(first + size, len(self._times)) - 1) // 2]
            label = "share of events" + f" in {size} time steps" * (size > 1)
            shares = happened / np.where(trials, trials, np.nan)
            ax.plot(x, shares, ".", color="0.3", label=label)
            lowest, highest = np.nanmin([lowest, *shares]), np.nanmax([highest, *shares])
        lowest = lowest if lowest > _NEAR_ZERO * highest else 0.0
        if np.isfinite(height := highest - lowest):  # with room for marks on top
            _show(ax, lowest - 0.04 * height, min(highest + 0.12 * height, 1.05))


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


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.3g}%"
