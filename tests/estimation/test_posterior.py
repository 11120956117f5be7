import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from cases import (
    DriftingCoefficients,
    allowing,
    assert_within,
    caught,
    outcomes,
    reference_file,
    regression,
)
from oracles import on_grid
from ssprobit import (
    BoundaryWarning,
    DynamicFactorProbit,
    DynamicProbit,
    MultivariateDynamicProbit,
    PosteriorResults,
    SpecificationError,
    SpecificationWarning,
    UnobservedComponentsProbit,
    backtest,
    sd_prior,
)

PRIOR = {"sigma2.level": sd_prior(stats.expon(scale=0.3))}


def nested_quadrature(y):
    """Return the evidence, and the posterior means of the deviation, the states and a forecast."""
    grid, (nodes, weights) = np.linspace(-20, 20, 501), np.polynomial.legendre.leggauss(20)
    sds = 3 * ((nodes + 1) / 2) ** 2
    logs = special.log_ndtr(np.nan_to_num(2 * y - 1)[:, None] * grid)
    answers = [on_grid(logs * ~np.isnan(y)[:, None], grid, sd**2, 3 + sd**2) for sd in sds]
    joint = (
        np.array([x[0] for x in answers])
        + stats.expon.logpdf(sds, scale=0.3)
        + np.log(weights * 1.5 * (nodes + 1))
    )
    shares = special.softmax(joint)
    states = [x[3] @ grid for x in answers]
    forecast = [x[1][-1] @ special.ndtr(grid) for x in answers]
    return special.logsumexp(joint), shares @ sds, shares @ states, shares @ forecast


@pytest.mark.parametrize("name", ["boat race", "long runs"])
@pytest.mark.slow
def test_one_state_matches_nested_quadrature(name):
    y = np.repeat([0.0, 1, 0, 1, 0], [30, 8, 25, 20, 4])
    y = reference_file("boat_race.csv").iloc[:, 1].to_numpy() if name == "boat race" else y
    evidence, sd, states, forecast = nested_quadrature(y)
    post = DynamicProbit(y, prior_cov=3).fit_bayes(PRIOR, 500, 0, likelihood="simulated")
    draws = np.sqrt(post.param_draws["sigma2.level"])
    assert_within(post.log_evidence, evidence, post.log_evidence_error)
    assert_within(draws.mean(), sd, draws.std() / post.ess**0.5)
    assert_within(post.smoothed_state[0], states, post.smoothed_state_cov[0, 0] ** 0.5, 0.08)
    assert post.forecast().item() == pytest.approx(forecast, abs=0.01)
    assert DynamicProbit(y, prior_cov=3).fit_bayes(PRIOR, 500, 0).log_evidence == pytest.approx(
        evidence, abs=0.1 if name == "boat race" else 0.4
    )


@pytest.mark.parametrize("kind", ["ar1", "pair"])
@pytest.mark.slow
def test_ranks_are_uniform_in_simulation_based_calibration(kind):
    blank = np.full((40, 2), np.nan)
    empty = (
        DynamicProbit(blank[:, 0], dynamics="ar1", ar_mean=0)
        if kind == "ar1"
        else MultivariateDynamicProbit(blank, shared={"both": ["level"]})
    )
    rng, ranks = np.random.default_rng(0), []
    for _ in range(50):
        truth = [
            x.distribution.rvs(random_state=rng) ** (1 + x.on_root) for x in empty.priors.values()
        ]
        with allowing(SpecificationWarning, match="overrules the data"):  # a truth in the tail
            post = empty.clone(empty.simulate(truth, rng=rng)).fit_bayes(nsim=25, rng=rng)
        ranks.append(((post.param_draws < truth).sum() + rng.random(2)) / 26)
    for each in np.transpose(ranks):
        assert stats.kstest(each, "uniform").pvalue > 0.005


@pytest.fixture(scope="module")
def post():
    y, exog = regression(80, index=pd.period_range("2000-01", periods=80, freq="M"))
    return DynamicProbit(y, exog).fit_bayes(nsim=300, rng=0)


@pytest.mark.slow
def test_states_and_predictions_carry_the_parameters_doubt(post):
    parts = [post.model.smooth(x) for x in post.param_draws.to_numpy()]
    means = np.array([x.smoothed_state for x in parts])
    within = np.array([np.einsum("iit->it", x.smoothed_state_cov) for x in parts])
    variance = np.einsum("iit->it", post.smoothed_state_cov)
    assert_allclose(post.smoothed_state, means.mean(axis=0), atol=0.02)
    terms = within + (means - means.mean(axis=0)) ** 2
    error = terms.std(axis=0) * (1 / 200 + 1 / len(parts)) ** 0.5  # 200 draws are mixed
    assert_within(variance, terms.mean(axis=0), error, 3)
    assert (variance > 1.02 * within.mean(axis=0)).any()
    assert_allclose(post.sample_states(4000, 0).var(axis=0).T, variance, rtol=0.2)
    exog = [[1.0, 0.5]] * 3
    each = [x.get_forecast(3, exog).prob_any_event() for x in parts[:150]]
    assert_within(
        post.get_forecast(3, exog).prob_any_event(),
        np.mean(each, axis=0),
        np.std(each, axis=0) / 10,
    )
    paths = post.simulate(3, anchor="end", exog=exog, repetitions=10_000, rng=0)
    assert_allclose(paths.mean(axis=1), post.forecast(3, exog=exog), atol=0.02)


