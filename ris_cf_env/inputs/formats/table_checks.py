"""Refuse rows and columns of numbers that are not channels: headers among the values, and other quantities."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.checks import brief
from ...support.notices import warn
from .table_cells import TableLine, number
from .tree import DIRECTION_NAME

_LEAST_SERIES = 3  # any two numbers are evenly spaced
_IMAGINARY_UNIT = re.compile(r"(?i)(j|i|im)\s*\)?$")
_LINES_SAMPLED = 50
_LEAST_PATH_COLUMNS = 4  # a gain, a delay and two angles
_LONGEST_DELAY_S = 1e-4
_REAL_CURE = "Delete it, or write a channel's numbers as in 1.5+0j"


def counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(at) for at in range(start, start + len(cells))] for start in starts)


def column_title(at: int, name: str | None) -> str:
    return f"column {at + 1} ({brief(name)})" if name else f"column {at + 1}"


def lists_paths(rows: Sequence[TableLine]) -> bool:
    """Whether a line is a propagation path: by two names of directions, or by a delay beside two angles in degrees."""
    sample = rows[:_LINES_SAMPLED]
    lines = [[number(cell) for cell in row.cells if cell] for row in sample]
    lines = [line for line in lines if None not in line]
    width = max(map(len, lines), default=0)
    values = np.array([line for line in lines if len(line) == width], complex)
    if width < _LEAST_PATH_COLUMNS or values.imag.any():
        return False
    headers = [row.cells for row in sample if len(row.cells) >= width]
    if any(sum(bool(DIRECTION_NAME.search(cell)) for cell in header) > 1 for header in headers):
        return True
    delays = ((values.real > 0) & (values.real < _LONGEST_DELAY_S)).all(axis=0)
    largest = np.abs(values).max(axis=0)
    fractional = (values != values.round()).any(axis=0)  # which an index is not
    degrees = fractional & (largest > 2 * np.pi) & (largest <= 360)
    return bool(delays.any() and degrees.sum() > 1)


def check_repeated_header(header: TableLine | None, rows: Sequence[TableLine], fractions: bool) -> None:
    """Appending to a file, or joining two, leaves a header among the values. pandas names columns 0, 1, 2."""
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        if header and row.cells == header.cells:
            raise ValueError(f"line {row.line} repeats the header in line {header.line}: delete it")
        if fractions and len(filled) >= _LEAST_SERIES and counts(filled, (0,)):
            raise ValueError(
                f"line {row.line} only counts the columns, as a header does. Delete it, or write a channel's whole "
                "numbers as in 1.0"
            )


def _real_among_complex(values: Array, written_complex: Array, names: Sequence[str]) -> list[int]:
    """The rows with no imaginary unit, but for zeros and those named like a complex row, as h1 is like h2."""
    stems = [re.sub(r"\d+", "0", name) for name in names]
    complex_rows = written_complex.any(axis=1)
    complex_stems = {stems[at] for at in np.flatnonzero(complex_rows) if stems[at]}
    real_rows = np.flatnonzero(~complex_rows & values.any(axis=1) & np.isfinite(values).all(axis=1))
    return [at for at in real_rows.tolist() if stems[at] not in complex_stems]


def check_real_beside_complex(
    path: Path, values: Array, header: TableLine | None, rows: Sequence[TableLine], columns: list[int], labelled: bool
) -> None:
    """A program writes every number of a complex array with its imaginary part, so the others are something else."""
    written_complex = np.array([[bool(_IMAGINARY_UNIT.search(row.cell(at))) for at in columns] for row in rows])
    labels = [row.cell(0) if labelled else "" for row in rows]
    names = [header.cell(at) if header else "" for at in columns]
    unnamed = []
    for at in _real_among_complex(values, written_complex, labels):
        if labels[at] or (at == 0 and len(columns) > 1):
            raise ValueError(f"line {rows[at].line} is real among complex rows, as a header would be. {_REAL_CURE}")
        if len(columns) > 1:
            unnamed.append(f"line {rows[at].line}")
    for at in _real_among_complex(values.T, written_complex.T, names):
        title = column_title(columns[at], names[at])
        if names[at]:
            raise ValueError(f"{title} is real beside complex columns, so it may be no channel. {_REAL_CURE}")
        unnamed.append(title)
    if len(columns) == 1 and values[0, 0] and not written_complex[0, 0] and not header:
        unnamed.append(f"line {rows[0].line}")
    if unnamed:
        warn(f"{path}: {unnamed[0]} is real beside complex numbers, and was read as channels. {_REAL_CURE}")


def _evenly_spaced(row: Array) -> bool:
    steps = np.diff(row)
    return len(row) >= _LEAST_SERIES and steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)


def check_first_real_row(values: Array, rows: Sequence[TableLine], labelled: bool) -> None:
    """Over real values, a header of frequencies or angles stands out only by its even steps, or its missing label."""
    if len(rows) < 2 or not np.isfinite(values).all():
        return
    lacks_label = labelled and not rows[0].cell(0) and all(row.cell(0) for row in rows[1:])
    only_series = _evenly_spaced(values[0]) and not any(map(_evenly_spaced, values[1:]))
    if lacks_label or only_series:
        raise ValueError(
            f"line {rows[0].line} looks like a header of numbers. Delete it, or if it holds channels, put a line of "
            "names above it"
        )


def warn_of_order(path: Path, names: Sequence[str]) -> None:
    """Sorting names as text puts h10 before h2, which would move an antenna or an element."""
    numbered = [re.fullmatch(r"(\D*)([0-9]{1,9})(\D*)", name) for name in names]
    for before, after in pairwise(numbered):
        if not before or not after or before.group(1, 3) != after.group(1, 3):
            continue
        if int(before[2]) > int(after[2]):
            warn(f"{path}: {brief(before[0])} stands before {brief(after[0])}, and they were read in that order")
            return
