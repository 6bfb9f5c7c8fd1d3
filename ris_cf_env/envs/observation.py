"""Observations read back: as the Problem that they show or, under limited knowledge, as Measurements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.channels.coding import NOISE_UNIT
from ..kernels.channels.reading import read_channel, read_scalars
from ..model.portable import angles
from ..model.problem import MAX_PHASE_BITS, Batch, Problem, from_batch, round_phases
from ..support.arrays import Array
from ..support.checks import numbers
from .full import AP_SCALARS, PHASE_BITS, SWITCHING_COST, USER_SCALARS, Layout
from .layout import as_flat, layout_of
from .limited import LimitedLayout, places
from .observer import HEADER


class Observed(NamedTuple):
    """Observations decoded, in units where each user's noise and the largest AP power are 1.

    In local views, the E and D of the channels and of `previous` cover only what the agent sees.
    """

    direct: Array  # (B, K, D) complex64: conjugated, so a row
    cascaded: Array  # (B, K, E, D) complex64
    direct_radius: Array  # (B, K)
    cascaded_radius: Array  # (B, K)
    power: Array  # (B, N) watts
    noise: Array  # (B, K) watts
    backhaul: Array  # (B, N)
    weights: Array  # (B, K)
    previous: Array  # (B, E) complex64: the last phasors; zero without a switching cost
    switching_cost: Array  # (B,)
    phase_bits: int | None
    min_amplitude: Array  # (B,)
    index: Array | None = None  # type: ignore[assignment]  # (B,) in local views: which surface, or which AP
    elements: int | None = None  # in local views: those of the whole network

    @property
    def radius(self) -> Array:
        """(B, K): of the error on a row, with every element at full amplitude."""
        return self.direct_radius + math.sqrt(self.elements or self.cascaded.shape[2]) * self.cascaded_radius

    @property
    def floor(self) -> Array:
        """(B, K): noise plus the channel error's leakage at full power, which no precoder removes."""
        return 1 + self.radius**2 * (self.power.sum(-1) / self.power.max(-1))[:, None]


def _decode(flat: Array, layout: Layout) -> Observed:
    flat = flat if flat.flags.writeable else flat.copy()  # numba would compile again for a read-only array
    size = len(flat)
    header, aps, users, direct, cascaded, last, _ = layout.ends
    _, elements, seen_aps, antennas, _ = layout.shapes["cascaded"]
    scalars = np.empty((size, users))
    width = seen_aps * antennas
    if not read_scalars(flat, scalars):
        raise _not_finite(flat)
    ap = {name: scalars[:, header + i : aps : len(AP_SCALARS)] for i, name in enumerate(AP_SCALARS)}
    user = {name: scalars[:, aps + i :: len(USER_SCALARS)] for i, name in enumerate(USER_SCALARS)}

    def channel(start: int, length: int, gains: Array) -> Array:
        parts = np.empty((size, layout.users, 2 * length), np.float32)
        read_channel(flat, start, gains.copy(), parts)
        return parts.view(np.complex64)

    previous = flat[:, cascaded:last].view(np.complex64)
    return Observed(
        channel(users, width, user["direct_gain"]).conj(),
        channel(direct, elements * width, user["cascaded_gain"]).reshape(size, layout.users, elements, width),
        np.sqrt(user["direct_radius"]),
        np.sqrt(user["cascaded_radius"]),
        ap["power"],
        user["noise"] * NOISE_UNIT,
        ap["backhaul"],
        user["weights"],
        previous if previous.size else np.zeros((size, elements), np.complex64),
        scalars[:, SWITCHING_COST],
        round(MAX_PHASE_BITS * float(flat[0, PHASE_BITS])) or None,
        flat[:, last].astype(float) if layout.lossy else np.ones(size),
    )


def _not_finite(flat: Array) -> ValueError:
    return ValueError(f"observation must be a finite vector, or a batch of them, got shape {flat.shape}")


def _checked(flat: Array) -> Layout:
    if flat.ndim != 2 or not flat.size or not math.isfinite(sum(flat[0, :HEADER].tolist())):
        raise _not_finite(flat)
    layout = layout_of(flat)
    if isinstance(layout, LimitedLayout):
        name = layout.knowledge.name
        raise ValueError(
            f'observation has knowledge "{name}", so it holds no channel: use measurements_from_observation'
        )
    return layout


def read_observations(observations: ArrayLike | Mapping[str, Any]) -> Observed:
    """Decode one observation, flat or dict, or a batch (B, ...) of one shape."""
    flat = np.atleast_2d(as_flat(observations))
    layout = _checked(flat)
    if layout.kind:
        raise ValueError("observation is an agent's local view, which holds only part of the channel: use read_local")
    return _decode(flat, layout)


class History(NamedTuple):
    """The channels of T observations, as in `Observed`."""

    direct: Array  # (T, K, D)
    unit_cascaded: list[Array]  # each (K, E, D), and a view of its observation
    cascaded_scale: Array  # (T, K): the factor from that to the channel


def read_history(observations: Sequence[Array]) -> History:
    """Of an env's own flat observations. It is quick, since it copies no cascaded channel."""
    layout = _checked(observations[0][None])
    _, aps, users, direct, cascaded, _, _ = layout.ends
    short = layout._replace(elements=0, remembers=False, lossy=False)
    heads = np.array([flat[:direct] for flat in observations])
    rows = _decode(heads, short).direct
    scalars = np.empty((len(heads), users))
    read_scalars(heads, scalars)
    gains = scalars[:, aps + USER_SCALARS.index("cascaded_gain") :: len(USER_SCALARS)]
    shape = layout.users, layout.elements, rows.shape[2]
    views = [flat[direct:cascaded].view(np.complex64).reshape(shape) for flat in observations]
    return History(rows, views, np.sqrt(gains).astype(np.float32))


