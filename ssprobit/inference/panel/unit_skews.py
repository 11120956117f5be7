"""The skew of each unit's own effects, given the shared unknowns, and of the signals that see them.

A unit without events is bounded on one side by its outcomes, and on the other by its prior.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.distributions import skewed
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief, Sampler
from ssprobit.inference.ep import marginals
from ssprobit.inference.ep.ep_smoother import FixedPoint
from ssprobit.inference.ep.probes import Track
from ssprobit.inference.gaussian.chain import Sites
from ssprobit.inference.panel.by_unit import Start, UnitSolve
from ssprobit.inference.records import Skews
from ssprobit.runtime import parallel
from ssprobit.runtime.types import Array

_ROWS_AT_ONCE = 4096


class SkewedRows(NamedTuple):
    """Each row's signal is its mean, plus `slope` times a node, plus a normal."""

    mean: Array
    variance: Array  # of the whole, were the nodes those of a normal
    slope: Array  # zero where it is not skewed
    place: Array  # in the table
    nodes: Array

    @classmethod
    def normal(cls, mean: Array, variance: Array) -> "SkewedRows":
        count = len(mean)
        return cls(mean, variance, np.zeros(count), np.zeros(count, int), skewed.SCORES[None])

    @classmethod
    def joined(cls, parts: list["SkewedRows"]) -> "SkewedRows":
        firsts = np.cumsum([0, *(len(each.nodes) for each in parts)])
        moved = (x._replace(place=x.place + k) for x, k in zip(parts, firsts, strict=False))
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

    def take(self, rows: slice | Array) -> "SkewedRows":
        return SkewedRows(*(each[rows] for each in self[:-1]), self.nodes)  # type: ignore[call-arg]

    def beliefs(self, query: System) -> Iterator[Belief]:
        plain, bent = (np.flatnonzero((self.slope != 0) == x) for x in (False, True))
        if len(plain):
            means, variance = (x[plain, None, None] for x in (self.mean, self.variance))
            yield from beliefs.of_signals(query, means, variance, np.ones(1), plain)
        for part in parallel.chunks(len(bent), _ROWS_AT_ONCE):
            mean, variance, slope, place, nodes = self.take(bent[part])
            means = mean[:, None] + slope[:, None] * nodes[place]
            rest = (variance - slope**2)[:, None, None]
            yield from beliefs.of_signals(query, means[:, None], rest, skewed.WEIGHTS, bent[part])

    def bend(self, draws: Array, rng: np.random.Generator) -> Array:
        """Give normal draws (rows, any) these marginals, in place."""
        rows = np.flatnonzero(self.slope)
        mean, variance, slope, place = (x[rows, None] for x in self[:-1])
        unseen = np.sqrt(np.maximum(1 - slope**2 / variance, 0.0))
        scores = slope * (draws[rows] - mean) / variance
        scores += unseen * rng.standard_normal(scores.shape)
        draws[rows] += slope * (skewed.at(self.nodes[place[:, 0]], scores) - scores)
        return draws


class UnitSkews:
    """A row reads the probe at its unit's latest row that is no later, or else at the first."""

    def __init__(self, solve: UnitSolve) -> None:
        self._solve = solve

    def of(self, rows: Rows, mean: Array, variance: Array) -> SkewedRows:
        """Take the moments that EP gives some rows' signals."""
        layout, form = self._solve.layout, self._solve.form
        known, asked = layout.own_effects(self._solve.system.rows), layout.own_effects(rows)
        member, age = known.member[layout.order], known.age[layout.order]
        span = max(age.max(), asked.age.max()) + 1
        nearest = np.searchsorted(member * span + age, asked.member * span + asked.age, "right") - 1
        first = np.minimum(member.searchsorted(asked.member), len(member) - 1)
        nearest = np.maximum(nearest, first)
        is_seen = (member[nearest] == asked.member) & ~np.isnan(mean)
        if form.observations.are_points or not is_seen.any():
            return SkewedRows.normal(mean, variance)

        skews = self._probed(1 + nearest[is_seen])  # the chain's first stage is empty
        if not len(skews.periods):
            return SkewedRows.normal(mean, variance)
        place = np.minimum(skews.periods.searchsorted(1 + nearest), len(skews.periods) - 1)
        kept = known.over(np.abs(asked.age - age[nearest]))[0]
        slope = (asked.loadings * kept * skews.leans[place]).sum(axis=1)
        slope = np.where(is_seen & (skews.periods[place] == 1 + nearest), slope, 0.0)
        sd = np.sqrt(np.nan_to_num(variance))
        nodes = (
            skews.nodes - (skews.nodes @ skewed.WEIGHTS)[:, None]
        )  # EP's mean allows for β's doubt
        return SkewedRows(mean, variance, np.clip(slope, -sd, sd), place, nodes)

    def _probed(self, stages: Array) -> Skews:
        solve = self._solve
        solve.spread()  # which moves the offsets to β's mean
        passed, periods = np.zeros(solve.form.nstages), np.arange(solve.form.nstages)
        passed[stages] = np.inf
        point, asked = (
            FixedPoint(solve.form, solve.space, 0, True),
            marginals.directions(solve.form, None),
        )
        return marginals.scanned(point, Track.blank(asked), passed, periods)[0]


def solved(system: System, sites: Sites) -> UnitSolve:
    """Return the solve by unit at the sites that EP found with the effects as states."""
    solve = UnitSolve(system, Start(None, sites))
    solve.solve()
    return solve


class _Normal(Protocol):
    def beliefs(self, query: System) -> Iterator[Belief]: ...

    def sampler(self, rows: Rows) -> Sampler: ...

    def moments(self, rows: Rows) -> tuple[Array, Array]: ...


class SkewedSignals(NamedTuple):
    """EP's posterior of any rows' signals, with their units' skews."""

    normal: _Normal
    skews: UnitSkews

    def beliefs(self, query: System) -> Iterator[Belief]:
        return self.marginals(query.rows).beliefs(query)

    def marginals(self, rows: Rows) -> SkewedRows:
        return self.skews.of(rows, *self.normal.moments(rows))

    def sampler(self, rows: Rows) -> Sampler:
        draw, found = self.normal.sampler(rows), self.marginals(rows)
        return lambda count, rng: found.bend(draw(count, rng), rng)
