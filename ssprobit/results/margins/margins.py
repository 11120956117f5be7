"""Average predictions at chosen values of some variables, within groups of rows."""

from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssprobit.core.outcomes.base import Outcomes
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
        self, mean: Array, cov: Array, index: pd.Index, is_chance: Array, freedom: float
    ) -> None:
        self._mean, self._cov, self._index = mean, cov, index
        self._is_chance, self._freedom = is_chance, freedom

    def __getstate__(self) -> dict[str, Any]:
        return serialization.pack({"margins": tuple(vars(self).values())})

    def __setstate__(self, state: dict[str, Any]) -> None:
        Margins.__init__(self, *serialization.unpack(state)["margins"])

    @property
    def predicted_mean(self) -> pd.Series:
        """The average probability, or a measured series' average mean."""
        return pd.Series(self._mean, self._index, name="mean")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the averages."""
        return pd.DataFrame(self._cov, self._index, self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each average, its standard error and its interval.

        A probability's interval is symmetric on the probit scale, and so stays between 0 and 1.
        """
        mean, error, family = self._mean, self._errors(self._cov), Outcomes.family
        scores = normal_scores.of_interval(alpha, self._freedom)[:, None]
        with np.errstate(all="ignore"):  # in a measured series, and at 0 or 1
            signal = family.link(mean)
            slope = (family.chance(_STEP - np.abs(signal)) - family.chance(-np.abs(signal))) / _STEP
            bent = family.chance(signal + scores * error / slope)
        ends = np.where(self._is_chance & np.isfinite(bent), bent, mean + scores * error)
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
        what = "probability" if self._is_chance.all() else "prediction"
        panel.set(xlabel=first or "", ylabel=f"average {what}")
        panel.set(title=f"Margins, with {drawing.level(alpha)} intervals")
        return canvas.finish()

    @staticmethod
    def _errors(cov: Array) -> Array:
        return np.sqrt(np.maximum(cov.diagonal(), 0.0))


def of(inference: Inference, at: Mapping[Any, Any] | None, by: Any, random_effects: str) -> Margins:
    check_choice("random_effects", random_effects, ("average", "zero"))
    if not isinstance(at, Mapping | None):
        raise TypeError('at maps variables to their values, as {"educ": [8, 12, 16]} does.')
    own, span = Variables.of(inference, None), inference.span
    grid = {own.name(key): _values(key, each) for key, each in (at or {}).items()}
    points = [dict(zip(grid, each, strict=True)) for each in product(*grid.values())]
    codes, groups = _groups(inference, by)
    shares = averages.shares(inference)[inference.history.offset :]
    size = len(points) * (len(groups) * shares.size + 4.0 * span.nobs * inference.system.k_states)
    check_memory(size + (len(points) * len(groups)) ** 2, "These margins", "Ask for fewer values.")

    chosen = [own.table(own.set(own.data, x)) for x in points]
    sums = []
    for k, table in enumerate(chosen):
        is_known = np.isfinite(regressors.numbers_in(table)[inference.history.offset :]).all(axis=1)
        if not (shares.any(axis=1) & is_known).any():
            raise DataError(f"No row has its regressors at {points[k]}.")
        for group in range(len(groups)):
            weights = shares * (is_known & (codes == group))[:, None]
            sums.append(Sum({k: weights / np.where(weights.any(axis=0), weights.sum(axis=0), 1.0)}))
    mean, cov = averages.estimate(Settings(inference, chosen, random_effects == "average"), sums)
    is_empty = np.ravel([~next(iter(each.terms.values())).any(axis=0) for each in sums])
    mean[is_empty] = cov[is_empty] = cov[:, is_empty] = np.nan

    levels = {str(name): values for name, values in grid.items()}
    if by is not None:
        name = f"observed {groups.name}" if groups.name in levels else str(groups.name)
        levels[name] = groups.tolist()
    if len(span.column_names) > 1 or not levels:
        levels[_OUTCOME] = span.column_names
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    outcomes = inference.system.outcomes
    is_chance = np.tile(~outcomes.measured[outcomes.events.series], len(sums))
    labels = index if index.nlevels > 1 else index.get_level_values(0)
    return Margins(mean, cov, labels, is_chance, inference.errors.freedom)


def _values(name: Any, given: Any) -> list[Any]:
    values = list(dict.fromkeys(pd.Series(given).tolist() if tables.is_table(given) else [given]))
    if not values or pd.isna(values).any():
        raise DataError(f"at needs at least one value of {name!r}, and none may be missing.")
    return values


def _groups(inference: Inference, by: Any) -> tuple[Array, pd.Index]:
    """Return each row's group, or -1 if it has none or does not count, and their labels."""
    if by is None:
        return np.zeros(inference.span.nobs, int), pd.Index([0])
    labels = inference.span.labelling("by", by)
    is_counted = averages.shares(inference)[inference.history.offset :].any(axis=1)
    codes, groups = pd.factorize(labels.iloc[np.flatnonzero(is_counted)], sort=True)
    found = np.full(len(labels), -1)
    found[is_counted] = codes
    return found, pd.Index(groups, name=labels.name or "group")
