"""Our networks as Stable-Baselines3 policies, for the flat observation."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, MultiDiscrete, Space
from stable_baselines3.common.distributions import Distribution, SquashedDiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy, BaseModel, BasePolicy
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from ris_cf_env.envs.actions import phase_action
from ris_cf_env.envs.observation import read_observations
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole

from .networks import phases, shared, unrolled
from .networks.module import PhaseNetwork, WeightModule, read_tensor

_LENGTH = 0.7  # of a mean pair, which leaves room for noise inside the action's box
_LOG_STD = -1.0
_GATE_UNIT = 0.5  # of the mean action, per unit of a gate's logit
_MLP_SETTINGS = ("net_arch", "activation_fn", "ortho_init", "features_extractor_class", "features_extractor_kwargs")


def _new_seed() -> int:
    return int(torch.randint(2**31, ()))  # follows the seed given to SB3


def _mean_action(network: PhaseNetwork, observations: Tensor, space: Space) -> Tensor:
    """A (cos, sin) pair per element, (B, 2E)."""
    pairs = _LENGTH * torch.view_as_real(network(observations)).flatten(1)
    if space.shape != (pairs.shape[1] // (2 if isinstance(space, MultiDiscrete) else 1),):
        raise ValueError('the symmetric network gives phases only: control must be "phases", or use UnrolledPolicy')
    return pairs


class _Symmetric(BasePolicy):
    """What our policies do with SB3's settings, and with an env whose `phase_bits` they were not trained on."""

    def __init__(self, observation_space: Space, *arguments: Any, **settings: Any) -> None:
        if not isinstance(observation_space, Box):
            raise ValueError(f'{type(self).__name__} reads observation="flat"; for "dict" use MultiInputPolicy')
        if settings.get("use_sde"):
            raise ValueError(f"use_sde needs a last hidden layer, which {type(self).__name__} lacks: leave it False")
        if unused := [name for name in _MLP_SETTINGS if settings.get(name) is not None]:
            warnings.warn(f"{type(self).__name__} ignores {', '.join(unused)}", stacklevel=2)
        super().__init__(observation_space, *arguments, **settings)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {key: value for key, value in super()._get_constructor_parameters().items() if key not in _MLP_SETTINGS}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Array | None = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """As SB3's, but the action suits the `phase_bits` that the observation shows."""
        actions, state = super().predict(observation, state, episode_start, deterministic)
        seen = read_observations(observation)
        space = self.action_space
        bits = seen.phase_bits
        if isinstance(space, MultiDiscrete):
            return phase_action(actions * (2 * np.pi / space.nvec), bits), state
        if bits is None:
            return actions, state
        pairs, gates = np.split(actions, [2 * seen.cascaded.shape[2]], axis=-1)
        levels = phase_action(np.arctan2(pairs[..., 1::2], pairs[..., ::2]), bits)
        return np.concatenate([levels, gates > 0], axis=-1), state


class SymmetricPolicy(_Symmetric, ActorCriticPolicy):
    """For PPO and A2C. Its value is one learned constant: use `make_vec_env(copies=...)` for the advantages.

    Its noise starts at exp(log_std_init - 1). It trains with or without `phase_bits`, and quantises to any env's.
    """

    def _first_network(self) -> Any:
        return PhaseNetwork(seed=_new_seed())

    def _build(self, lr_schedule: Any) -> None:
        self.network = self._first_network()
        self.log_std = nn.Parameter(torch.tensor(_LOG_STD + self.log_std_init))  # one for all, to keep the symmetry
        self.value = nn.Parameter(torch.zeros(1, 1))
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1), **self.optimizer_kwargs})

    def get_distribution(self, obs: Any) -> Distribution:
        mean = _mean_action(self.network, obs, self.action_space)
        if not isinstance(self.action_space, MultiDiscrete):
            return self.action_dist.proba_distribution(mean, self.log_std)
        # The same Gaussian, given that the pair is one of the levels.
        count = int(self.action_space.nvec[0])
        turns = torch.arange(count, device=mean.device) * (2 * math.pi / count)
        closeness = mean.unflatten(1, (-1, 2)) @ torch.stack([turns.cos(), turns.sin()])
        return self.action_dist.proba_distribution((_LENGTH * closeness * (-2 * self.log_std).exp()).flatten(1))

    def predict_values(self, obs: Any) -> Tensor:
        return self.value.repeat(len(obs), 1)

    def _distribution_and_values(self, obs: Tensor) -> tuple[Distribution, Tensor]:
        return self.get_distribution(obs), self.predict_values(obs)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._distribution_and_values(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self._distribution_and_values(obs)
        return values, distribution.log_prob(actions), distribution.entropy()


class UnrolledPolicy(SymmetricPolicy):
    """As SymmetricPolicy, with the network that also chooses links. It trains in link or phase control, without
    `phase_bits`, and quantises to any env's.
    """

    def __init__(self, *arguments: Any, rounds: int = unrolled.ROUNDS, **settings: Any) -> None:
        self.rounds = whole("rounds", rounds, 1)
        super().__init__(*arguments, **settings)
        if not isinstance(self.action_space, Box):
            raise ValueError(
                f"{type(self).__name__} learns continuous phases: train without phase_bits, and it will quantise"
            )

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"rounds": self.rounds}

    def _first_network(self) -> Any:
        return WeightModule(unrolled.first_weights(self.rounds, np.random.default_rng(_new_seed())))

    def _around(self, pairs: Tensor, gates: Callable[[], Tensor]) -> Distribution:
        """The noise around the pairs, and in link control around the gates too."""
        mean = pairs if self.action_space.shape == pairs.shape[1:] else torch.cat([pairs, gates()], 1)
        if self.action_space.shape != mean.shape[1:]:
            raise ValueError(f'{type(self).__name__} gives phases and gates: control must be "links" or "phases"')
        return self.action_dist.proba_distribution(mean, self.log_std)

    def get_distribution(self, obs: Any) -> Distribution:
        channels = self.network.as_tensors(unrolled.prepare(read_tensor(obs)))
        decision = unrolled.decide(torch, self.network.tensors(), channels)
        pairs = _LENGTH * torch.view_as_real(decision.phasors).flatten(1)
        return self._around(pairs, lambda: _GATE_UNIT * decision.logits.mT.flatten(1))


