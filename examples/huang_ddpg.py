"""Deep reinforcement learning as an optimiser: DDPG, trained afresh on each channel.

Huang, Mo and Yuen, "Reconfigurable Intelligent Surface Assisted Multiuser MISO Systems Exploiting Deep Reinforcement
Learning", IEEE JSAC 2020. An action is the phases and the precoder, and its reward is their rate. The answer is the
best action that training met. A channel takes about a minute.

    ris-oracle bench classic --optimiser examples.huang_ddpg:ddpg --episodes 4 --no-equal-time --out out/ddpg
    ris-oracle publish out/ddpg --name "DDPG on each channel"
"""

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import DDPG
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from ris_cf_env import evaluate

STEPS = 10_000
EXPLORATION = 0.3  # the standard deviation of the noise on each number of an action
# Theirs, but for a discount of 0.99. No action changes a later reward, so a discount only slows learning.
SETTINGS = {"learning_rate": 1e-3, "tau": 1e-3, "gamma": 0.0, "batch_size": 16}
LAYERS = {"net_arch": [256, 256], "activation_fn": torch.nn.Tanh}


class OneChannel(gym.Env):
    """The state is the last action, and the power that it sends to each user and that each user receives.

    Their state also holds the channel. That never changes here, so it would only add to the first layer's bias.
    """

    def __init__(self, problem, objective):
        self.problem = problem
        self.objective = objective
        users, self.elements, _, _ = problem.shape
        size = 2 * (self.elements + problem.direct.size)
        self.action_space = gym.spaces.Box(-1, 1, (size,))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (size + users + users**2,))
        self.best_reward = -np.inf
        self.best_design = None

    def design(self, action):
        """Each phase is the angle of a pair, and each AP sends all its power."""
        numbers = action.astype(float).view(complex)
        precoder = numbers[self.elements :].reshape(self.problem.direct.shape)
        sent = (abs(precoder) ** 2).sum(axis=(0, 2)) + 1e-12
        return np.angle(numbers[: self.elements]), precoder * np.sqrt(self.problem.power / sent)[:, None]

    def state(self, action):
        phases, precoder = self.design(action)
        rows = self.problem.direct.conj() + np.einsum("e,kena->kna", np.exp(1j * phases), self.problem.cascaded)
        received = abs(np.einsum("kna,jna->kj", rows, precoder)) ** 2 / self.problem.noise[:, None]
        sent = (abs(precoder) ** 2).sum(axis=(1, 2))
        return np.concatenate([action, sent, received.ravel()], dtype=np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.state(self.np_random.uniform(-1, 1, self.action_space.shape)), {}

    def step(self, action):
        design = self.design(action)
        reward = evaluate(self.problem, *design, objective=self.objective).value
        if reward > self.best_reward:
            self.best_reward, self.best_design = reward, design
        return self.state(action), reward, False, False, {}


def ddpg(problem, objective="sum_rate", seed=0, steps=STEPS):
    env = OneChannel(problem, objective)
    whitened = VecNormalize(DummyVecEnv([lambda: env]), norm_reward=False)  # in place of their batch norm
    size = env.action_space.shape
    noise = NormalActionNoise(np.zeros(size), np.full(size, EXPLORATION))
    model = DDPG(
        "MlpPolicy", whitened, buffer_size=steps, action_noise=noise, policy_kwargs=LAYERS, seed=seed, **SETTINGS
    )
    model.learn(steps)
    return env.best_design


if __name__ == "__main__":
    from ris_cf_env import Scenario

    small = Scenario(num_elements=2, direct_error=0, cascaded_error=0, backhaul_mbps=np.inf).sample(0)
    print(f"After 200 steps: {evaluate(small, *ddpg(small, steps=200)).value:.2f} bit/s/Hz")
