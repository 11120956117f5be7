"""Fill the cache of compiled code, by running each method on a tiny sample of each kind."""

from collections.abc import Callable, Iterator
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ssprobit.distributions.orthant import log_orthant_probability
from ssprobit.exceptions import SpecificationWarning, collecting, warn
from ssprobit.models.base.mlemodel import ProbitMLEModel
from ssprobit.models.dynamic_probit import DynamicProbit
from ssprobit.models.ordered import OrderedDynamicProbit
from ssprobit.models.paired_comparison import PairedComparisonProbit
from ssprobit.runtime import cache, kernels, notices
from ssprobit.runtime.parallel import progress_bar
from ssprobit.specification.components.random_effects import RandomEffects

_MANY = 70  # competitors, whose updates are deferred
_STATES = (1, 2, 3)  # a probit has variants of its own for one state, for two, and for more
_ROWS, _DRAWS = 72, 32

Job = Callable[[], Any]


def precompile(progress: bool | None = None) -> Path:
    """Compile every method now, for every model, so that no later call runs uncompiled.

    It also compiles the faster code for binary probits. Other models get theirs when their running
    time has added up to its cost, unless ``SSPROBIT_COMPILE`` is "general" or "never".

    It takes some minutes, once for each version of ssprobit, Python and Numba, and each kind of
    processor. It suits a container image or a cluster, and works whatever that variable says.

    Parameters
    ----------
    progress : bool, optional
        Whether to show a progress bar. By default only on a terminal or in a notebook.

    Returns
    -------
    Path
        The folder of the compiled code. The variable ``NUMBA_CACHE_DIR`` moves it.

    Warns
    -----
    SpecificationWarning
        If that folder cannot be written, so that only this process gains.
    """
    if not cache.is_writable():
        warn(
            f"{cache.folder()} cannot be written, so the compiled code will last only as long as "
            "this process. Set NUMBA_CACHE_DIR to a writable folder before Python starts.",
            SpecificationWarning,
        )
    copy_context().run(_run, progress)
    return cache.folder()


def _run(progress: bool | None) -> None:
    notices.silenced.set(True)
    with collecting():  # such samples are too small to be trusted, which does not matter here
        jobs = [("general", job) for job in _for_every_model()]
        jobs += [("always", job) for count in _STATES for job in _for_probits(count)]
        with progress_bar(len(jobs), "Compiling", progress) as bar:
            for mode, job in jobs:
                kernels.forced_mode.set(mode)
                job()
                bar.update()


def _for_every_model() -> Iterator[Job]:
    """Some small kernels take plain arrays, and so have a variant for each kind of outcome."""
    rng = np.random.default_rng(0)
    outcomes, weights = rng.integers(3, size=_ROWS), rng.uniform(0.5, 2, _ROWS)
    yield from _for_probits(1)
    yield from _for_probits(2)
    yield from _jobs(OrderedDynamicProbit(outcomes))
    options: list[dict[str, Any]] = [{}, {"weights": weights, "weight_type": "sampling"}]
    for own in options:
        yield from _by_ep(DynamicProbit(outcomes > 0, **own))
        yield from _by_ep(DynamicProbit(outcomes > 0, link="logit", **own))
        yield from _by_ep(DynamicProbit(outcomes, kinds="negative_binomial", **own))
        yield from _by_ep(OrderedDynamicProbit(outcomes, **own))
        yield from _by_ep(OrderedDynamicProbit(outcomes, link="logit", **own))
    sides = np.arange(_ROWS) % _MANY, np.arange(1, _ROWS + 1) % _MANY
    yield from _by_ep(PairedComparisonProbit(outcomes > 0, *sides))
    yield partial(log_orthant_probability, np.zeros(2), np.eye(2) + 1, rng=0)


def _for_probits(states: int) -> Iterator[Job]:
    """Return the jobs of a series with so many states, and of a panel with so many for a unit."""
    rng, n = np.random.default_rng(0), 10 * _ROWS
    outcomes, exog = rng.integers(2, size=n), np.c_[np.ones(n), rng.normal(size=(n, 2))]
    series = DynamicProbit(outcomes[:_ROWS], exog[:_ROWS, :states])
    yield from _jobs(series)
    if states > 1:
        yield lambda: series.smooth(series.start_params).get_margeff().margeff_se
    effects = [RandomEffects("unit", list(range(1, states)))]  # type: ignore[arg-type]
    panel = DynamicProbit(
        outcomes, exog, unit=np.arange(n) // 3, time_varying=[], components=effects
    )
    yield partial(panel.loglike, panel.start_params)
    yield lambda: panel.smooth(panel.start_params).simulate(rng=0)


def _by_ep(model: ProbitMLEModel) -> Iterator[Job]:
    yield partial(model.score, model.start_params)
    yield partial(_smooth, model, "ep")
    yield partial(_filter, model, "ep")


def _jobs(model: ProbitMLEModel) -> Iterator[Job]:
    yield from _by_ep(model)
    yield partial(model.loglike, model.start_params, "simulated", nsim=_DRAWS, rng=0)
    for method in ("pfm", "mf"):
        yield partial(_smooth, model, method)
    for method in ("exact", "mcmc"):
        yield partial(_smooth, model, method, nsim=_DRAWS, rng=0)
    for method in ("bootstrap", "optimal", "rao_blackwell", "lookahead"):
        yield partial(_filter, model, method, nparticles=_DRAWS, rng=0)


def _smooth(model: ProbitMLEModel, method: str, **options: Any) -> None:
    results = model.smooth(model.start_params, method, **options)
    results.predict(information_set="smoothed")
    results.sample_states(_DRAWS, rng=0)


def _filter(model: ProbitMLEModel, method: str, **options: Any) -> None:
    model.filter(model.start_params, method, **options).summary()
