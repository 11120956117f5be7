import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

from cases import DriftingCoefficients, Level, random_model, regression
from oracles import Dense
from ssprobit import DynamicProbit, ProbitMLEModel, SpecificationError, SpecificationWarning

W = [0.02, 0.01]


def two_states():
    model = ProbitMLEModel([0, 1, 1, 0, 1], k_states=2)
    model["design"], model["transition"] = [[1, 1]], np.diag([1.0, 0.5])
    model["selection"], model["state_cov"] = np.eye(2), np.diag([0.1, 0.75])
    model["state_intercept"] = [0.0, 1.0]
    model.initialize_known(np.zeros(2), np.eye(2))
    return model


def test_a_subclass_equals_the_ready_made_model():
    y, exog = regression(40)
    own = DriftingCoefficients(y, exog)
    assert isinstance(own, MLEModel)
    ready = DynamicProbit(y, exog, prior_cov=3.0).smooth(W)
    assert_allclose(own.smooth(W).smoothed_state, ready.smoothed_state)


def first_moments(model, params=None):
    res = model.filter(params)
    return np.c_[res.predicted_state[:, 0], res.predicted_state_cov[..., 0]]


def test_initializations():
    model = two_states()
    model.initialize_presample([1.0, 2.0], [3.0, 4.0])
    assert_allclose(first_moments(model), [[1, 3.1, 0], [2, 0, 1.75]])
    mixed = Initialization(2)
    mixed.set(0, "known", constant=[0.5], stationary_cov=[[2.0]])
    mixed.set(1, "stationary")
    model.initialization = mixed
    assert_allclose(first_moments(model), [[0.5, 2, 0], [2, 0, 1]])
    assert_allclose(first_moments(model.clone([1, 0])), first_moments(model))
    model["transition", 0, 0] = 0.0
    model.initialize_stationary()
    assert_allclose(first_moments(model), [[0, 0.1, 0], [2, 0, 1]])


