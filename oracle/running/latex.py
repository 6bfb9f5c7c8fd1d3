"""Tables for pdflatex. They need only the package booktabs, and users' text stays text."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from ris_cf_env.support.checks import one_of

from .executors import split
from .output import printable

# ruff: noqa: RUF001  # the look-alike characters are what is being translated

Selection = Iterable[Any] | Mapping[Any, str] | None  # names in order, or a new label for each
Lines = list[list[str]]

_COLUMN_POINTS = 252  # of IEEEtran, whose tables are in 8 pt Times
_PAGE_POINTS = 516
_GAP_POINTS = 8  # a \quad
_CHARACTER_POINTS = dict.fromkeys(" .,:/", 2.3) | dict.fromkeys("_-()fijlrst", 3.2) | dict.fromkeys("mwMW@%&", 7.6)
_LINE_LENGTHS = (math.inf, 20, 12, 8)  # in characters: each is tried in turn, until the table fits
_WORD = re.compile(r"[^ _:/]{1,14}[ _:/]?|[ _:/]")

_TEXT = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater"}
_TEXT |= {"|": "textbar", "–": "textendash", "—": "textemdash", "…": "dots", "ß": "ss", "ø": "o", "ł": "l", "æ": "ae"}
_MATH = {"±": "pm", "×": "times", "·": "cdot", "≤": "leq", "≥": "geq", "≈": "approx", "≠": "neq", "∞": "infty"}
_MATH |= {"→": "rightarrow", "†": "dagger", "ℓ": "ell", "µ": "mu", "λ": "lambda", "Λ": "Lambda", "ϵ": "epsilon"}
_MATH |= {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστυφχψω"}
_MATH |= {letter: unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΞΠΣΥΦΨΩ"}
_ESCAPES = {character: rf"\{name}{{}}" for character, name in _TEXT.items()}
_ESCAPES |= {character: rf"$\{name}$" for character, name in _MATH.items()}
_ESCAPES |= {character: "\\" + character for character in "&%$#_{}"}
_ESCAPES |= {"[": "{[}", "]": "{]}", "*": "{*}", "−": "$-$", "°": r"$^\circ$", "’": "'"}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def _command(character: str) -> str | None:
    """What sets the character, or None if pdflatex has no glyph for it."""
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii():
        return character
    parts = unicodedata.normalize("NFKD", character)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if kind in _SCRIPTS and all(map(_command, parts)):
        return rf"\{_SCRIPTS[kind]}{{{_escape(parts)}}}"
    return None


def _with_known_glyphs(text: str) -> str:
    """Any other character shows as its code point, so that the table always compiles."""
    characters = unicodedata.normalize("NFC", printable(text))
    return "".join(character if _command(character) else f"U+{ord(character):04X}" for character in characters)


def _escape(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", "".join(_command(character) or "" for character in text))


def _character_points(character: str) -> float:
    """A little more than its width."""
    if not character.isascii():
        return 6.7 if character == "±" else 8.5
    return _CHARACTER_POINTS.get(character, 4 if character.islower() or character.isdigit() else 6.7)


def _wrap(text: str, length: float) -> list[str]:
    lines = [""]
    for word in _WORD.findall(_with_known_glyphs(text)):
        if lines[-1] and len(lines[-1] + word.rstrip()) > length:
            lines.append("")
        lines[-1] += word
    return [line.rstrip() for line in lines]


def _block(table: Lines, length: float) -> tuple[Lines, Lines]:
    """The lines of the header and of the body, with the headings and the rows' names wrapped at `length`."""
    header, *rows = table
    head = [list(line) for line in zip_longest(*(_wrap(heading, length) for heading in header), fillvalue="")]
    body = []
    for name, *cells in rows:
        first, *rest = _wrap(name, length)
        body.append([first, *map(_with_known_glyphs, cells)])
        body += [[line] for line in rest]
    return head, body


def _points(blocks: Sequence[tuple[Lines, Lines]]) -> float:
    columns = list(zip_longest(*(line for head, body in blocks for line in head + body), fillvalue=""))
    widths = [max(sum(map(_character_points, cell)) for cell in column) for column in columns]
    return sum(widths) + _GAP_POINTS * (len(columns) - 1)


def _fit(header: Sequence[str], rows: Sequence[Sequence[str]], points: float) -> list[tuple[Lines, Lines]]:
    """The fewest blocks, one under another, and then the longest lines, that keep the table within `points`."""
    count = len(header) - 1
    for parts in range(1, count + 1):
        groups = split(range(1, count + 1), math.ceil(count / parts))
        tables = [[[line[0], *line[group.start : group.stop]] for line in (header, *rows)] for group in groups]
        for length in _LINE_LENGTHS:
            blocks = [_block(table, length) for table in tables]
            if _points(blocks) <= points:
                return blocks
    return blocks


def select(argument: str, selection: Selection, labels: Mapping[str, str]) -> dict[str, str]:
    """The chosen names in order, each with its label. `labels` has those of every name."""
    if selection is None:
        return dict(labels)
    if isinstance(selection, str) or not isinstance(selection, Iterable) or not (names := list(selection)):
        raise ValueError(f"{argument} must be a list of names, or a dict from name to label, got {selection!r}")
    chosen = {}
    for given in names:
        name = one_of(argument, given if isinstance(given, str) else value_text(given), labels)
        chosen[name] = selection[given] if isinstance(selection, Mapping) else labels[name]
        if not isinstance(chosen[name], str):
            raise ValueError(f"{argument}: the label of {given!r} must be text, got {chosen[name]!r}")
    return chosen


def value_text(value: Any) -> str:
    """The same for 10 and 10.0, and for a tuple and the list that a file makes of it."""
    if isinstance(value, list | tuple):
        return f"({', '.join(map(value_text, value))})"
    return str(value).removesuffix(".0")


def latex_table(comments: Sequence[str], header: Sequence[str], rows: Sequence[Sequence[str]], fit: bool) -> str:
    """A `tabular`, under comments for its caption. With `fit`, it is no wider than a column of IEEEtran."""
    tabular = _tabular(header, rows, _COLUMN_POINTS if fit else math.inf)
    return "".join(f"% {printable(text)}\n" for text in comments) + tabular


def page_table(header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """A `tabular` that is no wider than a page of IEEEtran, with its notes printed under it."""
    text = _escape(_with_known_glyphs(" ".join(notes)))
    return _tabular(header, rows, _PAGE_POINTS) + rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright {text}}}" + "\n"


def _tabular(header: Sequence[str], rows: Sequence[Sequence[str]], points: float) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(_escape, cells)) + r" \\"

    blocks = _fit(header, rows, points)
    figures = len(blocks[0][0][0]) - 1
    lines = [rf"\begin{{tabular}}{{@{{}}l*{{{figures}}}{{@{{\quad}}r}}@{{}}}}"]
    for head, body in blocks:
        lines += [r"\toprule", *map(line, head), r"\midrule", *map(line, body)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
