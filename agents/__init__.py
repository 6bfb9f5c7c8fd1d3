"""Learned phase-shift policies. Loading and playing one needs only NumPy; the rest needs the `agents` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .networks.policy import Policy, load_policy

if TYPE_CHECKING:
    from .networks.rate import worst_case_rate
    from .sb3 import SymmetricPolicy, SymmetricSACPolicy
    from .training.run import train
    from .vec_env import make_vec_env

__all__ = ["Policy", "SymmetricPolicy", "SymmetricSACPolicy", "load_policy", "make_vec_env", "train", "worst_case_rate"]

_NEEDS_TORCH = {
    "SymmetricPolicy": ".sb3",
    "SymmetricSACPolicy": ".sb3",
    "make_vec_env": ".vec_env",
    "train": ".training.run",
    "worst_case_rate": ".networks.rate",
}


def __getattr__(name: str) -> Any:
    if name not in _NEEDS_TORCH:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    try:
        return getattr(import_module(_NEEDS_TORCH[name], __name__), name)
    except ModuleNotFoundError as error:
        raise ImportError(f'{name} needs {error.name}: run pip install ".[agents]" in the ris-cf-env folder') from None
