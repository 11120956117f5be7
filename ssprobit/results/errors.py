"""The doubt about estimated parameters, and what it does to the states."""

from functools import cached_property

import numpy as np

from ssprobit.estimation import curvature, information, profile
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.exceptions import (
    FlatLikelihoodWarning,
    warn,
)
from ssprobit.inference import smoothers
from ssprobit.results.span import Span
from ssprobit.runtime.differences import replaced
from ssprobit.runtime.options import (
    listed,
)
from ssprobit.runtime.types import Array


class Errors:
    def __init__(self, span: Span, estimates: Estimates) -> None:
        self._span, self._estimates = span, estimates
        self._profiles: dict[float | None, Array] = {}
        self._slopes: dict[int, Array] = {}

    @cached_property
    def cov(self) -> Array:
        """That of the estimates, or else the one at parameters that were given."""
        estimates, names = self._estimates, self._estimates.names
        if estimates.cov is not None:
            return estimates.cov
        free = [j for j, name in enumerate(names) if name not in estimates.fixed]
        objective = self._objective()
        quadratic = curvature.about(
            objective, estimates.params, free if estimates.cov_type != "none" else []
        )
        cov, flat, *_ = information.uncertainty(objective, quadratic, estimates.cov_type)
        if flat:
            warn(
                f"The likelihood has no maximum near the given {listed(names[j] for j in flat)}, "
                "so there are no standard errors. Estimate the parameters with fit().",
                FlatLikelihoodWarning,
            )
        return cov

    @cached_property
    def variances(self) -> list[str]:
        """The names of the free parameters that are variances."""
        return profile.variance_names(self._objective(), self._estimates)

    def profile(self, alpha: float | None) -> Array:
        """Return their tests of zero and, with `alpha`, their intervals."""
        if not self._estimates.is_maximum:
            raise ValueError(
                "A profile likelihood needs parameters that fit() estimated on this sample, "
                "without bounds."
            )
        if alpha is None and self._profiles:
            return next(iter(self._profiles.values()))
        if alpha not in self._profiles:
            self._profiles[alpha] = profile.table(self._objective(), self._estimates, alpha)
        return self._profiles[alpha]

    @cached_property
    def nearby(self) -> list[tuple[float, Array]]:
        """For each parameter, a small step and the vector that takes it."""
        params, objective = self._estimates.params, self._objective()
        steps = objective.steps(params, HESSIAN_STEP)
        for j in self._uncertain:  # beside an edge, such as that of the possible correlations
            trials = steps[j] * (-0.5) ** np.arange(40)
            moves = (replaced(params, j, params[j] + step) for step in trials)
            steps[j] = trials[next((k for k, x in enumerate(moves) if objective.is_valid(x)), 0)]
        return list(zip(steps, params + np.diag(steps), strict=True))

    @property
    def state_slopes(self) -> dict[int, Array]:
        """The slopes of the smoothed means in each parameter that has a standard error."""
        return {j: self._state_slope(j) for j in self._uncertain}

    def _state_slope(self, j: int) -> Array:
        if j not in self._slopes:
            step, moved = self.nearby[j]
            self._slopes[j] = (self._means(moved) - self._central_means) / step
        return self._slopes[j]

    @cached_property
    def _central_means(self) -> Array:
        return self._means(self._estimates.params)

    def _means(self, params: Array) -> Array:
        span = self._span
        system = span.specification.instance(span.history, self._estimates.params).system(params)
        smoothed = smoothers.smooth(system, "ep", {"tol": 1e-7}, quiet=True)
        return smoothed.moments.mean[span.first_period :]

    def static_slopes(self) -> Array:
        """Return the slopes (p, parameters) of the last state in the estimates that it must doubt.

        Given a mean that is a parameter, the slope of an uncentred regressor is all but known.
        Variances are left out, since the delta method does not suit them.
        """
        names = self._estimates.names
        found = np.zeros((self._span.system.k_states, len(names)))
        for j in self._uncertain:
            if names[j] not in self.variances:
                found[:, j] = self._state_slope(j)[-1]
        return found

    def static_bands(self, weights: Array, bands: Array) -> tuple[Array, bool]:
        """Widen the bands (4, combinations) of static states by that doubt, if there is any."""
        moves = weights @ self.static_slopes()
        if self._estimates.cov is None or not moves.any():
            return bands, False
        extra = (moves @ np.nan_to_num(self._estimates.cov) * moves).sum(axis=1)
        mean, sd = bands[0], np.sqrt(bands[1] ** 2 + extra)
        stretch = np.divide(sd, bands[1], out=np.ones(len(sd)), where=bands[1] > 0)
        return np.stack([mean, sd, *(mean + (bands[2:] - mean) * stretch)]), True

    @property
    def _uncertain(self) -> list[int]:
        """A posterior's states carry that doubt already."""
        cov = self._estimates.cov
        if cov is None or self._estimates.cov_type == "posterior":
            return []
        return np.flatnonzero(~np.isnan(cov.diagonal())).tolist()

    def _objective(self) -> Objective:
        estimates = self._estimates
        seeded = {x: each for x, each in estimates.options.items() if x not in ("tol", "maxiter")}
        return Objective.smooth(self._span.specification.own(), estimates.likelihood, seeded)
