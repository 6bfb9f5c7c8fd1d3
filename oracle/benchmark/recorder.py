"""The wrapper under every player: it fixes the episode, and records the rewards and the times."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ris_cf_env import evaluate
from ris_cf_env.envs.actions import checked_actions, is_discrete
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.objectives import rate_objective
from ris_cf_env.model.score import switching_charge
from ris_cf_env.support.arrays import Array

from ..optimisers.baselines import without_surfaces
from ..optimisers.solution import Design
from ..running.episodes import Episode, Recipe
from .timing import Instant, cpu_of_other_threads, now, seconds_since

Step = tuple[Any, Any, bool, bool, dict[str, Any]]


class Earned(NamedTuple):
    """In one step."""

    reward: float
    rates: Array  # (K,) in the worst case
    true_sum_rate: float
    true_rates: Array  # (K,) what the true channel can carry

    @classmethod
    def in_env(cls, step: Step) -> "Earned":
        _, reward, _, _, info = step
        return cls(float(reward), info["rates"], info["true_sum_rate"], info["true_rates"])


@dataclass
class EpisodeLog:
    """One player's episode."""

    earned: list[Earned] = field(default_factory=list)
    earned_by_action: list[Earned] = field(default_factory=list)  # the env completes a design's action in its own way
    seconds: list[float] = field(default_factory=list)
    completion_seconds: list[float] = field(default_factory=list)  # what a design's action would add to `seconds`
    is_first: bool = False  # the player had played no episode before
    clipping_turn: float = 0.0  # the mean angle, in degrees, by which clipping turned its phases
    failures: int = 0
    capped: int = 0  # decisions that an iteration limit ended
    trace: list[float] = field(default_factory=list)  # a convex optimiser's value by iteration, at the last step
    rescored: list[float] = field(default_factory=list)  # each design's reward under the Recorder's `also_scored`
    design: Design | None = None  # of the first step
    decisions: list[tuple[Array, ...]] = field(default_factory=list)  # of a user's player: (action,) or a Design

    @property
    def rewards(self) -> list[float]:
        return [step.reward for step in self.earned]


class _EnvState(NamedTuple):
    """What only the Recorder's own calls may change."""

    settings: Settings  # with all that has been assigned
    position: Any  # changes at every reset and step

    @classmethod
    def of(cls, core: Any) -> "_EnvState":
        return cls(core._next, (core._episode, core._np_random, core._steps))


def _clipping_turn(core: Any, action: Any) -> float:
    """The env clips each half of a (cos, sin) pair by itself. This is the mean angle by which that turns them."""
    elements = core.scenario.shape[1]
    if not elements or is_discrete(core.control, core.scenario.phase_bits):
        return 0.0
    cos, sin = checked_actions(action, core.action_space)[: 2 * elements].reshape(-1, 2).T
    turns = np.arctan2(sin, cos) - np.arctan2(sin.clip(-1, 1), cos.clip(-1, 1))  # both are in one quadrant
    return float(np.degrees(np.abs(turns).mean()))


