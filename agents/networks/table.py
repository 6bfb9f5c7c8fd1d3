"""Every network, by name. The tuned settings are explained in `training/hyperparameters.py`."""

from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from ris_cf_env.envs.actions import CONTROLS
from ris_cf_env.envs.settings import Settings
from ris_cf_env.support.checks import one_of

from . import belief, forecast, lstm, mlp, phases, primal_dual, shared, team, tuning, unrolled
from .proposal import Differentiable
from .spec import Hyperparameters, NetworkSpec

DEFAULT_NETWORK = "symmetric"  # as `train`'s argument, it stands for whichever network suits the env

MODULE = "module:"  # begins the name of a user's torch module. The rest is its class's name, for messages

# A network's module may define any of these fields of its record, as a function of the same name.
_FUNCTIONS = ("act", "expected_shapes", "first_weights", "can_start_from", "adapt", "check_env")
_LEARNERS = {"direct": "descent.DirectAscent", "clone": "cloning.Cloning"}
_SB3 = "reinforcement.Reinforcement"
_ACTION_LEARNERS = {"clone": "cloning.ActionCloning", "ppo": _SB3}
_QUICK_ADAM: dict[str, Any] = {"betas": (0.9, 0.98), "longest_gradient": 1.0}

_OWN_PPO = {"num_envs": 64, "copies": 4, "n_steps": 4, "batch_size": 128, "n_epochs": 1, "learning_rate": 3e-3}
_OWN_SAC = {
    "num_envs": 16,
    "copies": 1,
    "learning_rate": 3e-3,
    "batch_size": 64,
    "ent_coef": 5e-3,
    "buffer_size": 20_000,
    "learning_starts": 0,
}
_STOCK = {"copies": 4, "learning_rate": 1e-3, "batch_size": 256, "net_arch": mlp.LAYERS, "weight_decay": 3e-4}
_ON_POLICY = _STOCK | {"num_envs": 512, "n_steps": 4, "n_epochs": 4, "ent_coef": 5e-3, "log_std_init": -1.0}
_OFF_POLICY = _STOCK | {"num_envs": 256, "gradient_steps": 8, "buffer_size": 12_288, "learning_starts": 2048}
_MLP_TUNED: dict[str, Hyperparameters] = {
    "ppo": _ON_POLICY,
    "sac": _OFF_POLICY | {"learning_rate": 2e-3, "ent_coef": 0.02},
    "td3": _OFF_POLICY | {"action_noise": 0.5, "policy_delay": 2},
    "ddpg": _OFF_POLICY | {"action_noise": 0.5},
}


def _refuse_switching(settings: Settings) -> None:
    if settings.scenario.switching_cost:
        raise ValueError(
            "switching_cost needs the symmetric network, so phase control and the sum rate; or network mlp with ppo"
        )


def _check_phases_only(settings: Settings) -> None:
    """Phases alone are learned at the precoder that is best for the sum rate."""
    _refuse_switching(settings)
    if settings.objective == "min_rate":
        raise ValueError('objective "min_rate" needs a network that also decides links, such as unrolled')


def _defined_by(module: Any) -> dict[str, Any]:
    fields = {name: getattr(module, name) for name in _FUNCTIONS if hasattr(module, name)}
    if hasattr(module, "ROUNDS"):
        fields |= {"rounds": module.ROUNDS, "takes_rounds": True}
    return fields


def _spec(module: Any, **fields: Any) -> NetworkSpec:
    """The record of a network that plays in NumPy."""
    return NetworkSpec(**_defined_by(module) | fields)


