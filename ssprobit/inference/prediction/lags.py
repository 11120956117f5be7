"""Signals that depend on earlier outcomes, which are then drawn period by period."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.rows import Rows
from ssprobit.inference.sampling.normals import Normals
from ssprobit.inference.signals import SignalLaw
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array

# A product of indicators, each of which says that a lag's outcome in a series is a category.
Term: TypeAlias = tuple[tuple[int, int, int], ...]


class Lags(NamedTuple):
    """What earlier outcomes add to some rows' signals: Σ term × (design θ + intercept)."""

    source: Array  # (rows, lags): the row whose drawn outcome is that lag, or else -1
    known: Array  # (rows, lags, m): the lags that are not drawn, with NaN where they are unknown
    seen: Array  # (rows, m): the rows' own outcomes, which those without their lags keep
    terms: list[Term]
    design: Array  # (terms, rows or 1, m, p)
    intercept: Array  # (terms, rows or 1, m)

    def take(self, rows: Array) -> "Lags":
        """Return some rows, among which are all their sources."""
        place = np.full(len(self.source) + 1, -1)
        place[rows] = np.arange(len(rows))
        design, intercept = (x[:, rows] if x.shape[1] > 1 else x for x in self[-2:])
        source = place[self.source[rows]]
        return Lags(source, self.known[rows], self.seen[rows], self.terms, design, intercept)

    def given(self, assumed: Array) -> "Lags":
        """Return the lags once some rows' outcomes (rows, 1) are known."""
        is_known = (self.source >= 0) & ~np.isnan(assumed[self.source, 0])
        known = np.where(is_known[..., None], assumed[self.source], self.known)
        return self._replace(source=np.where(is_known, -1, self.source), known=known)

    def silenced(self, marked: Array) -> "Lags":
        """Return lags that add nothing to the marked rows. No term has the lowest category."""
        source = np.where(marked[:, None], -1, self.source)
        return self._replace(source=source, known=np.where(marked[:, None, None], 0.0, self.known))

    def added_to(self, rows: Rows) -> Rows:
        """Return the rows with the terms of their known lags, and NaN where they have others."""
        lags = np.where(self.source[..., None] < 0, self.known, np.nan)
        design = np.array(stacks.repeated(rows.dense_design, len(rows)))
        intercept = np.array(stacks.repeated(rows.intercept, len(rows)))
        for term, slopes, level in zip(self.terms, self.design, self.intercept, strict=True):
            weight = _indicator(term, lags.transpose(1, 2, 0))[:, None]
            design[..., : slopes.shape[2]] += np.where(slopes == 0, 0.0, weight[..., None] * slopes)
            intercept += np.where(level == 0, 0.0, weight * level)
        return replace(rows, design=design, intercept=intercept)


class Walk(NamedTuple):
    """Draws (rows, m, paths), and each path's log probability of any assumed outcomes."""

    signals: Array
    outcomes: Array
    log_weights: Array


def walk(
    law: SignalLaw,
    lags: Lags,
    normals: Normals,
    assumed: Outcomes | None = None,
    noise: Array | None = None,
) -> Walk:
    """Draw each period's outcomes in turn, with the `noise` (rows, m) if that is given.

    `law` is that of the signals without their lags. Outcomes are `assumed` in one row a period.
    """
    system, family = law.system, law.system.outcomes.family
    shape = system.nobs, system.k_endog, normals.count
    paths = Walk(np.empty(shape), np.empty(shape, np.float16), np.zeros(normals.count))
    wanted = np.flatnonzero(lags.design.any(axis=(0, 1, 2)))
    for rows, signals, states in law.walk(normals, wanted):
        signals = signals + sum(_terms(lags, rows, paths.outcomes, states, wanted))
        cov = stacks.take(system.rows.noise, rows)
        if noise is not None:
            errors = noise[rows, :, None]
        else:
            shocks = normals.take(signals.size // normals.count).reshape(signals.shape)
            if assumed is not None and assumed.seen[rows].any() and not np.isnan(signals).any():
                errors, log_chance = _noise_given(assumed.take(rows), signals[0], cov[0], shocks[0])
                paths.log_weights[:] += log_chance
            else:
                errors = family.noise(cov, shocks)
        drawn = system.outcomes.seen_at(signals + errors)
        paths.signals[rows] = signals
        paths.outcomes[rows] = np.where(np.isnan(signals), lags.seen[rows, :, None], drawn)
    return paths


def _terms(
    lags: Lags, rows: slice | Array, outcomes: Array, states: Array, wanted: Array
) -> Iterator[Array]:
    """Yield what each term adds to some rows' signals, given the `outcomes` drawn so far."""
    source, values = lags.source[rows], lags.known[rows][..., None]
    if (source >= 0).any():
        values = np.where(source[..., None, None] < 0, values, outcomes[source])
    design, intercept = (x[:, rows] if x.shape[1] > 1 else x for x in lags[-2:])
    for j in np.flatnonzero(design.any(axis=(1, 2, 3)) | intercept.any(axis=(1, 2))):
        weight = _indicator(lags.terms[j], values.transpose(1, 2, 0, 3))
        yield weight[:, None] * (design[j][..., wanted] @ states + intercept[j][..., None])


def _indicator(term: Term, lags: Array) -> Array:
    """Return a term's value from outcomes (lags, m, ...), or NaN where one of them is unknown."""
    factors = (
        np.where(np.isnan(lags[lag, series]), np.nan, lags[lag, series] == category)
        for lag, series, category in term
    )
    return np.prod(list(factors), axis=0)


def _noise_given(row: Outcomes, signals: Array, cov: Array, shocks: Array) -> tuple[Array, Array]:
    """Return draws of one row's noise given its known outcomes, and their log weights."""
    seen, m = row.statements(), len(signals)
    lower, upper = np.full(m, -np.inf), np.full(m, np.inf)
    lower[seen.series], upper[seen.series] = seen.lower, seen.upper
    bounds = lower[:, None] - signals, upper[:, None] - signals
    errors, log_weights = row.family.noise_between(cov, *bounds, shocks)
    return errors, row.weighted(np.ones((1, m))).max() * log_weights
