"""The filters by name. Each runs over a whole system, or over the rows that follow a checkpoint."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.system import System
from ssprobit.distributions.sun import SUN
from ssprobit.exceptions import SpecificationError, collecting
from ssprobit.inference import filter_checks
from ssprobit.inference.conditioning import without_points
from ssprobit.inference.ep import ep_filter
from ssprobit.inference.exact import exact_sampler, sun_recursions
from ssprobit.inference.panel import as_states, sizes, unit_filter
from ssprobit.inference.panel.digest import Digest
from ssprobit.inference.panel.unfolding import Unfolding
from ssprobit.inference.particles import smc
from ssprobit.inference.records import Filtered, Method, Mixture, Moments, Run, Skews
from ssprobit.runtime.options import check_choice, check_options, option_names
from ssprobit.runtime.types import Array, Seed

_OPTIONS: dict[str, Callable[..., dict[str, Any]]] = {
    "ep": ep_filter.configure,
    "exact": smc.configure_exact,
    "bootstrap": smc.configure_particles,
    "optimal": smc.configure_particles,
    "rao_blackwell": smc.configure_particles,
    "lookahead": smc.configure_lookahead,
}
_SITES_TO_SETTLE = 4096


def configure(name: str = "ep", options: dict[str, Any] | None = None) -> Method:
    """Check a filter's options, and fix its seed."""
    complete = _OPTIONS[check_choice("filtering method", name, _OPTIONS)]
    options = options or {}
    check_options(f"the {name!r} filter", options, (*option_names(complete), "progress"))
    return Method(name, complete(**{key: x for key, x in options.items() if key != "progress"}))


class Checkpoint(NamedTuple):
    engine: Any
    guide: ep_filter.Before  # of the EP filter that particles are checked against
    llf: float  # of the last period, before any rows that join it


def run(
    method: Method,
    system: System,
    before: Checkpoint | System | Digest | None = None,
    progress: bool | None = None,
    check: bool = True,
) -> Filtered:
    """Filter a system, whose first period is the last of whatever came `before`.

    That is a checkpoint, or else the earlier rows themselves: with random effects, their digest.
    """
    if isinstance(before, Digest):
        return _after_digest(method, system, before, progress, check)
    if system.rows.effects:
        return _of_panel(method, system, 0, progress, check)
    start, guide = before[:2] if isinstance(before, Checkpoint) else (before, before)
    if method.name == "ep":
        filtered = ep_filter.run(system, method.options, start, progress)
    else:
        system.observations.require_probit()
        system.outcomes.require_events(
            SpecificationError(
                f"The {method.name!r} filter does not take continuous or censored series. Use "
                '"ep", or filtering_distribution(t) for the exact distribution of one period.'
            )
        )
        filtered = smc.run(method, system, start, progress)
    llf_obs = filtered.llf_obs + np.bincount(
        system.rows.period, system.outcomes.log_constant, system.nperiods
    )
    if before is not None:
        llf_obs[0] = 0.0 if system.rows.period.min() else llf_obs[0] - _last_llf(method, before)

    reliable = filtered.converged
    if method.name not in ("ep", "exact"):
        with collecting():
            by_ep = ep_filter.run(system, ep_filter.configure(correction=False), guide, False)
        reliable, guide = reliable and filter_checks.keeps_up(filtered, by_ep), by_ep.end
    elif method.name == "ep" and before is None and check:
        reliable = reliable and filter_checks.matches_likelihood(method, system, llf_obs)
    end = Checkpoint(
        filtered.end,
        guide if isinstance(guide, ep_filter.EPCheckpoint) else None,
        filtered.llf_obs[-1],
    )
    return replace(filtered, llf_obs=llf_obs, converged=reliable, end=end)


def _of_panel(
    method: Method, system: System, first: int, progress: bool | None, check: bool
) -> Filtered:
    """Filter a system with random effects. Its output is wanted from the `first` period on."""
    is_worth_it = is_corrected(method) and unit_filter.is_quick(system)
    if is_adaptive(method) and (is_worth_it or sizes.is_by_unit(system)):
        return unit_filter.run(system, first, method.options, progress)
    if not is_adaptive(method):
        sizes.require_few_effects(system, f"The {method.name!r} filter, with these options,")
    unfolding = Unfolding(system)
    inner = run(method, unfolding.system, None, progress, check)
    again = partial(runs, method, unfolding.system, inner, lambda: None)
    return as_states.of_filter(inner, unfolding, again)


changes_of_panel = unit_filter.changes


