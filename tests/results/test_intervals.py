"""Intervals after a fit carry what it leaves unknown."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

from cases import Level, allowing, outcomes, regression
from ssprobit import (
    ApproximationWarning,
    BoundaryWarning,
    DataError,
    DynamicProbit,
    FlatLikelihoodWarning,
    OrderedDynamicProbit,
    PairedComparisonProbit,
    SpecificationError,
    UnobservedComponentsProbit,
)
from ssprobit.results.uncertainty import bands

pytestmark = pytest.mark.filterwarnings("ignore::ssprobit.BoundaryWarning")


class OwnWalk(Level):
    param_names, start_params = ("sigma2",), (0.01,)

    def transform_params(self, x):
        return x**2

    def untransform_params(self, x):
        return np.sqrt(x)

    def update(self, params, **kwargs):
        self["state_cov", 0, 0] = super().update(params, **kwargs)[0]


def walk(seed, n=100, sd=0.1):
    return outcomes(np.cumsum(np.random.default_rng(seed).normal(0, sd, n)), seed + 1)


def band(res, stage="smoothed"):
    return bands.of_states(res._inference, stage, 0.05, np.eye(res.model.k_states))


def firms(count, years, seed=0):
    """Both the regressor and the noise have a part that a firm's rows share."""
    rng, firm = np.random.default_rng(seed), np.arange(count).repeat(years)
    x, noise = rng.normal(size=(2, count))[:, firm] + rng.normal(size=(2, len(firm)))
    return pd.DataFrame({"firm": firm, "x": x, "y": 1 * (0.5 * x + noise > 0)})


def static(formula, data, **options):
    return DynamicProbit.from_formula(formula, data, time_varying=[], **options)


def clustered(model):
    with allowing(ApproximationWarning, match="rest on only"):
        res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        assert np.isfinite(res.coefficients.bse).all()
    return res


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_bands_and_forecasts_are_those_of_the_posterior(seed):
    model = DynamicProbit(walk(seed))
    res, post = model.fit(), model.fit_bayes(nsim=2000, rng=0)
    ours, theirs = band(res), band(post)
    assert_allclose(ours[0], res.smoothed_state.T)
    assert_allclose((ours[2:] - theirs[2:]) / theirs[1], 0, atol=0.25)
    forecast = res.get_forecast(12)
    assert_allclose(forecast.conf_int(), post.get_forecast(12).conf_int(), atol=0.03)
    assert_allclose(forecast.predicted_mean, model.smooth(res.params).forecast(12))


def test_a_variance_at_zero_still_widens_later_intervals():
    res = DynamicProbit(np.arange(100) % 2).fit()
    assert res.params[0] == 0
    widths = np.ptp(res.get_forecast(100).conf_int(), axis=1)
    assert widths[-1] > 1.5 * widths[0]
    assert_allclose(np.ptp(np.ptp(res.model.smooth([0.0]).get_forecast(100).conf_int(), axis=1)), 0)


def test_a_credit_quantile_is_the_posteriors():
    rng = np.random.default_rng(0)
    factor = lfilter([1], [1, -0.6], rng.normal(0, 0.22, 15))
    data = pd.DataFrame({"d": rng.binomial(2000, stats.norm.cdf(factor - 2)), "n": 2000})
    model = UnobservedComponentsProbit.from_formula("d ~ 1", data, autoregressive=1, trials="n")
    res, ahead = model.fit(), data[["n"]].tail(1).set_axis([15])
    known, ours, theirs = (
        each.get_forecast(exog=ahead).count_quantiles(0.999).item()
        for each in (model.smooth(res.params), res, model.fit_bayes(rng=0))
    )
    assert known < 0.85 * ours
    assert ours == pytest.approx(theirs, rel=0.15)


@pytest.mark.slow
def test_many_parameters_follow_the_posterior():
    y, exog = regression(150)
    model = DynamicProbit(y, exog.assign(z=np.cos(np.arange(150))))
    ours, theirs = band(model.fit()), band(model.fit_bayes(rng=0))
    assert_allclose(ours[1] / theirs[1], 1, atol=0.2)


