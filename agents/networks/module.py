"""The network as a torch module."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ris_cf_env.envs.observation import read_observations
from ris_cf_env.support.arrays import Array

from .phases import Inputs, decide, prepare, weight_shapes

ROUNDS, WIDTH = 4, 32


def inputs_for(observations: Any, device: torch.device) -> Inputs:
    """No gradient flows into an observation, so NumPy decodes it."""
    flat = observations.detach().cpu().numpy() if isinstance(observations, Tensor) else observations
    return Inputs(*(torch.as_tensor(array, device=device) for array in prepare(read_observations(flat))))


class PhaseNetwork(nn.Module):
    """Raw observations (B, size) to phasors (B, E). Its start is random, and holds no hint of the heuristic."""

    def __init__(self, rounds: int = ROUNDS, width: int = WIDTH, seed: int = 0) -> None:
        super().__init__()
        rng = np.random.default_rng(seed)
        self.weights = nn.ParameterDict()
        for name, shape in weight_shapes(rounds, width).items():
            # Small knobs start every gate half open; large random ones trap some seeds in a poor optimum.
            spread = 0.0 if name.endswith("bias") else (0.1 if name == "knobs" else 0.6) / math.sqrt(shape[0])
            self.weights[name] = torch.tensor(rng.normal(0, spread, shape), dtype=torch.float32)

    def forward(self, observations: Any, previous: Tensor | None = None) -> Tensor:
        """`previous` replaces the observed last phasors, so that gradients can run back through them."""
        inputs = inputs_for(observations, self.weights["bias"].device)
        return decide(
            torch, dict(self.weights.items()), inputs if previous is None else inputs._replace(previous=previous)
        )

    def arrays(self) -> dict[str, Array]:
        return {name: value.detach().cpu().numpy().copy() for name, value in self.weights.items()}

    def load_arrays(self, arrays: dict[str, Array]) -> None:
        self.weights.load_state_dict({name: torch.tensor(value) for name, value in arrays.items()})
