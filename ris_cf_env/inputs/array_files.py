"""Named arrays from .mat (v5 and v7.3), .npz and .npy files, with their axes put in our order."""

from pathlib import Path
from typing import IO

import numpy as np

from ..support.arrays import Array
from ..support.checks import one_of
from ..support.files import PathLike, read_npz, reading


def _read_hdf5(file: IO[bytes]) -> dict[str, Array]:
    import h5py

    arrays = {}
    with h5py.File(file, "r") as source:
        for name in source:
            item = source[name] if isinstance(source.get(name, getlink=True), h5py.HardLink) else None
            if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") in (b"char", "char", b"cell"):
                continue
            values = np.asarray(item[()])
            if item.attrs.get("MATLAB_empty"):  # an empty array is stored as its shape
                arrays[name] = np.empty(values.ravel())
            elif values.dtype.names == ("real", "imag"):
                arrays[name] = (values["real"] + 1j * values["imag"]).T
            else:
                arrays[name] = values.T  # MATLAB stores columns first
    return arrays


def read_arrays(path: PathLike) -> dict[str, Array]:
    """The numeric arrays of a file, told by its content. An .npy file's one array is named after the file."""
    with reading(path) as file:
        head = file.read(520)
        file.seek(0)
        if head.startswith(b"PK"):
            arrays = None
        elif head.startswith(b"\x93NUMPY"):
            arrays = {Path(path).stem: np.load(file, allow_pickle=False)}
        elif head.startswith(b"MATLAB 7.3") or head[512:516] == b"\x89HDF":
            arrays = _read_hdf5(file)
        else:
            from scipy.io import loadmat

            arrays = loadmat(file)
    return {
        name: array
        for name, array in (read_npz(path) if arrays is None else arrays).items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "iufc" and not name.startswith("__")
    }


def split_variable(role: str, text: str, known: tuple[str, ...]) -> tuple[str, list[str]]:
    """ "H:antenna,user" as ("H", ["antenna", "user"])."""
    name, colon, listed = str(text).rpartition(":")
    if not colon:
        raise ValueError(f"{role} must name a variable and its axes, as in {text}:{','.join(known)}")
    axes = [one_of(f"{role} axis", axis.strip().lower(), known) for axis in listed.split(",")]
    if len(set(axes)) < len(axes):
        raise ValueError(f"{role} names an axis twice: {listed}")
    return name.strip(), axes


def arrange(role: str, array: Array, axes: list[str], order: tuple[str, ...]) -> Array:
    """`array`, whose axes are `axes`, with the axes `order`. Those not named have length one."""
    shape = list(array.shape)
    while len(shape) > len(axes) and shape[-1] == 1:
        shape.pop()
    if len(shape) > len(axes) and sum(size != 1 for size in shape) == len(axes):
        shape = [size for size in shape if size != 1]
    if len(shape) > len(axes):
        raise ValueError(f"{role} has shape {array.shape}, but only {len(axes)} axes are named")
    # MATLAB drops trailing axes of length one.
    axes = axes + [axis for axis in order if axis not in axes]
    return array.reshape(shape + [1] * (len(axes) - len(shape))).transpose([axes.index(axis) for axis in order])
