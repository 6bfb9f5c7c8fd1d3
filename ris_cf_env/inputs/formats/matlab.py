"""MATLAB's formats before 7.3.

SciPy loads a variable whole and lists nothing inside it, so one huge field would sink its struct. Here the headers of
versions 5 to 7 are walked as a stream. Such a file is a row of elements: a type, a size, and data padded to 8 bytes.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ...support.arrays import Array
from . import tree
from .tree import CHUNK, Cells, Group, Handle, Later, Node, Shape, Stored, decoding

_FILE_HEADER, _TAG = 128, 8
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE, _COMPLEX_FLAG = 1, 2, 4, 5, 17, 0x800
_NUMBER_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))


class _Inflated:
    """A compressed variable, read at any offset with little memory. Going back means starting again."""

    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        self.file, self.start, self.end = file, start, start + size
        self.rewind()

    def rewind(self) -> None:
        self.file.seek(self.start)
        self.inflater, self.buffer, self.offset = zlib.decompressobj(), b"", 0

    def inflate(self, most: int) -> bytes:
        """Some more data, or none at the end."""
        while not self.inflater.eof:
            packed = self.inflater.unconsumed_tail or self.file.read(min(2**16, self.end - self.file.tell()))
            if (data := self.inflater.decompress(packed, most)) or not packed:
                return data
        return b""

    def read_at(self, offset: int, count: int) -> bytes:
        if offset < self.offset:
            self.rewind()
        while (missing := offset + count - self.offset - len(self.buffer)) > 0:
            if not (data := self.inflate(min(max(missing, 2**12), CHUNK))):
                raise EOFError("a variable ends early")
            passed = min(offset - self.offset, len(self.buffer))
            self.buffer, self.offset = self.buffer[passed:] + data, self.offset + passed
        return self.buffer[offset - self.offset : offset - self.offset + count]

    def verify(self) -> None:
        """zlib checks its checksum at the end."""
        while self.inflate(CHUNK):
            pass
        self.rewind()


class _Element(NamedTuple):
    type: int
    start: int  # of its data
    size: int
    end: int


class _Header(NamedTuple):
    flags: int
    shape: Shape
    name: str
    end: int


@dataclass(frozen=True)
class _MatVariable:
    """A top-level variable. Offsets count from `start`, in the inflated data if it is compressed."""

    path: Path
    handle: Handle
    order: str  # of bytes: "<" or ">"
    start: int
    packed: int | None  # its size in the file, if it is compressed

    @contextmanager
    def opened(self) -> Iterator[IO[bytes] | _Inflated]:
        with open(self.path, "rb") as file:
            yield file if self.packed is None else _Inflated(file, self.start, self.packed)

    def stream(self) -> IO[bytes] | _Inflated:
        return self.handle.hold((self.path, self.start), self.opened)

    def read_at(self, offset: int, count: int) -> bytes:
        if isinstance(stream := self.stream(), _Inflated):
            return stream.read_at(offset, count)
        stream.seek(self.start + offset)
        return stream.read(count)

    def verify(self) -> None:
        if isinstance(stream := self.stream(), _Inflated):
            stream.verify()

    def element(self, offset: int) -> _Element:
        kind, size = struct.unpack(self.order + "II", self.read_at(offset, _TAG))
        if kind >> 16:  # up to four bytes of data share the tag
            return _Element(kind & 0xFFFF, offset + 4, kind >> 16, offset + _TAG)
        return _Element(kind, offset + _TAG, size, offset + _TAG + size + -size % 8)

    def content(self, offset: int) -> tuple[bytes, int]:
        """A short element's data, and the offset of the next."""
        element = self.element(offset)
        if element.size > CHUNK:
            raise ValueError("a header is too long")
        return self.read_at(element.start, element.size), element.end

    def integers(self, offset: int) -> tuple[Shape, int]:
        data, offset = self.content(offset)
        return struct.unpack(f"{self.order}{len(data) // 4}I", data), offset

    def header(self, matrix: _Element) -> _Header:
        if matrix.type != _MATRIX:
            raise ValueError(f"an element of type {matrix.type} stands where an array should")
        (flags, _), offset = self.integers(matrix.start)
        shape, offset = ((), offset) if flags & 0xFF == _OPAQUE else self.integers(offset)
        name, offset = self.content(offset)
        return _Header(flags, shape, name.decode(errors="replace"), offset)

    def whole(self) -> Node:
        with decoding(self.path):
            node, _ = self.node(self.element(0), nested=False)
            if isinstance(node, Cells | dict):
                self.verify()
            return node

    def node(self, matrix: _Element, nested: bool = True) -> tuple[Node, int]:
        """Also where it ends. Octave overstates the size of some short texts, and so of whatever holds them."""
        if not matrix.size:
            return tree.in_memory(np.empty((0, 0)), matlab=True), matrix.end
        header = self.header(matrix)
        kind, count = header.flags & 0xFF, math.prod(header.shape)
        if kind in _NUMBER_CLASSES:
            dtype = np.dtype(_NUMBER_CLASSES[kind])
            dtype = tree.complex_type(dtype) if header.flags & _COMPLEX_FLAG else dtype
            return Stored(header.shape, dtype, partial(self.numbers, header, nested), matlab=True), matrix.end
        if kind == _CHAR:
            return tree.TEXT, self.element(header.end).end if header.end < matrix.end else matrix.end
        if kind == _CELL:
            items, end = self.nodes(header.end, count)
            return Cells(header.shape, items), end
        if kind != _STRUCT:
            return tree.SPARSE if kind == _SPARSE else tree.OBJECT, matrix.end
        (width,), offset = self.integers(header.end)
        text, offset = self.content(offset)
        names = [text[at : at + width].partition(b"\0")[0].decode() for at in range(0, len(text), max(width, 1))]
        items, end = self.nodes(offset, count * len(names))
        fields = iter(items)
        structs = [{name: next(fields) for name in names} for _ in range(count if names else 1)]
        return structs[0] if len(structs) == 1 else Cells(header.shape, [tree.ready(each) for each in structs]), end

    def nodes(self, offset: int, count: int) -> tuple[list[Later], int]:
        items = []
        for _ in range(count):
            node, offset = self.node(self.element(offset))
            items.append(tree.ready(node))
        return items, offset

    def numbers(self, header: _Header, nested: bool, keep: Shape) -> Array:
        with decoding(self.path):
            parts, offset = [], header.end
            for _ in range(2 if header.flags & _COMPLEX_FLAG else 1):
                data = self.element(offset)
                dtype = np.dtype(self.order + _NUMBER_TYPES[data.type])  # may be narrower than the class
                if data.size != math.prod(header.shape) * dtype.itemsize:
                    raise ValueError("an array's size does not fit its shape")
                parts.append(tree.read_corner(self.read_at, data.start, dtype, header.shape[::-1], keep[::-1]).T)
                offset = data.end
            if not nested:  # else the walk of its variable has done so
                self.verify()
            return tree.from_parts(*parts) if len(parts) == 2 else parts[0]


