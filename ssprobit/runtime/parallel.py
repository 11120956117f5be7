"""Work on a thread pool. Even random work gives the same result on any number of threads."""

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from typing import Any, TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from ssprobit.runtime import interrupts, kernels, notices
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Seed

Result = TypeVar("Result")

_BAR_DELAY = 2.0  # seconds. A bar for quicker work would only flicker.


def fixed_seed(rng: Seed) -> int:
    """Return an integer from which a computation can be repeated: `rng`, or a draw from it."""
    if isinstance(rng, int | np.integer) and rng >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}."
        ) from None


def streams(rng: Seed, count: int) -> list[np.random.Generator]:
    """Return independent generators, of the kind that NumPy runs fastest."""
    seeds = np.random.SeedSequence(fixed_seed(rng)).spawn(count)
    return [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]


def stream(rng: Seed) -> np.random.Generator:
    """Return one generator that is ours to advance."""
    return streams(rng, 1)[0]


def resumed(state: Any) -> np.random.Generator:
    """Return a generator that goes on from the state of a `stream`."""
    generator = np.random.Generator(np.random.SFC64(0))
    generator.bit_generator.state = state
    return generator


def thread_count() -> int:
    """Return SSPROBIT_NUM_THREADS, or a worker's share of the cores, or else all of them."""
    setting = os.environ.get("SSPROBIT_NUM_THREADS")
    if setting:
        return check_count("SSPROBIT_NUM_THREADS", int(setting) if setting.isdigit() else setting)
    if _is_worker():  # joblib and Dask tell a process its share by this name, and a thread nothing
        share = os.environ.get("OMP_NUM_THREADS", "")
        return max(int(share), 1) if share.isdigit() and _is_own_process() else 1
    return joblib.cpu_count()


def _is_worker() -> bool:
    """Whether joblib or Dask is running this thread's task."""
    if hasattr(getattr(sys.modules.get("distributed.worker"), "thread_state", None), "key"):
        return True
    return bool(joblib.parallel.get_active_backend()[0].nesting_level)


def _is_own_process() -> bool:
    return threading.current_thread() is threading.main_thread()


class _Bar(tqdm):
    """Even a hidden tqdm would leave a thread and a semaphore in the user's process."""

    monitor_interval, _lock = 0, threading.RLock()


def progress_bar(total: int | None, description: str, progress: bool | None) -> Any:
    """Return a tqdm bar. With `progress=None` it shows only for slow work that a person watches."""
    if progress:
        return _Bar(total=total, desc=description)
    is_shown = progress is None and notices.is_watched()
    return _Bar(total=total, desc=description, delay=_BAR_DELAY, leave=False, disable=not is_shown)


def chunks(total: int, size: int) -> list[slice]:
    """Cut `range(total)` into slices of at most `size`."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def map_chunks(
    work: Callable[[slice, np.random.Generator], Result],
    parts: Sequence[slice],
    rng: Seed,
    progress: bool | None = False,
    description: str = "",
) -> list[Result]:
    """Run `work` on each part with a generator of its own, and return the results in order."""
    results, outcomes = [], in_threads(work, parts, streams(rng, len(parts)))
    with closing(outcomes), progress_bar(parts[-1].stop, description, progress) as bar:
        for part, result in zip(parts, outcomes, strict=True):
            results.append(result)
            bar.update(part.stop - part.start)
    return results


def over(work: Callable[[Any], Result], batches: Sequence[Any]) -> Iterator[Result]:
    """Like `in_threads`, for work so short that a single batch is not worth a thread."""
    return in_threads(work, batches) if len(batches) > 1 else map(work, batches)


def in_threads(
    work: Callable[..., Result], *arguments: Sequence[Any]
) -> Generator[Result, None, None]:
    """Like `map`, on a pool whose threads stop when nobody waits for them any more."""
    count, abandoned = len(arguments[0]), threading.Event()
    with kernels.repeating(count):
        context = copy_context()
    context.run(interrupts.abandoned.set, abandoned)

    def in_context(*each: Any) -> Result:
        return context.copy().run(work, *each)

    pool = ThreadPoolExecutor(min(thread_count(), count))
    try:
        yield from pool.map(in_context, *arguments)
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
