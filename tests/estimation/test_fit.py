import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.numdiff import approx_hess3

from cases import DriftingCoefficients, regression
from ssprobit import (
    BoundaryWarning,
    ConvergenceWarning,
    DynamicProbit,
    FlatLikelihoodWarning,
    UnobservedComponentsProbit,
)


@pytest.fixture(scope="module")
def model():
    return DriftingCoefficients(*regression(400, seed=2))


@pytest.fixture(scope="module")
def fitted(model):
    return model.fit()


class Untransformed(DriftingCoefficients):
    def transform_params(self, unconstrained):
        return unconstrained

    untransform_params = transform_params


class Logged(DriftingCoefficients):
    def transform_params(self, unconstrained):
        return np.exp(unconstrained)

    def untransform_params(self, constrained):
        return np.log(constrained)


# MF understates variances so much that one of them ends at zero.
@pytest.mark.filterwarnings("ignore::ssprobit.BoundaryWarning")
@pytest.mark.parametrize("likelihood", ["ep", "pfm", "mf"])
@pytest.mark.parametrize("method", ["lbfgs", "bfgs", "nm", "powell"])
def test_optimisers_reach_the_maximum(model, likelihood, method):
    best = optimize.minimize(
        lambda x: -model.loglike(np.exp(x), likelihood, tol=1e-9), [-4, -4], method="Nelder-Mead"
    )
    res = model.fit(method=method, likelihood=likelihood)
    assert res.mle_retvals["converged"]
    assert res.llf == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose(res.params, np.exp(best.x), rtol=5e-3, atol=1e-6)
    assert likelihood in str(res.summary().tables[0])


@pytest.mark.slow
def test_the_simulated_likelihood_is_smooth_enough_for_any_optimiser(model, fitted):
    runs = [model.fit(likelihood="simulated", nsim=200, rng=0, method=m) for m in ("bfgs", "nm")]
    assert_allclose(runs[0].params, runs[1].params, rtol=2e-3)
    assert_allclose(runs[0].params, fitted.params, rtol=0.1)
    assert_allclose(runs[0].bse, fitted.bse, rtol=0.2)
    assert 0 < runs[0].llf_error < 0.1


@pytest.mark.parametrize("cls", [Untransformed, Logged])
@pytest.mark.parametrize("method", ["lbfgs", "bfgs", "nm", "powell"])
def test_other_transforms_and_invalid_trial_points(fitted, cls, method):
    res = cls(*regression(400, seed=2)).fit([0.2, 0.2], method=method)
    assert_allclose(res.params, fitted.params, rtol=5e-3)
    assert_allclose(res.bse, fitted.bse, rtol=1e-2)


def test_a_start_at_zero_is_no_trap(model, fitted):
    assert_allclose(model.fit([0.0, 0.0]).params, fitted.params, rtol=5e-3)


def test_inference(model, fitted):
    params = fitted.params.to_numpy()
    cov = np.linalg.inv(-approx_hess3(params, lambda x: model.loglike(x, tol=1e-11), 1e-4))
    assert_allclose(fitted.cov_params(), cov, rtol=2e-3)
    upper = params * np.exp(1.644854 * np.sqrt(np.diag(cov)) / params)
    assert_allclose(fitted.conf_int(0.1, "wald")[1], upper, rtol=2e-3)
    z = (params[0] - params[1]) / np.sqrt(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1])
    assert fitted.t_test([1, -1]).tvalue.item() == pytest.approx(z, rel=2e-3)
    assert fitted.wald_test("sigma2.const = sigma2.nikkei").statistic == pytest.approx(
        z**2, rel=4e-3
    )
    penalties = 2 * np.array([2, np.log(400), 2 * np.log(np.log(400))])
    assert_allclose([fitted.aic, fitted.bic, fitted.hqic], penalties - 2 * fitted.llf)
    assert_allclose(model.smooth(params).bse, fitted.bse, rtol=1e-3)


def test_other_covariances(model, fitted):
    scores, bread = model.score_obs(fitted.params), fitted.cov_params().to_numpy()
    outer = scores.T @ scores
    assert_allclose(model.fit(cov_type="opg").cov_params(), np.linalg.inv(outer), rtol=1e-3)
    assert_allclose(model.fit(cov_type="robust").cov_params(), bread @ outer @ bread, rtol=1e-3)
    assert model.fit(cov_type="none").bse.isna().all()


