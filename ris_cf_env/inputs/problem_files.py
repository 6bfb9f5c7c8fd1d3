"""Files of Problems: arrays named after their fields, with or without a first axis of draws."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..kernels.types import Batch
from ..model.problem import CHANNELS, Problem
from ..support.arrays import Array
from ..support.files import PathLike, atomic, check_version
from .array_files import ArrayFile
from .formats.tree import Stored
from .memory import check_room
from .scenario_files import scenario_values

# Version 2 adds min_amplitude, and 3 adds outage. A file is written in the first version that can hold it.
FORMAT_VERSION = 3
_SCALARS = ("format_version", "phase_bits", "outage")


def holds_problems(file: ArrayFile) -> bool:
    return set(Batch._fields) - {"weights", "min_amplitude"} <= set(file.variables)


def _headers(file: ArrayFile) -> dict[str, Stored]:
    headers = {}
    for name in (name for name in (*Batch._fields, *_SCALARS) if name in file.variables):
        if isinstance(node := file.variables[name](), Stored):
            headers[name] = node
        elif name not in _SCALARS:  # NumPy saves phase_bits=None as a pickle
            raise ValueError(f"{file.path}: {name} must be an array of numbers")
    return headers


def _scalar(path: PathLike, name: str, array: Array) -> Any:
    """The one value that holds for every draw, or None."""
    values = np.unique(array).tolist()
    if len(values) > 1:
        raise ValueError(f"{path}: {name} must be the same for every draw")
    return values[0] if values else None


def read_problems(file: ArrayFile) -> list[Problem]:
    path, headers = file.path, _headers(file)
    direct, cascaded = headers["direct"].shape, headers["cascaded"].shape
    many = len(direct) == 4
    count = direct[0] if many else 1
    if len(direct) not in (3, 4):
        raise ValueError(f"{path}: direct must have shape (users, aps, antennas), after any draws, got {direct}")
    users, aps, antennas = direct[-3:]
    size = sum(math.prod(header.shape) * header.dtype.itemsize for header in headers.values())
    check_room(str(path), count, (users, cascaded[-3] if len(cascaded) > 3 else 0, aps, antennas), size)
    arrays = {name: header.read(header.shape) for name, header in headers.items()}
    version, bits, outage = (_scalar(path, name, arrays.pop(name, np.empty(0))) for name in _SCALARS)
    check_version(path, 1 if version is None else version, FORMAT_VERSION)
    columns: dict[str, Any] = {}
    for name, array in arrays.items():
        if name == "min_amplitude":  # one number a draw, which MATLAB stores as a matrix
            array = array.squeeze()
        axes_of_one_draw = 0 if name in (*CHANNELS, "min_amplitude") else 1  # channels always have the axis of draws
        each = many and array.ndim > axes_of_one_draw
        if each and len(array) != count:
            raise ValueError(f"{path}: {name} has {len(array)} draws, and direct has {count}")
        columns[name] = array if each else [array] * count
    bits = scenario_values({"phase_bits": bits})["phase_bits"]
    try:
        return [
            Problem(**{name: c[i] for name, c in columns.items()}, phase_bits=bits, outage=outage) for i in range(count)
        ]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_problems(path: PathLike, problems: Sequence[Problem]) -> None:
    """Write an .npz that `load_channels` reads back."""
    arrays: dict[str, Any] = {
        name: np.array([getattr(problem, name) for problem in problems]) for name in Batch._fields
    }
    first = problems[0]
    if any(problem.outage != first.outage for problem in problems):
        raise ValueError("problems in one file must all have the same outage")
    if first.phase_bits:
        arrays["phase_bits"] = first.phase_bits
    version = 2
    if (arrays["min_amplitude"] == 1).all():
        del arrays["min_amplitude"]
        version = 1
    if first.outage is not None:
        arrays["outage"] = first.outage
        version = 3
    with atomic(path) as file:
        np.savez(file, format_version=version, **arrays)
