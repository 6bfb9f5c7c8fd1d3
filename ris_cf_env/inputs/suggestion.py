"""A first guess at how to read a file, from its arrays' names and lengths. It is only ever shown, never acted on."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

from ..support.checks import MAX_ANTENNAS, MAX_APS, MAX_ELEMENTS, MAX_USERS
from .formats.tree import Shape, Stored
from .listing import Entry, typical_size
from .notation import AXES

# How authors name each link, in lower case and without underscores.
_USUAL_NAMES = {
    "direct": r"hd|hbu|hau|direct|hsd",
    "cascaded": r"casc|z$",
    "ap_ris": r"g|hbi|hbr|hai|apris|bsris|hsr",
    "ris_user": r"hr|hiu|risu|hk",
}
_LONGEST = {"user": MAX_USERS, "ap": MAX_APS, "antenna": MAX_ANTENNAS, "element": MAX_ELEMENTS}
_USUAL_MOST = {"user": 32, "ap": 32, "antenna": 64, "surface": 8}
# Which axes an array with few of them most likely has.
_LIKELIEST = ("antenna", "element", "user", "draw", "ap", "surface")
_OVER_THE_NOISE = 0.03  # no physical link has an amplitude like this


class _Candidate(NamedTuple):
    name: str  # with {} for cells and numbers
    outer: tuple[Shape, ...]  # the lengths in each pair of braces
    shape: Shape
    entry: Entry
    last: str = ""  # a further axis


def _candidates(entries: Sequence[Entry]) -> list[_Candidate]:
    """The arrays, with numbered ones and real and imaginary parts put together. Complex and large ones come first."""
    arrays = {
        entry.name: _Candidate(entry.name, entry.cells, node.shape, entry)
        for entry in entries
        if isinstance(node := entry.nodes[0], Stored) and math.prod(node.shape) > 1
    }
    patterns = {name: re.sub(r"(?<![{\d])\d+$", "{}", name) for name in arrays}
    counts = Counter((patterns[name], each.shape) for name, each in arrays.items())
    merged, real_only = {}, not any(each.entry.is_complex for each in arrays.values())
    for name, each in arrays.items():
        real = not each.entry.is_complex
        other = re.sub(r"re(al)?$", lambda end: "imag" if end[1] else "im", name)
        if (count := counts[patterns[name], each.shape]) > 1:
            each = each._replace(name=patterns[name], outer=(*each.outer, (count,)))
        elif real and other != name and other in arrays:
            each = each._replace(name=f"{name}+{other}")
        elif real_only and len(each.shape) > 2 and each.shape[-1] == 2:
            each = each._replace(shape=each.shape[:-1], last=",part")
        merged[each.name] = (real and each.name == name and not each.last, -math.prod(each.shape)), each
    return [each for _, each in sorted(merged.values(), key=lambda item: item[0])]


def _beyond(lengths: dict[str, int], most: dict[str, int]) -> int:
    return sum(length > most.get(axis, math.inf) for axis, length in lengths.items())


def _readings(role: str, each: _Candidate) -> Iterator[tuple[str, dict[str, int]]]:
    """Ways to name a candidate's axes, the likeliest first, with the lengths that follow."""
    shapes = [tuple(n for n in shape if n != 1) or (1,) for shape in each.outer] + [each.shape]
    long = [length for shape in shapes for length in shape if length != 1]
    likeliest = [axis for axis in _LIKELIEST if axis in AXES[role]][: len(long)]
    order = sorted(AXES[role], key=lambda axis: axis not in likeliest)
    for axes in permutations(order, min(len(long), len(order))):
        lengths = dict.fromkeys(AXES[role][1:], 1) | dict(zip(axes, long, strict=False))
        if not _beyond(lengths, _LONGEST):
            names = iter(axes)
            *outer, inner = [",".join("first" if n == 1 else next(names, "first") for n in s) for s in shapes]
            name = "+".join(_filled(part, outer) for part in each.name.split("+"))
            yield f"{name}:{inner}{each.last}", lengths


def _filled(name: str, braces: list[str]) -> str:
    for text in braces:
        name = name.replace("{}", f"{{{text}}}", 1)
    return name


def _agreeing(chosen: list[tuple[str, _Candidate]], known: dict[str, int]) -> dict[str, str] | None:
    """A reading of each, such that all agree on the lengths."""
    if not chosen:
        return {}
    for text, lengths in sorted(_readings(*chosen[0]), key=lambda reading: _beyond(reading[1], _USUAL_MOST)):
        fits = all(known.get(axis, length) == length for axis, length in lengths.items())
        if fits and (rest := _agreeing(chosen[1:], known | lengths)) is not None:
            return {chosen[0][0]: text} | rest
    return None


def suggest(entries: Sequence[Entry]) -> tuple[dict[str, str], bool]:
    """Variables for `load_channels`, and whether they look normalised."""
    candidates = _candidates(entries)
    named = {
        role: [each for each in candidates if re.match(usual, each.name.rpartition(".")[2].lower().replace("_", ""))]
        for role, usual in _USUAL_NAMES.items()
    }
    direct = [("direct", each) for each in named["direct"][:1]]
    surfaces = [[("ap_ris", g), ("ris_user", h)] for g in named["ap_ris"][:3] for h in named["ris_user"][:3]]
    surfaces += [[("cascaded", each)] for each in named["cascaded"][:3]]
    alone = [[("direct", each)] for each in named["direct"][:1] + candidates[:3]]
    for chosen in [direct + surface for surface in surfaces] + alone:
        if variables := _agreeing(chosen, {}):
            sizes = {role: typical_size(each.entry.sample()) for role, each in chosen}
            plain = all(
                not each.entry.is_complex and each.name == each.entry.name and not each.last for _, each in chosen
            )
            return variables, not plain and sizes.get("direct", math.prod(sizes.values())) > _OVER_THE_NOISE
    return {}, False
