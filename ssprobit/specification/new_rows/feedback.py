"""How signals depend on earlier outcomes.

Declared lags say so themselves. A formula's and a subclass's are found by trying other outcomes:
the signals are expanded in indicators of the latest ones, and the expansion is checked on outcomes
that it has not seen.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, product
from math import comb
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.core.rows import Rows
from ssprobit.core.system import SIGNAL_MATRICES
from ssprobit.data import tables
from ssprobit.data.sample import Sample
from ssprobit.exceptions import DataError
from ssprobit.inference.prediction.lags import Lags, Term
from ssprobit.inference.signals import SignalLaw
from ssprobit.runtime import parallel
from ssprobit.runtime.types import Array
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.model.design import LagTerms
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.model.parametric import Instance
from ssprobit.specification.new_rows.continuation import same_matrix

_MOST_TERMS = 400


class Feedback(NamedTuple):
    """The lags of a history's rows from the `first` on. Positions count in the whole history."""

    first: int
    previous: Array  # (rows, lags): the row whose outcome each lag is, or -1 if there is none
    seen: Array  # (all rows, m): the outcomes, with those that the likelihood conditions on
    # Given positions, parameters, those rows and the lags that are drawn, it parts them from these.
    split: Callable[[Array, Array, Rows, Array], LagTerms]

    def with_earlier(self, positions: Array, period: Array) -> Array:
        """Add the earlier rows, from the first period with a missing outcome that these need."""
        origin, earliest, needed = positions[0], np.inf, positions
        is_open = np.append(np.isnan(self.seen[:origin]).any(axis=1), False)
        while len(needed):
            read = np.unique(self.previous[needed - self.first])
            needed = read[read < origin]
            needed = needed[is_open[needed]]
            is_open[needed] = False
            earliest = min(earliest, period[needed].min(initial=period.max() + 1))
        return np.r_[np.flatnonzero(period[:origin] >= earliest), positions]

    def of(self, positions: Array, params: Array, law: SignalLaw) -> tuple[SignalLaw, Lags | None]:
        """Part the law of some rows' signals from their lags, if they draw any."""
        previous, place = self.previous[positions - self.first], np.full(len(self.seen) + 1, -1)
        place[positions] = np.arange(len(positions))
        if not (is_drawn := (place[previous] >= 0).any(axis=0)).any():
            return law, None
        rows, terms, design, intercept = self.split(positions, params, law.system.rows, is_drawn)
        known = np.where(previous[..., None] < 0, np.nan, self.seen[previous])
        lags = Lags(place[previous], known, self.seen[positions], terms, design, intercept)
        return replace(law, system=replace(law.system, rows=rows)), lags


