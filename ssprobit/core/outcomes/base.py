"""What every kind of outcome offers to the engines and to the results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.outcomes.responses import Responses
from ssprobit.distributions.families import laws
from ssprobit.distributions.families.family import Family
from ssprobit.distributions.families.logit import Logit
from ssprobit.distributions.families.probit import Probit
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

Kind = TypeVar("Kind", bound="Outcomes")
FAMILIES: dict[str, Family] = {"probit": Probit(), "logit": Logit()}


class Events(NamedTuple):
    """What each column of a prediction is the probability of: a latent variable between bounds.

    The column of a measured series or a count holds its mean instead.
    """

    series: Array
    lower: Array
    upper: Array
    value: Array  # the outcome that is then seen


class OneStep(Protocol):
    """The predictions that residuals are taken from."""

    @property
    def mean(self) -> Array:
        """(n, columns)."""

    @property
    def log_probability(self) -> Array:
        """(n, m): that of an outcome that is alone in its period, and otherwise NaN."""

    def signals(self) -> Iterator[tuple[float, Array, Array]]:
        """Yield weights, and the signals' means and variances (n, m) in units of the noise."""

    def latents(self) -> Iterator[tuple[float, Array, Array]]:
        """Yield weights, and the latent variables' means and standard deviations (n, m)."""


