"""What every figure shares: its layout, its time axis and its bands."""

from typing import Any

import numpy as np
import pandas as pd

from ssprobit.runtime.types import Array


def panels(
    count: int, fig: Any, figsize: Any, columns: int | None = None, share_time: bool = True
) -> tuple[Any, list[Any]]:
    """Return a figure and its axes. A figure that has these axes already is drawn over."""
    columns = columns or (1 if count <= 5 else 2 if count <= 12 else 3)
    rows = -(-count // columns)
    if fig is None:
        from matplotlib import pyplot

        size = figsize or (min(6 + 3.5 * columns, 15), 1.2 + (2.3 if share_time else 3.0) * rows)
        fig = pyplot.figure(figsize=size, layout="constrained")
    if len(fig.axes) == count:
        return fig, list(fig.axes)
    return fig, [fig.add_subplot(rows, columns, k + 1) for k in range(count)]


def time_axis(ax: Any, index: pd.Index) -> Array:
    """Label the horizontal axis, and return the rows' positions on it."""
    from matplotlib import dates, ticker

    ax.margins(x=0.01)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    numeric = index.dtype.kind in "iuf"
    ax.xaxis.set_major_locator(ticker.MaxNLocator(8 if numeric else 5, integer=True))
    if numeric:
        return index.to_numpy()
    ax.xaxis.set_major_formatter(lambda x, _: str(index[int(x)]) if 0 <= x < len(index) else "")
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


def shade_events(ax: Any, x: Array, outcomes: Array) -> None:
    """Shade the rows in which the event happened."""
    half = np.diff(x) / 2 if len(x) > 1 else np.zeros(1, dtype=(x - x).dtype)
    edges = np.concatenate([x[:1] - half[:1], x[:-1] + half[: len(x) - 1], x[-1:] + half[-1:]])
    ax.fill_between(
        edges.repeat(2)[1:-1],
        0,
        (outcomes == 1).repeat(2),
        transform=ax.get_xaxis_transform(),
        color="0.85",
        linewidth=0,
        label="event",
        zorder=0,
    )
    ax.set_ylim(-0.02, 1.02)


def legend(fig: Any, inside: str | None = None) -> None:
    """Put one legend under the panels, where it covers nothing, or `inside` the first."""
    fig.legends.clear()
    if inside:
        fig.axes[0].legend(loc=inside)
        return
    handles, labels = fig.axes[0].get_legend_handles_labels()
    outside = "outside " if fig.get_constrained_layout() else ""
    fig.legend(handles, labels, loc=f"{outside}lower center", ncols=len(labels), frameon=False)


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.3g}%"
