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
from .proposal import Differentiable, Proposal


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

    def tensors(self) -> dict[str, Tensor]:
        return dict(self.weights.items())

    def as_tensors(self, inputs: Any) -> Any:
        """An array as a tensor beside the weights, or a NamedTuple of arrays as one of tensors."""
        if isinstance(inputs, tuple):
            return type(inputs)(*map(self.as_tensors, inputs))
        return torch.as_tensor(inputs, device=next(self.parameters()).device)

    def propose(self, network: Differentiable, observations: Any, previous: Tensor | None = None) -> Proposal:
        """`previous` replaces the observed last phasors, so that gradients can run back through them."""
        inputs = self.as_tensors(network.prepare(_read(observations)))
        if previous is not None:
            inputs = inputs._replace(previous=previous)
        return network.propose(torch, self.tensors(), inputs)


class PhaseNetwork(WeightModule):
    """Raw observations (B, size) to phasors (B, E)."""

    def __init__(self, rounds: int = ROUNDS, width: int = WIDTH, seed: int = 0) -> None:
        super().__init__(phases.first_weights(rounds, np.random.default_rng(seed), width))

    def forward(self, observations: Any) -> Tensor:
        return phases.decide(torch, self.tensors(), self.as_tensors(phases.prepare(_read(observations))))


class UnrolledNetwork(WeightModule):
    """Raw observations (B, size) to the channels that they show, and the decision for it."""

    def forward(self, observations: Any) -> tuple[Channels, unrolled.Decision]:
        channels = self.as_tensors(normalise_channels(_read(observations)))
        return channels, unrolled.decide(torch, self.tensors(), channels)
