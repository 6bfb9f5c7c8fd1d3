"""Train your own torch module in three ways, then benchmark it. It needs the `agents` extra."""

import torch
from torch import nn

import agents
import oracle

STEPS = {"direct": 10_240, "ppo": 40_960, "clone": 10_240}
LABELS, EPISODES = 256, 500


class Mine(nn.Module):
    """Each round zero-forces, and turns the elements so that the beams need less power. An MLP weighs the users."""

    def __init__(self, rounds: int = 6) -> None:
        super().__init__()
        self.mlps = nn.ModuleList(nn.Sequential(nn.Linear(2, 32), nn.Tanh(), nn.Linear(32, 3)) for _ in range(rounds))

    def forward(self, seen: agents.Inputs) -> torch.Tensor:
        channel = seen.channel
        scale = channel.noise.rsqrt()[..., None]
        direct = channel.direct.conj().flatten(2) * scale  # (B, K, N * Nt)
        cascaded = channel.cascaded.flatten(3) * scale[..., None]  # (B, K, E, N * Nt)
        phasors = velocity = torch.zeros_like(cascaded[:, 0, :, 0])  # (B, E)
        for mlp in self.mlps:
            rows = direct + (phasors[:, None, None] @ cascaded)[:, :, 0]
            inverse = torch.linalg.inv(rows @ rows.mH + torch.eye(rows.shape[1]))  # (B, K, K)
            error = inverse.diagonal(dim1=1, dim2=2).real[..., None]  # 1 / (1 + SINR)
            features = torch.cat([error.log(), error.log() - error.log().mean(1, keepdim=True)], 2)
            weight, momentum, inertia = mlp(features).split(1, dim=2)
            gradient = (cascaded @ (inverse @ (weight.exp() / error * inverse) @ rows).conj()[..., None]).sum(1)[..., 0]
            velocity = gradient.conj() / gradient.abs().mean(1, keepdim=True) + momentum.mean(1) * velocity
            phasors = (velocity + inertia.mean(1) * phasors).sgn()
        return phasors.angle()


if __name__ == "__main__":
    oracle.make_dataset("out/mine/labels", task="blocked", episodes=LABELS, steps=1)
    policies = {}
    for way, steps in STEPS.items():
        run = f"out/mine/{way}"
        dataset = "out/mine/labels" if way == "clone" else None
        policies[way] = agents.train(run, task="blocked", network=Mine, algorithm=way, steps=steps, dataset=dataset)
    policies["untrained"] = agents.load_policy("out/mine/direct/untrained.npz", network=Mine)
    report = oracle.bench("blocked", policies, episodes=EPISODES, out="out/mine/result")
