"""A latent variable for each trial, for the engines that draw or factorise them."""

from dataclasses import replace

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.system import System
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_GOLDEN = (5**0.5 - 1) / 2


def single_trials(system: System, order: str) -> tuple[Observations, Array]:
    """Return an observation for each trial, and marks on those that begin a row or a trial.

    All failures and then all successes would ruin a particle filter, so a period's outcomes are
    spread evenly. With the `order` "even" they are, in a way that no parameter changes. With
    "canonical" the order of the rows has no say either, and with "rows" it is kept.
    """
    observations, period = system.observations, system.rows.period
    observations.require_probit()
    if observations.are_single:  # the series of a row stay side by side
        begins = np.diff(observations.row, prepend=-1) != 0
    else:
        observations = _repeated(observations, system.k_states)
        begins = np.ones(len(observations), dtype=bool)
    leaders = observations.take(begins)
    periods = period[leaders.row]
    if order == "rows" or np.diff(periods).all():
        return observations, begins

    keys = [leaders.lower, periods]
    if order == "canonical":
        keys = [*_signal_keys(system, leaders), *keys]
    rank = np.empty(len(periods))
    rank[np.lexsort(keys)] = np.arange(len(periods)) - np.searchsorted(periods, periods)
    place = ((rank + 0.5) * _GOLDEN % 1)[begins.cumsum() - 1]
    spread = np.lexsort((place, period[observations.row]))
    return observations.take(spread), begins[spread]


def require_whole(observations: Observations) -> None:
    if (observations.weight % 1).any():
        raise SpecificationError(
            "weights that are not whole numbers need EP. The exact, MCMC, particle, simulated "
            'and variational methods treat outcomes one by one. Use "ep", or round the weights.'
        )


def _repeated(observations: Observations, k_states: int) -> Observations:
    require_whole(observations)
    total = observations.weight.sum()
    check_memory(
        total * (8.0 * k_states + 40),
        f"Treating {total:,.0f} outcomes singly",
        'Use the default, "ep", whose cost does not depend on the trials.',
    )
    copies = np.arange(len(observations)).repeat(observations.weight.astype(np.intp))
    return replace(observations.take(copies), weight=np.ones(len(copies)))


def _signal_keys(system: System, observations: Observations) -> list[Array]:
    rows, where = system.rows, (observations.row, observations.series)
    digest = rows.dense_design @ (1 + np.arange(system.k_states) * _GOLDEN)
    return [stacks.repeated(each, system.nobs)[where] for each in (digest, rows.intercept)]
