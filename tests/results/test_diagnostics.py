import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from cases import assert_within, regression
from ssprobit import DataError, DynamicProbit, UnobservedComponentsProbit

W = [0.02, 0.02]


@pytest.fixture(scope="module")
def static():
    rng = np.random.default_rng(0)
    exog = (
        pd.DataFrame({"flag": rng.random(2000) < 0.4, "const": 1, "x": rng.normal(1, 1, 2000)})
        * 1.0
    )
    return exog @ [0.8, -0.7, 0.5] + rng.normal(size=2000) > 0, exog


@pytest.mark.parametrize(
    "options",
    [{}, {"at": "mean"}, {"at": "median"}, {"method": "eydx"}, {"method": "dyex"}],
    ids=str,
)
def test_static_effects_agree_with_probit(static, options):
    y, exog = static
    ordered = exog[["const", "flag", "x"]]  # statsmodels misplaces dummies before a constant
    dummy = not {"dyex", "median"} & set(options.values())  # which statsmodels refuses
    expected = sm.Probit(y * 1, ordered).fit(disp=0).get_margeff(dummy=dummy, **options)
    res = DynamicProbit(y, exog, time_varying=[], prior_cov=1e4).smooth()
    effects = res.get_margeff(dummy=dummy, nsim=1000, **options)
    assert effects.names == ["flag", "x"]
    assert_within(effects.margeff, expected.margeff, 1.5 * expected.margeff_se / 1000**0.5)
    if "method" not in options:
        assert_allclose(effects.margeff_se, expected.margeff_se, rtol=0.1)
        assert_allclose(effects.conf_int(), expected.conf_int(), atol=0.008)


def test_effects_of_estimated_coefficients_carry_their_errors(static):
    y, exog = static
    expected = sm.Probit(y * 1, exog[["const", "flag", "x"]]).fit(disp=0).get_margeff(dummy=True)
    effects = UnobservedComponentsProbit(y, exog=exog).fit().get_margeff(nsim=1000)
    assert_allclose(effects.margeff, expected.margeff, rtol=1e-3)
    assert_allclose(effects.margeff_se, expected.margeff_se, rtol=0.1)


def test_effects_through_time_have_a_closed_form():
    y, exog = regression(50)
    res = DynamicProbit.from_formula("y ~ x", exog.assign(y=y)).smooth(W)
    x, mean, cov = exog.to_numpy(), res.smoothed_state.T, res.smoothed_state_cov.T
    signal, variance = (x * mean).sum(axis=1), 1 + np.einsum("ti,tij,tj->t", x, cov, x)
    slope = mean[:, 1] - (cov[:, 1] * x).sum(axis=1) * signal / variance
    effects = res.get_margeff(at="all", nsim=10_000)
    frame = effects.through_time()["x"]
    assert_within(
        frame["mean"], slope * stats.norm.pdf(signal, 0, variance**0.5), frame["sd"] / 100
    )
    assert_allclose(effects.margeff[:, 0], frame["mean"])
    assert effects.summary_frame().iloc[0, 0] == pytest.approx(frame["mean"].mean())
    assert "dy/dx" in str(effects.summary())
    assert_allclose(effects.plot().axes[0].lines[0].get_ydata(), frame["mean"])
    with pytest.raises(DataError, match="no regressors"):
        DynamicProbit(y).smooth([0.1]).get_margeff()


@pytest.fixture(scope="module")
def res():
    model = DynamicProbit(*regression(3000), dynamics="ar1", prior_cov=0.5)
    params = [0.05, 0.05, 0.95, 0.95, 0.0, 0.5]
    return model.clone(model.simulate(params, rng=0), model.data.orig_exog).filter(params)


def test_residuals(res):
    y, p = res.model.endog[:, 0], res.fittedvalues
    assert_allclose(res.resid, y - p)
    assert_allclose(
        res.resid_generalized, (y - p) * stats.norm.pdf(special.ndtri(p)) / (p * (1 - p))
    )
    quantile = res.resid_quantile()
    assert stats.kstest(quantile, "norm").pvalue > 0.01
    assert ((special.ndtr(quantile) > 1 - p) == y).all()
    assert not quantile.equals(res.resid_quantile(rng=1))


def test_serial_correlation(res):
    expected = acorr_ljungbox(res.resid_quantile(), 5, boxpierce=True).to_numpy().T
    assert_allclose(res.test_serial_correlation("ljungbox", lags=5)[0], expected[:2])
    assert_allclose(res.test_serial_correlation("boxpierce", lags=[2, 5])[0], expected[2:, [1, 4]])
    assert expected[1].min() > 0.01
    gappy = np.where(np.arange(3000) % 7 == 0, np.nan, res.model.endog[:, 0])
    ignoring_drift = DynamicProbit(gappy, time_varying=[]).filter()
    assert ignoring_drift.test_serial_correlation()[0, 1].max() < 1e-3
    assert np.isnan(ignoring_drift.resid_quantile()[::7]).all()


def test_the_diagnostic_plot(res):
    _, _, calibration, roc = res.plot_diagnostics().axes
    predicted, observed = calibration.lines[1].get_data()
    assert_within(observed, predicted, 0.5 / 300**0.5)
    y, p = res.model.endog[:, 0], res.fittedvalues
    area = stats.mannwhitneyu(p[y == 1], p[y == 0]).statistic / (y.sum() * (1 - y).sum())
    assert f"{area:.3f}" in roc.get_title()


def test_state_plots_overlay_methods():
    res = DynamicProbit(*regression(30)).smooth(W)
    exact = res.smooth("exact", rng=0)
    fig = exact.plot_states("x", compare=["pfm", res])
    assert res.smooth("mf").plot_states("x", fig=fig) is fig
    means = [text.get_text() for text in fig.legends[0].texts if "band" not in text.get_text()]
    assert means == [f"mean ({method})" for method in ("exact", "pfm", "ep", "mf")]
    assert_allclose(fig.axes[0].lines[0].get_ydata(), exact.smoothed_state[1])
    filtered = res.plot_states(which="filtered").axes[0].lines[0]
    assert_allclose(filtered.get_ydata(), res.filtered_state[0])


@pytest.mark.parametrize("y", [[1], [0, 0, 0], [np.nan, 1, 0, np.nan]], ids=str)
@pytest.mark.parametrize("labels", [pd.period_range("2000", periods=4, freq="Y"), list("abcd")])
def test_figures_and_summaries_of_tiny_samples(y, labels):
    res = DynamicProbit(pd.Series(y, labels[: len(y)])).smooth([0.1])
    figures = [res.plot_states(), res.plot_predict(end=len(y) + 1)]
    for fig in figures + ([res.plot_diagnostics()] if len(y) > 1 else []):
        fig.canvas.draw()
    assert_allclose(figures[1].axes[0].lines[0].get_ydata()[-2:], res.forecast(2))
    assert f"{res.llf:.3f}" in str(res.summary())
