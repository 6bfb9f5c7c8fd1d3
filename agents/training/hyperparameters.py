"""The settings of the algorithms from Stable-Baselines3, tuned on the training stream. It needs no torch.

The names are Stable-Baselines3's, with these additions:

    num_envs      envs that step together
    copies        envs in a row that play the same channels: see `make_vec_env`. With 1 the reward is the env's own
    weight_decay  Adam's. It keeps a deterministic actor off the corners of the action's box, where it stops learning
    action_noise  the standard deviation of the Gaussian noise with which TD3 and DDPG explore

An episode keeps its users where they are, so a few envs show few drops. Many envs with short rollouts learn far more.
A reward that is a lead over the other copies goes stale as the policy improves. So the replay buffers are short.
"""

from collections.abc import Mapping
from typing import Any

from ris_cf_env.envs.settings import Settings
from ris_cf_env.support.checks import brief, number, one_of, whole

Hyperparameters = dict[str, Any]

_OWN = {"num_envs": 64, "copies": 4, "n_steps": 4, "batch_size": 128, "n_epochs": 1, "learning_rate": 3e-3}
_STOCK = {"copies": 4, "learning_rate": 1e-3, "batch_size": 256, "net_arch": [128, 128], "weight_decay": 3e-4}
_ON_POLICY = _STOCK | {"num_envs": 512, "n_steps": 4, "n_epochs": 4, "ent_coef": 5e-3, "log_std_init": -1.0}
_OFF_POLICY = _STOCK | {"num_envs": 256, "gradient_steps": 8, "buffer_size": 12_288, "learning_starts": 2048}

# By algorithm and network. "mlp_features" has the settings of "mlp".
TUNED: dict[tuple[str, str], Hyperparameters] = {
    ("ppo", "mlp"): _ON_POLICY,
    ("sac", "mlp"): _OFF_POLICY | {"learning_rate": 2e-3, "ent_coef": 0.02},
    ("td3", "mlp"): _OFF_POLICY | {"action_noise": 0.5, "policy_delay": 2},
    ("ddpg", "mlp"): _OFF_POLICY | {"action_noise": 0.5},
    ("ppo", "lstm"): _ON_POLICY | {"num_envs": 128, "n_steps": 16, "net_arch": [128], "lstm_hidden_size": 128},
    ("ppo", "shared"): _OWN | {"learning_rate": 1e-2},
    ("ppo", "symmetric"): _OWN,
    ("ppo", "unrolled"): _OWN,
    ("sac", "symmetric"): {"num_envs": 16, "copies": 1, "learning_rate": 3e-3, "batch_size": 64, "ent_coef": 5e-3}
    | {"buffer_size": 20_000, "learning_starts": 0},
}
# Stable-Baselines3's own, with its rollout of 2,048 steps spread over the envs.
PPO_DEFAULTS: Hyperparameters = {"num_envs": 64, "copies": 1, "n_steps": 32, "batch_size": 64, "n_epochs": 10}
PPO_DEFAULTS |= {"learning_rate": 3e-4, "gamma": 0.99, "ent_coef": 0.0, "weight_decay": 0.0}
PPO_DEFAULTS |= {"net_arch": [64, 64], "log_std_init": 0.0}

_SWITCHING_GAMMA, _FEEDBACK_GAMMA = 0.9, 0.5  # otherwise an action has no effect on later steps, and gamma is 0
_WARM_LEARNING_RATE = 1e-3  # from given weights
_WIDE_INPUT, _WIDE_LEARNING_RATE = 2048, 3e-4  # of a stock network: Adam moves each of its many weights as far
_REPLAY_BYTES, _ROLLOUT_NUMBERS = 500_000_000, 2**26
_FEWEST_STEPS, _LEAST_BUFFER = 4, 64
_NOT_IN_A_TEAM = ("num_envs", "copies", "batch_size")
_RANGES = {"gamma": (0, 1), "log_std_init": (-20, 2), "learning_rate": (1e-12, 1)}


