import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cases import FILTERS, SMOOTHERS, DriftingCoefficients, Level, regression, seeded
from ssprobit import DynamicProbit, MultivariateDynamicProbit, ProbitResults, SSProbitWarning

W = [0.05, 0.02]


@pytest.mark.parametrize("method", FILTERS)
def test_extending_row_by_row_equals_one_batch(method):
    y, exog = regression(30)
    y[[22, 23]] = np.nan
    options = {"method": method, **seeded(method, 1000)}
    batch = DriftingCoefficients(y, exog).filter(W, **options)
    first = res = DriftingCoefficients(y[:20], exog[:20]).filter(W, **options)
    for t in range(20, 30):
        res = res.extend(y[t : t + 1], exog[t : t + 1])
        assert res.fittedvalues.to_dict() == {t: pytest.approx(batch.fittedvalues[t])}
        assert_allclose(res.filtered_state[:, 0], batch.filtered_state[:, t])
    assert_allclose(res.forecast(1, exog=[1, 2]), batch.forecast(1, exog=[1, 2]))
    rest = first.extend(y[20:], exog[20:])
    assert rest.llf == pytest.approx(batch.llf_obs[20:].sum())
    assert_allclose(rest.smoothed_state, batch.smoothed_state[:, 20:])
    assert_allclose(first.append(y[20:], exog[20:]).fittedvalues, batch.fittedvalues)


@given(st.lists(st.integers(1, 15), min_size=2, max_size=5), st.integers(0, 6))
def test_any_cut_of_correlated_series_gives_the_batch(sizes, lag):
    rng, params = np.random.default_rng(0), [0.1, 0.2, -0.6]
    y = np.where(rng.random((sum(sizes), 2)) < 0.2, np.nan, rng.integers(0, 2, (sum(sizes), 2)))
    head, *later = np.split(y, np.cumsum(sizes)[:-1])
    res = MultivariateDynamicProbit(head).filter(params, lag=lag)
    for part in later:
        res = res.extend(part)
    batch = MultivariateDynamicProbit(y).filter(params, lag=lag)
    assert_allclose(res.fittedvalues, batch.fittedvalues[-sizes[-1] :], atol=1e-10)


def test_a_step_rebuilds_only_a_few_rows():
    sizes = []

    class Counting(DriftingCoefficients):
        def __init__(self, endog, exog):
            super().__init__(endog, exog)
            sizes.append(self.nobs)

    res = Counting(*regression(3000)).filter(W).extend([1], [1, 0.5])
    sizes.clear()
    for _ in range(50):
        res = res.extend([1], [1, 0.5])
    assert max(sizes) < 40
    assert res.model.nobs == 3051


@pytest.mark.parametrize(
    "offset", [lambda t: t / 200, lambda t: t > 205, lambda t: t % 100 == 7, lambda t: 0 * t]
)
def test_extend_keeps_counting_rows(offset):
    y = regression(215)[0].to_numpy()
    res = Level(y[:200], offset).filter()
    for t in range(200, 215):
        res = res.extend(y[t : t + 1])
    assert_allclose(res.filtered_state[:, 0], Level(y, offset).filter().filtered_state[:, -1])


def test_the_default_prior_stays_as_first_set():
    y, exog = regression(40)
    exog.loc[20:, "x"] *= 30
    first = DynamicProbit(y[:20], exog[:20]).smooth(W)
    prior = DynamicProbit(y[:20], exog[:20]).filter([0, 0]).predicted_state_cov[..., 0]
    expected = DynamicProbit(y, exog, prior_cov=prior).loglike(W)
    assert first.append(y[20:], exog[20:]).llf == pytest.approx(expected)
    assert first.apply(y, exog[["x", "const"]]).llf == pytest.approx(expected)
    assert first.model.clone(y, exog).loglike(W) == pytest.approx(expected)
    assert DynamicProbit(y, exog).loglike(W) != pytest.approx(expected)


def test_refits_keep_constraints_and_methods():
    y, exog = regression(400, seed=2)
    fixed = {"sigma2.const": 0.01}
    first = DriftingCoefficients(y[:300], exog[:300]).fit_constrained(fixed).smooth("pfm")
    kept, refitted = (first.append(y[300:], exog[300:], refit=refit) for refit in (False, True))
    assert_array_equal(kept.bse, first.bse)
    assert "another sample" in str(kept.summary())
    assert_allclose(
        refitted.params, DriftingCoefficients(y, exog).fit_constrained(fixed).params, rtol=1e-3
    )
    assert refitted.smoother_results.method == "pfm"


def reloaded(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    file.seek(0)
    return ProbitResults.load(file)


@pytest.mark.parametrize(
    ("smoother", "filter"), list(zip([*SMOOTHERS, "ep"], FILTERS, strict=True))
)
def test_saved_results_carry_on(smoother, filter):
    y, exog = regression(20, index=pd.date_range("2020-03-01", periods=20, tz="Europe/Paris"))
    model = DriftingCoefficients(y, exog)
    model["obs_intercept"] = [0.3]
    res = model.smooth(W, method=smoother, **seeded(smoother)).filter(filter, **seeded(filter))
    for each in (res, res.extend([1, 0], np.ones((2, 2)))):
        copy = reloaded(each)
        pd.testing.assert_frame_equal(copy.states.smoothed, each.states.smoothed)
        assert_array_equal(copy.sample_states(5, rng=0), each.sample_states(5, rng=0))
        ours, theirs = (r.extend([1], [1, 2]).states.filtered for r in (copy, each))
        pd.testing.assert_frame_equal(ours, theirs)
        assert copy.model.loglike(W) == each.model.loglike(W)


def test_remove_data_spares_the_live_results(tmp_path):
    res = DynamicProbit(*regression(20)).smooth(W, method="mcmc", rng=0)
    with pytest.warns(SSProbitWarning, match="still hold"):
        res.save(tmp_path / "res.pkl", remove_data=True)
    copy = ProbitResults.load(tmp_path / "res.pkl")
    assert copy.smoother_results.draws is None
    assert res.smoother_results.draws is not None
    assert copy.sample_states(3, rng=0).shape == (3, 20, 2)
    assert res.model.loglike(W) == copy.llf