class Recorder(gym.Wrapper):
    """Directly over the env, so that no wrapper of a user's changes a reward or a seed.

    A decision lasts from one observation going out to the next action coming in, which takes in the user's wrappers.
    If the episode is `timed`, it adds the env's time to complete the action. To measure that repeats the work.
    `keep_design` keeps the first step's design, which may beat the best known, and every decision of a user's player.
    """

    def __init__(self, episode: Episode, keep_design: bool = False, timed: bool = False) -> None:
        super().__init__(episode.make())
        self.core: Any = self.unwrapped
        self.episode = episode
        self.log = EpisodeLog()
        self.refine: Callable[[Design], Design] | None = None  # from each action's design to the one that is scored
        self.also_scored: str | None = None  # a worst case, other than the env's
        self._keep_design = keep_design
        self._timed = timed
        self._left = _EnvState.of(self.core)
        self._began: Instant | None = None  # when the player last took over
        self._owed = 0.0  # seconds of the present decision, up to then
        self._other_threads: float | None = None  # their CPU time at the last charge, if the player pays for them

    @property
    def steps_taken(self) -> int:
        return len(self.log.earned)

    def start_users_clock(self) -> None:
        """A user's code also pays for its work before the reset, and for other threads throughout the episode."""
        self._other_threads = cpu_of_other_threads()
        self._began = now()

    def _stop_clock(self) -> None:
        if self._began is None:
            return
        other_threads = 0.0
        if (before := self._other_threads) is not None:
            self._other_threads = cpu_of_other_threads()
            other_threads = max(self._other_threads - before, 0.0)
        self._owed += seconds_since(self._began, other_threads)
        self._began = None

    def _require_same_settings(self) -> None:
        settings = _EnvState.of(self.core).settings
        if settings is self._left.settings:
            return
        before, after = (Recipe("", each, 1).stored for each in (self._left.settings, settings))
        if changed := before.differences(after):
            raise ValueError(
                f"it changed the env's {', '.join(changed)}, so its rewards would belong to another task: "
                "leave that wrapper out when you score the policy"
            )

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._stop_clock()
        if 0 < self.steps_taken < self.episode.steps:
            raise ValueError(f"a wrapper ended the episode, which has {self.episode.steps} steps")
        self._require_same_settings()
        result = self.env.reset(seed=self.episode.seed, options=self.episode.options)
        self._left = _EnvState.of(self.core)
        self._began = now()
        return result

    def step(self, action: Any) -> Step:
        if self.refine is not None:
            return self.submit(*self.refine(Design(*self.core.decode(action))))
        self._stop_clock()
        result = self._step_env(action)
        if self._timed and not self.episode.own_step:
            self.log.clipping_turn += _clipping_turn(self.core, action) / self.episode.steps
        earned = Earned.in_env(result)
        return self._record(earned, earned, result)

    def submit(self, phases: ArrayLike, precoder: ArrayLike, surfaces: bool = True) -> Step:
        """Score a whole design as it is, whatever the control, and take the step with its action.

        Without `surfaces` it has no phases, and is scored as if the network had none.
        """
        self._stop_clock()
        core = self.core
        problem = core.problem if surfaces else without_surfaces(core.problem)
        truth = core.true_channel if surfaces else without_surfaces(core.true_channel)
        found = evaluate(problem, phases, precoder, core.worst_case, core.objective)
        true = evaluate(truth, phases, precoder, objective=rate_objective(core.objective))
        design = Design(np.array(phases, float) if surfaces else core.previous_phases, np.array(precoder, complex))
        charge = switching_charge(design.phases, core.previous_phases, core.scenario.switching_cost)
        earned = Earned(found.value - float(charge), found.rates, true.sum_rate, np.log2(1 + true.sinr))
        if self.also_scored is not None:
            other = evaluate(problem, phases, precoder, self.also_scored, core.objective)
            self.log.rescored.append(other.value - float(charge))

        result = self._step_env(core.encode(*design), design)
        by_action = Earned.in_env(result) if surfaces else earned
        if not surfaces:
            self.log.design = None
        # A user's env may have a reward of its own, and then only the env can score a design.
        return self._record(by_action if self.episode.own_step else earned, by_action, result)

    def _step_env(self, action: Any, design: Design | None = None) -> Step:
        if self.steps_taken == self.episode.steps:
            raise ValueError(f"a wrapper stepped past the end of the episode, which has {self.episode.steps} steps")
        # A wrapper or a policy may have reached past this one, so that the env is no longer the task's.
        self._require_same_settings()
        if _EnvState.of(self.core).position != self._left.position:
            raise ValueError("it reset or stepped the unwrapped env, which then plays other channels")
        if self._timed or self._keep_design:
            self._complete(action, design)
        else:
            self.log.completion_seconds.append(0.0)
        result = self.env.step(action)
        self._left = _EnvState.of(self.core)
        if self._keep_design and self._other_threads is not None:  # the player is a user's
            self.log.decisions.append(design or (checked_actions(action, self.core.action_space),))
        if result[3] and self.steps_taken + 1 < self.episode.steps:
            raise ValueError(
                f"channels gave {self.steps_taken + 1} Problems for an episode of {self.episode.steps} steps: set steps"
            )
        return result

    def _complete(self, action: Any, design: Design | None) -> None:
        """Time what the env adds to an action. A whole `design` has no need of it."""
        began = now()
        completed = self.core.decode(action)
        seconds = seconds_since(began)
        if design is None:
            self._owed += seconds
        self.log.completion_seconds.append(0.0 if design is None else seconds)
        if self._keep_design and not self.steps_taken:
            self.log.design = Design(*(design or completed))

    def _record(self, earned: Earned, by_action: Earned, result: Step) -> Step:
        self.log.earned.append(earned)
        self.log.earned_by_action.append(by_action)
        self.log.seconds.append(self._owed)
        self._owed = 0.0
        self._began = now()
        return result
