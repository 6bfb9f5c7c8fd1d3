"""PPO for any torch module, from rewards alone. It has no critic.

Each channel is played `copies` times, with noise on the decision itself. Each is judged against the copies' mean.
Gaussian noise comes in mirrored pairs, so a pair's difference holds the slope and none of the curvature.
Stable-Baselines3's PPO would run the module once for each copy, and cannot carry a module's own memory.

    batch_size    the channels of one update, before they are copied
    copies        the actions on each channel. Each counts as a step
    log_std_init  the logarithm of the noise on the phases, in radians. It stays as it is
    n_epochs      the updates on each batch. With one, the clipping never acts
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Bernoulli

from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.support.arrays import Array

from ..networks.interface import Chosen, Decision, Inputs, actions_for, as_array, decide, own_precoder, radians
from .descent import Descent
from .episodes import fresh_blocks, shown, side_by_side
from .learner import RunSpec
from .schedule import TrainingStage

_PRECODER_NOISE = 0.5  # over the phases', in units of an entry's size when its AP shares full power evenly


class Draw(NamedTuple):
    """One step's noisy decisions. Each tensor starts with the axes (draws, B)."""

    flat: Tensor  # (B, size): the observations
    continuous: Tensor  # the phases, then any precoder, over their noise
    links: Tensor | None


class PolicyGradient(Descent):
    def __init__(self, run: RunSpec) -> None:
        if run.hyperparameters["copies"] % 2:
            raise ValueError("copies must be even, since the noise comes in mirrored pairs")
        super().__init__(run)

    def losses(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Tensor]:
        settings = self.run.hyperparameters
        for simulator in self._simulators(stage, rng):
            draws, log_chances, rewards = self._play(simulator)
            advantages = log_chances.new_tensor(self._advantages(rewards)).view_as(log_chances)
            first = log_chances.detach()
            for epoch in range(settings["n_epochs"]):
                ratios = ((self._replay(draws) if epoch else log_chances) - first).exp()
                clipped = ratios.clamp(1 - settings["clip_range"], 1 + settings["clip_range"])
                yield -torch.minimum(ratios * advantages, clipped * advantages).mean()

    def _simulators(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Simulator]:
        """Where an action affects later steps, each copy is a slot. Elsewhere one slot scores all its copies."""
        settings = self.run.settings
        copies = self.run.hyperparameters["copies"]
        size = side_by_side(self.batch_size, self.horizon)
        slots = copies if settings.ties_steps else 1
        stream = fresh_blocks(settings, rng, size, episodes=self.horizon > 1, copies=slots)
        return self.enough(stream, stage, size * copies * self.horizon)

    def _play(self, simulator: Simulator) -> tuple[list[Draw], Tensor, Array]:
        """Also the log-probabilities and the rewards, both (steps, draws, B)."""
        settings = self.run.settings
        draws, log_chances = [], []
        rewards: list[list[Array]] = []
        memory = None
        for step in range(self.horizon):
            if step:
                simulator.advance()
            seen = shown(simulator, self.run.device, memory)
            decision = decide(self.module, seen)
            memory = decision.memory
            means = self._means(decision, seen)
            draws.append(self._draw(seen, means, decision.links))
            log_chances.append(_log_chance(draws[-1], means, decision.links))
            rewards.append([])
            for chosen in self._choices(draws[-1], seen):
                actions = actions_for(chosen, seen, settings.control, settings.objective)
                simulator.previous, _, paid, _ = simulator.play(actions.astype(float))
                rewards[-1].append(paid)
        return draws, torch.stack(log_chances), np.array(rewards)

    def _replay(self, draws: list[Draw]) -> Tensor:
        log_chances = []
        memory = None
        for draw in draws:
            seen = Inputs(draw.flat, memory)
            decision = decide(self.module, seen)
            memory = decision.memory
            log_chances.append(_log_chance(draw, self._means(decision, seen), decision.links))
        return torch.stack(log_chances)

    def _noise(self, seen: Inputs) -> tuple[float, Tensor]:
        """On the phases, and on the precoder's parts (B, 1, N, 1)."""
        _, users, _, _, antennas = seen.shape
        spread = math.exp(self.run.hyperparameters["log_std_init"])
        return spread, _PRECODER_NOISE * spread * (seen._power / (2 * users * antennas)).sqrt()[:, None, :, None]

    def _means(self, decision: Decision, seen: Inputs) -> Tensor:
        on_phases, on_precoder = self._noise(seen)
        parts = [_steadied(decision.phases) / on_phases]
        if (precoder := own_precoder(decision, seen, self.run.settings.control)) is not None:
            parts.append(torch.view_as_real(_within_power(precoder, seen._power) / on_precoder).flatten(1))
        return torch.cat(parts, 1)

    def _draw(self, seen: Inputs, means: Tensor, logits: Tensor | None) -> Draw:
        copies = self.run.hyperparameters["copies"]
        count = 1 if self.run.settings.ties_steps else copies
        half = torch.randn(copies // 2, count * len(means) // copies, means.shape[1], device=means.device)
        noise = torch.cat([half, -half]).view(count, *means.shape)
        has_links = logits is not None and self.run.settings.control != "phases"
        links = Bernoulli(logits=logits).sample((count,)) if has_links else None
        return Draw(seen.flat, means.detach() + noise, links)

    def _choices(self, draw: Draw, seen: Inputs) -> Iterator[Chosen]:
        size, users, elements, aps, antennas = seen.shape
        on_phases, on_precoder = self._noise(seen)
        for index, values in enumerate(draw.continuous):
            phases, parts = values.tensor_split([elements], dim=1)
            precoder = None
            if parts.numel():
                entries = torch.complex(parts[:, 0::2], parts[:, 1::2])
                precoder = as_array(on_precoder * entries.view(size, users, aps, antennas))
            links = None if draw.links is None else as_array(draw.links[index]) > 0
            yield Chosen(as_array(on_phases * phases), links, precoder)

    def _advantages(self, rewards: Array) -> Array:
        settings = self.run.hyperparameters
        returns = rewards.reshape(len(rewards), settings["copies"], -1).copy()
        for step in reversed(range(len(returns) - 1)):
            returns[step] += settings["gamma"] * returns[step + 1]
        advantages = returns - returns.mean(axis=1, keepdims=True)
        return advantages / (advantages.std() + 1e-12)


def _within_power(precoder: Tensor, power: Tensor) -> Tensor:
    """As the env scales it. Noise on a far larger precoder would explore nothing, and its size would drift up."""
    loads = torch.view_as_real(precoder.resolve_conj()).square().sum((1, 3, 4)) / power
    return precoder * loads.clamp(min=1).rsqrt()[:, None, :, None]


def _steadied(phases: Tensor) -> Tensor:
    """In radians. A short complex number gets less of the gradient, whose noise would otherwise drown the others'."""
    angles = radians(phases)
    if not phases.is_complex():
        return angles
    energy = phases.detach().abs().square()
    weights = (energy / energy.mean(1, keepdim=True)).nan_to_num().clamp(max=1)
    return angles.detach().lerp(angles, weights)


def _log_chance(draw: Draw, means: Tensor, logits: Tensor | None) -> Tensor:
    """(draws, B), but for a constant."""
    log_chance = -(draw.continuous - means).square().sum(2) / 2
    if draw.links is None:
        return log_chance
    return log_chance + Bernoulli(logits=logits).log_prob(draw.links).sum((2, 3))
