"""Fixed-lag EP filtering of a grouped system: each period settles the latest periods' sites."""

import numpy as np

from ssprobit.inference.ep import by_period, ep_filter
from ssprobit.inference.ep.by_period import Groups, Periods, Space
from ssprobit.inference.gaussian import steps
from ssprobit.inference.gaussian.scalar_form import ScalarForm, own_moments
from ssprobit.inference.records import Checkpoint, Filtered
from ssprobit.runtime import parallel
from ssprobit.runtime.compiled import kernel, subroutine
from ssprobit.runtime.types import Array
from ssprobit.system import System

_PERIODS_PER_CALL = 50


def run(checkpoint: Checkpoint, system: System, progress: bool | None) -> Filtered:
    """Filter every period. A window is the fewest earlier periods that hold `lag` observations."""
    periods, count = Periods(system), system.nperiods
    form, groups, p = periods.form, periods.groups, len(periods.form.mean)
    starts = (
        np.searchsorted(groups.first, groups.first[:-1] - checkpoint.options["lag"], "right") - 1
    )
    starts = np.clip(starts, 0, np.arange(count))
    space = periods.space(periods=int((np.arange(count) - starts).max()) + 1)
    # Predicted, filtered, and in the last slot the prediction of the window's first period.
    means, covs = np.empty((3, count + 1, p)), np.empty((2, count + 2, p, p))
    means[0, 0] = means[2, 0] = form.mean
    covs[0, 0] = covs[1, -1] = form.cov
    llf_obs, unsettled, tol = np.empty(count), 0, checkpoint.options["tol"]
    with parallel.progress_bar(count, "Filtering", progress) as bar:
        for part in parallel.chunks(count, _PERIODS_PER_CALL):
            unsettled += _take(
                form, groups, space, starts, part.start, part.stop, tol, means, covs, llf_obs
            )
            bar.update(part.stop - part.start)
    ep_filter.warn_if_unsettled(unsettled)
    predicted = own_moments(form, means[0], covs[0, :-1], p)
    filtered = own_moments(form, means[1, :-1], covs[1, :-2], p)
    return Filtered(
        checkpoint, checkpoint, *predicted, *filtered, np.empty(0), llf_obs, not unsettled
    )


@subroutine
def _settle(
    form: ScalarForm,
    groups: Groups,
    space: Space,
    start: int,
    stop: int,
    tol: float,
    mean: Array,
    cov: Array,
    means: Array,
    covs: Array,
) -> tuple[bool, float]:
    for _ in range(ep_filter.MOST_SWEEPS):
        steps.begin(mean, cov, space.belief)
        change, llf = by_period.sweep(form, groups, space, start, stop, means[0, :0], covs[0, :0])
        if change <= tol:
            return True, llf
    return False, llf


@kernel
def _take(
    form: ScalarForm,
    groups: Groups,
    space: Space,
    starts: Array,
    first: int,
    stop: int,
    tol: float,
    means: Array,
    covs: Array,
    llf_obs: Array,
) -> int:
    """Return the number of periods that did not settle."""
    unsettled, belief, anchor_mean, anchor_cov = 0, space.belief, means[2, 0], covs[1, -1]
    for t in range(first, stop):
        for old in range(starts[max(t - 1, 0)], starts[t]):
            steps.begin(anchor_mean, anchor_cov, belief)
            by_period.absorb(form, groups, space.sites, old, belief)
            by_period.advance(form, old, belief)
            steps.record(anchor_mean, anchor_cov, belief)
        settled, llf_obs[t] = _settle(
            form, groups, space, t, t + 1, tol / 10, means[0, t], covs[0, t], means, covs
        )
        if starts[t] < t and llf_obs[t] < -tol / 10:
            settled &= _settle(
                form, groups, space, starts[t], t + 1, tol, anchor_mean, anchor_cov, means, covs
            )[0]
        unsettled += not settled
        steps.record(means[1, t], covs[1, t], belief)
        by_period.advance(form, t, belief)
        steps.record(means[0, t + 1], covs[0, t + 1], belief)
    return unsettled
