"""Where a figure is drawn: on a new figure, on a user's, or on one of a user's axes."""

import re
from collections import Counter
from typing import Any

from ssprobit.results.figures import drawing

_INCHES_A_NAME = 0.17  # in a panel that lists estimates one under another
_INCHES_A_FRAME = 0.4  # for that panel's title and ticks
_INCHES_A_KEY, _INCHES_A_LETTER = 0.75, 0.07  # of an entry in a legend
_UNLABELLED, _OWN_MATH = (
    r"_(child\d+|container\d+|nolegend_)",
    r"\mathdefault",
)  # as Matplotlib has them
_MARKERS = "s^Dv"


class Canvas:
    """A user's `fig`, `figsize` and `ax`. Ask it for `panels`, draw on them, and `finish`."""

    def __init__(self, fig: Any, figsize: Any, ax: Any = None) -> None:
        if ax is not None and (fig is not None or figsize is not None):
            raise ValueError("ax belongs to a figure already. Leave out fig and figsize.")
        self._fig, self._figsize, self._ax = fig, figsize, ax
        # The user's own words, which may be mathematics.
        theirs = [ax] if ax is not None else [] if fig is None else fig.axes
        self._labels = {each.get_text() for each in _texts(ax or fig) if each.get_parse_math()}
        is_ours = {each.get_text() for each in _texts(ax or fig)} - self._labels
        self._labels |= {each.get_label() for each in _labelled(theirs)} - is_ours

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
        heights += [_INCHES_A_NAME * (names_in_last + 1)] * bool(names_in_last)
        if self._fig is None:
            from matplotlib import pyplot

            usual = size or (
                min(6 + 3.5 * columns, 16),
                1.2 + sum(heights) + _INCHES_A_FRAME * bool(names_in_last),
            )
            self._fig = pyplot.figure(figsize=self._figsize or usual, layout="constrained")
        if len(self._fig.axes) == count:
            return list(self._fig.axes)
        grid = self._fig.add_gridspec(len(heights), columns, height_ratios=heights)
        places = [grid[k] for k in range(regular)] + [grid[-1, :]] * bool(names_in_last)
        return [self._fig.add_subplot(place) for place in places]

    def finish(self, title: str | None = None, legend_loc: str | None = None) -> Any:
        """Add the title and one legend, under the panels or inside the first. Return the figure."""
        axes = self._fig.axes if self._ax is None else [self._ax]
        entries = _entries(axes)
        if self._ax is None:  # the rest of a figure that holds a user's axes is theirs
            self._fig.legends.clear()
            if title:
                self._fig.suptitle(title)
        # Matplotlib would leave out a name that starts with an underscore.
        keys = list(entries.values()), ["-"] * len(entries)
        if self._ax is not None or legend_loc:
            legend = axes[0].legend(*keys, loc=legend_loc or "best")
        else:
            outside = "outside " if self._fig.get_constrained_layout() else ""
            longest = max(map(len, map(drawing.shortened, entries)), default=0)
            width = _INCHES_A_KEY + _INCHES_A_LETTER * longest
            columns = max(int(self._fig.bbox.width / self._fig.dpi / width), 1)
            legend = self._fig.legend(
                *keys, frameon=False, loc=f"{outside}lower center", ncols=columns
            )
        for text, label in zip(legend.get_texts(), entries, strict=True):
            text.set_text(label if label in self._labels else drawing.shortened(label))
        for text in _texts(self._fig if self._ax is None else self._ax):
            if (
                "$" in (words := text.get_text())
                and words not in self._labels
                and _OWN_MATH not in words
            ):
                text.set_parse_math(False)  # it is in a name from the data
        return axes[0].figure if self._fig is None else self._fig


def _texts(artist: Any) -> list[Any]:
    from matplotlib.text import Text

    return [] if artist is None else artist.findobj(Text)


def _labelled(axes: list[Any]) -> list[Any]:
    artists = (
        x
        for ax in axes
        for x in (*ax.get_children(), *ax.containers)
        if x not in (ax.xaxis, ax.yaxis)
    )
    return [x for x in artists if x.get_label() and not re.fullmatch(_UNLABELLED, x.get_label())]


def _entries(axes: list[Any]) -> dict[str, Any]:
    """Return an artist for each label. Lines that would look alike get another style."""
    from matplotlib.colors import to_hex
    from matplotlib.lines import Line2D

    artists, entries, looks = _labelled(axes), dict[str, Any](), Counter[Any]()
    for artist in artists:
        entries.setdefault(artist.get_label(), artist)
    for label, line in entries.items():
        if not isinstance(line, Line2D):
            continue
        look = to_hex(line.get_color()), line.get_linestyle(), line.get_marker()
        for each in artists if (turn := looks[look]) else ():
            if each.get_label() == label and line.get_linestyle() == "None":
                each.set_marker(_MARKERS[(turn - 1) % len(_MARKERS)])
            elif each.get_label() == label:
                each.set_linestyle((0, (6, 2, *(1, 2) * (turn - 1))))
        looks[look] += 1
    return entries
