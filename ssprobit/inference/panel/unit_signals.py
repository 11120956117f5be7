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
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief, Sampler
from ssprobit.inference.gaussian import kalman, paths
from ssprobit.inference.gaussian.chain import Sites
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.panel.by_unit import AS_THEY_ARE, Start, UnitSolve
from ssprobit.runtime import stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_UNIT_NOISE = np.ones((1, 1, 1))


class UnitSignals:
    """A `beliefs.SignalLaw`. It keeps one site for each row, on the scale of the signal."""

    def __init__(self, solve: UnitSolve) -> None:
        form, (precision, shift), count = solve.form, solve.space.sites, len(solve.layout.order)
        seen, precision = form.observations, precision / form.scale**2
        pooled = (
            np.bincount(seen.row, x, count)
            for x in (precision, shift / form.scale + precision * seen.origin)
        )
        self._system, self._rows, self._sites = solve.system, solve.layout.order, Sites(*pooled)

    def beliefs(self, query: System) -> Iterator[Belief]:
        mean, variance = self.moments(query.rows)
        return beliefs.of_signals(query, mean[:, None], variance)

    def moments(self, rows: Rows) -> tuple[Array, Array]:
        """Return the signals' means and variances, which are NaN where a regressor is missing."""
        solve, asked = self._solved(rows)
        found, is_known = solve.spread(), ~rows.unknown[:, 0]
        variance = found.bare_variance[asked] + found.shared_variance[asked]
        return np.where(is_known, found.mean[asked], np.nan), np.where(is_known, variance, np.nan)

    def sampler(self, rows: Rows) -> Sampler:
        solve, asked = self._solved(rows)
        table, is_asked = solve.layout.table, np.zeros(solve.form.count, dtype=bool)
        is_asked[asked] = True
        unit = solve.layout.is_first.cumsum() - 1
        widths = np.diff(table.first_column)[unit] * is_asked
        first = np.r_[0, widths.cumsum()]
        check_memory(4.0 * first[-1], "Drawing these rows", "Ask for fewer rows at a time.")
        found = solve.spread(first)

        columns = np.arange(first[-1]) + (table.first_column[unit] - first[:-1]).repeat(widths)
        shape = len(is_asked), solve.layout.size
        on_shared = sparse.csr_array((found.loadings, table.columns[columns], first), shape)[asked]
        mean = np.where(rows.unknown[:, 0], np.nan, found.mean[asked])
        own_noise = _own_noise(solve, is_asked, asked)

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


def _own_noise(solve: UnitSolve, is_asked: Array, asked: Array) -> Sampler:
    """Return a sampler of the own signals' errors given β.

    A unit's rows before the first that is asked about only set the covariance that it starts from.
    """
    chain, own, is_first = solve.form.chain, solve.form.system, solve.layout.is_first
    count, q = len(chain.step), own.k_states
    means, covs = np.empty((count, q)), np.empty((count, q, q))
    sites, trace = solve.space.sites, kalman.trace_space(chain)
    kalman.run(chain, sites, trace, 0, count, means, covs, kalman.first_belief(chain))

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
