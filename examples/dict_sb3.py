"""Stable-Baselines3's PPO on the dict observation, in link control, through a small network that uses its axes."""

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


class LinkFeatures(BaseFeaturesExtractor):
    """One layer, shared by all links, reads each link's strength and the limits at its two ends."""

    def __init__(self, space, width=8):
        users, aps = space["direct"].shape[:2]
        super().__init__(space, users * aps * width)
        self.layer = torch.nn.Sequential(torch.nn.Linear(4, width), torch.nn.Tanh(), torch.nn.Flatten())

    def forward(self, seen):
        direct = seen["direct"].square().mean((3, 4))  # (B, K, N, Nt, 2) -> (B, K, N)
        cascaded = seen["cascaded"].square().mean((2, 4, 5))  # (B, K, E, N, Nt, 2) -> (B, K, N)
        user, ap = seen["direct_gain"][:, :, None], seen["backhaul"][:, None, :]
        return self.layer(torch.stack(torch.broadcast_tensors(direct, cascaded, user, ap), dim=-1))


env = Monitor(gym.make("ris_cf_env:RISCellFree-v0", control="links", observation="dict"))
network = {"features_extractor_class": LinkFeatures}
model = PPO("MultiInputPolicy", env, policy_kwargs=network, n_steps=128, n_epochs=4, gamma=0, seed=0).learn(256)
mean, _ = evaluate_policy(model, env, n_eval_episodes=2)
print(f"after {model.num_timesteps} steps: {mean / 16:.2f} bit/s/Hz")
