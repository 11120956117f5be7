"""The posterior of any rows' signals in a panel that was solved by unit.

The rows that are asked about join the others as observations whose sites say nothing.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ssprobit.core import rows as row_equation
from ssprobit.core.dynamics import Dynamics
from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.inference.beliefs import Belief, Sampler
from ssprobit.inference.gaussian import kalman, paths
from ssprobit.inference.gaussian.chain import Sites
from ssprobit.inference.gaussian.scalar_form import ScalarForm, pooled
from ssprobit.inference.panel.by_unit import AS_THEY_ARE, Start, UnitSolve
from ssprobit.inference.panel.elimination import Signals
from ssprobit.inference.panel.unit_skews import SkewedRows
from ssprobit.runtime import stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_UNIT_NOISE = np.ones((1, 1, 1))


class UnitSignals:
    """It takes a site on the signal of each row, as `scalar_form.pooled` gives them."""

    def __init__(self, system: System, sites: Sites) -> None:
        self._system, self._rows = system, np.unique(system.observations.row)
        self._sites = Sites(*(each[self._rows] for each in sites))

    @classmethod
    def of(cls, solve: UnitSolve) -> "UnitSignals":
        return cls(solve.system, pooled(solve.system, solve.sites))

    def beliefs(self, query: System) -> Iterator[Belief]:
        return SkewedRows.normal(*self.moments(query.rows)).beliefs(query)

    def moments(self, rows: Rows) -> tuple[Array, Array]:
        """Return the signals' means and variances, which are NaN where a regressor is missing."""
        solve, asked = self._solved(rows)
        spread, is_known = solve.spread(), ~rows.unknown[:, 0]
        variance = spread.bare_variance[asked] + spread.shared_variance[asked]
        return np.where(is_known, spread.mean[asked], np.nan), np.where(is_known, variance, np.nan)

    def factors(self, rows: Rows) -> Array:
        """Return each signal's mean, its own variance, and then its loadings on shared normals."""
        solve, asked = self._solved(rows)
        spread, on_shared = _on_shared(solve, asked)
        moments = spread.mean[asked], spread.bare_variance[asked]
        return np.column_stack([*moments, on_shared @ solve.posterior.root])

    def sampler(self, rows: Rows) -> Sampler:
        solve, asked = self._solved(rows)
        spread, on_shared = _on_shared(solve, asked)
        mean = np.where(rows.unknown[:, 0], np.nan, spread.mean[asked])
        own_noise = _own_noise(solve, asked)

        def draw(count: int, rng: np.random.Generator) -> Array:
            shared = on_shared @ solve.posterior.deviations(count, rng)
            return mean[:, None] + shared + own_noise(count, rng)

        return draw

    def _solved(self, rows: Rows) -> tuple[UnitSolve, Array]:
        """Return the solve with these rows added, and their positions in its chain."""
        both = row_equation.concatenate([self._system.rows.take(self._rows), rows], [0, 0])
        both = replace(both, intercept=np.nan_to_num(both.intercept), noise=_UNIT_NOISE)
        system = System(self._system.dynamics, both, Binary(np.ones((len(both), 1))))
        sites = Sites(*(each[system.observations.row] for each in self._sites.padded(len(both))))
        solve = UnitSolve(system, Start(None, sites))
        solve.solve()
        return solve, np.argsort(solve.layout.order)[len(self._rows) :]


def _on_shared(solve: UnitSolve, asked: Array) -> tuple[Signals, sparse.csr_array]:
    """Return every signal's moments, and the loadings on β of those that are asked about."""
    table, count = solve.layout.table, solve.form.count
    unit, widths = solve.layout.is_first.cumsum() - 1, np.zeros(count, dtype=np.int64)
    widths[asked] = np.diff(table.first_column)[unit[asked]]
    first = np.r_[0, widths.cumsum()]
    check_memory(4.0 * first[-1], "Drawing these rows", "Ask for fewer rows at a time.")
    spread = solve.spread(first)
    columns = np.arange(first[-1]) + (table.first_column[unit] - first[:-1]).repeat(widths)
    entries = spread.loadings, table.columns[columns], first
    return spread, sparse.csr_array(entries, (count, solve.layout.size))[asked]


def _own_noise(solve: UnitSolve, asked: Array) -> Sampler:
    """Return a sampler of the own signals' errors given β.

    A unit's rows before the first that is asked about only set the covariance that it starts from.
    """
    chain, own, is_first = solve.form.chain, solve.form.system, solve.layout.is_first
    count, q = len(chain.step), own.k_states
    means, covs = np.empty((count, q)), np.empty((count, q, q))
    sites, trace = solve.space.sites, kalman.trace_space(chain)
    kalman.run(chain, sites, trace, 0, count, means, covs, kalman.first_belief(chain))

    is_asked = np.isin(np.arange(len(is_first)), asked)
    so_far = is_asked.cumsum()
    within_unit = so_far - (so_far - is_asked)[is_first][is_first.cumsum() - 1]
    kept = np.flatnonzero(within_unit)
    is_start = (is_asked & (within_unit == 1))[kept]
    kind = own.dynamics.step[kept]
    transition = stacks.repeated(stacks.take(own.dynamics.transition, kind), len(kept))
    noise = stacks.dense(stacks.take(own.dynamics.noise, kind))
    dynamics = Dynamics(
        transition * ~is_start[:, None],
        own.dynamics.intercept,
        own.dynamics.selection,
        stacks.compact(np.where(is_start[:, None, None], covs[kept + 1], noise)),
        np.append(np.arange(len(kept)), 0).astype(np.uint32),
        own.dynamics.initial_mean,
        own.dynamics.initial_cov,
    )
    design = stacks.repeated(own.rows.dense_design, own.nobs)[kept]
    rows = Rows(design, np.zeros((1, 1)), _UNIT_NOISE, np.arange(1, len(kept) + 1))
    form = ScalarForm(System(dynamics, rows, own.outcomes.take(kept)), coordinates=AS_THEY_ARE)
    centred, places = Sites(sites.precision[kept], np.zeros(len(kept))), kept.searchsorted(asked)

    def draw(count: int, rng: np.random.Generator) -> Array:
        out = paths.path_space(count, len(kept) + 1, q)
        effects = paths.draw_paths(form, centred, out, rng, progress=False)
        return np.einsum("dkq,kq->kd", effects[:, places + 1], design[places, 0])

    return draw