def from_module(module: Any, controls: tuple[str, ...] = CONTROLS, **fields: Any) -> NetworkSpec:
    """The record of a differentiable network, which the algorithms "direct" and "clone" train.

    `module` has `ROUNDS`, `first_weights`, `expected_shapes`, `prepare` and `propose`. `fields` give the record's
    `name`, `summary` and `version`, and change any other.
    """
    network = Differentiable(module.prepare, module.propose)
    usual: dict[str, Any] = {"act": network.act, "learners": _LEARNERS, "reads_channel": True}
    usual["can_start_from"] = lambda weights: True
    if controls == ("phases",):
        usual |= {"descent": tuning.for_phases, "check_env": _check_phases_only}
    else:
        usual |= {"descent": tuning.for_designs, "check_env": _refuse_switching} | _QUICK_ADAM
    return NetworkSpec(controls=controls, differentiable=network, **usual | _defined_by(module) | fields)


def module_spec(name: str, module: Any, **fields: Any) -> NetworkSpec:
    """The record of a torch module, or of what builds one."""
    return NetworkSpec(
        name=name,
        version=5,
        module=module,
        can_start_from=lambda weights: True,
        learners=_LEARNERS | {"ppo": "policy_gradient.PolicyGradient"},
        descent=tuning.for_modules,
        longest_gradient=1.0,
        **fields,
    )


def _torch_network(file: str, name: str, **arguments: Any) -> Any:
    """It is imported late, since it needs torch, and is written as a user's own file would be."""
    return getattr(import_module(f"agents.{file}"), name)(**arguments)


_UNROLLED_ROUNDS = {"links": 3, "joint": 3, "tight": 8, "large": 8, "fair": 8, "team": 3, "efficiency": 3}
_UNROLLED_TEAM = _spec(
    team,
    name="unrolled",
    version=2,
    controls=("links",),
    task_rounds=_UNROLLED_ROUNDS,
    learners={"direct": "own_losses.TeamAscent"},
    descent=tuning.for_designs,
    **_QUICK_ADAM,
    reads_channel=True,
    check_env=_refuse_switching,
)
_MLP = _spec(
    mlp,
    name="mlp",
    summary="Stable-Baselines3's own",
    version=1,
    learners=_ACTION_LEARNERS | dict.fromkeys(_MLP_TUNED, _SB3),
    tuned=_MLP_TUNED,
    sb3_policies=dict.fromkeys(_MLP_TUNED, "MlpPolicy"),
    descent=tuning.for_mlp,
    action_outputs=mlp.action_outputs,
    stock_weights=mlp.stock_weights,
)
_MLP_TEAM = replace(_MLP, act=mlp.act_locally, version=2, controls=("links",), learners={"ppo": _SB3})

