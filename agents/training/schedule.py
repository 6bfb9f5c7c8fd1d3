"""A run's stages. Each call that gives a run more steps adds a cycle, in which the learning rate starts afresh."""

import math
from typing import NamedTuple

MOST_STAGES = 20  # of a cycle
LEAST_STAGE_STEPS = 1024
# Each stage has a stretch of the training stream to itself. These are the gaps between the stretches' starts.
_STAGE_GAP = 2**24
_REPEAT_GAP = 2**12  # once the run has more than MOST_STAGES


class TrainingStage(NamedTuple):
    steps: int  # channels
    done: int  # by its end, in the whole run
    rate_factor: float  # the learning rate's factor: one for the first half of the cycle, then down towards zero
    first_episode: int  # its data come from this index of the training stream onwards


def _split(steps: int, multiple: int) -> tuple[int, int]:
    """How many stages, and the steps of each."""
    count = min(MOST_STAGES, math.ceil(steps / LEAST_STAGE_STEPS))
    if multiple == 1:
        return count, math.ceil(steps / count)
    each = multiple * math.ceil(max(steps / MOST_STAGES, min(steps, LEAST_STAGE_STEPS)) / multiple)
    return math.ceil(steps / each), each


class Schedule(NamedTuple):
    totals: tuple[int, ...] = ()  # the steps done by the end of each cycle
    multiples: tuple[int, ...] = ()  # for each cycle, a number that divides the steps of its stages

    def reaching(self, steps: int, multiple: int = 1) -> "Schedule":
        """With a further cycle if `steps` are more than it has; else up to the cycle that asks for them."""
        kept = sum(total < steps for total in self.totals)
        if kept < len(self.totals):
            multiple = self.multiples[kept]
        done = self.totals[kept - 1] if kept else 0
        count, each = _split(steps - done, multiple)
        return Schedule((*self.totals[:kept], done + count * each), (*self.multiples[:kept], multiple))

    @property
    def stages(self) -> list[TrainingStage]:
        stages: list[TrainingStage] = []
        done = 0
        for total, multiple in zip(self.totals, self.multiples, strict=True):
            count, each = _split(total - done, multiple)
            for index in range(count):
                done += each
                rate_factor = min(1.0, 2 * (1 - index / count))
                repeat, place = divmod(len(stages), MOST_STAGES)
                stages.append(TrainingStage(each, done, rate_factor, place * _STAGE_GAP + repeat * _REPEAT_GAP))
        return stages