def read_local(observations: ArrayLike | Mapping[str, Any]) -> Observed:
    """Decode the local views, flat or dict, of surfaces or of APs. Any leading axes are merged into one."""
    flat = as_flat(observations)
    flat = flat.reshape(math.prod(flat.shape[:-1]), flat.shape[-1])
    layout = _checked(flat)
    agents = flat[:, HEADER + 1 : layout.sizes[0]]
    if not layout.kind or (agents[:, : layout.surfaces].any(axis=1) != (layout.kind == "ris")).any():
        raise ValueError("observation must hold local views of one kind: all of surfaces, or all of APs")
    index = agents.argmax(axis=1) - (layout.surfaces if layout.kind == "ap" else 0)
    return _decode(flat, layout)._replace(index=index, elements=layout.elements)


def shown_batch(seen: Observed) -> Batch:
    """In physical units and double precision."""
    unit = np.sqrt(seen.noise / seen.power.max(axis=1, keepdims=True))
    direct = (seen.direct.conj().view(np.float32) * unit[..., None]).view(complex)
    cascaded = (seen.cascaded.view(np.float32) * unit[..., None, None]).view(complex)
    radii = seen.direct_radius * unit, seen.cascaded_radius * unit
    limits = seen.power, seen.noise, seen.backhaul, seen.weights, seen.min_amplitude
    return Batch(direct, cascaded, *radii, *map(np.ascontiguousarray, limits))


def problem_from_observation(observation: ArrayLike | Mapping[str, Any], space: Any = None) -> Problem:
    """The Problem that an observation, flat or dict, shows, to float32 precision.

    It needs nothing from the env. Only a dict that `FlattenObservation` has flattened needs its Dict as `space`.
    """
    if isinstance(observation, Mapping):
        flat = numbers("observation", as_flat(observation, space))
    else:
        flat = as_flat(numbers("observation", observation), space)
    if flat.ndim != 1:
        raise ValueError(f"observation must be one vector, got shape {flat.shape}")
    seen = read_observations(flat)
    return from_batch(shown_batch(seen), 0, seen.phase_bits)


@dataclass(frozen=True, eq=False)
class Measurements:
    """An observation under limited knowledge, in physical units. Each array starts with the observation's batch axes.

    A field that this `knowledge` does not show is None. `soundings[k, p]` is user k's effective row, as `Problem`
    defines it, at the phases `sounding_phases[p]`, plus complex Gaussian noise of variance `sounding_noise[k]`.
    """

    knowledge: str
    shape: tuple[int, int, int, int]  # (K, E, N, Nt) of the hidden Problem
    power: Array  # (N,) watts
    noise: Array  # (K,) watts
    backhaul: Array  # (N,) bit/s/Hz
    weights: Array  # (K,)
    phase_bits: int | None
    min_amplitude: Array  # ()
    switching_cost: Array  # ()
    previous_phases: Array | None = None  # (E,) with feedback or a switching cost
    soundings: Array | None = None  # (K, P, N, Nt) complex
    sounding_phases: Array | None = None  # (P, E)
    sounding_noise: Array | None = None  # (K,)
    ap_positions_m: Array | None = None  # (N, 3)
    ris_positions_m: Array | None = None  # (L, 3)
    user_positions_m: Array | None = None  # (K, 3)


def _decoded_parts(flat: Array, layout: LimitedLayout) -> dict[str, Array]:
    """In double precision, with the levels turned back into values."""
    by_name = places(layout)
    rows = flat.reshape(-1, flat.shape[-1])
    values = np.empty((len(rows), max(place.stop for place in by_name.values() if place.holds_levels)))
    if not read_scalars(rows, values):
        raise ValueError("observation must not hold NaN or infinity")
    values = values.reshape(*flat.shape[:-1], -1)
    return {
        name: place.view(values) if place.holds_levels else place.view(flat).astype(float)
        for name, place in by_name.items()
    }


def measurements_from_observation(observation: ArrayLike | Mapping[str, Any], space: Any = None) -> Measurements:
    """What an observation under limited knowledge shows, to float32 precision.

    It may be flat or a dict, and one observation or a batch with any leading axes.
    `space` is as in `problem_from_observation`.
    """
    flat = np.require(as_flat(observation, space), requirements="W")  # numba would compile again for a read-only array
    layout = layout_of(flat)
    if not isinstance(layout, LimitedLayout):
        raise ValueError('observation has knowledge "channel": use problem_from_observation')
    parts = _decoded_parts(flat, layout)
    bits = round(MAX_PHASE_BITS * parts["phase_bits"].flat[0]) or None
    known: dict[str, Any] = {
        "power": parts["power"],
        "noise": parts["noise"] * NOISE_UNIT,
        "backhaul": parts["backhaul"],
        "weights": parts["weights"],
        "phase_bits": bits,
        "min_amplitude": parts["min_amplitude"][..., 0],
        "switching_cost": parts["switching_cost"][..., 0],
    }
    if layout.remembers:
        known["previous_phases"] = round_phases(angles(parts["previous"].view(complex)[..., 0]), bits)
    return Measurements(layout.knowledge.name, layout[:4], **known, **layout.observer.read(layout, parts, known))
