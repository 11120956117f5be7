"""Awkward one-state problems, their answers by quadrature, and whether each method owns up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from cases import caught
from ssprobit import BudgetError, DynamicProbit

KINDS = ("ordinary", "runs", "rare events", "a break", "many trials", "a wide prior")
METHODS = {
    ("smooth", "ep"): {},
    ("smooth", "exact"): {"nsim": 400, "rng": 0, "budget": 3},
    ("smooth", "mcmc"): {"nsim": 1200, "rng": 0},
    ("filter", "ep"): {},
    ("filter", "exact"): {"nsim": 200, "rng": 0, "budget": 1},
    **{
        ("filter", name): {"nparticles": 2000, "rng": 0}
        for name in ("bootstrap", "optimal", "rao_blackwell", "lookahead")
    },
}


@dataclass
class Problem:
    """A random walk, seen through so many events out of so many trials."""

    events: np.ndarray
    trials: int
    variance: float
    prior: float = 3.0

    @classmethod
    def draw(cls, kind, seed):
        rng = np.random.default_rng([KINDS.index(kind), seed])
        n, trials, prior = rng.choice([30, 100, 300]), 1, 3.0
        variance = rng.choice([0.0, 1e-3, 0.02, 0.3])
        signal = rng.normal(0, 0.5) + np.cumsum(rng.normal(0, min(variance, 0.02) ** 0.5, n))
        if kind == "runs":
            signal = 6.0 * (np.cumsum(rng.random(n) < 0.04) % 2) - 3
        elif kind == "rare events":
            signal = np.full(n, rng.uniform(-3, -1.8))
        elif kind == "a break":
            signal = np.where(np.arange(n) < rng.integers(n), -1, 1) * rng.uniform(0.5, 2.5)
        elif kind == "many trials":
            trials, signal = rng.choice([20, 100, 500]), signal[:12] + rng.uniform(-3.5, 0)
        elif kind == "a wide prior":
            prior, signal = rng.choice([30, 300, 3000]), signal + rng.uniform(0, 2)
        return cls(rng.binomial(trials, special.ndtr(signal)), trials, variance, prior)

    def model(self):
        trials = self.trials if self.trials > 1 else None
        return DynamicProbit(self.events, trials=trials, prior_cov=self.prior)

    @cached_property
    def truth(self):
        """The log-likelihood, one-step probabilities, and each stage's means and deviations."""
        n, shock = len(self.events), self.variance**0.5
        step = min(shock / 1.5, 0.6 / self.trials**0.5) if shock else 0.6 / (n * self.trials) ** 0.5
        reach = 6 * (self.prior + n * self.variance) ** 0.5
        grid = np.arange(-reach, reach, step := min(step, 0.15))
        half = int(9 * shock / step)
        kernel = special.softmax(-0.5 * (np.arange(-half, half + 1) * step / (shock or 1)) ** 2)
        logs, chance = special.log_ndtr([-grid, grid]), special.ndtr(grid)

        def seen(t):
            log = [self.trials - self.events[t], self.events[t]] @ logs
            return np.exp(log - log.max()), log.max()

        mass, filtered, probability = (
            special.softmax(-(grid**2) / (self.prior + shock**2) / 2),
            [],
            [],
        )
        llf = (stats.binom.logpmf(self.events, self.trials, 0.5) + self.trials * np.log(2)).sum()
        for t in range(n):
            (likelihood, peak), probability = seen(t), [*probability, mass @ chance]
            llf += peak + np.log(mass @ likelihood)
            filtered.append(mass * likelihood / (mass @ likelihood))
            mass = np.convolve(filtered[-1], kernel, "same")

        def moments(mass):
            mean = mass @ grid / mass.sum()
            return mean, (mass @ (grid - mean) ** 2 / mass.sum()) ** 0.5

        smoothed, message = [], np.ones(len(grid))
        for t in range(n - 1, -1, -1):
            smoothed.append(moments(filtered[t] * message))
            message = np.convolve(message * seen(t)[0], kernel, "same")
            message /= message.max()
        return {
            "llf": llf,
            "probability": np.array(probability),
            "filter": np.transpose([moments(each) for each in filtered]),
            "smooth": np.transpose(smoothed[::-1]),
        }


def verdict(problem, stage, method):
    """Return "right", "rough", "false alarm", "warned", "refused" or "silent"."""
    run = getattr(problem.model(), stage)
    try:
        res, warned = caught(lambda: run([problem.variance], method, **METHODS[stage, method]))
    except BudgetError:
        return "refused"
    (mean, sd), name = problem.truth[stage], "smoothed" if stage == "smooth" else "filtered"
    error = np.abs((getattr(res, f"{name}_state")[0] - mean) / sd).max()
    spread = np.abs(getattr(res, f"{name}_state_cov")[0, 0] ** 0.5 / sd - 1).max()
    gap = abs(res.llf_obs.sum() - problem.truth["llf"]) if stage == "filter" else 0.0
    is_right = error < 0.25 and spread < 0.15 and gap < 0.25
    if warned:
        return "false alarm" if is_right else "warned"
    return "silent" if max(error, spread) > 0.5 else "right" if is_right else "rough"
