"""Compiled kernels on disk.

numba's own cache trusts whatever it finds, raises when it cannot write, and numbers its files through an index that two
processors can write at once. Here a file is named after all that determines its code, and starts with its checksum.
"""

import functools
import hashlib
import pickle
import re
import sys
from contextlib import ExitStack, suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.codegen import JITCPUCodegen
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps
from platformdirs import user_cache_path

from ...support.compiling import compiling
from ...support.files import check_writable, write_bytes

_KERNELS = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32
# Looked up now, so that a numba without them fails in the import, which `jit` survives.
_REBUILD, _REDUCE, _ = CompileResult._rebuild, CompileResult._reduce, JITCPUCodegen.magic_tuple


def _folders() -> list[Path]:
    """Where kernels are kept, in order of preference."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "kernels")]
    folders = [_KERNELS / "__pycache__" / "kernels"]
    with suppress(RuntimeError):  # no home directory, as for a container's user
        folders.append(user_cache_path("ris-cf-env") / "kernels")
    return folders


def writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            check_writable(folder)
            return folder
    return None


@functools.cache
def source_digest(path: Path) -> str:
    """Of a module and the kernels' modules that it imports, since a callee is compiled into its callers."""
    source = __spec__.loader.get_data(str(path))  # type: ignore[union-attr]  # reads inside a zip too
    imports = re.findall(r"^ *from (\.+)([\w.]+) import", source.decode(), re.M)
    files = (path.parents[len(dots) - 1] / f"{name.replace('.', '/')}.py" for dots, name in imports)
    imported = (file for file in files if not file.is_relative_to(_KERNELS.parent / "support"))
    return hashlib.sha256(source + "".join(map(source_digest, imported)).encode()).hexdigest()


class KernelCache(NullCache):
    """A damaged file is compiled again, and a kernel that cannot be kept still runs."""

    def __init__(self, dispatcher: Any) -> None:
        """Takes the place of the dispatcher's own cache."""
        function = dispatcher.py_func
        self._name, self._source = function.__name__, source_digest(Path(function.__code__.co_filename))
        self._label, self._held = f"{function.__module__.rpartition('.')[2]}.{self._name}", ExitStack()
        attrgetter("_cache.load_overload", "_cache.save_overload")(dispatcher)  # raises if numba has moved them
        self._compile = dispatcher.compile
        dispatcher._cache, dispatcher.compile = self, self._compile_and_release

    def _compile_and_release(self, signature: Any) -> Any:
        with global_compiler_lock, self._held:
            return self._compile(signature)

    def _file(self, signature: Any, codegen: Any) -> str:
        versions = numba.__version__, llvmlite.__version__, np.__version__, sys.implementation.cache_tag
        key = repr((self._source, str(signature), codegen.magic_tuple(), versions, numba.config.BOUNDSCHECK))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file(signature, context.codegen())
        if (found := self._read(name, context)) is not None:
            return found
        self._held.enter_context(compiling(self._label, name, writable_folder()))
        return self._read(name, context)  # another process may have compiled it while this one waited

    def _read(self, name: str, context: Any) -> Any:
        for folder in _folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(name.encode() + code).digest():
                    return _REBUILD(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses of this process
            return
        name, code = self._file(signature, compiled.codegen), dumps(_REDUCE(compiled))
        for folder in _folders():
            with suppress(OSError):
                return write_bytes(folder / name, hashlib.sha256(name.encode() + code).digest() + code)
