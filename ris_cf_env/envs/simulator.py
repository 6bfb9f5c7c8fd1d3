"""The physics of both envs: a batch of episodes in lockstep. The single env is a batch of one."""

from collections.abc import Sequence

import numpy as np

from ..kernels.coding import observe, read_precoder
from ..kernels.fading import next_block, true_channels
from ..kernels.score import effective_rows
from ..model.drop import Drop, blank_batch, error_levels, limits
from ..model.precoder import precode_rows
from ..model.problem import ESTIMATES, Problem, as_batch
from ..model.score import score_rows, switching_charge
from ..support.arrays import Array
from .actions import decode_phases
from .settings import Settings


class Simulator:
    def __init__(self, settings: Settings, size: int) -> None:
        self.settings, self.scenario, self.size = settings, settings.scenario, size
        users, elements, aps, antennas = self.scenario.shape
        width = aps * antennas
        self.batch = blank_batch(self.scenario, size)
        self.truth = self.batch._replace(**{name: np.zeros_like(getattr(self.batch, name)) for name in ESTIMATES})
        self.previous = np.zeros((size, elements))
        self.drops: list[Drop] = []
        self.playlist: Sequence[Problem] | None = None
        self.cursors: list[int] = []
        self._limits = limits(self.scenario)
        self._levels = error_levels(self.scenario)
        links = (size, users * width + users * elements + elements * width)
        self._mean, self._scatter, self._fresh = (np.zeros(links, complex) for _ in range(3))
        self._spread = np.zeros(links)
        self._errors = np.zeros((size, users, ((elements + 1) * width + 3) // 2), np.uint64)

    def reset(self, rngs: Sequence[np.random.Generator], playlist: Sequence[Problem] | None, first: int | None) -> None:
        """Start an episode in every slot. Each takes a fixed amount from its generator, however the last one ended."""
        self.drops, self.playlist = [Drop(self.scenario, rng) for rng in rngs], playlist
        self.previous = np.zeros_like(self.previous)
        if playlist is None:
            for name, limit in self._limits.items():
                getattr(self.batch, name)[:] = limit
            for b, drop in enumerate(self.drops):
                self._mean[b], self._spread[b] = drop.statistics()
        else:
            self.cursors = [int(drop.rng.integers(len(playlist))) if first is None else first for drop in self.drops]
        self._draw(memory=0.0)

    def _draw(self, memory: float) -> None:
        if self.playlist is None:
            for drop, fresh in zip(self.drops, self._fresh.view(float), strict=True):
                drop.rng.standard_normal(out=fresh)
            next_block(self._mean, self._spread, self._scatter, self._fresh, memory, self._levels, self.batch)
        else:
            for b, cursor in enumerate(self.cursors):
                for array, given in zip(self.batch, as_batch(self.playlist[cursor]), strict=True):
                    array[b] = given[0]
        for drop, errors in zip(self.drops, self._errors, strict=True):
            errors[:] = drop.rng.bit_generator.random_raw(errors.shape)
        true_channels(self.batch, self._errors.view(np.int16), self.truth.direct, self.truth.cascaded)

    def observe(self, out: Array) -> None:
        observe(self.batch, self.scenario.phase_bits or 0, self.scenario.switching_cost, self.previous, out)

    def play(self, actions: Array) -> tuple[Array, Array, Array, dict[str, Array]]:
        """The phases, precoders, rewards and info of checked actions on the current channels. Changes nothing."""
        settings, scenario, batch = self.settings, self.scenario, self.batch
        phases = decode_phases(actions, self.previous.shape[1], settings.control, scenario.phase_bits)
        rows, radius = effective_rows(batch, phases)
        precoder = read_precoder(actions, batch) if settings.control == "joint" else precode_rows(batch, rows, radius)
        scores = score_rows(batch, rows, radius, precoder, settings.worst_case)
        true = score_rows(self.truth, *effective_rows(self.truth, phases), precoder, "bound")
        charge = switching_charge(phases, self.previous, scenario.switching_cost)
        info = {
            "sum_rate": scores.sum_rate,
            "switching_charge": charge,
            "sum_rate_mbps": scores.sum_rate * scenario.bandwidth_mhz,
            "true_sum_rate": true.sum_rate,
            "rates": scores.rates,
            "sinr": scores.sinr,
            "links": scores.links,
            "backhaul_load": scores.backhaul_load,
        }
        return phases, precoder, scores.sum_rate - charge, info

    def step(self, actions: Array) -> tuple[Array, dict[str, Array]]:
        self.previous, _, rewards, info = self.play(actions)
        self.advance()
        return rewards, info

    def advance(self) -> None:
        """Move to the next fading block."""
        if self.playlist is not None:
            self.cursors = [(cursor + 1) % len(self.playlist) for cursor in self.cursors]
        self._draw(self.scenario.fading_correlation)

    def idle_info(self) -> dict[str, Array]:
        """The info of a reset: the keys of a step, with nothing sent yet."""
        users, _, aps, _ = self.scenario.shape
        shapes = {"rates": (users,), "sinr": (users,), "links": (aps, users), "backhaul_load": (aps,)}
        names = ("sum_rate", "switching_charge", "sum_rate_mbps", "true_sum_rate", *shapes)
        return {
            name: np.zeros((self.size, *shapes.get(name, ())), bool if name == "links" else float) for name in names
        }
