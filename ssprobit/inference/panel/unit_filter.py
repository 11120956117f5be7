"""The EP filter of a panel that is solved by unit: EP on the rows up to each period in turn."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.exceptions import BudgetError
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief
from ssprobit.inference.ep import ep_filter
from ssprobit.inference.gaussian.chain import no_sites
from ssprobit.inference.panel import sizes, unit_correction, unit_ep
from ssprobit.inference.panel.by_unit import Start, UnitSolve
from ssprobit.inference.panel.unit_signals import UnitSignals
from ssprobit.inference.panel.unit_skews import SkewedRows, UnitSkews
from ssprobit.inference.records import Filtered, Mixture, Moments
from ssprobit.runtime import kernels, parallel

# A period costs about so many sweeps over the whole panel, and so many seconds beside them.
_SWEEPS_A_PERIOD, _SECONDS_A_PERIOD = 6.0, 4e-3
_QUICK, _MOST_SECONDS = 0.5, 600.0
_PREDICTED, _FILTERED = 0, 1


def run(system: System, first: int, options: dict[str, Any], progress: bool | None) -> Filtered:
    """The output for the periods before the `first` is left at zero."""
    count, p, dynamics = system.nperiods, system.k_states, system.dynamics
    _check_cost(system, count - first)
    means, covs = np.zeros((2, count + 1, p)), np.zeros((2, count + 1, p, p))
    # Each period's rows, as they are found: where they stand among them, at each stage.
    found, place = [SkewedRows.normal(*np.zeros((2, 1)))], np.zeros((2, system.nobs), int)
    llf, total = np.zeros(count + 1), 1
    means[_PREDICTED, 0], covs[_PREDICTED, 0] = dynamics.initial_mean, dynamics.initial_cov
    positions, sites, unsettled = np.arange(system.nobs), no_sites(0), 0

    periods = range(first - 1, count)
    with (
        parallel.progress_bar(len(periods), "Filtering", progress) as bar,
        kernels.repeating(len(periods)),
    ):
        for t in periods:
            stop = min(t + 2, count)
            known = system.between(0, stop).seen_before(t + 1)
            solve = UnitSolve(known, Start(None, sites.padded(len(known.observations))))
            point = unit_ep.fixed_point(solve, options["tol"] / 10)
            solve, gain = unit_correction.refined(point)
            sites, llf[t + 1] = point.sites, point.llf + gain
            unsettled += not point.converged
            latest = positions[system.rows.within(max(t, 0), stop)]
            stage = np.where(system.rows.period[latest] > t, _PREDICTED, _FILTERED)
            if len(latest):
                found.append(_signals(solve, system.rows.take(latest), options["correction"]))
                place[stage, latest], total = total + np.arange(len(latest)), total + len(latest)
            if t >= 0:
                state = solve.posterior.state(t)
                means[_FILTERED, t], covs[_FILTERED, t] = state
                means[_PREDICTED, t + 1], covs[_PREDICTED, t + 1] = dynamics.advance(t, *state)
            bar.update()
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
        llf_obs=np.diff(llf),
        converged=not unsettled,
        beliefs=about,
    )


def is_quick(system: System) -> bool:
    """Whether it may serve a panel whose effects would cost less as states, to correct them."""
    return _seconds(system, system.nperiods) < _QUICK


def _signals(solve: UnitSolve, rows: Rows, corrected: bool) -> SkewedRows:
    moments = UnitSignals.of(solve).moments(rows)
    return UnitSkews(solve).of(rows, *moments) if corrected else SkewedRows.normal(*moments)


def _seconds(system: System, periods: int) -> float:
    return periods * (_SWEEPS_A_PERIOD * sizes.Size.of(system).by_unit + _SECONDS_A_PERIOD)


def _check_cost(system: System, periods: int) -> None:
    if _seconds(system, periods) > _MOST_SECONDS:
        raise BudgetError(
            f"The EP filter solves a panel anew in each period, and does not reach "
            f"{periods:,} periods of this one. Without time=, each row is a period. Use "
            'the smoothed states, and predict with information_set="smoothed".'
        )
