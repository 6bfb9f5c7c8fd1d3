"""Policies that neither learn nor search."""

import numpy as np

from ris_cf_env.envs.alignment import alignment
from ris_cf_env.envs.observation import read_observations
from ris_cf_env.support.arrays import Array

ROUNDS = 3


def aligned_phases(observations: Array, rounds: int = ROUNDS) -> Array:
    """Phases (B, E): give each element the phase of the sum of its users' wishes, then ask again with those phases."""
    seen, phasors = read_observations(observations), None
    for _ in range(rounds):
        phases = np.angle(alignment(seen, phasors).sum(axis=-1))
        phasors = np.exp(1j * phases)
    return phases
