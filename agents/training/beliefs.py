"""The learner for a hidden channel: the network sees a belief, and the loss sees the channel itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ris_cf_env import measurements_from_observation
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.precoder import Stage, polished_precoders
from ris_cf_env.support.arrays import Array

from ..networks import belief
from ..networks.batch import SMOOTHING, as_tensors
from ..networks.module import WeightModule
from ..networks.stored_priors import beliefs
from ..networks.stream import fresh_blocks, observed
from .learner import RunSpec
from .mixtures import fit_prior
from .schedule import TrainingStage
from .supervised import Descent

_BATCH = 32
_LEARNING_RATE, _TUNING_RATE = 5e-3, 2e-3
_POLISH = Stage(evaluations=40, smoothing=SMOOTHING)
_EXPLORATION = 0.3  # bit/s/Hz for each nat of `_revealed`, at an episode's start


def check_belief_env(settings: Settings) -> None:
    wanted = {
        'knowledge "positions", "pilots" or "feedback"': settings.knowledge.hides_channel,
        'control "phases" or "joint"': settings.control != "links",
        'control "joint" for objective "min_rate"': settings.control == "joint" or settings.objective != "min_rate",
        "no switching_cost": not settings.scenario.switching_cost,
    }
    if unmet := [need for need, met in wanted.items() if not met]:
        raise ValueError(f"network belief needs {unmet[0]}; network mlp with ppo trains anywhere")


def _revealed(inputs: belief.BeliefInputs, phasors: Tensor) -> Tensor:
    """(B,): about the information, in nats, that a sounding at the `phasors` (B, 1, E) gives on the users' channels."""
    unknown = ((phasors[:, None] @ inputs.spread)[:, :, 0] * phasors.conj()).real.sum(2)
    return torch.log1p(unknown.abs() / (inputs.rest + 1e-6)).sum(1)


class BeliefAscent(Descent):
    """Fits the prior to training channels, then climbs `ProblemBatch.value` on the hidden channels.

    With feedback it plays whole episodes. No gradient runs through later beliefs, so a bonus for what each action
    reveals stands in for their worth. From an `init` it takes the graph network, and fits the prior again.
    """

    betas, clip = (0.9, 0.98), 1.0

    def __init__(self, run: RunSpec) -> None:
        arrays = belief.first_weights(run.rounds or belief.ROUNDS, np.random.default_rng(run.seed))
        arrays = arrays if run.start is None else {name: run.start.weights[name] for name in arrays}
        self.run, self.network, self._prior = run, WeightModule(arrays).to(run.device), fit_prior(run.recipe.settings)
        self.module, self.optimisers = self.network, [torch.optim.Adam(self.network.parameters(), betas=self.betas)]

    def rate(self) -> float:
        return _LEARNING_RATE if self.run.start is None else _TUNING_RATE

    def weights(self) -> dict[str, Array]:
        return self.network.arrays() | self._prior

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        settings = self.run.recipe.settings
        horizon = self.run.recipe.steps if settings.knowledge.sounds_at_last_phases else 1
        episodes = fresh_blocks(settings, self.run.generator(stage), _BATCH, blocks=1)
        for simulator in self._enough(episodes, stage, horizon * _BATCH):
            memory: dict[str, Any] = {}
            for step in range(horizon):
                if step:
                    simulator.advance()
                yield self._loss(simulator, memory, _EXPLORATION * (1 - (step + 1) / horizon))

    def _loss(self, simulator: Simulator, memory: dict[str, Any], exploration: float) -> Tensor:
        """It also plays the phases, so that the next sounding is taken at them."""
        seen, device, settings = measurements_from_observation(observed(simulator)), self.run.device, simulator.settings
        arrays = belief.prepare(self._prior, seen, beliefs(self._prior, seen, memory))
        inputs = belief.BeliefInputs(*(torch.as_tensor(array, device=device) for array in arrays))
        weights, batch = dict(self.network.weights.items()), as_tensors(simulator.batch).to(device)
        progress = belief.decide(torch, weights, inputs)
        phases = (progress.phasors[:, 0] + 1e-6).angle()
        simulator.previous = phases.detach().cpu().numpy().astype(float)
        if settings.control == "joint":
            amplitude = batch.power.sqrt()[:, None, :, None]
            precoder = belief.fit_precoder(torch, weights, inputs, progress, phases) * amplitude
        else:  # the env's own, held fixed: at an optimum its change adds nothing to the gradient
            precoder = polished_precoders(simulator.batch, simulator.previous, _POLISH).reshape(batch.direct.shape)
        value = batch.value(phases, precoder, None, settings.objective, SMOOTHING)
        return -(value + exploration * _revealed(inputs, torch.exp(1j * phases)[:, None])).mean()
