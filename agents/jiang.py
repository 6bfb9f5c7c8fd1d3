"""The graph network of Jiang, Cheng and Yu, which designs from pilots and never estimates the channel.

"Learning to Reflect and to Beamform for Intelligent Reflecting Surface with Implicit Channel Estimation", IEEE JSAC
2021. Each user is a node, and one more node stands for all the surfaces. The users' nodes share their weights, so the
order of the users does not matter. It uses only torch and the public names of `agents`.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.lazy import LazyModuleMixin

from agents import Decision, Inputs

WIDTH = 128  # theirs is 512, which takes sixteen times the arithmetic
LAYERS = 2
FIRST_UPDATE = 0.1  # its size before training, beside that of a node
TINY = 1e-12


class MLP(nn.Sequential):
    """Two layers, each with a ReLU and batch norm. It reads each node's inputs side by side."""

    def __init__(self, hidden: int, width: int) -> None:
        super().__init__()
        for size in (hidden, width):
            self.extend([nn.LazyLinear(size), nn.ReLU(), nn.BatchNorm1d(size)])

    def forward(self, *inputs: Tensor) -> Tensor:
        joined = torch.cat(inputs, -1)
        return super().forward(joined.flatten(0, -2)).unflatten(0, joined.shape[:-1])


class Update(nn.Module):
    """The surface hears the users' mean. Each user hears the surface, and the maximum over the other users.

    We add each node's update to it, where they replace it. That learns several times as fast.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.from_surface, self.to_surface, self.to_users = (MLP(width, width) for _ in range(3))
        self.new_surface, self.new_user = (MLP(width, width) for _ in range(2))
        for update in (self.new_surface, self.new_user):
            nn.init.constant_(update[-1].get_parameter("weight"), FIRST_UPDATE)

    def forward(self, surface: Tensor, users: Tensor) -> tuple[Tensor, Tensor]:
        """`surface` is (B, width), and `users` (B, K, width)."""
        from_surface = self.from_surface(surface)
        from_users = self.to_surface(users).mean(1)
        from_others = largest_of_others(self.to_users(users))
        new_users = self.new_user(from_surface[:, None].expand_as(users), users, from_others)
        return surface + self.new_surface(from_surface, from_users), users + new_users


def largest_of_others(messages: Tensor) -> Tensor:
    """For each user on axis 1. A lone user hears zero."""
    users = messages.shape[1]
    if users == 1:
        return torch.zeros_like(messages)
    return torch.stack([messages.roll(shift, 1) for shift in range(1, users)]).amax(0)


def direction_and_level(pilots: Tensor) -> tuple[Tensor, Tensor]:
    """Each user's pilots over their root mean square, and its logarithm. Path losses differ by orders of magnitude."""
    parts = torch.view_as_real(pilots).flatten(2)
    level = parts.square().mean(2, keepdim=True).add(TINY).sqrt()
    return parts / level, level.log()


class Readout(LazyModuleMixin, nn.Module):
    """A linear map to complex numbers. Its first call says how many."""

    def __init__(self) -> None:
        super().__init__()
        self.weight = nn.UninitializedParameter()

    @torch.no_grad()
    def initialize_parameters(self, nodes: Tensor, count: int) -> None:
        if self.has_uninitialized_params():
            self.weight.materialize((2 * count, nodes.shape[-1]))
            self.weight.normal_(std=nodes.shape[-1] ** -0.5)

    def forward(self, nodes: Tensor, count: int) -> Tensor:
        if len(self.weight) != 2 * count:
            raise ValueError("network jiang serves only the numbers of elements and antennas that it was trained for")
        return torch.complex(*(nodes @ self.weight.T).chunk(2, -1))


class PilotNetwork(nn.Module):
    """Phases, and with `precoder` each user's beam too."""

    def __init__(self, precoder: bool = False, width: int = WIDTH) -> None:
        super().__init__()
        self.first_user = MLP(2 * width, width)
        self.first_surface = MLP(2 * width, width)
        self.updates = nn.ModuleList(Update(width) for _ in range(LAYERS))
        self.phases = Readout()
        self.precoder = Readout() if precoder else None

    def forward(self, seen: Inputs) -> Decision:
        size, users, elements, aps, antennas = seen.shape
        measured: Any = seen.measurements
        if measured is None or measured.soundings is None:
            raise ValueError('network jiang reads pilots: it needs knowledge="pilots"')

        # The direct path is in every pilot, and can drown the rest. So the mean and the rest are scaled apart.
        pilots = measured.soundings / measured.noise.sqrt()[..., None, None, None]
        mean = pilots.mean(2, keepdim=True)
        nodes = self.first_user(*direction_and_level(mean), *direction_and_level(pilots - mean))
        surface = self.first_surface(nodes.mean(1))
        for update in self.updates:
            surface, nodes = update(surface, nodes)

        phases = self.phases(surface, elements)
        if self.precoder is None:
            return Decision(phases)
        beams = self.precoder(nodes, aps * antennas).view(size, users, aps, antennas)
        sent = torch.view_as_real(beams).square().sum((1, 3, 4)) + TINY
        return Decision(phases, precoder=beams * (measured.power / sent).sqrt()[:, None, :, None])
