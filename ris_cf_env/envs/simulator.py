"""The physics of every env: a batch of episodes in lockstep. The single env is a batch of one."""

import copy
from collections import deque
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from ..kernels.channels.coding import read_precoder
from ..kernels.channels.fading import channel_errors, next_block, subtract_errors, true_rows
from ..kernels.scoring.outage import find_outages
from ..kernels.scoring.score import bound_sinr, effective_rows, schedule
from ..model.compiling import expect_precoder
from ..model.drop import Drop, blank_batch, convert_radii, error_levels, limits
from ..model.objectives import rate_objective
from ..model.outage import error_sizes, normal_quantiles
from ..model.precoder import precode_rows
from ..model.problem import Batch, Problem, as_batch, from_running_batch
from ..model.score import score_rows, switching_charge
from ..model.walk import AnyDrop, Deployment, Walk
from ..support.arrays import Array
from .actions import decode_links, decode_phases
from .feeds import ONE_AT_A_TIME, Feed, FunctionFeed, ListFeed
from .on_site import stride_m
from .settings import Playlist, Settings

_ANY_THREAD = nullcontext()


class _Errors(NamedTuple):
    """What turns a batch's estimates into its true channels, as the kernels take it."""

    draws: Array
    quantiles: Array
    sizes: Array  # (B, K, 2): of the direct and the cascaded error

    def part(self, slots: int | slice) -> "_Errors":
        return _Errors(self.draws[slots], self.quantiles, self.sizes[slots])


