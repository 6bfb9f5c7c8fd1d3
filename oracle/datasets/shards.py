"""A shard: what it holds, and reading only the bytes that are wanted."""

import math
import re
import struct
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import Problem
from ris_cf_env.envs.feeds import HARDWARE
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.files import reading

_NAME = re.compile(r"shard-(\d{9})-(\d{9})\.npz")
_BUFFER_BYTES = 64  # the default reads ahead by a block, which is megabytes on a cluster's file system
_ZIP_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of the name and the extra field that follow it


class Column(NamedTuple):
    axes: str
    unit: str
    meaning: str


ARRAYS = {
    "observations": Column("sample, observation", "", "what the env showed, flat"),
    "actions": Column("sample, action", "", "the oracle's action"),
    "rewards": Column("sample", "the objective's", "the env's reward for that action"),
    "episode": Column("sample", "", "the episode's number"),
    "step": Column("sample", "", "the step within the episode"),
    "truncations": Column("sample", "", "true at an episode's last step"),
    "phases": Column("sample, element", "rad", "the oracle's design"),
    "precoder": Column("sample, user, ap, antenna", "sqrt(W)", "the oracle's design"),
    "links": Column("sample, ap, user", "", "who serves whom in that design"),
    "rates": Column("sample, user", "bit/s/Hz", "that design's scheduled worst-case rates"),
    "sum_rate": Column("sample", "bit/s/Hz", "their weighted sum"),
    "sinr": Column("sample, user", "linear", "that design's worst-case SINRs"),
    "backhaul_load": Column("sample, ap", "bit/s/Hz", "that design's loads"),
    "status": Column("sample", "", "the solver's status"),
    "episode_seeds": Column("episode", "", "the seed for env.reset"),
    "final_observations": Column("episode, observation", "", "the observation after the last step, flat"),
}
# What a channel function drew, so that nobody needs its code again. An episode has steps + delay + 1 blocks.
DRAWN = {
    f"problem_{field}": Column(f"episode, block, {axes}", unit, f"the Problem's {field}")
    for field, axes, unit in (
        ("direct", "user, ap, antenna", ""),
        ("cascaded", "user, element, ap, antenna", ""),
        ("direct_radius", "user", ""),
        ("cascaded_radius", "user", ""),
        ("power", "ap", "W"),
        ("noise", "user", "W"),
        ("backhaul", "ap", "bit/s/Hz"),
        ("weights", "user", ""),
    )
}


def per_episode(name: str) -> bool:
    return name in DRAWN or ARRAYS[name].axes.startswith("episode")


def episode_rows(arrays: Mapping[str, Array], place: int, steps: int) -> dict[str, Array]:
    """Of a shard's arrays, what belongs to the episode at this `place` in it."""
    samples = slice(place * steps, (place + 1) * steps)
    return {name: array[place if per_episode(name) else samples] for name, array in arrays.items()}


def drawn_arrays(problems: Sequence[Problem]) -> dict[str, Array]:
    """The arrays in DRAWN, each with the one row of this episode."""
    return {name: np.array([[getattr(each, name.removeprefix("problem_")) for each in problems]]) for name in DRAWN}


def drawn_problems(file: "ShardFile", row: int, outage: float | None) -> list[Problem]:
    fields = {name.removeprefix("problem_"): blocks for name, blocks in file.read(DRAWN, row).items()}
    hardware = file.read(name for name in HARDWARE if name in file)  # version 2 has no min_amplitude
    hardware["phase_bits"] = int(hardware["phase_bits"]) or None
    return [
        Problem(**{field: blocks[i] for field, blocks in fields.items()}, **hardware, outage=outage)
        for i in range(len(fields["direct"]))
    ]


class Shard(NamedTuple):
    """The episodes from `first` up to, but without, `stop`."""

    first: int
    stop: int

    @property
    def file(self) -> str:
        return f"shard-{self.first:09d}-{self.stop:09d}.npz"

    @property
    def episodes(self) -> range:
        return range(self.first, self.stop)

    def overlaps(self, other: "Shard") -> bool:
        return self.first < other.stop and other.first < self.stop

    @classmethod
    def named(cls, file: str) -> "Shard | None":
        match = _NAME.fullmatch(file)
        return cls(int(match[1]), int(match[2])) if match else None


class ShardFile:
    """Where each array lies in a shard. They are not compressed, so one row can be read alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._places: dict[str, tuple[int, tuple[int, ...], np.dtype]] = {}  # offset, shape and type
        with reading(path, _BUFFER_BYTES) as file, zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                file.seek(member.header_offset)
                file.seek(sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))), 1)
                np.lib.format.read_magic(file)
                shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
                if fortran_order or dtype.hasobject:
                    raise ValueError(f"{member.filename} is not a plain array")
                self._places[member.filename.removesuffix(".npy")] = file.tell(), shape, dtype

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def read(self, names: Iterable[str], row: int | None = None) -> dict[str, Any]:
        """Whole arrays, or one row of each."""
        arrays = {}
        with reading(self.path, _BUFFER_BYTES) as file:
            for name in names:
                offset, shape, dtype = self._places[name]
                if row is not None:
                    shape = shape[1:]
                    offset += row * math.prod(shape) * dtype.itemsize
                content = bytearray(math.prod(shape) * dtype.itemsize)
                file.seek(offset)
                if file.readinto(content) != len(content):  # type: ignore[attr-defined]
                    raise EOFError(name)
                arrays[name] = np.frombuffer(content, dtype).reshape(shape)[()]
        return arrays
