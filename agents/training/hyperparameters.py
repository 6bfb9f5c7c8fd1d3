"""The settings of the algorithms from Stable-Baselines3, tuned on the training stream. It needs no torch.

Each network's are in `networks/table.py`, and those of other algorithms in `networks/tuning.py`.
The names are Stable-Baselines3's, with these additions:

    num_envs      envs that step together
    copies        envs in a row that play the same channels: see `make_vec_env`. With 1 the reward is the env's own
    weight_decay  Adam's. It keeps a deterministic actor off the corners of the action's box, where it stops learning
    action_noise  the standard deviation of the Gaussian noise with which TD3 and DDPG explore

An episode keeps its users where they are, so a few envs show few drops. Many envs with short rollouts learn far more.
An advantage over the other copies goes stale as the policy improves. So the replay buffers are short.
"""

from collections.abc import Mapping
from typing import Any

from ris_cf_env.envs.settings import Settings
from ris_cf_env.support.checks import brief, number, one_of, whole

from ..networks.spec import Hyperparameters, NetworkSpec

# Stable-Baselines3's own, with its rollout of 2,048 steps spread over the envs.
PPO_DEFAULTS: Hyperparameters = {
    "num_envs": 64,
    "copies": 1,
    "n_steps": 32,
    "batch_size": 64,
    "n_epochs": 10,
    "learning_rate": 3e-4,
    "gamma": 0.99,
    "ent_coef": 0.0,
    "weight_decay": 0.0,
    "net_arch": [64, 64],
    "log_std_init": 0.0,
}

TEAM_ENVS = 8  # on which a team trains

_SWITCHING_GAMMA = 0.9
_SOUNDING_GAMMA = 0.5
_WARM_LEARNING_RATE = 1e-3  # from given weights
_WIDE_INPUT = 2048
_WIDE_LEARNING_RATE = 3e-4  # of a stock network: Adam moves each of its many weights as far
_REPLAY_BYTES = 500_000_000
_ROLLOUT_NUMBERS = 2**26
_FEWEST_STEPS = 4
_LEAST_BUFFER = 64
_NOT_IN_A_TEAM = ("num_envs", "copies", "batch_size")
_LEAST = {"learning_starts": 0, "batch_size": 2}
_RANGES = {"gamma": (0, 1), "log_std_init": (-20, 2), "learning_rate": (1e-12, 1)}


def _fit_buffer(chosen: Hyperparameters, size: int) -> None:
    sample_bytes = 8 * size  # the buffer holds each observation twice, in float32
    buffer_size = max(_LEAST_BUFFER, min(chosen["buffer_size"], _REPLAY_BYTES // sample_bytes))
    while "gradient_steps" in chosen and chosen["num_envs"] * _FEWEST_STEPS > buffer_size:
        chosen["num_envs"] = max(chosen["num_envs"] // 2, 1)
        chosen["gradient_steps"] = max(chosen["gradient_steps"] // 2, 1)
    chosen["buffer_size"] = buffer_size
    chosen["batch_size"] = min(chosen["batch_size"], buffer_size)


def _fit_rollout(chosen: Hyperparameters, size: int) -> None:
    most_steps = _ROLLOUT_NUMBERS // 2 ** size.bit_length()
    while chosen["num_envs"] * chosen["n_steps"] > most_steps:
        if chosen["n_steps"] > _FEWEST_STEPS:
            chosen["n_steps"] //= 2
        elif chosen["num_envs"] > chosen["copies"]:
            chosen["num_envs"] //= 2
            chosen["batch_size"] //= 2
        else:
            break
    chosen["batch_size"] = min(chosen["batch_size"], chosen["num_envs"] * chosen["n_steps"])


def _fit_in_memory(chosen: Hyperparameters, size: int) -> Hyperparameters:
    """Shorten the replay buffer or the rollout, if observations of `size` numbers need that."""
    fit = _fit_buffer if "buffer_size" in chosen else _fit_rollout
    fit(chosen, size)
    return chosen


def _gamma(settings: Settings) -> float:
    if settings.scenario.switching_cost:
        return _SWITCHING_GAMMA
    if settings.ties_steps:
        return _SOUNDING_GAMMA
    return 0.0  # an action has no effect on later steps


def default_hyperparameters(algorithm: str, spec: NetworkSpec, settings: Settings, warm: bool) -> Hyperparameters:
    """The tuned settings, adapted to an env."""
    if algorithm not in spec.learners:
        return {}
    if algorithm not in spec.tuned:
        assert spec.descent is not None
        chosen = spec.descent(algorithm, settings, warm)
        return chosen | {"gamma": _gamma(settings)} if algorithm == "ppo" else chosen
    chosen = spec.tuned[algorithm] | {"gamma": _gamma(settings)}
    size = sum(settings.layout.sizes)
    if warm and algorithm == "ppo":
        chosen["learning_rate"] = _WARM_LEARNING_RATE
    if spec.is_stock and not spec.sees_features and size > _WIDE_INPUT:
        chosen["learning_rate"] = _WIDE_LEARNING_RATE
    return _fit_in_memory(chosen, size)


def released_hyperparameters(algorithm: str, spec: NetworkSpec, settings: Settings, warm: bool) -> Hyperparameters:
    """Those of a run whose checkpoint, from an older release, does not hold them."""
    chosen = default_hyperparameters(algorithm, spec, settings, warm)
    if not spec.is_stock or algorithm not in spec.tuned:
        return chosen
    return _fit_in_memory(chosen | PPO_DEFAULTS | {"copies": 4, "gamma": chosen["gamma"]}, sum(settings.layout.sizes))


def _checked(name: str, value: Any, default: Any) -> Any:
    if isinstance(default, float):
        return number(name, value, *_RANGES.get(name, (0, 1e3)))
    if isinstance(default, int):
        return whole(name, value, _LEAST.get(name, 1), 10**7)
    if not isinstance(value, list | tuple):
        raise ValueError(f"{name} must be a list of layer widths, got {brief(value)}")
    return [whole(name, width, 1, 2**14) for width in value]


def override(defaults: Hyperparameters, given: Mapping[str, Any] | None, team: bool) -> Hyperparameters:
    """`defaults` with a user's changes, checked. A team trains on a fixed number of envs, with no copies."""
    if team:
        defaults = {name: value for name, value in defaults.items() if name not in _NOT_IN_A_TEAM}
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"hyperparameters must be a dict, got {brief(given)}")
    chosen = dict(defaults)
    for name, value in (given or {}).items():
        one_of("hyperparameter", name, defaults)
        chosen[name] = _checked(name, value, defaults[name])
    if chosen.get("num_envs", 0) % chosen.get("copies", 1):
        raise ValueError(f"num_envs ({chosen['num_envs']}) must be a multiple of copies ({chosen['copies']})")
    return chosen
