"""Small torch modules, as users might write them."""

import torch
from torch import nn

import agents


class Aligner(nn.Module):
    """Turns each element towards the direct path, by a learned complex factor that starts out wrong."""

    def __init__(self):
        super().__init__()
        self.factor = nn.Parameter(torch.tensor([-0.05, 0.1]))

    def phasors(self, seen):
        channel = seen.channel
        aligned = (channel.cascaded * channel.direct[:, :, None]).conj().sum((1, 3, 4)).sgn()
        return aligned * torch.view_as_complex(self.factor)

    def forward(self, seen):
        return self.phasors(seen).angle()


class Everything(nn.Module):
    """Reads any observation, gives every part, and has lazy weights, dropout, batch norm and a buffer."""

    def __init__(self, remembers=False):
        super().__init__()
        self.remembers = remembers
        self.layers = nn.Sequential(nn.LazyLinear(8), nn.BatchNorm1d(8), nn.Dropout(0.2), nn.Tanh(), nn.Linear(8, 400))
        self.register_buffer("header", torch.tensor([True]))  # the name that a file gives its own header

    def forward(self, seen):
        size, users, elements, aps, antennas = seen.shape
        values = self.layers(seen.flat) + (0 if seen.memory is None else seen.memory / 2)
        phases, links, precoder, _ = values.tensor_split(
            [elements, elements + aps * users, elements + aps * users * (1 + 2 * antennas)], 1
        )
        precoder = torch.complex(precoder[:, 0::2], precoder[:, 1::2]).view(size, users, aps, antennas)
        return agents.Decision(phases, 1 + links.view(size, aps, users), precoder, values if self.remembers else None)


class Answers(nn.Module):
    """Gives whatever `answer(zero phases with a gradient, seen)` does."""

    def __init__(self, answer):
        super().__init__()
        self.answer = answer
        self.turn = nn.Parameter(torch.zeros(1))

    def forward(self, seen):
        return self.answer(self.turn.expand(seen.shape[0], seen.shape[2]), seen)
