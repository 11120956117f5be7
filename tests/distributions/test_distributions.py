import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from cases import assert_draws_match, assert_within, one_state, random_model
from oracles import Dense, Quadrature, hazard, orthant
from ssprobit import SUN, CollapseWarning, log_orthant_probability
from ssprobit.distributions import normal
from ssprobit.distributions.families import intervals


@pytest.fixture
def sun():
    Gamma = [[1.0, 0.4], [0.4, 1.0]]
    return SUN([0.5, -1], [[2, 0.6], [0.6, 1]], [[0.6, 0.3], [-0.2, 0.4]], [0.2, -0.7], Gamma)


def test_tails_match_scipy():
    x = np.r_[np.linspace(-50, 12, 5001), -1e4]
    assert_allclose(normal.log_cdfs(x), special.log_ndtr(x), rtol=1e-13, atol=1e-14)
    assert_allclose(normal.truncated_moments(x[:-1])[0], hazard(x[:-1]), rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("location", [-30.0, -3.0, -0.4, 0.0, 2.0])
def test_truncated_draws_have_the_right_law(location):
    law = stats.truncnorm(-location, np.inf, loc=location)
    draws = intervals.draws(np.full(20_000, location), None, np.random.default_rng(0))
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3
    assert_allclose(normal.truncated_moments(np.array([location]))[1:, 0], law.stats(), rtol=1e-6)


@pytest.mark.parametrize("size", [2, 10, 100])
def test_equicorrelated_orthant_has_a_closed_form(size):
    value, error = log_orthant_probability(np.zeros(size), (np.eye(size) + 1) / 2)
    assert 0 < error < 0.01
    assert_within(value, -np.log(size + 1), error)


def test_orthant_far_in_the_tail():
    def integrand(u):
        return np.exp(1300 + stats.norm.logpdf(u) + 5 * special.log_ndtr(u - 55))

    expected = np.log(integrate.quad(integrand, 30, 60, points=[46])[0]) - 1300
    value, error = log_orthant_probability(np.full(5, -55.0), np.eye(5) + 1)
    assert_within(value, expected, error + 1e-7)


@given(st.integers(0, 10_000), st.integers(1, 4))
def test_orthant_matches_scipy(seed, size):
    rng = np.random.default_rng(seed)
    root, mean = rng.normal(size=(size, size + 2)), rng.normal(size=size)
    value, _ = log_orthant_probability(mean, root @ root.T)
    assert np.exp(value) == pytest.approx(orthant(mean, root @ root.T), abs=5e-4)


def test_orthant_with_certain_and_repeated_coordinates():
    assert log_orthant_probability([np.inf, 0.0], np.eye(2)) == (np.log(0.5), 0.0)
    assert log_orthant_probability([-1.0, 0.0], np.diag([0.0, 1.0])).value == -np.inf
    repeated = log_orthant_probability([0.0, 1.0], np.ones((2, 2)))
    assert repeated.value == pytest.approx(np.log(0.5), abs=1e-3)


@pytest.mark.slow
def test_an_integral_on_too_few_points_warns():
    steps = np.arange(1200)
    signs = np.where(np.random.default_rng(0).random(1200) < 0.5, -1, 1)
    cov = (0.5 * np.minimum.outer(steps, steps) + np.eye(1200)) * np.outer(signs, signs)
    with pytest.warns(CollapseWarning):
        log_orthant_probability(np.zeros(1200), cov, nsim=256)


def test_one_latent_coordinate_gives_the_skew_normal():
    sun, law = SUN(1.0, 4.0, 0.8, 0.0, 1.0), stats.skewnorm(0.8 / 0.6, 1.0, 2.0)
    x = np.linspace(-3, 7, 9)
    assert_allclose(sun.logpdf(x), law.logpdf(x))
    assert_allclose(sun.cdf(x), law.cdf(x), atol=1e-4)
    assert_allclose([sun.mean()[0], sun.cov()[0, 0]], law.stats())
    assert stats.kstest(sun.rvs(5000, random_state=0)[:, 0], law.cdf).pvalue > 1e-3


def test_sun_matches_its_definition(sun):
    omega = np.sqrt(np.diag(sun.Omega))
    joint = np.block([[sun.Omega / np.outer(omega, omega), sun.Delta], [sun.Delta.T, sun.Gamma]])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(4), joint, 1_000_000)
    kept = sun.xi + omega * draws[(draws[:, 2:] + sun.gamma > 0).all(axis=1), :2]
    assert_draws_match(kept, sun.mean(), np.diag(sun.cov()))
    assert_draws_match(sun.rvs(50_000, rng=1), sun.mean(), np.diag(sun.cov()))
    assert_within(sun.cov()[0, 1], np.cov(kept.T)[0, 1], 1.5 / len(kept) ** 0.5)
    assert_within(
        sun.cdf([1, -0.5]), (kept <= [1, -0.5]).all(axis=1).mean(), 0.5 / len(kept) ** 0.5
    )


