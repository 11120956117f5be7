"""The table of coefficients, its sandwiches, and the doubt that predictions carry."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from simulated import drawn
from statsmodels.iolib.summary2 import summary_col
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from cases import allowing, caught
from ssprobit import (
    ApproximationWarning,
    Censored,
    DataError,
    DynamicFactorProbit,
    DynamicProbit,
    FlatLikelihoodWarning,
    OrderedDynamicProbit,
    SpecificationError,
    UnobservedComponentsProbit,
)


def panel(firms=150, years=25):
    """Firms and years have effects, and the noise grows with size. Rows are sorted by outcome."""
    rng, n = np.random.default_rng(0), firms * years
    firm, year = np.arange(n) % firms, np.arange(n) // firms
    size, listed = rng.lognormal(6, 0.5, firms)[firm] + rng.normal(0, 30, n), firm % 3 == 0
    noise = rng.normal(0, 0.6, firms)[firm] + rng.normal(0, 0.3, years)[year]
    noise += rng.normal(size=n) * (size / 400).clip(0.3) ** 0.5
    latent = -1.2 + size / 600 + 0.4 * listed + 0.03 * (year - 12) + noise
    data = pd.DataFrame({"size": size, "listed": 1.0 * listed, "year": 1990 + year, "firm": firm})
    seen = {"y": 1.0 * (latent > 0), "grade": np.digitize(latent, [0, 1]), "z": latent.clip(0)}
    return data.assign(**seen).sort_values("y", kind="stable").reset_index(drop=True)


DATA, TERMS = panel(), "size + listed + year"
X = DATA[["size", "listed", "year"]]
SANDWICHES = {
    "plain": ("nonrobust", None, None),
    "robust": ("HC0", None, None),
    "cluster": ("cluster", {"groups": DATA["firm"].to_numpy()}, {"groups": "firm"}),
    "two ways": (
        "cluster",
        {"groups": DATA[["firm", "year"]].to_numpy()},
        {"groups": ["firm", "year"]},
    ),
    "HAC": ("HAC", {"maxlags": 6}, {"maxlags": 6}),
}


def fitted(cls, outcome, kind, **options):
    cov_type, _, cov_kwds = SANDWICHES[kind]
    options = options if cls is UnobservedComponentsProbit else {"time_varying": [], **options}
    model = cls.from_formula(f"{outcome} ~ {TERMS}", DATA, **options)
    return model.fit(cov_type=cov_type.replace("nonrobust", "approx"), cov_kwds=cov_kwds)


def probit(kind):
    cov_type, cov_kwds, _ = SANDWICHES[kind]
    peer = smf.probit(f"y ~ {TERMS}", DATA)
    with allowing(FutureWarning, match="passed to the optimizer"):  # statsmodels', of cov_kwds
        return peer.fit(disp=0, cov_type=cov_type, cov_kwds=cov_kwds)


def direct(by_row, start, kind):
    """Return the estimates and covariance of a likelihood, written out with its own sandwich."""
    best = optimize.minimize(lambda p: -by_row(p).mean(), start, options={"gtol": 1e-8}).x
    bread = np.linalg.inv(-approx_hess(best, lambda p: by_row(p).sum()))
    scores = pd.DataFrame(approx_fprime(best, by_row, centered=True))
    scores = (scores.groupby(DATA["firm"]).sum() if kind == "cluster" else scores).to_numpy()
    return best, bread if kind == "plain" else bread @ scores.T @ scores @ bread


@pytest.mark.parametrize("kind", SANDWICHES)
@pytest.mark.parametrize("cls", [DynamicProbit, UnobservedComponentsProbit])
def test_a_static_probit_is_statsmodels(cls, kind):
    res, peer = fitted(cls, "y", kind), probit(kind)
    ours = res.coefficients
    assert list(ours.params.index) == list(peer.params.index)
    assert_allclose((ours.params - peer.params) / probit("plain").bse, 0, atol=0.05)
    assert_allclose(ours.bse, peer.bse, rtol=0.01)
    freedom = getattr(peer, "df_resid_inference", None)  # with clusters, their number less one
    margins = np.outer(peer.bse, stats.t.ppf([0.05, 0.95], freedom or np.inf))
    assert_allclose(ours.conf_int(0.1), margins + peer.params.to_numpy()[:, None], 0.02, 1e-4)
    assert (ours.nobs, ours.prsquared) == (peer.nobs, pytest.approx(peer.prsquared, abs=1e-5))
    joint = "size = 0, listed = 0"
    expected = peer.wald_test(joint, scalar=True).statistic
    if freedom:  # Hotelling's F
        expected *= (freedom - 1) / (2 * freedom)
    assert ours.wald_test(joint).statistic == pytest.approx(expected, rel=0.02)
    if cls is DynamicProbit:
        assert res.t_test("size = 0").sd.item() == pytest.approx(ours.bse["size"])
        row = next(x for x in str(res.summary()).splitlines() if x.startswith("listed"))
        assert float(row.split()[2]) == pytest.approx(ours.bse["listed"], abs=1e-4)
    effects = res.get_margeff(rng=0).summary_frame().iloc[:, 1]
    assert_allclose(effects, peer.get_margeff().margeff_se, rtol=0.08)


@pytest.mark.parametrize("kind", ["plain", "robust", "cluster"])
def test_an_ordered_probit_is_statsmodels(kind):
    peer = OrderedModel(DATA["grade"], (X - X.mean()) / X.std(), distr="probit")
    best, cov = direct(peer.loglikeobs, peer.start_params, kind)
    res = fitted(OrderedDynamicProbit, "grade", kind)
    assert_allclose(res.coefficients.params[1:], best[:3] / X.std(), rtol=0.01)
    assert_allclose(res.coefficients.bse[1:], cov.diagonal()[:3] ** 0.5 / X.std(), rtol=0.02)
    assert res.bse.item() == pytest.approx(np.exp(best[4]) * cov[4, 4] ** 0.5, rel=0.02)
    assert res.coefficients.prsquared == pytest.approx(
        1 - peer.loglike(best) / peer.loglike(peer.start_params), abs=1e-4
    )


@pytest.mark.parametrize("kind", ["plain", "robust", "cluster"])
def test_a_tobit_is_the_direct_one(kind):
    y, design = DATA["z"].to_numpy(), sm.add_constant((X - X.mean()) / X.std()).to_numpy()

    def by_row(p):
        mean, sd = design @ p[:4], abs(p[4]) ** 0.5
        return np.where(y > 0, stats.norm.logpdf(y, mean, sd), stats.norm.logcdf(-mean / sd))

    _, cov = direct(by_row, [0, 0, 0, 0, 1], kind)
    res = fitted(DynamicProbit, "z", kind, kinds=Censored(lower=0))
    at_means = res.coefficients.t_test(np.r_[1, X.mean()]).sd.item()
    found = [at_means, *res.coefficients.bse[1:] * X.std(), res.bse.item()]
    assert_allclose(found, cov.diagonal() ** 0.5, rtol=0.02)
    assert np.isnan(res.coefficients.prsquared)


def test_counts_and_weights_have_the_sandwich_of_a_binomial_regression():
    cells = DATA.groupby(["year", "listed"])["y"].agg(["sum", "size"]).reset_index()
    cells.columns = ["year", "listed", "events", "trials"]
    family = sm.families.Binomial(sm.families.links.Probit())
    outcomes = np.c_[cells["events"], cells["trials"] - cells["events"]]
    weights, exog = 1.0 + cells["year"] % 3, sm.add_constant(cells[["year", "listed"]])
    peer = sm.GLM(outcomes, exog, family, var_weights=weights).fit(cov_type="HC0")
    ours = DynamicProbit(
        cells["events"], exog, time_varying=[], trials=cells["trials"], weights=weights
    ).fit(cov_type="robust")
    assert_allclose(ours.coefficients.bse, peer.bse, rtol=0.02)


def drifting(n=400):
    rng = np.random.default_rng(1)
    x = rng.lognormal(size=n) + 20
    noise = rng.normal(size=n) * (x - 20) ** 0.7
    return pd.DataFrame({"x": x, "z": rng.normal(0, 0.3, n).cumsum() + 2 * x + noise})


def test_beside_moving_states_the_sandwich_is_the_same_for_states_and_parameters():
    data = drifting()
    ours = DynamicProbit.from_formula("z ~ x", data, time_varying=[0], kinds="continuous")
    other = UnobservedComponentsProbit(data["z"], "llevel", exog=data[["x"]], kinds="continuous")
    one, two = (each.fit(cov_type="robust") for each in (ours, other))
    assert_allclose(one.coefficients.bse, two.coefficients.bse, rtol=0.02)
    assert one.coefficients.bse["x"] > 2 * ours.fit().coefficients.bse["x"]
    assert_allclose(one.get_margeff().summary_frame().iloc[0, 1], one.coefficients.bse, rtol=0.06)
    for cov_type, cov_kwds in (("HAC", None), ("cluster", {"groups": np.arange(400) // 4})):
        with pytest.raises(SpecificationError, match=f"'{cov_type}' needs a model in which no"):
            ours.fit(cov_type=cov_type, cov_kwds=cov_kwds)


@pytest.mark.slow
def test_it_goes_into_summary_col_whatever_happened_to_the_results():
    res = fitted(OrderedDynamicProbit, "grade", "robust")
    loaded, longer = (
        pickle.loads(pickle.dumps(res)),
        res.extend(DATA["grade"][:2].values, X.values[:2]),
    )
    post = DynamicProbit.from_formula("y ~ size", DATA[::9], time_varying=[]).fit_bayes(rng=0)
    assert_allclose(pickle.loads(pickle.dumps(res.coefficients)).bse, res.coefficients.bse)
    assert_allclose(longer.bse, res.bse)
    assert_allclose(longer.coefficients.bse, res.coefficients.bse, rtol=0.01)
    columns = [each.coefficients for each in (loaded, longer, post)]
    table = summary_col([*columns, probit("plain")]).tables[0]
    assert [x for x in table.index if x][:4] == ["Intercept", "size", "listed", "year"]
    assert table.loc["N"].tolist()[:3] == ["3750", "3752", "417"]
    assert float(table.loc["Pseudo R-squared"].iloc[0]) == round(res.coefficients.prsquared, 4)
    for each in (res, loaded, longer):
        assert [x for x in summary_col([each]).tables[0].index if x] == res.param_names


def test_clusters_do_not_reach_new_rows_in_silence():
    res = fitted(DynamicProbit, "y", "cluster")
    again = res.apply(DATA["y"][::2], X[::2])
    with pytest.raises(SpecificationError, match="no groups"):
        again.coefficients.bse  # noqa: B018
    assert "no clustered errors" in " ".join(str(again.summary()).split())
    with pytest.raises(ValueError, match="needs cov_kwds"):
        res.apply(DATA["y"][::2], X[::2], refit=True)


def test_groups_are_checked_and_matched_by_label():
    model = DynamicProbit(DATA["y"], sm.add_constant(X), time_varying=[])

    def errors(groups, **options):
        return model.fit(
            cov_type="cluster", cov_kwds={"groups": groups, **options}
        ).coefficients.bse

    assert_allclose(errors(DATA["firm"].astype(str)[::-1]), errors(DATA["firm"].to_numpy()))
    for groups in ("firm", DATA["firm"][1:], DATA["firm"].replace(3, np.nan), np.ones(len(DATA))):
        with pytest.raises(DataError, match="groups"):
            errors(groups)
    with pytest.raises(TypeError, match="maxlags"):
        errors(DATA["firm"], maxlags=2)
    with pytest.warns(ApproximationWarning, match="only 5 clusters"):
        errors(DATA["firm"] % 5)


def test_several_series_name_their_coefficients_alike():
    data = DATA.sample(300, random_state=0).reset_index(drop=True).assign(top=lambda d: d.grade > 1)
    model = DynamicFactorProbit(data[["y", "top"]], exog=data[["listed"]], factor_order=0)
    names = ["y.intercept", "top.intercept", "y.listed", "top.listed"]
    assert list(model.smooth(model.start_params).coefficients.params.index) == names


def test_a_posterior_ties_its_states_to_its_parameters():
    data = drifting(150).assign(z=lambda d: d["z"].clip(d["z"].quantile(0.7)))
    kinds = Censored(lower=data["z"].min())
    model = DynamicProbit.from_formula("z ~ x", data, time_varying=[], kinds=kinds)
    res, post = model.fit(), model.fit_bayes(rng=0)
    assert_allclose(post.coefficients.bse, res.coefficients.bse, rtol=0.15)
    ours, theirs = (x._inference.joint_cov([0], [1]) for x in (post, res))
    ours, theirs = (x[0, 1] / np.sqrt(x[0, 0] * x[1, 1]) for x in (ours, theirs))
    assert ours == pytest.approx(theirs, abs=0.1) and theirs > 0.2


def test_intervals_carry_the_doubt_about_coefficients_that_are_parameters():
    data, new = DATA[::15].reset_index(drop=True), X[:3].assign(year=2020).set_axis(range(250, 253))
    res = UnobservedComponentsProbit.from_formula(f"y ~ {TERMS}", data).fit()
    peer = smf.probit(f"y ~ {TERMS}", data).fit(disp=0)
    prediction = pickle.loads(pickle.dumps(res.get_prediction(247, 252, exog=new)))
    expected = peer.get_prediction(pd.concat([data[X.columns][247:], new]))
    assert_allclose(prediction.predicted_mean, expected.predicted, atol=1e-3)
    assert_allclose(prediction.conf_int(), expected.conf_int(), atol=2e-3)


def test_a_level_gives_way_to_an_uncentred_regressor_in_a_forecast():
    data, options = drifting(60), {"level": "llevel", "kinds": "continuous"}
    res = UnobservedComponentsProbit(data["z"], exog=data[["x"]], **options).fit()
    states = UnobservedComponentsProbit(
        data["z"], exog=data[["x"]], mle_regression=False, **options
    )
    states = states.smooth(res.params[states.param_names])
    ours, expected = (x.get_forecast(2, exog=[[21.0], [60.0]]).se_mean for x in (res, states))
    assert_allclose(ours, expected, rtol=0.05)
    assert ours.iloc[1] > 2 * ours.iloc[0]


def test_a_count_carries_it_too():
    rng = np.random.default_rng(0)
    x = rng.normal(size=30)
    counts = rng.binomial(400, stats.norm.cdf(-2 - 0.2 * x))
    res = UnobservedComponentsProbit(counts, exog=sm.add_constant(x), trials=400).fit()
    pmf = np.ravel(res.get_forecast(1, exog=[[1, -4.0]], trials=2000).count_pmf())
    signals = rng.multivariate_normal(res.params, res.cov_params(), 200_000) @ [1, -4]
    draws = rng.binomial(2000, stats.norm.cdf(signals))
    assert_allclose(pmf.cumsum(), np.bincount(draws, minlength=2001).cumsum() / 2e5, atol=0.005)


def test_the_lags_of_an_ordered_outcome_move_as_one_variable():
    grades = DATA.sort_values(["firm", "year"])["grade"].to_numpy()[:1500]
    res = OrderedDynamicProbit(grades, lags=1, time_varying=[]).fit()
    shares = pd.crosstab(grades[:-1], grades[1:], normalize="index").to_numpy()
    effects = res.get_margeff().summary_frame().iloc[:, 0].to_numpy()
    assert_allclose(effects, (shares[1:] - shares[0]).ravel(), atol=0.03)


def test_a_coefficient_whose_scale_is_lost_has_no_error():
    res, warned = caught(drawn(2)[2].model.fit)
    assert FlatLikelihoodWarning in warned and res.params["sigma2.ar"] > 1e3
    assert res.coefficients.summary_frame().iloc[:, 1:].isna().all(axis=None)
    assert "that the data leave open" in " ".join(str(res.summary(profile=False)).split())
    assert np.isfinite(res.get_margeff(nsim=50).margeff_se).all()
    assert res.plot_states().axes
