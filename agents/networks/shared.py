"""The shared network: small MLPs on features, with no model of the radio.

One MLP reads an element's alignment for one user, and its outputs are averaged over the users to give the element's
(cos, sin) pair. Another reads a link's strengths and gives its gate. All elements and all links use the same weights.

The first round reads the alignment on the direct channels. Each later round reads it at the phases of the round before.
"""

from typing import Any

import numpy as np

from ris_cf_env.envs.actions import pairs
from ris_cf_env.envs.alignment import alignment
from ris_cf_env.envs.observation import Observed, read_observations
from ris_cf_env.support.arrays import Array

from .layers import Shapes, Weights, random_weights
from .mlp import as_action

ROUNDS = 2
WIDTH = 32
ELEMENT_FEATURES = 7
LINK_FEATURES = 8
_TINY = 1e-20


def weight_shapes(rounds: int, width: int) -> Shapes:
    shapes: Shapes = {"rounds": (rounds,)}  # only its length matters
    for part, inputs, outputs in (("element", ELEMENT_FEATURES, 2), ("link", LINK_FEATURES, 1)):
        shapes |= {f"{part}_hidden": (inputs, width), f"{part}_hidden_bias": (width,)}
        shapes |= {f"{part}_output": (width, outputs), f"{part}_output_bias": (outputs,)}
    return shapes


def expected_shapes(weights: Weights) -> Shapes:
    return weight_shapes(len(weights["rounds"]), len(weights["link_output"]))


def first_weights(rounds: int, rng: np.random.Generator) -> dict[str, Array]:
    """Random, with no hint of the heuristic. The outputs start near zero, as those of Stable-Baselines3 do."""
    return random_weights(weight_shapes(rounds, WIDTH), rng, 1.0, rounds=0, element_output=0.01, link_output=0.01)


def _level(power: Array) -> Array:
    return 0.25 * np.log(power + 1e-6)


def _element_features(seen: Observed, phasors: Array | None) -> Array:
    """(B, E, K, 7): the user's alignment, its mean over the users, the last phasor, and the user's share of all."""
    aligned = alignment(seen, phasors)
    power = (aligned.real**2 + aligned.imag**2).mean(axis=1, keepdims=True)
    mean = power.mean(axis=2, keepdims=True) + _TINY
    aligned /= np.sqrt(mean)
    features = np.empty((*aligned.shape, ELEMENT_FEATURES), np.float32)
    for i, part in enumerate((aligned, aligned.mean(axis=2, keepdims=True), seen.previous[..., None])):
        features[..., 2 * i : 2 * i + 2] = pairs(part[..., None])
    features[..., -1] = _level(power / mean)
    return features


def link_features(seen: Observed) -> Array:
    """(B, N, K, 8): the link's direct and cascaded gain over the user's noise floor, each also against the user's other
    links and against the AP's; the user's weight; and the AP's backhaul.
    """
    size, users, _, width = seen.cascaded.shape
    aps = seen.power.shape[1]
    columns = [(seen.weights / seen.weights.mean(axis=1, keepdims=True) - 1)[:, None]]
    columns.append((users / (users + seen.backhaul / 4))[..., None])
    for channel in (seen.direct, seen.cascaded):
        parts = pairs(channel).reshape(size, users, -1, aps, 2 * width // aps)
        level = _level(np.einsum("bkmna,bkmna->bnk", parts, parts) / seen.floor[:, None])
        columns += [level, level - level.mean(axis=1, keepdims=True), level - level.mean(axis=2, keepdims=True)]
    return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)


def _hidden(xp: Any, weights: Weights, part: str, features: Any) -> Any:
    return xp.tanh(features @ weights[f"{part}_hidden"] + weights[f"{part}_hidden_bias"])


def choose_pairs(xp: Any, weights: Weights, features: Any) -> Any:
    """(B, 2E), in NumPy or torch (`xp`)."""
    output = _hidden(xp, weights, "element", features).mean(2) @ weights["element_output"]
    return (output + weights["element_output_bias"]).reshape(len(features), -1)


def choose_gates(xp: Any, weights: Weights, features: Any) -> Any:
    """(B, N K), in NumPy or torch (`xp`)."""
    output = _hidden(xp, weights, "link", features) @ weights["link_output"] + weights["link_output_bias"]
    return output.reshape(len(features), -1)


def features_by_round(weights: Weights, seen: Observed) -> list[Array]:
    """What the elements' MLP reads in each round. This runs in NumPy, so no gradient passes from round to round."""
    features = [_element_features(seen, None)]
    for _ in range(len(weights["rounds"]) - 1):
        phasors = choose_pairs(np, weights, features[-1]).view(np.complex64)
        features.append(_element_features(seen, phasors / (np.abs(phasors) + _TINY)))
    return features


def action_outputs(torch: Any, module: Any, flat: Array, control: str) -> Any:
    """Every round imitates the label. If only the last did, those that it builds on would drift."""
    seen = read_observations(flat)
    weights = module.tensors()
    rounds = features_by_round(module.arrays(), seen)
    chosen = torch.stack([choose_pairs(torch, weights, module.as_tensors(features)) for features in rounds])
    if control == "phases":
        return chosen
    logits = choose_gates(torch, weights, module.as_tensors(link_features(seen)))
    return torch.cat([chosen, logits.expand(len(rounds), -1, -1)], -1)


def act(weights: Weights, flat: Array, control: str) -> Array:
    seen = read_observations(flat)
    parts = [choose_pairs(np, weights, features_by_round(weights, seen)[-1])]
    if control == "links":
        parts.append(choose_gates(np, weights, link_features(seen)))
    return as_action(np.concatenate(parts, axis=1).clip(-1, 1), flat, seen.cascaded.shape[2], control)
