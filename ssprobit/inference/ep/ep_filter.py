"""Fixed-lag EP filtering: each row settles the last `lag` rows' sites, and older ones freeze."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ssprobit.exceptions import ConvergenceWarning, SpecificationWarning, warn
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.gaussian import rounding, steps, two_filter
from ssprobit.inference.gaussian.scalar_form import (
    ScalarForm,
    Sites,
    as_scalar_form,
    from_latent,
    own_moments,
    to_latent,
    widen,
)
from ssprobit.inference.gaussian.steps import Work
from ssprobit.inference.gaussian.two_filter import Messages
from ssprobit.inference.records import Checkpoint, Filtered
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.compiled import kernel, subroutine
from ssprobit.runtime.options import check_count, check_positive
from ssprobit.runtime.types import Array
from ssprobit.system import System, concatenate

# A sweep leaves about a twentieth of its own change, which is then far below EP's error.
TOLERANCE, MOST_SWEEPS = 1e-3, 500
_ROWS_PER_CALL = 2000
_WIDE = 12.0  # a prior variance of the signal, for each state
_ROWS_CHECKED, _TOLERATED_GAP = 200, 0.5


class _Belief(NamedTuple):
    mean: Array
    cov: Array


class Window:
    """EP on the last rows of a form, whose first `known` rows a checkpoint has covered."""

    def __init__(
        self, form: ScalarForm, known: int, options: dict[str, Any], memory: dict[str, Any]
    ) -> None:
        (n, m), p = form.sign.shape, len(form.mean)
        self.form, self.lag, self.unsettled = form, min(options["lag"], n), 0
        self._tol = options.get("tol", ep_smoother.TOLERANCE)
        stored = Sites(np.zeros((n, m)), np.zeros((n, m)))
        stored.precision[:known], stored.shift[:known] = memory["precision"], memory["shift"]
        self.sites = from_latent(form, stored)
        self.messages = two_filter.message_space(form, self.lag + 1)
        self.predicted = _Belief(np.empty((n + 1, p)), np.empty((n + 1, p, p)))
        self.filtered = _Belief(np.empty((n, p)), np.empty((n, p, p)))
        self.predicted.mean[known], self.predicted.cov[known] = widen(
            form, known, memory["mean"], memory["cov"]
        )
        self.llf_obs = np.zeros(n)
        self._anchor = _Belief(np.array(form.mean), np.array(form.cov))
        self._trace = np.zeros((self.lag + 1, m, 4))
        self._work = steps.work_space(form)

    def take(self, start: int, stop: int) -> None:
        """Filter these rows."""
        self.unsettled += _take_rows(
            self.form,
            self.sites,
            start,
            stop,
            self._tol,
            self._anchor,
            self.predicted,
            self.filtered,
            self.llf_obs,
            self.messages,
            self._trace,
            self._work,
        )

    def close(self, system: System) -> tuple[System, dict[str, Any]]:
        """Return the tail and the memory of a checkpoint after the last row."""
        p, start = system.k_states, system.nobs - self.lag
        precision, shift = to_latent(self.form, self.sites)
        tail = system.rows(start).starting_from(*own_moments(self.form, *self._anchor, p))
        mean, cov = own_moments(self.form, self.predicted.mean[-1], self.predicted.cov[-1], p)
        return tail, {
            "precision": precision[start:].copy(),
            "shift": shift[start:].copy(),
            "mean": mean.copy(),
            "cov": cov.copy(),
        }


def empty_memory(system: System) -> dict[str, Any]:
    """Return the memory of a window that has seen nothing."""
    none = np.empty((0, system.k_endog))
    return {
        "precision": none,
        "shift": none,
        "mean": system.initial_mean,
        "cov": system.initial_cov,
    }


def start(system: System, *, lag: int = 20, tol: float = TOLERANCE) -> Checkpoint:
    options = {"lag": check_count("lag", lag, 0), "tol": check_positive("tol", tol)}
    return Checkpoint("ep", options, system.rows(0, 0), empty_memory(system))


def run(checkpoint: Checkpoint, rows: System, progress: bool | None) -> Filtered:
    """Filter the rows that follow a checkpoint."""
    system, known, p = concatenate([checkpoint.tail, rows]), checkpoint.tail.nobs, rows.k_states
    window = Window(as_scalar_form(system), known, checkpoint.options, checkpoint.memory)
    parts = parallel.chunks(rows.nobs, _ROWS_PER_CALL)
    with parallel.progress_bar(rows.nobs, "Filtering", progress) as bar:
        for part in parts:
            window.take(known + part.start, known + part.stop)
            bar.update(part.stop - part.start)
    warn_if_unsettled(window.unsettled)
    mean, cov = own_moments(
        window.form, window.predicted.mean[known:], window.predicted.cov[known:], p
    )
    filtered = own_moments(
        window.form, window.filtered.mean[known:], window.filtered.cov[known:], p
    )
    signal, variance = rows.signal_moments(mean[:-1], cov[:-1])
    rounding.check_shrinkage(window.sites.precision[known:], np.where(rows.sign, variance, 0))
    reliable = known > 0 or _starts_well(rows, window.llf_obs)
    return Filtered(
        start=checkpoint,
        end=Checkpoint("ep", checkpoint.options, *window.close(system)),
        predicted_mean=mean,
        predicted_cov=cov,
        filtered_mean=filtered[0],
        filtered_cov=filtered[1],
        probability=special.ndtr(signal / np.sqrt(variance + covariance.diagonal(rows.obs_cov))),
        llf_obs=window.llf_obs[known:],
        converged=reliable and not window.unsettled,
    )


def warn_if_unsettled(count: int) -> None:
    if count:
        warn(
            f"The EP filter did not converge at {count} time steps. Check its results with "
            'method="rao_blackwell".',
            ConvergenceWarning,
        )


def _starts_well(system: System, llf_obs: Array) -> bool:
    """Under a wide prior, check the first probabilities against the smoother's likelihood.

    The state is then very skewed until both outcomes have come, and a normal predicts it badly.
    """
    count = int(np.searchsorted(system.sign.any(axis=1).cumsum(), _ROWS_CHECKED)) + 1
    head = system.rows(0, count)
    reach = np.nan_to_num((head.design @ head.initial_cov) * head.design).sum(axis=2)
    if np.median(reach) < _WIDE * system.k_states:
        return True
    expected, found = ep_smoother.fixed_point(as_scalar_form(head)).llf, llf_obs[:count].sum()
    if abs(found - expected) > _TOLERATED_GAP:
        warn(
            f"The prior is so wide that the EP filter's first probabilities are poor: llf_obs sums "
            f"to {found:.1f} over {head.nobs} rows, whose log-likelihood is {expected:.1f}. Use a "
            'narrower prior or method="exact". llf and the smoother are not affected.',
            SpecificationWarning,
        )
    return abs(found - expected) <= _TOLERATED_GAP


@subroutine
def _settle(
    form: ScalarForm,
    sites: Sites,
    start: int,
    stop: int,
    tol: float,
    mean: Array,
    cov: Array,
    messages: Messages,
    trace: Array,
    work: Work,
) -> bool:
    """Run EP on some rows from a belief about the first, leaving that about the last in `work`."""
    lone_site = (stop - start) * form.sign.shape[1] == 1
    for _ in range(MOST_SWEEPS):
        two_filter.send_messages(form, sites, start, stop, messages, work)
        steps.begin(mean, cov, work)
        # A literal True would make Numba compile the sweep a second time.
        change = ep_smoother.sweep(form, sites, start, stop, messages, np.bool_(True), trace, work)
        if lone_site or change <= tol:
            return True
    return False


@kernel
def _take_rows(
    form: ScalarForm,
    sites: Sites,
    first: int,
    stop: int,
    tol: float,
    anchor: _Belief,
    predicted: _Belief,
    filtered: _Belief,
    llf_obs: Array,
    messages: Messages,
    trace: Array,
    work: Work,
) -> int:
    """Return the number of rows that did not settle. `anchor` predicts the window's first row."""
    lag, unsettled = len(trace) - 1, 0
    for t in range(first, stop):
        start, mean, cov = max(t - lag, 0), predicted.mean[t], predicted.cov[t]
        settled = _settle(form, sites, t, t + 1, tol / 10, mean, cov, messages, trace, work)
        llf_obs[t] = ep_smoother.row_evidence(form, sites, t, trace[0])
        if start < t and llf_obs[t] < -tol / 10:  # a missing or a certain row changes nothing
            mean, cov = anchor
            settled &= _settle(form, sites, start, t + 1, tol, mean, cov, messages, trace, work)
        unsettled += not settled
        steps.record(filtered.mean[t], filtered.cov[t], work)
        steps.advance(form, t, work)
        steps.record(predicted.mean[t + 1], predicted.cov[t + 1], work)
        if t >= lag:
            steps.begin(anchor.mean, anchor.cov, work)
            steps.absorb_row(form, sites, start, work)
            steps.advance(form, start, work)
            steps.record(anchor.mean, anchor.cov, work)
    return unsettled
