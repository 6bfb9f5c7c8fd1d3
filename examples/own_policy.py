"""Benchmark your own policy: any function from observation to action."""

import numpy as np

import oracle
from ris_cf_env import problem_from_observation


def help_the_weakest(observation: np.ndarray) -> np.ndarray:
    """Align every element with the direct channel of the weakest user."""
    problem = problem_from_observation(observation)
    user = np.linalg.norm(problem.direct, axis=(1, 2)).argmin()
    phases = -np.angle(np.einsum("mna,na->m", problem.cascaded[user], problem.direct[user]))
    return np.stack([np.cos(phases), np.sin(phases)], axis=1).ravel()


report = oracle.compare(
    "RISCellFreeBlocked-v0", {"weakest": help_the_weakest}, episodes=20, steps=4, out="out/own_policy"
)
print("lead over the heuristic:", report.difference("weakest", "heuristic").text(), "bit/s/Hz")
