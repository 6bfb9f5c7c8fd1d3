"""A run's stages. Each call that gives a run more steps adds a leg, with stages and a cooling of its own."""

from typing import NamedTuple

MOST_STAGES, LEAST_STAGE_STEPS = 20, 1024  # of a leg
_STAGE_EPISODES, _LAP_EPISODES = 2**24, 2**12


class TrainingStage(NamedTuple):
    steps: int  # channels
    done: int  # by its end, in the whole run
    rate_factor: float  # the learning rate's factor: one for the first half of the leg, then down towards zero
    first_episode: int  # its data come from this index of the training stream onwards


def _split(steps: int) -> tuple[int, int]:
    """How many stages, and the steps of each."""
    count = min(MOST_STAGES, -(-steps // LEAST_STAGE_STEPS))
    return count, -(-steps // count)


class Schedule(NamedTuple):
    totals: tuple[int, ...] = ()  # the steps done by the end of each leg

    def reaching(self, steps: int) -> "Schedule":
        """With a further leg if `steps` are more than it has; else with the last leg that asks for them."""
        totals = tuple(total for total in self.totals if total < steps)
        done = totals[-1] if totals else 0
        count, each = _split(steps - done)
        return Schedule((*totals, done + count * each))

    @property
    def stages(self) -> list[TrainingStage]:
        stages: list[TrainingStage] = []
        for done, total in zip((0, *self.totals), self.totals, strict=False):
            count, each = _split(total - done)
            for i in range(count):
                lap, place = divmod(len(stages), MOST_STAGES)
                first = place * _STAGE_EPISODES + lap * _LAP_EPISODES
                stages.append(TrainingStage(each, done + (i + 1) * each, min(1.0, 2 * (1 - i / count)), first))
        return stages