def test_the_presample_prior_follows_the_parameters():
    model = DynamicProbit([1, 0], prior_cov=3.0)
    assert [first_moments(model, [w])[0, 1] for w in (1.0, 2.0)] == [4.0, 5.0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.__setitem__(("design", 0, 0), np.nan), "design contains NaN"),
        (lambda m: m.__setitem__("design", np.full((1, 2, 5), np.nan)), "NaN .* at time step 0"),
        (lambda m: m.__setitem__(("transition", 0, 0), np.inf), "transition contains NaN or inf"),
        (lambda m: m.__setitem__("state_cov", [[1, 2], [2, 1]]), "state_cov is not positive"),
        (lambda m: m.__setitem__("state_cov", [[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda m: m.__setitem__("obs_cov", [[0]]), "obs_cov is singular"),
        (lambda m: m.__setitem__("selection", np.zeros((2, 2))), "selection is all zeros"),
        (lambda m: m.initialize_known([0, 0], -np.eye(2)), "initial state covariance"),
        (lambda m: m.initialize_known([np.nan, 0], np.eye(2)), "initial state mean"),
        (lambda m: m.initialize_stationary(), "not stationary"),
        (lambda m: m.ssm.initialize_diffuse(), "diffuse.*initialize_presample"),
        (lambda m: setattr(m, "initialization", None), "no initialization"),
        (lambda m: setattr(m, "initialization", Initialization(2)), "not all states"),
    ],
)
def test_bad_specifications(spoil, message):
    model = two_states()
    spoil(model)
    with pytest.raises(SpecificationError, match=message):
        model.smooth()


def test_a_partly_forgotten_selection_warns():
    model = two_states()
    model["selection", 1, 1] = 0.0
    with pytest.warns(SpecificationWarning, match="Column 1"):
        model.smooth()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.smooth(W, method="kalman"), "Unknown smoothing method 'kalman'.*'pfm'"),
        (lambda m: m.filter(W, method="pfm"), "Unknown filtering method"),
        (lambda m: m.smooth(W, nsim=5), "Unknown option 'nsim'.*'tol'"),
        (lambda m: m.filter(W, method="bootstrap", lag=1), "Unknown option 'lag'"),
        (lambda m: m.loglike(W, likelihood="laplace"), "Unknown likelihood"),
        (lambda m: m.loglike(W, complex_step=True), "Unknown option"),
        (lambda m: m.smooth(W, method="exact", nsim=0), "nsim must be an integer"),
        (lambda m: m.smooth(W, method="exact", rng="seed"), "rng must be"),
        (lambda m: m.filter(W, lag=-1), "lag must be"),
        (lambda m: m.smooth([0.1]), "2 parameters: 'sigma2.const'"),
        (lambda m: m.smooth(), "use fit"),
        (lambda m: m.smooth([np.nan, 0.1]), "NaN"),
        (lambda m: m.smooth([0.1 + 1e-9j, 0.1]), "must be real"),
        (lambda m: m.smooth({"sigma2.const": 0.1}), "must name"),
        (lambda m: m.fit(method="pfm"), "likelihood='pfm'"),
        (lambda m: m.fit(nsims=3), "Unknown option 'nsims'"),
        (lambda m: DynamicProbit([0, 1], prior_var=3), "Unknown option 'prior_var'"),
        (lambda m: DynamicProbit([0, 1], time_varying=["slope"]), "'slope'.*'level'"),
        (lambda m: DynamicProbit([0, 1], dynamics="ar2"), "Unknown dynamics"),
        (lambda m: DynamicProbit([0, 1], prior_cov=[1, 2]), "prior covariance"),
        (lambda m: DynamicProbit([0, 1], prior_cov=-1), "not positive"),
        (lambda m: DynamicProbit(np.eye(2)), "MultivariateDynamicProbit"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(DynamicProbit(*regression(10)))


def test_an_error_leaves_the_model_as_it_was():
    model = DynamicProbit(*regression(10))
    model.update(W)
    with pytest.raises(SpecificationError):
        model.smooth([-1.0, 1.0])
    assert_array_equal(model["state_cov"], np.diag(W))


def test_results_are_frozen():
    y, exog = regression(30)
    model = DynamicProbit(y, exog)
    expected = DynamicProbit(y, exog).smooth(W)
    res = model.smooth(W)
    model.smooth([1.0, 1.0])
    model["transition", 0, 0] = 0.1
    exog["x"] = y[:] = 0
    res.smoothed_state[:] = 0
    assert_array_equal(res.smoothed_state, expected.smoothed_state)
    assert_array_equal(res.predict(end=30, exog=[1, 1]), expected.predict(end=30, exog=[1, 1]))


def test_update_spares_the_users_arrays_and_does_not_truncate():
    class Damped(Level):
        param_names = ("damping",)

        def update(self, params, **kwargs):
            self["transition", 0, 0] = super().update(params, **kwargs)[0]

    model, mine = Damped([0, 1, 1]), np.ones((1, 1))
    model["transition"] = mine
    res = model.filter([0.5])
    assert mine[0, 0] == 1
    assert_allclose(res.predicted_state[0, 1:], 0.5 * res.filtered_state[0])


def test_nothing_inherited_is_gaussian():
    model = random_model(0)
    assert model.loglike() == pytest.approx(np.log(Dense.of(model).probability()), abs=0.02)
    assert set(np.unique(model.simulate(repetitions=20, rng=0))) == {0, 1}
    with pytest.raises(NotImplementedError, match="sample_states"):
        model.simulation_smoother()
    assert_allclose(two_states().impulse_responses([], 2, impulse=1), [1, 0.5, 0.25])


def test_dynamic_probit_parameters():
    y, exog = regression(20)
    exog = exog.assign(z=2.0)
    model = DynamicProbit(y, exog, time_varying=["z", "const"], prior_cov=3)
    assert model.param_names == ["sigma2.const", "sigma2.z"]
    res = model.smooth(pd.Series({"sigma2.z": 0.2, "sigma2.const": 0.1}))
    assert_allclose(np.diag(res.predicted_state_cov[..., 0]), [3.1, 3, 3.2])
    assert np.ptp(res.states.smoothed["x"]) < 1e-10
    assert DynamicProbit(y, exog.to_numpy()).state_names == ["const", "x1", "x2"]
    assert DynamicProbit(y).param_names == ["sigma2.level"]


def test_ar1_coefficients_revert_to_their_mean():
    model = DynamicProbit([1] + [np.nan] * 200, dynamics="ar1")
    assert model.param_names == ["sigma2.level", "ar.level", "mean.level"]
    res = model.smooth([0.19, 0.9, -0.7])
    assert_allclose([res.smoothed_state[0, -1], res.smoothed_state_cov[0, 0, -1]], [-0.7, 1.0])


@pytest.mark.parametrize("prior_cov", [2.0, [2.0, 2.0], 2 * np.eye(2)])
def test_forms_of_the_prior(prior_cov):
    model = DynamicProbit(*regression(5), prior_mean=[1, 2], prior_cov=prior_cov)
    assert_allclose(first_moments(model, [0, 0]), [[1, 2, 0], [2, 0, 2]])
