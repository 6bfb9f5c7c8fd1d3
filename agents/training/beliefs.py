"""The learner for a hidden channel: the network sees a belief, and the loss sees the channel itself."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from ris_cf_env import measurements_from_observation
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.precoder import Stage, polished_precoders

from ..networks import belief
from ..networks.batch import SMOOTHING
from ..networks.policy import Policy
from ..networks.stored_priors import beliefs
from ..networks.stream import fresh_blocks, observed
from .descent import Descent
from .learner import RunSpec
from .mixtures import fit_prior
from .schedule import TrainingStage

_POLISH = Stage(evaluations=40, smoothing=SMOOTHING)
_EXPLORATION = 0.3  # bit/s/Hz for each nat of `_revealed`, at an episode's start


def _revealed(inputs: belief.BeliefInputs, phasors: Tensor) -> Tensor:
    """(B,): about the information, in nats, that a sounding at the `phasors` (B, 1, E) gives on the users' channels."""
    unknown = ((phasors[:, None] @ inputs.spread)[:, :, 0] * phasors.conj()).real.sum(2)
    return torch.log1p(unknown.abs() / (inputs.rest + 1e-6)).sum(1)


class BeliefAscent(Descent):
    """Fits the prior to training channels, then climbs `ProblemBatch.value` on the hidden channels.

    With feedback it plays whole episodes. No gradient runs through later beliefs, so a bonus for what each action
    reveals stands in for their worth. From an `init` it takes the graph network, and fits the prior again.
    """

    def __init__(self, run: RunSpec) -> None:
        super().__init__(run)
        self._prior = fit_prior(run.settings)

    def policy(self) -> Policy:
        return self.run.policy(self.module.arrays() | self._prior)

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        settings = self.run.recipe.settings
        horizon = self.run.recipe.steps if settings.knowledge.sounds_at_last_phases else 1
        episodes = fresh_blocks(settings, self.run.generator(stage), self.batch_size, episodes=True)
        for simulator in self.enough(episodes, stage, horizon * self.batch_size):
            memory: dict[str, Any] = {}
            for step in range(horizon):
                if step:
                    simulator.advance()
                yield self._loss(simulator, memory, _EXPLORATION * (1 - (step + 1) / horizon))

    def _loss(self, simulator: Simulator, memory: dict[str, Any], exploration: float) -> Tensor:
        """It also plays the phases, so that the next sounding is taken at them."""
        settings = simulator.settings
        seen = measurements_from_observation(observed(simulator))
        inputs = self.module.as_tensors(belief.prepare(self._prior, seen, beliefs(self._prior, seen, memory)))
        weights = self.module.tensors()
        batch = self.problems(simulator)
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
