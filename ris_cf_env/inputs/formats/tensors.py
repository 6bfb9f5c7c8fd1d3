"""PyTorch's files, where torch is installed."""

import importlib
import pickle
import warnings
import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.extras import needs_extra
from .tree import OBJECT, RESAVE, SPARSE, TEXT, Cells, Group, Handle, Node, Shape, Stored, Unreadable, corner, in_memory

_NEWEST_SAFE_PROTOCOL = 3  # that torch.load reads with weights_only


def _numpy(tensor: Any) -> Array:
    if tensor.element_size() < (8 if tensor.is_complex() else 4):  # NumPy lacks most of torch's narrow types
        tensor = tensor.cfloat() if tensor.is_complex() else tensor.float()
    return tensor.numpy(force=True)


def _node(torch: Any, value: Any) -> Node:
    if isinstance(value, Mapping):
        return {str(name): partial(_node, torch, item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return Cells((len(value),), [partial(_node, torch, item) for item in value], origin=0)
    if isinstance(value, int | float | complex):
        return in_memory(np.asarray(value + 0.0))
    if not isinstance(value, torch.Tensor):
        return TEXT if isinstance(value, str) else OBJECT
    if value.layout != torch.strided:
        return SPARSE

    def read(keep: Shape) -> Array:
        return _numpy(value[corner(keep)]).copy()  # a view of the mapped file would change with the file

    return Stored(tuple(value.shape), _numpy(value.new_empty(0)).dtype, read)


def _protocol(path: Path) -> int:
    """A pickle's second byte."""
    if not zipfile.is_zipfile(path):
        with open(path, "rb") as file:
            return file.read(2)[1]
    with zipfile.ZipFile(path) as archive:
        return archive.read(next(name for name in archive.namelist() if name.endswith("/data.pkl")))[1]


def open_torch(path: Path, handle: Handle) -> Group:
    """A dict's entries are the variables; anything else is named after the file."""
    with needs_extra("agents", f"{path}: a PyTorch file"):
        try:
            torch = importlib.import_module("torch")
        except (OSError, RuntimeError) as error:  # no fault of the file
            raise ImportError(f"{path}: a PyTorch file needs torch, which fails to load: {error}") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Detected pickle protocol")
            content = torch.load(path, map_location="cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    except (pickle.UnpicklingError, RuntimeError) as error:
        if "allocate memory" in str(error):
            raise MemoryError from None
        if isinstance(error, RuntimeError) and "TorchScript" not in str(error):
            raise
        if (protocol := _protocol(path)) > _NEWEST_SAFE_PROTOCOL:
            raise Unreadable(
                f"{path}: saved with pickle protocol {protocol}, which torch cannot load safely, even if it holds only "
                "tensors. If you trust it, load it with weights_only=False, and torch.save it with no pickle_protocol"
            ) from None
        raise Unreadable(
            f"{path}: holds more than tensors, and loading that can run code. If you trust it, load it and {RESAVE}"
        ) from None
    node = _node(torch, content)
    return node if isinstance(node, Mapping) else {path.stem: lambda: node}
