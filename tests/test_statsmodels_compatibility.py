"""What users of statsmodels take for granted."""

import pickle
import re
import warnings

import numpy as np
import pytest
from statsmodels.tools import sm_exceptions
from statsmodels.tsa.statespace.mlemodel import MLEResults
from statsmodels.tsa.statespace.structural import UnobservedComponents

from cases import ROOT, regression
from ssprobit import ConvergenceWarning, DynamicProbit, ProbitResults, SSProbitWarning


def test_statsmodels_filters_catch_our_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("error", sm_exceptions.ConvergenceWarning)
        with pytest.raises(SSProbitWarning, match="converge"):
            DynamicProbit(*regression(60)).smooth([0.1, 0.1], maxiter=1)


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
