"""Limited knowledge: observations that hold positions or noisy soundings in place of the channel."""

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict

from ..kernels.channels.sounding import observe_limits, observe_soundings
from ..kernels.types import Batch
from ..model.parameters import POSITIONS
from ..model.portable import amplitudes, phasors
from ..model.problem import MAX_PHASE_BITS, round_phases
from ..model.walk import AnyDrop
from ..support.arrays import Array
from .observer import HEADER, Knowledge, Observer, ObserverOptions, bounded_space

Shapes = dict[str, tuple[int, ...]]


class LimitedLayout(NamedTuple):
    """The parts of a flat observation under limited knowledge, in order.

    sizes           1/K, -1/(E+1), 1/N, 1/Nt, 1/(count+1), and the code of `knowledge` over 4
    phase_bits      over 4
    min_amplitude   as it is
    switching_cost, the observer's scale, power, backhaul, noise, weights and the observer's `level_shapes`, each as
                    `kernels.channels.coding.level`
    the observer's `plain_shapes`
    previous        cos and sin of the last phases, if the steps are tied
    """

    users: int
    elements: int
    aps: int
    antennas: int
    remembers: bool
    knowledge: Knowledge
    count: int  # type: ignore[assignment]  # the observer's

    @property
    def kind(self) -> None:
        """It is never an agent's local view."""

    @property
    def observer(self) -> type["LimitedObserver"]:
        return self.knowledge.observer  # type: ignore[return-value]

    @property
    def level_shapes(self) -> Shapes:
        """Of the parts that are stored as levels."""
        return {
            "switching_cost": (1,),
            self.observer.scale_name: (1,),
            "power": (self.aps,),
            "backhaul": (self.aps,),
            "noise": (self.users,),
            "weights": (self.users,),
            **self.observer.level_shapes(self),
        }

    @property
    def shapes(self) -> Shapes:
        return {
            "sizes": (HEADER,),
            "phase_bits": (1,),
            "min_amplitude": (1,),
            **self.level_shapes,
            **self.observer.plain_shapes(self),
            "previous": (self.elements if self.remembers else 0, 2),
        }

    @property
    def sizes(self) -> list[int]:
        return [place.stop - place.start for place in places(self).values()]

    def write_sizes(self, flat: Array) -> None:
        counts = self.users, -(self.elements + 1), self.aps, self.antennas, self.count + 1
        flat[..., :HEADER] = *(1 / count for count in counts), self.knowledge.code / 4

    def part(self, flat: Array, name: str) -> Array:
        """A view into flat observations (..., size)."""
        return places(self)[name].view(flat)

    def named(self, flat: Array) -> dict[str, Array]:
        """As `Layout.named`."""
        return {name: place.view(flat) for name, place in sorted(places(self).items()) if all(place.shape)}

    def shown(self, flat: Array, observation: str) -> Any:
        return flat if observation == "flat" else self.named(flat)

    def space(self, observation: str = "flat") -> Box | Dict:
        high = np.ones(sum(self.sizes), np.float32)
        for name in self.observer.plain_shapes(self):
            self.part(high, name)[:] = self.observer.plain_bound(self)
        return bounded_space(self.shown(high, observation))


class Place(NamedTuple):
    """Where one part lies in a flat observation."""

    start: int
    stop: int
    shape: tuple[int, ...]
    holds_levels: bool

    def view(self, flat: Array) -> Array:
        return flat[..., self.start : self.stop].reshape(flat.shape[:-1] + self.shape)


@functools.lru_cache(64)  # every observation that is read asks
def places(layout: LimitedLayout) -> dict[str, Place]:
    shapes = layout.shapes
    edges = itertools.accumulate(map(math.prod, shapes.values()), initial=0)
    return {
        name: Place(start, stop, shape, name in layout.level_shapes)
        for (name, shape), (start, stop) in zip(shapes.items(), itertools.pairwise(edges), strict=True)
    }


