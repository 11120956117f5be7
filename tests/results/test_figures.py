import numpy as np
import pandas as pd

from cases import outcomes, regression
from ssprobit import DynamicProbit, UnobservedComponentsProbit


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
    assert (len(moving), moving[0].get_gridspec().get_geometry()) == (30, (6, 6))
    assert np.allclose(static.lines[0].get_xdata(), res.smoothed_state[30:, 0])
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
