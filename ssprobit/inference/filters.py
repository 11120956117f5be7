"""The filters by name. Each one starts a checkpoint, and runs from a checkpoint over new rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ssprobit.distributions.sun import SUN
from ssprobit.inference.ep import ep_filter
from ssprobit.inference.exact import exact_sampler, sun_recursions
from ssprobit.inference.gaussian import rounding
from ssprobit.inference.particles import smc
from ssprobit.inference.records import Checkpoint, Filtered
from ssprobit.runtime.options import check_choice, check_options, option_names
from ssprobit.runtime.types import Array, Seed
from ssprobit.system import System, concatenate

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
    head = system.rows(0, t + (stage == "filtered"))
    if stage == "predicted":  # row t may lie beyond the sample, and only its state is wanted
        head = concatenate([head, system.rows(0, 1).observing(np.zeros(1))])
    law = sun_recursions.SUNRecursion.through(head).distribution()
    law._sampler = partial(exact_sampler.draw_last, head)
    return law


def draw_exactly(system: System, t: int, nsim: int, rng: Seed, budget: float) -> Array:
    """Return draws of row t's state given the rows up to it."""
    return exact_sampler.draw_last(system.rows(0, t + 1), nsim, rng, budget, None)