def _fit_in_memory(chosen: Hyperparameters, size: int) -> Hyperparameters:
    """A shorter replay buffer or rollout, for observations of `size` numbers."""
    chosen = dict(chosen)
    if "buffer_size" in chosen:  # it holds each observation twice, in float32
        chosen["buffer_size"] = max(_LEAST_BUFFER, min(chosen["buffer_size"], _REPLAY_BYTES // (8 * size)))
        while chosen["num_envs"] * _FEWEST_STEPS > chosen["buffer_size"] and "gradient_steps" in chosen:
            chosen |= {name: max(chosen[name] // 2, 1) for name in ("num_envs", "gradient_steps")}
        return chosen | {"batch_size": min(chosen["batch_size"], chosen["buffer_size"])}
    while chosen["num_envs"] * chosen["n_steps"] > _ROLLOUT_NUMBERS >> size.bit_length():
        if chosen["n_steps"] > _FEWEST_STEPS:
            chosen["n_steps"] //= 2
        elif chosen["num_envs"] > chosen["copies"]:
            chosen |= {"num_envs": chosen["num_envs"] // 2, "batch_size": chosen["batch_size"] // 2}
        else:
            break
    return chosen | {"batch_size": min(chosen["batch_size"], chosen["num_envs"] * chosen["n_steps"])}


def default_hyperparameters(algorithm: str, network: str, settings: Settings, warm: bool) -> Hyperparameters:
    """The table's row, adapted to an env. It is empty for the algorithms that are not Stable-Baselines3's."""
    if (row := TUNED.get((algorithm, network.removesuffix("_features")))) is None:
        return {}
    size = sum(settings.layout.sizes)
    gamma = (
        _SWITCHING_GAMMA
        if settings.scenario.switching_cost
        else _FEEDBACK_GAMMA * (settings.knowledge.sounds_at_last_phases)
    )
    if warm and algorithm == "ppo":
        row = row | {"learning_rate": _WARM_LEARNING_RATE}
    if network in ("mlp", "lstm") and size > _WIDE_INPUT:
        row = row | {"learning_rate": _WIDE_LEARNING_RATE}
    return _fit_in_memory(row | {"gamma": gamma}, size)


def released_hyperparameters(algorithm: str, network: str, settings: Settings, warm: bool) -> Hyperparameters:
    """Those of a run whose checkpoint, of format 1 or 2, does not hold them."""
    chosen = default_hyperparameters(algorithm, network, settings, warm)
    if not network.startswith("mlp"):
        return chosen
    return _fit_in_memory(chosen | PPO_DEFAULTS | {"copies": 4, "gamma": chosen["gamma"]}, sum(settings.layout.sizes))


def _checked(name: str, value: Any, default: Any) -> Any:
    if isinstance(default, float):
        return number(name, value, *_RANGES.get(name, (0, 1e3)))
    if isinstance(default, int):
        return whole(name, value, {"learning_starts": 0, "batch_size": 2}.get(name, 1), 10**7)
    if not isinstance(value, list | tuple):
        raise ValueError(f"{name} must be a list of layer widths, got {brief(value)}")
    return [whole(name, width, 1, 2**14) for width in value]


def override(defaults: Hyperparameters, given: Mapping[str, Any] | None, team: bool) -> Hyperparameters:
    """`defaults` with a user's changes, checked. A team trains on a fixed number of envs, with no copies."""
    defaults = {name: value for name, value in defaults.items() if not team or name not in _NOT_IN_A_TEAM}
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"hyperparameters must be a dict, got {brief(given)}")
    if given and not defaults:
        raise ValueError("hyperparameters are those of ppo, sac, td3 and ddpg: leave them out for this algorithm")
    chosen = dict(defaults)
    for name, value in (given or {}).items():
        chosen[name] = _checked(name, value, defaults[one_of("hyperparameter", name, defaults)])
    if chosen.get("num_envs", 1) % chosen.get("copies", 1):
        raise ValueError(f"num_envs ({chosen['num_envs']}) must be a multiple of copies ({chosen['copies']})")
    return chosen
