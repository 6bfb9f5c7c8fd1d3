"""Observations under limited knowledge, read back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.channels.coding import NOISE_UNIT
from ..kernels.channels.reading import read_scalars
from ..model.portable import angles
from ..model.problem import MAX_PHASE_BITS, round_phases
from ..support.arrays import Array
from .layout import as_flat, layout_of
from .limited import LimitedLayout, places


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
