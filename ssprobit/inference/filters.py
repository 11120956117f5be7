"""The filters by name. Each one starts a checkpoint, and runs from a checkpoint over new rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ssprobit.distributions.sun import SUN
from ssprobit.inference.ep import ep_filter
from ssprobit.inference.exact import sun_recursions
from ssprobit.inference.gaussian import rounding
from ssprobit.inference.particles import smc
from ssprobit.inference.records import Checkpoint, Filtered
from ssprobit.runtime.options import check_choice, check_options, option_names
from ssprobit.system import System

_STARTS: dict[str, Callable[..., Checkpoint]] = {
    "ep": ep_filter.start,
    "exact": smc.start_exact,
    "bootstrap": partial(smc.start_particles, "bootstrap"),
    "optimal": partial(smc.start_particles, "optimal"),
    "rao_blackwell": partial(smc.start_particles, "rao_blackwell"),
    "lookahead": smc.start_lookahead,
}


def start(system: System, method: str, options: dict[str, Any]) -> Checkpoint:
    """Return the named filter's checkpoint before the first row."""
    begin = _STARTS[check_choice("filtering method", method, _STARTS)]
    check_options(f"the {method!r} filter", options, (*option_names(begin), "progress"))
    # Only EP moves to a basis in which such terms do not have to cancel.
    rounding.check_prior(system, rounding.MOST_SHRINKAGE * (10 if method == "ep" else 0.01))
    return begin(system, **{name: value for name, value in options.items() if name != "progress"})


def resume(checkpoint: Checkpoint, rows: System, progress: bool | None = None) -> Filtered:
    """Filter the rows that follow a checkpoint, which stays as it is."""
    engine = ep_filter if checkpoint.method == "ep" else smc
    filtered = engine.run(checkpoint, rows, progress)
    rounding.check_moments(filtered.predicted_mean, filtered.predicted_cov)
    return filtered


def distribution(system: System, t: int, stage: str) -> SUN:
    """Return the exact "filtered" or "predicted" law of row t's state."""
    if stage == "filtered":
        return sun_recursions.filtering_distribution(system, t)
    return sun_recursions.predictive_distribution(system, t)
