"""The static states that have only a default prior, where the likelihood is highest in them."""

from functools import cached_property

import numpy as np

from ssprobit.core.system import System
from ssprobit.estimation.concentration import INTEGRATED, Concentration
from ssprobit.estimation.estimates import Estimates
from ssprobit.inference.likelihoods import Likelihood, Start
from ssprobit.results.span import Span
from ssprobit.runtime.types import Array

TOLERANCE, PANEL_TOLERANCE = 1e-7, 1e-5  # EP's, for differences of its states


class BestValues:
    """A coefficient whose variance is estimated at zero is among them. A posterior has none."""

    def __init__(
        self, span: Span, estimates: Estimates, start: Start | None, of_fit: Concentration | None
    ) -> None:
        self._span, self._estimates, self._start, self._of_fit = span, estimates, start, of_fit

    def __bool__(self) -> bool:
        return bool(self.concentration)

    @cached_property
    def concentration(self) -> Concentration:
        if self._estimates.cov_type == "posterior":
            return INTEGRATED
        system, values = self._span.history.whole.system, self._span.description.first_values
        is_static = values.is_unknown & system.dynamics.static_states[values.states]
        wanted = is_static | values.steady_in(system)
        if self._of_fit is not None and self._of_fit.is_over(values.states[wanted]):
            return self._of_fit
        return Concentration.over(system, values, wanted, self._span.specification.burn)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The first state's estimate and covariance, given the parameters."""
        return self.moments_in(self._span.history.whole.system)

    def moments_in(self, system: System) -> tuple[Array, Array]:
        """Return the `moments` at other parameters."""
        system = self.concentration.of(system).seen_from(self._span.specification.burn)
        mean, cov = self._likelihood.first_state(system)
        own = np.arange(system.k_states)  # random effects may follow them
        return mean[own], cov[np.ix_(own, own)]

    @cached_property
    def _likelihood(self) -> Likelihood:
        options = {
            "tol": PANEL_TOLERANCE if self._start else TOLERANCE,
            "correction": self._estimates.options.get("correction", True),
        }
        return Likelihood("ep", options, self._start)
