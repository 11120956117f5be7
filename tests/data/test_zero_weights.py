"""A row of zero weight affects nothing, whatever it holds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssprobit import Censored, DynamicProbit, OrderedDynamicProbit, UnobservedComponentsProbit

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 90))
Y, W = 1.0 * (X + NOISE > 0), [0.02]
LATENT = np.sin(np.arange(90) / 8) + 0.3 * NOISE


@pytest.mark.parametrize(
    "cls, y, options",
    [
        (DynamicProbit, Y, {}),
        (DynamicProbit, Y, {"lags": 1}),
        (DynamicProbit, 3 * Y, {"trials": 5}),
        (DynamicProbit, LATENT, {"kinds": "continuous"}),
        (OrderedDynamicProbit, np.digitize(LATENT, [-0.3, 0.4]), {}),
        (UnobservedComponentsProbit, LATENT, {"level": "llevel", "kinds": Censored(lower=-0.5)}),
    ],
)
@pytest.mark.parametrize("code", [-999.0, np.inf])
def test_a_row_of_zero_weight_affects_nothing(cls, y, options, code):
    weights, found = 1.0 * (np.arange(90) % 7 != 3), []
    for outcome, regressor in ((np.nan, 0.0), (code, 1e6)):
        data = pd.DataFrame(
            {"y": np.where(weights, y, outcome), "x": np.where(weights, X, regressor)}
        )
        model = cls.from_formula("y ~ 0 + standardize(x)", data, weights=weights, **options)
        res = model.smooth(model.start_params)
        effects = res.get_margeff(nsim=50, by="column").margeff
        found.append(
            np.r_[model.start_params, res.llf, effects, np.ravel(res.forecast(exog=[1.0]))]
        )
    assert_allclose(*found, rtol=1e-6)


@pytest.mark.parametrize(
    ("column", "code"),
    [("x", 9999999999), ("x", -np.inf), ("g", "DK"), ("k", -9), ("c", "a"), ("n", -9)],
)
def test_a_code_among_the_regressors_of_a_row_of_zero_weight_affects_nothing(column, code):
    row = np.arange(90)
    frame = pd.DataFrame({"y": Y, "x": X, "w": 1 * (row % 7 > 0), "n": 1, "k": row % 3})
    frame["g"], frame["c"] = np.array(["x", "y"])[row % 2], np.array(["b", "c"])[row // 5 % 2]

    def fitted(data):
        data = data.astype({"c": "category"})
        options = {"weights": "w", "trials": "n", "time_varying": ["Intercept"]}
        res = DynamicProbit.from_formula("y ~ x + g + C(k) + c", data, **options).smooth(W)
        return np.r_[res.llf, res.coefficients.params, res.coefficients.bse]

    coded = frame.assign(**{column: frame[column].mask(frame["w"] == 0, code)})
    assert_allclose(fitted(coded), fitted(frame), rtol=1e-7)
