"""EP on a panel's rows up to each of some periods, at a cost that does not grow with the history.

Older rows are folded into a `Digest`, and are taken up again when later ones have moved them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ssprobit.core.system import System
from ssprobit.inference.gaussian.chain import Sites, no_sites
from ssprobit.inference.gaussian.scalar_form import pooled
from ssprobit.inference.panel import unit_ep
from ssprobit.inference.panel.by_unit import Start, UnitSolve
from ssprobit.inference.panel.digest import Digest

# A fold that lasts fewer periods has cost more than it saved. The next then waits until the
# history has grown by this factor.
_WORTH_FOLDING, _PATIENCE = 3, 1.25


@dataclass(frozen=True, eq=False)
class Step:
    """The outcomes up to a period, and the next period's rows without theirs."""

    follower: "Follower"
    period: int
    start: int  # the first period that is not folded
    folds: Sequence[Digest]  # of each of the follower's systems
    # Whether it repeats a period under a new fold, from which log-likelihoods are then measured.
    is_repeat: bool = False

    @cached_property
    def digests(self) -> list[Digest]:
        stop, seen = self.period + 2, self.period + 1 - self.start
        recent = (x.between(self.start, min(stop, x.nperiods)) for x in self.follower.systems)
        pairs = zip(self.folds, recent, strict=True)
        return [replace(fold, recent=rows.seen_before(seen)) for fold, rows in pairs]

    @cached_property
    def point(self) -> unit_ep.UnitPoint:
        return self.follower.fixed_point(self.digests[0].system, self.start)

    @property
    def sites_by_row(self) -> Sites:
        return pooled(self.point.system, self.point.sites)


class Follower:
    """EP runs on the first of some `systems`. The others are folded with the same sites."""

    def __init__(self, systems: Sequence[System], tol: float) -> None:
        self.systems, self._tol = systems, tol
        self._periods = systems[0].rows.period[systems[0].observations.row]
        self._sites = no_sites(len(self._periods))

    def steps(self, periods: Sequence[int]) -> Iterator[Step]:
        """Yield a step for each of some increasing periods, and the repeats between them."""
        unfolded = [Digest(each) for each in self.systems]
        step, folded_at, resume = Step(self, -1, 0, unfolded), 0, 0.0
        for period in periods:
            before, step = step, replace(step, period=period, is_repeat=False)
            if step.start and step.digests[0].is_stale(step.sites_by_row):
                resume = period * _PATIENCE if period - folded_at < _WORTH_FOLDING else resume
                yield Step(self, before.period, 0, unfolded, True)
                step = Step(self, period, 0, unfolded)
            yield step
            if resume <= period < periods[-1] and (count := step.digests[0].periods_to_fold()):
                folds = [each.folded(count, step.sites_by_row) for each in step.digests]
                step, folded_at = Step(self, period, step.start + count, folds, True), period
                yield step

    def fixed_point(self, system: System, start: int) -> unit_ep.UnitPoint:
        """Run EP on the periods from `start` on, from the latest sites of their observations."""
        first = self._periods.searchsorted(start)
        sites = Sites(*(each[first : first + len(system.observations)] for each in self._sites))
        point = unit_ep.fixed_point(UnitSolve(system, Start(None, sites)), self._tol)
        sites.precision[:], sites.shift[:] = point.sites
        return point
