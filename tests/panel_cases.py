"""Simulated panels, and references for them that share no code with the package."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special, stats

from ssprobit.inference.panel import unit_correction
from ssprobit.inference.panel.sizes import Size


def panel(seed=0, units=12, periods=6, sd=0.8, keep=0.85, lag=0.0):
    """Return an unbalanced panel with gaps, in shuffled rows, whose regressor is far from zero."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(periods, units))
    signal = 0.6 * x + sd * rng.normal(size=units) + 0.3 * rng.normal(size=(periods, 1))
    z = signal + rng.normal(size=x.shape)
    for t in range(1, periods):
        z[t] += lag * ((z[t - 1] > 0) - 0.5)
    year, firm = np.indices(x.shape).reshape(2, -1)
    frame = pd.DataFrame(
        {
            "y": 1.0 * (z.ravel() > 0),
            "z": z.ravel(),
            "grade": np.digitize(z.ravel(), [0, 0.8]),
            "events": rng.binomial(9, special.ndtr(signal.ravel())),
            "x": x.ravel(),
            "size": 50 + 10 * x.ravel(),
            "w": rng.choice([0.0, 0.5, 1.0, 2.0], x.size),
            "year": 2000 + year,
            "firm": [f"f{k:02d}" for k in firm],
            "sector": firm % 3,
            "bank": rng.integers(4, size=x.size),
        }
    )
    return frame.sample(frac=keep, random_state=seed).reset_index(drop=True)


@contextmanager
def solved_by(way):
    """Force the Gaussian solve to go by "unit" or by "period".

    "plain unit" leaves out the quadrature with which the solve by unit improves on EP.
    """
    is_exact = (lambda point: False) if way == "plain unit" else unit_correction.is_exact
    with (
        mock.patch.object(Size, "prefers_units", way != "period"),
        mock.patch.object(unit_correction, "is_exact", is_exact),
    ):
        yield


def by_quadrature(y, offset, unit, sd):
    """Like `on_a_grid`, for binary outcomes."""
    signs = 2 * np.asarray(y)[:, None] - 1
    return on_a_grid(lambda signals: special.log_ndtr(signs * signals), offset, unit, sd)


def on_a_grid(log_density, offset, unit, sd):
    """Return the log-likelihood of random intercepts, and each one's mean and deviation."""
    grid = np.linspace(-7 * sd, 7 * sd, 1201)
    logs = log_density(np.asarray(offset)[:, None] + grid)
    table = pd.DataFrame(logs).groupby(np.asarray(unit)).sum().to_numpy()
    table = table + np.log(special.softmax(-0.5 * (grid / sd) ** 2))
    weights = special.softmax(table, axis=1)
    mean = weights @ grid
    return special.logsumexp(table, axis=1).sum(), mean, np.sqrt(weights @ grid**2 - mean**2)


def with_a_slope(y, offset, slope, unit, root):
    """Return the log-likelihood of a random intercept and a small random slope, by quadrature.

    Their covariance is ``root @ root.T``, for a lower triangular root, and may be singular.
    """
    (first, mass), (second, other) = (np.polynomial.hermite_e.hermegauss(k) for k in (40, 7))
    effects = root @ [first.repeat(len(second)), np.tile(second, len(first))]
    signals = np.asarray(offset)[:, None] + effects[0] + np.outer(slope, effects[1])
    logs = special.log_ndtr((2 * np.asarray(y)[:, None] - 1) * signals)
    table = pd.DataFrame(logs).groupby(np.asarray(unit)).sum().to_numpy()
    return special.logsumexp(table, axis=1, b=np.outer(mass, other).ravel() / (2 * np.pi)).sum()


def by_grid_filter(frame, offset, variance, persistence):
    """Return the log-likelihood of a stationary AR(1) for each firm, over gaps of any length."""
    sd = (variance / (1 - persistence**2)) ** 0.5
    grid, total = np.linspace(-6 * sd, 6 * sd, 301), 0.0
    for _, rows in frame.assign(offset=offset).sort_values("year").groupby("firm"):
        mass, last = special.softmax(-0.5 * (grid / sd) ** 2), None
        for y, shift, year in rows[["y", "offset", "year"]].to_numpy():
            if last is not None:
                kept = persistence ** (year - last)
                moves = -0.5 * (grid - kept * grid[:, None]) ** 2 / (sd**2 * (1 - kept**2))
                mass = mass @ special.softmax(moves, axis=1)
            mass, last = mass * special.ndtr((2 * y - 1) * (shift + grid)), year
            total, mass = total + np.log(mass.sum()), mass / mass.sum()
    return total


def gaussian(values, cov, of_others):
    """Return the log density of centred values, and the mean of others with some covariances."""
    return stats.multivariate_normal(cov=cov).logpdf(values), of_others @ np.linalg.solve(
        cov, values
    )
