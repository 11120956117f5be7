"""Whether a subclass estimates the noise of a series of which only the sign or category is seen."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.exceptions import SpecificationError, SpecificationWarning, warn
from ssprobit.runtime import covariance
from ssprobit.runtime.differences import INVALID, replaced
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.model.parametric import Parametric
from ssprobit.specification.parameters.declarations import Role


@contextmanager
def blaming_the_noise(model: Parametric, start: Array, free: list[int]) -> Iterator[None]:
    """Warn of that fault before a search, and name it in any error that the search ends in."""
    names = [model.names[j] for j in _scaling_the_noise(model, start, free)]
    complaint = (
        f"{listed(names)} sets obs_cov of a series that is not seen as a number. Such data show "
        "the signal only relative to the noise, so that variance cannot be estimated beside the "
        "states' own. Leave obs_cov at 1, and drop the parameter."
    )
    if names:
        warn(complaint, SpecificationWarning)
    try:
        yield
    except SpecificationError as error:
        if names:
            raise SpecificationError(complaint) from error
        raise


def _scaling_the_noise(model: Parametric, start: Array, free: list[int]) -> list[int]:
    """Return the parameters that scale every row's noise alike, if another scales the signal."""
    declared = model.parameters(start)
    suspects = [j for j in free if declared[j].role in (Role.NOISE, Role.VARIANCE, Role.OTHER)]
    if len(free) < 2 or all(declared[j].prior and declared[j].transform for j in suspects):
        return []  # a ready-made model's
    steps = Objective(model, "ep", {}).steps(start, HESSIAN_STEP)
    system, found = model.system(start), []
    own = covariance.diagonal(system.rows.noise)
    for j in suspects:
        with suppress(*INVALID):
            moved = model.system(replaced(start, j, start[j] + steps[j])).rows.noise
            change = (covariance.diagonal(moved) / own - 1)[:, ~system.outcomes.measured]
            if (np.ptp(change, axis=0) < 1e-6 * np.abs(change[0])).any():
                found.append(j)
    has_scale = any(declared[j].role is Role.VARIANCE for j in free if j not in found)
    return found if has_scale else []