class SharedPolicy(UnrolledPolicy):
    """For PPO and A2C: one small MLP shared by all elements, on their alignment features, and one by all links.

    It trains in phase or link control, without `phase_bits`, and quantises to any env's. Its value is a third MLP.
    """

    def __init__(self, *arguments: Any, rounds: int = shared.ROUNDS, **settings: Any) -> None:
        super().__init__(*arguments, rounds=rounds, **settings)

    def _first_network(self) -> Any:
        width = shared.WIDTH
        self.critic = nn.Sequential(nn.Linear(shared.LINK_FEATURES, width), nn.Tanh(), nn.Linear(width, 1))
        return WeightModule(shared.first_weights(self.rounds, np.random.default_rng(_new_seed())))

    def _distribution_and_values(self, obs: Tensor) -> tuple[Distribution, Tensor]:
        seen = read_tensor(obs)
        weights = self.network.tensors()
        elements = self.network.as_tensors(shared.features_by_round(self.network.arrays(), seen)[-1])
        links = self.network.as_tensors(shared.link_features(seen))
        pairs = shared.choose_pairs(torch, weights, elements)
        return self._around(pairs, lambda: shared.choose_gates(torch, weights, links)), self._values(links)

    def _values(self, links: Tensor) -> Tensor:
        return self.critic(links).mean((1, 2)) + self.value

    def get_distribution(self, obs: Any) -> Distribution:
        return self._distribution_and_values(obs)[0]

    def predict_values(self, obs: Any) -> Tensor:
        return self._values(self.network.as_tensors(shared.link_features(read_tensor(obs))))


class _Actor(BasePolicy):
    def __init__(self, observation_space: Space, action_space: Any, log_std: float) -> None:
        super().__init__(observation_space, action_space, squash_output=True)
        self.network = PhaseNetwork(seed=_new_seed())
        self.log_std = nn.Parameter(torch.tensor(float(log_std)))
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
        self.networks: Any = nn.ModuleList(PhaseNetwork(rounds=1, seed=_new_seed()) for _ in range(count))

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        inputs = self.networks[0].as_tensors(phases.prepare(read_tensor(obs)))
        phasors = torch.complex(actions[:, 0::2], actions[:, 1::2])
        phasors = phasors / (phasors.abs() + 1e-3)
        charge = (inputs.switching * (1 - (phasors * inputs.previous.conj()).real)).sum(1)
        values = []
        for network in self.networks:
            weights = network.tensors()
            first = phases.first_state(torch, weights, inputs)
            state, _, _ = phases.update_links(torch, weights, inputs, phasors, *first, 0)
            rates = 4 * (state @ weights["knobs"][:, 0] + weights["knob_bias"][0, 0]).mean(2)
            values.append(((rates * inputs.weights).sum(1) - charge)[:, None])
        return tuple(values)


class SymmetricSACPolicy(_Symmetric, SACPolicy):
    """For SAC, with a critic of the same symmetries. Its noise starts at exp(log_std_init), and it quantises."""

    def __init__(self, *arguments: Any, log_std_init: float = _LOG_STD, **settings: Any) -> None:
        super().__init__(*arguments, log_std_init=log_std_init, **settings)

    def make_actor(self, features_extractor: Any = None) -> Any:
        log_std: Any = self.actor_kwargs["log_std_init"]
        return _Actor(self.observation_space, self.action_space, log_std).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> Any:
        count: Any = self.critic_kwargs["n_critics"]
        return _Critic(self.observation_space, self.action_space, count).to(self.device)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.actor._predict(observation, deterministic)
