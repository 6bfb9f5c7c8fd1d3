"""A matrix as text. Its labels are followed where they are plain; what could be a label or a channel is refused."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.checks import brief
from ...support.files import read_text
from ...support.notices import warn
from .table_cells import TableLine, number, split_table
from .tree import DIRECTION_NAME, PATH_LIST, Group, Handle, Other, Stored, Unreadable, from_parts, in_memory

MAX_BYTES = 2**25  # text has no header to check, and takes some twenty times its size to parse
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
_WORD = re.compile(r"(?![-+\u2212(.]*\d).*[^\d\s.,+\-()]", re.DOTALL)  # a legacy code page's letters come as U+FFFD
_INDEX_NAME = re.compile(r"(?i)(user|ue|ap|antenna|element|draw|row|index|idx|id|no\.?|#|unnamed: 0)([ _]?(id|no\.?))?")
_NOTES_NAME = re.compile(r"(?i)(note|comment|remark|label|name|description)s?")
_SUMMARY_NAME = re.compile(r"(?i)(grand )?(total|sum|mean|average):?")
_POLAR_NAME = re.compile(r"(?i)(?<![a-z])(phase|angle|arg)(?![a-z])")
# The real part's name, then the imaginary part's. Letters count only where they pair every column.
_PART_WORDS = (("real", "imag(?:inary)?"), ("re", "im"))
_PART_LETTERS = tuple(tuple(f"(?<![a-z]){letter}(?![a-z])" for letter in pair) for pair in ("ri", "iq"))
_LEAST_SERIES = 3  # any two numbers are evenly spaced
_IMAGINARY_UNIT = re.compile(r"(?i)(j|i|im)\s*\)?$")
_LINES_SAMPLED = 50
_LEAST_PATH_COLUMNS = 4  # a gain, a delay and two angles
_LONGEST_DELAY_S = 1e-4
_REAL_CURE = "Delete it, or write a channel's numbers as in 1.5+0j"
_AMBIGUOUS = "{} could be labels or channels. Delete labels, and write a channel's whole numbers as in 1.0"


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(at) for at in range(start, start + len(cells))] for start in starts)


def _column_title(at: int, name: str | None) -> str:
    return f"column {at + 1} ({brief(name)})" if name else f"column {at + 1}"


def _whole(cells: list[str]) -> bool:
    return all(map(_WHOLE.fullmatch, cells))


def _rising(cells: list[str]) -> bool:
    return _whole(cells) and all(int(a) < int(b) for a, b in pairwise(cells))


def _has_fractions(cells: list[str]) -> bool:
    """Only beside these do whole numbers stand out."""
    return any(not _WHOLE.fullmatch(cell) and number(cell) is not None for cell in cells)


def _is_heading(row: TableLine, below: TableLine) -> bool:
    """Words or an export's details. Not numbers in a spelling that we do not know, nor a label with no values."""
    filled = [cell for cell in row.cells if cell]
    if len(filled) == 2 and filled[0].endswith(":"):
        return True
    if (
        len(filled) == 1
        and re.search(r"\d", filled[0])
        and re.split(r"\d+", filled[0]) == re.split(r"\d+", below.cell(0))
    ):
        return False
    numeric = [re.search(r"\d[.,]\d|\d[eE]-\d", cell) and not re.search("[a-zA-Z]{2}", cell) for cell in filled]
    return not any(numeric) and all(number(cell) is None for cell in filled)


def _split_headings(path: Path, rows: list[TableLine]) -> tuple[list[TableLine], list[TableLine]]:
    """The titles and rows of names, and the rows below them."""
    filled = [row for row in rows if any(row.cells)]
    count = next((at for at, pair in enumerate(pairwise([*filled, TableLine(0, [])])) if not _is_heading(*pair)), None)
    if count is None:
        raise ValueError("text with no table of numbers. Channels go in .mat, .npz, .npy, HDF5, .pt or CSV")
    first = filled[count]
    below = [cell for row in filled[count + 1 :] for cell in row.cells]
    names = [cell for cell in first.cells if cell and (number(cell) is not None or not _WORD.match(cell))]
    if names and _rising(names) and (not count or sum(map(bool, filled[count - 1].cells)) < len(names)):
        fractions = _has_fractions(below)
        label = filled[count + 1].cell(0) if below else ""
        if not first.cells[0] and label and not _has_fractions([label]):  # as pandas writes the names over an index
            count += 1
        elif fractions and _counts(names, (0, 1) if len(names) > 1 else (0,)):
            warn(f"{path}: the first row only counts the columns, so it was taken as their names")
            count += 1
        elif fractions or _counts(names, (0,)):
            raise ValueError(_AMBIGUOUS.format(f"the whole numbers in line {first.line}"))
    return filled[:count], [row for row in rows if not count or row.line > filled[count - 1].line]


