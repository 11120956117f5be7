"""The Gaussian posterior of a panel given its sites, solved unit by unit."""

import copy
from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.system import System
from ssprobit.inference.ep import sweep
from ssprobit.inference.gaussian import wide_priors
from ssprobit.inference.gaussian.chain import Sites, constant, no_sites
from ssprobit.inference.gaussian.scalar_form import SAME_BASIS, Coordinates, ScalarForm
from ssprobit.inference.panel import elimination, shared
from ssprobit.inference.panel.elimination import Scratch, Signals
from ssprobit.inference.panel.layout import Layout
from ssprobit.runtime.types import Array

AS_THEY_ARE = Coordinates(SAME_BASIS, np.empty(0, np.intp), wide_priors.UNTEMPERED)
_NO_PLACES = np.empty(0, np.int64)


class Start(NamedTuple):
    """What a solve may take over from that of the same rows at other parameters."""

    solve: "UnitSolve | None" = None
    sites: Sites | None = None  # in the order of the system's observations


class UnitSolve:
    """`form` is that of the own effects, with offsets that `spread` sets from β's mean."""

    def __init__(self, system: System, start: Start | None = None) -> None:
        self.system, (earlier, sites) = system, start or Start()
        self.lag: float = 1.0 if earlier is None else earlier.lag  # see `unit_ep`
        if earlier is not None and earlier.layout.serves(system):
            self.layout: Layout = earlier.layout
            self._plain: ScalarForm = earlier._plain.of(self.layout.own_system(system))
        else:
            self.layout = Layout(system)
            self._plain = ScalarForm(self.layout.own_system(system), coordinates=AS_THEY_ARE)
        self._scratch = Scratch.of(self._plain.chain, self.layout.table)
        self.prior = shared.Prior.of(system, self.layout)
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

    @property
    def sites(self) -> Sites:
        """The sites in the order of the system's observations."""
        found = no_sites(self.form.count)
        for each, own in zip(found, self.space.sites, strict=True):
            each[self.layout.observations] = own
        return found

    @property
    def locations(self) -> Array:
        """Each site's peak. One without precision may have any."""
        precision, shift = self.space.sites
        return np.divide(shift, precision, np.zeros(len(shift)), where=precision > 0)

    @property
    def edges(self) -> Array:
        """Where each unit's observations begin."""
        return self.form.chain.first[self.layout.table.first_row + 1]

    def offset_at(self, posterior: shared.Posterior) -> Array:
        """Return the chain's offsets at a posterior's mean of β."""
        signals = self.layout.times(posterior.change)[self.form.observations.row]
        return self.prior_offset + signals / self._scale

    def solve(self) -> None:
        """Find β's `posterior` under the present sites."""
        size, errors = self.layout.size, self.locations - self.prior_offset
        residuals = np.empty(len(errors))
        dense, sums = self.layout.table.dense, np.zeros((size, size + 1))
        of_dense, d = np.empty(dense.shape), dense.shape[1]
        chain, space, table, scale = self._arguments
        elimination.eliminate(
            chain, space, table, scale, errors, self._scratch, sums, of_dense, residuals
        )
        seen = self.form.observations
        sums[:d, :d], sums[:d, d:-1] = dense.T @ of_dense, sums[d:, :d].T
        sums[:d, -1] = np.bincount(seen.row, residuals / self._scale, len(dense)) @ dense
        self._evidence, self._squares = (sums[:, :-1], sums[:, -1]), errors * residuals
        self.posterior = shared.Posterior(self.prior, *self._evidence)

    def spread(self, first: Array = _NO_PLACES) -> Signals:
        """After `solve`, find each signal's moments. See `Signals` for `first`."""
        cov, dense = self.posterior.cov, self.layout.table.dense
        shared_variance, mean, bare = np.empty((3, self.form.count))
        loadings = np.empty(first.max(initial=0))
        out = Signals(self._offset, shared_variance, mean, bare, first, loadings)
        moments = self.posterior.change, cov, dense @ cov[: len(dense.T), : len(dense.T)]
        chain, space, table, scale = self._arguments
        elimination.spread(
            chain, space, table, scale, self.prior_offset, self._scratch, *moments, out
        )
        return out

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
            prior, (curvature, score) = shared.Prior.of(other, self.layout), self._evidence
            pull = curvature @ (move := prior.mean - self.prior.mean)
            moved = shared.Posterior(prior, curvature, score - pull).log_terms.sum()
            return float(moved - self.posterior.log_terms.sum() + move @ (score - pull / 2))
        twin = UnitSolve(other, Start(self))
        twin.space = twin.space._replace(sites=self.space.sites)
        twin.solve()
        (own, of_shared), (old_own, old_shared) = twin.log_terms(), self.log_terms()
        return float((own - old_own).sum() + of_shared.sum() - old_shared.sum())

    @property
    def _arguments(self) -> Any:
        return self.form.chain, self.space, self.layout.table, self._scale
