import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

from cases import (
    FILTERS,
    PARTICLE_FILTERS,
    SMOOTHERS,
    assert_draws_match,
    assert_within,
    caught,
    regression,
    seeded,
)
from oracles import grid_moments, log_interval, on_grid
from ssprobit import (
    CollapseWarning,
    DataError,
    DynamicProbit,
    OrderedDynamicProbit,
    ProbitMLEModel,
    SpecificationError,
    backtest,
    diebold_mariano,
)

MOVES = ["cut", "hold", "hike"]
GRID = np.linspace(-12, 32, 881)


def moves(n=300, drift=1.0, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"x": 50 + rng.gamma(2, size=n)}, pd.period_range("1990-01", periods=n, freq="M")
    )
    latent = drift * np.sin(np.arange(n) / 20) + 0.5 * (data["x"] - 51) + rng.normal(size=n)
    return data.assign(move=pd.cut(latent, [-np.inf, 0, 1.2, np.inf], labels=MOVES))


def test_two_categories_reproduce_the_binary_model():
    y, exog = regression(150)
    binary, ordered = DynamicProbit(y, exog).fit(), OrderedDynamicProbit(y, exog).fit()
    for name in (
        "params",
        "bse",
        "llf",
        "smoothed_state",
        "filtered_state",
        "resid",
        "resid_generalized",
    ):
        assert_allclose(getattr(ordered, name), getattr(binary, name), rtol=1e-3, atol=1e-4)
    assert_allclose(
        *(
            x.forecast(2, exog=exog[:2].to_numpy()).to_numpy().reshape(2, -1)[:, -1]
            for x in (ordered, binary)
        ),
        atol=1e-4,
    )
    assert ordered.get_margeff().margeff[1] == pytest.approx(
        binary.get_margeff().margeff[0], abs=0.003
    )
    assert_allclose(*(x.filtering_distribution(5).mean() for x in (ordered, binary)), atol=0.01)


def test_static_coefficients_agree_with_statsmodels():
    data = moves(800, drift=0)
    ours = OrderedDynamicProbit.from_formula("move ~ x", data, time_varying=[]).fit()
    theirs = OrderedModel(data["move"], data[["x"]] - 50).fit(method="bfgs", disp=False)
    slope, first, log_gap = theirs.params
    assert ours.param_names == ["cut.hold/hike"]
    assert_within(ours.smoothed_state[1, -1], slope, theirs.bse.iloc[0], 0.2)
    assert_within(ours.smoothed_state[:, -1] @ [1, 50], -first, theirs.bse.iloc[1], 0.2)
    assert ours.params.item() == pytest.approx(np.exp(log_gap), rel=0.01)
    assert ours.bse.item() == pytest.approx(np.exp(log_gap) * theirs.bse.iloc[2], rel=0.02)
    assert_allclose(ours.predict(information_set="smoothed"), theirs.predict(), atol=0.005)
    shifted = [
        theirs.model.predict(theirs.params, data[["x"]].to_numpy() - 50 + h) for h in (0, 1e-5)
    ]
    assert_allclose(
        ours.get_margeff().margeff, (shifted[1] - shifted[0]).mean(axis=0) / 1e-5, atol=0.003
    )
    assert_allclose(
        ours.get_margeff(method="eydx").margeff,
        np.log(shifted[1] / shifted[0]).mean(axis=0) / 1e-5,
        atol=0.02,
    )


@pytest.fixture(scope="module", params=["usual", "narrow", "far"])
def one_state(request):
    cuts = {"usual": [0, 0.8, 2], "narrow": [0, 1e-5, 0.02], "far": [0, 9, 9.5]}[request.param]
    y = np.array([1, 0, 2, 3, np.nan, 3, 2, 1, 0, 0, 1, 2, 3, 1, 2, 0])
    # Far out, the outcomes pull the state ten of its prior's standard deviations away.
    loading = 0.1 if request.param == "far" else 1.0
    edges = np.r_[-np.inf, cuts, np.inf][:, None] - loading * GRID
    logs = log_interval(edges[:-1], edges[1:])
    answers = on_grid(
        np.array([0 * GRID if np.isnan(c) else logs[int(c)] for c in y]), GRID, 0.1, 1.1
    )
    return (
        OrderedDynamicProbit(y, np.full(len(y), loading), prior_cov=1),
        [0.1, *cuts[1:]],
        np.exp(logs),
        answers,
    )


