import os

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from cases import reference_file
from ssprobit import DynamicProbit

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure():
    """Workers inherit these. Their linear algebra would otherwise compete for the same cores."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("SSPROBIT_COMPILE", "general")


@pytest.fixture
def interpreted(request, monkeypatch):
    """For tiny samples of a rare kind, whose kernels take longer to compile than to run.

    Slow tests compile all the same.
    """
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setenv("SSPROBIT_COMPILE", "never")


@pytest.fixture
def cac40():
    data = reference_file("cac40_2018.csv")
    exog = pd.DataFrame({"const": 1.0, "nikkei": data["nikkei_up"]})
    return DynamicProbit(data["cac40_up"], exog, prior_cov=3.0)


@pytest.fixture
def truth():
    table = reference_file("cac40_2018_reference.csv")
    return lambda prefix: np.squeeze(table.filter(regex=f"^{prefix}").to_numpy())


@pytest.fixture
def boat_race():
    return DynamicProbit(reference_file("boat_race.csv").set_index("year").iloc[:, 0], prior_cov=3)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