def test_the_marginal_density_integrates_the_joint(sun):
    x = np.linspace(-6, 4, 41)
    joint = sun.pdf(np.c_[np.ones(41), x], nsim=1024)
    assert integrate.trapezoid(joint, x) == pytest.approx(sun.marginal(0).pdf(1.0), rel=1e-3)


def test_shapes_follow_scipy(sun):
    assert sun.rvs(random_state=0).shape == (2,)
    assert sun.rvs((3, 4), random_state=0).shape == (3, 4, 2)
    assert np.ndim(sun.logpdf([0, 0])) == 0
    assert sun.cdf(np.zeros((3, 2))).shape == (3,)
    assert sun.cdf([np.inf, np.inf]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Omega": -1.0}, "Omega must be symmetric and positive"),
        ({"Delta": 1.5}, "Delta is too large"),
        ({"Delta": [0.1, 0.2]}, r"Delta must have shape \(1, 1\)"),
        ({"gamma": np.nan}, "gamma contains NaN"),
        ({"Gamma": 0.0}, "Gamma must be positive definite"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(ValueError, match=message):
        SUN(**{"xi": 0.0, "Omega": 1.0, "Delta": 0.5, "gamma": 0.0, "Gamma": 1.0, **change})


def test_the_smoothing_distribution_is_theorem_one():
    model = random_model(2, n=7, m=2, p=3, correlation=0.5)
    dense, sun = Dense.of(model), model.smooth().smoothing_distribution()
    mean, cov, design, _ = dense.signed()
    s, omega = np.sqrt(np.diag(cov)), np.sqrt(np.diag(dense.Omega))
    assert_allclose(sun.xi, dense.xi)
    assert_allclose(sun.Omega, dense.Omega, atol=1e-12)
    assert_allclose(sun.Delta, dense.Omega @ design.T / np.outer(omega, s), atol=1e-12)
    assert_allclose(sun.gamma, mean / s)
    assert_allclose(sun.Gamma, cov / np.outer(s, s), atol=1e-12)
    with pytest.raises(ValueError, match="singular"):
        sun.logpdf(sun.xi)


@pytest.mark.parametrize("t", [0, 3, 6])
def test_recursions_equal_marginals_of_the_shortened_series(t):
    model = random_model(2, n=7, m=2, p=3, correlation=0.5)
    res = model.smooth()
    for sun, known in ((res.filtering_distribution(t), t + 1), (res.predictive_distribution(t), t)):
        model.endog[known:] = np.nan
        marginal = model.smooth().smoothing_distribution().marginal(slice(3 * t, 3 * t + 3))
        for name in ("xi", "Omega", "Delta", "gamma", "Gamma"):
            assert_allclose(getattr(sun, name), getattr(marginal, name), atol=1e-12)


def test_the_filtering_density_matches_quadrature():
    model = one_state(0, 8)
    exact, sun = Quadrature.of(model), model.smooth().filtering_distribution(7)
    density = exact.filtered[7] / (exact.grid[1] - exact.grid[0])
    assert_allclose(sun.pdf(exact.grid[320:480:16]), density[320:480:16], rtol=2e-3)
    assert_allclose(
        [sun.mean()[0], sun.cov()[0, 0]], np.array(exact.moments("filtered"))[:, 7], atol=1e-3
    )


@pytest.mark.parametrize("x", [-30.0, -4.0, 0.0, 0.3, 2.5, 40.0])
@pytest.mark.parametrize("width", [1e-7, 0.04, 0.6, 1.9, 5.0, 60.0])
def test_a_normal_on_an_interval_matches_quadrature(x, width):
    low, high = np.clip(np.clip(x, 0, width) + np.array([-9, 9]), 0, width)
    nodes, weights = np.polynomial.legendre.leggauss(300)
    points = low + (high - low) * (nodes + 1) / 2
    logs = stats.norm.logpdf(points - x) + np.log(weights * (high - low) / 2)
    mean = special.softmax(logs) @ points
    variance = special.softmax(logs) @ (points - mean) ** 2
    found = intervals.summaries(np.array([x]), np.array([width]))[:, 0]
    assert_allclose(found[:2], [special.logsumexp(logs), mean - x], 1e-8, 1e-10)
    assert_allclose(found[2:], [mean, variance], 1e-7)
    draws = intervals.draws(np.full(20_000, x), np.array(width), np.random.default_rng(0))
    assert 0 <= draws.min() <= draws.max() <= width
    assert_within(draws.mean(), mean, (variance / len(draws)) ** 0.5)
    assert draws.var() == pytest.approx(variance, rel=0.1)
