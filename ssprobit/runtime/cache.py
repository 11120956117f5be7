"""A cache of compiled kernels that follows their helpers' sources and stays out of the package.

Numba's own cache notices edits only to a kernel's own file, writes beside that file, and can be
moved only by a setting that every Numba user in the process shares.
"""

import hashlib
import os
import pickle
import re
import shutil
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import user_cache_dir

# Kernels live in these layers, which import from no others.
COMPILED_LAYERS = ("runtime", "distributions", "core", "inference")
KEPT_VERSIONS = 8
_CHECKSUM = 32  # bytes
# No file, no writable folder, or a Numba without the private methods used here: compile instead.
_UNAVAILABLE = (OSError, AttributeError, TypeError)
_VERSION_NAME = re.compile("[0-9a-f]{24}")


class KernelCache(caching.NullCache):
    """One file for each compilation, so that processes never compete for an index."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    @property
    def cache_path(self) -> str:
        return str(_folder())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            context.refresh()
            stored = self._file(signature, context.codegen()).read_bytes()
            if stored[:_CHECKSUM] != hashlib.sha256(stored[_CHECKSUM:]).digest():
                return None  # damaged machine code would crash the process
            return compiler.CompileResult._rebuild(context, *pickle.loads(stored[_CHECKSUM:]))
        except _UNAVAILABLE:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(*_UNAVAILABLE):
            if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
                return
            target, stored = (
                self._file(signature, compiled.codegen),
                serialize.dumps(compiled._reduce()),
            )
            if not target.parent.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                _drop_old_versions(target.parent.parent)
            draft = target.with_suffix(
                f".{uuid.uuid4().hex}"
            )  # a temporary file would ignore the umask
            draft.write_bytes(hashlib.sha256(stored).digest() + stored)
            os.replace(draft, target)

    def _file(self, signature: Any, codegen: Any) -> Path:
        variant = _digest(repr((signature, codegen.magic_tuple())).encode())
        return _folder() / f"{self._name}-{variant}.nbc"


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:24]


def _version() -> str:
    """Name everything that decides what a kernel compiles to."""
    package = Path(__file__).parents[1]
    files = sorted(file for layer in COMPILED_LAYERS for file in (package / layer).rglob("*.py"))
    tools = [sys.version, *(each.__version__ for each in (numba, llvmlite, np, scipy))]
    settings = repr((tools, numba.config.BOUNDSCHECK, int(numba.config.OPT)))
    return _digest(settings.encode(), *(file.read_bytes() for file in files))


# Read at import, so that an upgrade under a running process cannot file old code as new.
_VERSION = _version()


@cache
def _folder() -> Path:
    override = numba.config.CACHE_DIR
    root = Path(override, "ssprobit") if override else Path(user_cache_dir("ssprobit", False))
    with suppress(OSError):
        os.utime(root / _VERSION)  # marks it as in use
    return root / _VERSION


def _drop_old_versions(root: Path) -> None:
    versions = [each for each in root.iterdir() if _VERSION_NAME.fullmatch(each.name)]
    for stale in sorted(versions, key=lambda each: each.stat().st_mtime)[:-KEPT_VERSIONS]:
        shutil.rmtree(stale, ignore_errors=True)