@functools.lru_cache(16)
def pilot_patterns(count: int, elements: int, bits: int | None) -> Array:
    """The phases (P, E) of the pilots: the first rows of a DFT matrix, whose columns are shuffled and turned at random.

    With the direct path as column 0, up to E + 1 patterns are orthogonal. The scrambling spreads a few of them over all
    directions.
    """
    order, offsets = np.random.default_rng(0).random((2, elements))
    turns = offsets + np.outer(np.arange(count), 1 + order.argsort()) % (elements + 1) / (elements + 1)
    patterns = round_phases(2 * np.pi * (turns % 1), bits)
    patterns.flags.writeable = False
    return patterns


class LimitedObserver(Observer):
    """Writes what every limited observation holds. A subclass adds its own parts, and reads them back."""

    scale_name: ClassVar[str]  # of the one number that its parts are relative to

    def __init__(self, options: ObserverOptions, size: int) -> None:
        super().__init__(options, size)
        layout = self._layout
        self._places = places(layout)
        self._scale = self.scale(options)
        self._steady = np.zeros((size, sum(layout.sizes)), np.float32)  # what holds for a whole episode
        layout.write_sizes(self._steady)
        layout.part(self._steady, "phase_bits")[:] = (self._scenario.phase_bits or 0) / MAX_PHASE_BITS
        layout.part(self._steady, "min_amplitude")[:] = self._scenario.min_amplitude

    @classmethod
    def layout(cls, options: ObserverOptions) -> LimitedLayout:
        return LimitedLayout(*options.scenario.shape, options.remembers, options.knowledge, cls.count(options))

    @staticmethod
    def count(options: ObserverOptions) -> int:
        """A size that its parts depend on, which the header keeps."""
        return 1

    @staticmethod
    @abstractmethod
    def scale(options: ObserverOptions) -> float: ...

    @staticmethod
    def level_shapes(layout: LimitedLayout) -> Shapes:
        """Of its parts that are stored as levels."""
        return {}

    @staticmethod
    @abstractmethod
    def plain_shapes(layout: LimitedLayout) -> Shapes:
        """Of its other parts."""

    @staticmethod
    def plain_bound(layout: LimitedLayout) -> float:
        """No number in those is larger."""
        return 1.0

    @classmethod
    @abstractmethod
    def read(cls, layout: LimitedLayout, parts: dict[str, Array], known: dict[str, Any]) -> dict[str, Any]:
        """Its fields of `Measurements`, from the observation's `parts`, with levels decoded, and the `known` fields."""

    def observe(self, batch: Batch, previous: Array, out: Array) -> None:
        out[:] = self._steady
        observe_limits(batch, self._scenario.switching_cost, self._scale, self._places["switching_cost"].start, out)
        if self._layout.remembers:
            self._last_phasors = phasors(previous)
            out[:, self._places["previous"].start :] = self._last_phasors.view(float)


class PositionsObserver(LimitedObserver):
    """Shows where everything stands, over the `extent`."""

    scale_name = "extent"

    @staticmethod
    def count(options: ObserverOptions) -> int:
        return options.scenario.num_ris

    @staticmethod
    def scale(options: ObserverOptions) -> float:
        """A bound in metres on every coordinate of every drop."""
        scenario = options.scenario
        bounds = [1.0, scenario.ap_height_m, scenario.ris_height_m, scenario.user_height_m]
        for name in POSITIONS:
            for point in getattr(scenario, name) or ():
                bounds.extend(map(abs, point))
        if not scenario.user_positions_m:
            bounds.append(scenario.cell_radius_m)
        draws_surfaces = scenario.num_ris and not scenario.ris_positions_m
        if draws_surfaces or not scenario.ap_positions_m:
            bounds.append(scenario.area_radius_m)
        return max(bounds)

    @staticmethod
    def plain_shapes(layout: LimitedLayout) -> Shapes:
        return {
            "ap_positions": (layout.aps, 3),
            "ris_positions": (layout.count, 3),
            "user_positions": (layout.users, 3),
        }

    @classmethod
    def read(cls, layout: LimitedLayout, parts: dict[str, Array], known: dict[str, Any]) -> dict[str, Any]:
        return {f"{name}_m": parts[name] * parts["extent"][..., None] for name in cls.plain_shapes(layout)}

    def start(self, drops: Sequence[AnyDrop]) -> None:
        points = np.array([np.concatenate([drop.aps, drop.surfaces, drop.users]).ravel() for drop in drops])
        columns = slice(self._places["ap_positions"].start, self._places["user_positions"].stop)
        self._steady[:, columns] = points / self._scale


