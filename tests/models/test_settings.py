"""A setting is honoured or refused, and what is labelled is matched by name."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from ssprobit import (
    DynamicProbit,
    ProbitMLEModel,
    ProbitResults,
    SpecificationError,
    SpecificationWarning,
    backtest,
    sd_prior,
)

RNG = np.random.default_rng(0)
X = pd.DataFrame({"const": 1.0, "x": RNG.gamma(2, 10, 80)})
Y = X["x"] / 10 - 2 + RNG.normal(size=80) > 0


class Slope(ProbitMLEModel):
    """A static slope, in a constructor with a setting that may be as long as the sample."""

    data_arguments = ("driver",)

    def __init__(self, endog, driver, grid=(1.0,)):
        super().__init__(endog, k_states=2)
        self["design"] = np.stack([np.ones(self.nobs), np.ravel(driver) * np.mean(grid)])[None]
        self["transition"] = np.eye(2)
        self.initialize_known(np.zeros(2), np.diag([1.0, 0.01]))


def test_a_setting_as_long_as_the_sample_is_not_data():
    long, short = (Slope(Y, X["x"], np.ones(n)).smooth([]) for n in (80, 1))
    assert_allclose(long.forecast(2, driver=[5, 30]), short.forecast(2, driver=[5, 30]))


def test_the_static_baseline_has_regressors_of_any_name():
    own = backtest(Slope(Y, X["x"]), 70, params=[]).forecasts
    ready = backtest(DynamicProbit(Y, X, time_varying=[]), 70, params=[]).forecasts
    assert_allclose(own["static"], ready["static"], atol=1e-4)


def test_a_subclass_refuses_a_setting_that_only_the_constructor_reads():
    class Mine(DynamicProbit):
        pass

    model = Mine(Y, X)
    with pytest.raises(SpecificationError):
        model.time_varying = []
        model.fit()


def test_a_labelled_prior_is_matched_by_name():
    mean, cov = pd.Series({"x": 0.1, "const": -1.0}), pd.Series({"x": 0.01, "const": 4.0})
    labelled = DynamicProbit(Y, X, time_varying=[], prior_mean=mean, prior_cov=cov)
    plain = DynamicProbit(Y, X, time_varying=[], prior_mean=[-1, 0.1], prior_cov=[4, 0.01])
    assert labelled.loglike([]) == plain.loglike([])


def test_assigning_one_prior_takes_effect():
    model, prior = DynamicProbit(Y), {"sigma2.level": sd_prior(stats.halfnorm(scale=0.01))}
    given = model.fit_bayes(priors=prior, nsim=200, rng=0).params
    model.priors["sigma2.level"] = prior["sigma2.level"]
    assert_allclose(model.fit_bayes(nsim=200, rng=0).params, given)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy 1.15")
def test_both_kinds_of_scipy_distribution_give_one_posterior():
    laws = stats.make_distribution(stats.gamma)(a=2.0) * 0.05, stats.gamma(2.0, scale=0.05)
    new, frozen = (DynamicProbit(Y).fit(priors={"sigma2.level": law}).params for law in laws)
    assert_allclose(new, frozen, rtol=1e-4)


def test_a_new_team_is_not_dropped_in_silence():
    sides = pd.DataFrame(np.eye(3)[np.arange(80) % 3] - np.eye(3)[np.arange(1, 81) % 3])
    res = DynamicProbit(Y, sides.add_prefix("team"), time_varying=[]).smooth([])
    game = pd.DataFrame({"team0": -1, "team1": 0, "team2": 0, "team3": 1}, [80])
    with pytest.warns(SpecificationWarning, match="team3"):
        res.forecast(exog=game)


def test_a_static_coefficient_can_be_tested():
    res = DynamicProbit(Y, X, time_varying=[]).fit()
    score = sm.Probit(Y, X).fit(disp=0).tvalues["x"]
    assert np.squeeze(res.t_test("x = 0").tvalue) == pytest.approx(score, rel=1e-4)


@pytest.mark.parametrize("call", [DynamicProbit, ProbitResults.forecast, ProbitResults.append])
def test_signatures_show_the_data_keywords(call):
    assert {"exog", "time", "trials", "offset"} <= set(inspect.signature(call).parameters)
