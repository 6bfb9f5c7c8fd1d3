"""Warn when what is named is only a part of what the files hold. It would solve well enough, but as another network."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ..support.notices import quietly, warn
from .array_files import ArrayFile
from .assembly import ArrayPlan
from .selection import differ_in_numbers, select, siblings

_IMAGINARY_NAMES = {"real": "imag", "Real": "Imag", "REAL": "IMAG", "re": "im", "Re": "Im", "RE": "IM"}


def part_pairs(name: str) -> Iterator[tuple[str, str]]:
    """The names of a real and an imaginary part, for each way in which `name` could be one of them."""
    for real, imaginary in _IMAGINARY_NAMES.items():
        for found in re.finditer(f"{real}|{imaginary}", name):
            before, after = name[: found.start()], name[found.end() :]
            yield before + real + after, before + imaginary + after


def _both_parts(files: Sequence[ArrayFile], plan: ArrayPlan) -> str | None:
    """The name of the complex array, if the plan reads one part of it, or both in the wrong order."""
    array, names = plan.grids[0].matches[0].array, [part[0].grid.name for part in plan.parts]
    if array.dtype.kind == "c" or "part" in plan.named:
        return None
    for pair in part_pairs(names[0]):
        with suppress(ValueError), quietly():
            shapes = [grid.matches[0].array.shape for name in pair for grid in select(files, name)[:1]]
            if shapes == [array.shape] * 2 and names != list(pair):
                return "+".join(pair)
    return None


def _unread_number(files: Sequence[ArrayFile], plan: ArrayPlan, read: set[str]) -> str | None:
    """An array, or a file of one array, whose name differs in a number from the plan's first."""
    file, match = plan.grids[0].files[0], plan.grids[0].matches[0]
    chosen = re.search(r"\{[^}]*first", plan.name)  # the user has asked for the first of several
    for label, array in () if chosen else siblings(file, match.label, read):
        if len(array.shape) == len(match.array.shape):
            return label
    if re.match(rf"{re.escape(file.path.stem)}($|[.{{])", match.label):  # the file's name stands for a variable
        given = {each.path.name for each in files}
        for path in sorted(file.path.parent.glob(f"*{file.path.suffix}")):
            if path.name not in given and differ_in_numbers(path.stem, file.path.stem):
                return f"the file {path.name}"
    return None


def _warn_of_slices(plans: Sequence[ArrayPlan]) -> None:
    pieces = [piece for plan in plans for piece in (part[0] for part in plan.parts) if piece.rows is not None]
    for label, length in {
        piece.grid.matches[0].label: piece.grid.matches[0].array.shape[0] for piece in pieces
    }.items():
        reads = Counter(row for piece in pieces if piece.grid.matches[0].label == label for row in piece.rows or ())
        if (row := next((row for row in range(length) if reads[row] != 1), None)) is not None:
            fault = "is read twice" if reads[row] else "is not read"
            warn(f"{label}[{row}] {fault}. Slices count from 0 and leave out their end, as in Python")


def _numbers_in(text: str) -> list[int | str]:
    return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split("([0-9]+)", text))]


def warn_of_files(files: Sequence[ArrayFile], plans: Sequence[ArrayPlan]) -> None:
    used = {file.path for plan in plans for grid in plan.grids for file in grid.files}
    if unused := [str(file.path) for file in files if file.path not in used]:
        others = f" and {len(unused) - 1} more" if len(unused) > 1 else ""
        warn(
            f"{unused[0]}{others}: not used, as no variable that is named "
            "is there. Name numbered files or variables as in draw_{draw}"
        )
    if len({file.path.resolve() for file in files}) < len(files):
        warn("a channel file is given twice, so its channels count twice")
    for joined in {tuple(str(piece.grid.files[0].path) for piece in plan.parts[0]) for plan in plans}:
        if list(joined) == sorted(joined) != sorted(joined, key=_numbers_in):
            warn(
                f"files are joined in the order given, which is alphabetical and not numeric ({', '.join(joined[:4])}"
                "...): list them in order, or number them in the name, as in ch_{ap}.Hd"
            )


def warn_of_partial_reads(files: Sequence[ArrayFile], plans: Sequence[ArrayPlan]) -> set[str]:
    """Returns the roles that were warned of as one part of a complex array."""
    read, halves = {match.label for plan in plans for grid in plan.grids for match in grid.matches}, set()
    for plan in plans:
        if both := _both_parts(files, plan):
            halves.add(plan.role)
            warn(f"{plan.role}: {plan.name} is not a real part and then its imaginary part: name {both}")
        if other := _unread_number(files, plan, read):
            warn(
                f"{plan.role}: {plan.grids[0].matches[0].label} is read and {other} is not. To read them all, put an "
                "axis in braces in place of the number, as in h{user}_d or H{draw}"
            )
    _warn_of_slices(plans)
    return halves
