"""Profile-likelihood intervals, and the test that a variance is zero."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cases import allowing, regression
from ssprobit import BoundaryWarning, DynamicProbit


def test_a_persistence_is_no_variance_where_its_shocks_have_none():
    with pytest.warns(BoundaryWarning, match="sigma2.level = 0"):
        res = DynamicProbit([0] * 4 + [1, 1, 0, 1, 1] * 12, dynamics="ar1", prior_cov=3).fit()
    assert res.params[0] == 0
    assert list(res.test_zero_variance().index) == ["sigma2.level"]


def test_profile_intervals_and_the_boundary_test(monkeypatch):
    model = DynamicProbit(*regression(400, seed=2))
    with monkeypatch.context() as patched:
        patched.setattr("ssprobit.estimation.profile.table", None)  # a profile would now raise
        res = model.fit()
        assert (res.conf_int(method="wald") > 0).all(axis=None) and res.summary(profile=False)
    assert res.conf_int().equals(res.conf_int(method="profile"))

    def deviance(value):
        return 2 * (res.llf - model.fit_constrained({"sigma2.x": value}).llf)

    bounds = res.conf_int(0.1, method="profile").loc["sigma2.x"]
    assert_allclose([deviance(each) for each in bounds], stats.chi2.ppf(0.9, 1), atol=0.02)
    test = res.test_zero_variance().loc["sigma2.x"]
    assert_allclose(test, [deviance(0.0), stats.chi2.sf(deviance(0.0), 1) / 2], rtol=0.01)
    row = str(res.summary(0.1).tables[1]).splitlines()[-2].split()
    assert_allclose(np.array(row[-2:], float), bounds, atol=1e-4)
    assert "profile=True" in str(res.summary(profile=False))
    with pytest.raises(ValueError, match="estimated on this sample"):
        model.smooth(res.params).test_zero_variance()


def test_a_variance_at_zero_has_an_upper_bound(cac40):
    with pytest.warns(BoundaryWarning, match="sigma2.const = 0"):
        res = cac40.fit()
    lower, upper = res.conf_int(method="profile").loc["sigma2.const"]
    with allowing(BoundaryWarning):
        held = cac40.fit_constrained({"sigma2.const": upper})
    assert (lower, 2 * (res.llf - held.llf)) == (0, pytest.approx(3.84, abs=0.02))
