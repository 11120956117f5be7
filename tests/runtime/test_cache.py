import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import ssprobit
from ssprobit.runtime.cache import KEPT_VERSIONS

# The kernel is in factorised.py, and the helper that it calls in normal.py.
SCRIPT = """
import numba, numpy as np
before = numba.config.CACHE_DIR
from ssprobit.distributions.factorised import _expand
print(_expand(np.zeros(1), None, np.empty((4, 1))), len(_expand.stats.cache_hits))
assert numba.config.CACHE_DIR == before
"""


@pytest.mark.slow
def test_the_cache_follows_helpers_and_stays_small_and_out_of_the_package(tmp_path):
    package, cache = tmp_path / "ssprobit", tmp_path / "cache" / "ssprobit"
    shutil.copytree(Path(ssprobit.__file__).parent, package)
    (package / "__init__.py").write_text("")  # spares the import of statsmodels
    for k in range(20):
        (cache / f"{k:024x}").mkdir(parents=True)
    (cache / "unrelated").mkdir()
    files = set(package.rglob("*"))

    def run(first=""):
        settings = {**os.environ, "NUMBA_CACHE_DIR": str(cache.parent)}
        command = [sys.executable, "-B", "-c", "import os; os.umask(0o022);" + first + SCRIPT]
        value, hits = subprocess.check_output(command, cwd=tmp_path, env=settings).split()
        return round(float(value), 9), int(hits)

    value, hits = run()
    assert hits == 0
    assert run() == (value, 1)
    (stored,) = cache.rglob("*.nbc")
    assert stored.stat().st_mode & 0o777 == 0o644 or os.name == "nt"
    stored.write_bytes(stored.read_bytes()[:4096] + bytes(4096) + stored.read_bytes()[8192:])
    assert run() == (value, 0)
    assert run("from numba.core import caching, ccallback; del caching.NullCache") == (value, 0)
    helper = package / "distributions" / "normal.py"
    helper.write_bytes(helper.read_bytes().replace(b"(_LOG_CDF, x)", b"(_LOG_CDF, x) + 1"))
    assert run() == (round(value + 1, 9), 0)
    assert set(package.rglob("*")) == files
    assert len(list(cache.iterdir())) == KEPT_VERSIONS + 1
    assert (cache / "unrelated").exists()


@pytest.mark.slow
def test_two_versions_in_zip_files_do_not_share_compiled_code(tmp_path):
    folders, code = [], "from ssprobit.runtime import cache; print(cache.folder().name)"
    for version in "12":
        with zipfile.ZipFile(path := tmp_path / f"{version}.zip", "w") as archive:
            archive.writestr("ssprobit/__init__.py", "")
            for file in Path(ssprobit.__file__).with_name("runtime").glob("*.py"):
                archive.writestr(f"ssprobit/runtime/{file.name}", f"{file.read_text()}# {version}")
        settings = {**os.environ, "PYTHONPATH": str(path)}
        folders.append(
            subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=settings)
        )
    assert folders[0] != folders[1]
