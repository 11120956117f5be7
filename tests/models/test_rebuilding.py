"""Whatever a user passes, sets or overrides is honoured or refused."""

import copy
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose

from cases import DriftingCoefficients, monthly
from ssprobit import (
    BacktestWarning,
    DataError,
    DynamicFactorProbit,
    DynamicProbit,
    ProbitMLEModel,
    SpecificationError,
    backtest,
)
from ssprobit import UnobservedComponentsProbit as Components

DATA = monthly().reset_index(drop=True)
Y, X = DATA["y"], DATA["x"]


class Slope(ProbitMLEModel):
    start_params, _scale = (0.2,), 1.0

    def declare(self, x):
        self["design"] = np.asarray(x, dtype=float).reshape(1, 1, -1)
        self["transition"] = self["selection"] = [[1.0]]
        self.initialize_known([0.0], [[3.0]])

    def update(self, params, **kwargs):
        self["state_cov", 0, 0] = self._scale * super().update(params, **kwargs)[0]


class Plain(Slope):
    def __init__(self, endog, exog):
        super().__init__(endog, 1, exog)
        self.declare(self.exog)


class FromFrame(Slope):
    def __init__(self, data):
        super().__init__(data["y"], 1, data["x"])
        self.declare(self.exog)


class FromWords(Slope):
    def __init__(self, data):
        super().__init__(data["y"] == "up", 1, data[["x"]])
        self.declare(self.exog)


class FromArray(Slope):
    def __init__(self, data, /):
        super().__init__(data[:, 1], 1, data[:, 0])
        self.declare(self.exog)


class Reversed(Slope):
    def __init__(self, *, dose, when, outcome):
        super().__init__(1 * (outcome > 0), 1, dates=when)
        self.declare(dose)


class TimeLast(Slope):
    def __init__(self, endog, loadings):
        super().__init__(endog, 1)
        self.declare(loadings)


class Forwarding(Plain):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)


WORDS = DATA.assign(y=Y.map({1: "up", 0: "down"}))
CONSTRUCTORS = {
    "frame": (lambda r: FromFrame(DATA[r]), lambda r: {"data": DATA[r][["x"]]}),
    "dict": (
        lambda r: FromFrame({"x": X[r].values, "y": Y[r].values}),
        lambda r: {"exog": X[r].values},
    ),
    "polars": (
        lambda r: FromFrame(polars.DataFrame(DATA[r].to_dict("list"))),
        lambda r: {"exog": X[r].values},
    ),
    "words": (lambda r: FromWords(WORDS[r]), lambda r: {"exog": X[r]}),
    "array": (lambda r: FromArray(DATA[["x", "y"]][r].values), lambda r: {"exog": X[r].values}),
    "keywords": (
        lambda r: Reversed(dose=X[r], when=DATA.index[r], outcome=Y[r]),
        lambda r: {"dose": X[r]},
    ),
    "time last": (
        lambda r: TimeLast(Y[r], X[r].values[None]),
        lambda r: {"loadings": X[r].values[None]},
    ),
    "forwarding": (lambda r: Forwarding(Y[r], X[r]), lambda r: {"exog": X[r]}),
}


@pytest.mark.parametrize("name", CONSTRUCTORS)
def test_any_constructor_signature(name):
    (build, new), head, tail = CONSTRUCTORS[name], slice(110), slice(110, None)
    expected, res = Plain(Y, X).smooth([0.1]), build(head).smooth([0.1])
    assert_allclose(res.forecast(10, **new(tail)), expected.predict(110, dynamic=True))
    longer = pickle.loads(pickle.dumps(res)).append(Y[tail].values, **new(tail))
    assert longer.llf == pytest.approx(expected.llf)
    ours, theirs = (
        backtest(x, 116, params=[0.1]).forecasts for x in (longer.model, expected.model)
    )
    assert_allclose(ours["probability"], theirs["probability"])
    if name != "time last":
        assert_allclose(ours["static"], theirs["static"])


def test_outcomes_in_two_arguments():
    class Pair(DynamicFactorProbit):
        def __init__(self, first, second):
            super().__init__(np.c_[first, second])

    a, b, params = Y.values, 1 * (X.values > 0), [0, 0, 1, 1, 0.5]
    longer = Pair(a[:100], b[:100]).smooth(params).append(np.c_[a, b][100:])
    assert longer.llf == pytest.approx(Pair(a, b).loglike(params))


