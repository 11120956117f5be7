"""The covariance of the estimates."""

from typing import NamedTuple

import numpy as np

from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

COV_TYPES = ("approx", "oim", "opg", "robust", "robust_approx", "robust_oim", "none")
_LEAST_CURVATURE, _LEAST_EIGENVALUE = 1e-5, 1e-6


class Uncertainty(NamedTuple):
    cov: Array  # NaN for parameters that are not free, or that are flat
    flat: list[int]
    shortfall: float  # the log-likelihood that one more Newton step would gain


def uncertainty(objective: Objective, params: Array, free: list[int], cov_type: str) -> Uncertainty:
    """Invert the observed information of the `free` parameters, as far as it is definite."""
    cov = np.full((len(params), len(params)), np.nan)
    if cov_type == "none" or not free:
        return Uncertainty(cov, [], 0.0)
    information = -objective.hessian(params, free)
    kept = _identified(information, objective.steps(params, HESSIAN_STEP)[free] / HESSIAN_STEP)
    identified = [free[k] for k in kept]
    inverse = _inverse(information[np.ix_(kept, kept)])
    score = objective.score(params, identified)
    shortfall = float(score @ inverse @ score) / 2
    if identified and cov_type not in ("approx", "oim"):
        scores = objective.score_by_row(params, identified)
        outer = scores.T @ scores
        inverse = _inverse(outer) if cov_type == "opg" else inverse @ outer @ inverse
    cov[np.ix_(identified, identified)] = inverse
    return Uncertainty(cov, [j for j in free if j not in identified], shortfall)


def _identified(information: Array, scale: Array) -> list[int]:
    """Drop the parameters of each direction without curvature until none is left."""
    kept = np.flatnonzero(information.diagonal() * scale**2 > _LEAST_CURVATURE)
    while len(kept):
        values, vectors = np.linalg.eigh(covariance.correlation(information[np.ix_(kept, kept)])[0])
        if values[0] > _LEAST_EIGENVALUE:
            break
        weights = np.abs(vectors[:, 0])
        kept = kept[weights < 0.1 * weights.max()]
    return kept.tolist()


def _inverse(matrix: Array) -> Array:
    unit_free, scale = covariance.correlation(matrix)
    return np.linalg.inv(unit_free) / np.outer(scale, scale)
