"""PPO, SAC, TD3 and DDPG from Stable-Baselines3, and recurrent PPO from sb3-contrib."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import DDPG, PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise

from oracle.running.episodes import Episode
from ris_cf_env import AsTeam
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.extras import needs_extra

from .. import sb3
from ..networks.policy import Policy
from ..networks.torch_modules import seeded
from ..vec_env import Adapter, make_vec_env
from .hyperparameters import TEAM_ENVS
from .learner import Learner, RunSpec
from .schedule import TrainingStage

_KINDS = {"ppo": PPO, "sac": SAC, "td3": TD3, "ddpg": DDPG}
_CRITIC_FIRST = 0.15  # share of a SAC run in which the symmetric actor waits
_FIRST_POWER = 0.5  # the size of a precoder's entries and of its gates, at the start: about that of the noise
_POLICY_SETTINGS = ("net_arch", "log_std_init", "lstm_hidden_size")


class SharedTeam:
    """A team as a vector env with a slot for each agent, so that one stock network can play them all.

    Views are padded with zeros to the longest, and actions cut to length. Every agent gets the team's reward.
    """

    def __init__(self, episode: Episode, teams: int) -> None:
        self._envs: list[Any] = [AsTeam(episode.make()) for _ in range(teams)]
        views = self._envs[0].observation_space
        self._parts = self._envs[0].action_space
        self.agents = len(views)
        self.num_envs = teams * self.agents
        self.render_mode = None
        self._longest_view = max(view.shape[0] for view in views.values())
        longest_action = max(part.shape[0] for part in self._parts.values())
        self.single_observation_space = Box(-np.inf, np.inf, (self._longest_view,), np.float32)
        self.single_action_space = Box(-1, 1, (longest_action,), np.float32)

    def _padded(self, teams: Any) -> Array:
        views = [view for team in teams for view in team.values()]
        return np.stack([np.pad(view, (0, self._longest_view - len(view))) for view in views])

    def _by_agent(self, rows: Array) -> dict[str, Array]:
        return {agent: row[: part.shape[0]] for (agent, part), row in zip(self._parts.items(), rows, strict=True)}

    def reset(self, seed: list[int | None] | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        seeds = [None] * len(self._envs) if seed is None else seed[:: self.agents]
        return self._padded([env.reset(seed=each)[0] for env, each in zip(self._envs, seeds, strict=True)]), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        by_team = actions.reshape(len(self._envs), self.agents, -1)
        outcomes = [env.step(self._by_agent(rows)) for env, rows in zip(self._envs, by_team, strict=True)]
        views, *columns, _ = zip(*outcomes, strict=True)
        rewards, terminated, truncated = (np.repeat(column, self.agents) for column in columns)
        return self._padded(views), rewards, terminated, truncated, {}

    def close(self) -> None:
        for env in self._envs:
            env.close()


def _vector_env(run: RunSpec, envs: int, copies: int) -> Any:
    recipe = run.recipe
    arguments: dict[str, Any] = recipe.env_arguments | {"observation": "flat"}  # a dict holds the same numbers
    if run.view:
        teams = SharedTeam(Episode(recipe.env_id, arguments, 0, recipe.steps), TEAM_ENVS)
        return Adapter(teams, run.seed, teams.agents, features=False)
    arguments |= {"max_episode_steps": recipe.steps, "num_threads": run.threads.envs}
    return make_vec_env(recipe.env_id, envs, copies=copies, features=run.spec.sees_features, **arguments)


def _array(tensor: torch.Tensor) -> Array:
    return tensor.detach().cpu().numpy().copy()


def _mlp_weights(modules: Iterable[torch.nn.Module]) -> dict[str, Array]:
    layers = [layer for layer in modules if isinstance(layer, torch.nn.Linear)]
    matrices = {f"weight{i}": _array(layer.weight.T) for i, layer in enumerate(layers)}
    return matrices | {f"bias{i}": _array(layer.bias) for i, layer in enumerate(layers)}


def _stock_weights(model: Any) -> dict[str, Array]:
    policy = model.policy
    if isinstance(model, SAC):
        return _mlp_weights([*policy.actor.latent_pi, policy.actor.mu])
    if isinstance(model, TD3):  # as DDPG is
        return _mlp_weights(policy.actor.mu)
    weights = _mlp_weights([*policy.mlp_extractor.policy_net, policy.action_net])
    if lstm := getattr(policy, "lstm_actor", None):
        weights["lstm_input"] = _array(lstm.weight_ih_l0.T)
        weights["lstm_hidden"] = _array(lstm.weight_hh_l0.T)
        weights["lstm_bias"] = _array(lstm.bias_ih_l0 + lstm.bias_hh_l0)
    return weights


def _start_at_full_power(model: Any, run: RunSpec) -> None:
    """In joint control, give a stock network a random precoder with every link open.

    Its outputs would start near zero. The noise alone then fills each AP's power, so nothing teaches the network to
    send any, and without noise it sends none.
    """
    users, elements, aps, _ = run.settings.scenario.shape
    actors = [model.policy.action_net] if run.algorithm == "ppo" else [model.actor.mu]
    if isinstance(model, TD3):
        actors = [model.actor.mu[-2], model.actor_target.mu[-2]]
    signs = np.random.default_rng(run.seed).choice([-1.0, 1.0], len(actors[0].bias) - 2 * elements)
    signs[-aps * users :] = 1
    for layer in actors:
        layer.bias.data[2 * elements :] = torch.from_numpy(_FIRST_POWER * signs)


def _model_class(run: RunSpec) -> Any:
    if not run.spec.remembers:
        return _KINDS[run.algorithm]
    with needs_extra("agents", f"network {run.spec.name}"):
        import sb3_contrib

    return sb3_contrib.RecurrentPPO


def _take_policy_settings(settings: dict[str, Any], on_policy: bool) -> dict[str, Any]:
    """Remove from `settings` those that SB3 takes as `policy_kwargs`, and return them."""
    taken = {name: settings.pop(name) for name in _POLICY_SETTINGS if name in settings}
    if "weight_decay" in settings:
        adam = {"weight_decay": settings.pop("weight_decay"), "fused": True}  # the same steps, in less time
        if on_policy:
            adam["eps"] = 1e-5  # as SB3's PPO has it
        taken["optimizer_kwargs"] = adam
    return taken


class Reinforcement(Learner):
    """A replay buffer is not saved: a resumed run fills it again, with its own actions, while it learns."""

    def __init__(self, run: RunSpec) -> None:
        kind = _model_class(run)
        name = run.spec.sb3_policies[run.algorithm]
        policy = name if run.spec.is_stock else getattr(sb3, name)
        settings = dict(run.hyperparameters)
        on_policy = run.algorithm == "ppo"
        self.run = run
        self._learning_rate = settings.pop("learning_rate")
        self.env = _vector_env(run, settings.pop("num_envs", 1), settings.pop("copies", 1))
        self._agents = self.env.copies if run.view else 1  # SB3 counts each agent's steps
        if run.view:  # a team learns from its whole rollout at once
            settings["batch_size"] = settings["n_steps"] * self.env.num_envs
        if "action_noise" in settings:
            spread = np.full(self.env.action_space.shape, settings["action_noise"])
            settings["action_noise"] = NormalActionNoise(np.zeros_like(spread), spread)
        shape = _take_policy_settings(settings, on_policy)
        if run.spec.rounds_of:
            shape["rounds"] = run.spec.rounds_of(run.first_arrays())
        with seeded(run.device, run.seed):
            self.model = kind(policy, self.env, self._rate, policy_kwargs=shape, device=run.device, **settings)
        self.model.set_logger(Logger(None, []))
        self.module = self.model.policy
        self._actor = self.model.policy if on_policy else self.model.actor
        if not run.spec.is_stock:
            self._actor.network.load_arrays(run.first_arrays())
        elif run.settings.control == "joint":
            _start_at_full_power(self.model, run)
        self.optimisers = [self._actor.optimizer] if on_policy else [self._actor.optimizer, self.model.critic.optimizer]

    def _rate(self, progress: float) -> float:
        return self._learning_rate

    def resume(self, env_steps: int) -> None:
        self.model.num_timesteps = env_steps * self._agents  # or SAC, TD3 and DDPG would warm up again

    def learn(self, stage: TrainingStage) -> dict[str, float]:
        self._learning_rate = self.run.hyperparameters["learning_rate"] * stage.rate_factor
        if hasattr(self._actor, "frozen"):
            self._actor.frozen = stage.done - stage.steps < _CRITIC_FIRST * self.run.schedule.totals[0]
        before = self.model.num_timesteps
        self.env.seed(self.run.seed, stage.first_episode)
        self.model.set_env(self.env)  # forces a reset, so that a resumed run draws the same channels
        with seeded(self.run.device, self.run.seed, self.run.schedule.stages.index(stage)):
            self.model.action_space.seed(int(torch.randint(2**31, ())))
            self.model.learn(stage.steps * self._agents, log_interval=None, reset_num_timesteps=False)
        logged = {name: float(value) for name, value in self.model.logger.name_to_value.items()}
        logged.pop("train/explained_variance", None)
        return logged | {"steps": (self.model.num_timesteps - before) // self._agents}

    def policy(self) -> Policy:
        run = self.run
        if not run.spec.is_stock:
            return run.policy(self._actor.network.arrays())
        return run.policy(_stock_weights(self.model), None if run.algorithm == "ppo" else f"relu_{run.spec.name}")

    def close(self) -> None:
        self.env.close()