def open_v5(path: Path, handle: Handle) -> Group:
    with open(path, "rb") as file:
        order = {b"IM": "<", b"MI": ">"}[file.read(_FILE_HEADER)[-2:]]
    file_as_one, size = _MatVariable(path, handle, order, 0, None), path.stat().st_size
    variables, offset = {}, _FILE_HEADER
    while offset < size:
        element = file_as_one.element(offset)
        if element.start + element.size > size:
            raise EOFError("a variable ends early")
        where = (element.start, element.size) if element.type == _COMPRESSED else (offset, None)
        variable = _MatVariable(path, handle, order, *where)
        if name := variable.header(variable.element(0)).name:  # MATLAB's own workspace has none
            variables[name] = cache(variable.whole)
        offset = element.start + element.size
    return variables


def open_v4(path: Path, handle: Handle) -> Group:
    """Version 4 has neither nesting nor compression, so SciPy's listing is enough."""
    from scipy.io import loadmat, whosmat

    def node(name: str, kind: str) -> Node:
        if kind != "double":
            return tree.SPARSE if kind == "sparse" else tree.TEXT
        with decoding(path):
            return tree.in_memory(loadmat(path, appendmat=False, variable_names=[name])[name], matlab=True)

    return {name: cache(partial(node, name, kind)) for name, _, kind in whosmat(path, appendmat=False)}