def test_fixed_parameters(model):
    res = model.fit_constrained({"sigma2.const": 0.05})
    best = optimize.minimize_scalar(lambda x: -model.loglike([0.05, x]), bounds=(0, 1))
    assert_allclose(res.params, [0.05, best.x], rtol=2e-3)
    assert res.bse.isna().tolist() == [True, False]
    assert res.aic == pytest.approx(2 - 2 * res.llf)
    assert "fixed" in str(res.summary())
    assert np.isnan(res.t_test(np.eye(2)).pvalue).tolist() == [True, False]
    with pytest.raises(ValueError, match="without a standard error"):
        res.wald_test(np.eye(2))
    with model.fix_params({"sigma2.const": 0.05}):
        assert model.loglike([best.x]) == pytest.approx(res.llf)
        assert model.fit([0.1], return_params=True) == pytest.approx([best.x], rel=2e-3)
    both = model.fit_constrained({"sigma2.const": 0.05, "sigma2.nikkei": 0.0})
    assert both.llf == pytest.approx(model.loglike([0.05, 0.0]))


@pytest.mark.parametrize("cls", [DriftingCoefficients, Untransformed, Logged])
@pytest.mark.parametrize("method", ["lbfgs", "bfgs", "nm", "powell"])
def test_cac40_variances_are_zero(cac40, cls, method):
    with pytest.warns(BoundaryWarning, match="sigma2.const = 0, sigma2.nikkei = 0"):
        res = cls(cac40.endog, cac40.exog).fit(method=method)
    assert res.llf == pytest.approx(-156.391, abs=1e-3)
    assert np.isnan(res.bse).all()
    assert "boundary" in str(res.summary().tables[2])


def test_boat_race(boat_race):
    assert boat_race.fit().params.item() == pytest.approx(0.093, abs=0.003)


@pytest.mark.parametrize("method", ["lbfgs", "nm"])
def test_long_runs_make_a_flat_likelihood(method):
    with pytest.warns(FlatLikelihoodWarning, match="sigma2.level"):
        res = DynamicProbit(np.repeat([0, 1, 0], 60)).fit(method=method)
    assert np.isnan(res.bse).all()
    assert "flat or still rising" in str(res.summary())


def test_stopping_early_warns(model):
    with pytest.warns(ConvergenceWarning, match="Raise maxiter"):
        res = model.fit([0.1, 0.001], maxiter=1, cov_type="none")
    assert not res.mle_retvals["converged"]
    assert "did not converge" in str(res.summary())


def test_static_coefficients_agree_with_probit():
    y, exog = regression(5000, variance=0.0)
    probit = sm.Probit(y, exog).fit(disp=False)
    res = DynamicProbit(y, exog, time_varying=[], prior_cov=1e4).fit()
    assert_allclose(res.smoothed_state[:, -1], probit.params, atol=1e-3)
    assert_allclose(np.sqrt(np.diag(res.smoothed_state_cov[..., 0])), probit.bse, rtol=2e-3)
    res = UnobservedComponentsProbit(y, exog=exog).fit()
    assert_allclose(res.params, probit.params, atol=1e-5)
    assert_allclose(res.bse, probit.bse, rtol=1e-4)
    assert res.llf == pytest.approx(probit.llf)


@pytest.mark.parametrize("unit", [1e6, 1e-6])
@pytest.mark.parametrize("options", [{}, {"dynamics": "ar1", "time_varying": ["x"]}], ids=str)
def test_units_do_not_matter(unit, options):
    y, exog = regression(400, seed=2)
    plain, scaled = (DynamicProbit(y, exog * [1, k], **options).fit() for k in (1, unit))
    assert_allclose(scaled.fittedvalues, plain.fittedvalues, atol=1e-5)
    assert_allclose(scaled.zvalues, plain.zvalues, rtol=1e-2)


def test_the_summary_in_three_forms(fitted):
    summary = fitted.smooth("pfm").filter("optimal", nparticles=2000, rng=0).summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        for expected in ("pfm", "optimal", "sigma2.const", "last state", f"{fitted.llf:.3f}"):
            assert expected in text
