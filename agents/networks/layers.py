"""What our networks are built from: named weights, and operations that serve both NumPy and torch (`xp`)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ris_cf_env.support.arrays import Array

Weights = Mapping[str, Any]  # NumPy arrays or torch tensors, by the names that a policy's file stores
Shapes = dict[str, tuple[int, ...]]


def graph_shapes(static: int, dynamic: int, rounds: int, width: int) -> Shapes:
    """Of a graph network over the links, which reads features of each that are `static`, and others."""
    inputs: Shapes = {"static": (static, width), "dynamic": (dynamic, width), "round_bias": (rounds, width)}
    return inputs | dict.fromkeys(("memory", "link", "user", "ap"), (width, width))


def random_weights(shapes: Shapes, rng: np.random.Generator, usual: float, **spreads: float) -> dict[str, Array]:
    """Biases are zero. Any other has its spread, or the `usual` one, over the root of its number of inputs."""
    weights = {}
    for name, shape in shapes.items():
        spread = 0 if name.endswith("bias") else spreads.get(name, usual)
        weights[name] = rng.normal(0, spread / math.sqrt(shape[0]), shape).astype(np.float32)
    return weights


def log_features(xp: Any, *columns: Any) -> Any:
    """Logarithms of the columns, on a new last axis. The first has the full shape, and the others broadcast to it."""
    if xp is not np:
        return xp.log(xp.stack(xp.broadcast_tensors(*columns), -1) + 1e-2)
    values = np.empty((*columns[0].shape, len(columns)), np.float32)
    for place, column in enumerate(columns):
        values[..., place] = column
    values += 1e-2
    return np.log(values, out=values)


def energy(values: Any) -> Any:
    """|values| ** 2. It may round differently from `squares`, and released policies act with this one."""
    return (values * values.conj()).real


def largest(xp: Any, values: Any, axis: int) -> Any:
    return np.maximum.reduce(values, axis, keepdims=True) if xp is np else values.amax(axis, keepdim=True)


def relu(xp: Any, values: Any) -> Any:
    return np.maximum(values, 0) if xp is np else values.relu()


def flat_matmul(values: Any, matrix: Any) -> Any:
    """values @ matrix as one product, where NumPy would make one for each user."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)
