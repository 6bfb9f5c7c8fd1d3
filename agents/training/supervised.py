"""Learning by gradient descent on a loss: cloning the oracle, and direct ascent on the rate."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ris_cf_env import episode_seed
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.precoder import Stage, polished_precoders
from ris_cf_env.model.problem import Batch
from ris_cf_env.support.arrays import Array

from ..networks.rate import batch_rate
from .learner import EPISODES_PER_STAGE, Job, Learner

_BATCH = 64
_LEARNING_RATE, _SEQUENTIAL_RATE = 8e-3, 3e-3
_POLISH = Stage(evaluations=60, smoothing=0.1)  # away from the precoder's optimum the gradient is off
_MEMORY = 0.85  # of the gradient, per step back through an episode: undamped it explodes


class _Descent(Learner):
    def __init__(self, job: Job) -> None:
        self.job, self.network = job, job.first_network().to(job.device)
        self.module, self.optimisers = self.network, [torch.optim.Adam(self.network.parameters())]

    @abstractmethod
    def losses(self, stage: int) -> Iterator[Tensor]: ...

    def learn(self, stage: int) -> dict[str, float]:
        (optimiser,), values = self.optimisers, []
        rate = _SEQUENTIAL_RATE if self.job.recipe.settings.scenario.switching_cost else _LEARNING_RATE
        optimiser.param_groups[0]["lr"] = rate * self.job.cooling(stage)
        for loss in self.losses(stage):
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 0.5, error_if_nonfinite=True)
            optimiser.step()
            values.append(loss.item())
        return {"train/loss": float(np.mean(values))}

    def weights(self) -> dict[str, Array]:
        return self.network.arrays()


def cloning_loss(phasors: Tensor, phases: Tensor) -> Tensor:
    """The mean log of each sample's distance from its label.

    The oracle has several equally good answers. A squared error is least midway between them, where the rate is poor;
    the logarithm is least next to one of them.
    """
    distance = 1 - (phasors * torch.exp(-1j * phases)).real.mean(-1)
    return torch.log(distance + 0.02).mean()


class Cloning(_Descent):
    def losses(self, stage: int) -> Iterator[Tensor]:
        dataset, job = self.job.dataset, self.job
        assert dataset is not None
        seeds = (episode_seed("training", job.seed, stage * EPISODES_PER_STAGE + i) for i in itertools.count())
        batches = (
            batch for seed in seeds for batch in dataset.batches(_BATCH, seed=seed, names=("observations", "phases"))
        )
        for batch in itertools.islice(batches, -(-job.stage_steps // _BATCH)):
            yield cloning_loss(self.network(batch["observations"]), torch.as_tensor(batch["phases"], device=job.device))


class DirectAscent(_Descent):
    """Climbs the rate at the env's own precoder, held fixed: at an optimum its own change adds nothing to the gradient.

    With a switching cost the gradient runs back through a whole episode, so the policy learns to plan ahead.
    """

    def losses(self, stage: int) -> Iterator[Tensor]:
        job, settings = self.job, self.job.recipe.settings
        horizon = job.recipe.steps if settings.scenario.switching_cost else 1
        simulator = Simulator(settings, max(_BATCH // horizon, 8))
        rng = np.random.default_rng(episode_seed("training", job.seed, stage * EPISODES_PER_STAGE))
        for update in range(-(-job.stage_steps // (horizon * simulator.size))):
            if horizon > 1 or update % 4 == 0:  # a new drop costs more than a new block
                simulator.reset([rng] * simulator.size, settings.channels, None)
            yield -self._mean_reward(simulator, horizon)

    def _mean_reward(self, simulator: Simulator, horizon: int) -> Tensor:
        cost, rewards = simulator.scenario.switching_cost, []
        observations = np.empty((simulator.size, sum(simulator.settings.layout.sizes)), np.float32)
        previous = torch.ones(simulator.previous.shape, dtype=torch.complex64, device=self.job.device)
        for _ in range(horizon):
            simulator.observe(observations)
            phasors = self.network(observations, previous if cost else None)
            phasors = phasors / (phasors.abs() + 1e-6)
            batch = Batch(*(array.copy() for array in simulator.batch))  # the graph outlives this block
            precoder = polished_precoders(batch, np.angle(phasors.detach().cpu().numpy()).astype(float), _POLISH)
            rate = batch_rate(batch, phasors, torch.as_tensor(precoder, device=self.job.device), _POLISH.smoothing)
            rewards.append(rate.mean() - cost * (1 - (phasors * previous.conj()).real).mean() / 2)
            previous = _MEMORY * phasors + (1 - _MEMORY) * phasors.detach()
            simulator.advance()
        return torch.stack(rewards).mean()
