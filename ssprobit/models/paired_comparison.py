"""Ratings from games between pairs of sides."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssprobit.core.system import System
from ssprobit.data import categories as ordered
from ssprobit.data import regressors, sides, spelling, tables, zero_weights
from ssprobit.data.categories import Categories
from ssprobit.data.types import Data
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.models.base.ready_made import ReadyMade
from ssprobit.runtime.options import check_choice, listed
from ssprobit.runtime.types import Array
from ssprobit.specification.components import coefficients, first_prior
from ssprobit.specification.components.skills import Contest
from ssprobit.specification.groups import games
from ssprobit.specification.model.equations import Equations
from ssprobit.specification.model.identification import Regressor
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters import coefficient_prior
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts.cut_points import Margins
from ssprobit.specification.parts.noise import noise_variances


class PairedComparisonProbit(ReadyMade, built_in=True):
    """Skills that move over time, estimated jointly from who beats whom.

    ::

        z = skill of the first side - skill of the second + x' β + N(0, 1)

    The first side wins if z > 0. With draws or graded results, cut points that are symmetric about
    zero divide z. A skill is N(0, ``sigma2.entry``) at its first game, and then gains the variance
    ``sigma2.skill`` for each unit of time. Three or four categories add the parameter ``margin``,
    and more add ``margin.1``, ``margin.2`` and so on.

    The states are the static coefficients, and then the skills in the order of their first games.
    Forecasts and updates take ``first=`` and ``second=``, where any new name is a newcomer.

    Parameters
    ----------
    endog : array_like
        The first side's result: binary, or ordered. A game without one is NaN.
    first, second : array_like
        Each game's sides. A side is a label, or a list or tuple of labels whose skills add. A
        table with a column for each player also serves.
    exog : array_like, optional
        Regressors that favour the first side, such as playing at home. No constant is added.
    categories : sequence, optional
        The results from the first side's worst to its best. An ordered categorical needs none,
        nor do the numbers 0, 0.5 and 1, or -1, 0 and 1.
    dynamics : {"random_walk", "ar1"}
        With "ar1" skills revert to zero, and keep the share ``ar.skill`` over a unit of time.
    prior_mean, prior_cov : float or array_like, optional
        The prior of the regressors' coefficients. By default each term has a mean square of 3.
    time, time_unit : optional
        See `ProbitMLEModel`. Without `time`, each game is one unit after the last.
    event, trials, offset, weights, kinds, link, dates, freq : optional
        See `ProbitMLEModel`. With ``kinds="continuous"`` the result is a difference of scores.

    See Also
    --------
    ProbitResults.ratings, ProbitResults.plot_ratings

    Examples
    --------
    >>> model = PairedComparisonProbit([1, 1, 0], ["Ann", "Bo", "Cy"], ["Bo", "Cy", "Ann"])
    >>> model.smooth([1.0, 0.01]).ratings().index.tolist()
    ['Ann', 'Bo', 'Cy']
    """

    _IS_ORDERED, _NEEDS_TERMS = True, False
    _INTERNAL = ReadyMade._INTERNAL | {"cut_points"}

    def __init__(
        self,
        endog: Data,
        first: Any,
        second: Any,
        exog: Data | None = None,
        *,
        categories: Sequence[Any] | None = None,
        dynamics: str = "random_walk",
        prior_mean: ArrayLike | None = None,
        prior_cov: ArrayLike | None = None,
        event: Any = None,
        time: Any = None,
        time_unit: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        weights: Data | None = None,
        kinds: Any = None,
        dates: Any = None,
        freq: Any = None,
        **kwargs: Any,
    ) -> None:
        if not tables.is_table(endog):
            raise DataError("endog needs each game's result. If the first side won all, pass ones.")
        tables.require_one_series(endog)
        self.dynamics = check_choice("dynamics", dynamics, ("random_walk", "ar1"))
        if exog is None and (prior_mean is not None or prior_cov is not None):
            raise SpecificationError(
                "prior_mean and prior_cov are those of the regressors, and there are none. The "
                "skills' variance is the parameter sigma2.entry."
            )
        if categories is None and all(each is None for each in (event, trials, kinds)):
            categories = self._evident_categories(zero_weights.without_outcomes(endog, weights))
        self._settings = self.dynamics, prior_mean, prior_cov
        self._labels = {"first": first, "second": second}
        size = tables.width("exog", exog) + _count(
            self._labels, len(tables.as_table("endog", endog))
        )
        kwargs.update(time=time, time_unit=time_unit, trials=trials, offset=offset, weights=weights)
        kwargs.update(categories=categories, event=event, kinds=kinds, dates=dates, freq=freq)
        is_new = "_call" not in vars(self)
        super().__init__(endog, size, exog, **kwargs)
        if self._as_read.reading.counted.any():
            raise DataError('A count favours no side. For differences, use kinds="continuous".')
        self._declare(kwargs, prior_mean is not None or prior_cov is not None)
        if is_new and self._as_read.members is not None:
            games.warn_of_spellings(self._as_read.members.labels)
            games.refuse_constant_beside_winners(self._as_read.seen, self._as_read.exog)

    def _evident_categories(self, endog: Any) -> Sequence[Any] | None:
        if "_call" in vars(self):
            return known if isinstance(known := self._call.codings[0], Categories) else None
        column = pd.DataFrame(
            endog if isinstance(endog, pd.Categorical) else tables.as_table("endog", endog)
        ).iloc[:, 0]
        if getattr(column.dtype, "ordered", False):
            return list(column.cat.categories)
        ordered.blame_stray_text(column)
        seen = [x for x in column.dropna().unique().tolist() if not spelling.is_blank(x)]
        seen = [float(x) if regressors.is_number(x) else x for x in seen]
        for usual in ([0, 1], [-1, 1], [0, 0.5, 1], [-1, 0, 1]):
            if set(seen) <= set(usual):
                return usual if len(usual) > 2 else None
        if len({spelling.folded(x) for x in seen}) > 2:
            raise DataError(
                f"endog holds {listed(seen[:6])}. List the results from the first side's worst to "
                'its best as categories=, or pass kinds="continuous" for differences of scores.'
            )
        return None

    def _equations_for(self, inputs: Inputs) -> Equations:
        (dynamics, mean, cov), first, field = (
            self._settings,
            self._call.first_sample,
            inputs.members,
        )
        assert field is not None
        first("gap", lambda: field.typical_gap(inputs.time_steps))
        scales, names = (
            Scales.of(inputs, self._call),
            first("regressors", lambda: inputs.exog_names),
        )
        default = first(
            "prior", lambda: coefficient_prior.of_games(inputs.reading.by_weight(inputs.exog))
        )
        default = default * scales.reach(False) ** 2
        regression = coefficients.static(names, np.zeros(len(names)), default, True)
        outcome = (
            Margins(self.categories, scales.spread[0])
            if self.categories
            else noise_variances(self._series_names, scales, ["sigma2.entry", "sigma2.skill"])
        )
        regression = replace(regression, unknown=names, steady=names)
        regression = first_prior.given(regression, mean, cov)
        return Contest(regression, outcome, dynamics == "ar1", scales).equations(inputs)

    def _check_changes(self, params: Array) -> None:
        super()._check_changes(params)
        if self.ssm.design.any():
            raise SpecificationError("The design follows from the games. Use exog= or offset=.")

    def _regressors(self, series: int, estimated: set[str]) -> list[Regressor]:
        unknown, exog = self._unknown_states(), self._inputs.exog
        named = zip(self._equations.block.states, exog.T, strict=False)
        return [Regressor(name, values) for name, values in named if name in unknown]

    def _check_estimable(self, system: System, has_priors: bool) -> None:
        counts = system.outcomes.tallies[0].sum(axis=0)
        absent = np.flatnonzero(counts + counts[::-1] == 0)
        free = [x for x in self.param_names if x.startswith("margin") and x not in self._fixed]
        if self.categories and len(absent) and free and not has_priors:
            raise DataError(
                f"The result {listed(self.categories[k] for k in absent)} never occurs, so maximum "
                "likelihood cannot place its margin. Drop it from the categories, or use fit_bayes."
            )


def _count(given: dict[str, Any], rows: int) -> int:
    """Return the number of competitors, or refuse them before any work is done."""
    for name, side in given.items():
        if isinstance(side, str) or not hasattr(side, "__len__") or len(side) != rows:
            raise DataError(
                f"{name} must have a side for each of the {rows} games. Pass the column's values, "
                "or name it in from_formula."
            )
    count = (
        len(sides.players(*(sides.as_column(x, given[x], rows) for x in given))[0]) if rows else 1
    )
    games.check_size(count)
    return count
