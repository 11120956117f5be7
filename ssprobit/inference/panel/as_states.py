"""What an engine found with the random effects among its states, told in the shared states."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief, Sampler
from ssprobit.inference.panel.unfolding import Unfolding
from ssprobit.inference.records import Filtered, Mixture, Moments, Run, Smoothed
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array, Seed


class StateSignals(NamedTuple):
    """A `beliefs.SignalLaw`, from a smoother's beliefs about all the states and its draws."""

    unfolding: Unfolding
    runs: Callable[[], Iterator[Run]]
    draw: Callable[[int, Seed, bool | None], Array]

    def beliefs(self, query: System) -> Iterator[Belief]:
        rows, dynamics = self.unfolding.rows(query.rows), self.unfolding.system.dynamics
        return beliefs.about(System(dynamics, rows, query.outcomes), self.runs())

    def sampler(self, rows: Rows) -> Sampler:
        rows, system, n = self.unfolding.rows(rows), self.unfolding.system, len(rows)
        design = stacks.repeated(rows.dense_design[:, 0], n)
        row, state = np.nonzero(design)
        places = row, rows.period[row] * system.k_states + state
        on_path = sparse.csr_array(
            (design[row, state], places), (n, system.nperiods * len(design.T))
        )
        return lambda count, rng: (
            rows.intercept + on_path @ self.draw(count, rng, False).reshape(count, -1).T
        )


def of_smoother(record: Smoothed, signals: StateSignals) -> Smoothed:
    shared = signals.unfolding.shared
    return replace(
        record,
        moments=_first_states(record.moments, shared),
        last_cov=record.last_cov[shared, shared],
        draw=lambda nsim, rng, progress: signals.draw(nsim, rng, progress)[..., shared].copy(),
        signals=signals,
        **_columns(record, ("draws", "mcse", "ess", "rhat"), shared),
    )


def of_filter(
    record: Filtered, unfolding: Unfolding, runs: Callable[[str], Iterator[Run]]
) -> Filtered:
    shared, (weights, means, cov) = unfolding.shared, record.last
    cuts = {"means": (..., shared), "cov": (..., shared, shared)}
    return replace(
        record,
        predicted=_first_states(record.predicted, shared),
        filtered=_first_states(record.filtered, shared),
        last=Mixture(weights, means[:, shared], cov[shared, shared]),
        kept={name: each[cuts.get(name, ...)] for name, each in record.kept.items()},
        start=None,
        end=None,
        beliefs=lambda stage, rows: beliefs.about(unfolding.system.take(rows), runs(stage)),
        **_columns(record, ("mcse",), shared),
    )


def _first_states(moments: Moments, shared: slice) -> Moments:
    return moments.of(np.eye(moments.mean.shape[1])[shared])


def _columns(record: Smoothed | Filtered, names: tuple[str, ...], shared: slice) -> dict:
    tables = {name: getattr(record, name) for name in names}
    return {name: each[..., shared] for name, each in tables.items() if each is not None}
