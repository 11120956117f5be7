"""The tables of a summary."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from cases import regression
from ssprobit import DynamicProbit, UnobservedComponentsProbit


def test_static_and_moving_states_have_their_own_tables():
    res = DynamicProbit(*regression(300, seed=2), time_varying=["const"]).fit()
    _, static, variances, moving = (pd.DataFrame(each.data) for each in res.summary().tables)
    assert static.iloc[0, 1:5].tolist() == ["coef", "std err", "z", "P>|z|"]
    assert [each.iloc[1, 0] for each in (variances, static, moving)] == [
        "sigma2.const",
        "x",
        "const",
    ]
    exog = res.model.data.orig_exog[["x"]]
    peer = UnobservedComponentsProbit(res.model.endog, "llevel", exog=exog.to_numpy()).fit()
    expected = [peer.params[1], peer.bse[1], peer.zvalues[1]]
    assert_allclose(static.iloc[1, 1:4].astype(float), expected, rtol=5e-3)
    assert "sigma2.const" in str(summary_col([res]))
    assert res.f_test([1]).fvalue == pytest.approx(res.zvalues.item() ** 2)
