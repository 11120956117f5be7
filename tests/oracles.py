"""References that share no code with the package: dense formulas, quadrature and rejection."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats


def slice_at(matrix, t):
    return matrix[..., t if matrix.shape[-1] > 1 else 0]


def hazard(x):
    return np.exp(stats.norm.logpdf(x) - special.log_ndtr(x))


@dataclass
class Dense:
    """The stacked states θ ~ N(xi, Omega), and z = offset + X θ + N(0, H) for every entry."""

    y: np.ndarray
    xi: np.ndarray
    Omega: np.ndarray
    X: np.ndarray
    offset: np.ndarray
    H: np.ndarray

    @classmethod
    def of(cls, model):
        ssm, n, p = model.ssm, model.nobs, model.k_states
        mean, _, cov = model.initialization(model=ssm)
        reach, shifts, noises = np.eye(n * p), [mean], [cov]
        for t in range(n - 1):
            reach[(t + 1) * p : (t + 2) * p, t * p : (t + 1) * p] = -slice_at(ssm.transition, t)
            selection = slice_at(ssm.selection, t)
            shifts.append(slice_at(ssm.state_intercept, t))
            noises.append(selection @ slice_at(ssm.state_cov, t) @ selection.T)
        reach = np.linalg.inv(reach)
        return cls(
            model.endog.copy(),
            reach @ np.concatenate(shifts),
            reach @ linalg.block_diag(*noises) @ reach.T,
            linalg.block_diag(*(slice_at(ssm.design, t) for t in range(n))),
            np.concatenate([slice_at(ssm.obs_intercept, t) for t in range(n)]),
            linalg.block_diag(*(slice_at(ssm.obs_cov, t) for t in range(n))),
        )

    def with_outcomes(self, y):
        return Dense(np.reshape(y, self.y.shape), self.xi, self.Omega, self.X, self.offset, self.H)

    def up_to(self, count):
        y = self.y.copy()
        y[count:] = np.nan
        return self.with_outcomes(y)

    def signed(self):
        """Return the mean and covariance of the observed sign * z, its design and its noise."""
        seen = ~np.isnan(self.y.ravel())
        sign = 2 * self.y.ravel()[seen] - 1
        design = sign[:, None] * self.X[seen]
        noise = np.outer(sign, sign) * self.H[np.ix_(seen, seen)]
        mean = sign * self.offset[seen] + design @ self.xi
        return mean, design @ self.Omega @ design.T + noise, design, noise

    def probability(self):
        mean, cov, _, _ = self.signed()
        return orthant(mean, cov)

    def states_given(self, latent_mean, latent_cov, jointly=False):
        """Return each row's state moments, given those of the signed latent variables."""
        mean, cov, design, _ = self.signed()
        gain = np.linalg.solve(cov, design @ self.Omega).T
        full = self.Omega - gain @ (cov - latent_cov) @ gain.T
        n = len(self.y)
        blocks = full.reshape(n, -1, n, len(self.xi) // n)[range(n), :, range(n)]
        return (self.xi + gain @ (latent_mean - mean)).reshape(n, -1), full if jointly else blocks

    def variational(self, method):
        """Run the paper's coordinate ascent, and return means, covariances and the ELBO."""
        mean, cov, _, noise = self.signed()
        precision = np.linalg.inv(cov)
        inner = precision if method == "pfm" else np.linalg.inv(noise)
        sd, expected, location = inner.diagonal() ** -0.5, np.ones(len(mean)), np.zeros(len(mean))
        for _ in range(100_000):
            before = expected.copy()
            for i in range(len(mean)):
                location[i] = expected[i] / sd[i] - sd[i] * precision[i] @ (expected - mean)
                expected[i] = sd[i] * (location[i] + hazard(location[i]))
            if np.abs(expected - before).max() < 1e-11:
                break
        tail = hazard(location)
        variance = sd**2 * (1 - tail * (location + tail))
        entropy = np.log(sd * np.sqrt(2 * np.pi * np.e)) + special.log_ndtr(location)
        entropy -= location * tail / 2
        elbo = stats.multivariate_normal(mean, cov).logpdf(expected) + entropy.sum()
        elbo -= (variance / sd**2).sum() / 2
        return *self.states_given(expected, np.diag(variance * (method == "pfm"))), elbo

    def expectation_propagation(self, jointly=False):
        """Run dense EP on the latent variables, and return means, covariances and the llf."""
        mean, cov, _, _ = self.signed()
        prior = np.linalg.inv(cov)
        tau, nu, terms = np.zeros((3, len(mean)))
        for _ in range(300):
            before = nu.copy()
            for i in range(len(mean)):
                V = np.linalg.inv(prior + np.diag(tau))
                m = V @ (prior @ mean + nu)
                v = 1 / (1 / V[i, i] - tau[i])
                c = v * (m[i] / V[i, i] - nu[i])
                x = c / np.sqrt(v)
                tilted_mean = c + np.sqrt(v) * hazard(x)
                tilted = v * (1 - hazard(x) * (x + hazard(x)))
                tau[i], nu[i] = 1 / tilted - 1 / v, tilted_mean / tilted - c / v
                terms[i] = special.log_ndtr(x) + stats.norm.logpdf(0, tilted_mean, np.sqrt(tilted))
                terms[i] -= stats.norm.logpdf(0, c, np.sqrt(v))
            if np.abs(nu - before).max() < 1e-11:
                break
        at_zero = [stats.multivariate_normal(*each).logpdf(0 * m) for each in ((mean, cov), (m, V))]
        return *self.states_given(m, V, jointly), terms.sum() + at_zero[0] - at_zero[1]

    def rejection(self, count, seed=0):
        """Simulate the model, and keep the paths (draws, n, p) that reproduce the outcomes."""
        rng = np.random.default_rng(seed)
        mean, _, design, noise = self.signed()
        states = rng.multivariate_normal(0 * self.xi, self.Omega, count, method="eigh")
        latent = mean + states @ design.T + rng.multivariate_normal(0 * mean, noise, count)
        kept = self.xi + states[(latent > 0).all(axis=1)]
        return kept.reshape(len(kept), len(self.y), -1)


def leading_error(prior, sign):
    """(1/6) Σ κ κ c³ over pairs, by parallel EP on signals with this covariance and no mean."""
    tau, nu = np.zeros((2, len(sign)))
    for _ in range(100):
        root = np.sqrt(tau)
        factor = linalg.cholesky(np.eye(len(sign)) + prior * np.outer(root, root), lower=True)
        half = linalg.solve_triangular(factor, root[:, None] * prior, lower=True)
        marginal = prior.diagonal() - (half**2).sum(axis=0)
        v = 1 / (1 / marginal - tau)
        m = v * ((prior @ nu - half.T @ (half @ nu)) / marginal - nu)
        x = sign * m / np.sqrt(1 + v)
        h = hazard(x)
        tilted = v - v**2 * h * (x + h) / (1 + v)
        if np.abs(tilted / marginal - 1).max() < 1e-4:
            break
        tau += 0.8 * (np.maximum(1 / tilted - 1 / v, 0) - tau)
        nu += 0.8 * ((m + sign * v * h / np.sqrt(1 + v)) / tilted - m / v - nu)
    kappa = sign * (v / marginal / np.sqrt(1 + v)) ** 3 * h * ((x + h) * (x + 2 * h) - 1)
    return kappa @ np.triu(prior - half.T @ half, 1) ** 3 @ kappa / 6


def orthant(mean, cov):
    """P(N(mean, cov) > 0), by SciPy."""
    if len(mean) == 0:
        return 1.0
    return stats.multivariate_normal(cov=cov, seed=0).cdf(mean)


@dataclass
class Quadrature:
    """Exact answers for one state, from a grid."""

    grid: np.ndarray
    predicted: np.ndarray
    filtered: np.ndarray
    smoothed: np.ndarray
    probability: np.ndarray
    llf: float

    @classmethod
    def of(cls, model, low=-12, high=12, points=801):
        ssm, y, grid = model.ssm, model.endog[:, 0], np.linspace(low, high, points)
        mean, _, cov = model.initialization(model=ssm)
        n, kernels = len(y), {}

        def kernel(t):
            sd = abs(slice_at(ssm.selection, t).item()) * slice_at(ssm.state_cov, t).item() ** 0.5
            key = slice_at(ssm.state_intercept, t).item(), slice_at(ssm.transition, t).item(), sd
            if key not in kernels:
                density = stats.norm.pdf(grid, key[0] + key[1] * grid[:, None], sd)
                kernels[key] = np.where(density > 1e-30, density * (grid[1] - grid[0]), 0.0)
            return kernels[key]

        predicted, filtered, likelihood = np.ones((3, n, points))
        probability, llf = np.empty(n), 0.0
        belief = stats.norm.pdf(grid, mean[0], cov.item() ** 0.5) * (grid[1] - grid[0])
        for t in range(n):
            signal = slice_at(ssm.obs_intercept, t) + slice_at(ssm.design, t).item() * grid
            signal = signal / slice_at(ssm.obs_cov, t).item() ** 0.5
            predicted[t], probability[t] = belief, belief @ special.ndtr(signal)
            if not np.isnan(y[t]):
                likelihood[t] = special.ndtr((2 * y[t] - 1) * signal)
            llf += np.log(belief @ likelihood[t])
            filtered[t] = belief * likelihood[t] / (belief @ likelihood[t])
            belief = filtered[t] @ kernel(t)
        smoothed, message = filtered.copy(), np.ones(points)
        for t in range(n - 2, -1, -1):
            message = kernel(t) @ (message * likelihood[t + 1])
            message /= message.max()
            smoothed[t] *= message / (message @ filtered[t])
        return cls(grid, predicted, filtered, smoothed, probability, llf)

    def moments(self, stage):
        mass = getattr(self, stage)
        mean = mass @ self.grid
        return mean, mass @ self.grid**2 - mean**2


def on_grid(log_likelihood, grid, variance, first_variance, persistence=1.0):
    """Return log p(y) and the predicted, filtered and smoothed masses of one autoregressive state.

    `log_likelihood` has a row for each period and a column for each point of the grid.
    """
    move = stats.norm.pdf(grid, persistence * grid[:, None], max(variance, 1e-12) ** 0.5)
    move = np.where(move > 1e-60, move, 0.0) + 1e-60 * np.eye(len(grid))
    move /= move.sum(axis=1, keepdims=True)
    peaks = log_likelihood.max(axis=1)
    likelihood = np.exp(log_likelihood - peaks[:, None])
    predicted, filtered = [special.softmax(-(grid**2) / first_variance / 2)], []
    llf = peaks.sum()
    for each in likelihood:
        llf += np.log(predicted[-1] @ each)
        filtered.append(predicted[-1] * each / (predicted[-1] @ each))
        predicted.append(filtered[-1] @ move)
    smoothed, message = np.array(filtered), np.ones(len(grid))
    for t in range(len(filtered) - 2, -1, -1):
        message = move @ (message * likelihood[t + 1])
        message /= message.max()
        smoothed[t] *= message / (message @ filtered[t])
    return llf, np.array(predicted), np.array(filtered), smoothed


def grid_moments(mass, grid):
    mean = mass @ grid
    return mean, mass @ grid**2 - mean**2


def log_interval(lower, upper):
    """log P(lower < N(0, 1) < upper), by SciPy's tails."""
    lower, upper = np.where(lower > -upper, (-upper, -lower), (lower, upper))
    top = special.log_ndtr(upper)
    return top + np.log(-np.expm1(special.log_ndtr(lower) - top))
