"""A matrix as text: CSV and its kin, as NumPy, MATLAB, pandas and spreadsheets write them."""

import csv
import re
from functools import cache
from pathlib import Path

import numpy as np

from ...support.checks import brief
from ...support.files import read_text
from ...support.notices import warn
from .tree import Group, Handle, Stored, Unreadable, in_memory

MAX_BYTES = 2**25  # text has no header to check, and takes some twenty times its size to parse
_SPELLINGS = str.maketrans({"\u2212": "-", ",": ".", "'": None})
Row = tuple[int, list[str]]  # a line's number and its cells


def _number(cell: str) -> complex | None:
    text = re.sub(r"\s*([-+()])\s*", r"\1", cell.translate(_SPELLINGS).lower()).replace("+-", "-")
    text = re.sub(r"(?<=[\d.])\*?i(?=\)?$)", "j", text)
    # Python takes these too, but "j" is a column's name, and a spreadsheet's (1.5) is negative.
    if re.fullmatch(r"j|\([^j]*\)|.*_.*", text):
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def _rows(text: str) -> list[Row]:
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line.strip(' \t\xa0,;"')]
    lines = [(at, line) for at, line in lines if not re.match(r'\s*"?([#%](?!\w+[/!?])|sep=)', line)]
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for _, line in lines]
    bare = [
        line for at, line in enumerate(bare) if at >= len(bare) // 2 or not re.search("[a-zA-Z]{2}", line)
    ]  # no title
    # A comma separates only where nothing else does: elsewhere it is a decimal mark.
    separator = next((mark for mark in ";\t|," if any(mark in line for line in bare)), None)
    if separator is None:
        return [(at, [cell.strip('"') for cell in line.split()]) for at, line in lines]
    rows = [(at, next(csv.reader([line], delimiter=separator, skipinitialspace=True))) for at, line in lines]
    return [(at, [cell.strip() for cell in cells]) for at, cells in rows]


def _counts(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2... or 1, 2, 3..."""
    return any(cells == [str(at) for at in range(start, start + len(cells))] for start in (0, 1))


def _is_heading(cells: list[str]) -> bool:
    """Words, and not a row of numbers in some spelling that we do not know."""
    numeric = [re.search(r"\d[.,]\d|\d[eE]-\d", cell) and not re.search("[a-zA-Z]{2}", cell) for cell in cells]
    return not any(numeric) and all(_number(cell) is None for cell in cells)


def _without_labels(path: Path, rows: list[Row]) -> list[Row]:
    """Drop titles, column names, empty columns and row labels."""
    header: list[str] = []
    while rows and _is_heading(rows[0][1]):
        header, rows = rows[0][1], rows[1:]
    # Numbers as labels can be told from data only where the data are not whole numbers.
    fractions = any(re.search(r"[.,eij]", cell) for _, cells in rows[1:] for cell in cells[1:])
    if fractions and not header and len(first := rows[0][1]) > 1 and _counts(first[_number(first[0]) is None :]):
        header, rows = first, rows[1:]
        if first[0]:
            warn(f"{path}: the first row only counts the columns, so it was taken as their names")
    used = sorted({at for _, cells in rows for at, cell in enumerate(cells) if cell})
    labels = [cells[used[0]] if used[0] < len(cells) else "" for _, cells in rows] if len(used) > 1 else []
    if labels and all(re.match(r"[^\W\d]", label) and _number(label) is None for label in labels):
        used = used[1:]
    elif labels and header and ((not header[0] and not used[0]) or (fractions and _counts(labels))):
        used = used[1:]
        if header[0]:
            warn(f"{path}: the column {brief(header[0])} only counts the rows, so it was left out")
    return [(line, [cells[at] if at < len(cells) else "" for at in used]) for line, cells in rows]


def _table(path: Path) -> Stored:
    if path.stat().st_size > MAX_BYTES:
        raise Unreadable(f"{path}: over the limit of {MAX_BYTES >> 20} MB for text: save it as .npy or .mat")
    try:
        rows = _without_labels(path, _rows(read_text(path)))
    except csv.Error:  # a cell of a hundred thousand letters
        rows = []
    if not rows:
        raise Unreadable(f"{path}: text with no table of numbers. Channels go in .mat, .npz, .npy, HDF5, .pt or CSV")
    values = np.empty((len(rows), len(rows[0][1])), complex)
    for row, (line, cells) in zip(values, rows, strict=True):
        for at, cell in enumerate(cells):
            if (value := _number(cell)) is None:
                fault = f"{brief(cell)} is not a number" if cell else "a number is missing"
                raise Unreadable(
                    f"{path}, line {line}: {fault}. A table holds one matrix, with cells such as 1e-6+2e-6j"
                )
            row[at] = value
    return in_memory(values if values.imag.any() else values.real)


def open_table(path: Path, handle: Handle) -> Group:
    return {path.stem: cache(lambda: _table(path))}
