"""The actor of sb3-contrib's recurrent PPO, as stored: one LSTM layer, and then the stock MLP."""

import numpy as np

from ris_cf_env.envs.layout import layout_of
from ris_cf_env.support.arrays import Array

from . import mlp
from .layers import Shapes, Weights


def _head(weights: Weights) -> Weights:
    return {name: array for name, array in weights.items() if not name.startswith("lstm_")}


def expected_shapes(weights: Weights) -> Shapes:
    inputs = len(weights["lstm_input"])
    width = len(weights["weight0"])
    shapes = {"lstm_input": (inputs, 4 * width), "lstm_hidden": (width, 4 * width), "lstm_bias": (4 * width,)}
    return shapes | mlp.expected_shapes(_head(weights))


def _sigmoid(values: Array) -> Array:
    return (1 + np.tanh(values / 2)) / 2


def act(weights: Weights, flat: Array, control: str, memory: dict[str, Array]) -> Array:
    """`memory` carries the LSTM's state from one step of an episode to the next."""
    if flat.shape[1] != len(weights["lstm_input"]):
        raise ValueError(f"observation gives {flat.shape[1]} inputs, and this LSTM takes {len(weights['lstm_input'])}")
    blank = np.zeros((len(flat), len(weights["lstm_hidden"])), np.float32)
    hidden = memory.get("hidden", blank)
    cell = memory.get("cell", blank)
    if len(hidden) != len(flat):
        raise ValueError(f"observation holds {len(flat)} envs, and the episode began with {len(hidden)}: call reset()")
    gates = flat @ weights["lstm_input"] + hidden @ weights["lstm_hidden"] + weights["lstm_bias"]
    write, keep, candidate, read = np.split(gates, 4, axis=1)  # torch's order
    memory["cell"] = _sigmoid(keep) * cell + _sigmoid(write) * np.tanh(candidate)
    memory["hidden"] = _sigmoid(read) * np.tanh(memory["cell"])
    output = mlp.perceptron(_head(weights), memory["hidden"]).clip(-1, 1)
    return mlp.as_action(output, flat, layout_of(flat).elements, control)
