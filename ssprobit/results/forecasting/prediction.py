"""Predicted probabilities with their uncertainty."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ssprobit.data import kinds, outcomes, regressors, tables
from ssprobit.data.labels import Labels, is_default
from ssprobit.data.outcomes import Coding
from ssprobit.data.types import BySeries, Key, Matrix, Vector
from ssprobit.exceptions import DataError, SpecificationWarning, warn
from ssprobit.formats import codecs, serialization
from ssprobit.inference.beliefs import by_row
from ssprobit.inference.prediction import (
    counts,
    first_events,
    probabilities,
    spreads,
    totals,
    values,
)
from ssprobit.inference.prediction.counts import CountLaw
from ssprobit.inference.prediction.forecast import Forecast
from ssprobit.inference.prediction.paths import Paths
from ssprobit.inference.prediction.poisson_counts import CountMixture
from ssprobit.results import storage
from ssprobit.results.forecasting.totals import ProbitTotal, checked_levels
from ssprobit.results.inference import Inference
from ssprobit.results.mixture import mixed
from ssprobit.runtime import parallel
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import (
    check_alpha,
    check_choice,
    check_count,
    check_flag,
    listed,
    pick,
)
from ssprobit.runtime.types import Array, Seed

# A total's draws: the usual number, and the fewest; and the outcomes that the default may draw.
_DRAWS, _FEWEST_DRAWS, _MOST_DRAWN = 200_000, 2_000, 2**26
_DRAWS_BEYOND, _MOST_DRAWS = 50, 10**6  # that a quantile needs past it; and in all
_MOST_KEPT = 5_000_000  # totals of all periods, by default
_LOGARITHMS_PER_DRAW = 2.0  # of the exact distribution, that cost as much as one outcome drawn
Forecasts = Sequence[tuple[float, Forecast]]  # of the same rows, with their weights in a mixture


class Within(NamedTuple):
    """The rows of a prediction that lie within the sample. Their beliefs are made on demand."""

    inference: Inference
    stage: str
    start: int
    stop: int


class WithErrors(NamedTuple):
    """A prediction with the parameters' errors, as its intervals and distributions need it."""

    forecast: Forecasts
    loadings: Array | None  # of every row's signals, as `normal_errors` has them


