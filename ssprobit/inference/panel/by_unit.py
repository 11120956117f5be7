"""The Gaussian posterior of a panel given its sites, solved unit by unit."""

import copy
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import reduce
from operator import iadd
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ssprobit.core.system import System
from ssprobit.inference.ep import sweep
from ssprobit.inference.gaussian import rounding, steps, wide_priors
from ssprobit.inference.gaussian.chain import Sites, constant, no_sites
from ssprobit.inference.gaussian.scalar_form import SAME_BASIS, Coordinates, ScalarForm
from ssprobit.inference.panel import elimination, shared
from ssprobit.inference.panel.elimination import Scratch, Signals
from ssprobit.inference.panel.layout import Layout
from ssprobit.runtime import blas, parallel, stacks
from ssprobit.runtime.types import Array

AS_THEY_ARE = Coordinates(SAME_BASIS, np.empty(0, np.intp), wide_priors.UNTEMPERED)
_NO_PLACES, _ALL = np.empty(0, np.int64), slice(None)
Result = TypeVar("Result")


class UnitBatch(NamedTuple):
    """Some units that one thread works on."""

    units: tuple[int, int]
    rows: slice
    observations: slice
    space: sweep.Space  # the solve's, with work space of its own


class Start(NamedTuple):
    """What a solve may take over from that of the same rows at other parameters."""

    solve: "UnitSolve | None" = None
    sites: Sites | None = None  # in the order of the system's observations
    maximum: Any = None  # see `marginal`


