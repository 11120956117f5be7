"""The probit's closed forms against quadrature and simulation, and their one home."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from cases import ROOT, assert_within
from ssprobit.distributions.families.probit import Probit

PROBIT = Probit()


def over_the_signal(function, mean, variance):
    def term(score):
        return stats.norm.pdf(score) * function(mean + score * variance**0.5)

    return integrate.quad(term, -9, 9, epsabs=1e-11)[0]


@given(st.floats(-3, 3), st.floats(0, 4), st.floats(0.3, 3))
def test_probabilities_integrate_over_the_signal(mean, variance, noise):
    law = stats.norm(scale=noise**0.5)
    between = over_the_signal(lambda s: law.cdf(1.2 - s) - law.cdf(-0.5 - s), mean, variance)
    found = np.exp(PROBIT.log_between(-0.5 - mean, 1.2 - mean, variance, noise))
    assert found == pytest.approx(between, abs=1e-8)
    chance = over_the_signal(law.cdf, mean, variance)
    assert PROBIT.chance(mean, variance, noise) == pytest.approx(chance, abs=1e-8)
    assert PROBIT.chance(PROBIT.link(chance)) == pytest.approx(chance)
    square = over_the_signal(lambda s: law.cdf(s) ** 2, mean, variance)
    spread = PROBIT.chance_variance(mean / noise**0.5, variance / noise)
    assert spread == pytest.approx(square - chance**2, abs=1e-8)


def test_noise_between_bounds_has_the_conditional_law():
    rng, cov = np.random.default_rng(0), np.array([[1, 0.6, 0.3], [0.6, 2, -0.5], [0.3, -0.5, 1]])
    lower, upper = np.array([[-np.inf], [0.5], [-1.0]]), np.array([[np.inf], [np.inf], [0.2]])
    noise, logs = PROBIT.noise_between(cov, lower, upper, rng.standard_normal((3, 50_000)))
    plain = rng.multivariate_normal(np.zeros(3), cov, 500_000).T
    is_inside = ((plain > lower) & (plain < upper)).all(axis=0)
    assert_within(np.exp(logs).mean(), is_inside.mean(), 0.5 / 500_000**0.5)
    found = np.average(noise, axis=1, weights=np.exp(logs))
    assert_within(found, plain[:, is_inside].mean(axis=1), (2 / 50_000) ** 0.5)


def test_no_other_layer_names_the_normal_distribution_function():
    """Priors are mapped to normal scores, which has nothing to do with the outcomes."""
    package = ROOT / "ssprobit"
    naming = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if re.search(r"ndtr|owens_t|stats\.norm\.", path.read_text("utf-8"))
    }
    assert {x for x in naming if not x.startswith("distributions/")} == {"specification/priors.py"}
