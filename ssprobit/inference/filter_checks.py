"""Whether a filter's output can be trusted, judged by what EP says of the same rows."""

import numpy as np

from ssprobit.core.system import System
from ssprobit.exceptions import CollapseWarning, SpecificationWarning, warn
from ssprobit.inference.ep import correction, ep_smoother
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.records import Filtered, Method
from ssprobit.runtime.types import Array

_GAP, _GAP_PER_OBSERVATION, _RELATIVE_GAP = 1.0, 0.005, 0.02
_WIDE = 12.0  # a prior variance of the signal, for each state, which halves the tolerated gap
_EARLY = 100  # observations, by which even a wide prior has had its say
_FAR, _NOISE = 0.4, 20.0  # standard deviations: for many particles, and times the root of a few


def matches_likelihood(method: Method, system: System, llf_obs: Array) -> bool:
    """Warn unless the one-step probabilities multiply to the likelihood, as true ones would."""
    early = int(system.rows.period[system.observations.row[:_EARLY]].max(initial=0)) + 1
    stops = [early, system.nperiods] if early < system.nperiods / 2 else [system.nperiods]
    strictness = 2 if _is_wide(system) else 1
    return all(_matches(method, system.between(0, t), llf_obs[:t], strictness) for t in stops)


def _matches(method: Method, system: System, llf_obs: Array, strictness: float) -> bool:
    point = ep_smoother.fixed_point(ScalarForm(system), 1e-2)
    found, expected = llf_obs.sum(), point.llf + correction.of(point).value
    count = len(system.observations)
    # A density depends on its unit, so each number counts for what a fair coin does.
    size = count * np.log(2) if len(system.observations.points) else -expected
    tolerated = max(_GAP, _GAP_PER_OBSERVATION * count, _RELATIVE_GAP * size)
    if abs(found - expected) <= tolerated / strictness:
        return True
    longer = "" if method.options["lag"] is None else "a longer lag or none, "
    warn(
        f"Some of the EP filter's probabilities are poor: llf_obs sums to {found:.1f} over "
        f"{system.nobs} rows, whose log-likelihood is {expected:.1f}. A wide prior or long runs of "
        f'one outcome skew the states. Use {longer}a narrower prior, or method="exact". llf and '
        "the smoother are not affected.",
        SpecificationWarning,
    )
    return False


def _is_wide(system: System) -> bool:
    design = system.rows.take(slice(None, None, system.nobs // _EARLY + 1)).dense_design
    reach = np.nan_to_num((design @ system.dynamics.initial_cov) * design).sum(axis=2)
    reach = reach * ~system.outcomes.measured  # whose first value settles any prior
    return np.median(reach) >= _WIDE * system.k_states


def keeps_up(particles: Filtered, guide: Filtered) -> bool:
    """Warn if the data have left the particles behind, which no row's own weights may show."""
    each = np.eye(guide.filtered.mean.shape[1])
    variance = np.maximum(*(x.filtered.variances(each) for x in (particles, guide)))
    floor = 1e-9 * np.abs(guide.filtered.mean) + 1e-300
    gaps = np.abs(particles.filtered.mean - guide.filtered.mean) / (np.sqrt(variance) + floor)
    period, state = np.unravel_index(gaps.argmax(), gaps.shape)
    if gaps[period, state] <= max(_FAR, _NOISE / len(particles.last.weights) ** 0.5):
        return True
    warn(
        f"The particles have lost track of the data: at time step {period}, state {state} lies "
        f"{gaps[period, state]:.1f} standard deviations from where EP puts it. Raise nparticles, "
        'or use method="lookahead" with a long lag, or "ep".',
        CollapseWarning,
    )
    return False
