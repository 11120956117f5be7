"""Maxima far from the start, ridges and bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.signal import lfilter
from simulated import drawn

from cases import DriftingCoefficients, Level, allowing, caught, outcomes, regression
from ssprobit import (
    BoundaryWarning,
    DynamicFactorProbit,
    DynamicProbit,
    FlatLikelihoodWarning,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    PairedComparisonProbit,
    UnobservedComponentsProbit,
    backtest,
)

RUNS = np.repeat([0, 1] * 5, [30, 4, 35, 5, 20, 6, 40, 3, 45, 6])


def autoregression(persistence, seed, n=300):
    shocks = (1 - persistence**2) ** 0.5 * np.random.default_rng(seed).normal(size=n)
    return lfilter([1], [1, -persistence], shocks)


class OwnAutoregression(Level):
    param_names, start_params = ("sd", "phi"), (0.1, 0.9)

    def transform_params(self, x):
        return np.array([abs(x[0]), np.tanh(x[1])])

    def untransform_params(self, x):
        return np.array([x[0], np.arctanh(x[1])])

    def update(self, params, **kwargs):
        sd, self["transition", 0, 0] = super().update(params, **kwargs)
        self["state_cov", 0, 0] = sd**2


@pytest.mark.parametrize("persistence", [-0.95, -0.7, 0.6])
@pytest.mark.parametrize("seed", [0, 2])
def test_the_search_is_no_worse_than_the_truth(persistence, seed):
    state, variance = autoregression(persistence, seed), 1 - persistence**2
    y, x = outcomes(state, 100 + seed), np.random.default_rng(9).normal(size=300)
    panel = np.transpose([outcomes(state, 200 + k) for k in range(3)])
    for model, truth in [
        (DynamicProbit(y, dynamics="ar1"), [variance, persistence, 0]),
        (DynamicProbit(outcomes(state * x, 5), x, dynamics="ar1"), [variance, persistence, 0]),
        (UnobservedComponentsProbit(y, autoregressive=1), [variance, persistence]),
        (OwnAutoregression(y), [variance**0.5, persistence]),
        (DynamicFactorProbit(panel), [0, 0, 0, *[variance**0.5] * 3, persistence]),
    ]:
        with allowing(FlatLikelihoodWarning):
            assert model.fit().llf > model.loglike(truth) - 0.01


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_search_is_no_worse_than_one_from_the_truth(seed):
    """A faint state behind many trials, a weak factor, and rare events at uneven times."""
    rng, n = np.random.default_rng(seed), 400
    faint, slow = 0.02 * autoregression(-0.8, seed, n), autoregression(0.95, seed, n)
    counts = rng.binomial(1000, stats.norm.cdf(faint - 1.5))
    panel = 0.3 * slow[:, None] + rng.normal(size=(n, 4)) > 0
    time = np.sort(rng.integers(0, n, n))
    rare = 0.2 * slow[time] + rng.normal(size=n) > 1.5
    for model, truth in [
        (
            UnobservedComponentsProbit(counts, autoregressive=1, exog=np.ones(n), trials=1000),
            [0.02**2 * 0.36, -0.8, -1.5],
        ),
        (DynamicFactorProbit(panel), [0] * 4 + [0.1] * 4 + [0.95]),
        (DynamicProbit(rare, dynamics="ar1", time=3.5 * time), [0.001, 0.98, -1.5]),
    ]:
        with allowing(BoundaryWarning, FlatLikelihoodWarning):
            found, informed = (model.fit(x).llf for x in (None, truth))
        assert found > max(informed - 0.05, model.loglike(truth))


@pytest.mark.slow
def test_a_newton_step_stays_within_the_transforms():
    """Skills that only fade in would take a persistence above 1."""
    for seed in (2, 6):
        rng = np.random.default_rng(seed)
        first, time = rng.integers(0, 4, 600), np.sort(rng.integers(0, 300, 600))
        second = (first + rng.integers(1, 4, 600)) % 4
        wins = (first - second) * (1 + time / 3000) + rng.normal(size=600) > 0
        model = PairedComparisonProbit(wins, first, second, time=time, dynamics="ar1")
        with allowing(BoundaryWarning):
            res = model.fit()
        assert abs(res.params["ar.skill"]) < 1
        assert "sigma2.entry" in str(res.summary())


@pytest.mark.parametrize("seed", range(4))
def test_correlations_at_the_edge_of_the_possible_still_have_a_summary(seed):
    rng = np.random.default_rng(seed)
    noise, exog = rng.normal(size=(30, 2)), np.c_[np.ones(30), rng.normal(size=30)]
    y = np.c_[noise, noise.sum(axis=1)] > 0
    res, warned = caught(MultivariateDynamicProbit(y, exog, time_varying=[]).fit)
    assert warned & {BoundaryWarning, FlatLikelihoodWarning}
    assert "corr.y1.y2" in str(res.summary())


@pytest.mark.slow
def test_cut_points_grow_along_a_ridge_too():
    """A state with little memory can take the noise's place, if the cut points grow with it."""
    for seed in range(6):
        noise = np.random.default_rng(seed).normal(size=300)
        smooth = np.digitize(2 * autoregression(0.9, 50 + seed) + noise, [-1, 1])
        res, warned = caught(OrderedDynamicProbit(smooth, dynamics="ar1").fit)
        assert not warned and np.isfinite(res.bse).all()

        without_noise = np.digitize(autoregression(0.4, seed), [-0.4, 0.4])
        model = OrderedDynamicProbit(without_noise, dynamics="ar1")
        with pytest.warns(FlatLikelihoodWarning, match="sigma2.level.*cut.1/2"):
            res = model.fit()
        far = model.fit_constrained({"sigma2.level": 1e4})
        assert far.llf > res.llf - 0.5 and far.params[-1] > 50