def _header(headings: list[TableLine], first: TableLine) -> TableLine | None:
    """The last heading that names columns: a title has one cell, and is narrower than the table."""
    for row in reversed(headings):
        if len(row.cells) >= len(first.cells) - 1 and (any(row.cells[1:]) or len(first.cells) == 1):
            return row
    return None


def _is_label_column(path: Path, at: int, name: str | None, cells: list[str], fractions: bool) -> bool:
    """Whether it holds an index, labels, notes or nothing. `name` is None in a table with no header."""
    title = _column_title(at, name)
    if name and _NOTES_NAME.fullmatch(name):
        return True
    if any(map(_WORD.match, cells)) and all(number(cell) is None for cell in cells):
        if at:
            warn(f"{path}: {title} holds text, so it was left out")
        return True
    if not any(cells) or not _whole(cells):
        return False
    if not at and name == "" and _rising(cells):
        return True
    named_as_index = _INDEX_NAME.fullmatch(name or "")
    if _rising(cells) and (named_as_index or (not at and fractions and cells[1:] and _counts(cells))):
        warn(f"{path}: {title} only counts the rows, so it was left out")
        return True
    stands_out = fractions and (len(set(cells)) > 1 or (not at and len(cells) == 1 and _counts(cells)))
    if stands_out or named_as_index or (not at and cells[1:] and _counts(cells, (0,))):
        raise ValueError(_AMBIGUOUS.format(f"the whole numbers in {title}"))
    return False


def _value_columns(path: Path, header: TableLine | None, rows: list[TableLine]) -> tuple[list[int], list[int]]:
    """The columns of values, and those of labels."""
    width = max(len(row.cells) for row in rows)
    columns = [[row.cell(at) for row in rows] for at in range(width)]
    fractions = any(map(_has_fractions, columns))
    names = [header.cell(at) if header else None for at in range(width)]
    labels = [at for at in range(width) if _is_label_column(path, at, names[at], columns[at], fractions)]
    # Empty columns with no name are a margin, if they stand at an edge.
    used = [at for at in range(width) if at not in labels and (any(columns[at]) or _names_values(at, names[at]))]
    if not used:
        raise ValueError("a table with no column of channels")
    values = [at for at in range(used[0], used[-1] + 1) if at not in labels]
    for at in (at for at in values if not any(columns[at])):
        title = _column_title(at, names[at])
        raise ValueError(f"{title} has no values. Delete it, or write 0 where there is no channel")
    if not header and (margin := [at for at in range(width) if at not in values and at not in labels]):
        warn(f"{path}: column {margin[0] + 1} has no values and no name, so it was left out")
    return values, [at for at in labels if any(columns[at])]


def _names_values(at: int, name: str | None) -> bool:
    return bool(name) and not (at == 0 and _INDEX_NAME.fullmatch(name or ""))


def _check_empty_rows(path: Path, rows: list[TableLine], width: int, labelled: bool) -> None:
    """Refuse a row that stands for a user or an antenna, but has no values. Such a row would keep its label."""
    lines = [row.line for row in rows if any(row.cells)]
    # With one column there is no separator, so a missing value leaves a blank line. Some files have one after each.
    blanks_count = width == 1 and len({b - a for a, b in pairwise(lines)}) > 1
    gaps = range(lines[0], lines[-1]) if blanks_count else ()
    empty = [row.line for row in rows if not any(row.cells) and (row.cells or row.line in gaps)]
    if not empty or labelled:
        return
    if len(empty) == 1 or empty[0] < lines[-1]:
        raise ValueError(f"line {empty[0]} has no values. Delete it, or write 0 where there is no channel")
    warn(f"{path}: the rows from line {empty[0]} on have no values, so they were left out")  # a spreadsheet's margin


def _part_places(names: list[str]) -> tuple[list[int], list[int]] | None:
    """Where the real parts stand and their imaginary parts, if the names say so."""
    lowered = [name.lower() for name in names]
    for patterns in (*_PART_WORDS, *_PART_LETTERS):
        real, imaginary = (_by_stem(lowered, pattern) for pattern in patterns)
        pairs = {at: imaginary[stem] for stem, at in real.items() if stem in imaginary}
        if pairs and len({*pairs, *pairs.values()}) == 2 * len(pairs) == len(names):
            return list(pairs), list(pairs.values())
        if patterns in _PART_WORDS and (pairs or all(_alone(lowered, pattern) for pattern in patterns)):
            odd = next((name for at, name in enumerate(names) if at not in (*pairs, *pairs.values())), names[0])
            raise ValueError(f"its labels name real and imaginary parts, but {brief(odd)} is not one of a pair")
    if (polar := next(filter(_POLAR_NAME.search, names), None)) and re.search("mag|abs|amp|gain", " ".join(lowered)):
        raise ValueError(f"{brief(polar)} names an angle beside a magnitude: save real and imaginary parts")
    return None


