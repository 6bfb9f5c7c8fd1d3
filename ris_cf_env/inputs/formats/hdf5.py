"""HDF5, plain or as MATLAB 7.3 lays it out.

The libraries for MATLAB 7.3 load a variable whole and list nothing inside it, so this asks h5py itself.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...support.arrays import Array
from . import tree
from .tree import RESAVE, Cells, Group, Handle, Node, Other, Shape, Stored, Unreadable, decoding

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary"))
_HIDDEN = ("#refs#", "#subsystem#")


def _matlab_class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference


@dataclass(frozen=True)
class _File:
    """Nodes hold references, not h5py's objects, so that the file may be closed between reads."""

    path: Path
    handle: Handle
    matlab: bool

    @contextmanager
    def opened(self) -> Iterator[h5py.File]:
        """Through a Python file, so that HDF5 neither takes a lock nor trips over the user's own."""
        with open(self.path, "rb") as raw, h5py.File(raw, "r") as file:
            yield file

    def root(self) -> h5py.File:
        return self.handle.hold(self.path, self.opened)

    def node(self, reference: h5py.Reference) -> Node:
        with decoding(self.path):
            item = self.root()[reference]
            if _matlab_class(item) in ("char", "string"):
                return tree.TEXT
            if "MATLAB_sparse" in item.attrs:
                return tree.SPARSE
            if "MATLAB_object_decode" in item.attrs or not isinstance(item, h5py.Group | h5py.Dataset):
                return tree.OBJECT
            return self.dataset(item) if isinstance(item, h5py.Dataset) else self.struct_array(item) or self.group(item)

    def group(self, group: h5py.Group) -> Group:
        # Links lead to other files, or to what is listed anyway.
        own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        if any("OCTAVE_NEW_FORMAT" in group[name].attrs for name in own):
            raise Unreadable(f"{self.path}: this is Octave's own HDF5 format. In Octave, load it and run save -v7 FILE")
        return {name: partial(self.node, group[name].ref) for name in own if name not in _HIDDEN}

    def struct_array(self, group: h5py.Group) -> Cells | None:
        """MATLAB stores each field of one as an array of references, with no class."""
        if _matlab_class(group) != "struct" or not len(group):
            return None
        if not all(_holds_references(field) and not _matlab_class(field) for field in group.values()):
            return None
        columns = {name: field[()].ravel() for name, field in group.items()}
        rows = zip(*columns.values(), strict=True)
        structs = [{name: partial(self.node, at) for name, at in zip(columns, row, strict=True)} for row in rows]
        return Cells(next(iter(group.values())).shape[::-1], [tree.ready(each) for each in structs])

    def dataset(self, item: h5py.Dataset) -> Node:
        if item.attrs.get("MATLAB_empty"):  # stored as its shape
            return tree.in_memory(np.empty([int(length) for length in item[()].ravel()]), matlab=True)
        if _holds_references(item):
            return Cells(item.shape[::-1], [partial(self.node, at) for at in item[()].ravel()])
        parts, dtype = item.dtype.names, item.dtype
        if parts and tuple(name.lower() for name in parts) in _PARTS:
            dtype = tree.complex_type(dtype[0])
        if dtype.kind not in "iufc" or item.shape is None:
            return tree.TEXT if h5py.check_string_dtype(dtype) else Other(f"of type {dtype}: {RESAVE}")
        if item.external or item.is_virtual:  # h5py reads zeros where the other file is missing
            return Other(f"kept in other files: {RESAVE}")
        settings = item.id.get_create_plist()
        if not all(h5py.h5z.filter_avail(settings.get_filter(i)[0]) for i in range(settings.get_nfilters())):
            return Other("compressed by a plug-in: save it with gzip or no compression")
        matlab, reference = self.matlab or bool(_matlab_class(item)), item.ref
        step = -1 if matlab else 1  # MATLAB stores columns first

        def read(keep: Shape) -> Array:
            with decoding(self.path):
                values = np.asarray(self.root()[reference][tree.corner(keep[::step])])
                values = tree.from_parts(values[parts[0]], values[parts[1]]) if parts else values
            return values.T if matlab else values

        return Stored(item.shape[::step], dtype, read, matlab)


def open_hdf5(path: Path, handle: Handle, matlab: bool = False) -> Group:
    file = _File(path, handle, matlab)
    return file.group(file.root())