def test_a_matrix_given_to_the_constructor_continues():
    design = X.values[None, None]
    rest = {"transition": [[1]], "selection": [[1]], "state_cov": [[0.1]]}
    start = {"initialization": "known", "initial_state": [0], "initial_state_cov": [[3]]}
    res = ProbitMLEModel(Y[:100], 1, design=design[..., :100], **rest, **start).smooth()
    assert res.append(Y[100:], design=design[..., 100:]).llf == pytest.approx(
        Plain(Y, X).loglike([0.1])
    )


def test_a_failure_explains_that_the_constructor_ran_again():
    class Strict(Plain):
        def __init__(self, endog, exog):
            super().__init__(endog.astype(int), exog)

    class Outside(Slope):
        def __init__(self):
            super().__init__(Y, 1)
            self.declare(X)

    class Pooled(Plain):
        def __init__(self, endog, exog):
            super().__init__(endog, exog)
            self._scale = self.exog.var()

    class Random(Plain):
        def __init__(self, endog, exog):
            super().__init__(endog, exog)
            scale = np.random.default_rng().random()
            self.scale = lambda: scale

        def update(self, params, **kwargs):
            super().update(params * self.scale(), **kwargs)

    for call in (
        lambda: Strict(Y, X).smooth([0.1]).forecast(1, exog=[1]),
        lambda: Outside().smooth([0.1]).forecast(1),
        lambda: Pooled(Y, X).smooth([0.1]).append([1], [9.0]),
        lambda: Random(Y, X).smooth([0.1]).apply(Y, X),
    ):
        with pytest.raises(SpecificationError, match="ran again"):
            call()


def test_a_first_state_that_depends_on_the_data_stays_as_it_was():
    class Informed(Plain):
        def __init__(self, endog, exog):
            super().__init__(endog, exog)
            self.initialize_known([np.nanmean(self.endog)], [[1.0]])

    longer = Informed(Y[:20], X[:20]).filter([0.1]).append(Y[20:], X[20:])
    assert longer.predicted_state[0, 0] == Y[:20].mean()


def test_a_subclasss_clone_comes_first():
    class OneOff(Slope):
        def __init__(self, loader):
            endog, exog = loader()
            super().__init__(endog, 1, exog)
            self.declare(self.exog)

        def clone(self, endog, exog=None):
            return OneOff(lambda: (endog, exog))

    res, expected = OneOff(lambda: (Y[:110], X[:110])).smooth([0.1]), Plain(Y, X).smooth([0.1])
    assert_allclose(res.forecast(1, exog=X[110:111]), expected.fittedvalues[110])
    assert res.append(Y[110:], X[110:]).llf == res.apply(Y, X).llf == pytest.approx(expected.llf)


def test_copies_keep_changed_attributes():
    model = Plain(Y, X)
    model._scale = 5.0
    expected = Plain(Y, X).loglike([0.5])
    for twin in (
        copy.copy(model),
        copy.deepcopy(model),
        pickle.loads(pickle.dumps(model)),
        model.clone(Y, X),
    ):
        assert twin.loglike([0.1]) == pytest.approx(expected)
        twin["transition"] = [[0.0]]
    assert model.loglike([0.1]) == pytest.approx(expected)


@pytest.mark.parametrize("build", [DynamicProbit, lambda y, **k: Components(y, "llevel", **k)])
def test_ready_made_models_honour_or_refuse(build):
    shifted = build(Y, prior_mean=1.0, prior_cov=0.4).loglike([0.1])
    model = build(Y)
    model.initialize_presample(1.0, 0.4)
    known = build(Y, initialization="known", initial_state=[1.0], initial_state_cov=[[0.5]])
    offset = build(Y, obs_intercept=[1.0], prior_cov=0.4)
    doubled = build(Y, design=[[2.0]], prior_mean=0.5, prior_cov=0.1)
    for each in (model, known, offset, model.clone(Y)):
        assert each.loglike([0.1]) == pytest.approx(shifted)
    assert doubled.loglike([0.025]) == pytest.approx(shifted)

    for spoil, message in [
        (lambda m: m.__setitem__("state_cov", [[9.0]]), "parameters overwrite"),
        (lambda m: setattr(m, "prior_cov", 10), "'prior_cov' was set after"),
        (lambda m: m.initialization.set(0, "known", constant=[1]), "in place"),
        (lambda m: build(Y, initial_state=[1.0]), "no effect"),
        (lambda m: build(Y, initialization="stationary", prior_cov=1), "only one"),
    ]:
        with pytest.raises(SpecificationError, match=message):
            spoil(model := build(Y))
            model.smooth([0.1])


