"""What the algorithms "direct" and "clone" minimise, for any module's decision."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.objectives import Objective, objective_function
from ris_cf_env.model.precoder import Stage, links_of, min_rate_multipliers, polished_precoders, precoders_at
from ris_cf_env.support.arrays import Array

from .batch import SMOOTHING, ProblemBatch, as_tensors
from .interface import Decision, Inputs, chosen_by, own_precoder, precoder_for, radians

_POLISH = Stage(evaluations=60, smoothing=SMOOTHING)  # away from the precoder's optimum the gradient is off
_NOISE = 1.0  # the scale of the logits' noise in training
_RAMP = 2.0  # the width over which a gate opens in training
_REACH = 4.0  # logits beyond this reach of the noise learn nothing
_RESTRAINT = 0.01  # the weight of the penalty that draws them back
_LINKS_WORTH = 4.0  # in cloning, against the phases


def noisy_gates(rng: np.random.Generator, logits: Tensor, objective: Objective) -> Tensor:
    """Gates (B, K, N) that are mostly shut or open. The noise is wider than the ramp, so none can rest half open.

    An AP saves power only when all its links shut. So for energy efficiency most of the noise is the whole AP's.
    """
    noise = rng.logistic(0, _NOISE, logits.shape)
    if objective_function(objective):
        noise = noise / 2 + rng.logistic(0, _NOISE, noise[:, :1].shape)
    return (0.5 + (logits + logits.new_tensor(noise)) / _RAMP).clamp(0, 1)


def logit_penalty(logits: Tensor, reach: float = _REACH) -> Tensor:
    return _RESTRAINT * (logits.abs() - reach).relu().square().mean()


def design_loss(rng: np.random.Generator, batch: ProblemBatch, decision: Decision, objective: Objective) -> Tensor:
    """At the decision's own precoder. If it has none, zero forcing stands in."""
    phases = radians(decision.phases)
    size, users, _, aps, _ = batch.shape
    gates = phases.new_ones(size, aps, users)
    penalty = phases.new_zeros(())
    if decision.links is not None:
        gates = noisy_gates(rng, decision.links.mT, objective).mT
        penalty = logit_penalty(decision.links)
    precoder = batch.zero_forcing(phases, gates) if decision.precoder is None else precoder_for(decision, gates)
    return penalty - batch.value(phases, precoder, gates, objective, SMOOTHING).mean()


def _gradient_only(loss: Tensor) -> Tensor:
    return loss - loss.detach()


def _value_at_env_precoder(simulator: Simulator, batch: ProblemBatch, decision: Decision, seen: Inputs) -> Tensor:
    """(B,), with the phases' gradient."""
    settings = simulator.settings
    objective = settings.objective
    phases = radians(decision.phases)
    chosen = chosen_by(decision, seen, settings.control)
    precoder: Any  # `value` takes an array too
    if settings.control == "joint" and settings.delay:
        # The precoder fits an old channel, so its own change counts. Zero forcing on its links gives that.
        precoder = precoders_at(simulator.shown, chosen.phases, chosen.links, objective)
        gates = phases.new_tensor(links_of(precoder, batch.shape[3]))
        assert seen.channel is not None
        following = batch.value(phases, seen.channel.zero_forcing(phases, gates), gates, objective, SMOOTHING)
        value = batch.value(phases.detach(), precoder.reshape(batch.direct.shape), None, objective, SMOOTHING)
        return value + _gradient_only(following)
    # It is held fixed: at an optimum, its own change adds nothing to the gradient.
    if objective == "min_rate":  # whose gradient is that of a weighted sum rate, with its multipliers as the weights
        precoder = precoders_at(simulator.batch, chosen.phases, chosen.links, objective)
        multipliers = min_rate_multipliers(simulator.batch, chosen.phases, links_of(precoder, batch.shape[3]))
        batch = replace(batch, weights=batch.weights.new_tensor(multipliers))
        objective = "sum_rate"
    else:
        precoder = polished_precoders(simulator.batch, chosen.phases, _POLISH, chosen.links)
    return batch.value(phases, precoder.reshape(batch.direct.shape), None, objective, SMOOTHING)


def step_loss(
    rng: np.random.Generator, simulator: Simulator, decision: Decision, seen: Inputs, dtype: torch.dtype
) -> Tensor:
    """Minus the smoothed objective on the simulator's present channels, before any switching cost."""
    settings = simulator.settings
    batch = as_tensors(simulator.batch).to(decision.phases.device, dtype)
    if callable(decision.precoder) or (decision.precoder is not None and settings.control == "joint"):
        return design_loss(rng, batch, decision, settings.objective)
    loss = -_value_at_env_precoder(simulator, batch, decision, seen).mean()
    if decision.links is None or settings.control == "phases":
        return loss
    # The env's precoder takes whole links, so has no gradient for them.
    links_alone = Decision(decision.phases.detach(), decision.links)
    return loss + _gradient_only(design_loss(rng, batch, links_alone, settings.objective))


def log_distance(distances: Tensor) -> Tensor:
    """The mean log of each sample's distance from its label.

    The oracle has several equally good answers. A squared error is least midway between them, where the rate is poor;
    the logarithm is least next to one of them.
    """
    return torch.log(distances + 0.02).mean()


def phase_loss(decided: Tensor, labels: Tensor) -> Tensor:
    """A complex number inside the unit circle is a less certain answer, and is charged as one."""
    phasors = decided / decided.abs().clamp(min=1) if decided.is_complex() else torch.exp(1j * decided)
    return log_distance(1 - (phasors * torch.exp(-1j * labels)).real.mean(-1))


def links_loss(logits: Tensor, links: Array) -> Tensor:
    """To be added to the phases' loss. Both arguments are (B, N, K)."""
    return _LINKS_WORTH * torch.nn.functional.binary_cross_entropy_with_logits(logits, logits.new_tensor(links))


def _precoder_loss(decided: Tensor, labels: Tensor) -> Tensor:
    """No rate changes when a user's whole beam turns, so each is first turned to its label."""
    energy = labels.abs().square().sum((1, 2, 3)) + 1e-20
    overlap = (decided * labels.conj()).sum((2, 3)).abs().sum(1)
    return log_distance((decided.abs().square().sum((1, 2, 3)) + energy - 2 * overlap) / (2 * energy))


def cloning_loss(
    decision: Decision, seen: Inputs, labels: Mapping[str, Array], control: str, dtype: torch.dtype
) -> Tensor:
    """Over the parts that both the decision and the control have."""
    loss = phase_loss(decision.phases, torch.as_tensor(labels["phases"], dtype=dtype, device=seen.flat.device))
    if control != "phases" and decision.links is not None:
        loss = loss + links_loss(decision.links, labels["links"])
    if (precoder := own_precoder(decision, seen, control)) is not None:
        loss = loss + _precoder_loss(precoder, precoder.new_tensor(labels["precoder"]))
    return loss
