"""The Gaussian posterior of a panel given its sites, solved unit by unit."""

import copy
from typing import Any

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


class UnitSolve:
    """`form` is that of the own effects, with offsets that `spread` sets from β's mean.

    It keeps what it can of an `earlier` one, whose system had other parameters.
    """

    def __init__(
        self, system: System, sites: Sites | None = None, earlier: "UnitSolve | None" = None
    ) -> None:
        self.system = system
        if earlier is not None and earlier.layout.serves(system):
            self.layout: Layout = earlier.layout
            self._plain: ScalarForm = earlier._plain.of(self.layout.own_system(system))
            self._scratch: Scratch = earlier._scratch
        else:
            self.layout, earlier = Layout(system), None
            self._plain = ScalarForm(self.layout.own_system(system), coordinates=AS_THEY_ARE)
            self._scratch = Scratch.of(self._plain.chain, self.layout.table)
        self.prior = shared.Prior.of(system, self.layout)
        plain = self._plain
        self._scale, self.prior_offset = np.array(plain.scale), plain.chain.offset.copy()
        if self.prior.mean.any():
            means = self.layout.times(self.prior.mean)[plain.observations.row]
            self.prior_offset += means / plain.scale

        offset, *others = np.tile(self.prior_offset, (4, 1))
        self.signals = Signals(offset, *others, _NO_PLACES, np.empty(0))  # type: ignore[call-arg]
        self.form = form = copy.copy(plain)
        form.chain = form.tempered = plain.chain._replace(offset=constant(offset))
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

    def solve(self) -> None:
        """Find β's `posterior` under the present sites."""
        (precision, shift), size = self.space.sites, self.layout.size
        self.locations = np.divide(shift, precision, np.zeros(len(shift)), where=precision > 0)
        self._errors, self._residuals = self.locations - self.prior_offset, np.empty(len(shift))
        self._evidence = np.zeros((size, size)), np.zeros(size)
        elimination.eliminate(
            *self._arguments, self._errors, self._scratch, *self._evidence, self._residuals
        )
        self.posterior = shared.Posterior(self.prior, *self._evidence)

    def spread(self, out: Signals | None = None) -> Signals:
        """After `solve`, find each signal's moments."""
        out, moments = out or self.signals, (self.posterior.change, self.posterior.cov)
        elimination.spread(*self._arguments, self.prior_offset, self._scratch, *moments, out)
        return out

    def log_terms(self) -> tuple[Array, Array]:
        """Return the terms of log E Π exp(-τ (signal - location)² / 2), after `solve`.

        The first are for each observation, and the second for each entry of the shared noise.
        """
        widths = np.log1p(self.space.sites.precision * self.space.trace.variance)
        return -0.5 * (widths + self._errors * self._residuals), self.posterior.log_terms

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
        twin = UnitSolve(other, None, self)
        twin.space = twin.space._replace(sites=self.space.sites)
        twin.solve()
        (own, of_shared), (old_own, old_shared) = twin.log_terms(), self.log_terms()
        return float((own - old_own).sum() + of_shared.sum() - old_shared.sum())

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self.form.chain, self.space, self.layout.table, self._scale
