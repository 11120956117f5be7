"""Models and data that several test files share."""

import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from ssprobit import Component, ProbitMLEModel
from ssprobit.results.inference import Inference

ROOT = Path(__file__).parents[1]
SMOOTHERS = ["ep", "pfm", "mf", "exact", "mcmc"]
PARTICLE_FILTERS = ["bootstrap", "optimal", "rao_blackwell", "lookahead"]
FILTERS = ["ep", "exact", *PARTICLE_FILTERS]


class DriftingCoefficients(ProbitMLEModel):
    start_params = (0.01, 0.01)
    param_names = ("sigma2.const", "sigma2.nikkei")

    def __init__(self, endog, exog):
        super().__init__(endog, exog=exog, k_states=2)
        self["design"] = self.exog.T[None]
        self["transition"] = np.eye(2)
        self["selection"] = np.eye(2)
        self.initialize_presample(np.zeros(2), 3 * np.eye(2))

    def transform_params(self, unconstrained):
        return unconstrained**2

    def untransform_params(self, constrained):
        return constrained**0.5

    def update(self, params, **kwargs):
        params = super().update(params, **kwargs)
        self["state_cov"] = np.diag(params)


class Level(ProbitMLEModel):
    """A random walk without parameters, plus an offset that is a function of the position."""

    def __init__(self, endog, offset=None, variance=0.05):
        super().__init__(endog, k_states=1)
        self["design"] = self["transition"] = self["selection"] = [[1]]
        self["state_cov"] = [[variance]]
        if offset is not None:
            self["obs_intercept"] = offset(np.arange(self.nobs))[None] * 1.0
        self.initialize_known([0.0], [[1.0]])


def reference_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data, and is not beside this checkout")
    return pd.read_csv(path)


def plain_ep():
    """As ``correction=False`` does for the states, but with the likelihood's correction."""
    return mock.patch.object(Inference, "is_corrected", False)


def caught(call):
    """Return what a call returns, and the classes of the warnings that it gives."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        return call(), {each.category for each in seen}


@contextmanager
def allowing(*categories, match=""):
    """Drop warnings of some classes, which a sample may or may not give. Others still fail."""
    with warnings.catch_warnings():
        for category in categories:
            warnings.filterwarnings("ignore", f".*(?:{match})", category)
        yield


def outcomes(signal, seed=0):
    return 1 * (signal + np.random.default_rng(seed).normal(size=len(signal)) > 0)


def reverting(seed, n=300):
    """Return the outcomes of a stationary AR(1), and the generator that drew them."""
    rng, state = np.random.default_rng(seed), np.zeros(n)
    for t in range(1, n):
        state[t] = 0.9 * state[t - 1] + 0.3 * rng.normal()
    return (state + rng.normal(size=n) > 0) * 1, rng


def monthly(n=120):
    """Return a frame of two regressors and an outcome with a wandering level."""
    rng, months = np.random.default_rng(0), pd.period_range("2005-01", periods=n, freq="M")
    data = pd.DataFrame(rng.normal(size=(n, 2)), months, ["x", "w"])
    return data.assign(y=outcomes(np.sin(np.arange(n) / 15) + data["x"], 1))


def seeded(method, size=4000):
    """Return the options that seed a method, if it is random."""
    if method in ("exact", "mcmc"):
        return {"nsim": size, "rng": 0}
    return {"nparticles": size, "rng": 0} if method in PARTICLE_FILTERS else {}


def regression(n, seed=0, variance=0.02, index=None):
    """Simulate a drifting intercept and slope."""
    rng = np.random.default_rng(seed)
    exog = pd.DataFrame({"const": 1.0, "x": rng.normal(size=n)}, index=index)
    states = np.array([0.0, 0.7]) + np.cumsum(rng.normal(0, variance**0.5, (n, 2)), axis=0)
    return ((exog * states).sum(axis=1) + rng.normal(size=n) > 0).astype(int).rename("y"), exog


def random_model(seed, n=6, m=1, p=2, singular=True, correlation=None):
    """Return a model whose seven matrices all vary, with intercepts and missing outcomes."""
    rng = np.random.default_rng(seed)
    y = rng.integers(0, 2, (n, m)).astype(float)
    y[rng.random((n, m)) < 0.2] = np.nan
    y[0, 0] = 1.0
    y[n // 2 : n // 2 + (n > 3) + n // 10] = np.nan
    r = max(p - singular, 1)
    model = ProbitMLEModel(y, k_states=p, k_posdef=r)
    model["design"] = rng.normal(0, 0.8, (m, p, n))
    model["obs_intercept"] = rng.normal(0, 0.4, (m, n))
    model["transition"] = rng.normal(0, 0.3, (p, p, n)) + 0.6 * np.eye(p)[..., None]
    model["state_intercept"] = rng.normal(0, 0.2, (p, n))
    model["selection"] = rng.normal(0, 0.8, (p, r, n))
    roots = rng.normal(0, 0.2, (r, r, n)) + 0.6 * np.eye(r)[..., None]
    model["state_cov"] = np.einsum("ikt,jkt->ijt", roots, roots)
    scale = rng.uniform(0.7, 1.5, (m, n)) * rng.choice([-1, 1], (m, 1))
    unit_free = np.eye(m) if correlation is None else correlation + (1 - correlation) * np.eye(m)
    model["obs_cov"] = unit_free[..., None] * scale[:, None] * scale[None]
    root = rng.normal(0, 0.8, (p, r))
    if singular and p > 1:
        model["transition", 0, :, 1 % n] = 0.0
    model.initialize_known(rng.normal(0, 0.5, p), root @ root.T)
    return model


def one_state(seed, n):
    """Return a random model with enough noise for a grid to resolve."""
    model = random_model(seed, n=n, p=1)
    model["selection"] = [[1.0]]
    model["state_cov"] = model.ssm.state_cov + 0.05
    model.initialize_known([0.3], [[1.5]])
    return model


def assert_within(estimate, truth, error, sigmas=4.5):
    """Assert agreement within so many standard errors."""
    excess = np.abs(np.asarray(estimate) - truth) - sigmas * np.asarray(error)
    assert excess.max() <= 1e-9, f"off by {excess.max():.3g} beyond {sigmas} standard errors"


def assert_draws_match(draws, mean, variance, reference_size=np.inf):
    """Compare independent draws with moments that are exact, or come from another sample."""
    share = (1 / len(draws) + 1 / reference_size) ** 0.5
    squares = (draws - mean) ** 2
    assert_within(draws.mean(axis=0), mean, share * variance**0.5)
    assert_within(squares.mean(axis=0), variance, share * squares.std(axis=0))


def variances(cov):
    """Return (n, p) variances from statsmodels' (p, p, n) covariances."""
    return np.einsum("iit->ti", cov)


class DampedTrend(Component):
    state_names, param_names = ("damped.sum", "damped.slope"), ("sigma2.slope", "damping.slope")
    roles, start_params = {"damping.slope": "persistence"}, (1e-3, 0.8)

    def matrices(self, params):
        return {"transition": [[1, 1], [0, params[1]]], "state_cov": np.diag([0, params[0]])}

    def initial_state(self, params):
        return 0, [0, params[0] / (1 - params[1] ** 2)]


class Loaded(Component):
    """A stationary AR(1) with unit shocks, whose size is a loading."""

    state_names, param_names = ("factor",), ("size", "phi")
    roles = {"size": "loading", "phi": "persistence"}

    def matrices(self, params):
        return {"design": params[0], "transition": params[1], "state_cov": 1}
