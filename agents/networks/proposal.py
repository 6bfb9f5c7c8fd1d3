"""What a differentiable network decides, and the action that this makes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.actions import pairs, phase_action
from ris_cf_env.envs.observation import Observed, read_observations
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from .layers import Weights

INSIDE = 1 - 1e-6  # keeps rounding from taking a full-power entry out of the action's box
_OPEN = np.float32(1)
_SHUT = np.float32(-1)


class Proposal(NamedTuple):
    """A network's design for a batch, in NumPy or torch. Link control needs `logits`, and joint control `precoder`."""

    phasors: Any  # (B, E) complex, of modulus at most one
    logits: Any = None  # (B, K, N): a link is open where this is positive
    # For the final phasors and gates (B, K, N): the precoder (B, K, N * Nt), over each AP's largest amplitude.
    precoder: Callable[[Any, Any], Any] | None = None
    links: Callable[[], Array] | None = None  # (B, K, N): those to open in link control, if not by `logits` alone


class Differentiable(NamedTuple):
    """A network that is written once, for NumPy to act with and for torch to train."""

    prepare: Callable[[Observed], Any]  # a batch of observations to its inputs: a NamedTuple of 32-bit arrays
    propose: Callable[[Any, Weights, Any], Proposal]  # of NumPy or torch, the weights and those inputs

    def act(self, weights: Weights, flat: Array, control: str) -> Array:
        seen = read_observations(flat)
        return action_of(self.propose(np, weights, self.prepare(seen)), control, seen.phase_bits)


def action_of(proposal: Proposal, control: str, bits: int | None) -> Array:
    if control == "joint":
        return _joint_action(proposal, bits)
    phasors = proposal.phasors
    phases = phase_action(round_phases(np.angle(phasors), bits), bits) if bits else pairs(phasors)
    if control == "phases":
        return phases
    links = _by_ap(proposal.links() if proposal.links else proposal.logits > 0)
    gates = links if bits else np.where(links, _OPEN, _SHUT)
    return np.concatenate([phases, gates], axis=1)


def _by_ap(links: Array) -> Array:
    """(B, K, N) in the order of an action, (B, N * K)."""
    return links.mT.reshape(len(links), -1)


def _joint_action(proposal: Proposal, bits: int | None) -> Array:
    if proposal.precoder is None:
        raise ValueError('this network proposes no precoder, so its record must leave "joint" out of its controls')
    phasors = proposal.phasors
    if bits:  # the precoder must fit the phases as rounded
        phasors = np.exp(1j * round_phases(np.angle(phasors), bits))
    links = proposal.logits > 0
    precoder = proposal.precoder(phasors, links.astype(np.float32)).reshape(len(links), -1)
    return np.concatenate([pairs(phasors), pairs(precoder * INSIDE), np.where(_by_ap(links), _OPEN, _SHUT)], axis=1)
