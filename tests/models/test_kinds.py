"""Continuous and censored series, alone and beside binary ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from cases import allowing, assert_draws_match, assert_within, reference_file
from oracles import grid_moments, on_grid
from ssprobit import (
    BoundaryWarning,
    Censored,
    DataError,
    DynamicFactorProbit,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    ProbitMLEModel,
    SpecificationError,
    UnobservedComponentsProbit,
    backtest,
    diebold_mariano,
)

MATRICES = (
    "design",
    "obs_intercept",
    "obs_cov",
    "transition",
    "state_intercept",
    "selection",
    "state_cov",
)
GRID = np.linspace(-7, 7, 701)


def gappy(seed, m, n=80):
    rng = np.random.default_rng(seed)
    values = 50 + rng.normal(size=(n, 1)).cumsum(axis=0) + rng.normal(size=(n, m))
    return np.where(rng.random((n, m)) < 0.12, np.nan, values)


def statsmodels_models():
    one, three = gappy(0, 1), gappy(1, 3) - 50
    yield sm.tsa.UnobservedComponents(one, "lltrend", seasonal=4), [0.7, 0.5, 0.01, 0.05]
    yield sm.tsa.SARIMAX(one, order=(2, 0, 1), trend="c"), [10, 0.5, 0.3, 0.2, 2.0]
    yield sm.tsa.SARIMAX(one, np.arange(80.0), order=(1, 1, 0)), [0.02, -0.3, 2.5]
    for errors in ("diagonal", "unstructured"):
        model = sm.tsa.DynamicFactor(three, 1, 2, error_cov_type=errors)
        middle = [1.0, 0.8, 1.2] if errors == "diagonal" else [1, 0.4, 0.9, -0.3, 0.2, 1.1]
        yield model, [1.0, 0.9, -0.5, *middle, 0.6, 0.3]
    model = sm.tsa.VARMAX(three[:, :2], order=(1, 0), trend="n")
    yield model, [0.5, 0.2, 0.1, 0.6, 1.4, 0.3, 1.2]


@pytest.mark.parametrize("k", range(6))
def test_continuous_series_are_statsmodels(k):
    theirs, params = list(statsmodels_models())[k]
    theirs.ssm.tolerance, theirs.loglikelihood_burn = 0, 0
    expected = theirs.smooth(params, cov_type="none")
    matrices = {name: np.array(getattr(theirs.ssm, name)) for name in MATRICES}
    model = ProbitMLEModel(
        theirs.endog, theirs.k_states, k_posdef=theirs.ssm.k_posdef, kinds="continuous", **matrices
    )
    first = expected.predicted_state[:, 0], expected.predicted_state_cov[..., 0]
    if first[1].max() > 1e5:  # under which statsmodels' own smoother keeps four digits
        first = first[0], np.where(first[1] > 1e5, 1e3, first[1])
        theirs.initialize_known(*first)
        expected = theirs.smooth(params, cov_type="none")
    model.initialize_known(*first)
    res = model.smooth()
    assert res.llf == pytest.approx(expected.llf, abs=1e-8)
    assert_allclose(res.llf_obs, expected.llf_obs, atol=1e-8)
    for name in ("smoothed_state", "smoothed_state_cov", "filtered_state", "predicted_state_cov"):
        assert_allclose(getattr(res, name), getattr(expected, name), 1e-8, 1e-8, err_msg=name)
    if all(each.shape[-1] == 1 for each in matrices.values()):
        ours, reference = res.get_forecast(5), expected.get_forecast(5)
        for name in ("predicted_mean", "se_mean"):
            assert_allclose(getattr(ours, name), getattr(reference, name), 1e-8)
        assert_allclose(ours.conf_int(0.1), reference.conf_int(alpha=0.1), 1e-8, 1e-8)
    if theirs.k_endog == 1:
        seen = ~np.isnan(theirs.endog[:, 0])
        assert_allclose(
            res.resid_generalized[seen], expected.standardized_forecasts_error[0, seen], atol=1e-7
        )


class OneState(ProbitMLEModel):
    """A binary, a censored and a continuous series on one autoregression."""

    param_names, start_params = ["shock", "censored", "continuous", "link"], [0.3, 0.5, 2.0, 0.0]

    def __init__(self, endog, **kwargs):
        kinds = {1: Censored(lower=-0.2, upper=1.5), 2: "continuous"}
        super().__init__(endog, k_states=1, kinds=kinds, **kwargs)
        self["design"], self["transition"], self["selection"] = [[1], [0.8], [-1]], [[0.8]], [[1]]
        self.initialize_known([0.0], [[1.0]])

    def update(self, params, **kwargs):
        shock, censored, continuous, link = super().update(params, **kwargs)
        self["state_cov"] = [[shock]]
        self["obs_cov"] = [[1, 0, link], [0, censored, 0], [link, 0, continuous]]


def mixed(params, n=40):
    data = OneState(np.full((n, 3), np.nan)).simulate(params, rng=3)
    data = np.where(np.random.default_rng(0).random(data.shape) < 0.2, np.nan, data)
    _, censored, continuous, link = params
    y, limited, number = (each[:, None] for each in data.T)
    error = np.nan_to_num(number + GRID)
    sd = np.where(np.isnan(number), 1.0, (1 - link**2 / continuous) ** 0.5)
    score = (limited - 0.8 * GRID) / censored**0.5
    terms = [
        special.log_ndtr((2 * y - 1) * (GRID + link / continuous * error) / sd),
        np.select(
            [limited <= -0.2, limited >= 1.5],
            [special.log_ndtr(score), special.log_ndtr(-score)],
            stats.norm.logpdf(score) - np.log(censored) / 2,
        ),
        stats.norm.logpdf(number, -GRID, continuous**0.5),
    ]
    return OneState(data), on_grid(np.nansum(terms, axis=0), GRID, params[0], 1.0, 0.8)


@pytest.mark.parametrize("link", [0.0, 0.9])
def test_mixed_kinds_match_quadrature(link):
    params = [0.3, 0.5, 2.0, link]
    model, (llf, predicted, filtered, smoothed) = mixed(params)
    res, (mean, variance) = model.smooth(params), grid_moments(smoothed, GRID)
    assert res.llf == pytest.approx(llf, abs=3e-3)
    assert res.llf_obs.sum() == pytest.approx(llf, abs=0.05)
    assert_allclose(res.smoothed_state[0], mean, atol=3e-3)
    assert_allclose(res.filtered_state[0], grid_moments(filtered, GRID)[0], atol=0.01)
    at_floor = predicted[:-1] @ special.ndtr((-0.2 - 0.8 * GRID) / 0.5**0.5)
    assert_allclose(res.get_prediction().prob_at_limit("lower"), at_floor, atol=5e-3)

    exact = res.smooth("exact", nsim=3000, rng=0)
    assert_draws_match(exact.smoother_results.draws[..., 0], mean, variance)
    assert_within(exact.smoother_results.llf, llf, exact.smoother_results.llf_error + 1e-4)
    assert_allclose(res.smooth("mcmc", rng=0).smoothed_state[0], mean, atol=0.06)
    assert res.smooth("mf").elbo <= res.smooth("pfm").elbo < llf < res.smooth("pfm").elbo + 1
    value, error = model.loglike(params, "simulated", rng=0, return_error=True)
    assert_within(value, llf, error)
    law = res.filtering_distribution(3)
    assert law.mean()[0] == pytest.approx(grid_moments(filtered, GRID)[0][3], abs=2e-3)

    steps = 1e-4 * np.eye(4)
    slopes = [
        (model.loglike(params + h, tol=1e-9) - model.loglike(params - h, tol=1e-9)) / 2e-4
        for h in steps
    ]
    assert_allclose(model.score(params), slopes, rtol=2e-3, atol=2e-3)


def tobit_data(n=400, unit=1.0):
    rng = np.random.default_rng(1)
    exog = pd.DataFrame(
        {"const": 1.0, "year": rng.uniform(1990, 2020, n), "size": rng.lognormal(size=n)}
    )
    latent = 0.1 * (exog["year"] - 2005) + 0.5 * exog["size"] + 1.3 * rng.normal(size=n)
    floor = pd.Series(np.where(exog["year"] < 2000, 0.0, 0.5))
    return unit * np.maximum(latent, floor).rename("y"), exog, unit * floor


@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e7])
def test_a_static_tobit_is_direct_maximum_likelihood(unit):
    y, exog, floor = tobit_data(unit=unit)
    centred = exog.to_numpy() - [0, 2005, 0]

    def loss(x):
        score = (y / unit - centred @ x[:3]) / np.exp(x[3])
        return -np.where(y <= floor, special.log_ndtr(score), stats.norm.logpdf(score) - x[3]).sum()

    best = optimize.minimize(loss, np.zeros(4), tol=1e-10)
    res = UnobservedComponentsProbit(y, exog=exog, kinds=Censored(lower=floor)).fit()
    assert_allclose(
        res.params[1:] / [unit, unit, unit**2], [*best.x[1:3], np.exp(2 * best.x[3])], 1e-3
    )
    assert res.llf == pytest.approx(-best.fun - (y > floor).sum() * np.log(unit), abs=1e-4)

    sd, signal = res.params.iloc[3] ** 0.5, exog @ res.params.to_numpy()[:3]
    shadow = stats.truncnorm.mean(-np.inf, (floor - signal) / sd, signal, sd)
    assert_allclose(res.smoothed_latent, np.where(y > floor, y, shadow), 1e-6, 1e-7 * unit)
    inside = special.ndtr((signal - floor) / sd).mean()
    assert res.get_margeff().margeff[-1] == pytest.approx(inside * res.params.iloc[2], rel=0.01)

    ahead = res.get_forecast(2, exog[:2].to_numpy(), lower=floor[:2].to_numpy())
    doubt, scores = res.coefficients.t_test(exog.iloc[0]).sd.item(), (np.arange(10**5) + 0.5) / 1e5
    plain, draws = (
        np.maximum(signal[0] + each * special.ndtri(scores), floor[0])
        for each in (sd, np.hypot(sd, doubt))
    )
    expected = [plain.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])]
    assert_allclose(ahead.summary_frame().iloc[0], expected, 1e-3, 1e-9 * unit)
    with pytest.raises(DataError, match="Pass lower="):
        res.forecast(2, exog=exog[:2].to_numpy())


def test_a_local_level_is_fitted_as_statsmodels_fits_it():
    y = sm.datasets.nile.load_pandas().data["volume"]
    ours = UnobservedComponentsProbit(y, "llevel", kinds="continuous", prior_cov=1e10).fit()
    theirs = sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True).fit(
        disp=0, method="nm", maxiter=999
    )
    assert_allclose(ours.params[["sigma2.volume", "sigma2.level"]], theirs.params, 2e-3)
    default = UnobservedComponentsProbit(y, "llevel", kinds="continuous").fit()
    assert_allclose(default.params, ours.params, 0.05)
    assert "Gaussian (exact)" in str(default.summary())


def test_a_series_without_noise_ends_on_the_boundary():
    y = np.convolve(np.random.default_rng(0).normal(size=200), [1, 0.5], "valid").cumsum() + 1e4
    with pytest.warns(BoundaryWarning, match="sigma2.y"):
        res = UnobservedComponentsProbit(y, "llevel", kinds="continuous").fit()
    assert_allclose(res.params, [np.mean(np.diff(y) ** 2), 0], 2e-3)
    assert_allclose(res.smooth("exact", nsim=50, rng=0).smoothed_state[0], y, atol=1e-4)


@pytest.mark.parametrize("method", ["exact", "mcmc", "pfm"])
def test_every_smoother_keeps_its_digits_without_noise(method):
    """With every series continuous, EP is the Kalman smoother."""
    rng, n = np.random.default_rng(0), 30
    exog = np.c_[
        np.ones(n), rng.normal(70, 10, n), 1e-3 * rng.normal(size=n), 1990 + np.r_[:n] / 12
    ]
    model = DynamicProbit(0.02 + 1e-3 * rng.normal(size=n), exog, kinds="continuous")
    params = [4e-7, 2e-9, 0.1, 1e-13, 0.0]
    kalman = model.smooth(params)
    found = model.smooth(params, method, **({} if method == "pfm" else {"nsim": 4000, "rng": 0}))
    sd, found_sd = (np.einsum("iit->it", x.smoothed_state_cov) ** 0.5 for x in (kalman, found))
    assert np.abs((found.smoothed_state - kalman.smoothed_state) / sd).max() < 5 / 4000**0.5
    assert_allclose(found_sd, sd, rtol=0.1)


def test_a_persistent_autoregression_is_not_taken_for_a_boundary():
    rng = np.random.default_rng(0)
    y = sm.tsa.arma_generate_sample(
        [1, -1.756, 0.757], [1], 400, 0.1, rng.standard_normal, burnin=999
    )
    model = UnobservedComponentsProbit(y, "dconstant", autoregressive=2, kinds="continuous")
    res = model.fit_constrained({"sigma2.y": 0.0})
    assert_within(res.params[:3], [0.01, 1.756, -0.757], res.bse[:3], 3)


def factor_data(n=150):
    rng = np.random.default_rng(2)
    factor = sm.tsa.arma_generate_sample([1, -0.8], [1], n, distrvs=rng.standard_normal)
    data = {
        "payrolls": 1e5 + 300 * (factor + 0.7 * rng.normal(size=n)),
        "rate": np.maximum(0.01 + 0.01 * (factor + rng.normal(size=n)), 0),
        "recession": np.where(-1 - 0.8 * factor + rng.normal(size=n) > 0, "yes", "no"),
    }
    frame = pd.DataFrame(data, pd.period_range("2000-01", periods=n, freq="M"))
    return frame, {"payrolls": "continuous", "rate": Censored(lower=0)}


def test_a_mixed_factor_model_from_fit_to_backtest():
    data, kinds = factor_data()
    res = DynamicFactorProbit(data[:140], kinds=kinds).fit()
    truth = [1e5, 0.01, -1, 300, 0.01, -0.8, 0.8, 210**2, 1e-4]
    assert_within(res.params, truth, res.bse, 3)

    ragged = data[140:].assign(recession=np.nan)[["recession", "rate", "payrolls"]]
    longer, later = res.append(ragged), res.extend(ragged)
    nowcast = longer.predict(start=140, information_set="filtered")["recession"]
    assert_allclose(later.predict(information_set="filtered")["recession"], nowcast, atol=1e-4)
    assert np.corrcoef(nowcast, data["payrolls"][140:])[0, 1] < -0.6
    saved = pickle.loads(pickle.dumps(later))
    ahead = pickle.loads(pickle.dumps(saved.get_forecast(2)))
    assert_allclose(ahead.conf_int(), later.get_forecast(2).conf_int(), 1e-4)

    ahead, draws = res.get_forecast(3), res.simulate(3, anchor="end", repetitions=4000, rng=0)
    for name in data:
        assert_within(draws[name].mean(axis=1), ahead.predicted_mean[name], draws[name].sem(axis=1))
    assert_within((draws["rate"] == 0).mean(axis=1), ahead.prob_at_limit(), 0.008)
    assert_within(draws["recession"].max().mean(), ahead.prob_any_event().iloc[-1], 0.008)
    for name, column in res.resid_quantile().items():
        assert stats.kstest(column, "norm").pvalue > 0.01, name
    assert len(res.plot_predict(end=145).axes) == 3
    assert "Q-Q" in res.plot_diagnostics("rate").axes[3].get_title()

    test = backtest(DynamicFactorProbit(data, kinds=kinds), 140, 2, params=res.params)
    first = test.forecasts.set_index("series")[:3]
    known = res.model.smooth(res.params).get_forecast(1)
    law = stats.norm(*known.summary_frame("payrolls").iloc[0, :2])
    assert first["log_density"]["payrolls"] == pytest.approx(
        law.logpdf(data["payrolls"].iloc[140]), abs=1e-3
    )
    plain = stats.norm(data["payrolls"][:140].mean(), data["payrolls"][:140].std())
    assert first["frequency_log_density"]["payrolls"] == pytest.approx(
        plain.logpdf(data["payrolls"].iloc[140]), abs=0.02
    )
    scores = test.scores().xs((1, "model"), level=(1, 2))
    assert scores["log_score"].notna().all()
    assert scores["rmse"].isna().tolist() == [False, False, True]
    assert "RMSE" in str(test.summary())
    assert test.plot(series="rate").axes[0].get_ylabel() == "value"
    assert diebold_mariano(test, "static").nobs == 10


def test_counts_beside_a_continuous_series():
    rng = np.random.default_rng(0)
    factor, trials = rng.normal(size=30), rng.integers(50, 400, 30)
    defaults = rng.binomial(trials, special.ndtr(-2 + 0.3 * factor))
    data = pd.DataFrame({"spread": 2 + factor + 0.5 * rng.normal(size=30), "defaults": defaults})
    model = DynamicFactorProbit(data, factor_order=0, trials=trials, kinds={"spread": "continuous"})
    logs = stats.binom.logpmf(defaults[:, None], trials[:, None], special.ndtr(-2 + 0.3 * GRID))
    logs += stats.norm.logpdf(data[["spread"]], 2 + GRID, 0.5)
    res = model.smooth([2, -2, 1, 0.3, 0.25])
    assert res.llf == pytest.approx(on_grid(logs, GRID, 1.0, 1.0, 0.0)[0], abs=5e-3)
    assert res.get_forecast(1, trials=100).count_pmf(endog="defaults").shape == (1, 101)
    assert np.isfinite([res.simulate(rng=0), res.resid_quantile(), res.resid]).all()


@pytest.mark.slow
def test_the_posterior_follows_the_unit_of_a_series():
    y = np.maximum(gappy(4, 1, 60)[:, 0], 48)
    small, large = (
        DynamicProbit(shift + unit * y, kinds=Censored(shift + unit * 48)).fit_bayes(
            nsim=200, rng=0
        )
        for shift, unit in ((0, 1), (3e6, 1e3))
    )
    assert_allclose(large.params, 1e6 * small.params, 0.02)
    assert_allclose(
        large.get_forecast(2).conf_int(), 3e6 + 1e3 * small.get_forecast(2).conf_int(), atol=50
    )
    assert_allclose(large.smoothed_latent, 3e6 + 1e3 * small.smoothed_latent, atol=50)


class Floored(ProbitMLEModel):
    def __init__(self, endog, floor):
        super().__init__(endog, 1, kinds=Censored(floor), design=[[1]], transition=[[1]])
        self.initialize_known([0.0], [[4.0]])


def test_limits_by_row_reach_new_rows_however_they_are_given():
    y, _, floor = tobit_data(60)
    frame, options = pd.DataFrame({"y": y, "floor": floor}), {"prior_cov": 4.0, "time_varying": []}
    whole = DynamicProbit(y, kinds=Censored(floor), **options).smooth([1.0])
    direct = DynamicProbit(y[:50], kinds=Censored(floor[:50]), **options).smooth([1.0])
    formula = DynamicProbit.from_formula("y ~ 1", frame[:50], kinds=Censored("floor"), **options)
    for res in (
        pickle.loads(pickle.dumps(direct)).append(y[50:], lower=floor[50:]),
        direct.apply(y, lower=floor),
        formula.smooth([1.0]).append(frame[50:]),
        Floored(y[:50], floor[:50]).smooth().append(y[50:], floor=floor[50:]),
    ):
        assert res.llf == pytest.approx(whole.llf, abs=1e-6)


NUMBERS = np.array([0.3, 1.2, -0.4, 2.2, 0.1, 0.9])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DynamicProbit(NUMBERS), 'kinds="continuous"'),
        (lambda: DynamicProbit(NUMBERS, kinds="continous"), "continuous"),
        (lambda: DynamicProbit(NUMBERS, kinds="censored"), r"Censored\(lower"),
        (lambda: DynamicProbit(NUMBERS, kinds={"rate": "continuous"}), "Unknown series"),
        (lambda: DynamicProbit(NUMBERS, kinds=Censored(2, 1)), "below the upper"),
        (lambda: DynamicProbit(NUMBERS, kinds="continuous", lags=1), "lags needs"),
        (lambda: DynamicProbit(NUMBERS, kinds="continuous", trials=5), "no trials"),
        (lambda: DynamicProbit(NUMBERS, kinds="continuous", event=1), "no event"),
        (lambda: DynamicProbit(NUMBERS, kinds="continuous", lower=0), "Censored"),
        (lambda: OrderedDynamicProbit([0, 1, 2], kinds="continuous"), "no other kind"),
        (lambda: MultivariateDynamicProbit(np.eye(2), kinds="continuous"), "DynamicFactorProbit"),
        (lambda: Censored(), "needs lower"),
    ],
)
def test_bad_declarations_name_their_cure(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_what_does_not_apply_is_refused_by_name():
    res = DynamicProbit(NUMBERS, kinds="continuous").smooth([0.1, 1.0])
    for method in ("exact", "bootstrap", "lookahead"):
        with pytest.raises(SpecificationError, match=method):
            res.filter(method)
    ahead = res.get_forecast(2)
    for call in (ahead.prob_any_event, ahead.count_pmf, lambda: ahead.prob_joint([1])):
        with pytest.raises(ValueError, match="no events"):
            call()
    with pytest.raises(ValueError, match="No series has a limit"):
        ahead.prob_at_limit()
    lagged = DynamicProbit.from_formula(
        "y ~ y.shift()", pd.DataFrame({"y": NUMBERS}), kinds="continuous", time_varying=[]
    ).smooth([1.0])
    assert lagged.forecast(1).item() == pytest.approx(lagged.smoothed_state[:, -1] @ [1, 0.9])
    with pytest.raises(SpecificationError, match="cannot be iterated"):
        lagged.forecast(2)


def test_the_shadow_funds_rate_lies_below_its_floor():
    rate = reference_file("us_monthly.csv").set_index("month")["FEDFUNDS"]["1990-01":]
    model = UnobservedComponentsProbit(rate, "llevel", kinds=Censored(lower=0.25))
    with allowing(BoundaryWarning):
        shadow = model.fit().smoothed_latent
    assert_allclose(shadow[rate.to_numpy() > 0.25], rate[rate > 0.25])
    assert shadow[rate.to_numpy() <= 0.25].max() < 0.25
    assert shadow["2012-06"].item() < -0.5
