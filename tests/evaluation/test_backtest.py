import threading

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from cases import DriftingCoefficients, Level, assert_within, random_model, regression
from ssprobit import (
    BacktestResults,
    BacktestWarning,
    DataError,
    DynamicProbit,
    MultivariateDynamicProbit,
    backtest,
    diebold_mariano,
)

pytestmark = pytest.mark.filterwarnings("ignore::ssprobit.BoundaryWarning")
QUARTERS = pd.period_range("1990Q1", periods=100, freq="Q")
FORECASTS = ["probability", "frequency", "static"]


@pytest.fixture(scope="module")
def data():
    return regression(100, seed=2, variance=0.05, index=QUARTERS)


@pytest.fixture(scope="module")
def result(data):
    return backtest(DynamicProbit(*data), "2002Q3", horizons=[1, 3], refit_every=20)


@pytest.mark.parametrize("window", [None, 60])
def test_forecasts_are_those_of_a_fit_at_the_origin(data, window):
    y, exog = data
    frame = backtest(DynamicProbit(y, exog), 95, 2, window=window).forecasts
    assert len(frame) == 9
    past = slice(97 - (window or 97), 97)
    expected = DynamicProbit(y[past], exog[past]).fit().forecast(2, exog=exog[97:99])
    rows = frame[frame["origin"] == QUARTERS[96]]
    assert_allclose(rows["probability"], expected, atol=1e-6 if window else 0)  # EP starts warm
    assert list(rows["target"]) == list(expected.index)
    assert_allclose(rows["outcome"], y[97:99])
    assert_allclose(rows["frequency"], y[past].mean(), atol=0.01)
    assert_allclose(
        rows["static"], sm.Probit(y[past], exog[past]).fit(disp=0).predict(exog[97:99]), atol=0.03
    )


@pytest.mark.parametrize("window", [None, 50])
@pytest.mark.parametrize("formula", [None, "y ~ standardize(x)"])
def test_nothing_after_an_origin_reaches_its_forecast(data, window, formula):
    frames = []
    for spoilt in (False, True):
        y, exog = data[0].copy(), data[1].copy()
        if spoilt:
            y.iloc[84:] = 1 - y.iloc[84:]
            exog.iloc[86:, 1] = 50 + 100 * exog.iloc[86:, 1]
        model = (
            DynamicProbit.from_formula(formula, exog.assign(y=y))
            if formula
            else DynamicProbit(y, exog)
        )
        frames.append(backtest(model, 78, 2, refit_every=4, window=window).forecasts)
    early = frames[0]["origin"] <= QUARTERS[83]
    assert_frame_equal(*(frame.loc[early, FORECASTS] for frame in frames), check_exact=True)
    assert (frames[0].loc[~early, "probability"] != frames[1].loc[~early, "probability"]).all()


def test_a_lagged_outcome_in_a_formula_does_not_leak(data):
    model = DynamicProbit.from_formula("y ~ y.shift(1, fill_value=0)", data[0].to_frame())
    frame = backtest(model, 95, 2, params=[0.01, 0.01]).forecasts
    alone = model.clone(data[0][:96]).smooth([0.01, 0.01]).forecast(2)
    assert_allclose(frame["probability"][frame["origin"] == frame["origin"][2]], alone, atol=2e-3)


def test_any_model_at_given_parameters_gives_its_filter(data):
    words = data[0].map({0: "down", 1: "up"})
    trading = pd.bdate_range("2020-01-01", periods=101).delete(3)
    for model, params in [
        (Level(data[0].to_numpy(), lambda t: t / 50), []),
        (random_model(0, n=100, m=2, correlation=0.4), []),
        (DynamicProbit(words.set_axis(trading), event="up"), [0.1]),
        (DynamicProbit(data[0], event=0), [0.1]),
        (MultivariateDynamicProbit(np.c_[data[0], data[0][::-1]]), [0.1, 0.1, 0.5]),
    ]:
        frame = backtest(model, 90, params=params).forecasts
        assert_allclose(frame["probability"], np.ravel(model.filter(params).predict(90)), atol=1e-8)


def test_a_first_window_without_events():
    result = backtest(DynamicProbit([0] * 25 + [1, 0, 1, 1, 0]), 20)
    assert result.forecasts[FORECASTS].gt(0).all(axis=None)
    assert np.isfinite(result.scores()).all(axis=None)


