"""Learned policies. Loading and playing one needs only NumPy; the rest needs the `agents` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ris_cf_env.support.extras import needs_extra

from .networks.policy import Policy, as_policy, load_policy

if TYPE_CHECKING:
    from .networks.batch import ProblemBatch, worst_case_rate
    from .networks.interface import Decision, Inputs
    from .networks.stream import training_batches
    from .sb3 import SharedPolicy, SymmetricPolicy, SymmetricSACPolicy, UnrolledPolicy
    from .training.episodes import TrainingEpisodes
    from .training.run import train
    from .vec_env import make_vec_env

__all__ = [
    "Decision",
    "Inputs",
    "Policy",
    "ProblemBatch",
    "SharedPolicy",
    "SymmetricPolicy",
    "SymmetricSACPolicy",
    "TrainingEpisodes",
    "UnrolledPolicy",
    "as_policy",
    "load_policy",
    "make_vec_env",
    "train",
    "training_batches",
    "worst_case_rate",
]

_NEEDS_TORCH = {
    "Decision": ".networks.interface",
    "Inputs": ".networks.interface",
    "ProblemBatch": ".networks.batch",
    "SharedPolicy": ".sb3",
    "SymmetricPolicy": ".sb3",
    "SymmetricSACPolicy": ".sb3",
    "TrainingEpisodes": ".training.episodes",
    "UnrolledPolicy": ".sb3",
    "make_vec_env": ".vec_env",
    "train": ".training.run",
    "training_batches": ".networks.stream",
    "worst_case_rate": ".networks.batch",
}


def __getattr__(name: str) -> Any:
    if name not in _NEEDS_TORCH:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    with needs_extra("agents", name):
        return getattr(import_module(_NEEDS_TORCH[name], __name__), name)
