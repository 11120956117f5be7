"""The EP filter, and what it keeps so as to resume at the same cost after any history."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ssprobit.core.system import System, concatenate
from ssprobit.exceptions import ConvergenceWarning, warn
from ssprobit.inference import beliefs
from ssprobit.inference.ep import ep_smoother, marginals, marks, sweep
from ssprobit.inference.ep.marks import Marks, Report, Schedule
from ssprobit.inference.ep.probes import Found, Probing, Track
from ssprobit.inference.gaussian import rounding
from ssprobit.inference.gaussian.chain import Sites, constant, no_sites
from ssprobit.inference.gaussian.scalar_form import Coordinates, ScalarForm
from ssprobit.inference.records import Filtered, Mixture, Moments, Run, Skews
from ssprobit.runtime import parallel
from ssprobit.runtime.options import check_count, check_flag, check_positive
from ssprobit.runtime.types import Array

# A sweep leaves about a twentieth of its own change, which is then far below EP's error.
TOLERANCE = 1e-3
# A stale site errs by about a tenth of the square of its signal's move.
_TRIGGER_SQUARED = 2.5  # times the tolerance
_FLOATS_PER_CALL, _PERIODS_PER_CALL, _FLOATS_KEPT = 2**21, 4000, 2**24
_FIRST_CREDIT, _ALLOWANCE = 1e9, 2e5  # visits to sites, times the square of the states
_SHORT = 300  # observations
_STAGES = ("predicted", "filtered")
_AT_HAND = 64  # periods that a checkpoint keeps ready


def configure(
    *, lag: int | None = None, tol: float = TOLERANCE, correction: bool = True
) -> dict[str, Any]:
    """A lag chooses a scheme from the literature, which is left as it is."""
    lag = None if lag is None else check_count("lag", lag, 0)
    correction = check_flag("correction", correction) and lag is None
    return {"lag": lag, "tol": check_positive("tol", tol), "correction": correction}


class Past(NamedTuple):
    """The periods from `start` on, with their sites, linked to those up to `start`."""

    start: int
    system: System
    sites: Sites
    earlier: "Past | None"

    def since(self, period: int) -> "Past":
        """Return the same history, with this link starting at a period."""
        parts, link = [self], self
        while link.start > period and link.earlier is not None:
            parts.insert(0, link := link.earlier)
        system, earlier = concatenate([part.system for part in parts]), link.earlier
        sites = Sites(*map(np.concatenate, zip(*(part.sites for part in parts), strict=True)))
        if cut := period - link.start:
            before = system.take(system.rows.within(0, cut), 0, cut + 1)
            count = len(before.observations)
            earlier = Past(link.start, before, sites.head(count), earlier)
            system = system.between(cut, system.nperiods)
            sites = Sites(sites.precision[count:], sites.shift[count:])
        return Past(period, system, sites, earlier)


class EPCheckpoint(NamedTuple):
    """The filter just before its last period, which later rows may join."""

    past: Past  # it starts at a mark, and has the rows of the last period but not their sites
    marks: Marks
    coordinates: Coordinates
    track: Track

    def has_room_for(self, rows: System) -> bool:
        return self.coordinates.have_room_for(rows, self.past.system)


Before: TypeAlias = EPCheckpoint | System | None
Result = TypeVar("Result")


class _OutOfReachError(Exception):
    pass


class _Batch(NamedTuple):
    """Some periods. The pairs are as predicted and as filtered."""

    runs: tuple[Run, ...]
    skews: tuple[list[Skews], ...]
    llf: Array


class _Pass:
    """Filters the periods of `rows`, the first of which is the last of what came `before`.

    It probes the rows of some `weights` on the states, or else their most skewed combination.
    """

    def __init__(
        self,
        rows: System,
        options: dict[str, Any],
        before: Before,
        reach: int,
        weights: Array | None = None,
    ) -> None:
        self.unsettled = 0
        self._at_hand = _AT_HAND if options["lag"] is None else math.inf
        if isinstance(before, EPCheckpoint):
            old = before.marks
            past = before.past.since(_mark_before(old, reach, before.past.start))
            self._past = past._replace(system=concatenate([past.system, rows]))
            self.form = form = ScalarForm(self._past.system, coordinates=before.coordinates)
            self._known = past.system.nperiods - 1
        else:
            self.form = form = ScalarForm(rows if before is None else concatenate([before, rows]))
            self._past, old, self._known = (
                Past(0, form.system, no_sites(0), None),
                _first_marks(form),
                0,
            )
        origin, count = self._past.start, form.system.nperiods
        self._first = count - rows.nperiods
        self._marks = _with_slots(old, (origin + count).bit_length() + 1)
        self._plan = _schedule(form, origin, options)
        self.space = sweep.new_space(form, self._past.sites.padded(form.count))
        asked = marginals.directions(form, weights)
        track = Track.blank(
            asked if options["correction"] and marginals.can_skew(form) else asked[:0]
        )
        if isinstance(before, EPCheckpoint) and weights is None:
            track = copy.deepcopy(before.track)
        self._probing = Probing.of(form.tempered, track)
        slot = int(np.argmax(self._marks.period == origin))
        marks.catch_up(form.tempered, self.space, self._marks, self._plan, slot, self._known)

    def __iter__(self) -> Iterator[_Batch]:
        form, first, last = self.form, self._first, self.form.system.nperiods - 1
        p = len(form.tempered.mean)
        size = min(max(_FLOATS_PER_CALL // p**2, 1), _PERIODS_PER_CALL)
        edges = [*range(self._known, first, size), *range(first, last, size), last, last + 1]
        for start, stop in pairwise(edges):
            if start == last:
                self.end = self._checkpoint()
            count = stop - start
            found = [Found.blank(count, self._probing.track) for _ in range(2)]
            out = Report(
                np.empty((2, count, p, p)), np.empty((2, count, p)), np.empty(count), *found
            )
            own = self.space, self._marks, self._plan, start, self._probing
            outcome = marks.take(form.tempered, form.bounds, *own, out)
            if outcome == marks.OUT_OF_REACH:
                raise _OutOfReachError
            self.unsettled += outcome
            if start >= first:
                means, covs = form.own_moments(out.means, out.covs)
                periods = np.arange(start, stop) - first
                yield _Batch(
                    tuple(Run.normal(start - first, means[k], covs[k]) for k in (0, 1)),
                    tuple(marginals.skews_in(form, each, periods) for each in found),
                    out.llf + form.log_jacobians[start:stop],
                )

    def _checkpoint(self) -> EPCheckpoint:
        form, kept = self.form, _with_slots(self._marks, len(self._marks.period))
        count = form.stages.first[form.stages.opening[-2]]
        past = self._past._replace(sites=self.space.sites.head(count))
        past, track = past.since(_mark_before(kept, self._at_hand)), self._probing.track
        return EPCheckpoint(past, kept, form.coordinates, copy.deepcopy(track))


def run(rows: System, options: dict[str, Any], before: Before, progress: bool | None) -> Filtered:
    """Filter a system, or the rows that follow a checkpoint or other rows."""
    return _within_reach(lambda reach: _filtered(rows, options, before, reach, progress))


def _within_reach(attempt: Callable[[int], Result]) -> Result:
    reach = 0
    while True:
        try:
            return attempt(reach)
        except _OutOfReachError:
            reach = 8 * max(reach, _AT_HAND)


def converges_throughout(nobs: int, system: System) -> bool:
    """Whether so many of these rows are few enough for the default filter to be full EP."""
    count = nobs * system.k_endog
    return count <= _SHORT and 3 * (count * system.k_states) ** 2 <= _FIRST_CREDIT


def settled_state(checkpoint: EPCheckpoint, observations: int) -> Mixture:
    """Return the last state, once EP has converged on at least so many of the latest sites."""
    old, past, reach = checkpoint.marks, checkpoint.past, _AT_HAND
    while past.start > old.period[0] and len(past.sites.shift) < observations:
        past = past.since(_mark_before(old, reach := 8 * reach, past.start))
    form, slot = (
        ScalarForm(past.system, coordinates=checkpoint.coordinates),
        np.argmax(old.period == past.start),
    )
    chain = form.tempered._replace(mean=constant(old.mean[slot]), cov=constant(old.cov[slot]))
    space, known = (
        sweep.new_space(form, past.sites.padded(form.count)),
        int(form.stages.opening[-2]),
    )
    outcome = ep_smoother.converge(chain, form.bounds, space, (0, form.nstages), known)
    warn_if_unsettled(not outcome[1])
    point = ep_smoother.FixedPoint(form, space, *outcome)
    return marginals.last_state(point, bool(len(checkpoint.track.asked)))


def _filtered(
    rows: System,
    options: dict[str, Any],
    before: Before,
    reach: int,
    progress: bool | None,
) -> Filtered:
    count, p, walk = rows.nperiods, rows.k_states, _Pass(rows, options, before, reach)
    means, llf_obs = np.empty((2, count + 1, p)), np.empty(count)
    covs = np.empty((2, count + 1, p, p)) if count * p * p <= _FLOATS_KEPT else None

    skews: list[list[Skews]] = [[Skews.none(p)], [Skews.none(p)]]

    def predictions() -> Iterator[Run]:
        for batch in walk:
            part = slice(batch.runs[0].start, batch.runs[0].stop)
            llf_obs[part] = batch.llf
            for stage, run in enumerate(batch.runs):
                means[stage, part] = run.means[:, 0]
                skews[stage] += batch.skews[stage]
                if covs is not None:
                    covs[stage, part] = run.covs
            prior, latest[:] = batch.runs[0], batch.runs[1:]
            rounding.check_moments(prior.means[:, 0], prior.covs)
            bar.update(len(batch.llf))
            yield from prior.skewed(skews[0][-1])

    latest: list[Run] = []
    with parallel.progress_bar(count, "Filtering", progress) as bar:
        probability = beliefs.by_row(beliefs.about(rows, predictions()), beliefs.marginal)
    walk.form.check_shrinkage(walk.space.sites.precision, walk.space.trace.variance)
    warn_if_unsettled(walk.unsettled)
    (last,), most_skewed = latest, [Skews.joined(each) for each in skews]
    means[0, -1], beyond = rows.dynamics.advance(count - 1, last.means[0, 0], last.covs[0])

    def skews_of(stage: str, weights: Array | None) -> list[Skews]:
        k = _STAGES.index(stage)
        if weights is None or p == 1 or not len(most_skewed[1].periods):
            return [most_skewed[k]] * (1 if weights is None else len(weights))
        parts = _within_reach(
            lambda x: [y.skews[k] for y in _Pass(rows, options, before, x, weights)]
        )
        return [Skews.joined(each) for each in zip(*parts, strict=True)]

    def again(stage: int) -> Iterator[tuple[int, Array]]:
        for batch in _Pass(rows, options, before, reach):
            yield batch.runs[stage].start, batch.runs[stage].covs
        if not stage:
            yield count, beyond[None]

    if covs is not None:
        covs[0, -1] = beyond
    return Filtered(
        predicted=Moments(
            means[0], Moments.weighing(partial(again, 0)) if covs is None else covs[0]
        ),
        filtered=Moments(
            means[1, :-1], Moments.weighing(partial(again, 1)) if covs is None else covs[1, :-1]
        ),
        last=next(last.skewed(most_skewed[1])).at(count - 1),
        probability=probability,
        llf_obs=llf_obs,
        converged=not walk.unsettled,
        start=before,
        end=walk.end,
        skews=skews_of,
    )


def _schedule(form: ScalarForm, origin: int, options: dict[str, Any]) -> Schedule:
    lag, tol, count = options["lag"], options["tol"], form.system.nperiods
    if lag is None:
        trigger = math.sqrt(_TRIGGER_SQUARED * tol)
        allowance = min(max(_ALLOWANCE / len(form.tempered.mean) ** 2, 4.0), 300.0)
        return Schedule(
            form.stages.opening, np.zeros(count, np.int64), origin, tol, trigger, allowance
        )
    # The window is the fewest earlier periods that hold so many rows.
    sizes = np.bincount(form.system.rows.period, minlength=count)
    before = sizes.cumsum() - sizes
    earliest = np.clip(np.searchsorted(before, before - lag, "right") - 1, 0, np.arange(count))
    return Schedule(form.stages.opening, origin + earliest, origin, tol, -1.0, 1e100)


def _first_marks(form: ScalarForm) -> Marks:
    chain = form.tempered
    p, account = len(chain.mean), np.zeros((2, 4))
    account[-1] = _FIRST_CREDIT / max(p * p, 500), 0.0, 1.0, 0.0
    return Marks(
        np.zeros(1, np.int64), chain.mean[None], chain.cov[None], np.zeros((1, p)), account
    )


def _with_slots(old: Marks, count: int) -> Marks:
    """Return a copy with room for so many marks."""
    more = max(count, 2) - len(old.period)

    def longer(values: Array, blank: int = 0) -> Array:
        return np.concatenate([values, np.full((more, *values.shape[1:]), blank, values.dtype)])

    account = np.concatenate([longer(old.account[:-1]), old.account[-1:]])
    return Marks(
        longer(old.period, -1), longer(old.mean), longer(old.cov), longer(old.score), account
    )


def _mark_before(known: Marks, age: float, limit: float = math.inf) -> int:
    """Return the period of the latest mark that is so old, or else of the earliest that counts."""
    periods = known.period
    usable = periods[periods <= min(periods.max() - age, limit)]
    return int(usable.max(initial=periods[0]))


def warn_if_unsettled(count: int) -> None:
    if count:
        warn(
            f"The EP filter did not converge at {count} time steps. Check its results with "
            'method="rao_blackwell".',
            ConvergenceWarning,
        )
