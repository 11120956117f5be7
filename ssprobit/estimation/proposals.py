"""Mixtures of Student's t distributions, fitted to a weighted sample."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ssprobit.distributions import normal_scores
from ssprobit.runtime.types import Array

_EM_STEPS = 15


class Student(NamedTuple):
    mean: Array
    root: Array  # lower triangular
    freedom: float  # infinite for a normal

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws that are spread more evenly than independent ones."""
        from scipy.stats import qmc

        uniforms = qmc.Halton(len(self.mean) + 1, seed=rng).random(count).clip(1e-12, 1 - 1e-12)
        shocks = normal_scores.of_level(uniforms[:, :-1]) @ self.root.T
        if np.isfinite(self.freedom):
            shocks *= np.sqrt(self.freedom / special.chdtri(self.freedom, uniforms[:, -1:]))
        return self.mean + shocks

    def log_density(self, points: Array) -> Array:
        size, freedom = len(self.mean), self.freedom
        squares = (linalg.solve_triangular(self.root, (points - self.mean).T, lower=True) ** 2).sum(
            0
        )
        volume = np.log(self.root.diagonal()).sum() + size / 2 * np.log(np.pi)
        if not np.isfinite(freedom):
            return -squares / 2 - volume - size / 2 * np.log(2)
        constant = special.gammaln((freedom + size) / 2) - special.gammaln(freedom / 2)
        return (
            constant
            - volume
            - size / 2 * np.log(freedom)
            - (freedom + size) / 2 * np.log1p(squares / freedom)
        )


def student(mean: Array, cov: Array) -> Student:
    """Return one whose tails are as heavy as the dimension can afford."""
    return Student(mean, np.linalg.cholesky(cov), 10.0 + 2 * len(mean))


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def fitted(
    points: Array, log_weights: Array, guess: Student, rng: np.random.Generator
) -> list[tuple[float, Student]]:
    """Return the shares and components of a mixture. A thin sample leans on the `guess`."""
    size = points.shape[1]
    for power in 0.7 ** np.arange(40):  # flatten weights that rest on too few points
        weights = special.softmax(power * log_weights)
        if (ess := effective_size(weights)) >= 15 + size:
            break
    doubt, usual = size**2 / 3, guess.root @ guess.root.T
    mean = (ess * weights @ points + size * guess.mean) / (ess + size)
    whole = (ess * _cov(points, weights, mean) + doubt * usual) / (ess + doubt)
    count = int(np.clip(ess / (10 * size + size**2), 1, 6))
    if count == 1:
        return [(1.0, student(mean, whole))]
    centres = points[rng.choice(len(points), count, replace=False, p=weights)]
    mixture = [(1 / count, student(centre, whole)) for centre in centres]
    for _ in range(_EM_STEPS):
        logs = np.array([np.log(share) + each.log_density(points) for share, each in mixture])
        parts, mixture = special.softmax(logs, axis=0) * weights, []
        for part in parts[parts.sum(axis=1) > 0.02]:
            share, centre = part.sum(), part @ points / part.sum()
            cov = (ess * _cov(points, part, centre) + size * whole) / (ess * share + size)
            mixture.append((share, student(centre, cov)))
    return mixture


def _cov(points: Array, weights: Array, mean: Array) -> Array:
    return ((points - mean).T * weights) @ (points - mean)
