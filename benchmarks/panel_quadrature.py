"""Maximum likelihood for a panel probit with one effect for each unit, by quadrature on a grid.

It shares no code with the package, and gives panels.py its true estimates.
"""

import numpy as np
import patsy
from scipy import optimize, special

# In standard deviations of the effect. Halving the step changes no estimate's fourth digit.
GRID = np.linspace(-6, 6, 121)
PRIOR = special.softmax(-0.5 * GRID**2)


def log_likelihood(signs, means, sd, persistence):
    """`signs` (periods, units) are ±1, or 0 for no row. A static effect has no persistence."""
    mass, total = np.tile(PRIOR, (signs.shape[1], 1)), 0.0
    if persistence is not None:
        gaps = GRID - persistence * GRID[:, None]
        moves = special.softmax(-0.5 * gaps**2 / (1 - persistence**2), axis=1)
    for sign, mean in zip(signs[..., None], means[..., None], strict=True):
        mass = mass * np.where(sign == 0, 1.0, special.ndtr(sign * (mean + sd * GRID)))
        chance = mass.sum(axis=1, keepdims=True) + 1e-300
        total += np.log(chance).sum()
        mass = mass / chance if persistence is None else mass / chance @ moves
    return total


def standard_deviation(data, regressors, reverts):
    """Return the effects' estimated one. An AR(1) needs each unit's rows in successive periods."""
    unit, period = data["id"].factorize()[0], data.groupby("id").cumcount().to_numpy()
    columns = np.linalg.qr(patsy.dmatrix(regressors, data))[0] * len(data) ** 0.5
    signs = np.zeros((period.max() + 1, unit.max() + 1))
    signs[period, unit] = 2 * data["y"] - 1

    def loss(point):
        means = np.zeros(signs.shape)
        means[period, unit] = columns @ point[1 + reverts :]
        persistence = np.tanh(point[1]) if reverts else None
        return -log_likelihood(signs, means, np.exp(point[0]), persistence) / len(data)

    start = np.r_[np.ones(1 + reverts), np.zeros(columns.shape[1])]
    return np.exp(optimize.minimize(loss, start, method="BFGS", options={"gtol": 1e-7}).x[0])