def test_the_error_of_a_very_sharp_parameter():
    y = outcomes(2 * np.sin(np.arange(3000) / 3), 0)
    model = UnobservedComponentsProbit(y, "dconstant", cycle=True)
    res = model.fit([1 / 3])
    step = 0.05 * res.bse
    drop = 2 * res.llf - model.loglike(res.params + step) - model.loglike(res.params - step)
    assert drop == pytest.approx(0.05**2, rel=0.01)


@pytest.mark.parametrize("start", [1e-9, 0.01, 1.0, 1 + 1e-15, 1e3])
@pytest.mark.parametrize(
    "maps", [(np.exp, np.log), (np.square, np.sqrt), (np.abs, np.abs)], ids=["exp", "square", "abs"]
)
def test_the_maximum_depends_on_neither_the_transform_nor_the_start(maps, start):
    class Transformed(Level):
        transform_params, untransform_params = map(staticmethod, maps)
        param_names, start_params = ("variance",), (start,)

        def update(self, params, **kwargs):
            self["state_cov", 0, 0] = super().update(params, **kwargs)[0]

    y = outcomes(np.sin(np.arange(300) / 15), 0)
    model = Transformed(y)
    best = optimize.minimize_scalar(lambda x: -model.loglike([x]), bounds=(1e-3, 1)).x
    assert model.fit().params[0] == pytest.approx(best, rel=3e-3)


def test_a_ridge_of_variance_and_mean():
    with pytest.warns(FlatLikelihoodWarning, match="sigma2.level, mean.level"):
        res = DynamicProbit(RUNS, dynamics="ar1").fit()
    assert np.isnan(res.bse).tolist() == [True, False, True]
    assert res.conf_int(method="profile")[0, 1] == np.inf
    result = backtest(DynamicProbit(RUNS, dynamics="ar1"), 190, 1, None)
    assert result.refits["flat"].all()
    assert "1 met a flat likelihood" in str(result.summary())


@pytest.mark.parametrize("rows", [[3, 50, 90], slice(100, None)], ids=["rare", "half"])
def test_separation_is_a_ridge(rows):
    y, exog = regression(200, variance=0.0)
    exog["flag"] = 0.0
    exog.loc[rows, "flag"], y[rows] = 1.0, 1
    with pytest.warns(FlatLikelihoodWarning, match="in beta.flag:"):
        UnobservedComponentsProbit(y, exog=exog).fit()


@pytest.mark.slow
def test_a_series_that_is_the_factor_is_a_ridge():
    state = autoregression(0.9, 0, 150)
    panel = np.c_[outcomes(state, 1), outcomes(state, 2), state > 0.5, state > 0.5]
    with pytest.warns(FlatLikelihoodWarning, match="loading.f1.y3"):
        res = DynamicFactorProbit(panel).fit()
    assert np.isfinite(res.bse[:2]).all()


def test_a_tiny_variance_is_not_flat():
    level = np.cumsum(np.random.default_rng(0).normal(0, 1e-6**0.5, 30_000))
    model = DynamicProbit(outcomes(level, 1))
    for res in (model.fit(), model.fit([1e-12])):
        assert abs(res.params[0] - 1e-6) < 3 * res.bse[0] < 1e-5
    trend = np.cumsum(np.cumsum(np.random.default_rng(3).normal(0, 2e-5, 3000)))
    res = UnobservedComponentsProbit(outcomes(trend - trend.mean()), "smooth trend").fit()
    assert abs(res.params[0] - 4e-10) < 3 * res.bse[0] < 1e-8


@pytest.mark.parametrize("method", ["lbfgs", "minimize"])
def test_bounds_hold_and_are_reported(method):
    model = DriftingCoefficients(*regression(400, seed=2))
    with pytest.warns(BoundaryWarning, match="sigma2.const = 0.25"):
        res = model.fit(method=method, bounds=[(0.5, 1), (None, None)])
    held = model.fit_constrained({"sigma2.const": 0.25})
    assert_allclose(res.params, held.params, rtol=0.03)
    assert "boundary" in str(res.summary())
    with pytest.raises(ValueError, match="pair for each of the 2"):
        model.fit(method=method, bounds=[(0, 1)])


def test_an_overridden_loglike_is_what_is_maximised():
    class Penalised(DynamicProbit):
        def loglike(self, params):
            return super().loglike(params) - 200 * (params[0] - 0.3) ** 2

    model = Penalised(regression(100)[0])
    best = optimize.minimize_scalar(lambda v: -model.loglike([v]), bounds=(0, 1))
    res = model.fit()
    assert_allclose([*res.params, res.llf], [best.x, -best.fun], rtol=1e-3)
    assert model.smooth([0.1]).llf == pytest.approx(model.loglike([0.1]))
    assert res.bse.item() == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("seed", [1063, 1139, 1153])
@pytest.mark.slow
def test_a_search_does_not_stall_between_an_autoregression_and_the_noise(seed):
    model, params = drawn(seed)[2][:2]
    from_truth = model.fit([params[name] for name in model.param_names], cov_type="none")
    assert model.fit().llf > from_truth.llf - 0.01