class SoundingObserver(LimitedObserver):
    """Shows `count` soundings of each user. A subclass says at which phases.

    pilot_energy   pilot_length times the pilots' watts
    sounding_gain  the mean square of each user's soundings, times the largest power over the user's noise
    soundings      over each user's root mean square
    """

    scale_name = "pilot_energy"

    def __init__(self, options: ObserverOptions, size: int) -> None:
        super().__init__(options, size)
        layout = self._layout
        self._normals = np.zeros((size, layout.count, layout.users, layout.aps * layout.antennas), complex)
        self._rngs: list[np.random.Generator] = []

    @staticmethod
    def scale(options: ObserverOptions) -> float:
        return options.pilot_energy

    @staticmethod
    def level_shapes(layout: LimitedLayout) -> Shapes:
        return {"sounding_gain": (layout.users,)}

    @staticmethod
    def plain_shapes(layout: LimitedLayout) -> Shapes:
        return {"soundings": (layout.users, layout.count, layout.aps, layout.antennas, 2)}

    @staticmethod
    def plain_bound(layout: LimitedLayout) -> float:
        return math.sqrt(layout.count * layout.aps * layout.antennas)

    @abstractmethod
    def _reflections(self, previous: Array) -> Array:
        """The elements' coefficients (B, P, E) during the soundings."""

    @staticmethod
    @abstractmethod
    def _read_phases(layout: LimitedLayout, known: dict[str, Any]) -> Array:
        """Their phases (..., P, E)."""

    @classmethod
    def read(cls, layout: LimitedLayout, parts: dict[str, Array], known: dict[str, Any]) -> dict[str, Any]:
        noise = known["noise"]
        amplitude = np.sqrt(parts["sounding_gain"] * noise / known["power"].max(axis=-1, keepdims=True))
        shape = (*noise.shape[:-1], layout.count, layout.elements)
        return {
            "soundings": parts["soundings"].view(complex)[..., 0] * amplitude[..., None, None, None],
            "sounding_noise": noise / parts["pilot_energy"],
            "sounding_phases": np.broadcast_to(cls._read_phases(layout, known), shape),
        }

    def start(self, drops: Sequence[AnyDrop]) -> None:
        self._rngs = [drop.rng.spawn(1)[0] for drop in drops]  # spawning takes nothing from the channels' generator

    def draw(self) -> None:
        normals = self._normals.view(float)
        for b, rng in enumerate(self._rngs):
            rng.standard_normal(out=normals[b])

    def observe(self, batch: Batch, previous: Array, out: Array) -> None:
        super().observe(batch, previous, out)
        start = self._places["sounding_gain"].start
        observe_soundings(batch, self._reflections(previous), self._normals, self._scale, start, out)


class PilotsObserver(SoundingObserver):
    """Sounds at `pilot_patterns`."""

    def __init__(self, options: ObserverOptions, size: int) -> None:
        super().__init__(options, size)
        patterns = pilot_patterns(options.num_pilots, self._layout.elements, self._scenario.phase_bits)
        reflections = amplitudes(patterns, self._scenario.min_amplitude) * phasors(patterns)
        self._pilots = reflections[None].repeat(size, axis=0)

    @staticmethod
    def count(options: ObserverOptions) -> int:
        return options.num_pilots

    def _reflections(self, previous: Array) -> Array:
        return self._pilots

    @staticmethod
    def _read_phases(layout: LimitedLayout, known: dict[str, Any]) -> Array:
        return pilot_patterns(layout.count, layout.elements, known["phase_bits"])


class FeedbackObserver(SoundingObserver):
    """Sounds once, at the last action's phases."""

    def _reflections(self, previous: Array) -> Array:
        reflections = self._last_phasors
        if self._scenario.min_amplitude < 1:
            reflections = amplitudes(previous, self._scenario.min_amplitude) * reflections
        return reflections[:, None]

    @staticmethod
    def _read_phases(layout: LimitedLayout, known: dict[str, Any]) -> Array:
        return known["previous_phases"][..., None, :]
