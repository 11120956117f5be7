"""What makes a large panel's fit quick must not change its answers."""

import threading
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panel_cases import panel, solved_by
from scipy import optimize
from statsmodels.tools.numdiff import approx_hess3
from threadpoolctl import threadpool_info, threadpool_limits

from ssprobit import ApproximationWarning, DynamicProbit, RandomEffects
from ssprobit.estimation.objective import Objective
from ssprobit.inference.ep.warm_starts import WarmStarts
from ssprobit.inference.gaussian.chain import Sites
from ssprobit.inference.panel import layout
from ssprobit.runtime import blas


@pytest.fixture(scope="module")
def persistent():
    """Large and slow effects, as in surveys of employment, for which the correction is large."""
    rng, units, periods = np.random.default_rng(0), 400, 8
    effects = np.empty((periods, units))
    effects[0] = rng.normal(0, 3, units)
    for t in range(1, periods):
        effects[t] = 0.92 * effects[t - 1] + rng.normal(0, 3 * (1 - 0.92**2) ** 0.5, units)
    year, firm = np.indices(effects.shape).reshape(2, -1)
    data = pd.DataFrame({"year": year, "firm": firm, "x": rng.normal(size=effects.size)})
    data["y"] = effects.ravel() + 0.5 * data["x"] + rng.normal(size=len(data)) > 1
    options = {"time": "year", "components": [RandomEffects("firm", dynamics="ar1")]}
    return DynamicProbit.from_formula("y ~ x", data, time_varying=[], **options)


def test_standard_errors_are_those_of_the_settled_likelihood(persistent):
    res = persistent.fit()
    params = res.params.to_numpy()
    hessian = approx_hess3(
        params, lambda x: persistent.loglike(x, tol=1e-10, maxiter=1000), epsilon=1e-3 * params
    )
    assert_allclose(res.bse, np.sqrt(np.linalg.inv(-hessian).diagonal()), rtol=0.02)


@pytest.mark.parametrize("start", [0.01, 0.3, 20.0])
@pytest.mark.slow
def test_with_rare_events_the_errors_do_not_depend_on_the_start(start):
    data = panel(3, units=2000, periods=5, sd=1.0).assign(y=lambda d: d["z"] > 3.7)
    model = DynamicProbit.from_formula("y ~ size + (1 | firm)", data, time_varying=[])
    res = model.fit([start])
    hessian = approx_hess3(res.params, lambda x: model.loglike(x, tol=1e-10), epsilon=0.01)
    assert res.bse.iloc[0] == pytest.approx((-hessian[0, 0]) ** -0.5, rel=0.02)


def test_effects_that_dwarf_the_noise_are_doubted(persistent):
    with pytest.warns(ApproximationWarning) as seen:
        persistent.fit_constrained(dict(zip(persistent.param_names, [100.0, 0.9], strict=True)))
    assert any("several times too large" in str(each.message) for each in seen)
    build = partial(
        DynamicProbit.from_formula, "y ~ x + (1 | firm)", panel(units=300), time_varying=[]
    )
    with pytest.warns(ApproximationWarning, match="too large by 10% to 20%"):
        build(prior_cov=100.0).fit_constrained({"sigma2.firm": 25.0})
    build().fit_constrained({"sigma2.firm": 25.0}).summary()  # whose errors are quadrature's own


@pytest.mark.parametrize("factor", [0.0, 0.1, 100.0])
def test_a_glance_tells_far_points_from_near_ones(persistent, factor):
    near = np.array([1.4, 0.92])
    far = near * [factor, 1]
    value = persistent.loglike(far, correction=False, maxiter=1000)
    for best, expected in ((value + 20, value), (value + 200, -np.inf)):
        objective = persistent._objective(near, "ep", {}).uncorrected
        objective.value(near)
        assert objective.probe(far, best) == pytest.approx(expected, abs=0.05)


def test_warm_starts_follow_smooth_sites_and_keep_precisions_positive():
    def sites(x):
        return Sites(np.exp(x @ [[0.3, -2.0], [0.5, 1.0]]), np.sin(x))

    starts, centre = WarmStarts(), np.array([0.4, -0.2])
    assert starts.at(centre) is None
    for move in ([5, 5], [0, 0], [0.01, 0], [0, 0.01]):
        starts.add(centre + move, sites(centre + move), 2 * (centre + move), 1e-6)
    between = centre + np.array([-0.01, 0.01])
    unchanged = np.abs(np.subtract(sites(centre), sites(between))).max()
    assert_allclose(starts.at(between)[0], sites(between), atol=unchanged / 10)
    assert_allclose(starts.at(between)[1], 2 * between, atol=2e-3)
    assert (starts.at(centre + np.array([1.5, 0.0]))[0].precision > 0).all()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ size + (1 | firm)", {"time_varying": [0]}),
        ("events ~ x + (1 + x | firm) + (1 | bank)", {"time_varying": [], "trials": 9}),
        ("z ~ x + (1 | firm)", {"kinds": "continuous", "weights": "w", "weight_type": "frequency"}),
    ],
)
def test_batches_of_units_give_one_answer_on_any_number_of_threads(formula, options, monkeypatch):
    data = panel(units=40)

    def answers(rows, threads):
        monkeypatch.setenv("SSPROBIT_NUM_THREADS", str(threads))
        model = DynamicProbit.from_formula(formula, data, time="year", **options)
        with (
            solved_by("unit"),
            mock.patch.multiple(layout, _BATCH_ROWS=rows, _BATCH_OPERATIONS=0.1),
        ):
            res = model.smooth(model.start_params)
            assert (len(res._inference.smoothed.start.solve.layout.batches) > 1) == (rows < 100)
            draws = res.get_forecast(exog=data[:9].assign(year=2007)).total(nsim=100).mean()
            found = res.llf, model.score(res.params), res.random_effects("firm"), draws
        return np.concatenate([np.ravel(each) for each in found])

    whole, alone, together = (answers(*x) for x in ((999, 1), (9, 1), (9, 3)))
    assert_array_equal(alone, together)
    assert_allclose(alone, whole, rtol=1e-5, atol=1e-6)


def test_blas_gets_its_threads_back_after_fits_that_overlap():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def second():
        with blas.one_thread():
            inside.set()
            leave.wait()

    inside, leave, thread = threading.Event(), threading.Event(), threading.Thread(target=second)
    with threadpool_limits(2, "blas"):
        before = counts()
        with blas.one_thread():  # the first to enter is not the last to leave
            thread.start()
            inside.wait()
            during = counts()
        leave.set()
        thread.join()
        assert during <= {1} and counts() == before
        with solved_by("unit"):
            DynamicProbit.from_formula("y ~ x + (1 | firm)", panel(), time_varying=[]).fit()
        assert counts() == before


def test_well_determined_variances_are_not_probed_and_end_at_the_maximum():
    data = panel(units=600, sd=1.2)
    model = DynamicProbit.from_formula("y ~ size + (1 | firm)", data, time_varying=[])
    with mock.patch.object(Objective, "probe", autospec=True, side_effect=Objective.probe) as probe:
        res = model.fit()
    assert not probe.call_args_list
    top = optimize.minimize_scalar(lambda x: -model.loglike([x], tol=1e-9), (1.0, 1.5), tol=1e-5)
    assert res.params.iloc[0] == pytest.approx(top.x, abs=0.01 * res.bse.iloc[0])
