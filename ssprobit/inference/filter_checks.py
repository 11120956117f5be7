"""Whether a filter's output can be trusted, judged by what EP says of the same rows."""

import numpy as np

from ssprobit.core.system import System
from ssprobit.exceptions import CollapseWarning, SpecificationWarning, warn
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.records import Filtered, Method
from ssprobit.runtime.types import Array

_TOLERATED_GAP, _GAP_PER_PERIOD = 0.5, 0.002
_FAR = 0.4  # standard deviations


def matches_likelihood(method: Method, system: System, llf_obs: Array) -> bool:
    """Warn unless the one-step probabilities multiply to the likelihood, as true ones would."""
    found, expected = llf_obs.sum(), ep_smoother.fixed_point(ScalarForm(system), 1e-2).llf
    if abs(found - expected) <= max(_TOLERATED_GAP, _GAP_PER_PERIOD * system.nperiods):
        return True
    longer = "" if method.options["lag"] is None else "a longer lag or none, "
    warn(
        f"Some of the EP filter's probabilities are poor: llf_obs sums to {found:.1f}, and the "
        f"log-likelihood is {expected:.1f}. A wide prior or long runs of one outcome skew the "
        f'states. Use {longer}a narrower prior, or method="rao_blackwell". llf and the smoother '
        "are not affected.",
        SpecificationWarning,
    )
    return False


def keeps_up(particles: Filtered, guide: Filtered) -> bool:
    """Warn if the data have left the particles behind, which no row's own weights may show."""
    each = np.eye(guide.filtered.mean.shape[1])
    variance = np.maximum(*(x.filtered.variances(each) for x in (particles, guide)))
    floor = 1e-9 * np.abs(guide.filtered.mean) + 1e-300
    gaps = np.abs(particles.filtered.mean - guide.filtered.mean) / (np.sqrt(variance) + floor)
    period, state = np.unravel_index(gaps.argmax(), gaps.shape)
    if gaps[period, state] <= _FAR:
        return True
    warn(
        f"The particles have lost track of the data: at time step {period}, state {state} lies "
        f"{gaps[period, state]:.1f} standard deviations from where EP puts it. Raise nparticles, "
        'or use method="lookahead" with a long lag, or "ep".',
        CollapseWarning,
    )
    return False
