"""The team's network: each agent runs the unrolled network on the part of the channel that it sees, and no more.

A surface sees a network with only its own elements, and keeps the phases. An AP sees a network with only itself, and
keeps the gates. All surfaces share one set of weights and all APs another. No agent knows its own number.
"""

from typing import Any

import numpy as np

from ris_cf_env.envs.actions import link_action, phase_action
from ris_cf_env.envs.layout import layout_of
from ris_cf_env.envs.observation import Observed, read_local
from ris_cf_env.support.arrays import Array

from . import unrolled
from .beamforming import Channels, normalise_channels
from .layers import Shapes, Weights

ROUNDS = unrolled.ROUNDS  # the surfaces'
AP_ROUNDS = 2


def _by_kind(surfaces: Weights, aps: Weights) -> dict[str, Any]:
    return {f"{kind}_{name}": each[name] for kind, each in (("ris", surfaces), ("ap", aps)) for name in each}


def expected_shapes(weights: Weights) -> Shapes:
    rounds, width = unrolled.size_of(weights["ris_round_bias"])
    return _by_kind(unrolled.weight_shapes(rounds, width), unrolled.weight_shapes(AP_ROUNDS, width))


def can_start_from(weights: Weights) -> bool:
    return unrolled.size_of(weights["ris_round_bias"])[1] == unrolled.WIDTH


def first_weights(rounds: int, rng: np.random.Generator) -> dict[str, Any]:
    return _by_kind(unrolled.first_weights(rounds, rng), unrolled.first_weights(AP_ROUNDS, rng))


def local_channels(kind: str, seen: Observed) -> Channels:
    return normalise_channels(seen, seen.index if kind == "ap" else None)


def decide_locally(xp: Any, weights: Weights, kind: str, channels: Channels) -> Any:
    """Surfaces' phasors (B, M), or APs' gate logits (B, K). Each row depends on that row of `channels` alone."""
    own = {name.removeprefix(f"{kind}_"): array for name, array in weights.items() if name.startswith(f"{kind}_")}
    decision = unrolled.decide(xp, own, channels)
    return decision.phasors[:, 0] if kind == "ris" else decision.logits[..., 0]


def act(weights: Weights, flat: Array, control: str) -> Array:
    """For the views of agents of one kind."""
    seen = read_local(flat)
    kind = str(layout_of(flat).kind)
    output = decide_locally(np, weights, kind, local_channels(kind, seen))
    if kind == "ris":
        return phase_action(np.angle(output), seen.phase_bits)
    return link_action(output[:, :0], output[:, None] > 0, seen.phase_bits)
