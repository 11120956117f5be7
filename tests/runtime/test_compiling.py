"""When kernels are interpreted and when compiled, and that a user cannot tell from the results."""

import gc
import importlib
import io
import operator
import os
import pickle
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.registry import cpu_target

import ssprobit
from ssprobit import DynamicProbit, precompiling
from ssprobit.inference.ep import marks
from ssprobit.runtime import algebra, cache, kernels, notices
from ssprobit.runtime.compiled import kernel_costing

ENGINES = Path(__file__).with_name("every_engine.py")
posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and POSIX signals")


def python(folder, *arguments, mode):
    settings = {**os.environ, "NUMBA_CACHE_DIR": str(folder), "SSPROBIT_COMPILE": mode}
    return subprocess.Popen([sys.executable, *arguments], env=settings, stdout=subprocess.PIPE)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["never", "always"])
def test_every_variant_gives_the_general_one_s_numbers_warnings_and_errors(mode, tmp_path):
    """The other tests run the general variants alone."""
    with python(tmp_path, ENGINES, tmp_path / "found", mode=mode) as child:
        general = runpy.run_path(str(ENGINES))["outcomes"]()
    assert child.returncode == 0 and any(tmp_path.rglob("*.nbc")) == (mode == "always")
    others = pickle.loads((tmp_path / "found").read_bytes())
    for name, (numbers, warned, error) in general.items():
        assert others[name][1:] == (warned, error), name
        assert error is None or name.startswith(("overflow", "huge")), name
        for ours, theirs in zip(others[name][0], numbers, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6, err_msg=name)
    assert general["overflow, smoothed"][2] == "SpecificationError"
    assert "ConvergenceWarning" in general["no convergence"][1]


def total(work):
    return algebra.dot(work.axis, work.values, work.values)


def size(work):
    return len(work.values)


def first(work):
    return work.values[0]


class Work(NamedTuple):
    axis: algebra.Axis
    values: np.ndarray

    def in_general(self):
        return self._replace(axis=np.arange(len(self.axis)))


def work(size):
    return Work(algebra.make_axis(size), np.full(size, 2.0))


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Return a maker of kernels with an empty cache, each as a new process would have it."""
    monkeypatch.setenv("SSPROBIT_COMPILE", "auto")
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "version")
    return lambda operations=1.0: kernel_costing(1.0, lambda _: operations)(total)


def spend(kernel, argument, seconds, own=False):
    kernel._variants_for((argument,))[0 if own else 1].entry.add_to_tally(seconds)


def test_small_work_is_interpreted_until_its_time_has_added_up_over_processes(new_kernel):
    for _ in range(2):
        kernel = new_kernel()
        assert repr(kernel(work(3))) == "12.0" and not kernel.signatures
        spend(kernel, work(3), 0.6)
    kernel = new_kernel()
    assert [kernel(work(size)) for size in (1, 2, 3, 4)] == [4, 8, 12, 16]
    assert len(kernel.signatures) == 1  # which serves every size
    spend(kernel, work(2), 2.1, own=True)
    assert kernel(work(2)) == 8 and len(kernel.signatures) == 2


def test_large_or_repeated_work_compiles_at_once_and_later_processes_load_it(new_kernel):
    large, repeated, later = new_kernel(1e10), new_kernel(9e3), new_kernel()
    assert large(work(2)) == 8 and large.signatures == [(numba.typeof(work(2)),)]
    assert repeated(work(3)) == 12 and not repeated.signatures
    with kernels.repeating(20), kernels.repeating(20):
        assert repeated(work(3)) == 12 and repeated.signatures
    assert (later(work(2)), later(work(5))) == (8, 20) and sum(later.stats.cache_hits.values()) == 2


def test_a_long_wait_takes_in_the_kernels_that_were_interpreted(new_kernel, monkeypatch):
    monkeypatch.setattr(kernels, "_waiting", {})
    small, short, long = kernel_costing()(size), new_kernel(3e6), kernel_costing(5.0, lambda _: 1e7)
    assert small(work(2)) == 2 and short(work(2)) == 8 and short.signatures and not small.signatures
    assert long(first)(work(2)) == 2 and small.signatures


def test_the_setting_overrules_the_size(new_kernel, monkeypatch):
    large, small = new_kernel(1e12), new_kernel()
    monkeypatch.setenv("SSPROBIT_COMPILE", "never")
    assert large(work(2)) == 8 and not large.signatures
    monkeypatch.setenv("SSPROBIT_COMPILE", "sometimes")
    with pytest.raises(ValueError, match=r"SSPROBIT_COMPILE.*'always'"):
        small(work(2))
    monkeypatch.setenv("SSPROBIT_COMPILE", "general")
    assert [large(work(size)) for size in (1, 2)] == [4, 8] and len(large.signatures) == 1
    monkeypatch.setenv("SSPROBIT_COMPILE", "Always")
    assert small(work(2)) == 8 and small.signatures == [(numba.typeof(work(2)),)]
    assert gc.isenabled()


def test_a_cache_that_cannot_be_written_only_forgets(new_kernel, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(notices, "_PATIENCE", 0.0)
    monkeypatch.setattr(notices, "_latest", [])  # an earlier test's wait may be explained already
    (tmp_path / "version").write_text("not a folder")
    kernel = new_kernel()
    spend(kernel, work(3), 1.1)
    assert kernel(work(3)) == 12 and kernel.signatures
    assert notices.COMPILING_AGAIN in sys.stderr.getvalue()
    monkeypatch.setattr(precompiling, "_for_every_model", list)
    monkeypatch.setattr(precompiling, "_STATES", ())
    with pytest.warns(ssprobit.SpecificationWarning, match="NUMBA_CACHE_DIR"):
        ssprobit.precompile()


@pytest.mark.slow
def test_precompile_has_every_general_variant_that_the_engines_need(monkeypatch, capsys):
    called, run = set(), kernels.Kernel.__call__

    def noting(self, *arguments):
        called.add((self.__name__, self._variants_for(arguments)[1].signature))
        return run(self, *arguments)

    monkeypatch.setattr(kernels.Kernel, "__call__", noting)
    monkeypatch.setattr(precompiling, "_STATES", ())
    assert ssprobit.precompile(progress=True) == cache.folder()
    assert "Compiling: 100%" in capsys.readouterr().err
    filled = set(called)
    runpy.run_path(str(ENGINES))["outcomes"]()
    assert not called - filled


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "lines"), [(Terminal, 1), (io.StringIO, 0)])
def test_a_long_wait_says_why_once_and_only_to_a_person(stream, lines, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(notices, "_latest", [])
    with notices.waiting(notices.INTERPRETING, 0.1):
        assert not sys.stderr.getvalue()
    for reason in (notices.COMPILING, notices.COMPILING, notices.INTERPRETING):
        with notices.waiting(reason, 5.0):
            pass
    assert sys.stderr.getvalue().splitlines() == [notices.COMPILING] * lines
    monkeypatch.setattr(notices, "_PROCESS", -1)  # as in a forked worker
    assert not notices.is_watched()


SMALL_KERNEL = """
import numpy as np
from ssprobit.distributions.normal import _fill_log_cdf, log_cdfs
print(log_cdfs(np.zeros(1))[0], sum(_fill_log_cdf.stats.cache_misses.values()))
"""


@posix
@pytest.mark.slow
def test_processes_on_one_cold_cache_compile_once(tmp_path):
    children = [python(tmp_path, "-c", SMALL_KERNEL, mode="always") for _ in range(2)]
    values, compiled = np.array([each.communicate()[0].split() for each in children], float).T
    np.testing.assert_allclose(values, np.log(0.5))
    assert compiled.sum() == 1


FORK_THEN_COMPILE = """
import os, signal, threading, numpy as np, ssprobit
from ssprobit.distributions import normal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts by ignoring it
thread = threading.Thread(target=normal.truncated_moments, args=(np.zeros(1),))
thread.start()
while thread.is_alive() and not normal._fill_moments.stats.cache_misses:
    thread.join(0.01)
