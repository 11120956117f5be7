"""Results pickle and export, whatever their columns and labels."""

import pickle

import numpy as np
import pandas as pd
import pytest

from cases import monthly
from ssprobit import DynamicProbit, backtest

DATA = monthly(48).assign(kind=list("abc") * 16)
DAYS = pd.date_range("2020-01-05", periods=48)
QUARTERS = pd.period_range("2000Q1", periods=48, freq="Q")
YEAR_AND_MONTH = pd.MultiIndex.from_arrays([DATA.index.year, DATA.index.month])


@pytest.mark.parametrize(
    "column",
    [
        pd.cut(DATA.x, 3),
        pd.Series(pd.to_timedelta(np.arange(48) % 2, "D"), DATA.index).astype("category"),
        DATA.x.astype("float16"),
        DATA.x.astype("Sparse[float]"),
        DATA.kind.astype("string[pyarrow]"),
        (DATA.x > 0).astype("boolean"),
    ],
    ids=lambda column: str(column.dtype)[:9],
)
def test_whatever_saves_also_loads(column):
    res = DynamicProbit.from_formula("y ~ z", DATA.assign(z=column), time_varying=[]).fit()
    assert pickle.loads(pickle.dumps(res)).model.loglike() == pytest.approx(res.llf)


def test_predictions_effects_and_backtests_pickle():
    res = DynamicProbit(DATA.y, DATA.x).smooth([0.1])
    prediction = res.get_prediction(40, 48, information_set="smoothed", exog=[1.0])
    for each, read in [
        (prediction, lambda x: x.summary_frame()),
        (res.get_margeff(), lambda x: x.through_time()),
        (backtest(res.model, 44, params=[0.1]), lambda x: x.scores()),
    ]:
        assert b"ssprobit." not in (stream := pickle.dumps(each))
        assert read(pickle.loads(stream)).equals(read(each))


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "index",
    [QUARTERS, DAYS.tz_localize("Asia/Tokyo"), YEAR_AND_MONTH],
    ids=["periods", "zone", "levels"],
)
def test_arviz_takes_any_index(index, tmp_path):
    arviz = pytest.importorskip("arviz")
    data = DynamicProbit(DATA.y.set_axis(index)[:6]).smooth([0.1]).to_arviz(100, rng=0)
    assert len(arviz.summary(data)) == 6
    data.to_netcdf(tmp_path / "draws.nc")