@pytest.mark.filterwarnings("ignore:The prior of the first state overrules")  # far out, it does
@pytest.mark.parametrize("method", SMOOTHERS)
def test_every_smoother_matches_quadrature(one_state, method):
    model, params, _, answers = one_state
    res = model.smooth(params, method, **seeded(method))
    mean, variance = grid_moments(answers[3], GRID)
    if method in ("exact", "mcmc"):
        assert_within(res.smoothed_state[0], mean, res.smoother_results.mcse[0])
    else:
        assert_within(res.smoothed_state[0], mean, variance**0.5, 0.005 if method == "ep" else 0.1)
    assert_allclose(
        res.smoothed_state_cov[0, 0], variance, rtol={"ep": 0.01, "mf": 0.35}.get(method, 0.15)
    )
    if method != "mcmc":
        moments = (
            (mean, variance)
            if method == "exact"
            else (res.smoothed_state[0], res.smoothed_state_cov[0, 0])
        )
        assert_draws_match(res.sample_states(4000, 1)[..., 0], *moments)
    if method == "exact":
        assert_within(res.smoother_results.llf, answers[0], res.smoother_results.llf_error)


def test_exact_draws_are_right_across_cuts():
    y = moves(600)["move"]
    edges = np.array([-np.inf, 0, 1.2, np.inf])[:, None] - GRID
    llf, *_, smoothed = on_grid(log_interval(edges[:-1], edges[1:])[y.cat.codes], GRID, 0.05, 3.05)
    res = OrderedDynamicProbit(y).smooth([0.05, 1.2], "exact", nsim=3000, rng=0)
    assert res.smoother_results.plan["leaves"] > 2
    assert_draws_match(res.smoother_results.draws[..., 0], *grid_moments(smoothed, GRID))
    assert_within(res.smoother_results.llf, llf, res.smoother_results.llf_error)


@pytest.mark.parametrize("method", FILTERS)
def test_every_filter_matches_quadrature(one_state, method):
    model, params, chances, (llf, predicted, filtered, _) = one_state
    options = seeded(method, 40_000 if method != "exact" else 4000)
    res, warned = caught(lambda: model.filter(params, method, **options))
    mean, variance = grid_moments(filtered, GRID)
    if warned:  # no particle lies that far out
        assert (warned, params[1], method in PARTICLE_FILTERS) == ({CollapseWarning}, 9, True)
        assert np.abs((res.filtered_state[0] - mean) / variance**0.5).max() > 0.3
        return
    assert_within(res.filtered_state[0], mean, variance**0.5, 0.02 if method == "ep" else 0.3)
    assert_allclose(
        np.r_[res.fittedvalues, res.forecast(exog=model.exog[:1])],
        predicted @ chances.T,
        atol=0.003 if method == "ep" else 0.015,
    )
    assert res.llf_obs.sum() == pytest.approx(llf, abs=0.03 if method == "ep" else 0.2)


def test_every_likelihood_and_its_gradient(one_state):
    model, params, _, (llf, *_) = one_state
    assert model.loglike(params) == pytest.approx(llf, abs=0.005)
    assert model.loglike(params, "mf") < model.loglike(params, "pfm") < llf + 1e-6
    estimate = model.loglike(params, "simulated", rng=0, return_error=True)
    assert_within(estimate.value, llf, estimate.error + 1e-7)
    for name in ("ep", "pfm", "mf"):
        point = model.untransform_params(np.array(params))
        slopes = approx_fprime(
            point,
            lambda x, name=name: model.loglike(x, name, transformed=False, tol=1e-10),
            1e-5,
            centered=True,
        )
        assert_allclose(model.score(point, name, transformed=False), slopes, rtol=1e-3, atol=1e-3)


def test_intervals_and_joint_events_of_a_middle_category():
    res = OrderedDynamicProbit(moves(60)["move"]).smooth([0.2, 1.2])
    forecast = res.get_forecast(3)
    state = stats.norm(res.predicted_state[0, -1], res.predicted_state_cov[0, 0, -1] ** 0.5).rvs(
        400_000, 0
    )
    hold = special.ndtr(1.2 - state) - special.ndtr(-state)
    assert_allclose(
        forecast.summary_frame("hold").iloc[0],
        [hold.mean(), hold.std(), *np.quantile(hold, [0.025, 0.975])],
        atol=0.002,
    )
    paths = res.simulate(3, anchor="end", repetitions=40_000, rng=0).to_numpy()
    ever = np.logical_or.accumulate(paths[..., None] == range(3)).mean(axis=1)
    assert_allclose(forecast.prob_any_event(), ever, atol=0.012)
    for name in MOVES:
        assert_allclose(forecast.count_pmf(endog=name)[1], forecast.predicted_mean[name], atol=1e-6)


@pytest.mark.slow
def test_a_fit_updates_saves_draws_and_is_calibrated():
    data = moves()
    model = OrderedDynamicProbit.from_formula("move ~ x", data[:290], time_varying=[0])
    res, post = model.fit(), model.fit_bayes(nsim=100, rng=0)
    assert_within(post.params, res.params, res.bse, 1.5)
    assert stats.kstest(res.resid_quantile(), "norm").pvalue > 0.01
    for each in map(pickle.loads, map(pickle.dumps, (res, post))):
        forecast = pickle.loads(pickle.dumps(each.get_forecast(10, data[290:])))
        assert list(forecast.predicted_mean) == MOVES
        assert_allclose(forecast.predicted_mean.sum(axis=1), 1)
        assert (forecast.conf_int()["lower hike"] < forecast.predicted_mean["hike"]).all()
        assert each.get_margeff(nsim=100).margeff.sum() == pytest.approx(0, abs=1e-9)
        assert "Categories" in str(each.summary())
    assert_allclose(res.extend(data[290:]).fittedvalues, res.append(data[290:]).fittedvalues[290:])
    assert [len(x.axes) for x in (res.plot_predict(), res.plot_diagnostics("hold"))] == [3, 4]


