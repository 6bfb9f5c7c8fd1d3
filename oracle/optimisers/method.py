"""What there is to know about a method. `methods.py` has the table of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from ris_cf_env import Scenario
from ris_cf_env.envs.settings import Settings

from ..running.episodes import Recipe
from .solution import Choice, Request, Result, Solution

Starts = tuple[float | None, ...]  # None is the method's default


def always(_: Settings) -> bool:
    return True


@dataclass(frozen=True, kw_only=True)
class Method:
    """What every kind of method has."""

    name: str
    note: str = ""  # for under a table, if the name does not say enough
    sees: Literal["channel", "observation"] = "channel"
    keeps_surfaces: bool = True
    published: bool = False  # it comes from a paper, or is what papers in the field compare with
    random: bool = False  # its result is a random draw, so each step needs a seed of its own
    slow: bool = False  # a decision may take seconds
    shard_samples: int = 128  # in one shard of a dataset: seconds of work, which is all that a crash can lose

    # When a comparison plays it unasked, in an env that it `suits`: "by default" if the user names no methods,
    # "always" whatever the user names, and "never" otherwise.
    plays: Literal["by default", "always", "never"] = "never"
    suits: Callable[[Settings], bool] = always

    # A method with a `rank` is a rival: policies are compared with it at equal time, in the envs that it suits.
    rank: int = 0  # given time, a higher rank earns more
    default_starts: int | None = None
    usual: Starts = ()  # the settings that are always played
    cheaper: Starts = ()  # played from the slowest, until one takes under half a policy's time
    dearer: Starts = ()  # those played while a policy is slower still, from the quickest


@dataclass(frozen=True, kw_only=True)
class Optimiser(Method):
    """It designs phases and a precoder for one Problem."""

    optimise: Callable[[Request], Result]
    general: bool = False  # it handles every objective, the exact worst case, lossy elements and a part of one start
    objectives: tuple[str, ...] = ("sum_rate",)  # those that it handles, unless it is general
    most_elements: float = math.inf  # more would take hours
    takes_options: bool = False  # those of `AOOptions`


@dataclass(frozen=True, kw_only=True)
class Baseline(Method):
    """It restricts a request, and hands it to an optimiser."""

    restrict: Callable[[Request], Request]
    sets: tuple[str, ...] = ()  # the arguments of `solve` that the restriction chooses itself
    ignores_losses: bool = False  # so any optimiser can run it on lossy elements


@dataclass(frozen=True, kw_only=True)
class EnvMethod(Method):
    """It needs more of an env than the current Problem, such as its observations or its time limit."""

    act: Callable[..., Solution | Choice]  # (env, seed=, starts=, **tuned). The env has its wrappers
    check: Callable[[Settings], None] | None = None  # raises if it cannot play in such an env
    tune: Callable[[Recipe], dict[str, Any]] | None = None  # further arguments of `act`, chosen once for an env


@dataclass(frozen=True, kw_only=True)
class SweepVariant(Method):
    """A curve of a sweep: an optimiser on another network, or for another worst case."""

    optimiser: str | None = None  # None is the one that runs the sweep's baselines
    worst_case: str = "bound"
    network: Callable[[Scenario], Scenario] | None = None
