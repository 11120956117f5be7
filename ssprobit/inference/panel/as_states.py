"""What an engine found with the random effects among its states, told in the shared states."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief, Sampler
from ssprobit.inference.panel.unfolding import Unfolding
from ssprobit.inference.records import Filtered, Mixture, Moments, Run, Smoothed
from ssprobit.runtime import parallel, stacks
from ssprobit.runtime.types import Array, Seed

_FLOATS_OF_PATHS = 2**22  # that are held at once


class StateSignals(NamedTuple):
    """Any rows' signals, from a smoother's beliefs about all the states and its draws."""

    unfolding: Unfolding
    runs: Callable[[], Iterator[Run]]
    draw: Callable[[int, Seed, bool | None], Array]

    def beliefs(self, query: System) -> Iterator[Belief]:
        rows, dynamics = self.unfolding.rows(query.rows), self.unfolding.system.dynamics
        return beliefs.about(System(dynamics, rows, query.outcomes), self.runs())

    def moments(self, rows: Rows) -> tuple[Array, Array]:
        query = System(self.unfolding.system.dynamics, rows, Binary(np.ones((len(rows), 1))))
        mean, variance = beliefs.by_row(self.beliefs(query), beliefs.signal_moments)[:, 0].T
        return mean, variance

    def sampler(self, rows: Rows) -> Sampler:
        """Its draws have a row for each series of each row."""
        rows, system = self.unfolding.rows(rows), self.unfolding.system
        design = stacks.repeated(rows.dense_design, len(rows)).reshape(-1, system.k_states)
        intercept, n = stacks.repeated(rows.intercept, len(rows)).reshape(-1, 1), len(design)
        row, state = np.nonzero(design)
        places = row, rows.period[row // system.k_endog] * system.k_states + state
        on_path = sparse.csr_array(
            (design[row, state], places), (n, system.nperiods * len(design.T))
        )
        batch = max(_FLOATS_OF_PATHS // on_path.shape[1], 1)

        def draw(count: int, rng: np.random.Generator) -> Array:
            sizes = [part.stop - part.start for part in parallel.chunks(count, batch)]
            paths = (self.draw(size, rng, False).reshape(size, -1).T for size in sizes)
            return intercept + np.hstack([on_path @ each for each in paths])

        return draw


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
        skews=None,
        beliefs=lambda stage, rows: beliefs.about(unfolding.system.take(rows), runs(stage)),
        **_columns(record, ("mcse",), shared),
    )


def _first_states(moments: Moments, shared: slice) -> Moments:
    return moments.of(np.eye(moments.mean.shape[1])[shared])


def _columns(record: Smoothed | Filtered, names: tuple[str, ...], shared: slice) -> dict:
    tables = {name: getattr(record, name) for name in names}
    return {name: each[..., shared] for name, each in tables.items() if each is not None}