def test_rows_may_share_periods():
    data = moves(120).assign(wave=np.arange(120) // 6).sample(frac=1, random_state=0)
    res = OrderedDynamicProbit(data["move"], time=data["wave"]).smooth([0.1, 1.2])
    edges = np.array([-np.inf, 0, 1.2, np.inf])[:, None] - GRID
    by_row = pd.DataFrame(log_interval(edges[:-1], edges[1:])[data["move"].cat.codes])
    llf, *_, smoothed = on_grid(
        by_row.groupby(data["wave"].to_numpy()).sum().to_numpy(), GRID, 0.1, 3.1
    )
    assert res.llf == pytest.approx(llf, abs=0.01)
    assert_allclose(res.smoothed_state[0], smoothed @ GRID, atol=0.002)


class Declared(ProbitMLEModel):
    start_params, param_names = (0.05, 1.0), ("sigma2", "gap")

    def __init__(self, endog):
        super().__init__(endog, k_states=1, ordered=True)
        self["design"] = self["transition"] = self["selection"] = [[1.0]]
        self.initialize_presample(5, 3)

    def update(self, params, **kwargs):
        variance, gap = super().update(params, **kwargs)
        self["state_cov"], self.cut_points = [[variance]], [5, 5 + gap]


def test_a_subclass_declares_its_cut_points():
    y = moves(150)["move"]
    own, ready = pickle.loads(pickle.dumps(Declared(y).fit())), OrderedDynamicProbit(y).fit()
    assert_allclose(own.params, ready.params, rtol=1e-3)
    assert_allclose(*(x.append(["hold"]).forecast(2) for x in (own, ready)), atol=1e-4)
    with pytest.raises(SpecificationError, match="increasing cut points"):
        Declared(y).smooth([0.1, -1])
    with pytest.raises(SpecificationError, match="do not follow a SUN"):
        own.smoothing_distribution()


@given(st.permutations(MOVES))
def test_labels_do_not_matter_but_their_order_does(order):
    codes = moves(40)["move"].cat.codes
    spelt = OrderedDynamicProbit(np.array(order)[codes], categories=order).smooth([0.1, 1.0])
    assert_allclose(
        spelt.forecast(), OrderedDynamicProbit(25 * codes - 25).smooth([0.1, 1.0]).forecast()
    )


def test_an_order_is_never_guessed_and_mistakes_are_named():
    data = moves(60)
    for y in (data["move"].astype(str), data["move"].cat.as_unordered(), data["x"]):
        with pytest.raises(DataError, match="categories="):
            OrderedDynamicProbit(y)
    with pytest.raises(DataError, match=r"'hike' at row \d"):
        OrderedDynamicProbit(data["move"], categories=MOVES[:2])
    with pytest.raises(DataError, match="'pause' never occurs"):
        OrderedDynamicProbit(data["move"], categories=["cut", "pause", "hold", "hike"]).fit()
    with pytest.raises(DataError, match="OrderedDynamicProbit"):
        DynamicProbit(data["move"], categories=MOVES)
    with pytest.raises(SpecificationError, match="no constant"):
        OrderedDynamicProbit(data["move"], data["x"], time_varying=[]).fit()


def test_a_backtest_gives_log_and_ranked_probability_scores():
    data = moves(200)
    model = OrderedDynamicProbit.from_formula("move ~ x", data, time_varying=[0])
    result = backtest(model, 150, 2, 25)
    rows = result.forecasts.query("horizon == 1")
    said, seen = (rows[x].to_numpy().reshape(-1, 3) for x in ("probability", "outcome"))
    assert_allclose(seen.argmax(axis=1), data["move"].cat.codes[150:])
    scores = result.scores().loc[1, "model"]
    assert scores["log_score"] == pytest.approx(np.log(said[seen == 1]).mean())
    assert scores["rps"] == pytest.approx(
        ((said - seen).cumsum(axis=1) ** 2).sum(axis=1).mean() / 2
    )
    static = OrderedDynamicProbit.from_formula("move ~ x", data[:150], time_varying=[]).fit()
    assert_allclose(rows["static"][:3], static.forecast(exog=data[150:151]).iloc[0], atol=3e-3)
    assert diebold_mariano(result, "frequency", score="rps").difference < 0
    assert "RPS" in str(result.summary())
    assert len(result.plot(series="hike").axes) == 2
