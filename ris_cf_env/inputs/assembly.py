"""Named variables as arrays with our axes: planned and checked from the headers, and only then read."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from ..support.notices import warn
from . import notation
from .array_files import ArrayFile
from .formats.tree import Shape, Stored, from_parts
from .notation import COUNTS, ROLE_AXES, Axis, Term, Variable
from .selection import Grid, select


class _Piece(NamedTuple):
    """A grid with the shape that is read of each array, and the axes of the whole: the braces' first."""

    grid: Grid
    corners: list[Shape]
    inner: Shape
    axes: list[Axis]
    rows: range | None  # of each array's first axis, if it is sliced

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*{match.array.dtype for match in self.grid.matches})

    @property
    def stored_bytes(self) -> int:
        """A slice is read together with the rows before it."""
        skipped, keep = self.rows.start if self.rows else 0, self.corners[0]
        return len(self.corners) * (math.prod(keep) + skipped * math.prod(keep[1:])) * self.dtype.itemsize

    def length(self, axis: str) -> int:
        return math.prod(length for name, length in self.axes if name == axis)

    def read_one(self, array: Stored, keep: Shape) -> Array:
        if self.rows is None:
            return array.read(keep)
        return array.read((self.rows.start + keep[0], *keep[1:]))[self.rows.start :]

    def read(self, order: Sequence[str]) -> Array:
        matches, names = self.grid.matches, [name for name, _ in self.axes]
        if len(matches) == 1:
            array = self.read_one(matches[0].array, self.corners[0])
        else:
            array = np.empty((*map(len, self.grid.numbers), *self.inner), self.dtype)
            places = [{number: at for at, number in enumerate(column)} for column in self.grid.numbers]
            for match, keep in zip(matches, self.corners, strict=True):
                index = tuple(place[number] for place, number in zip(places, match.numbers, strict=True))
                array[index] = self.read_one(match.array, keep).reshape(self.inner)
        array = array.reshape([length for _, length in self.axes])
        array = array[tuple(slice(1 if name == "first" else None) for name in names)]
        array = array.transpose([at for axis in ("part", *order, "first") for at, n in enumerate(names) if n == axis])
        return (from_parts(*array) if "part" in names else array).reshape([self.length(axis) for axis in order])


def _piece(role: str, grid: Grid, sliced: str | None, terms: list[Term], known: Mapping[str, int]) -> _Piece:
    notation.check_axes(role, [*grid.terms, *terms])
    first, corners, shapes = grid.matches[0], [], dict[Shape, int]()
    if first.array.paired:  # its labels have already said where the parts are
        terms = [tuple(axis for axis in term if axis != "part") or ("first",) for term in terms]
    rows = None if sliced is None else notation.slice_rows(f"{role} ({first.label})", sliced, first.array.shape)
    if sliced and ":" not in sliced and (len(terms) < len(first.array.shape) or terms[0] != ("first",)):
        terms = [("first",), *terms]  # an index drops its axis, so that need not be named
    for at, match in enumerate(grid.matches):
        shape = match.array.shape
        if rows and shape[:1] == first.array.shape[:1]:
            shape = (len(rows), *shape[1:])
        elif rows:
            raise ValueError(f"{role}: {match.label} has shape {shape}, but {first.label} has {first.array.shape}")
        places, guess = notation.fit(f"{role} ({match.label})", shape, terms, match.array.matlab)
        cut = [place for place, term in zip(places, terms, strict=True) if term == ("first",)]
        corners.append(tuple(min(length, 1) if place in cut else length for place, length in enumerate(shape)))
        if shapes.setdefault(notation.lengths_at(corners[-1], places), at):
            raise ValueError(
                f"{role}: {match.label} has shape {match.array.shape}, but {first.label} has {first.array.shape}"
            )
        if guess and not at:
            warn(guess)
    (inner,) = shapes
    stored = zip([*grid.terms, *terms], [*map(len, grid.numbers), *inner], strict=True)
    axes = [axis for term, length in stored for axis in notation.unstack(role, term, length, known)]
    piece = _Piece(grid, corners, inner, axes, rows)
    for name, length in piece.axes:
        if name == "part" and (length != 2 or piece.dtype.kind == "c"):
            raise ValueError(f"{role}: part needs real numbers on an axis of length 2, got {length} of {piece.dtype}")
        if not length and name not in ("surface", "element"):
            raise ValueError(f"{role}: {grid.matches[0].label} is empty along its {name} axis")
    return piece