def test_a_failed_refit_loses_no_origin(data):
    class Fragile(DriftingCoefficients):
        def fit(self, *args, **kwargs):
            if self.nobs == 94:
                raise RuntimeError("no luck")
            return super().fit(*args, **kwargs)

    with pytest.warns(BacktestWarning, match="1 of 5 refits failed.*no luck"):
        result = backtest(Fragile(*data), 90, refit_every=2)
    assert result.refits["failed"].tolist() == [False, False, True, False, False]
    assert result.forecasts["refit_failed"].sum() == 2
    assert "no luck" in str(result.summary())
    sound = backtest(DriftingCoefficients(*data), 90, refit_every=2).forecasts
    assert result.forecasts["probability"].notna().all()
    assert (result.forecasts["probability"] == sound["probability"]).sum() >= 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 0}, "between rows 1 and 99"),
        ({"start": 99, "horizons": [5]}, "No horizon"),
        ({"start": 50, "window": "sliding"}, "window must be an integer"),
        ({"start": 98, "fit_kwargs": {"iterations": 3}}, "Unknown option"),
        ({"start": 98, "fit_kwargs": {"likelihood": "exact"}}, "Unknown likelihood"),
        ({"start": 98, "filter_kwargs": {"method": "kalman"}}, "Unknown filtering method"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(ValueError, match=message):
        backtest(DynamicProbit(*data), **options)


@pytest.mark.slow
def test_workers_give_the_serial_numbers(data, result, capsys):
    parallel = backtest(DynamicProbit(*data), "2002Q3", [1, 3], 20, n_jobs=2, progress=True)
    # Two processes that compile a kernel at once may order its sums differently.
    assert_frame_equal(parallel.forecasts, result.forecasts, rtol=1e-9, atol=0)
    assert "Refitting" in capsys.readouterr().err


@pytest.mark.slow
def test_workers_take_a_formula(data):
    y, exog = data
    model = DynamicProbit.from_formula("y ~ center(np.exp(x))", exog.assign(y=y))
    serial, parallel = (backtest(model, 90, params=[0.05, 0.01], n_jobs=n) for n in (1, 2))
    assert_frame_equal(parallel.forecasts, serial.forecasts, rtol=1e-12, atol=0)


def test_a_model_that_cannot_travel_is_refused(data):
    class Locked(Level):
        def __init__(self, endog, lock):
            super().__init__(endog)

    with pytest.raises(TypeError, match="cannot be sent to other processes"):
        backtest(Locked(data[0], threading.Lock()), 90, n_jobs=2)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_numbers(data, result):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **options), joblib.parallel_config(backend="dask"):
        remote = backtest(DynamicProbit(*data), "2002Q3", [1, 3], 20, n_jobs=-1)
    assert_frame_equal(remote.forecasts, result.forecasts, rtol=1e-9, atol=0)


def test_scores(result):
    frame = result.forecasts.query("horizon == 3")
    p, y = frame["probability"], frame["outcome"]
    auc = stats.mannwhitneyu(p[y == 1], p[y == 0]).statistic / (y.sum() * (1 - y).sum())
    expected = [
        stats.bernoulli.logpmf(y, p).mean(),
        ((p - y) ** 2).mean(),
        auc,
        (p.round() == y).mean(),
        48,
    ]
    assert_allclose(result.scores().loc[(3, "model")], expected)
    assert len(result.scores()) == 6
    assert f"{auc:.4f}" in str(result.summary())
    assert_allclose(result.plot(3).axes[0].lines[0].get_ydata(), p)


def test_diebold_mariano_is_a_regression_with_hac_errors(data, result):
    rival = backtest(DynamicProbit(data[0]), 60, 3, params=[0.05])
    both = result.forecasts.merge(rival.forecasts, on=["origin", "horizon"]).query("horizon == 3")
    losses = (both["probability_x"] - both["outcome_x"]) ** 2 - (
        both["probability_y"] - both["outcome_x"]
    ) ** 2
    ols = sm.OLS(losses, np.ones(len(losses))).fit(
        cov_type="HAC", cov_kwds={"maxlags": 4}, use_t=True
    )
    test = diebold_mariano(result, rival, horizon=3, score="brier", lags=4)
    assert_allclose(test[:2], [ols.tvalues.item(), ols.pvalues.item()])
    assert diebold_mariano(rival, result, 3, "brier", 4).statistic == pytest.approx(-test.statistic)
    scores = result.scores()["log_score"]
    assert diebold_mariano(result, "static").difference == pytest.approx(
        scores[1, "static"] - scores[1, "model"]
    )
    with pytest.raises(ValueError, match="same outcomes"):
        diebold_mariano(result, backtest(DynamicProbit(1 - data[0]), 60, params=[0.05]))


def rivals(outcome, horizon, *probabilities):
    rows = {
        "origin": np.arange(len(outcome)),
        "horizon": horizon,
        "series": "y",
        "outcome": outcome,
    }
    rows["target"] = rows["origin"] + horizon
    return [BacktestResults(pd.DataFrame({**rows, "probability": p}), None) for p in probabilities]


@pytest.mark.parametrize(("n", "horizon"), [(100, 1), (100, 12), (300, 24)])
@pytest.mark.slow
def test_diebold_mariano_keeps_its_size(n, horizon):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(400):
        shocks = rng.normal(size=(3, n + horizon - 1)) / horizon**0.5
        a, b, noise = (np.convolve(each, np.ones(horizon), "valid") for each in shocks)
        pair = rivals(1.0 * (a + b + 2 * noise > 0), horizon, *stats.norm.cdf([a, b], scale=5**0.5))
        if pair[0].forecasts["outcome"].nunique() == 2:
            rejected.append(diebold_mariano(*pair).pvalue < 0.05)
    assert_within(np.mean(rejected), 0.05, (0.05 * 0.95 / 400) ** 0.5, sigmas=3)


def test_diebold_mariano_needs_both_outcomes():
    with pytest.raises(DataError, match="Every outcome in the test window is 0"):
        diebold_mariano(*rivals(np.zeros(30), 1, np.linspace(0.1, 0.2, 30), np.full(30, 0.01)))
