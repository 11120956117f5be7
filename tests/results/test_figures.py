import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.testing import assert_allclose

from cases import outcomes, regression
from ssprobit import (
    DataError,
    DynamicProbit,
    UnobservedComponentsProbit,
    backtest,
)


def entries(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_long_jagged_series_is_averaged_and_a_short_one_is_not():
    long, short = (DynamicProbit(*regression(n, variance=0)).smooth([1e-4, 0]) for n in (4000, 200))
    (ax,) = (figure := long.plot_predict()).axes
    assert ax.get_title() == "y, predicted one step ahead, averaged over 50 rows"
    assert np.allclose(ax.lines[0].get_ydata(), long.predict().to_numpy().reshape(-1, 50).mean(1))
    assert np.allclose(ax.lines[1].get_ydata(), long.model.endog.reshape(-1, 50).mean(axis=1))
    assert "event" not in entries(figure)
    assert len(long.get_margeff(nsim=20).plot().axes[0].lines[0].get_xdata()) == 80
    (ax,) = short.plot_predict(information_set="smoothed").axes
    assert (ax.get_title(), len(ax.lines[0].get_xdata())) == ("y, smoothed", 200)


def test_events_are_shaded_only_where_they_form_runs():
    runs, lone = np.tile(np.repeat([0, 1], [40, 10]), 4), 1 * (np.arange(200) % 30 == 7)
    shaded, marked = (DynamicProbit(y).smooth([0.1]).plot_predict().axes[0] for y in (runs, lone))
    assert [len(ax.collections) for ax in (shaded, marked)] == [2, 1]
    assert list(marked.lines[1].get_xdata()) == list(np.flatnonzero(lone))


def test_static_states_share_a_panel_and_many_states_get_a_grid():
    exog = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 33))).add_prefix("x")
    res = DynamicProbit(outcomes(exog["x0"]), exog, time_varying=range(30)).smooth([0.01] * 30)
    *moving, static = res.plot_states().axes
    assert (len(moving), moving[0].get_gridspec().get_geometry()) == (30, (7, 5))
    assert np.allclose(static.lines[0].get_xdata(), res.coefficients.params)
    assert all(list(ax.lines[-1].get_ydata()) == [0, 0] for ax in moving)
    assert len(res.plot_states(["x31", "x32"], "filtered").axes) == 2


def test_a_fixed_seasonal_is_drawn_once():
    y = outcomes(np.tile([1, 0, -1, 0.0], 25))
    model = UnobservedComponentsProbit(y, "llevel", seasonal=4, stochastic_seasonal=False)
    level, seasonal = model.smooth([0.01]).plot_components(observed=False).axes
    assert [len(ax.lines[0].get_xdata()) for ax in (level, seasonal)] == [100, 4]


def test_calibration_zooms_in_on_rare_events():
    x = np.random.default_rng(5).normal(size=5000)
    model = DynamicProbit(outcomes(0.3 * x - 2.4), np.c_[0 * x + 1, x], time_varying=[])
    ax = model.smooth().plot_diagnostics().axes[2]
    assert max(ax.get_xlim()[1], ax.get_ylim()[1]) < 0.15
    assert (ax.lines[0].get_ydata() > 0).all()


def ratings():
    cells = pd.DataFrame({"year": np.repeat(range(2000, 2012), 2), "rating": ["A", "C"] * 12})
    cells["defaults"] = np.random.default_rng(0).binomial(400, [0.01, 0.2] * 12)
    options = {"time": "year", "trials": 400, "time_varying": ["Intercept"]}
    return cells, DynamicProbit.from_formula("defaults ~ rating", cells, **options).smooth([0.01])


def test_each_group_gets_a_panel_that_fits_its_data():
    cells, res = ratings()
    for by in ("rating", cells["rating"].to_numpy()):
        best, worst = res.plot_predict(2, by=by).axes
        assert_allclose(best.lines[0].get_ydata(), res.predict()[2::2])
        assert_allclose(worst.lines[0].get_ydata(), res.predict()[3::2])
        assert best.get_ylim()[1] < 0.1 < worst.get_ylim()[1]
    later = cells.tail(2).assign(year=2012).set_axis([24, 25])
    best, _ = res.plot_predict(end=25, by="rating", exog=later).axes
    assert best.lines[0].get_ydata()[-1] == res.forecast(exog=later)[24]
    for by in ("sector", ["A", "C"]):
        with pytest.raises(DataError, match="by"):
            res.plot_predict(by=by)


