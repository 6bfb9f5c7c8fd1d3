"""The action: phases as (cos, sin) pairs or as levels, and in joint control a precoder and a gate per link."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete

from ..kernels.coding import read_phases
from ..model.problem import phase_levels, round_phases
from ..support.arrays import Array
from ..support.checks import numbers

CONTROLS = ("phases", "joint")


def pairs(values: Array) -> Array:
    """Complex values (..., n) as float32 (..., 2n)."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def phase_action(phases: Array, bits: int | None) -> Array:
    """The action of phase control for phases (..., E)."""
    return pairs(np.exp(1j * phases)) if bits is None else phase_levels(phases, bits)


def joint_action(phases: Array, precoder: Array, power: Array) -> Array:
    scaled = precoder / np.sqrt(power)[:, None]
    if (np.abs(scaled) ** 2).sum(axis=(0, 2)).max() > 1:
        scaled /= np.maximum(np.linalg.norm(scaled, axis=(0, 2)), 1)[:, None]  # as the env would, but before clipping
    gates = np.where(precoder.any(axis=2).T, 1, -1).astype(np.float32)
    return np.concatenate([phase_action(phases, None), pairs(scaled.ravel()), gates.ravel()]).clip(-1, 1)


def action_space(shape: tuple[int, int, int, int], control: str, bits: int | None) -> Box | MultiDiscrete:
    users, elements, aps, antennas = shape
    if control == "phases" and bits is not None:
        return MultiDiscrete(np.full(elements, 2**bits))
    extra = users * aps * (2 * antennas + 1) if control == "joint" else 0
    return Box(-1, 1, (2 * elements + extra,), np.float32)


def checked_actions(actions: Any, space: Box | MultiDiscrete) -> Array:
    actions = numbers("action", actions, infinite=True)
    if actions.shape != space.shape:
        raise ValueError(f"action must have shape {space.shape}, got {actions.shape}")
    if isinstance(space, MultiDiscrete) and (actions != np.rint(actions)).any():
        raise ValueError("action must hold whole numbers: with phase_bits it gives each element's level")
    return actions


def decode_phases(actions: Array, elements: int, control: str, bits: int | None) -> Array:
    """Phases (B, E) from checked actions, clipped to their space."""
    if control == "phases" and bits is not None:
        return actions.clip(0, 2**bits - 1) * (2 * np.pi / 2**bits)
    return round_phases(read_phases(actions, elements), bits)
