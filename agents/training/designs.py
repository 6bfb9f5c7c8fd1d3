"""Learners for the unrolled network, which decides more than phases."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ris_cf_env.envs.local import KINDS, local_observations
from ris_cf_env.envs.observation import read_local, read_observations
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.objectives import Objective, objective_function

from ..networks.batch import SMOOTHING, as_tensors, sent_power
from ..networks.beamforming import Channels, PrecoderParameters, normalise_channels, scale_to_power_limit, zero_force
from ..networks.stream import observed
from ..networks.team import decide_locally, local_channels
from ..networks.unrolled import first_parameters, fit_precoder
from .schedule import TrainingStage
from .supervised import Descent, cloning_loss

_BATCH, _LEAST_BATCH, _BATCH_NUMBERS = 32, 4, 2**21  # a large network has fewer channels to a batch
_RATE, _FAIR_RATE = 4e-3, 1e-3  # any faster, min_rate settles on rounds that undo each other
_NOISE, _RAMP = 1.0, 2.0  # in training: the scale of the logits' noise, and the width over which a gate opens
_REACH, _RESTRAINT = 4.0, 0.01  # logits beyond this reach of the noise learn nothing, so they are drawn back
_LINKS_WORTH = 4.0  # in cloning, against the phases


def _ramp(rng: np.random.Generator, logits: Tensor, objective: Objective) -> Tensor:
    """Gates that are mostly shut or open. The noise is wider than the ramp, so no gate can rest half open on it.

    An AP saves power only when all its links shut. So for energy efficiency most of the noise is the whole AP's.
    """
    noise = rng.logistic(0, _NOISE, logits.shape)
    if objective_function(objective):
        noise = noise / 2 + rng.logistic(0, _NOISE, noise[:, :1].shape)
    return (0.5 + (logits + logits.new_tensor(noise)) / _RAMP).clamp(0, 1)


def _design_value(simulator: Simulator, channels: Channels, parameters: PrecoderParameters) -> Tensor:
    """The smoothed objective (B,) of the design that the parameters make."""
    batch, gates = as_tensors(simulator.batch).to(parameters.gates.device), parameters.gates
    scaled = scale_to_power_limit(torch, channels, parameters, zero_force(torch, channels, parameters))
    # `value` applies the gates, and charges more power for one that is partly open: no AP may pass its limit by that.
    precoder = scaled.precoder.conj().reshape(batch.direct.shape) / gates.clamp(min=1e-6)[..., None]
    excess = sent_power(precoder, gates.mT).amax(1, keepdim=True).clamp(min=1)
    precoder = precoder * (batch.power / excess).sqrt()[:, None, :, None]
    return batch.value(parameters.phasors[:, 0].angle(), precoder, gates.mT, simulator.settings.objective, SMOOTHING)


class _Unrolled(Descent):
    betas, clip = (0.9, 0.98), 1.0

    def rate(self) -> float:
        rate = _FAIR_RATE if self.run.recipe.settings.objective == "min_rate" else _RATE
        return rate * (1 if self.run.start is None else 0.5)


class DesignAscent(_Unrolled):
    """Climbs the objective at the network's own precoder. Where the env makes the precoder, it does about as well."""

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        settings, rng = self.run.recipe.settings, self.run.generator(stage)
        size = min(_BATCH, max(_BATCH_NUMBERS // sum(settings.layout.sizes), _LEAST_BATCH))
        for simulator in self.blocks(stage, rng, size):
            channels, parameters, logits = self._design(simulator, rng)
            beyond = (logits.abs() - _REACH).relu().square().mean()
            yield _RESTRAINT * beyond - _design_value(simulator, channels, parameters).mean()

    def _design(self, simulator: Simulator, rng: np.random.Generator) -> tuple[Channels, PrecoderParameters, Tensor]:
        (channels, decision), weights = self.network(observed(simulator)), dict(self.network.weights.items())
        gates = _ramp(rng, decision.logits, simulator.settings.objective)
        return channels, fit_precoder(torch, weights, channels, decision, gates), decision.logits


class TeamAscent(DesignAscent):
    """Each agent decides from its own view. Only the loss sees the whole channel, on which it zero-forces."""

    def _design(self, simulator: Simulator, rng: np.random.Generator) -> tuple[Channels, PrecoderParameters, Tensor]:
        network, decided = self.network, {}
        for kind in KINDS:
            seen = read_local(local_observations(simulator.batch, simulator.scenario, simulator.previous, kind))
            output = decide_locally(
                torch, dict(network.weights.items()), kind, network.as_tensors(local_channels(kind, seen))
            )
            decided[kind] = output.unflatten(0, (simulator.size, -1))
        channels = network.as_tensors(normalise_channels(read_observations(observed(simulator))))
        parameters, logits = first_parameters(torch, channels), decided["ap"].mT
        gates, phasors = _ramp(rng, logits, simulator.settings.objective), decided["ris"].flatten(1)[:, None]
        powers = parameters.powers * gates.amax(2, keepdim=True)
        return channels, parameters._replace(phasors=phasors, gates=gates, powers=powers), logits


class LinkCloning(_Unrolled):
    """Imitates the oracle's phases and, where the network decides them, its links."""

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        run = self.run
        worth = _LINKS_WORTH * (run.recipe.settings.control == "links")
        for batch in self.samples(stage, _BATCH, ("observations", "phases", "links")):
            decision = self.network(batch["observations"])[1]
            phasors, logits = decision.phasors[:, 0], decision.logits
            links = torch.nn.functional.binary_cross_entropy_with_logits(logits.mT, logits.new_tensor(batch["links"]))
            yield cloning_loss(phasors, torch.as_tensor(batch["phases"], device=run.device)) + worth * links
