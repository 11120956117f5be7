import signal
import threading
import tracemalloc
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import special, stats

from ssprobit import (
    BudgetError,
    DataError,
    DynamicProbit,
    OrderedDynamicProbit,
    SpecificationError,
    backtest,
)
from ssprobit.inference.gaussian import rounding
from ssprobit.inference.prediction import counts
from ssprobit.runtime import interrupts, memory, parallel
from ssprobit.runtime.memory import cgroup_limits


def test_limits_of_both_cgroup_versions(tmp_path):
    for name, text in {
        "proc/self/cgroup": "4:memory:/jobs/mine\n0::/user\n",
        "sys/fs/cgroup/memory/jobs/memory.limit_in_bytes": "2000\n",
        "sys/fs/cgroup/memory.max": "max\n",
        "sys/fs/cgroup/user/memory.max": "3000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sorted(cgroup_limits(tmp_path)) == [2000, 3000]


def test_large_work_leaves_the_main_thread_free_for_ctrl_c():
    where = interrupts.interruptible(lambda *_: threading.current_thread())
    assert where(np.empty(10)) is threading.current_thread()
    assert where(1, (np.empty(10**6), 1)) is not threading.main_thread()


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_workers_stop_after_ctrl_c(request):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    # A shell's background job ignores the signal, and this test would then never end.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    stopped = threading.Event()

    def work(part, rng):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        try:
            while not stopped.wait(0.01):
                interrupts.stop_if_abandoned()
        finally:
            stopped.set()

    with pytest.raises(KeyboardInterrupt):
        parallel.map_chunks(work, [slice(0, 1)], 0)
    assert stopped.wait(60)


def many_trials_of_a_panel():
    data = pd.DataFrame({"y": [0, 1, 1, 0], "g": [0, 0, 1, 1], "t": [1, 2, 1, 2], "n": 1})
    model = DynamicProbit.from_formula("y ~ 1 + (1 | g)", data, time="t", trials="n")
    return model.smooth([0.1, 0.5]).get_forecast(exog=data.assign(t=3, n=10**8))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: DynamicProbit([0, 1] * 50, lags=[10**12]), "lag"),
        (lambda: DynamicProbit([0, 1], np.eye(2, 2001)), "states"),
        (lambda: OrderedDynamicProbit(np.arange(5000)), "categories"),
        (lambda: DynamicProbit([0, 1]).smooth([0.1]).forecast(10**12), "steps"),
        (lambda: backtest(DynamicProbit([0, 1] * 9), 15, horizons=10**9), "steps"),
        (lambda: backtest(DynamicProbit([0, 1] * 9), 15, horizons=[1, 10**9]), "steps"),
        (lambda: many_trials_of_a_panel().count_pmf(total=True), "trials"),
        (lambda: DynamicProbit([0, 1]).simulate([0.1], 10**12), "simulation"),
        (lambda: DynamicProbit([0, 1]).smooth([0.1]).sample_states(10**12), "draws"),
        (lambda: DynamicProbit([0, 1]).filter([0.1], "bootstrap", nparticles=10**12), "particles"),
    ],
)
def test_absurd_sizes_are_refused_by_name(call, cause):
    with pytest.raises((BudgetError, DataError), match=cause):
        call()


@pytest.mark.parametrize(("container", "allowed"), [([], 32), ([128], 32), ([8], 4)])
def test_a_request_may_take_half_the_machine_or_the_container(container, allowed, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * 2**30))
    monkeypatch.setattr(memory, "cgroup_limits", lambda root: [x * 2**30 for x in container])
    monkeypatch.setattr(memory, "_address_limits", list)
    assert memory.memory_limit.__wrapped__() == allowed * 2**30


@pytest.mark.parametrize(("variance", "cause"), [(1e15, "is 1e[+]15 times"), (1.0, "overflowed")])
def test_a_refusal_for_rounding_names_no_nan(variance, cause):
    with pytest.raises(SpecificationError, match=f"{cause}.*gap in time"):
        rounding.check_shrinkage(np.ones(2), np.array([variance, np.nan]))


@pytest.mark.parametrize("trials", [50, 3_000_000])
def test_the_transforms_of_rare_events_are_as_long_as_their_counts(trials):
    res = DynamicProbit([9, 4, 12, 7], trials=trials).smooth([0.01], correction=False)
    with mock.patch.object(counts.fft, "irfft", wraps=counts.fft.irfft) as inverse:
        found = np.asarray(res.get_forecast(1).count_pmf())[0, :40]
    assert max(call.args[1] for call in inverse.call_args_list) < 20_000
    scores, weights = np.polynomial.hermite_e.hermegauss(100)
    signals = res.predicted_state[0, -1] + res.predicted_state_cov[0, 0, -1] ** 0.5 * scores
    chances = stats.binom.pmf(np.arange(40)[:, None], trials, special.ndtr(signals))
    np.testing.assert_allclose(found, chances @ weights / weights.sum(), atol=1e-5)


def test_a_total_over_many_steps_holds_its_draws_once():
    forecast = DynamicProbit([0, 1, 1]).smooth([0.01]).get_forecast(400)
    forecast.total(nsim=100)
    tracemalloc.start()
    forecast.total(cumulative=True).quantile(0.99)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6  # where 200,000 draws of each step would take 640 MB
