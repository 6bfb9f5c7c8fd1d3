"""How to name a file's arrays: in full for a layout that we know, and else as a template that cannot run.

A shape says too little about its axes, and a wrong guess gives a plausible rate. So nothing here guesses one.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support.checks import MAX_USERS
from .array_files import ArrayFile
from .formats.tree import Shape, Stored
from .listing import ListedArray
from .partial_reads import part_pairs

_NUMBER = re.compile(r"(?<![{0-9])[0-9]+")  # in a name, and not of a cell
_MOST_TEMPLATES = 8
UNITS = "Add your own --set power_dbm=... and --set noise_dbm=..., or --normalised for channels over the noise."
_SUM_PATHS = "A channel here is their sum at one frequency:\nsave that, since first would keep only one path."
_DEEP_MIMO_UNITS = (
    "DeepMIMO divides a channel by the root of its number of subcarriers, num_OFDM: that is 27.1 dB for 512.\n"
    "So fill in the noise of one subcarrier, which is that of the whole band less 10 log10(num_OFDM).\n"
    "Add the power of the whole band, with --set power_dbm=..."
)


class Suggestion(NamedTuple):
    remark: str  # whose it is, and what is left out
    words: list[str]  # of the command line; none if it cannot be read as it is
    units: str = UNITS


def _arrays(entries: Sequence[ListedArray]) -> dict[str, tuple[ListedArray, Stored]]:
    return {entry.name: (entry, node) for entry in entries if isinstance(node := entry.nodes[0], Stored)}


def _rows(direct: str, *settings: str) -> list[str]:
    return ["--convention", "rows", "--direct", direct, *(word for each in settings for word in ("--set", each))]


def _sionna(entries: Sequence[ListedArray]) -> Suggestion | None:
    """Its files have no signature. So the array must have its name, type and axes, and be a downlink with no rival."""
    large = [(entry, node) for entry, node in _arrays(entries).values() if len(node.shape) > 2]
    if len(large) != 1:
        return None
    ((entry, node),) = large
    parts = node.dtype == np.float32 and node.shape[0] == 2
    shape = node.shape[1:] if parts else node.shape
    named = re.fullmatch(r"(?i)h|h_?f|.*(cfr|h_?freq).*", entry.name)
    typed = (parts or node.dtype == np.complex64) and not node.matlab and not entry.cells
    if not (named and typed and len(shape) == 6 and shape[0] <= MAX_USERS and shape[1] <= shape[3]):
        return None
    axes = "user,first,ap,antenna,draw,first"
    if parts:
        axes = f"part,{axes}"
    return Suggestion(
        "This is the layout of Sionna RT's cfr: receiver, its antenna, transmitter, its antenna, time, subcarrier.\n"
        "The command takes each receiver's first antenna and the first subcarrier, and each time as a draw.",
        _rows(f"{entry.name}:{axes}"),
    )


def _quadriga(entries: Sequence[ListedArray]) -> Suggestion | None:
    """`Order` has the channel's number for each place in a grid of `ChannelDims`, whose first axis runs fastest."""
    arrays = _arrays(entries)
    shapes = {
        node.shape for name, (_, node) in arrays.items() if re.fullmatch(r"channel_\d+\.Snap_\d+\.coeff_re", name)
    }
    if not shapes or not {"ChannelDims", "Order"} <= set(arrays):
        return None
    if any(shape[0] > 1 for shape in shapes):
        return Suggestion(f"This is quadriga-lib's layout, with several paths in a snapshot. {_SUM_PATHS}", [])
    dims, order = (arrays[name][0].sample().tolist() for name in ("ChannelDims", "Order"))
    if len(dims) != 4 or dims[1] < 2 or not dims[0] * dims[1] == math.prod(dims) == len(order):
        return None  # a plain list of channels does not say which is whose
    numbers = np.arange(1, len(order) + 1)
    orders = {"ap*user": numbers, "user*ap": numbers.reshape(dims[:2]).T.ravel()}
    for axes in (axes for axes, wanted in orders.items() if wanted.tolist() == order):
        name = f"channel_{{{axes}}}.Snap_{{draw}}.coeff_"
        return Suggestion(
            f"This is quadriga-lib's layout, with a grid of {dims[0]} receivers by {dims[1]} transmitters.\n"
            "The command takes each receiver's first antenna, and each snapshot as a draw.",
            _rows(f"{name}re+{name}im:first,antenna,first", f"num_aps={dims[1]}"),
        )
    return None


