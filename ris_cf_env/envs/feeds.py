"""Where an episode's Problems come from when they are the user's: a list, or a function of a generator."""

import copy
import inspect
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..inputs.values import APPLIES, with_values
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..support.checks import brief

Draw = Callable[[np.random.Generator], Problem | Iterable[Problem]]
HARDWARE = {"phase_bits": None, "min_amplitude": 1.0}  # with the values of an ideal surface
SHARED_FIELDS = (*HARDWARE, "outage")  # what an env's Problems share besides their shape
ONE_AT_A_TIME = threading.RLock()  # vector envs step on threads, which a user's function need not expect
_END = object()


def check_shared_fields(problem: Problem, scenario: Scenario) -> None:
    for name in SHARED_FIELDS:
        if (given := getattr(problem, name)) != (first := getattr(scenario, name)):
            raise ValueError(f"channels gave a Problem with {name} {given} after {first}")


class ListFeed:
    """Plays the problems in order from `cursor`, round and round."""

    over = False

    def __init__(self, problems: Sequence[Problem], cursor: int) -> None:
        self._problems = problems
        self._cursor = cursor

    @property
    def problem(self) -> Problem:
        return self._problems[self._cursor]

    def advance(self) -> None:
        self._cursor = (self._cursor + 1) % len(self._problems)


class FunctionFeed:
    """Plays `draw(rng)`: a new call for each step if it returns a Problem, or else the Problems that it yields.

    When those run out the feed is `over`, and keeps the last one to show. `values` are scenario values to apply to each
    problem, which must then fit `scenario`, if there is one.
    """

    def __init__(
        self, draw: Draw, rng: np.random.Generator, values: Mapping[str, Any], scenario: Scenario | None
    ) -> None:
        self._draw = draw
        self._rng = rng
        self._scenario = scenario
        self._values = {name: value for name, value in values.items() if APPLIES.get(name)}
        self._episode: Iterator[Problem] | None = None
        self.over = False
        self.played = 0
        with ONE_AT_A_TIME:
            first: Any = draw(rng)
            if isinstance(first, Iterable) and not isinstance(first, np.ndarray | Mapping | str):
                self._episode = iter(first)
                first = next(self._episode, _END)
        if first is _END:
            raise ValueError("channels returned no Problem: it must start a new iterator on every call")
        self.problem = self._checked(first)

    def advance(self) -> None:
        with ONE_AT_A_TIME:
            following = self._draw(self._rng) if self._episode is None else next(self._episode, _END)
        self.over = following is _END
        self.played = self.played + 1
        if not self.over:
            self.problem = self._checked(following)

    def _checked(self, problem: Any) -> Problem:
        if not isinstance(problem, Problem):
            raise ValueError(f"channels must return a Problem or an iterator of Problems, got {brief(problem)}")
        scenario = self._scenario
        if scenario is not None and problem.shape != scenario.shape:
            raise ValueError(f"channels gave a Problem of shape (K, E, N, Nt) = {problem.shape} after {scenario.shape}")
        problem = with_values([problem], self._values)[0] if self._values else problem
        if scenario is not None:
            check_shared_fields(problem, scenario)
        return problem

    def __getstate__(self) -> dict[str, Any]:
        try:
            copy.deepcopy(self._episode)
        except TypeError as error:
            raise TypeError(
                f"an env cannot be copied in the middle of an iterator from channels ({error}): "
                "let the function return the episode's Problems as a list"
            ) from None
        return vars(self)


Feed = ListFeed | FunctionFeed


def first_problem(draw: Draw, values: Mapping[str, Any]) -> Problem:
    """One of the function's problems, which tells the env its shape."""
    rng = np.random.default_rng(0)
    try:
        with suppress(ValueError):  # some compiled functions have no signature
            inspect.signature(draw, follow_wrapped=False).bind(rng)
    except TypeError as error:
        raise ValueError(f"channels must be a function of one argument, a NumPy generator: {error}") from None
    return FunctionFeed(draw, rng, values, None).problem
