"""How much work a search may do: a fraction of one start, and the time until a deadline."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .solution import Request


class Budget:
    """All the steps of one search share it. Without a deadline, no result depends on the clock."""

    def __init__(self, request: Request) -> None:
        starts = request.starts
        self.fraction = starts if starts is not None and 0 < starts < 1 else 1.0
        self.deadline = math.inf if request.deadline is None else request.deadline
        self.cut_short = False  # whether the deadline has cost the search any work
        self._unit_seconds: dict[str, float] = {}

    @property
    def status(self) -> str:
        return "time_limit" if self.cut_short else "ok"

    @property
    def effort(self) -> float:
        """The share of its usual work that a move does. Half a start is its first move, in full."""
        return min(2 * self.fraction, 1.0)

    @contextmanager
    def at_fraction(self, fraction: float) -> Iterator[None]:
        before = self.fraction
        self.fraction = fraction
        yield
        self.fraction = before

    def share_of(self, count: int) -> int:
        """A count of candidates or tries, at this effort."""
        return math.ceil(self.effort * count)

    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def out_of_time(self) -> bool:
        """Ask only where a yes leaves work undone."""
        late = self.seconds_left() <= 0
        self.cut_short |= late
        return late

    def affordable(self, kind: str, units: int, dearer: float = 1) -> int:
        """How many of these units of work fit before the deadline, at the speed last measured for their kind.

        A kind that has not been measured is taken to be `dearer` times as slow as the slowest that has.
        """
        if self.deadline == math.inf:
            return units
        left = max(self.seconds_left(), 0.0)
        slowest = max(self._unit_seconds.values(), default=1e-9)
        each = self._unit_seconds.get(kind, dearer * slowest)
        if units * each <= left:
            return units
        self.cut_short = True
        return int(left / each)

    @contextmanager
    def measuring(self, kind: str, units: int) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._unit_seconds[kind] = (time.perf_counter() - began) / units + 1e-9
