"""A panel's history at a size that does not grow with its length.

The latest rows stay as they are, so that EP can revisit them. Older ones are *folded* into a
normal law of the states θ and of each member's effects u at its last folded row::

    θ = mean + loadings η,        u_i = mean_i + loadings_i η + root_i ε_i

The standard normals η are few, and ε_i are each member's own. Later rows then form an ordinary
panel, whose states are θ and η and whose random effects are ε and the later shocks to u.

A folded row keeps the site that it had, which serves only while its signal stays near where it was.
So one folded row of each member is *watched*.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ssprobit.core.effects import Effects, groupings, side_by_side
from ssprobit.core.rows import Rows
from ssprobit.core.rows import concatenate as joined_rows
from ssprobit.core.system import System, concatenate
from ssprobit.exceptions import SpecificationError
from ssprobit.inference.gaussian.chain import Sites
from ssprobit.inference.panel import sizes
from ssprobit.inference.panel.unit_signals import UnitSignals
from ssprobit.runtime import covariance, parallel, stacks
from ssprobit.runtime.types import Array

# A site is fixed once its member has so many later rows that its signal has nearly stopped moving,
# and probabilities stay within the filter's tolerance. It is the rarer outcome that settles it.
_RARER_A_MEMBER, _ROWS_A_MEMBER, _FEWEST_ROWS = 6, (16, 128), 512
_MOST_DRIFT = 0.15  # of a watched signal. Probabilities err by up to an eighth of its square.
_MOST_SHARED_EFFECTS = 200  # outside the largest grouping. Each becomes a state.
_PERIODS_AT_ONCE = 128  # where states move, since a solve costs the cube of their path's length
# A direction of η is dropped if it is this small beside the members' own variances, all together.
_NEGLIGIBLE = 0.01
_LEAST_OWN = 1e-6  # of an effect's variance, for those that have none of their own


class MemberLaws(NamedTuple):
    """The effects of one grouping's members."""

    sets: list[int]  # the positions of the sets of effects that have these members
    age: Array  # (members,): at the last folded row
    mean: Array  # (members, q)
    loadings: Array  # (members, q, r)
    root: Array  # (members, q, q)

    def signals(self, effects: Effects) -> tuple[Array, Array, list[Effects]]:
        """Return what later rows' effects add: a mean, loadings on η, and effects that are new."""
        q, is_new = effects.size, effects.member >= len(self.age)
        member = np.where(is_new, 0, effects.member)
        gap = effects.age - np.where(is_new, 0.0, self.age[member])
        weights = (effects.loadings * effects.over(gap)[0])[:, None]
        root = np.where(is_new[:, None, None], covariance.root(effects.cov), self.root[member])
        old = np.where(is_new[:, None, None], 0.0, weights)
        still = np.zeros(len(gap)), np.eye(q), np.ones(q), np.zeros(q)
        own = [Effects(effects.member, (weights @ root)[:, 0], *still)]
        if effects.shock.any():
            own.append(replace(effects, age=gap, cov=np.zeros((q, q))))
        return (old @ self.mean[member, :, None])[:, 0], old @ self.loadings[member], own


class Fold(NamedTuple):
    """The law of θ in some period, and of the effects, given the rows before that period."""

    mean: Array
    loadings: Array
    members: list[MemberLaws]

    def applied(self, later: System) -> System:
        """Return the system of later rows, whose period 0 is that one, under this law."""
        rows, r = later.rows, self.loadings.shape[1]
        intercept, on_shared, effects = rows.intercept, np.zeros((len(rows), 1, r)), list[Effects]()
        for laws in self.members:
            sets = [rows.effects[j] for j in laws.sets]
            if len(groupings(sets)) > 1:
                raise SpecificationError(
                    "Two groups had the same members, and the new rows part them. Use append()."
                )
            mean, loadings, own = laws.signals(side_by_side(sets))
            intercept, on_shared, effects = intercept + mean, on_shared + loadings, effects + own
        design = np.concatenate([stacks.repeated(rows.dense_design, len(rows)), on_shared], axis=2)
        root = np.vstack([self.loadings, np.eye(r)])
        first = later.dynamics.starting_from(np.r_[self.mean, np.zeros(r)], root @ root.T)
        rows = Rows(design, intercept, rows.noise, rows.period, tuple(effects))
        return System(later.dynamics.widened(first), rows, later.outcomes)


class Watched(NamedTuple):
    """Folded rows, as if they were in the first recent period, and their signals at the time."""

    rows: Rows
    signals: Array


