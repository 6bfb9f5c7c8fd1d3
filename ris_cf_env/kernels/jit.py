"""How kernels are compiled and where they are cached."""

import gc
import hashlib
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from platformdirs import user_cache_path

F = TypeVar("F", bound=Callable[..., Any])

# Reordering lets sums vectorise. The other fast-math flags stay off: an unlimited backhaul is infinite.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def _cache_folder() -> str | None:
    """A writable folder named after all kernel sources, since numba misses a change to a callee in another file."""
    here = Path(__file__).parent
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(here.glob("*.py")))).hexdigest()[:16]
    chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    for root in [*chosen, here / "__pycache__", user_cache_path("ris-cf-env")]:
        folder = root / f"kernels-{digest}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


_CACHE = _cache_folder()


class _Notice(event.Listener):
    """Explains the pause when a kernel is not in the cache, and suspends garbage collection, a tenth of that pause."""

    told = False
    depth = 0
    collecting = False

    def on_start(self, compiling: Any) -> None:
        if not self.depth and not str(compiling.data["dispatcher"].py_func.__module__).startswith(str(__package__)):
            return
        if not self.told:
            self.told = True
            after = "later runs reuse them" if _CACHE else "set NUMBA_CACHE_DIR to a writable folder to keep them"
            print(f"ris-cf-env: compiling kernels, up to half a minute; {after}.", file=sys.stderr, flush=True)
        if not self.depth:
            self.collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, compiling: Any) -> None:
        if self.depth == 1 and self.collecting:
            gc.enable()
        self.depth = max(self.depth - 1, 0)


event.register("numba:compile", _Notice())


def kernel(function: F) -> F:
    """A function that Python calls. It releases the GIL and is cached on disk."""
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE or previous  # numba reads this once, while decorating
    try:
        return numba.njit(nogil=True, cache=_CACHE is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous


def helper(function: F) -> F:
    """A function that only other kernels may call: leaving out the Python wrapper shortens compilation."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def hot(function: F) -> F:
    """A helper of an inner loop. It counts no references, so it must neither allocate nor return an array."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: F) -> F:
    """A helper pasted into its caller. Numba optimises a callee again at each level above it; this saves one."""
    return numba.njit(inline="always", no_cpython_wrapper=True, **_OPTIONS)(function)