class Fillings:
    """Gives a model with other outcomes in the rows of `sample` from `start` on.

    `first` is its own sample, and `inputs` what it made of that.
    """

    def __init__(
        self,
        on: Callable[[Sample], Instance],
        call: ConstructorCall,
        first: Sample,
        inputs: Inputs,
        sample: Sample,
        start: int,
    ) -> None:
        self._on, self._formula, self._sample, self.start = on, call.formula, sample, start
        self.shape = (len(sample) - start, inputs.endog.shape[1])
        self.levels = inputs.seen.levels
        sources = {
            ("endog", i): pd.DataFrame(first.tables["endog"]).iloc[:, i]
            for i in range(tables.width("endog", first.tables["endog"]))
        }
        if call.formula is not None:
            sources.update(
                {("exog", x): first.tables["exog"][x] for x in call.formula.outcome_columns}
            )
        self._values: dict[tuple[str, Any], tuple[int, Array]] = {}
        self.is_exact = "trials" not in sample.tables and follow_one_another(sample, start)
        for key, column in sources.items():
            if key[0] == "endog" and call.coded:
                self._values[key] = key[1], np.arange(float(self.levels))
            else:
                self._values[key] = self._spellings(column.to_numpy(), inputs.endog)

    def _spellings(self, column: Array, endog: Array) -> tuple[int, Array]:
        """Return the series that a column determines, and its value for each category."""
        for i, series in enumerate(endog.T):
            found = [pd.unique(column[series == c]) for c in range(self.levels)]
            if column.dtype.kind in "biuf" and np.array_equal(column, series, equal_nan=True):
                return i, np.arange(self.levels).astype(column.dtype)
            if all(len(each) == 1 for each in found):
                return i, np.concatenate(found)
        self.is_exact = False  # such values still show whether outcomes matter
        return 0, np.resize(
            pd.Series(column).dropna().sort_values().to_numpy()[[0, -1]], self.levels
        )

    def instance(self, outcomes: Array) -> Instance:
        sample, start = self._sample, self.start
        endog = np.array(sample.tables["endog"]).reshape(len(sample), -1)
        for (table, label), (i, values) in self._values.items():
            filled = values[outcomes[:, i]]
            if table == "endog":
                endog[start:, label] = filled
            else:
                frame = sample.tables["exog"].copy()
                column = pd.Series([*frame[label].iloc[:start], *filled], frame.index)
                kind = self._formula.training[label].dtype  # type: ignore[union-attr]
                frame[label] = column.astype(kind) if kind == "category" else column
                sample = sample.replacing("exog", frame)
        if "trials" in sample.tables:
            trials = sample.tables["trials"].reshape(endog.shape)
            endog[start:] = np.minimum(endog[start:], trials[start:])
        return self._on(
            sample.replacing("endog", tables.shaped_like(sample.tables["endog"], endog))
        )

    def constant(self, category: int) -> Array:
        return np.full(self.shape, category % self.levels)


def follow_one_another(sample: Sample, start: int) -> bool:
    """Whether each row from `start` on is later than all before it."""
    if (time := sample.tables.get("time")) is None:
        return True
    rank = pd.factorize(time, sort=True)[0]
    return bool((np.diff(rank[start:], prepend=rank[:start].max(initial=-1)) > 0).all())


