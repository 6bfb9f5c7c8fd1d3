"""Learned policies. Loading and playing one needs only NumPy; the rest needs the `agents` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ris_cf_env.support.extras import needs_extra

from .networks.policy import Policy, as_policy, load_policy

if TYPE_CHECKING:
    from .networks.batch import ProblemBatch, worst_case_rate
    from .networks.interface import Decision, Inputs
    from .sb3 import SharedPolicy, SymmetricPolicy, SymmetricSACPolicy, UnrolledPolicy
    from .training.episodes import TrainingEpisodes, training_batches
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
    ".networks.batch": ("ProblemBatch", "worst_case_rate"),
    ".networks.interface": ("Decision", "Inputs"),
    ".sb3": ("SharedPolicy", "SymmetricPolicy", "SymmetricSACPolicy", "UnrolledPolicy"),
    ".training.episodes": ("TrainingEpisodes", "training_batches"),
    ".training.run": ("train",),
    ".vec_env": ("make_vec_env",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NEEDS_TORCH.items():
        if name in names:
            with needs_extra("agents", name):
                return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module 'agents' has no attribute {name!r}")
