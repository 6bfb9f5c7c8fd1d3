"""A plain graph network, and the example to copy. It uses only torch and the public names of `agents`.

It knows one thing about radio: paths add. User k's row of channel gains is

    row_k = direct_k + sum_e phasor_e * to_user[k, e] * to_element[e]

It holds no precoder's formula and no formula for the rate. In each round, a graph network on the pairs of users
chooses a mix of the rows for each user. Each element then turns so that its paths line up with those mixes.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.modules.lazy import LazyModuleMixin

from agents import Decision, Inputs

WIDTH = 32
TINY = 1e-6
MOST_EXPONENT = 60.0  # only the mixes' ratios count, so long training would let their size overflow
SOFTNESS = 0.25  # a weak pull gives a short phasor, since the angle of one near zero has a wild gradient


class Gains(NamedTuple):
    """The channel, in units where each AP's power and each user's noise are one. D counts all the APs' antennas."""

    direct: Tensor  # (B, K, D)
    to_element: Tensor  # (B, E, D)
    to_user: Tensor  # (B, K, E)

    def rows(self, phasors: Tensor) -> Tensor:
        return self.direct + (phasors[:, None] * self.to_user) @ self.to_element


def level(values: Tensor) -> Tensor:
    """The logarithm of the length along the last axis."""
    return (values * values.conj()).real.sum(-1).add(TINY).log() / 2


def unit(values: Tensor) -> Tensor:
    return values * (-level(values)).exp()[..., None]


class GridLayer(nn.Module):
    """One MLP for each cell of a grid (B, rows, columns, inputs). A cell also hears its row's and its column's mean."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.read = nn.Linear(inputs, WIDTH)
        self.own, self.row, self.column, self.whole = (nn.Linear(WIDTH, WIDTH) for _ in range(4))
        self.write = nn.Linear(WIDTH, outputs)
        nn.init.zeros_(self.write.weight)
        nn.init.zeros_(self.write.bias)

    def forward(self, *features: Tensor) -> Tensor:
        cells = nn.functional.silu(self.read(torch.stack(torch.broadcast_tensors(*features), -1)))
        heard = self.row(cells.mean(2, keepdim=True)) + self.column(cells.mean(1, keepdim=True))
        heard = heard + self.whole(cells.mean((1, 2), keepdim=True))
        return self.write(nn.functional.silu(self.own(cells) + heard)).movedim(-1, 0)


class RowMixer(nn.Module):
    """For each user, a mix of all users' rows. Turning one user's row turns its mix alike, and no other."""

    def __init__(self) -> None:
        super().__init__()
        self.layer = GridLayer(inputs=9, outputs=5)

    def forward(self, rows: Tensor, reach: Tensor) -> tuple[Tensor, Tensor]:
        """The mixes (B, K, D), and two numbers (2, B, 1) for the whole network. `reach` (B, K) describes each user."""
        levels = level(rows)
        directions = unit(rows)
        same = torch.eye(rows.shape[1], device=rows.device)
        overlap = directions @ directions.mH * (1 - same)
        by_a_third = overlap @ overlap
        of_users = [each for values in (levels, reach) for each in (values[:, :, None], values[:, None])]
        relative = (levels - levels.mean(1, keepdim=True))[:, :, None]
        of_pairs = [same, overlap.abs(), by_a_third.abs(), (by_a_third * overlap.conj()).real]
        outputs = self.layer(*of_users, relative, *of_pairs)
        own = outputs[0].clamp(max=MOST_EXPONENT).exp()
        mix = same * own + outputs[1] * overlap + outputs[2] * by_a_third * (1 - same)
        return mix @ directions, outputs[3:].mean((2, 3))[..., None]


class Estimator(LazyModuleMixin, nn.Module):
    """For a hidden channel. Each element learns its path from the APs, and reads the soundings along that path."""

    def __init__(self) -> None:
        super().__init__()
        self.to_element = nn.UninitializedParameter(dtype=torch.complex64)  # type: ignore[call-arg]
        # Each element's trust in each sounding.
        self.trust = nn.UninitializedParameter(dtype=torch.complex64)  # type: ignore[call-arg]
        self.size = nn.Parameter(torch.zeros(()))

    @torch.no_grad()
    def initialize_parameters(self, soundings: Tensor, phasors: Tensor) -> None:
        if self.has_uninitialized_params():
            _, pilots, elements = phasors.shape
            self.to_element.materialize((elements, soundings.shape[3]))
            self.trust.materialize((pilots, elements))
            self.to_element.normal_(std=0.05)
            self.trust.zero_()

    def forward(self, soundings: Tensor, phasors: Tensor) -> Gains:
        """`soundings` (B, K, P, D) are the rows at the `phasors` (B, P, E)."""
        to_element = unit(self.to_element)
        weights = (1 + 4 * self.trust) * phasors.conj() * (4 * self.size).exp() / phasors.shape[2]
        to_user = (soundings @ to_element.mH * weights[:, None]).sum(2)
        reflected = (phasors.mean(1, keepdim=True) * to_user) @ to_element
        return Gains(soundings.mean(2) - reflected, to_element[None], to_user)


class Predictor(nn.Module):
    """For a channel that is shown late. Each path is turned on by a learned share of how it has been turning."""

    def __init__(self) -> None:
        super().__init__()
        self.layer = GridLayer(inputs=4, outputs=3)

    def forward(self, now: Tensor, memory: tuple[Tensor, Tensor] | None) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """`now` is (B, K, groups, size): a group's gains turn together. The memory holds them, and their mean turn."""
        if memory is None:
            return now, (now, torch.zeros_like(now[..., 0]))
        before, mean_turn = memory
        turn = (unit(now) * unit(before).conj()).sum(3)
        agreement = (turn * mean_turn.conj()).real
        keep, size, echo = self.layer(turn.abs(), mean_turn.abs(), agreement, level(now) - level(before))
        mean_turn = turn + keep.sigmoid() * (mean_turn - turn)
        step = unit(mean_turn[..., None])
        return size.exp()[..., None] * step * (now + echo[..., None] * step * before), (now, mean_turn)


