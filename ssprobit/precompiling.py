"""Fill the cache of compiled code, by running each method on a tiny sample of each kind."""

import itertools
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

_MANY = 70
# These get variants of their own: one state, two, or more; and few competitors, or many.
_STATES, _COMPETITORS = (1, 2, 3), (4, _MANY)
_OUTCOMES = list(itertools.product((2, 3), (False, True)))  # their levels, and whether weighted
_ROWS, _DRAWS = 72, 32

Job = Callable[[], Any]


def precompile(progress: bool | None = None) -> Path:
    """Compile every method of a probit now, so that no later call waits or runs uncompiled.

    It takes some minutes, once for each version of ssprobit, Python and Numba, and each kind of
    processor. It suits a container image or a cluster, and works whatever ``SSPROBIT_COMPILE``
    says.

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
    kernels.forced_mode.set("always")
    notices.silenced.set(True)
    with collecting():  # such samples are too small to be trusted, which does not matter here
        jobs = [job for model in _models() for job in _jobs(model)]
        jobs += [partial(_panel, *each) for each in itertools.product(_OUTCOMES, _STATES)]
        jobs.append(partial(log_orthant_probability, np.zeros(2), np.eye(2) + 1, rng=0))
        with progress_bar(len(jobs), "Compiling", progress) as bar:
            for job in jobs:
                job()
                bar.update()


def _models() -> Iterator[ProbitMLEModel]:
    rng = np.random.default_rng(0)
    ordered, weighted = rng.integers(3, size=_ROWS), rng.integers(1, 3, size=_ROWS)
    for outcomes, weights in itertools.product((ordered > 0, ordered), (None, weighted)):
        kind = DynamicProbit if outcomes.dtype == bool else OrderedDynamicProbit
        for count in _STATES:
            exog = np.c_[np.ones(_ROWS), rng.normal(size=(_ROWS, count - 1))]
            yield kind(outcomes, exog, weights=weights)
        for count in _COMPETITORS:
            first, second = np.arange(_ROWS) % count, np.arange(1, _ROWS + 1) % count
            categories = None if outcomes.dtype == bool else [0, 1, 2]
            yield PairedComparisonProbit(
                outcomes, first, second, categories=categories, weights=weights
            )


def _panel(outcome: tuple[int, bool], count: int) -> None:
    """Run what a panel needs that is solved by unit, with so many effects for each."""
    rng, (levels, is_weighted), n = np.random.default_rng(0), outcome, 10 * _ROWS
    model = (DynamicProbit if levels == 2 else OrderedDynamicProbit)(
        rng.integers(levels, size=n),
        np.c_[np.ones(n), rng.normal(size=(n, 2))],
        weights=rng.integers(1, 3, size=n) if is_weighted else None,
        unit=np.arange(n) // 3,
        time_varying=[],
        components=[RandomEffects("unit", list(range(1, count)))],  # type: ignore[arg-type]
    )
    model.smooth(model.start_params).simulate(rng=0)


def _jobs(model: ProbitMLEModel) -> Iterator[Job]:
    params = model.start_params

    def smooth(method: str, **options: Any) -> None:
        results = model.smooth(params, method, **options)
        results.predict(information_set="smoothed")
        results.sample_states(_DRAWS, rng=0)

    def filter(method: str, **options: Any) -> None:
        model.filter(params, method, **options).summary()

    yield partial(model.score, params)
    yield partial(smooth, "ep")
    yield partial(filter, "ep")
    if model.k_states >= _MANY:  # a large field is EP's alone
        return
    yield partial(model.loglike, params, "simulated", nsim=_DRAWS, rng=0)
    yield from (partial(smooth, method) for method in ("pfm", "mf"))
    yield from (partial(smooth, method, nsim=_DRAWS, rng=0) for method in ("exact", "mcmc"))
    for method in ("bootstrap", "optimal", "rao_blackwell", "lookahead"):
        yield partial(filter, method, nparticles=_DRAWS, rng=0)
