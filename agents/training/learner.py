"""What the training loop needs from an algorithm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch

from oracle import Dataset
from oracle.running.episodes import Recipe
from ris_cf_env.support.arrays import Array

from ..networks.module import PhaseNetwork
from ..networks.policy import Policy

EPISODES_PER_STAGE = 2**24  # of the training stream: stage i draws from index i * this onwards


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    network: str
    seed: int
    stage_steps: int  # channels per stage
    stages: int
    device: torch.device
    threads: int
    dataset: Dataset | None
    start: Policy | None

    def first_network(self) -> PhaseNetwork:
        """The same for every algorithm with one seed, so that they share an untrained score."""
        if self.start is None:
            return PhaseNetwork(seed=self.seed)
        network = PhaseNetwork(*self.start.weights["round_bias"].shape)
        network.load_arrays(self.start.weights)
        return network

    def cooling(self, stage: int) -> float:
        """The learning rate's factor: one for the first half, then down towards zero."""
        return min(1.0, 2 * (1 - stage / self.stages))


class Learner(ABC):
    module: torch.nn.Module  # with `optimisers`, all that a checkpoint holds
    optimisers: list[torch.optim.Optimizer]

    @abstractmethod
    def learn(self, stage: int) -> dict[str, float]:
        """Run one stage, whose data depend on the seed and `stage` alone. Returns numbers to log."""

    @abstractmethod
    def weights(self) -> dict[str, Array]:
        """Those of the `Policy` so far."""

    def close(self) -> None:  # noqa: B027
        """Release any threads."""
