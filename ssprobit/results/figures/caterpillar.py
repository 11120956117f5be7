"""The caterpillar plot of a group's random effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssprobit.results.figures import drawing
from ssprobit.results.figures.canvas import Canvas
from ssprobit.results.inference import Inference
from ssprobit.results.states import random_effects

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED, _MOST_DRAWN = 80, 400  # members
_INCHES_A_NAME, _INCHES_A_LETTER = 0.15, 0.07


def of(inference: Inference, group: str | None, alpha: float, canvas: Canvas) -> "Figure":
    group = random_effects.chosen(inference, group)
    table, names = (
        random_effects.table(inference, group),
        random_effects.effect_names(inference, group),
    )
    panel = inference.specification.panel(inference.history)
    assert panel is not None
    labels = panel.members(group)[1]
    height = max(4.0, 1.5 + _INCHES_A_NAME * len(table)) if len(table) <= _MOST_NAMED else 5.0
    longest = max(len(_name(each)) for each in table.index) if len(table) <= _MOST_NAMED else 0
    margin = max(_INCHES_A_LETTER * longest, 0.5) * len(names)
    axes = canvas.panels(len(names), len(names), (2.0 + margin + 4.0 * len(names), height))
    for ax, name in zip(axes, names, strict=True):
        prefix = "" if name == random_effects.INTERCEPT else f"{name} "
        scores = pd.DataFrame(random_effects.interval(inference, group, name, alpha), labels)
        mean = table[f"{prefix}mean"].sort_values()
        ends = scores.mul(table[f"{prefix}std dev"], axis=0).add(mean, axis=0).loc[mean.index]
        _draw(ax, mean, ends, alpha)
        ax.set(title=name, xlabel="difference from the model's coefficient")
    shown = f", {_MOST_DRAWN} of them by rank" * (len(table) > _MOST_DRAWN)
    return canvas.finish(f"Random effects of {group}: {len(table):,} members{shown}")


def _name(label: Any) -> str:
    return drawing.shortened(":".join(map(str, label)) if isinstance(label, tuple) else label)


def _draw(ax: Any, mean: pd.Series, ends: pd.DataFrame, alpha: float) -> None:
    ranks = np.unique(np.linspace(0, len(mean) - 1, _MOST_DRAWN).round().astype(int))
    centre, (lower, upper) = mean.iloc[ranks], ends.iloc[ranks].to_numpy().T
    is_named = len(mean) <= _MOST_NAMED
    style = {"linewidth": 1.2 if is_named else 0.5, "alpha": 0.6}
    ax.hlines(ranks + 1, lower, upper, label=f"{drawing.level(alpha)} interval", **style)
    ax.plot(centre, ranks + 1, "o", markersize=3.5 if is_named else 1.5, color="0.2", label="mean")
    ax.axvline(0, color="0.5", linewidth=0.8, zorder=1)
    ax.margins(y=0.01)
    if is_named:
        ax.set_yticks(ranks + 1, [*map(_name, mean.index)], fontsize=8)
    else:
        ax.set_ylabel("rank")
