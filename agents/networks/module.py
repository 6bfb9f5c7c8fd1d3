"""Our networks as torch modules."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ris_cf_env.envs.observation import Observed, read_observations
from ris_cf_env.support.arrays import Array

from . import phases
from .batch import sent_power
from .interface import Decision, Inputs
from .proposal import Differentiable, Proposal


def read_tensor(observations: Any) -> Observed:
    """No gradient flows into an observation, so NumPy decodes it."""
    return read_observations(observations.detach().cpu().numpy() if isinstance(observations, Tensor) else observations)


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


def as_decision(proposal: Proposal, power: Tensor) -> Decision:
    """`power` (B, N) is each AP's limit."""

    def precoder(gates: Tensor) -> Tensor:
        assert proposal.precoder is not None
        by_user = gates.mT
        sent = proposal.precoder(proposal.phasors, by_user).reshape(*by_user.shape, -1)
        # The scorer applies the gates, and charges more for one that is partly open: no AP may pass its limit by that.
        ungated = sent / by_user.clamp(min=1e-6)[..., None]
        excess = sent_power(ungated, gates).amax(1, keepdim=True).clamp(min=1)
        return ungated * (power / excess).sqrt()[:, None, :, None]

    links = None if proposal.logits is None else proposal.logits.mT
    return Decision(proposal.phasors, links, None if proposal.precoder is None else precoder)


class ProposingModule(WeightModule):
    """A differentiable network of ours, with the interface of a user's module."""

    def __init__(self, arrays: dict[str, Array], network: Differentiable) -> None:
        super().__init__(arrays)
        self._network = network

    def forward(self, seen: Inputs) -> Decision:
        inputs = self.as_tensors(self._network.prepare(seen._observed))
        if "previous" in inputs._fields and seen.switching_cost.any():  # so that gradients run back through them
            inputs = inputs._replace(previous=torch.exp(1j * seen.previous_phases))
        return as_decision(self._network.propose(torch, self.tensors(), inputs), seen._power)


class PhaseNetwork(WeightModule):
    """Raw observations (B, size) to phasors (B, E)."""

    def __init__(self, rounds: int = phases.ROUNDS, seed: int = 0) -> None:
        super().__init__(phases.first_weights(rounds, np.random.default_rng(seed)))

    def forward(self, observations: Any) -> Tensor:
        return phases.decide(torch, self.tensors(), self.as_tensors(phases.prepare(read_tensor(observations))))
