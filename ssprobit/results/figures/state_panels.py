"""Panels of states or components: curves for those that move, and intervals for the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssprobit.results.figures import drawing
from ssprobit.results.inference import Inference
from ssprobit.results.uncertainty import bands
from ssprobit.runtime.types import Array

_SAME_BAND = 0.05  # of the range of the mean
_STAGES = {
    "smoothed": "given all the data",
    "filtered": "given the data so far",
    "predicted": "given earlier data",
}


class StatePanels:
    """Combinations of the states, from one or more results, sorted into panels."""

    def __init__(
        self, everyone: Sequence[Inference], weights: dict[str, Array], which: str, alpha: float
    ) -> None:
        self._everyone = everyone
        self._names = list(weights)
        self._which = which
        self._alpha = alpha
        matrix = np.reshape(
            list(weights.values()), (len(weights), len(everyone[0].span.state_names))
        )
        self._matrix = matrix
        self._bands = [bands.of_states(each, which, alpha, matrix)[[0, 2, 3]] for each in everyone]
        # A filter learns about a constant, so only its smoothed values stand still or repeat.
        self._repeats = [
            max(_repeats_after(x[..., j]) or np.inf for x in self._bands)
            if which == "smoothed"
            else np.inf
            for j in range(len(weights))
        ]
        self._static = [j for j, steps in enumerate(self._repeats) if steps == 1]
        self._moving = [j for j, steps in enumerate(self._repeats) if steps > 1]
        self.count, self.static_count = len(self._moving) + bool(self._static), len(self._static)
        self.title = f"{which.capitalize()} states, {_STAGES[which]}"

    def draw(self, axes: list[Any], label: str | None = None, note: str = "") -> None:
        """Draw each of the results, under the name of its method unless there is a `label`.

        Each panel's title ends with the `note`.
        """
        for each, curves in zip(self._everyone, self._bands, strict=True) if axes else ():
            method = each.smoother.name if self._which == "smoothed" else each.filter.name
            name, index = label or f"mean ({method})", each.span.period_labels.index
            for ax, j in zip(axes, self._moving, strict=False):
                shown = int(min(self._repeats[j], len(index)))
                drawing.band(
                    ax,
                    drawing.time_axis(ax, index[:shown]),
                    curves[:, :shown, j],
                    name,
                    self._alpha,
                )
                drawing.zero_line(ax)
                repeats = f", repeating every {shown} steps" if shown < len(index) else ""
                ax.set_title(self._names[j] + note + repeats)
            if self._static:
                names = [self._names[j] for j in self._static]
                wider = bands.of_static_states(each, self._matrix[self._static], self._alpha)
                drawing.intervals(axes[-1], names, wider[[0, 2, 3]], name, self._alpha)
                axes[-1].set_title("static states")
        self._set_limits(dict(zip(self._moving, axes, strict=False)))

    def _set_limits(self, axes: dict[int, Any]) -> None:
        """Fit each axis to its curves, or to those of all the states that share parameters."""
        groups = self._everyone[0].span.description.shared
        for j, ax in axes.items():
            names = next((each for each in groups if self._names[j] in each), [self._names[j]])
            members = [k for k in axes if self._names[k] in names]
            drawing.limit(ax, np.hstack([x[..., k] for x in self._bands for k in members]))


def _repeats_after(curves: Array) -> int | None:
    """Return the fewest steps after which a mean and its bounds (3, n) repeat.

    The bounds of a wave may differ a little from turn to turn, where they are corrected for skew.
    """
    slack = np.full((3, 1), 1e-6 * np.ptp(curves))
    slack[1:] += _SAME_BAND * np.ptp(curves[0])
    returns = np.flatnonzero((np.abs(curves[:, 1:] - curves[:, :1]) <= slack).all(axis=0)) + 1
    for steps in returns[:3].tolist():
        if (np.abs(curves[:, steps:] - curves[:, :-steps]) <= slack).all():
            return steps
    return None
