"""Where each number of an observation lies, and its two forms: one flat vector, or named arrays with their axes."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict, flatdim

from ..support.arrays import Array
from ..support.checks import brief
from .knowledge import KNOWLEDGE

OBSERVATIONS = ("flat", "dict")
HEADER = 6
PHASE_BITS, SWITCHING_COST = 4, 5  # their places in the header, after the four sizes
AP_SCALARS = ("power", "backhaul")
USER_SCALARS = ("direct_gain", "cascaded_gain", "direct_radius", "cascaded_radius", "noise", "weights")


class Layout(NamedTuple):
    """The parts of a flat observation, in order. Scalars are stored as `kernels.channels.coding.level`.

    header    1/K, 1/(E+1), 1/N, 1/Nt, phase_bits/4, the switching cost
    aps       (N, 2): power, backhaul
    users     (K, 6): mean square of the direct and the cascaded channel and the two radii squared, each times the
              largest power over the user's noise; noise; weight
    direct    (K, N, Nt, 2) over each user's root mean square
    cascaded  (K, E, N, Nt, 2) likewise
    previous  (E, 2): cos and sin of the last phases, only with a switching cost
    lossy     (1,): min_amplitude as it is, only if below 1; the header then has -1/N

    An agent's local view starts with -1/K. Its header goes on with 1/(L+1) and with a one-hot (L + N,) that names the
    agent, surfaces first. Its channels, its phases and the mean squares, cover only what the agent sees.
    """

    users: int
    elements: int
    aps: int
    antennas: int
    remembers: bool
    kind: str | None = None  # "ris" or "ap" for a local view
    surfaces: int = 0  # L, in a local view
    lossy: bool = False

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Those of the three parts that hold complex numbers."""
        elements = self.elements // self.surfaces if self.kind == "ris" else self.elements
        aps = 1 if self.kind == "ap" else self.aps
        return {
            "direct": (self.users, aps, self.antennas, 2),
            "cascaded": (self.users, elements, aps, self.antennas, 2),
            "previous": (elements if self.remembers and self.kind != "ap" else 0, 2),
        }

    @property
    def sizes(self) -> list[int]:
        header = HEADER + (1 + self.surfaces + self.aps if self.kind else 0)
        scalars = len(AP_SCALARS) * self.aps, len(USER_SCALARS) * self.users
        return [header, *scalars, *map(math.prod, self.shapes.values()), int(self.lossy)]

    @property
    def ends(self) -> tuple[int, ...]:
        return _ends(self)

    def write_sizes(self, flat: Array) -> None:
        """Fill the places of the header that describe this layout."""
        flat[..., :PHASE_BITS] = 1 / self.users, 1 / (self.elements + 1), 1 / self.aps, 1 / self.antennas
        if self.lossy:
            flat[..., 2] *= -1
        if self.kind:
            flat[..., 0], flat[..., HEADER] = -1 / self.users, 1 / (self.surfaces + 1)

    def named(self, flat: Array) -> dict[str, Array]:
        """Views into flat observations (..., size). Empty parts are left out, since few libraries can batch them."""
        header, aps, users, *ends = self.ends
        named = {"phase_bits": flat[..., PHASE_BITS, None], "switching_cost": flat[..., SWITCHING_COST, None]}
        if self.lossy:
            named["min_amplitude"] = flat[..., -1:]
        if self.kind:
            named["agent"] = flat[..., HEADER + 1 : header]
        for names, start, end in ((AP_SCALARS, header, aps), (USER_SCALARS, aps, users)):
            named |= {name: flat[..., start + i : end : len(names)] for i, name in enumerate(names)}
        for (name, shape), start, end in zip(self.shapes.items(), (users, *ends), ends, strict=False):
            if end > start:
                named[name] = flat[..., start:end].reshape(flat.shape[:-1] + shape)
        return dict(sorted(named.items()))  # the order of a Dict space

    def shown(self, flat: Array, observation: str) -> Any:
        """Flat observations in the form that the env's argument `observation` asks for."""
        return flat if observation == "flat" else self.named(flat)

    def space(self, observation: str = "flat") -> Box | Dict:
        direct, cascaded, _ = (math.sqrt(math.prod(shape[1:-1])) for shape in self.shapes.values())
        high = np.repeat([1, 1, 1, direct, cascaded, 1, 1], self.sizes).astype(np.float32)
        return _space(self.shown(high, observation))


