"""What a torch module is shown, what it answers, and the action that this makes. Every algorithm goes through these."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ris_cf_env import Measurements, measurements_from_observation
from ris_cf_env.envs.actions import joint_action, link_action, phase_action
from ris_cf_env.envs.layout import layout_of
from ris_cf_env.envs.limited import LimitedLayout
from ris_cf_env.envs.observation import Observed, read_observations, shown_batch
from ris_cf_env.model.objectives import Objective
from ris_cf_env.model.precoder import links_of, precoders_at
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import brief

from .batch import ProblemBatch, as_tensors


@dataclass(frozen=True, eq=False, repr=False)
class Inputs:
    """A batch of B observations, as a module's `forward` gets them. All tensors are in single precision.

    There are K users, E elements, N APs and Nt antennas at each AP. Each view is decoded when it is first read.
    """

    flat: Tensor  # (B, size): the raw observations
    memory: Any = None  # what the last Decision kept. It is None at an episode's first step
    _previous: Tensor | None = field(default=None, kw_only=True)  # the last phases, with their gradient

    @property
    def shape(self) -> tuple[int, ...]:
        """(B, K, E, N, Nt)."""
        return (len(self.flat), *layout_of(self._array)[:4])

    @cached_property
    def channel(self) -> ProblemBatch | None:
        """The channels that are shown, which under `delay` are old. None where they are hidden."""
        if self._is_hidden:
            return None
        return as_tensors(shown_batch(self._observed)).to(self.flat.device, torch.float32)

    @cached_property
    def measurements(self) -> Measurements | None:
        """Under limited knowledge: the soundings, pilot phases and positions, as tensors. Otherwise None."""
        if not self._is_hidden:
            return None
        seen = measurements_from_observation(self._array)
        arrays = {name: value for name, value in vars(seen).items() if isinstance(value, np.ndarray)}
        tensors: dict[str, Any] = {name: self._tensor(array) for name, array in arrays.items()}
        return replace(seen, **tensors)

    @cached_property
    def previous_phases(self) -> Tensor:
        """(B, E) in radians. They are zero at an episode's first step, and wherever no step depends on the last."""
        if self._previous is not None:
            return self._previous
        if self.measurements is None:
            return self._tensor(np.angle(self._observed.previous))
        shown: Any = self.measurements.previous_phases
        return self.flat.new_zeros(len(self.flat), self.shape[2]) if shown is None else shown

    @cached_property
    def switching_cost(self) -> Tensor:
        """(B,): what a step costs if it turns every element by half a circle."""
        shown: Any = self.measurements
        return self._tensor(self._observed.switching_cost) if shown is None else shown.switching_cost

    @cached_property
    def _power(self) -> Tensor:
        """(B, N) watts."""
        shown: Any = self.measurements
        return self._tensor(self._observed.power) if shown is None else shown.power

    @cached_property
    def _array(self) -> Array:
        return self.flat.detach().cpu().numpy()

    @property
    def _is_hidden(self) -> bool:
        return isinstance(layout_of(self._array), LimitedLayout)

    @cached_property
    def _observed(self) -> Observed:
        return read_observations(self._array)

    def _tensor(self, array: Array) -> Tensor:
        single = np.complex64 if np.iscomplexobj(array) else np.float32
        return torch.as_tensor(np.array(array, single), device=self.flat.device)

    def __repr__(self) -> str:
        return "Inputs(size={}, users={}, elements={}, aps={}, antennas={})".format(*self.shape)


class Decision(NamedTuple):
    """What a module's `forward` returns. A bare tensor stands for `Decision(phases)`.

    What it leaves out, the env's precoder supplies from the channel that the module saw. The env ignores what its
    `control` does not cover.

    phases: (B, E) in radians. Complex numbers stand for their angles. "ppo" and "clone" take a short one as less sure.
    links: logits (B, N, K). An AP serves a user where this is positive.
    precoder: complex (B, K, N, Nt). Its squared magnitudes are watts. An AP over its power limit is scaled down to it.
        It may also be a function that gives this for gates (B, N, K) from 0 to 1. The algorithm "direct" climbs with
        such a function in any control, which is quicker than the env's precoder.
    memory: anything. It is the next step's `Inputs.memory`, and gradients run back through its tensors.
    """

    phases: Tensor
    links: Tensor | None = None
    precoder: Tensor | Callable[[Tensor], Tensor] | None = None
    memory: Any = None


def radians(phases: Tensor) -> Tensor:
    return phases.angle() if phases.is_complex() else phases


def precoder_for(decision: Decision, gates: Tensor) -> Tensor:
    """The decision's own precoder, before the `gates` (B, N, K) are applied to it."""
    assert decision.precoder is not None
    return decision.precoder(gates) if callable(decision.precoder) else decision.precoder


def _checked(source: str, name: str, value: Any, axes: str, sizes: dict[str, int]) -> Tensor:
    shape = tuple(sizes[axis] for axis in axes.split(", "))
    if not isinstance(value, Tensor):
        raise ValueError(f"{source} must give {name} as a tensor of shape ({axes}) = {shape}, got {brief(value)}")
    if value.shape != shape:
        hint = ": one angle for each element, not a (cos, sin) pair" if name == "phases" else ""
        raise ValueError(f"{source} gave {name} of shape {tuple(value.shape)}, and ({axes}) is {shape}{hint}")
    if not value.isfinite().all():
        raise ValueError(f"{source} gave {name} with NaN or infinity: look for a log, a root or a division at zero")
    if name == "links" and not value.is_floating_point():
        raise ValueError(f"{source} must give links as real logits, got {value.dtype}")
    if name == "precoder" and not value.is_complex():
        raise ValueError(f"{source} must give a complex precoder, got {value.dtype}")
    return value.to(torch.complex64 if value.is_complex() else torch.float32)


def decide(module: torch.nn.Module, seen: Inputs) -> Decision:
    """The module's answer, checked."""
    source = f"network {type(module).__name__}"
    try:
        answer = module(seen)
    except (AttributeError, TypeError) as error:
        if Inputs.__name__ in str(error):
            error.add_note("`forward` is given an agents.Inputs, and no tensor. Its `flat` is the raw observation.")
        elif getattr(error, "obj", seen) is None and seen.channel is None:
            error.add_note("This env hides the channel, so `seen.channel` is None: read `seen.measurements`.")
        raise
    if isinstance(answer, Tensor):
        answer = Decision(answer)
    if not isinstance(answer, Decision):
        raise ValueError(f"{source} must return an agents.Decision, or a tensor of phases, got {brief(answer)}")
    sizes = dict(zip(("B", "K", "E", "N", "Nt"), seen.shape, strict=True))

    def checked_precoder(gates: Any) -> Tensor:
        return _checked(source, "precoder", precoder_for(answer, gates), "B, K, N, Nt", sizes)

    phases = _checked(source, "phases", answer.phases, "B, E", sizes)
    links = None if answer.links is None else _checked(source, "links", answer.links, "B, N, K", sizes)
    if answer.precoder is None:
        return Decision(phases, links, None, answer.memory)
    precoder = checked_precoder if callable(answer.precoder) else checked_precoder(None)
    return Decision(phases, links, precoder, answer.memory)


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