@pytest.mark.slow
def test_a_posterior_repeats_reopens_updates_and_reports(post):
    assert_array_equal(post.model.fit_bayes(nsim=300, rng=0).params, post.params)
    again = pickle.loads(pickle.dumps(post))
    assert isinstance(again, PosteriorResults)
    assert str(again.summary()) == str(post.summary())
    assert "sd ~ expon" in str(post.summary())
    longer, later = (f([0, 1] * 10, [[1.0, 2.0]] * 20) for f in (again.append, post.extend))
    assert longer.log_evidence < post.log_evidence - 10
    assert_array_equal(later.params, longer.params)
    assert_allclose(later.fittedvalues, longer.fittedvalues[80:])
    assert len(post.plot_posterior().axes) == 2
    pytest.importorskip("arviz")
    assert {"state", "sigma2.x"} <= set(post.to_arviz(50, 0).posterior)


def test_default_priors_ignore_a_regressors_unit(post):
    y, exog = regression(80)
    scaled = DynamicProbit(y, exog * [1, 1e4]).fit_bayes(nsim=300, rng=0)
    assert_allclose(scaled.params * [1, 1e8], post.params, rtol=1e-3)


def test_priors_are_checked_by_name_and_parameters_may_be_fixed():
    model, good = DriftingCoefficients(*regression(60)), sd_prior(stats.expon(scale=0.2))
    for priors, message in [
        ({"sigma2.const": good}, "no prior for 'sigma2.nikkei'"),
        ({"sigma2.cosnt": good}, "'sigma2.cosnt', which is no parameter"),
        ({"sigma2.const": good, "sigma2.nikkei": stats.poisson(2)}, "'sigma2.nikkei' must be"),
        ({"sigma2.const": good, "sigma2.nikkei": stats.norm()}, "'sigma2.nikkei'.*negative"),
    ]:
        with pytest.raises(SpecificationError, match=message):
            model.fit_bayes(priors)
    with model.fix_params({"sigma2.nikkei": 0.03}):
        assert (
            model.fit_bayes({"sigma2.const": good}, 50, 0).param_draws["sigma2.nikkei"] == 0.03
        ).all()


def test_the_mode_under_priors_and_the_cure_for_a_boundary():
    model, prior = DynamicProbit([0, 1] * 20), stats.gamma(3, scale=0.05)
    with pytest.warns(BoundaryWarning, match="prefer a constant"):
        model.fit()
    grid = np.linspace(0.002, 0.2, 400)
    best = grid[np.argmax([model.loglike([x]) + prior.logpdf(x) for x in grid])]
    assert model.fit(priors={"sigma2.level": prior}).params[0] == pytest.approx(best, abs=5e-4)


def test_a_factor_model_is_recovered():
    empty = DynamicFactorProbit(np.full((200, 4), np.nan))
    truth = np.r_[0.2, -0.3, 0.0, 0.5, 0.8, 0.6, -0.7, 0.5, 0.7]
    post = empty.clone(empty.simulate(truth, rng=0)).fit_bayes(nsim=200, rng=0)
    assert_within(post.params, truth, post.bse, 3.5)


def test_recessions_get_finite_variances():
    data = reference_file("us_recession_spread.csv")
    data = data.assign(spread=(data["GS10"] - data["TB3MS"]).shift(12))[12:]
    model = DynamicProbit.from_formula("recession ~ spread", data, time_varying=["Intercept"])
    with pytest.warns(SpecificationWarning, match="overrules the data"):  # which want infinity
        lower, upper = model.fit_bayes(nsim=200, rng=0).conf_int().iloc[0]
    assert 0.1 < lower < upper < 10


def test_a_backtest_samples_the_posterior_at_each_refit():
    y = regression(60)[0]
    result = backtest(DynamicProbit(y), 50, 2, 5, estimator="bayes", fit_kwargs={"nsim": 50})
    post = DynamicProbit(y[:55]).fit_bayes(nsim=50, rng=0)
    assert result.refits["sigma2.level"].iloc[1] == post.params.item()
    assert_allclose(
        result.forecasts.query("origin == 54")["probability"], post.forecast(2), atol=2e-3
    )


def test_fit_bayes_warns_as_fit_does():
    x = np.random.default_rng(0).normal(size=(200, 1))
    far = UnobservedComponentsProbit(outcomes(2 * x[:, 0]), "dconstant", exog=x + 50, prior_cov=1)
    assert SpecificationWarning in caught(far.fit)[1]
    assert SpecificationWarning in caught(lambda: far.fit_bayes(nsim=50, rng=0))[1]
