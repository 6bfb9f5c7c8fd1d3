"""Split text into rows of cells, as NumPy, MATLAB, pandas and spreadsheets write them."""

import csv
import re
from typing import NamedTuple

_SPELLINGS = str.maketrans({"\u2212": "-", ",": ".", "'": None})
_COMMENT = re.compile(r'\s*"?([#%](?!\w+[/!?])|sep=|```)')
_MISSING = re.compile(r"(?i)n/?a|#\w+[/!?].{0,2}|null|none|missing|<na>|-+|\?")
_SEPARATORS = ";\t|, "  # on a tie the first wins, so a comma beside any of the others is a decimal mark
_LINES_SAMPLED = 50
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([-+]) +(?=[\d.][-+\d.eEf]*\*?(?:im|i|j)\b)")  # in 1.0 + 2.0im


class TableLine(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def number(cell: str) -> complex | None:
    text = re.sub(r"\s*([-+()])\s*", r"\1", cell.translate(_SPELLINGS).lower()).replace("+-", "-")
    if text.endswith("im"):  # Julia, whose single precision writes 1.0f-6
        text = re.sub(r"(?<=\d)f(?=-?\d)", "e", text)
    text = re.sub(r"(?<=[\d.])\*?im?(?=\)?$)", "j", text)
    # Python takes these too, but "j" is a column's name, and a spreadsheet's (1.5) is negative.
    if re.fullmatch(r"j|\([^j]*\)|.*_.*", text):
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def _split(lines: list[str], separator: str) -> list[TableLine]:
    if separator == " ":
        joined = [_SPACED_SIGN.sub(r"\1", line) for line in lines]
        return [TableLine(at, [cell.strip('"') for cell in line.split()]) for at, line in enumerate(joined, 1)]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    return [TableLine(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]


def _digits_read(lines: list[str], separator: str) -> int:
    """How many digits end up in numbers. A label or a note may hold any separator, but seldom between numbers."""
    rows = [row for line in lines for row in _split([line], separator) if len(row.cells) > 1 or separator == " "]
    cells = [cell for row in rows for cell in row.cells if separator != " " or "," not in cell]
    return sum(sum(map(str.isdigit, cell)) for cell in cells if number(cell) is not None)


def split_table(text: str) -> tuple[list[TableLine], list[TableLine]]:
    """The rows, and the comments split in the same way. A blank line has no cells, and a cell such as n/a is empty."""
    lines = text.split("\n")
    comments = [line.strip().lstrip("#%") for line in lines if _COMMENT.match(line)]
    lines = ["" if _COMMENT.match(line) or not line.strip(" \xa0") else line for line in lines]
    sample = [line for line in lines if re.search(r"\d", line)][-_LINES_SAMPLED:]
    separator = max(_SEPARATORS, key=lambda each: _digits_read(sample, each))
    rows = [
        TableLine(at, ["" if _MISSING.fullmatch(c) else c for c in cells]) for at, cells in _split(lines, separator)
    ]
    return rows, [row for line in comments for row in _split([line], separator)]
