"""How the states err, as effects need it: with the parameters, and given them."""

import numpy as np

from ssprobit.results.inference import Inference
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array


class StateErrors:
    """Under a sandwich, the static states have its covariance, and the others follow them."""

    def __init__(self, inference: Inference) -> None:
        errors = inference.errors
        self.slopes = {j: errors.state_slope(j) for j in errors.uncertain}
        self._static = static = errors.static if errors.is_sandwich else errors.static[:0]
        if not len(static):
            return
        last, free = inference.smoothed.last, errors.uncertain
        cross, own = errors.of_static_states(inference.static_moments[1])
        whiten = covariance.inverse_root(errors.cov[np.ix_(free, free)] if free else np.eye(0))
        shared = whiten @ cross[free]
        plain = covariance.inverse_root(last.cov[np.ix_(static, static)])
        self._mean = last.means[0, static]
        self._stretch = covariance.root(own - shared.T @ shared) @ plain - np.eye(len(static))
        self._follow = np.eye(len(last.cov))[None][..., static]
        if len(static) < len(last.cov):
            self._follow = inference.moment("smoothed", True)[..., static] @ plain.T @ plain
            self._follow[:, static] = np.eye(len(static))
        for j, wanted in zip(free, whiten.T @ shared, strict=True):
            self.slopes[j] = self.slopes[j] + self._follow @ (wanted - self.slopes[j][-1, static])

    def rescaled(self, draws: Array) -> Array:
        """Give a smoother's draws (count, periods, p) that covariance, given the parameters."""
        if not len(self._static):
            return draws
        moves = (draws[:, -1, self._static] - self._mean) @ self._stretch.T
        return draws + np.einsum("tps,ds->dtp", self._follow, moves)
