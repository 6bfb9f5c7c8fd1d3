"""A whole network, as small as one can be. Each element's phasor is a learned mix of two features."""

from typing import NamedTuple

import numpy as np

from agents.networks.proposal import Proposal
from ris_cf_env.envs.alignment import alignment

ROUNDS = 1


class ToyInputs(NamedTuple):
    features: np.ndarray  # (B, E, 2) complex
    links: np.ndarray  # (B, K, N) of ones


def first_weights(rounds, rng):
    return {"mix": rng.normal(0, 0.02, (2, 2)).astype(np.float32), "gate": np.ones(1, np.float32)}


def expected_shapes(weights):
    return {"mix": (2, 2), "gate": (1,)}


def prepare(seen):
    aligned = alignment(seen, None).sum(2)
    aligned /= abs(aligned)
    links = np.ones((*seen.weights.shape, seen.power.shape[1]), np.float32)
    return ToyInputs(np.stack([aligned, aligned.conj()], -1), links)


def propose(xp, weights, inputs):
    mixed = inputs.features @ (weights["mix"][0] + 1j * weights["mix"][1])
    return Proposal(mixed / (abs(mixed) + 1e-3), inputs.links * weights["gate"])
