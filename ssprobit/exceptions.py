"""Named errors and warnings."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from statsmodels.tools import sm_exceptions

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_collector: ContextVar[list[Warning] | None] = ContextVar("collector", default=None)


class DataError(ValueError):
    """The outcomes, the regressors or their labels cannot be used as given."""


class SpecificationError(ValueError):
    """The system matrices or the initialisation do not define a probit model."""


class BudgetError(RuntimeError):
    """The request needs more time than its budget, or more memory than the machine has."""


class SSProbitWarning(UserWarning):
    """Base class of every warning that ssprobit gives."""


class ConvergenceWarning(SSProbitWarning, sm_exceptions.ConvergenceWarning):
    """An iteration, an optimiser or a Markov chain stopped short of convergence."""


class BoundaryWarning(SSProbitWarning, sm_exceptions.EstimationWarning):
    """An estimate lies on the edge of its range, as a variance at zero does."""


class FlatLikelihoodWarning(SSProbitWarning, sm_exceptions.HessianInversionWarning):
    """The likelihood is flat or still rising in some parameters."""


class CollapseWarning(SSProbitWarning, sm_exceptions.PrecisionWarning):
    """A weighted sample rests on so few draws that its estimates are unreliable."""


class SpecificationWarning(SSProbitWarning, sm_exceptions.SpecificationWarning):
    """The model is valid, but probably not the one that was meant."""


class ApproximationWarning(SSProbitWarning, sm_exceptions.PrecisionWarning):
    """An approximation converged, but is far enough from the exact answer to mislead."""


class BacktestWarning(SSProbitWarning):
    """Some refits or forecasts of a backtest failed."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    if (collected := _collector.get()) is not None:
        collected.append(category(message))
        return
    warnings.warn(message, category, stacklevel=outside_caller()[1])


def outside_caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside this package, and its stack level from the caller."""
    inside = _PACKAGE_FOLDER, contextlib.__file__, functools.__file__
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    return frame, level


@contextmanager
def without(*categories: type[Warning]) -> Iterator[None]:
    """Drop some kinds of warning, and pass the others on."""
    with collecting() as collected:
        yield
    for each in collected:
        if not isinstance(each, categories):
            warn(str(each), type(each))


@contextmanager
def collecting() -> Iterator[list[Warning]]:
    """Gather this thread's warnings instead of giving them, which `catch_warnings` cannot do."""
    collected: list[Warning] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)
