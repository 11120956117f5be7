"""Where a figure is drawn: on a new figure, on a user's, or on one of a user's axes."""

from itertools import chain
from typing import Any

_INCHES_A_NAME = 0.17  # in a panel that lists estimates one under another
_INCHES_A_KEY, _INCHES_A_LETTER = 0.75, 0.07  # of an entry in a legend


class Canvas:
    """A user's `fig`, `figsize` and `ax`. Ask it for `panels`, draw on them, and `finish`."""

    def __init__(self, fig: Any, figsize: Any, ax: Any = None) -> None:
        if ax is not None and (fig is not None or figsize is not None):
            raise ValueError("ax belongs to a figure already. Leave out fig and figsize.")
        self._fig, self._figsize, self._ax = fig, figsize, ax

    def panels(
        self,
        count: int,
        columns: int | None = None,
        size: tuple[float, float] | None = None,
        share_time: bool = True,
        names_in_last: int = 0,
    ) -> list[Any]:
        """Return so many axes. A figure that has them already is drawn over.

        `size` is the default for a new figure. A last panel that lists names gets a row of its own.
        """
        if self._ax is not None:
            if count != 1:
                raise ValueError(
                    f"This figure has {count} panels, and ax holds one. Pass fig=, or choose one "
                    "state or series."
                )
            return [self._ax]
        regular = count - bool(names_in_last)
        columns = columns or (
            1 if regular <= 4 else 2 if regular <= 8 else min(round(regular**0.5), 6)
        )
        heights = [3.0 if not share_time else 2.3 if count <= 8 else 1.6] * -(-regular // columns)
        heights += [max(1.6, 0.6 + _INCHES_A_NAME * names_in_last)] * bool(names_in_last)
        if self._fig is None:
            from matplotlib import pyplot

            usual = size or (min(6 + 3.5 * columns, 16), 1.2 + sum(heights))
            self._fig = pyplot.figure(figsize=self._figsize or usual, layout="constrained")
        if len(self._fig.axes) == count:
            return list(self._fig.axes)
        grid = self._fig.add_gridspec(len(heights), columns, height_ratios=heights)
        places = [grid[k] for k in range(regular)] + [grid[-1, :]] * bool(names_in_last)
        return [self._fig.add_subplot(place) for place in places]

    def finish(self, title: str | None = None, legend_loc: str | None = None) -> Any:
        """Add the title and one legend, under the panels or inside the first. Return the figure."""
        from matplotlib.text import Text

        axes = self._fig.axes if self._ax is None else [self._ax]
        pairs = (zip(*ax.get_legend_handles_labels()[::-1], strict=True) for ax in axes)
        entries: dict[str, Any] = {}
        for label, handle in chain.from_iterable(pairs):
            entries.setdefault(label, handle)
        if self._ax is None:  # the rest of a figure that holds a user's axes is theirs
            self._fig.legends.clear()
            if title:
                self._fig.suptitle(title)
        if self._ax is not None or legend_loc:
            axes[0].legend(entries.values(), entries.keys(), loc=legend_loc or "best")
        else:
            outside = "outside " if self._fig.get_constrained_layout() else ""
            width = _INCHES_A_KEY + _INCHES_A_LETTER * max(map(len, entries), default=0)
            columns = max(int(self._fig.bbox.width / self._fig.dpi / width), 1)
            where = {"loc": f"{outside}lower center", "ncols": columns}
            self._fig.legend(entries.values(), entries.keys(), frameon=False, **where)
        for text in (self._fig if self._ax is None else self._ax).findobj(Text):
            text.set_parse_math(False)  # a name may hold a dollar sign
        return axes[0].figure if self._fig is None else self._fig
