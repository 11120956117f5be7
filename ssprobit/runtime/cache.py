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
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy
from numba.core import caching, compiler, serialize
from numba.core.registry import cpu_target
from numba.misc.appdirs import user_cache_dir

# Kernels live in these layers, which import from no others.
COMPILED_LAYERS = ("runtime", "distributions", "core", "inference")
KEPT_VERSIONS = 8
_CHECKSUM = 32  # bytes
# No file, no writable folder, or a Numba without the private methods used here: compile instead.
_UNAVAILABLE = (OSError, AttributeError, TypeError)
_VERSION_NAME = re.compile("[0-9a-f]{24}")
_SECONDS_PER_BYTE, _LONGEST_TALLY = 0.01, 60.0  # a tally beyond any kernel's cost is not written
_LONGEST_LOCK = 60.0  # seconds. A process that holds one for longer has been suspended.


class Entry:
    """The files of one variant of a kernel. Processes never compete for a shared index."""

    def __init__(self, name: str, signature: tuple[Any, ...]) -> None:
        variant = _digest(repr((signature, _processor())).encode())
        self._code, self._tally = (folder() / f"{name}-{variant}.{x}" for x in ("nbc", "tally"))
        self.tally, self._unsaved = 0.0, 0.0  # seconds that compiling it would have saved
        with suppress(OSError):
            self.tally = self._tally.stat().st_size * _SECONDS_PER_BYTE

    def read(self) -> bytes | None:
        """Return the code, unless it is absent or damaged, which would crash the process."""
        try:
            stored = self._code.read_bytes()
        except OSError:
            return None
        checksum, code = stored[:_CHECKSUM], stored[_CHECKSUM:]
        return code if checksum == hashlib.sha256(code).digest() else None

    def write(self, code: bytes) -> None:
        _make_folder()
        draft = self._code.with_suffix(f".{uuid.uuid4().hex}")  # tempfile would ignore the umask
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        os.replace(draft, self._code)

    def add_to_tally(self, seconds: float) -> None:
        """The length of a file is the tally, so that any process can add to it by appending."""
        self.tally += seconds
        count, self._unsaved = divmod(self._unsaved + seconds, _SECONDS_PER_BYTE)
        if count and self.tally - seconds < _LONGEST_TALLY:
            with suppress(OSError):
                _make_folder()
                with self._tally.open("ab") as file:
                    file.write(b"." * int(count))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes waiting, so that all of them run one compilation's code."""
        with ExitStack() as held:
            with suppress(OSError, ImportError):  # a read-only cache, or Windows
                _make_folder()
                _lock(held.enter_context(self._tally.open("ab")))
            yield


def for_numba(name: str) -> Any:
    """Return a kernel's entries as the cache that Numba's dispatcher reads and writes."""

    class Cache(caching.NullCache):
        cache_path = property(lambda self: str(folder()))

        def load_overload(self, signature: Any, context: Any) -> Any:
            if (code := Entry(name, signature).read()) is None:
                return None
            with suppress(*_UNAVAILABLE):
                context.refresh()
                return compiler.CompileResult._rebuild(context, *pickle.loads(code))

        def save_overload(self, signature: Any, compiled: Any) -> None:
            with suppress(*_UNAVAILABLE):
                if not compiled.library.has_dynamic_globals:  # which hold in this process alone
                    Entry(name, signature).write(serialize.dumps(compiled._reduce()))

    return Cache()


@cache
def folder() -> Path:
    """Return the folder of this version's code, which need not exist."""
    override = numba.config.CACHE_DIR
    root = Path(override, "ssprobit") if override else Path(user_cache_dir("ssprobit", False))
    with suppress(OSError):
        os.utime(root / _VERSION)  # marks it as in use
    return root / _VERSION


def is_writable() -> bool:
    with suppress(OSError):
        _make_folder()
    return folder().is_dir() and os.access(folder(), os.W_OK)


def _make_folder() -> None:
    if not folder().exists():
        folder().mkdir(parents=True, exist_ok=True)
        versions = [x for x in folder().parent.iterdir() if _VERSION_NAME.fullmatch(x.name)]
        for stale in sorted(versions, key=lambda each: each.stat().st_mtime)[:-KEPT_VERSIONS]:
            shutil.rmtree(stale, ignore_errors=True)


def _lock(file: Any) -> None:
    """Lock a file until it is closed, or its process ends."""
    import fcntl

    deadline = time.monotonic() + _LONGEST_LOCK
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.05)


@cache
def _processor() -> Any:
    return cpu_target.target_context.codegen().magic_tuple()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:24]


def _version() -> str:
    """Name everything that decides what a kernel compiles to."""
    layers = (x for x in resources.files("ssprobit").iterdir() if x.name in COMPILED_LAYERS)
    tools = [sys.version, *(each.__version__ for each in (numba, llvmlite, np, scipy))]
    settings = repr((tools, numba.config.BOUNDSCHECK, int(numba.config.OPT)))
    return _digest(settings.encode(), *_sources(layers))


def _sources(places: Iterable[Any]) -> Iterator[bytes]:
    """Yield the modules among some files and folders, which may lie in a zip."""
    for place in sorted(places, key=lambda each: each.name):
        if place.is_dir() and place.name != "__pycache__":
            yield from _sources(place.iterdir())
        elif place.name.endswith((".py", ".pyc")):
            yield place.read_bytes()


# Read at import, so that an upgrade under a running process cannot file old code as new.
_VERSION = _version()
