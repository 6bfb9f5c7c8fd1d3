"""An observation's layout as its header tells it, and its two forms: one flat vector, or named arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Dict, flatdim

from ..support.arrays import Array
from ..support.checks import brief
from .full import PHASE_BITS, SWITCHING_COST, Layout
from .knowledge import KNOWLEDGE
from .limited import LimitedLayout
from .observer import HEADER


def _count(reciprocal: float) -> int:
    return round(1 / reciprocal) if 1e-9 < reciprocal <= 1 else 0


def _limited_layout(sizes: list[float], switching_cost: float) -> LimitedLayout | None:
    users, elements, aps, antennas, count = counts = [_count(abs(size)) for size in sizes[:-1]]
    if min(counts) < 1:
        return None
    for knowledge in KNOWLEDGE.values():
        if knowledge.hides_channel and sizes[-1] == knowledge.code / 4:
            remembers = bool(switching_cost > -1) or knowledge.ties_steps
            return LimitedLayout(users, elements - 1, aps, antennas, remembers, knowledge, count - 1)
    return None


def layout_of(flat: Array) -> Layout | LimitedLayout:
    """The layout that the header of flat observations (..., size) describes."""
    first = flat[(0,) * (flat.ndim - 1)] if flat.ndim and flat.size else np.empty(0)
    if len(first) > HEADER + 2 and first[1] < 0:
        limited = _limited_layout(first[:HEADER].tolist(), first[HEADER + 2])
        if limited and sum(limited.sizes) == len(first):
            return limited
    elif len(first) > HEADER:
        head = first[: HEADER + 1].tolist()
        users, elements, aps, antennas = map(_count, map(abs, head[:PHASE_BITS]))
        layout = Layout(users, elements - 1, aps, antennas, head[SWITCHING_COST] > -1, lossy=head[2] < 0)
        if head[0] < 0:
            layout = _local(layout, _count(head[HEADER]) - 1, first[HEADER + 1 :])
        if min(users, elements, aps, antennas) > 0 and layout.ends[-1] == len(first):
            return layout
    raise ValueError(
        "observation is not a raw one from a RISCellFree env: its header does not match its length. A flattened dict "
        "needs space=env.unwrapped.observation_space"
    )


def _local(layout: Layout, surfaces: int, agent: Array) -> Layout:
    surfaces = max(surfaces, 0)
    return layout._replace(kind="ris" if agent[:surfaces].any() else "ap", surfaces=surfaces)


def _named_layout(named: dict[str, Array]) -> Layout | LimitedLayout:
    switching_cost = named["switching_cost"].flat[0]
    if "sizes" in named and (limited := _limited_layout(named["sizes"].flat[:HEADER].tolist(), switching_cost)):
        return limited
    users, _, antennas, _ = named["direct"].shape[-4:]
    elements = named["cascaded"].shape[-4] if "cascaded" in named else 0
    aps = named["power"].shape[-1]
    layout = Layout(users, elements, aps, antennas, bool(switching_cost > -1), lossy="min_amplitude" in named)
    if "agent" not in named:
        return layout
    layout = _local(layout, named["agent"].shape[-1] - aps, named["agent"].flat)  # type: ignore[arg-type]
    return layout._replace(elements=elements * layout.surfaces) if layout.kind == "ris" else layout


def _unflatten(observations: Any, space: Dict) -> dict[str, Array]:
    flat = as_flat(observations)
    ends = np.cumsum([flatdim(part) for part in space.values()])
    if flat.shape[-1:] != (ends[-1],):
        raise ValueError(f"observation has shape {flat.shape}, but space flattens to {ends[-1]} numbers")
    parts = zip(space.items(), np.split(flat, ends[:-1], axis=-1), strict=True)
    return {name: part.reshape(*flat.shape[:-1], *box.shape or ()) for (name, box), part in parts}


def as_flat(observations: Any, space: Any = None) -> Array:
    """Observations of either form, with any leading axes, as flat float32. Nothing is lost.

    A dict that Gymnasium has flattened no longer tells its sizes, so it needs the env's Dict `space`.
    """
    if space is not None and not isinstance(space, Dict):
        raise ValueError(f"space must be the env's own Dict, env.unwrapped.observation_space, got {brief(space)}")
    if space is not None and not isinstance(observations, Mapping):
        observations = _unflatten(observations, space)
    if not isinstance(observations, Mapping):
        try:
            return np.ascontiguousarray(observations, np.float32)
        except (TypeError, ValueError):
            raise ValueError("observation must be an array of numbers, or a dict of such arrays") from None
    try:
        given = {name: np.asarray(part, np.float32) for name, part in observations.items()}
        layout = _named_layout(given)
        leading = given["power"].shape[:-1]
    except (KeyError, IndexError, TypeError, ValueError):
        keys = ", ".join(map(str, observations))
        raise ValueError(f"observation is not a raw dict from a RISCellFree env: its keys are {keys}") from None
    flat = np.empty((*leading, sum(layout.sizes)), np.float32)
    layout.write_sizes(flat)
    for name, view in layout.named(flat).items():
        if name not in given or given[name].shape != view.shape:
            found = given[name].shape if name in given else "none"
            raise ValueError(f"observation needs {name} of shape {view.shape}, got {found}")
        view[...] = given[name]
    return flat


def as_dict(observations: Any) -> dict[str, Array]:
    """Observations of either form, with any leading axes, as named arrays. Nothing is lost."""
    flat = as_flat(observations)
    return layout_of(flat).named(flat)
