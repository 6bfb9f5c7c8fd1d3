"""Dataset, then cloning, then comparison. Raise `episodes` and `steps` for a better policy."""

import agents
import oracle

ENV = "RISCellFreeBlocked-v0"
oracle.make_dataset("out/clone/data", ENV, episodes=64, steps=4)
policy = agents.train("out/clone/run", ENV, "clone", dataset="out/clone/data", steps=4096)
untrained = agents.load_policy("out/clone/run/untrained.npz")
oracle.compare(ENV, {"untrained": untrained, "cloned": policy}, episodes=32, steps=2, out="out/clone")
