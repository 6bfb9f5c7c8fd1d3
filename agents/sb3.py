"""The symmetric network as Stable-Baselines3 policies, for the raw observation and continuous phase control."""

from typing import Any

import torch
from gymnasium.spaces import Box, Space
from stable_baselines3.common.distributions import Distribution, SquashedDiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy, BaseModel, BasePolicy
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from .networks.module import PhaseNetwork, inputs_for
from .networks.phases import blank_state, think

_LENGTH = 0.7  # of a mean pair, which leaves room for noise inside the action's box
_LOG_STD = -1.0


def _new_network(action_space: Space) -> PhaseNetwork:
    if not isinstance(action_space, Box):
        raise ValueError("the symmetric network learns continuous phases: train without phase_bits, and it will round")
    return PhaseNetwork(seed=int(torch.randint(2**31, ())))  # follows the seed given to SB3


def _mean_action(network: PhaseNetwork, observations: Tensor, space: Space) -> Tensor:
    pairs = _LENGTH * torch.view_as_real(network(observations)).flatten(1)
    if pairs.shape[1:] != space.shape:
        raise ValueError('the symmetric network gives phases only: control must be "phases"')
    return pairs


class SymmetricPolicy(ActorCriticPolicy):
    """For PPO and A2C. Its value is one learned constant: take the baseline from `make_vec_env(copies=...)`."""

    def _build(self, lr_schedule: Any) -> None:
        self.network = _new_network(self.action_space)
        self.log_std = nn.Parameter(torch.tensor(_LOG_STD + self.log_std_init))  # one for all, to keep the symmetry
        self.value = nn.Parameter(torch.zeros(1, 1))
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1), **self.optimizer_kwargs})

    def get_distribution(self, obs: Any) -> Distribution:
        return self.action_dist.proba_distribution(_mean_action(self.network, obs, self.action_space), self.log_std)

    def predict_values(self, obs: Any) -> Tensor:
        return self.value.repeat(len(obs), 1)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution = self.get_distribution(obs)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()


class _Actor(BasePolicy):
    def __init__(self, observation_space: Space, action_space: Any) -> None:
        super().__init__(observation_space, action_space, squash_output=True)
        self.network = _new_network(action_space)
        self.log_std = nn.Parameter(torch.tensor(_LOG_STD))
        self.frozen = False  # lets a new critic learn before it steers trained weights
        self._distribution = SquashedDiagGaussianDistribution(action_space.shape[0])

    def _parameters_for(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        mean = torch.atanh(_mean_action(self.network, obs, self.action_space))  # SAC's tanh then keeps the phases
        return mean.detach() if self.frozen else mean, self.log_std

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self._distribution.actions_from_params(*self._parameters_for(observation), deterministic)

    def action_log_prob(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        return self._distribution.log_prob_from_params(*self._parameters_for(obs))


class _Critic(BaseModel):
    """One round of the network looks at the channel that the action makes; the value is a sum over users."""

    def __init__(self, observation_space: Space, action_space: Space, count: int) -> None:
        super().__init__(observation_space, action_space)
        self.networks = nn.ModuleList(PhaseNetwork(rounds=1, seed=int(torch.randint(2**31, ()))) for _ in range(count))

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        inputs = inputs_for(obs, actions.device)
        phasors = torch.complex(actions[:, 0::2], actions[:, 1::2])
        phasors = phasors / (phasors.abs() + 1e-3)
        charge = (inputs.stickiness * (1 - (phasors * inputs.previous.conj()).real)).sum(1)
        values = []
        for network in self.networks:
            weights = dict(network.get_submodule("weights").named_parameters())
            state, _, _ = think(torch, weights, inputs, phasors, *blank_state(torch, weights, inputs), 0)
            rates = 4 * (state @ weights["knobs"][:, 0] + weights["knob_bias"][0, 0]).mean(2)
            values.append(((rates * inputs.weights).sum(1) - charge)[:, None])
        return tuple(values)


class SymmetricSACPolicy(SACPolicy):
    """For SAC, with a critic of the same symmetries."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        return _Actor(self.observation_space, self.action_space).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> Any:
        count: Any = self.critic_kwargs["n_critics"]
        return _Critic(self.observation_space, self.action_space, count).to(self.device)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.actor._predict(observation, deterministic)
