"""The action: phases as (cos, sin) pairs or as levels; then, in joint control, a precoder; then a gate per link."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from numpy.typing import ArrayLike

from ..kernels.channels.coding import read_phases
from ..model.portable import phasors
from ..model.problem import phase_levels, round_phases
from ..support.arrays import Array
from ..support.checks import numbers

CONTROLS = ("phases", "links", "joint")


def pairs(values: Array) -> Array:
    """Complex values (..., n) as float32 (..., 2n)."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def is_discrete(control: str, bits: int | None) -> bool:
    """Whether the action gives levels. A precoder has none, so joint control keeps its pairs and rounds them."""
    return bits is not None and control != "joint"


def phase_action(phases: Array, bits: int | None) -> Array:
    """The action of phase control for phases (..., E)."""
    return pairs(phasors(np.asarray(phases, float))) if bits is None else phase_levels(phases, bits)


def _gates(links: ArrayLike, bits: int | None) -> Array:
    links = np.asarray(links, bool).reshape(*np.shape(links)[:-2], -1)
    return np.where(links, np.float32(1), np.float32(-1)) if bits is None else links.astype(np.int64)


def link_action(phases: Array, links: ArrayLike, bits: int | None) -> Array:
    """The action of link control for phases (..., E) and links (..., N, K)."""
    return np.concatenate([phase_action(phases, bits), _gates(links, bits)], axis=-1)


def joint_action(phases: Array, precoder: Array, power: Array) -> Array:
    parts = np.ascontiguousarray(precoder, complex).view(float) / np.sqrt(power)[:, None]
    parts /= np.sqrt(np.maximum((parts * parts).sum(axis=(0, 2)), 1))[:, None]  # as the env would, but before clipping
    gates = _gates(precoder.any(axis=2).T, None)
    return np.concatenate([phase_action(phases, None), parts.astype(np.float32).ravel(), gates]).clip(-1, 1)


def action_space(shape: tuple[int, int, int, int], control: str, bits: int | None) -> Box | MultiDiscrete:
    users, elements, aps, antennas = shape
    extra = users * aps * {"phases": 0, "links": 1, "joint": 2 * antennas + 1}[control]
    if bits and is_discrete(control, bits):
        return MultiDiscrete(np.repeat([2**bits, 2], [elements, extra]))
    return Box(-1, 1, (2 * elements + extra,), np.float32)


def checked_actions(actions: Any, space: Box | MultiDiscrete) -> Array:
    if isinstance(actions, dict):
        raise ValueError(
            "action is a dict, and this env takes one array: a team plays parallel_env(...) or AsTeam(env)"
        )
    actions = numbers("action", actions, infinite=True)
    if actions.shape != space.shape:
        raise ValueError(f"action must have shape {space.shape}, got {actions.shape}")
    if isinstance(space, MultiDiscrete) and (actions != np.rint(actions)).any():
        raise ValueError("action must hold whole numbers: with phase_bits it gives each element's level")
    return actions


def decode_phases(actions: Array, elements: int, control: str, bits: int | None) -> Array:
    """Phases (B, E) from checked actions, clipped to their space."""
    if bits and is_discrete(control, bits):
        return actions[:, :elements].clip(0, 2**bits - 1) * (2 * np.pi / 2**bits)
    return round_phases(read_phases(actions, elements), bits)


def decode_links(actions: Array, aps: int, users: int) -> Array:
    """The open gates (B, N, K) of checked actions."""
    return (actions[:, -aps * users :] > 0).reshape(-1, aps, users)
