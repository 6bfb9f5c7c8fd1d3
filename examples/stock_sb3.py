"""Stock PPO on the compact features. An MLP learns little here; docs/learning.md says why."""

import gymnasium as gym
from stable_baselines3 import PPO

import oracle
from ris_cf_env import AlignmentFeatures

model = PPO("MlpPolicy", AlignmentFeatures(gym.make("RISCellFree-v0")), gamma=0, seed=0).learn(2048)
oracle.compare("RISCellFree-v0", {"ppo": model}, episodes=4)
