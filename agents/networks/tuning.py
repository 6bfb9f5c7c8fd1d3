"""The tuned settings of each network's gradient descent. It needs no torch.

Each function takes the algorithm, the env's settings and whether the run starts from given weights.
`batch_size` counts the channels of one update.
"""

import math
from collections.abc import Callable

from ris_cf_env.envs.settings import Settings

from . import mlp
from .spec import Hyperparameters

_BATCH_NUMBERS = 2**21  # a large network has fewer channels to a batch
_USUAL_INPUTS = 128  # a wider MLP learns more slowly, since Adam moves each of its many weights as far


def _settings(learning_rate: float, batch_size: int) -> Hyperparameters:
    return {"learning_rate": learning_rate, "batch_size": batch_size}


def fixed(learning_rate: float, batch_size: int) -> Callable[[str, Settings, bool], Hyperparameters]:
    return lambda algorithm, settings, warm: _settings(learning_rate, batch_size)


def for_phases(algorithm: str, settings: Settings, warm: bool) -> Hyperparameters:
    if not settings.scenario.switching_cost:
        return _settings(8e-3, 64)
    return _settings(3e-3, 128 if algorithm == "direct" else 64)


def for_designs(algorithm: str, settings: Settings, warm: bool) -> Hyperparameters:
    rate = 1e-3 if settings.objective == "min_rate" else 4e-3  # any faster, min_rate's rounds undo each other
    fitting = max(_BATCH_NUMBERS // sum(settings.layout.sizes), 4)
    return _settings(rate / 2 if warm else rate, min(32, fitting) if algorithm == "direct" else 32)


def for_beliefs(algorithm: str, settings: Settings, warm: bool) -> Hyperparameters:
    return _settings(2e-3 if warm else 5e-3, 32)


def for_mlp(algorithm: str, settings: Settings, warm: bool, features: bool = False) -> Hyperparameters:
    return _settings(3e-3 * min(1, math.sqrt(_USUAL_INPUTS / mlp.input_size(settings, features))), 64)


def for_modules(algorithm: str, settings: Settings, warm: bool) -> Hyperparameters:
    """For any torch module. `training/policy_gradient.py` explains those of "ppo"."""
    fitting = max(_BATCH_NUMBERS // sum(settings.layout.sizes), 4)
    chosen = _settings(3e-3, min(64 if algorithm == "ppo" else 32, fitting))
    if settings.steps_belong_together:  # a batch then holds few drops, so its gradient is noisy
        chosen = _settings(2e-3, 128)
    if warm:
        chosen["learning_rate"] = 1e-3
    if algorithm == "ppo":
        chosen |= {"copies": 8, "log_std_init": -1.05, "n_epochs": 1, "clip_range": 0.2}
    return chosen
