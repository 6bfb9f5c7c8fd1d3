"""The standard tasks, and the suite that each belongs to."""

from copy import deepcopy
from types import MappingProxyType
from typing import Any, NamedTuple

from ris_cf_env import ENV_PRESETS
from ris_cf_env.envs.on_site import SITE_VALUES
from ris_cf_env.envs.settings import PRESETS, env_values
from ris_cf_env.model.plain import plain
from ris_cf_env.support.checks import one_of, whole

DEFAULT = "RISCellFree-v0"
BLOCKED = "RISCellFreeBlocked-v0"


class Task(NamedTuple):
    """`gym.make(env_id, **arguments)`, or for a team `parallel_env(env_id, view="local", **arguments)`."""

    env_id: str
    arguments: dict[str, Any]
    team: bool = False


_LINKS: dict[str, Any] = {"control": "links"}
_TIGHT = _LINKS | {"backhaul_mbps": 100}
_SMALL: dict[str, Any] = {
    "num_aps": 2,
    "num_antennas": 2,
    "ap_positions_m": ((40, 0), (-40, 0)),
    "num_ris": 1,
    "num_elements": 8,
    "ris_positions_m": ((0, 15),),
    "num_users": 2,
    "cell_radius_m": 20,
    "direct_blockage_db": 35,
}
_LARGE = _TIGHT | {"num_aps": 16, "num_users": 16, "num_ris": 8, "num_elements": 32}
_FIXED_SURFACES: dict[str, Any] = {"ris_positions_m": ((35, 35), (-35, 35), (-35, -35), (35, -35))}
_SUITE_1 = {
    "phases": Task(DEFAULT, {}),
    "blocked": Task(BLOCKED, {}),
    "links": Task(DEFAULT, _LINKS),
    "tight": Task(DEFAULT, _TIGHT),
    "large": Task(DEFAULT, _LARGE),
    "joint": Task(DEFAULT, {"control": "joint"}),
    "fair": Task(BLOCKED, {"objective": "min_rate"}),
    "team": Task(DEFAULT, _LINKS, team=True),
    "sequential": Task(BLOCKED, {"fading_correlation": 0.99, "switching_cost": 30}),
}
_SUITE_2 = _SUITE_1 | {
    "small": Task(DEFAULT, _SMALL),
    "positions": Task(BLOCKED, _FIXED_SURFACES | {"knowledge": "positions"}),
    "pilots": Task(BLOCKED, _FIXED_SURFACES | {"knowledge": "pilots"}),
    "feedback": Task(BLOCKED, _FIXED_SURFACES | {"knowledge": "feedback", "fading_correlation": 0.99}),
    "lossy": Task(BLOCKED, {"min_amplitude": 0.2}),
    "efficiency": Task(DEFAULT, {"control": "joint", "objective": "energy_efficiency"}),
}
_SUITE_3 = _SUITE_2 | {
    "dense": Task(DEFAULT, _LARGE | {"direct_blockage_db": 20, "outage": 0.05}),
    "mobile": Task("RISCellFreeSite-v0", {"control": "joint", "delay": 1}),
}
# Each suite's own copy, which a change to `TASKS` or to a task's arguments does not reach.
SUITES = {1: MappingProxyType(_SUITE_1), 2: MappingProxyType(_SUITE_2), 3: MappingProxyType(_SUITE_3)}
SUITE = max(SUITES)  # the newest
TASKS = {name: deepcopy(task) for name, task in SUITES[SUITE].items()}
"""The standard tasks by name. Each has an `env_id`, the `arguments` for `gym.make`, and whether it is a `team`."""
CORE_TASKS = ("blocked", "fair", "dense", "sequential", "pilots", "mobile")
"""The names of the tasks to report in a paper."""
# On these, `no_ris` earns more than the marks. A test holds the list to the leaderboard's figures.
SURFACES_DO_HARM = ("phases", "links", "tight", "large", "joint", "team", "efficiency")


def known_task(name: str, suite: int = SUITE) -> Task:
    """The task as its suite froze it. One that a user has added to `TASKS` is in no suite."""
    if not isinstance(name, str) or name not in SUITES[SUITE]:
        return TASKS[one_of("task", name, TASKS)]
    if name not in SUITES[whole("suite", suite, 1, SUITE)]:
        raise ValueError(f"task {name} is not in suite {suite}, which has {', '.join(SUITES[suite])}")
    return deepcopy(SUITES[suite][name])


class EnvChoice(NamedTuple):
    env_id: str
    arguments: dict[str, Any]
    view: str | None


def _set_by_id(env_id: str) -> dict[str, Any]:
    """Nothing is known of an id that a user has registered."""
    if env_id not in ENV_PRESETS:
        return {}
    return PRESETS.get(ENV_PRESETS[env_id], SITE_VALUES)


def choose_env(task: str | None, env_id: str, arguments: dict[str, Any], view: str | None = None) -> EnvChoice:
    """The env of a call that takes `task` in place of `env_id`.

    Arguments may be added to those that the task and its env id set, but those cannot change.
    """
    if task is None:
        return EnvChoice(env_id, arguments, view)
    own = known_task(task)
    if str(env_id).removeprefix("ris_cf_env:") not in (DEFAULT, own.env_id):
        raise ValueError(f"env_id is {env_id}, and the task {task} is on {own.env_id}: give one or the other")
    given = env_values(arguments.get("scenario")) | arguments
    if "preset" in given:
        raise ValueError(f"preset cannot go with the task {task}, which has its own")
    for name, value in (_set_by_id(own.env_id) | own.arguments).items():
        if name in given and plain(given[name]) != plain(value):
            raise ValueError(f"{name} is {given[name]!r}, and the task {task} has {value!r}: give an env id instead")
    if own.team and view is None:
        view = "local"
    return EnvChoice(own.env_id, arguments | own.arguments, view)
