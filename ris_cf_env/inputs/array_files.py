"""Tell a file's format by its content, and open it."""

import json
import re
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from ..support.files import PathLike
from .formats.matlab import open_v4, open_v5
from .formats.numpy_files import archive, open_npy, open_npz
from .formats.tables import open_table
from .formats.tensors import open_torch
from .formats.tree import PICKLED, RESAVE, Group, Handle, Unreadable, decoding
from .scenario_files import SUFFIXES

Opener = Callable[[Path, Handle], Group]
_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE = "this is Octave's own {} format. In Octave, load it and run save -v7 FILE"
_UNKNOWN = f"not a format that channels are read from (.mat, .npz, .npy, HDF5, .pt, CSV): {RESAVE}"


class ArrayFile(NamedTuple):
    path: Path
    variables: Group


def _open_hdf5(path: Path, handle: Handle, matlab: bool = False) -> Group:
    from .formats.hdf5 import open_hdf5  # h5py is slow to import

    return open_hdf5(path, handle, matlab)


def _open_zip(path: Path, handle: Handle) -> Group:
    members = archive(path, handle).namelist()
    if any(name.endswith("/data.pkl") for name in members):
        return open_torch(path, handle)
    if members and not any(name.endswith(".npy") for name in members):
        raise Unreadable(f"{path}: a spreadsheet or a zip archive: save the sheet as CSV, or unpack the archive")
    return open_npz(path, handle)


# How a file starts, and its opener or why it is refused. The first that fits counts.
_SIGNATURES: dict[bytes, Opener | str] = {
    rb"\Z": "damaged: the file is empty",
    rb"PK[\x03\x05]": _open_zip,
    rb"\x93NUMPY": open_npy,
    rb"MATLAB 7\.3|.{124}(\x00\x02IM|\x02\x00MI)": partial(_open_hdf5, matlab=True),
    rb"MATLAB 5|.{124}(\x00\x01IM|\x01\x00MI)": open_v5,
    rb"\x80.(\x95.{8})?\x8a\x0a\x6c\xfc\x9c\x46": open_torch,  # as it was saved before torch 1.6
    rb"\x80[\x02-\x05]|\(dp\d": PICKLED,
    rb"Octave-1-": _OCTAVE.format("binary"),
    rb"(# Created by Octave|(#[^\n]*\n)?# name: [^\n]*\n# type: )": _OCTAVE.format("text"),
    rb"\x1f\x8b": "compressed with gzip: unpack it. If Octave made it, load it there and run save -v7 FILE",
    rb"version https://git-lfs": "only a Git LFS pointer to the file: run git lfs pull",
    rb"\s*<(?i:!doctype|html)": "a web page, not the file that it shows: download the raw file",
}


def _is_v4(head: bytes) -> bool:
    """It has no signature, only a header of five integers: type, rows, columns, complex or not, the name's length."""
    headers = [struct.unpack(f"{order}5I", head[:20].ljust(20)) for order in "<>"]
    return any(kind < 2000 and imaginary < 2 and 0 < length < 256 for kind, _, _, imaginary, length in headers)


def _is_hdf5(file: IO[bytes]) -> bool:
    """Its signature follows a block of anything, whose length is 0, 512, 1024, 2048 and so on."""
    offset = 0
    while file.seek(offset) == offset and (found := file.read(len(_HDF5))):
        if found == _HDF5:
            return True
        offset = max(2 * offset, 512)
    return False


def _opener(file: IO[bytes]) -> Opener | str:
    head = file.read(4096)
    known = next((opener for signature, opener in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), None)
    if not callable(known) and _is_hdf5(file):
        return _open_hdf5
    if known:
        return known
    if _is_v4(head):
        return open_v4
    text = head.decode(json.detect_encoding(head), errors="replace")
    return _UNKNOWN if re.search(r"[\x00-\x08\x0e-\x19]", text) else open_table


def open_arrays(path: PathLike, handle: Handle) -> ArrayFile:
    """A file's variables, none of them read yet. A file with one nameless array gives it the file's name."""
    path = Path(path)
    with open(path, "rb") as file:
        opener = _opener(file)
    if opener is open_table and path.suffix.lower() in SUFFIXES:
        opener = f"by its name a scenario file, for --scenario. If it holds channels, {RESAVE}"
    if isinstance(opener, str):
        raise Unreadable(f"{path}: {opener}")
    with decoding(path):
        return ArrayFile(path, opener(path, handle))
