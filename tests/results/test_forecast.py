import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from cases import (
    FILTERS,
    SMOOTHERS,
    DriftingCoefficients,
    Level,
    assert_within,
    one_state,
    regression,
    seeded,
)
from oracles import Dense, Quadrature
from ssprobit import DataError, DynamicProbit, ProbitMLEModel, SpecificationError

W = [0.05, 0.02]
Y = [0, 1, 1, 0, 1, 1, 1]


def trend(t):
    return 0.1 * t - 0.3


def padded(y, count):
    return np.r_[y, np.full(count, np.nan)]


@pytest.fixture(scope="module")
def res():
    return DriftingCoefficients(*regression(40)).smooth(W)


@pytest.fixture(scope="module")
def trending():
    """Quadrature of four more rows, and the log probability that the first k of them are zeros."""
    exact = Quadrature.of(Level(padded(Y, 4), trend, 0.3), points=4001)
    return exact, [
        Quadrature.of(Level(Y + [0] * k, trend, 0.3)).llf - exact.llf for k in range(1, 5)
    ]


@pytest.mark.parametrize("method", FILTERS)
def test_a_trend_continues_and_the_state_is_integrated_out(trending, method):
    res = Level(Y, trend, 0.3).filter(method=method, **seeded(method, 20_000))
    (exact, none), forecast = trending, res.get_forecast(4)
    assert_allclose(forecast.predicted_mean, exact.probability[7:], atol=0.005)

    chance = special.ndtr(exact.grid + trend(10))
    bounds = np.interp([0.05, 0.95], exact.predicted[10].cumsum(), chance)
    sd = (exact.predicted[10] @ chance**2 - exact.probability[10] ** 2) ** 0.5
    assert_allclose(forecast.conf_int(0.1)[-1], bounds, atol=0.02)
    assert forecast.se_mean[-1] == pytest.approx(sd, abs=0.005)

    assert_allclose(forecast.prob_any_event(), -np.expm1(none), atol=0.005)


@pytest.mark.parametrize("method", FILTERS)
def test_dynamic_prediction_ignores_later_outcomes(method):
    y, exog = regression(30)
    options = {"method": method, **seeded(method, 1000)}
    res = DynamicProbit(y, exog).filter(W, **options)
    hidden = DynamicProbit(y.where(y.index < 20), exog).filter(W, **options).predict(15)
    tolerance = 1e-12 if method in ("ep", "exact", "rao_blackwell") else 0.04
    assert_allclose(res.predict(15, dynamic=5), hidden, atol=tolerance)
    assert_allclose(res.predict(20, dynamic=True), res.predict(dynamic=20)[20:])


@pytest.mark.parametrize("information_set", ["predicted", "filtered", "smoothed"])
@pytest.mark.parametrize(("smoother", "filter"), list(zip(SMOOTHERS, FILTERS, strict=False)))
def test_information_sets(information_set, smoother, filter):
    model = one_state(1, 12)
    res = model.smooth(method=smoother, **seeded(smoother, 8000)).filter(
        filter, **seeded(filter, 8000)
    )
    exact, ssm = Quadrature.of(model), model.ssm
    chance = special.ndtr(
        (ssm.obs_intercept.T + ssm.design[0].T * exact.grid) / ssm.obs_cov[0].T ** 0.5
    )
    prediction = res.get_prediction(2, information_set=information_set)
    expected = (getattr(exact, information_set) * chance).sum(axis=1)[2:]
    method = smoother if information_set == "smoothed" else filter
    tolerance = {"ep": 0.003, "mf": 0.05}.get(method, 0.02)
    assert_allclose(prediction.predicted_mean, expected, atol=tolerance)
    frame = prediction.summary_frame()
    assert list(frame) == ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
    assert frame["mean"].between(frame["mean_ci_lower"], frame["mean_ci_upper"]).all()


def test_forms_of_future_regressors(res):
    y, exog = regression(40)
    longer = DriftingCoefficients(padded(y, 1), np.r_[exog, [[1.0, 10.3]]]).smooth(W)
    for future in (
        [1.0, 10.3],
        [[1, 10.3]],
        pd.DataFrame({"x": [10.3], "unused": "text", "const": True}),
        pd.Series({"x": 10.3, "const": 1}),
        {"x": 10.3, "const": 1},
    ):
        forecast = res.forecast(1, exog=future)
        assert forecast.to_dict() == {40: pytest.approx(longer.fittedvalues[-1])}


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (None, r"shape \(2, 2\)"),
        ([1.0, 2.0], r"needs shape \(2, 2\)"),
        (np.ones((3, 2)), r"\(3, 2\), but it needs shape \(2, 2\)"),
        (np.ones(4), r"needs shape \(2, 2\)"),
        (pd.DataFrame({"const": [1, 1], "z": 0}), r"lacks the columns \['x'\]"),
        ([[1, 0], [1, np.nan]], "missing at step 2"),
        ([[1, 0], [1, np.inf]], "infinite"),
    ],
)
def test_bad_future_regressors(res, exog, message):
    with pytest.raises(DataError, match=message):
        res.forecast(2, exog=exog)


