"""Every array of a file, nested ones too."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from .array_files import ArrayFile
from .formats.tree import Cells, Node, Other, Shape, Stored, Unreadable

_DEEPEST = 12  # links can make a loop
_SAMPLE = 2**16  # numbers, to judge a typical size by
_CELLS_SAMPLED = 32
_FOUND = 20


class ListedArray(NamedTuple):
    """An array, or those of one shape and type that stand at the same place in each of some cells."""

    name: str  # with {} for cells that it runs through
    cells: tuple[Shape, ...]  # the shape of each of those
    nodes: list[Stored | Other]

    @property
    def is_complex(self) -> bool:
        return any(isinstance(node, Stored) and node.dtype.kind == "c" for node in self.nodes)

    @property
    def kind(self) -> tuple[object, ...]:
        first = self.nodes[0]
        return self.name, self.cells, first.shape if isinstance(first, Stored) else first

    @property
    def label(self) -> str:
        """The name, with the cells' lengths in the braces, as in data{1x5}.h."""
        pieces = self.name.split("{}", len(self.cells))
        return pieces[0] + "".join(
            f"{{{'x'.join(map(str, s))} cells}}{p}" for s, p in zip(self.cells, pieces[1:], strict=True)
        )

    def sample(self) -> Array:
        """A leading corner of the first arrays."""
        samples = []
        for node in self.nodes[:_CELLS_SAMPLED]:
            if isinstance(node, Stored):
                keep = list(node.shape)
                while math.prod(keep) > _SAMPLE:
                    keep[keep.index(max(keep))] = (max(keep) + 1) // 2
                samples.append(node.read(tuple(keep)).ravel())
        return np.concatenate(samples)


def _in_cells(cells: Cells, name: str, depth: int) -> Iterator[ListedArray]:
    """Cells that are all alike are listed as one; else each is listed by its number."""
    inside = [list(_entries(item(), "", depth + 1)) for item in cells.items]
    if not inside:
        yield ListedArray(name, (), [Other("an empty cell array")])
        return
    kinds = [{entry.name: entry.kind for entry in entries} for entries in inside]
    alike = {key for key, kind in kinds[0].items() if all(other.get(key) == kind for other in kinds)}
    for entry in (entry for entry in inside[0] if entry.name in alike):
        nodes = [node for entries in inside for each in entries if each.name == entry.name for node in each.nodes]
        yield ListedArray(f"{name}{{}}{entry.name}", (cells.shape, *entry.cells), nodes)
    for number, entries in enumerate(inside, cells.origin):
        yield from (each._replace(name=f"{name}{{{number}}}{each.name}") for each in entries if each.name not in alike)


def _entries(node: Node, name: str, depth: int) -> Iterator[ListedArray]:
    if isinstance(node, Stored | Other):
        yield ListedArray(name, (), [node])
    elif depth > _DEEPEST:
        yield ListedArray(name, (), [Other("nested too deeply")])
    elif isinstance(node, Cells):
        yield from _in_cells(node, name, depth)
    else:
        for key, item in node.items():
            yield from _entries(item(), f"{name}.{key}", depth + 1)


def entries(file: ArrayFile) -> Iterator[ListedArray]:
    for name, item in file.variables.items():
        yield from _entries(item(), name, 0)


def typical_size(sample: Array) -> float:
    """The median magnitude of the finite numbers that are not zero."""
    sizes = np.abs(sample[np.isfinite(sample) & (sample != 0)].astype(complex))
    return float(np.median(sizes)) if sizes.size else 0.0


def _found(files: Sequence[ArrayFile]) -> str:
    """The first few arrays, for an error message."""
    first = list(islice((entry for file in files for entry in entries(file)), _FOUND + 1))
    texts = [
        f"{entry.label} {node.shape if isinstance(node := entry.nodes[0], Stored) else f'({node.what})'}"
        for entry in first[:_FOUND]
    ]
    more = " and more: see ris-oracle inspect" if len(first) > _FOUND else ""
    return (", ".join(dict.fromkeys(texts)) or "no numeric arrays") + more


@contextmanager
def listing_on_error(files: Sequence[ArrayFile]) -> Iterator[None]:
    """A mistake in naming arrays is told what the files hold."""
    try:
        yield
    except Unreadable:
        raise
    except ValueError as error:
        raise ValueError(f"{error}. Found: {_found(files)}") from None