_SPECS = (
    from_module(
        phases,
        name="symmetric",
        summary="ours for phases; as the default, whichever of ours suits the env",
        version=1,
        controls=("phases",),
        takes_rounds=False,
        adapt=lambda weights, settings: {name: weights[name] for name in phases.expected_shapes(weights)},
        learners=_LEARNERS | {"ppo": _SB3, "sac": _SB3},
        sb3_policies={"ppo": "SymmetricPolicy", "sac": "SymmetricSACPolicy"},
        tuned={"ppo": _OWN_PPO, "sac": _OWN_SAC},
        check_env=None,
        is_default=lambda settings: settings.control == "phases" and settings.objective != "min_rate",
    ),
    _spec(
        forecast,
        name="forecast",
        summary="ours for estimates that are one block old",
        version=4,
        controls=("joint",),
        remembers=True,
        can_start_from=unrolled.can_start_from,
        builds_on="unrolled",
        learners={"direct": "own_losses.ForecastAscent"},
        descent=tuning.fixed(4e-3, 16),
        **_QUICK_ADAM,
        reads_channel=True,
        is_default=lambda settings: settings.control == "joint" and settings.delay == 1,
    ),
    from_module(
        unrolled,
        name="unrolled",
        summary="ours for phases, links and the precoder",
        version=2,
        team=_UNROLLED_TEAM,
        task_rounds=_UNROLLED_ROUNDS,
        learners=_LEARNERS | {"ppo": _SB3},
        sb3_policies={"ppo": "UnrolledPolicy"},
        rounds_of=lambda weights: unrolled.size_of(weights["round_bias"])[0],
        tuned={"ppo": _OWN_PPO},
        is_default=lambda settings: True,
    ),
    from_module(
        primal_dual,
        name="primal_dual",
        summary="ours for phases and links in dense networks",
        version=4,
        controls=("links",),
        learners={"direct": "own_losses.PrimalDualAscent"},
        descent=tuning.fixed(2e-3, 8),
    ),
    _spec(
        belief,
        name="belief",
        summary="ours for a hidden channel",
        version=3,
        controls=("phases", "joint"),
        remembers=True,
        has_prior=True,
        can_start_from=lambda weights: True,
        learners={"direct": "own_losses.BeliefAscent"},
        descent=tuning.for_beliefs,
        **_QUICK_ADAM,
        is_default=lambda settings: settings.knowledge.hides_channel,
    ),
    _spec(
        shared,
        name="shared",
        summary="one small MLP for all elements, and one for all links",
        version=3,
        controls=("phases", "links"),
        learners=_ACTION_LEARNERS,
        sb3_policies={"ppo": "SharedPolicy"},
        rounds_of=lambda weights: len(weights["rounds"]),
        descent=tuning.fixed(2e-2, 64),
        action_outputs=shared.action_outputs,
        tuned={"ppo": _OWN_PPO | {"learning_rate": 1e-2}},
        reads_channel=True,
    ),
    replace(_MLP, team=_MLP_TEAM),
    replace(
        _MLP,
        name="mlp_features",
        summary="the same on the alignment features",
        act=partial(mlp.act, features=True),
        descent=partial(tuning.for_mlp, features=True),
        action_outputs=partial(mlp.action_outputs, features=True),
        stock_weights=partial(mlp.stock_weights, features=True),
        reads_channel=True,
        sees_features=True,
    ),
    _spec(
        lstm,
        name="lstm",
        summary="sb3-contrib's recurrent one",
        version=3,
        remembers=True,
        learners={"ppo": _SB3},
        sb3_policies={"ppo": "MlpLstmPolicy"},
        tuned={"ppo": _ON_POLICY | {"num_envs": 128, "n_steps": 16, "net_arch": [128], "lstm_hidden_size": 128}},
    ),
    module_spec(
        "gnn",
        partial(_torch_network, "gnn", "GraphNetwork"),
        summary="a plain graph network, and the example to copy",
        parts={
            "links": lambda settings: settings.control != "phases",
            "precoder": lambda settings: settings.control == "joint",
            "predictor": lambda settings: settings.delay > 0,
            "estimator": lambda settings: settings.knowledge.hides_channel,
        },
    ),
    module_spec(
        "jiang",
        partial(_torch_network, "jiang", "PilotNetwork"),
        summary="the graph network of Jiang, Cheng and Yu, for pilots",
        parts={"precoder": lambda settings: settings.control == "joint"},
    ),
    # What SAC, TD3 and DDPG store for the two MLPs.
    _spec(mlp, name="relu_mlp", act=partial(mlp.act, relu=True), version=3),
    _spec(mlp, name="relu_mlp_features", act=partial(mlp.act, features=True, relu=True), version=3),
)
NETWORKS = {spec.name: spec for spec in _SPECS}


def trainable_networks() -> dict[str, NetworkSpec]:
    return {name: spec for name, spec in NETWORKS.items() if spec.learners}


def network_spec(name: str, view: str | None = None) -> NetworkSpec:
    is_users = isinstance(name, str) and name.startswith(MODULE)
    spec = module_spec(name, None) if is_users else NETWORKS[one_of("network", name, NETWORKS)]
    if view is None:
        return spec
    if view == "local" and spec.team:
        return spec.team
    views = "None or 'local'" if spec.team else "None"
    raise ValueError(f"view must be {views} for the {name} network, got {view!r}")


def default_network(settings: Settings) -> str:
    """The first in the table that can read the env's observation, and is a default there."""
    readable = [spec for spec in NETWORKS.values() if not (spec.reads_channel and settings.knowledge.hides_channel)]
    return next(spec.name for spec in readable if spec.is_default and spec.is_default(settings))
