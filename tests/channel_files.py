"""Write channel files as other programs do. A dict is a struct or a group, and a list or object array holds cells."""

import itertools

import h5py
import numpy as np
from scipy.io import savemat


class Structs(list):
    """A struct array: dicts with the same keys."""


def cells(value):
    if isinstance(value, np.ndarray):
        return value
    result = np.empty((1, len(value)), object)
    for at, item in enumerate(value):
        result[0, at] = item
    return result


def is_cells(value):
    return isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object)


def as_matlab(array):
    """At least two axes, and no further ones of length one at the end."""
    shape = [*np.shape(array), 1, 1]
    while len(shape) > 2 and shape[-1] == 1:
        shape.pop()
    return np.reshape(array, shape)


def for_scipy(value):
    if isinstance(value, dict):
        return {name: for_scipy(item) for name, item in value.items()}
    if isinstance(value, Structs):
        result = np.empty((1, len(value)), [(name, object) for name in value[0]])
        for at, item in enumerate(value):
            result[0, at] = tuple(for_scipy(item).values())
        return result
    if is_cells(value):
        return cells([for_scipy(item) for item in cells(value).flat]).reshape(as_matlab(cells(value)).shape)
    return value if isinstance(value, str) else as_matlab(value)


def save_v73(path, variables):
    """As MATLAB does: HDF5 after a 512-byte header, axes reversed, complex numbers as records, cells as references."""
    numbers = itertools.count()

    def references(group, name, items):
        stored = [put(group.file.require_group("#refs#"), str(next(numbers)), item).ref for item in items.T.flat]
        return group.create_dataset(name, data=np.array(stored, h5py.ref_dtype).reshape(items.T.shape))

    def put(group, name, value):
        if isinstance(value, dict | Structs):
            item, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(item, field, value[field])
                else:
                    references(item, field, cells([each[field] for each in value]))
        elif is_cells(value):
            item, kind = references(group, name, as_matlab(cells(value))), "cell"
        elif isinstance(value, str):
            item, kind = (
                group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "u2")[:, None]),
                "char",
            )
        else:
            array = as_matlab(value).T
            array = np.rec.fromarrays([array.real, array.imag], names="real,imag") if np.iscomplexobj(array) else array
            item, kind = group.create_dataset(name, data=array, compression="gzip"), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables):
    def put(group, values):
        for name, value in values.items():
            put(group.create_group(name), value) if isinstance(value, dict) else group.create_dataset(name, data=value)

    with h5py.File(path, "w") as file:
        put(file, variables)


def save_torch(path, value):
    import torch

    def tensors(item):
        if isinstance(item, dict):
            return {name: tensors(each) for name, each in item.items()}
        return [tensors(each) for each in item] if isinstance(item, list) else torch.from_numpy(np.array(item))

    torch.save(tensors(value), path)


WRITERS = {
    "v4.mat": lambda path, variables: savemat(path, variables, format="4"),
    "v6.mat": lambda path, variables: savemat(path, for_scipy(variables)),
    "v7.mat": lambda path, variables: savemat(path, for_scipy(variables), do_compression=True),
    "v73.mat": save_v73,
    ".npz": lambda path, variables: np.savez(path, **variables),
    ".npy": np.save,
    ".h5": save_hdf5,
    ".pt": save_torch,
    ".csv": lambda path, table: np.savetxt(path, table, delimiter=","),
}


def save(folder, files):
    """Write {name: content}, each in the format that its name ends with. Text and bytes are written as they are."""
    for name, content in files.items():
        if isinstance(content, str | bytes):
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            next(write for end, write in WRITERS.items() if name.endswith(end))(folder / name, content)
    return [folder / name for name in files]
