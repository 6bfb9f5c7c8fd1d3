"""PPO and SAC from Stable-Baselines3."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from oracle.running.episodes import Episode
from ris_cf_env.support.arrays import Array

from ..networks.unrolled import size_of
from ..sb3 import SymmetricPolicy, SymmetricSACPolicy, UnrolledPolicy
from ..vec_env import Adapter, make_vec_env
from .learner import Job, Learner
from .schedule import Stage
from .shared_team import SharedTeam

_SEQUENTIAL_GAMMA = 0.9
_REPLAY_BYTES = 500_000_000  # SB3's default of a million steps would need over 60 GB
_CRITIC_FIRST = 0.15  # share of a SAC run in which the actor waits
_ENVS, _COPIES, _TEAMS = 64, 4, 8
_STOCK_ROLLOUT, _ROLLOUT_NUMBERS = 2048, 2**26  # SB3's own steps to a rollout, as far as their observations fit


@contextmanager
def _seeded(*entropy: int) -> Iterator[None]:
    """SB3 draws from the global generators: seed them for this block, and hand them back as they were."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    with torch.random.fork_rng():
        set_random_seed(int(np.random.SeedSequence(entropy).generate_state(1)[0]))
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002


def _vector_env(job: Job, envs: int, copies: int) -> Any:
    recipe = job.recipe
    arguments: dict[str, Any] = recipe.env_arguments | {"observation": "flat"}  # a dict holds the same numbers
    if job.view:
        teams = SharedTeam(Episode(recipe.env_id, arguments, 0, recipe.steps), _TEAMS)
        return Adapter(teams, job.seed, teams.agents, features=False)
    arguments |= {"max_episode_steps": recipe.steps, "num_threads": job.threads}
    return make_vec_env(recipe.env_id, envs, copies=copies, features=job.network == "mlp_features", **arguments)


class _Reinforcement(Learner):
    def __init__(self, job: Job, kind: Any, policy: Any, envs: int, copies: int, rate: float, **settings: Any) -> None:
        self.job, self.cooling, self.env, recipe = job, 1.0, _vector_env(job, envs, copies), job.recipe
        gamma = _SEQUENTIAL_GAMMA if recipe.settings.scenario.switching_cost else 0.0  # otherwise a contextual bandit
        with _seeded(job.seed):
            self.model = kind(
                policy, self.env, lambda _: rate * self.cooling, gamma=gamma, device=job.device, **settings
            )
        self.model.set_logger(Logger(None, []))
        self.module = self.model.policy

    def learn(self, stage: Stage) -> dict[str, float]:
        self.cooling = stage.cooling
        self.env.seed(self.job.seed, stage.first_episode)
        self.model.set_env(self.env)  # forces a reset, so that a resumed run draws the same channels
        with _seeded(self.job.seed, self.job.schedule.stages.index(stage)):
            self.model.action_space.seed(int(torch.randint(2**31, ())))
            steps = stage.steps * (self.env.copies if self.job.view else 1)  # SB3 counts each agent's
            self.model.learn(steps, log_interval=None, reset_num_timesteps=False)
        return {
            name: float(value)
            for name, value in self.model.logger.name_to_value.items()
            if name != "train/explained_variance"
        }

    def close(self) -> None:
        self.env.close()


class ProximalPolicy(_Reinforcement):
    def __init__(self, job: Job) -> None:
        rollout = min(_STOCK_ROLLOUT, _ROLLOUT_NUMBERS >> sum(job.recipe.settings.layout.sizes).bit_length())
        envs = min(_ENVS, _COPIES * max(rollout // 16, 1))
        if job.network in ("symmetric", "unrolled"):
            arrays, rate = job.first_arrays(), 3e-3 if job.start is None else 1e-3
            policy, shape = SymmetricPolicy, {}
            if job.network == "unrolled":
                policy, shape = UnrolledPolicy, {"rounds": size_of(arrays["round_bias"])[0]}
            settings = {"n_steps": 4, "batch_size": 2 * envs, "n_epochs": 1, "policy_kwargs": shape}
            super().__init__(job, PPO, policy, envs, _COPIES, rate, **settings)
            self.model.policy.network.load_arrays(arrays)
        else:  # SB3's own defaults
            super().__init__(job, PPO, "MlpPolicy", envs, _COPIES, 3e-4, n_steps=max(rollout // envs, 2))
        self.optimisers = [self.model.policy.optimizer]

    def weights(self) -> dict[str, Array]:
        policy = self.model.policy
        if hasattr(policy, "network"):
            return policy.network.arrays()
        layers = [
            layer
            for layer in (*policy.mlp_extractor.policy_net, policy.action_net)
            if isinstance(layer, torch.nn.Linear)
        ]
        tensors = {f"weight{i}": layer.weight.T for i, layer in enumerate(layers)} | {
            f"bias{i}": layer.bias for i, layer in enumerate(layers)
        }
        return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}


class SoftActorCritic(_Reinforcement):
    """The critic is the per-channel baseline here. The replay buffer is not saved: a resumed run fills it again."""

    def __init__(self, job: Job) -> None:
        size = max(256, min(20_000, _REPLAY_BYTES // (8 * sum(job.recipe.settings.layout.sizes))))
        super().__init__(
            job, SAC, SymmetricSACPolicy, 16, 1, 3e-3, buffer_size=size, batch_size=64, learning_starts=0, ent_coef=5e-3
        )
        self.model.actor.network.load_arrays(job.first_arrays())
        self.optimisers = [self.model.actor.optimizer, self.model.critic.optimizer]

    def learn(self, stage: Stage) -> dict[str, float]:
        self.model.actor.frozen = stage.done - stage.steps < _CRITIC_FIRST * self.job.schedule.totals[0]
        return super().learn(stage)

    def weights(self) -> dict[str, Array]:
        return self.model.actor.network.arrays()
