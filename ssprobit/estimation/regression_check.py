"""Whether a state's prior overrules the data about coefficients that are parameters.

Such coefficients give way to the prior during the fit, so that the states show no conflict.
"""

from contextlib import suppress

import numpy as np

from ssprobit.core.system import System
from ssprobit.data import averages, regressors
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.exceptions import SpecificationError
from ssprobit.inference import smoothers
from ssprobit.runtime.differences import INVALID, replaced
from ssprobit.specification.model.parametric import Parametric

_VAGUE = 100.0


def check(model: Parametric, estimates: Estimates, system: System) -> None:
    """Smooth with the coefficients as vague states, which warns of any conflict."""
    if len(system.rows.intercept) == 1 or not _has_a_level(system):
        return
    objective, params, columns = Objective(model, "ep", {}), estimates.params, []
    for j, step in enumerate(objective.steps(params, HESSIAN_STEP)):
        if estimates.names[j] not in estimates.fixed + estimates.flat + estimates.boundary:
            try:
                moved = objective.model.system(replaced(params, j, params[j] + step))
            except INVALID:
                continue
            column = np.nan_to_num(moved.rows.intercept - system.rows.intercept)
            columns += [column] if np.ptp(column) > 1e-9 * np.abs(column).max() else []
    if columns:
        design = np.stack(columns, axis=2)
        spread = regressors.mean_squares(averages.centred(design.reshape(-1, len(columns))))
        unit = system.outcomes.latent_spreads().max()
        with suppress(SpecificationError):  # too ill-conditioned to tell
            smoothers.check_prior(system.with_static_states(design * unit / spread**0.5, _VAGUE))


def _has_a_level(system: System) -> bool:
    """Whether some state remembers its prior, and could have taken a constant."""
    dynamics = system.dynamics
    lasting = np.abs(np.linalg.eigvals(dynamics.at(dynamics.nperiods - 1)[0])).max() > 0.999
    return bool(lasting and dynamics.initial_cov.any())
