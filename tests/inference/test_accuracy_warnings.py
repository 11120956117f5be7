"""A filter or a smoother is close to quadrature, or warns."""

from collections import Counter

import numpy as np
import pytest
from honesty import KINDS, METHODS, Problem, verdict

from ssprobit import CollapseWarning, DynamicProbit


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_slice_of_the_honesty_benchmark(kind):
    methods = [each for each in METHODS if each[1] not in ("exact", "mcmc", "lookahead")]
    problems = [Problem.draw(kind, seed) for seed in range(4)]
    found = Counter(verdict(problem, *each) for problem in problems for each in methods)
    assert not found["silent"]
    assert found["false alarm"] <= 1


@pytest.mark.parametrize("method", ["rao_blackwell", "lookahead"])
@pytest.mark.slow
def test_many_trials_and_rare_events(method):
    problem = Problem(np.array([0, 5, 7, 6, 11, 16, 12, 30, 39, 8, 5, 9]), 300, 0.05)
    res = problem.model().filter([0.05], method, nparticles=4000, rng=0)
    assert res.llf_obs.sum() == pytest.approx(problem.truth["llf"], abs=0.5)


@pytest.mark.parametrize("method", ["bootstrap", "optimal"])
def test_a_filter_that_is_left_behind_warns_though_its_weights_are_even(method):
    y = np.r_[np.tile([0, 0, 0, 1], 100), np.tile([1, 1, 1, 0], 100)]
    with pytest.warns(CollapseWarning, match="lost track"):
        res = DynamicProbit(y).filter([1e-5], method, rng=0)
    assert res.filter_results.ess.min() > 1000
    head = DynamicProbit(y[:200]).filter([1e-5], method, rng=0)
    with pytest.warns(CollapseWarning, match="lost track"):
        head.extend(y[200:])