@dataclass(frozen=True, eq=False)
class Digest:
    recent: System
    fold: Fold | None = None
    watched: Watched | None = None

    @property
    def system(self) -> System:
        """The recent rows, under what the folded ones say. The model's own states come first."""
        return self.recent if self.fold is None else self.fold.applied(self.recent)

    def then(self, later: System) -> "Digest":
        return Digest(concatenate([self.recent, later]), self.fold, self.watched)

    def is_stale(self, sites: Sites) -> bool:
        """Whether the recent rows, with these sites, have moved a folded row's signal too far."""
        return bool((np.abs(self._drift(sites)) > _MOST_DRIFT).any())

    def periods_to_fold(self) -> int:
        """Return how many periods to fold, which is none until they hold as many rows as stay."""
        rows, effects, seen = self.recent.rows, self.recent.rows.effects, self.recent.observations
        rarer = min(seen.weight[seen.sign == side].sum() for side in (-1, 1)) + len(seen.points)
        each = np.clip(_RARER_A_MEMBER * len(seen) / (rarer + 1), *_ROWS_A_MEMBER)
        kept = int(max([_FEWEST_ROWS, *(each * x.count for x in effects)]))
        if not effects or len(rows) < 2 * kept:
            return 0
        own = sizes.own_effects(effects, self.recent.nperiods)
        shared = sum(x.count * x.size for j, x in enumerate(effects) if j not in own)
        return 0 if shared > _MOST_SHARED_EFFECTS else int(np.sort(rows.period)[-kept])

    def folded(self, count: int, sites: Sites) -> "Digest":
        """Fold so many periods, given a site for each recent row."""
        recent, fold = self.recent, self.fold
        sets = groupings(recent.rows.effects) if fold is None else [x.sets for x in fold.members]
        moves = recent.dynamics.moving_states.any() or any(x.moves for x in recent.rows.effects)
        for periods in parallel.chunks(count, _PERIODS_AT_ONCE if moves else count):
            rows = recent.rows.within(periods.start, periods.stop)
            part = recent.take(rows, periods.start, periods.stop + 1)
            fold = _further(fold, part, Sites(*(each[rows] for each in sites)), sets)
        assert fold is not None
        shorter = Digest(recent.between(count, recent.nperiods), fold)
        watched = self._to_watch(count, fold)
        kept = Sites(*(each[recent.rows.within(count, recent.nperiods)] for each in sites))
        drift = self._drift(sites)
        signals = shorter._signals(watched, kept) - np.pad(drift, (0, len(watched) - len(drift)))
        return replace(shorter, watched=Watched(watched, signals))

    def _drift(self, sites: Sites) -> Array:
        if self.watched is None:
            return np.empty(0)
        return self._signals(self.watched.rows, sites) - self.watched.signals

    def _signals(self, rows: Rows, sites: Sites) -> Array:
        """Return the means of some more rows' signals, over the deviation of their noise."""
        means = _factors(self.fold, self.recent, sites, [rows])[:, 0]
        is_exact = self.recent.observations.are_points  # whose sites hold everywhere
        return means / np.sqrt(self.recent.resolution.mean()) * (not is_exact)

    def _to_watch(self, count: int, fold: Fold) -> Rows:
        """Return the rows that are watched already, and one of each member that is newly folded."""
        rows, seen = self.recent.rows, self.recent.observations.row
        old = rows.take(slice(0)) if self.watched is None else self.watched.rows
        rows = joined_rows([old, rows.take(seen[rows.period[seen] < count])], [0, 0])
        firsts = [np.unique(each.member, return_index=True)[1] for each in rows.effects]
        rows = rows.take(np.unique(np.concatenate([np.arange(len(old)), *firsts])))
        effects = list(rows.effects)
        for laws in fold.members:
            for j in laws.sets:
                effects[j] = replace(effects[j], age=laws.age[effects[j].member])
        return replace(rows, period=0 * rows.period, effects=tuple(effects))


def _factors(fold: Fold | None, system: System, sites: Sites, asked: list[Rows]) -> Array:
    """Return `UnitSignals.factors` of some more rows, given a fold and a system's own."""
    count, every = system.nobs, joined_rows([system.rows, *asked], [0] * (1 + len(asked)))
    whole = System(system.dynamics, every, system.outcomes)
    whole = whole if fold is None else fold.applied(whole)
    known = replace(whole, rows=whole.rows.take(slice(count)))
    return UnitSignals(known, sites).factors(whole.rows.take(slice(count, None)))