class UnitSolve:
    """`form` is that of the own effects, with offsets that `spread` sets from β's mean."""

    def __init__(self, system: System, start: Start | None = None) -> None:
        self.system, (earlier, sites, _) = system, start or Start()
        self.lag: float = 1.0 if earlier is None else earlier.lag  # see `unit_ep`
        if earlier is not None and earlier.layout.serves(system):
            self.layout: Layout = earlier.layout
            self._plain: ScalarForm = earlier._plain.of(self.layout.own_system(system))
        else:
            rounding.check_prior(system)
            self.layout = Layout(system)
            self._plain = ScalarForm(self.layout.own_system(system), coordinates=AS_THEY_ARE)
        self._scratch = Scratch.of(self._plain.chain, self.layout.table)
        with self.own_threads():
            self.prior = shared.SharedPrior.of(system, self.layout)
        plain = self._plain
        self._scale, self.prior_offset = np.array(plain.scale), plain.chain.offset.copy()
        if self.prior.mean.any():
            means = self.layout.times(self.prior.mean)[plain.observations.row]
            self.prior_offset += means / plain.scale

        self._offset = self.prior_offset.copy()
        self.form = form = copy.copy(plain)
        form.chain = form.tempered = plain.chain._replace(offset=constant(self._offset))
        order = self.layout.observations
        own = no_sites(form.count) if sites is None else Sites(*(each[order] for each in sites))
        self.space = sweep.new_space(form, own)

    def bare(self) -> "UnitSolve":
        """Return a copy that can only be a `Start`, and holds no work space."""
        twin = object.__new__(UnitSolve)
        twin.layout, twin._plain, twin.lag = self.layout, self._plain, self.lag
        return twin

    @property
    def sites(self) -> Sites:
        """The sites in the order of the system's observations."""
        found = no_sites(self.form.count)
        for each, own in zip(found, self.space.sites, strict=True):
            each[self.layout.observations] = own
        return found

    def locations(self, observations: slice = _ALL) -> Array:
        """Return some sites' peaks. One without precision may have any."""
        precision, shift = (each[observations] for each in self.space.sites)
        return np.divide(shift, precision, np.zeros(len(shift)), where=precision > 0)

    @property
    def edges(self) -> Array:
        """Where each unit's observations begin."""
        return self.layout.edges_in(self.form.chain)

    def own_threads(self) -> AbstractContextManager[None]:
        """Leave the cores to the batches of units, unless BLAS has more use for them."""
        return blas.for_matrices_of(self.layout.size)

    def offset_at(self, posterior: shared.SharedPosterior) -> Array:
        """Return the chain's offsets at a posterior's mean of β."""
        signals = self.layout.times(posterior.change)[self.form.observations.row]
        return self.prior_offset + signals / self._scale

    def solve(self) -> None:
        """Find β's `posterior` under the present sites."""
        chain, table, size = self.form.chain, self.layout.table, self.layout.size
        errors, residuals = np.empty((2, self.form.count))
        squares, d = np.empty(self.form.count), table.dense.shape[1]

        def eliminate(batch: UnitBatch) -> Array:
            """Return the batch's part of the curvature in β, with the score as a last column."""
            own, dense = batch.observations, table.dense[batch.rows]
            np.subtract(self.locations(own), self.prior_offset[own], out=errors[own])
            sums, of_dense = np.zeros((size, size + 1)), np.empty(dense.shape)
            elimination.eliminate(
                *(chain, batch.space, table, batch.units, self._scale, errors),
                *(self._scratch.another(), sums, of_dense, residuals),
            )
            scaled = residuals[own] / stacks.take(self._scale, own)
            rows = self.form.observations.row[own] - batch.rows.start
            sums[:d, :d], sums[:d, d:-1] = dense.T @ of_dense, sums[d:, :d].T
            sums[:d, -1] = np.bincount(rows, scaled, len(dense)) @ dense
            np.multiply(errors[own], residuals[own], out=squares[own])
            return sums

        sums = reduce(iadd, self.by_batch(eliminate))
        self._evidence, self._squares = (sums[:, :-1], sums[:, -1]), squares
        self.posterior = shared.SharedPosterior(self.prior, *self._evidence)

    def spread(self, first: Array = _NO_PLACES) -> Signals:
        """After `solve`, find each signal's moments. See `Signals` for `first`."""
        chain, table = self.form.chain, self.layout.table
        change, cov, d = self.posterior.change, self.posterior.cov, table.dense.shape[1]
        shared_variance, mean, bare = np.empty((3, self.form.count))
        loadings = np.empty(first.max(initial=0))
        out = Signals(self._offset, shared_variance, mean, bare, first, loadings)

        def spread(batch: UnitBatch) -> None:
            of_dense = table.dense[batch.rows] @ cov[:d, :d]
            elimination.spread(
                *(chain, batch.space, table, batch.units, self._scale, self.prior_offset),
                *(self._scratch.another(), change, cov, of_dense, out),
            )

        self.on_batches(spread)
        return out

    def on_batches(self, work: Callable[[UnitBatch], None]) -> None:
        """Do some work on each batch of units."""
        list(self.by_batch(work))

    def by_batch(self, work: Callable[[UnitBatch], Result]) -> Iterator[Result]:
        """Yield the results of some work on each batch of units, in order."""
        chain, first_row = self.form.chain, self.layout.table.first_row

        def on(units: tuple[int, int]) -> Result:
            start, stop = (int(first_row[unit]) for unit in units)
            observations = slice(chain.first[start + 1], chain.first[stop + 1])
            space = self.space._replace(work=steps.work_space(chain))
            return work(UnitBatch(units, slice(start, stop), observations, space))

        return parallel.over(on, self.layout.batches)

    def log_terms(self) -> tuple[Array, Array]:
        """Return the terms of log E Π exp(-τ (signal - location)² / 2), after `solve`.

        The first are for each observation, and the second for each entry of the shared noise.
        """
        widths = np.log1p(self.space.sites.precision * self.space.trace.variance)
        return -0.5 * (widths + self._squares), self.posterior.log_terms

    def gain_under(self, other: System) -> float:
        """Return the change in their sum under another prior or design, with the same sites."""
        pairs = zip(self.system.rows.effects, other.rows.effects, strict=True)
        is_same = [old.has_law_of(new) for old, new in pairs]
        shared_ones = {grouping.position for grouping in self.layout.groupings}
        has_same_own = all(same or j in shared_ones for j, same in enumerate(is_same))
        if has_same_own and self.layout.serves(other):  # so the units need not be visited
            prior, (curvature, score) = shared.SharedPrior.of(other, self.layout), self._evidence
            pull = curvature @ (move := prior.mean - self.prior.mean)
            moved = shared.SharedPosterior(prior, curvature, score - pull).log_terms.sum()
            return float(moved - self.posterior.log_terms.sum() + move @ (score - pull / 2))
        twin = UnitSolve(other, Start(self))
        twin.space = twin.space._replace(sites=self.space.sites)
        twin.solve()
        (own, of_shared), (old_own, old_shared) = twin.log_terms(), self.log_terms()
        return float((own - old_own).sum() + of_shared.sum() - old_shared.sum())
