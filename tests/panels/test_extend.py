"""A panel's `extend` keeps a digest of its history, whose size does not grow with the rows."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import panel, solved_by

from ssprobit import DataError, DynamicProbit, RandomEffects
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.likelihoods import Likelihood
from ssprobit.specification.model.inputs import Inputs

PANEL = {"time": "year", "unit": "firm", "time_varying": []}
AR = [RandomEffects("firm", dynamics="ar1")]
MODELS = {
    "intercepts": ("y ~ x + (1 | firm)", {}),
    "rare events": ("rare ~ size + (1 | firm)", {}),
    "a drift": ("y ~ x + (1 | firm)", {"time_varying": ["Intercept"]}),
    "slopes, crossed": ("y ~ x + (1 + x | firm) + (1 | bank)", {}),
    "static and moving": ("y ~ x + (1 | firm)", {"components": AR}),
    "lags": ("y ~ x + (1 | firm)", {"lags": 2, "first_outcome": True, "unit_means": ["x"]}),
    "counts": (
        "events ~ x + (1 | firm)",
        {"trials": 9, "weights": "w", "weight_type": "frequency"},
    ),
}


def long_panel(periods, units=20):
    """Its last firm enters in the last years."""
    data = panel(units=units, periods=periods, keep=0.95).assign(
        rare=lambda d: 1.0 * (d["z"] > 2.5)
    )
    is_early = (data["firm"] == data["firm"].max()) & (data["year"] < data["year"].max() - 4)
    return data[~is_early]


def results(name, data):
    formula, options = MODELS[name]
    model = DynamicProbit.from_formula(formula, data, **{**PANEL, **options})
    return model.smooth(model.start_params)


def marginal_likelihood(res):
    """The filter integrates over the static coefficients."""
    return Likelihood("ep", {}).evaluate(res._inference.system).value


def by_year(data, first):
    return [rows for _, rows in data[data["year"] >= first].groupby("year")]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:.*lack a regressor or a lag")
def test_extensions_agree_with_ep_on_all_the_rows(name):
    """The tolerance is twice the filter's own."""
    scale = 5 if name == "rare events" else 1
    data, first = long_panel(90 * scale), 2000 + 56 * scale
    start = res = results(name, data[data["year"] < first])
    (*years, last), folds = by_year(data, first), []
    for rows in (pd.concat(years[:-4]), *years[-4:]):
        res = res.extend(rows)
        folds.append(res._inference.earlier_digest.fold)
    whole = start.append(pd.concat(years))
    assert name == "rare events" or any(folds)
    expected = whole.get_forecast(exog=last)
    for found in (res.get_forecast(exog=last), res.extend(last).get_prediction()):
        assert_allclose(found.predicted_mean, expected.predicted_mean, atol=2e-3)
        assert_allclose(found.se_mean, expected.se_mean, atol=2e-3)
    every = whole.append(last)
    gain = marginal_likelihood(every) - marginal_likelihood(whole)
    assert res.extend(last).llf == pytest.approx(gain, abs=0.05)


@pytest.mark.parametrize("chunk", [1, 51])
@pytest.mark.parametrize(("sd", "before", "after"), [(1, -3, 1.5), (1, -1.5, 1), (2, -3.5, -2)])
def test_a_unit_that_moves_far_from_its_folded_rows_keeps_its_probability(sd, before, after, chunk):
    """The old rows' sites alone would give it 0.59 for 0.41."""
    rng, firm, year = np.random.default_rng(0), np.tile(range(40), 121), np.arange(121).repeat(40)
    effect = np.where(firm, rng.normal(0, sd, 40)[firm], np.where(year < 70, before, after))
    data = pd.DataFrame({"firm": firm, "year": year, "y": effect + rng.normal(size=len(firm)) > 0})
    model = DynamicProbit.from_formula("y ~ 1 + (1 | firm)", data[year < 70], **PANEL)
    res = start = model.smooth([sd**2])
    for first in range(70, 121, chunk):
        res = res.extend(data[(year >= first) & (year < first + chunk)])
    ahead = pd.DataFrame({"firm": range(40), "year": 121})
    expected = start.append(data[year >= 70]).forecast(exog=ahead)
    assert_allclose(res.forecast(exog=ahead), expected, atol=3e-3)


@pytest.mark.parametrize("options", [{"lag": 3}, {"method": "exact", "rng": 0}])
def test_a_chosen_filter_forecasts_past_a_missing_lag(options):
    data = pd.DataFrame({"firm": list("ab") * 5, "year": np.arange(5).repeat(2)})
    data["y"] = [0, 1, 1, 1, 0, 1, 0, 0, 1, np.nan]
    res = DynamicProbit.from_formula("y ~ 1", data, lags=1, **PANEL).smooth()
    ahead = pd.DataFrame({"firm": list("abab"), "year": [5, 5, 6, 6]})
    assert_allclose(res.filter(**options).forecast(exog=ahead), res.forecast(exog=ahead), atol=0.03)


@pytest.mark.parametrize("way", ["unit", "period"])
def test_folding_is_exact_where_the_outcomes_are_normal(way):
    """Then no site depends on later rows, and only negligible directions are lost."""
    data = long_panel(70)
    options = {**PANEL, "time_varying": ["Intercept"], "kinds": "continuous", "components": AR}
    past, (*later, last) = data[data["year"] < 2060], by_year(data, 2060)
    model = DynamicProbit.from_formula(
        "z ~ size + (1 + x | firm) + x + (1 | bank)", past, **options
    )
    with solved_by(way):
        start = model.smooth(model.start_params)
        res, whole = start.extend(pd.concat(later)), start.append(pd.concat(later))
        assert res._inference.earlier_digest.fold is not None
        found, expected = (each.get_forecast(exog=last).summary_frame() for each in (res, whole))
        assert_allclose(found, expected, atol=1e-3)
        assert_allclose(res.filtered_state[:, -1], whole.smoothed_state[:, -1], rtol=1e-3)


@pytest.mark.parametrize("name", ["intercepts", "a drift", "lags"])
def test_a_step_reads_as_many_rows_however_long_the_history(name):
    def most_rows(periods):
        data = long_panel(periods, 12)
        earlier, last = by_year(data, 1998 + periods)
        res = results(name, data[data["year"] < 1998 + periods]).extend(earlier)
        with (
            mock.patch.object(Inputs, "of", wraps=Inputs.of) as read,
            mock.patch.object(
                ScalarForm, "_chain", autospec=True, side_effect=ScalarForm._chain
            ) as solved,
        ):
            res.extend(last).predict()
        sizes = [len(call.args[0]) for call in read.call_args_list]
        return max(sizes), max(call.args[0].system.nobs for call in solved.call_args_list)

    assert_allclose(most_rows(1200), most_rows(120), rtol=0.1)


def test_terms_that_reach_far_back_are_still_right():
    data = long_panel(60).sort_values("year", ignore_index=True)
    formula, last = "y ~ x.groupby(firm).cumsum()", data["year"] == 2059
    whole, first = (
        DynamicProbit.from_formula(formula, x, prior_cov=1, **PANEL) for x in (data, data[~last])
    )
    assert_allclose(
        first.smooth().extend(data[last]).predict(), whole.smooth().predict()[last], atol=2e-3
    )


def test_a_repeated_row_is_named_by_its_place_in_the_whole_history():
    data = long_panel(60).sort_values("year", ignore_index=True)
    with pytest.raises(DataError, match=f"Rows {len(data) - 1} and {len(data)} "):
        results("lags", data).extend(data.tail(1))