def _alone(names: list[str], pattern: str) -> bool:
    return any(re.search(f"(?<![a-z]){pattern}(?![a-z])", name) for name in names)


def _by_stem(names: list[str], pattern: str) -> dict[tuple[str, str, int], int]:
    """Each name's place, by what stands around the pattern in it, and how often that has come before."""
    places = {}
    seen = Counter[tuple[str, str]]()
    for at, name in enumerate(names):
        for found in re.finditer(pattern, name):
            seen[stem := (name[: found.start()], name[found.end() :])] += 1
            places[*stem, seen[stem]] = at
    return places


def _lists_paths(rows: Sequence[TableLine]) -> bool:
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


def _check_repeated_header(header: TableLine | None, rows: Sequence[TableLine], fractions: bool) -> None:
    """Appending to a file, or joining two, leaves a header among the values. pandas names columns 0, 1, 2."""
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        if header and row.cells == header.cells:
            raise ValueError(f"line {row.line} repeats the header in line {header.line}: delete it")
        if fractions and len(filled) >= _LEAST_SERIES and _counts(filled, (0,)):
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


def _check_real_beside_complex(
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
        title = _column_title(columns[at], names[at])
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


def _check_first_real_row(values: Array, rows: Sequence[TableLine], labelled: bool) -> None:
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


def _warn_of_order(path: Path, names: Sequence[str]) -> None:
    """Sorting names as text puts h10 before h2, which would move an antenna or an element."""
    numbered = [re.fullmatch(r"(\D*)([0-9]{1,9})(\D*)", name) for name in names]
    for before, after in pairwise(numbered):
        if not before or not after or before.group(1, 3) != after.group(1, 3):
            continue
        if int(before[2]) > int(after[2]):
            warn(f"{path}: {brief(before[0])} stands before {brief(after[0])}, and they were read in that order")
            return


def _read_table(path: Path) -> Stored | Other:
    rows, comments = split_table(read_text(path))
    if _lists_paths(rows):
        return PATH_LIST
    headings, below = _split_headings(path, rows)
    rows = [row for row in below if any(row.cells)]
    header = _header(headings, rows[0])
    if header and header is not headings[-1] and not any(headings[-1].cells[1:]):
        raise ValueError(f"line {headings[-1].line} has a label and no values. Delete it, or write 0 for no channel")
    _check_repeated_header(header, rows, any(_has_fractions(row.cells) for row in rows))
    columns, labels = _value_columns(path, header, rows)
    labelled = 0 in labels
    body = [row for row in below if header or not headings or row.line >= rows[0].line]  # a gap may follow a title
    _check_empty_rows(path, body, len(columns), labelled)
    values = np.empty((len(rows), len(columns)), complex)
    for row, out in zip(rows, values, strict=True):
        if _SUMMARY_NAME.fullmatch(row.cell(0)):
            raise ValueError(f"line {row.line} is a summary ({brief(row.cell(0))}), and not a channel: delete it")
        for at, cell in enumerate(map(row.cell, columns)):
            if (value := number(cell)) is None:
                fault = f"{brief(cell)} is not a number" if cell else "a number is missing"
                raise ValueError(f"line {row.line}: {fault}. A table holds one matrix, with cells such as 1e-6+2e-6j")
            out[at] = value
    if values.imag.any():
        if header:
            _warn_of_order(path, [header.cell(at) for at in columns])
        _check_real_beside_complex(path, values, header, rows, columns, labelled)
        return in_memory(values)
    if not header:
        _check_first_real_row(values.real, rows, labelled)
    namings = [(1, [row.cell(at) for at in columns]) for row in (*comments, *headings) if len(row.cells) > columns[-1]]
    if labelled:
        namings.append((0, [row.cell(0) for row in rows]))
    for axis, names in namings:
        if places := _part_places(names):
            _warn_of_order(path, [names[at] for at in places[0]])
            return replace(in_memory(from_parts(*(values.real.take(at, axis) for at in places))), paired=True)
    return in_memory(values.real)


def _table(path: Path) -> Stored | Other:
    if path.stat().st_size > MAX_BYTES:
        raise Unreadable(f"{path}: over the limit of {MAX_BYTES >> 20} MB for text: save it as .npy or .mat")
    try:
        return _read_table(path)
    except csv.Error:  # a cell of a hundred thousand letters
        raise Unreadable(f"{path}: text with no table of numbers, or with a quote that is never closed") from None
    except ValueError as error:
        raise Unreadable(f"{path}: {error}") from None


def open_table(path: Path, handle: Handle) -> Group:
    return {path.stem: cache(lambda: _table(path))}