@dataclass(frozen=True, eq=False)
class Outcomes(ABC):
    """The outcomes of some rows. `values` is (n, m), with NaN where one is missing."""

    _BY_ROW: ClassVar[tuple[str, ...]] = ("values", "weights")

    values: Array
    weights: Array | None = field(default=None, kw_only=True)  # (n, m): powers of the likelihood
    link: str = field(default="probit", kw_only=True)  # of the events and categories

    @property
    def family(self) -> Family:
        return FAMILIES[self.link]

    @property
    def responses(self) -> Responses:
        return Responses(self.family, self.counted)

    @abstractmethod
    def statements(self) -> Observations:
        """Return the observations, in the order of the rows and without the `weights`."""

    def observations(self, period: Array) -> Observations:
        """Return the observations in the order of the periods. A search asks again and again."""
        known = vars(self).get("_sorted")
        if known is None or known[0] is not period:
            found = self.statements()
            if self.weights is not None:
                weight = found.weight * self.weights[found.row, found.series]
                found = replace(found, weight=weight).take(weight > 0)
            periods = period[found.row]
            if (periods[1:] < periods[:-1]).any():
                found = found.take(np.argsort(periods, kind="stable"))
            known = vars(self)["_sorted"] = period, found
        return known[1]

    @property
    def seen(self) -> Array:
        return ~np.isnan(self.values)

    @property
    def log_constant(self) -> Array:
        """What each row's log-likelihood has beside the probability of its observations."""
        return np.zeros(len(self.values))

    @property
    def step_variance(self) -> Array:
        """The variance of each measured series' changes, and zero for the other series."""
        return np.zeros(self.values.shape[1])

    @property
    def measured(self) -> Array:
        """Marks the series whose latent variable is seen as a number."""
        return self.step_variance > 0

    @property
    def dispersion(self) -> Array:
        """The α of each series of counts without trials, and NaN for the other series."""
        return np.full(self.values.shape[1], np.nan)

    @property
    def counted(self) -> Array:
        return ~np.isnan(self.dispersion)

    @property
    def numeric(self) -> Array:
        """Marks the series whose prediction is a mean, and not a probability."""
        return self.measured | self.counted

    def noise_factors(self) -> Array:
        """Return the variance that each series' noise has on the signal's scale, over obs_cov."""
        return np.where(self.measured, 1.0, self.family.variance)

    @property
    def limits(self) -> tuple[Array, Array]:
        """The least and the most (n, m) that such a series can show."""
        return np.full(self.values.shape, -np.inf), np.full(self.values.shape, np.inf)

    @property
    def events(self) -> Events:
        m = self.values.shape[1]
        return Events(np.arange(m), np.zeros(m), np.full(m, np.inf), np.ones(m))

    @property
    def sizes(self) -> Array:
        """The number of trials (n, m), be their outcomes known or not."""
        return np.ones(self.values.shape, dtype=np.int64)

    @property
    def shares(self) -> Array:
        """How much each row counts in an average, for each column."""
        return self.weighted(np.ones((len(self.values), len(self.events.series))))

    def weighted(self, table: Array) -> Array:
        """Multiply a table with a column for each series, or each category, by the weights."""
        return table if self.weights is None else table * np.nan_to_num(self.weights)

    @property
    def tallies(self) -> tuple[Array, Array]:
        """The events and the trials that were seen, for each row and column."""
        events = self.events
        values = self.values[:, events.series]
        return 1.0 * (values == events.value), 1.0 * ~np.isnan(values)

    @property
    def averages(self) -> Array:
        """Each row's outcome for one trial, (n, m), which start values are read off."""
        return self.values

    def signal_levels(self) -> Array:
        """Return the signal that gives each series its share of events, or zero if it has none."""
        events, trials = (each.sum(axis=0) for each in self.tallies)
        return self.family.link((events + 0.5) / (trials + 1))

    def signal_sizes(self) -> Array:
        """Return each signal's standard deviation as far as single rows show it, and else 1."""
        return np.ones(self.values.shape[1])

    @property
    def levels(self) -> int:
        """The number of values that one trial can take, where that is finite."""
        return 2

    def require_events(self, error: Exception) -> None:
        """Raise the error if any series is a number, and not an event or a category."""
        return None

    def require_single_trials(self, error: Exception) -> None:
        """Raise the error if a row counts the events of several trials."""
        return None

    def latent_spreads(self) -> Array:
        """Return each latent series' standard deviation where its values show it, and else 1."""
        return np.ones(self.values.shape[1])

    def log_densities(self, of_values: Callable[[Array], Array], rows: Array) -> Array | float:
        """Apply a function to the values of some rows, where these are numbers. Else return 0."""
        return 0.0

    def check_noise(self, noise: Array) -> None:
        """Refuse a covariance of the noise that these outcomes cannot have."""
        if self.weights is not None:
            require_independent("weights", noise)
        if self.link != "probit":
            require_independent(f'link="{self.link}"', noise)

    def column_names(self, series: list[Any], categories: list[Any] | None) -> list[Any]:
        return series

    @property
    def unit(self) -> str:
        """What a summary calls single outcomes."""
        return "Trials"

    def totals(self) -> dict[str, float]:
        """Return what a summary counts."""
        return {"Events": self.tallies[0].sum()}

    def expectations(self, means: Array, variance: Array | float, noise: Array) -> Array:
        """Return each column's mean (n, columns, parts), under normal signals (n, m, parts)."""
        return self.family.chance(means, variance, noise)

    def chances_of_any(self, signals: Array, noise: Array) -> Array:
        """Return each column's probability of an event in any of a row's trials."""
        of_one = self.expectations(signals, 0.0, noise).clip(0, 1)
        return 1 - (1 - of_one) ** self.sizes[:, self.events.series, None]

    def _stated(
        self, row: Array, series: Array, bounds: Sequence[Array], weight: Array
    ) -> Observations:
        """Return the observations of events or categories, under the link."""
        law = None if self.link == "probit" else np.tile([laws.LOGIT, 0.0, 0.0], (len(row), 1))
        return Observations(row, series, bounds[0], bounds[1], weight, law)

    def draw(
        self, signal: Array, noise: Array, rng: np.random.Generator, shocks: Array | None = None
    ) -> Array:
        """Return outcomes given signals (n, m, draws), and the noise's covariance or its values."""
        if shocks is not None:
            return self.seen_at(signal + shocks[..., None])
        return self.seen_at(signal + self.family.noise(noise, rng.standard_normal(signal.shape)))

    def seen_at(self, latent: Array) -> Array:
        """Return the outcomes of single trials with these latent variables."""
        return latent > 0

    def residuals(self, predicted: OneStep) -> Array:
        events, trials = self.tallies
        return events / np.maximum(trials, 1) - predicted.mean

    @abstractmethod
    def generalized_residuals(self, predicted: OneStep) -> Array:
        """Return the mean of the standardised latent forecast error, given the outcome."""

    @abstractmethod
    def quantile_residuals(self, predicted: OneStep, rng: np.random.Generator) -> Array:
        """Return residuals that are standard normal if the model holds."""

    def take(self: Kind, rows: slice | Array) -> Kind:
        return replace(self, **{name: getattr(self, name)[rows] for name in self._tables})

    def with_values(self: Kind, values: Array) -> Kind:
        """Return other rows, of outcomes that need nothing else for each row."""
        return replace(self, values=values)

    def then(self: Kind, later: Sequence[Kind]) -> Kind:
        """Return these rows followed by `later`."""
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in (self, *later)])
            for name in self._tables
        }
        return replace(self, **joined)

    @property
    def _tables(self) -> list[str]:
        return [name for name in self._BY_ROW if getattr(self, name) is not None]


def require_independent(what: str, noise: Array) -> None:
    if noise.shape[1] > 1 and not covariance.is_diagonal(noise):
        raise SpecificationError(
            f"{what} cannot be combined with correlated noise, which needs one outcome for each "
            "series and row. Let "
            "the series share states instead, as DynamicFactorProbit's do."
        )