@dataclass(frozen=True)
class ArrayPlan:
    """How one role's array will be read."""

    role: str
    name: str
    join: str
    parts: list[list[_Piece]]  # of the whole, or of its real and imaginary part; each has a piece a file

    @property
    def grids(self) -> list[Grid]:
        return [piece.grid for part in self.parts for piece in part]

    @property
    def named(self) -> set[str]:
        return {name for name, _ in self.parts[0][0].axes}

    @property
    def lengths(self) -> dict[str, int]:
        pieces = self.parts[0]
        return {
            axis: sum(piece.length(axis) for piece in (pieces if axis == self.join else pieces[:1]))
            for axis in ROLE_AXES[self.role]
        }

    @property
    def stored_bytes(self) -> int:
        return sum(piece.stored_bytes for part in self.parts for piece in part)

    def read(self) -> Array:
        order, parts = ROLE_AXES[self.role], []
        for part in self.parts:
            arrays = [piece.read(order) for piece in part]
            if not all(np.isfinite(array).all() for array in arrays):
                raise ValueError(f"{self.role} ({self.name}) must not hold NaN or infinity")
            if self.join in order and len(arrays) > 1:
                arrays = [np.concatenate(arrays, axis=order.index(self.join))]
            if not all(np.array_equal(arrays[0], other) for other in arrays[1:]):
                raise ValueError(f"{self.role}: {self.name} differs between the files, and has no {self.join} axis")
            parts.append(arrays[0])
        return from_parts(*parts) if len(parts) == 2 else parts[0]


def _pieces(
    role: str, grids: list[Grid], sliced: str | None, terms: list[Term], known: Mapping[str, int], join: str
) -> list[_Piece]:
    if len(grids) > 1:  # each file holds only a share of this axis
        known = {axis: length for axis, length in known.items() if axis != join}
    pieces = [_piece(role, grid, sliced, terms, known) for grid in grids]
    for piece in pieces[1:]:
        grid, first = piece.grid, pieces[0]
        numbers = zip(grid.terms, grid.numbers, first.grid.numbers, strict=True)
        if any(piece.length(axis) != first.length(axis) for axis in ROLE_AXES[role] if axis != join) or any(
            here != there for term, here, there in numbers if join not in term
        ):
            raise ValueError(
                f"{role}: {grid.matches[0].label} differs in shape or numbering between the files "
                f"{first.grid.files[0].path} and {grid.files[0].path}, which are joined along {join}"
            )
    return pieces


def _plan(role: str, variable: Variable, files: Sequence[ArrayFile], known: Mapping[str, int], join: str) -> ArrayPlan:
    literal = any(variable.name in file.variables for file in files)
    names = [variable.name] if literal else re.split(r"\s*\+\s*", variable.name, maxsplit=1)
    parts = []
    for name, sliced in [(variable.name, None)] if literal else map(notation.split_slice, names):
        if not (grids := select(files, name)):
            raise ValueError(f"{role}: no numeric variable is called {name!r}")
        parts.append(_pieces(role, grids, sliced, variable.terms, known, join))
    if len(parts) == 2:
        if any(piece.dtype.kind == "c" or piece.length("part") > 1 for part in parts for piece in part):
            raise ValueError(f"{role}: {variable.name} must name a real and an imaginary part, each of real numbers")
        real, imaginary = ([(piece.axes, piece.grid.numbers) for piece in part] for part in parts)
        if real != imaginary:
            raise ValueError(f"{role}: {names[0]} and {names[1]} differ in shape or numbering")
    return ArrayPlan(role, variable.name, join, parts)


def plan_arrays(
    files: Sequence[ArrayFile], variables: Mapping[str, Variable], counts: Mapping[str, int], join: str
) -> tuple[list[ArrayPlan], dict[str, int]]:
    """A plan for each role, and the length of every axis, on which the roles and the scenario's `counts` must agree."""
    plans, lengths, sources = [], dict[str, int](), dict[str, str]()
    # Roles with no stacked axis go first: their lengths tell how the others' split.
    for role in sorted(variables, key=lambda role: variables[role].stacks):
        known = {axis: length for axis, length in lengths.items() if axis != "draw"} | dict(counts)
        plans.append(plan := _plan(role, variables[role], files, known, join))
        for axis, length in plan.lengths.items():
            if axis == "draw" and length == 1 and axis not in plan.named:
                continue  # the same for every draw
            if length != lengths.setdefault(axis, length):
                raise ValueError(
                    f"the {axis} axis has length {length} in {role} but {lengths[axis]} in {sources[axis]}"
                )
            sources.setdefault(axis, role)
    lengths = {"draw": 1, "surface": 0, "element": 0} | lengths
    for axis, count in counts.items():
        if count != lengths[axis]:
            raise ValueError(
                f"{COUNTS[axis]} is {count}, but the {axis} axis has length {lengths[axis]}. A count only splits "
                "axes that are stored as one, such as ap*antenna"
            )
    return plans, lengths