def test_a_panels_forecast_has_the_labels_given_or_else_the_times():
    res = ratings()[1]
    rows = {"year": [2013, 2015], "rating": ["A", "C"]}
    assert list(res.forecast(exog=rows).index) == [2013, 2015]
    assert list(res.forecast(exog=pd.DataFrame(rows, ["p", "q"])).index) == ["p", "q"]


def test_shared_states_share_an_axis():
    exog = np.random.default_rng(0).normal(size=(100, 3))
    model = DynamicProbit(exog @ [2, -0.5, 0] > 0.3, exog, shared={"both": [0, 1]})
    figure = model.smooth([0.01, 0.01]).plot_states()
    first, second, third = (ax.get_ylim() for ax in figure.axes)
    assert first == second != third


def test_a_forecasts_band_is_whole_and_polls_do_not_start_at_zero():
    polls = np.random.default_rng(0).binomial(4000, 0.4, 60)
    res = DynamicProbit(polls, trials=4000).smooth([1e-4])
    assert 0.3 < res.plot_predict().axes[0].get_ylim()[0] < polls.min() / 4000
    low, high = res.plot_predict(end=110).axes[0].get_ylim()
    band = np.asarray(res.get_forecast(51).conf_int())
    assert low < band.min() < band.max() < high


def test_seventy_dummies_do_not_overlap():
    data = pd.DataFrame({"g": np.arange(2100) % 70, "y": outcomes(np.zeros(2100))})
    res = DynamicProbit.from_formula("y ~ C(g)", data, time_varying=[0]).smooth([1e-4])
    (figure := res.plot_states()).canvas.draw()
    boxes = [label.get_window_extent() for label in figure.axes[-1].get_yticklabels()]
    assert len(boxes) == 69
    assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))


def test_the_legend_explains_every_mark():
    y, exog = regression(80)
    res = DynamicProbit(y, exog, time_varying=[0]).smooth([0.02])
    for figure in (
        res.plot_states(compare=["pfm"]),
        res.plot_components(),
        res.plot_predict(),
        res.plot_diagnostics(),
        res.get_margeff(nsim=20).plot(),
        backtest(res.model, 60, params=[0.02]).plot(),
    ):
        marks = [x for ax in figure.axes for x in (*ax.lines, *ax.collections, *ax.patches)]
        unnamed = [x for x in marks if x.get_label() not in entries(figure)]
        # Only lines at zero, and the stems that rise from one, go without saying.
        assert all(0 in x.get_xydata()[0] for x in unnamed if isinstance(x, Line2D))
        assert all(isinstance(x, Line2D | LineCollection) for x in unnamed)


def test_one_panel_goes_on_a_users_axes():
    res = DynamicProbit(*regression(80)).smooth([0.02, 0.02])
    figure, (left, middle, right) = pyplot.subplots(1, 3)
    figure.suptitle("mine")
    assert res.plot_states("x", ax=left) is res.plot_predict(ax=middle) is figure
    res.get_margeff(nsim=20).plot(ax=right)
    assert_allclose(left.lines[0].get_ydata(), res.smoothed_state[1])
    assert all(ax.get_legend() for ax in figure.axes)
    assert (len(figure.axes), figure.get_suptitle(), figure.legends) == (3, "mine", [])
    with pytest.raises(ValueError, match="2 panels"):
        res.plot_states(ax=left)


def test_figures_weigh_rows_as_they_would_count_their_copies():
    y, wave = outcomes(np.zeros(300)), np.arange(300) // 30
    copies = 1 + 3 * y
    weighted = DynamicProbit(y, time=wave, weights=copies).smooth([0.01])
    copied = DynamicProbit(y.repeat(copies), time=wave.repeat(copies)).smooth([0.01])
    for draw, panel, line in (("plot_predict", 0, 1), ("plot_diagnostics", 2, 0)):
        found, expected = (getattr(x, draw)().axes[panel].lines[line] for x in (weighted, copied))
        assert_allclose(found.get_ydata(), expected.get_ydata())


def test_many_effects_say_once_how_they_are_averaged():
    y, exog = regression(120)
    exog = exog.assign(square=exog["x"] ** 2)
    res = DynamicProbit(y, exog, time=np.arange(120) // 10, time_varying=[]).smooth()
    figure = res.get_margeff(nsim=20).plot()
    assert [ax.get_title() for ax in figure.axes] == ["x", "square"]
    assert figure.get_suptitle().endswith(", averaged over each period")
