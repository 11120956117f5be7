"""The tables of a summary."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from cases import regression
from ssprobit import DynamicProbit


def test_static_and_moving_states_have_their_own_tables():
    res = DynamicProbit(*regression(300, seed=2), time_varying=["const"]).fit()
    _, variances, static, moving = (pd.DataFrame(each.data) for each in res.summary().tables)
    assert static.iloc[0, 1:5].tolist() == ["coef", "std err", "z", "P>|z|"]
    assert [each.iloc[1, 0] for each in (variances, static, moving)] == [
        "sigma2.const",
        "x",
        "const",
    ]
    mean, moved = res.smoothed_state[1, 0], res.model.smooth(res.params + 1e-3 * res.bse)
    sd = np.sqrt(res.smoothed_state_cov[1, 1, 0] + (1e3 * (moved.smoothed_state[1, 0] - mean)) ** 2)
    assert_allclose(static.iloc[1, 1:4].astype(float), [mean, sd, mean / sd], atol=1e-3)
    assert "sigma2.const" in str(summary_col([res]))
    assert res.f_test([1]).fvalue == pytest.approx(res.zvalues.item() ** 2)