def _further(fold: Fold | None, system: System, sites: Sites, sets: list[list[int]]) -> Fold:
    """Fold a system's rows, which leave its last period empty, in after some earlier ones.

    The law is read off the signals of rows that see one state, one effect or the sum of two.
    """
    rows = system.rows
    ages = [
        _last_ages(fold, k, side_by_side([rows.effects[j] for j in x])) for k, x in enumerate(sets)
    ]
    probes = [_probes(system, sets, ages, k) for k in (None, *range(len(sets)))]
    table = _factors(fold, system, sites, probes)
    of_states, *of_members = np.split(table, np.cumsum([len(each) for each in probes[:-1]]))

    widths = [sum(rows.effects[j].size for j in each) for each in sets]
    laws = [_member_moments(each, q) for each, q in zip(of_members, widths, strict=True)]
    basis = _shared_directions(of_states[:, 2:], laws)
    members = []
    for positions, age, (mean, cov, loadings) in zip(sets, ages, laws, strict=True):
        dropped = loadings - loadings @ basis @ basis.T
        root = covariance.root(cov + dropped @ covariance.transposed(dropped))
        members.append(MemberLaws(positions, age, mean, loadings @ basis, root))
    return Fold(of_states[:, 0], of_states[:, 2:] @ basis, members)


def _last_ages(fold: Fold | None, grouping: int, effects: Effects) -> Array:
    known = np.empty(0) if fold is None else fold.members[grouping].age
    ages = np.pad(known, (0, max(effects.count - len(known), 0)))
    np.maximum.at(ages, effects.member, effects.age)
    return ages


def _probes(system: System, sets: list[list[int]], ages: list[Array], grouping: int | None) -> Rows:
    """Return rows in the last period that see each state, or each member's effects of a grouping.

    A member has a row for each pair of its effects, j <= k, which sees their sum or that one.
    """
    p, effects = system.k_states, list(system.rows.effects)
    design, member, seen = np.eye(p), np.zeros(p, dtype=np.intp), np.empty((p, 0))
    if grouping is not None:
        each = np.eye(sum(effects[j].size for j in sets[grouping]))
        first, second = np.triu_indices(len(each))
        member = np.arange(len(ages[grouping])).repeat(len(first))
        seen = np.tile(np.maximum(each[first], each[second]), (len(ages[grouping]), 1))
        design = np.zeros((len(member), p))
    for k, positions in enumerate(sets):
        own = member if k == grouping else np.zeros_like(member)
        for j in positions:
            loadings = np.zeros((len(member), effects[j].size))
            if k == grouping:
                loadings, seen = np.hsplit(seen, [effects[j].size])
            effects[j] = replace(effects[j], member=own, loadings=loadings, age=ages[k][own])
    period = np.full(len(member), system.nperiods - 1)
    return Rows(design[:, None], np.zeros((1, 1)), np.ones((1, 1, 1)), period, tuple(effects))


def _member_moments(table: Array, q: int) -> tuple[Array, Array, Array]:
    """Return the effects' means, own covariances and loadings, from those of `_probes`."""
    first, second = np.triu_indices(q)
    table = table.reshape(-1, len(first), table.shape[1])
    alone = table[:, first == second]
    variance, cov = alone[..., 1], np.empty((len(table), q, q))
    between = (table[..., 1] - variance[:, first] - variance[:, second]) / 2
    cov[:, first, second] = cov[:, second, first] = np.where(
        first == second, table[..., 1], between
    )
    return alone[..., 0], cov, alone[..., 2:]


def _shared_directions(of_states: Array, laws: list[tuple[Array, Array, Array]]) -> Array:
    """Return orthonormal columns that span the states' loadings, and most of the effects'."""
    basis = np.linalg.qr(of_states.T)[0]
    loadings = np.concatenate([each[2].reshape(-1, len(basis)) for each in laws])
    own = np.concatenate([covariance.diagonal(each[1]).ravel() for each in laws])
    sd = np.sqrt(own + _LEAST_OWN * (loadings**2).sum(axis=1))[:, None]
    rest = (loadings - loadings @ basis @ basis.T) / np.where(sd > 0, sd, 1.0)
    _, lengths, directions = np.linalg.svd(rest, full_matrices=False)
    return np.c_[basis, directions[lengths**2 > _NEGLIGIBLE].T]
