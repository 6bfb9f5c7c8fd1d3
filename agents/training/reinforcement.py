"""PPO, SAC, TD3 and DDPG from Stable-Baselines3, and recurrent PPO from sb3-contrib."""

import random
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DDPG, PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise

from oracle.running.episodes import Episode
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.extras import needs_extra

from ..networks.unrolled import size_of
from ..sb3 import SharedPolicy, SymmetricPolicy, SymmetricSACPolicy, UnrolledPolicy
from ..vec_env import Adapter, make_vec_env
from .hyperparameters import TEAM_ENVS
from .learner import Learner, RunSpec
from .schedule import TrainingStage
from .shared_team import SharedTeam

_CRITIC_FIRST = 0.15  # share of a SAC run in which the symmetric actor waits
_POLICY_SETTINGS = ("net_arch", "log_std_init", "lstm_hidden_size")


@contextmanager
def _seeded(device: torch.device, *entropy: int) -> Iterator[None]:
    """SB3 draws from the global generators: seed them for this block, and hand them back as they were.

    Only the run's own device is touched. A bare `fork_rng` would start every GPU, and `manual_seed` seed them all.
    """
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    accelerators = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(accelerators, device_type=device.type):
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        torch.default_generator.manual_seed(seed)
        if accelerators:
            state = torch.Generator(device).manual_seed(seed).get_state()
            torch.get_device_module(device).set_rng_state(state, device)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002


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


def _take_policy_settings(settings: dict[str, Any], on_policy: bool) -> dict[str, Any]:
    """Remove from `settings` those that SB3 takes as `policy_kwargs`, and return them."""
    taken = {name: settings.pop(name) for name in _POLICY_SETTINGS if name in settings}
    if "weight_decay" in settings:
        adam = {"weight_decay": settings.pop("weight_decay"), "fused": True}  # the same steps, in less time
        if on_policy:
            adam["eps"] = 1e-5  # as SB3's PPO has it
        taken["optimizer_kwargs"] = adam
    return taken


class _Reinforcement(Learner):
    def __init__(self, run: RunSpec, kind: Any, policy: Any, **shape: Any) -> None:
        settings = dict(run.hyperparameters)
        on_policy = run.algorithm == "ppo"
        self.run = run
        self._full_rate = settings.pop("learning_rate")
        self._rate_factor = 1.0
        self.env = _vector_env(run, settings.pop("num_envs", 1), settings.pop("copies", 1))
        self._agents = self.env.copies if run.view else 1  # SB3 counts each agent's steps
        if run.view:  # a team learns from its whole rollout at once
            settings["batch_size"] = settings["n_steps"] * self.env.num_envs
        if "action_noise" in settings:
            spread = np.full(self.env.action_space.shape, settings["action_noise"])
            settings["action_noise"] = NormalActionNoise(np.zeros_like(spread), spread)
        shape |= _take_policy_settings(settings, on_policy)
        with _seeded(run.device, run.seed):
            self.model = kind(policy, self.env, self._rate, policy_kwargs=shape, device=run.device, **settings)
        self.model.set_logger(Logger(None, []))
        self.module = self.model.policy
        if on_policy:
            self.optimisers = [self.model.policy.optimizer]
        else:
            self.optimisers = [self.model.actor.optimizer, self.model.critic.optimizer]

    def _rate(self, progress: float) -> float:
        return self._full_rate * self._rate_factor

    def resume(self, env_steps: int) -> None:
        self.model.num_timesteps = env_steps * self._agents  # or SAC, TD3 and DDPG would warm up again

    def learn(self, stage: TrainingStage) -> dict[str, float]:
        self._rate_factor = stage.rate_factor
        before = self.model.num_timesteps
        self.env.seed(self.run.seed, stage.first_episode)
        self.model.set_env(self.env)  # forces a reset, so that a resumed run draws the same channels
        with _seeded(self.run.device, self.run.seed, self.run.schedule.stages.index(stage)):
            self.model.action_space.seed(int(torch.randint(2**31, ())))
            self.model.learn(stage.steps * self._agents, log_interval=None, reset_num_timesteps=False)
        logged = {name: float(value) for name, value in self.model.logger.name_to_value.items()}
        logged.pop("train/explained_variance", None)
        return logged | {"steps": (self.model.num_timesteps - before) // self._agents}

    def close(self) -> None:
        self.env.close()


class _OwnPPO(_Reinforcement):
    """PPO with one of our networks."""

    def __init__(self, run: RunSpec, policy: Any, **shape: Any) -> None:
        super().__init__(run, PPO, policy, **shape)
        self.model.policy.network.load_arrays(run.first_arrays())

    def weights(self) -> dict[str, Array]:
        return self.model.policy.network.arrays()


class SymmetricPPO(_OwnPPO):
    def __init__(self, run: RunSpec) -> None:
        super().__init__(run, SymmetricPolicy)


class SharedPPO(_OwnPPO):
    def __init__(self, run: RunSpec) -> None:
        super().__init__(run, SharedPolicy, rounds=len(run.first_arrays()["rounds"]))


class UnrolledPPO(_OwnPPO):
    def __init__(self, run: RunSpec) -> None:
        rounds, _ = size_of(run.first_arrays()["round_bias"])
        super().__init__(run, UnrolledPolicy, rounds=rounds)


class StockPPO(_Reinforcement):
    def __init__(self, run: RunSpec) -> None:
        super().__init__(run, PPO, "MlpPolicy")

    def weights(self) -> dict[str, Array]:
        return _mlp_weights([*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net])


class RecurrentPPO(StockPPO):
    def __init__(self, run: RunSpec) -> None:
        with needs_extra("agents", "network lstm"):
            import sb3_contrib

        _Reinforcement.__init__(self, run, sb3_contrib.RecurrentPPO, "MlpLstmPolicy")

    def weights(self) -> dict[str, Array]:
        lstm = self.model.policy.lstm_actor
        tensors = {
            "input": lstm.weight_ih_l0.T,
            "hidden": lstm.weight_hh_l0.T,
            "bias": lstm.bias_ih_l0 + lstm.bias_hh_l0,
        }
        return super().weights() | {f"lstm_{name}": _array(tensor) for name, tensor in tensors.items()}


class StockOffPolicy(_Reinforcement):
    """The replay buffer is not saved: a resumed run fills it again, with its own actions, while it learns."""

    def __init__(self, run: RunSpec) -> None:
        super().__init__(run, {"sac": SAC, "td3": TD3, "ddpg": DDPG}[run.algorithm], "MlpPolicy")

    def network_name(self, trained: str) -> str:
        return f"relu_{trained}"

    def weights(self) -> dict[str, Array]:
        actor = self.model.actor
        layers = [*actor.latent_pi, actor.mu] if isinstance(self.model, SAC) else actor.mu
        return _mlp_weights(layers)


class SoftActorCritic(_Reinforcement):
    """SAC with the symmetric network. The critic is the per-channel baseline here."""

    def __init__(self, run: RunSpec) -> None:
        super().__init__(run, SAC, SymmetricSACPolicy)
        self.model.actor.network.load_arrays(run.first_arrays())

    def learn(self, stage: TrainingStage) -> dict[str, float]:
        done_before = stage.done - stage.steps
        self.model.actor.frozen = done_before < _CRITIC_FIRST * self.run.schedule.totals[0]
        return super().learn(stage)

    def weights(self) -> dict[str, Array]:
        return self.model.actor.network.arrays()