def test_cut_points_add_what_the_delta_method_does():
    data = firms(400, 1).assign(y=lambda d: np.digitize(d["x"] + np.sin(d.index**2.0), [-0.5, 0.2]))
    res = OrderedDynamicProbit.from_formula("y ~ x", data, time_varying=[]).fit()
    peer = OrderedModel(data["y"], data[["x"]]).fit(method="bfgs", disp=0)
    slopes = approx_fprime(peer.params.to_numpy(), lambda b: peer.model.predict(b, [[0.3]])[0])
    expected = np.sqrt((slopes @ peer.cov_params().to_numpy() * slopes).sum(axis=1))
    found = res.get_forecast(exog=pd.DataFrame({"x": [0.3]})).se_mean
    assert_allclose(np.ravel(found), expected, rtol=0.07)


def test_a_subclass_without_priors_has_them_too():
    y = walk(0)
    own, ready = OwnWalk(y).fit(), DynamicProbit(y, prior_cov=1).fit()
    assert_allclose(own.get_forecast(9).conf_int(), ready.get_forecast(9).conf_int(), atol=0.03)


def test_later_rows_and_saved_files_keep_the_fits_uncertainty():
    y = walk(1, 120)
    res = DynamicProbit(y[:100]).fit()
    longer, extended, other = res.append(y[100:]), res.extend(y[100:]), res.apply(y)
    expected = longer.get_forecast(9).conf_int()
    assert np.ptp(expected[-1]) > np.ptp(
        longer.model.smooth(res.params).get_forecast(9).conf_int()[-1]
    )
    for each in (extended, other, pickle.loads(pickle.dumps(other))):
        assert_allclose(each.get_forecast(9).conf_int(), expected, atol=1e-3)
    forecast = pickle.loads(pickle.dumps(longer.get_forecast(9)))
    assert_allclose(forecast.conf_int(), expected)


def test_exact_draws_bands_are_widened_alike():
    res = DynamicProbit(walk(2)).fit()
    by_ep, drawn = band(res), band(res.smooth("exact", nsim=5000, rng=0))
    assert_allclose((drawn[2:] - by_ep[2:]) / by_ep[1], 0, atol=0.2)


@pytest.mark.parametrize("cls", [DynamicProbit, UnobservedComponentsProbit])
def test_clustered_errors_reach_predictions(cls):
    data, new = firms(60, 20), pd.DataFrame({"x": [0.0, 1.0]})
    options = {"time_varying": []} if cls is DynamicProbit else {}
    res = clustered(cls.from_formula("y ~ x", data, **options))
    peer = smf.probit("y ~ x", data).fit(disp=0, cov_type="cluster", cov_kwds={"groups": data.firm})
    assert_allclose(res.get_forecast(2, exog=new).se_mean, peer.get_prediction(new).se, rtol=0.03)


def test_few_clusters_use_students_t():
    res = clustered(static("y ~ x", firms(10, 30)))
    found = res.coefficients
    assert_allclose((found.conf_int()[1] - found.params) / found.bse, stats.t.ppf(0.975, 9))
    assert_allclose(found.pvalues, 2 * stats.t.sf(found.tvalues.abs(), 9))
    assert found.wald_test("x = 0").pvalue == pytest.approx(found.pvalues["x"])
    assert "P>|t|" in str(res.summary())


def test_a_wald_test_takes_the_rank_that_the_clusters_give():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(600, 12))).add_prefix("w")
    res = clustered(static("y ~ x + " + " + ".join(noise), firms(10, 60).join(noise)))
    test = res.coefficients.wald_test(np.eye(14)[2:])
    assert test.df_num == 9
    assert test.pvalue > 0.01


def test_a_series_of_groups_is_aligned_only_with_real_labels():
    data = firms(30, 10).sample(frac=1, random_state=0)
    model = DynamicProbit(data["y"].to_numpy(), data[["x"]].to_numpy(), time_varying=[])
    labelled = DynamicProbit(data["y"].sort_index(), data[["x"]].sort_index(), time_varying=[])
    cases = (model, data["firm"]), (model, data["firm"].to_numpy()), (labelled, data["firm"])
    errors = [x.fit(cov_type="cluster", cov_kwds={"groups": g}).coefficients.bse for x, g in cases]
    assert_allclose(np.ravel(errors), errors[1].iloc[0])


