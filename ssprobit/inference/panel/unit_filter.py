"""The EP filter of a panel that is solved by unit: EP on the rows up to each period in turn."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.exceptions import BudgetError
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief
from ssprobit.inference.ep import ep_filter
from ssprobit.inference.panel import sizes, unit_correction
from ssprobit.inference.panel.by_unit import UnitSolve
from ssprobit.inference.panel.digest import Digest
from ssprobit.inference.panel.following import Follower, Step
from ssprobit.inference.panel.unit_signals import UnitSignals
from ssprobit.inference.panel.unit_skews import SkewedRows, UnitSkews
from ssprobit.inference.records import Filtered, Mixture, Moments
from ssprobit.runtime import kernels, parallel
from ssprobit.runtime.types import Array

# A period costs about so many sweeps over the whole panel, and so many seconds beside them.
_SWEEPS_A_PERIOD, _SECONDS_A_PERIOD = 6.0, 4e-3
_USUAL_PERIODS = 10
_QUICK, _MOST_SECONDS = 0.5, 600.0
_TOLERANCE_OF_CHANGES = 1e-4
_PREDICTED, _FILTERED = 0, 1


@kernels.repeating(_USUAL_PERIODS)
def run(system: System, first: int, options: dict[str, Any], progress: bool | None) -> Filtered:
    """The output for the periods before the `first` is left at zero."""
    count, p, dynamics = system.nperiods, system.k_states, system.dynamics
    means, covs = np.zeros((2, count + 1, p)), np.zeros((2, count + 1, p, p))
    # Each period's rows, as they are found: where they stand among them, at each stage.
    found, place = [SkewedRows.normal(*np.zeros((2, 1)))], np.zeros((2, system.nobs), int)
    llf, total = np.zeros(count + 1), 1
    means[_PREDICTED, 0], covs[_PREDICTED, 0] = dynamics.initial_mean, dynamics.initial_cov
    positions, unsettled, earlier = np.arange(system.nobs), 0, 0.0

    for step in _steps([system], first, options["tol"] / 10, progress):
        t, (solve, gain) = step.period, unit_correction.refined(step.point)
        change, earlier = step.point.llf + gain - earlier, step.point.llf + gain
        if step.is_repeat:
            continue
        llf[t + 1], unsettled = change, unsettled + (not step.point.converged)
        begin, stop = max(t, 0), min(t + 2, count)
        if len(latest := positions[system.rows.within(begin, stop)]):
            rows = solve.system.rows
            rows = rows.take(rows.within(begin - step.start, stop - step.start))
            found.append(_signals(solve, rows, options["correction"]))
            stage = np.where(system.rows.period[latest] > t, _PREDICTED, _FILTERED)
            place[stage, latest], total = total + np.arange(len(latest)), total + len(latest)
        if t >= 0:
            mean, cov = solve.posterior.state(t - step.start)
            means[_FILTERED, t], covs[_FILTERED, t] = state = mean[:p], cov[:p, :p]
            means[_PREDICTED, t + 1], covs[_PREDICTED, t + 1] = dynamics.advance(t, *state)
    ep_filter.warn_if_unsettled(unsettled)
    signals = SkewedRows.joined(found)

    def about(stage: str, rows: slice) -> Iterator[Belief]:
        own = place[_PREDICTED if stage == "predicted" else _FILTERED, rows]
        return signals.take(own).beliefs(system.take(rows))

    return Filtered(
        predicted=Moments(means[_PREDICTED], covs[_PREDICTED]),
        filtered=Moments(means[_FILTERED, :-1], covs[_FILTERED, :-1]),
        last=Mixture.normal(means[_FILTERED, -2], covs[_FILTERED, -2]),
        probability=beliefs.by_row(about("predicted", slice(None)), beliefs.marginal),
        llf_obs=llf[1:],
        converged=not unsettled,
        beliefs=about,
    )


@kernels.repeating(_USUAL_PERIODS)
def changes(system: System, others: Sequence[System]) -> Array:
    """Return what each of some systems close by adds to each period's log-likelihood.

    The result (others, periods) is right to first order, since EP's sites are held where they are.
    """
    gains, earlier = np.zeros((len(others), system.nperiods + 1)), np.zeros(len(others))
    for step in _steps([system, *others], 0, _TOLERANCE_OF_CHANGES, None):
        total = np.array([step.point.stand_in(each.system) for each in step.digests[1:]])
        if not step.is_repeat:
            gains[:, step.period + 1] = total - earlier
        earlier = total
    return gains[:, 1:]


def _steps(
    systems: Sequence[System], first: int, tol: float, progress: bool | None
) -> Iterator[Step]:
    periods = range(first - 1, systems[0].nperiods)
    _check_cost(systems[0], len(periods) - 1)
    with parallel.progress_bar(len(periods), "Filtering", progress) as bar:
        for step in Follower(systems, tol).steps(periods):
            yield step
            bar.update(not step.is_repeat)


def is_quick(system: System) -> bool:
    """Whether it may serve a panel whose effects would cost less as states, to correct them."""
    return _seconds(system, system.nperiods) < _QUICK


def _signals(solve: UnitSolve, rows: Rows, corrected: bool) -> SkewedRows:
    moments = UnitSignals.of(solve).moments(rows)
    return UnitSkews(solve).of(rows, *moments) if corrected else SkewedRows.normal(*moments)


def _seconds(system: System, periods: int) -> float:
    """A period's solve has at most twice the rows that a fold keeps."""
    count = system.nperiods
    if folded := Digest(system).periods_to_fold():
        system = system.between(max(2 * folded - count, 0), count)
    return periods * (_SWEEPS_A_PERIOD * sizes.Size.of(system).by_unit + _SECONDS_A_PERIOD)


def _check_cost(system: System, periods: int) -> None:
    if _seconds(system, periods) > _MOST_SECONDS:
        raise BudgetError(
            f"The EP filter solves a panel anew in each period, and does not reach "
            f"{periods:,} periods of this one. Without time=, each row is a period. Use "
            'the smoothed states, and predict with information_set="smoothed".'
        )
