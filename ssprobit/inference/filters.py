"""The filters by name. Each one starts a checkpoint, and runs from a checkpoint over new rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ssprobit.distributions.sun import SUN
from ssprobit.inference.ep import by_period_filter, ep_filter
from ssprobit.inference.exact import exact_sampler, sun_recursions
from ssprobit.inference.gaussian import grouping, rounding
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
    system = grouping.listed(system.rows(0, 0)).system if system.is_grouped else system
    return begin(system, **{name: value for name, value in options.items() if name != "progress"})


def resume(checkpoint: Checkpoint, rows: System, progress: bool | None = None) -> Filtered:
    """Filter the rows that follow a checkpoint, which stays as it is.

    A grouped system is filtered whole, by period, and its `probability` is left empty.
    """
    if rows.is_grouped:
        filtered = _by_period(checkpoint, rows, progress)
        arrangements = np.bincount(rows.periods, rows.log_arrangements, rows.nperiods)
        return replace(filtered, llf_obs=filtered.llf_obs + arrangements)
    engine = ep_filter if checkpoint.method == "ep" else smc
    filtered = engine.run(checkpoint, rows, progress)
    rounding.check_moments(filtered.predicted_mean, filtered.predicted_cov)
    return filtered


def _by_period(checkpoint: Checkpoint, system: System, progress: bool | None) -> Filtered:
    if grouping.goes_by_period(system, checkpoint.method):
        filtered = by_period_filter.run(checkpoint, system, progress)
        rounding.check_moments(filtered.predicted_mean, filtered.predicted_cov)
        return filtered
    plain = grouping.unrolled(system)
    found, last = resume(checkpoint, plain.system, progress), plain.last
    return replace(
        found,
        predicted_mean=found.predicted_mean[plain.first],
        predicted_cov=found.predicted_cov[plain.first],
        filtered_mean=found.filtered_mean[last],
        filtered_cov=found.filtered_cov[last],
        probability=np.empty(0),
        llf_obs=np.add.reduceat(found.llf_obs, plain.first[:-1]),
        ess=None if found.ess is None else np.minimum.reduceat(found.ess, plain.first[:-1]),
        mcse=None if found.mcse is None else found.mcse[last],
        probability_mcse=None,
        kept={name: each[last] for name, each in found.kept.items()},
    )


def _plain_row(system: System, t: int, stage: str) -> tuple[System, int]:
    """Return a plain system, and its row whose state at this stage is period t's."""
    if not system.is_grouped:
        return system, t
    plain = grouping.unrolled(system)
    return plain.system, int(plain.last[t] if stage == "filtered" else plain.first[t])


def distribution(system: System, t: int, stage: str) -> SUN:
    """Return the exact "filtered" or "predicted" law of row t's state."""
    system, t = _plain_row(system, t, stage)
    head = system.rows(0, t + (stage == "filtered"))
    if stage == "predicted":  # row t may lie beyond the sample, and only its state is wanted
        head = concatenate([head, system.rows(0, 1).observing(np.zeros(1))])
    law = sun_recursions.SUNRecursion.through(head).distribution()
    law._sampler = partial(exact_sampler.draw_last, head)
    return law


def draw_exactly(system: System, t: int, nsim: int, rng: Seed, budget: float) -> Array:
    """Return draws of row t's state given the rows up to it."""
    system, t = _plain_row(system, t, "filtered")
    return exact_sampler.draw_last(system.rows(0, t + 1), nsim, rng, budget, None)
