"""The share of threads that a worker of joblib or Dask takes."""

import joblib
import pytest

from ssprobit.runtime import parallel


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