class Expansion:
    """The signals of the rows that were filled in, as a polynomial in those rows' outcomes.

    Row t's outcome is the lag t % memory of the next rows, so the lags are always the latest rows.
    """

    def __init__(self, fillings: Fillings, params: Array) -> None:
        self._fillings, self._params = fillings, params
        self._instances: dict[bytes, Instance] = {}
        self._known: dict[bytes, Array] = {}
        self._latest: tuple[bytes, Array] = b"", np.empty(0)
        self._memory, self._terms = 1, list[Term]([()])

    def feedback(self, seen: Array) -> Feedback | None:
        """Return None if these rows' outcomes do not enter their signals."""
        if self._holds():
            return None
        for candidate in self._candidates() if self._fillings.is_exact else ():
            self._memory, self._terms = candidate
            if self._holds():
                first, latest = self._fillings.start, self._latest_rows()
                return Feedback(first, np.where(latest < 0, -1, first + latest), seen, self._split)
        raise refusal()

    def _latest_rows(self) -> Array:
        """Return the row (rows, memory) of each lag, which is negative before there is one."""
        before = np.arange(self._fillings.shape[0])[:, None] - 1
        return before - (before - np.arange(self._memory)) % self._memory

    def _split(self, positions: Array, params: Array, rows: Rows, is_drawn: Array) -> LagTerms:
        if not self._latest[1].size or self._latest[0] != params.tobytes():
            is_own = np.array_equal(params, self._params)
            equations = self._equations if is_own else partial(self._evaluated, params=params)
            self._latest = params.tobytes(), self._coefficients(equations)
        table = self._latest[1][:, positions - self._fillings.start]
        constant = replace(rows, design=table[0, ..., 1:], intercept=table[0, ..., 0])
        return LagTerms(constant, self._terms[1:], table[1:, ..., 1:], table[1:, ..., 0])

    def _candidates(self) -> Iterator[tuple[int, list[Term]]]:
        """Yield ever richer terms: over the rows that one outcome reaches, and then over all."""
        (n, m), levels, reach = self._fillings.shape, self._fillings.levels, 1
        for category in (0, -1):
            base = self._fillings.constant(category)
            flipped = np.r_[levels - 1 - base[:1], base[1:]]
            moved = ~np.isclose(self._equations(base), self._equations(flipped), equal_nan=True)
            reach = int(np.flatnonzero(moved.any(axis=(1, 2))).max(initial=reach))
        for memory in sorted({reach, max(n - 1, 1)}):
            places, terms = list(product(range(memory), range(m))), list[Term]([()])
            for degree in range(1, len(places) + 1):
                if len(terms) + comb(len(places), degree) * (levels - 1) ** degree > _MOST_TERMS:
                    break
                terms = terms + [
                    tuple((*place, c) for place, c in zip(chosen, categories, strict=True))
                    for chosen in combinations(places, degree)
                    for categories in product(range(1, levels), repeat=degree)
                ]
                yield memory, terms

    def _coefficients(self, equations: Callable[[Array], Array]) -> Array:
        found: dict[Term, Array] = {}
        for term in self._terms:
            outcomes = self._fillings.constant(0)
            for slot, series, category in term:
                outcomes[slot :: self._memory, series] = category
            values = equations(outcomes)
            rest = values - sum(found[x] for k in range(len(term)) for x in combinations(term, k))
            found[term] = (
                np.where(np.abs(rest) > 1e-11 * np.abs(values), rest, 0.0) if term else values
            )
        return np.array(list(found.values()))

    def _holds(self) -> bool:
        table, latest_rows = self._coefficients(self._equations), self._latest_rows()
        for outcomes in self._trials():
            expected = np.zeros(table.shape[1:])
            for term, values in zip(self._terms, table, strict=True):
                active = np.ones(len(latest_rows), dtype=bool)
                for slot, series, category in term:
                    latest = latest_rows[:, slot]
                    active &= (latest >= 0) & (outcomes[np.maximum(latest, 0), series] == category)
                expected += active[:, None, None] * values
            if not np.allclose(expected, self._equations(outcomes), 1e-8, 1e-10, equal_nan=True):
                return False
        return True

    def _trials(self) -> Iterator[Array]:
        """Yield outcomes among which any two rows differ somewhere, and then random ones."""
        fillings, rng = self._fillings, parallel.stream(0)
        yield fillings.constant(-1)
        for bit in range((fillings.shape[0] - 1).bit_length()):
            yield fillings.constant(-1) * (np.arange(fillings.shape[0])[:, None] >> bit & 1)
        yield from rng.integers(fillings.levels, size=(3, *fillings.shape))

    def _equations(self, outcomes: Array) -> Array:
        if (key := outcomes.tobytes()) not in self._known:
            self._known[key] = self._evaluated(outcomes, self._params)
        return self._known[key]

    def _evaluated(self, outcomes: Array, params: Array) -> Array:
        """Return each row's intercept and design side by side, as (rows, m, 1 + p)."""
        if (key := outcomes.tobytes()) not in self._instances:
            self._instances[key] = self._fillings.instance(outcomes)
        matrices, n = self._instances[key].at(params)[0], len(outcomes)
        if params is self._params:
            others = {
                x: each[-n - 1 : -1] for x, each in matrices.items() if x not in SIGNAL_MATRICES
            }
            others["obs_cov"] = matrices["obs_cov"][-n:]
            first = vars(self).setdefault("_others", others)
            if not all(same_matrix(first[name], each) for name, each in others.items()):
                raise refusal()
        parts = matrices["obs_intercept"][-n:, :, None], matrices["design"][-n:]
        return np.concatenate([np.broadcast_to(x, (n, *x.shape[1:])) for x in parts], axis=2)


def refusal() -> DataError:
    return DataError(
        "These rows' matrices read outcomes that are not known yet, in a way that cannot be "
        "iterated. That takes one row a period, in order, and a design or an intercept made from a "
        "few earlier outcomes themselves, as lags= and y.shift(1) are. In a panel it takes unit= "
        "and lags=. Use those, or look less far ahead."
    )
