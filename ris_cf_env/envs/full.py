"""Full knowledge: observations that hold the channel estimate. `observation` reads them back."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict

from ..kernels.channels.coding import observe
from ..kernels.types import Batch
from ..support.arrays import Array
from .observer import HEADER, Observer, ObserverOptions, bounded_space

# Places in the header, after the four sizes.
PHASE_BITS = 4
SWITCHING_COST = 5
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
    @functools.lru_cache(64)  # noqa: B019 (every observation that is read asks, and a layout is small)
    def ends(self) -> tuple[int, ...]:
        return tuple(itertools.accumulate(self.sizes))

    def write_sizes(self, flat: Array) -> None:
        """Fill the places of the header that describe this layout."""
        flat[..., :PHASE_BITS] = 1 / self.users, 1 / (self.elements + 1), 1 / self.aps, 1 / self.antennas
        if self.lossy:
            flat[..., 2] *= -1
        if self.kind:
            flat[..., 0] *= -1
            flat[..., HEADER] = 1 / (self.surfaces + 1)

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
        return bounded_space(self.shown(high, observation))


class ChannelObserver(Observer):
    @classmethod
    def layout(cls, options: ObserverOptions) -> Layout:
        scenario = options.scenario
        return Layout(*scenario.shape, options.remembers, lossy=scenario.min_amplitude < 1)

    def observe(self, batch: Batch, previous: Array, out: Array) -> None:
        scenario = self._scenario
        observe(batch, scenario.phase_bits or 0, scenario.switching_cost, previous, out)
        if self._layout.lossy:
            self._layout.write_sizes(out)
            out[:, -1] = scenario.min_amplitude