def test_survey_weights_count_as_their_effective_size_with_robust_errors():
    data = firms(1000, 1).assign(w=5000 * np.random.default_rng(2).lognormal(0, 0.6, 1000))
    res = static("y ~ x", data, weights="w").fit()
    factor = data["w"].sum() / (data["w"] ** 2).sum()
    by_hand = static("y ~ x", data.assign(w=factor * data["w"]), weights="w")
    assert (res.cov_type, by_hand.fit().cov_type) == ("robust", "approx")
    assert res.llf == pytest.approx(by_hand.fit().llf)
    assert_allclose(res.coefficients.bse, by_hand.fit(cov_type="robust").coefficients.bse, 1e-4)
    whole = data.assign(w=data["w"].round())
    counted, sampled = (
        static("y ~ x", whole, weights="w", weight_type=x) for x in (None, "sampling")
    )
    assert counted.fit().llf == pytest.approx(res.llf / factor, rel=1e-3)
    longer = pickle.loads(pickle.dumps(sampled.fit())).append(whole.set_axis(range(1000, 2000)))
    assert longer.llf == pytest.approx(2 * res.llf, rel=1e-3)
    with pytest.raises(DataError, match="no effect without weights"):
        static("y ~ x", data, weight_type="sampling")


@pytest.mark.slow
def test_loo_charges_for_noise_and_works_on_a_panel():
    arviz = pytest.importorskip("arviz")
    noise = np.random.default_rng(0).normal(size=(200, 20))

    def loo(res):
        with allowing(UserWarning, FutureWarning, RuntimeWarning, BoundaryWarning):
            found = arviz.loo(res.to_arviz(400, rng=0))
        return found.elpd if hasattr(found, "elpd") else found.elpd_loo  # renamed in ArviZ 1.0

    few, many = (
        UnobservedComponentsProbit(walk(0, 200), "llevel", exog=noise[:, :k]) for k in (1, 20)
    )
    assert loo(many.fit()) < loo(few.fit())
    data = firms(20, 12)
    pooled = static("y ~ x", data).fit()
    assert loo(pooled) == pytest.approx(-pooled.aic / 2, abs=1)
    assert loo(static("y ~ x + (1 | firm)", data).fit()) > loo(pooled) + 10


def test_sampling_weights_are_refused_beside_random_effects_and_scaled_anew_in_another_sample():
    data = firms(50, 6).assign(w=np.random.default_rng(2).lognormal(0, 0.6, 300))
    with pytest.raises(SpecificationError, match="do not suit random effects"):
        static("y ~ x + (1 | firm)", data, weights="w")
    res = static("y ~ x", data, weights="w").fit()
    assert res.apply(data.assign(w=5000 * data["w"])).llf == pytest.approx(res.llf)


def test_later_rows_keep_clustered_intervals_and_terms_are_tested_by_f():
    data, new = firms(12, 30), pd.DataFrame({"x": [0.0]})
    res = clustered(static("y ~ x", data[:-2]))
    longer = pickle.loads(pickle.dumps(res.append(data[-2:])))
    assert_allclose(*(x.get_forecast(exog=new).se_mean for x in (longer, res)), rtol=0.02)
    terms = res.coefficients.wald_test_terms()
    assert_allclose(terms.table["pvalue"], res.coefficients.pvalues)
    assert "df denom" in str(terms)


def test_under_a_flat_likelihood_a_bands_line_stays_within_it():
    with allowing(FlatLikelihoodWarning, ApproximationWarning):
        mean, _, lower, upper = band(DynamicProbit(np.repeat([0, 1], 60)).fit())
    assert ((lower < mean) & (mean < upper)).all()


def test_ratings_are_unsure_where_their_variance_is_estimated_at_zero():
    first, second = np.repeat([*itertools.permutations(range(5), 2)], 2, axis=0).T
    model = PairedComparisonProbit(np.arange(40) % 2, first=first, second=second)
    ours, theirs = (x.ratings()["std dev"] for x in (model.fit(), model.fit_bayes(rng=0)))
    assert_allclose(ours.sort_index(), theirs.sort_index(), rtol=0.15)
