"""Values at and beyond the limits of a censored series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssprobit import (
    Censored,
    DataError,
    DynamicFactorProbit,
    DynamicProbit,
    SpecificationWarning,
    UnobservedComponentsProbit,
)

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 90))
Y = 1.0 * (X + NOISE > 0)
LATENT = np.sin(np.arange(90) / 8) + 0.3 * NOISE


@pytest.mark.parametrize("side, limit", [("lower", 0.1), ("upper", 0.7), ("lower", 0.0)])
def test_a_value_at_or_beyond_its_limit_says_only_that(side, limit):
    sign = 1 if side == "upper" else -1
    is_cut, models = sign * LATENT >= sign * limit, []
    exact, rounded = np.where(is_cut, limit, LATENT), float(np.float32(limit))
    for values, declared in [
        (exact, limit),
        (exact.astype("float32"), limit),
        (exact, np.full(90, rounded)),
        (np.where(is_cut, limit - sign * 3e-16, LATENT), limit),
        (np.where(is_cut, sign * 999999.0, LATENT), limit),
        (np.where(is_cut, sign * np.inf, LATENT), limit),
    ]:
        models.append(
            UnobservedComponentsProbit(values, "llevel", kinds=Censored(**{side: declared}))
        )
    first = models[0].smooth([0.1, 0.02])
    for model in models[1:]:
        assert_allclose(model.start_params, models[0].start_params, rtol=1e-4)
        assert model.loglike([0.1, 0.02]) == pytest.approx(first.llf, abs=1e-4)
    assert first.append([sign * np.inf]).llf == pytest.approx(first.append([limit]).llf)
    word = "Below" if side == "lower" else "Above"
    assert f"Censored {word}: {is_cut.sum()} " in " ".join(str(first.summary()).split())


def test_what_is_not_at_a_limit():
    big = DynamicProbit(1e7 + 0.01 + np.abs(LATENT), kinds=Censored(lower=1e7)).smooth([0.1, 0.1])
    assert "Censored Below: 0 " in " ".join(str(big.summary()).split())
    with pytest.raises(DataError, match="infinite at row 1"):
        DynamicProbit([0.5, np.inf], kinds=Censored(lower=0.0))
    with pytest.raises(DataError, match="not a flag"):
        DynamicProbit(LATENT, kinds=Censored(lower=LATENT < 0))
    with pytest.warns(SpecificationWarning, match="not a flag"):
        DynamicProbit(LATENT + 5, kinds=Censored(lower=1 * (LATENT < 0)))


def test_equal_limits_leave_a_row_no_news():
    stock = np.where(np.arange(90) == 30, 0.0, 1.0)
    sales = np.clip(LATENT, 0, stock)
    res = DynamicProbit(sales, kinds=Censored(0, stock)).smooth([0.1, 0.2])
    missing = DynamicProbit(np.where(stock, sales, np.nan), kinds=Censored(0, 1))
    assert res.llf == pytest.approx(missing.loglike([0.1, 0.2]))
    assert_allclose(res.get_forecast(upper=[0.0]).summary_frame(), 0.0, atol=1e-6)


def test_a_censored_series_beside_a_binary_one_is_counted():
    data = pd.DataFrame({"y": Y, "rate": np.maximum(LATENT, 0)})
    model = DynamicFactorProbit(data, kinds={"rate": Censored(lower=0)})
    text = " ".join(str(model.smooth(model.start_params).summary()).split())
    assert f"Censored Below: {(LATENT <= 0).sum()} " in text
