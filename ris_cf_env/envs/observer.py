"""What every kind of knowledge provides: a layout for its observations, and an observer that writes them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box, Dict

from ..kernels.types import Batch
from ..model.walk import AnyDrop
from ..support.arrays import Array

if TYPE_CHECKING:
    from .settings import Settings

OBSERVATIONS = ("flat", "dict")
HEADER = 6  # the numbers with which every observation describes its own layout


class Observer(ABC):
    """Writes the flat observations of a simulator's batch of `size` episodes."""

    def __init__(self, settings: "Settings", size: int) -> None:
        self._scenario = settings.scenario
        self._layout = self.layout(settings)

    @classmethod
    @abstractmethod
    def layout(cls, settings: "Settings") -> Any:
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
