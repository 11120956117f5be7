"""The log-likelihood and its derivatives, replacing the Gaussian ones of `MLEModel`."""

from typing import Any, Literal, overload

import numpy as np

from ssprobit.core.system import System
from ssprobit.data.types import Params
from ssprobit.distributions.orthant import Estimate
from ssprobit.estimation import curvature
from ssprobit.estimation.concentration import Concentration
from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.models.base.copying import Copying
from ssprobit.runtime import differences
from ssprobit.runtime.types import Array


class LikelihoodMethods(Copying, built_in=True):
    @overload
    def loglike(
        self,
        params: Params = None,
        likelihood: str = "ep",
        *,
        return_error: Literal[False] = False,
        **options: Any,
    ) -> float: ...
    @overload
    def loglike(
        self,
        params: Params = None,
        likelihood: str = "ep",
        *,
        return_error: Literal[True],
        **options: Any,
    ) -> Estimate: ...

    def loglike(
        self,
        params: Params = None,
        likelihood: str = "ep",
        *,
        transformed: bool = True,
        includes_fixed: bool = False,
        return_error: bool = False,
        **options: Any,
    ) -> float | Estimate:
        """Return the log-likelihood, at the best values of static states with a default prior.

        Parameters
        ----------
        params, transformed, includes_fixed
            See `smooth`.
        likelihood : {"ep", "pfm", "mf", "simulated"}
            EP's approximation, a variational lower bound, or the log of an unbiased estimate. EP's
            has the leading term of its error added, unless ``correction=False``.
        return_error : bool
            Return an `Estimate`, whose error is the Monte Carlo standard error. It is NaN for
            the approximations, whose error is not known.
        **options
            `correction`, `tol` and `maxiter`; or, for "simulated", `nsim` (1,000), `rng` and
            `progress`.

        Returns
        -------
        float or Estimate
        """
        objective = Objective(self._instance(), likelihood, options)
        system = self._checked_system(self._full_params(params, transformed, includes_fixed))
        evaluation = objective.of_system(self._concentration(system).of(system)).checked()
        error = np.nan if evaluation.error is None else evaluation.error
        return Estimate(evaluation.value, error) if return_error else evaluation.value

    def loglikeobs(
        self,
        params: Params = None,
        transformed: bool = True,
        includes_fixed: bool = False,
        *,
        correction: bool = True,
    ) -> Array:
        """Return the EP filter's log probability of each row given the earlier ones.

        The filter integrates over every state, so their sum is near `loglike` only where no
        static state has a default prior. See `smooth` for the arguments.
        """
        return Objective(self._instance(), "ep", {"correction": correction}).by_row(
            self._full_params(params, transformed, includes_fixed)
        )

    def score(
        self,
        params: Params,
        likelihood: str = "ep",
        *,
        transformed: bool = True,
        includes_fixed: bool = False,
        **options: Any,
    ) -> Array:
        """Return the gradient of `loglike` in `params`. The arguments are those of `loglike`."""
        full = self._full_params(params, transformed, includes_fixed)
        objective = self._objective(full, likelihood, options)
        objective.evaluate(full).checked()
        gradient = objective.value_and_gradient(full, varying := self._varying(includes_fixed))[1]
        if transformed:
            return gradient
        return (
            differences.in_coordinates(
                lambda point: self._full_params(point, False, includes_fixed)[varying], params
            )
            @ gradient
        )

    def score_obs(
        self, params: Params, transformed: bool = True, includes_fixed: bool = False
    ) -> Array:
        """Return the gradient of `loglikeobs` without its correction, row by row."""
        objective = Objective.smooth(self._specification().own(), "ep", {})
        if not transformed:
            return differences.in_coordinates(
                lambda x: objective.by_row(self._full_params(x, False, includes_fixed)),
                params,
                HESSIAN_STEP,
            ).T
        full = self._full_params(params, True, includes_fixed)
        return objective.score_by_row(full, self._varying(includes_fixed))

    def hessian(
        self,
        params: Params,
        likelihood: str = "ep",
        *,
        transformed: bool = True,
        includes_fixed: bool = False,
        **options: Any,
    ) -> Array:
        """Return the Hessian of `loglike`, divided by the number of rows as in statsmodels."""
        full, rows = self._full_params(params, transformed, includes_fixed), self._rows_that_count
        objective = self._objective(full, likelihood, options)
        if transformed:
            return curvature.about(objective, full, self._varying(includes_fixed)).hessian / rows
        options = {"includes_fixed": includes_fixed, **objective.likelihood.options}
        hessian = differences.in_coordinates(
            lambda other: self.score(other, likelihood, transformed=False, **options),
            params,
            HESSIAN_STEP,
        )
        return (hessian + hessian.T) / (2 * rows)

    def observed_information_matrix(
        self, params: Params, transformed: bool = True, includes_fixed: bool = False
    ) -> Array:
        """Return the negative of `hessian`."""
        return -self.hessian(params, transformed=transformed, includes_fixed=includes_fixed)

    def opg_information_matrix(
        self, params: Params, transformed: bool = True, includes_fixed: bool = False
    ) -> Array:
        """Return the mean outer product of the rows of `score_obs`."""
        scores = self.score_obs(params, transformed, includes_fixed)
        return scores.T @ scores / self._rows_that_count

    def _concentration(self, system: System) -> Concentration:
        return Concentration.steady(system, self._first_values(), self.loglikelihood_burn)

    def _objective(self, params: Array, likelihood: str, options: dict[str, Any]) -> Objective:
        own = self._specification().own()
        return Objective.smooth(own, likelihood, options, self._concentration(own.system(params)))

    def _own_loglike(self, params: Array) -> float:
        """Return `loglike` as it is without a subclass's changes."""
        return LikelihoodMethods.loglike(self, params)

    @property
    def _rows_that_count(self) -> int:
        return int(np.count_nonzero(self._as_read.period >= self.loglikelihood_burn))

    @property
    def _free(self) -> list[int]:
        return [j for j, name in enumerate(self.param_names) if name not in self._fixed]

    def _varying(self, includes_fixed: bool) -> list[int]:
        return list(range(len(self.param_names))) if includes_fixed else self._free
