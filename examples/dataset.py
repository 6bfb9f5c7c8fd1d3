"""Record the oracle, then read the record in batches and with plain NumPy."""

from pathlib import Path

import numpy as np

import oracle

dataset = oracle.make_dataset("out/dataset", "RISCellFree-v0", episodes=10, steps=4, seed=0)
training, validation = dataset.split(validation=0.2)
for batch in training.batches(16, seed=0):
    print(batch["observations"].shape, batch["actions"].shape, f"mean reward {batch['rewards'].mean():.2f}")
print("validation episodes:", validation.episodes)

rewards = np.concatenate([np.load(shard)["rewards"] for shard in sorted(Path("out/dataset").glob("shard-*.npz"))])
print(len(rewards), "rewards read without the package")
