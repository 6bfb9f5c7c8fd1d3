"""Learning by gradient descent on a loss: cloning the oracle, and direct ascent on the rate."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ris_cf_env import episode_seed
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.precoder import Stage, polished_precoders
from ris_cf_env.support.arrays import Array

from ..networks.batch import SMOOTHING, ProblemBatch, as_tensors
from ..networks.module import WeightModule
from ..networks.proposal import Proposal
from ..networks.stream import fresh_blocks, observed
from .learner import Learner, RunSpec
from .schedule import TrainingStage

_BATCH = 64
_LEAST_BATCH = 8  # of whole episodes
_LEARNING_RATE = 8e-3
_SEQUENTIAL_RATE = 3e-3
_POLISH = Stage(evaluations=60, smoothing=SMOOTHING)  # away from the precoder's optimum the gradient is off
_LINKS_WORTH = 4.0  # in cloning, against the phases
_MEMORY = 0.85  # of the gradient, per step back through an episode: undamped it explodes


class Descent(Learner):
    betas = (0.9, 0.999)  # Adam's
    clip = 0.5  # the longest gradient
    _steps = 0  # the channels of the last stage, in whole batches

    def __init__(self, run: RunSpec) -> None:
        self.run = run
        self.network = WeightModule(self.first_arrays()).to(run.device)
        self.module = self.network
        self.optimisers = [torch.optim.Adam(self.network.parameters(), betas=self.betas)]

    def first_arrays(self) -> dict[str, Array]:
        return self.run.first_arrays()

    def propose(self, observations: Array, previous: Tensor | None = None) -> Proposal:
        assert self.run.spec.differentiable is not None
        return self.network.propose(self.run.spec.differentiable, observations, previous)

    def problems(self, simulator: Simulator) -> ProblemBatch:
        return as_tensors(simulator.batch).to(self.run.device, self.run.dtype)

    def labels(self, array: Array) -> Tensor:
        return torch.as_tensor(array, dtype=self.run.dtype, device=self.run.device)

    @abstractmethod
    def losses(self, stage: TrainingStage) -> Iterator[Tensor]: ...

    def rate(self) -> float:
        return _SEQUENTIAL_RATE if self.run.recipe.settings.scenario.switching_cost else _LEARNING_RATE

    def blocks(
        self, stage: TrainingStage, rng: np.random.Generator, size: int, horizon: int = 1
    ) -> Iterator[Simulator]:
        """A simulator at fresh channels for each update. One that plays a `horizon` of steps gets a new episode."""
        settings = self.run.recipe.settings
        stream = fresh_blocks(settings, rng, size) if horizon == 1 else fresh_blocks(settings, rng, size, blocks=1)
        return self._enough(stream, stage, horizon * size)

    def samples(self, stage: TrainingStage, size: int, names: tuple[str, ...]) -> Iterator[dict[str, Array]]:
        """The stage's batches from the dataset."""
        dataset = self.run.dataset
        assert dataset is not None
        seeds = (episode_seed("training", self.run.seed, stage.first_episode + i) for i in itertools.count())
        batches = (batch for seed in seeds for batch in dataset.batches(size, seed=seed, names=names))
        return self._enough(batches, stage, size)

    def _enough(self, batches: Iterator[Any], stage: TrainingStage, size: int) -> Iterator[Any]:
        count = math.ceil(stage.steps / size)
        self._steps = count * size
        return itertools.islice(batches, count)

    def learn(self, stage: TrainingStage) -> dict[str, float]:
        (optimiser,) = self.optimisers
        values = []
        optimiser.param_groups[0]["lr"] = self.rate() * stage.rate_factor
        for loss in self.losses(stage):
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), self.clip, error_if_nonfinite=True)
            optimiser.step()
            values.append(loss.item())
        return {"train/loss": float(np.mean(values)), "steps": self._steps or stage.steps}

    def weights(self) -> dict[str, Array]:
        return self.network.arrays()


def log_distance(distances: Tensor) -> Tensor:
    """The mean log of each sample's distance from its label.

    The oracle has several equally good answers. A squared error is least midway between them, where the rate is poor;
    the logarithm is least next to one of them.
    """
    return torch.log(distances + 0.02).mean()


def cloning_loss(phasors: Tensor, phases: Tensor) -> Tensor:
    return log_distance(1 - (phasors * torch.exp(-1j * phases)).real.mean(-1))


def links_loss(logits: Tensor, links: Array) -> Tensor:
    """To be added to the phases' loss. Both arguments are (B, N, K)."""
    return _LINKS_WORTH * torch.nn.functional.binary_cross_entropy_with_logits(logits, logits.new_tensor(links))


class Cloning(Descent):
    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        for batch in self.samples(stage, _BATCH, ("observations", "phases")):
            yield cloning_loss(self.propose(batch["observations"]).phasors, self.labels(batch["phases"]))


class DirectAscent(Descent):
    """Climbs the rate at the env's own precoder, held fixed: at an optimum its own change adds nothing to the gradient.

    With a switching cost the gradient runs back through a whole episode, so the policy learns to plan ahead.
    """

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        run = self.run
        horizon = run.recipe.steps if run.recipe.settings.scenario.switching_cost else 1
        for simulator in self.blocks(stage, run.generator(stage), max(_BATCH // horizon, _LEAST_BATCH), horizon):
            yield -self._mean_reward(simulator, horizon)

    def _mean_reward(self, simulator: Simulator, horizon: int) -> Tensor:
        cost = simulator.scenario.switching_cost
        previous = torch.ones(simulator.previous.shape, dtype=torch.complex64, device=self.run.device)
        rewards = []
        for step in range(horizon):
            if step:
                simulator.advance()
            phasors = self.propose(observed(simulator), previous if cost else None).phasors
            phasors = phasors / (phasors.abs() + 1e-6)
            rate = self._value(simulator, phasors.angle()).mean()
            charge = cost * (1 - (phasors * previous.conj()).real).mean() / 2
            rewards.append(rate - charge)
            previous = _MEMORY * phasors + (1 - _MEMORY) * phasors.detach()
        return torch.stack(rewards).mean()

    def _value(self, simulator: Simulator, phases: Tensor) -> Tensor:
        batch = self.problems(simulator)
        polished = polished_precoders(simulator.batch, phases.detach().cpu().numpy().astype(float), _POLISH)
        precoder = batch.direct.new_tensor(polished).view_as(batch.direct)
        return batch.value(phases, precoder, None, simulator.settings.objective, SMOOTHING)
