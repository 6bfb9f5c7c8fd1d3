"""The mean share over several tasks, and what a reader must be told before comparing rows."""

import math
import string
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..benchmark.intervals import Estimate, mean_of
from ..benchmark.tasks import SUITE
from .entry import Entry

_MEAN_TIMES = 5  # the first format of reports whose times are means
RUNS_DIFFER = "Times can differ by half between runs, so judge by leads."
_LETTERS = [*string.ascii_lowercase, *map("".join, product(string.ascii_lowercase, repeat=2))]


def _widening(episodes: int) -> float:
    """What a 95% margin gains from estimating the spread on so few episodes."""
    return float(stdtrit(episodes - 1, 0.975)) * math.sqrt(episodes / (episodes - 1))


def mean_share(entries: Sequence[Entry]) -> Estimate:
    """Each task counts alike. Its errors are not independent of the others', so they are added before they are squared.

    Episodes of one number share a seed, and often a drop. Training seeds are paired too: one policy may play all.
    """
    value = float(np.mean([entry.share.value for entry in entries]))
    if any(entry.episodes == 1 for entry in entries):
        return Estimate(value, math.nan)
    longest = max(entry.episodes for entry in entries)
    errors = defaultdict[int, Any](float)  # by the number of seeds
    for entry in entries:
        error = (entry.rewards - entry.share.value * entry.marks) / entry.marks.mean()
        error *= _widening(entry.episodes) / _widening(longest)
        padded = np.pad(error, ((0, 0), (0, longest - entry.episodes)))
        errors[len(error)] += padded * longest / entry.episodes / len(entries)
    return Estimate(value, mean_of(*errors.values()).margin)


class Caveats:
    """What sets some of these entries apart from the rest, each under a letter. `timed`: their times are compared."""

    def __init__(self, entries: Iterable[Entry], timed: bool) -> None:
        entries = list(entries)
        machines = Counter(entry.cpu for entry in entries if entry.cpu and timed)
        self.timed = timed
        self.machine = max(machines, key=machines.__getitem__, default="")
        texts = dict.fromkeys(text for entry in entries for text in self.of(entry))
        self.letters = {text: _LETTERS[place] for place, text in enumerate(texts)}

    def of(self, entry: Entry) -> list[str]:
        if entry.blank:
            return [f"Not played: {entry.blank.rstrip('.')}."]
        found = []
        if entry.suite != SUITE:
            found.append(f"Against the best-known designs of suite {entry.suite}, and not of suite {SUITE}.")
        if entry.episodes < entry.suite_episodes:
            found.append(f"Only the first {entry.episodes} of the task's episodes.")
        if self.timed and not np.isnan(entry.seconds):
            if entry.report_version < _MEAN_TIMES:
                found.append("An earlier release's median time and rivals, on a machine that is not recorded.")
            elif not entry.cpu:
                found.append("Timed on a machine that is not recorded.")
            elif entry.cpu != self.machine:
                found.append(f"Timed on another machine: {entry.cpu}.")
        return found

    def marked(self, text: str, entries: Iterable[Entry]) -> str:
        letters = sorted({self.letters[caveat] for entry in entries for caveat in self.of(entry)})
        return f"{text} ({','.join(letters)})".lstrip() if letters else text

    @property
    def notes(self) -> list[str]:
        machine = [f"Times are for one core of {self.machine}."] if self.machine else []
        return machine + [f"({letter}) {text}" for text, letter in self.letters.items()]