def test_bad_requests(res):
    for call, message in [
        (lambda: res.forecast(0), "steps must be"),
        (lambda: res.predict(5, 2), "before start"),
        (lambda: res.predict(exog=np.ones((40, 2))), "none was asked for"),
        (lambda: res.predict(dynamic=True, information_set="smoothed"), "dynamic"),
        (lambda: res.get_prediction().prob_any_event(), "one origin"),
        (lambda: res.get_prediction().conf_int(95), "alpha"),
        (lambda: Level(Y).smooth().forecast(1, exog=[1]), "built without it"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


class Constructors(ProbitMLEModel):
    def finish(self, regressor):
        self["design"] = np.asarray(regressor, dtype=float).reshape(1, 1, -1)
        self["transition"] = self["selection"] = self["state_cov"] = [[1]]
        self.initialize_known([0.5], [[1]])


class OwnNames(Constructors):
    def __init__(self, returns, signal):
        super().__init__(returns.values > 0.5, k_states=1)
        self.finish(2 * signal)


class TwoRegressors(Constructors):
    def __init__(self, endog, exog, extra):
        super().__init__(endog, k_states=1, exog=exog)
        self.finish(self.exog[:, 0] + extra)


class LaggedOutcome(Constructors):
    def __init__(self, endog):
        super().__init__(endog[1:], k_states=1, exog=endog[:-1])
        self.finish(self.exog - 0.5)


class Standardising(Constructors):
    def __init__(self, endog, exog):
        super().__init__(endog, k_states=1, exog=exog)
        self.finish(self.exog / self.exog.std())


def test_constructors_as_users_write_them():
    rng = np.random.default_rng(0)
    raw, x, z = (pd.Series(rng.normal(size=31)) for _ in range(3))
    y = (raw > 0).to_numpy(float)
    for whole, head, future, latest in [
        (OwnNames(raw, x), OwnNames(raw[:30], x[:30]), {"exog": x[30:]}, raw[30:]),
        (
            TwoRegressors(y, x, z),
            TwoRegressors(y[:30], x[:30], z[:30]),
            {"exog": x[30:], "extra": z[30:]},
            y[30:],
        ),
        (LaggedOutcome(y), LaggedOutcome(y[:30]), {}, y[30:]),
    ]:
        expected, res = whole.filter(), head.filter()
        assert_allclose(res.forecast(1, **future), np.asarray(expected.fittedvalues)[-1])
        assert_allclose(res.extend(latest, **future).llf_obs, expected.llf_obs[-1])
        assert res.append(latest, **future).llf == pytest.approx(expected.llf)
    assert res.apply(y).llf == pytest.approx(expected.llf)
    first, second = res.forecast(2)
    after = [res.extend([each]).forecast(1)[0] for each in (0.0, 1.0)]
    assert second == pytest.approx(np.dot([1 - first, first], after), abs=0.005)
    with pytest.raises(SpecificationError, match="standardised"):
        Standardising(y, x).filter().forecast(1, exog=[0.3])


def test_matrices_set_from_outside():
    x = np.linspace(-1, 1, 9)
    whole, head = Constructors(padded(Y, 2), k_states=1), Constructors(Y, k_states=1)
    whole.finish(x)
    head.finish(x[:7])
    res = head.filter()
    with pytest.raises(SpecificationError, match=r"design= of shape \(1, 1, 2\)"):
        res.forecast(2)
    assert_allclose(res.forecast(2, design=x[None, None, 7:]), whole.filter().predict(7))
    assert res.append([np.nan] * 2, design=x[None, None, 7:]).llf == pytest.approx(whole.loglike())


@pytest.mark.parametrize("n", [10, 200])
def test_a_step_that_depends_on_the_next_row(n):
    class Gaps(Level):
        def __init__(self, endog, exog):
            super().__init__(endog)
            self["state_cov"] = np.roll(exog, -1)[None, None]

    y, gaps = regression(n + 3)[0].to_numpy(), np.random.default_rng(0).uniform(0, 2, n + 3)
    expected, res = Gaps(y, gaps).filter().predict(), Gaps(y[:n], gaps[:n]).filter()
    for t in range(n, n + 3):
        assert_allclose(res.forecast(1, exog=gaps[t : t + 1]), expected[t])
        res = res.extend(y[t : t + 1], gaps[t : t + 1])
        assert_allclose(res.fittedvalues, expected[t])


def test_simulations_have_the_models_law():
    model = one_state(2, 3)
    paths = model.simulate([], 3, repetitions=100_000, rng=0)[:, 0].T
    dense = Dense.of(model)
    for outcome in ([1, 1, 1], [0, 1, 0], [1, 0, 0]):
        frequency = (paths == outcome).all(axis=1).mean()
        assert_within(frequency, dense.with_outcomes(outcome).probability(), 0.5 / 100_000**0.5)


@pytest.mark.parametrize("method", ["ep", "optimal"])
def test_simulations_continue_from_the_filter(method):
    res = Level(Y, trend).filter(method=method, **seeded(method))
    paths = res.simulate(4, anchor="end", repetitions=50_000, rng=0)[:, 0]
    assert_within(paths.mean(axis=1), res.forecast(4), 0.5 / 50_000**0.5)
    assert_within(paths.max(axis=0).mean(), res.get_forecast(4).prob_any_event()[-1], 0.002)
    inside = res.simulate(2, anchor=3, repetitions=50_000, rng=0)[0, 0]
    assert_within(inside.mean(), res.predict()[3], 0.5 / 50_000**0.5)


def test_simulation_shapes_seeds_and_shocks(res):
    assert res.simulate(5, rng=1).equals(res.simulate(5, random_state=1))
    frame = res.simulate(3, anchor=39, repetitions=2, exog=np.ones((2, 2)), rng=0)
    assert (frame.shape, list(frame.index)) == ((3, 2), [39, 40, 41])
    shocks = {"measurement_shocks": [0, 0, 0, 5], "state_shocks": [-2, 0, 0, 0]}
    assert_array_equal(Level(Y).simulate([], 4, initial_state=[1], **shocks), [1, 0, 0, 1])
