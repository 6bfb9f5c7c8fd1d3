"""Stable-Baselines3's stock MLPs, as stored. PPO's has tanh layers; the off-policy actors have ReLU, then a tanh."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ris_cf_env.envs.actions import is_discrete, phase_action
from ris_cf_env.envs.alignment import alignment_features, feature_space
from ris_cf_env.envs.layout import layout_of
from ris_cf_env.envs.observation import read_local
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.problem import MAX_PHASE_BITS
from ris_cf_env.support.arrays import Array

from .layers import Shapes, Weights

LAYERS = [128, 128]


def input_size(settings: Settings, features: bool) -> int:
    return feature_space(settings.scenario).shape[0] if features else sum(settings.layout.sizes)


def stock_weights(settings: Settings, seed: int, features: bool = False) -> dict[str, Array]:
    """For cloning, with the layers that PPO trains."""
    rng = np.random.default_rng(seed)
    sizes = [input_size(settings, features), *LAYERS, *settings.action_space().shape]
    arrays = {}
    for layer, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
        arrays[f"weight{layer}"] = rng.normal(0, 0.5 / math.sqrt(inputs), (inputs, outputs)).astype(np.float32)
        arrays[f"bias{layer}"] = np.zeros(outputs, np.float32)
    return arrays


def expected_shapes(weights: Weights) -> Shapes:
    sizes = [len(weights["weight0"]), *(len(weights[f"bias{i}"]) for i in range(len(weights) // 2))]
    matrices = {f"weight{i}": (sizes[i], size) for i, size in enumerate(sizes[1:])}
    return matrices | {f"bias{i}": (size,) for i, size in enumerate(sizes[1:])}


def perceptron(weights: Weights, values: Array, activation: Callable[[Array], Array] = np.tanh) -> Array:
    if values.shape[1] != len(weights["weight0"]):
        raise ValueError(f"observation gives {values.shape[1]} inputs, and this MLP takes {len(weights['weight0'])}")
    if not np.isfinite(values).all():
        raise ValueError("observation must be finite")
    return _layers(weights, values, activation)


def action_outputs(torch: Any, module: Any, flat: Array, control: str, features: bool = False) -> Any:
    values = module.as_tensors(alignment_features(flat) if features else flat)
    return _layers(module.tensors(), values, torch.tanh)[None]


def _layers(weights: Weights, values: Any, activation: Callable[[Any], Any]) -> Any:
    for i in range(len(weights) // 2):
        values = (activation(values) if i else values) @ weights[f"weight{i}"] + weights[f"bias{i}"]
    return values


def as_action(output: Array, flat: Array, elements: int, control: str) -> Array:
    """A network's pairs for `elements`, and whatever follows them, as the env that showed `flat` takes them."""
    bits = round(MAX_PHASE_BITS * float(layout_of(flat).named(flat[0])["phase_bits"][0])) or None
    phases = np.arctan2(output[:, 1 : 2 * elements : 2], output[:, : 2 * elements : 2])
    rest = output[:, 2 * elements :]
    if is_discrete(control, bits):
        return np.concatenate([phase_action(phases, bits), rest > 0], axis=1)
    return np.concatenate([phase_action(phases, None), rest], axis=1)


def act(weights: Weights, flat: Array, control: str, features: bool = False, relu: bool = False) -> Array:
    layout = layout_of(flat)
    values = alignment_features(flat) if features else flat
    if layout.kind:
        raise ValueError("observation is an agent's local view, and this MLP is not a team's")
    output = np.tanh(perceptron(weights, values, partial(np.maximum, 0))) if relu else perceptron(weights, values)
    return as_action(output.clip(-1, 1), flat, layout.elements, control)


def act_locally(weights: Weights, flat: Array, control: str) -> Array:
    """One MLP for all the agents, whose views and actions are padded with zeros to the longest."""
    _, users, elements, _ = read_local(flat).cascaded.shape
    padded = np.pad(flat, ((0, 0), (0, max(len(weights["weight0"]) - flat.shape[1], 0))))
    output = perceptron(weights, padded).clip(-1, 1)
    if layout_of(flat).kind == "ris":
        return as_action(output[:, : 2 * elements], flat, elements, control)
    return as_action(output[:, :users], flat, 0, control)
