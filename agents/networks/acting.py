"""A module's decision as the env's action."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ris_cf_env.envs.actions import joint_action, link_action, phase_action
from ris_cf_env.envs.observation import shown_batch
from ris_cf_env.model.objectives import Objective
from ris_cf_env.model.precoder import links_of, precoders_at
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from .interface import Decision, Inputs, decide, precoder_for, radians


class Chosen(NamedTuple):
    """The part of an action that a module chose, with no gradient."""

    phases: Array  # (B, E)
    links: Array | None  # (B, N, K) of bool
    precoder: Array | None  # (B, K, N, Nt)


def as_array(tensor: Tensor) -> Array:
    return tensor.detach().cpu().resolve_conj().numpy().astype(complex if tensor.is_complex() else float)


def own_precoder(decision: Decision, seen: Inputs, control: str) -> Tensor | None:
    """On the decision's own links, if it has one and the env takes one."""
    if control != "joint" or decision.precoder is None:
        return None
    size, users, _, aps, _ = seen.shape
    gates = seen.flat.new_ones(size, aps, users) if decision.links is None else (decision.links > 0).float()
    return precoder_for(decision, gates)


def chosen_by(decision: Decision, seen: Inputs, control: str) -> Chosen:
    links = None if control == "phases" or decision.links is None else as_array(decision.links) > 0
    precoder = own_precoder(decision, seen, control)
    return Chosen(as_array(radians(decision.phases)), links, None if precoder is None else as_array(precoder))


def _env_precoder(seen: Inputs, phases: Array, links: Array | None, objective: Objective, missing: str) -> Array:
    """(B, K, N, Nt), for the channel that the module saw."""
    if seen.measurements is not None:
        raise ValueError(f"the network must give {missing} here: the channel is hidden, so the env's precoder cannot")
    size, users, _, aps, _ = seen.shape
    return precoders_at(shown_batch(seen._observed), phases, links, objective).reshape(size, users, aps, -1)


def actions_for(chosen: Chosen, seen: Inputs, control: str, objective: Objective) -> Array:
    """(B, size). The env's precoder supplies what the control needs and `chosen` lacks."""
    bits = (seen.measurements or seen._observed).phase_bits
    phases = round_phases(chosen.phases, bits)
    if control == "phases":
        return phase_action(phases, bits)
    links = chosen.links
    if control == "links":
        if links is None:
            links = links_of(_env_precoder(seen, phases, None, objective, "links"), seen.shape[3])
        return link_action(phases, links, bits)
    precoder = chosen.precoder
    if precoder is None:
        precoder = _env_precoder(seen, phases, links, objective, "a precoder")
    elif links is not None:
        precoder = precoder * links.mT[..., None]
    return np.stack([joint_action(*each) for each in zip(phases, precoder, as_array(seen._power), strict=True)])


@torch.no_grad()
def act(module: torch.nn.Module, flat: Array, control: str, objective: Objective, memory: dict[str, Any]) -> Array:
    """`memory` holds the module's, from one step of an episode to the next."""
    if memory.setdefault("size", len(flat)) != len(flat) and memory.get("kept") is not None:
        raise ValueError(f"observation is a batch of {len(flat)}, and the memory is of {memory['size']}: call reset()")
    seen = Inputs(torch.tensor(flat, dtype=torch.float32), memory.get("kept"))
    decision = decide(module, seen)
    memory.update(size=len(flat), kept=decision.memory)
    return actions_for(chosen_by(decision, seen, control), seen, control, objective)
