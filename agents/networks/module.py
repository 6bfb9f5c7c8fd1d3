"""The networks as torch modules."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ris_cf_env.envs.observation import Observed, read_observations
from ris_cf_env.support.arrays import Array

from . import phases, unrolled
from .beamforming import Channels, normalise_channels
from .phases import ROUNDS, WIDTH, Inputs


def _read(observations: Any) -> Observed:
    """No gradient flows into an observation, so NumPy decodes it."""
    return read_observations(observations.detach().cpu().numpy() if isinstance(observations, Tensor) else observations)


def inputs_for(observations: Any, device: torch.device) -> Inputs:
    return Inputs(*(torch.as_tensor(array, device=device) for array in phases.prepare(_read(observations))))


class WeightModule(nn.Module):
    def __init__(self, arrays: dict[str, Array]) -> None:
        super().__init__()
        self.weights = nn.ParameterDict()
        for name, array in arrays.items():  # one by one, since checkpoints rely on this order
            self.weights[name] = torch.tensor(array)

    def arrays(self) -> dict[str, Array]:
        return {name: value.detach().cpu().numpy().copy() for name, value in self.weights.items()}

    def load_arrays(self, arrays: dict[str, Array]) -> None:
        self.weights.load_state_dict({name: torch.tensor(value) for name, value in arrays.items()})

    def as_tensors(self, channels: Channels) -> Channels:
        """As tensors, beside the weights."""
        device = next(self.parameters()).device
        return Channels(*(torch.as_tensor(array, device=device) for array in channels))


class PhaseNetwork(WeightModule):
    """Raw observations (B, size) to phasors (B, E)."""

    def __init__(self, rounds: int = ROUNDS, width: int = WIDTH, seed: int = 0) -> None:
        super().__init__(phases.first_weights(rounds, np.random.default_rng(seed), width))

    def forward(self, observations: Any, previous: Tensor | None = None) -> Tensor:
        """`previous` replaces the observed last phasors, so that gradients can run back through them."""
        inputs = inputs_for(observations, self.weights["bias"].device)
        return phases.decide(
            torch, dict(self.weights.items()), inputs if previous is None else inputs._replace(previous=previous)
        )


class UnrolledNetwork(WeightModule):
    """Raw observations (B, size) to the channels that they show, and the decision for it."""

    def forward(self, observations: Any) -> tuple[Channels, unrolled.Decision]:
        channels = self.as_tensors(normalise_channels(_read(observations)))
        return channels, unrolled.decide(torch, dict(self.weights.items()), channels)
