"""What a file holds, whatever its format."""

import math
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.checks import brief
from ...support.files import PathLike

Shape = tuple[int, ...]
CHUNK = 2**22  # bytes held at a time while passing over data
RESAVE = "save the arrays with numpy.savez(FILE, Hd=Hd, G=G, Hr=Hr), or in MATLAB or Octave with save -v7"
PICKLED = f"a pickle, which is never loaded because it can run code. If you trust it, load it in Python and {RESAVE}"
# How ray tracers name the directions of their paths.
DIRECTION_NAME = re.compile(r"(?i)(?<![a-z])([adz]o[ad]|(theta|phi)_[tr]|azimuth|elevation|zenith)(?![a-z])")
BUILD_A_SITE = "build a Site from the paths, as docs/how-to/own-site.md shows"


@dataclass(frozen=True)
class Stored:
    """A numeric array."""

    shape: Shape
    dtype: np.dtype
    read: Callable[[Shape], Array]  # the leading corner of that shape
    matlab: bool = False  # it has at least two axes, and has lost any further ones of length one at the end
    paired: bool = False  # it is complex because its labels name real and imaginary parts


@dataclass(frozen=True)
class Cells:
    """A MATLAB cell or struct array, or a Python list."""

    shape: Shape
    items: Sequence["Later"]  # the first axis runs fastest
    origin: int = 1  # the number of the first, in the file's language


@dataclass(frozen=True)
class Other:
    """Anything that cannot be a channel."""

    what: str


Later = Callable[[], "Node"]
Group = Mapping[str, Later]  # a file's variables, a struct's fields
Node = Stored | Cells | Other | Group
TEXT, OBJECT, SPARSE = Other("text"), Other("an object"), Other("a sparse matrix: save it as a full one")
PATH_LIST = Other(f"a list of propagation paths, not channels: {BUILD_A_SITE}")


class Unreadable(ValueError):
    """A file cannot be read, for a reason that the message gives."""


@contextmanager
def decoding(path: PathLike) -> Iterator[None]:
    """Whatever a library raises on a file of a known format becomes one line that names the file."""
    try:
        yield
    except (Unreadable, ImportError):
        raise
    except MemoryError:
        raise Unreadable(f"{path}: too large for the memory that is left") from None
    except Exception as error:
        raise Unreadable(f"{path}: damaged or cut off ({brief(str(error))})") from None


class Handle(ExitStack):
    """Keeps one thing open at a time: reopening for each cell is slow, and thousands of files cannot all stay open."""

    _key: Hashable = None
    _held: Any = None

    def hold(self, key: Hashable, opener: Callable[[], AbstractContextManager]) -> Any:
        if key != self._key:
            self.close()
            self._key = None
            self._held, self._key = self.enter_context(opener()), key
        return self._held


def ready(node: Node) -> Later:
    return lambda: node


def corner(keep: Shape) -> tuple[slice, ...]:
    return tuple(slice(length) for length in keep)


def in_memory(array: Array, matlab: bool = False) -> Stored:
    return Stored(array.shape, array.dtype, lambda keep: array[corner(keep)], matlab)


def read_corner(read_at: Callable[[int, int], bytes], start: int, dtype: np.dtype, shape: Shape, keep: Shape) -> Array:
    """The leading corner of a C-ordered array in a stream, read forwards and a chunk at a time."""
    if not shape:
        return np.frombuffer(read_at(start, dtype.itemsize), dtype).reshape(())
    result, row = np.empty(keep, dtype), math.prod(shape[1:]) * dtype.itemsize
    step = max(CHUNK // max(row, 1), 1)
    for first in range(0, keep[0] if result.size else 0, step):
        if row > CHUNK:
            result[first] = read_corner(read_at, start + first * row, dtype, shape[1:], keep[1:])
        else:
            count = min(step, keep[0] - first)
            rows = np.frombuffer(read_at(start + first * row, count * row), dtype).reshape(count, *shape[1:])
            result[first : first + count] = rows[corner((count, *keep[1:]))]
    return result


def complex_type(dtype: np.dtype) -> np.dtype:
    return np.result_type(dtype, np.complex64)


def from_parts(real: Array, imaginary: Array) -> Array:
    result = np.empty(real.shape, complex_type(np.result_type(real, imaginary)))
    result.real, result.imag = real, imaginary
    return result
