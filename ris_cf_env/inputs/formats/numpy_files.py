""".npy and .npz."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from ...support.arrays import Array
from .tree import CHUNK, PICKLED, RESAVE, TEXT, Group, Handle, Node, Other, Shape, Stored, decoding, read_corner


def archive(path: Path, handle: Handle) -> zipfile.ZipFile:
    return handle.hold(path, partial(zipfile.ZipFile, path))


def _open(path: Path, member: str | None, handle: Handle) -> IO[bytes]:
    return open(path, "rb") if member is None else archive(path, handle).open(member)


def _array(path: Path, member: str | None, handle: Handle) -> Node:
    with decoding(path), _open(path, member, handle) as file:
        header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = header(file)
        start = file.tell()
        size = path.stat().st_size if member is None else archive(path, handle).getinfo(member).file_size
        if dtype.hasobject:
            return Other(PICKLED)
        if size < start + math.prod(shape) * dtype.itemsize:
            raise EOFError("it is shorter than its header says")
    if dtype.kind not in "iufc":
        return TEXT if dtype.kind in "SU" else Other(f"of type {dtype}: {RESAVE}")

    def read(keep: Shape) -> Array:
        with decoding(path), _open(path, member, handle) as file:

            def read_at(offset: int, count: int) -> bytes:
                file.seek(offset)
                return file.read(count)

            step = -1 if fortran else 1
            array = read_corner(read_at, start, dtype, shape[::step], keep[::step])
            while member and file.read(CHUNK):  # the checksum is checked at the end
                pass
        return array.T if fortran else array

    return Stored(shape, dtype, read)


def open_npy(path: Path, handle: Handle) -> Group:
    return {path.stem: partial(_array, path, None, handle)}


def open_npz(path: Path, handle: Handle) -> Group:
    members = archive(path, handle).namelist()
    return {name.removesuffix(".npy"): partial(_array, path, name, handle) for name in members if name.endswith(".npy")}