class LimitedLayout(NamedTuple):
    """The parts of a flat observation under limited knowledge, in the order of `shapes`.

    sizes          1/K, -1/(E+1), 1/N, 1/Nt, 1/(count+1), and the place of `knowledge` in KNOWLEDGE over 4
    phase_bits     over 4; then min_amplitude as it is
    switching_cost and all that follows, up to sounding_gain, as `kernels.channels.coding.level`
    extent         the metres that positions are divided by
    pilot_energy   pilot_length times the pilots' watts
    sounding_gain  the mean square of each user's soundings, times the largest power over the user's noise
    soundings      over each user's root mean square
    previous       cos and sin of the last phases, with feedback or a switching cost
    """

    users: int
    elements: int
    aps: int
    antennas: int
    remembers: bool
    knowledge: str
    count: int  # type: ignore[assignment]  # of surfaces with "positions", and else of soundings

    @property
    def kind(self) -> None:
        """It is never an agent's local view."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        placed = int(self.knowledge == "positions")
        users, aps, sounded = self.users, self.aps, 1 - placed
        return {
            "sizes": (HEADER,),
            **dict.fromkeys(("phase_bits", "min_amplitude", "switching_cost"), (1,)),
            "extent" if placed else "pilot_energy": (1,),
            **dict.fromkeys(AP_SCALARS, (aps,)),
            **dict.fromkeys(("noise", "weights"), (users,)),
            "sounding_gain": (sounded * users,),
            "soundings": (sounded * users, self.count, aps, self.antennas, 2),
            "ap_positions": (placed * aps, 3),
            "ris_positions": (placed * self.count, 3),
            "user_positions": (placed * users, 3),
            "previous": (self.remembers * self.elements, 2),
        }

    @property
    def sizes(self) -> list[int]:
        return list(map(math.prod, self.shapes.values()))

    @property
    def starts(self) -> dict[str, int]:
        return _places(self)[0]

    def write_sizes(self, flat: Array) -> None:
        counts = self.users, -(self.elements + 1), self.aps, self.antennas, self.count + 1
        flat[..., :HEADER] = *(1 / count for count in counts), KNOWLEDGE[self.knowledge].code / 4

    def part(self, flat: Array, name: str) -> Array:
        """A view into flat observations (..., size)."""
        starts, shapes = _places(self)
        return flat[..., starts[name] : starts[name] + math.prod(shapes[name])].reshape(flat.shape[:-1] + shapes[name])

    def named(self, flat: Array) -> dict[str, Array]:
        """As `Layout.named`."""
        return {name: self.part(flat, name) for name, shape in sorted(_places(self)[1].items()) if all(shape)}

    def shown(self, flat: Array, observation: str) -> Any:
        return flat if observation == "flat" else self.named(flat)

    def space(self, observation: str = "flat") -> Box | Dict:
        high = np.ones(sum(self.sizes), np.float32)
        self.part(high, "soundings")[:] = math.sqrt(self.count * self.aps * self.antennas)
        return _space(self.shown(high, observation))


def _space(high: Array | dict[str, Array]) -> Box | Dict:
    if isinstance(high, dict):
        return Dict({name: _space(part) for name, part in high.items()})
    return Box(-high, high.copy(), dtype=np.float32)


@functools.lru_cache(64)  # every observation that is read asks
def _ends(layout: Layout) -> tuple[int, ...]:
    return tuple(itertools.accumulate(layout.sizes))


@functools.lru_cache(64)
def _places(layout: LimitedLayout) -> tuple[dict[str, int], dict[str, tuple[int, ...]]]:
    return dict(zip(layout.shapes, itertools.accumulate(layout.sizes, initial=0), strict=False)), layout.shapes


def _count(reciprocal: float) -> int:
    return round(1 / reciprocal) if 1e-9 < reciprocal <= 1 else 0


def _limited_layout(sizes: list[float], switching_cost: float) -> LimitedLayout | None:
    users, elements, aps, antennas, count = counts = [_count(abs(size)) for size in sizes[:-1]]
    if min(counts) < 1 or sizes[-1] not in (1 / 4, 2 / 4, 3 / 4):
        return None
    knowledge = list(KNOWLEDGE)[round(4 * sizes[-1])]
    remembers = bool(switching_cost > -1) or knowledge == "feedback"
    return LimitedLayout(users, elements - 1, aps, antennas, remembers, knowledge, count - 1)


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
    if "sizes" in named and (
        limited := _limited_layout(named["sizes"].flat[:HEADER].tolist(), named["switching_cost"].flat[0])
    ):
        return limited
    users, _, antennas, _ = named["direct"].shape[-4:]
    elements, aps = named["cascaded"].shape[-4] if "cascaded" in named else 0, named["power"].shape[-1]
    layout = Layout(users, elements, aps, antennas, bool(named["switching_cost"].flat[0] > -1))
    layout = layout._replace(lossy="min_amplitude" in named)
    if "agent" not in named:
        return layout
    layout = _local(layout, named["agent"].shape[-1] - aps, named["agent"].flat)  # type: ignore[arg-type]
    return layout._replace(elements=elements * layout.surfaces) if layout.kind == "ris" else layout


def _unflatten(observations: Any, space: Dict) -> dict[str, Array]:
    flat, ends = as_flat(observations), np.cumsum([flatdim(part) for part in space.values()])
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
        layout, leading = _named_layout(given), given["power"].shape[:-1]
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
