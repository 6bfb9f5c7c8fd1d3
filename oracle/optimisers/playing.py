"""The one seeded way to play a method on an env. `compare`, `bench`, `sweep`, `marks` and datasets all use it."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym

from ris_cf_env import evaluate
from ris_cf_env.support.arrays import Array

from ..running.episodes import Episode, Recipe
from .method import EnvMethod, Method
from .methods import METHODS, MethodName, check_for_env
from .solution import Choice, Solution, checked_starts
from .solving import solve

Decision = Solution | Choice


def decide(env: gym.Env, method: str, optimiser: str | None = None, **arguments: Any) -> Decision:
    """A method's answer to the env's current step. `arguments`, such as `seed` and `starts`, go to the method."""
    record = METHODS[method]
    if isinstance(record, EnvMethod):
        return record.act(env, **arguments)
    core: Any = env.unwrapped
    return solve(
        core.problem,
        method,
        optimiser=optimiser,
        worst_case=core.worst_case,
        objective=core.objective,
        previous_phases=core.previous_phases,
        switching_cost=core.scenario.switching_cost,
        **arguments,
    )


def check_arguments(method: Method, names: Iterable[str]) -> None:
    """Refuse an argument of `solve`, or any other, that a method which needs an env does not take."""
    if not isinstance(method, EnvMethod):
        return
    _, *taken = inspect.signature(method.act).parameters
    for name in names:
        if name not in taken:
            raise ValueError(f"method {method.name} takes no {name}, only {', '.join(taken)}: starts sets its effort")


def require_action(method: Method) -> None:
    """Refuse a method whose designs the env cannot play."""
    if not method.keeps_surfaces:
        raise ValueError(f"method {method.name} has no action in an env with surfaces: make the env with num_ris=0")


def action_and_design(core: Any, decision: Decision) -> tuple[Array, Solution]:
    """The unwrapped env's action, and the design behind it, scored on the env's own Problem."""
    if isinstance(decision, Solution):
        return core.encode(decision.phases, decision.precoder), decision
    phases, precoder = core.decode(decision.action)
    evaluation = evaluate(core.problem, phases, precoder, core.worst_case, core.objective)
    return decision.action, Solution(phases, precoder, evaluation, decision.history, "ok")


@dataclass(frozen=True)
class MethodSetting:
    """A method with all that it needs to play. It holds plain values, so it can be sent to a worker."""

    name: str
    optimiser: str | None = None
    starts: float | None = None
    tuned: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def for_env(cls, text: str, recipe: Recipe, starts: float | None = None) -> "MethodSetting":
        """`text` is as `MethodName` reads it. A method that cannot play in this env is refused."""
        name, optimiser = MethodName.parse(text)
        method = check_for_env(name, recipe.settings, optimiser)
        tuned = {}
        if isinstance(method, EnvMethod) and method.tune is not None:
            tuned = method.tune(recipe)
        return cls(name, optimiser, checked_starts(starts), tuned)

    @property
    def method(self) -> Method:
        return METHODS[self.name]

    @property
    def runner(self) -> Method:
        """The method that sets the time of a decision: a baseline's optimiser, if it names one."""
        return METHODS[self.optimiser or self.name]

    @property
    def starts_played(self) -> float | None:
        return self.runner.default_starts if self.starts is None else self.starts

    def decisions(self, env: gym.Env, episode: Episode) -> Iterator[Decision]:
        """One for each step of an episode that has just been reset. The caller steps the env in between."""
        for step in range(episode.steps):
            seed = episode.method_seed(step) if self.method.random else 0  # so a search's design is that of `solve`
            yield decide(env, self.name, self.optimiser, seed=seed, starts=self.starts, **self.tuned)