if not os.fork():
    os._exit(int(normal.log_cdfs(np.zeros(1))[0] > 0))
print(os.wait()[1], flush=True)
ssprobit.DynamicProbit([0, 1, 1]).smooth([0.1])
print("finished")
"""


@posix
@pytest.mark.slow
def test_fork_and_ctrl_c_while_compiling(tmp_path):
    with python(tmp_path, "-W", "ignore", "-c", FORK_THEN_COMPILE, mode="always") as child:
        assert child.stdout.readline().strip() == b"0"
        time.sleep(0.5)
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=60)[0] == b""
    assert child.returncode == -signal.SIGINT
    assert not list(tmp_path.rglob("*converge*.nbc"))  # its exit did not wait for the compiler


def test_one_general_variant_serves_every_kind_of_outcome_and_any_number_of_states():
    rng = np.random.default_rng(0)
    y, exog = rng.integers(3, size=20), rng.normal(size=(20, 3))
    for model in (
        DynamicProbit(y > 0),
        DynamicProbit(y, exog, trials=2),
        DynamicProbit(y, exog[:, :2], kinds="poisson"),
        ssprobit.OrderedDynamicProbit(y, link="logit"),
        ssprobit.PairedComparisonProbit(y > 0, y, y + 3),
    ):
        model.filter(model.start_params)
    pairs = [x for x in marks.take._pairs.values() if x[1].signature[0].record[-1] == numba.none]
    assert len({own for own, _ in pairs}) >= 5 and len({general for _, general in pairs}) == 1


@pytest.mark.parametrize(
    "name",
    [
        "dispatcher.Dispatcher._compile_for_args",
        "compiler.CompileResult._rebuild",
        "compiler.CompileResult._reduce",
        "caching.NullCache.load_overload",
        "caching.NullCache.save_overload",
        "codegen.JITCodeLibrary._optimize_functions",
        "codegen.JITCodeLibrary._optimize_final_module",
        "codegen.JITCodeLibrary._finalize_final_module",
        "options.DefaultOptions._nrt",
        "registry.cpu_target.target_context",
        "serialize.dumps",
    ],
)
def test_numba_still_has_the_private_name(name):
    """Without one of these, kernels would compile slowly, or again in every process."""
    module, _, member = name.partition(".")
    assert operator.attrgetter(member)(importlib.import_module(f"numba.core.{module}"))


def test_numba_still_keeps_its_private_attributes():
    library = cpu_target.target_context.codegen().create_library("probe")
    assert {"_final_module", "_codegen"} <= vars(library).keys()
    assert hasattr(library._codegen, "_data_layout") and "_cache" in vars(numba.njit(total))
