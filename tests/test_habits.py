"""What users of statsmodels and of joblib take for granted."""

import pickle
import re
import warnings

import joblib
import numpy as np
import pytest
from statsmodels.tools import sm_exceptions
from statsmodels.tsa.statespace.mlemodel import MLEResults
from statsmodels.tsa.statespace.structural import UnobservedComponents

from cases import ROOT, regression
from ssprobit import DynamicProbit, ProbitResults, SSProbitWarning
from ssprobit.runtime import parallel


def test_statsmodels_filters_catch_our_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", sm_exceptions.ConvergenceWarning)
        with pytest.raises(SSProbitWarning, match="converge"):
            DynamicProbit(*regression(60)).smooth([0.1, 0.1], maxiter=1)


def test_a_model_knows_its_formula():
    y, exog = regression(40)
    model = DynamicProbit.from_formula("y ~ x", exog.assign(y=y))
    assert pickle.loads(pickle.dumps(model.smooth([0.1, 0.1]))).model.formula == "y ~ x"
    plain = DynamicProbit(y)
    assert not hasattr(plain, "formula")
    plain.formula = "a subclass's own"
    assert plain.formula == "a subclass's own"


def test_remove_data_discards_draws_and_says_what_stays():
    res = DynamicProbit(*regression(40)).smooth([0.1, 0.1], "mcmc", rng=0)
    size, forecast = len(pickle.dumps(res)), res.forecast(exog=[1.0, 0.5])
    with pytest.warns(SSProbitWarning, match="still hold"):
        assert res.remove_data() is None
    assert len(pickle.dumps(res)) < size / 10
    assert res.forecast(exog=[1.0, 0.5]).equals(forecast)


def test_the_manual_lists_what_is_absent():
    gaussian = UnobservedComponents(np.sin(np.arange(20)), "llevel")
    instance = MLEResults(gaussian, np.ones(2), gaussian.smooth(np.ones(2), return_ssm=True))
    absent = {x for x in dir(instance) if x[0] != "_" and not hasattr(ProbitResults, x)}
    section = (ROOT / "docs" / "statsmodels.md").read_text("utf-8").split("## What is absent")[1]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    listed = set(re.findall(r"`(\w+)`", first_cells))
    assert absent <= listed
    assert not [name for name in listed if hasattr(ProbitResults, name)]


@pytest.mark.parametrize("backend", ["loky", "threading", "dask"])
@pytest.mark.slow
def test_a_worker_keeps_to_its_share_of_threads(backend, monkeypatch):
    monkeypatch.delenv("SSPROBIT_NUM_THREADS", raising=False)
    if backend == "dask":
        options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
        with pytest.importorskip("distributed").Client(processes=False, **options) as client:
            assert client.submit(parallel.thread_count).result() == 1
        return
    share = {"inner_max_num_threads": 3} if backend == "loky" else {}
    with joblib.parallel_config(backend, **share):
        counts = joblib.Parallel(2)(joblib.delayed(parallel.thread_count)() for _ in range(2))
        assert counts == [3 if share else 1] * 2
    assert joblib.Parallel(1)([joblib.delayed(parallel.thread_count)()]) == [
        parallel.thread_count()
    ]
