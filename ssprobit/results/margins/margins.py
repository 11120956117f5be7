"""Average predictions at chosen values of some variables, within groups of rows."""

import math
from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssprobit.core.outcomes.base import FAMILIES
from ssprobit.data import regressors, tables
from ssprobit.distributions import normal_scores
from ssprobit.exceptions import DataError
from ssprobit.formats import serialization
from ssprobit.results.figures import drawing
from ssprobit.results.figures.canvas import Canvas
from ssprobit.results.inference import Inference
from ssprobit.results.margins import averages
from ssprobit.results.margins.averages import Settings, Sum
from ssprobit.results.margins.variables import Variables
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_choice, pick
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OUTCOME = "outcome"  # the level of the index for several series or categories
_STEP = 1e-6  # on the scale of the link


class Margins:
    """What `get_margins` returns: average predictions, and their covariance.

    Examples
    --------
    >>> x = [0.3, -1.2, 0.8, 0.1, -0.4, 1.5, -0.9, 0.6, -0.2, 1.1]
    >>> y = [1, 0, 1, 0, 1, 1, 0, 1, 0, 1]
    >>> res = DynamicProbit.from_formula("y ~ x", {"y": y, "x": x}, time_varying=[]).fit()
    >>> res.get_margins(at={"x": [0, 0.5]}).predicted_mean.round(1).tolist()
    [0.6, 0.9]
    """

    def __init__(
        self, mean: Array, cov: Array, index: pd.Index, links: Array, freedom: float
    ) -> None:
        self._mean, self._cov, self._index = mean, cov, index
        self._links, self._freedom = links, freedom

    def __getstate__(self) -> dict[str, Any]:
        return serialization.pack({"margins": tuple(vars(self).values())})

    def __setstate__(self, state: dict[str, Any]) -> None:
        Margins.__init__(self, *serialization.unpack(state)["margins"])

    @property
    def predicted_mean(self) -> pd.Series:
        """The average probability, or the average mean of a count or a number."""
        return pd.Series(self._mean, self._index, name="mean")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the averages."""
        return pd.DataFrame(self._cov, self._index, self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each average, its standard error and its interval.

        The interval is symmetric on the scale of the link, and so holds only possible values.
        """
        mean, error = self._mean, self._errors(self._cov)
        reach = normal_scores.of_interval(alpha, self._freedom)[:, None] * error
        ends = mean + reach
        for link in set(self._links) - {"identity"}:
            with np.errstate(all="ignore"):  # in the other series, and at 0 or 1
                bent = _on_link(link, mean, reach)
            ends = np.where((self._links == link) & np.isfinite(bent), bent, ends)
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(np.c_[mean, error, ends.T], self._index, columns)

    def contrasts(
        self, variable: Any = 0, reference: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return each average's difference from that at one value of a variable, all else equal.

        Parameters
        ----------
        variable : int or str
            One of those in `at`, or that of `by`. By default it is the first.
        reference : optional
            Its value to compare with, by default the first.
        alpha : float
            The intervals have level ``1 - alpha``.
        """
        labels = self._index.to_frame(index=False)
        name = labels.columns[pick("variable", variable, list(labels))]
        values = labels[name].unique().tolist()
        reference = values[0] if reference is None else reference
        if reference not in values or len(values) < 2:
            raise ValueError(f"reference must be one of several values of {name!r}: {values}.")
        references = pd.MultiIndex.from_frame(labels.assign(**{name: reference}))
        base = pd.MultiIndex.from_frame(labels).get_indexer(references)
        own, each = (labels[name] != reference).to_numpy(), np.eye(len(labels))
        weights = (each - each[base])[own]
        is_lost = (weights != 0) @ np.isnan(self._cov.diagonal())
        change = (self._mean - self._mean[base])[own]
        error = self._errors(weights @ np.nan_to_num(self._cov) @ weights.T)
        error[is_lost] = np.nan
        score = change / np.where(error > 0, error, np.nan)
        ends = change + normal_scores.of_interval(alpha, self._freedom)[:, None] * error
        test = "z" if self._freedom == np.inf else "t"
        columns = ["contrast", "std err", test, f"P>|{test}|", "lower", "upper"]
        table = np.c_[change, error, score, normal_scores.p_values(score, self._freedom), ends.T]
        return pd.DataFrame(table, self._index[own], columns)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the averages against the first variable, with a curve for each value of the others.

        See `ProbitResults.plot_states` for the arguments.
        """
        frame, canvas = self.summary_frame(alpha), Canvas(fig, figsize, ax)
        (panel,), (first, *others) = canvas.panels(1, size=(7.5, 4.5)), frame.index.names
        curves: list[Any] = [((), frame)]
        if others:
            curves = list(frame.groupby(level=others if others[1:] else others[0], sort=False))
        for k, (key, own) in enumerate(curves):
            values = key if isinstance(key, tuple) else (key,)
            label = ", ".join(f"{name} = {x}" for name, x in zip(others, values, strict=True))
            shown = own[["mean", "mean_ci_lower", "mean_ci_upper"]].to_numpy().T
            place = (k + 0.5) / len(curves) - 0.5
            drawing.profile(panel, own.index.get_level_values(0), shown, label or "average", place)
        what = "probability" if np.isin(self._links, list(FAMILIES)).all() else "prediction"
        panel.set(xlabel=first or "", ylabel=f"average {what}")
        panel.set(title=f"Margins, with {drawing.level(alpha)} intervals")
        return canvas.finish()

    @staticmethod
    def _errors(cov: Array) -> Array:
        return np.sqrt(np.maximum(cov.diagonal(), 0.0))


def _on_link(link: str, mean: Array, reach: Array) -> Array:
    """Move some means by what would be this `reach`, were the link straight."""
    if link == "log":
        return mean * np.exp(reach / mean)
    signal, chance = FAMILIES[link].link(mean), FAMILIES[link].chance
    slope = (chance(_STEP - np.abs(signal)) - chance(-np.abs(signal))) / _STEP
    return chance(signal + reach / slope)


def of(inference: Inference, at: Mapping[Any, Any] | None, by: Any, random_effects: str) -> Margins:
    check_choice("random_effects", random_effects, ("average", "zero"))
    if not isinstance(at, Mapping | None):
        raise TypeError('at maps variables to their values, as {"educ": [8, 12, 16]} does.')
    own, span = Variables.of(inference, None), inference.span
    grid = {own.name(key): _values(key, each) for key, each in (at or {}).items()}
    points = [dict(zip(grid, each, strict=True)) for each in product(*grid.values())]
    codes, groups = _groups(inference, by)
    count = math.prod(map(len, groups))
    shares = averages.shares(inference)[inference.history.offset :]
    size = len(points) * (count * shares.size + 4.0 * span.nobs * inference.system.k_states)
    check_memory(size + (len(points) * count) ** 2, "These margins", "Ask for fewer values.")

    chosen = [own.table(own.set(own.data, x)) for x in points]
    sums = []
    for k, table in enumerate(chosen):
        is_known = np.isfinite(regressors.numbers_in(table)[inference.history.offset :]).all(axis=1)
        if not (shares.any(axis=1) & is_known).any():
            raise DataError(f"No row has its regressors at {points[k]}.")
        for group in range(count):
            weights = shares * (is_known & (codes == group))[:, None]
            sums.append(Sum({k: weights / np.where(weights.any(axis=0), weights.sum(axis=0), 1.0)}))
    mean, cov = averages.estimate(Settings(inference, chosen, random_effects == "average"), sums)
    is_empty = np.ravel([~next(iter(each.terms.values())).any(axis=0) for each in sums])
    mean[is_empty] = cov[is_empty] = cov[:, is_empty] = np.nan

    levels = {str(name): values for name, values in grid.items()}
    for each in groups:
        levels[f"observed {each.name}" if each.name in levels else str(each.name)] = each.tolist()
    if len(span.column_names) > 1 or not levels:
        levels[_OUTCOME] = span.column_names
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    outcomes = inference.system.outcomes
    links = np.select([outcomes.measured, outcomes.counted], ["identity", "log"], outcomes.link)
    links = np.tile(links[outcomes.events.series], len(sums))
    labels = index if index.nlevels > 1 else index.get_level_values(0)
    return Margins(mean, cov, labels, links, inference.errors.freedom)


def _values(name: Any, given: Any) -> list[Any]:
    values = list(dict.fromkeys(pd.Series(given).tolist() if tables.is_table(given) else [given]))
    if not values or pd.isna(values).any():
        raise DataError(f"at needs at least one value of {name!r}, and none may be missing.")
    return values


def _groups(inference: Inference, by: Any) -> tuple[Array, list[pd.Index]]:
    """Return each row's combination of groups, or -1 if it has none, and each way's labels."""
    found, ways = np.zeros(inference.span.nobs, int), []
    is_counted = averages.shares(inference)[inference.history.offset :].any(axis=1)
    are_names = isinstance(by, list | tuple) and len(by) < len(found)
    for each in by if are_names else [] if by is None else [by]:
        labels = inference.span.labelling("by", each)
        own, groups = pd.factorize(labels.iloc[np.flatnonzero(is_counted)], sort=True)
        codes = np.full(len(found), -1)
        codes[is_counted] = own
        found = np.where((found < 0) | (codes < 0), -1, found * len(groups) + codes)
        ways.append(pd.Index(groups, name=labels.name or "group"))
    return found, ways