def _deep_mimo(entries: Sequence[ListedArray]) -> Suggestion | None:
    """The file need not say how many subcarriers its channels were divided among, so the noise is left blank."""
    arrays = _arrays(entries)
    for name, (entry, node) in arrays.items():
        if not (re.fullmatch(r"[\w.]+\{\}\.user\{\}\.channel", name) and node.matlab and len(node.shape) <= 3):
            continue
        if name.removesuffix("channel") + "ToA" in arrays:
            return Suggestion(f"This is DeepMIMO's layout in the time domain, with an axis of paths. {_SUM_PATHS}", [])
        remark = "This is DeepMIMO's layout: receive antenna, transmit antenna, subcarrier.\n"
        axes = "first,antenna,first"
        if len(node.shape) == 2 and node.shape[0] > 1:
            remark += "Its first version has no receive antenna, so name the two axes: antenna,first or first,antenna."
            axes = _blanks(node.shape)
        else:
            remark += "The command takes each user's first antenna and the first subcarrier."
        users = "{user}"
        settings = ["noise_dbm=<of one subcarrier>"]
        if math.prod(entry.cells[1]) > MAX_USERS:
            remark += " Fill in how many users make one draw."
            users = "{draw*user}"
            settings.append("num_users=<count>")
        cells = name.replace("{}", "{ap}", 1).replace("{}", users)
        return Suggestion(remark, _rows(f"{cells}:{axes}", *settings), _DEEP_MIMO_UNITS)
    return None


def recognise(files: Sequence[ArrayFile], entries: Sequence[ListedArray]) -> Suggestion | None:
    """Of one file. Several could be draws, APs or users."""
    layouts = (layout(entries) for layout in (_quadriga, _deep_mimo, _sionna) if len(files) == 1)
    return next(filter(None, layouts), None)


def _blanks(shape: Shape) -> str:
    return ",".join("first" if length == 1 else f"<{length}>" for length in shape)


def _numbered(names: list[str]) -> str:
    """Names that differ only in their numbers, as one."""
    counts = iter([len(set(column)) for column in zip(*map(_NUMBER.findall, names), strict=True)])
    return _NUMBER.sub(lambda found: f"{{<{count}>}}" if (count := next(counts)) > 1 else found[0], names[0])


def templates(entries: Sequence[ListedArray]) -> list[str]:
    """NAME:AXES of arrays, complex and large ones first, with each axis's length in place of its name."""
    groups: dict[tuple[str, tuple[Shape, ...], Shape], list[ListedArray]] = {}
    for entry, node in _arrays(entries).values():
        if math.prod(node.shape) > 1 or entry.is_complex:
            groups.setdefault((_NUMBER.sub("0", entry.name), entry.cells, node.shape), []).append(entry)
    arrays = {}
    for (_, cells, shape), group in groups.items():
        name = _numbered([entry.name for entry in group])
        for lengths in cells:
            name = name.replace("{}", f"{{{_blanks(tuple(n for n in lengths if n != 1) or (1,))}}}", 1)
        arrays[name] = shape, group[0].is_complex
    texts = {}
    for name, (shape, is_complex) in arrays.items():
        pair = next((pair for pair in part_pairs(name) if set(pair) <= set(arrays) and not is_complex), None)
        texts[f"{'+'.join(pair or [name])}:{_blanks(shape)}"] = bool(pair) or is_complex, math.prod(shape)
    return sorted(texts, key=texts.__getitem__, reverse=True)[:_MOST_TEMPLATES]