def _after_digest(
    method: Method, system: System, before: Digest, progress: bool | None, check: bool
) -> Filtered:
    """Filter the digest's rows and these, and keep the output for these and their own states."""
    period, first_row, p = before.recent.nperiods - 1, before.recent.nobs, system.k_states
    whole = _of_panel(method, before.then(system).system, period, progress, check)
    about, changes = whole.beliefs, dict[str, Any]()
    assert about is not None
    for name in ("predicted", "filtered"):
        moments = getattr(whole, name)
        changes[name] = Moments(moments.mean[period:, :p], moments.cov[period:, :p, :p])
    starts = dict.fromkeys(("llf_obs", "ess", "mcse"), period)
    for name, start in {**starts, "probability": first_row, "probability_mcse": first_row}.items():
        changes[name] = None if (table := getattr(whole, name)) is None else table[start:]
    if system.rows.period.min():
        changes["llf_obs"][0] = 0.0
    else:
        with collecting():  # the run on all the rows has given these
            changes["llf_obs"][0] -= _of_panel(method, before.system, period, False, False).llf_obs[
                -1
            ]

    def later(stage: str, rows: slice) -> Iterator[Any]:
        start, stop, _ = rows.indices(system.nobs)
        return about(stage, slice(first_row + start, first_row + stop))

    kept = {name: each[period:] for name, each in whole.kept.items()}
    last = Mixture(whole.last.weights, whole.last.means[:, :p], whole.last.cov[:p, :p])
    return replace(whole, kept=kept, last=last, beliefs=later, **changes)


def _last_llf(method: Method, before: Checkpoint | System) -> float:
    with collecting():  # the run on all the rows has given these
        return (before if isinstance(before, Checkpoint) else run(method, before).end).llf


def can_resume(checkpoint: Checkpoint | None, rows: System) -> bool:
    return checkpoint is not None and checkpoint.engine.has_room_for(rows)


def runs(
    method: Method,
    system: System,
    filtered: Filtered,
    before: Callable[[], System | None],
    stage: str,
) -> Iterator[Run]:
    """Yield the "predicted" or "filtered" beliefs about the periods that a filter ran on.

    `before` returns the earlier rows, if any, for a record that has lost its checkpoints.
    """
    if method.name == "ep":
        (found,) = skews(method, system, filtered, before, stage, None)
        return (each for run in getattr(filtered, stage).runs() for each in run.skewed(found))
    if (kept := filtered.kept) and stage == "filtered":
        clouds = zip(kept["weights"], kept["means"], kept["cov"], strict=True)
        return (Run.single(t, Mixture(*cloud)) for t, cloud in enumerate(clouds))
    start = before() if filtered.end is None else filtered.start
    return smc.replay(method, system, start, stage)  # the seed brings the particles back


def skews(
    method: Method,
    system: System,
    filtered: Filtered,
    before: Callable[[], System | None],
    stage: str,
    weights: Array | None,
) -> list[Skews]:
    """Like `runs`, for `Filtered.skews`."""
    if system.rows.effects or not is_corrected(method):
        return [Skews.none(system.k_states)] * (1 if weights is None else len(weights))
    with collecting():  # the first run has given them
        find = filtered.skews or run(method, system, before(), False, False).skews
        assert find is not None
        return find(stage, weights)


def is_corrected(method: Method) -> bool:
    """Whether the filter corrects EP's normal laws where they are skewed."""
    return bool(method.options.get("correction"))


def is_adaptive(method: Method) -> bool:
    """Whether the filter stands for full EP, rather than for a scheme that the user chose."""
    return method.name == "ep" and method.options["lag"] is None


def needs_settling(method: Method, nobs: int, system: System) -> bool:
    """Whether a forecast after so many rows should let EP converge before it starts."""
    is_full_ep = system.nobs <= system.nperiods and ep_filter.converges_throughout(nobs, system)
    return is_adaptive(method) and not is_full_ep


def settled_state(filtered: Filtered) -> Mixture:
    """Return the EP filter's last state, with its latest sites brought to convergence."""
    return ep_filter.settled_state(filtered.end.engine, _SITES_TO_SETTLE)


def distribution(system: System, t: int, stage: str) -> SUN:
    """Return the exact "filtered" or "predicted" law of period t's state."""
    if system.rows.effects:
        sizes.require_few_effects(system, "The exact distribution")
        return distribution(Unfolding(system).system, t, stage).marginal(slice(system.k_states))
    dynamics = system.dynamics
    if t == system.nperiods:  # the step out of it is not used
        system = replace(system, dynamics=replace(dynamics, step=np.pad(dynamics.step, (0, 1))))
    head = system.take(system.rows.within(0, t + (stage == "filtered")), 0, t + 1)
    law = sun_recursions.SUNRecursion.through(without_points(head)).distribution()
    law._sampler = partial(exact_sampler.draw_last, head)
    return law


def draw_exactly(system: System, t: int, nsim: int, rng: Seed, budget: float) -> Array:
    """Return draws of period t's state given the rows up to it."""
    head = Unfolding(system).system.between(0, t + 1)
    return exact_sampler.draw_last(head, nsim, rng, budget, None)[:, : system.k_states]
