"""The covariance of the estimates."""

from typing import NamedTuple

import numpy as np
from statsmodels.tools.numdiff import approx_hess3

from ssprobit.estimation import sandwich
from ssprobit.estimation.curvature import Quadratic
from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.runtime import covariance
from ssprobit.runtime.options import check_choice
from ssprobit.runtime.types import Array

COV_TYPES = ("approx", "oim", "opg", *sandwich.TYPES, "none")
# Below these, differences cannot tell the information from none: over one of the optimiser's
# coordinates, and as an eigenvalue of its correlations.
_LEAST_CURVATURE, _LEAST_EIGENVALUE = 1e-5, 1e-6
_NARROW = 1e-4  # such an eigenvalue, below which a valley is measured by the likelihood itself


class Uncertainty(NamedTuple):
    cov: Array  # NaN for parameters that are not free, or that are flat
    flat: list[int]
    shortfall: float  # the log-likelihood that one more Newton step would gain
    step: Array  # that step


def uncertainty(objective: Objective, quadratic: Quadratic, cov_type: str) -> Uncertainty:
    """Invert the observed information of the free parameters, as far as it is definite.

    A sandwich is made of this later, since it needs the states.
    """
    params, free, score, hessian = quadratic[:4]
    cov, step, information = np.full((len(params),) * 2, np.nan), np.zeros(len(params)), -hessian
    if not free:
        return Uncertainty(cov, [], 0.0, step)
    scale = objective.steps(params, HESSIAN_STEP)[free] / HESSIAN_STEP
    curved = np.flatnonzero(information.diagonal() * scale**2 > _LEAST_CURVATURE)
    kept = _identified(information, curved)
    inverse = _across_valley(objective, params, free, information)
    identified = [free[k] for k in kept] if inverse is None else free
    inverse = _marginal(information, curved, kept) if inverse is None else inverse
    score = score[np.isin(free, identified)]
    step[identified] = inverse @ score
    shortfall = float(score @ step[identified]) / 2
    if identified and cov_type == "opg":
        scores = objective.score_by_row(params, identified)
        inverse = _inverse(scores.T @ scores)
    cov[np.ix_(identified, identified)] = inverse
    return Uncertainty(cov, [j for j in free if j not in identified], shortfall, step)


def newton_step(objective: Objective, quadratic: Quadratic) -> tuple[Array, float]:
    """Return the step and its predicted gain, which is infinite where none can be taken."""
    found = uncertainty(objective, quadratic, "approx")
    return found.step, np.inf if found.flat else found.shortfall


def _identified(information: Array, kept: Array) -> list[int]:
    """Drop the parameters of each direction without curvature until none is left."""
    while len(kept):
        values, vectors = np.linalg.eigh(covariance.correlation(information[np.ix_(kept, kept)])[0])
        if values[0] > _LEAST_EIGENVALUE:
            break
        weights = np.abs(vectors[:, 0])
        kept = kept[weights < 0.1 * weights.max()]
    return kept.tolist()


def _marginal(information: Array, curved: Array, kept: list[int]) -> Array:
    """Return the covariance of those that are `kept`.

    Collinear ones are unknown, and not fixed, so the combinations that the data show still count.
    """
    unit_free, scale = covariance.correlation(information[np.ix_(curved, curved)])
    if len(kept) == len(curved) or np.linalg.eigvalsh(unit_free)[0] < -_NARROW:
        return _inverse(information[np.ix_(kept, kept)])
    values, vectors = np.linalg.eigh(unit_free)
    axes = (vectors / scale[:, None])[np.isin(curved, kept)][:, values > _LEAST_EIGENVALUE]
    return axes / values[values > _LEAST_EIGENVALUE] @ axes.T


def _across_valley(
    objective: Objective, params: Array, free: list[int], information: Array
) -> Array | None:
    """Return the inverse information of nearly collinear parameters, if they are identified.

    Differences along the axes lose a narrow valley's curvature. Those along the valley keep it.
    """
    unit_free, scale = covariance.correlation(information)
    if not np.isfinite(unit_free).all() or (information.diagonal() <= 0).any():
        return None
    values, vectors = np.linalg.eigh(unit_free)
    if abs(values[0]) > _NARROW:
        return None
    axes = np.zeros((len(params), len(free)))
    axes[free] = vectors / scale[:, None] / np.sqrt(np.maximum(np.abs(values), 1e-12))
    curvature = -approx_hess3(
        np.zeros(len(free)), lambda x: objective.value(params + axes @ x), 0.05
    )
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] < 1e-4:
        return None
    return axes[free] @ np.linalg.inv(curvature) @ axes[free].T


def _inverse(matrix: Array) -> Array:
    unit_free, scale = covariance.correlation(matrix)
    return np.linalg.inv(unit_free) / np.outer(scale, scale)


def checked_type(cov_type: str) -> str:
    """statsmodels' discrete models call the default "nonrobust"."""
    return "approx" if cov_type == "nonrobust" else check_choice("cov_type", cov_type, COV_TYPES)
