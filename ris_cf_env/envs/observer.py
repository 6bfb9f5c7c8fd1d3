"""What a kind of knowledge is: a record, with an observer that lays its observations out and writes them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict

from ..kernels.types import Batch
from ..model.scenario import Scenario
from ..model.walk import AnyDrop
from ..support.arrays import Array

OBSERVATIONS = ("flat", "dict")
HEADER = 6  # the numbers with which every observation describes its own layout


@dataclass(frozen=True)
class Knowledge:
    """A *sounding* is a noisy measurement of each user's effective channel, with the surfaces at known phases."""

    name: str
    code: int  # from -4 to 4, in an observation's header. Stored observations hold it, so it never changes
    observer: type["Observer"]  # which lays its observations out, and writes them
    summary: str  # for help texts
    hides_channel: bool = True
    shows_positions: bool = False
    sounds_at_pilots: bool = False  # `num_pilots` soundings a step, at fixed phases
    sounds_at_last_phases: bool = False  # one sounding a step, at the phases of the last action

    @property
    def sounds(self) -> bool:
        return self.sounds_at_pilots or self.sounds_at_last_phases

    @property
    def ties_steps(self) -> bool:
        """Whether an action changes what the agent sees next."""
        return self.sounds_at_last_phases

    @property
    def arguments(self) -> tuple[str, ...]:
        """The env's arguments that have an effect with this knowledge only."""
        if self.sounds_at_pilots:
            return ("num_pilots", "pilot_length", "pilot_power_dbm")
        if self.sounds:
            return ("pilot_length", "pilot_power_dbm")
        return ()


class ObserverOptions(NamedTuple):
    """All that an observer needs of an env's arguments."""

    scenario: Scenario
    knowledge: Knowledge
    remembers: bool  # whether the observation holds the last phases
    num_pilots: int
    pilot_energy: float  # a user's noise power over the variance of its soundings' noise


class Observer(ABC):
    """Writes the flat observations of a simulator's batch of `size` episodes."""

    def __init__(self, options: ObserverOptions, size: int) -> None:
        self._scenario = options.scenario
        self._layout = self.layout(options)

    @classmethod
    @abstractmethod
    def layout(cls, options: ObserverOptions) -> Any:
        """Where each number lies."""

    def start(self, drops: Sequence[AnyDrop]) -> None:  # noqa: B027
        """An episode starts in every slot."""

    def draw(self) -> None:  # noqa: B027
        """A fading block starts."""

    @abstractmethod
    def observe(self, batch: Batch, previous: Array, out: Array) -> None:
        """Fill `out` (B, size), after the phases `previous` (B, E). It draws nothing, so it can be repeated."""


def bounded_space(high: Array | dict[str, Array]) -> Box | Dict:
    if isinstance(high, dict):
        return Dict({name: bounded_space(part) for name, part in high.items()})
    return Box(-high, high.copy(), dtype=np.float32)