def test_changed_regressors_are_refused():
    model = DynamicProbit(Y, X)
    model.exog *= 2
    with pytest.raises(DataError, match="exog was changed"):
        model.smooth([0.1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Components(Y, "llevel", damped_cycle=True), "without cycle"),
        (lambda: Components(Y, stochastic_freq_seasonal=[True]), "without freq_seasonal"),
        (lambda: Components(Y, freq_seasonal=[{"period": 12, "harmonic": 2}]), "mean 'harmonics'"),
        (lambda: Components(Y, seasonals=4), "Did you mean 'seasonal'"),
        (lambda: DynamicProbit(Y, timevarying=[]), "Did you mean 'time_varying'"),
        (lambda: DynamicProbit(Y, freq="M"), "needs dates"),
        (lambda: DynamicProbit(monthly().y, freq="Q"), "do not follow"),
        (lambda: DynamicProbit(Y).clone(Y, freq="M"), "needs dates"),
    ],
)
def test_options_without_effect_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_missing_irregular_is_refused():
    with pytest.raises(SpecificationError, match="irregular=False"):
        Components(Y, True, irregular=False)


@pytest.mark.slow
def test_threads_share_a_model_and_leave_the_warning_filters(monkeypatch):
    model, grid = Components(Y, "llevel", autoregressive=1, exog=X), np.linspace(0.01, 0.9, 100)

    def work(v):
        return model.smooth([v, v, v, v]).forecast(1, exog=[v]).item(), model.loglike([v] * 4)

    expected, usual = [work(v) for v in grid], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(work, grid)) == expected
    finally:
        sys.setswitchinterval(usual)
    filters, count, seen = warnings.filters, len(warnings.filters), []
    DynamicProbit(Y).fit(callback=lambda _: seen.append(len(warnings.filters)))
    assert warnings.filters is filters
    assert set(seen) == {count}


def test_habits():
    assert DriftingCoefficients(Y, DATA[["w", "x"]]).state_names == ["w", "x"]
    res = DynamicProbit(Y[:100]).smooth([0.1])
    kept = res.append(Y[100:], copy_initialization=True)
    assert kept.llf == pytest.approx(DynamicProbit(Y).loglike([0.1]))
    assert kept.model.filter([1.0]).predicted_state_cov[0, 0, 0] == pytest.approx(3.1)


def test_impulse_responses_read_new_rows_by_name():
    res = DynamicProbit(Y, DATA[["x", "w"]]).smooth([0.1, 0.1])
    future = pd.DataFrame({"w": [1.0, 2.0], "x": [5.0, 7.0]})
    assert_allclose(res.impulse_responses(2, anchor="end", exog=future), [5, 7])
    assert_allclose(res.impulse_responses(3, 1, anchor=4, cumulative=True), DATA.w[5:8].cumsum())


def test_outcomes_that_are_not_yet_known_never_stand_in():
    data = DATA.assign(const=1.0, before=np.where(Y.shift(2) == 1, 7.0, -1.0))
    with pytest.warns(BacktestWarning, match="'before' repeats the outcome at lag 2"):
        backtest(DynamicProbit(Y, data[["const", "before"]], time_varying=[]), 115, 3, None)
    backtest(DynamicProbit(Y, data[["const", "before"]], time_varying=[]), 115, 2, None)
    res = DynamicProbit.from_formula("I(x > 0) ~ x.shift().fillna(0)", DATA, time_varying=[]).fit()
    with pytest.raises(DataError, match="cannot be iterated"):
        res.forecast(2)