class GraphNetwork(nn.Module):
    """Phases, and with each flag one more part. Without `estimator`, its weights serve a network of any size.

    links: choose the links. Without it, the env's precoder does.
    precoder: choose the precoder too, as one more mix of the rows.
    predictor: remember the episode, and predict a channel that is shown late.
    estimator: read soundings, in place of the channel.
    """

    def __init__(
        self,
        rounds: int = 8,
        links: bool = False,
        precoder: bool = False,
        predictor: bool = False,
        estimator: bool = False,
    ) -> None:
        super().__init__()
        self.rounds = nn.ModuleList(RowMixer() for _ in range(rounds))
        self.links = GridLayer(inputs=6, outputs=1) if links else None
        self.precoder = RowMixer() if precoder else None
        self.predictor = Predictor() if predictor else None
        self.estimator = Estimator() if estimator else None

    def forward(self, seen: Inputs) -> Decision:
        size, users, _, aps, antennas = seen.shape
        known: Any = seen.channel or seen.measurements
        amplitude = known.power.sqrt()[:, None, :, None]
        gains = self.gains(seen, amplitude / known.noise.sqrt()[..., None, None])
        memory = None
        if self.predictor is not None:
            gains, memory = self.predicted(gains, aps, seen.memory)

        reach = level(gains.to_user) / 2
        has_cost = (seen.switching_cost > 0)[:, None]
        previous = has_cost * torch.exp(1j * seen.previous_phases)
        phasors = previous
        for mixer in self.rounds:
            rows = gains.rows(phasors)
            mixes, (momentum, holding) = mixer(rows, reach)
            mixes = mixes * (-level(rows)).exp()[..., None]
            pulls = (gains.to_user.conj() * (mixes @ gains.to_element.mH)).sum(1)
            pulls = pulls / (pulls.abs().mean(1, keepdim=True) + TINY)
            pulls = pulls + momentum * phasors + (1 + holding) * previous
            phasors = pulls * ((pulls * pulls.conj()).real + SOFTNESS).rsqrt()

        rows = gains.rows(phasors + (phasors.sgn() - phasors).detach())  # as played, with the short phasors' gradient
        logits = precoder = None
        if self.links is not None:
            logits = self.logits(rows.view(size, users, aps, antennas), known.backhaul)
        if self.precoder is not None:
            beams, _ = self.precoder(rows, reach)
            precoder = amplitude * beams.conj().view(size, users, aps, antennas)
        return Decision(phasors, logits, precoder, memory)

    def gains(self, seen: Inputs, scale: Tensor) -> Gains:
        """`scale` (B, K, N, 1) takes each link to the units of `Gains`."""
        if self.estimator is not None:
            measured: Any = seen.measurements
            if measured is None or measured.soundings is None:
                raise ValueError("network gnn needs the channel, or soundings for its estimator")
            soundings = (measured.soundings * scale[:, :, None]).flatten(3)
            return self.estimator(soundings, torch.exp(1j * measured.sounding_phases))
        if seen.channel is None:
            raise ValueError("this gnn has no estimator, so it needs the channel in the observation")
        to_element, to_user = seen.channel.hops()
        by_user = scale.amax(2)
        by_ap = (scale / by_user[..., None])[:, :1]
        direct = seen.channel.direct.conj() * scale
        return Gains(direct.flatten(2), (to_element * by_ap).flatten(2), to_user * by_user)

    def predicted(self, gains: Gains, aps: int, memory: tuple | None) -> tuple[Gains, tuple]:
        assert self.predictor is not None
        of_direct, of_reflected = memory or (None, None)
        direct, of_direct = self.predictor(gains.direct.unflatten(2, (aps, -1)), of_direct)
        # The two hops may trade a phase from step to step. What each element passes on to one antenna cannot.
        reference = unit(gains.to_element[:, None, :, :1])[..., 0]
        to_user, of_reflected = self.predictor((gains.to_user * reference)[:, :, None], of_reflected)
        ahead = Gains(direct.flatten(2), gains.to_element, to_user[:, :, 0] * reference.conj())
        return ahead, (of_direct, of_reflected)

    def logits(self, rows: Tensor, backhaul: Tensor) -> Tensor:
        """(B, N, K), from the rows (B, K, N, Nt). At the start, a user's stronger links are open."""
        assert self.links is not None
        levels = level(rows).mT
        below_users_best = levels - levels.amax(1, keepdim=True)
        below_aps_best = levels - levels.amax(2, keepdim=True)
        spare = (1 - rows.shape[1] / (backhaul + rows.shape[1]))[..., None]  # one where the backhaul is unlimited
        (change,) = self.links(levels, below_users_best, below_aps_best, levels.softmax(1), levels.softmax(2), spare)
        return 4 * (change + below_users_best + 0.5)
