"""No approximation or default is wrong in silence."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from honesty import KINDS, METHODS, Problem, verdict
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from cases import caught, outcomes, random_model, reference_file, regression
from oracles import Dense, leading_error, log_interval, on_grid
from ssprobit import (
    ApproximationWarning,
    CollapseWarning,
    DynamicFactorProbit,
    DynamicProbit,
    OrderedDynamicProbit,
    SpecificationWarning,
    UnobservedComponentsProbit,
    backtest,
)

RUNS = np.repeat([0, 1, 0, 1, 0, 1, 0], [60, 9, 45, 14, 70, 8, 34])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_slice_of_the_honesty_benchmark(kind):
    methods = [each for each in METHODS if each[1] not in ("exact", "mcmc", "lookahead")]
    problems = [Problem.draw(kind, seed) for seed in range(4)]
    found = Counter(verdict(problem, *each) for problem in problems for each in methods)
    assert not found["silent"]
    assert found["false alarm"] <= 1


class TestTheFilter:
    @pytest.mark.parametrize("variance", [0.0, 1e-4, 0.05])
    def test_probabilities_are_those_of_full_ep_on_a_sorted_file(self, variance):
        y = np.r_[np.zeros(1500), np.tile(np.arange(10) == 0, 20), np.ones(300)]
        res = caught(lambda: DynamicProbit(y).filter([variance]))[0]
        for t in (700, 1500, 1501, 1512, 1600, 1705, 1800, 1999):
            full = caught(lambda t=t: DynamicProbit(np.r_[y[:t], np.nan]).smooth([variance]))[0]
            expected = full.predict(t, information_set="smoothed")[0]
            assert res.predict()[t] == pytest.approx(expected, abs=0.005)

    @pytest.mark.parametrize("variance", [0.0, 1e-7])
    @pytest.mark.parametrize("shape", ["ramp", "break", "wave"])
    def test_a_slow_drift_over_thousands_of_rows_is_followed(self, shape, variance):
        time = np.linspace(0, 1, 6000)
        signal = {"ramp": 3 * time - 2, "break": 3 * (time > 0.6) - 2, "wave": np.sin(20 * time)}
        y = outcomes(signal[shape], 0) * 1.0
        y[::4] = np.nan  # as are the periods at which patrols set out
        res = DynamicProbit(y).filter([variance])
        for t in (1500, 3100, 4444, 5999):
            converged = DynamicProbit(y[:t]).smooth([variance]).forecast(1)[0]
            assert res.predict()[t] == pytest.approx(converged, abs=1e-3)
        later = DynamicProbit(y[:4000]).filter([variance]).extend(y[4000:])
        assert_allclose(later.predict(), res.predict()[4000:], atol=1e-9)

    def test_forecasts_and_backtests_start_from_the_converged_posterior(self):
        y = np.r_[np.zeros(400), np.tile([1, 0, 0, 0], 15)]
        truth = Problem(y, 1, 0.0).truth["probability"]
        model = DynamicProbit(y[:-1], time_varying=[])
        assert model.fit().forecast(1)[0] == pytest.approx(truth[-1], abs=2e-4)
        found = backtest(DynamicProbit(y, time_varying=[]), 420, params=[]).forecasts
        assert_allclose(found["probability"], truth[420:], atol=2e-4)

    def test_a_lag_that_is_given_stays_and_its_stale_sites_are_noticed(self):
        y = np.r_[np.zeros(300), np.ones(100)]
        with pytest.warns(SpecificationWarning, match="a longer lag"):
            res = DynamicProbit(y, time_varying=[]).filter(lag=20)
        assert res.filter_results.options["lag"] == 20
        assert not res.filter_results.converged
        assert res.forecast(1)[0] > 0.3 > 0.26 > res.filter().forecast(1)[0]

    def test_recessions_match_quadrature(self):
        y = reference_file("us_recession_spread.csv")["recession"].to_numpy()
        for variance in (0.03, 0.3):
            res, truth = DynamicProbit(y).smooth([variance]), Problem(y, 1, variance).truth
            assert res.llf == pytest.approx(truth["llf"], abs=0.02)
            assert_allclose(res.predict(), truth["probability"], atol=0.005)

    def test_outcomes_that_are_not_yet_announced_are_integrated_over(self):
        y, exog = regression(60)
        y = y.where(y.index < 55)
        res = DynamicProbit(y, exog, lags=2, time_varying=[]).fit()
        ahead = DynamicProbit(y[:55], exog[:55], lags=2, time_varying=[])
        expected = res.predict(55, dynamic=True)
        assert_allclose(expected, ahead.fit().forecast(5, exog=exog[55:]), atol=0.01)
        assert_allclose(res.predict()[55:], expected)
        assert_allclose(res.fittedvalues[55:], expected)
        assert_allclose(res.predict(57, information_set="smoothed"), expected.iloc[2:])


class TestTheCorrection:
    @pytest.mark.parametrize("shape", [{"p": 1}, {"p": 3}, {"m": 2, "p": 2}], ids=str)
    def test_it_removes_most_of_the_error_whatever_the_matrices(self, shape):
        errors = []
        for seed in range(6):
            model = random_model(seed, n=8, **shape)
            model["design"] = 2.5 * model.ssm.design
            plain = model.loglike(correction=False)
            assert plain == pytest.approx(Dense.of(model).expectation_propagation()[2], abs=1e-6)
            truth = model.loglike(likelihood="simulated", nsim=200_000, rng=0)
            errors.append([plain - truth, model.loglike() - truth])
        plain, corrected = np.abs(errors).sum(axis=0)
        assert corrected < plain / 2

    @staticmethod
    def drifting(n, p):
        rng = np.random.default_rng(p)
        exog = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
        signal = (exog * rng.normal(0, 0.1, (n, p)).cumsum(axis=0)).sum(axis=1)
        return signal + rng.normal(size=n) > 0, exog

    @staticmethod
    def correction(y, exog):
        model, params = DynamicProbit(y, exog, prior_cov=1.0), [0.01] * exog.shape[1]
        return model.loglike(params, tol=1e-8) - model.loglike(params, tol=1e-8, correction=False)

    def test_it_is_the_double_sum(self):
        (y, exog), time = self.drifting(500, 5), np.arange(1, 501)
        prior = exog @ exog.T * (1 + 0.01 * np.minimum.outer(time, time))
        assert self.correction(y, exog) == pytest.approx(leading_error(prior, 2 * y - 1), rel=1e-3)

    @pytest.mark.parametrize("p", [2, 3, 5, 12])
    def test_rounding_does_not_grow_along_a_long_series(self, p):
        y, exog = self.drifting(10_000, p)
        found = self.correction(y, exog)
        assert found > 0.1
        assert self.correction(y, exog[:, ::-1]) == pytest.approx(found, rel=1e-6)

    def test_runs(self):
        res, truth = DynamicProbit(RUNS).smooth([0.3]), Problem(RUNS, 1, 0.3).truth["llf"]
        assert res.llf == pytest.approx(truth, abs=0.02)
        assert res.smoother_results.llf < truth - 0.3
        assert f"corrected by {res.llf - res.smoother_results.llf:+.3g}" in str(res.summary())
        plain = res.model.smooth([0.3], correction=False)
        assert plain.llf == pytest.approx(res.smoother_results.llf)
        assert "not corrected: correction=False" in str(plain.summary())

    def test_counts_and_categories(self):
        events = np.array([0, 0, 1, 0, 0, 0, 4, 0, 0, 0])
        model, truth = DynamicProbit(events, trials=30), Problem(events, 30, 0.2).truth["llf"]
        assert (
            abs(model.loglike([0.2]) - truth)
            < 0.01
            < truth - model.loglike([0.2], correction=False)
        )

        y, grid = np.repeat([0, 1, 2, 1, 2, 0], 12), np.linspace(-20, 20, 801)
        edges = np.array([-np.inf, 0, 3, np.inf])
        truth = on_grid(log_interval(edges[y, None] - grid, edges[y + 1, None] - grid), grid, 1, 4)[
            0
        ]
        model = OrderedDynamicProbit(y)
        assert (
            abs(model.loglike([1, 3]) - truth)
            < 0.01
            < truth - model.loglike([1, 3], correction=False)
        )

    def test_random_intercepts(self):
        rng = np.random.default_rng(1)
        y = -1.5 + rng.normal(0, 1.7, (300, 1)) + rng.normal(size=(300, 8)) > 0
        nodes, weights = np.polynomial.hermite_e.hermegauss(100)

        def exact(params):
            each = special.log_ndtr((2 * y - 1)[..., None] * (params[0] ** 0.5 * nodes + params[1]))
            return special.logsumexp(each.sum(axis=1), b=weights / weights.sum(), axis=1).sum()

        model = UnobservedComponentsProbit(
            y.ravel(), autoregressive=1, exog=np.ones(y.size), time=np.arange(300).repeat(8)
        )
        res, plain = (model.fit_constrained({"ar.L1": 0}, correction=x) for x in (True, False))
        params = res.params[[0, 2]]
        assert res.llf == pytest.approx(exact(params), abs=0.3)
        step = np.linalg.solve(
            approx_hess3(params, exact), approx_fprime(params, exact, centered=True)
        )
        assert np.abs(step / res.bse[[0, 2]]).max() < 0.1
        assert plain.params[0] < 0.93 * res.params[0]

    def test_the_score_and_the_hessian_agree_with_it(self):
        model, params = DynamicProbit(RUNS, dynamics="ar1"), np.array([0.8, 0.9, -1.0])

        def llf(x):
            return model.loglike(x, tol=1e-10)

        assert_allclose(
            model.score(params), approx_fprime(params, llf, 1e-5, centered=True), rtol=1e-3
        )
        assert_allclose(
            model.hessian(params) * len(RUNS), approx_hess3(params, llf, 2e-4), rtol=5e-3
        )
        assert np.abs(model.score(params) - model.score(params, correction=False)).max() > 0.3

    @pytest.mark.slow
    def test_the_evidence(self):
        model, logs = DynamicProbit(RUNS), np.linspace(-5, 4, 37)
        each = np.array([Problem(RUNS, 1, x).truth["llf"] for x in np.exp(logs)])
        each += stats.expon(scale=0.15).logpdf(np.exp(logs / 2)) + logs / 2 - np.log(2)
        truth = special.logsumexp(each) + np.log(logs[1] - logs[0])
        with pytest.warns(SpecificationWarning, match="overrules the data"):
            post, plain = (model.fit_bayes(nsim=300, rng=0, correction=x) for x in (True, False))
        assert post.log_evidence == pytest.approx(truth, abs=0.1)
        assert plain.log_evidence < truth - 0.4

    def test_where_it_is_left_out_the_summary_says_why(self):
        exog = np.random.default_rng(0).normal(size=(500, 50))
        many = DynamicProbit(outcomes(exog[:, 0]), exog, time_varying=[], prior_cov=0.1).fit()
        notes = " ".join(str(many.summary()).split())
        assert "with 50 states and this many rows" in notes and "cannot be compared" in notes
        with pytest.warns(ApproximationWarning, match="correction=False to both"):
            assert many.aic == -2 * many.llf
        assert many.model.fit(correction=False).aic == many.llf * -2
        with pytest.warns(ApproximationWarning):
            skewed = DynamicProbit([0], trials=10**6, time_varying=[], prior_cov=1e4).fit()
        assert "too skewed" in " ".join(str(skewed.summary()).split())

    @pytest.mark.parametrize("idle", [12, 150])
    def test_idle_regressors_leave_it_alone(self, idle):
        exog = np.eye(1, 1 + idle).repeat(len(RUNS), axis=0)
        wide = DynamicProbit(RUNS, exog, time_varying=[0], prior_cov=3.0)
        assert wide.loglike([0.3]) == pytest.approx(DynamicProbit(RUNS).loglike([0.3]), abs=1e-8)
        assert wide.loglike([0.3]) > wide.loglike([0.3], correction=False) + 0.3

    def test_a_monthly_seasonal_with_a_trend_keeps_it(self):
        model = UnobservedComponentsProbit(RUNS, "lltrend", seasonal=12)
        params = [0.3, 1e-5, 1e-3]
        truth, error = model.loglike(params, "simulated", nsim=20_000, rng=0, return_error=True)
        assert abs(model.loglike(params) - truth) < 0.15 + 3 * error
        assert truth - model.loglike(params, correction=False) > 0.15 + 3 * error

    def test_a_hundred_million_trials_without_an_event(self):
        grid = np.linspace(-700, 0, 200_001)
        mass = special.softmax(1e8 * special.log_ndtr(-grid) - grid**2 / 2e4)
        with pytest.warns(ApproximationWarning):
            res = DynamicProbit([0], trials=10**8, time_varying=[], prior_cov=1e4).fit()
        assert res.smoothed_state[0, 0] == pytest.approx(mass @ grid, rel=0.3)

    def test_states_that_are_too_sure_warn(self):
        model = DynamicProbit([0], trials=500, time_varying=[])
        with pytest.warns(ApproximationWarning, match='method="exact"'):
            res = model.fit()
        sd = Problem(np.zeros(1), 500, 0.0).truth["smooth"][1, 0]
        assert res.smoothed_state_cov[0, 0, 0] ** 0.5 == pytest.approx(0.75 * sd, rel=0.01)
        exact = res.smooth("mcmc", nsim=8000, rng=0).smoothed_state_cov[0, 0, 0] ** 0.5
        assert exact == pytest.approx(sd, rel=0.1)


class TestParticles:
    @pytest.mark.parametrize("method", ["rao_blackwell", "lookahead"])
    def test_many_trials_and_rare_events(self, method):
        problem = Problem(np.array([0, 5, 7, 6, 11, 16, 12, 30, 39, 8, 5, 9]), 300, 0.05)
        res = problem.model().filter([0.05], method, nparticles=4000, rng=0)
        assert res.llf_obs.sum() == pytest.approx(problem.truth["llf"], abs=0.5)

    @pytest.mark.parametrize("method", ["bootstrap", "optimal"])
    def test_a_filter_that_is_left_behind_warns_though_its_weights_are_even(self, method):
        y = np.r_[np.tile([0, 0, 0, 1], 100), np.tile([1, 1, 1, 0], 100)]
        with pytest.warns(CollapseWarning, match="lost track"):
            res = DynamicProbit(y).filter([1e-5], method, rng=0)
        assert res.filter_results.ess.min() > 1000
        head = DynamicProbit(y[:200]).filter([1e-5], method, rng=0)
        with pytest.warns(CollapseWarning, match="lost track"):
            head.extend(y[200:])


def reverting(seed, n=300):
    rng, state = np.random.default_rng(seed), np.zeros(n)
    for t in range(1, n):
        state[t] = 0.9 * state[t - 1] + 0.3 * rng.normal()
    return (state + rng.normal(size=n) > 0) * 1, rng


def static_row(res, name):
    return [
        float(x.data)
        for x in next(r for t in res.summary().tables for r in t if r[0].data == name)[1:3]
    ]


class TestDefaults:
    @pytest.mark.parametrize("seed", [0, 1, 2])
    def test_a_slopes_error_does_not_depend_on_its_origin(self, seed):
        y, rng = reverting(seed)
        x = rng.normal(70, 10, 300)
        exogs = (pd.DataFrame({"const": 1.0, "x": each}) for each in (x, x - x.mean()))
        fits = [caught(DynamicProbit(y, x, dynamics="ar1", time_varying=[0]).fit)[0] for x in exogs]
        assert_allclose(*(static_row(res, "x")[1] for res in fits), rtol=0.1)

    def test_idle_regressors_do_not_send_the_variance_away(self):
        for seed in range(5, 10):
            y, rng = reverting(seed)
            exog = np.c_[np.ones(300), rng.normal(size=(300, 4))]
            model = DynamicProbit(y, exog, dynamics="ar1", time_varying=[0])
            assert caught(model.fit)[0].params[0] < 3

    @pytest.mark.parametrize("teams", [3, 12])
    @pytest.mark.parametrize("shared", [True, False])
    def test_the_prior_does_not_depend_on_who_is_listed_first(self, teams, shared):
        rng = np.random.default_rng(0)
        pairs = np.array(
            [*(rng.choice(teams, 2, replace=False) for _ in range(200)), *[[teams, 0]] * 2]
        )
        sides = np.eye(teams + 1)[pairs[:, 0]] - np.eye(teams + 1)[pairs[:, 1]]
        won, flip = outcomes(sides[:, 0]), rng.choice([-1, 1], len(sides))
        flip[-2:] = 1, -1
        options = {"shared": {"team": range(teams + 1)}} if shared else {"time_varying": []}
        first, second = (
            DynamicProbit(np.where(k > 0, won, 1 - won), sides * k[:, None], **options)
            for k in (np.ones(len(sides)), flip)
        )
        params = first.start_params
        assert_allclose(
            *(caught(lambda m=x: m.smooth(params))[0].smoothed_state for x in (first, second)),
            atol=1e-4,
        )

    def test_shared_columns_get_one_prior(self):
        exog = np.random.default_rng(0).normal(size=(50, 3)) * [1, 5, 0]
        res = DynamicProbit(outcomes(exog[:, 0]), exog, shared={"all": [0, 1, 2]}).filter([0.0])
        assert_allclose(
            res.predicted_state_cov[:, :, 0], res.predicted_state_cov[0, 0, 0] * np.eye(3)
        )

    @pytest.mark.parametrize(
        "build",
        [
            DynamicProbit,
            lambda y, **x: DynamicProbit(y, dynamics="ar1", **x),
            lambda y, **x: UnobservedComponentsProbit(y, "llevel", **x),
            lambda y, **x: DynamicFactorProbit(np.c_[y, np.roll(y, 1)], **x),
        ],
    )
    def test_an_offsets_level_is_absorbed(self, build):
        y, rng = reverting(3)
        offset = rng.normal(0, 0.3, 300)
        near, far = (build(y, offset=offset + level) for level in (0, 12))
        assert_allclose(*(caught(x.fit)[0].predict() for x in (near, far)), atol=2e-3)
        first, second = (backtest(x, 290, params=x.start_params).forecasts for x in (near, far))
        assert_allclose(first["static"], second["static"], atol=1e-6)

    @pytest.mark.parametrize(
        "build",
        [
            DynamicProbit,
            lambda y, **x: DynamicProbit(y, dynamics="ar1", **x),
            lambda y, **x: UnobservedComponentsProbit(y, autoregressive=1, **x),
        ],
    )
    def test_the_unit_of_time_is_a_spelling(self, build):
        y, rng = reverting(1)
        days = np.cumsum(rng.uniform(0.3, 3, 301))
        found, evidence = [], []
        for time, unit in [
            (days, None),
            (2000 + days / 365, None),
            (pd.Timestamp("2020") + pd.to_timedelta(days, "D"), "1s"),
        ]:
            model = build(y, time=time[:-1], time_unit=unit)
            res, post = model.fit(), model.fit_bayes(nsim=100, rng=0)
            ahead = [np.asarray(each.forecast(time=time[-1:]))[0] for each in (res, post)]
            found.append([res.llf, *ahead, *res.smoothed_state[0, :3]])
            evidence.append(post.log_evidence)
            assert np.isfinite(res.bse).all()
            assert model.loglike(res.params) == pytest.approx(res.llf, abs=1e-5)
        assert_allclose(found[1:], [found[0]] * 2, atol=2e-3)
        assert np.ptp(evidence) < post.log_evidence_error

    def test_a_model_that_needs_a_fitting_unit_says_so(self):
        y = reverting(0, 60)[0]
        model = DynamicFactorProbit(np.c_[y, y[::-1]], time=np.arange(60) * 7)
        assert SpecificationWarning in caught(model.fit)[1]

    @pytest.mark.parametrize("at", ["overall", "mean", "median"])
    def test_effects_count_every_trial(self, at):
        rng = np.random.default_rng(0)
        exog = sm.add_constant(x := rng.normal(size=60))
        trials = np.where(x > 0, 400, 5)
        events = rng.binomial(trials, special.ndtr(x - 1.5))
        single = np.concatenate([np.arange(n) < k for k, n in zip(events, trials, strict=True)])
        expected = sm.Probit(single * 1, exog.repeat(trials, axis=0)).fit(disp=0).get_margeff(at)
        res = DynamicProbit(events, exog, trials=trials, time_varying=[]).fit()
        assert_allclose(res.get_margeff(at).margeff, expected.margeff, rtol=0.01)

    def test_fit_bayes_warns_as_fit_does(self):
        x = np.random.default_rng(0).normal(size=(200, 1))
        ordered = OrderedDynamicProbit(
            np.digitize(x[:, 0] + np.sin(range(200)), [-1, 1]), x, time_varying=[]
        )
        far = UnobservedComponentsProbit(
            outcomes(2 * x[:, 0]), "dconstant", exog=x + 50, prior_cov=1
        )
        for model in (ordered, far):
            assert SpecificationWarning in caught(model.fit)[1]
            assert SpecificationWarning in caught(lambda m=model: m.fit_bayes(nsim=50, rng=0))[1]