class ProbitPrediction:
    """What `get_prediction` and `get_forecast` return.

    Intervals and standard errors describe P(y = 1 | state), which varies because the state is
    uncertain. They and the distributions of counts and totals include the uncertainty about every
    estimated parameter, and with lags that about the outcomes before each row. An ordered
    outcome has a column for each category, which `endog` then names.

    For a count they describe its mean given the state, and `count_pmf` the count itself.
    For a continuous or censored series the prediction is the mean, and as in statsmodels the
    standard error and the interval are those of the value itself, noise included.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> forecast = DynamicProbit(y).smooth([0.1]).get_forecast(3)
    >>> forecast.prob_any_event().round(2).tolist()
    [0.69, 0.86, 0.92]
    """

    def __init__(
        self,
        within: Within | None,
        forecast: Forecasts,
        mean: Array,
        labels: Labels,
        codings: dict[Any, Coding],
        times: pd.Index | None,
        ordered: bool,
        pooled: bool,
        uncertainty: Callable[[], WithErrors],
        assumed: Array | None,
    ) -> None:
        self._within, self._forecast, self._mean, self._labels = within, forecast, mean, labels
        self._codings, self._names = codings, list(codings)
        self._times = times  # of the rows, if they share periods
        self._pooled = pooled  # whether they are a panel's without time, and so count as one period
        self._ordered, self._uncertainty = ordered, cache(uncertainty)
        self._assumed = assumed  # outcomes of the forecast's rows, with NaN where they are free
        self._spreads: dict[float, Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        within = self._within and (storage.as_state(self._within.inference), *self._within[1:])
        wide, loadings = self._uncertainty()
        return serialization.pack(
            {
                "within": within,
                "forecast": _stored(self._forecast),
                "mixed": None if wide is self._forecast else _stored(wide),
                "doubt": loadings,
                "assumed": self._assumed,
                "pooled": self._pooled,
                "rest": (self._mean, self._labels, self._codings, self._times, self._ordered),
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = serialization.unpack(state)
        within, forecast = state["within"], _restored(state["forecast"])
        within = within and Within(storage.from_state(within[0]), *within[1:])
        wide = forecast if state["mixed"] is None else _restored(state["mixed"])
        uncertainty = partial(WithErrors, wide, state["doubt"])
        rest: list[Any] = [*state["rest"], state["pooled"], uncertainty, state["assumed"]]
        ProbitPrediction.__init__(self, within, forecast, *rest)

    @property
    def row_labels(self) -> pd.Index:
        """The labels of the rows."""
        return self._labels.as_shown(self._labels.index)

    @property
    def predicted_mean(self) -> BySeries:
        """P(y = 1), or the mean of a count or a number, with the state integrated out."""
        return self._labels.wrap_series(self._mean, self._names, "predicted_mean")

    @property
    def mcse(self) -> BySeries:
        """The Monte Carlo standard error that iterating over lags adds to `predicted_mean`.

        It is zero where nothing was simulated. The other probabilities use the same paths.
        """
        squares = np.zeros(self._mean.shape)
        for weight, forecast in self._forecast:
            error = forecast.simulation_error()
            squares[-len(error) :] += (weight * error) ** 2
        return self._labels.wrap_series(np.sqrt(squares), self._names, "mcse")

    @property
    def se_mean(self) -> BySeries:
        """The standard deviation of P(y = 1 | state)."""
        spread = self._spread(next(iter(self._spreads), 0.05))
        return self._labels.wrap_series(spread[..., 0], self._names, "mean_se")

    @property
    def var_pred_mean(self) -> BySeries:
        """The square of `se_mean`."""
        return self.se_mean**2

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """Return central intervals of level ``1 - alpha``: the lower bounds, then the upper."""
        bounds = self._spread(alpha)[..., 1:].swapaxes(1, 2).reshape(len(self._labels), -1)
        names = [f"{side} {name}" for side in ("lower", "upper") for name in self._names]
        return self._labels.wrap(bounds, names)

    def summary_frame(self, endog: Key = 0, alpha: float = 0.05) -> pd.DataFrame:
        """Return one series' probability, its standard deviation and its interval.

        Parameters
        ----------
        endog : int or str
            The series.
        alpha : float
            The intervals have level ``1 - alpha``.
        """
        return self._labels.as_shown(self._frame(self._series(endog), alpha))

    def prob_any_event(self, categories: Any = None) -> BySeries:
        """Return the probability of at least one event from the first row up to each row.

        It integrates over the joint path of the states, so it needs a forecast, `predict_at`, or a
        prediction that is dynamic throughout. It counts every trial up to the end of the row's
        period. With `unit`, or one grouping, it is for each row's unit. Several units, random
        effects, many trials, or three categories or more take a simulation, whose standard error is
        below 0.0025 for up to 100 units. The forecast's `nsim` and `rng` set it.

        Parameters
        ----------
        categories : label or sequence of labels, optional
            For an ordered outcome, those that together are the event. By default each is its own.
        """
        if not self._forecast or self._within is not None:
            raise ValueError(
                "prob_any_event needs rows that are all predicted from one origin. Use "
                "get_forecast, or get_prediction with dynamic=True."
            )
        self._require_events(0 if self._measured.all() else self._measured.argmin())
        first = self._forecast[0][1]
        if first.unit[0] < 0 and any(np.ptp(each.member) for each in first.system.rows.effects):
            warn(
                "The model has no unit=, so prob_any_event is that of an event in any of the rows, "
                "whoever they belong to. For each unit's own, build the model with unit=.",
                SpecificationWarning,
            )
        chosen = None if categories is None else self._categories(categories)
        found = np.sum([w * first_events.any_event(x, chosen) for w, x in self._forecast], axis=0)
        if np.isnan(found).all():
            raise DataError(
                "The first row lacks a regressor or a lag, so no row has a probability."
            )
        if chosen is not None:
            return self._labels.wrap_series(found, ["prob_any_event"], "prob_any_event")
        if self._assumed is not None and not self._ordered:  # a count is pinned by its share alone
            found = np.where(self._after_assumed_events(), 1.0, found)
        return self._wrapped(found, ~self._measured, "prob_any_event")

    def prob_at_limit(self, side: str = "either") -> BySeries:
        """Return the probability that each censored series is at a limit.

        Parameters
        ----------
        side : {"either", "lower", "upper"}
            Which limit.
        """
        sides = {"either": [0, 1], "lower": [0], "upper": [1]}
        chosen = sides[check_choice("side", side, sides)]
        limited = self._measured & [x[:2] != kinds.Measure()[:2] for x in self._codings.values()]
        if not limited.any():
            raise ValueError("No series has a limit. Declare one with kinds=Censored(lower=...).")
        found = np.concatenate(
            [values.summarised(x, values.CensoredMixture.at_limits) for x in self._mixtures()]
        )
        return self._wrapped(found[..., chosen].sum(axis=2), limited, "prob_at_limit")

    def prob_joint(self, outcome: Any) -> Vector:
        """Return each row's probability of a joint outcome.

        Parameters
        ----------
        outcome : sequence or mapping
            An outcome for each series, or a mapping from some of the series to theirs. Each is
            one value or a value for each row, and None or NaN leaves it open.
        """
        wanted = self._signs(outcome)
        return self._conditional(wanted, np.zeros_like(wanted), "prob_joint")

    def prob_conditional(self, series: Key, given: Any) -> Vector:
        """Return one series' P(y = 1), given others' outcomes in the same row.

        Parameters
        ----------
        series : int or str
            The series to predict.
        given : sequence or mapping
            The other series' outcomes, in the form that `prob_joint` takes.
        """
        known, i = self._signs(given), self._series(series)
        self._require_yes_or_no(i)
        if known[:, i].any():
            raise ValueError(f"{series!r} is the series to predict, so it cannot also be given.")
        wanted = np.zeros_like(known)
        wanted[:, i] = 1
        return self._conditional(wanted, known, self._names[i])

    def count_pmf(self, total: bool = False, endog: Key = 0) -> Matrix:
        """Return the probability of each number of events, with the state integrated out.

        Parameters
        ----------
        total : bool
            Whether to count over all the predicted rows of each period, which share its state.
            With random effects or lags, or beside assumed outcomes, that total is simulated, as by
            `total`.
        endog : int or str
            The series, or the category of an ordered outcome that counts as the event. The
            default is the one named 0, or else the first.

        Returns
        -------
        DataFrame or ndarray
            A row for each predicted row or period, and a column for each count from zero. Without
            trials there is no last count, and a row leaves out a millionth.
        """
        if mixtures := self._count_mixtures(total, endog):
            laws = [CountLaw.of_pmf(x) for each in mixtures for x in each.pmfs()]
            laws, labels = self._as_assumed(laws, self._series(endog)), self._labels_of(total)
        else:
            laws, labels = self._count_laws(total, endog, None)
        size = 1 + max(each.counts[-1] for each in laws)
        check_memory(2.0 * len(laws) * size, "The table", "Use count_quantiles.")
        table = np.zeros((len(laws), size))
        for row, (possible, chances) in zip(table, laws, strict=True):
            row[possible] = chances
        return labels.wrap(table, pd.RangeIndex(table.shape[1], name="count"))

    def count_quantiles(self, q: ArrayLike, total: bool = False, endog: Key = 0) -> BySeries:
        """Return the least counts that are not exceeded with probabilities `q`.

        There is a column for each, if `q` is a sequence. See `count_pmf` for the other arguments.
        A total is simulated, as by `total`, where that is quicker than integrating.
        """
        levels = checked_levels(q)
        needed = int(_DRAWS_BEYOND / min(*levels, *(1 - levels)))
        if mixtures := self._count_mixtures(total, endog):
            least = np.hstack([[each.quantiles(x) for x in levels] for each in mixtures]).T
            assumed = self._assumed_counts(self._series(endog))[:, None]
            least, labels = np.where(np.isnan(assumed), least, assumed), self._labels_of(total)
        else:
            laws, labels = self._count_laws(total, endog, needed if needed <= _MOST_DRAWS else None)
            least = np.array([each.quantiles(levels) for each in laws])
        return (
            labels.wrap(least, levels.tolist()) if np.ndim(q) else labels.wrap_series(least, [q], q)
        )

    def total(
        self,
        weights: ArrayLike = 1.0,
        cumulative: bool = False,
        endog: Key | None = None,
        *,
        nsim: int | None = None,
        rng: Seed = 0,
    ) -> ProbitTotal:
        """Return the distribution of each period's weighted sum of events, such as a loss.

        Parameters
        ----------
        weights : float or array_like
            What one event adds in each row, such as an obligor's exposure times its loss given
            default. A pandas object is matched to the rows by its labels.
        cumulative : bool
            Whether to add up from the first period to each. That needs a forecast, or a
            prediction that is dynamic throughout.
        endog : int or str
            The series, by default the first. A continuous or censored one adds its values. An
            ordered outcome needs the category that counts as the event.
        nsim, rng : optional
            The number of draws and their seed. By default there are 200,000, fewer for many rows
            or periods, or where outcomes are assumed beside lags. The default seed is fixed.

        Returns
        -------
        ProbitTotal
        """
        if check_flag("cumulative", cumulative) and self._within is not None:
            raise ValueError(
                "cumulative=True needs rows that are all predicted from one origin. Use "
                "get_forecast, or get_prediction with dynamic=True."
            )
        if self._ordered and endog not in self._names:
            raise ValueError(
                f"Say which category is the event: endog must be one of {listed(self._names)}."
            )
        series = self._series(0 if endog is None else endog)
        (draws, parts), labels = self._sums(series, self._by_row(weights), nsim, rng)
        for period in range(1, len(draws) if cumulative else 0):  # in place, to spare a copy
            draws[period] += draws[period - 1]
        return ProbitTotal(draws, labels, parts)

    def _categories(self, given: Any) -> list[int]:
        if not self._ordered:
            raise ValueError("categories is for an ordered outcome. Leave it out.")
        labels = list(given) if tables.is_table(given) or isinstance(given, set) else [given]
        if not labels or any(each not in self._names for each in labels):
            raise ValueError(f"categories must be some of {listed(self._names)}, not {given!r}.")
        return sorted({self._names.index(each) for each in labels})

    def _by_row(self, weights: Any) -> Array:
        rows, n = self.row_labels, len(self._mean)
        weights = pd.Series(weights) if isinstance(weights, Mapping) else weights
        if tables.is_pandas(weights) and not weights.index.equals(rows):
            if rows.is_unique and weights.index.is_unique and rows.isin(weights.index).all():
                weights = weights.loc[rows]
            elif self._labels.pandas and not is_default(weights.index):
                raise DataError(
                    f"The labels of weights, which begin at {weights.index[0]}, are not those of "
                    f"the predicted rows, which begin at {rows[0]}. Label them by the prediction's "
                    "row_labels, or pass an array in that order."
                )
        table = tables.as_table("weights", weights) if np.ndim(weights) else np.full(n, weights)
        found = regressors.read("weights", table)
        if np.isnan(found).any():
            raise DataError(
                f"weights is missing at row {np.isnan(found).argmax()}. Use 0 for none."
            )
        if found.shape != (n, 1):
            raise DataError(f"weights needs one number, or one for each of the {n} predicted rows.")
        return self._labels.as_held(found[:, 0])

    def _sums(
        self, i: int, weights: Array, nsim: int | None, rng: Seed
    ) -> tuple[totals.Drawn, Labels]:
        period, labels = self._periods()
        terms, stream = totals.Terms(i, weights, period), parallel.stream(rng)
        forecast, loadings = self._uncertainty()
        count, within = self._draw_count(nsim), self._rows_within
        check_memory(3.0 * len(labels) * count, "The totals", "Use a lower nsim.")
        is_mixed = len(self._forecast) > 1 or bool(
            self._within and self._within.inference.posterior
        )
        draws = totals.Drawn.blank(len(labels), count, is_mixed)
        if self._within is not None:
            self._require_events(i)
            if self._within.inference.has_effects:
                raise ValueError(
                    "With random effects, a total needs rows that are predicted from one origin. "
                    "Use get_forecast, or get_prediction with dynamic=True."
                )
            parts = [counts.signals(w, each, i) for w, each in next(self._uncertain_mixtures())]
            totals.of_beliefs(parts, terms.take(slice(within)), draws, stream)
        if self._forecast:
            later = terms.take(slice(within, None)), None if loadings is None else loadings[within:]
            totals.of_forecast(forecast, *later, self._assumed, draws, stream)
        return draws, labels

    @property
    def _most_draws(self) -> Any:
        most = sum(each.most_draws for _, each in self._uncertainty().forecast)
        return round(most) if 0 < most < np.inf else np.inf

    def _draw_count(self, nsim: int | None) -> int:
        most = self._most_draws
        if nsim is None:
            affordable = min(_MOST_DRAWN // len(self._mean), _MOST_KEPT // len(self._periods()[1]))
            return int(min(np.clip(affordable, _FEWEST_DRAWS, _DRAWS), most))
        check_limit("draws", check_count("nsim", nsim, 100), "Ask for fewer.")
        if nsim > most:
            raise ValueError(
                f"The scenario weighs an effective {most:,} paths of the lags, which the total "
                "reuses. For more, pass nsim to get_forecast."
            )
        return int(nsim)

    @property
    def _rows_within(self) -> int:
        return 0 if self._within is None else self._within.stop - self._within.start

    def _periods(self) -> tuple[Array, Labels]:
        """Return each row's position among the predicted periods, and their labels."""
        if self._times is not None:
            period, times = pd.factorize(self._times, sort=True)
            return period, Labels(pd.Index(times, name=self._times.name), self._labels.pandas)
        if self._pooled:
            return np.zeros(len(self._mean), int), Labels(pd.RangeIndex(1), self._labels.pandas)
        return np.arange(len(self._mean)), self._labels

    def _after_assumed_events(self) -> Array:
        """Mark the rows and series that have an assumed event in or before their period."""
        first = self._forecast[0][1]
        unit, period = first.unit[first.rows], first.system.rows.period[:, None]
        times = pd.DataFrame(np.where(np.asarray(self._assumed) > 0, period, np.inf))
        return period >= times.groupby(unit).transform("min").to_numpy()

    def _labels_of(self, total: bool) -> Labels:
        return self._periods()[1] if total else self._labels

    def _count_mixtures(self, total: bool, endog: Key) -> list[CountMixture]:
        """Return the laws of runs of rows, if this is a count without trials and each is alone."""
        i = self._series(endog)
        is_alone = not total or np.array_equal(self._periods()[0], range(len(self._mean)))
        if not (is_alone and self._counted[i]):
            return []
        return [CountMixture.of(each, i) for each in self._uncertain_mixtures()]

    def _assumed_counts(self, i: int) -> Array:
        found = np.full(len(self._mean), np.nan)
        if self._assumed is not None and not self._ordered:
            found[self._rows_within :] = self._assumed[:, i]
        return found

    def _as_assumed(
        self, laws: list[CountLaw], i: int, place: Array | None = None
    ) -> list[CountLaw]:
        """Make certain the assumed counts. Each row has a law of its own, at some `place`."""
        assumed = self._assumed_counts(i)
        for row in np.flatnonzero(~np.isnan(assumed)):
            k = row if place is None else place[row]
            possible = np.union1d(laws[k].counts, int(assumed[row]))
            laws[k] = CountLaw(possible, 1.0 * (possible == assumed[row]))
        return laws

    def _count_laws(
        self, total: bool, endog: Key, needed: int | None
    ) -> tuple[list[CountLaw], Labels]:
        """If a number of draws is `needed`, those may stand in for the integral."""
        self._require_events(i := self._series(endog))
        period, labels = self._periods() if total else (np.arange(len(self._mean)), self._labels)
        is_alone, forecasts = len(labels) == len(period), [each for _, each in self._forecast]
        if is_alone and any(each.paths for each in forecasts):  # so each row has one trial
            chances = self._mean[np.argsort(period), i]
            return [CountLaw.of_pmf(np.array([1 - x, x])) for x in chances], labels
        trials = np.bincount(period, self._trials(i))
        if needed is None:
            counts.check_trials(trials.max())
        count = max(self._draw_count(None), needed or 0)
        is_joint = all(each.shown.beliefs_are_joint for each in forecasts)
        is_joint &= self._assumed is None and not (
            self._within and self._within.inference.has_effects
        )
        if self._counted[i] or not (is_alone or is_joint):
            return self._drawn_counts(i, count), labels
        jobs: dict[Any, tuple[list[counts.EventSignals], Any]] = {}
        start = 0
        for mixture in self._uncertain_mixtures():
            parts = [counts.signals(weight, beliefs, i) for weight, beliefs in mixture]
            own = pd.Series(period[start : start + len(parts[0].mean)])
            for key, rows in own.groupby(own).indices.items():
                jobs[key, start] = parts, rows
            start += len(own)
        drawing = _LOGARITHMS_PER_DRAW * count * len(period)
        if len(jobs) > len(labels) or (
            needed and sum(counts.cost(*x) for x in jobs.values()) > drawing
        ):
            return self._drawn_counts(i, count), labels
        laws = [CountLaw.of_pmf(counts.pmf(*jobs[key])) for key in sorted(jobs)]
        return self._as_assumed(laws, i, period), labels

    def _trials(self, column: int) -> Array:
        seen = [each.system.outcomes for _, each in self._forecast[:1]]
        if self._within is not None:
            inference, _, start, stop = self._within
            seen.insert(0, inference.system.outcomes.take(slice(start, stop)))
        return np.concatenate([each.sizes[:, each.events.series[column]] for each in seen])

    def _drawn_counts(self, i: int, nsim: int) -> list[CountLaw]:
        draws = self._sums(i, np.ones(len(self._mean)), min(nsim, self._most_draws), 0)[0].sums
        return [CountLaw.of_draws(each) for each in draws]

    def _mixtures(self) -> Iterator[spreads.Parts]:
        """Yield the rows within the sample and those beyond, each as weighted runs of beliefs."""
        return _as_beliefs(self._within, self._forecast)

    def _uncertain_mixtures(self) -> Iterator[spreads.Parts]:
        """Like `_mixtures`, with what is not known about the parameters."""
        within, (forecast, loadings) = self._within, self._uncertainty()
        mixtures = _as_beliefs(
            within and within._replace(inference=mixed(within.inference)), forecast
        )
        if loadings is None:
            return mixtures
        tables = [each for each in np.split(loadings, [self._rows_within]) if len(each)]
        return map(_with_errors, mixtures, tables)

    def _frame(self, i: int, alpha: float) -> pd.DataFrame:
        columns = pd.Index(
            ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"], name=self._names[i]
        )
        return pd.DataFrame(
            np.c_[self._mean[:, i], self._spread(alpha)[:, i]], self._labels.index, columns
        )

    def _spread(self, alpha: float) -> Array:
        if check_alpha(alpha) not in self._spreads:
            found = np.empty((*self._mean.shape, 3))
            of_chances = spreads.of_any_chances if self._ordered else spreads.of_chances
            for which, spread in (
                (~self._measured, of_chances),
                (self._measured, spreads.of_values),
            ):
                if which.any():
                    every = np.concatenate([spread(x, alpha) for x in self._uncertain_mixtures()])
                    found[:, which] = every[:, which]
            found[self._rows_within :][self._rows_before_assumed_lags] = np.nan
            self._spreads[alpha] = found
        return self._spreads[alpha]

    @property
    def _rows_before_assumed_lags(self) -> Any:
        """Mark free outcomes that a later assumed one has as a lag, and so tells of directly.

        Their probability given the state alone would leave that out.
        """
        if self._assumed is None or not isinstance(self._forecast[0][1].law, Paths):
            return slice(0)
        is_free = np.count_nonzero(np.isnan(self._assumed), axis=1) > 0
        last = np.flatnonzero(~np.isnan(self._assumed).all(axis=1))[-1]
        return is_free & (np.arange(len(is_free)) < last)

    @property
    def _measured(self) -> Array:
        return kinds.marks(list(self._codings.values()))

    @property
    def _counted(self) -> Array:
        return kinds.marks(list(self._codings.values()), kinds.Count)

    def _require_yes_or_no(self, i: Any) -> None:
        self._require_events(i)
        if self._counted[i]:
            raise ValueError(
                f"{self._names[i]!r} is a count. Use count_pmf, or assume it in given."
            )

    def _require_events(self, i: Any) -> None:
        if self._measured[i]:
            raise ValueError(
                f"{self._names[i]!r} is measured as a number, and has no events. Use conf_int or "
                'prob_at_limit, or predict other series with information_set="filtered".'
            )

    def _wrapped(self, table: Array, columns: Array, name: str) -> BySeries:
        names = [self._names[i] for i in np.flatnonzero(columns)]
        return self._labels.wrap_series(table[:, columns], names, name)

    def _conditional(self, wanted: Array, given: Array, name: Any) -> Any:
        if any(each.is_weighted for _, each in self._forecast):
            raise ValueError(
                "Joint probabilities are not available where outcomes are assumed beside lags. Add "
                "the other series' outcomes to given."
            )
        parts, first = list[Array](), 0
        for mixture in self._mixtures():
            log_joint = partial(probabilities.log_joint, wanted=wanted[first:], given=given[first:])
            logs = [np.log(weight) + by_row(beliefs, log_joint) for weight, beliefs in mixture]
            joint, condition = special.logsumexp(logs, axis=0).T
            parts, first = [*parts, np.exp(joint - condition)], first + len(joint)
        return self._labels.wrap_series(np.concatenate(parts), [name], name)

    def _series(self, key: Any) -> int:
        return pick("series", key, self._names)

    def _signs(self, outcome: Any) -> Array:
        if self._ordered:
            raise ValueError("An ordered outcome is one series. Use predicted_mean's columns.")
        if not isinstance(outcome, Mapping | pd.DataFrame | pd.Series):
            if np.shape(outcome)[:1] != (len(self._names),):
                raise ValueError(f"Give an outcome, or None, for each of {listed(self._names)}.")
            outcome = dict(zip(self._names, outcome, strict=True))
        table = np.zeros(self._mean.shape, dtype=np.int8)
        for key, value in outcome.items():
            i, column = self._series(key), np.array(value, dtype=object, ndmin=1)
            aligned = not (tables.is_pandas(value) and self._labels.pandas) or value.index.equals(
                self.row_labels
            )
            if column.shape not in ((1,), (len(table),)) or not aligned:
                raise ValueError(
                    f"The outcome of {key!r} must be one value, or one for each of the "
                    f"{len(table)} predicted rows, with their labels."
                )
            stated = outcomes.read(column, [self._codings[self._names[i]]])[0][:, 0]
            if not np.isnan(stated).all():
                self._require_yes_or_no(i)
            table[:, i] = np.nan_to_num(2 * stated - 1)
        return self._labels.as_held(table)


def _as_beliefs(within: Within | None, forecast: Forecasts) -> Iterator[spreads.Parts]:
    if within is not None:
        inference, stage, start, stop = within
        yield ((weight, part.beliefs(stage, start, stop)) for weight, part in inference.parts())
    if forecast:
        yield ((weight, each.beliefs()) for weight, each in forecast)


def _with_errors(mixture: spreads.Parts, loadings: Array) -> spreads.Parts:
    for weight, beliefs in mixture:
        yield weight, (each._replace(doubt=loadings[each.where]) for each in beliefs)


def _stored(forecast: Forecasts) -> list[tuple[float, Any]]:
    return [(weight, codecs.store_forecast(each)) for weight, each in forecast]


def _restored(stored: list[tuple[float, Any]]) -> Forecasts:
    return [(weight, codecs.restore_forecast(each)) for weight, each in stored]