class Simulator:
    def __init__(self, settings: Settings, size: int) -> None:
        if settings.control != "joint":
            expect_precoder(settings.objective, links_given=settings.control == "links")
        self.settings = settings
        self.scenario = settings.scenario
        self.size = size
        users, elements, aps, antennas = self.scenario.shape
        width = aps * antennas
        # The estimates from `delay` blocks ago up to now. The oldest is shown, and the last is `batch`.
        self.blocks = deque(blank_batch(self.scenario, size) for _ in range(settings.delay + 1))
        self.batch = self.blocks[-1]
        self._deployment = None if settings.site is None else Deployment(settings.site, self.scenario)
        self._no_error = np.zeros((size, users))
        self.previous = np.zeros((size, elements))
        self.drops: list[AnyDrop] = []  # empty until a reset has succeeded
        self.feeds: dict[int, Feed] = {}  # by slot, where the problems are the user's
        self.over = False  # whether those have run out
        self._limits = limits(self.scenario)
        self._rate = rate_objective(settings.objective)
        self._levels = error_levels(self.scenario)
        links = (size, users * width + users * elements + elements * width)
        self._mean, self._scatter, self._fresh = (np.zeros(links, complex) for _ in range(3))
        self._spread = np.zeros(links)
        # The errors are bounded, or Gaussian with an outage target. Both use these draws, so a seed's estimates agree.
        words = ((elements + 1) * width + 3) // 2  # of 64 bits, each of which is four draws
        self._error_words = (users, words)
        self._errors = _Errors(
            draws=np.zeros((size, users, 4 * words), np.int16),
            quantiles=np.empty(0, np.float32) if self.scenario.outage is None else normal_quantiles(),
            sizes=np.zeros((size, users, 2)),
        )
        self._observer = settings.knowledge.observer(settings.observer_options, size)

    def reset(self, rngs: Sequence[np.random.Generator], playlist: Sequence[Problem] | None, first: int | None) -> None:
        """Start an episode in every slot. Each takes a fixed amount from its generator, however the last one ended."""
        self.start(rngs, [Playlist(playlist, first)] * self.size)

    def start(self, rngs: Sequence[np.random.Generator], playlists: Sequence[Playlist]) -> None:
        """As `reset`, with a playlist for each slot."""
        self.drops = []
        self.over = False
        self.previous = np.zeros_like(self.previous)
        drops = [self._drop(rng) for rng in rngs]
        feeds = [self._feed(drop.rng, playlist) for drop, playlist in zip(drops, playlists, strict=True)]
        if self.feeds:  # the last episode's brought their own limits
            for name, limit in self._limits.items():
                for block in self.blocks:
                    getattr(block, name)[:] = limit
        self.drops = drops
        self.feeds = {b: feed for b, feed in enumerate(feeds) if feed is not None}
        for b, drop in enumerate(drops):
            if b not in self.feeds and isinstance(drop, Drop):
                self._mean[b], self._spread[b] = drop.statistics()
        self._observer.start(drops)
        self._draw(memory=0.0)
        for count in range(1, self.settings.delay + 1):  # so that the first observation is as old as any other
            self.advance()
            if self.over:
                self.drops = []
                raise ValueError(f"delay is {self.settings.delay}, and channels gave only {count} Problems")

    def _drop(self, rng: np.random.Generator) -> AnyDrop:
        if self._deployment is None:
            return Drop(self.scenario, rng)
        return Walk(self._deployment, stride_m(self.settings.speed_kmh, self.settings.block_ms), rng)

    def _feed(self, rng: np.random.Generator, playlist: Playlist) -> Feed | None:
        problems, first = playlist
        if problems is not None:
            return ListFeed(problems, int(rng.integers(len(problems))) if first is None else first)
        if self.settings.draw is None:
            return None
        own = np.random.default_rng(rng.integers(2**32, size=4, dtype=np.uint32))
        return FunctionFeed(self.settings.draw, own, self.settings.values, self.scenario)

    def _draw(self, memory: float) -> None:
        self.blocks.rotate(-1)
        self.batch = self.blocks[-1]
        walking = []
        if len(self.feeds) < self.size:
            fresh = self._fresh.view(float)
            for b, drop in enumerate(self.drops):
                if b in self.feeds:
                    fresh[b] = 0
                elif isinstance(drop, Walk):  # its channel is all mean, with no spread
                    drop.next_links(self._mean[b])
                    fresh[b] = 0
                    walking.append(b)
                else:
                    drop.rng.standard_normal(out=fresh[b])
            next_block(self._mean, self._spread, self._scatter, self._fresh, memory, self._levels, self.batch)
            convert_radii(self.scenario, self.batch)
        for b, feed in self.feeds.items():
            for array, given in zip(self.batch, as_batch(feed.problem), strict=True):
                array[b] = given[0]
        self._draw_errors()
        for b in walking:  # on a site it is the true channel that is drawn, and elsewhere the estimate
            subtract_errors(self.batch.direct[b], self.batch.cascaded[b], *self._errors.part(b))
        self._observer.draw()

    def _draw_errors(self) -> None:
        """New ones, for the radii that the batch now holds."""
        draws, _, sizes = self._errors
        for b, drop in enumerate(self.drops):
            draws[b] = drop.rng.bit_generator.random_raw(self._error_words).view(np.int16)
        radii = self.batch.direct_radius, self.batch.cascaded_radius
        sizes[..., 0], sizes[..., 1] = error_sizes(*radii, self.scenario.shape, self.scenario.outage)

    def slot(self, b: int) -> "Simulator":
        """Slot b's current block as a batch of one, on which to score actions. It shares memory: do not step it."""
        slots = slice(b, b + 1)
        part = copy.copy(self)
        part.size = 1
        part.blocks = deque(Batch(*(array[slots] for array in block)) for block in self.blocks)
        part.batch = part.blocks[-1]
        part.previous = self.previous[slots]
        part.drops = self.drops[slots]
        part.feeds = {0: self.feeds[b]} if b in self.feeds else {}
        part._errors = self._errors.part(slots)
        part._no_error = self._no_error[slots]
        return part

    def expected(self, blocks: float) -> Batch:
        """The mean of the channels that many blocks from now, given the current ones. It draws nothing."""
        batch = blank_batch(self.scenario, self.size)
        memory = self.scenario.fading_correlation**blocks
        no_news = np.zeros_like(self._fresh)
        next_block(self._mean, self._spread, self._scatter.copy(), no_news, memory, self._levels, batch)
        convert_radii(self.scenario, batch)
        return batch

    @property
    def truth(self) -> Batch:
        """The current channels as they really are."""
        batch = self.batch
        direct, cascaded = channel_errors(batch, *self._errors)
        exact = batch._replace(direct_radius=self._no_error, cascaded_radius=self._no_error)
        return exact._replace(direct=batch.direct + direct, cascaded=batch.cascaded + cascaded)

    @property
    def shown(self) -> Batch:
        """The estimates from which every observation is made."""
        return self.blocks[0]

    def observe(self, out: Array) -> None:
        self._observer.observe(self.shown, self.previous, out)

    def problem(self, slot: int) -> Problem:
        """The current one."""
        if slot in self.feeds:
            return self.feeds[slot].problem
        return from_running_batch(self.batch, slot, self.scenario.phase_bits, self.scenario.outage)

    def complete(self, actions: Array) -> tuple[Array, Array, Array, Array]:
        """The phases and precoders of checked actions, then the effective rows at those phases and their radii."""
        control = self.settings.control
        scenario = self.scenario
        phases = decode_phases(actions, self.previous.shape[1], control, scenario.phase_bits)
        rows, radius = effective_rows(self.batch, phases)
        if control == "joint":
            return phases, read_precoder(actions, self.batch), rows, radius
        links = decode_links(actions, scenario.num_aps, scenario.num_users) if control == "links" else None
        return phases, precode_rows(self.batch, rows, radius, links, self._rate), rows, radius

    def play(self, actions: Array) -> tuple[Array, Array, Array, dict[str, Array]]:
        """The phases, precoders, rewards and info of checked actions on the current channels. Changes nothing."""
        batch = self.batch
        objective = self.settings.objective
        phases, precoder, rows, radius = self.complete(actions)
        with ONE_AT_A_TIME if callable(objective) else _ANY_THREAD:
            scores = score_rows(batch, rows, radius, precoder, self.settings.worst_case, objective, self.problem)
        actual_rows = true_rows(rows, phases, batch.min_amplitude, batch.noise, *self._errors)
        true_sinr = bound_sinr(actual_rows, self._no_error, precoder)
        true_totals = schedule(true_sinr, precoder, batch.backhaul, batch.weights, self._rate == "min_rate")
        true_sum_rate, true_min_rate = true_totals[:2]
        true_rates, outage = find_outages(true_sinr, scores.rates)
        charge = switching_charge(phases, self.previous, self.scenario.switching_cost)
        info = {
            "sum_rate": scores.sum_rate,
            "switching_charge": charge,
            "sum_rate_mbps": scores.sum_rate * self.scenario.bandwidth_mhz,
            "true_sum_rate": true_sum_rate,
            "min_rate": scores.min_rate,
            "true_min_rate": true_min_rate,
            "rates": scores.rates,
            "sinr": scores.sinr,
            "links": scores.links,
            "backhaul_load": scores.backhaul_load,
            "power": scores.power,
            "true_rates": true_rates,
            "outage": outage,
        }
        return phases, precoder, scores.value - charge, info

    def step(self, actions: Array) -> tuple[Array, dict[str, Array]]:
        self._check_not_over()
        self.previous, _, rewards, info = self.play(actions)
        self.advance()
        return rewards, info

    def advance(self) -> None:
        """Move to the next fading block."""
        if self.feeds:
            self._check_not_over()
            drops = self.drops
            self.drops = []  # if the user's function fails, the episode needs a reset
            for feed in self.feeds.values():
                feed.advance()
            self.drops = drops
            self.over = any(feed.over for feed in self.feeds.values())
        self._draw(self.scenario.fading_correlation)

    def _check_not_over(self) -> None:
        if self.over:
            count = next(feed.played for feed in self.feeds.values() if isinstance(feed, FunctionFeed) and feed.over)
            steps = count - self.settings.delay
            raise ValueError(
                f"channels gave only {count} Problems for this episode: reset, yield more, or ask for steps={steps}"
            )

    def idle_info(self) -> dict[str, Array]:
        """The info of a reset: the keys of a step, with nothing sent yet."""
        size = self.size
        users, _, aps, _ = self.scenario.shape
        totals = ("sum_rate", "switching_charge", "sum_rate_mbps", "true_sum_rate", "min_rate", "true_min_rate")
        return {name: np.zeros(size) for name in totals} | {
            "rates": np.zeros((size, users)),
            "sinr": np.zeros((size, users)),
            "links": np.zeros((size, aps, users), bool),
            "backhaul_load": np.zeros((size, aps)),
            "power": np.zeros((size, aps)),
            "true_rates": np.zeros((size, users)),
            "outage": np.zeros((size, users), bool),
        }
